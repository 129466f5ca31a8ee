"""Claims on the plane of two independent states, and the line that is nearest to each one's exercise boundary.

A claim pays ``f⁺``, where ``f = Σⱼ cⱼ M¹(vⱼ) M²(wⱼ)``. The line is the tangent at the boundary's likeliest point, as if
the states were normal. That point is found by the iteration of Hasofer and Lind (1974), on the log of the positive
terms over the negative ones, which is nearly linear.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from ....arrays import Bools, Floats, Ints
from ..measures import Measures

TRACE = 1e-150
"""Stands in for a value of zero, whose term still has an exercise probability."""

_MOST_STEPS = 12
_LAST_STEP = 1e-2  # in deviations; the error after it is its square, and a price feels the square of that


class Axis(NamedTuple):
    """One factor: the measures of its terms and, by row, where the state lies under a typical one of them."""

    measures: Measures
    loading: Floats
    centre: Floats
    deviation: Floats
    logs_at_centre: Floats  # by row and term, of its martingale over that of the typical loading

    @classmethod
    def of(cls, measures: Measures) -> Axis:
        """The mean and the deviation are those of the middle of the law, which a far tail does not move."""
        law, loading = measures.law, (measures.loadings.min(axis=1) + measures.loadings.max(axis=1)) / 2
        step = 0.5 / np.sqrt(np.where(law.variance > 0, law.variance, 1.0))
        real, shifted = law(loading[:, None] + np.outer(step, [0, 1j])).T
        centre, deviation = shifted.imag / step, np.sqrt(2 * abs((real - shifted).real)) / step
        logs = (measures.loadings - loading[:, None]) * centre[:, None] - (measures.cumulants - real.real[:, None])
        return cls(measures, loading, centre, deviation, logs)

    @property
    def parameters(self) -> int:
        """The length of the gradient, which is zero if none is asked for."""
        return 0 if self.measures.d_cumulants is None else self.measures.d_cumulants.shape[-1]


class Plane(NamedTuple):
    """Claims that are not in the money. The arrays are by claim."""

    axes: tuple[Axis, Axis]
    row: Ints
    values: Floats
    needed: Bools  # the terms whose exercise probability is wanted; all others have a value of zero
    tolerance: Floats

    def select(self, chosen: Any) -> Plane:
        """The chosen claims."""
        return Plane(self.axes, self.row[chosen], self.values[chosen], self.needed[chosen], self.tolerance[chosen])

    def turned(self) -> Plane:
        """The same claims, with the factors in the other order."""
        return self._replace(axes=self.axes[::-1])


class Estimates(NamedTuple):
    """What a route finds for each claim of a plane. A claim that it cannot price has an infinite error."""

    value: Floats
    error: Floats
    exercise: Floats
    gradients: tuple[Floats, Floats]  # by factor

    @classmethod
    def blank(cls, plane: Plane) -> Estimates:
        """Zeros, for a route to fill."""
        count = len(plane.row)
        first, second = (np.zeros((count, axis.parameters)) for axis in plane.axes)
        return cls(np.zeros(count), np.zeros(count), np.zeros(plane.values.shape), (first, second))

    def turned(self) -> Estimates:
        """The same arrays, with the factors in the other order."""
        return self._replace(gradients=self.gradients[::-1])

    def put(self, chosen: Any, found: Estimates) -> None:
        """Overwrite the chosen claims."""
        for mine, theirs in zip((*self[:3], *self.gradients), (*found[:3], *found.gradients), strict=True):
            mine[chosen] = theirs


class Tangents(NamedTuple):
    """Arrays of shape (claims, factors)."""

    point: Floats  # on the boundary
    normal: Floats  # the gradient there, toward exercise
    exposure: Floats  # the size of that gradient, for one deviation of each state
    found: Bools  # by claim

    def select(self, chosen: Any) -> Tangents:
        """Those of the chosen claims."""
        return Tangents(self.point[chosen], self.normal[chosen], self.exposure[chosen], self.found[chosen])


def tangents(plane: Plane) -> Tangents:
    """The tangent to each claim's boundary. Every claim has terms of both signs."""
    row = plane.row
    centre = np.column_stack([axis.centre for axis in plane.axes])
    deviation = np.column_stack([axis.deviation for axis in plane.axes])[row]
    loadings = np.stack([axis.measures.loadings - axis.loading[:, None] for axis in plane.axes], axis=1)
    at_centre = plane.axes[0].logs_at_centre + plane.axes[1].logs_at_centre
    loadings = loadings[row]
    sides = np.stack([plane.values > 0, plane.values < 0], axis=1)

    shift, normal = np.zeros((2, len(row), 2))  # the shift is from the centre
    todo, found = np.arange(len(row)), np.zeros(len(row), bool)
    with np.errstate(all="ignore"):  # a search that strays is not found
        levels = at_centre[row] + np.log(abs(plane.values) + TRACE)
        for _ in range(_MOST_STEPS):
            logs = levels + (shift[todo, None] @ loadings)[:, 0]
            sizes = np.exp(logs - logs.max(axis=1, keepdims=True))[:, None] * sides
            totals = sizes.sum(axis=2)
            means = sizes @ loadings.swapaxes(1, 2) / totals[..., None]
            normal[todo] = slope = means[:, 0] - means[:, 1]
            direction = slope * deviation[todo] ** 2
            distance = (slope * shift[todo]).sum(axis=1) - np.log(totals[:, 0] / totals[:, 1])
            moved = direction * (distance / (slope * direction).sum(axis=1))[:, None]
            settled = (abs(moved - shift[todo]) <= _LAST_STEP * deviation[todo]).all(axis=1)
            shift[todo], found[todo] = moved, settled
            if settled.all():
                break
            if settled.any():
                todo, levels, loadings, sides = (array[~settled] for array in (todo, levels, loadings, sides))
    return Tangents(centre[row] + shift, normal, np.nan_to_num(abs(normal)) * deviation, found)
