"""CMS caps, swaps and bonds: against Hull-White by quadrature, by parity, around their dates, and what is refused."""

import numpy as np
import pytest
import QuantLib as ql

import ql_levy_fp as lfp
from ql_levy_fp.market.swap_indexes import swap_index
from tests.support.cms_cases import BOND_BASIS, BP, KAPPA, SIGMA, CmsDesk, gaussian_cms, hull_white_desk, received
from tests.support.engine_cases import (
    NIG,
    NOTIONAL,
    TODAY,
    flat,
    floating,
    gaussian_value,
    move_to,
    schedule,
    store_fixings,
)

pytestmark = pytest.mark.filterwarnings("ignore::ql_levy_fp.MarketWarning")

CLOSE = 1e-6 * BP
LEGS = {
    "plain": {},
    "geared": {"gearings": [1.5], "spreads": [-0.002]},
    "inverse": {"gearings": [-0.8], "spreads": [0.025]},
    "in arrears": {"isInArrears": True, "fixingDays": [5]},
    "paid at the end": {"build": ql.CmsZeroLeg},
}
lends_pricers = pytest.mark.skipif(not hasattr(ql.FloatingRateCoupon, "pricer"), reason="needs coupon.pricer()")


@pytest.mark.parametrize(
    ("kind", "terms", "variant"),
    [
        *(("ibor", terms, "a") for terms in LEGS),
        *((kind, "geared", "a") for kind in ("overnight", "own", "forwarding")),
        ("overnight", "in arrears", "b"),
    ],
)
def test_hull_white_by_quadrature(kind, terms, variant):
    desk = hull_white_desk(variant)

    def leg(**bounds):
        return desk.cms_leg(desk.index(kind), TODAY + 700, "3Y", "1Y", **LEGS[terms], **bounds)

    low, high = 0.006, 0.02
    cases = [
        (received(leg()), lambda rate: rate),
        (received(leg(caps=[high])), lambda rate: np.minimum(rate, high)),
        (received(leg(floors=[low])), lambda rate: np.maximum(rate, low)),
        (received(leg(caps=[high], floors=[low])), lambda rate: np.clip(rate, low, high)),
        (ql.Cap(leg(), [high]), lambda rate: np.maximum(rate - high, 0)),
        (ql.Floor(leg(), [low]), lambda rate: np.maximum(low - rate, 0)),
        (ql.Collar(leg(), [high], [low]), lambda rate: rate - np.clip(rate, low, high)),
    ]
    found = desk.engine.price_book([instrument for instrument, _ in cases])
    expected = [sum(gaussian_cms(desk, c, payoff, [low, high]) for c in floating(leg())) for _, payoff in cases]
    np.testing.assert_allclose(found["npv"], expected, rtol=0, atol=CLOSE)
    assert max(found["error_estimate"]) < 1e-4 * BP


def test_the_convexity_adjustment_is_reported():
    desk = hull_white_desk()
    leg = desk.cms_leg(start=TODAY + 700, period="1Y")
    results = desk.engine.results(received(leg))
    coupons = floating(leg)
    annuity = np.array([NOTIONAL * c.accrualPeriod() * desk.discount.discount(c.date()) for c in coupons])
    forward = np.array([coupon.indexFixing() for coupon in coupons])
    adjustment = np.array([gaussian_cms(desk, coupon) for coupon in coupons]) / annuity - forward
    np.testing.assert_allclose(results.coupons["forward"], forward, rtol=0, atol=1e-14)
    np.testing.assert_allclose(results.coupons["convexity_adjustment"], adjustment, rtol=0, atol=1e-12)
    assert results.convexity_value == pytest.approx(annuity @ adjustment, abs=CLOSE)
    assert results.beyond_quotes_value is None  # the model was not fitted
    assert "convexity" in repr(results)


@pytest.mark.parametrize("variant", ["a", "b"])
def test_parity(variant):
    desk = CmsDesk(lfp.parametric(variant, **NIG | {"a_l": 0.02 if variant == "a" else 20}))
    terms, strike = {"gearings": [1.2], "spreads": [0.001]}, 0.017
    leg = desk.cms_leg(**terms)
    fixed = ql.FixedRateLeg(schedule(TODAY + 40, "3Y"), ql.Actual360(), [NOTIONAL], [strike])
    book = [ql.Cap(leg, [strike]), ql.Floor(leg, [strike]), ql.Swap(fixed, leg), received(leg)]
    book += [received(desk.cms_leg(**terms, **bounds)) for bounds in ({"caps": [strike]}, {"floors": [strike]})]
    book += [received(desk.cms_leg(**terms, caps=[strike], floors=[strike]))]
    cap, floor, swap, plain, capped, floored, pinned = desk.engine.price_book(book)["npv"]
    assert min(cap, floor) > 10 * BP
    found = [cap - floor, capped, floored, pinned]
    np.testing.assert_allclose(found, [swap, plain - cap, plain + floor, desk.value(fixed)], rtol=0, atol=CLOSE)


def test_a_swap_has_the_value_of_its_other_coupons():
    desk = hull_white_desk()
    start = TODAY + 40
    cms, in_arrears = desk.cms_leg(length="1Y"), desk.leg(start, "1Y", isInArrears=True)
    collared = desk.leg(start, "1Y", gearings=[2.0], spreads=[0.001], caps=[0.03], floors=[0.02])
    unmodelled = desk.leg(start, "1Y", ql.Euribor1M(desk.forwarding), spreads=[0.002])
    overnight = ql.OvernightLeg([NOTIONAL], schedule(start, "1Y"), desk.estr, spreads=[0.001])
    cash = [ql.SimpleCashFlow(5e4, TODAY + 500), ql.SimpleCashFlow(1e9, TODAY)]

    def gaussian(leg, payoff):
        return sum(gaussian_value(desk, coupon, payoff, [0.02, 0.03], KAPPA, SIGMA) for coupon in floating(leg))

    plain = desk.leg(start, "1Y", gearings=[2.0], spreads=[0.001])
    expected = [
        sum(gaussian_cms(desk, coupon) for coupon in floating(cms)),
        -gaussian(in_arrears, lambda rate: rate),
        gaussian(plain, lambda rate: np.clip(rate, 0.02, 0.03)),
        -desk.value(unmodelled),
        desk.value(overnight),
        -desk.value(cash),
    ]
    swap = ql.Swap([cms, in_arrears, collared, unmodelled, overnight, cash], [False, True] * 3)
    results = desk.engine.results(swap)
    by_leg = np.bincount(results.coupons["leg"], results.coupons["npv"])
    np.testing.assert_allclose(by_leg, expected, rtol=0, atol=CLOSE)
    desk.engine.attach(swap)
    assert ql.Instrument.NPV(swap) == pytest.approx(sum(expected), abs=CLOSE)


@pytest.mark.skipif(not hasattr(ql, "CappedFlooredOvernightIndexedCoupon"), reason="needs capped overnight coupons")
@pytest.mark.parametrize("gearing", [1.5, -1.0])
def test_a_swap_with_collared_overnight_coupons(gearing):
    desk = hull_white_desk()
    cms, terms = desk.cms_leg(length="1Y"), {"gearings": [gearing], "spreads": [0.01 - 0.008 * gearing]}
    plain = ql.OvernightLeg([NOTIONAL], schedule(TODAY + 40, "1Y"), desk.estr, **terms)
    collared = ql.OvernightLeg([NOTIONAL], schedule(TODAY + 40, "1Y"), desk.estr, **terms, caps=[0.012], floors=[0.005])
    expected = desk.engine.npv(received(cms)) - desk.value(plain) + desk.engine.npv(ql.Collar(plain, [0.012], [0.005]))
    assert desk.engine.npv(ql.Swap(collared, cms)) == pytest.approx(expected, abs=CLOSE)


def test_a_bond_and_a_float_float_swap():
    desk = hull_white_desk()
    dates, index = schedule(TODAY + 40, "2Y", "1Y"), desk.index()
    bond = ql.CmsRateBond(2, NOTIONAL, dates, index, ql.Actual360(), ql.Following, 2, [0.9], [0.001], [0.02], [0.0])
    plain = floating(desk.cms_leg(index, length="2Y", period="1Y", gearings=[0.9], spreads=[0.001]))
    coupons = sum(gaussian_cms(desk, coupon, lambda rate: np.clip(rate, 0, 0.02), [0, 0.02]) for coupon in plain)
    redemption = NOTIONAL * desk.discount.discount(dates.endDate())
    assert desk.engine.npv(bond) == pytest.approx(coupons + redemption, abs=CLOSE)

    legs = (dates, index, ql.Actual360(), schedule(TODAY + 40, "2Y"), desk.six, ql.Actual360())
    swap = ql.FloatFloatSwap(ql.Swap.Receiver, [NOTIONAL] * 2, [NOTIONAL] * 4, *legs, False, True)
    first = sum(gaussian_cms(desk, coupon) for coupon in floating(swap.leg(0)[:2])) + redemption
    assert desk.engine.npv(swap) == pytest.approx(first - desk.value(swap.leg(1)), abs=CLOSE)


@pytest.mark.parametrize("kind", ["ibor", "overnight"])
def test_before_on_and_after_the_fixing_and_the_payment(kind):
    desk = hull_white_desk()
    index = desk.index(kind, "2Y")
    leg, collared = (desk.cms_leg(index, length="6M", **terms) for terms in ({}, {"caps": [0.02], "floors": [0.0]}))
    (coupon,), cap, swap = floating(leg), ql.Cap(leg, [0.005]), received(collared)
    fixing, payment = coupon.fixingDate(), coupon.date()

    def assert_pays(rate):
        unit = NOTIONAL * coupon.accrualPeriod() * desk.discount.discount(payment)
        expected = [unit * max(rate - 0.005, 0), unit * min(max(rate, 0), 0.02)]
        np.testing.assert_allclose(desk.engine.price_book([cap, swap])["npv"], expected, rtol=0, atol=CLOSE)

    move_to(fixing - 1)
    expected = gaussian_cms(desk, coupon, lambda rate: np.maximum(rate - 0.005, 0), [0.005])
    assert desk.engine.npv(cap) == pytest.approx(expected, abs=CLOSE)
    move_to(fixing)
    assert_pays(index.fixing(fixing))
    assert not index.hasHistoricalFixing(fixing)
    move_to(fixing + 1)
    with pytest.raises(lfp.PricingError, match=f"fixing of {fixing.ISO()} is missing"):
        desk.engine.npv(cap)
    for rate in -0.004, 0.011, 0.031:
        index.addFixing(fixing, rate, True)
        assert_pays(rate)
        assert index.fixing(fixing) == rate
    assert desk.engine.results(swap).coupons["forward"] == [0.031]
    for date in payment, payment + 1:
        move_to(date)
        assert desk.engine.npv(cap) == desk.engine.npv(swap) == 0


def test_a_coupon_that_trades_ex_coupon_is_left_out():
    desk = hull_white_desk()
    index = desk.index()
    store_fixings(index, 0.02)
    ex = {"exCouponPeriod": ql.Period("1M"), "exCouponCalendar": ql.TARGET()}
    with_ex, whole = (desk.cms_leg(index, TODAY - 170, "1Y", **terms) for terms in (ex, {}))
    assert desk.engine.npv(received(with_ex)) == pytest.approx(desk.engine.npv(received(whole[1:])), abs=CLOSE)


def test_indexes_of_one_name_keep_their_own_curves():
    desk = hull_white_desk()
    book = [received(desk.cms_leg(desk.index(kind), length="1Y")) for kind in ("ibor", "own", "forwarding")]
    together = desk.engine.price_book(book)["npv"]
    assert len({round(value, 4) for value in together}) == 3
    np.testing.assert_allclose(together, [desk.engine.npv(swap) for swap in book], rtol=0, atol=CLOSE)


def users_pricer(vol=0.007):
    flat_vol = ql.ConstantSwaptionVolatility(0, ql.TARGET(), ql.Following, vol, ql.Actual365Fixed(), ql.Normal)
    handle = ql.SwaptionVolatilityStructureHandle(flat_vol)
    return ql.AnalyticHaganPricer(handle, ql.GFunctionFactory.Standard, ql.makeQuoteHandle(0.0))


@pytest.mark.filterwarnings("ignore:QuantLib 1.40 cannot show")
@pytest.mark.parametrize("terms", [{}, pytest.param({"caps": [0.015]}, marks=lends_pricers)])
def test_the_users_pricer_is_kept_and_not_used(terms):
    desk = hull_white_desk()
    leg = desk.cms_leg(length="1Y", **terms)
    without = desk.engine.npv(received(leg))
    with pytest.raises(RuntimeError, match="pricer not set"):
        leg[0].amount()
    ql.setCouponPricer(leg, users_pricer())
    theirs = desk.value(leg)
    assert desk.engine.npv(received(leg)) == without != theirs == desk.value(leg)


def test_a_bound_or_a_fixing_in_percent_is_doubted():
    desk = hull_white_desk()
    seasoned = desk.cms_leg(start=TODAY - 30, length="1Y")
    desk.index().addFixing(floating(seasoned)[0].fixingDate(), 1.2)
    with pytest.warns(lfp.LevyWarning, match="CMS.*in percent"):
        desk.engine.npv(received(seasoned))
    with pytest.warns(lfp.LevyWarning, match="CMS coupon"):
        desk.engine.npv(received(desk.cms_leg(length="1Y", caps=[3.0])))


@pytest.mark.parametrize("kind", ["six", "estr"])
def test_the_swap_index_of_a_quoted_swap(kind):
    desk = hull_white_desk()
    index, tenor = getattr(desk, kind), ql.Period("5Y")
    helper = lfp.SwaptionHelper(ql.Period("1Y"), tenor, 0.0, 0.007, index, desk.discount)
    fixing = ql.TARGET().advance(TODAY, ql.Period("1Y"))
    assert swap_index(index, tenor, desk.discount).fixing(fixing) == pytest.approx(helper.strike, abs=1e-14)


def refused(desk):
    def on(index):
        return received(desk.cms_leg(index, length="1Y"))

    cms, dates, euro = desk.cms_leg(length="1Y"), schedule(TODAY + 40, "1Y"), (2, ql.EURCurrency())
    fixed = (ql.TARGET(), ql.Period("1Y"), ql.ModifiedFollowing, BOND_BASIS)
    dollars = ql.USDLibor(ql.Period("6M"), ql.YieldTermStructureHandle(flat(0.02)))
    averaged = ql.OvernightIndexedSwapIndex("OIS", ql.Period("2Y"), *euro, desk.estr, False, ql.RateAveraging.Simple)
    unknown = desk.spread_leg()  # to QuantLib 1.40
    if hasattr(ql, "as_swap_spread_index"):
        libor_leg = dates, 1.0, 0.0, desk.six, BOND_BASIS
        unknown = ql.BMASwap(ql.Swap.Payer, 1.0, *libor_leg, dates, ql.BMAIndex(), BOND_BASIS).leg(1)
    inflation = ql.ZeroInflationCashFlow(
        1.0, ql.EUHICP(), ql.CPI.Flat, TODAY, TODAY + 400, ql.Period("3M"), TODAY + 400
    )
    return {
        "the swap behind the 15Y rate.*beyond the model's horizon": on(desk.index(tenor="15Y")),
        "the model has no index EURIBOR1M": on(
            ql.SwapIndex("CMS", ql.Period("2Y"), *euro, *fixed, ql.Euribor1M(desk.forwarding))
        ),
        "only a ql.OvernightIndexedSwapIndex": on(ql.SwapIndex("CMS", ql.Period("1Y"), *euro, *fixed, desk.estr)),
        "arithmetic averaging": on(averaged),
        "curves cannot be read": on(ql.EuriborSwapIsdaFixA(ql.Period("5Y"))),
        "a cap or a floor of its own": ql.Cap(desk.cms_leg(length="1Y", caps=[0.03]), [0.01]),
        "others under the same cap are CMS": ql.Cap([*desk.leg(length="1Y"), *cms], [0.01]),
        "not an Ibor, overnight or swap rate": ql.Swap(cms, unknown),
        "rates in EUR and USD": ql.Swap(cms, ql.IborLeg([1.0], dates, dollars)),
        "depends on inflation": ql.Swap(cms, [inflation]),
        "paid before its rate is known": received(
            [ql.CmsCoupon(TODAY + 50, 1.0, TODAY + 100, TODAY + 200, 2, desk.index())]
        ),
        "notional of nan": received(ql.CmsLeg([float("nan")], dates, desk.index(), BOND_BASIS)),
        "not a finite number": received(desk.cms_leg(length="1Y", spreads=[float("inf")])),
    }


def test_what_is_not_priced_is_named_and_spoils_no_other_trade():
    desk = hull_white_desk()
    cases, sound = refused(desk), received(desk.cms_leg(length="1Y"))
    found = desk.engine.price_book([*cases.values(), sound])
    assert found["npv"] == [None] * len(cases) + [desk.engine.npv(sound)]
    for cause, instrument in cases.items():
        with pytest.raises(lfp.PricingError, match=cause):
            desk.engine.npv(instrument)


def test_factors_that_are_not_separable_are_refused():
    factor = lfp.Factor(lfp.Brownian(0.01), lambda t, maturity: 0.5 + 0 * t * maturity)
    desk = CmsDesk(lfp.multi_factor([factor, factor]))
    with pytest.raises(lfp.PricingError, match="not separable"):
        desk.engine.npv(received(desk.cms_leg(length="1Y")))
