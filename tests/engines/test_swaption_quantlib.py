"""Swaptions inside QuantLib: attached instruments, the exported cube and the calibration helper."""

import gc
import weakref

import numpy as np
import pytest
import QuantLib as ql

import ql_levy_fp as lfp
from ql_levy_fp.calibration.helpers import market_values
from ql_levy_fp.market.conventions import swaption_swap
from ql_levy_fp.methods.fourier.plans import Plans
from ql_levy_fp.model import frame_of

from ..reference.swaptions import TODAY, bermudan, european, flat_curve, nig, notice_dates, swap, two_curve_model
from ..support.grids import covering

pytestmark = pytest.mark.filterwarnings("ignore:variant b")

KINDS = {
    "european": european,
    "cash": lambda underlying: european(underlying, ql.Settlement.Cash, ql.Settlement.CollateralizedCashPrice),
    "begun": lambda underlying: ql.Swaption(underlying, ql.EuropeanExercise(notice_dates(underlying)[2])),
    "bermudan": bermudan,
}


@covering(kind=KINDS, overnight=[False, True])
def test_an_attached_swaption_follows_the_market_the_date_and_the_model(kind, overnight):
    rate = ql.SimpleQuote(0.02)
    discount, forwarding = flat_curve(rate), ql.RelinkableYieldTermStructureHandle(flat_curve(0.023).currentLink())
    index = ql.Estr(forwarding) if overnight else ql.Euribor6M(forwarding)
    model = lfp.LevyForwardPriceModel(nig(), discount, [index], "12Y")
    engine, swaption = lfp.LevySwaptionEngine(model), KINDS[kind](swap(index, "1Y", 4, 0.024, False, 0.001, 1e6))
    engine.attach(swaption)
    seen = []
    for change in (
        lambda: None,
        lambda: rate.setValue(0.03),
        lambda: forwarding.linkTo(flat_curve(0.018).currentLink()),
        lambda: model.update(lfp.hull_white(0.02, 0.01)),
        lambda: setattr(ql.Settings.instance(), "evaluationDate", TODAY + 200),
        lambda: setattr(ql.Settings.instance(), "evaluationDate", TODAY + 500),  # with no past fixing
        lambda: setattr(ql.Settings.instance(), "evaluationDate", TODAY - 100),
    ):
        change()
        seen.append(ql.Instrument.NPV(swaption))  # what callers in C++ get
        assert seen[-1] == pytest.approx(engine.npv(swaption), abs=1e-6)
    assert len(set(seen)) == len(seen)


def test_any_strike_and_expiry_can_be_attached():
    model, index = two_curve_model(nig(driver=lfp.NormalInverseGaussian.from_tails(5e-5, 200, 200)), "35Y")
    engine = lfp.LevySwaptionEngine(model)
    overnight = ql.Estr(model.discount_curve)
    for underlying_index, start, years in (overnight, "4D", 1), (index, "4D", 30), (overnight, "20Y", 10):
        for strike, payer in ((-0.03, True), (-0.03, False), (0.025, True), (0.1, True), (0.1, False)):
            underlying = swap(underlying_index, start, years, strike, payer)
            for swaption in (european(underlying), bermudan(underlying, notice_dates(underlying)[::15])):
                engine.attach(swaption)
                assert ql.Instrument.NPV(swaption) == pytest.approx(engine.npv(swaption), abs=1e-12)


def test_an_amortising_bermudan_can_be_attached():
    model, _ = two_curve_model(nig())
    engine, estr = lfp.LevySwaptionEngine(model), ql.Estr(model.discount_curve)
    swaption = bermudan(swap(estr, "1Y", 3, 0.02, notional=[1.0, 0.7, 0.4]))
    engine.attach(swaption)
    for dynamics in nig(), lfp.hull_white(0.02, 0.01):
        model.update(dynamics)
        assert swaption.NPV() == pytest.approx(engine.npv(swaption), abs=1e-12)


@pytest.mark.parametrize("kind", ["european", "bermudan"])
def test_an_attached_swaption_raises_our_errors_and_does_not_leak(kind):
    model, index = two_curve_model(nig())
    swaption = KINDS[kind](swap(index, "1Y", 5, 0.02))
    lfp.LevySwaptionEngine(model).attach(swaption)
    before = swaption.NPV()
    model.update(two_curve_model(nig(), "3Y")[0])
    with pytest.raises(lfp.PricingError, match="horizon"):
        swaption.NPV()
    model.update(two_curve_model(nig())[0])
    assert swaption.NPV() == pytest.approx(before, abs=1e-14)
    alive = weakref.ref(model)
    del model, swaption
    gc.collect()
    assert alive() is None


@pytest.mark.parametrize("overnight", [False, True])
def test_the_cube_is_exact_at_its_nodes_and_within_its_stated_error_between(overnight):
    model, index = two_curve_model(nig(), "8Y", rate=-0.002)
    index = ql.Estr(flat_curve(0.01)) if overnight else index
    cube, engine = lfp.swaption_volatility(model, index, tenors=["1Y", "2Y", "3Y", "5Y"]), lfp.LevySwaptionEngine(model)
    peer = ql.BachelierSwaptionEngine(model.discount_curve, ql.SwaptionVolatilityStructureHandle(cube))
    assert 0 < cube.price_error_bp < 1.5
    assert "bp of vol" in repr(cube)
    for expiry, tenor, offset, allowed in [
        ("2Y", "5Y", 0.0, 1e-6),
        ("3M", "1Y", -0.0025, 1e-6),
        ("31M", "4Y", 0.006, cube.price_error_bp),
        ("10M", "2Y", -0.0013, cube.price_error_bp),
    ]:
        swaption = lfp.SwaptionHelper(expiry, tenor, offset, 0.005, index, model.discount_curve).instrument()
        swaption.setPricingEngine(peer)
        assert abs(swaption.NPV() - engine.npv(swaption)) * 1e4 <= allowed


def test_a_cube_must_fit_the_horizon():
    model, index = two_curve_model(nig(), "10Y")
    assert lfp.swaption_volatility(model, index, tenors=["1Y", "9Y"]).maxDate() == ql.Date(15, 6, 2017)
    assert lfp.swaption_volatility(two_curve_model(nig(), "4Y")[0], index).maxDate() == ql.Date(15, 6, 2018)
    with pytest.raises(lfp.PricingError, match="horizon"):
        lfp.swaption_volatility(model, index, ["1Y", "5Y"], ["1Y", "9Y"])
    with pytest.raises(lfp.InputError, match="two or more expiries"):
        lfp.swaption_volatility(model, index, ["1Y"])
    with pytest.raises(lfp.InputError, match="decimals"):
        lfp.swaption_volatility(model, index, strike_offsets=[-25, 25])


@pytest.mark.parametrize("overnight", [False, True])
def test_the_helper_agrees_with_quantlib_and_with_the_engine(overnight):
    model, index = two_curve_model(nig("b"))
    index, curve = ql.Estr(model.discount_curve) if overnight else index, model.discount_curve
    normal = lfp.SwaptionHelper(ql.Period("18M"), ql.Period("5Y"), -0.005, 0.006, index, curve)
    black = lfp.SwaptionHelper("18M", "5Y", 0.005, 0.2, index, curve, vol_type="lognormal", shift=0.01)
    peers = (
        ql.BachelierSwaptionEngine(curve, ql.makeQuoteHandle(0.006)),
        ql.BlackSwaptionEngine(curve, ql.makeQuoteHandle(0.2), ql.Actual365Fixed(), 0.01),
    )
    at_money = swaption_swap(index, normal.expiry, normal.tenor, 0.0)[1]
    at_money.setPricingEngine(ql.DiscountingSwapEngine(curve))
    for helper, peer in zip((normal, black), peers, strict=True):
        swaption = helper.instrument()
        swaption.setPricingEngine(peer)
        assert helper.maturity == ql.Period("78M")
        assert helper.strike == pytest.approx(at_money.fairRate() + helper.strike_offset, abs=1e-14)
        assert helper.market_value() == pytest.approx(swaption.NPV(), abs=1e-13)
        assert helper.model_value(model) == pytest.approx(lfp.LevySwaptionEngine(model).npv(swaption), abs=1e-11)
        helper.quote.setValue(helper.implied_vol(model))
        assert helper.market_value() == pytest.approx(helper.model_value(model), abs=1e-11)
    with pytest.raises(lfp.InputError, match=r"row 3.*not a decimal"):
        lfp.SwaptionHelper("1Y", "5Y", 25, 0.006, index, curve, source="row 3")


@pytest.mark.parametrize(
    "dynamics", [nig("a"), nig("b"), lfp.parametric("b", alpha=90, beta=5, delta=0.012, a=-0.05, a_d=0.01, a_l=5)]
)
def test_a_basket_matches_its_helpers_and_its_gradient_matches_differences(dynamics):
    model, index = two_curve_model(dynamics, "20Y", basis=[0.002, -0.001])
    helpers = [
        lfp.SwaptionHelper(expiry, tenor, offset, 0.006, index, model.discount_curve)
        for expiry in ("1M", "4Y")
        for tenor in ("1Y", "2Y", "15Y")
        for offset in (-0.005, 0.01)
    ]
    basket = lfp.SwaptionHelper._basket(helpers)
    expected = market_values(helpers, basket)[0]
    found = basket.values(dynamics, frame_of(model), 1e-11, expected, plans=Plans())
    assert found.vol[::5] == pytest.approx([helper.implied_vol(model) for helper in helpers[::5]], abs=1e-10)
    for column, (name, value) in enumerate(dynamics.parameters.items()):
        up, down = (
            basket.values(dynamics.with_parameters({name: value * factor}), frame_of(model), 1e-11, expected).time_value
            for factor in (1.0001, 0.9999)
        )
        assert np.allclose(value * found.gradient[:, column], (up - down) / 2e-4, rtol=1e-5, atol=1e-9)
