"""A program written against a release keeps working, and so do the files that it stored."""

import json
from pathlib import Path

import pytest

import ql_levy_fp as lfp
from ql_levy_fp.cli import main

from .support import interface

DATA = Path(__file__).parent / "data"
RELEASES = [json.loads(path.read_text()) for path in sorted(DATA.glob("interface-*.json"))]


def test_there_is_a_release_to_hold():
    assert "calibrate" in RELEASES[0]["library"]


@pytest.mark.parametrize("release", RELEASES)
def test_every_name_and_argument_is_kept(release):
    now = interface.library()
    assert release["library"].keys() - now.keys() == set()
    for name, then in release["library"].items():
        if then is None:
            continue
        positional = [argument for argument in then if "POSITIONAL" in argument[1]]
        assert [argument[:2] for argument in now[name][: len(positional)]] == [a[:2] for a in positional], name
        defaults = {argument: default for argument, _, default in now[name]}
        for argument, _, default in then:
            assert argument in defaults and default in (None, defaults.pop(argument)), (name, argument)
        assert None not in defaults.values(), f"{name} has a new argument with no default"


@pytest.mark.parametrize("release", RELEASES)
def test_every_command_flag_and_choice_is_kept(release):
    now = interface.commands()
    for command, flags in release["commands"].items():
        for flag, choices in flags.items():
            assert set(choices) <= set(now[command][flag]), (command, flag)


@pytest.mark.filterwarnings("ignore::ql_levy_fp.LevyWarning")
@pytest.mark.parametrize("strikes", [[0.01], [0.0, 0.01, 0.02]])
@pytest.mark.parametrize("hold", [{"Y[3]": 0.5, "G[0]": 90.0}, {"loading[1]": 0.9, "loading[2]": 0.8}, {"spread": 0.2}])
def test_the_names_that_hold_took_still_hold(strikes, hold):
    caps = [h for h in lfp.load_sample().cap_helpers if h._term in ("3Y", "5Y") and h.strike in strikes]
    fit = lfp.calibrate(caps, hold=hold)
    assert {name: fit.parameters[name] for name in hold} == hold
    assert fit.rmse_bp < 0.5


@pytest.mark.parametrize(
    ("name", "npv", "vega"), [("caps", 579920.317179, 21233.08), ("swaptions", 609268.029468, 22164.27)]
)
def test_a_version_1_fit_keeps_its_prices_and_its_vega(name, npv, vega, capsys):
    """The files and the figures are those of the release."""
    trades, model = (str(DATA / "fits-v1" / file) for file in ("trades.csv", f"{name}.json"))
    assert main(["risk", "--sample", trades, "--model", model, "--measures", "vega", "--json"]) == 0
    out, err = capsys.readouterr()
    assert json.loads(out)["npv"] == pytest.approx(npv, rel=1e-10)
    assert sum(row["vega"] for row in json.loads(out)["vega"]) == pytest.approx(vega, rel=1e-4)
    assert ("no swaption was fitted" in err) == (name == "caps")


@pytest.mark.parametrize(
    ("name", "npv", "vega"), [("one-factor", 615311.962953, 21291.41), ("two-factors", 623543.191192, 21575.58)]
)
def test_a_version_2_fit_opens_whole_and_keeps_its_prices_and_its_vega(name, npv, vega, capsys, tmp_path):
    trades, model = DATA / "fits-v1" / "trades.csv", DATA / "fits-v2" / f"{name}.json"
    lfp.save_model(lfp.load_model(model, lfp.load_sample()), tmp_path / "again.json")
    stored, again = (json.loads(path.read_text(encoding="utf-8")) for path in (model, tmp_path / "again.json"))
    assert (again["dynamics"], again["fit"]) == (stored["dynamics"], stored["fit"])

    assert main(["risk", "--sample", str(trades), "--model", str(model), "--measures", "vega", "--json"]) == 0
    out, err = capsys.readouterr()
    assert json.loads(out)["npv"] == pytest.approx(npv, rel=1e-7)
    assert sum(row["vega"] for row in json.loads(out)["vega"]) == pytest.approx(vega, rel=1e-4)
    assert "warning" not in err
