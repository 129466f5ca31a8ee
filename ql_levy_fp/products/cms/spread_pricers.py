"""A stock pricer of CMS spread coupons, to read a coupon's hidden bounds and to carry the model's rate.

It is ``ql.LognormalCmsSpreadPricer`` on normal vols, which is Bachelier's formula for the spread. Only one of the two
swap rates gets a vol, and its own pricer adds the call at the money to it. So one number, the ``deviation`` ``u``,
both shifts and widens the spread: up if it is positive and is the first rate's, and down if it is the second's.

    rate(u) = E[ min(max(F + u / √(2π) + |u| Z, floor), cap) ]

Two large deviations of opposite sign show both bounds, and one near the model's own gives the model's rate.
"""

from __future__ import annotations

import math

import numpy as np
import QuantLib as ql
import scipy

from ...arrays import Floats
from ...market.dates import model_time, months
from ...market.periods import refusal
from ...market.swap_indexes import forecast, swap_rates_of
from ..bridge import not_carried
from ..capped_coupons.strikes import Strikes
from ..surfaces import constant
from .pricers import Quote, Target, bachelier_pricer

_AT_MONEY = 1 / math.sqrt(2 * math.pi)
_PROBES = np.array([10.0, -10.0, 0.01])  # the first two make every strike near the money, and the last confirms
_SEARCHED = np.geomspace(1e-8, 10.0, 181)
_MOST_STEPS = 80
_NOISE = 1e-12


def spread_pricer(
    first_vol: ql.QuoteHandle, second_vol: ql.QuoteHandle, index: ql.SwapSpreadIndex
) -> ql.CmsSpreadCouponPricer:
    """The pricer with these normal vols for the two rates of an index, which it tells apart by their tenors."""
    by_tenor = [(index.swapIndex1().tenor(), first_vol), (index.swapIndex2().tenor(), second_vol)]
    by_tenor.sort(key=lambda pair: months(pair[0]))
    tenors, row = (list(column) for column in zip(*by_tenor, strict=True))
    calendar, basis = ql.NullCalendar(), ql.Actual365Fixed()
    vols = ql.SwaptionVolatilityMatrix(calendar, ql.Unadjusted, tenors, tenors, [row, row], basis, True, ql.Normal)
    vols.enableExtrapolation()
    no_discount = ql.YieldTermStructureHandle(ql.FlatForward(0, calendar, 0.0, basis))
    return ql.LognormalCmsSpreadPricer(bachelier_pricer(vols, calls=True, puts=False), constant(0.0), no_discount)


def require_readable(coupon: ql.FloatingRateCoupon, index: ql.SwapSpreadIndex) -> None:
    """Refuse a spread whose bounds no stock pricer can show."""
    if not 0 < index.gearing1() < math.inf or not -math.inf < index.gearing2() < 0:
        raise refusal(
            coupon,
            f"is on a spread with gearings of {index.gearing1():g} and {index.gearing2():g}. As in QuantLib's own "
            "pricer, the first must be positive and the second negative",
        )
    if months(index.swapIndex1().tenor()) == months(index.swapIndex2().tenor()):
        raise refusal(coupon, "is on a spread of two rates of one tenor, whose cap and floor QuantLib cannot show")


def spread_bounds(coupon: ql.FloatingRateCoupon, index: ql.SwapSpreadIndex) -> Strikes | None:
    """The bounds of a coupon that has yet to fix; ``None`` if it pays something else. It loses its pricer."""
    quotes, time = [ql.SimpleQuote(0.0), ql.SimpleQuote(0.0)], model_time(coupon.fixingDate())
    coupon.setPricer(spread_pricer(ql.QuoteHandle(quotes[0]), ql.QuoteHandle(quotes[1]), index))
    seen = np.zeros(len(_PROBES))
    for place, deviation in enumerate(_PROBES.tolist()):
        for quote, vol in zip(quotes, _vols(index, deviation, time), strict=True):
            quote.setValue(vol)
        seen[place] = coupon.adjustedFixing()

    forward = sum(gearing * forecast(rate, coupon.fixingDate()) for gearing, rate in swap_rates_of(index))
    for bounded in [], [0], [1], [0, 1]:
        bounds = _fitted_bounds(forward, seen, bounded)
        if abs(_rates(forward, bounds, _PROBES) - seen).max() <= _NOISE / min(abs(coupon.gearing()), 1):
            return Strikes(*(bound if math.isfinite(bound) else None for bound in bounds.tolist()))
    return None


def carrying_spread_pricer(
    floor: float, cap: float, index: ql.SwapSpreadIndex, quote: Quote
) -> ql.CmsSpreadCouponPricer:
    """A live pricer for a coupon with these bounds."""

    def vol(place: int) -> ql.QuoteHandle:
        return quote(lambda now: _vols(index, _deviation(now, np.array([floor, cap])), now.time)[place])

    return spread_pricer(vol(0), vol(1), index)


def _vols(index: ql.SwapSpreadIndex, deviation: float, time: float) -> list[float]:
    return [max(deviation / gearing, 0.0) / math.sqrt(time) for gearing, _ in swap_rates_of(index)]


def _rates(forward: float, bounds: Floats, deviation: Floats) -> Floats:
    """The formula at the top, for deviations that are not zero."""
    mean, width = forward + _AT_MONEY * deviation, abs(deviation)
    rate = np.clip(mean, *bounds)
    for held, bound in zip((1, -1), bounds, strict=True):
        if math.isfinite(bound):
            distance = abs(bound - mean) / width
            time_value = _AT_MONEY * np.exp(-(distance**2) / 2) - distance * scipy.special.ndtr(-distance)
            rate += held * width * time_value
    return rate


def _fitted_bounds(forward: float, seen: Floats, bounded: list[int]) -> Floats:
    """The floor and the cap, of which only those at ``bounded`` are finite, by Newton's method on the large probes."""
    bounds, probes = np.array([-math.inf, math.inf]), _PROBES[:2]
    bounds[bounded] = forward
    for _ in range(_MOST_STEPS * bool(bounded)):
        beyond = (bounds - forward - _AT_MONEY * probes[:, None]) / abs(probes[:, None]) * [1, -1]
        slopes = scipy.special.ndtr(beyond)[:, bounded]
        step = np.linalg.lstsq(slopes, seen[:2] - _rates(forward, bounds, probes), rcond=None)[0]
        bounds[bounded] += step
        if abs(step).max() < _NOISE:
            break
    return bounds


def _deviation(target: Target, bounds: Floats) -> float:
    """The least that gives the target. The rate need not rise with it, so each side is searched outward."""
    if abs(at_zero := float(np.clip(target.forward, *bounds)) - target.rate) <= _NOISE / 100:
        return 0.0

    def excess(deviation: float) -> float:
        return float(_rates(target.forward, bounds, np.array([deviation]))[0]) - target.rate if deviation else at_zero

    tried = np.column_stack([_SEARCHED, -_SEARCHED]).ravel()
    (passed,) = np.nonzero((_rates(target.forward, bounds, tried) - target.rate) * at_zero <= 0)
    if not len(passed):
        raise not_carried("the convexity adjustment that a CMS spread coupon has now")
    return float(scipy.optimize.brentq(excess, 0.0, tried[passed[0]], xtol=1e-17))
