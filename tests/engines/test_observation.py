"""Overnight coupons with a lookback, an observation shift or a lockout, under caps and swaptions."""

import itertools

import numpy as np
import pytest
import QuantLib as ql

import ql_levy_fp as lfp

from ..reference import daily_fixings
from ..support.engine_cases import (
    EXACT,
    NOTIONAL,
    TODAY,
    Desk,
    assert_attached,
    at_the_money,
    flat,
    move_to,
    schedule,
    store_fixings,
)
from ..support.pairs import opaque

BP = 1e-4 * NOTIONAL
KAPPA, SIGMA = 0.05, 0.011
CONVENTIONS = {
    "lookback": (2, 0, False),
    "shift": (5, 0, True),
    "lockout": (0, 4, False),
    "lookback and lockout": (5, 2, False),
    "shift and lockout": (3, 2, True),
}
PLAIN, BOTH = (0, 0, False), CONVENTIONS["lookback and lockout"]
each_convention = pytest.mark.parametrize("terms", CONVENTIONS.values(), ids=CONVENTIONS)
SKEWED = lfp.NormalInverseGaussian.from_tails(1e-4, 60, 120)


def leg_of(index, terms, start=TODAY + 12, length="6M", dates=None, **more):
    dates = dates or schedule(start, length, "3M", calendar=index.fixingCalendar())
    named = dict(zip(("lookbackDays", "lockoutDays", "applyObservationShift"), terms, strict=True))
    return ql.OvernightLeg([NOTIONAL], dates, index, **named, **more)


def swap_of(index, terms, start, length, strike, side=ql.Swap.Payer):
    calendar = index.fixingCalendar()
    dates, payment = schedule(start, length, "6M", calendar=calendar), (2, ql.Following, calendar)
    rate = (False, ql.RateAveraging.Compound, *terms)
    return ql.OvernightIndexedSwap(side, NOTIONAL, dates, strike, ql.Actual360(), index, 0.001, *payment, *rate)


def market(dynamics=None, make=ql.Sofr, horizon="12Y"):
    """An index with uneven past fixings, its sloping curve, and an engine."""
    move_to(TODAY)
    dates = [TODAY, TODAY + 400, TODAY + 9000]
    curve = ql.YieldTermStructureHandle(ql.ZeroCurve(dates, [0.053, 0.045, 0.04], ql.Actual365Fixed()))
    index = make(curve)
    past = index.fixingCalendar().businessDayList(TODAY - 120, TODAY - 1)
    index.addFixings(past, [0.05 + 0.001 * (day % 7) for day in range(len(past))], True)
    model = lfp.LevyForwardPriceModel(dynamics or lfp.hull_white(KAPPA, SIGMA), curve, [index], horizon)
    return index, curve, lfp.LevyEngine(model)


def smile(variant="a"):
    driver = lfp.PiecewiseDriver([0.2], [SKEWED, lfp.NormalInverseGaussian.from_tails(1.3e-4, 90, 70)])
    return lfp.piecewise(variant, driver=driver, knots=[0.4, 3], loadings=[1.0, 0.8], spread=0.1, mean_reversion=0.04)


@each_convention
def test_caplets_against_a_quadrature_on_the_daily_fixings(terms):
    index, curve, engine = market()
    under_way = leg_of(index, terms, TODAY - 43, paymentLag=2)
    distant = leg_of(index, terms, TODAY + 3500, "3M", gearings=[-1.5], spreads=[0.11])
    for leg, (kind, side, strike) in itertools.product(
        [under_way, distant], [(ql.Cap, 1, 0.053), (ql.Floor, -1, 0.04)]
    ):
        found = engine.results(kind(leg, [strike])).caplets
        for flow, value, forward in zip(leg, found["npv"], found["forward"], strict=True):
            assert abs(value - daily_fixings.caplet(flow, strike, side, curve, KAPPA, SIGMA)) < 1e-4 * BP
            assert forward == ql.as_floating_rate_coupon(flow).adjustedFixing()


@pytest.mark.parametrize("seed", range(12))
def test_any_convention_calendar_and_day_count(seed):
    rng = np.random.default_rng(seed)
    index, curve, engine = market(make=[ql.Sofr, ql.Estr, ql.Sonia][seed % 3])
    terms = int(rng.integers(7)), int(rng.integers(1, 6)), bool(rng.integers(2))
    days = np.cumsum([rng.integers(-20, 300), rng.integers(40, 200)]).tolist()
    dates = ql.Schedule([index.fixingCalendar().adjust(TODAY + day) for day in days])
    basis = [ql.Actual360(), ql.Actual365Fixed()][seed % 2]
    leg = leg_of(index, terms, dates=dates, paymentDayCounter=basis, paymentLag=int(rng.integers(6)))
    strike = ql.as_floating_rate_coupon(leg[0]).rate() + rng.normal(0, 0.003)
    expected = daily_fixings.caplet(leg[0], strike, 1, curve, KAPPA, SIGMA)
    assert abs(engine.npv(ql.Cap(leg, [strike])) - expected) < 2e-4 * BP


@pytest.mark.skipif(not hasattr(ql, "as_stub_ibor_coupon"), reason="an older QuantLib pays for other days than its dt")
@each_convention
def test_a_period_that_starts_and_ends_on_holidays(terms):
    index, curve, engine = market()
    leg = leg_of(index, terms, dates=ql.Schedule([ql.Date(14, 1, 2017), ql.Date(16, 4, 2017)]))
    expected = daily_fixings.caplet(leg[0], 0.047, 1, curve, KAPPA, SIGMA)
    assert abs(engine.npv(ql.Cap(leg, [0.047])) - expected) < 1e-4 * BP


@each_convention
@pytest.mark.parametrize(("days", "notice", "side"), [(20, 0, ql.Swap.Payer), (1100, 2, ql.Swap.Receiver)])
def test_swaptions_whose_first_rates_fix_before_exercise(terms, days, notice, side):
    index, curve, engine = market()
    start = index.fixingCalendar().adjust(TODAY + days)
    swap, exercise = swap_of(index, terms, start, "1Y", 0.044, side), index.fixingCalendar().advance(start, -notice, 0)
    expected = daily_fixings.swaption(swap, exercise, curve, KAPPA, SIGMA)
    assert abs(engine.npv(ql.Swaption(swap, ql.EuropeanExercise(exercise))) - expected) < 1e-3 * BP


@each_convention
def test_without_volatility_the_forward_is_quantlibs(terms):
    index, curve, engine = market(lfp.hull_white(KAPPA, 1e-8))
    leg = leg_of(index, terms, TODAY - 43, "1Y", paymentLag=2)
    assert abs(engine.npv(ql.Cap(leg, [0.0])) - ql.CashFlows.npv(leg, curve, False)) < EXACT


@pytest.mark.parametrize("terms", [BOTH, CONVENTIONS["shift"]])
def test_an_attached_collar_around_its_first_and_last_fixings(terms):
    desk = Desk(lfp.hull_white(KAPPA, SIGMA))
    leg = leg_of(desk.estr, terms, length="3M", paymentLag=2)
    collar, coupon = ql.Collar(leg, [0.0079], [0.0078]), ql.as_overnight_indexed_coupon(leg[0])
    desk.engine.attach(collar)
    dates = coupon.fixingDates()[0], coupon.fixingDate(), coupon.date()
    for date in (ql.TARGET().advance(date, days, ql.Days) for date in dates for days in (-1, 0, 1)):
        move_to(date)
        store_fixings(desk.estr, 0.008)
        if date < coupon.fixingDate():
            options = [(0.0079, 1), (0.0078, -1)]
            cap, floor = (daily_fixings.caplet(leg[0], *option, desk.discount, KAPPA, SIGMA) for option in options)
            expected = cap - floor
        else:
            expected = desk.value(leg) * (1 - np.clip(coupon.rate(), 0.0078, 0.0079) / coupon.rate())
        assert abs(assert_attached(desk, collar) - expected) < 1e-4 * BP


def test_a_missing_fixing_before_the_accrual_starts_is_named():
    desk = Desk()
    with pytest.raises(lfp.PricingError, match=r"Missing ESTR.* fixing for September 12th"):
        desk.engine.npv(ql.Cap(leg_of(desk.estr, BOTH, TODAY + 4), [0.01]))


def test_an_index_that_fixes_before_its_value_date_is_refused():
    desk = Desk()
    index = ql.OvernightIndex("TomNext", 1, ql.EURCurrency(), ql.TARGET(), ql.Actual360(), desk.discount)
    with pytest.raises(lfp.PricingError, match="fixes before its value date"):
        desk.engine.npv(ql.Cap(leg_of(index, BOTH), [0.01]))


def test_a_shift_on_telescopic_value_dates():
    index, _, engine = market(smile())
    legs = (leg_of(index, CONVENTIONS["shift"], TODAY - 20, telescopicValueDates=flag) for flag in (False, True))
    daily, telescopic = (engine.npv(ql.Cap(leg, [0.05])) for leg in legs)
    assert abs(daily - telescopic) < EXACT


def test_a_book_keeps_conventions_apart():
    index, _, engine = market(smile())
    start = index.fixingCalendar().adjust(TODAY + 200)
    caps = [ql.Cap(leg_of(index, terms), [0.05]) for terms in (PLAIN, *CONVENTIONS.values())]
    swaps = [swap_of(index, terms, start, "1Y", 0.044) for terms in (PLAIN, BOTH, CONVENTIONS["shift"])]
    trades = [*caps, *(ql.Swaption(swap, ql.EuropeanExercise(start)) for swap in swaps)]
    alone = [engine.npv(trade) for trade in trades]
    np.testing.assert_allclose(engine.price_book(trades)["npv"], alone, rtol=0, atol=EXACT)
    assert np.diff(np.sort(alone)).min() > 1e-3 * BP


@each_convention
def test_the_rule_for_several_factors_gives_the_same_prices(terms):
    separable = lfp.parametric(driver=SKEWED, a=-0.05, a_d=0.03)
    general = lfp.multi_factor(
        [lfp.Factor(SKEWED, opaque(lfp.ExponentialVolatility(0.03**0.5, growth=-0.05, power=0.5)))]
    )
    prices = []
    for dynamics in separable, general:
        index, _, engine = market(dynamics, horizon="5Y")
        legs = leg_of(index, terms, TODAY - 43), leg_of(index, terms, TODAY + 1200, "3M", paymentLag=2)
        prices.append([engine.npv(ql.Cap(leg, [0.048])) for leg in legs])
    np.testing.assert_allclose(*prices, rtol=0, atol=10 * EXACT)


def test_the_monte_carlo_engine():
    factors = [lfp.Factor(SKEWED, 0.2), lfp.Factor(lfp.Brownian(0.01), lfp.ExponentialVolatility(0.3, decay=0.4))]
    for dynamics in smile("a"), lfp.multi_factor(factors, "b"):
        index, _, engine = market(dynamics, horizon="3Y")
        simulated = lfp.MonteCarloCapFloorEngine(engine.model, paths=8000)
        cap = ql.Cap(leg_of(index, BOTH, TODAY - 43), [0.051])
        found = simulated.results(cap)
        assert abs(found.npv - engine.npv(cap)) < 3.5 * found.error_estimate
        forward = ql.Collar(leg_of(index, BOTH, TODAY + 700, "3M"), [0.04], [0.04])  # its convexity has no noise
        assert abs(simulated.npv(forward) - engine.npv(forward)) < 1e-4 * BP


def test_a_smile_against_simulated_daily_fixings():
    """What each convention adds to the plain price, on the same paths, has far less noise than the price."""
    index, _, engine = market(smile(), horizon="3Y")
    calendar, start = index.fixingCalendar(), ql.Date(15, 3, 2017)
    dates = ql.Schedule([start, ql.Date(12, 4, 2017)])
    days = calendar.businessDayList(start - 10, dates[1])
    paths = lfp.simulate(engine.model, days, 20_000)
    fixings = {day: paths.forward(after, index, day, after) for day, after in itertools.pairwise(days)}

    def miss(terms):
        leg = leg_of(index, terms, dates=dates)
        coupon = ql.as_overnight_indexed_coupon(leg[0])
        growth = np.prod([1 + dt * fixings[day] for dt, day in zip(coupon.dt(), coupon.fixingDates(), strict=True)], 0)
        forward = np.prod(1 + np.array(coupon.dt()) * coupon.indexFixings())
        rate = coupon.rate() * (growth - 1) / (forward - 1)
        payoff = NOTIONAL * coupon.accrualPeriod() * np.maximum(rate - 0.05, 0) * paths.deflator(dates[1])
        return payoff - engine.npv(ql.Cap(leg, [0.05]))

    plain = miss(PLAIN)
    for terms in CONVENTIONS.values():
        gap = miss(terms) - plain
        assert abs(gap.mean()) < 3.5 * gap.std() / np.sqrt(len(gap)) < 0.01 * BP


@pytest.mark.parametrize("dynamics", [smile(), lfp.parametric(driver=SKEWED, a=-0.05, a_d=0.03)])
def test_parameter_gradients_against_bumps(dynamics):
    index, curve, engine = market(dynamics, horizon="4Y")
    start = index.fixingCalendar().adjust(TODAY + 300)
    swaption = ql.Swaption(swap_of(index, BOTH, start, "6M", 0.044), ql.EuropeanExercise(start))
    book = lfp.Book([ql.Cap(leg_of(index, BOTH, TODAY - 43), [0.05]), swaption])
    found = lfp.Risk(book, engine.model).parameters()
    for name, slope in zip(found["parameter"], found["derivative"], strict=True):
        level = dynamics.parameters[name]
        step = 1e-4 * abs(level) or 1e-6
        moved = (dynamics.with_parameters({name: level + side * step}) for side in (1, -1))
        up, down = (book.price(lfp.LevyForwardPriceModel(own, curve, [index], "4Y")).npv for own in moved)
        assert abs(slope * step - (up - down) / 2) < 1e-6 * abs(slope * step) + 0.1 * EXACT


@pytest.mark.parametrize("variant", ["a", "b"])
def test_attached_swaptions_and_risk(variant):
    move_to(TODAY)
    rate = ql.SimpleQuote(0.03)
    curve = ql.YieldTermStructureHandle(flat(rate))
    index = ql.Sofr(curve)
    store_fixings(index, 0.03)
    model = lfp.LevyForwardPriceModel(smile(variant), curve, [index], "3Y")
    engine, swap = lfp.LevyEngine(model), swap_of(index, BOTH, ql.Date(15, 3, 2017), "1Y", 0.031)
    dates = list(swap.fixedSchedule())[:-1]
    europeans = [ql.Swaption(swap, ql.EuropeanExercise(date)) for date in dates]
    bermudan, cap = ql.Swaption(swap, ql.BermudanExercise(dates)), ql.Cap(leg_of(index, BOTH, TODAY - 43), [0.03])
    prices = [engine.npv(european) for european in europeans]
    assert max(prices) < engine.npv(bermudan) < sum(prices)

    trades, values = [europeans[0], bermudan, cap], []
    risk = lfp.Risk(lfp.Book(trades), model, [rate])
    for trade in trades:
        engine.attach(trade)
    for level in 0.0301, 0.0299, 0.03:
        rate.setValue(level)
        values.append(sum(ql.Instrument.NPV(trade) for trade in trades))
    assert values[2] == pytest.approx(sum(map(engine.npv, trades)), abs=10 * EXACT)
    assert risk.delta()["delta"][0] == pytest.approx((values[0] - values[1]) / 2, rel=1e-3)
    assert risk.parallel()["gamma"][-1] == pytest.approx(values[0] + values[1] - 2 * values[2], rel=0.05)
    theta, fixing = sum(risk.theta()["theta"]), index.fixing(TODAY)
    move_to(TODAY + 1)
    index.addFixing(TODAY, fixing)
    assert theta == pytest.approx(sum(trade.NPV() for trade in trades) - values[2], abs=1e-3)


def test_quotes_are_chosen_for_them_and_give_a_vega_and_a_range():
    sample = lfp.load_sample()
    index, today = ql.Estr(sample.discount_curve), ql.Settings.instance().evaluationDate
    start = ql.TARGET().adjust(today + 365)
    swaption = ql.Swaption(swap_of(index, BOTH, start, "1Y", -0.003), ql.EuropeanExercise(start))
    book = lfp.Book([ql.Cap(leg_of(index, BOTH, start), [-0.004]), swaption])
    fit = lfp.calibrate(at_the_money(sample.helpers_for(book)))
    assert sum(lfp.Risk(book, fit.model).vega(fit)["vega"]) > 0
    for row, npv in zip(lfp.price_range(book, fit), book.price(fit.model).trades["npv"], strict=True):
        assert row["low"] <= npv <= row["high"]


@pytest.mark.skipif(not hasattr(ql, "CappedFlooredOvernightIndexedCoupon"), reason="no capped overnight coupons")
@each_convention
def test_capped_coupons_equal_their_replication(terms):
    index, curve, engine = market(smile())
    plain, capped = (leg_of(index, terms, TODAY - 43, **more) for more in ({}, {"caps": [0.052], "floors": [0.049]}))
    engine.attach(capped)
    spread = engine.npv(ql.Cap(plain, [0.049])) - engine.npv(ql.Cap(plain, [0.052]))
    annuity = sum(NOTIONAL * ql.as_coupon(flow).accrualPeriod() * curve.discount(flow.date()) for flow in plain)
    assert abs(ql.CashFlows.npv(capped, curve, False) - 0.049 * annuity - spread) < 10 * EXACT
