"""Prices, results, books and refusals of the cap engine."""

import datetime

import numpy as np
import pytest
import QuantLib as ql

import ql_levy_fp as lfp
from ql_levy_fp.products.caps.product import CapProduct
from ql_levy_fp.products.holdings import totals

from ..support.engine_cases import (
    EXACT,
    NIG,
    NOTIONAL,
    TODAY,
    Desk,
    flat,
    floating,
    gaussian_value,
    move_to,
    schedule,
    store_fixings,
)


@pytest.mark.parametrize(("kappa", "sigma"), [(0.05, 0.008), (0.4, 0.02), (1e-3, 0.003)])
@pytest.mark.parametrize("strike", [-0.01, 0.02, 0.06])
def test_hull_white_matches_quantlibs_analytic_engine(kappa, sigma, strike):
    move_to(TODAY)
    dates = [TODAY, TODAY + 700, TODAY + 4000, TODAY + 12000]
    curve = ql.YieldTermStructureHandle(ql.ZeroCurve(dates, [-0.003, 0.002, 0.02, 0.025], ql.Actual365Fixed()))
    terms = (ql.EURCurrency(), ql.TARGET(), ql.ModifiedFollowing, False, ql.Actual360(), curve)
    index = ql.IborIndex("NoLag", ql.Period("6M"), 0, *terms)
    model = lfp.LevyForwardPriceModel(lfp.hull_white(kappa, sigma), curve, [index], ql.Period("31Y"))
    leg = ql.IborLeg([1.0], schedule(TODAY + 90, "30Y"), index)
    for instrument in ql.Cap(leg, [strike]), ql.Floor(leg, [strike]), ql.Collar(leg, [strike + 0.01], [strike]):
        instrument.setPricingEngine(ql.AnalyticCapFloorEngine(ql.HullWhite(curve, kappa, sigma)))
        assert abs(lfp.LevyCapFloorEngine(model).npv(instrument) - instrument.NPV()) < 1e-10


@pytest.mark.parametrize("indexed", [False, True])
@pytest.mark.parametrize("gearing", [1.0, 2.5, -0.7])
def test_a_seasoned_amortising_collar_with_a_stub_against_quadrature(gearing, indexed):
    desk = Desk(lfp.hull_white(0.07, 0.009))
    store_fixings(desk.six, 0.02)
    terms = {"gearings": [gearing], "spreads": [0.002, 0.02], "paymentLag": 2, "withIndexedCoupons": indexed}
    leg = desk.leg(TODAY - 250, "50M", notionals=NOTIONAL * np.linspace(1, 0.2, 9), **terms)
    leg = [*leg, *desk.leg(TODAY + 100, "8M", paymentDayCounter=ql.Actual365Fixed(), **terms)]
    caps, floors = np.linspace(0.01, 0.05, len(leg)), np.linspace(-0.01, 0.02, len(leg))
    found = desk.engine.results(ql.Collar(leg, caps.tolist(), floors.tolist()))
    for coupon, cap, floor, value in zip(floating(leg), caps, floors, found.caplets["npv"], strict=True):

        def payoff(rate, cap=cap, floor=floor):
            return np.maximum(rate - cap, 0) - np.maximum(floor - rate, 0)

        expected = gaussian_value(desk, coupon, payoff, [cap, floor], 0.07, 0.009) if coupon.date() > TODAY else 0
        assert abs(value - expected) < EXACT
    assert found.npv == pytest.approx(sum(found.caplets["npv"]))
    assert 0 < found.error_estimate < 1e-11 * NOTIONAL


@pytest.mark.filterwarnings("ignore:.*the strike reads as:ql_levy_fp.MarketWarning")
@pytest.mark.parametrize("variant", ["a", "b"])
@pytest.mark.parametrize("strike", [-5.0, -0.5, 0.0, 0.012, 0.5, 100.0])
def test_parity_with_quantlibs_swap_at_any_strike(variant, strike):
    desk = Desk(lfp.parametric(variant, **NIG))
    leg = desk.leg(gearings=[1.5], spreads=[0.001])
    fixed = ql.FixedRateLeg(schedule(TODAY + 40, "4Y"), ql.Actual360(), [NOTIONAL], [strike])
    cap, floor = (desk.engine.npv(kind(leg, [strike])) for kind in (ql.Cap, ql.Floor))
    assert min(cap, floor) >= 0
    assert cap - floor == pytest.approx(desk.value(leg) - desk.value(fixed), abs=EXACT)


def test_the_engine_agrees_with_the_calibration_helper():
    desk = Desk()
    for index in desk.three, desk.six, desk.estr:
        helper = lfp.CapHelper("5Y", 0.02, 0.005, index, desk.discount)
        assert desk.engine.npv(helper.instrument()) == pytest.approx(helper.model_value(desk.model), abs=1e-11)


def test_fixing_today_payment_today_and_expiry():
    desk = Desk()
    leg = desk.leg(TODAY + 4, "6M")
    (coupon,), cap = floating(leg), ql.Cap(leg, [0.005])
    assert coupon.fixingDate() == TODAY
    annuity = NOTIONAL * coupon.accrualPeriod() * desk.discount.discount(coupon.date())
    assert desk.engine.npv(cap) == pytest.approx(annuity * (coupon.indexFixing() - 0.005), abs=EXACT)
    desk.six.addFixing(TODAY, 0.02)
    assert desk.engine.npv(cap) == pytest.approx(annuity * 0.015, abs=EXACT)
    for days, alive in (-3, True), (0, False), (500, False):
        move_to(coupon.date() + days)
        assert (desk.engine.results(cap).npv > 0) == alive


def test_results_display_and_give_bachelier_vols():
    desk = Desk()
    store_fixings(desk.six, 0.02)
    leg = desk.leg(TODAY - 300)
    results = desk.engine.results(ql.Cap(leg, [0.015]))
    paid, fixed, live = (results.caplets[row] for row in (0, 1, 5))
    assert (paid["npv"], paid["forward"], fixed["forward"], fixed["normal_vol"]) == (0, None, 0.02, None)
    assert live["payment_date"] == datetime.date.fromisoformat(leg[5].date().ISO())
    caplet = ql.Cap([leg[5]], [0.015])
    caplet.setPricingEngine(
        ql.BachelierCapFloorEngine(desk.discount, ql.QuoteHandle(ql.SimpleQuote(live["normal_vol"])))
    )
    assert caplet.NPV() == pytest.approx(live["npv"], abs=EXACT)
    assert len(repr(results).splitlines()) == len(leg) + 2
    assert results._repr_html_().count("<tr>") == len(leg) + 1
    pytest.importorskip("pandas")
    assert results.to_pandas()["npv"].sum() == pytest.approx(results.npv)


def cms_leg(desk):
    index = ql.EuriborSwapIsdaFixA(ql.Period("5Y"), desk.forwarding)
    return ql.CmsLeg([1.0], schedule(TODAY + 40, "2Y"), index)


def priced_capped_leg(desk):
    leg = desk.leg(caps=[0.015])
    desk.engine.attach(leg)
    return leg


REFUSED = {
    "payment on 2024-10-25 is beyond the model's horizon of 8Y": lambda desk: desk.leg(length="9Y"),
    "no index EURIBOR12M; it has EURIBOR3M, EURIBOR6M": lambda desk: desk.leg(index=ql.Euribor1Y(desk.forwarding)),
    "no index SOFR": lambda desk: ql.OvernightLeg([1.0], schedule(TODAY + 40, "1Y"), ql.Sofr(desk.discount)),
    "Missing Euribor6M .* fixing for August 12th, 2016": lambda desk: desk.leg(TODAY - 30),
    "plain Ibor coupon.*cap, a floor": lambda desk: desk.leg(isInArrears=True, caps=[0.02]),
    "paid before its rate is known": lambda desk: desk.leg(isInArrears=True, paymentLag=-5),
    "payment on 2024-1.* is beyond the model's horizon": lambda desk: desk.leg(TODAY + 4, "8Y", paymentLag=30),
    "not a floating-rate coupon": lambda desk: desk.leg(gearings=[1.0, 0.0]),
    "neither an Ibor nor an overnight index": cms_leg,
    "a floor or an adjustment of its own": lambda desk: desk.leg(floors=[0.0]),
    "has a cap": priced_capped_leg,
    "null term structure": lambda desk: desk.leg(index=ql.Euribor6M()),
    "notional of nan": lambda desk: desk.leg(notionals=[np.nan]),
    "several resets": lambda desk: ql.MultipleResetsLeg(schedule(TODAY + 40, "1Y", "3M"), desk.three, 2, [1.0]),
}


@pytest.mark.parametrize("cause", REFUSED)
def test_refusals_name_their_cause(cause):
    desk = Desk()
    cap = ql.Cap(REFUSED[cause](desk), [0.01])
    for method in desk.engine.npv, desk.engine.results, desk.engine.attach, desk.engine.digital:
        with pytest.raises(lfp.PricingError, match=cause):
            method(cap)


def test_the_horizon_covers_a_cap_that_rolls_into_the_next_month():
    move_to(ql.Date(27, 2, 2024))  # three years from spot is Sunday 28 February
    curve = ql.YieldTermStructureHandle(flat(0.03))
    terms = (ql.EURCurrency(), ql.TARGET(), ql.Following, False, ql.Actual360(), curve)
    index = ql.IborIndex("Rolling", ql.Period("6M"), 2, *terms)
    leg = ql.IborLeg([1.0], schedule(ql.Date(29, 2, 2024), "3Y", roll=ql.Following), index)
    assert leg[-1].date() == ql.Date(1, 3, 2027)
    model = lfp.LevyForwardPriceModel(lfp.hull_white(0.05, 1e-4), curve, [index], "3Y")
    assert lfp.LevyCapFloorEngine(model).npv(ql.Cap(leg, [0.0])) == pytest.approx(ql.CashFlows.npv(leg, curve, False))


def test_bad_arguments():
    desk = Desk()
    for call, cause in [
        (lambda: lfp.LevyCapFloorEngine(desk.model.dynamics), "must be a LevyForwardPriceModel"),
        (lambda: desk.engine.npv(desk.leg()), "ql.Cap, ql.Floor or ql.Collar, not tuple"),
        (lambda: desk.engine.npv(ql.Cap(desk.leg(), [np.nan])), "not a finite number"),
        (lambda: desk.engine.attach([ql.Cap(desk.leg(), [0.01])]), "one cap, floor.*not Cap"),
        (lambda: desk.engine.attach([]), "no floating-rate coupon"),
        (lambda: desk.engine.price_book(ql.Cap(desk.leg(), [0.01])), "a list, not Cap"),
    ]:
        with pytest.raises(lfp.InputError, match=cause):
            call()


def random_book(desk, count):
    rng = np.random.default_rng(3)
    for index in desk.three, desk.six:
        store_fixings(index, 0.011)
    book = []
    for _ in range(count):
        index = desk.six if rng.random() < 0.5 else desk.three
        terms = {"gearings": [rng.choice([1, 2, -1.0])], "withIndexedCoupons": bool(rng.random() < 0.5)}
        leg = desk.leg(TODAY + int(rng.integers(-6, 3)) * 31, f"{rng.integers(1, 7)}Y", index, **terms)
        book.append((ql.Cap if rng.random() < 0.5 else ql.Floor)(leg, [rng.integers(-2, 5) / 100]))
    return book


def test_a_book_equals_its_instruments_and_sets_failures_aside():
    desk = Desk()
    desk.discount.linkTo(ql.DiscountCurve([TODAY, TODAY + 2600], [1.0, 0.9], ql.Actual365Fixed()))
    book = random_book(desk, 24)
    bad = {2: ql.Cap(desk.leg(length="9Y"), [0.01]), 11: "cap", 20: ql.Cap(desk.leg(length="90M"), [0.01])}
    for number, instrument in bad.items():
        book[number] = instrument
    table = desk.engine.price_book(iter(book))
    for number, cause in (2, "horizon"), (11, "not str"), (20, "past max curve time"):
        assert table[number]["npv"] is None
        assert cause in table[number]["error"]
    for number in set(range(len(book))) - set(bad):
        assert table[number]["error"] is None
        assert table[number]["npv"] == pytest.approx(desk.engine.npv(book[number]), abs=10 * EXACT)
    assert len(desk.engine.price_book([])) == 0


def test_a_resolved_book_is_read_again_on_new_curves_and_later_dates():
    desk = Desk()
    instruments = random_book(desk, 8)
    book = CapProduct(instruments, desk.model)
    desk.rate.setValue(0.02)
    desk.discount.linkTo(flat(0.004))
    move_to(TODAY + 70)
    for index in desk.three, desk.six:
        store_fixings(index, 0.015)
    expected = desk.engine.price_book(instruments)["npv"]
    np.testing.assert_allclose(totals(desk.engine._price(book), book.count).npv, expected, rtol=0, atol=EXACT)
    move_to(TODAY - 1)
    with pytest.raises(lfp.PricingError, match="resolve it again"):
        book.read()


def test_variant_b_warns_of_a_spread_below_one():
    desk = Desk(lfp.parametric("b", **NIG))
    desk.rate.setValue(0.002)
    with pytest.warns(lfp.ModelWarning, match="spread is below one"):
        desk.engine.npv(ql.Cap(desk.leg(), [0.01]))
