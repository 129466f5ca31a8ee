"""The convexity adjustment of a CMS payoff, and the part of it that comes from beyond given strikes.

A swap rate's forward is its mean under the measure of its annuity, which is the law that swaption prices give. A CMS
payoff takes the mean under the measure of its payment date. The adjustment is the difference between the two means of
the payoff (Hagan, "Convexity conundrums", 2003).

Let ``α(S)`` be the mean of the payment's bond over the annuity, given the rate. It is the ratio of the rate's two
densities. A CMS caplet at ``K`` is replicated by ``α(K)`` payer swaptions at that strike, and a strip of others at all
higher strikes. So the part of an adjustment that comes from above the highest quoted strike is the value of that
strip: the CMS caplet there, less its ``α(K)`` swaptions. The same holds below the lowest strike. An option that is
itself struck beyond them owes all of its adjustment to them.

A spread's adjustment is the geared sum of those of its rates. Swaptions give a spread no law, so what the adjustment
adds to an option on it is measured by shifting the spread back by that much.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..arrays import Floats
from ..dynamics.factor_model import FactorModel
from ..payoffs.base import out_of_the_money
from ..payoffs.swap_rates import SwapRates
from ..payoffs.swaps import Swaptions
from .request import Request
from .swap_rates import TOLERANCE, expected_rates
from .value import value

_BUTTERFLY = 0.05  # its half-width, over the time value at the money
_LEAST_WIDTH = 1e-8
_FINE = 1e-12  # the tolerance of its legs


class Convexity(NamedTuple):
    """By row, an adjustment of the bare rate or spread, and what it adds to the rate as that is paid."""

    bare: Floats
    paid: Floats


def convexity(payoff: SwapRates, model: FactorModel, part: Callable[[SwapRates], Floats]) -> Convexity:
    """``part`` gives ``adjustments``, or a part of them, for payments of one swap rate."""
    rows, endless = np.arange(len(payoff)), np.full(len(payoff), np.inf)
    if len(payoff.geared_swaps) == 1:
        both = payoff.bounded(np.tile(rows, 2), np.append(-endless, payoff.floor), np.append(endless, payoff.cap))
        return Convexity(*part(both).reshape(2, -1))
    first, second = (
        gearing * part(rate) for (gearing, _), rate in zip(payoff.geared_swaps, payoff.bare_rates(), strict=True)
    )
    bare = first + np.where(np.isinf(first), 0, second)
    shift = np.where(np.isinf(bare), 0, bare)
    unadjusted = _means(payoff.bounded(rows, payoff.floor + shift, payoff.cap + shift), model) - shift
    return Convexity(bare, np.where(np.isinf(bare), bare, _means(payoff, model) - unadjusted))


def adjustments(payoff: SwapRates, model: FactorModel) -> Floats:
    """By row, the convexity adjustment of the bounded rate. It is infinite where that rate has no mean."""
    bounds = _time_values(payoff, payoff.floor, model) - _time_values(payoff, payoff.cap, model)
    return _means(payoff, model) - np.clip(payoff.forward, payoff.floor, payoff.cap) - bounds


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
    """By row, ``α`` at a strike as a multiple of today's: a narrow butterfly of CMS options over one of swaptions."""
    width = _BUTTERFLY * _time_values(payoff, payoff.forward, model) + _LEAST_WIDTH
    rows, steps = np.tile(np.arange(len(payoff)), 3), np.concatenate([strike - width, strike, strike + width])
    spreads = payoff.bounded(rows[len(payoff) :], steps[: -len(payoff)], steps[len(payoff) :])
    lower, upper = (_means(spreads, model, _FINE) - spreads.floor).reshape(2, -1)
    calls = np.maximum(payoff.forward[rows] - steps, 0) + _time_values(payoff.bounded(rows, steps, steps), steps, model)
    swaptions = np.array([1, -2, 1]) @ calls.reshape(3, -1)
    # Where the rate has next to no chance of ending near the strike, the ratio would be one of errors.
    return np.divide(lower - upper, swaptions, out=np.ones(len(payoff)), where=swaptions > 10 * _FINE)


def _means(payoff: SwapRates, model: FactorModel, tolerance: float = TOLERANCE) -> Floats:
    return expected_rates(payoff, model, Request(np.full(len(payoff), tolerance), False, None, False)).mean
