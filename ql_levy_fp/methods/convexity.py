"""The convexity adjustment of a CMS payoff, and the part of it that comes from beyond given strikes.

A swap rate's forward is its mean under the measure of its annuity, which is the law that swaption prices give. A CMS
payoff takes the mean under the measure of its payment date. The adjustment is the difference between the two means of
the payoff (Hagan, "Convexity conundrums", 2003).

Let ``α(S)`` be the payment's bond over the annuity. A CMS caplet at ``K`` is replicated by ``α(K)`` payer swaptions at
that strike, and a strip of others at all higher strikes. So the part of an adjustment that comes from above the highest
quoted strike is the value of that strip: the CMS caplet there, less its ``α(K)`` swaptions. The same holds below the
lowest strike. An option that is itself struck beyond them owes all of its adjustment to them.
"""

from __future__ import annotations

import numpy as np

from ..arrays import Floats
from ..dynamics.factor_model import FactorModel
from ..payoffs.base import out_of_the_money
from ..payoffs.swap_rates import SwapRates
from ..payoffs.swaps import Swaptions
from .request import Request
from .swap_fixings import fixings_of
from .swap_rates import TOLERANCE, expected_rates
from .value import value


def adjustments(payoff: SwapRates, model: FactorModel) -> Floats:
    """By row, the convexity adjustment of the bounded rate. It is infinite where that rate has no mean."""
    mean = expected_rates(payoff, model, Request(np.full(len(payoff), TOLERANCE), False, None, False)).mean
    bounds = _time_values(payoff, payoff.floor, model) - _time_values(payoff, payoff.cap, model)
    return mean - np.clip(payoff.forward, payoff.floor, payoff.cap) - bounds


def beyond_strikes(payoff: SwapRates, lowest: Floats, highest: Floats, model: FactorModel) -> Floats:
    """By row, the part of ``adjustments`` that comes from swaptions struck below ``lowest`` or above ``highest``."""
    rows, floor, cap, total = np.arange(len(payoff)), payoff.floor, payoff.cap, np.zeros(len(payoff))
    wings = (
        (-1, lowest, np.minimum, (floor < lowest) & (lowest <= cap)),
        (1, highest, np.maximum, (floor <= highest) & (highest < cap)),
    )
    for side, strike, outside, has_strike in wings:
        wing = payoff.bounded(rows, outside(floor, strike), outside(cap, strike))
        swaption = np.maximum(side * (payoff.forward - strike), 0) + _time_values(payoff, strike, model)
        hedge = side * (_hedge_ratios(payoff, strike, model) - 1) * swaption
        total += adjustments(wing, model) - np.where(has_strike, hedge, 0)
    return total


def _time_values(payoff: SwapRates, strike: Floats, model: FactorModel) -> Floats:
    """By row, the time value of the swaption at a strike, per unit of its annuity. It is zero at an infinite one."""
    found, rows = np.zeros(len(payoff)), np.flatnonzero(np.isfinite(strike))
    if len(rows):
        swaps, swap = payoff.swaps, payoff.swap[rows]
        swaptions = Swaptions(swaps, swap, strike[rows], out_of_the_money(swaps.forward[swap] - strike[rows]))
        found[rows] = value(swaptions, model.dynamics, model.frame).time_value / swaps.annuity[swap]
    return found


def _hedge_ratios(payoff: SwapRates, strike: Floats, model: FactorModel) -> Floats:
    """By row, ``α`` at a strike as a multiple of today's. Of several states with that rate, the nearest counts."""
    ratios = np.ones(len(payoff))
    for fixings, rows, place in fixings_of(payoff, model):
        owner, x = fixings.crossings(place, strike[rows])
        order = np.argsort(abs(x))
        owner, first = np.unique(owner[order], return_index=True)
        ratios[rows[owner]] = fixings.payment_over_annuity(place[owner], x[order[first]])
    return ratios
