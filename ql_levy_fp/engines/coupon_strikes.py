"""Find the cap and the floor of an Ibor coupon, which QuantLib's Python wrapper hides once it is in a leg.

Before gearing and spread, the coupon's rate is ``F + put(floor) − call(cap)``, where either option may be absent. At an
enormous normal vol an option is worth its standard deviation over ``√2π``, to rounding. So a flat enormous vol counts
the options, and one that is linear in the strike gives the strike of one, or the distance between two. An ordinary vol
then places the two, and others confirm the result.
"""

from __future__ import annotations

import math

import QuantLib as ql
from scipy.optimize import brentq

from ..market.dates import model_time
from .surfaces import constant, straight_smile

_ENORMOUS = 1e30
_REACHES = (1.0, 1e3, 1e6)  # the strikes sought are above minus these; the first to fit is the most precise


def effective_strikes(coupon: ql.FloatingRateCoupon, forward: float) -> list[float] | None:
    """The rising strikes, on the index's rate, at which an unfixed coupon needs a vol; ``None`` if none fit it.

    The coupon is left with a meaningless pricer, which the caller must replace.
    """
    root_time = math.sqrt(model_time(coupon.fixingDate()))

    def options(level: float, slope: float = 0.0) -> float:
        """The put less the call, at a standard deviation of ``level + slope · strike``."""
        smile = straight_smile({0.0: constant(level / root_time), 1.0: constant((level + slope) / root_time)})
        coupon.setPricer(ql.BlackIborCouponPricer(smile))
        return coupon.adjustedFixing() - forward

    def expected(floor: float | None, cap: float | None, deviation: float) -> float:
        put = 0.0 if floor is None else ql.bachelierBlackFormula(ql.Option.Put, floor, forward, deviation)
        return put - (0.0 if cap is None else ql.bachelierBlackFormula(ql.Option.Call, cap, forward, deviation))

    def collar(width: float, reach: float) -> tuple[float, float]:
        target = options(1.0)
        floor = brentq(lambda floor: expected(floor, floor + width, 1.0) - target, -reach, reach, xtol=1e-17)
        return floor, floor + width

    unit = _ENORMOUS / math.sqrt(2 * math.pi)
    count = round(options(_ENORMOUS) / unit)
    for reach in _REACHES:
        size = options(_ENORMOUS * reach, _ENORMOUS) / unit
        pair: tuple[float | None, float | None]
        if count:
            pair = (size - reach, None) if count > 0 else (None, -size - reach)
        elif abs(size) < 1e-14 * reach:
            if abs(options(0.01) - options(1.0)) < 1e-13 / min(abs(coupon.gearing()), 1):
                return []  # no option, or a cap equal to the floor: no vol matters
            continue
        else:
            try:
                pair = collar(-size, reach)
            except ValueError:
                continue
        allowed = 1e-14 * reach / min(abs(coupon.gearing()), 1)
        if all(abs(options(deviation) - expected(pair[0], pair[1], deviation)) <= allowed for deviation in (0.01, 0.3)):
            return sorted({strike for strike in pair if strike is not None})
    return None
