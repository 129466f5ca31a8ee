"""Derivatives in the model's parameters by finite differences, for prices that have no analytic ones.

A numerical price jumps by about its tolerance where a step changes a grid, and a small step magnifies that. So forward
differences are checked by one more pricing, with all the steps taken backward at once. If that does not undo their sum,
each difference is made central, or one-sided at a jump or at the edge of a parameter's domain.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping

import numpy as np

from ..arrays import Floats
from ..dynamics.factor_model import FactorModel
from ..errors import InputError, PricingError

_STEP = 1e-6  # relative: far inside a fit's room to the moment condition, and seldom enough to change a grid
_STEP_FROM_ZERO = 1e-8
_SMOOTH = 1e-5  # of the changes' gross size: how closely the backward steps must undo their sum
_KINK = 0.01  # slopes to the two sides that differ by more than this part are not those of a smooth price


def differences(prices: Callable[[FactorModel], Floats], model: FactorModel) -> Floats:
    """The derivatives of an array of prices, with shape (prices, parameters)."""
    base, values = prices(model), model.dynamics.parameters
    steps = {name: _STEP * abs(value) or _STEP_FROM_ZERO for name, value in values.items()}

    def change(moves: Mapping[str, float]) -> Floats:
        """NaN outside the model's domain."""
        try:
            dynamics = model.dynamics.with_parameters({name: values[name] + step for name, step in moves.items()})
            moved = FactorModel(dynamics, model.frame)
            moved.check_moments()
        except InputError:
            return np.full(len(base), np.nan)
        try:
            return prices(moved) - base
        except PricingError as error:
            raise PricingError(f"{', '.join(moves)} cannot be bumped: {error}") from error

    rises = np.array([change({name: step}) for name, step in steps.items()])
    left_over = rises.sum(axis=0) + change({name: -step for name, step in steps.items()})
    if not abs(left_over).sum() <= _SMOOTH * abs(rises).sum():
        for number, (name, step) in enumerate(steps.items()):
            if rises[number].any():  # or else the parameter acts only after the last exercise
                rises[number] = _one_rise(name, rises[number], -change({name: -step}))
    return rises.T / list(steps.values())


def _one_rise(name: str, forward: Floats, backward: Floats) -> Floats:
    """Their mean. If a step did change a grid, the jump in the price is in the steeper one, which is dropped."""
    rises = [rise for rise in (forward, backward) if not np.isnan(rise).any()]
    if not rises:
        raise PricingError(f"{name} cannot move either way without leaving the model's domain")
    first, last = rises[0], rises[-1]
    gentler = np.where(abs(first) <= abs(last), first, last)
    return np.where(abs(first - last) > _KINK * abs(gentler), gentler, (first + last) / 2)
