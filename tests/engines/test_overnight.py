"""Caps and floors on overnight rates compounded in arrears."""

import numpy as np
import pytest
import QuantLib as ql
from scipy.integrate import quad

import ql_levy_fp as lfp

from ..support.engine_cases import (
    EXACT,
    NIG,
    NOTIONAL,
    TODAY,
    Desk,
    assert_attached,
    flat,
    move_to,
    schedule,
    store_fixings,
)
from ..support.grids import covering

capped_coupons = pytest.mark.skipif(
    not hasattr(ql, "CappedFlooredOvernightIndexedCoupon"), reason="this QuantLib has no capped overnight coupons"
)


def overnight_leg(index, start=TODAY + 5, length="2Y", **terms):
    return ql.OvernightLeg([NOTIONAL], schedule(start, length, "3M", calendar=index.fixingCalendar()), index, **terms)


@covering(make=[ql.Sofr, ql.Estr, ql.Sonia], basis=[ql.Actual360(), ql.Actual365Fixed()], lag=[2, 60])
def test_the_gaussian_closed_form_with_a_period_under_way(make, basis, lag):
    move_to(TODAY)
    kappa, sigma, strike, curve = 0.08, 0.011, 0.03, ql.YieldTermStructureHandle(flat(0.03))
    index = make(curve)
    store_fixings(index, 0.028)
    engine = lfp.LevyCapFloorEngine(lfp.LevyForwardPriceModel(lfp.hull_white(kappa, sigma), curve, [index], "3Y"))
    leg = overnight_leg(index, TODAY - 40, paymentDayCounter=basis, paymentLag=lag, spreads=[0.001])
    for kind, side in (ql.Cap, ql.Option.Call), (ql.Floor, ql.Option.Put):
        for flow, value in zip(leg, engine.results(kind(leg, [strike + 0.001])).caplets["npv"], strict=True):
            coupon = ql.as_overnight_indexed_coupon(flow)
            start, end = ((date - TODAY) / 365 for date in (coupon.accrualStartDate(), coupon.accrualEndDate()))

            def exposure(s, start=start, end=end):
                return (sigma * (np.exp(-kappa * max(start - s, 0)) - np.exp(-kappa * (end - s))) / kappa) ** 2

            variance = quad(exposure, 0, end, points=[max(start, 0)], epsabs=0, epsrel=1e-12)[0]
            growth = np.prod(1 + np.array(coupon.dt()) * coupon.indexFixings())
            tau = (growth - 1) / (coupon.rate() - 0.001)

            paid = (coupon.date() - TODAY) / 365

            def covariance(s, end=end, paid=paid, exposure=exposure):
                return exposure(s) ** 0.5 * sigma * (np.exp(-kappa * (paid - s)) - np.exp(-kappa * (end - s))) / kappa

            growth *= np.exp(quad(covariance, 0, end, points=[max(start, 0)], epsabs=0, epsrel=1e-12)[0])
            annuity = NOTIONAL * coupon.accrualPeriod() * curve.discount(coupon.date())
            assert abs(value - ql.blackFormula(side, 1 + tau * strike, growth, variance**0.5, annuity / tau)) < EXACT


def test_an_attached_cap_through_the_end_of_a_period():
    desk = Desk()
    leg = overnight_leg(desk.estr, length="6M", gearings=[2.0], paymentLag=2)
    cap = ql.Collar(leg, [0.016], [0.012])
    desk.engine.attach(cap)
    for date in TODAY, TODAY + 30, *(leg[0].date() + days for days in range(-6, 2)):
        move_to(date)
        store_fixings(desk.estr, 0.008)
        assert_attached(desk, cap)


REFUSED = {
    "a lockout and telescopic": {"lockoutDays": 2, "telescopicValueDates": True},
    "arithmetic averaging": {"averagingMethod": ql.RateAveraging.Simple},
}
if hasattr(ql.OvernightIndexedCoupon, "compoundSpreadDaily"):
    REFUSED["compounded daily"] = {"compoundSpreadDaily": True, "spreads": [0.01]}
    REFUSED["outside its accrual period"] = {"inArrears": False}


@pytest.mark.parametrize("cause", REFUSED)
def test_what_is_not_priced_is_refused_by_name(cause):
    desk = Desk()
    with pytest.raises(lfp.PricingError, match=cause):
        desk.engine.npv(ql.Cap(overnight_leg(desk.estr, TODAY + 200, **REFUSED[cause]), [0.01]))


def test_averaging_that_only_a_pricer_applies_is_refused():
    desk = Desk()
    leg = overnight_leg(desk.estr)
    ql.as_floating_rate_coupon(leg[3]).setPricer(ql.ArithmeticAveragedOvernightIndexedCouponPricer())
    with pytest.raises(lfp.PricingError, match="paid on 2017-09-20 does not pay its compounded rate"):
        desk.engine.npv(ql.Cap(leg, [0.01]))


def test_missing_fixings_and_stale_telescopic_dates():
    desk = Desk()
    daily, telescopic = (ql.Cap(overnight_leg(desk.estr, telescopicValueDates=flag), [0.01]) for flag in (False, True))
    assert desk.engine.npv(telescopic) == pytest.approx(desk.engine.npv(daily), abs=EXACT)
    move_to(TODAY + 50)
    with pytest.raises(lfp.PricingError, match=r"Missing ESTR.* fixing for September 20th"):
        desk.engine.npv(daily)
    store_fixings(desk.estr, 0.01)
    with pytest.raises(lfp.PricingError, match="telescopic"):
        desk.engine.npv(telescopic)


@capped_coupons
@pytest.mark.parametrize("gearing", [1.0, -2.0])
@pytest.mark.parametrize("floors", [[], [0.005]])
def test_capped_overnight_coupons_equal_their_replication(gearing, floors):
    desk = Desk(lfp.parametric("b", **NIG))
    store_fixings(desk.estr, 0.009)
    terms = {"start": TODAY - 50, "length": "1Y", "gearings": [gearing], "spreads": [0.01 - 0.008 * gearing]}
    plain, leg = overnight_leg(desk.estr, **terms), overnight_leg(desk.estr, caps=[0.011], floors=floors, **terms)
    desk.engine.attach(leg)
    for days in 0, 60:
        move_to(TODAY + days)
        store_fixings(desk.estr, 0.009)
        desk.ois.setValue(0.008 + days * 1e-5)
        options = (desk.engine.npv(ql.Floor(plain, floors)) if floors else 0) - desk.engine.npv(ql.Cap(plain, [0.011]))
        assert abs(desk.value(leg) - desk.value(plain) - options) < EXACT


@capped_coupons
def test_refused_capped_overnight_coupons():
    desk = Desk()
    for cause, terms in {"daily cap": {"dailyCapFloor": True}, "telescopic": {"telescopicValueDates": True}}.items():
        with pytest.raises(lfp.PricingError, match=cause):
            desk.engine.attach(overnight_leg(desk.estr, caps=[0.01], **terms))
    with pytest.raises(lfp.PricingError, match=r"not a plain ql\.OvernightIndexedCoupon"):
        desk.engine.npv(ql.Cap(overnight_leg(desk.estr, caps=[0.01]), [0.0]))


@capped_coupons
def test_a_quoted_flat_vol_means_what_it_does_to_quantlibs_overnight_pricer():
    desk = Desk()
    helper = lfp.CapHelper("2Y", 0.01, 0.009, desk.estr, desk.discount)
    vol = ql.ConstantOptionletVolatility(0, ql.NullCalendar(), ql.Following, 0.009, ql.Actual365Fixed(), ql.Normal)
    pricer = ql.BlackCompoundingOvernightIndexedCouponPricer(ql.OptionletVolatilityStructureHandle(vol))
    plain = helper.instrument().floatingLeg()
    capped = [ql.CappedFlooredOvernightIndexedCoupon(ql.as_overnight_indexed_coupon(flow), 0.01) for flow in plain]
    for coupon in capped:
        coupon.setPricer(pricer)
    assert helper.market_value() == pytest.approx(desk.value(plain) - desk.value(capped), abs=1e-14)


def test_a_payment_lag_may_pass_the_horizon():
    ql.Settings.instance().evaluationDate = ql.Date(19, 3, 2024)
    curve = ql.YieldTermStructureHandle(ql.FlatForward(0, ql.NullCalendar(), 0.04, ql.Actual365Fixed()))
    index = ql.Sofr(curve)
    schedule = ql.MakeSchedule(ql.Date(21, 3, 2024), ql.Date(21, 3, 2025), ql.Period("3M"), calendar=ql.TARGET())
    cap = ql.Cap(ql.OvernightLeg([1.0], schedule, index, paymentCalendar=ql.TARGET(), paymentLag=2), [0.04])
    models = (lfp.LevyForwardPriceModel(lfp.hull_white(0.03, 0.01), curve, [index], end) for end in ("1Y", "5Y"))
    tight, ample = (lfp.LevyCapFloorEngine(model).npv(cap) for model in models)
    assert tight == pytest.approx(ample, abs=1e-12)  # Hull-White does not depend on the horizon
