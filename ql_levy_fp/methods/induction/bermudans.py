"""Rights to exercise on one of several dates, by backward induction in the one state variable.

The exercise value of each date is a sum of martingales, and the state has independent increments. This module finds
those sums and the law of each step; ``rollback`` has the induction itself.
"""

from __future__ import annotations

import numpy as np

from ...dynamics.factor_model import FactorModel
from ...payoffs.swaps import ExerciseRights
from ...warn import warn
from ..request import Request
from ..swap_loadings import TermLoadings, term_loadings
from ..valuation import Valuation
from .plan import Rights, alive_terms
from .rollback import induct

TOLERANCE = 1e-6
"""The default error allowed in a Bermudan, per unit of notional: 0.01 bp."""

_DOUBTFUL = 5e-6  # an error, per unit of notional, that earns a warning
_LAW_TOLERANCE = 1e-11
_MANY_DATES = 32


def value_rights(rights: ExerciseRights, model: FactorModel, request: Request) -> Valuation:
    """Price the rights. Chances of exercise are under the forward measure of the first swap's last floating payment."""
    swaps, tolerance = rights.swaps, float(request.tolerance[0])
    terms, table = swaps.terms(model.variant), term_loadings(swaps, model)
    today = int((swaps.expiry <= 0).sum())  # so many rows
    price, error, chances = 0.0, 0.0, np.zeros(0)
    if today < len(swaps):
        price, error, chances = induct(_after_today(rights, today, table, model), tolerance, request.chances)

    for row in reversed(range(today)):
        adjustment = 0.0 if table.gains is None else terms.adjustments(table.gains)[row]
        at_once = float(rights.exercise_values[row] + rights.side * adjustment)
        taken = at_once < price if rights.opposed is not None and rights.opposed[row] else at_once > price
        price = at_once if taken else price
        if request.chances:
            chances = np.append(1.0, 0 * chances) if taken else np.append(0.0, chances)
    if error > max(_DOUBTFUL * rights.notional, tolerance):
        limit = f"{error / rights.notional * 1e4:.2g} bp of notional"
        warn(f"a Bermudan's grids reached their size limit with an error of up to {limit}")
    return Valuation(rights.intrinsic, price - rights.intrinsic, np.array([error]), chances[None], np.zeros(1))


def _after_today(rights: ExerciseRights, first: int, table: TermLoadings, model: FactorModel) -> Rights:
    """The rights from row ``first`` on, as sums of martingales."""
    later = np.arange(first, len(rights.swaps))
    batch = rights.swaps.terms(model.variant).batch(later, 0 * later)  # on one row, so that all dates share their terms
    term, measure = batch.term[0], int(batch.last[0])
    loadings, values = table.loadings[term], rights.side * (batch.value - rights.strike * batch.annuity)
    if table.gains is not None:
        values *= 1 + table.gains[term]

    times, first_rows = np.unique(rights.swaps.expiry[later], return_index=True)
    count = len(times)
    largest = np.where(first_rows[:, None] <= alive_terms(values, measure), loadings, 0).max(axis=1)
    steps = model.state.law(np.append(0.0, times[:-1]), times, largest, _LAW_TOLERANCE)
    # The price comes from the steps. The state's own law only sizes the grids, so with many dates a rough one will do.
    states = model.state.law(np.zeros(count), times, largest, _LAW_TOLERANCE, rough=count > _MANY_DATES)
    opposed = None if rights.opposed is None else rights.opposed[later]
    return Rights(states, steps, loadings, values, measure, opposed, first_rows)
