"""Caplets and floorlets on plain arrays: periods and strikes in, time values out."""

from __future__ import annotations

import itertools

import numpy as np

from ..arrays import Floats, Ints
from ..dynamics.base import Dynamics
from ..dynamics.frame import Coupons, Frame, Periods
from .fourier import TOLERANCE, Claims, Prices, price

_MOST_PERIODS = 128  # the work on a law's loadings grows with the square of its rows
_ROUGH_SLACK = 200.0
_OVERNIGHT_BANDS = (1.1, 4.1)  # overnight periods have atoms of their own, and early ones need many more than late ones


def caplet_prices(
    dynamics: Dynamics,
    frame: Frame,
    periods: Periods,
    period: Ints,
    strike: Floats,
    tolerance: float | Floats = TOLERANCE,
    gradient: bool = False,
    rough: bool = False,
) -> Prices:
    """Options on ``τ (L − strike)`` for ``periods[period]``, per unit notional.

    A caplet is worth its ``intrinsic`` value, if positive, plus the time value; a floorlet, the opposite of that
    value, if positive, plus the same time value. ``exercise`` has one column: the chance of ``L > strike`` under the
    period's forward measure. Periods sorted by expiry, as ``Periods.merge`` leaves them, share the most work.

    ``rough`` integrates over an overnight period for the typical law instead of the worst, several times faster. Prices
    stay smooth in the parameters, which is what an optimiser needs, but ``error`` may then be too low.
    """
    count = len(period)
    tolerance = np.broadcast_to(tolerance, count)
    time_value, error = np.zeros(count), np.zeros(count)
    exercise = (periods.forward[period] > strike)[:, None].astype(float)
    slopes = np.zeros((count, len(dynamics.parameters))) if gradient else None
    order = np.argsort(period, kind="stable")
    order = order[periods.expiry[period[order]] > 0]
    live, first = np.unique(period[order], return_index=True)
    cuts = {*range(0, len(live), _MOST_PERIODS), len(live)}
    slack = _ROUGH_SLACK if rough and periods.index is None else 1.0
    if periods.index is None:
        cuts.update(np.searchsorted(periods.expiry[live], _OVERNIGHT_BANDS).tolist())
    for begin, stop in itertools.pairwise(sorted(cuts)):
        rows, items = live[begin:stop], order[first[begin] : first[stop] if stop < len(live) else None]
        part = periods.select(rows)
        # An error in the cumulant is a relative error in every price, so the dearest option's tolerance serves all.
        coupons = dynamics._coupons(frame, part, slack * float(tolerance[items].max()), gradient)
        prices = price(
            caplet_claims(coupons, part, np.searchsorted(rows, period[items]), strike[items]), tolerance[items]
        )
        time_value[items], error[items], exercise[items, 0] = prices.time_value, prices.error, prices.exercise[:, 0]
        if slopes is not None:
            slopes[items] = prices.gradient
    return Prices(time_value, error, exercise, slopes)


def caplet_claims(coupons: Coupons, periods: Periods, period: Ints, strike: Floats) -> Claims:
    """The kernel's claims for caplets on coupons."""
    values = coupons.values[period]
    values[:, 0] = -1 - periods.accrual[period] * strike
    return Claims(coupons.law, coupons.loadings, period, values * periods.discount[period, None], coupons.d_loadings)


def annuity(periods: Periods) -> Floats:
    """Today's value of one unit of each period's rate."""
    return periods.discount * periods.accrual


def intrinsic(periods: Periods, period: Ints, strike: Floats) -> Floats:
    """Today's value of ``τ (L − strike)``, of either sign."""
    return annuity(periods)[period] * (periods.forward[period] - strike)
