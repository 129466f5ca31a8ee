"""Every sign change of sums of exponentials ``f(x) = Σⱼ signⱼ exp(levelⱼ + rateⱼ x)``.

Arrays have shape (terms, sums). Laguerre's rule of signs often proves that each side of zero has at most one root.
Where it does not, the turning points of ``f`` bracket the roots, and they are the roots of a sum with one term fewer.
"""

import numpy as np

from ...arrays import Bools, Floats, Ints
from ...errors import PricingError

_MOST_STEPS = 200
_DOUBT = 1e-13  # a sum smaller than this share of its terms may have either sign
_UNDERFLOW = 1e-280  # a term this far below the largest is lost to the rule of signs, yet rules far from zero


def sign_changes(sign: Floats, level: Floats, rate: Floats) -> tuple[Ints, Floats, Bools]:
    """The roots, ordered by sum and then by position: the sum that each is of, its position, and whether ``f`` rises.

    Rates increase down each column. A term with sign zero is absent and has level ``−inf``; no other two share a rate.
    """
    mixed = np.flatnonzero((sign.max(axis=0) > 0) & (sign.min(axis=0) < 0))
    sign, level, rate = sign[:, mixed], level[:, mixed], rate[:, mixed]
    count = len(mixed)
    if len(sign) == 2 or not count:
        return mixed, (level[0] - level[-1]) / (rate[-1] - rate[0]), sign[-1] > 0

    sums = np.arange(count)
    present = sign != 0
    lowest, highest = present.argmax(axis=0), len(sign) - 1 - present[::-1].argmax(axis=0)
    left, right = -_dominance(level, -rate, lowest), _dominance(level, rate, highest)
    owner, cuts = np.tile(sums, 3), np.concatenate([left, np.zeros(count), right])
    terms = sign * np.exp(level - level.max(axis=0))
    most = np.maximum(_alternations(terms, rate), _alternations(terms[::-1], -rate[::-1]))
    unsure = np.flatnonzero((most > 1) | (present & (abs(terms) < _UNDERFLOW)).any(axis=0))
    if len(unsure):
        # Differentiating f(x) exp(−pivot · x) removes the pivot's term, and with it one alternation of the signs.
        pivot = len(sign) - 1 - (sign == -sign[highest, sums])[::-1].argmax(axis=0)
        gap = (rate - rate[pivot, sums])[:, unsure]
        with np.errstate(divide="ignore"):
            which, turns, _ = sign_changes(sign[:, unsure] * np.sign(gap), level[:, unsure] + np.log(abs(gap)), gap)
        which = unsure[which]
        owner, cuts = np.append(owner, which), np.append(cuts, np.clip(turns, left[which], right[which]))

    order = np.lexsort((cuts, owner))
    owner, cuts = owner[order], cuts[order]
    positive = _log_ratio(sign[:, owner], level[:, owner], rate[:, owner], cuts)[0] > 0
    positive = np.where(cuts == left[owner], sign[lowest, sums][owner] > 0, positive)
    positive = np.where(cuts == right[owner], sign[highest, sums][owner] > 0, positive)
    bracket = np.flatnonzero((owner[1:] == owner[:-1]) & (positive[1:] != positive[:-1]))
    owner, rising = owner[bracket], positive[bracket + 1]
    upward = sign[:, owner] * np.where(rising, 1, -1)
    return mixed[owner], _solve(upward, level[:, owner], rate[:, owner], cuts[bracket], cuts[bracket + 1]), rising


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
