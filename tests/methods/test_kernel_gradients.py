"""The kernel's analytic gradients against differences of its prices."""

import numpy as np
import pytest

import ql_levy_fp as lfp
from ql_levy_fp.dynamics.factor_model import FactorModel
from ql_levy_fp.methods.fourier.measures import measures_of

from ..support import cases, plain
from ..support.plain import caplet_prices


def check_gradient(dynamics, frame, periods, strikes, most=None):
    """Check the change in price per relative change of each parameter that is not zero, or of ``most`` of them."""
    period, strike = plain.grid(periods, strikes)
    prices = caplet_prices(dynamics, frame, periods, period, strike, gradient=True)
    parameters = list(dynamics.parameters.items())
    columns = [column for column, (_, value) in enumerate(parameters) if value]
    for column in np.random.default_rng(0).permutation(columns)[:most]:
        name, value = parameters[column]
        above, below = (
            caplet_prices(
                dynamics.with_parameters({name: value * (1 + bump)}), frame, periods, period, strike
            ).time_value
            for bump in (1e-5, -1e-5)
        )
        assert prices.gradient[:, column] * value == pytest.approx((above - below) / 2e-5, rel=1e-4, abs=2e-9), name
    return prices


@pytest.mark.parametrize(("kind", "structure", "variant", "overnight"), cases.GRID)
def test_every_driver_and_volatility(kind, structure, variant, overnight):
    seed = [*f"{structure}{kind}{variant}".encode(), overnight]
    dynamics, frame, periods, strikes = cases.random_case(seed, kind, structure, variant, overnight, room=(0.2, 1))
    check_gradient(dynamics, frame, periods.select([0, 4]), strikes[2:5], 4 if overnight else 8)


def test_both_boundaries_of_a_spread_below_one_count():
    driver = lfp.PiecewiseDriver(
        [2], [lfp.NormalInverseGaussian(150, 10, 0.02), lfp.NormalInverseGaussian(200, -9, 0.03)]
    )
    dynamics = lfp.piecewise("b", driver=driver, knots=[0, 6], loadings=[1.1, 1.0], spread={"OTHER": 5, "IBOR": 60})
    prices = check_gradient(dynamics, plain.frame(6), plain.periods([1.0, 5.0], spread=-0.003), [-0.01, 0.004])
    assert (prices.gradient[:, -2] == 0).all()
    assert prices.gradient[2:, [0, 3, 6, 7, 9]].all()


@pytest.mark.parametrize("index", ["IBOR", None])
def test_the_growth_rate_has_a_gradient_at_zero(index):
    dynamics = lfp.parametric(alpha=60, beta=5, delta=0.01, a=0.0, a_d=0.05, a_l=0.02)
    frame, periods = plain.frame(10), plain.periods([0.5, 8.0], index=index)
    above, below = (plain.caplets(dynamics.with_parameters({"a": a}), frame, periods, [0.01])[0] for a in (1e-5, -1e-5))
    gradient = caplet_prices(dynamics, frame, periods, *plain.grid(periods, [0.01]), gradient=True).gradient
    assert gradient[:, 3] == pytest.approx((above - below).ravel() / 2e-5, rel=1e-5)


def test_the_gradient_keeps_its_relative_accuracy_far_out_of_the_money():
    dynamics = lfp.parametric(alpha=2500, beta=-500, delta=0.05, a=-0.4, a_d=0.25, a_l=0.01)
    arguments = plain.frame(3), plain.periods(1.0), np.array([0]), np.array([0.045]), 1e-70
    prices = caplet_prices(dynamics, *arguments, gradient=True)
    assert 1e-60 < prices.time_value[0] < 1e-20
    for slope, (name, value) in zip(prices.gradient[0], dynamics.parameters.items(), strict=True):
        above, below = (
            caplet_prices(dynamics.with_parameters({name: value * (1 + bump)}), *arguments).time_value[0]
            for bump in (1e-4, -1e-4)
        )
        assert slope * value / prices.time_value[0] == pytest.approx(np.log(above / below) / 2e-4, rel=1e-5)


@pytest.mark.parametrize("kind", ["brownian", "nig", "vg", "kobol", "kou", "piecewise"])
@pytest.mark.parametrize("tolerance", [0.0, 1e-10])
@pytest.mark.parametrize("room", [1e-6, 0.1])
def test_cumulants_at_many_loadings_are_those_found_one_at_a_time(kind, tolerance, room):
    """Many loadings are interpolated, unless the last is too near the end of the strip."""
    rng = np.random.default_rng(list(kind.encode()))
    dynamics = lfp.parametric(driver=cases.random_driver(rng, kind, 1e-4, 30), a=-0.1, a_d=0.1)
    state, times = FactorModel(dynamics, plain.frame(10)).state, np.array([0.1, 2.0, 9.0])
    top = np.minimum(state.law(0 * times, times, np.ones(3), 1e-13).high * (1 - room), 300)
    law, loadings = state.law(0 * times, times, top, 1e-13), top[:, None] * np.append(rng.random(59), 1)
    d_loadings = rng.normal(size=(*loadings.shape, len(dynamics.volatility.parameters)))
    found = measures_of(law, loadings, d_loadings, tolerance)
    assert found.error.any() or room < 0.1
    for term in range(2, 60, 3):
        alone = measures_of(law, loadings[:, [term]], d_loadings[:, [term]])
        rounding = 1e-15 * abs(found.cumulants).max(axis=1)
        assert (abs(found.cumulants[:, term] - alone.cumulants[:, 0]) <= found.error + rounding).all()
        assert (abs(found.d_cumulants[:, term] - alone.d_cumulants[:, 0]) <= 1e-6 * abs(found.d_cumulants).max(1)).all()
