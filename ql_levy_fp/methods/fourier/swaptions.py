"""European swaptions by Fourier inversion.

At its exercise date a swap is worth ``Σⱼ cⱼ M(vⱼ)``, with one term for each payment date and for each floating coupon.
So an option on it is one claim of the kernel, with no approximation. It is Jamshidian's decomposition (1989), taken at
every sign change of the sum. With two factors each term is ``M¹(vⱼ) M²(wⱼ)``, and ``pairs`` prices the claim.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ...dynamics.factor_model import FactorModel
from ...payoffs.swaps import Swaptions
from ...payoffs.terms import SwapBatch
from ..request import Request
from ..swap_loadings import TermLoadings, joint_gains, term_loadings
from ..valuation import Valuation
from .kernel import Claims
from .pairs.kernel import LAW_TOLERANCE, PairClaims, Part
from .timing import Gains, fill, fill_expiring


def value_swaptions(swaptions: Swaptions, model: FactorModel, request: Request) -> Valuation:
    """Price swaptions in batches that each get one law."""
    swaps, swap, side = swaptions.swaps, swaptions.swap, swaptions.sides
    parts = model.parts if model.has_two_states else [model]
    terms, tables = swaps.terms(model.variant), [term_loadings(swaps, part, request.gradient) for part in parts]
    gains, d_gains = joint_gains([table.gains for table in tables], [table.d_gains for table in tables])
    found = Valuation.certain(swaptions.intrinsic, len(model.parameter_names) if request.gradient else None)

    if gains is not None and (rows := np.flatnonzero(swaps.expiry[swap] <= 0)).size:
        adjustment = terms.adjustments(gains)[swap[rows], None]
        slopes = None if d_gains is None else terms.adjustments(d_gains)[swap[rows], None]
        fill_expiring(found, rows, side[rows], swaptions.underlying[rows], Gains(adjustment, slopes))
    if request.deltas:  # those of a swaption that expires today
        timed = np.ones(terms.term_by_swap.shape) if gains is None else 1 + gains[terms.term_by_swap]
        found = replace(found, deltas=side[:, None] * found.exercise * timed[swap])

    for number, batch in enumerate(terms.batches):
        rows = np.flatnonzero(np.isin(swap, batch.swaps))
        if not len(rows):
            continue
        place, tolerance = np.searchsorted(batch.swaps, swap[rows]), request.tolerance[rows]
        values = batch.value[place] - swaptions.strike[rows, None] * batch.annuity[place]
        claims: Claims | PairClaims
        if model.has_two_states:
            allowed = max(float(tolerance.min()), LAW_TOLERANCE)
            first, second = (
                _part(parts[own], tables[own], batch, allowed, request.rough, own != model.leading) for own in (0, 1)
            )
            needed = (batch.value != 0) | (batch.annuity != 0) | (np.arange(values.shape[1]) == batch.last[:, None])
            claims = PairClaims(
                (first, second), batch.row[place], values, place, needed[place], model.leading, request.rough
            )
        else:
            law, loadings, d_loadings = _part(model, tables[0], batch, float(tolerance.min()), request.rough)
            claims = Claims(law, loadings, batch.row[place], values, d_loadings)
        timing = None
        if gains is not None:
            term = batch.term[claims.row]
            slopes = None if d_gains is None else values[..., None] * d_gains[term]
            timing = Gains(values * gains[term], slopes)
        deltas = fill(found, rows, side[rows], claims, timing, batch.last[place], tolerance, request.plans_at(number))
        if found.deltas is not None and deltas is not None:
            found.deltas[rows] = terms.from_batch(batch, place, deltas)
    return found


def _part(
    model: FactorModel, table: TermLoadings, batch: SwapBatch, tolerance: float, rough: bool, apart: bool = False
) -> Part:
    """One factor's law and loadings, for the rows of a batch."""
    loadings = table.loadings[batch.term]
    largest = loadings.max(axis=1, initial=0)
    law = model.state.law(np.zeros(len(loadings)), batch.expiry, largest, tolerance, rough, apart)
    return Part(law, loadings, None if table.d_loadings is None else table.d_loadings[batch.term])
