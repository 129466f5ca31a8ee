"""Attached CMS legs, swaps, bonds and caps: QuantLib's own methods give the model's values, live, or raise."""

import gc
import weakref

import numpy as np
import pytest
import QuantLib as ql

import ql_levy_fp as lfp
from tests.support.cms_cases import BP, CmsDesk, hull_white_desk, received
from tests.support.engine_cases import NIG, NOTIONAL, TODAY, flat, floating, move_to, schedule, store_fixings

pytestmark = pytest.mark.filterwarnings("ignore::ql_levy_fp.MarketWarning")

CLOSE = 1e-6 * BP
BOUNDS = [{}, {"caps": [0.013]}, {"caps": [0.08]}, {"floors": [0.01]}, {"caps": [0.02], "floors": [0.005]}]


def changes(desk, index):
    """Moves of everything that a price depends on, the last of which passes a fixing date."""
    yield
    desk.rate.setValue(0.02)
    yield
    desk.discount.linkTo(flat(0.015))
    yield
    desk.model.update(lfp.parametric(**NIG | {"beta": -20}))
    yield
    move_to(TODAY + 100)
    store_fixings(index, 0.016)
    store_fixings(desk.six, 0.012)
    yield


@pytest.mark.parametrize("kind", ["ibor", "overnight"])
def test_a_legs_coupons_are_live(kind):
    desk = CmsDesk()
    index = desk.index(kind, "3Y")
    terms = [*BOUNDS, {"gearings": [-1.0], "spreads": [0.03], "floors": [0.015]}, {"caps": [0.01], "floors": [0.01]}]
    legs, copies = ([desk.cms_leg(index, length="1Y", **own) for own in terms] for _ in range(2))
    desk.engine.attach([flow for leg in legs for flow in leg])
    for _ in changes(desk, index):
        expected = desk.engine.price_book(map(received, copies))["npv"]
        np.testing.assert_allclose([desk.value(leg) for leg in legs], expected, rtol=0, atol=CLOSE)


@pytest.mark.parametrize("bound", ["caps", "floors", "both", "paid late"])
def test_bounds_at_the_forward_and_negative_adjustments_are_carried(bound):
    desk = hull_white_desk()
    forward = [coupon.indexFixing() for coupon in floating(desk.cms_leg(length="1Y"))]
    terms = {
        "both": {"length": "1Y", "caps": forward, "floors": [0.0]},
        "paid late": {"index": desk.index(tenor="2Y"), "length": "6Y", "period": "3Y", "build": ql.CmsZeroLeg},
    }.get(bound, {"length": "1Y", bound: forward})
    leg = desk.cms_leg(**terms)
    results = desk.engine.results(received(leg))
    assert (results.coupons["convexity_adjustment"][0] < 0) == (bound == "paid late")
    desk.engine.attach(leg)
    assert desk.value(leg) == pytest.approx(results.npv, abs=CLOSE)


def cms_bond(desk, index, start=TODAY + 40):
    dates = schedule(start, "2Y", "1Y")
    return ql.CmsRateBond(2, NOTIONAL, dates, index, ql.Actual360(), ql.Following, 2, [1.0], [0.001], [0.03], [0.0])


def test_swaps_bonds_and_caps_are_live():
    desk = CmsDesk()
    index = desk.index()

    def book():
        swap = ql.Swap(desk.leg(length="1Y", caps=[0.02]), desk.cms_leg(index, length="1Y", floors=[0.01]))
        return [swap, cms_bond(desk, index), ql.Cap(desk.cms_leg(index, length="1Y"), [0.012])]

    attached, copies = book(), book()
    for instrument in attached:
        desk.engine.attach(instrument)
    swap, bond, cap = attached
    for _ in changes(desk, index):
        expected = desk.engine.price_book(copies)["npv"]
        np.testing.assert_allclose([item.NPV() for item in attached], expected, rtol=0, atol=CLOSE)
        np.testing.assert_allclose([ql.Instrument.NPV(swap), ql.Instrument.NPV(bond)], expected[:2], rtol=0, atol=CLOSE)
        dirty = 100 * expected[1] / NOTIONAL / desk.discount.discount(bond.settlementDate())
        assert (bond.dirtyPrice(), bond.cleanPrice()) == pytest.approx((dirty, dirty - bond.accruedAmount()), abs=1e-9)
    assert swap.legNPV(0) + swap.legNPV(1) == pytest.approx(expected[0], abs=CLOSE)
    with pytest.raises(RuntimeError):
        ql.Instrument.NPV(cap)


def test_cpp_raises_where_the_coupons_do_not_add_up_to_the_models_value():
    desk = hull_white_desk()
    index, dates = desk.index(), schedule(TODAY + 400, "1Y")

    def bond():  # QuantLib's overnight coupons have no room for the timing adjustment of a late payment
        late = ql.OvernightLeg([NOTIONAL], dates, desk.estr, paymentLag=60)
        return ql.Bond(2, ql.TARGET(), TODAY, [*desk.cms_leg(index, length="1Y"), *late])

    attached, expected = bond(), desk.engine.npv(bond())
    desk.engine.attach(attached)
    assert attached.NPV() == pytest.approx(expected, abs=CLOSE)
    dirty = 100 * expected / NOTIONAL / desk.discount.discount(attached.settlementDate())
    assert attached.dirtyPrice() == attached.cleanPrice() == pytest.approx(dirty, abs=1e-9)
    with pytest.warns(lfp.ModelWarning, match="cannot carry"), pytest.raises(RuntimeError):
        ql.Instrument.NPV(attached)


def test_an_attached_instrument_gives_the_models_errors_and_recovers():
    desk = hull_white_desk()
    index = desk.index()
    bond = cms_bond(desk, index)
    desk.engine.attach(bond)
    before = bond.cleanPrice()
    move_to(TODAY + 100)
    for method in bond.NPV, bond.dirtyPrice:
        with pytest.raises(lfp.PricingError, match="is missing"):
            method()
    move_to(TODAY)
    assert bond.cleanPrice() == before

    store_fixings(index, 0.01, last=TODAY + 500)
    move_to(TODAY + 500)
    desk.engine.attach(bond)
    ql.IndexManager.instance().clearHistories()
    move_to(TODAY)
    with pytest.raises(lfp.PricingError, match="attach again"):
        bond.NPV()


def test_a_refused_swap_keeps_its_engine_and_its_pricers():
    desk = hull_white_desk()
    swap = received(desk.cms_leg(desk.index(tenor="15Y")))
    with pytest.raises(lfp.PricingError, match="horizon"):
        desk.engine.attach(swap)
    assert type(swap) is ql.Swap
    with pytest.raises(RuntimeError, match="pricer not set"):
        swap.leg(0)[0].amount()


def test_an_attached_swap_frees_its_model():
    desk = hull_white_desk()
    swap = ql.Swap(desk.leg(length="1Y", caps=[0.02]), desk.cms_leg(length="1Y", caps=[0.02]))
    desk.engine.attach(swap)
    model = weakref.ref(desk.model)
    assert swap.NPV()
    del desk, swap
    gc.collect()
    assert model() is None
