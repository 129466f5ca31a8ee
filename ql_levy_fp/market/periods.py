"""Resolve QuantLib coupons into the plain arrays that the numerical core prices."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import QuantLib as ql

from ..arrays import Floats
from ..dynamics.frame import Periods
from .dates import DAYS_PER_YEAR, index_name, is_overnight, today

_CALENDAR_SLACK = 7  # days by which holidays can move the end of a regular period


def resolve_periods(
    coupons: Sequence[ql.FloatingRateCoupon], index: ql.IborIndex, discount_curve: ql.YieldTermStructureHandle
) -> Periods:
    """The periods of unpaid coupons on one index.

    ``discount · accrual`` is today's value of one unit of the rate on one unit of notional, before gearing.
    """
    overnight, day_count, now = is_overnight(index), index.dayCounter(), today()
    rows = []
    for coupon in coupons:
        start, end = coupon.accrualStartDate(), coupon.accrualEndDate()
        accrual = day_count.yearFraction(start, end)
        whole = end - start if overnight else (start + index.tenor()) - start
        rows.append(
            (
                ((end if overnight else coupon.fixingDate()) - now) / DAYS_PER_YEAR,
                (start - now) / DAYS_PER_YEAR,
                (end - now) / DAYS_PER_YEAR,
                accrual,
                (coupon.rate() - coupon.spread()) / coupon.gearing() if overnight else coupon.indexFixing(),
                discount_curve.discount(max(start, now)) / discount_curve.discount(max(end, now)),
                discount_curve.discount(coupon.date()) * coupon.accrualPeriod() / accrual,
                1.0 if abs(end - start - whole) <= _CALENDAR_SLACK else (end - start) / whole,
            )
        )
    return Periods(None if overnight else index_name(index), *np.array(rows).reshape(-1, 8).T)


def quote_times(periods: Periods) -> Floats:
    """The time that multiplies a quoted variance ``σ²``.

    It runs to the fixing of an Ibor rate. The volatility of a rate compounded in arrears fades linearly through its
    period, which adds a third of the period (Lyashenko and Mercurio, 2019).
    """
    if periods.index is not None:
        return periods.expiry
    begun = np.maximum(periods.start, 0)
    return begun + np.maximum(periods.end - begun, 0) ** 3 / (periods.end - periods.start) ** 2 / 3
