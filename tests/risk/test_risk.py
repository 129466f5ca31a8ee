import csv
import io
import json
import os

import numpy as np
import pytest
import QuantLib as ql

import ql_levy_fp as lfp
from ql_levy_fp.cli import main
from ql_levy_fp.dynamics.factor_model import FactorModel
from ql_levy_fp.io.markets.folder import SAMPLE
from ql_levy_fp.market.periods import DatedCoupons
from ql_levy_fp.methods.differences import differences
from ql_levy_fp.model import frame_of
from ql_levy_fp.risk.measures import subject_of
from tests.support.cli_cases import QUICK_FLAGS, small_market
from tests.support.market_folders import QUOTES, write_folder

pytestmark = pytest.mark.filterwarnings("ignore::ql_levy_fp.LevyWarning")

DYNAMICS = {"alpha": 60, "beta": 5, "delta": 0.012, "a": -0.08, "a_d": 0.01, "a_l": 0.003}
HEADER = "type,index,notional,start,end,strike,floor_strike,exercise\n"
TRADES = """\
cap,EURIBOR6M,5m,spot,5Y,0.25%,,
collar,EURIBOR6M,-2m,2014-06-15,2019-06-15,0.5%,-0.25%,
payer,EURIBOR6M,3m,1Y,3Y,0,,
"""
BERMUDAN = "receiver,EURIBOR6M,-4m,1Y,3Y,-0.1%,,bermudan\n"
SOFR = (
    'date = 2024-03-19\ndiscount = "SOFR"\n',
    QUOTES + "SOFR,deposit,,1D,0.053\nSOFR,ois,,2Y,0.046\nSOFR,ois,,5Y,0.041\n",
    "curve,start_date,end_date,price\nSOFR,2024-03-20,2024-06-19,94.7\nSOFR,2024-06-19,2024-09-18,94.9\n",
)


def set_date(date):
    ql.Settings.instance().evaluationDate = date


def model_on(curve, indexes, dynamics=None):
    return lfp.LevyForwardPriceModel(dynamics or lfp.parametric(**DYNAMICS), curve, indexes, ql.Period("6Y"))


def state(quotes, indexes):
    fixings = [
        [(day, ix.pastFixing(day)) for day in ix.timeSeries().dates() if ix.hasHistoricalFixing(day)] for ix in indexes
    ]
    return ql.Settings.instance().evaluationDate, [quote.value() for quote in quotes], fixings


def bumped(price, quotes, steps):
    """The prices with the quotes up and down."""
    values, prices = [quote.value() for quote in quotes], []
    for side in (1, -1, 0):
        for quote, value, step in zip(quotes, values, steps, strict=True):
            quote.setValue(value + side * step)
        prices += [price()] if side else []
    return prices


@pytest.fixture
def market():
    return lfp.load_market(SAMPLE)


@pytest.fixture
def model(market):
    return model_on(market.discount_curve, market.indexes)


@pytest.fixture
def book_of(tmp_path):
    def book_of(market, rows):
        (tmp_path / "trades.csv").write_text(HEADER + rows)
        return lfp.load_book(tmp_path / "trades.csv", market)

    return book_of


def test_delta_and_gamma_agree_with_bumping_attached_instruments(market, model, book_of):
    book = book_of(market, TRADES + BERMUDAN + "floor,EONIA,1m,spot,1Y,-0.3%,,\ncap,EURIBOR3M,1m,1Y,2Y,0,,\n")
    labels = ["EONIA ois 1Y", "EURIBOR3M basis 3Y", "EURIBOR3M fra 12x15", "EURIBOR6M swap 4Y", "EURIBOR6M swap 5Y"]
    quotes, before = [market.quotes[label] for label in labels], state(market.quotes.values(), market.indexes.values())
    delta, parallel = lfp.Risk(book, model, quotes).delta(), lfp.Risk(book, model, market).parallel()[0]
    assert state(market.quotes.values(), market.indexes.values()) == before
    for item in book.instruments:
        (lfp.LevySwaptionEngine if isinstance(item, ql.Swaption) else lfp.LevyCapFloorEngine)(model).attach(item)

    def price():
        return np.dot(book.quantities, [item.NPV() for item in book.instruments])

    expected = np.array([np.subtract(*bumped(price, [quote], [1e-4])) / 2 for quote in quotes])
    assert delta["quote"] == labels
    assert delta["delta"] == pytest.approx(expected, abs=1e-4 * abs(expected).max())
    rates = [quote for label, quote in market.quotes.items() if "basis" not in label]
    up, down = bumped(price, rates, [1e-4] * len(rates))
    assert parallel == pytest.approx({"delta": (up - down) / 2, "gamma": up + down - 2 * price()}, rel=0.01)


def test_own_quotes_give_bachelier_s_delta_and_theta_in_hull_white():
    set_date(today := ql.Date(14, 1, 2020))
    rate = ql.SimpleQuote(0.0)
    curve = ql.YieldTermStructureHandle(ql.FlatForward(0, ql.NullCalendar(), ql.QuoteHandle(rate), ql.Actual360()))
    index = ql.Euribor3M(curve)
    dates = ql.MakeSchedule(today + 366, today + 456, ql.Period("3M"))
    cap = ql.Cap(ql.IborLeg([1e6], dates, index), [0.0])
    risk = lfp.Risk(cap, model_on(curve, [index], lfp.hull_white(1e-6, 0.01)), {"flat": rate})
    value = lfp.Book(cap).price(subject_of(risk)[1]).npv
    assert risk.delta()[0]["delta"] == pytest.approx(1e6 * 90 / 360 * 1e-4 / 2 - value * 456 / 360e4, rel=3e-3)
    assert risk.theta()[0]["theta"] == pytest.approx(-value / 2 / (cap.startDate() - today - 2), rel=0.01)
    assert risk.parameters()[0]["per_percent"] == pytest.approx(value / 100, rel=1e-4)


def test_bad_quotes_and_trades_are_refused(market, model, book_of):
    book, quote = book_of(market, TRADES), market.quotes["EONIA ois 1Y"]
    for quotes, cause in (([0.01], "SimpleQuote"), ([quote, quote], "same quote"), ("EONIA", "must be a market")):
        with pytest.raises(lfp.InputError, match=cause):
            lfp.Risk(book, model, quotes)
    for quotes, cause in (((), "no curve quotes"), (lfp.load_market(SAMPLE), "another market")):
        with pytest.raises(lfp.InputError, match=cause):
            lfp.Risk(book, model, quotes).delta()
    with pytest.raises(lfp.InputError, match="must be after"):
        lfp.Risk(book, model).theta(market.date)
    for row in ("cap,EURIBOR6M,1m,spot,30Y,0,,", "payer,EURIBOR6M,1m,9Y,9Y,0,,", "cap,EURIBOR6M,1m,spot,3Y,,,"):
        with pytest.raises(lfp.PricingError, match=r"trades\.csv:5"):
            lfp.Risk(book_of(market, TRADES + row), model).parameters()


@pytest.mark.parametrize("error", [RuntimeError, KeyboardInterrupt])
@pytest.mark.parametrize("measure", ["delta", "parallel", "theta"])
def test_the_market_is_restored_after_an_error(market, model, book_of, monkeypatch, measure, error):
    risk, read = lfp.Risk(book_of(market, TRADES), model, market), DatedCoupons.periods
    watched = (market.quotes.values(), market.indexes.values())
    before = state(*watched)

    def failing(*arguments):
        if state(*watched) != before:
            raise error("on purpose")
        return read(*arguments)

    monkeypatch.setattr(DatedCoupons, "periods", failing)
    with pytest.raises(lfp.PricingError if error is RuntimeError else error, match="on purpose"):
        getattr(risk, measure)()
    assert state(*watched) == before


def test_theta_counts_fixings_cash_and_exercise_over_a_weekend(market, model, book_of):
    set_date(friday := ql.Date(16, 9, 2016))
    index = market.indexes["EURIBOR6M"]
    index.addFixing(ql.Date(17, 3, 2016), 0.002)
    rows = "cap,EURIBOR6M,-1m,2016-03-21,2016-09-19,0.1%,,\nfloor,EURIBOR6M,1m,2016-09-20,2Y,0,,\n"
    rows += "".join(f"payer,EURIBOR6M,1m,2016-09-21,3Y,{terms}\n" for terms in ("-2%,,", "2%,,", "-2%,,bermudan"))
    book, before = book_of(market, rows), state([], market.indexes.values())
    theta = lfp.Risk(book, model, market).theta()
    assert state([], market.indexes.values()) == before
    assert str(theta[0]["until"]) == "2016-09-19"

    values, swap = book.price(model).trades["npv"], book.instruments[2].underlying()
    index.addFixing(friday, index.fixing(friday))
    set_date(friday + 3)
    swap.setPricingEngine(ql.DiscountingSwapEngine(market.discount_curve))
    cash = -1e6 * 0.001 * 182 / 360
    later = [cash, book.price(model).trades[1]["npv"], swap.NPV(), 0.0, swap.NPV()]
    assert theta["cash"] == pytest.approx([cash, 0, 0, 0, 0])
    assert theta["theta"] == pytest.approx(np.subtract(later, values), abs=1e-3)
    assert theta[2]["exercise"] == pytest.approx(swap.NPV())


def test_risk_on_futures_that_start(tmp_path, book_of):
    market = lfp.load_market(write_folder(tmp_path, settings=SOFR[0], quotes=SOFR[1], futures=SOFR[2]))
    sofr, until = market.indexes["SOFR"], ql.Date(25, 3, 2024)
    model, book = model_on(market.discount_curve, [sofr]), book_of(market, "cap,SOFR,1m,spot,6M,4%,,\n")
    risk, value = lfp.Risk(book, model, market), book.price(model).npv
    theta, delta = risk.theta(until)[0]["theta"], risk.delta()["delta"]
    assert state([], [sofr]) == (market.date, [], [[]])
    assert delta[1:3] == pytest.approx([24.5, 24.5], rel=0.1)  # the rate rises, so the price of the future falls
    days = [market.date + count for count in range(4)]
    sofr.addFixings(days, [sofr.fixing(day) for day in days])
    set_date(until)
    assert theta == pytest.approx(book.price(model).npv - value, abs=1e-4)


@pytest.mark.parametrize("kind", ["a", "b", "factors"])
def test_parameter_sensitivities_agree_with_bumping(market, model, book_of, kind):
    rows = TRADES + BERMUDAN + "floor,EONIA,1m,spot,1Y,-0.3%,,\n"
    dynamics = lfp.parametric("a" if kind == "a" else "b", **DYNAMICS | ({"a_l": 20} if kind == "b" else {}))
    if kind == "factors":
        rows, dynamics = TRADES.splitlines()[0], lfp.multi_factor([lfp.Factor(lfp.Brownian(0.005), 1.0, 0.1)])
    model.update(dynamics)
    book, expected = book_of(market, rows), []
    found = lfp.Risk(book, model).parameters()
    for name, value in dynamics.parameters.items():
        prices = []
        for factor in (1.005, 0.995):
            model.update(dynamics.with_parameters({name: value * factor}))
            prices.append(book.price(model).npv)
        expected.append(prices[0] - prices[1])
    assert found["per_percent"] == pytest.approx(expected, rel=2e-3, abs=1e-4 * np.abs(expected).max())


def test_differences_stay_inside_the_domain_and_step_over_no_jump(model):
    dynamics = lfp.parametric(driver=lfp.NormalInverseGaussian(60, -60 + 1e-6, 0.012), a=0.0, a_d=0.01)

    def price(moved):
        moved.check_moments()
        values = moved.dynamics.parameters
        smooth = values["alpha"] + 2 * values["beta"] + 3 * values["a"] + 4 * values["delta"]
        return np.array([smooth + (values["delta"] > 0.012)])

    slopes = differences(price, FactorModel(dynamics, frame_of(model)))
    assert slopes[0] == pytest.approx([1, 2, 4, 3, 0, 0], rel=1e-4)


def short_caps(market, vol_type="normal"):
    helpers = [h for h in market.cap_helpers if h._term in ("3Y", "4Y", "5Y") and h.strike in (-0.005, 0, 0.005, 0.02)]
    if vol_type == "normal":
        return helpers
    terms = (helpers[0].index, market.discount_curve)
    vols = [helper.vol / (0.03 + helper.strike / 2) for helper in helpers]
    shifted = {"vol_type": vol_type, "shift": 0.03}
    return [lfp.CapHelper(h.maturity, h.strike, vol, *terms, **shifted) for h, vol in zip(helpers, vols, strict=True)]


PARAMETRIC = {"family": "parametric", "starts": 1}
FITS = {
    "piecewise": {"knots": [3]},
    "parametric, at a bound": PARAMETRIC,
    "variant b": PARAMETRIC | {"variant": "b", "spread_share": 0.2},
    "held": PARAMETRIC | {"hold": {"a": 0.05}, "spread_share": 0.0},
    "caplet prices": PARAMETRIC | {"objective": "caplet-price", "spread_share": 0.2},
    "lognormal": {"driver": "nig", "knots": [3]},
    "swaptions": {"driver": "nig", "knots": [2]},
    "inertia": {"inertia": 1.0, "weights": [1, 2, 3] * 4},
}


@pytest.mark.parametrize("case", FITS)
def test_vega_agrees_with_recalibration(market, model, book_of, case):
    helpers, options = short_caps(market, "lognormal" if case == "lognormal" else "normal"), dict(FITS[case])
    if case == "swaptions":
        helpers += [h for h in market.swaption_helpers() if h._term in ("1Yx2Y", "2Yx2Y")]
    if case == "inertia":
        options["start"] = model
    book = book_of(market, TRADES + BERMUDAN * (case == "swaptions"))
    fit = lfp.calibrate(helpers, **options)
    assert "bound" not in case or "at a bound" in "".join(fit.details)
    vega = np.array(lfp.Risk(book, fit.model).vega(fit)["vega"])
    unit, step = (0.01, 0.001) if case == "lognormal" else (1e-4, 3e-6 if case == "piecewise" else 3e-5)

    def price():
        return book.price(lfp.calibrate(helpers, **{"start": fit.model} | options).model).npv

    for number in (abs(vega).argmax(), -1):
        up, down = bumped(price, [helpers[number].quote], [step])
        assert vega[number] == pytest.approx((up - down) / 2 * unit / step, abs=0.01 * abs(vega).max())


def test_vega_is_never_that_of_another_model_or_market(market, model, book_of):
    book, helpers = book_of(market, TRADES), short_caps(market)
    fit = lfp.calibrate(helpers, **PARAMETRIC)
    risk = lfp.Risk(book, fit.model, market)
    for quote in (helpers[3].quote, market.quotes["EURIBOR6M swap 3Y"]):
        quote.setValue((value := quote.value()) + 1e-6)
        with pytest.raises(lfp.InputError, match="has moved"):
            risk.vega(fit)
        quote.setValue(value)
    assert len(risk.vega(fit)) == len(helpers)
    with pytest.raises(lfp.InputError, match="result of calibrate"):
        risk.vega(fit.model)
    fit.model.update(model.dynamics)
    with pytest.raises(lfp.InputError, match="another model"):
        risk.vega(fit)
    rough = lfp.calibrate(helpers, **PARAMETRIC, max_evaluations=1)
    with pytest.raises(lfp.PricingError, match="did not converge"):
        lfp.Risk(book, rough.model).vega(rough)


@pytest.mark.parametrize("inertia", ["0", "1"])
def test_a_model_file_says_how_to_repeat_its_fit(tmp_path, capsys, inertia):
    trades = {"trades": HEADER + "cap,EURIBOR6M,1m,spot,4Y,0.5%,,\n"}
    days = [str(small_market(tmp_path / str(day), day, level, **trades)) for day, level in ((14, 0.0055), (15, 0.005))]
    old, new = str(tmp_path / "old.json"), str(tmp_path / "new.json")
    options = ["--start", old, "--inertia", inertia, "--max-strike", "1%", "--hold", "a=-0.05"]
    assert main(["calibrate", days[0], *QUICK_FLAGS, "--out", old]) == 0
    assert main(["calibrate", days[1], *options, "--out", new]) == 0

    def vegas(*arguments):
        capsys.readouterr()
        assert main(["risk", days[1], "--measures", "vega", "--json", *arguments]) == 0
        return [row["vega"] for row in json.loads(capsys.readouterr().out)["vega"]]

    expected = vegas(*options)
    os.remove(old)
    assert len(expected) == 6
    assert vegas("--model", new) == pytest.approx(expected, abs=1e-3 * max(expected))


def test_a_book_is_priced_on_the_curves_that_the_model_was_fitted_on(tmp_path, capsys):
    saved, prices = str(tmp_path / "model.json"), []
    options = [*QUICK_FLAGS, "--index", "EURIBOR3M", "--max-strike", "0", "--interpolation", "log-linear"]
    (tmp_path / "trades.csv").write_text(HEADER + "floor,EURIBOR3M,1m,1M,20M,0,,\n")
    assert main(["calibrate", "--sample", *options, "--out", saved]) == 0
    for more in ([], ["--interpolation", "log-linear"], ["--interpolation", "cubic"]):
        capsys.readouterr()
        assert main(["price", "--sample", str(tmp_path / "trades.csv"), "--model", saved, "--json", *more]) == 0
        prices.append(json.loads(capsys.readouterr().out)["npv"])
    assert prices[0] == prices[1] != prices[2]


@pytest.mark.parametrize("kind", ["a", "b", "factors"])
def test_delta_is_that_of_repricing(market, model, book_of, kind):
    if kind == "b":
        model.update(lfp.parametric("b", **DYNAMICS | {"a_l": 20}))
    elif kind == "factors":
        model.update(lfp.multi_factor([lfp.Factor(lfp.Brownian(0.005), 1.0, 0.1)] * 2))
    book = book_of(market, "collar,EURIBOR6M,-2m,2014-06-15,2019-08-15,0.5%,-0.25%,\ncap,EONIA,1m,spot,1Y,-0.3%,,\n")
    quotes = [market.quotes[label] for label in ("EONIA ois 1Y", "EURIBOR6M swap 2Y", "EURIBOR3M fra 3x6")]
    expected = [np.subtract(*bumped(lambda: book.price(model).npv, [quote], [1e-6])) * 50 for quote in quotes]
    assert lfp.Risk(book, model, quotes).delta()["delta"] == pytest.approx(expected, abs=1e-4)
    whole = {row["quote"]: row["delta"] for row in lfp.Risk(book, model, market).delta()}
    assert [whole[quote.label] for quote in quotes] == pytest.approx(expected, abs=1e-4)


@pytest.mark.parametrize("days", [0, 1, 40])
def test_a_markets_ladder_is_that_of_central_differences(market, model, book_of, days):
    """A whole market takes one small step for each quote, and a list of quotes a whole bp each way."""
    ql.Settings.instance().evaluationDate = ql.TARGET().advance(market.date, days, ql.Days)
    book = book_of(
        market, "cap,EURIBOR6M,100m,2017-06-15,2020-06-15,0%,,\ncap,EONIA,50m,2017-06-15,2018-06-15,-0.3%,,\n"
    )
    quick, central = (lfp.Risk(book, model, q).delta()["delta"] for q in (market, list(market.quotes.values())))
    assert quick == pytest.approx(central, abs=2e-7 * max(map(abs, central)))

    market.quotes["the user's own"] = ql.SimpleQuote(0.01)
    assert lfp.Risk(book, model, market).delta()["delta"] == pytest.approx([*central, 0], abs=1e-4)


def test_the_risk_command(tmp_path, capsys):
    trades, saved = tmp_path / "trades.csv", str(tmp_path / "model.json")
    trades.write_text(HEADER + "cap,EURIBOR3M,1m,spot,2Y,0,,\n")
    options = ["--family", "parametric", "--starts", "1", "--index", "EURIBOR3M", "--max-strike", "1%"]
    command = ["risk", "--sample", str(trades), "--measures", "vega,parallel,theta"]

    def run(*arguments, status=0):
        assert main(list(arguments)) == status
        return capsys.readouterr()

    run("calibrate", "--sample", *options, "--out", saved)
    fresh, loaded = (json.loads(run(*command, "--json", *more).out) for more in (options, ["--model", saved]))
    assert loaded["parallel"][0] == pytest.approx(fresh["parallel"][0])
    vegas = [[row["vega"] for row in document["vega"]] for document in (loaded, fresh)]
    assert vegas[0] == pytest.approx(vegas[1], abs=1e-3 * np.abs(vegas[1]).max())

    out, err = run(*command, "--max-strike", "20%", "--model", saved, status=1)
    assert "no vega" in err
    assert "is not the fit of these 30 quotes" in err
    assert "Theta" in out
    assert "Vega" not in out

    trades.write_text(trades.read_text() + "cap,EURIBOR3M,1m,spot,9Y,0,,\n")
    out = run(*command[:-1], "delta,parameters", "--model", saved, "--csv", status=1).out
    rows = list(csv.DictReader(io.StringIO(out)))
    assert [row["measure"] for row in rows] == ["error", *["delta"] * 51, *["parameters"] * 6]
    assert rows[0]["unit"].startswith("trades.csv:3")
