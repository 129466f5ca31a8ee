"""Find the cap and the floor of an Ibor coupon, which QuantLib's Python wrapper hides once it is in a leg.

Before gearing and spread, the coupon's rate is ``F + put(floor) − call(cap)``, where either option may be absent. At an
enormous normal vol an option is worth its standard deviation over ``√2π``, to rounding. So a flat enormous vol counts
the options, and one that is linear in the strike gives the strike of one, or the distance between two. An ordinary vol
then places the two, and others confirm the result.

In arrears, QuantLib adjusts ``F`` with the vol at the strike ``F``. So the search sets that one vol to zero, and an
option struck exactly there shows only in the confirmation.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import NamedTuple

import QuantLib as ql
import scipy

from ...market.dates import model_time
from ..surfaces import constant, straight_smile

_ENORMOUS = 1e30
_BOUNDS = (1.0, 1e3, 1e6)  # the strikes sought are above minus these; the first to fit is the most precise


class Strikes(NamedTuple):
    """A coupon's floor and cap, on its index's rate."""

    floor: float | None = None
    cap: float | None = None

    @property
    def distinct(self) -> list[float]:
        """The rising strikes at which the coupon needs a vol. A cap that equals the floor needs none."""
        return [] if self.floor == self.cap else [strike for strike in self if strike is not None]

    def clip(self, rate: float) -> float:
        """What the coupon pays at this fixing."""
        floored = rate if self.floor is None else max(rate, self.floor)
        return floored if self.cap is None else min(floored, self.cap)


def effective_strikes(coupon: ql.FloatingRateCoupon, twin: ql.FloatingRateCoupon) -> Strikes | None:
    """The strikes of an unfixed coupon, given its plain twin; ``None`` if none fit it.

    Both coupons are left with meaningless pricers, which the caller must replace.
    """
    probe = _Probe(coupon, twin)
    for bound in _BOUNDS:
        allowed = 1e-14 * bound / min(abs(coupon.gearing()), 1)
        for strikes in probe.candidates(bound):
            if all(abs(probe.miss(strikes, deviation)) <= allowed for deviation in (0.01, 0.3)):
                return strikes
    return None


class _Probe:
    """Asks a coupon what it pays under made-up vols."""

    def __init__(self, coupon: ql.FloatingRateCoupon, twin: ql.FloatingRateCoupon) -> None:
        self._coupon, self._twin, self._forward = coupon, twin, twin.indexFixing()
        self._root_time, self._in_arrears = math.sqrt(model_time(coupon.fixingDate())), coupon.isInArrears()

    def candidates(self, bound: float) -> Iterator[Strikes]:
        """Strikes above ``−bound`` that the coupon may have."""
        unit = _ENORMOUS / math.sqrt(2 * math.pi)
        count = round(self._options(_ENORMOUS) / unit)
        size = self._options(_ENORMOUS * bound, _ENORMOUS) / unit
        if count:
            found = Strikes(floor=size - bound) if count > 0 else Strikes(cap=-size - bound)
        elif abs(size) < 1e-14 * bound:
            found = Strikes()
        else:
            target = self._options(1.0)

            def excess(floor: float) -> float:
                return _put_less_call(Strikes(floor, floor - size), self._forward, 1.0) - target

            if excess(-bound) * excess(bound) > 0:
                return
            floor = scipy.optimize.brentq(excess, -bound, bound, xtol=1e-17)
            found = Strikes(floor, floor - size)
        yield found
        if found == Strikes():
            yield Strikes(*[self._rate(self._coupon, {0.0: 0.01})] * 2)
        if self._in_arrears:
            yield found._replace(floor=self._forward)
            yield found._replace(cap=self._forward)

    def miss(self, strikes: Strikes, deviation: float) -> float:
        """What the coupon pays at a flat standard deviation, less what it would with these strikes."""
        forward = self._rate(self._twin, {0.0: deviation}) if self._in_arrears else self._forward
        return self._rate(self._coupon, {0.0: deviation}) - forward - _put_less_call(strikes, forward, deviation)

    def _options(self, level: float, slope: float = 0.0) -> float:
        """The put less the call, at a standard deviation of ``level + slope · strike`` and with no adjustment."""
        forward, nodes = self._forward, [0.0, 1.0]
        if self._in_arrears:
            step = max(math.ulp(forward), 1e-30)
            nodes = [forward - 1, forward - step, forward, forward + step, forward + 1]
        deviations = {strike: level + slope * strike for strike in nodes} | ({forward: 0.0} if self._in_arrears else {})
        return self._rate(self._coupon, deviations) - forward

    def _rate(self, coupon: ql.FloatingRateCoupon, deviations: dict[float, float]) -> float:
        vols = {strike: constant(deviation / self._root_time) for strike, deviation in deviations.items()}
        coupon.setPricer(ql.BlackIborCouponPricer(straight_smile(vols)))
        return coupon.adjustedFixing()


def _put_less_call(strikes: Strikes, forward: float, deviation: float) -> float:
    put, call = (
        0.0 if strike is None else ql.bachelierBlackFormula(kind, strike, forward, deviation)
        for kind, strike in zip((ql.Option.Put, ql.Option.Call), strikes, strict=True)
    )
    return put - call
