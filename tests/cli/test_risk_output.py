"""What ``risk`` prints and writes."""

import csv
import json
import re
import sys
from pathlib import Path

import pytest
import QuantLib as ql

import ql_levy_fp as lfp
from ql_levy_fp.cli import main
from ql_levy_fp.cli.saved_fit import saved_fit
from ql_levy_fp.io.models.file import read_model
from ql_levy_fp.risk import layout

from ..support.cli_cases import QUICK_FLAGS, small_market
from ..support.market_folders import SWAPTIONS

TRADES = "trade,type,index,notional,start,end,strike\n<b>C1,cap,EURIBOR6M,10m,spot,5Y,1%\n"
PAYER = "S1,payer,EURIBOR6M,-5m,1Y,2Y,0\n"
MATRIX = "".join(f"{e}Y,{t}Y,0,normal,0,{0.005 + 1e-4 * (e + t):.4f}\n" for e in (1, 2) for t in (2, 3))


@pytest.fixture
def run(capsys, tmp_path, monkeypatch):
    """Run a command in a folder that holds the market ``day``."""
    monkeypatch.chdir(tmp_path)
    small_market(tmp_path / "day", trades=TRADES + PAYER, swaptions=SWAPTIONS + MATRIX)

    def run(line, status=0):
        found = main(line.replace("QUICK", " ".join(QUICK_FLAGS)).split())
        out, err = capsys.readouterr()
        assert found == status, err
        return out, err

    return run


def test_the_summary_is_short_and_the_files_are_whole(run):
    run("calibrate day --swaptions atm --driver nig --knots 2 --out model.json")
    out, _ = run("risk day --model model.json")
    order = (
        "quoted vols.*model parameters.*vols_held +model_held.*level +skew.*expiry +2Y +3Y.*quote by quote.*By trade"
    )
    assert re.search(order, out, re.DOTALL) and "Parameters" not in out and len(out.splitlines()) < 60

    document = json.loads(run("risk day --model model.json --json")[0])
    rows = list(csv.DictReader(run("risk day --model model.json --csv")[0].splitlines()))
    amounts = {(row["measure"], row["bucket"]): float(row["amount"]) for row in rows}
    assert len(amounts) == len(rows)
    released = {"delta": "delta", "theta": "theta", "parameters": "derivative", "vega": "vega"}
    for measure, column in (released | {"delta_vols_held": "delta"}).items():
        for row in document[measure]:
            assert amounts[measure, next(iter(row.values()))] == row[column]
    for held, measure in (("vols", "parallel_vols_held"), ("model", "parallel")):
        total = sum(row[f"delta_{held}_held"] for row in document["by_trade"])
        assert amounts[measure, "delta"] == pytest.approx(total) and f"{total:,.0f}" in out
    totals = [sum(row[column] for row in document[name]) for name, column in (("vega", "vega"), ("by_trade", "vega"))]
    assert totals == pytest.approx([sum(row["level"] for row in document["vega_by_maturity"])] * 2, rel=1e-3)


def test_another_day_s_model_still_gives_what_holds_it(run, tmp_path):
    run("calibrate day QUICK --out model.json")
    small_market(tmp_path / "day", level=0.006)
    out, err = run("risk day --model model.json --measures delta,parallel")
    assert "warning: no delta_vols_held, parallel_vols_held" in err and "model_held" in out and "vols_held" not in out
    out, err = run("risk day --model model.json --report risk.html", status=1)
    assert "error: no vega" in err and "with the model parameters held" in out
    assert "is not the fit of these" in Path("risk.html").read_text()


def test_the_page_has_the_figures_and_the_warnings_and_runs_nothing(run):
    document = json.loads(run("risk day QUICK --json --report risk.html")[0])
    page = Path("risk.html").read_text()
    assert f"<dt>Delta, vols held</dt><dd>{document['parallel_vols_held'][0]['delta']:,.0f}</dd>" in page
    assert "no swaption was fitted" in page and "&lt;b&gt;C1" in page
    assert not re.search("<b>|<script|src=|href=", page)
    for path, cause in (("day/trades.csv", "would replace"), ("none/risk.html", "there is no folder")):
        assert cause in run(f"risk day --report {path}", status=2)[1]


def test_progress_is_shown_on_a_terminal_only(run, monkeypatch):
    assert "\r" not in run("risk day QUICK --measures delta --csv")[1]
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    assert "\r\x1b[Kdelta: 0%" in run("risk day QUICK --measures delta --csv")[1]


def test_a_long_book_is_summed_up_by_its_riskiest_trades():
    rows = [(f"T{n}", 1e6 - n, float(n), 1e3 * (n == 2)) for n in range(100)]
    table = lfp.Table(("trade", "npv", "delta_model_held", "gamma_model_held"), rows)
    (short,), (whole,) = (layout.trade_sheets({"by_trade": table}, is_short) for is_short in (True, False))
    assert short.table["trade"] == ["T2", *(f"T{n}" for n in range(81, 100)), "80 others", "total"]
    assert short.table[-1] == whole.table[-1] and len(whole.table) == 101


@pytest.mark.filterwarnings("ignore::ql_levy_fp.LevyWarning")
def test_a_correlation_that_was_set_is_set_again(run):
    market = lfp.load_market("day")
    fit = lfp.calibrate(market.swaption_helpers(), factors=2, correlation=0.85)
    lfp.save_model(fit.model, "model.json")
    again = saved_fit(read_model("model.json"), market, {})
    assert again.recipe.options["correlation"] == pytest.approx(0.85, abs=1e-4)
    assert again.recipe.fit(market, again.helpers).model.fitted_to.correlation == "set"


def test_a_wide_grid_of_vega_is_cut_to_its_largest_strikes_and_keeps_its_sums(sample):
    terms = sample.indexes["EURIBOR6M"], sample.discount_curve
    helpers = [lfp.CapHelper(ql.Period(n, ql.Years), k / 1000, 0.005, *terms) for n in range(2, 16) for k in range(20)]
    rows = [(helper.label, helper.vol, "1 bp", float(number)) for number, helper in enumerate(helpers)]
    tables = {"vega": lfp.Table(("quote", "vol", "per", "vega"), rows)}
    (short,), (listed,) = (layout.quote_sheets(tables, helpers, is_short) for is_short in (True, False))
    assert short.table["maturity"] == [*(f"{years}Y" for years in range(6, 16)), "others", "total"]
    assert short.table.columns[1::9] == ("1%", "1.9%") and len(listed.table) == len(helpers) + 1
    assert short.table[0]["others"] == sum(range(80, 90)) and short.table[-1]["total"] == sum(range(280))
