"""Rights to exercise on one of several dates, by backward induction in the state of each factor.

The exercise value of each date is a sum of martingales, and the states have independent increments. This module finds
those sums and the law of each step. ``rollback`` has the induction itself, and ``adjoint`` its derivatives.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ...arrays import Floats, Ints
from ...dynamics.factor_model import FactorModel
from ...payoffs.swaps import ExerciseRights
from ...warn import warn
from ..request import Request
from ..swap_loadings import TermLoadings, term_loadings
from ..valuation import Valuation
from .adjoint import derivatives
from .plan import Axis, Rights, alive_terms
from .rollback import induct

TOLERANCE = 1e-6
"""The default error allowed in a Bermudan, per unit of notional: 0.01 bp. Two factors are allowed 0.1 bp."""

_DOUBTFUL = 5e-6  # an error, per unit of notional, that earns a warning
_TWO_FACTOR_TOLERANCE = 1e-5  # in place of both, unless less than the default is asked for
_LAW_TOLERANCE = 1e-11
_MANY_DATES = 32


def value_rights(rights: ExerciseRights, model: FactorModel, request: Request) -> Valuation:
    """Price the rights. Chances of exercise are under the forward measure of the first swap's last floating payment."""
    swaps, tolerance, doubtful = rights.swaps, float(request.tolerance[0]), _DOUBTFUL * rights.notional
    terms, rows = swaps.terms(model.variant), np.arange(len(swaps))
    batch = terms.batch(rows, 0 * rows)  # on one row, so that all dates share their terms
    parts = model.parts if model.has_two_states else [model]
    tables = [_of_terms(term_loadings(swaps, part, request.gradient), batch.term[0]) for part in parts]
    timings = [1.0 if table.gains is None else 1 + table.gains for table in tables]
    timing = math.prod(timings)
    untimed = rights.side * (batch.value - rights.strike * batch.annuity)
    values = untimed * timing

    price, error, chances, by_value = 0.0, 0.0, np.zeros(len(rows)), np.zeros(values.shape)
    gradients = [np.zeros(len(part.parameter_names) if request.gradient else 0) for part in parts]
    if (today := int((swaps.expiry <= 0).sum())) < len(rows):  # the first row after today
        later, moving = _after_today(rights, today, values[today:], int(batch.last[today]), parts, tables)
        if len(moving) > 1:
            doubtful = _TWO_FACTOR_TOLERANCE * rights.notional
            tolerance = tolerance if tolerance < TOLERANCE * rights.notional else max(tolerance, doubtful)
        differentiated = request.gradient or request.deltas
        price, error, exercise, solution = induct(later, tolerance, request.chances or differentiated)
        chances[today : today + len(exercise)] = exercise
        if differentiated and solution:
            by_value[today:], by_parameter = derivatives(later, solution)
            for number, gradient in zip(moving, by_parameter, strict=False):
                gradients[number] = gradient

    for row in reversed(range(today)):
        at_once = float(rights.exercise_values[row] + (values[row] - untimed[row]).sum())
        if at_once < price if rights.opposed is not None and rights.opposed[row] else at_once > price:
            price, chances, gradients = at_once, 1.0 * (rows == row), [0 * gradient for gradient in gradients]
            by_value[:] = chances[:, None]
    if error > max(doubtful, tolerance):
        limit = f"{error / rights.notional * 1e4:.2g} bp of notional"
        warn(f"a Bermudan's grids reached their size limit with an error of up to {limit}")

    exercise = chances[None] if request.chances else np.zeros((1, 0))
    found = Valuation(rights.intrinsic, price - rights.intrinsic, np.array([error]), exercise, np.zeros(1))
    if request.gradient:
        by_log_timing = (by_value * values).sum(axis=0)
        for gradient, table, own in zip(gradients, tables, timings, strict=True):
            gradient += 0 if table.d_gains is None else by_log_timing / own @ table.d_gains
        found = replace(found, gradient=np.concatenate(gradients)[None])
    if request.deltas:
        found = replace(found, deltas=terms.from_batch(batch, rows, rights.side * timing * by_value).reshape(1, -1))
    return found


def _of_terms(table: TermLoadings, terms: Ints) -> TermLoadings:
    return TermLoadings._make(None if column is None else column[terms] for column in table)


def _after_today(
    rights: ExerciseRights,
    first: int,
    values: Floats,
    measure: int,
    parts: Sequence[FactorModel],
    tables: Sequence[TermLoadings],
) -> tuple[Rights, list[int]]:
    """The rights from row ``first`` on, and the number of the factor on each of their axes.

    A factor on which all terms load alike multiplies every value by one martingale. It changes no decision and no
    price, so it gets no axis.
    """
    times, first_rows = np.unique(rights.swaps.expiry[first:], return_index=True)
    count, alive = len(times), first_rows[:, None] <= alive_terms(values, measure)
    moving = [number for number, table in enumerate(tables) if np.ptp(table.loadings[alive[0]])] or [0]
    axes = []
    for number in moving:
        state, table = parts[number].state, tables[number]
        largest = np.where(alive, table.loadings, 0).max(axis=1)
        steps = state.law(np.append(0.0, times[:-1]), times, largest, _LAW_TOLERANCE)
        # The price comes from the steps. The state's own law only sizes the grids, so it may be rough.
        law = state.law(np.zeros(count), times, largest, _LAW_TOLERANCE, rough=count > _MANY_DATES)
        axes.append(Axis(law, steps, table.loadings, table.d_loadings))
    opposed = None if rights.opposed is None else rights.opposed[first:]
    return Rights(axes, values, measure, opposed, first_rows), moving
