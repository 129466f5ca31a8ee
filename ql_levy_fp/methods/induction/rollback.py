"""Backward induction for a right to exercise on one of several dates, in the states of one or two factors.

On each date, from the last, the value is the greater of exercising and waiting, and its expectation is the value of
waiting on the date before. The kink at each exercise boundary is corrected, so a smooth law converges at fourth order.
Each axis is refined until three successive prices agree. ``plan`` says how the tails are kept off the grids, and
``grids`` how an expectation is taken.

In a game, a right of the other party makes the value the lesser of exercising and waiting instead.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...arrays import Floats
from ...errors import ModelWarning, PricingError
from ...warn import warn
from .adjoint import Solution, Solved, exercise_chances
from .grids import Grid, Grids, Levels
from .kinks import correct_kinks
from .line import lines_within_size
from .plan import Rights, Stage
from .plane import planes_within_size

_TAIL_SHARE = 0.1  # of the tolerance
_STRETCHED_TAIL_SHARE = 0.01  # on a plane, whose tails cost little
_CHANCE_TOLERANCE = 0.005


class Induction(NamedTuple):
    """A price, an estimate from above of its absolute error, and the chance of exercise on each date."""

    value: float
    error: float
    exercise: Floats
    solution: Solution | None = None  # per unit of the largest of the rights' values


def induct(rights: Rights, tolerance: float, chances: bool = True) -> Induction:
    """Price to an absolute tolerance. If the largest grids miss it, the error says by how much.

    The chances of exercise take one more pass, and may need finer grids. Derivatives need the solution on those grids.
    Without ``chances`` the result holds neither.
    """
    unit = rights.unit
    rights, tolerance = replace(rights, values=rights.values / unit), tolerance / unit
    grids: Grids
    if len(rights.axes) == 1:
        stages, grids, neglected = lines_within_size(rights, _TAIL_SHARE * tolerance, tolerance)
    else:
        stages, grids, neglected = planes_within_size(rights, _STRETCHED_TAIL_SHARE * tolerance)
    levels, excess, error = _converge(stages, grids, max(tolerance - neglected, neglected))

    value = float(np.append(rights.values.sum(axis=1), 0.0)[stages[0].control]) + excess
    if rights.opposed is None:
        value = max(value, 0.0)  # what the maximum removes is within the error
    exercise, solution = _resolved_chances(stages, grids, levels) if chances else (np.empty(0), None)
    return Induction(unit * value, unit * (error + neglected), exercise, solution)


def _converge(stages: Sequence[Stage], grids: Grids, tolerance: float) -> tuple[Levels, float, float]:
    """The levels that meet a tolerance, or the finest that fit, with the excess on them and its error.

    Each axis has its own error, and the one with the greatest is refined. So a small factor keeps a coarse axis.
    """

    @functools.cache
    def excess(levels: Levels) -> float:
        return _roll_back(stages, grids.at(levels))

    levels = (2,) * len(stages[0].spans)
    while True:
        by_axis = ([excess(_moved(levels, axis, by)) for by in (-2, -1, 0)] for axis in range(len(levels)))
        errors = [grids.caution * _error(*prices) for prices in by_axis]
        finer = _moved(levels, errors.index(max(errors)), 1)
        if sum(errors) <= tolerance or not grids.fit(finer):
            return levels, excess(levels), sum(errors)
        levels = finer


def _moved(levels: Levels, axis: int, by: int) -> Levels:
    return (*levels[:axis], levels[axis] + by, *levels[axis + 1 :])


def _error(coarse: float, middle: float, fine: float) -> float:
    """Of the finest of three prices. Kinks fall anywhere between nodes, so two can agree by chance."""
    return max(2 * abs(fine - middle), abs(middle - coarse) / 2)


def _roll_back(stages: Sequence[Stage], grids: Sequence[Grid], solved: list[Solved] | None = None) -> float:
    """Today's value, less that of the first control variate. Each date is added to ``solved``, from the last."""
    shared, expected = slice(0), np.zeros(1)
    for stage, grid in zip(reversed(stages), reversed(grids), strict=True):
        sums, gains = grid.sums, list[Floats]()
        value = waiting = sums[-1].copy()
        waiting[shared] += expected
        for row in reversed(range(len(stage.rows))):  # two parties never both gain in one state
            exercise, sign = sums[row], stage.signs[row]
            gains.insert(0, exercise - waiting if sign > 0 else waiting - exercise)
            value = np.maximum(exercise, value) if sign > 0 else np.minimum(exercise, value)
        for sign, gain in zip(stage.signs, gains, strict=True):
            correct_kinks(grid.lines(value), grid.lines(gain), sign)
        shared, expected = grid.shared, grid.expectation(value)
        if solved is not None:
            solved.append(Solved(stage, grid, value, gains))
    excess = float(expected.sum())
    if not math.isfinite(excess):
        raise PricingError("the backward induction overflowed: lower the volatilities")
    return excess


def _resolved_chances(stages: Sequence[Stage], grids: Grids, levels: Levels) -> tuple[Floats, Solution]:
    """The chances from the first solution that resolves the density at the boundaries, which a price need not do."""
    while True:
        solution = list[Solved]()
        _roll_back(stages, grids.at(levels), solution)
        solution.reverse()
        chances, error = exercise_chances(solution)
        if error <= _CHANCE_TOLERANCE:
            return chances, solution
        if not grids.fit(levels := tuple(level + 1 for level in levels)):
            break
    cause = "an exercise boundary lies on a peak of the density that the largest grids do not resolve"
    effect = f"probabilities of exercise may be off by {min(error, 1):.1g}, and deltas by that share of the swap's"
    warn(f"{cause}, so {effect}. The price is not affected", ModelWarning)
    return chances, solution
