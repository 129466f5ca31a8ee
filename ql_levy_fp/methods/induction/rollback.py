"""Backward induction in one dimension, for a right to exercise on one of several dates.

On each date, from the last, the value is the greater of exercising and waiting, and its expectation is the value of
waiting on the date before. The kink at each exercise boundary gets its Euler-Maclaurin correction, so a smooth law
converges at fourth order. The spacing is halved until three successive prices agree. ``plan`` says how the tails are
kept off the grids, and ``grids`` how an expectation is taken.

In a game, a right of the other party makes the value the lesser of exercising and waiting instead.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...arrays import Floats
from ...errors import ModelWarning, PricingError
from ...warn import warn
from .grids import Grid, Nodes, build, lay_out, transform_size
from .plan import Rights, Stage, plan

_FIRST_DENSITY = 8  # nodes to a standard deviation on the coarsest grids, at least
_MOST_NODES = 2**22  # over all dates
_TAIL_SHARE = 0.1  # of the tolerance
_CHANCE_TOLERANCE = 0.005


class Induction(NamedTuple):
    """A price, an estimate from above of its absolute error, and the chance of exercise on each date."""

    value: float
    error: float
    exercise: Floats


class _Solution(NamedTuple):
    """The induction at one spacing."""

    grids: list[Grid]
    gains: list[Floats]  # by row and node: what exercising gains over waiting, for the party that decides
    excess: float  # today's value, less that of the first control variate


def induct(rights: Rights, tolerance: float, chances: bool = True) -> Induction:
    """Price to an absolute tolerance. If the largest grids miss it, the error says by how much.

    The chances of exercise take one more pass, and may need finer grids. Without ``chances`` the result holds none.
    """
    unit = float(abs(rights.values).max()) or 1.0
    rights, tolerance = replace(rights, values=rights.values / unit), tolerance / unit
    stages, layout, neglected = _plan_within_size(rights, tolerance)

    refinements = _ever_finer(stages, layout)
    solutions = list(itertools.islice(refinements, 3))
    while _error(solutions) > max(tolerance - neglected, neglected) and (finer := next(refinements, None)):
        solutions = [*solutions[1:], finer]

    control = float(np.append(rights.values.sum(axis=1), 0.0)[stages[0].control])
    value = control + solutions[-1].excess
    if rights.opposed is None:
        value = max(value, 0.0)  # what the maximum removes is within the error
    exercise = _resolved_chances(stages, itertools.chain(solutions[-1:], refinements)) if chances else np.empty(0)
    return Induction(unit * value, unit * (_error(solutions) + neglected), exercise)


def _ever_finer(stages: Sequence[Stage], layout: Sequence[Nodes]) -> Iterator[_Solution]:
    """Solutions from the layout's spacing down, in halves, while the grids fit. There are at least three."""
    parts = 4
    grids = build(stages, [nodes.split(parts) for nodes in layout])
    halved = [grid.halved() for grid in grids]
    yield _roll_back(stages, [grid.halved() for grid in halved])
    yield _roll_back(stages, halved)
    yield _roll_back(stages, grids)
    while transform_size(layout) * (parts := 2 * parts) <= _MOST_NODES:
        grids = build(stages, [nodes.split(parts) for nodes in layout], grids)
        yield _roll_back(stages, grids)


def _plan_within_size(rights: Rights, tolerance: float) -> tuple[list[Stage], list[Nodes], float]:
    """The stages, their coarsest nodes, and the value that they neglect in the tails.

    More is neglected if that makes room: for four refinements while it stays within the tolerance, and else for two.
    """
    neglected = _TAIL_SHARE * tolerance
    while True:
        stages = plan(rights, neglected)
        layout = lay_out(stages, _FIRST_DENSITY)
        refinements = 4 if 4 * neglected < tolerance else 2
        if transform_size(layout) * 2**refinements <= _MOST_NODES:
            return stages, layout, neglected
        if neglected > 1e3 * tolerance:
            raise PricingError("the driver's tails are too heavy, against its variance, for the grids of the induction")
        neglected *= 4


def _error(solutions: Sequence[_Solution]) -> float:
    """Of the finest of three. Kinks fall anywhere between nodes, so two prices can agree by chance."""
    coarse, middle, fine = (solution.excess for solution in solutions)
    return max(2 * abs(fine - middle), abs(middle - coarse) / 2)


def _roll_back(stages: Sequence[Stage], grids: list[Grid]) -> _Solution:
    gains = []
    shared, expected = slice(0), np.zeros(0)
    for stage, grid in zip(reversed(stages), reversed(grids), strict=True):
        value = waiting = grid.sums[-1].copy()
        waiting[shared] += expected
        for row in reversed(range(len(stage.rows))):  # two parties never both gain in one state
            exercise, sign = grid.sums[row], stage.signs[row]
            gains.append(exercise - waiting if sign > 0 else waiting - exercise)
            value = np.maximum(exercise, value) if sign > 0 else np.minimum(exercise, value)
        for sign, gain in zip(stage.signs, reversed(gains), strict=False):
            _correct_kinks(value, gain, sign)
        shared, expected = grid.shared, grid.expectation(value)
    excess = float(expected.sum())
    if not math.isfinite(excess):
        raise PricingError("the backward induction overflowed: lower the volatilities")
    return _Solution(grids, gains[::-1], excess)


def _boundaries(gain: Floats) -> list[int]:
    """The inner nodes after which the gain changes sign by more than rounding."""
    positive = gain[1:-1] > 0
    node = (positive[1:] != positive[:-1]).nonzero()[0] + 1
    return node[abs(gain[node + 1] - gain[node]) > 1e-13].tolist()


def _correct_kinks(value: Floats, gain: Floats, sign: float) -> None:
    """Change the two values beside each root of the gain, so that sums against a smooth weight equal integrals."""
    for node in _boundaries(gain):
        near = gain[node - 1 : node + 3].tolist()
        before, left, right, after = near if near[2] > 0 else [-number for number in near]

        # The root of a parabola through the gains, as a fraction of the cell, and the parabola's slope there.
        chord = right - left
        curvature = min(max((after - right - left + before) / 2, -chord), chord)
        root = -left / chord
        root += curvature * root * (1 - root) / (2 * chord)
        slope = chord + curvature * (root - 0.5)

        # What the sum misses of the integral, in the weight's value and in its slope.
        bernoulli_2 = root * (root - 1) + 1 / 6
        bernoulli_3 = root * (root - 0.5) * (root - 1)
        mass = slope * bernoulli_2 / 2 - curvature * bernoulli_3 / 6
        moment = -slope * bernoulli_3 / 3
        value[node] += sign * (mass * (1 - root) - moment)
        value[node + 1] += sign * (mass * root + moment)


def _exercised_shares(gain: Floats) -> Floats:
    """The share of each node's cell in which the gain is positive."""
    share = np.where(gain > 0, 1.0, 0.0)
    for node in _boundaries(gain):
        root = gain[node] / (gain[node] - gain[node + 1])
        share[node + (root > 0.5)] += (0.5 - root) * (1 if gain[node + 1] > 0 else -1)
    return share


def _resolved_chances(stages: Sequence[Stage], solutions: Iterable[_Solution]) -> Floats:
    """The chances from the first solution that resolves the density at the boundaries, which a price need not do."""
    for solution in solutions:
        chances, error = _exercise_chances(stages, solution)
        if error <= _CHANCE_TOLERANCE:
            return chances
    cause = "an exercise boundary lies on a peak of the density that the largest grids do not resolve"
    message = f"{cause}, so probabilities of exercise may be off by {min(error, 1):.1g}. The price is not affected"
    warn(message, ModelWarning)
    return chances


def _exercise_chances(stages: Sequence[Stage], solution: _Solution) -> tuple[Floats, float]:
    """By row, the derivative of the price in an amount of the measure's term added to the exercise value.

    Running the transposed steps forward gives the weight of the paths not yet exercised. As with the price, all of
    the chance starts with the control variate, and the grids move it to the choices that beat it.

    The second result estimates the error. Sharing out a boundary's cell is exact for a flat density, so the estimate
    is half of the most that the chance changes from node to node there.
    """
    controls = [stage.control for stage in stages] + [len(solution.gains)]
    chances, weight, error = np.zeros(len(solution.gains) + 1), np.ones(1), 0.0
    chances[controls[0]] = 1
    for date, (stage, grid) in enumerate(zip(stages, solution.grids, strict=True)):
        weight = grid.propagate(weight)
        chance = weight * np.exp(stage.measure.logs(grid.states)[0] - grid.log_numeraire)
        gains = [solution.gains[row] for row in stage.rows]
        exercised = list(map(_exercised_shares, gains))
        waited = 1 - sum(exercised)
        for choice, share in (*zip(stage.rows, exercised, strict=True), (controls[date + 1], waited)):
            if choice != stage.control:
                moved = chance @ share
                chances[choice] += moved
                chances[stage.control] -= moved
        weight *= waited
        changes = [abs(np.diff(chance[node - 1 : node + 3])).max() for gain in gains for node in _boundaries(gain)]
        error = max(error, sum(changes) / 2)
    return np.clip(chances[:-1], 0, 1), error  # what the clip removes is within the error
