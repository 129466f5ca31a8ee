"""One payoff's value in many scenarios of the curves, with as few pricings as will do.

A quote moves only some of the curves, so a payoff on the others is not priced again. A payoff that can be restruck
waits, and all its scenarios are then priced in one call on today's curves.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from ..arrays import Floats
from ..dynamics.base import Dynamics
from ..dynamics.frame import Frame
from ..methods.fourier.plans import Plans
from ..methods.value import value
from ..payoffs.base import Payoff, Restrikable

_BOOTSTRAP_NOISE = 1e-11  # in a curve that is built again from the same quotes
_MOST_WAITING = 200_000  # rows, which bounds the memory


def have_moved(before: Floats, after: Floats) -> bool:
    """Whether two readings of a payoff's ``curve_inputs`` differ by more than noise."""
    return before.shape != after.shape or bool(abs(after - before).max(initial=0) > _BOOTSTRAP_NOISE)


class Revaluation:
    """The value of ``sizes`` of the rows of a payoff, by scenario. ``base`` is that payoff on today's curves."""

    def __init__(self, base: Payoff, sizes: Floats, dynamics: Dynamics, frame: Frame, tolerance: float) -> None:
        self._sizes, self._dynamics, self._frame, self._tolerance = sizes, dynamics, frame, tolerance
        self._restrikable: Restrikable | None = base if isinstance(base, Restrikable) else None
        self._base_inputs, self._plans = base.curve_inputs(), Plans()
        self._latest: tuple[Floats, float] | None = None  # the curve inputs that were last priced, and their total
        self._waiting: dict[int, Any] = {}  # payoffs by scenario
        self._totals: list[float] = []

    def add(self, payoff: Any) -> None:
        """Take the payoff on the curves of the next scenario."""
        inputs, base = payoff.curve_inputs(), self._restrikable
        if base and have_moved(self._base_inputs, inputs) and base.can_restrike(payoff, self._dynamics.variant):
            self._waiting[len(self._totals)] = payoff
            self._totals.append(np.nan)
            if len(self._waiting) * len(payoff) > _MOST_WAITING:
                self._price_waiting()
            return
        if self._latest is None or have_moved(self._latest[0], inputs):
            self._latest = inputs, float(self._sizes @ self._values(payoff, self._plans))
        self._totals.append(self._latest[1])

    def totals(self) -> Floats:
        """The value in each scenario so far."""
        self._price_waiting()
        return np.array(self._totals)

    def _price_waiting(self) -> None:
        if self._restrikable and self._waiting:
            joined, multiple = self._restrikable.restruck(list(self._waiting.values()))
            values = (multiple * self._values(joined, None)).reshape(len(self._waiting), -1)
            for scenario, total in zip(self._waiting, (values @ self._sizes).tolist(), strict=True):
                self._totals[scenario] = total
            self._waiting.clear()

    def _values(self, payoff: Payoff, plans: Plans | None) -> Floats:
        return value(payoff, self._dynamics, self._frame, self._tolerance, plans=plans).value
