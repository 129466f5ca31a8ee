"""What the induction asks of its grids. ``line`` has those for one factor, and ``plane`` those for two.

An array on a grid has one axis for each factor. Values are in units of the date's numeraire. Weights are the
derivatives of today's price in such values.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple, Protocol

from ...arrays import Complexes, Floats

Levels = tuple[int, ...]
"""By factor, how many times its axis has been refined."""


class Spectrum(NamedTuple):
    """A change ``dK`` in the cumulant of a step changes the price by ``Re Σ weights · dK(points)``."""

    points: Complexes
    weights: Complexes


class Grid(Protocol):
    """One date on its nodes, and the step to it from the date before."""

    @property
    def sums(self) -> Floats:
        """Along a first axis, the sum of martingales for each row of the stage's coefficients."""

    @property
    def shared(self) -> slice:
        """The nodes of the date before that the step starts from."""

    def lines(self, array: Floats) -> Floats:
        """A view whose last axis crosses the exercise boundary."""

    def expectation(self, value: Floats) -> Floats:
        """What a value on this grid is worth on the shared nodes of the date before, in the units of that date."""

    def propagate(self, weight: Floats) -> Floats:
        """The transpose of ``expectation``: it carries weights on all the nodes of the date before to this grid."""

    def measure(self) -> Floats:
        """The term whose measure gives the probabilities of exercise."""

    def moments(self, weight: Floats) -> Floats:
        """The weighted sum of each term (columns). Further rows have it times the state of each factor."""

    def spectra(self, weight: Floats, value: Floats) -> list[Spectrum]:
        """By factor, how the step's law moves the expectation of ``value``, summed with ``weight`` the date before."""


class Grids(Protocol):
    """The grids of all dates, at any fineness. The levels up to 2 always fit."""

    caution: float
    """A factor on error estimates. The less a level refines, the likelier three prices are to agree by chance."""

    def fit(self, levels: Levels) -> bool:
        """Whether these levels are within the limit on size."""

    def at(self, levels: Levels) -> Sequence[Grid]:
        """The grid of each date."""
