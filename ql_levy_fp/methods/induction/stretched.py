"""Nodes that are dense in the middle and sparse in the tails, and the cubic spline through values on them.

Equal steps are stretched by a hyperbolic sine, as in Tavella and Randall's "Pricing financial instruments: the finite
difference method". A few scales from the centre, a cell is then a fixed share of its distance. Far tails have little
weight, so a second sine lets that share grow too. A tail of any length then adds few nodes.

The spline is a function of the node's number, so it is a sum of uniform B-splines. It is flat beyond the ends.
"""

from __future__ import annotations

import functools
import math
from typing import Any, NamedTuple

import numpy as np

from ...arrays import Floats, Ints

_FAR = 2.5  # the log of the distance, in scales, at which the second stretch sets in


def _unstretched(distance: Any) -> Any:
    return _FAR * np.arcsinh(np.arcsinh(distance) / _FAR)


class Stretched(NamedTuple):
    """The nodes numbered ``first, …, first + length − 1``. Node 0 is the centre, and its cell is ``scale · step``."""

    centre: float
    scale: float
    step: float
    first: int
    length: int

    @classmethod
    def covering(cls, low: float, high: float, centre: float, scale: float, step: float) -> Stretched:
        """Nodes from ``low`` to ``high``, and at least one ``scale`` to each side of the centre."""
        below, above = (math.ceil(_unstretched(max(far / scale, 1)) / step) for far in (centre - low, high - centre))
        return cls(centre, scale, step, -below, below + above + 1)

    def states(self) -> Floats:
        numbers = np.arange(self.first, self.first + self.length)
        return self.centre + self.scale * np.sinh(_FAR * np.sinh(self.step / _FAR * numbers))

    def spread(self, points: Floats, masses: Floats) -> Floats:
        """Weights on the nodes that sum any spline as ``masses`` at ``points`` do. Each row has its own."""
        cells, splines = self._splines(points)
        size = len(points) * (self.length + 3)
        padded = np.zeros(size + 3)
        for shift, spline in enumerate(splines):
            spline *= masses
            padded[shift : shift + size] += np.bincount(cells.ravel(), spline.ravel(), size)
        by_spline = padded[:size].reshape(len(points), -1)
        by_spline[:, 1] += by_spline[:, 0]
        by_spline[:, -3] += by_spline[:, -2]
        return by_spline[:, 1:-2] @ _coefficients(self.length)

    def interpolate(self, values: Floats, points: Floats) -> Floats:
        """Each row of ``values``, at its row of ``points``. This is the transpose of ``spread``."""
        cells, splines = self._splines(points)
        padded = np.pad(values @ _coefficients(self.length), ((0, 0), (1, 2)), "edge").ravel()
        return np.asarray(sum(spline * padded[shift:][cells] for shift, spline in enumerate(splines)))

    def _splines(self, points: Floats) -> tuple[Ints, list[Floats]]:
        """Six times the four B-splines at each point, and where the first is among rows that are padded by three."""
        place = _unstretched((points - self.centre) / self.scale) / self.step - self.first
        cells = np.clip(place, 0, self.length - 1, out=place).astype(np.int64)
        after = place - cells
        before = 1 - after
        first, last = before * before * before, after * after * after
        splines = [first, 6 * before - 2 * first + last, 6 * after - 2 * last + first, last]
        return cells + (self.length + 3) * np.arange(len(points))[:, None], splines


@functools.lru_cache(maxsize=8)  # neighbouring dates have nearly one length
def _coefficients(length: int) -> Floats:
    """The symmetric matrix that turns values into a sixth of the coefficients of their B-splines.

    On endless nodes, the inverse of the band (1, 4, 1) falls by ``√3 − 2`` a node. The coefficient beyond an end
    repeats the last, so each end is a mirror.
    """
    lags = np.arange(2 * length + 1)
    falling = np.where(lags < 40, (math.sqrt(3) - 2) ** np.minimum(lags, 40), 0.0)  # subnormal numbers are slow
    periodic = (falling + falling[::-1]) / (2 * math.sqrt(3) * (1 - falling[-1]))
    nodes = np.arange(length)
    return np.asarray(periodic[abs(nodes[:, None] - nodes)] + periodic[nodes[:, None] + nodes + 1])
