"""Which fixings an overnight coupon observes, and what each weighs: lookback, observation shift and lockout.

QuantLib compounds ``G = Π (1 + dᵢ rᵢ)``, where the rate ``rᵢ`` is quoted for a span ``δᵢ`` and is paid for ``dᵢ``.

- An observation shift moves the whole period back. Every ``dᵢ`` is still ``δᵢ``, so it is a plain earlier period.
- A lookback moves only the rates. A Friday's rate may then be paid for one day, and a Wednesday's for three.
- A lockout pays the last rate again on each of the remaining days.

Let ``Z`` be the sum of the logs of the rates' own growths ``1 + δᵢ rᵢ``, each with the weight ``dᵢ / δᵢ``. Simple
interest over ``dᵢ`` is not quite that power of the growth, and to second order in the rates

    1 + c (G − 1) = exp(c Z),     c = 1 + Σ dᵢ (δᵢ − dᵢ) / (Σ dᵢ)².

So the coupon is priced as a growth whose accrual and weights are ``c`` times its own. Neither depends on the curves.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
import QuantLib as ql

from ..arrays import Floats


class DailyWeights(NamedTuple):
    """How a coupon's growth depends on the overnight rate."""

    by_day: Floats  # for each calendar day that is observed
    stretch: float  # ``c``, which the weights already hold
    accrual: float  # ``Σ dᵢ``


def observation_terms(flow: ql.FloatingRateCoupon) -> tuple[int, int, bool]:
    """The lookback, the lockout and the shift of an overnight coupon, capped or not, as QuantLib takes them."""
    coupon = ql.as_overnight_indexed_coupon(flow)
    if coupon is None and hasattr(ql, "as_capped_floored_overnight_indexed_coupon"):
        capped = ql.as_capped_floored_overnight_indexed_coupon(flow)
        coupon = capped and capped.underlying()
    if coupon is None:
        return flow.fixingDays(), 0, False
    return coupon.fixingDays(), coupon.lockoutDays(), coupon.applyObservationShift()


def daily_weights(coupon: Any) -> DailyWeights:
    """The weights of a ``ql.OvernightIndexedCoupon``, from its first value date to the end of its last rate's span."""
    dates, paid, day_counter = coupon.valueDates(), np.array(coupon.dt()), coupon.index().dayCounter()
    *_, last_start, last_end = coupon.interestDates()
    if last_end > coupon.accrualEndDate():  # QuantLib 1.40 rolls an end that is a holiday, but pays only up to it
        paid[-1] = day_counter.yearFraction(last_start, coupon.accrualEndDate())
    dates = dates[: len(dates) - coupon.lockoutDays()]
    quoted = np.array(list(map(day_counter.yearFraction, dates[:-1], dates[1:])))
    rate = np.minimum(np.arange(len(paid)), len(quoted) - 1)
    stretch = 1 + paid @ (quoted[rate] - paid) / paid.sum() ** 2
    days = np.diff([date.serialNumber() for date in dates])
    return DailyWeights(np.repeat(stretch * np.bincount(rate, paid) / quoted, days), stretch, paid.sum())
