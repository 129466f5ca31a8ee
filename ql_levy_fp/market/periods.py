"""Resolve QuantLib coupons into the plain arrays that the numerical core prices.

Dates are resolved once (``coupon_row``, ``DatedCoupons``). Curves are read as often as they move (``periods``).

Two small effects are treated as deterministic, and leave today's forwards and discount factors exact:

- A payment up to ``LONGEST_LAG`` days from the end of its period is discounted over the lag on today's curve. The
  convexity left out shifts the forward by about ``σ² T × lag``: 0.05 bp for a vol of 100 bp, ten years and two days.
  Longer lags, and Ibor rates fixed in arrears, are refused.
- A stub, or any period that is not as long as the index's tenor, keeps the forward that QuantLib projects for it. It
  moves like the rate over its own accrual period, with the tenor's spread loading in proportion to its length.
"""

from __future__ import annotations

import bisect
import functools
from collections.abc import Sequence
from typing import Any

import numpy as np
import QuantLib as ql

from ..arrays import Floats, Ints
from ..dynamics.frame import Periods
from ..errors import PricingError
from .dates import DAYS_PER_YEAR, from_serial, index_name, is_overnight, model_time, today

LONGEST_LAG = 10
"""Calendar days allowed between the end of a period and its payment. It covers five business days and a holiday."""

_CALENDAR_SLACK = 7  # days by which holidays can move the end of a regular period

Row = tuple[int, int, int, int, float]
"""The serial numbers of a coupon's last fixing, start, end and payment, and the year fraction that it pays."""


def coupon_row(coupon: ql.FloatingRateCoupon, overnight: bool, now: int) -> Row:
    """The dates of an unpaid coupon, or a ``PricingError`` naming what the model does not price in it."""
    fixing, payment = coupon.fixingDate().serialNumber(), coupon.date().serialNumber()
    start, end = coupon.accrualStartDate().serialNumber(), coupon.accrualEndDate().serialNumber()
    paid = coupon.accrualPeriod()
    if end <= start or paid <= 0:
        raise refusal(coupon, "has an empty accrual period")
    if overnight:
        start, end = _compounding_span(coupon, start, end, now)
    elif fixing > now and (coupon.isInArrears() or fixing > start + _CALENDAR_SLACK):
        raise refusal(coupon, "fixes in arrears, which needs a convexity term that the engine does not have")
    if fixing > now and abs(payment - end) > LONGEST_LAG:
        raise refusal(
            coupon,
            f"has a payment lag of {payment - end} days. "
            f"More than {LONGEST_LAG} need a convexity term that the engine does not have",
        )
    return fixing, start, end, payment, paid


def refusal(flow: ql.CashFlow, cause: str) -> PricingError:
    """An error that names a coupon by its payment date."""
    return PricingError(f"the coupon paid on {from_serial(flow.date().serialNumber())} {cause}")


class DatedCoupons:
    """Coupons on one index with their dates resolved. Nothing here depends on a curve or on the evaluation date."""

    def __init__(
        self, coupons: Sequence[ql.FloatingRateCoupon], rows: Sequence[Row] | Floats, index: ql.IborIndex
    ) -> None:
        self.coupons, self.index, self.overnight = coupons, index, is_overnight(index)
        table = np.array(rows, float).reshape(-1, 5).T
        self.fixing, self.start, self.end, self.payment = table[:4].astype(np.int64)
        self.paid = table[4]
        _, first, span = np.unique(self.start << 20 | self.end, return_index=True, return_inverse=True)
        starts, ends = _dates(self.start[first]), _dates(self.end[first])
        self.accrual = np.array(list(map(index.dayCounter().yearFraction, starts, ends)))[span]
        self.fraction = np.ones(len(rows))
        if not self.overnight:
            tenor, days = index.tenor(), self.end - self.start
            whole = np.array([(start + tenor) - start for start in starts])[span]
            self.fraction = np.where(abs(days - whole) <= _CALENDAR_SLACK, 1.0, days / whole)
        elif _compounds_over_paid_fraction():
            self.accrual = self.paid

    def periods(self, discount_curve: ql.YieldTermStructureHandle, rows: Ints | None = None) -> Periods:
        """Read today's forwards and discount factors for the given unpaid coupons, or for all."""
        rows = np.arange(len(self.paid)) if rows is None else rows
        coupons, now = [self.coupons[row] for row in rows.tolist()], today().serialNumber()
        if self.overnight:
            forward = [coupon.adjustedFixing() for coupon in coupons]
        else:
            forward = [coupon.indexFixing() for coupon in coupons]
        fixing, start, end, accrual = self.fixing[rows], self.start[rows], self.end[rows], self.accrual[rows]
        dates = np.maximum([start, end, self.payment[rows]], last_settled(discount_curve))
        distinct, place = np.unique(dates.ravel(), return_inverse=True)
        factors = np.array([discount_curve.discount(date) for date in _dates(distinct)])
        first, last, payment = factors[place].reshape(dates.shape)
        # An overnight rate accrues risk to the end of its period, but is known once its last day has fixed.
        expiry = np.where(fixing > now, end, fixing) if self.overnight else fixing
        return Periods(
            None if self.overnight else index_name(self.index),
            (expiry - now) / DAYS_PER_YEAR,
            (start - now) / DAYS_PER_YEAR,
            (end - now) / DAYS_PER_YEAR,
            accrual,
            np.array(forward, float),
            first / last,
            payment * self.paid[rows] / accrual,
            self.fraction[rows],
        )


def resolve_periods(
    coupons: Sequence[ql.FloatingRateCoupon], index: ql.IborIndex, discount_curve: ql.YieldTermStructureHandle
) -> Periods:
    """The periods of unpaid coupons on one index.

    ``discount · accrual`` is today's value of one unit of the rate on one unit of notional, before gearing.
    """
    overnight, now = is_overnight(index), today().serialNumber()
    rows = [coupon_row(coupon, overnight, now) for coupon in coupons]
    return DatedCoupons(coupons, rows, index).periods(discount_curve)


def last_settled(discount_curve: ql.YieldTermStructureHandle) -> int:
    """The serial number of the last date whose payments are worth nothing: today, or the curve's later first date."""
    return max(today().serialNumber(), discount_curve.referenceDate().serialNumber())


def quote_times(periods: Periods, coupons: Sequence[ql.FloatingRateCoupon] | None = None) -> Floats:
    """The time that multiplies a quoted variance ``σ²``.

    It runs to the fixing of an Ibor rate. The volatility of a rate compounded in arrears fades linearly from its first
    fixing to its last, which adds a third of that span (Lyashenko and Mercurio, 2019). Given each period's coupon,
    this is what QuantLib's ``BlackCompoundingOvernightIndexedCouponPricer`` computes. Without the ``coupons``,
    compounding is taken to be continuous, up to the end of the period.
    """
    if periods.index is not None:
        return periods.expiry
    last = periods.end if coupons is None else np.array([model_time(coupon.fixingDate()) for coupon in coupons])
    begun = np.maximum(periods.start, 0)
    span = np.maximum(last - periods.start, 1 / DAYS_PER_YEAR)
    return begun + np.maximum(last - begun, 0) ** 3 / span**2 / 3


def _dates(serials: Ints) -> list[ql.Date]:
    origin = today()  # adding days to a date is several times faster than the wrapper's overloaded constructor
    return [origin + days for days in (serials - origin.serialNumber()).tolist()]


def _compounding_span(flow: ql.FloatingRateCoupon, start: int, end: int, now: int) -> tuple[int, int]:
    """The dates between which a plain overnight coupon compounds. Any other overnight coupon is refused."""
    coupon = ql.as_overnight_indexed_coupon(flow)
    if coupon is None:
        raise refusal(flow, "is on an overnight index, but is not a plain ql.OvernightIndexedCoupon")
    dates = coupon.interestDates()
    first, last = dates[0].serialNumber(), dates[-1].serialNumber()
    daily_spread = hasattr(coupon, "compoundSpreadDaily") and coupon.compoundSpreadDaily() and coupon.spread()
    features = {
        "arithmetic averaging": coupon.averagingMethod() != ql.RateAveraging.Compound,
        "an observation shift": coupon.applyObservationShift() and coupon.fixingDays(),
        "a lookback": coupon.fixingDays(),
        "a lockout": coupon.lockoutDays(),
        "a spread compounded daily": daily_spread,
        "a rate observed outside its accrual period": max(abs(first - start), abs(last - end)) > _CALENDAR_SLACK,
    }
    for feature, present in features.items():
        if present:
            raise refusal(flow, f"has {feature}; only overnight rates compounded plainly in arrears are priced")
    if first < now:
        _require_daily_dates(coupon, now)
    return first, last


def _require_daily_dates(coupon: Any, now: int) -> None:
    """Telescopic value dates skip days. Once one of those is past, QuantLib stretches one fixing over all of them."""
    dates = coupon.fixingDates()
    past = bisect.bisect_left(dates, ql.Date(now))
    stop = min(ql.Date(now), dates[-1] + 1)
    if past < coupon.index().fixingCalendar().businessDaysBetween(dates[0], stop):
        raise refusal(coupon, "has telescopic value dates that skip past fixings; build its leg again, or without them")


@functools.cache
def _compounds_over_paid_fraction() -> bool:
    """Whether this QuantLib divides compounded growth by the coupon's year fraction, and not by the index's."""
    start = today() + 7
    curve = ql.YieldTermStructureHandle(ql.FlatForward(today(), 0.05, ql.Actual365Fixed()))
    index = ql.OvernightIndex("ql_levy_fp", 0, ql.EURCurrency(), ql.NullCalendar(), ql.Actual360(), curve)
    terms = (start + 5, 1.0, start, start + 5, index, 1.0, 0.0, ql.Date(), ql.Date())
    rates = [ql.OvernightIndexedCoupon(*terms, basis).rate() for basis in (ql.Actual360(), ql.Actual365Fixed())]
    return abs(rates[0] - rates[1]) > 1e-6
