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
from ..swap_loadings import term_loadings
from ..valuation import Valuation
from .plan import Rights, alive_terms
from .rollback import induct

TOLERANCE = 1e-6
"""The default error allowed in a Bermudan, per unit of notional: 0.01 bp."""

_DOUBTFUL = 5e-6  # an error, per unit of notional, that earns a warning
_LAW_TOLERANCE = 1e-11


def value_rights(rights: ExerciseRights, model: FactorModel, request: Request) -> Valuation:
    """Price the rights. Chances of exercise are under the forward measure of the first swap's last floating payment."""
    swaps, tolerance = rights.swaps, float(request.tolerance[0])
    terms, table = swaps.terms(model.variant), term_loadings(swaps, model)
    later = np.flatnonzero(swaps.expiry > 0)
    batch = terms.batch(later, np.zeros(len(later), np.int64))  # on one row, so that all dates share their terms
    term, measure, times = batch.term[0], int(batch.last[0]), swaps.expiry[later]
    loadings, values = table.loadings[term], rights.side * (batch.value - rights.strike * batch.annuity)
    if table.gains is not None:
        values *= 1 + table.gains[term]

    # One law holds the state on each date, and then its change since the date before.
    count = len(times)
    alive = np.arange(count)[:, None] <= alive_terms(values, measure)
    largest = np.where(alive, loadings, 0).max(axis=1)
    begin = np.concatenate([np.zeros(count + 1), times[:-1]])
    both = model.state.law(begin, np.tile(times, 2), np.tile(largest, 2), _LAW_TOLERANCE)
    states, steps = both.select(slice(count)), both.select(slice(count, None))
    price, error, chances = induct(Rights(states, steps, loadings, values, measure), tolerance, request.chances)

    if count < len(swaps):  # the first date is today
        adjustment = 0.0 if table.gains is None else terms.adjustments(table.gains)[0]
        at_once = float(rights.exercise_values[0] + rights.side * adjustment)
        if request.chances:
            chances = np.append(1.0, np.zeros(count)) if at_once > price else np.append(0.0, chances)
        price = max(at_once, price)
    if error > max(_DOUBTFUL * rights.notional, tolerance):
        limit = f"{error / rights.notional * 1e4:.2g} bp of notional"
        warn(f"a Bermudan's grids reached their size limit with an error of up to {limit}")
    return Valuation(rights.intrinsic, price - rights.intrinsic, np.array([error]), chances[None], np.zeros(1))
