"""Callable bonds once attached, in books and in risk, and in a model that is fitted for them."""

import gc
import weakref

import numpy as np
import pytest
import QuantLib as ql

import ql_levy_fp as lfp

from ..reference.swaptions import fitted_model
from ..support.bonds import BP, CONTINUOUS, DATES, FACE, TODAY, Desk, calls, coupon_schedule, fixed, puts, skewed, zero
from ..support.engine_cases import flat, move_to

INNER = DATES[2:-1]


@pytest.mark.parametrize("make", [lambda: fixed(calls(INNER) + puts(INNER)), lambda: zero(calls(DATES[5:6], 90.0))])
def test_an_attached_bond_is_live(make):
    desk, bond, spread = Desk(skewed()), make(), ql.SimpleQuote(0.002)
    contract, seen = lfp.Contract(bond, credit_spread=spread, notice=ql.Period("30D")), set()
    desk.engine.attach(contract)
    for change in (
        lambda: None,
        lambda: desk.rate.setValue(0.045),
        lambda: spread.setValue(0.004),
        lambda: desk.curve.linkTo(flat(0.035)),
        lambda: desk.model.update(desk.model_of(lfp.hull_white(0.05, 0.007))),
        lambda: move_to(DATES[3] - 1),
        lambda: move_to(DATES[-1] + 1),
        lambda: move_to(TODAY + 3),
    ):
        change()
        found = desk.engine.results(contract)
        assert (bond.NPV(), bond.cleanPrice(), bond.dirtyPrice()) == (found.npv, found.clean_price, found.dirty_price)
        assert bond.errorEstimate() == found.error_estimate
        assert bond.settlementValue() == pytest.approx(bond.settlementValue(bond.cleanPrice()))
        seen.add(found.npv)
    assert len(seen) == 8


def test_quantlibs_measures_give_our_figures():
    desk, bond = Desk(skewed()), fixed(calls(INNER))
    desk.engine.attach(bond)
    found, basis = desk.engine.results(bond), (desk.curve, *CONTINUOUS)
    assert bond.OAS(97.0, *basis) == pytest.approx(found.oas(97.0), abs=1e-12)
    assert bond.OAS(bond.cleanPrice(), *basis, bond.settlementDate(), 1e-8) == pytest.approx(0, abs=1e-9)
    assert bond.cleanPriceOAS(0.01, *basis) == pytest.approx(found.clean_price_at(0.01), abs=1e-9)
    assert bond.effectiveDuration(0.01, *basis) == pytest.approx(found.effective_duration(0.01), abs=1e-6)
    assert bond.effectiveConvexity(0.01, *basis, 1e-3) == pytest.approx(found.effective_convexity(0.01, 1e-3), abs=1e-4)
    quoting = (ql.Actual360(), ql.Compounded, ql.Annual)
    assert bond.cleanPrice(bond.bondYield(*quoting), *quoting) == pytest.approx(found.clean_price, abs=1e-5)
    with pytest.raises(lfp.PricingError, match="settlement on 2024-04-01 is not priced"):
        bond.OAS(97.0, *basis, ql.Date(1, 4, 2024))


@pytest.mark.parametrize("compounding", [ql.Compounded, ql.Simple])
def test_spreads_are_compounded_as_in_quantlib(compounding):
    desk, bond = Desk(), fixed(calls(INNER), days=0, face=100.0)
    move_to(DATES[1])  # with no accrued interest, as QuantLib 1.40 divides by the clean price
    basis = (desk.curve, ql.Actual365Fixed(), compounding, ql.Semiannual)
    desk.set_tree(bond, 200)
    price, duration = bond.cleanPriceOAS(0.01, *basis), bond.effectiveDuration(0.01, *basis, 5e-3)
    desk.engine.attach(bond)
    assert bond.cleanPriceOAS(0.01, *basis) == pytest.approx(price, abs=0.003)
    assert bond.OAS(price, *basis) == pytest.approx(0.01, abs=1e-5)
    assert bond.effectiveDuration(0.01, *basis, 5e-3) == pytest.approx(duration, rel=2e-3)


def test_callers_in_cpp_get_an_error_and_another_engine_takes_over():
    desk, bond = Desk(skewed()), fixed(calls(INNER))
    basis = (desk.curve, *CONTINUOUS)
    tree = desk.set_tree(bond, 50).cleanPrice(), bond.cleanPriceOAS(0.01, *basis)
    desk.engine.attach(bond)
    portfolio = ql.CompositeInstrument()
    portfolio.add(bond)
    for call in (
        portfolio.NPV,
        lambda: ql.Bond.cleanPrice(bond),
        lambda: ql.CallableBond.OAS(bond, 97.0, *basis),
        lambda: ql.CallableBond.effectiveDuration(bond, 0.0, *basis),
    ):
        with pytest.raises(RuntimeError):
            call()
    assert bond.cleanPrice() != tree[0]
    assert (desk.set_tree(bond, 50).cleanPrice(), bond.cleanPriceOAS(0.01, *basis)) == tree


def test_failures_are_explained_and_nothing_leaks():
    desk, long = Desk(), fixed(calls(INNER), schedule=coupon_schedule(12))
    before = desk.set_tree(long, 50).NPV()
    with pytest.raises(lfp.PricingError, match="horizon"):
        desk.engine.attach(long)
    assert long.NPV() == before

    bond = fixed(calls(INNER))
    desk.engine.attach(lfp.Contract(bond, credit_spread=0.01))
    desk.curve.linkTo(ql.DiscountCurve([TODAY, TODAY + 400], [1.0, 0.96], ql.Actual365Fixed()))
    with pytest.raises(lfp.PricingError, match="curves cannot be read"):
        bond.cleanPrice()
    watched = weakref.ref(bond)
    del bond
    gc.collect()
    assert watched() is None


@pytest.mark.parametrize("variant", "ab")
def test_risk_is_that_of_bumped_prices(variant):
    desk = Desk(skewed(variant))
    contract = lfp.Contract(fixed(calls(INNER[::2]) + puts(INNER[1::2])), credit_spread=0.004)
    book = lfp.Book([contract, zero(calls(DATES[5:6], 90.0))], [2, -1])
    risk, values = lfp.Risk(book, desk.model, [desk.rate]), []
    for rate in (0.0395, 0.0405, 0.04):
        desk.rate.setValue(rate)
        values.append(book.price(desk.model).npv)
    down, up, now = values
    assert now == 2 * desk.engine.npv(contract) - desk.engine.npv(book.instruments[1])
    assert risk.delta()["delta"][0] == pytest.approx((up - down) / 10, rel=2e-3)
    assert risk.parallel()["gamma"][0] == pytest.approx((up + down - 2 * now) / 25, rel=0.03)

    name, level, slope, _ = max(risk.parameters().rows, key=lambda row: abs(row[3]))
    moved = (desk.model_of(desk.model.dynamics.with_parameters({name: level * k})) for k in (0.99, 1.01))
    low, high = (book.price(model).npv for model in moved)
    assert slope == pytest.approx((high - low) / (0.02 * level), rel=2e-3)


@pytest.mark.parametrize(("notice", "lead"), [("0D", 4), ("0D", 3), ("0D", 2), ("30D", 31), ("30D", 3)])
@pytest.mark.parametrize("rate", [0.01, 0.09], ids=["called", "put"])
def test_theta_is_the_carry_through_coupons_and_exercise(rate, notice, lead):
    """So far in the money, the bond is cash. It earns the rate and the spread, whatever leaves its price."""
    desk, bond = Desk(rate=rate), fixed(calls(INNER) + puts(INNER, 99.9))
    contract = lfp.Contract(bond, credit_spread=0.01, notice=ql.Period(notice))
    move_to(DATES[3] - lead)  # a coupon and both rights leave the price two days before this Friday
    (row,) = lfp.Risk(contract, desk.model).theta()
    assert row["theta"] == pytest.approx(desk.engine.npv(contract) * np.expm1((rate + 0.01) / 365), abs=0.03 * BP)
    assert row["cash"] == pytest.approx(0.0225 * FACE * (lead == 3), rel=1e-3)
    assert (abs(row["exercise"]) > 50 * BP) == ((notice, lead) in [("0D", 3), ("30D", 31)])


def test_theta_to_a_date_after_the_call_counts_no_later_coupon():
    desk, bond = Desk(rate=0.0), fixed(calls(DATES[1:2], 90.0))
    (row,) = lfp.Risk(bond, desk.model).theta(DATES[-1] + 5)
    assert row["cash"] == pytest.approx(1.225 * FACE)
    assert row["theta"] == pytest.approx(0, abs=1e-3)


@pytest.mark.filterwarnings("ignore::ql_levy_fp.LevyWarning")
def test_a_fitted_smile_agrees_with_simulation():
    """Each party exercises beyond the state that gives our probability. Near-best play changes the value little."""
    model = fitted_model("a")[0]
    schedule = coupon_schedule(5, ql.Settings.instance().evaluationDate, "1Y")
    bond = fixed(calls(list(schedule)[1:4:2]) + puts([schedule[2]], 99.5), [0.008], schedule=schedule)
    contract = lfp.Contract(bond, credit_spread=0.008, notice=ql.Period("30D"))
    found = lfp.LevyEngine(model).results(contract)
    rows, end, now = list(found.exercises), bond.maturityDate(), ql.Settings.instance().evaluationDate
    notices = [ql.Date.from_date(row["notice_date"]) for row in rows]
    paths = lfp.simulate(model, notices, 50_000, seed=3)

    def worth(date, paid, amount):
        return amount * np.exp(-contract.credit_spread * (paid - now) / 365) * paths.bond(date, paid)

    option, alive = 0.0, True
    for row, notice in zip(rows, notices, strict=True):
        date = ql.Date.from_date(row["date"])
        lost = sum(worth(notice, flow.date(), flow.amount()) for flow in bond.cashflows() if flow.date() > date)
        gain = worth(notice, date, row["dirty_price"] * FACE / 100) - lost
        weight = alive * paths.deflator(notice) * paths.bond(notice, end) / model.discount_curve.discount(end)
        order = np.argsort(paths.state(notice)[0] * (1 if row["kind"] == "call" else -1))
        taken = np.empty(len(order), bool)
        taken[order] = np.cumsum(weight[order]) / len(order) <= row["probability"]
        option, alive = option + (alive & taken) * gain * paths.deflator(notice), alive & ~taken
    ours, error = found.npv * found.option_value / found.dirty_price, option.std() / np.sqrt(len(option))
    assert min(found.exercises["probability"]) > 0.03
    assert error < 0.8 * BP
    assert ours == pytest.approx(option.mean(), abs=3 * error)


def test_quotes_are_chosen_for_it_and_give_vega_and_a_range():
    market = lfp.load_sample()
    schedule = coupon_schedule(3, ql.Settings.instance().evaluationDate, "1Y")
    contract = lfp.Contract(fixed(calls(list(schedule)[1:3]), [0.006], schedule=schedule), credit_spread=0.009)
    helpers = market.helpers_for(contract)
    assert {helper.kind for helper in helpers} == {"cap", "swaption"}
    fit = lfp.calibrate(helpers.holding(helper for helper in helpers if helper.kind == "swaption"), driver="brownian")
    assert sum(lfp.Risk(contract, fit.model).vega(fit)["vega"]) < 0  # the holder has sold the option
    (row,) = lfp.price_range(contract, fit)
    assert row["npv"] == lfp.LevyEngine(fit.model).npv(contract)
    assert row["low"] <= row["npv"] <= row["high"]
    assert 0 < row["high"] - row["low"] < 30 * BP
