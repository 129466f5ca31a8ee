"""The Gauss-Lobatto rule on ``[−1, 1]``, and the polynomial through its nodes.

The nodes include both ends, so no kink or jump can hide at the edge of a panel. With ``n`` of them the rule is exact
to degree ``2n − 3``, which is that of one such polynomial times the derivative of another.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre

from ...arrays import Bools, Floats, Ints

COUNT = 14  # even, so that no node lies in the middle
_HIGHEST = legendre.Legendre.basis(COUNT - 1)
NODES: Floats = np.concatenate([[-1.0], _HIGHEST.deriv().roots().real, [1.0]])
WEIGHTS: Floats = 2 / (COUNT * (COUNT - 1) * _HIGHEST(NODES) ** 2)

TO_SERIES: Floats = np.linalg.inv(legendre.legvander(NODES, COUNT - 1)).T.astype(float)
"""Values at the nodes, times this, are Legendre coefficients."""
TO_SLOPES: Floats = legendre.legder(TO_SERIES, axis=1) @ legendre.legvander(NODES, COUNT - 2).T
"""Values at the nodes, times this, are the slopes there."""


def basis(points: Floats) -> Floats:
    """The Legendre polynomials at some points, along a last axis."""
    return np.asarray(legendre.legvander(points, COUNT - 1), float)


def roughness(values: Floats) -> Floats:
    """An estimate of the polynomial's error: the size of its last two coefficients. Nodes are along the last axis."""
    return abs(values @ TO_SERIES[:, -2]) + abs(values @ TO_SERIES[:, -1])


class Intervals(NamedTuple):
    """Intervals, each with the number of what it is a part of."""

    owner: Ints
    start: Floats
    end: Floats

    @classmethod
    def between(cls, owner: Ints, cuts: Floats) -> Intervals:
        """From each cut to the next of the same owner. The cuts may come in any order."""
        order = np.lexsort((cuts, owner))
        owner, cuts = owner[order], cuts[order]
        first = np.flatnonzero((owner[1:] == owner[:-1]) & (cuts[1:] > cuts[:-1]))
        return cls(owner[first], cuts[first], cuts[first + 1])

    @classmethod
    def joined(cls, parts: list[Intervals]) -> Intervals:
        return cls(*map(np.concatenate, zip(*parts, strict=True)))

    @property
    def nodes(self) -> Floats:
        """With shape (intervals, nodes)."""
        return self.start[:, None] + (self.end - self.start)[:, None] * (NODES + 1) / 2

    @property
    def weights(self) -> Floats:
        return (self.end - self.start)[:, None] / 2 * WEIGHTS

    def select(self, chosen: Bools | Ints | slice) -> Intervals:
        return Intervals(self.owner[chosen], self.start[chosen], self.end[chosen])

    def split(self, parts: int) -> Intervals:
        """Each in equal parts."""
        cuts = np.linspace(self.start, self.end, parts + 1, axis=1)
        return Intervals(np.repeat(self.owner, parts), cuts[:, :-1].ravel(), cuts[:, 1:].ravel())
