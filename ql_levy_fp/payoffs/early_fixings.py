"""Overnight rates that fix before the exercise of the swap that pays them, as under a lookback.

Methods price a swap as a function of the state at its expiry ``T``. A rate that fixed at ``t < T`` is replaced by its
regression on that state, which keeps the share ``t / T`` of its loading if variance accrues evenly. What this leaves
out has no mean and no covariance with the swap, and a deviation of about 0.1 bp of notional for five days.

The loading to be lost is that of a few hours' interest. It is taken off by a pair of bonds that is worth nothing today.
"""

from __future__ import annotations

import numpy as np

from ..arrays import Floats
from ..dynamics.frame import Periods
from .terms import Floating, Flows


def with_early_fixings(expiry: Floats, periods: Periods, floating: Floating, flows: Flows) -> Flows:
    """``flows``, and a pair of bonds for each coupon whose rates begin to fix between today and its swap's expiry."""
    first, last = np.maximum(periods.start[floating.period], 0), expiry[floating.swap]
    early = np.flatnonzero(first < last)
    if periods.index is not None or not len(early):
        return flows
    first, last, own = first[early], last[early], periods.select(floating.period[early])
    before = np.maximum(last[:, None] - own.weights.times, 0)
    lost = (own.weights.jumps * before**2).sum(axis=1) / (2 * last)  # ∫ w(t) (1 − t / T) dt
    value = floating.notional[early] * own.discount * (1 + own.accrual * own.forward) * lost / (last - first)
    return Flows(
        np.append(flows.swap, [floating.swap[early]] * 2),
        np.append(flows.time, [first, last]),
        np.append(flows.value, [-value, value]),
        np.append(flows.annuity, np.zeros(2 * len(early))),
    )
