"""Derivatives in the model's parameters for prices that have no analytic ones."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from ..arrays import Floats
from ..dynamics.base import Dynamics
from ..dynamics.frame import Frame
from ..errors import InputError, PricingError

_STEP = 1e-6  # relative: far inside a fit's room to the moment condition, and seldom enough to change a grid
_STEP_FROM_ZERO = 1e-8
_SMOOTH = 1e-5  # of the changes' gross size: how closely the steps, all taken backward at once, must undo their sum
_KINK = 0.01  # slopes to the two sides that differ by more than this part are not those of a smooth price


def differences(price: Callable[[Dynamics], Any], dynamics: Dynamics, frame: Frame) -> Floats:
    """The derivatives of a price by forward differences, if one more pricing shows that no step met a jump.

    Otherwise they are central, or one-sided at a jump or at the edge of a parameter's domain.
    """
    base, values = price(dynamics), dynamics.parameters
    steps = {name: _STEP * abs(value) or _STEP_FROM_ZERO for name, value in values.items()}

    def change(moves: Mapping[str, float]) -> float:
        """NaN outside the model's domain."""
        try:
            moved = dynamics.with_parameters({name: values[name] + step for name, step in moves.items()})
            moved._check(frame)
        except InputError:
            return np.nan
        return float(price(moved) - base)

    rises = np.array([change({name: step}) for name, step in steps.items()])
    if not abs(rises.sum() + change({name: -step for name, step in steps.items()})) <= _SMOOTH * abs(rises).sum():
        for number, (name, step) in enumerate(steps.items()):
            if rises[number]:  # or else the parameter acts only after the last exercise
                rises[number] = _one_rise(name, rises[number], -change({name: -step}))
    return rises / list(steps.values())


def _one_rise(name: str, forward: float, backward: float) -> float:
    """Their mean. If a step did change a grid, the jump in the price is in the steeper one, which is dropped."""
    rises = [rise for rise in (forward, backward) if not np.isnan(rise)]
    if not rises:
        raise PricingError(f"{name} cannot move either way without leaving the model's domain")
    gentlest = min(rises, key=abs)
    return gentlest if abs(rises[0] - rises[-1]) > _KINK * abs(gentlest) else (rises[0] + rises[-1]) / 2
