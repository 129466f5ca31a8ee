"""Find the optimum of a problem: starting points, the multi-start, and the robust refit."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..arrays import Floats
from ..errors import InputError
from . import tuning
from .box import Box
from .columns import doubtful_column
from .helpers import terms_of
from .optimiser import Descent, Point, pinned
from .problem import Problem


def robust_search(
    problem: Problem, first: Floats | None, starts: int, seed: int, budget: int, refit: bool
) -> tuple[Descent, list[int]]:
    """The optimum, and the quotes that the others contradict.

    With no such quote this is plain least squares. A bad column gets Cauchy's loss from the start. So does each single
    quote that is found later. A second one in the same smile shows a misfit, not a typing error: both are named, and
    the fit without them is dropped. All this is judged near the optimum, and only the last search is taken to the end.
    """

    def search() -> Descent:
        return _search(problem, first, starts, seed, budget)

    column = doubtful_column(problem.objective.fitted, problem.objective.weights) if refit else []
    problem.cauchy[column] = tuning.CAUCHY_SCALE
    descent = search()
    if column and not _stands_apart(problem, descent.point, column):
        problem.cauchy[column], column = np.inf, []
        descent = search()

    plain, singles = descent, list[int]()
    smiles = [terms_of(helper).smile for helper in problem.objective.fitted.helpers]
    while len(singles) < tuning.MOST_SUSPECTS and (doubt := _suspect(problem, descent.point)) is not None:
        if not refit or smiles[doubt.number] in [smiles[number] for number in singles]:
            problem.cauchy[singles] = np.inf
            return _finished(problem, plain, budget), [*column, *singles, doubt.number]
        problem.cauchy[doubt.number] = tuning.CAUCHY_SCALE
        # A quote that makes most of the error may have dragged the search far off, so that begins afresh.
        nearby = None if doubt.dominant else problem(descent.point.x)
        without = search() if nearby is None else _descent(problem, nearby).run(budget, tuning.SCREENING_GAIN)
        error = abs(_vol_errors(problem, without.point)[doubt.number])
        if error <= doubt.gross or _is_misfit(problem, without.point, doubt.number):
            problem.cauchy[doubt.number] = np.inf
            break
        descent, singles = without, [*singles, doubt.number]
    return _finished(problem, descent, budget), [*column, *singles]


class _Doubt(NamedTuple):
    """A quote that the others contradict."""

    number: int
    gross: float  # the error in its vol that would be gross
    dominant: bool  # whether it makes most of the mean square error


def _descent(problem: Problem, point: Point) -> Descent:
    return Descent(problem, point, problem.coordinates.low, problem.coordinates.high)


def _finished(problem: Problem, descent: Descent, budget: int) -> Descent:
    descent.point = problem.corrected(descent.point)
    return descent.run(budget)


def _vol_errors(problem: Problem, point: Point) -> Floats:
    return point.values.vol - problem.objective.fitted.vol


def _stands_apart(problem: Problem, point: Point, column: list[int]) -> bool:
    """Whether the fit that set a column aside misses it by far more than the other quotes."""
    errors = abs(_vol_errors(problem, point)) / problem.objective.fitted.vol
    others = np.isinf(problem.cauchy) & (problem.scales > 0)
    return bool(
        np.median(errors[column]) > max(tuning.GROSS_SHARES[0.0], tuning.SUSPECT_SCORE * np.median(errors[others]))
    )


def _is_misfit(problem: Problem, point: Point, number: int) -> bool:
    """Whether a quote's error is moderate, and in line with those at the next strikes. A typing error stands alone."""
    quotes = problem.objective.fitted
    errors, smile = _vol_errors(problem, point), terms_of(quotes.helpers[number]).smile
    others = [
        other for other, helper in enumerate(quotes.helpers) if terms_of(helper).smile == smile and other != number
    ]
    gaps = quotes.strike[others] - quotes.strike[number]
    nearest = np.argsort(abs(gaps))[:2]
    if len(set(gaps[nearest])) < 2 or abs(errors[number]) > tuning.LARGEST_MISFIT * quotes.vol[number]:
        return False
    in_line = np.polyfit(gaps[nearest], errors[others][nearest], 1)[-1]
    return bool(in_line / errors[number] > tuning.SHARED_ERROR)


def _search(problem: Problem, first: Floats | None, starts: int, seed: int, budget: int) -> Descent:
    """The best search, near its optimum, from ``first``, or else the family's start, and from seeded random ones."""
    coordinates, rng = problem.coordinates, np.random.default_rng(seed)
    lead = prepared(problem, coordinates.start) if first is None else problem(first) or prepared(problem, first)
    others = [prepared(problem, _drawn(coordinates, rng)) for _ in range(tuning.DRAWS_PER_START * (starts - 1))]
    points = [point for point in (lead, *sorted(filter(None, others), key=lambda point: point.cost)) if point][:starts]
    if not points:
        raise InputError(f"the calibration has no starting point that can be priced: {problem.refusal}")
    descents = [_descent(problem, point) for point in points]
    if len(descents) == 1:
        return descents[0].run(budget, tuning.SCREENING_GAIN)
    scouts = [descent.run(min(budget, tuning.SCOUTING_BUDGET), tuning.SCREENING_GAIN) for descent in descents]
    finalists = [scout.run(budget) for scout in sorted(scouts, key=lambda scout: scout.point.cost)[: tuning.FINALISTS]]
    least = min(one.point.cost for one in finalists)
    settled = [one for one in finalists if one.converged and one.point.cost <= least * (1 + tuning.SCREENING_GAIN)]
    return min(settled or finalists, key=lambda one: one.point.cost)


def _drawn(coordinates: Box, rng: np.random.Generator) -> Floats:
    """A random point around the family's start. A quantity moves by the same amount in every bucket."""
    shifts: dict[object, float] = {}
    x = coordinates.start.copy()
    for position, coordinate in enumerate(coordinates.all):
        x[position] += shifts.setdefault(coordinate.series, coordinate.scatter * rng.standard_normal())
    return np.clip(x, coordinates.low, coordinates.high)


def prepared(problem: Problem, x: Floats) -> Point | None:
    """The point near ``x`` that suits the held parameters and has the quotes' level of vol."""
    coordinates, fitted = problem.coordinates, problem.objective.fitted
    x = coordinates.toward_held(x)
    point, deviations = problem(x), coordinates.where("deviation")
    if point is None:
        return None
    x = x.copy()
    x[deviations] += np.median(np.log(fitted.vol / point.values.vol))
    level = problem(coordinates.toward_held(np.clip(x, coordinates.low, coordinates.high)))
    return level if level is not None and level.cost < point.cost else point


def _suspect(problem: Problem, point: Point) -> _Doubt | None:
    """The one quote, if any, that the others contradict.

    The test is the externally studentised residual: a quote's error if it were left out of the fit, against what the
    remaining errors make likely. A misfit that many quotes share scores low, however large it is.
    """
    count = len(problem.cauchy)
    trusted = np.isinf(problem.cauchy) & (problem.scales > 0)
    free = ~pinned(point, problem.coordinates.low, problem.coordinates.high)
    left, singular, _ = np.linalg.svd(point.jacobian[:, free], full_matrices=False)
    basis = left[:count, singular > 1e-8]
    room = np.maximum(1 - (basis**2).sum(axis=1), 1e-6)
    residuals, freedom = point.residuals[:count] * trusted, room[trusted].sum() - 1
    explained = residuals**2 / room
    worst = int(explained.argmax())
    if freedom < tuning.LEAST_FREEDOM:
        return None
    others = trusted & (np.arange(count) != worst)
    scatter = np.linalg.norm((residuals + basis @ basis[worst] * residuals[worst] / room[worst])[others]) / freedom**0.5
    if explained[worst] <= (tuning.SUSPECT_SCORE * scatter) ** 2:
        return None
    share = np.interp(1 - room[worst], list(tuning.GROSS_SHARES), list(tuning.GROSS_SHARES.values()))
    gross = max(tuning.GROSS_ERROR, float(share * problem.objective.fitted.vol[worst]))
    if abs(_vol_errors(problem, point)[worst]) / room[worst] <= gross:
        return None
    return _Doubt(worst, gross, dominant=bool(explained[worst] > residuals @ residuals / 2))
