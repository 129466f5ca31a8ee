"""Rates that are paid on another date than the end of their period, against references that use no Fourier code."""

import gc
import weakref

import numpy as np
import pytest
import QuantLib as ql
from scipy.signal import fftconvolve
from scipy.stats import norminvgauss

import ql_levy_fp as lfp
from ql_levy_fp.model import frame_of

from ..support.engine_cases import (
    EXACT,
    NIG,
    NOTIONAL,
    TODAY,
    Desk,
    assert_attached,
    floating,
    gaussian_value,
    move_to,
    schedule,
    store_fixings,
)
from ..support.grids import covering
from ..support.pairs import opaque

pytestmark = pytest.mark.filterwarnings("error::ql_levy_fp.ModelWarning", "ignore:.*the strike reads as")

KAPPA, SIGMA = 0.05, 0.012
ALPHA, BETA, DELTA, HORIZON = 110.0, 25.0, 0.02, "8Y"
LEGS = {
    "yearly": {"tenor": "1Y"},
    "quarterly": {"tenor": "3M"},
    "stub": {"length": "20M"},
    "early fixing": {"fixingDays": [45]},
    "prompt fixing": {"fixingDays": [0]},
    "in arrears": {"isInArrears": True},
    "in arrears and late": {"isInArrears": True, "paymentLag": 20},
    "late": {"paymentLag": 90},
    "two days late": {"paymentLag": 2},
}
every_leg = pytest.mark.parametrize("kind", LEGS)
both_variants = pytest.mark.parametrize("variant", ["a", "b"])


def leg_of(desk, kind, start=TODAY + 1100, **more):
    terms = {"withIndexedCoupons": True, "paymentCalendar": ql.TARGET()} | LEGS[kind] | more
    dates = schedule(start, terms.pop("length", "2Y"), terms.pop("tenor", "6M"))
    return ql.IborLeg([NOTIONAL], dates, desk.six, **terms)


def late_overnight_leg(desk, lag=120, **more):
    return ql.OvernightLeg([NOTIONAL], schedule(TODAY + 1100, "1Y"), desk.estr, paymentLag=lag, **more)


def jumps(variant, mean_reversion=None):
    driver, spread = lfp.NormalInverseGaussian(ALPHA, BETA, DELTA), 0.4 if variant == "a" else 20.0
    terms = {"knots": [0], "loadings": [1.0], "spread": spread, "mean_reversion": mean_reversion}
    return lfp.piecewise(variant, driver=driver, **terms)


class Jumps:
    """The model ``jumps(variant)`` on a grid of its state, with SciPy's density. Values are in horizon bonds."""

    x = np.linspace(-0.6, 0.6, 24001)

    def __init__(self, variant):
        self.desk, self.variant = Desk(jumps(variant), HORIZON), variant
        self.horizon = frame_of(self.desk.model).horizon

    def weights(self, days):
        scale = DELTA * days / 365
        return norminvgauss.pdf(self.x, ALPHA * scale, BETA * scale, scale=scale) * (self.x[1] - self.x[0])

    def martingale(self, date, loading):
        cumulant = DELTA * (np.sqrt(ALPHA**2 - BETA**2) - np.sqrt(ALPHA**2 - (BETA + loading) ** 2))
        return np.exp(loading * self.x - cumulant * (date - TODAY) / 365)

    def bond(self, date, maturity, extra=0.0):
        loading = self.horizon - (maturity - TODAY) / 365 + extra
        return self.desk.discount.discount(maturity) * self.martingale(date, loading)

    def fixing(self, date):
        index, discount = self.desk.six, self.desk.discount.discount
        start = index.valueDate(date)
        end = index.maturityDate(start)
        tau = (end - start) / 360
        spread = (1 + tau * index.fixing(date)) * discount(end) / discount(start)
        if self.variant == "a":
            claim = spread * self.bond(date, start, 0.4 * 0.5)
        else:
            claim = self.bond(date, start) + (spread - 1) * self.bond(date, start, 20.0)
        return (claim / self.bond(date, end) - 1) / tau

    def paid(self, coupon, payoff=lambda rate: rate):
        """On the fixing date, the value of the payoff."""
        date = coupon.fixingDate()
        return coupon.nominal() * coupon.accrualPeriod() * payoff(self.fixing(date)) * self.bond(date, coupon.date())

    def rolled_back(self, values, date, earlier):
        return values if date == earlier else fftconvolve(values, self.weights(date - earlier)[::-1], "same")

    def today(self, values, date):
        return values @ self.weights(date - TODAY)


@covering(kind=LEGS, gearing=[1.0, -2.0])
def test_caplets_floorlets_and_digitals_in_hull_white(kind, gearing):
    desk = Desk(lfp.hull_white(KAPPA, SIGMA))
    store_fixings(desk.six, 0.02)
    leg, strike = (
        leg_of(desk, kind, TODAY - 100, length=LEGS[kind].get("length", "4Y"), gearings=[gearing]),
        0.011 * gearing,
    )
    for instrument, side in (ql.Cap(leg, [strike]), 1), (ql.Floor(leg, [strike]), -1):
        for results, payoff in (
            (desk.engine.results(instrument), lambda rate, side=side: np.maximum(side * (rate - strike), 0)),
            (desk.engine.digital(instrument), lambda rate, side=side: 1.0 * (side * (rate - strike) > 0)),
        ):
            unpaid = [coupon for coupon in floating(leg) if coupon.date() > TODAY]
            expected = [gaussian_value(desk, coupon, payoff, [strike], KAPPA, SIGMA) for coupon in unpaid]
            np.testing.assert_allclose(results.caplets["npv"][-len(unpaid) :], expected, rtol=0, atol=10 * EXACT)


@covering(variant="ab", kind=["yearly", "quarterly", "early fixing", "in arrears", "late"])
def test_caplets_and_floorlets_under_jumps(variant, kind):
    model = Jumps(variant)
    leg = leg_of(model.desk, kind)[:2]
    for option, side, strike in (ql.Cap, 1, 0.005), (ql.Floor, -1, 0.005), (ql.Cap, 1, 0.03), (ql.Floor, -1, 0.03):

        def payoff(rate, side=side, strike=strike):
            return np.maximum(side * (rate - strike), 0)

        expected = sum(model.today(model.paid(coupon, payoff), coupon.fixingDate()) for coupon in floating(leg))
        assert model.desk.engine.npv(option(leg, [strike])) == pytest.approx(expected, abs=1e-8 * NOTIONAL)


def yearly_swap(desk, side=ql.Swap.Payer, tenor="1Y", strike=0.013):
    fixed, floats = (schedule(TODAY + 735, "3Y", period) for period in ("1Y", tenor))
    terms = (ql.Thirty360(ql.Thirty360.BondBasis), floats, desk.six, 0.001, ql.Actual360(), ql.Following, True)
    swap = ql.VanillaSwap(side, NOTIONAL, fixed, strike, *terms)
    return swap, [desk.six.fixingDate(date) for date in list(fixed)[:-1]]


@both_variants
@pytest.mark.parametrize("side", [ql.Swap.Payer, ql.Swap.Receiver])
def test_european_and_bermudan_swaptions_under_jumps(variant, side):
    model = Jumps(variant)
    swap, dates = yearly_swap(model.desk, side)

    def entered(date):
        value = 0.0
        for coupon, fixed in zip(floating(swap.floatingLeg()), swap.fixedLeg(), strict=True):
            if coupon.accrualStartDate() >= date:
                paid = model.paid(coupon, lambda rate: rate + 0.001)
                value += model.rolled_back(paid, coupon.fixingDate(), date) - fixed.amount() * model.bond(
                    date, fixed.date()
                )
        return side * value

    held, later = np.zeros(len(model.x)), dates[-1]
    for date in reversed(dates):
        held, later = np.maximum(entered(date), model.rolled_back(held, later, date)), date
    engine = lfp.LevySwaptionEngine(model.desk.model)
    european = engine.npv(ql.Swaption(swap, ql.EuropeanExercise(dates[0])))
    assert european == pytest.approx(model.today(np.maximum(entered(dates[0]), 0), dates[0]), abs=2e-8 * NOTIONAL)
    bermudan = engine.npv(ql.Swaption(swap, ql.BermudanExercise(dates)))
    assert bermudan == pytest.approx(model.today(held, dates[0]), abs=1e-6 * NOTIONAL)


def late_overnight_swap(desk, side=ql.Swap.Payer, strike=0.008):
    dates = schedule(TODAY + 735, "3Y", "1Y")
    swap = ql.OvernightIndexedSwap(side, NOTIONAL, dates, strike, ql.Actual360(), desk.estr, 0.0, 120)
    return swap, list(dates)[:-1]


def test_a_late_overnight_rate_under_jumps_agrees_with_paths():
    desk = Desk(jumps("a", 0.1))
    (coupon,) = leg = floating(late_overnight_leg(desk, 500)[:1])
    start, end = coupon.accrualStartDate(), coupon.accrualEndDate()
    paths = lfp.simulate(desk.model, [start, end], 100_000, tolerance=0.005)
    amount = NOTIONAL * coupon.accrualPeriod() * paths.deflator(end) * paths.bond(end, coupon.date())
    rate = paths.forward(end, desk.estr, start, end)
    for option, side in (ql.Cap, 1), (ql.Floor, -1):
        value = amount * np.maximum(side * (rate - 0.006), 0)
        assert abs(desk.engine.npv(option(leg, [0.006])) - value.mean()) < 4 * value.std() / 100_000**0.5 < 150
    adjustment = desk.engine.npv(ql.Collar(leg, [0.0], [0.0])) - desk.value(leg)
    assert adjustment < -300  # so the check above can tell


@pytest.mark.parametrize("make", [yearly_swap, late_overnight_swap])
def test_a_payer_less_a_receiver_is_the_swap_with_the_caps_timing_adjustment(make):
    desk = Desk(jumps("b", 0.1))
    engine, (swap, dates) = lfp.LevySwaptionEngine(desk.model), make(desk)
    expected = desk.engine.npv(ql.Collar(swap.leg(1), [0.0], [0.0])) - desk.value(swap.leg(0))
    assert abs(expected - desk.value(swap.leg(1)) + desk.value(swap.leg(0))) > 100
    payer, receiver = (ql.Swaption(make(desk, side)[0], ql.EuropeanExercise(dates[0])) for side in (1, -1))
    assert engine.npv(payer) - engine.npv(receiver) == pytest.approx(expected, abs=10 * EXACT)


@pytest.mark.parametrize("make", [yearly_swap, late_overnight_swap])
def test_exercise_today_takes_the_adjusted_swap(make):
    desk = Desk(jumps("a"))
    swap, dates = make(desk, strike=-0.05)
    move_to(dates[0])
    expected = desk.engine.npv(ql.Collar(swap.leg(1), [0.0], [0.0])) - desk.value(swap.leg(0))
    engine = lfp.LevySwaptionEngine(desk.model)
    ql.Settings.instance().includeReferenceDateEvents = True
    try:
        for exercise in ql.EuropeanExercise(dates[0]), ql.BermudanExercise(dates):
            engine.attach(swaption := ql.Swaption(swap, exercise))
            assert [engine.npv(swaption), swaption.NPV()] == pytest.approx([expected] * 2, abs=10 * EXACT)
    finally:
        ql.Settings.instance().includeReferenceDateEvents = False


def mixed_leg(desk):
    parts = [leg_of(desk, kind)[0] for kind in ("yearly", "quarterly", "in arrears", "late")]
    return [*parts, late_overnight_leg(desk)[0]]


@both_variants
def test_the_monte_carlo_engine(variant):
    desk = Desk(jumps(variant))
    for strike in -0.2, 0.011:  # far in the money, only the timing adjustment is left to simulate
        cap = ql.Cap(mixed_leg(desk), [strike])
        found = lfp.MonteCarloCapFloorEngine(desk.model, 8000).results(cap).caplets
        gaps = np.subtract(found["npv"], desk.engine.results(cap).caplets["npv"])
        assert (abs(gaps) < 4 * np.array(found["error_estimate"]) + 0.1).all()


def test_several_factors_equal_the_one_factor_that_they_contain():
    one = Desk(lfp.parametric(**NIG), "4Y")
    volatility, spread = (lfp.ExponentialVolatility(NIG[k] ** 0.5, growth=NIG["a"], power=0.5) for k in ("a_d", "a_l"))
    driver = lfp.NormalInverseGaussian(NIG["alpha"], NIG["beta"], NIG["delta"])
    several = Desk(lfp.multi_factor([lfp.Factor(driver, opaque(volatility), spread)]), "4Y")
    last = leg_of(one, "in arrears", TODAY + 4, length="4Y")[-1]  # its index's period lies beyond the horizon
    collar = ql.Collar([*mixed_leg(one)[1:], last], [0.005], [0.0])
    np.testing.assert_allclose(
        several.engine.results(collar).caplets["npv"], one.engine.results(collar).caplets["npv"], rtol=0, atol=EXACT
    )


def test_several_factors_in_variant_b_are_simulated_with_the_adjustment():
    one = Desk(lfp.piecewise("b", driver=lfp.Brownian(0.01), knots=[0], loadings=[1.0], spread=20.0))
    several = Desk(
        lfp.multi_factor([lfp.Factor(lfp.Brownian(sigma), opaque(0.25), 20.0) for sigma in (0.006, 0.008)], "b")
    )
    leg = leg_of(one, "in arrears")
    with pytest.raises(lfp.PricingError, match="MonteCarloCapFloorEngine"):
        several.engine.npv(ql.Cap(leg, [0.01]))
    forwards = sum(
        c.nominal() * c.accrualPeriod() * one.six.fixing(c.fixingDate()) * one.discount.discount(c.date())
        for c in floating(leg)
    )
    engines = one.engine, lfp.MonteCarloCapFloorEngine(several.model, 100)
    exact, simulated = (engine.npv(ql.Collar(leg, [0.0], [0.0])) - forwards for engine in engines)
    assert simulated == pytest.approx(exact, rel=0.005)  # basic periods are a quarter of a year only on average


@pytest.mark.parametrize("dynamics", [lfp.hull_white(KAPPA, SIGMA), lfp.parametric(**NIG), jumps("a")])
def test_an_index_period_may_pass_the_horizon_and_the_curves(dynamics):
    desk = Desk(dynamics, "2Y")
    end = ql.TARGET().advance(TODAY + 4, 2, ql.Years)
    stub = ql.Cap(ql.IborLeg([NOTIONAL], ql.Schedule([end - 35, end]), desk.six), [0.012])
    whole = ql.Cap(ql.IborLeg([NOTIONAL], ql.Schedule([end - 182, end]), desk.six), [0.012])
    for handle, rate in (desk.discount, 0.008), (desk.forwarding, 0.012):
        handle.linkTo(ql.ZeroCurve([TODAY, end], [rate, rate], ql.Actual365Fixed()))
    vols = [desk.engine.results(cap).caplets["normal_vol"][0] for cap in (stub, whole)]
    assert vols[0] == pytest.approx(vols[1], rel=0.1)


def test_an_infinite_timing_adjustment_is_refused():
    driver = lfp.NormalInverseGaussian(8.3, 0.0, 1e-3)
    desk = Desk(lfp.piecewise(driver=driver, knots=[0], loadings=[1.0]))
    assert desk.engine.npv(ql.Cap(desk.leg(TODAY + 10, "6M"), [0.01])) > 0
    with pytest.raises(lfp.PricingError, match=r"moment condition fails.*paid 15\d days before its period ends"):
        desk.engine.npv(ql.Cap(leg_of(desk, "stub", TODAY + 10, length="1M"), [0.01]))


def test_par_coupons_unlike_the_tenor_keep_quantlibs_forward_with_a_warning():
    desk = Desk(lfp.hull_white(KAPPA, 1e-7))
    desk.rate.setValue(0.04)
    leg = leg_of(desk, "yearly", length="4Y", withIndexedCoupons=False)
    with pytest.warns(lfp.ModelWarning, match="4 coupons on EURIBOR6M are par coupons.*withIndexedCoupons=True"):
        assert desk.engine.npv(ql.Cap(leg, [0.0])) == pytest.approx(desk.value(leg), abs=EXACT)
    assert desk.engine.npv(ql.Cap(leg_of(desk, "stub", withIndexedCoupons=False), [0.0])) > 0


def test_a_par_stub_on_a_steep_curve_has_its_indexs_spread():
    desk = Desk(jumps("b"))
    dates = [TODAY, TODAY + 1200, TODAY + 4000]
    desk.discount.linkTo(ql.ForwardCurve(dates, [0.01, 0.01, 0.05], ql.Actual365Fixed()))
    desk.forwarding.linkTo(desk.discount.currentLink())
    cap = ql.Cap(leg_of(desk, "stub", withIndexedCoupons=False), [0.012])
    with_spread = desk.engine.npv(cap)
    desk.model.update(desk.model.dynamics.with_parameters({"spread": 0.0}))
    assert with_spread == pytest.approx(desk.engine.npv(cap), abs=EXACT)


@pytest.mark.parametrize("vol", [None, "empty", 0.01])
def test_the_pricer_of_a_coupon_in_arrears_does_not_matter_and_is_kept(vol):
    desk = Desk()
    bare, leg, capped = (leg_of(desk, "in arrears", caps=caps) for caps in ([], [], [0.02]))
    if vol is not None:
        terms = (0, ql.NullCalendar(), ql.Following, 0.01, ql.Actual365Fixed(), ql.Normal)
        vols = [] if vol == "empty" else [ql.ConstantOptionletVolatility(*terms)]
        ql.setCouponPricer([*leg, *capped], ql.BlackIborCouponPricer(ql.OptionletVolatilityStructureHandle(*vols)))
    assert desk.engine.npv(ql.Cap(leg, [0.01])) == desk.engine.npv(ql.Cap(bare, [0.01]))
    assert vol is None or floating(leg)[0].indexFixing() > 0
    with pytest.raises(lfp.PricingError, match="has a cap"):
        desk.engine.npv(ql.Cap(capped, [0.01]))


@every_leg
def test_attached_caps(kind):
    desk = Desk(jumps("a"))
    leg, carried = leg_of(desk, kind), "arrears" not in kind
    for instrument in ql.Cap(leg, [-0.3]), ql.Floor(leg, [0.3]), ql.Collar(leg, [0.015], [0.01]):
        desk.engine.attach(instrument)
        for rate in 0.012, 0.02:
            desk.rate.setValue(rate)
            assert_attached(desk, instrument, carried)


@covering(kind=LEGS, gearing=[1.0, -1.5])
def test_attached_coupons_in_hull_white(kind, gearing):
    desk = Desk(lfp.hull_white(KAPPA, SIGMA))
    at_forward = [gearing * desk.six.fixing(coupon.fixingDate()) for coupon in floating(leg_of(desk, kind))]
    indexed = ql.IborCoupon.createIndexedCoupons
    for caps, floors in ([], []), ([0.5], []), ([], [-0.02]), ([0.02], [-0.02]), (at_forward, []), ([0.1], at_forward):
        desk.rate.setValue(0.012)
        plain = floating(leg_of(desk, kind, gearings=[gearing]))
        indexed()
        try:
            desk.engine.attach(leg := leg_of(desk, kind, gearings=[gearing], caps=caps, floors=floors))
        finally:
            ql.IborCoupon.createAtParCoupons()
        for rate in 0.012, 0.016:
            desk.rate.setValue(rate)
            for number, (coupon, flow) in enumerate(zip(plain, leg, strict=True)):
                low, high = (given[min(number, len(given) - 1)] for given in (floors or [-1.0], caps or [1.0]))

                def payoff(rate, low=low, high=high):
                    return np.clip(rate, low, high)

                expected = gaussian_value(desk, coupon, payoff, [low, high], KAPPA, SIGMA)
                assert desk.value([flow]) == pytest.approx(expected, abs=EXACT)


def test_options_on_coupons_that_have_been_attached_keep_their_prices():
    desk = Desk(jumps("a"))
    swap, dates = yearly_swap(desk)
    options = ql.Cap(swap.leg(1), [0.01]), ql.Swaption(swap, ql.EuropeanExercise(dates[0]))
    engines = desk.engine, lfp.LevySwaptionEngine(desk.model)
    for engine, option in zip(engines, options, strict=True):
        engine.attach(option)
    before = [option.NPV() for option in options]
    desk.engine.attach(swap)
    assert [option.NPV() for option in options] == pytest.approx(before, abs=EXACT)
    assert lfp.Book(options).price(desk.model).trades["npv"] == pytest.approx(before, abs=EXACT)


def test_a_floored_bond_in_arrears_follows_the_model_and_the_date_and_leaks_nothing():
    desk = Desk(jumps("a"))
    dates = schedule(TODAY + 40, "3Y")
    bond = ql.FloatingRateBond(0, NOTIONAL, dates, desk.six, ql.Actual360(), floors=[0.005], inArrears=True)
    bond.setPricingEngine(ql.DiscountingBondEngine(desk.discount))
    engine, plain = lfp.LevyCapFloorEngine(desk.model), desk.leg(length="3Y", isInArrears=True)
    engine.attach(bond)
    for days, dynamics in (0, jumps("a")), (0, jumps("b", 0.05)), (300, jumps("a")):
        move_to(TODAY + days)
        store_fixings(desk.six, 0.001)
        desk.model.update(dynamics)
        coupons = desk.engine.npv(ql.Collar(plain, [0.0], [0.0])) + desk.engine.npv(ql.Floor(plain, [0.005]))
        assert bond.NPV() == pytest.approx(coupons + desk.value([bond.redemption()]), abs=EXACT)
    alive = weakref.ref(engine)
    del engine, bond
    gc.collect()
    assert alive() is None


def test_a_plain_coupon_that_the_model_does_not_cover_keeps_its_value():
    desk = Desk(horizon="2Y")
    leg = leg_of(desk, "late", length="6M")
    before = desk.value(leg)
    with pytest.warns(lfp.ModelWarning, match="keeps QuantLib's value.*horizon"):
        desk.engine.attach(leg)
    assert desk.value(leg) == before


@pytest.mark.skipif(not hasattr(ql, "CappedFlooredOvernightIndexedCoupon"), reason="this QuantLib has none")
def test_attached_overnight_coupons_that_are_paid_late():
    desk = Desk(lfp.hull_white(KAPPA, SIGMA))
    plain = late_overnight_leg(desk, gearings=[-1.0])
    for caps, floors in ([0.0], []), ([], [-0.3]), ([0.0], [-0.02]):
        desk.engine.attach(leg := late_overnight_leg(desk, gearings=[-1.0], caps=caps, floors=floors))
        options = ql.Collar(plain, [0.0], [0.0]), ql.Cap(plain, caps or [1.0]), ql.Floor(plain, floors or [-1.0])
        assert desk.value(leg) == pytest.approx(np.dot([1, -1, 1], list(map(desk.engine.npv, options))), abs=EXACT)
    with pytest.warns(lfp.ModelWarning, match="lacks a timing adjustment"):
        desk.engine.attach(late_overnight_leg(desk, floors=[-0.3]))


@covering(make=[yearly_swap, late_overnight_swap], strike=[-0.2, 0.01])
def test_attached_swaptions(make, strike):
    desk = Desk(jumps("a"))
    engine, (swap, dates) = lfp.LevySwaptionEngine(desk.model), make(desk, strike=strike)
    for exercise in ql.EuropeanExercise(dates[0]), ql.BermudanExercise(dates):
        engine.attach(swaption := ql.Swaption(swap, exercise))
        for rate in 0.008, 0.01:
            desk.ois.setValue(rate)
            assert ql.Instrument.NPV(swaption) == pytest.approx(engine.npv(swaption), abs=EXACT)


def mistimed_book(desk):
    leg = mixed_leg(desk)
    trades = [ql.Cap(leg, [0.005]), ql.Floor(leg, [0.005]), ql.Floor(leg, [0.02])]
    for make, side in (yearly_swap, 1), (yearly_swap, -1), (late_overnight_swap, -1):
        swap, dates = make(desk, side)
        trades.append(ql.Swaption(swap, ql.EuropeanExercise(dates[0])))
    return lfp.Book(trades, [1, -2, 3, 1, 2, 1])


@pytest.mark.parametrize(
    "dynamics", [jumps("a"), jumps("b", 0.1), lfp.parametric("b", **NIG), lfp.hull_white(0.1, 0.01)]
)
def test_analytic_gradients(dynamics):
    desk = Desk(dynamics)
    book = mistimed_book(desk)
    found = lfp.Risk(book, desk.model).parameters()["derivative"]
    for (name, value), slope in zip(dynamics.parameters.items(), found, strict=True):
        values = []
        for factor in 1.0001, 0.9999:
            desk.model.update(dynamics.with_parameters({name: value * factor}))
            values.append(book.price(desk.model).npv)
        assert value * slope == pytest.approx((values[0] - values[1]) / 2e-4, rel=1e-6, abs=1e-3), name


@both_variants
def test_deltas_equal_repricing(variant):
    desk = Desk(jumps(variant))
    book, quotes = mistimed_book(desk), [desk.ois, desk.rate]
    for quote, delta in zip(quotes, lfp.Risk(book, desk.model, quotes).delta()["delta"], strict=True):
        level, values = quote.value(), []
        for step in 1e-6, -1e-6, 0:
            quote.setValue(level + step)
            values.append(book.price(desk.model).npv)
        assert delta == pytest.approx((values[0] - values[1]) * 50, abs=1e-4)
