"""Contours for the integrals ``1/(2πi) ∫ exp(K(z) − z x) g(z) dz``, derived from a tolerance.

A contour is the midpoint rule on the hyperbola ``z(y) = base + width · sinω · cosh y + i |width| · cosω · sinh y``
(Boyarchenko and Levendorskii's sinh-acceleration). The rule's error is the size of the integrand on two neighbouring
hyperbolas, times ``exp(−2π Δω / step)``. Those sizes are measured here, and set the angle, the step and the length.
Integrals share one contour for as long as that costs no accuracy; otherwise they are split.

An integral's size is ``Re K(z) − x Re z + level``, in e-folds above its tolerance.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.special import expit

from ...arrays import Bools, Complexes, Floats, Ints
from ...dynamics.law import Law
from ...errors import PricingError

_DOUBLE_RANGE = 31.0  # e-folds below its least size to which an integral can be resolved
_SHARED_RANGE = 34.5  # beyond this, rounding on a shared contour would exceed a tolerance
_WINDOW = 3.0  # growth accepted between the best real crossing and the two ends of the window
_EDGE_GROWTH = 10.0  # growth accepted on the outer hyperbola
_SPARE_PROBES = 1  # by which a contour may outlive its vertical
_RUNG_RATIO = 4.0  # by which one gap between rungs may exceed the next
_RUNGS = np.linspace(0, 1, 20)
_HEIGHTS = 4.0 ** np.arange(12)
_PROBES = np.concatenate([np.arange(0.0, 6, 0.4), np.arange(6.0, 14, 0.7), np.arange(14.0, 39, 2)])


@dataclass(frozen=True)
class Contour:
    """The upper half of a contour: an integral is ``Re Σ weights · f(nodes)``. With no nodes, it is negligible."""

    base: float
    width: float = 1.0  # negative if the contour bends left
    opening: float = 0.0  # the angle of the outer hyperbola; the inner one is the vertical through the base
    angle: float = 0.0
    step: float = 1.0
    count: int = 0
    cuts: Any = np.inf  # by row, the ``y`` beyond which its nodes are left out

    def rule(self) -> tuple[Complexes, Complexes, Bools]:
        """The nodes, the weights, and which nodes each row keeps."""
        y = self.step * (np.arange(self.count) + 0.5)
        tangent = self.width * np.sin(self.angle) * np.sinh(y) + 1j * abs(self.width) * np.cos(self.angle) * np.cosh(y)
        weights = tangent * (self.step / (np.pi * 1j))
        return _hyperbola(self.base, self.width, self.angle, y), weights, np.greater_equal.outer(self.cuts, y)

    def residue_share(self, poles: Floats, sign: Any) -> Floats:
        """How much of a real pole's residue the sum lacks, to be the integral right (``sign`` 1) or left (−1) of it.

        Between the two hyperbolas the midpoint rule's error from a simple pole is known exactly, and makes this step a
        logistic curve. So a contour may cross the real axis anywhere, even through a pole.
        """
        place = np.arcsin(np.clip((poles - self.base) / self.width, -1, 1))
        distance = sign * np.sign(self.width) * (place - self.angle)
        return np.where((place > 0) & (place < self.opening), expit(2 * np.pi / self.step * distance), distance > 0)


@dataclass(frozen=True)
class Batch:
    """Integrals that share a contour. ``rows`` are the rows of the whole law that ``law`` keeps."""

    items: Ints
    rows: Ints
    law: Law
    row: Ints  # each item's row of ``law``
    x: Floats
    level: Floats

    def sizes(self, z: Any, kept: Bools | bool = True) -> Floats:
        """The size of each integrand at each point, with shape (items, points); ``−inf`` if not ``kept``."""
        sizes = np.where(kept, self.law(z).real, -np.inf)[self.row]
        sizes -= np.multiply.outer(self.x, z.real)
        sizes += self.level[:, None]
        return sizes

    def bounds(self, points: Floats) -> Floats:
        """``sizes`` at real points, and infinity where a cumulant with an endless strip overflows."""
        with np.errstate(over="ignore", invalid="ignore"):
            return np.fmin(self.sizes(points), np.inf)

    def select(self, chosen: Any) -> Batch:
        kept, row = np.unique(self.row[chosen], return_inverse=True)
        law = self.law if len(kept) == len(self.law) else self.law.select(kept)
        return Batch(self.items[chosen], self.rows[kept], law, row, self.x[chosen], self.level[chosen])


def contours(law: Law, row: Ints, x: Floats, level: Floats, centre: Floats) -> Iterator[tuple[Batch, Contour]]:
    """Sort integrals into batches, each with its contour. ``centre`` is a real point of interest for each row.

    Where a tolerance is finer than doubles can resolve, the batch's ``level`` is lowered to what they can.
    """
    whole = Batch(np.arange(len(x)), np.arange(len(law)), law, row, x, level)
    rightward = x >= _bending_point(law, centre)[row]
    todo = [(whole.select(chosen), side) for chosen, side in ((rightward, 1), (~rightward, -1)) if chosen.any()]
    while todo:
        batch, side = todo.pop()
        ladder = _Ladder(batch, float(np.mean(centre[batch.rows])))
        points = ladder.points()
        sizes = batch.bounds(points)
        best = sizes.argmin(axis=1)
        negligible = sizes[np.arange(len(best)), best] < 0
        for rung in np.unique(best[negligible]):
            yield batch.select(negligible & (best == rung)), Contour(float(points[rung]))
        if negligible.all():
            continue
        if negligible.any():
            batch, sizes, best = batch.select(~negligible), sizes[~negligible], best[~negligible]

        alone = len(best) == 1
        batch = replace(batch, level=batch.level - (excess := _out_of_reach(batch, sizes, best)))
        sizes -= excess[:, None]
        low, high, least_size, end_size = ladder.window(batch, sizes.max(axis=0))
        contour = None
        if alone or least_size <= _SHARED_RANGE:
            rest = max(least_size - _DOUBLE_RANGE, 0.0) if alone else 0.0
            batch = replace(batch, level=batch.level - rest)
            contour = _shape(batch, side, low, high, end_size - rest, alone)
        if contour is not None:
            yield batch, contour
        else:
            order = np.lexsort((batch.x, batch.row, best))
            todo += [(batch.select(half), side) for half in np.array_split(order, 2)]


def _out_of_reach(batch: Batch, sizes: Floats, best: Ints) -> Floats:
    """By item, the e-folds of its tolerance that no contour could deliver, however coarse the ladder of ``sizes``."""
    items, top, law = np.arange(len(best)), len(_RUNGS) - 1, batch.law
    least = sizes[items, best]
    if least.max() <= _DOUBLE_RANGE:
        return np.zeros(len(best))
    rise = np.maximum(sizes[items, np.maximum(best - 1, 0)], sizes[items, np.minimum(best + 1, top)]) - least
    # The ladder ends with the narrowest strip. An item whose own strip goes on may be far smaller there.
    hemmed = (best == 0) & (law.low < law.low.max())[batch.row] | (best == top) & (law.high > law.high.min())[batch.row]
    return np.where(hemmed, 0.0, np.maximum(least - _RUNG_RATIO * rise - _DOUBLE_RANGE, 0.0))


def _bending_point(law: Law, centre: Floats) -> Floats:
    """By row, the ``x`` above which a contour should bend right: the drift of ``K`` as far as the transform lives.

    That is near the mean of a bell-shaped law, and at the peak of a sharp one.
    """
    heights = _HEIGHTS / np.sqrt(np.maximum(law.variance.max(), 1e-280))
    values = law(np.clip(centre.mean(), law.low.max(), law.high.min()) + 1j * heights)
    dead = values.real < values.real[:, :1] - _DOUBLE_RANGE
    first = dead.argmax(axis=1)
    return np.where(dead.any(axis=1), values.imag[np.arange(len(first)), first] / heights[first], law.drift)


class _Ladder:
    """Real points across the strip that a batch has in common, dense near a centre and geometric far from it."""

    def __init__(self, batch: Batch, centre: float) -> None:
        law = batch.law
        low, high = law.low.max(), law.high.min()
        variance = np.maximum(law.variance, 1e-280)
        far = 2 * np.max(abs(batch.x) / variance[batch.row]) + 100 / np.sqrt(variance.min())
        self.centre = min(max(centre, low), high)
        # The variance is that at zero, which a heavy tail can make far greater than in the rest of a finite strip.
        far = (far + 2 * abs(self.centre)) * (1 if np.isinf(high - low) else 100)
        low, high = max(low, self.centre - far), min(high, self.centre + far)
        self.unit = min(1 / np.sqrt(variance.max()), (high - low) / 2)
        inset = 1e-11 * np.maximum(np.abs([low, high]), self.unit) * [1, -1]
        self.span = np.arcsinh((np.array([low, high]) + inset - self.centre) / self.unit)

    def points(self) -> Floats:
        return self.centre + self.unit * np.sinh(self.span[0] + (self.span[1] - self.span[0]) * _RUNGS)

    def window(self, batch: Batch, sizes: Floats) -> tuple[float, float, float, float]:
        """The interval on which the greatest size, a convex function, is near its least; that least; and its most."""
        for _ in range(20):
            near = np.flatnonzero(sizes <= sizes.min() + _WINDOW)
            if len(near) >= 5:
                break
            ends = _RUNGS[[max(near[0] - 1, 0), min(near[-1] + 1, len(_RUNGS) - 1)]]
            self.span = self.span[0] + (self.span[1] - self.span[0]) * ends
            sizes = batch.bounds(self.points()).max(axis=0)
        points = self.points()
        return points[near[0]], points[near[-1]], sizes.min(), sizes[near].max()


def _hyperbola(base: float, width: float, angle: float, y: Floats) -> Complexes:
    return base + width * np.sin(angle) * np.cosh(y) + 1j * abs(width) * np.cos(angle) * np.sinh(y)


def _shape(batch: Batch, side: int, low: float, high: float, inner: float, alone: bool) -> Contour | None:
    """The contour through a window that takes the longest step, or ``None`` if the batch is better split."""
    base, width, inner = (low if side > 0 else high), side * (high - low), max(inner, 0.0) + 1
    # On the vertical, a transform is no larger than at its real point. Once it has died there, and on the contour, the
    # rest of the path may follow the vertical, whatever lies further out. So each row's sum has its own cut.
    vertical = batch.law(_hyperbola(base, width, 0.0, _PROBES)).real
    alive = vertical - vertical[:, :1] + inner + _PROBES / 4 > 0
    cut = len(_PROBES) - alive[:, ::-1].argmax(axis=1) + _SPARE_PROBES
    probes = _PROBES[: cut.max() + 1]
    kept = np.arange(len(probes)) <= cut[:, None]
    ended = np.flatnonzero(cut[batch.row] < len(_PROBES))
    ends = cut[batch.row[ended]]

    opening = 0.9 * batch.law.cone
    for _ in range(40 if alone else 8):
        outer = max(batch.sizes(_hyperbola(base, width, opening, probes), kept).max() + 1, inner)
        if outer <= inner + _EDGE_GROWTH:
            angle, step = opening * inner / (inner + outer), 2 * np.pi * opening / (inner + outer)
            along = batch.sizes(_hyperbola(base, width, angle, probes), kept)
            if (along[ended, ends] + probes[ends] / 4 <= -1).all():
                last = np.flatnonzero(along.max(axis=0) + probes / 4 > -1).max(initial=0) + 1
                count = int(probes[min(last, len(probes) - 1)] / step) + 1
                cuts = np.append(probes, np.inf)[np.minimum(cut, len(probes))]
                return Contour(base, width, opening, angle, step, count, cuts)
        opening *= 0.75
    if alone:
        raise PricingError("no Fourier contour was found: check the driver's cumulant, strip, drift and cone")
    return None
