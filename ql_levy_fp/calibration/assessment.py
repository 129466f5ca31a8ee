"""Turn an optimum into a result, with what a user should know before trusting it."""

from __future__ import annotations

import dataclasses
import functools
import warnings
from collections import Counter
from collections.abc import Mapping, Sequence

import numpy as np

from ..arrays import Floats
from ..dynamics.frame import Periods
from ..errors import CalibrationWarning
from ..market.dates import today
from ..model import LevyForwardPriceModel, Tenors
from ..numerics.bachelier import SMALLEST
from .arbitrage import arbitrage
from .families import spread_shares
from .helpers import Helper
from .optimiser import Outcome, Point, pinned
from .problem import Problem
from .quotes import Quotes
from .response import response
from .result import CalibrationResult, Snapshot, error_table

_REPORTED_PRECISION = 1e-8  # a hundred times the optimiser's, so that it cannot pass off quadrature error as fit
_MOST_NAMED = 6
_NEAR_BOUND = 1e-3
_UNSEEN_SHARE = 0.01  # of the mean square error
_UNSEEN_ERROR = 1e-3  # bp, or percent


def assess(
    tenors: Tenors,
    quotes: Quotes,
    weights: Floats,
    problem: Problem,
    outcome: Outcome,
    suspects: Sequence[Helper],
) -> CalibrationResult:
    """Reprice the quotes tightly, and issue a warning for whatever needs a look."""
    point, setting = outcome.point, problem.coordinates.setting
    dynamics, chain = problem.coordinates.dynamics(point.x)
    model = LevyForwardPriceModel(dynamics, quotes.discount_curve, tenors.indexes, tenors.horizon, tenors.basic_tenor)
    values = quotes.values(dynamics, setting.frame, _REPORTED_PRECISION)
    found, robust = arbitrage(quotes), bool(np.isfinite(problem.cauchy).any())
    findings = {
        "the fit did not converge": [
            f"it stopped after {outcome.evaluations} evaluations; raise max_evaluations or smoothness, or restart it"
        ]
        * (not outcome.converged),
        f"suspect quotes, which the others contradict{', were kept from bending the fit' * robust}": [
            f"{helper.label} at {helper.vol:.6g}{f' ({helper.source})' * bool(helper.source)}" for helper in suspects
        ],
        "the quotes allow arbitrage": [f"{count} {kind}" for kind, count in Counter(found["kind"]).items()],
        "at a bound": _at_bounds(problem, point),
        "not identified by these quotes": _unidentified(
            problem, point, dict(zip(model.parameters, chain, strict=True))
        ),
        "the model gives no time value, so its vol is an upper bound": [
            helper.label for helper, value in zip(quotes.helpers, values.time_value, strict=True) if value <= SMALLEST
        ],
    }
    notes = [f"{title}: {_named(items)}" for title, items in findings.items() if items]
    for index in setting.frame.tenors:
        periods = Periods.merge([basket.periods for _, basket in quotes.baskets if basket.periods.index == index])[0]
        notes += filter(None, [model._low_spreads(periods)])
    for note in notes:
        warnings.warn(note, CalibrationWarning, stacklevel=3)
    return CalibrationResult(
        model=model,
        helpers=tuple(quotes.helpers),
        errors=error_table(quotes, values.time_value, values.vol, weights),
        converged=outcome.converged,
        evaluations=problem.evaluations,
        spread_share=spread_shares(setting, dynamics),
        suspects=tuple(suspects),
        arbitrage=found,
        warnings=tuple(notes),
        _snapshot=Snapshot(today(), dynamics, setting.frame, quotes),
        _response=functools.partial(response, dataclasses.replace(problem, observer=None), point.x),
    )


def _named(items: Sequence[str]) -> str:
    """The first few items, and a count of the rest."""
    rest = len(items) - _MOST_NAMED
    return "; ".join(items[:_MOST_NAMED]) + (f"; and {rest} more" if rest > 0 else "")


def _at_bounds(problem: Problem, point: Point) -> list[str]:
    """The quantities that ended at a limit of their range."""
    box = problem.coordinates
    return [
        f"{coordinate.name} at its {'lowest' if x - low < _NEAR_BOUND else 'highest'}"
        for coordinate, x, low, high in zip(box.all, point.x, box.low, box.high, strict=True)
        if low < high and min(x - low, high - x) < _NEAR_BOUND
    ]


def _unidentified(problem: Problem, point: Point, slopes: Mapping[str, Floats]) -> list[str]:
    """The parameters that can change by a factor of about e, the others refitted, with no visible effect.

    That is a rise of under 1% in the mean square error. Where penalties regularise the fit, they count as information,
    and only a parameter that neither they nor the quotes pin down is named. ``slopes`` are the derivatives of each
    parameter in the coordinates.
    """
    box = problem.coordinates
    chain, regularised = np.array(list(slopes.values())), len(problem.penalty) > 1
    free = ~pinned(point, box.low, box.high)
    jacobian, chain = point.jacobian[:, free], chain[:, free]
    unseen = _UNSEEN_ERROR**2 + (0 if regularised else _UNSEEN_SHARE * point.cost)
    information = jacobian.T @ jacobian + 1e-6 * unseen * np.eye(free.sum())
    variance = (chain.T * np.linalg.solve(information, chain.T)).sum(axis=0)
    loose = variance * unseen > (chain**2).sum(axis=1)
    return [name for name, is_loose in zip(slopes, loose, strict=True) if is_loose]
