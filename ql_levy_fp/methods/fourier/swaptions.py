"""European swaptions by Fourier inversion.

At its exercise date a swap is worth ``Σⱼ cⱼ M(vⱼ)``, with one term for each payment date and for each floating coupon.
So an option on it is one claim of the kernel, with no approximation. It is Jamshidian's decomposition (1989), taken at
every sign change of the sum.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ...dynamics.factor_model import FactorModel
from ...payoffs.swaps import Swaptions
from ..request import Request
from ..swap_loadings import term_loadings
from ..valuation import Valuation
from .kernel import Claims
from .timing import Gains, fill, fill_expiring


def value_swaptions(swaptions: Swaptions, model: FactorModel, request: Request) -> Valuation:
    """Price swaptions in batches that each get one law."""
    swaps, swap, side = swaptions.swaps, swaptions.swap, swaptions.sides
    terms, table = swaps.terms(model.variant), term_loadings(swaps, model, request.gradient)
    found = Valuation.certain(swaptions.intrinsic, len(model.parameter_names) if request.gradient else None)

    if table.gains is not None and (rows := np.flatnonzero(swaps.expiry[swap] <= 0)).size:
        adjustment = terms.adjustments(table.gains)[swap[rows], None]
        slopes = None if table.d_gains is None else terms.adjustments(table.d_gains)[swap[rows], None]
        fill_expiring(found, rows, side[rows], swaptions.underlying[rows], Gains(adjustment, slopes))
    if request.deltas:  # those of a swaption that expires today
        timed = np.ones(terms.term_by_swap.shape) if table.gains is None else 1 + table.gains[terms.term_by_swap]
        found = replace(found, deltas=side[:, None] * found.exercise * timed[swap])

    for number, batch in enumerate(terms.batches):
        rows = np.flatnonzero(np.isin(swap, batch.swaps))
        if not len(rows):
            continue
        place, tolerance = np.searchsorted(batch.swaps, swap[rows]), request.tolerance[rows]
        loadings = table.loadings[batch.term]
        d_loadings = None if table.d_loadings is None else table.d_loadings[batch.term]
        largest = loadings.max(axis=1, initial=0)
        law = model.state.law(np.zeros(len(loadings)), batch.expiry, largest, float(tolerance.min()), request.rough)
        values = batch.value[place] - swaptions.strike[rows, None] * batch.annuity[place]
        claims, gains = Claims(law, loadings, batch.row[place], values, d_loadings), None
        if table.gains is not None:
            term = batch.term[claims.row]
            slopes = None if table.d_gains is None else values[..., None] * table.d_gains[term]
            gains = Gains(values * table.gains[term], slopes)
        deltas = fill(found, rows, side[rows], claims, gains, batch.last[place], tolerance, request.plans_at(number))
        if found.deltas is not None and deltas is not None:
            found.deltas[rows] = terms.from_batch(batch, place, deltas)
    return found
