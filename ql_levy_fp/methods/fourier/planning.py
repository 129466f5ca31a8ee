"""Which integrals share a contour, and its shape, step and length, derived from their tolerances.

The error bound of ``contour`` needs the size of each integrand on two edges. Planning measures those sizes:

1. Scan the real axis. An integral that is below its tolerance anywhere on it is negligible, by Chernoff's bound.
2. Sort the others by the side to which ``exp(−z x)`` lets their contour bend.
3. For each side, find the window of the real axis in which the greatest size is near its least. The two edges cross
   the axis there, so that little cancels.
4. Probe the edges and the contour. Their sizes give the step and the length.
5. If the outer edge is too large, narrow the opening. If that does not help, halve the batch and begin again.
6. Split a batch too if part of it needs a much shorter contour than the rest.

A stored plan keeps the batches, windows and openings, and so repeats only step 4. That step alone bounds the error,
whatever the others chose. So a stale plan can fail, and is then made anew, but it cannot give a wrong number.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from ...arrays import Floats, Ints
from ...errors import PricingError
from .contour import Contour, Integrals, hyperbola
from .plans import Plans

# Sizes, in e-folds.
_RESOLVED = 31.0  # how far below its least size doubles can resolve an integral
_MOST_SHARED = 34.5  # beyond this least size, rounding on a shared contour would exceed a tolerance
_MOST_INNER = 37.5  # the same limit for the size at a contour's base
_WINDOW_GROWTH = 6.0  # from the least size to the ends of the window
_EDGE_GROWTH = 8.0  # from the vertical to the outer edge; more costs more nodes than a narrower opening
_GAUSSIAN_GROWTH = 40.0  # a size that grows by this much inside the strip is that of a nearly Gaussian law

_SCAN = np.linspace(0, 1, 28)
_SCAN_RATIO = 4.0  # the most by which one gap of a scan exceeds the next
_STRIP_INSET = 1e-11  # relative; a cumulant may be infinite at the very end of its strip
_HEIGHTS = 4.0 ** np.arange(12)  # up the vertical, in units of one over the deviation
_PROBES = np.concatenate([np.arange(0.0, 6, 0.4), np.arange(6.0, 14, 0.7), np.arange(14.0, 39, 2)])  # values of y
_TAIL = _PROBES / 4  # allows for the sum of all that lies beyond a probe, where the decay is slow
# Jumps of nearly one size revive a transform that has died. By count of probes, heights at which to look for that.
_HIGHER = [np.sinh(np.append(_PROBES[count : count + 4], _PROBES[-1])) for count in range(len(_PROBES) + 1)]
_CONE_SHARE = 0.9
_NARROWING = 0.75
_LEAST_VARIANCE = 1e-280

# Rough costs, in units of one integrand at one node. They affect only speed.
_BATCH_WORK = 20_000.0
_LEAST_SAVING = 0.15  # of a batch's work: both parts of a split are planned again
_CUMULANT_WORK = 7.0  # of one time node's cumulant at one node, where rows do not share it

_MOST_REUSES = 20  # a plan that still holds may have become wasteful
_MOST_LENGTHENING = 1.25  # of a stored plan's count of nodes


class Shape(NamedTuple):
    """What a plan keeps of a contour."""

    side: int  # 1 to bend right, and −1 to bend left
    low: float  # the window
    high: float
    opening: float


class Batch(NamedTuple):
    """Integrals with their contour. Their ``level`` is lowered where doubles cannot resolve their tolerance."""

    integrals: Integrals
    shape: Shape
    contour: Contour
    height: float  # by which every transform has died on the vertical


@dataclass
class Plan:
    """Batches of integrals, and groups of negligible ones with a real point at which each is below its tolerance."""

    batches: list[Batch] = field(default_factory=list)
    negligible: list[tuple[Ints, Floats]] = field(default_factory=list)

    @property
    def nodes(self) -> int:
        """The count of nodes on all contours, which measures the work."""
        return sum(batch.contour.count for batch in self.batches)


@dataclass
class _Stored:
    """A plan without its numbers."""

    count: int  # of integrals
    shapes: list[tuple[Ints, Shape]]  # with the items of each
    heights: list[float]  # by shape, as last measured
    negligible: list[Ints]
    nodes: int
    reuses: int = 0


def plan_contours(integrals: Integrals, centre: Floats, plans: Plans | None = None) -> Plan:
    """Sort integrals into batches, each with a contour that meets its tolerances.

    Parameters
    ----------
    integrals
        The integrals, numbered from zero.
    centre
        By row, a real point of interest inside the strip, such as a typical pole.
    plans
        A store whose last plan is tried first, and which keeps a new one.

    Raises
    ------
    PricingError
        If an integral has no contour even alone, which means that its driver is wrongly described.
    """
    stored = None if plans is None else plans.last
    if stored is not None and (plan := _reused(stored, integrals, centre)) is not None:
        stored.reuses += 1
        stored.heights = [batch.height for batch in plan.batches]
        return plan
    plan = Plan()
    if len(integrals.x):
        used = integrals.select(slice(None))  # a row with no integral must not narrow the strip
        _plan_anew(plan, used, centre, *_sides(used, centre[used.rows]))
    if plans is not None:
        shapes = [(batch.integrals.items, batch.shape) for batch in plan.batches]
        heights, negligible = [batch.height for batch in plan.batches], [items for items, _ in plan.negligible]
        plans.last = _Stored(len(integrals.x), shapes, heights, negligible, plan.nodes)
    return plan


def _reused(stored: _Stored, integrals: Integrals, centre: Floats) -> Plan | None:
    """A stored plan, cut to the strips and cones as they are now; or ``None`` if a bound fails or it is wasteful.

    Mending only the batch that fails would split it, and each further batch costs more than a new plan does.
    """
    if stored.count != len(integrals.x) or stored.reuses >= _MOST_REUSES:
        return None
    plan = Plan()
    for items in stored.negligible:
        scan = _Scan(integrals.select(items), centre)
        if not scan.least.max() < 0:
            return None
        plan.negligible.append((items, scan.points[scan.best()]))
    for (items, (side, low, high, opening)), height in zip(stored.shapes, stored.heights, strict=True):
        part = integrals.select(items)
        inset = _STRIP_INSET * max(abs(low), abs(high), high - low)
        low, high = max(low, part.law.low.max() + inset), min(high, part.law.high.min() - inset)
        shape = Shape(side, low, high, min(opening, _CONE_SHARE * part.law.cone))
        if low >= high or (batch := _probed(part, shape, height)) is None:
            return None
        plan.batches.append(batch)
    return plan if plan.nodes <= _MOST_LENGTHENING * stored.nodes else None


def _sides(integrals: Integrals, centre: Floats) -> tuple[Floats, Floats]:
    """By integral, the side to which its contour should bend, and the height by which its transform has died.

    It bends right if ``x`` exceeds the drift of ``K`` as far up as the transform lives. That drift is near the mean of
    a bell-shaped law, and at the peak of a sharp one.
    """
    law, rows = integrals.law, np.arange(len(centre))
    heights = _HEIGHTS / math.sqrt(max(law.variance.max(), _LEAST_VARIANCE))
    cumulants = law(min(max(centre.sum() / len(rows), law.low.max()), law.high.min()) + 1j * heights)
    dead = cumulants.real < cumulants.real[:, :1] - _RESOLVED
    dead = np.logical_and.accumulate(dead[:, ::-1], axis=1)[:, ::-1]  # for good
    first = dead.argmax(axis=1)
    height = np.where(dead[rows, first], heights[first], np.inf)
    drift = cumulants.imag[rows, first] / heights[first]
    if height.max() == np.inf:
        drift = np.where(height == np.inf, law.drift, drift)

    # Near the drift either side will do, and one contour is cheaper than two.
    distance, height = integrals.x - drift[integrals.row], height[integrals.row]
    leeway = _EDGE_GROWTH / height
    if (distance >= -leeway).all():
        return np.ones(len(distance)), height
    if (distance <= leeway).all():
        return -np.ones(len(distance)), height
    return np.copysign(1, distance), height


def _plan_anew(plan: Plan, integrals: Integrals, centre: Floats, sides_of_all: Floats, height: Floats) -> None:
    """Add these integrals to the plan. The last three arguments cover all the rows, or all the integrals."""
    scan = _Scan(integrals, centre)
    negligible = scan.least < 0
    if negligible.any():
        plan.negligible.append((integrals.items[negligible], scan.points[scan.best(negligible)]))
    if scan.least.max() > _RESOLVED:
        excess = _unresolvable(integrals, scan)
        integrals = integrals._replace(level=integrals.level - excess)
        scan.sizes -= excess

    sides = np.where(negligible, 0, sides_of_all[integrals.items])
    for side in (1, -1):
        chosen = (sides == side).nonzero()[0]
        if not len(chosen):
            continue
        part, alone = integrals.select(chosen), len(sides) == 1
        greatest, highest = scan.sizes.take(chosen, axis=1).max(axis=1), height[part.items].max()
        batch = _search(part, scan, greatest, side, highest, alone)
        if batch is None and alone:  # the side was only a guess
            batch = _search(part, scan, greatest, -side, highest, alone)
        if batch is None and alone:
            raise PricingError("no Fourier contour was found: check the driver's cumulant, strip, drift and cone")
        if batch is None:
            order = np.lexsort((part.x, part.row, scan.best(chosen)))
            halves = np.array_split(order, min(len(order), 2))
        elif (early := _ending_early(batch)) is not None:
            halves = [early, ~early]
        else:
            plan.batches.append(batch)
            continue
        for half in halves:
            _plan_anew(plan, part.select(half), centre, sides_of_all, height)


def _ending_early(batch: Batch) -> Any:
    """Which integrals would save more than a batch costs, on a shorter contour of their own; or ``None``.

    The transform of a late expiry dies long before that of an early one.
    """
    (law, row, *_), contour = batch.integrals, batch.contour
    per_row = _CUMULANT_WORK * sum(block.nodes.scale.shape[1] for block in law.blocks if len(block.nodes.scale) > 1)
    if contour.count * (len(row) + per_row * len(law)) < 2 * _BATCH_WORK:
        return None
    order = contour.ends.argsort()
    work = np.cumsum(np.bincount(row, minlength=len(law))[order] + per_row)
    saving = (work * (contour.count - contour.ends[order] / contour.step))[:-1]
    if not saving.max(initial=0) > max(_BATCH_WORK, _LEAST_SAVING * work[-1] * contour.count):
        return None
    return np.isin(row, order[: saving.argmax() + 1])


class _Scan:
    """Sizes at real points across the strip that all rows share: dense near a centre, and geometric far from it."""

    def __init__(self, integrals: Integrals, centre: Floats) -> None:
        law = integrals.law
        low, high = float(law.low.max()), float(law.high.min())
        variance = np.maximum(law.variance, _LEAST_VARIANCE)
        self._centre = min(max(float(centre[integrals.rows].sum()) / len(law), low), high)
        # A Gaussian integrand is least at x / variance. But the variance is that at zero, which a heavy tail can make
        # far greater than in the rest of a finite strip.
        saddle = float((abs(integrals.x) / variance[integrals.row]).max())
        far = 2 * (saddle + abs(self._centre)) + 100 / math.sqrt(variance.min())
        far *= 1 if math.isinf(high - low) else 100
        low, high = max(low, self._centre - far), min(high, self._centre + far)
        self._unit = min(1 / math.sqrt(variance.max()), (high - low) / 2)
        low += _STRIP_INSET * max(abs(low), self._unit)
        high -= _STRIP_INSET * max(abs(high), self._unit)
        self.points = self._between(low, high)
        self.sizes = _real_sizes(integrals, self.points)
        self.least = self.sizes.min(axis=0)

    def best(self, chosen: Any = slice(None)) -> Ints:
        """For the chosen integrals, the number of the point at which each is least."""
        return self.sizes[:, chosen].argmin(axis=0)

    def _between(self, low: float, high: float) -> Floats:
        first, last = (math.asinh((end - self._centre) / self._unit) for end in (low, high))
        return self._centre + self._unit * np.sinh(first + (last - first) * _SCAN)

    def window(self, integrals: Integrals, greatest: Floats) -> tuple[float, float, float]:
        """The interval in which the ``greatest`` size of some integrals is near its least; and that least.

        Sizes are convex, so a chord between two points bounds them from above.
        """
        points = self.points
        for _ in range(20):
            least = float(greatest.min())
            limit = least + min(_WINDOW_GROWTH, max(_MOST_INNER - least, _MOST_INNER - _MOST_SHARED))
            inside = (greatest <= limit).nonzero()[0].tolist()
            before, after = max(inside[0] - 1, 0), min(inside[-1] + 1, len(points) - 1)
            if len(inside) >= 3:
                break
            points = self._between(points[before], points[after])
            greatest = _real_sizes(integrals, points).max(axis=1)

        def crossing(inner: int, outer: int) -> float:
            share = 0.0 if inner == outer else (limit - greatest[inner]) / (greatest[outer] - greatest[inner])
            return float(points[inner] + share * (points[outer] - points[inner]))

        return crossing(inside[0], before), crossing(inside[-1], after), least


def _real_sizes(integrals: Integrals, points: Floats) -> Floats:
    """The sizes at real points, and infinity where a cumulant with an endless strip overflows."""
    with np.errstate(over="ignore", invalid="ignore"):
        return integrals.sizes(points, np.fmin(integrals.law(points), np.inf))


def _unresolvable(integrals: Integrals, scan: _Scan) -> Floats:
    """By integral, the e-folds of its tolerance that no contour could deliver, wherever between the scan's points."""
    law, sizes, best, least = integrals.law, scan.sizes, scan.best(), scan.least
    items, last = np.arange(len(best)), len(_SCAN) - 1
    neighbour = np.maximum(sizes[np.maximum(best - 1, 0), items], sizes[np.minimum(best + 1, last), items])
    floor = least - _SCAN_RATIO * (neighbour - least)  # by convexity
    # The scan ends with the narrowest strip. An integrand whose own strip goes on may be far smaller there.
    goes_on_left = (best == 0) & (law.low < law.low.max())[integrals.row]
    goes_on_right = (best == last) & (law.high > law.high.min())[integrals.row]
    return np.where(goes_on_left | goes_on_right, 0.0, np.maximum(floor - _RESOLVED, 0.0))


def _search(integrals: Integrals, scan: _Scan, greatest: Floats, side: int, height: float, alone: bool) -> Batch | None:
    """The batch with the widest opening that holds, or ``None`` if it is better halved."""
    low, high, least = scan.window(integrals, greatest)
    if alone:
        integrals = integrals._replace(level=integrals.level - max(least - _RESOLVED, 0.0))
    elif least > _MOST_SHARED:
        return None
    opening = _CONE_SHARE * integrals.law.cone
    if greatest[-1 if side > 0 else 0] > least + _GAUSSIAN_GROWTH:
        opening = min(opening, math.pi / 4)  # exp(z²) grows along any wider ray
    for _ in range(40 if alone else 8):
        if (batch := _probed(integrals, Shape(side, low, high, opening), height)) is not None:
            return batch
        opening *= _NARROWING
    return None


def _probed(integrals: Integrals, shape: Shape, height: float) -> Batch | None:
    """The batch on this shape, with the step and the length that its sizes call for; or ``None`` if they are too large.

    Probes stop just above ``height``, if the transforms have indeed died there. Comparisons are written so that a size
    that is not a number fails them.
    """
    row, opening = integrals.row, shape.opening
    base = shape.low if shape.side > 0 else shape.high
    width = shape.side * (shape.high - shape.low)
    count = min(int(_PROBES.searchsorted(math.asinh(height / abs(width)))) + 3, len(_PROBES))
    tail = _TAIL[:count]
    points = hyperbola(base, width, np.array([[0], [opening / 2], [opening]]), _PROBES[:count])
    higher = base + 1j * abs(width) * _HIGHER[count]
    with np.errstate(over="ignore", invalid="ignore"):
        cumulants = integrals.law(np.concatenate([points.ravel(), higher])).real
    cumulants, on_higher = cumulants[:, : 3 * count].reshape(-1, 3, count), cumulants[:, 3 * count :]

    # On the vertical, a transform is no larger than at its real point.
    vertical = cumulants[:, 0]
    inner = float((vertical[row, 0] - integrals.x * base + integrals.level).max())
    if not inner <= _MOST_INNER + 1e-6:  # a window may end exactly on the limit
        return None
    inner = max(inner, 0.0) + 1

    # Once a transform has died on the vertical and on the contour, the rest of the path may follow the vertical,
    # whatever lies further out. So each row's sum ends at a probe of its own, one after its first dead one.
    dead = vertical + (inner + tail) <= vertical[:, :1]
    end = count + 1 - dead[:, ::-1].argmin(axis=1)
    latest = int(end.max())
    if count < len(_PROBES) and (latest >= count or not (on_higher - vertical[:, :1] <= -inner).all()):
        return _probed(integrals, shape, math.inf)
    bent = np.where((np.arange(count) <= end[:, None])[:, None], cumulants[:, 1:], -np.inf)
    sizes = integrals.sizes(points[1:].real.ravel(), bent.reshape(len(bent), -1))
    on_contour, on_outer_edge = sizes[:count] + tail[:, None], sizes[count:]

    outer, own_end = float(on_outer_edge.max()) + 1, end[row]
    ended = (own_end < count).nonzero()[0]
    if not (outer <= inner + _EDGE_GROWTH and on_contour[own_end[ended], ended].max(initial=-1) <= -1):
        return None
    step = math.pi * opening / max(inner, outer)
    first_dead = (~(on_contour.max(axis=1) <= -1)).nonzero()[0].max(initial=0) + 1
    length = _PROBES[min(first_dead, count - 1)]
    ends = np.where(end < count, _PROBES.take(end, mode="clip"), np.inf)
    contour = Contour(base, width, opening, step, int(length / step) + 1, ends, first_dead == count)
    height = abs(width) * math.sinh(_PROBES[latest - 1]) if latest < count else math.inf
    return Batch(integrals, shape, contour, height)
