"""The quotes for a book, the range of its prices, and what a fitted model says when it prices."""

import copy
import json
import pickle
import shutil
import warnings
from pathlib import Path

import pytest
import QuantLib as ql

import ql_levy_fp as lfp
from benchmarks.truths import COTERMINALS, END, QUOTES, TRIANGLE, Truth, bermudan, range_rows
from ql_levy_fp.cli import main
from ql_levy_fp.market.conventions import cap_leg
from ql_levy_fp.market.dates import months

from .test_determined import CUBES, real_cube

pytestmark = pytest.mark.filterwarnings("error::ql_levy_fp.LevyWarning", "ignore::ql_levy_fp.MarketWarning")

ONE_SWAPTION = "trade,type,position,index,notional,start,end,strike\nS,payer,long,EURIBOR6M,100m,1Y,10Y,0.3%\n"


def messages(call):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        call()
    return [str(warning.message) for warning in caught]


@pytest.fixture
def truth():
    return Truth(lfp.hull_white(0.05, 0.01))


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    lfp.write_sample("market")
    Path("one.csv").write_text(ONE_SWAPTION)
    return Path("market")


def run(capsys, line, status=0):
    assert main(line.split()) == status
    return capsys.readouterr()


def test_a_swaption_on_a_fit_to_caps_warns_and_its_range_holds_the_right_price(folder, capsys):
    run(capsys, "calibrate market --max-strike 1% --min-strike 0 --index EURIBOR6M --out caps.json")
    run(capsys, "calibrate market --for one.csv --out right.json")
    right = json.loads(run(capsys, "price market one.csv --model right.json --json").out)["npv"]
    assert right == pytest.approx(1_313_411, rel=0.015)  # from a fit to every cap and swaption
    out, err = run(capsys, "price market one.csv --model caps.json --range --json")
    assert err.count("no swaption was fitted") == 1 and "this family" in err
    (row,) = json.loads(out)["trades"]
    assert row["low"] < row["npv"] < right < row["high"]
    assert row["undetermined"].startswith("mean reversion")
    assert run(capsys, "risk market one.csv --model caps.json --measures parallel,theta").err.count("no swaption") == 1


def test_a_model_file_notices_that_its_market_has_moved(folder, capsys):
    run(capsys, "calibrate market --for one.csv --out model.json")
    quotes = folder / "swaptions.csv"
    quotes.write_text(quotes.read_text().replace("1Y,10Y,0,normal,0,0.003929", "1Y,10Y,0,normal,0,0.004829"))
    assert "moved away from this model" in (err := run(capsys, "price market one.csv --model model.json").err)
    assert "1Yx10Y ATM swaption by 9." in err


def test_max_rmse_fails_a_poor_or_unconverged_fit_and_keeps_its_model(folder, capsys):
    line = "calibrate market --index EURIBOR3M --max-strike 1% --out model.json"
    assert "a poor fit" in run(capsys, f"{line} --driver brownian").err
    assert "fails --max-rmse 2" in run(capsys, f"{line} --driver brownian --max-rmse 2bp", 1).err
    assert "did not converge" in run(capsys, f"{line} --max-evaluations 2 --max-rmse 500", 1).err
    assert json.loads(Path("model.json").read_text())["fit"]["converged"] is False
    run(capsys, "calibrate market --for one.csv --max-rmse 1 --mean-reversion 1%")
    run(capsys, "calibrate market --for one.csv --driver brownian --out days/ --max-rmse 0.001", 1)
    run(capsys, "calibrate market --for one.csv --out one.csv", 2)
    run(capsys, "calibrate market --max-rmse -1", 2)


def test_a_book_gets_its_indexes_and_a_horizon_beyond_the_quotes(folder):
    market = lfp.load_market(folder)
    long_cap = ql.Cap(cap_leg(market.indexes["EURIBOR6M"], ql.Period("25Y")), [0.01])
    assert months(lfp.calibrate([] + market.helpers_for(long_cap) + []).model.horizon) in (300, 301)  # noqa: RUF005

    (folder / "caps.csv").unlink()
    market = lfp.load_market(folder)
    book = lfp.Book([ql.Cap(cap_leg(market.indexes[name], ql.Period("4Y")), [0.0]) for name in ("EONIA", "EURIBOR6M")])
    assert {months(helper.tenor) for helper in market.helpers_for(book)} == {12}
    assert not book.price(lfp.calibrate(market.helpers_for(book)).model).errors
    with pytest.raises(lfp.InputError, match=r"no live trade.*must be a ql\.Cap"):
        market.helpers_for(["a cap"])


@pytest.mark.parametrize("name", CUBES)
def test_a_quoted_swaption_is_priced_at_its_quote_with_no_caps(shared, name, tmp_path):
    market = lfp.load_market(
        shutil.copytree(shared / "markets" / name, tmp_path / name, ignore=lambda *_: ["caps.csv"])
    )
    quoted = next(helper for helper in market.swaption_helpers() if helper._term == "1Yx5Y")
    helpers = market.helpers_for(quoted.instrument())
    assert {helper._term for helper in helpers} == {"1Yx5Y"} and len(helpers) > 6
    assert quoted.model_value(lfp.calibrate(helpers).model) == pytest.approx(quoted.market_value(), rel=2e-3)


@pytest.mark.parametrize("name", CUBES)
def test_the_right_quotes_narrow_a_real_bermudans_range(public_market, name):
    warnings.filterwarnings("ignore", "a Bermudan or a like trade is priced")
    market, cube, option = real_cube(public_market, name)
    coterminals = [h for h in cube if months(h.maturity) == 12 * (END + 1) and not h.strike_offset]
    wide, narrow = (lfp.price_range(option, lfp.calibrate(hs))[0] for hs in (coterminals, market.helpers_for(option)))
    assert wide["low"] < narrow["low"] < narrow["npv"] < narrow["high"] < wide["high"]
    assert wide["high"] - wide["low"] > 10 * (narrow["high"] - narrow["low"])
    assert set(wide["undetermined"].split(", ")) == {"mean reversion", "smile"}


@pytest.mark.parametrize("smile", [False, True])
def test_the_true_price_lies_in_the_range(smile):
    warnings.simplefilter("ignore", lfp.ModelWarning)  # these quotes leave prices open, as the models say
    choices = [name for name in QUOTES if "smile" not in name]
    rows = [row for seed, name in enumerate(choices) for row in range_rows(100 + seed, smile, name)]
    assert sum(row["low"] <= row["true"] <= row["high"] for row in rows) >= (0.9 if smile else 1) * len(rows)


def test_a_range_follows_positions_and_keeps_bad_trades(truth):
    fit, quoted = lfp.calibrate(truth.swaptions(TRIANGLE[::2])), truth.swaptions([(1, 1)])[0].instrument()
    table = lfp.price_range(lfp.Book([quoted, quoted, bermudan(truth.index, 0.03, 1, 20)], [1, -2, 1]), fit)
    long, short, beyond = table
    assert (short["low"], short["high"]) == pytest.approx((-2 * long["high"], -2 * long["low"]))
    assert (long["low"], long["high"]) == pytest.approx((long["npv"],) * 2, rel=0.01)
    assert "horizon" in beyond["error"] and beyond["low"] is None
    assert "this family of one-factor models only" in repr(table)
    with pytest.raises(lfp.InputError, match="result of calibrate"):
        lfp.price_range(quoted, fit.model)


@pytest.mark.parametrize(
    ("quotes", "options", "words"),
    [
        ("ATM caps", {}, ["no swaption was fitted", "mean reversion, which was assumed"]),
        ("ATM co-terminals", {}, ["mean reversion, which was assumed"]),
        ("ATM co-terminals", {"mean_reversion": 0.0}, []),
        ("ATM triangle", {}, []),
        ("ATM triangle", {"max_evaluations": 1}, ["did not converge"]),
    ],
)
def test_a_model_warns_once_in_memory_and_from_its_file(truth, quotes, options, words, tmp_path):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        fit = lfp.calibrate(QUOTES[quotes](truth), horizon="11Y", **options)
    lfp.save_model(fit.model, tmp_path / "model.json")
    loaded = lfp.load_model(tmp_path / "model.json", discount_curve=truth.curve, indexes=[truth.index])
    assert loaded.fitted_to == fit.model.fitted_to
    assert loaded.fitted_to.rmse_bp == pytest.approx(fit.rmse_bp)
    truth.model.update(fit.model)
    trades = truth.trades()
    for model, price in [
        (fit.model, lfp.Book(trades).price),
        (loaded, lambda model: lfp.Risk(trades, model).theta()),
        (truth.model, lambda model: lfp.LevySwaptionEngine(model).npv(trades["Bermudan"])),
    ]:
        found = messages(lambda: [price(model), price(model)])  # noqa: B023
        assert len(found) == len(words) and all(word in text for word, text in zip(words, found, strict=True))


def test_a_model_warns_once_its_live_quotes_have_moved(truth):
    helpers = truth.caps()
    engine, cap = lfp.LevyCapFloorEngine(lfp.calibrate(helpers).model), truth.trades()["cap"]
    for rise, count in ((0.0001, 0), (0.0005, 1), (0.0005, 0)):
        for helper in helpers:
            helper.quote.setValue(helper.vol + rise)
        assert sum("misses its caps by 6.0 bp" in text for text in messages(lambda: engine.npv(cap))) == count


def test_a_result_stays_as_it_was_when_its_model_is_updated(truth):
    fit, option = lfp.calibrate(truth.swaptions(COTERMINALS[:2]), mean_reversion=0.02), truth.trades()["European"]
    before = (fit.parameters, fit._repr_html_(), str(fit), lfp.price_range(option, fit).rows)
    fit.model.update(lfp.hull_white(0.3, 0.02))
    assert fit.model.fitted_to is None
    assert (fit.parameters, fit._repr_html_(), str(fit), lfp.price_range(option, fit).rows) == before


def test_pickling_names_the_remedy(truth):
    fit = lfp.calibrate(truth.caps())
    for live in (fit, fit.model, fit.helpers[0]):
        with pytest.raises(lfp.InputError, match="save_model"):
            pickle.dumps(live)
    assert copy.copy(fit).parameters == pickle.loads(pickle.dumps(fit.model.dynamics)).parameters
