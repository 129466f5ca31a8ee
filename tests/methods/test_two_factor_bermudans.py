"""The induction in two factors, against QuantLib's G2++, one factor, the Fourier kernel and simulation."""

import numpy as np
import pytest
import QuantLib as ql
from scipy import stats

import ql_levy_fp as lfp
from ql_levy_fp.methods.induction import atoms, plane
from ql_levy_fp.methods.value import value
from ql_levy_fp.payoffs.swaps import ExerciseRights

from ..reference.bermudans import regression_bound
from ..reference.nonstandard import needs_exercise, nonstandard, notices
from ..reference.swaptions import (
    bermudan,
    flat_curve,
    nig,
    notice_dates,
    prompt_index,
    swap,
    swap_on_paths,
    two_curve_model,
)
from ..support import bonds, pairs, plain, rights
from ..support.grids import covering

pytestmark = pytest.mark.filterwarnings("ignore:variant b")

NIG = lfp.NormalInverseGaussian
FRAME = plain.frame(8, 1.0, 1.0)
DRIVERS = {  # The bond loadings of `nig` reach 7.46 in FRAME.
    "skewed": NIG.from_tails(5e-5, 60, 140),
    "peaked": NIG(30, 0, 2e-4),
    "at the end of the strip": NIG.from_tails(5e-5, 7.46, 40),
}


def halves(driver, variant="a", spread=None):
    """One factor, and two that each have a part of its NIG driver. They are the same model."""
    parts = [nig(variant, spread, NIG(driver.alpha, driver.beta, share * driver.delta)) for share in (1.0, 0.6, 0.4)]
    return parts[0], lfp.multi_factor(parts[1:], variant)


def peaked_pair(variant):
    """Skewed laws whose peaks are several times as high as a Gaussian's."""
    lasting = nig(variant, driver=NIG.from_tails(5e-5, 45, 70))
    fading = lfp.piecewise(variant, driver=NIG.from_tails(8e-5, 60, 35), knots=[1], loadings=[1.0], mean_reversion=0.4)
    return lfp.multi_factor([lasting, fading], variant)


def exponential_pair(variant):
    """The second factor moves rates down as its driver rises."""
    fading = lfp.Factor(DRIVERS["skewed"], lfp.ExponentialVolatility(-0.6, decay=0.3))
    return lfp.multi_factor([lfp.Factor(DRIVERS["skewed"], 0.4, spread=-0.05), fading], variant)


@pytest.mark.parametrize(("rate", "strike", "payer"), [(0.03, 0.03, True), (-0.002, -0.004, False)])
def test_two_brownian_factors_match_finite_differences(rate, strike, payer):
    curve = flat_curve(rate)
    index, factors = prompt_index(curve), [(0.03, 0.007), (0.5, 0.011)]
    model = lfp.LevyForwardPriceModel(lfp.multi_factor([lfp.hull_white(*f) for f in factors]), curve, [index], "7Y")
    swaption = bermudan(swap(index, "1Y", 4, strike, payer))
    results = lfp.LevyEngine(model).results(swaption)
    peer = []
    for size in (30, 60):
        swaption.setPricingEngine(ql.FdG2SwaptionEngine(ql.G2(curve, *factors[0], *factors[1], 0.0), size, size, size))
        peer.append(swaption.NPV())
    assert results.npv == pytest.approx((4 * peer[1] - peer[0]) / 3, abs=5e-7)  # its error is of second order
    assert results.error_estimate < 1e-5


@pytest.mark.parametrize("seed", range(12))
def test_one_date_is_the_european(seed):
    dynamics, frame, smile = pairs.random_swaptions(seed)
    exact, row = value(smile, dynamics, frame), seed % len(smile)
    found = value(ExerciseRights(smile.swaps, smile.strike[row], 1.0), dynamics, frame, chances=True)
    assert abs(found.value[0] - exact.value[row]) <= min(found.error[0], 2e-6)
    assert found.error[0] <= 1e-5
    assert found.exercise[0] == pytest.approx(exact.exercise[row], abs=2e-3)


@pytest.mark.parametrize("variant", "ab")
def test_one_date_is_the_european_with_exponential_volatilities(variant):
    dynamics, smile = exponential_pair(variant), pairs.swaptions(2, 5, [0.005])
    exact = value(smile, dynamics, plain.frame(8))
    found = value(ExerciseRights(smile.swaps, smile.strike[0], 1.0), dynamics, plain.frame(8))
    assert found.value == pytest.approx(exact.value, abs=1e-7)


@pytest.mark.parametrize(("variant", "order"), [("a", 1), ("b", -1)])
def test_a_second_factor_at_zero_or_near_it_leaves_the_first(variant, order):
    option, first = rights.bermudan(1, 5, 0.002), nig(variant)
    expected = value(option, first, FRAME, chances=True)
    for loading, bound in (0.0, 0.0), (1e-8, 2e-7):
        second = lfp.piecewise(variant, driver=DRIVERS["skewed"], knots=[1], loadings=[loading], mean_reversion=0.3)
        found = value(option, lfp.multi_factor([first, second][::order], variant), FRAME, chances=True)
        assert abs(found.value - expected.value) <= bound
        assert found.exercise == pytest.approx(expected.exercise, abs=5e3 * bound)


RIGHTS = {
    "payer": lambda: rights.bermudan(1 / 12, 6, 0.002),
    "receiver, paid late": lambda: rights.bermudan(1, 5, 0.002, -1.0, lag=1.0),
    "game": lambda: rights.bond(7, 0.0, [1, 2, 3, 5], [2, 4]),
    "monthly": lambda: rights.bond(7, 0.0, np.arange(12, 36) / 12),
    "extrapolated": lambda: rights.bond(4, 0.0, np.linspace(1, 1.1, 5), levels=[0, 2, 1, 2, 0]),
}


@pytest.mark.parametrize("driver", DRIVERS)
@pytest.mark.parametrize("name", RIGHTS)
def test_two_parts_of_a_driver_give_the_grid_of_one_factor(name, driver):
    one, two = halves(DRIVERS[driver], spread=0.0)
    expected, found = (value(RIGHTS[name](), dynamics, FRAME, chances=True) for dynamics in (one, two))
    assert abs(found.value - expected.value) <= min(found.error, 2e-6)
    assert found.error <= 1e-5 * (
        4 if name == "extrapolated" else 1
    )  # which adds the errors of two samples and its own
    assert found.exercise == pytest.approx(expected.exercise, abs=3e-3)


def test_a_finer_tolerance_is_met():
    one, two = halves(DRIVERS["skewed"], "b")
    expected, found = (value(RIGHTS["payer"](), dynamics, FRAME, 1e-7) for dynamics in (one, two))
    assert abs(found.value - expected.value) <= found.error <= 1e-7


@covering(family=[peaked_pair, pairs.fitted_looking], variant="ab", payer=[True, False])
def test_it_lies_between_its_europeans_and_agrees_with_a_regression(family, variant, payer):
    model, index = two_curve_model(family(variant), "7Y")
    engine, underlying = lfp.LevyEngine(model), swap(index, "1Y", 4, 0.023, payer)
    dates, price = notice_dates(underlying), engine.npv(bermudan(underlying))
    europeans = [engine.npv(ql.Swaption(underlying, ql.EuropeanExercise(date))) for date in dates]
    assert 1.2 * max(europeans) < price < sum(europeans)
    paths = lfp.simulate(model, dates, 30_000)
    lower, error = regression_bound(paths, dates, lambda date: swap_on_paths(paths, date, underlying), europeans)
    assert -3 * error < price - lower < 3 * error + 0.005 * price < 0.03 * price


@needs_exercise
def test_a_non_standard_swaption_has_the_price_of_one_factor():
    def price(dynamics):
        model, index = two_curve_model(dynamics)
        terms = {"rates": [0.015, 0.025], "gearings": [1.2, 0.8], "exchanges": (True, True)}
        underlying = nonstandard(index, [1, 0.8, 0.5, 0.2], floating_sizes=[1, 0.79, 0.51, 0.2], **terms)
        return lfp.LevyEngine(model).npv(ql.NonstandardSwaption(underlying, ql.BermudanExercise(notices(underlying))))

    one, two = map(price, halves(DRIVERS["skewed"], "b"))
    assert two == pytest.approx(one, abs=0.002)  # in bp


def test_an_american_has_the_price_of_one_factor():
    def results(dynamics):
        model, index = two_curve_model(dynamics)
        underlying = swap(index, "1Y", 3, 0.023)
        exercise = ql.AmericanExercise(underlying.startDate(), underlying.startDate() + 45)
        return lfp.LevyEngine(model).results(lfp.Contract(ql.Swaption(underlying, exercise), broken_period="stub"))

    one, two = map(results, halves(NIG.from_tails(5e-5, 300, 400)))
    assert two.npv == pytest.approx(one.npv, abs=1e-6)
    assert two.error_estimate < 1e-5
    chances = [np.cumsum(found.exercises["probability"]) for found in (one, two)]
    assert chances[1] == pytest.approx(chances[0], abs=5e-3)


def test_a_bond_has_the_measures_of_one_factor_and_can_be_attached():
    inner = bonds.DATES[2:-1:2]
    bond = bonds.fixed(bonds.calls(inner) + bonds.puts(inner[1::2]))
    desk, contract = bonds.Desk(), lfp.Contract(bond, credit_spread=0.004, notice=ql.Period("30D"))
    desk.engine.attach(contract)
    figures, basis = [], (desk.curve, *bonds.CONTINUOUS)
    for dynamics in halves(DRIVERS["skewed"]):
        desk.model.update(desk.model_of(dynamics))
        assert bond.NPV() == desk.engine.npv(contract)
        measures = bond.OAS(98.0, *basis), bond.effectiveDuration(0.0, *basis), bond.effectiveConvexity(0.0, *basis)
        figures.append((bond.cleanPrice(), *measures))
    assert figures[0] != figures[1]
    assert (abs(np.subtract(*figures)) < [1e-5, 3e-8, 2e-5, 0.02]).all()


def test_daily_calls_have_the_chances_and_the_delta_of_one_factor():
    """A day's step is much shorter than a cell, so whatever the forward pass does to a node compounds."""
    bond, found = bonds.fixed(bonds.calls([bonds.TODAY + 700 + day for day in range(390)])), []
    for dynamics in halves(DRIVERS["skewed"]):
        desk = bonds.Desk(dynamics)
        chances = np.cumsum(desk.engine.results(bond).exercises["probability"])
        found.append((chances, lfp.Risk(bond, desk.model, [desk.rate]).delta()["delta"][0]))
    (chances_one, delta_one), (chances_two, delta_two) = found
    assert chances_two == pytest.approx(chances_one, abs=5e-3)
    assert delta_two == pytest.approx(delta_one, rel=1e-3)


def test_risk_is_that_of_bumped_prices():
    desk = bonds.Desk(pairs.fitted_looking())
    bond, values = bonds.fixed(bonds.calls(bonds.DATES[2:-1:2])), []
    for rate in (0.0399, 0.0401, 0.04):
        desk.rate.setValue(rate)
        values.append(desk.engine.npv(bond))
    risk = lfp.Risk(bond, desk.model, [desk.rate])
    assert risk.delta()["delta"][0] == pytest.approx((values[1] - values[0]) / 2, rel=2e-4)

    of_second = [row for row in risk.parameters().rows if row[0].startswith("factor[1]")]
    name, level, slope, _ = max(of_second, key=lambda row: abs(row[3]))
    moved = (desk.model_of(desk.model.dynamics.with_parameters({name: level * k})) for k in (0.999, 1.001))
    low, high = (lfp.LevyEngine(model).npv(bond) for model in moved)
    assert slope == pytest.approx((high - low) / (0.002 * level), rel=5e-4)


def test_grids_that_are_too_small_are_reported(monkeypatch):
    option, dynamics = RIGHTS["payer"](), peaked_pair("a")
    exact = value(option, dynamics, FRAME).value
    monkeypatch.setattr(plane, "_FIRST_STEP", 0.6)
    monkeypatch.setattr(plane, "_MOST_NUMBERS", 25_000)
    with pytest.warns(lfp.ModelWarning, match="size limit"):
        found = value(option, dynamics, FRAME)
    assert abs(found.value - exact) < found.error
    monkeypatch.setattr(plane, "_MOST_NUMBERS", 100)
    with pytest.raises(lfp.PricingError, match="6 exercise dates are too many"):
        value(option, dynamics, FRAME)


@pytest.mark.parametrize(("alpha", "beta", "delta"), [(5.0, 2.0, 3.0), (0.3, -0.2, 0.01), (0.02, 0.01, 1.0)])
def test_atoms_give_scipys_expectations(alpha, beta, delta):
    """From nearly Gaussian to a peak that is far narrower than a cell, and a tail of a thousand scales."""
    rule, law = atoms.rule(0.05, 8), stats.norminvgauss(alpha * delta, beta * delta, scale=delta)
    exponent = np.sqrt(alpha**2 - beta**2) - np.sqrt(alpha**2 - (beta + 1j * rule.frequencies) ** 2)
    weights = (np.exp(delta * exponent) @ rule.matrix).real
    steps = np.linspace(-14, 14, 4001)
    x, dx = delta * np.sinh(steps), delta * np.cosh(steps) * (steps[1] - steps[0])
    for function in np.ones_like, np.arcsinh, lambda y: np.exp(-((y - 0.5) ** 2)):
        assert weights @ function(rule.atoms) == pytest.approx(function(x) @ (law.pdf(x) * dx), abs=2e-7)
