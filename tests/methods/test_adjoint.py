"""The derivatives of rights to exercise, against differences of their prices."""

import functools
import itertools

import numpy as np
import pytest

import ql_levy_fp as lfp
from ql_levy_fp.methods.value import value

from ..support import pairs, plain, rights

FRAME = plain.frame(8, 1.0, 1.0)
PAYOFFS = {
    "payer": functools.partial(rights.bermudan, 1, 4, 0.002),
    "receiver, paid late": functools.partial(rights.bermudan, 1, 4, 0.002, -1.0, lag=1.5),
    "exercised today": functools.partial(rights.bermudan, 0, 3, -0.05, lag=1.5),
    "not exercised today": functools.partial(rights.bermudan, 0, 3, 0.0),
    "game": functools.partial(rights.bond, 5, 0.0, [1, 2, 3], [2, 4]),
    "American": functools.partial(rights.bond, 4, 0.0, np.linspace(1, 1.5, 5), levels=[0, 2, 1, 2, 0]),
}


def jumps(variant):
    drivers = [lfp.NormalInverseGaussian.from_tails(5e-5, 90, 120), lfp.TemperedStable(0.01, 0.02, 70, 60, 0.7)]
    spread = 0.2 if variant == "a" else 20.0
    shape = {"knots": [1, 5], "loadings": [1.0, 0.8], "spread": spread, "mean_reversion": 0.05}
    return lfp.piecewise(variant, driver=lfp.PiecewiseDriver([1.4], drivers), **shape)


MODELS = {"a": jumps("a"), "b": jumps("b"), "Hull-White": lfp.hull_white(0.1, 0.01)}
MODELS |= {f"two factors, {variant}": pairs.fitted_looking(variant) for variant in "ab"}
MODELS["a still factor first"] = lfp.multi_factor(
    [lfp.piecewise(driver=lfp.Brownian(0.01), knots=[1], loadings=[0.0]), MODELS["a"]]
)
CASES = [
    *itertools.product(["a", "two factors, a"], PAYOFFS),
    *itertools.product(["b", "two factors, b"], ["receiver, paid late"]),
    *itertools.product(["Hull-White", "a still factor first"], ["payer"]),
]


@pytest.mark.parametrize(("model", "name"), CASES)
def test_derivatives_give_the_gain_from_moving_the_curves_or_the_parameters(model, name):
    dynamics, make = MODELS[model], PAYOFFS[name]
    found = value(make(), dynamics, FRAME, gradient=True, deltas=True)

    up, down = make(shift=1e-5), make(shift=-1e-5)
    moves = up.present_values(dynamics.variant) - down.present_values(dynamics.variant)
    expected = value(up, dynamics, FRAME).value - value(down, dynamics, FRAME).value
    assert (found.deltas * moves).sum() == pytest.approx(expected[0], abs=1e-4 * 2e-5)

    start = np.array(list(dynamics.parameters.values()))
    step = 1e-4 * start * np.random.default_rng(1).normal(size=len(start))
    moved = (dynamics.with_parameters(dict(zip(dynamics.parameters, start + x, strict=True))) for x in (step, -step))
    higher, lower = (value(make(), each, FRAME).value[0] for each in moved)
    gains = found.gradient[0] * step
    assert gains.sum() == pytest.approx((higher - lower) / 2, abs=1e-4 * abs(gains).sum())
