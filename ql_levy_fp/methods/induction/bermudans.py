"""Bermudan swaptions on plain arrays."""

from __future__ import annotations

import numpy as np

from ...dynamics.base import Dynamics
from ...dynamics.frame import Frame
from ..fourier.swaptions import Swaps, one_factor
from .plan import Rights, alive_terms
from .rollback import Induction, induct

TOLERANCE = 1e-6
"""The default error allowed in a Bermudan, per unit of notional: 0.01 bp."""

_LAW_TOLERANCE = 1e-11


def bermudan_price(
    dynamics: Dynamics, frame: Frame, swaps: Swaps, strike: float, side: int, tolerance: float = TOLERANCE
) -> Induction:
    """The right to enter one of ``swaps``, as payer (``side`` 1) or receiver (−1), to an absolute tolerance.

    The expiries rise, and the first may be today if another follows. Chances of exercise are under the forward measure
    of the first swap's last floating payment.
    """
    dynamics = one_factor(dynamics)
    terms, later = swaps.terms(dynamics, frame), np.flatnonzero(swaps.expiry > 0)
    stack = terms.stack(later, np.zeros(len(later), np.int64))
    table = terms.loadings(dynamics, frame, False)
    loadings = table.loadings[stack.term[0]]
    values, measure, times = side * (stack.value - strike * stack.annuity), int(stack.last[0]), swaps.expiry[later]
    if table.gains is not None:
        values *= 1 + table.gains[stack.term[0]]
    alive = np.arange(len(times))[:, None] <= alive_terms(values, measure)
    largest = np.where(alive, loadings, 0).max(axis=1)
    begin = np.concatenate([np.zeros(len(times) + 1), times[:-1]])
    both = dynamics._law(begin, np.tile(times, 2), np.tile(largest, 2), _LAW_TOLERANCE)
    law, steps = both.select(slice(len(times))), both.select(slice(len(times), None))
    found = induct(Rights(law, steps, loadings, values, measure), tolerance)
    if len(later) == len(swaps):
        return found
    adjustment = 0.0 if table.gains is None else terms.adjustments(table.gains)[0]
    at_once = float(side * (swaps.annuity[0] * (swaps.forward[0] - strike) + adjustment))
    now = at_once > found.value
    return Induction(max(at_once, found.value), found.error, np.append(float(now), found.exercise * (not now)))
