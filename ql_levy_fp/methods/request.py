"""What ``value`` asks of a method."""

from __future__ import annotations

from collections.abc import Hashable
from typing import NamedTuple

from ..arrays import Floats
from .fourier.plans import Plans


class Request(NamedTuple):
    """The options of ``value``, with an absolute ``tolerance`` for each row."""

    tolerance: Floats
    gradient: bool
    plans: Plans | None
    rough: bool
    chances: bool = False
    deltas: bool = False

    def plans_at(self, key: Hashable) -> Plans | None:
        """The store for one batch of the payoff's claims, if plans are kept."""
        return None if self.plans is None else self.plans.at(key)
