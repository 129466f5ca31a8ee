"""CMS on two factors, and CMS spreads: against quadrature and simulation, attached, in risk, and what is refused."""

import numpy as np
import pytest
import QuantLib as ql

import ql_levy_fp as lfp
from ql_levy_fp.products.cms.terms import CmsTerms
from tests.support.cms_cases import (
    BP,
    CmsDesk,
    coupon_rate,
    hull_white_desk,
    received,
    two_gaussians_desk,
    two_gaussians_rule,
)
from tests.support.engine_cases import NOTIONAL, TODAY, at_the_money, floating, move_to, store_fixings
from tests.support.pairs import fitted_looking

pytestmark = [
    pytest.mark.skipif(not hasattr(ql, "as_swap_spread_index"), reason="needs as_swap_spread_index"),
    pytest.mark.filterwarnings("ignore::ql_levy_fp.MarketWarning"),
]

CLOSE = 1e-6 * BP


def trades(leg, low, high):
    """Instruments on one leg, with what each pays of its rate."""
    return [
        (received(leg()), lambda rate: rate),
        (received(leg(floors=[low])), lambda rate: np.maximum(rate, low)),
        (received(leg(caps=[high], floors=[low])), lambda rate: np.clip(rate, low, high)),
        (ql.Collar(leg(), [high], [low]), lambda rate: rate - np.clip(rate, low, high)),
    ]


@pytest.mark.parametrize(
    ("build", "terms", "variant"),
    [
        ("cms_leg", {"spreads": [-0.012]}, "a"),
        ("spread_leg", {}, "a"),
        ("spread_leg", {"kind": "own", "weights": (1.2, -1.1), "gearings": [-2.0], "spreads": [0.003]}, "a"),
        ("spread_leg", {"kind": "overnight", "isInArrears": True}, "b"),
    ],
)
def test_two_hull_white_factors_by_quadrature(build, terms, variant):
    desk, low, high = two_gaussians_desk(variant), -0.001, 0.004

    def leg(**bounds):
        return getattr(desk, build)(start=TODAY + 1500, length="1Y", period="1Y", **terms, **bounds)

    cases, (rate, mass) = trades(leg, low, high), two_gaussians_rule(desk, floating(leg())[0], [low, high])
    found = desk.engine.price_book([instrument for instrument, _ in cases])
    np.testing.assert_allclose(found["npv"], [(mass * pays(rate)).sum() for _, pays in cases], rtol=0, atol=CLOSE)


@pytest.mark.parametrize("variant", ["a", "b"])
def test_peaked_and_skewed_laws_against_simulation(variant):
    desk = CmsDesk(fitted_looking(variant))

    def leg(**bounds):
        return desk.spread_leg(start=TODAY + 735, length="6M", **bounds)

    (coupon,) = floating(leg())
    paths = lfp.simulate(desk.model, [date := coupon.fixingDate()], paths=20_000)
    rate = coupon_rate(
        coupon,
        lambda paid: paths.bond(date, paid) / desk.discount.discount(paid),
        lambda part: paths.forward(date, desk.six, part.accrualStartDate(), part.accrualEndDate()),
    )
    unit = NOTIONAL * coupon.accrualPeriod() * paths.deflator(date) * paths.bond(date, coupon.date())
    for instrument, pays in trades(leg, -0.002, 0.008):
        values = unit * pays(rate)
        assert desk.engine.npv(instrument) == pytest.approx(values.mean(), abs=4 * values.std() / len(values) ** 0.5)


def test_the_convexity_of_a_spread_is_that_of_its_rates():
    desk, terms = two_gaussians_desk(), {"start": TODAY + 1500, "length": "1Y", "period": "1Y"}
    long, short = (desk.engine.results(received(desk.cms_leg(desk.index(tenor=t), **terms))) for t in ("5Y", "1Y"))
    found = desk.engine.results(ql.Cap(leg := desk.spread_leg(**terms), [0.001]))
    for name in "forward", "convexity_adjustment":
        assert found.coupons[name][0] == pytest.approx(long.coupons[name][0] - short.coupons[name][0], abs=1e-12)
    strike = 0.001 + found.coupons["convexity_adjustment"][0]
    rate, mass = two_gaussians_rule(desk, floating(leg)[0], [strike])
    assert found.npv - found.convexity_value == pytest.approx((mass * np.maximum(rate - strike, 0)).sum(), abs=CLOSE)


def test_on_one_factor_an_option_warns_and_a_bare_spread_does_not():
    desk = hull_white_desk()
    legs = (desk.cms_leg(desk.index(tenor=tenor), length="1Y") for tenor in ("1Y", "5Y"))
    bare = desk.engine.npv(received(desk.spread_leg(length="1Y")))
    assert bare == pytest.approx(desk.engine.npv(ql.Swap(*legs)), abs=CLOSE)
    with pytest.warns(lfp.ModelWarning, match="CMS spread is priced with one factor.*factors=2"):
        assert desk.engine.npv(received(desk.spread_leg(length="1Y", floors=[0.0]))) > bare


def test_helpers_for_takes_both_tenors_and_an_assumed_correlation_warns():
    market = lfp.load_sample()
    index, curve = market.indexes["EURIBOR6M"], market.discount_curve
    rates = (
        ql.EuriborSwapIsdaFixA(ql.Period(tenor), index.forwardingTermStructure(), curve) for tenor in ("10Y", "2Y")
    )
    dates = ql.Date(19, 3, 2019), 1e6, ql.Date(19, 9, 2018), ql.Date(19, 3, 2019)
    swap = received(
        [ql.CappedFlooredCmsSpreadCoupon(*dates, 2, ql.SwapSpreadIndex("2s10s", *rates), 1.0, 0.0, 0.01, 0.0)]
    )
    helpers = at_the_money(market.helpers_for(swap))
    both = lfp.calibrate(helpers, factors=2, driver="brownian")
    assert {2, 10} <= {quote.tenor for quote in both.model.fitted_to.quotes}
    lfp.LevyEngine(both.model).npv(swap)
    longest = [helper for helper, quote in zip(helpers, both.model.fitted_to.quotes, strict=True) if quote.tenor == 10]
    with pytest.warns(lfp.CalibrationWarning, match="held, not fitted"):
        one_tenor = lfp.calibrate(helpers.holding(longest), factors=2, driver="brownian")
    with pytest.warns(lfp.ModelWarning, match="did not show the correlation"):
        lfp.LevyEngine(one_tenor.model).npv(swap)


def test_hidden_bounds_are_read_whether_or_not_the_coupon_has_fixed():
    desk, rng = hull_white_desk(), np.random.default_rng(0)
    for tenor in "1Y", "5Y":
        store_fixings(desk.index(tenor=tenor), 0.01, TODAY - 40)
    forward = floating(desk.spread_leg(length="6M"))[0].indexFixing()
    pairs = [(forward - 0.01, forward + 0.01), (0.0, 0.0), (1.0, 3.0), *np.sort(rng.normal(0, 0.03, (3, 2))).tolist()]
    for (floor, cap), gearing in zip(pairs, [1.0, 1.0, 1.0, 10.0, -4.0, 0.1], strict=True):
        for bounds in {}, {"floors": [floor]}, {"caps": [cap]}, {"floors": [floor], "caps": [cap]}:
            for start in TODAY + 40, TODAY - 20:
                leg = desk.spread_leg(start=start, length="6M", gearings=[gearing], **bounds)
                written = sorted(strike for (strike,) in bounds.values())
                terms = CmsTerms.of(received(leg))
                assert sorted(terms.coupon_bounds) == pytest.approx(written, abs=1e-12)
                assert np.isfinite(terms.rates[0].floor) == (("floors" if gearing > 0 else "caps") in bounds)
    assert desk.index().fixing(floating(leg)[0].fixingDate()) == 0.01


def test_attached_legs_swaps_bonds_and_caps_are_live():
    desk = two_gaussians_desk()

    def book():
        def leg(**terms):
            return desk.spread_leg(length="1Y", **terms)

        steepener = ql.Bond(2, ql.TARGET(), TODAY, leg(gearings=[4.0], floors=[0.0], caps=[0.02]))
        swap = ql.Swap([desk.leg(length="1Y"), leg(), leg(caps=[0.001])], [True, False, False])
        return [steepener, swap, received(leg(gearings=[-1.0], floors=[0.001])), ql.Floor(leg(), [0.0])]

    attached, copies = book(), book()
    for holder in attached[0], attached[1], attached[2].leg(0), attached[3]:
        desk.engine.attach(holder)

    def assert_live():
        expected = desk.engine.price_book(copies)["npv"]
        in_cpp = [ql.Instrument.NPV(attached[0]), ql.Instrument.NPV(attached[1]), desk.value(attached[2].leg(0))]
        np.testing.assert_allclose([*in_cpp, attached[3].NPV()], expected, rtol=0, atol=CLOSE)

    assert_live()
    desk.rate.setValue(0.02)
    desk.model.update(fitted_looking())
    assert_live()
    move_to(TODAY + 100)
    store_fixings(desk.six, 0.012)
    store_fixings(desk.index(), 0.016)
    with pytest.raises(lfp.PricingError, match=r"CMS1Y.*is missing"):
        attached[0].cleanPrice()
    store_fixings(desk.index(tenor="1Y"), 0.013)
    assert_live()
    assert floating(attached[0].cashflows())[0].rate() == pytest.approx(0.012)
    with pytest.raises(RuntimeError):
        ql.Instrument.NPV(attached[3])


@pytest.mark.filterwarnings("ignore:.*one factor")
def test_cpp_raises_where_its_pricer_cannot_reach_the_rate():
    """On one factor, the adjustment can outweigh the spread's deviation, and hold it at a cap above its forward."""
    desk = CmsDesk(lfp.hull_white(0.0, 0.02))
    terms = {"start": TODAY + 2000, "length": "6M"}
    forward = floating(desk.spread_leg(**terms))[0].indexFixing()
    swap = received(desk.spread_leg(**terms, floors=[forward - 1e-4], caps=[forward + 1e-4]))
    expected = desk.engine.npv(swap)
    desk.engine.attach(swap)
    assert swap.NPV() == pytest.approx(expected, abs=CLOSE)
    with pytest.warns(lfp.ModelWarning, match="cannot carry"), pytest.raises(RuntimeError):
        swap.leg(0)[0].amount()


def test_delta_and_theta_agree_with_moving_the_market():
    desk = two_gaussians_desk()
    leg = desk.spread_leg("own", (2.0, -1.0), start=TODAY + 6, length="1Y", floors=[0.012])
    book, quotes = lfp.Book(received(leg)), [desk.ois, desk.rate, desk.own_rate]
    base, risk = book.price(desk.model).npv, lfp.Risk(book, desk.model, quotes)
    for quote, row in zip(quotes, risk.delta(), strict=True):
        level, moved = quote.value(), []
        for step in 1e-6, -1e-6:
            quote.setValue(level + step)
            moved.append(book.price(desk.model).npv)
        quote.setValue(level)
        assert row["delta"] == pytest.approx(50 * (moved[0] - moved[1]), rel=1e-3)
    theta, fixing = risk.theta(TODAY + 7), floating(leg)[0].fixingDate()
    for index in desk.index("own"), desk.index("own", "1Y"):
        index.addFixing(fixing, index.fixing(fixing))
    move_to(TODAY + 7)
    assert theta["value_change"] == pytest.approx([book.price(desk.model).npv - base], abs=1e-6)


def test_spreads_whose_bounds_cannot_be_read_are_refused():
    desk = two_gaussians_desk()
    basis = ql.SwapSpreadIndex("BASIS", desk.index(), desk.index("own"))
    cases = {
        "first must be positive": received(desk.spread_leg(weights=(-1.0, 1.0))),
        "two rates of one tenor": received(desk.cms_leg(basis, build=ql.CmsSpreadLeg)),
        "a cap or a floor of its own": ql.Cap(desk.spread_leg(floors=[0.0]), [0.01]),
    }
    for cause, instrument in cases.items():
        for method in desk.engine.npv, desk.engine.attach:
            with pytest.raises(lfp.PricingError, match=cause):
                method(instrument)
