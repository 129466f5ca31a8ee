"""Caplets and floorlets on plain arrays: periods and strikes in, time values out."""

from __future__ import annotations

import itertools

import numpy as np

from ...arrays import Floats, Ints
from ...dynamics.base import Dynamics
from ...dynamics.frame import Coupons, Frame, Periods
from .kernel import TOLERANCE, Claims
from .timing import OptionPrices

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
) -> OptionPrices:
    """Options on ``τ (L − strike)`` for ``periods[period]``, per unit notional.

    A caplet is worth its ``intrinsic`` value, if positive, plus its ``excess``; a floorlet, the opposite of that value,
    if positive, plus its own. ``exercise`` is the chance of ``L > strike`` under the forward measure of the payment.
    Periods sorted by expiry, as ``Periods.merge`` leaves them, share the most work.

    ``rough`` integrates over an overnight period for the typical law instead of the worst, several times faster. Prices
    stay smooth in the parameters, which is what an optimiser needs, but ``error`` may then be too low.
    """
    tolerance = np.broadcast_to(tolerance, len(period))
    prices = OptionPrices.certain(periods.forward[period] - strike, len(dynamics.parameters) if gradient else None)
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
        row = np.searchsorted(rows, period[items])
        claims, discount = caplet_claims(coupons, part, row, strike[items]), part.discount[row, None]
        gains = None if coupons.gains is None else coupons.gains[row] * discount
        d_gains = None if coupons.d_gains is None else coupons.d_gains[row] * discount[..., None]
        prices.fill(items, claims, tolerance[items], 0, gains, d_gains)
    return prices


def caplet_claims(coupons: Coupons, periods: Periods, period: Ints, strike: Floats) -> Claims:
    """The kernel's claims for caplets on coupons, without their timing gains."""
    values = coupons.values[period]
    values[:, 0] = -1 - periods.accrual[period] * strike
    return Claims(coupons.law, coupons.loadings, period, values * periods.discount[period, None], coupons.d_loadings)


def annuity(periods: Periods) -> Floats:
    """Today's value of one unit of each period's rate."""
    return periods.discount * periods.accrual


def intrinsic(periods: Periods, period: Ints, strike: Floats) -> Floats:
    """Today's value of ``τ (L − strike)``, of either sign."""
    return annuity(periods)[period] * (periods.forward[period] - strike)
