"""Nodes that are dense in the middle and sparse in the tails, and the cubic spline through values on them.

The nodes are ``centre + scale · sinh(step · n)`` for whole numbers ``n``, as in Tavella and Randall's "Pricing
financial instruments: the finite difference method". A tail that is ten times as long adds ``2.3 / step`` nodes.
The spline is a function of ``n``, so it is a sum of uniform B-splines. It is flat beyond the ends.
"""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from ...arrays import Floats, Ints


class Stretched(NamedTuple):
    """The nodes for ``n = first, …, first + length − 1``."""

    centre: float
    scale: float
    step: float
    first: int
    length: int

    @classmethod
    def covering(cls, low: float, high: float, centre: float, scale: float, step: float) -> Stretched:
        """Nodes from ``low`` to ``high``, and at least one ``scale`` to each side of the centre."""
        below, above = (math.ceil(math.asinh(max(far / scale, 1)) / step) for far in (centre - low, high - centre))
        return cls(centre, scale, step, -below, below + above + 1)

    def states(self) -> Floats:
        return self.centre + self.scale * np.sinh(self.step * np.arange(self.first, self.first + self.length))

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
        return _coefficients(by_spline[:, 1:-2])

    def interpolate(self, values: Floats, points: Floats) -> Floats:
        """Each row of ``values``, at its row of ``points``. This is the transpose of ``spread``."""
        cells, splines = self._splines(points)
        padded = np.pad(_coefficients(values), ((0, 0), (1, 2)), "edge").ravel()
        return np.asarray(sum(spline * padded[shift:][cells] for shift, spline in enumerate(splines)))

    def _splines(self, points: Floats) -> tuple[Ints, list[Floats]]:
        """Six times the four B-splines at each point, and where the first is among rows that are padded by three."""
        place = np.arcsinh((points - self.centre) / self.scale) / self.step - self.first
        cells = np.clip(place, 0, self.length - 1, out=place).astype(np.int64)
        after = place - cells
        before = 1 - after
        first, last = before * before * before, after * after * after
        splines = [first, 6 * before - 2 * first + last, 6 * after - 2 * last + first, last]
        return cells + (self.length + 3) * np.arange(len(points))[:, None], splines


def _coefficients(values: Floats) -> Any:
    """A sixth of the coefficients of the B-splines that interpolate each row. The map is its own transpose."""
    from scipy.linalg import solveh_banded  # slow to load, and one factor does not need it

    bands = np.repeat([[1.0], [4.0]], values.shape[1], axis=1)
    bands[1, [0, -1]] = 5  # the coefficient beyond an end repeats the last
    return solveh_banded(bands, values.T, check_finite=False).T
