import csv
import functools
import json
import math
import os
import re
import sys
from pathlib import Path

import pytest

import ql_levy_fp as lfp
from ql_levy_fp.batch.recipe import Recipe
from ql_levy_fp.cli import main

from ..support.cli_cases import QUICK_FLAGS, launch, small_market
from ..support.market_folders import CAPS, SWAPTIONS
from ..support.saved_models import DATA


@pytest.fixture
def run(capsys, tmp_path, monkeypatch):
    """Run a command in a folder that holds the market ``day``."""
    monkeypatch.chdir(tmp_path)
    small_market(tmp_path / "day")

    def run(line, status=0):
        found = main(line.replace("QUICK", " ".join(QUICK_FLAGS)).split())
        out, err = capsys.readouterr()
        assert found == status, err
        return out, err

    return run


@pytest.fixture
def calls(monkeypatch):
    """Stop where the fit would begin, and keep its arguments."""
    seen = []

    def stop(recipe, market, helpers, progress):
        seen.append((recipe, helpers))
        raise lfp.PricingError("stopped")

    monkeypatch.setattr(Recipe, "fit", stop)
    return seen


def test_json_describes_the_saved_model(run):
    out, err = run("calibrate day QUICK --json --out model.json")
    result, market = json.loads(out), lfp.load_market("day")
    model = lfp.load_model("model.json", market)
    errors = [helper.error(model) * 1e4 for helper in market.cap_helpers]
    assert result["quotes"] == result["errors_by_kind"][0]["quotes"] == 9
    assert result["rmse_bp"] == pytest.approx(math.sqrt(sum(error**2 for error in errors) / 9), abs=1e-6)
    assert result["max_error_bp"] == pytest.approx(max(map(abs, errors)), abs=1e-6)
    assert result["rmse_bp"] < 2 and result["converged"] is True
    assert result["parameters"] == model.parameters
    assert "fitting 9 quotes of 2016-09-15" in err


def test_the_sample_ends_with_parameters_and_errors(run):
    out, _ = run("calibrate --sample --index euribor3m --max-strike 1% --driver nig --knots 1Y")
    assert re.search(r"Driver\nbucket +from_year +alpha.*Loadings.*share.*maturity +-0.5% .* 1%\n1Y ", out, re.DOTALL)
    assert re.fullmatch(r"18 quotes, RMSE .* bp, converged", out.splitlines()[-1])
    assert os.listdir() == ["day"]


def test_an_unconverged_fit_says_so_and_is_written(run):
    out, err = run("calibrate day QUICK --max-evaluations 2 --out model.json")
    assert out.endswith("NOT CONVERGED\n")
    assert err.count("warning: the fit did not converge") == 1
    assert ".py" not in err
    assert lfp.load_model("model.json", lfp.load_market("day"))


def test_market_warnings_reach_both_streams(run):
    Path("day/caps.csv").write_bytes(b"Vols \xe0 terme\n" + Path("day/caps.csv").read_bytes())
    out, err = run("calibrate day QUICK --max-evaluations 1 --json")
    assert err.count("Windows-1252") == 1
    assert "Windows-1252" in json.loads(out)["warnings"][0]


def test_caplets_swaptions_and_held_parameters_are_fitted(run, tmp_path):
    small_market(
        tmp_path / "day",
        caplets=CAPS + "EURIBOR6M,4Y,0.01,normal,0,0.0056\n",
        swaptions=SWAPTIONS + "1Y,2Y,0,normal,0,0.0053\n",
    )
    flags = "--swaptions atm --swaption-weight 3 --hold a=-1% --driver nig+brownian --max-evaluations 3"
    result = json.loads(run(f"calibrate day QUICK --json {flags}")[0])
    assert {(row["kind"], row["weight"]) for row in result["errors"]} == {("cap", 1), ("caplet", 1), ("swaption", 3)}
    assert result["parameters"]["a"] == pytest.approx(-0.01) and "sigma" in result["parameters"]


def test_a_start_of_another_day_and_other_indexes_sets_the_defaults(run, tmp_path):
    small_market(tmp_path / "day", 16, curves="curve,date,discount\nEONIA,2046-09-20,0.8\nEURIBOR6M,2046-09-20,0.7")
    (tmp_path / "start.json").write_text((DATA / "vg.json").read_text())
    out, err = run("calibrate day --start start.json --inertia 1 --max-evaluations 3 --json")
    assert {"nu", "a_d"} <= json.loads(out)["parameters"].keys()
    assert json.loads(out)["horizon"] == "6Y"
    assert "was saved for" not in err


@pytest.mark.parametrize(("flag", "robust"), [("", None), ("--robust", True), ("--no-robust", False)])
def test_robust_is_the_family_s_choice_unless_given(run, monkeypatch, flag, robust):
    seen = []

    @functools.wraps(lfp.calibrate)
    def stop(helpers, **options):
        seen.append(options.get("robust"))
        raise lfp.PricingError("stopped")

    monkeypatch.setattr("ql_levy_fp.batch.recipe.calibrate", stop)
    run(f"calibrate day {flag}", status=1)
    with pytest.warns(lfp.CalibrationWarning):
        lfp.calibrate_many(["day"], "models", robust=robust)
    assert seen == [robust, robust]


def test_every_option_reaches_the_fit(run, calls):
    run(
        "calibrate --sample --family piecewise --variant b --driver kou --knots 6M,2 --objective caplet-price --hold "
        "p[0]=0.4 --spread-share 20% --smoothness 3 --no-robust --starts 2 --seed 7 --max-evaluations 9 --horizon 25y "
        "--basic-tenor 6m --interpolation log-linear --index EURIBOR6M --min-strike -0.25% --max-strike 50bp",
        status=1,
    )
    ((recipe, helpers),) = calls
    assert recipe.options == {
        **{"family": "piecewise", "variant": "b", "driver": "kou", "knots": [0.5, 2], "objective": "caplet-price"},
        **{"hold": {"p[0]": 0.4}, "spread_share": 0.2, "smoothness": 3, "robust": False, "starts": 2, "seed": 7},
        **{"max_evaluations": 9, "horizon": "25Y", "basic_tenor": "6M"},
    }
    assert {helper.strike for helper in helpers} == {-0.0025, 0, 0.0025, 0.005}
    assert {helper.index.name() for helper in helpers} == {"Euribor6M Actual/360"}
    discounts = [lfp.load_sample(interpolation=i).discount_curve.discount(13.3) for i in ("log-linear", "cubic")]
    assert helpers[0].discount_curve.discount(13.3) == discounts[0] != discounts[1]


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("calibrate", "give a market folder or --sample"),
        ("calibrate day --sample", "not both"),
        ("calibrate night", "night: no such folder"),
        ("calibrate day --family cubic", "invalid choice"),
        ("calibrate day --max 1", "unrecognized arguments"),
        ("calibrate day --driver nig+levy", "no driver 'levy'"),
        ("calibrate day --max-strike 5", "write 5% as 0.05"),
        ("calibrate day --max-strike nan", "'nan' is not a number"),
        ("calibrate day --min-strike 4%", "they run from 0.00% to 2.50%"),
        ("calibrate day --min-strike 2% --max-strike 1%", "above the highest"),
        ("calibrate day --index LIBOR", "unknown index"),
        ("calibrate day --index EURIBOR3M", "no vols on EURIBOR3M"),
        ("calibrate day --hold a", "not NAME=VALUE"),
        ("calibrate day --hold a=0 --hold a=1", "two values for a"),
        ("calibrate day --horizon 10", "needs its unit"),
        ("calibrate day --knots 1,x", "'x' is not a number"),
        ("calibrate day --inertia 1", "one to start from"),
        ("calibrate day --start day/caps.csv", "not valid JSON"),
        ("calibrate day --swaptions atm", "no swaptions"),
        ("calibrate day --swaption-weight 2", "needs a selection"),
        ("calibrate day --out missing/model.json", "there is no folder"),
        ("calibrate day --report missing/fit.html", "there is no folder"),
        ("calibrate day --out fit --report ./fit", "are both fit"),
        ("calibrate day --out day/market.toml", "an input of the market"),
        ("calibrate --sample --out day", "it is a folder"),
        ("calibrate day night", "need --out DIR"),
        ("calibrate day night --out model.json", "need --out DIR"),
        ("calibrate day night --out models --jobs 0", "whole number from 1"),
        ("calibrate day night --out models --report fit.html", "for one market"),
        ("calibrate day night --out day/caps.csv", "cannot make this folder"),
        ("strip day --out day/caplets.csv", "an input of the market"),
        ("curves day --out curves.xlsx", "would be CSV"),
        ("curves day --json --out curves.csv", "would be JSON"),
        ("init day", "already holds"),
    ],
)
def test_bad_input_is_one_line_before_any_fit(line, message, run, calls):
    out, err = run(line, status=2)
    assert err.startswith("error: ") and err.count("\n") == 1 and message in err
    assert not out and not calls and os.listdir() == ["day"]


@pytest.mark.parametrize("flags", ["--hold alfa=1", "--horizon 1Y", "--knots 2,1", "--spread-share 1", "--seed -1"])
def test_what_calibrate_refuses_is_one_line_too(flags, run):
    assert re.fullmatch("error: .*\n", run(f"calibrate day QUICK {flags}", status=2)[1])


def test_a_bad_quote_is_named_by_file_and_line(run):
    with open("day/caps.csv", "a") as caps:
        caps.write("EURIBOR6M,7Y,0.01,normal,0,NaN\n")
    assert "caps.csv:11" in run("calibrate day", status=2)[1]


def test_a_report_is_refused_before_the_fit_without_matplotlib(run, calls, monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    monkeypatch.setitem(sys.modules, "matplotlib.style", None)
    assert "needs matplotlib" in run("calibrate day --report fit.html", status=2)[1]
    assert not calls


def test_a_report_that_fails_loses_neither_model_nor_tables(run, monkeypatch):
    pytest.importorskip("matplotlib")

    def fail(fit, path, market):
        raise lfp.InputError(f"{path} for {market.date.ISO()}: cannot write")

    monkeypatch.setattr("ql_levy_fp.cli.calibrate.write_report", fail)
    out, err = run("calibrate day QUICK --max-evaluations 2 --out model.json --report fit.html", status=2)
    assert "error: fit.html for 2016-09-15" in err and "RMSE" in out and os.path.exists("model.json")


@pytest.mark.parametrize(
    ("command", "method", "column"), [("curves", "curve_table", "discount"), ("strip", "strip", "vol")]
)
def test_tables_print_and_write_at_full_precision(command, method, column, run):
    assert "calibrate mine" in run("init mine")[0]
    table = getattr(lfp.load_sample(), method)()
    assert run(f"{command} mine")[0] == f"{table!r}\n"
    assert run(f"{command} --sample --out table.JSON")[0] == ""
    assert [row[column] for row in json.loads(Path("table.JSON").read_text())] == table[column]
    rows = csv.DictReader(run(f"{command} --sample --csv")[0].splitlines())
    assert [float(row[column]) for row in rows] == table[column]


def test_help_and_version(run):
    assert re.fullmatch(r"ql-levy-fp \S+\n", run("--version")[0])
    assert "calibrate" in run("", status=2)[1]
    page = (Path(__file__).parents[2] / "docs" / "command-line.md").read_text(encoding="utf-8")
    for command in ("init", "curves", "strip", "calibrate"):
        flags = set(re.findall(r"^  (--[a-z-]+)", run(f"{command} --help")[0], re.MULTILINE))
        assert {flag for flag in flags if not re.search(f"`{flag}[ `]", page)} == set()


def test_ctrl_c_is_quiet(run, monkeypatch):
    def interrupt(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr(Recipe, "fit", interrupt)
    assert run("calibrate day --out model.json", status=130) == ("", "")


def test_a_closed_pipe_is_quiet_and_the_model_is_still_written(tmp_path):
    process = launch("calibrate", small_market(tmp_path), *QUICK_FLAGS, "--out", tmp_path / "model.json")
    process.stdout.close()
    errors = process.stderr.read()
    assert process.wait() == 141
    assert "Error" not in errors and (tmp_path / "model.json").exists()
