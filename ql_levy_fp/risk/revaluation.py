"""One payoff's gain from a small move in the curves.

The curves reach a price only through its present values, and an exercise boundary does not move a price to first order.
So the gain is the sum of each present value's change times its delta, which the method finds with the price. A payoff
whose method has no deltas is priced again, unless the move has left its curves alone.
"""

from __future__ import annotations

import numpy as np

from ..arrays import Floats
from ..dynamics.base import Dynamics
from ..dynamics.frame import Frame
from ..methods.fourier.plans import Plans
from ..methods.value import value
from ..payoffs.base import Payoff, have_same_terms

_BOOTSTRAP_NOISE = 1e-11  # in a curve that is built again from the same quotes


def have_moved(before: Payoff, after: Payoff) -> bool:
    """Whether two readings of a payoff differ by more than noise."""
    one, other = before.curve_inputs(), after.curve_inputs()
    return one.shape != other.shape or bool(abs(other - one).max(initial=0) > _BOOTSTRAP_NOISE)


class Revaluation:
    """``base`` is a payoff on today's curves, and ``deltas`` are those of its ``Valuation``."""

    def __init__(self, base: Payoff, deltas: Floats | None, dynamics: Dynamics, frame: Frame, tolerance: float) -> None:
        self._now, self._deltas, self._plans = base.present_values(dynamics.variant), deltas, Plans()
        self._dynamics, self._frame, self._tolerance = dynamics, frame, tolerance

    def gains(self, up: Payoff, down: Payoff, may_price: bool) -> Floats | None:
        """By row, the value on one set of curves less that on another; or ``None`` if it would need a pricing."""
        if may_price and not have_moved(up, down):
            return np.zeros(len(self._now))
        if self._deltas is not None:
            above, below = (payoff.present_values(self._dynamics.variant) for payoff in (up, down))
            if have_same_terms(self._now, above) and have_same_terms(self._now, below):
                return (self._deltas * (above - below)).sum(axis=1)
        return self._values(up) - self._values(down) if may_price else None

    def _values(self, payoff: Payoff) -> Floats:
        return value(payoff, self._dynamics, self._frame, self._tolerance, plans=self._plans).value
