"""Callable and puttable bonds against QuantLib, a dense grid and simulation, and through each kind of date."""

import numpy as np
import pytest
import QuantLib as ql
from scipy import signal, stats

import ql_levy_fp as lfp
from ql_levy_fp.model import frame_of
from ql_levy_fp.products.bonds import sample

from ..support.bonds import (
    BASIS,
    BP,
    CONTINUOUS,
    DATES,
    FACE,
    REVERSION,
    SIGMA,
    TODAY,
    Desk,
    calls,
    coupon_schedule,
    fixed,
    puts,
    skewed,
    zero,
)
from ..support.engine_cases import flat, move_to

INNER = DATES[2:-1]
BETWEEN = [date + 47 for date in INNER]
ERROR = 0.02 * BP  # of two prices at the default tolerance


def accreting(rights, rate):
    return [right for date in INNER for right in rights([date], 100 * np.exp(-rate * (DATES[-1] - date) / 365))]


CASES = {
    "callable": lambda: fixed(calls(INNER)),
    "puttable": lambda: fixed(puts(INNER, 100.0)),
    "one call": lambda: fixed(calls(INNER[2:3], 101.0)),
    "one put": lambda: fixed(puts(BETWEEN[2:3])),
    "clean between coupons": lambda: fixed(calls(BETWEEN)),
    "dirty between coupons": lambda: fixed(calls(BETWEEN, 101.0, ql.BondPrice.Dirty)),
    "dirty on coupons": lambda: fixed(calls(INNER, 100.5, ql.BondPrice.Dirty)),
    "both on the same dates": lambda: fixed(calls(INNER) + puts(INNER)),
    "both in turn": lambda: fixed(calls(INNER[::2], 99.0) + puts(BETWEEN[1::2], 100.0)),
    "step-up, with a premium": lambda: fixed(calls(INNER, 101.0), [0.03, 0.03, 0.04, 0.04, 0.055], redemption=102.0),
    "call at maturity": lambda: fixed(calls(DATES[-3:], 99.5)),
    "paid after weekends": lambda: fixed(calls(INNER), roll=ql.Following),
    "not yet issued": lambda: fixed(calls(DATES[4:-1]), schedule=coupon_schedule(4, DATES[2])),
    "callable zero": lambda: zero(accreting(calls, 0.042)),
    "zero with both": lambda: zero(accreting(calls, 0.035) + accreting(puts, 0.05)),
}


@pytest.mark.parametrize("case", CASES)
def test_hull_white_is_quantlibs_tree(case):
    desk = Desk()
    bond = desk.set_tree(CASES[case]())
    found = desk.engine.results(bond)
    assert abs(found.option_value) > 0.3
    assert found.npv == pytest.approx(bond.NPV(), abs=0.3 * BP)
    assert found.clean_price == pytest.approx(bond.cleanPrice(), abs=0.003)
    assert found.dirty_price == pytest.approx(bond.dirtyPrice(), abs=0.003)
    assert found.accrued == pytest.approx(bond.accruedAmount(), abs=1e-12)
    assert found.settlement_date == bond.settlementDate().to_date()


def test_a_credit_spread_is_the_trees_and_a_higher_curve():
    desk, bond = Desk(), fixed(calls(INNER) + puts(BETWEEN, 95.0), days=0, face=100.0)
    found = desk.engine.results(lfp.Contract(bond, credit_spread=0.012))
    tree = desk.set_tree(bond).cleanPriceOAS(0.012, desk.curve, *CONTINUOUS)
    assert found.clean_price == pytest.approx(tree, abs=0.003)

    bond = fixed(calls(INNER), days=3)
    found = desk.engine.results(lfp.Contract(bond, credit_spread=0.012))
    desk.rate.setValue(0.052)
    assert found.clean_price == pytest.approx(desk.engine.results(bond).clean_price, abs=1e-9)


@pytest.mark.parametrize("notice", [0, 30, 200])
@pytest.mark.parametrize("kind", ["call", "put"])
def test_notice_on_a_zero_is_hull_whites_option_on_a_forward_bond(kind, notice):
    desk, date, strike = Desk(), DATES[5], 0.9
    bond = zero((calls if kind == "call" else puts)([date], 100 * strike))
    found = desk.engine.results(lfp.Contract(bond, notice=ql.Period(notice, ql.Days)))

    decided, paid, end = ((day - TODAY) / 365 for day in (date - notice, date, bond.redemption().date()))
    loading = (np.exp(-REVERSION * paid) - np.exp(-REVERSION * end)) / REVERSION
    deviation = SIGMA * loading * np.sqrt(np.expm1(2 * REVERSION * decided) / (2 * REVERSION))
    side = ql.Option.Call if kind == "call" else ql.Option.Put
    option = ql.blackFormula(side, strike * desk.curve.discount(paid), desk.curve.discount(end), deviation)
    assert found.npv == pytest.approx(FACE * (desk.curve.discount(end) - side * option), abs=1e-6 * BP)
    d1 = np.log(desk.curve.discount(end) / (strike * desk.curve.discount(paid))) / deviation + deviation / 2
    (row,) = found.exercises
    assert row["probability"] == pytest.approx(stats.norm.cdf(side * d1), abs=1e-8)
    assert (row["notice_date"], row["date"], row["kind"]) == ((date - notice).to_date(), date.to_date(), kind)


@pytest.mark.parametrize("variant", "ab")
@pytest.mark.parametrize("kind", ["call", "put"])
def test_at_par_it_is_the_straight_bond_and_a_bermudan(kind, variant):
    desk, rolls = Desk(skewed(variant)), [ql.Following] * 2
    dates = ql.Schedule(TODAY, TODAY + ql.Period("6Y"), ql.Period("1Y"), ql.TARGET(), *rolls, 0, False)
    side, exercises = (ql.Swap.Receiver if kind == "call" else ql.Swap.Payer), list(dates)[1:-1]
    swap = ql.OvernightIndexedSwap(side, FACE, dates, 0.042, BASIS, ql.Estr(desk.curve))
    bermudan = desk.engine.results(ql.Swaption(swap, ql.BermudanExercise(exercises)))
    bond = fixed(calls(exercises) if kind == "call" else puts(exercises, 100.0), [0.042], schedule=dates)
    found, straight = desk.engine.results(bond), ql.CashFlows.npv(bond.cashflows(), desk.curve, False)
    assert bermudan.npv > 100 * BP
    assert found.npv == pytest.approx(straight + side * bermudan.npv, abs=ERROR)
    np.testing.assert_allclose(found.exercises["probability"], bermudan.exercises["probability"], atol=1e-4)


def test_a_game_with_jumps_is_that_of_a_dense_grid():
    """Loadings are one, so a bond's is its time to the horizon."""
    alpha, beta, delta, rate, coupon = 80.0, -15.0, 0.012, 0.04, 0.045
    desk, dates = Desk(), [TODAY + 365 * year for year in range(7)]
    dynamics = lfp.piecewise(driver=lfp.NormalInverseGaussian(alpha, beta, delta), knots=[1], loadings=[1.0], spread=0)
    model = lfp.LevyForwardPriceModel(dynamics, desk.curve, [], ql.Period("6Y"))
    prices = {1: (1.02, None), 2: (1.01, 0.98), 3: (None, 0.99), 4: (1.0, 0.99), 5: (1.0, None)}  # call, put
    rights = [calls([dates[year]], 100 * call)[0] for year, (call, _) in prices.items() if call]
    rights += [puts([dates[year]], 100 * put)[0] for year, (_, put) in prices.items() if put]
    terms = (ql.Schedule(dates), [coupon], ql.Actual365Fixed(), ql.Unadjusted, 100.0, TODAY, rights)
    found = lfp.LevyEngine(model).results(ql.CallableFixedRateBond(0, 1.0, *terms))

    horizon, spacing = frame_of(model).horizon, 1e-4
    x = spacing * np.arange(-5000, 5001)
    mass = spacing * stats.norminvgauss.pdf(x, alpha * delta, beta * delta, scale=delta)

    def martingale(year, maturity):
        loading = horizon - maturity
        cumulant = delta * year * (np.sqrt(alpha**2 - beta**2) - np.sqrt(alpha**2 - (beta + loading) ** 2))
        return np.exp(loading * x - cumulant)

    def share(gain):
        return np.clip(0.5 + gain / (abs(np.gradient(gain)) + 1e-15), 0, 1)

    value, shares = (1 + coupon) * np.exp(-rate * 6) * martingale(6, 6), {}
    for year, (call, put) in reversed(prices.items()):
        value, cash = signal.fftconvolve(value, mass[::-1], "same"), np.exp(-rate * year) * martingale(year, year)
        inside = abs(x) < 0.3  # the convolution is wrong near the ends
        shares[year] = [share(put * cash - value) * inside] if put else []
        shares[year] += [share(value - call * cash) * inside] if call else []
        value = np.clip(value, (put or 0) * cash, (call or np.inf) * cash) + coupon * cash
    assert found.npv == pytest.approx(value @ mass, abs=2e-7)

    alive, chances = 1.0 * (x == 0), []
    for year in prices:
        alive = signal.fftconvolve(alive, mass, "same")
        chances += [(alive * martingale(year, 6)) @ part for part in shares[year]]
        alive *= 1 - sum(shares[year])
    np.testing.assert_allclose(found.exercises["probability"], chances, atol=5e-4)
    assert list(found.exercises["kind"]) == ["call", "put", "call", "put", "put", "call", "call"]


@pytest.mark.parametrize("seed", range(6))
def test_each_right_helps_its_owner(seed):
    random, desk = np.random.default_rng(seed), Desk(skewed("ab"[seed % 2]))
    desk.rate.setValue(random.uniform(-0.01, 0.07))
    coupon, terms = [max(desk.rate.value() + random.uniform(-0.01, 0.02), 0.0)], {"notice": ql.Period(f"{15 * seed}D")}
    days = [[TODAY + int(day) for day in random.choice(np.arange(100, 1700, 40), 5, replace=False)] for _ in "cp"]
    to_call, to_put = calls(days[0], random.uniform(100, 102)), puts(days[1], random.uniform(97, 100))
    called, both, straight, put = (
        desk.engine.results(lfp.Contract(fixed(rights, coupon), **terms))
        for rights in (to_call, to_call + to_put, [], to_put)
    )
    assert called.npv - ERROR < min(both.npv, straight.npv) <= max(both.npv, straight.npv) < put.npv + ERROR
    assert both.straight_price == pytest.approx(straight.clean_price, abs=1e-12)
    assert both.option_value == pytest.approx(both.clean_price - straight.clean_price, abs=1e-12)
    assert 0 < sum(both.exercises["probability"]) < 1.001
    assert desk.engine.npv(fixed(to_call, coupon)) < called.npv + ERROR  # notice only costs its giver


def test_rights_that_cannot_matter_do_not():
    desk = Desk(skewed())
    callable_ = desk.engine.npv(fixed(calls(INNER)))
    assert desk.engine.npv(fixed(calls(INNER) + puts(INNER, 10.0))) == pytest.approx(callable_, abs=ERROR)
    assert desk.engine.npv(fixed(calls(INNER, 103.0) + calls(INNER) + calls([DATES[0], DATES[-1]]))) == callable_
    forced = desk.engine.results(fixed(calls(DATES[4:-1]) + puts(DATES[4:5], 100.0)))
    assert forced.npv == pytest.approx(desk.engine.npv(fixed([], schedule=coupon_schedule(2))), abs=ERROR)
    assert sum(forced.exercises["probability"][:2]) == pytest.approx(1, abs=1e-6)


@pytest.mark.parametrize("ex_days", [0, 7])
@pytest.mark.parametrize("days", [0, 2])
@pytest.mark.parametrize("date", [DATES[3], DATES[-1]], ids=["coupon", "maturity"])
def test_with_no_right_left_it_is_quantlibs_bond_on_every_day(date, days, ex_days):
    desk, ex = Desk(), (ql.Period(ex_days, ql.Days), ql.NullCalendar(), ql.Unadjusted, False) * bool(ex_days)
    bond = fixed(calls(DATES[1:2]), days=days, ex=ex)
    plain = ql.Bond(days, ql.TARGET(), DATES[0], bond.cashflows()[:-1])
    plain.setPricingEngine(ql.DiscountingBondEngine(desk.curve))
    for shift in range(-12, 3):
        move_to(date + shift)
        found = desk.engine.results(bond)
        assert (found.clean_price, found.dirty_price) == pytest.approx((plain.cleanPrice(), plain.dirtyPrice()))


@pytest.mark.parametrize("shift", [-5, -3, -2, 0, 1])
def test_around_a_call_date_it_is_the_tree(shift):
    desk = Desk(rate=0.02)
    move_to(DATES[3] + shift)  # a Friday, so the call leaves the price on Wednesday
    bond = desk.set_tree(fixed(calls(INNER)), 200)
    found = desk.engine.results(bond)
    assert found.npv == pytest.approx(bond.NPV(), abs=0.1 * BP)
    assert found.exercises["date"][0] == DATES[3 if shift < -2 else 4].to_date()


@pytest.mark.parametrize("rights", [calls(INNER), calls(INNER) + puts(INNER), calls(INNER[:1]) + puts(INNER[:1])])
def test_a_right_lapses_on_its_notice_date(rights):
    desk, contract = Desk(rate=0.01), lfp.Contract(fixed(rights), notice=ql.Period("1M"))
    notice = INNER[0] - ql.Period("1M")
    move_to(notice - 1)
    assert max(desk.engine.results(contract).exercises["probability"]) == pytest.approx(1)
    move_to(notice)
    lapsed = desk.engine.results(contract)
    assert INNER[0].to_date() not in lapsed.exercises["date"]
    try:
        ql.Settings.instance().includeReferenceDateEvents = True
        alive = desk.engine.results(contract)
    finally:
        ql.Settings.instance().includeReferenceDateEvents = False
    assert alive.npv == pytest.approx(1.0225 * FACE * desk.curve.discount(INNER[0]), abs=1e-6)
    assert alive.npv < lapsed.npv - 100 * BP
    assert [row["kind"] for row in alive.exercises if row["probability"]] == ["call"]


def test_a_call_in_an_ex_coupon_period_pays_the_interest_that_has_accrued():
    desk, rights = Desk(), calls([date - 3 for date in INNER])
    with_ex = fixed(rights, ex=(ql.Period("7D"), ql.NullCalendar(), ql.Unadjusted, False))
    assert desk.engine.npv(with_ex) == pytest.approx(desk.engine.npv(fixed(rights)), abs=1e-6)
    assert desk.engine.results(with_ex).exercises["dirty_price"][0] == pytest.approx(100 + 4.5 * 177 / 360)


def test_todays_coupon_follows_quantlibs_setting():
    desk, bond = Desk(), fixed([], days=0)
    move_to(DATES[3])
    without = desk.engine.results(bond)
    try:
        ql.Settings.instance().includeTodaysCashFlows = True
        found, tree = desk.engine.results(bond), desk.set_tree(bond, 20).cleanPrice()
    finally:
        ql.Settings.instance().includeTodaysCashFlows = None
    assert found.npv == pytest.approx(without.npv + 0.0225 * FACE)
    assert found.clean_price == pytest.approx(tree, abs=1e-6)


DAILY = list(ql.TARGET().businessDayList(DATES[4] - 100, DATES[4] + 110))
CONTINUOUS_CALLS = {
    "clean": calls(DAILY),
    "dirty puts": puts(DAILY, 102.0, ql.BondPrice.Dirty),
    "one cheap day": calls(DAILY, 101.0) + calls(DAILY[37:38], 100.0),
    "game": calls(DAILY) + puts(DATES[3:6]),
}


@pytest.mark.parametrize("case", CONTINUOUS_CALLS)
def test_a_sample_of_daily_dates_gives_the_price_on_all_of_them(case, monkeypatch):
    desk, bond = Desk(skewed()), fixed(CONTINUOUS_CALLS[case])
    exact = desk.engine.results(bond)
    monkeypatch.setattr(sample, "_MOST_EXERCISES", 20)
    found = desk.engine.results(bond)
    assert len(found.exercises) < 30 < len(DAILY) <= len(exact.exercises)
    assert abs(found.npv - exact.npv) < min(found.error_estimate, 0.03 * BP)
    assert sum(found.exercises["probability"]) == pytest.approx(sum(exact.exercises["probability"]), abs=0.01)
    assert found.oas(found.clean_price) == pytest.approx(0, abs=1e-9)


@pytest.mark.parametrize("price", [1.0, FACE])
def test_a_price_that_is_not_per_hundred_is_doubted(price):
    with pytest.warns(lfp.MarketWarning, match="call on 2025-01-11 has a clean price of .*par is 100"):
        Desk().engine.npv(fixed(calls(INNER, price)))


def test_prices_do_not_depend_on_the_day_that_the_curve_starts():
    contract = lfp.Contract(fixed(calls(INNER)), credit_spread=0.02)
    prompt, spot = (Desk(curve_start=days).engine.results(contract) for days in (0, 2))
    assert spot.clean_price == pytest.approx(prompt.clean_price, abs=1e-9)
    assert spot.npv == pytest.approx(prompt.npv * np.exp(0.06 * 2 / 365))


@pytest.mark.parametrize("spread", [-0.02, 0.0, 0.0135, 0.4])
@pytest.mark.parametrize("case", ["callable", "both in turn", "one put"])
def test_the_oas_is_the_spread_that_gave_the_price(case, spread):
    desk, bond = Desk(skewed()), CASES[case]()
    price, found = desk.engine.results(lfp.Contract(bond, credit_spread=spread)).clean_price, desk.engine.results(bond)
    desk.rate.setValue(0.1)  # results keep the curve that they were made on
    assert found.clean_price_at(spread) == pytest.approx(price, abs=1e-10)
    assert found.oas(price) == pytest.approx(spread, abs=1e-9)


def test_duration_and_convexity_are_those_of_a_moved_curve():
    desk, contract = Desk(skewed()), lfp.Contract(fixed(calls(INNER)), credit_spread=0.005)
    found, prices = desk.engine.results(contract), []
    for rate in (0.039, 0.041):
        desk.rate.setValue(rate)
        prices.append(desk.engine.results(contract).dirty_price / found.dirty_price)
    assert found.effective_duration(bump=1e-3) == pytest.approx((prices[0] - prices[1]) / 2e-3, abs=1e-4)
    assert found.effective_convexity(bump=1e-3) == pytest.approx((sum(prices) - 2) / 1e-6, abs=0.2)
    assert found.effective_convexity() == pytest.approx(found.effective_convexity(0.005, 1e-3), rel=0.02)
    assert found.effective_convexity() < -100

    straight, years = desk.engine.results(zero([])), (DATES[-1] - TODAY - 4) / 365
    assert (straight.effective_duration(), straight.effective_convexity()) == pytest.approx((years, years**2))


REFUSED = {
    "put price is above the call price": lambda e: e.npv(fixed(calls(INNER) + puts(INNER[1:2], 101.0))),
    "falls on one day": lambda e: e.npv(
        lfp.Contract(fixed(calls([ql.Date(day, 3, 2026) for day in (30, 31)])), notice=ql.Period("1M"))
    ),
    "has no valid price": lambda e: e.npv(fixed(calls(INNER, np.nan))),
    "payment on 2024-07-11 is nan": lambda e: e.npv(fixed(calls(INNER), [np.nan])),
    "face amount is -1": lambda e: e.npv(fixed(calls(INNER), face=-1.0)),
    "horizon": lambda e: e.npv(fixed(calls(INNER), schedule=coupon_schedule(12))),
    "0.01 for 100 bp": lambda e: lfp.Contract(fixed([]), credit_spread=120),
    "quote of the credit spread": lambda e: e.npv(lfp.Contract(fixed([]), credit_spread=ql.SimpleQuote())),
    "notice must be a ql.Period": lambda e: lfp.Contract(fixed([]), notice=30),
    "applies to a ql.CallableBond": lambda e: lfp.Contract(ql.Stock(ql.QuoteHandle()), credit_spread=0.01),
    "use the instrument itself": lambda e: lfp.Contract(fixed([])),
    "no spread from": lambda e: e.results(fixed(puts(DATES[1:2]))).oas(0.97),
    "must be positive": lambda e: e.results(fixed([])).oas(-5),
    "bump must lie between": lambda e: e.results(fixed([])).effective_duration(bump=1),
    "is redeemed": lambda e: e.results(fixed([], schedule=coupon_schedule(1, TODAY - 400))).oas(100),
}


@pytest.mark.parametrize("message", REFUSED)
def test_refusals_name_their_cause(message):
    with pytest.raises(lfp.LevyError, match=message):
        REFUSED[message](Desk().engine)


def test_a_curve_that_is_too_short_is_named():
    desk = Desk()
    desk.curve.linkTo(ql.DiscountCurve([TODAY, TODAY + 400], [1.0, 0.96], ql.Actual365Fixed()))
    assert "curves cannot be read" in desk.engine.price_book([fixed(calls(INNER))])["error"][0]
    desk.curve.linkTo(flat(0.04))
    assert desk.engine.price_book([fixed(calls(INNER))])["npv"][0] == desk.engine.npv(fixed(calls(INNER)))
