"""Caps and Europeans on two separable factors, through the public engines."""

import numpy as np
import pytest
import QuantLib as ql

import ql_levy_fp as lfp

from ..reference import simulated
from ..reference.swaptions import (
    TODAY,
    european,
    flat_curve,
    mean_and_error,
    nig,
    prompt_index,
    schedule,
    swap,
    swap_on_paths,
    two_curve_model,
)
from ..support.pairs import fitted_looking, opaque

NIG = lfp.NormalInverseGaussian.from_tails(5e-5, 90, 140)
START = ql.TARGET().advance(TODAY, ql.Period("2Y"))


def in_arrears(index):
    return ql.IborLeg([1.0], schedule(START, 2, "6M"), index, isInArrears=True)


def options(model, index):
    """Europeans and caps, on term and overnight rates, and paid on time or not."""
    overnight = ql.Estr(model.discount_curve)
    cash = ql.Settlement.Cash, ql.Settlement.CollateralizedCashPrice
    return [
        european(swap(index, "2Y", 8, 0.03)),
        european(swap(index, "3M", 2, 0.018, payer=False), *cash),
        ql.Swaption(swap(overnight, "2Y", 3, 0.02, lag=2), ql.EuropeanExercise(START)),
        ql.Collar(in_arrears(index), [0.03], [0.01]),
        ql.Cap(ql.OvernightLeg([1.0], schedule(START, 1, "6M"), overnight, paymentLag=5), [0.025]),
    ]


def prices(dynamics):
    model, index = two_curve_model(dynamics)
    return [lfp.LevyEngine(model).npv(option) for option in options(model, index)]


@pytest.mark.parametrize(
    ("rate", "a", "sigma", "b", "eta"), [(0.03, 0.02, 0.007, 0.4, 0.009), (-0.004, 0.9, 0.012, 0.1, 0.003)]
)
def test_brownian_factors_match_g2(rate, a, sigma, b, eta):
    curve = flat_curve(rate)
    index, g2 = prompt_index(curve), ql.G2(curve, a, sigma, b, eta, 0.0)
    dynamics = lfp.multi_factor([lfp.hull_white(a, sigma), lfp.hull_white(b, eta)])
    engine = lfp.LevyEngine(lfp.LevyForwardPriceModel(dynamics, curve, [index], "31Y"))
    for start, years in [("1M", 1), ("1Y", 10), ("10Y", 20)]:
        for offset, payer in (-0.005, False), (0.0, True), (0.02, True):
            underlying = swap(index, start, years, 0.0, payer)
            floating = underlying.floatingSchedule(), index, 0.0, ql.Actual360()
            fixed = underlying.fixedSchedule(), rate + offset, ql.Actual365Fixed()  # G2 accrues in the curve's time
            swaption = european(ql.VanillaSwap(underlying.type(), 1.0, *fixed, *floating))
            swaption.setPricingEngine(ql.G2SwaptionEngine(g2, 7, 400))
            found = engine.results(swaption)
            assert abs(found.npv - swaption.NPV()) < min(found.error_estimate + 1e-8, 3e-8)
    leg, strike = ql.IborLeg([1.0], schedule(START, 10, "6M"), index), rate + 0.01
    expected = 0.0
    for coupon in map(ql.as_coupon, leg):
        times = map(curve.timeFromReference, (coupon.accrualStartDate(), coupon.accrualEndDate()))
        owed = 1 + strike * coupon.accrualPeriod()
        expected += owed * g2.discountBondOption(ql.Option.Put, 1 / owed, *times)
    assert engine.npv(ql.Cap(leg, [strike])) == pytest.approx(expected, abs=1e-12)


@pytest.mark.parametrize(("variant", "order"), [("a", 1), ("b", -1)])
def test_a_second_factor_at_zero_leaves_the_prices_of_the_first(variant, order):
    still = lfp.piecewise(variant, driver=NIG, knots=[0], loadings=[0.0], mean_reversion=0.3)
    for first in nig(variant), fitted_looking(variant).factors[1]:
        assert prices(lfp.multi_factor([first, still][::order], variant)) == pytest.approx(prices(first), abs=1e-10)


@pytest.mark.parametrize("variant", "ab")
def test_two_halves_of_a_driver_add_up_to_one_factor(variant):
    half = lfp.NormalInverseGaussian(NIG.alpha, NIG.beta, NIG.delta / 2)
    halves = lfp.multi_factor([nig(variant, driver=half)] * 2, variant)
    assert prices(halves) == pytest.approx(prices(nig(variant, driver=NIG)), abs=2e-10)


def exponential(variant):
    """Factors of both signs, one of whose spreads moves against its rates."""
    size = 1 if variant == "a" else 200
    lasting = lfp.Factor(NIG, 0.4, spread=-0.1 * size)
    fading = lfp.Factor(NIG, *(lfp.ExponentialVolatility(level, decay=0.3) for level in (-0.5, -0.1 * size)))
    return lfp.multi_factor([lasting, fading], variant)


@pytest.mark.parametrize(("variant", "family"), [("a", fitted_looking), ("b", exponential)])
def test_prices_agree_with_simulation(variant, family):
    model, index = two_curve_model(family(variant), "8Y")
    date = index.fixingDate(START)
    paths = lfp.simulate(model, [date], 40_000)
    for underlying in swap(index, START, 5, 0.03), swap(index, START, 2, 0.012, payer=False):
        mean, error = mean_and_error(paths.deflator(date) * np.maximum(swap_on_paths(paths, date, underlying), 0))
        assert abs(lfp.LevyEngine(model).npv(european(underlying)) - mean) < 4 * error < 0.1 * mean
    simulated.assert_engines_agree(model, ql.Cap(in_arrears(index)[:1], [0.025]), 5_000)


def test_separable_factors_give_the_caps_of_the_rule_for_any_volatilities():
    separable = exponential("a")
    general = [lfp.Factor(own.driver, opaque(own.volatility), own.spread) for own in separable.factors]
    found = []
    for dynamics in separable, lfp.multi_factor(general):
        model, index = two_curve_model(dynamics, "5Y")
        found.append([lfp.LevyEngine(model).npv(cap) for cap in options(model, index)[3:]])
    assert found[0] == pytest.approx(found[1], abs=1e-12)


@pytest.mark.parametrize(("variant", "a_l"), [("a", 0.001), ("b", 50.0)])
def test_one_exponential_factor_is_the_parametric_family_with_either_sign(variant, a_l):
    expected = prices(lfp.parametric(variant, driver=NIG, a=-0.08, a_d=0.03, a_l=a_l))
    for sign in 1, -1:
        driver = lfp.NormalInverseGaussian(NIG.alpha, sign * NIG.beta, NIG.delta)
        functions = [lfp.ExponentialVolatility(sign * size**0.5, growth=-0.08, power=0.5) for size in (0.03, a_l)]
        assert prices(lfp.multi_factor([lfp.Factor(driver, *functions)], variant)) == pytest.approx(expected, abs=1e-12)


@pytest.mark.parametrize(
    ("others", "cause"),
    [
        ([lfp.Factor(NIG, lfp.HumpedVolatility(0.1, 0.1, 0.5, 0.2))], r"factor\[1\] are not separable"),
        ([lfp.Factor(NIG, lfp.ExponentialVolatility(0.5, decay=0.3), spread=0.1)], r"factor\[1\] are not separable"),
        ([lfp.Factor(NIG, 0.1)] * 2, "this model has 3"),
    ],
)
def test_what_needs_simulation_says_so(others, cause):
    model, index = two_curve_model(lfp.multi_factor([lfp.Factor(NIG, 0.3), *others], "b"), "5Y")
    with pytest.raises(lfp.PricingError, match=f"needs simulation.*{cause}.*simulate"):
        lfp.LevyEngine(model).npv(european(swap(index, "2Y", 2, 0.02)))
    with pytest.raises(lfp.PricingError, match=r"needs simulation.*MonteCarloCapFloorEngine"):
        lfp.LevyEngine(model).npv(ql.Cap(in_arrears(index), [0.02]))


def test_a_fixings_density_is_the_second_derivative_of_its_caplets():
    model, index = two_curve_model(fitted_looking(), "5Y")
    leg, date = ql.IborLeg([1.0], schedule(START, 1, "6M"), index)[:1], index.fixingDate(START)
    low, middle, high = (lfp.LevyEngine(model).npv(ql.Cap(leg, [0.03 + step])) for step in (-1e-4, 0, 1e-4))
    annuity = ql.as_coupon(leg[0]).accrualPeriod() * model.discount_curve.discount(leg[0].date())
    assert lfp.fixing_density(model, index, date, 0.03) == pytest.approx(
        (low - 2 * middle + high) / 1e-8 / annuity, rel=1e-3
    )
    model.update(fitted_looking("b"))
    with pytest.raises(lfp.PricingError, match="draw the fixing with simulate"):
        lfp.fixing_density(model, index, date, 0.03)


def test_attached_instruments_follow_a_change_to_two_factors():
    model, index = two_curve_model(nig())
    engine, instruments = lfp.LevyEngine(model), options(model, index)[::2]
    for instrument in instruments:
        engine.attach(instrument)
    model.update(fitted_looking())
    assert [own.NPV() for own in instruments] == pytest.approx(prices(fitted_looking())[::2], abs=1e-12)


def test_a_model_file_holds_either_kind_of_factor(tmp_path):
    dynamics = lfp.multi_factor([fitted_looking("b").factors[0], exponential("b").factors[1]], "b")
    model, index = two_curve_model(dynamics)
    lfp.save_model(model, tmp_path / "model.json")
    loaded = lfp.load_model(tmp_path / "model.json", discount_curve=model.discount_curve, indexes=[index])
    assert loaded.dynamics == dynamics


def test_exported_vols_give_the_models_prices():
    model, index = two_curve_model(lfp.multi_factor([nig(), lfp.hull_white(0.3, 0.006)]), "5Y")
    engine, curve = lfp.LevyEngine(model), model.discount_curve
    surface = lfp.optionlet_volatility(model, index, strikes=[0.0, 0.03, 0.06])
    cap = ql.Cap(ql.IborLeg([1.0], schedule(START, 2, "6M"), index), [0.03])
    cap.setPricingEngine(ql.BachelierCapFloorEngine(curve, ql.OptionletVolatilityStructureHandle(surface)))
    assert cap.NPV() == pytest.approx(engine.npv(cap), rel=1e-3)

    periods = [ql.Period("1Y"), ql.Period("2Y")]
    cube = lfp.swaption_volatility(
        model, index, expiries=periods, tenors=periods, strike_offsets=np.arange(-1, 5) / 400
    )
    swaption = european(swap(index, ql.TARGET().advance(START, 2, ql.Days), 2, 0.03))
    swaption.setPricingEngine(ql.BachelierSwaptionEngine(curve, ql.SwaptionVolatilityStructureHandle(cube)))
    assert swaption.NPV() == pytest.approx(engine.npv(swaption), rel=5e-3)
