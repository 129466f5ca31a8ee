"""Bachelier time values and implied vols on arrays, to full relative precision far out of the money.

With ``d = |forward − strike| / deviation``, the time value is ``deviation · φ(d) · (1 − d Φ(−d) / φ(d))``. The Mills
ratio ``Φ(−d) / φ(d)`` comes from the scaled error function, so nothing underflows before ``φ`` does. Implied vols come
from Newton's method on the log of the value, which is nearly linear in the log of the vol near the money.

QuantLib's own functions take one option at a time, and its implied vol is zero from 8 to 11 deviations out.
"""

import numpy as np
from scipy.special import erfcx

from ..arrays import Floats, Ints
from ..errors import PricingError

SMALLEST = 1e-280
"""The least time value that is inverted. It is about 35 standard deviations out of the money."""

_ROOT_TWO_PI = np.sqrt(2 * np.pi)
_FAR = 1e3  # deviations, beyond which the asymptotic series is more accurate than the difference
_MOST_STEPS = 100
_LAST_STEP = 1e-8  # in the log of the vol; the error after it is its square


def time_value(moneyness: Floats, deviation: Floats) -> Floats:
    """The undiscounted value of the option that is out of the money.

    Parameters
    ----------
    moneyness
        The forward less the strike, as a decimal rate.
    deviation
        ``σ √T``, which is positive.

    Returns
    -------
    ndarray
        The value per unit of annuity.
    """
    distance = abs(moneyness) / deviation
    return deviation * np.exp(-(distance**2) / 2) / _ROOT_TWO_PI * _value_over_density(distance)


def implied_vols(
    value: Floats,
    owner: Ints,
    annuity: Floats,
    moneyness: Floats,
    expiry: Floats,
    guess: Floats | None = None,
) -> tuple[Floats, Floats]:
    """The flat normal vol at which each strip of options has a given total time value.

    Parameters
    ----------
    value
        By strip, its time value. One below ``SMALLEST`` is read as ``SMALLEST``, so its vol is an upper bound.
    owner
        By option, its strip. It is sorted, and every strip has an option.
    annuity, moneyness, expiry
        By option: today's value of one unit of its rate, its forward less its strike, and its positive years to expiry.
    guess
        By strip, a vol to start from.

    Returns
    -------
    tuple of ndarray
        The vols, as decimal rates a year, and the vegas per unit of vol.

    Raises
    ------
    PricingError
        If the search does not converge.
    """
    target = np.log(np.maximum(value, SMALLEST))
    starts = np.searchsorted(owner, np.arange(len(value)))
    vega_at_money = annuity * np.sqrt(expiry) / _ROOT_TWO_PI
    gap = abs(moneyness) / np.sqrt(expiry)  # the vol at which an option is one deviation from the money
    nearest = np.minimum.reduceat(gap, starts)
    if guess is None:
        at_money = np.exp(target) / np.add.reduceat(vega_at_money, starts)
        guess = at_money + nearest / np.sqrt(2 * np.log(np.e + nearest / at_money))
    vol = guess
    for _ in range(_MOST_STEPS):
        # The decay of each strip's nearest option is taken out of its sums, which could otherwise underflow.
        distance, least_decay = gap / vol[owner], (nearest / vol) ** 2 / 2
        vegas = vega_at_money * np.exp(least_decay[owner] - distance**2 / 2)
        vega = np.add.reduceat(vegas, starts)
        total = vol * np.add.reduceat(vegas * _value_over_density(distance), starts)
        step = (target - np.log(total) + least_decay) * total / (vol * vega)
        if abs(step).max(initial=0) < _LAST_STEP:
            return vol * np.exp(step), vega * np.exp(-least_decay)
        vol = vol * np.exp(step.clip(-1.0, 2.0))
    raise PricingError("an implied normal vol was not found: its search did not converge")


def option_vols(value: Floats, annuity: Floats, moneyness: Floats, expiry: Floats) -> Floats:
    """The implied normal vol of each option from its own time value. The arguments are those of ``implied_vols``."""
    return implied_vols(value, np.arange(len(value)), annuity, moneyness, expiry)[0]


def _value_over_density(distance: Floats) -> Floats:
    """The time value over ``deviation · φ(distance)``."""
    near = 1 - distance * np.sqrt(np.pi / 2) * erfcx(distance / np.sqrt(2))
    if not np.any(distance >= _FAR):
        return near
    inverse_square = np.maximum(distance, _FAR) ** -2.0
    return np.where(distance < _FAR, near, inverse_square * (1 - 3 * inverse_square))
