"""Bermudan swaptions against finite differences, the Fourier kernel and simulation."""

import numpy as np
import pytest
import QuantLib as ql

import ql_levy_fp as lfp
from ql_levy_fp.methods.fourier import kernel as fourier
from ql_levy_fp.methods.fourier.tails import density
from ql_levy_fp.methods.induction import line
from ql_levy_fp.methods.induction import rollback as induction
from ql_levy_fp.methods.swap_loadings import term_loadings
from ql_levy_fp.methods.value import value
from ql_levy_fp.model import factor_model, frame_of
from ql_levy_fp.payoffs.swaps import ExerciseRights
from ql_levy_fp.products.swaptions.product import SwaptionProduct

from ..reference.bermudans import dense_bermudan, regression_bound
from ..reference.swaptions import (
    TODAY,
    bermudan,
    european,
    fitted_model,
    flat_curve,
    nig,
    notice_dates,
    prompt_index,
    swap,
    swap_on_paths,
    two_curve_model,
)
from ..support.grids import covering

pytestmark = pytest.mark.filterwarnings("ignore:variant b")

NIG = lfp.NormalInverseGaussian
HARD = {  # The bond loadings reach 13.115 at the horizon of 15 years.
    "peaked": nig(driver=NIG(30, 0, 2e-4)),
    "variance gamma": nig(driver=lfp.VarianceGamma(0.007, 0.0, 10.0)),
    "at the end of the strip": nig(spread=0.0, driver=NIG.from_tails(5e-5, 13.12, 40)),
    "far sign changes": nig("b", 25.0, NIG.from_tails(5e-5, 38.12, 60)),
    "fading clock": lfp.parametric(alpha=60, beta=5, delta=0.03, a=-1.5, a_d=0.02, a_l=0.1),
    "growing clock": lfp.hull_white(1.0, 0.03),
}


def induced(model, swaption, tolerance=1e-6):
    """The price by induction, whatever the number of dates."""
    part = SwaptionProduct([swaption], model).read()[0].payoff
    rights = ExerciseRights(part.swaps, np.ravel(part.strike)[0], np.ravel(part.side)[0])
    found = value(rights, model.dynamics, frame_of(model), tolerance, chances=True)
    return induction.Induction(found.value[0], found.error[0], found.exercise[0])


@pytest.mark.filterwarnings("ignore:exercise on .* comes after its first coupon fixes")
@pytest.mark.parametrize(
    ("rate", "strike", "payer", "start", "lagged"),
    [(0.03, 0.03, True, "1Y", False), (-0.002, -0.004, False, "-18M", False), (0.02, 0.025, True, "6M", True)],
)
def test_hull_white_matches_converged_finite_differences(rate, strike, payer, start, lagged):
    """The second swap has begun. The third is on a second curve, and is exercised on its start dates."""
    curve = flat_curve(rate)
    index = ql.Euribor6M(flat_curve(rate + 0.003)) if lagged else prompt_index(curve)
    model = lfp.LevyForwardPriceModel(lfp.hull_white(0.05, 0.01), curve, [index], "12Y")
    underlying = swap(index, start, 8, strike, payer, spread=0.001)
    dates = list(underlying.fixedSchedule())[:-1]
    results = lfp.LevySwaptionEngine(model).results(bermudan(underlying, dates))
    peer = bermudan(underlying, [date for date in dates if date > TODAY])
    peer.setPricingEngine(ql.FdHullWhiteSwaptionEngine(ql.HullWhite(curve, 0.05, 0.01), 800, 800))
    assert results.npv == pytest.approx(peer.NPV(), abs=5e-6)
    assert results.error_estimate < 1e-6
    assert len(results.exercises) == len(peer.exercise().dates())


@pytest.mark.parametrize("name", ["a", "b", *HARD])
def test_one_date_is_the_european(name):
    model, index = two_curve_model(HARD[name], basis=[-0.002, 0.003]) if name in HARD else fitted_model(name)
    level = 0.02 if name in HARD else 0.002
    for start, strike, payer in [("1M", level, True), ("3Y", level + 0.01, True), ("3Y", level, False)]:
        swaption = european(swap(index, start, 6, strike, payer))
        exact, found = lfp.LevySwaptionEngine(model).results(swaption), induced(model, swaption)
        assert abs(found.value - exact.npv) <= found.error <= 1e-6
        assert found.exercise[0] == pytest.approx(exact.exercises["probability"][0], abs=2e-3)


@covering(name=["peaked", "at the end of the strip", "far sign changes"], side=[1, -1])
def test_two_dates_match_nested_integrals(name, side):
    """The kernel gives the value of waiting in each state of the first date, and that state's density."""
    model, index = two_curve_model(HARD[name], basis=[-0.002, 0.003])
    underlying = swap(index, "1M", 3, 0.021, side > 0)
    swaption = bermudan(underlying, notice_dates(underlying)[:2])
    swaps = SwaptionProduct([swaption], model).read()[0].payoff.swaps
    terms = swaps.terms(model.dynamics.variant)
    batch = terms.batch(np.arange(2), np.zeros(2, int))
    loadings = term_loadings(swaps, factor_model(model)).loadings[batch.term]
    first, second = side * (batch.value - 0.021 * batch.annuity)
    law, step = (
        factor_model(model).state.law(*np.c_[span], loadings.max(1), 1e-13)
        for span in ([0, swaps.expiry[0]], swaps.expiry)
    )
    expected, nodes, width = 0.0, np.arange(0.005, 21, 0.01), 1e-6
    for sign, tilt in ((-1, loadings.min(1)), (1, loadings.max(1))):
        x, row = law.drift + sign * width * np.sinh(nodes), np.zeros(len(nodes), int)
        scaled = np.exp(np.maximum(x[:, None] * (loadings - tilt) - law(loadings) + law(tilt), -200))
        waiting = fourier.price(fourier.Claims(step, loadings, row, scaled * second)).time_value
        best = np.maximum(scaled @ first, waiting + np.maximum(scaled @ second, 0))
        expected += 0.01 * width * np.sum(np.cosh(nodes) * best * density(law, tilt, row, x)[0])
    assert lfp.LevySwaptionEngine(model).npv(swaption) == pytest.approx(expected, abs=1e-7)


@pytest.mark.parametrize("name", HARD)
def test_the_error_estimate_holds_for_hard_laws(name):
    model, index = two_curve_model(HARD[name], basis=[-0.002, 0.003])
    for payer in (True, False):
        swaption = bermudan(swap(index, "1M", 6, 0.021, payer))
        found, finer = induced(model, swaption), induced(model, swaption, 1e-7)
        assert abs(found.value - finer.value) <= found.error <= 1e-6
        assert found.exercise == pytest.approx(finer.exercise, abs=2e-3)


@pytest.mark.parametrize(("name", "payer"), [("a", True), ("b", False)])
def test_it_lies_between_its_europeans_and_agrees_with_a_regression(name, payer):
    model, index = fitted_model(name)
    engine, underlying = lfp.LevySwaptionEngine(model), swap(index, "1Y", 5, 0.002, payer)
    dates = notice_dates(underlying)
    results = engine.results(bermudan(underlying))
    europeans = [engine.npv(ql.Swaption(underlying, ql.EuropeanExercise(date))) for date in dates]
    assert max(europeans) < results.npv < sum(europeans)

    paths = lfp.simulate(model, dates, 60_000)
    lower, error = regression_bound(paths, dates, lambda date: swap_on_paths(paths, date, underlying), europeans)
    assert -4 * error < results.npv - lower < 4 * error + 0.005 * results.npv
    assert error < 0.01 * results.npv


@pytest.mark.parametrize(("alpha", "beta", "delta"), [(100, -10, 7e-3), (40, 10, 6e-4), (30, 0, 2e-4)])
@pytest.mark.parametrize(("start", "strike", "payer"), [("1Y", 0.0303, True), ("3M", 0.0305, False)])
def test_the_price_and_the_probabilities_match_a_dense_grid(alpha, beta, delta, start, strike, payer):
    """The strikes are near the money, so that the boundaries cross the peak of the law."""
    curve = flat_curve(0.03)
    index = prompt_index(curve)
    dynamics = lfp.piecewise(driver=NIG(alpha, beta, delta), knots=[1], loadings=[1.0])
    model = lfp.LevyForwardPriceModel(dynamics, curve, [index], "7Y")
    underlying = swap(index, start, 5, strike, payer)
    results = lfp.LevySwaptionEngine(model).results(bermudan(underlying))

    dates = list(underlying.fixedSchedule())
    times = np.array([curve.timeFromReference(date) for date in dates])
    bonds = np.array([curve.discount(date) for date in dates])
    paid = np.array([coupon.amount() for coupon in underlying.fixedLeg()]) + np.eye(5)[-1]
    side = 1 if payer else -1
    flows = [(times[k:], side * bonds[k:] * np.append(1, -paid[k:])) for k in range(5)]
    last_loading = curve.timeFromReference(ql.TARGET().advance(TODAY, ql.Period("7Y"))) - times[-1]
    spacing = min(delta * times[0] / 3, 5e-5)
    npv, chances = dense_bermudan(alpha, beta + last_loading, delta, times[:-1], flows, spacing, 14 / alpha + 0.05)
    assert abs(results.npv - npv) <= results.error_estimate <= 1e-6
    assert results.exercises["probability"] == pytest.approx(chances, abs=1e-3)


@pytest.mark.parametrize("name", ["peaked", "variance gamma"])
def test_a_probability_is_resolved_where_the_boundary_is_near_a_sharp_peak(name):
    """Grids that are fine enough for these prices miss the probabilities by up to 0.013."""
    model, index = two_curve_model(HARD[name])
    engine = lfp.LevySwaptionEngine(model)
    forward = engine.results(european(swap(index, "1M", 1, 0.02))).exercises[0]["swap_rate"]
    for offset in (-4e-5, -2e-5, 0.0, 2e-5):
        swaption = european(swap(index, "1M", 1, forward + offset))
        exact = engine.results(swaption).exercises["probability"]
        assert induced(model, swaption).exercise == pytest.approx(exact, abs=2e-3)


def test_a_probability_that_no_grid_resolves_is_reported(monkeypatch):
    """Over a month, this variance gamma law has most of its mass within any grid's cell of its drift."""
    monkeypatch.setattr(line, "_MOST_NODES", 200_000)
    model, index = two_curve_model(HARD["variance gamma"])
    forward = lfp.LevySwaptionEngine(model).results(european(swap(index, "1M", 1, 0.02))).exercises[0]["swap_rate"]
    with pytest.warns(lfp.ModelWarning, match="probabilities of exercise may be off"):
        induced(model, european(swap(index, "1M", 1, forward - 6e-5)))


def test_the_notional_only_scales_the_price():
    model, index = two_curve_model(nig())
    engine = lfp.LevySwaptionEngine(model)
    small, large = (engine.results(bermudan(swap(index, "1Y", 5, 0.02, notional=n))) for n in (1.0, 1e9))
    assert (large.npv, large.error_estimate) == pytest.approx((1e9 * small.npv, 1e9 * small.error_estimate), rel=1e-6)


def test_a_model_without_volatility_takes_the_best_swap():
    model, index = two_curve_model(
        lfp.piecewise(driver=NIG(60, 5, 0.01), knots=[1], loadings=[0.0]), basis=[0, 0.01, 0]
    )
    results = lfp.LevySwaptionEngine(model).results(bermudan(swap(index, "1Y", 4, 0.024, payer=False)))
    values = [row["annuity"] * (0.024 - row["swap_rate"]) for row in results.exercises]
    assert results.npv == pytest.approx(max(*values, 0), abs=1e-9)


def test_exercise_today_is_taken_only_if_it_beats_waiting():
    model, index = two_curve_model(nig())
    engine = lfp.LevySwaptionEngine(model)
    rich, poor = (bermudan(swap(index, "2D", 5, strike)) for strike in (-0.02, 0.023))
    waiting = [engine.npv(rich), engine.npv(poor)]
    ql.Settings.instance().includeReferenceDateEvents = True
    try:
        results = engine.results(rich)
        today = results.exercises[0]
        assert results.npv == pytest.approx(today["annuity"] * (today["swap_rate"] + 0.02))
        assert results.npv > waiting[0]
        assert results.exercises["probability"] == [1, 0, 0, 0, 0]
        assert engine.npv(poor) == pytest.approx(waiting[1], abs=1e-12)
    finally:
        ql.Settings.instance().includeReferenceDateEvents = False


def test_grids_that_are_too_small_are_reported(monkeypatch):
    model, index = two_curve_model(nig(driver=NIG(30, 0, 2e-4)))
    engine, swaption = lfp.LevySwaptionEngine(model), bermudan(swap(index, "1M", 10, 0.0232))
    exact = engine.npv(swaption)
    monkeypatch.setattr(line, "_FIRST_DENSITY", 1)
    monkeypatch.setattr(line, "_MOST_NODES", 40_000)
    monkeypatch.setattr(induction, "_CHANCE_TOLERANCE", 1.0)
    with pytest.warns(lfp.ModelWarning, match="size limit"):
        results = engine.results(swaption)
    assert abs(results.npv - exact) < results.error_estimate
    monkeypatch.setattr(line, "_MOST_NODES", 100)
    with pytest.raises(lfp.PricingError, match="too heavy"):
        engine.npv(swaption)
