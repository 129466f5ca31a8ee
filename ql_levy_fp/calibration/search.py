"""Find the optimum of a problem: starting points, the multi-start, and the robust refit."""

from __future__ import annotations

import functools

import numpy as np

from ..arrays import Floats
from ..errors import InputError
from .columns import doubtful_column
from .coordinates import Coordinates
from .helpers import terms_of
from .optimiser import Outcome, Point, minimise, pinned
from .problem import Problem

_DRAWS_PER_START = 3
_SCOUTING_BUDGET = 20
_FINALISTS = 2
_SUSPECT_SCORE = 8.0  # standard deviations of the other quotes' errors
_GROSS_ERROR = 3e-4  # of normal vol
_GROSS_SHARES = {0.0: 0.03, 0.85: 0.1, 1.0: 0.4}  # of the quote, by its leverage
_LARGEST_MISFIT = 0.2  # of the quote
_SHARED_ERROR = 0.5  # of a misfit, which the line through its neighbours' errors foretells
_MOST_SUSPECTS = 5
_CAUCHY_SCALE = 1.0  # bp, or percent
_LEAST_FREEDOM = 5  # quotes beyond those that the parameters use up


def robust_search(
    problem: Problem, first: Floats | None, starts: int, seed: int, budget: int, refit: bool
) -> tuple[Outcome, list[int]]:
    """The optimum, and the quotes that the others contradict.

    With no such quote this is plain least squares. A bad column gets Cauchy's loss from the start. So does each single
    quote that is found later, and the search then begins afresh, since the quote may have dragged it far off. A second
    one in the same smile shows a misfit, not a typing error: both are named, and the fit without them is dropped.
    """
    search = functools.partial(_search, problem, first, starts, seed, budget)
    column = doubtful_column(problem.objective.fitted, problem.objective.weights) if refit else []
    problem.cauchy[column] = _CAUCHY_SCALE
    outcome = search()
    if column and not _stands_apart(problem, outcome.point, column):
        problem.cauchy[column], column = np.inf, []
        outcome = search()

    plain, singles = outcome, list[int]()
    smiles = [terms_of(helper).smile for helper in problem.objective.fitted.helpers]
    while len(singles) < _MOST_SUSPECTS and (doubt := _suspect(problem, outcome.point)) is not None:
        suspect, gross = doubt
        if not refit or smiles[suspect] in [smiles[number] for number in singles]:
            problem.cauchy[singles] = np.inf
            return plain, [*column, *singles, suspect]
        problem.cauchy[suspect] = _CAUCHY_SCALE
        without = search()
        if _vol_error(problem, without.point, suspect) <= gross or _is_misfit(problem, without.point, suspect):
            problem.cauchy[suspect] = np.inf
            break
        outcome, singles = without, [*singles, suspect]
    return outcome, [*column, *singles]


def _vol_errors(problem: Problem, point: Point) -> Floats:
    return problem.values(point.x)[0].vol - problem.objective.fitted.vol


def _stands_apart(problem: Problem, point: Point, column: list[int]) -> bool:
    """Whether the fit that set a column aside misses it by far more than the other quotes."""
    errors = abs(_vol_errors(problem, point)) / problem.objective.fitted.vol
    others = np.isinf(problem.cauchy) & (problem.scales > 0)
    return bool(np.median(errors[column]) > max(_GROSS_SHARES[0.0], _SUSPECT_SCORE * np.median(errors[others])))


def _vol_error(problem: Problem, point: Point, number: int) -> float:
    return float(abs(_vol_errors(problem, point)[number]))


def _is_misfit(problem: Problem, point: Point, number: int) -> bool:
    """Whether a quote's error is moderate, and in line with those at the next strikes. A typing error stands alone."""
    quotes = problem.objective.fitted
    errors, smile = _vol_errors(problem, point), terms_of(quotes.helpers[number]).smile
    others = [
        other for other, helper in enumerate(quotes.helpers) if terms_of(helper).smile == smile and other != number
    ]
    gaps = quotes.strike[others] - quotes.strike[number]
    nearest = np.argsort(abs(gaps))[:2]
    if len(set(gaps[nearest])) < 2 or abs(errors[number]) > _LARGEST_MISFIT * quotes.vol[number]:
        return False
    in_line = np.polyfit(gaps[nearest], errors[others][nearest], 1)[-1]
    return bool(in_line / errors[number] > _SHARED_ERROR)


def _search(problem: Problem, first: Floats | None, starts: int, seed: int, budget: int) -> Outcome:
    """The best optimum from ``first``, or else the family's own start, and from ``starts − 1`` seeded random ones."""
    coordinates, rng = problem.coordinates, np.random.default_rng(seed)
    lead = prepared(problem, coordinates.start) if first is None else problem(first) or prepared(problem, first)
    others = [prepared(problem, _drawn(coordinates, rng)) for _ in range(_DRAWS_PER_START * (starts - 1))]
    points = [point for point in (lead, *sorted(filter(None, others), key=lambda point: point.cost)) if point][:starts]
    if not points:
        raise InputError(f"the calibration has no starting point that can be priced: {problem.refusal}")
    if len(points) > _FINALISTS:
        scouts = (
            minimise(problem, p, coordinates.low, coordinates.high, min(budget, _SCOUTING_BUDGET)) for p in points
        )
        points = sorted((scout.point for scout in scouts), key=lambda point: point.cost)[:_FINALISTS]
    outcomes = [minimise(problem, point, coordinates.low, coordinates.high, budget) for point in points]
    least = min(outcome.point.cost for outcome in outcomes)
    return min(outcomes, key=lambda one: (not (one.converged and one.point.cost <= least * 1.0001), one.point.cost))


def _drawn(coordinates: Coordinates, rng: np.random.Generator) -> Floats:
    """A random point around the family's start. A quantity moves by the same amount in every bucket."""
    shifts: dict[tuple[str, str], float] = {}
    x = coordinates.start.copy()
    for position, coordinate in enumerate(coordinates.all):
        x[position] += shifts.setdefault(coordinate.series, coordinate.scatter * rng.standard_normal())
    return np.clip(x, coordinates.low, coordinates.high)


def prepared(problem: Problem, x: Floats) -> Point | None:
    """The point near ``x`` that suits the held parameters and has the quotes' level of vol."""
    coordinates, fitted = problem.coordinates, problem.objective.fitted
    x = coordinates.toward_held(x)
    point, deviations = problem(x), coordinates.where("deviation")
    if point is None or problem.latest is None:
        return None
    x = x.copy()
    x[deviations] += np.median(np.log(fitted.vol / problem.latest.vol))
    level = problem(coordinates.toward_held(np.clip(x, coordinates.low, coordinates.high)))
    return level if level is not None and level.cost < point.cost else point


def _suspect(problem: Problem, point: Point) -> tuple[int, float] | None:
    """The one quote, if any, that the others contradict; and the error in its vol that would be gross.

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
    if freedom < _LEAST_FREEDOM:
        return None
    others = trusted & (np.arange(count) != worst)
    scatter = np.linalg.norm((residuals + basis @ basis[worst] * residuals[worst] / room[worst])[others]) / freedom**0.5
    if explained[worst] <= (_SUSPECT_SCORE * scatter) ** 2:
        return None
    # The others predict a quote at the edge of the surface less well, and its leverage says so.
    share = np.interp(1 - room[worst], list(_GROSS_SHARES), list(_GROSS_SHARES.values()))
    gross = max(_GROSS_ERROR, float(share * problem.objective.fitted.vol[worst]))
    return (worst, gross) if _vol_error(problem, point, worst) / room[worst] > gross else None
