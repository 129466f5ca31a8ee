"""Sums over a grid, corrected for an exercise boundary that falls between its nodes.

The trapezoid rule is very accurate for a smooth integrand. A value has a kink at the boundary, and the indicator of
exercise has a jump. The Euler-Maclaurin formula gives what the rule then misses, in Bernoulli polynomials of the
boundary's place in its cell. That is put on the two nodes beside it.

All arrays are lines along their last axis. A plane is corrected line by line.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from ...arrays import Floats

_ROUNDING = 1e-13  # a gain that changes sign by less has no boundary


class Crossing(NamedTuple):
    """A root of the gain from exercise. Each field is a number for a single line, and an array for a plane."""

    line: tuple[Any, ...]
    node: Any  # the last before the root
    direction: Any  # 1 if the gain rises, and −1 if it falls
    root: Any  # as a fraction of the cell
    slope: Any  # of the gain times its direction, in cells
    curvature: Any

    def add(self, array: Floats, mass: Any, moment: Any) -> None:
        """Add ``mass · w + moment · w′``, at the root, to the sum of the array against any smooth ``w``."""
        array[(*self.line, self.node)] += mass * (1 - self.root) - moment
        array[(*self.line, self.node + 1)] += mass * self.root + moment


def crossings(gain: Floats) -> list[Crossing]:
    """The roots between inner nodes. A single line has few, and plain numbers are then quicker than arrays."""
    positive = gain[..., 1:-1] > 0
    *line, node = (positive[..., 1:] != positive[..., :-1]).nonzero()
    if not line:
        around = ((first + 1, gain[first : first + 4].tolist()) for first in node.tolist())
        return [_crossing((), last, *near) for last, near in around if abs(near[2] - near[1]) > _ROUNDING]
    near = gain[line[0], node + np.arange(4)[:, None]]
    clear = abs(near[2] - near[1]) > _ROUNDING
    return [_crossing((line[0][clear],), node[clear] + 1, *near[:, clear])]


def _crossing(line: tuple[Any, ...], node: Any, before: Any, left: Any, right: Any, after: Any) -> Crossing:
    """The root of a parabola through four gains."""
    direction = 2.0 * (right > 0) - 1
    chord = direction * (right - left)
    curvature = direction * (after - right - left + before) / 2
    curvature = (abs(curvature + chord) - abs(curvature - chord)) / 2  # held within ± chord
    root = left / (left - right)
    root = root + curvature * root * (1 - root) / (2 * chord)
    return Crossing(line, node, direction, root, chord + curvature * (root - 0.5), curvature)


def correct_kinks(value: Floats, gain: Floats, sign: float) -> None:
    """Change a value that holds ``sign · max(gain, 0)``, so that its sums against a smooth weight equal integrals."""
    for crossing in crossings(gain):
        root, slope = crossing.root, sign * crossing.slope
        bernoulli_2 = root * (root - 1) + 1 / 6
        bernoulli_3 = root * (root - 0.5) * (root - 1)
        mass = slope * bernoulli_2 / 2 - sign * crossing.curvature * bernoulli_3 / 6
        crossing.add(value, mass, -slope * bernoulli_3 / 3)


def correct_jumps(indicator: Floats, gain: Floats, overshoot: float) -> None:
    """The same for the indicator of a positive gain, which may leave [0, 1] by ``overshoot``.

    The full correction needs 1/12. With none, each node has the indicator's mean under its hat function.
    """
    for crossing in crossings(gain):
        root, direction = crossing.root, crossing.direction
        crossing.add(indicator, direction * (0.5 - root), direction * (root * (root - 1) / 2 + min(overshoot, 1 / 12)))


def unresolved(chance: Floats, gain: Floats) -> float:
    """The chance that ``correct_jumps`` may misplace. It is exact where the chance is straight from node to node."""
    total = 0.0
    for line, node, *_ in crossings(gain):
        near = np.array([chance[(*line, node + shift)] for shift in range(-1, 3)])
        total += float(abs(np.diff(near, 2, axis=0)).max(axis=0).sum()) / 2
    return total
