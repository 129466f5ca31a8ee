"""Caplets and European swaptions on two separable factors."""

import numpy as np
import pytest

from ql_levy_fp.dynamics.factor_law import factor_coupons
from ql_levy_fp.dynamics.factor_model import FactorModel
from ql_levy_fp.methods.fourier.caplets import caplet_claims
from ql_levy_fp.methods.fourier.kernel import price
from ql_levy_fp.methods.value import value
from ql_levy_fp.payoffs.caplets import Caplets

from ..support import plain
from ..support.pairs import fitted_looking, swaptions

FRAME = plain.frame(16)
STRIKES = [-0.01, 0.003, 0.03]


def caplets(index="IBOR"):
    periods = plain.periods([0.1, 2.0, 9.0], index=index)
    return Caplets(periods, *plain.grid(periods, STRIKES))


@pytest.mark.parametrize("index", ["IBOR", None])
def test_caplets_match_the_integral_for_any_volatilities(index):
    dynamics, options = fitted_looking(), caplets(index)
    coupons = factor_coupons(FactorModel(dynamics, FRAME).factors, options.periods, 1e-13)
    expected = price(caplet_claims(coupons, options.periods, options.period, options.strike)).time_value
    assert value(options, dynamics, FRAME).time_value == pytest.approx(expected, abs=3e-13, rel=0)


@pytest.mark.parametrize("rough", [False, True])
@pytest.mark.parametrize(
    ("variant", "options"),
    [
        ("a", caplets(None)),
        ("b", caplets()),
        ("a", swaptions(3, 10, [-0.02, 0.01])),
        ("b", swaptions(1, 4, [0.0], lag=0.2)),
    ],
)
def test_gradients_match_differences(variant, options, rough):
    dynamics = fitted_looking(variant)
    gradient = value(options, dynamics, FRAME, gradient=True, rough=rough).gradient
    names, point = zip(*dynamics.parameters.items(), strict=True)
    for direction in np.random.default_rng(0).normal(size=(2, len(names))) * point:
        moved = (dynamics.with_parameters(dict(zip(names, point + h * direction, strict=True))) for h in (1e-4, -1e-4))
        up, down = (value(options, own, FRAME, rough=rough).time_value for own in moved)
        size = abs(gradient) @ abs(direction)
        assert (abs(gradient @ direction - (up - down) / 2e-4) <= (1e-3 if rough else 1e-4) * size + 1e-9).all()
