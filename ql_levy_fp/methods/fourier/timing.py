"""Price options with the kernel, on rates that may be paid before or after the end of their period.

Such a payment changes the value of each term of the claim, by a gain that depends on the parameters. So the model's
value of the underlying is not the curves', and the difference is the timing adjustment. The kernel's time value is
about the model's forward. Ours is about the curves' forward, whose intrinsic value needs no model.
"""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...arrays import Floats, Ints
from ..valuation import Valuation
from .kernel import Claims, price
from .pairs.kernel import PairClaims, price_pairs
from .plans import Plans


class Gains(NamedTuple):
    """What timing adds to the present value of each term of each claim, and its gradient if one is asked for."""

    values: Floats
    gradient: Floats | None


def fill(
    found: Valuation,
    rows: Ints,
    side: Floats,
    claims: Claims | PairClaims,
    gains: Gains | None,
    measure: Ints | int,
    tolerance: Floats,
    plans: Plans | None,
) -> Floats | None:
    """Price ``claims``, whose values are the curves', into these ``rows`` as calls (``side`` 1) or puts (−1).

    The chance of exercise is under the measure of the term ``measure``. If ``found`` has room for deltas, the result is
    the derivatives in the claims' values, for the caller to put there.
    """
    paid = claims if gains is None else replace(claims, values=claims.values + gains.values)
    prices = price(paid, tolerance, plans) if isinstance(paid, Claims) else price_pairs(paid, tolerance, plans)
    chance = prices.exercise[np.arange(len(rows)), measure]
    found.time_value[rows], found.error[rows] = prices.time_value, prices.error
    found.exercise[rows, 0] = np.where(side > 0, chance, 1 - chance)
    if found.gradient is not None:
        found.gradient[rows] = prices.gradient
    if gains is not None:
        _add_timing(found, rows, side, claims.values.sum(axis=1), gains, prices.exercise)
    if found.deltas is None:
        return None
    deltas = prices.exercise - (side < 0)[:, None]
    return deltas if gains is None else deltas * (1 + gains.values / np.where(claims.values == 0, 1.0, claims.values))


def fill_expiring(found: Valuation, rows: Ints, side: Floats, underlying: Floats, gains: Gains) -> None:
    """The same for options that expire today, with one gain for each."""
    adjusted = underlying[:, None] + gains.values
    found.exercise[rows] = side[:, None] * adjusted > 0
    _add_timing(found, rows, side, underlying, gains, (adjusted > 0).astype(float))


def _add_timing(found: Valuation, rows: Ints, side: Floats, underlying: Floats, gains: Gains, called: Floats) -> None:
    """``called`` is the chance that the call is exercised, under the measure of each term."""
    found.adjustment[rows] = adjustment = gains.values.sum(axis=1)
    found.time_value[rows] += np.maximum(side * (underlying + adjustment), 0) - np.maximum(side * underlying, 0)
    if found.gradient is not None and gains.gradient is not None:
        # A call's derivative in a term's value is that term's chance of exercise. By parity, a put's is one less.
        found.gradient[rows] += np.einsum("it,itp->ip", called - (side < 0)[:, None], gains.gradient)
