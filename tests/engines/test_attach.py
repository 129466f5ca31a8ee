"""Attached caps, and capped and floored coupons."""

import gc
import weakref

import numpy as np
import pytest
import QuantLib as ql

import ql_levy_fp as lfp

from ..support.engine_cases import (
    EXACT,
    NIG,
    NOTIONAL,
    TODAY,
    Desk,
    assert_attached,
    flat,
    floating,
    gaussian_value,
    move_to,
    schedule,
    store_fixings,
)
from ..support.pairs import opaque

wild_strikes = pytest.mark.filterwarnings("ignore:.*the strike reads as:ql_levy_fp.MarketWarning")


def changes(desk):
    """Make one change of every kind that an attached instrument must follow, pausing after each."""
    yield
    yield desk.rate.setValue(0.016)
    yield desk.ois.setValue(0.003)
    yield desk.discount.linkTo(flat(0.005))
    yield desk.forwarding.linkTo(flat(0.02))
    yield desk.model.update(lfp.parametric("b", **NIG))
    yield desk.set_horizon("10Y")
    yield store_fixings(desk.six, 0.025, last=TODAY + 800)
    for days in 1, 200, 700, 30:
        yield move_to(TODAY + days)


@pytest.mark.parametrize("kind", ["cap", "floor", "collar"])
def test_an_attached_instrument_follows_everything(kind):
    desk = Desk()
    store_fixings(desk.six, 0.014)
    leg = desk.leg(TODAY - 100, "56M", notionals=NOTIONAL * np.linspace(1, 0.1, 10), gearings=[1.3], spreads=[0.001])
    caps, floors = np.linspace(0.01, 0.03, 10).tolist(), np.linspace(0.025, -0.01, 10).tolist()
    instrument = {"cap": ql.Cap(leg, caps), "floor": ql.Floor(leg, floors), "collar": ql.Collar(leg, caps, floors)}[
        kind
    ]
    desk.engine.attach(instrument)
    gc.collect()
    values = [round(assert_attached(desk, instrument), 3) for _ in changes(desk)]
    assert len(set(values)) == len(values)


def test_a_bootstrapped_curve_is_never_read_stale():
    market = lfp.load_sample()
    index = market.indexes["EURIBOR6M"]
    model = lfp.LevyForwardPriceModel(lfp.parametric(**NIG), market.discount_curve, [index], "6Y")
    engine, cap = lfp.LevyCapFloorEngine(model), ql.Cap(ql.IborLeg([1.0], schedule(market.date + 90, "5Y"), index), [0])
    engine.attach(cap)
    for number, quote in enumerate(list(market.quotes.values())[::9]):
        quote.setValue(quote.value() + quote.basis_point)
        if number % 3 == 0:
            move_to(ql.TARGET().advance(market.date, number, ql.Days))
        assert abs(cap.NPV() - engine.npv(cap)) < 1e-12


@wild_strikes
@pytest.mark.parametrize("strike", [-5.0, -0.3, 0.012, 0.4, 1e4])
@pytest.mark.parametrize("dynamics", [lfp.parametric(**NIG), lfp.hull_white(0.1, 1e-4)])
def test_deep_strikes_and_tiny_vols(strike, dynamics):
    desk = Desk(dynamics)
    cap = ql.Cap(desk.leg(TODAY + 5), [strike])
    desk.engine.attach(cap)
    assert_attached(desk, cap)


@pytest.mark.parametrize("curve_start", [0, 2, TODAY])
def test_day_by_day_through_fixing_payment_and_expiry(curve_start):
    desk = Desk(curve_start=curve_start)
    leg = desk.leg(TODAY + 6, "1Y")
    cap, (first, second) = ql.Cap(leg, [0.01]), floating(leg)
    desk.engine.attach(cap)
    for date in first.fixingDate(), second.fixingDate(), first.date(), second.date():
        for days in -1, 0, 1:
            move_to(date + days)
            store_fixings(desk.six, 0.02)
            assert abs(cap.NPV() - desk.engine.npv(cap)) < EXACT
    assert cap.NPV() == 0


def test_indexes_that_share_fixing_dates_and_a_strike():
    desk = Desk()
    leg = [*desk.leg(length="2Y"), *desk.leg(length="2Y", index=desk.three), *desk.leg(length="1Y")]
    assert len({coupon.fixingDate() for coupon in floating(leg)}) == 8
    for instrument in ql.Cap(leg, [0.012]), ql.Collar(leg, [0.02], [0.0]), ql.Collar(leg, [0.01], [0.01]):
        desk.engine.attach(instrument)
        assert_attached(desk, instrument)
    instrument.setPricingEngine(ql.BachelierCapFloorEngine(desk.discount, ql.QuoteHandle(ql.SimpleQuote(0.03))))
    assert sum(instrument.optionletsPrice()) == pytest.approx(instrument.NPV())


BEYOND_THE_STOCK_ENGINE = {
    "negative gearing": lambda desk: ql.Cap(desk.leg(gearings=[1.0, -2.0], spreads=[0.0, 0.03]), [0.01]),
    "notional of zero": lambda desk: ql.Floor(desk.leg(notionals=[NOTIONAL, -NOTIONAL / 2, 0.0]), [0.01]),
    "bought and sold": lambda desk: ql.Collar(
        [desk.leg()[0], desk.leg(index=desk.three)[0]], [0.012, 0.02], [0.0, 0.012]
    ),
}


@pytest.mark.parametrize("cause", BEYOND_THE_STOCK_ENGINE)
def test_what_the_stock_engine_cannot_carry_is_live_in_python_and_an_error_in_cpp(cause):
    desk = Desk()
    instrument, portfolio = BEYOND_THE_STOCK_ENGINE[cause](desk), ql.CompositeInstrument()
    desk.engine.attach(instrument)
    before = assert_attached(desk, instrument, carried=False)
    desk.rate.setValue(0.02)
    assert assert_attached(desk, instrument, carried=False) != before
    portfolio.add(instrument)
    with pytest.warns(lfp.ModelWarning, match=cause), pytest.raises(RuntimeError):
        portfolio.NPV()
    with pytest.raises(lfp.PricingError, match=cause):
        instrument.vega()


def test_an_attached_cap_with_a_negative_gearing_is_a_floor_on_the_rate():
    desk = Desk()
    cap = ql.Cap(desk.leg(gearings=[-2.0], spreads=[0.03]), [0.01])
    desk.engine.attach(cap)
    assert cap.NPV() == pytest.approx(2 * desk.engine.npv(ql.Floor(desk.leg(), [0.01])), abs=EXACT)


@pytest.mark.skipif(not hasattr(ql, "StubIndexSelection"), reason="this QuantLib has no interpolated stubs")
def test_a_stub_that_interpolates_between_tenors():
    desk, short = Desk(lfp.hull_white(0.05, 0.01)), ql.SimpleQuote(0.005)
    tenors = [ql.Euribor1M(ql.YieldTermStructureHandle(flat(short))), desk.three]
    selection = ql.StubIndexSelection(ql.StubIndexSelection.Interpolated, tenors)
    leg = desk.leg(TODAY + 300, "14M", withIndexedCoupons=True, stubIndexSelection=selection)
    cap = ql.Cap(leg, [0.008])
    desk.engine.attach(cap)
    for rate in 0.005, 0.009:
        short.setValue(rate)
        parts = [
            gaussian_value(desk, c, lambda x: np.maximum(x - 0.008, 0), [0.008], 0.05, 0.01) for c in floating(leg)
        ]
        assert cap.NPV() == pytest.approx(sum(parts), abs=EXACT)
    value = desk.value(leg)
    desk.engine.attach(leg)
    assert desk.value(leg) == value


def test_errors_reach_the_user_and_the_cap_recovers():
    desk = Desk()
    leg = desk.leg(length="6Y")
    cap, short = ql.Cap(leg, [0.01]), ql.Floor(leg[:4], [0.02])
    for instrument in cap, short:
        desk.engine.attach(instrument)
    value = cap.NPV()
    desk.set_horizon("3Y")
    for method in cap.NPV, cap.optionletsPrice, cap.NPV:
        with pytest.raises(lfp.PricingError, match="beyond the model's horizon of 3Y"):
            method()
    assert_attached(desk, short)
    portfolio = ql.CompositeInstrument()
    portfolio.add(cap, 2.0)
    with pytest.warns(lfp.ModelWarning, match="horizon of 3Y"), pytest.raises(RuntimeError):
        portfolio.NPV()
    desk.set_horizon("8Y")
    assert (cap.NPV(), portfolio.NPV()) == (value, 2 * value)

    move_to(TODAY + 100)
    with pytest.raises(RuntimeError, match="Missing Euribor6M"):
        cap.NPV()
    store_fixings(desk.six, 0.02)
    desk.ois.setValue(float("nan"))
    with pytest.raises(lfp.PricingError, match="not a usable number"):
        cap.NPV()
    desk.ois.setValue(0.01)
    assert portfolio.NPV() == pytest.approx(2 * assert_attached(desk, cap))


def test_dynamics_that_need_simulation_name_the_engine_that_has_it():
    factors = [
        lfp.Factor(lfp.Brownian(0.004), 1.0, 0.1),
        lfp.Factor(lfp.NormalInverseGaussian(200, 5, 0.004), 0.5, 0.2),
    ]
    desk = Desk(lfp.multi_factor(factors, "a"))
    cap = ql.Cap(desk.leg(length="1Y"), [0.012])
    desk.engine.attach(cap)
    assert assert_attached(desk, cap) > 0
    desk.model.update(lfp.multi_factor(factors, "b"))
    assert assert_attached(desk, cap) > 0
    desk.model.update(lfp.multi_factor([*factors, lfp.Factor(lfp.Brownian(0.001), opaque(1.0))], "b"))
    with pytest.raises(lfp.PricingError, match="MonteCarloCapFloorEngine"):
        cap.NPV()


def test_instruments_on_the_same_coupons_with_different_models():
    desk = Desk()
    other = lfp.LevyCapFloorEngine(
        lfp.LevyForwardPriceModel(lfp.hull_white(0.1, 0.02), desk.discount, [desk.six], "5Y")
    )
    leg = desk.leg()
    first, second = ql.Cap(leg, [0.01]), ql.Cap(leg, [0.01])
    other.attach(first)
    desk.engine.attach(first)
    other.attach(second)
    desk.engine.attach(leg)
    move_to(TODAY + 9)
    assert second.NPV() == pytest.approx(other.npv(second), abs=EXACT)
    assert abs(assert_attached(desk, first) - second.NPV()) > 1000


def test_the_model_prices_once_for_each_change():
    class Counting(lfp.LevyCapFloorEngine):
        calls = 0

        def _priced(self, *arguments):
            self.calls += 1
            return super()._priced(*arguments)

    desk = Desk()
    engine, cap, leg = Counting(desk.model), ql.Cap(desk.leg(), [0.01]), desk.leg(floors=[0.0])
    engine.attach(cap)
    engine.attach(leg)
    engine.calls = 0
    for rate in 0.01, 0.02:
        desk.rate.setValue(rate)
    move_to(TODAY + 1)
    assert engine.calls == 0
    assert (cap.NPV(), desk.value(leg)) == (cap.NPV(), desk.value(leg))
    assert engine.calls == 2


@pytest.mark.parametrize("kind", ["cap", "leg"])
def test_attaching_keeps_the_engine_alive_and_leaks_nothing(kind):
    desk = Desk()
    engine = lfp.LevyCapFloorEngine(desk.model)
    holder = ql.Cap(desk.leg(), [0.01]) if kind == "cap" else desk.leg(caps=[0.02], floors=[0.0])
    engine.attach(holder)
    alive = weakref.ref(engine)
    del engine
    gc.collect()
    move_to(TODAY + 3)
    assert (holder.NPV() if kind == "cap" else desk.value(holder)) > 0
    assert alive() is not None
    del holder
    gc.collect()
    assert alive() is None


def replicated(desk, cap_rates, floor_rates, **terms):
    """A capped and floored leg as the plain leg, less a cap, plus a floor."""
    leg = desk.leg(**terms)
    cap = desk.engine.npv(ql.Cap(leg, cap_rates)) if cap_rates else 0
    plain = desk.engine.npv(ql.Collar(leg, [0.0], [0.0]))  # with the timing adjustment of any stub
    return plain - cap + (desk.engine.npv(ql.Floor(leg, floor_rates)) if floor_rates else 0)


@wild_strikes
@pytest.mark.parametrize("gearing", [1.0, -1.5, 0.002])
@pytest.mark.parametrize(
    ("caps", "floors"),
    [
        ([0.015, 0.02, 0.03], []),
        ([], [0.0]),
        ([0.03], [0.0, 0.005]),
        ([0.0100001], [0.01]),
        ([0.01], [0.01]),
        ([99.0], [0.012]),
        ([0.02], [-99.0]),
    ],
)
def test_capped_and_floored_coupons_equal_their_replication(caps, floors, gearing):
    desk = Desk()
    terms = {"length": "20M", "gearings": [gearing], "spreads": [0.004]}
    leg = desk.leg(caps=caps, floors=floors, **terms)
    desk.engine.attach(leg)
    assert abs(desk.value(leg) - replicated(desk, caps, floors, **terms)) < EXACT


def test_a_bond_follows_everything_and_explains_its_errors():
    desk = Desk()
    store_fixings(desk.six, 0.014)
    dates, roll = schedule(TODAY - 100, "5Y"), ql.Following
    bond = ql.FloatingRateBond(0, NOTIONAL, dates, desk.six, ql.Actual360(), roll, 2, [1.0], [0.0], [0.03], [0.005])
    bond.setPricingEngine(ql.DiscountingBondEngine(desk.discount))
    desk.engine.attach(bond)
    for _ in changes(desk):
        coupons = replicated(desk, [0.03], [0.005], start=TODAY - 100, length="5Y")
        assert abs(bond.NPV() - coupons - desk.value([bond.redemption()])) < EXACT
    price = bond.cleanPrice()
    desk.set_horizon("3Y")
    with pytest.raises(lfp.PricingError, match="horizon of 3Y"):
        bond.cleanPrice()
    assert bond.cashflows()[2].amount() > 0
    with pytest.warns(lfp.ModelWarning, match="horizon of 3Y"), pytest.raises(RuntimeError):
        desk.value(bond.cashflows())
    desk.set_horizon("10Y")
    assert bond.cleanPrice() == price
    move_to(TODAY - 200)
    with pytest.raises(lfp.PricingError, match="attach again"):
        bond.NPV()
    desk.engine.attach(bond)
    assert bond.NPV() > 0


def test_a_priced_bond_follows_when_only_its_cash_flows_are_attached():
    market = lfp.load_sample()
    index, curve = market.indexes["EURIBOR6M"], market.indexes["EURIBOR6M"].forwardingTermStructure()
    model = lfp.LevyForwardPriceModel(
        lfp.hull_white(0.1, 0.005), curve, [index], "6Y"
    )  # a curve that observes the index
    engine, dates = lfp.LevyCapFloorEngine(model), schedule(market.date + 40, "5Y")
    bond = ql.FloatingRateBond(0, 1.0, dates, index, ql.Actual360(), floors=[0.0])
    own_curve = ql.YieldTermStructureHandle(flat(0.03))
    bond.setPricingEngine(ql.DiscountingBondEngine(own_curve))
    values = []
    for change in (
        lambda: engine.attach(bond.cashflows()),
        lambda: model.update(lfp.hull_white(0.1, 0.01)),
        lambda: lfp.LevyCapFloorEngine(Desk().model).attach(bond.cashflows()),
        lambda: market.quotes["EURIBOR6M swap 3Y"].setValue(0.001),
    ):
        change()
        values.append(bond.NPV())
        assert values[-1] == pytest.approx(ql.CashFlows.npv(bond.cashflows(), own_curve, False), abs=1e-14)
    assert np.abs(np.diff(values)).min() > 1e-5


def test_a_swap_with_fixed_plain_and_floored_coupons_on_several_indexes():
    desk = Desk()
    lacking = ql.Euribor1Y(desk.forwarding)
    plain = [*desk.leg(index=lacking, length="10Y"), *desk.leg(withIndexedCoupons=True)]
    plain += ql.FixedRateLeg(schedule(TODAY, "2Y"), ql.Actual360(), [NOTIONAL], [0.01])
    plain += ql.OvernightLeg([NOTIONAL], schedule(TODAY + 5, "1Y"), desk.estr)
    before = desk.value(plain)
    swap = ql.Swap(plain, [*desk.leg(floors=[0.01]), *desk.leg(index=desk.three, floors=[0.01])])
    swap.setPricingEngine(ql.DiscountingSwapEngine(desk.discount))
    desk.engine.attach(swap)
    floored = replicated(desk, [], [0.01]) + replicated(desk, [], [0.01], index=desk.three)
    assert abs(swap.NPV() - floored + before) < EXACT


def test_capped_coupons_honour_the_global_choice_of_indexed_coupons():
    desk = Desk()
    par = replicated(desk, [0.02], [], length="50M")
    ql.IborCoupon.createIndexedCoupons()
    try:
        leg = desk.leg(length="50M", caps=[0.02])
        desk.engine.attach(leg)
        indexed = replicated(desk, [0.02], [], length="50M")
    finally:
        ql.IborCoupon.createAtParCoupons()
    assert abs(desk.value(leg) - indexed) < EXACT < abs(par - indexed)


def test_refused_coupons():
    desk = Desk()
    with pytest.raises(lfp.PricingError, match="paid before its rate is known"):
        desk.engine.attach(desk.leg(caps=[0.02], isInArrears=True, paymentLag=-5))
    with pytest.raises(lfp.PricingError, match="no index EURIBOR12M"):
        desk.engine.attach(desk.leg(caps=[0.02], index=ql.Euribor1Y(desk.forwarding)))
    with pytest.raises(lfp.PricingError, match="null term structure"):
        desk.engine.attach(desk.leg(caps=[0.02], index=ql.Euribor6M()))
    leg = desk.leg(length="9Y", floors=[0.0])
    with pytest.raises(lfp.PricingError, match="horizon"):
        desk.engine.attach(leg)
    desk.set_horizon("10Y")
    assert abs(desk.value(leg) - replicated(desk, [], [0.0], length="9Y")) < EXACT
