"""Find the cap and the floor of a coupon, which QuantLib's Python wrapper hides once it is in a leg.

The coupon is lent a pricer under which its rate shows them, and then gets its own back. For a CMS coupon that is a
``ql.LinearTsrPricer`` with no convexity, which is Bachelier's formula. Its bounds on the rate switch off all calls or
all puts, so each strike follows from one price. A coupon that has fixed is asked what it would pay at extreme fixings.
The pricer for a spread is in ``spread_pricers``.

QuantLib 1.40 cannot give a pricer back. There, a coupon that has one must pay its plain rate under it.
"""

from __future__ import annotations

import contextlib
import math
import weakref
from collections.abc import Iterator
from typing import Any

import QuantLib as ql
import scipy

from ...errors import PricingError
from ...market.dates import is_overnight, today
from ...market.history import fixings, set_fixings
from ...market.periods import refusal
from ...market.swap_indexes import CmsIndex, swap_rates_of
from ...warn import warn
from ..capped_coupons.strikes import Strikes
from ..surfaces import constant
from .pricers import bachelier_pricer, flat_vols
from .spread_pricers import require_readable, spread_bounds, spread_pricer

_DEVIATION = 10.0  # of the made-up rate, so that every strike is near the money
_EXTREME = 64.0  # a strike beyond 6,400% counts as none
_NOISE = 1e-12

Place = tuple[int, int]
"""The number of a leg, and a coupon's position in it."""

_known = weakref.WeakKeyDictionary[Any, dict[Place, Strikes]]()


def can_lend_pricer(coupon: ql.FloatingRateCoupon) -> bool:
    """Whether the coupon can be put back as it is, after it has had another pricer."""
    return hasattr(coupon, "pricer") or not has_pricer(coupon)


def has_pricer(coupon: ql.FloatingRateCoupon) -> bool:
    """Whether a pricer is set."""
    if hasattr(coupon, "pricer"):
        return coupon.pricer() is not None
    try:
        coupon.rate()
    except RuntimeError as error:
        return "pricer not set" not in str(error)
    return True


@contextlib.contextmanager
def pricer_restored(coupon: ql.FloatingRateCoupon) -> Iterator[None]:
    """A block that may set the coupon's pricer, given ``can_lend_pricer``."""
    own = coupon.pricer() if hasattr(coupon, "pricer") else None
    try:
        yield
    finally:
        coupon.setPricer(own)


def hidden_by_pricer(coupon: ql.FloatingRateCoupon) -> PricingError:
    """The error for a coupon whose bounds this QuantLib cannot show."""
    return refusal(
        coupon,
        f"does not pay its plain rate, and QuantLib {ql.__version__} cannot show a cap or a floor without losing the "
        "coupon's pricer. Build the leg without a pricer, or upgrade QuantLib",
    )


class BoundsReader:
    """Reads the bounds of CMS coupons, on the index's rate. Those of an ``instrument`` are read once in its life.

    That saves much on a spread of overnight swap rates, which QuantLib forecasts from a coupon for each day.
    """

    def __init__(self, instrument: ql.Instrument | None = None) -> None:
        self._known = {} if instrument is None else _known.setdefault(instrument, {})
        wide, usual = (flat_vols(constant(vol), ql.OneDayCounter()) for vol in (_DEVIATION, 0.01))
        self._forward = bachelier_pricer(wide, calls=False, puts=False)
        self._calls = bachelier_pricer(wide, calls=True, puts=False)
        self._puts = bachelier_pricer(wide, calls=False, puts=True)
        self._both = bachelier_pricer(usual, calls=True, puts=True)

    def of(self, coupon: ql.FloatingRateCoupon, index: CmsIndex, place: Place) -> Strikes:
        """The floor and the cap of an unpaid coupon, which is left as it was."""
        if place in self._known:
            return self._known[place]
        if is_spread := isinstance(index, ql.SwapSpreadIndex):
            require_readable(coupon, index)
        if not can_lend_pricer(coupon):
            if not _pays_plain_rate(coupon):
                raise hidden_by_pricer(coupon)
            warn(
                f"QuantLib {ql.__version__} cannot show a cap or a floor on a CMS coupon that has a pricer, so one "
                "that is worthless under that pricer is left out. Build the leg without a pricer, or upgrade QuantLib"
            )
            return Strikes()
        with pricer_restored(coupon):
            if coupon.fixingDate() > today():
                found = spread_bounds(coupon, index) if is_spread else self._unfixed(coupon, index)
            else:
                pricer = spread_pricer(constant(0.0), constant(0.0), index) if is_spread else self._both
                found = _fixed_bounds(coupon, index, pricer)
        if found is None:
            raise refusal(coupon, f"does not pay a capped or floored fixing of {index.name()}")
        bounds = Strikes(*(None if strike is None else _as_written(coupon, strike) for strike in found))
        self._known[place] = bounds
        return bounds

    def _unfixed(self, coupon: ql.FloatingRateCoupon, index: ql.SwapIndex) -> Strikes | None:
        forward, at_money = _rate(coupon, self._forward), _DEVIATION / math.sqrt(2 * math.pi)
        floor = _strike(ql.Option.Put, forward, _rate(coupon, self._puts) - forward + at_money)
        cap = _strike(ql.Option.Call, forward, forward + at_money - _rate(coupon, self._calls))
        put = 0.0 if floor is None else ql.bachelierBlackFormula(ql.Option.Put, floor, forward, 0.01)
        call = 0.0 if cap is None else ql.bachelierBlackFormula(ql.Option.Call, cap, forward, 0.01)
        misses = [_rate(coupon, self._both) - (forward + put - call)]
        if not is_overnight(index.iborIndex()):  # whose forecast QuantLib makes from a coupon for each day
            misses.append(forward - coupon.indexFixing())
        return (
            Strikes(floor, cap) if all(abs(miss) <= _NOISE / min(abs(coupon.gearing()), 1) for miss in misses) else None
        )


def _fixed_bounds(coupon: ql.FloatingRateCoupon, index: CmsIndex, pricer: ql.FloatingRateCouponPricer) -> Strikes:
    geared, found = swap_rates_of(index), []
    with contextlib.ExitStack() as undo:
        for _, swap_rate in geared:
            undo.callback(set_fixings, swap_rate, fixings(swap_rate))
        for extreme in -_EXTREME, _EXTREME:
            for gearing, swap_rate in geared:
                swap_rate.addFixing(coupon.fixingDate(), extreme / (gearing * len(geared)), True)
            rate = _rate(coupon, pricer)
            found.append(rate if abs(rate - extreme) > 1e-6 else None)
    return Strikes(*found)


def _pays_plain_rate(coupon: ql.FloatingRateCoupon) -> bool:
    try:
        return abs(coupon.adjustedFixing() - coupon.convexityAdjustment() - coupon.indexFixing()) <= _NOISE
    except RuntimeError:
        return False


def _rate(coupon: ql.FloatingRateCoupon, pricer: ql.FloatingRateCouponPricer) -> float:
    coupon.setPricer(pricer)
    return coupon.adjustedFixing()


def _strike(kind: int, forward: float, price: float) -> float | None:
    """The strike at which an option has this price; ``None`` if it is worthless. The caller confirms it."""

    def excess(strike: float) -> float:
        return ql.bachelierBlackFormula(kind, strike, forward, _DEVIATION) - price

    if not excess(-_EXTREME) * excess(_EXTREME) < 0:
        return None
    return scipy.optimize.brentq(excess, -_EXTREME, _EXTREME, xtol=1e-16)


def _as_written(coupon: ql.FloatingRateCoupon, strike: float) -> float:
    """A strike without the noise of its search, if the coupon's own cap or floor is then a round number."""
    gearing, spread = coupon.gearing(), coupon.spread()
    written = (round(gearing * strike + spread, 10) - spread) / gearing
    return written if abs(written - strike) < 1e-13 else strike
