"""Risk through a fit, against fits that are run again."""

import numpy as np
import pytest
import QuantLib as ql

import ql_levy_fp as lfp

pytestmark = pytest.mark.filterwarnings("ignore::ql_levy_fp.LevyWarning")

HEADER = "type,index,notional,start,end,strike,exercise\n"
CAP = "cap,EURIBOR6M,100m,spot,5Y,0.5%,\n"
SWAPTIONS = "payer,EURIBOR6M,30m,1Y,2Y,0,\nreceiver,EURIBOR6M,-40m,1Y,3Y,-0.1%,bermudan\n"
LABELS = ("EONIA ois 3Y", "EURIBOR6M swap 3Y", "EURIBOR6M swap 5Y")


@pytest.fixture
def book_of(tmp_path):
    def book_of(market, rows):
        (tmp_path / "trades.csv").write_text(HEADER + rows)
        return lfp.load_book(tmp_path / "trades.csv", market)

    return book_of


def caps(market):
    return [h for h in market.cap_helpers if h._term in ("3Y", "5Y") and h.strike in (-0.005, 0, 0.005, 0.02)]


def refitted(book, fit, quotes, steps, **options):
    """By trade, the first and second differences of its value in new fits, with the quotes moved each way."""
    levels, values = [quote.value() for quote in quotes], []
    for side in (1, -1, 0):
        for quote, level, step in zip(quotes, levels, np.broadcast_to(steps, len(quotes)), strict=True):
            quote.setValue(level + side * step)
        model = lfp.calibrate(fit.helpers, start=fit.model, **options).model if side else fit.model
        values.append(np.array(book.price(model).trades["npv"]))
    return (values[0] - values[1]) / 2, values[0] + values[1] - 2 * values[2]


@pytest.mark.parametrize("case", ["normal", "lognormal", "caplet prices", "swaptions"])
def test_delta_is_that_of_a_recalibration(book_of, case):
    market, options = lfp.load_sample(), {"driver": "nig", "knots": [3]}
    helpers, quotes = caps(market), [market.quotes[label] for label in LABELS]
    if case == "lognormal":
        terms, kind = (helpers[0].index, market.discount_curve), {"vol_type": "lognormal", "shift": 0.03}
        helpers = [lfp.CapHelper(h.maturity, h.strike, h.vol / (0.03 + h.strike / 2), *terms, **kind) for h in helpers]
    elif case == "caplet prices":
        options = {"objective": "caplet-price"}
    elif case == "swaptions":
        helpers += [h for h in market.swaption_helpers() if h._term in ("1Yx2Y", "2Yx2Y")]
    book, fit = book_of(market, SWAPTIONS if case == "swaptions" else CAP), lfp.calibrate(helpers, **options)
    risk = lfp.Risk(book, fit.model, quotes)
    found, model_held = (np.array(table["delta"]) for table in (risk.delta(fit), risk.delta()))
    number = abs(found - model_held).argmax()
    expected = 4 * refitted(book, fit, [quotes[number]], 0.25e-4, **options)[0].sum()
    assert found[number] == pytest.approx(expected, abs=1e-3 * abs(found).max())
    assert abs(model_held[number] - expected) > 0.01 * abs(found).max()


@pytest.mark.parametrize("module", ["risk.revaluation", "calibration.curve_response"])
def test_a_move_that_deltas_cannot_follow_is_priced_to_the_same_ladder(book_of, monkeypatch, module):
    market = lfp.load_sample()
    fit = lfp.calibrate(caps(market), driver="nig", knots=[3])
    risk = lfp.Risk(book_of(market, CAP), fit.model, [market.quotes[label] for label in LABELS])
    by_deltas = risk.delta(fit)["delta"]
    monkeypatch.setattr(f"ql_levy_fp.{module}.have_same_terms", lambda before, after: False)
    priced = risk.delta(fit)["delta"]
    assert priced != by_deltas and priced == pytest.approx(by_deltas, abs=5e-4 * max(by_deltas))


def test_a_quoted_cap_has_bachelier_s_delta_and_its_vega_at_its_own_maturity(public_market, book_of):
    market = public_market("eur-2019-12-30")
    helpers = [helper for helper in market.cap_helpers if helper.strike <= 0.05]
    (own,) = (helper for helper in helpers if helper._term == "5Y" and helper.strike == 0.005)
    fit, cap = lfp.calibrate(helpers, variant="b"), own.instrument()
    risk = lfp.Risk(lfp.Book([cap], [100e6]), fit.model, market)
    found, levels = risk.by_trade(fit)[0], {row["maturity"]: row["level"] for row in risk.vega_by_maturity(fit)}

    cap.setPricingEngine(ql.BachelierCapFloorEngine(market.discount_curve, ql.QuoteHandle(own.quote)))
    rates, values = {quote: quote.value() for label, quote in market.quotes.items() if "basis" not in label}, []
    for step in (1e-4, -1e-4, 0):
        for quote, level in rates.items():
            quote.setValue(level + step)
        values.append(100e6 * cap.NPV())
    assert found["delta_vols_held"] == pytest.approx((values[0] - values[1]) / 2, rel=0.02)
    assert found["delta_model_held"] < 0.7 * found["delta_vols_held"]
    assert found["vega"] == pytest.approx(100e6 * cap.vega() * 1e-4, rel=0.01)
    assert levels["5Y"] == pytest.approx(found["vega"], rel=0.1)

    delta, gamma = refitted(lfp.Book([cap], [100e6]), fit, list(rates), 1e-4, variant="b")
    assert [found["delta_vols_held"]] == pytest.approx(delta, rel=1e-3)
    assert [found["gamma_vols_held"]] == pytest.approx(gamma, rel=0.02)


def test_level_skew_and_each_trade_s_figures_are_those_of_recalibrations(book_of):
    market, options = lfp.load_sample(), {"driver": "nig", "knots": [3]}
    book = book_of(market, CAP + "floor,EURIBOR6M,-70m,spot,4Y,-0.2%,\n")
    fit = lfp.calibrate(caps(market), **options)
    risk = lfp.Risk(book, fit.model, market)
    trades, last = risk.by_trade(fit), risk.vega_by_maturity(fit)[-1]

    def gain(helpers, steps):
        return 10 * refitted(book, fit, [helper.quote for helper in helpers], 1e-5 * steps, **options)[0]

    smile = [helper for helper in fit.helpers if helper._term == last["maturity"]]
    tilt = np.array([helper.strike - last["atm"] for helper in smile]) / 0.01
    assert trades["vega"] == pytest.approx(gain(fit.helpers, 1), rel=1e-3)
    assert [last["level"], last["skew"]] == pytest.approx([gain(smile, 1).sum(), gain(smile, tilt).sum()], rel=2e-3)

    delta, gamma = refitted(
        book, fit, [q for label, q in market.quotes.items() if "basis" not in label], 1e-4, **options
    )
    assert trades["delta_vols_held"] == pytest.approx(delta, rel=1e-3)
    assert trades["gamma_vols_held"] == pytest.approx(gamma, rel=0.01)
    assert risk.parallel(fit)[0] == pytest.approx({"delta": delta.sum(), "gamma": gamma.sum()}, rel=0.01)


def test_a_risk_follows_the_market_and_refuses_a_fit_that_it_has_left(book_of):
    market = lfp.load_sample()
    book, fit, quote = book_of(market, CAP), lfp.calibrate(caps(market)), market.quotes[LABELS[-1]]
    risk = lfp.Risk(book, fit.model, [quote])
    before = risk.delta()["delta"]
    quote.setValue(quote.value() + 0.001)
    assert risk.delta()["delta"] == pytest.approx(lfp.Risk(book, fit.model, [quote]).delta()["delta"], rel=1e-5)
    assert risk.delta()["delta"][0] > 1.1 * before[0]
    for measure in (risk.delta, risk.parallel, risk.by_trade, risk.vega_by_maturity):
        with pytest.raises(lfp.InputError, match="has moved since the fit"):
            measure(fit)
