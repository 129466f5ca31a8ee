"""Turn an optimum into a result, with what a user should know before trusting it."""

from __future__ import annotations

import dataclasses
import warnings
from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from ..arrays import Floats
from ..cautions import Cautions
from ..dynamics.factor_model import FactorModel
from ..dynamics.frame import Periods
from ..errors import CalibrationWarning
from ..market.dates import today
from ..methods.bachelier import SMALLEST
from ..model import LevyForwardPriceModel, low_spreads, set_cautions
from ..record import FitRecord, FittedQuote
from ..table import Table
from . import tuning
from .account import account
from .arbitrage import arbitrage, gross_arbitrage
from .basket import Values
from .choices import Choices, is_gaussian
from .drift import Drift
from .families import spread_shares
from .helpers import Helper, terms_of
from .objectives import BASIS_POINT
from .optimiser import Descent, Point, pinned
from .plan import Plan
from .problem import Problem
from .quotes import Quotes
from .response import Optimum
from .result import CalibrationResult, Snapshot, error_table
from .task import Task
from .tenor_correlation import headline_correlation

_MOST_NAMED = 4


def assess(
    task: Task, choices: Choices, plan: Plan, problem: Problem, descent: Descent, suspects: Sequence[Helper]
) -> CalibrationResult:
    """Reprice the quotes tightly, record the fit in its model, and issue a warning for whatever needs a look."""
    point, quotes, frame = descent.point, task.quotes, task.setting.frame
    dynamics, chain = problem.coordinates.dynamics(point.x)
    model, shares = task.model(dynamics), spread_shares(task.setting, dynamics)
    values = quotes.values(dynamics, frame, tuning.REPORTED_PRECISION)
    errors = error_table(quotes, values.time_value, values.vol, task.weights)

    set_aside = {problem.objective.fitted.helpers[number] for number in np.flatnonzero(np.isfinite(problem.cauchy))}
    correlation = headline_correlation(FactorModel(dynamics, frame))[0] if plan.fading else 1.0
    story = account(task, choices, plan, dynamics, shares, correlation)
    entries = _entries(quotes, errors, set_aside)
    sources = story.smile, story.reversion, story.correlation
    record = FitRecord(entries, bool(descent.converged), *sources, story.fitted, story.assumed)
    drift = Drift(list(zip(quotes.helpers, entries, strict=True)), dynamics, task.tenors)
    set_cautions(model, Cautions(record, drift))

    at_bounds = _at_bounds(problem, point)
    loose = _unidentified(problem, point, dict(zip(model.parameters, chain, strict=True)))
    details = {"at a bound": list(at_bounds.values()), "not identified by these quotes": loose}
    notes = [
        *_search_warnings(descent, at_bounds, loose if plan.family == "parametric" else []),
        *story.warnings,
        *_misfit_warnings(task, choices, plan, entries),
        *_quote_warnings(quotes, values, suspects, set_aside.issuperset(suspects)),
        *_spread_warnings(quotes, model),
    ]
    for note in notes:
        warnings.warn(note, CalibrationWarning, stacklevel=3)
    return CalibrationResult(
        model=model,
        helpers=tuple(quotes.helpers),
        errors=errors,
        converged=descent.converged,
        evaluations=problem.evaluations,
        spread_share=shares[0],
        correlation=correlation,
        suspects=tuple(suspects),
        arbitrage=arbitrage(quotes),
        warnings=tuple(notes),
        details=tuple(f"{title}: {'; '.join(items)}" for title, items in details.items() if items),
        _record=record,
        _tenors=task.tenors,
        _snapshot=Snapshot(today(), dynamics, frame, quotes),
        _optimum=Optimum(dataclasses.replace(problem, observer=None), point.x, task.weights),
    )


def _entries(quotes: Quotes, errors: Table, set_aside: set[Helper]) -> tuple[FittedQuote, ...]:
    entries = []
    for helper, row, offset in zip(quotes.helpers, errors, (quotes.strike - quotes.forward).tolist(), strict=True):
        terms = terms_of(helper)
        outcome = row["weight"], row["error_bp"], helper in set_aside
        entries.append(
            FittedQuote(helper.label, helper.kind, helper.vol, *outcome, terms.last_expiry, terms.tenor, offset)
        )
    return tuple(entries)


def _search_warnings(descent: Descent, at_bounds: Mapping[str, str], loose: Sequence[str]) -> Iterator[str]:
    if not descent.converged:
        yield (
            f"the fit did not converge: it stopped after {descent.evaluations} evaluations; raise max_evaluations or "
            "smoothness, or restart it"
        )
    if reversion := at_bounds.get("the mean reversion"):
        yield f"the fit ended with {reversion}; check the quotes' tenors, or set mean_reversion= (--mean-reversion)"
    if loose:
        yield f"not identified by these quotes: {_named(loose)}. Hold them, or use the piecewise family"


def _misfit_warnings(task: Task, choices: Choices, plan: Plan, entries: Sequence[FittedQuote]) -> Iterator[str]:
    """A fit is poor if it misses its caps, or its swaptions, by a sizeable part of their vol."""
    errors = np.array([entry.error_bp for entry in entries])
    weights = task.weights * [not entry.suspect for entry in entries]
    for kind in dict.fromkeys(entry.kind for entry in entries):
        own = np.flatnonzero(weights * [entry.kind == kind for entry in entries])
        if not len(own):
            continue
        rmse = np.sqrt(np.average(errors[own] ** 2, weights=weights[own]))
        if (share := rmse * BASIS_POINT / np.median(task.quotes.vol[own])) > tuning.POOR_FIT:
            worst = own[np.argsort(-abs(errors[own]))[: _MOST_NAMED - 1]]
            named = "; ".join(f"{_place(task.quotes.helpers[n])} by {errors[n]:+.1f} bp" for n in worst)
            yield (
                f"a poor fit: the {kind}s are missed by {rmse:.1f} bp RMSE, {share:.0%} of their vol, and most of all "
                f"{named}. {_remedy(task, choices, plan)}"
            )


def _remedy(task: Task, choices: Choices, plan: Plan) -> str:
    if is_gaussian(plan.driver) and task.evidence.strikes > 1:
        return "A Brownian driver has no smile: use driver='kobol', or fit quotes at the money alone"
    if plan.family == "parametric":
        return "The piecewise family fits more tightly"
    if choices.reversion is not None and task.evidence.reversion:
        return "Leave mean_reversion to the fit, or fit one tenor for each expiry"
    second = "fit a second factor, " * (task.evidence.loadings and plan.fading is None)
    return f"Check those quotes and their units, {second}or fit only what a book needs, with helpers_for or --for"


def _quote_warnings(quotes: Quotes, values: Values, suspects: Sequence[Helper], robust: bool) -> Iterator[str]:
    if suspects:
        named = _named([f"{_place(helper)} at {helper.vol:.6g}" for helper in suspects], 6)
        kept = ", were kept from bending the fit" * robust
        yield f"suspect quotes, which the others contradict{kept}: {named}. Correct them, or leave them out"
    if portfolios := gross_arbitrage(quotes):
        yield f"the quotes allow arbitrage, which no model can fit: {_named(portfolios, 2)}. Check those quotes"
    if worthless := [h.label for h, value in zip(quotes.helpers, values.time_value, strict=True) if value <= SMALLEST]:
        yield (
            f"the model gives no time value, so its vol is an upper bound: {_named(worthless)}. Leave out strikes so "
            "far from the money"
        )


def _spread_warnings(quotes: Quotes, model: LevyForwardPriceModel) -> Iterator[str]:
    for index in model.indexes:
        parts = [basket.periods for _, basket in quotes.baskets if basket.periods.index == index]
        if parts and (note := low_spreads(model, Periods.merge(parts)[0])):
            yield note


def _place(helper: Helper) -> str:
    return f"{helper.label} ({helper.source})" if helper.source else helper.label


def _named(items: Sequence[str], most: int = _MOST_NAMED) -> str:
    """The first few items, and a count of the rest."""
    rest = len(items) - most
    return "; ".join(items[:most]) + (f"; and {rest} more" if rest > 0 else "")


def _at_bounds(problem: Problem, point: Point) -> dict[str, str]:
    """By name, a phrase for each quantity that ended at a limit of its range."""
    box = problem.coordinates
    return {
        coordinate.name: f"{coordinate.name} at its {'lowest' if x - low < tuning.NEAR_BOUND else 'highest'}"
        for coordinate, x, low, high in zip(box.all, point.x, box.low, box.high, strict=True)
        if low < high and min(x - low, high - x) < tuning.NEAR_BOUND
    }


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
    unseen = tuning.UNSEEN_ERROR**2 + (0 if regularised else tuning.UNSEEN_SHARE * point.cost)
    information = jacobian.T @ jacobian + 1e-6 * unseen * np.eye(free.sum())
    variance = (chain.T * np.linalg.solve(information, chain.T)).sum(axis=0)
    loose = variance * unseen > (chain**2).sum(axis=1)
    return [name for name, is_loose in zip(slopes, loose, strict=True) if is_loose]
