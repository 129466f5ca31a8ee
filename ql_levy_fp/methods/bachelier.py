"""Bachelier time values and implied vols on arrays, to full relative precision far out of the money.

QuantLib's own functions take one option at a time, and its implied vol is zero from 8 to 11 deviations out.
"""

import numpy as np
from scipy.special import erfcx

from ..arrays import Floats, Ints
from ..errors import PricingError

SMALLEST = 1e-280
"""The least time value that is inverted. It is about 35 standard deviations out of the money."""

_ROOT_TWO_PI = np.sqrt(2 * np.pi)


def _reduced(distance: Floats) -> Floats:
    """The time value over ``deviation · φ(distance)``."""
    far = np.maximum(distance, 1e3) ** -2.0
    return np.where(
        distance < 1e3, 1 - distance * np.sqrt(np.pi / 2) * erfcx(distance / np.sqrt(2)), far * (1 - 3 * far)
    )


def time_value(moneyness: Floats, deviation: Floats) -> Floats:
    """The undiscounted value of the out-of-the-money option, for ``moneyness = forward − strike`` and ``σ √T > 0``."""
    distance = abs(moneyness) / deviation
    return deviation * np.exp(-(distance**2) / 2) / _ROOT_TWO_PI * _reduced(distance)


def implied_vols(
    value: Floats,
    owner: Ints,
    annuity: Floats,
    moneyness: Floats,
    expiry: Floats,
    guess: Floats | None = None,
) -> tuple[Floats, Floats]:
    """For each ``value``, the flat vol that gives it as the total time value of the options that it owns; and the vega.

    ``owner`` is sorted, and every value owns an option. Expiries are positive. A value below ``SMALLEST`` is read as
    ``SMALLEST``, so its vol is an upper bound.
    """
    target = np.log(np.maximum(value, SMALLEST))
    starts = np.searchsorted(owner, np.arange(len(value)))
    scale, gap = annuity * np.sqrt(expiry) / _ROOT_TWO_PI, abs(moneyness) / np.sqrt(expiry)
    if guess is None:
        at_money = np.exp(target) / np.add.reduceat(scale, starts)
        nearest = np.minimum.reduceat(gap, starts)
        guess = at_money + nearest / np.sqrt(2 * np.log(np.e + nearest / at_money))
    vol = guess
    for _ in range(100):
        # Newton's method on the log of the value, in the log of the vol; the nearest option's decay is taken out first.
        distance = gap / vol[owner]
        decay = distance**2 / 2
        least = np.minimum.reduceat(decay, starts)
        vegas = scale * np.exp(least[owner] - decay)
        vega, total = np.add.reduceat(vegas, starts), np.add.reduceat(vegas * _reduced(distance), starts)
        step = (target - np.log(vol * total) + least) * total / vega
        if abs(step).max(initial=0) < 1e-8:
            return vol * np.exp(step), vega * np.exp(-least)
        vol = vol * np.exp(np.clip(step, -1.0, 2.0))
    raise PricingError("an implied normal vol was not found: its search did not converge")


def option_vols(value: Floats, annuity: Floats, moneyness: Floats, expiry: Floats) -> Floats:
    """The implied vol of each option from its own time value."""
    return implied_vols(value, np.arange(len(value)), annuity, moneyness, expiry)[0]
