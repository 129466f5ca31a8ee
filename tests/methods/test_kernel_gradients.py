"""The kernel's analytic gradients against differences of its prices."""

import numpy as np
import pytest

import ql_levy_fp as lfp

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
