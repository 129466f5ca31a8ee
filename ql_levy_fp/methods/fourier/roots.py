"""Every sign change of sums of exponentials ``f(x) = Σⱼ signⱼ exp(levelⱼ + rateⱼ x)``.

The log of the positive terms over the negative ones is nearly linear, so Newton's method on it finds a root in a few
steps. Laguerre's rule of signs then usually proves that root to be the only one. For the other sums, the turning
points of ``f`` bracket the roots, and they are the roots of a sum with one term fewer.

Source: Jameson, "Counting zeros of generalised polynomials: Descartes' rule of signs and Laguerre's extensions" (2006).
Arrays have shape (terms, sums).
"""

import numpy as np

from ...arrays import Bools, Floats, Ints
from ...errors import PricingError

_MOST_STEPS = 200
_PLAIN_STEPS = 8
_LAST_STEP = 1e-7  # over the spread of the rates; the error after it is its square, which is rounding
_DOUBT = 1e-13  # a sum smaller than this share of its terms may have either sign
_UNDERFLOW = 1e-280  # a term this far below the largest is lost to the rule of signs, yet rules far from zero


def sign_changes(sign: Floats, level: Floats, rate: Floats) -> tuple[Ints, Floats, Bools]:
    """Find every root at which a sum changes sign.

    Parameters
    ----------
    sign, level, rate
        The terms. Rates increase down each column. A term with sign zero is absent and has level ``−inf``; no other
        two share a rate.

    Returns
    -------
    tuple of arrays
        For each root, ordered by sum and then by position: its sum, its position, and whether ``f`` rises there.

    Raises
    ------
    PricingError
        If a search does not converge.
    """
    mixed = np.flatnonzero((sign.max(axis=0) > 0) & (sign.min(axis=0) < 0))
    if len(mixed) < sign.shape[1]:
        sign, level, rate = sign[:, mixed], level[:, mixed], rate[:, mixed]
    if len(sign) == 2 or not len(mixed):
        return mixed, (level[0] - level[-1]) / (rate[-1] - rate[0]), sign[-1] > 0

    x, rising, proven = _only_roots(sign, level, rate)
    if proven.all():
        return mixed, x, rising
    rest = np.flatnonzero(~proven)
    owner, other_x, other_rising = _bracketed_roots(sign[:, rest], level[:, rest], rate[:, rest])
    owner = np.append(mixed[proven], mixed[rest[owner]])
    order = owner.argsort(kind="stable")
    return owner[order], np.append(x[proven], other_x)[order], np.append(rising[proven], other_rising)[order]


def _only_roots(sign: Floats, level: Floats, rate: Floats) -> tuple[Floats, Bools, Bools]:
    """A root of each sum by plain Newton steps; whether ``f`` rises there; and whether it is proven the only one.

    It is the only one if the partial sums of the terms there keep one sign, from the first term to the last but one.
    """
    sums, spread = np.arange(sign.shape[1]), rate[-1] - rate[0]
    lowest, highest = _outer_terms(sign)
    first_sign = sign[lowest, sums]
    odd = first_sign != sign[highest, sums]  # no other count of roots can be one
    level, rate = level - level.max(axis=0), rate - (rate[0] + spread / 2)
    x, sizes = np.zeros(len(sums)), np.exp(level)
    with np.errstate(all="ignore"):  # a search that strays fails the proof
        for _ in range(_PLAIN_STEPS):
            terms = sizes * sign
            net, gross = terms.sum(axis=0), sizes.sum(axis=0)
            net_slope, gross_slope = np.einsum("ts,ts->s", terms, rate), np.einsum("ts,ts->s", sizes, rate)
            log_ratio = np.log((gross + net) / (gross - net))
            slope = (gross_slope + net_slope) / (gross + net) - (gross_slope - net_slope) / (gross - net)
            step = -log_ratio / slope
            x += step
            unsettled = abs(step) * spread > _LAST_STEP
            if not (unsettled & odd).any():
                break
            np.multiply(rate, x, out=sizes)
            sizes += level
            np.exp(sizes, out=sizes)
        keeps_sign = terms.cumsum(axis=0) * first_sign > 2 * abs(net) + _DOUBT * gross
    found = odd & ~unsettled & np.isfinite(x) & (gross > _UNDERFLOW)
    return x, first_sign < 0, found & (keeps_sign.sum(axis=0) == highest - lowest)


def _outer_terms(sign: Floats) -> tuple[Ints, Ints]:
    """The first and the last term that each sum has."""
    present = sign != 0
    return present.argmax(axis=0), len(sign) - 1 - present[::-1].argmax(axis=0)


def _bracketed_roots(sign: Floats, level: Floats, rate: Floats) -> tuple[Ints, Floats, Bools]:
    """``sign_changes`` for any sums that have terms of both signs."""
    sums = np.arange(sign.shape[1])
    lowest, highest = _outer_terms(sign)
    left, right = -_dominance(level, -rate, lowest), _dominance(level, rate, highest)

    # Cut each sum's line into pieces that hold one root at most.
    turning, turns = _turning_points(sign, level, rate, sign[highest, sums])
    owner = np.concatenate([sums, sums, sums, turning])
    cuts = np.concatenate([left, np.zeros(len(sums)), right, np.clip(turns, left[turning], right[turning])])
    order = np.lexsort((cuts, owner))
    owner, cuts = owner[order], cuts[order]

    positive = _log_ratio(sign[:, owner], level[:, owner], rate[:, owner], cuts)[0] > 0
    positive = np.where(cuts == left[owner], sign[lowest, sums][owner] > 0, positive)
    positive = np.where(cuts == right[owner], sign[highest, sums][owner] > 0, positive)
    bracket = np.flatnonzero((owner[1:] == owner[:-1]) & (positive[1:] != positive[:-1]))
    owner, rising = owner[bracket], positive[bracket + 1]
    upward = sign[:, owner] * np.where(rising, 1, -1)
    return owner, _solve(upward, level[:, owner], rate[:, owner], cuts[bracket], cuts[bracket + 1]), rising


def _turning_points(sign: Floats, level: Floats, rate: Floats, last_sign: Floats) -> tuple[Ints, Floats]:
    """Points that separate the roots of each sum that may have two on one side of zero: their sums and positions."""
    terms = sign * np.exp(level - level.max(axis=0))
    most_roots = np.maximum(_alternations(terms, rate), _alternations(terms[::-1], -rate[::-1]))
    underflows = ((sign != 0) & (abs(terms) < _UNDERFLOW)).any(axis=0)
    unsure = np.flatnonzero((most_roots > 1) | underflows)

    # Differentiating f(x) exp(−pivot · x) removes the pivot's term, and with it one alternation of the signs.
    pivot = len(sign) - 1 - (sign == -last_sign)[::-1].argmax(axis=0)
    gap = rate[:, unsure] - rate[pivot[unsure], unsure]
    with np.errstate(divide="ignore"):
        slopes = sign[:, unsure] * np.sign(gap), level[:, unsure] + np.log(abs(gap))
    which, turns, _ = sign_changes(*slopes, rate[:, unsure])  # the gaps have the same roots, but for their rounding
    return unsure[which], turns


def _dominance(level: Floats, rate: Floats, top: Ints) -> Floats:
    """A positive ``x`` beyond which the term ``top``, with the greatest rate, outweighs all the others together."""
    sums = np.arange(len(top))
    gap = rate[top, sums] - rate
    lead = level - level[top, sums] + np.log(2 * len(level))
    return np.maximum(np.divide(lead, gap, out=np.zeros_like(gap), where=gap > 0).max(axis=0), 1e-300)


def _alternations(terms: Floats, rate: Floats) -> Ints:
    """At least the number of sign changes in the partial sums' integral over the rate: a bound on the negative roots.

    The integral smooths out the saw-tooth that a swap's floating coupons leave in the partial sums themselves.
    """
    partial, size = both = np.cumsum([terms, abs(terms)], axis=1)
    both[:, :-1] = np.cumsum(both[:, :-1] * np.diff(rate, axis=0), axis=1)
    sign = np.sign(partial) * (abs(partial) > _DOUBT * size)
    return ((sign[1:] * sign[:-1] <= 0) & (size[:-1] > 0)).sum(axis=0)


def _log_ratio(sign: Floats, level: Floats, rate: Floats, x: Floats) -> tuple[Floats, Floats, Floats]:
    """The log of the positive terms over the negative ones, which is nearly linear; its slope; and its rounding."""
    # Far out, the terms that matter may have nearly one rate. Measuring rates from theirs keeps the difference.
    rate = rate - rate[(level + rate * x).argmax(axis=0), np.arange(len(x))]
    exponent = level + rate * x
    peak = exponent.max(axis=0)
    size = np.exp(exponent - peak) + 1e-300
    up, down = size * (sign > 0), size * (sign < 0)
    ups, downs = up.sum(axis=0), down.sum(axis=0)
    up_rate, down_rate = (up * rate).sum(axis=0) / ups, (down * rate).sum(axis=0) / downs
    noise = 1e-15 * (1 + abs(peak) + abs(x) * (abs(up_rate) + abs(down_rate)))
    return np.log(ups / downs), up_rate - down_rate, noise


def _solve(sign: Floats, level: Floats, rate: Floats, low: Floats, high: Floats) -> Floats:
    """Newton's method for one rising root in each bracket, bisecting (on a log scale far out) where it strays."""
    unit = 1 / np.ptp(rate, axis=0)
    x = np.clip(0.0, low, high)
    roots, todo = x.copy(), np.arange(len(x))
    for step in range(_MOST_STEPS):
        value, slope, noise = _log_ratio(sign, level, rate, x)
        low, high = np.where(value < 0, x, low), np.where(value < 0, high, x)
        newton = x - value / np.where(slope > 1e-200, slope, np.nan)
        inside = (low <= newton) & (newton <= high)
        done = (abs(value) <= noise) | (high - low <= 1e-14 * abs(x))
        roots[todo] = np.where(inside, newton, x)
        if done.all():
            return roots
        middle = unit * np.sinh((np.arcsinh(low / unit) + np.arcsinh(high / unit)) / 2)
        x = np.where(inside & (step < 10 or step % 2 == 0), newton, middle)
        if done.any():
            sign, level, rate, x, low, high, unit = (a[..., ~done] for a in (sign, level, rate, x, low, high, unit))
            todo = todo[~done]
    raise PricingError("the exercise boundary was not found: its root search did not converge")
