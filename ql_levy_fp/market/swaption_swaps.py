"""Resolve the swaps that swaptions deliver: first their dates, which no market moves, and then their curves."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import QuantLib as ql

from ..arrays import Floats, Ints
from ..errors import PricingError
from ..numerics.caplets import annuity
from ..numerics.swaptions import Floating, Flows, Swaps
from .dates import DAYS_PER_YEAR, is_overnight, today
from .periods import resolve_periods


class Leg(NamedTuple):
    """Coupons by their dates, as serial numbers. ``weight`` is the notional, times the accrual if the rate is fixed."""

    start: Ints
    end: Ints
    payment: Ints
    weight: Floats
    coupons: Any  # an array of QuantLib's objects

    def select(self, chosen: Any) -> Leg:
        return Leg(*(array[chosen] for array in self))


@dataclass(frozen=True, eq=False)
class SwapDates:
    """A fixed-against-floating swap, without its side and its fixed rate."""

    fixed: Leg
    floating: Leg
    spread: float

    @classmethod
    def resolve(cls, swap: Any) -> SwapDates:
        """The coupons of a ``ql.FixedVsFloatingSwap``, except those with no notional."""
        fixed = _leg(swap.fixedSchedule(), [ql.as_coupon(flow) for flow in swap.leg(0)])
        fixed = fixed._replace(weight=fixed.weight * [coupon.accrualPeriod() for coupon in fixed.coupons])
        floating = _leg(swap.floatingSchedule(), [ql.as_floating_rate_coupon(flow) for flow in swap.leg(1)])
        if is_overnight(swap.iborIndex()):
            _require_plain_compounding(ql.as_overnight_indexed_coupon(floating.coupons[0]))
        return cls(fixed.select(fixed.weight != 0), floating.select(floating.weight != 0), swap.spread())

    def entered(self, exercise: int) -> SwapDates:
        """The coupons that start on or after a date."""
        fixed, floating = (leg.select(leg.start >= exercise) for leg in (self.fixed, self.floating))
        return replace(self, fixed=fixed, floating=floating)

    @property
    def last_payment(self) -> int:
        return int(max(self.fixed.payment[-1], self.floating.payment[-1]))


def _leg(schedule: ql.Schedule, coupons: list[Any]) -> Leg:
    dates = np.array([date.serialNumber() for date in schedule.dates()])
    payment, nominal = zip(*((coupon.date().serialNumber(), coupon.nominal()) for coupon in coupons), strict=True)
    objects = np.fromiter(coupons, object, len(coupons))
    return Leg(dates[:-1], dates[1:], np.array(payment), np.array(nominal), objects)


def _require_plain_compounding(coupon: ql.OvernightIndexedCoupon) -> None:
    features = {
        "arithmetic averaging": coupon.averagingMethod() != ql.RateAveraging.Compound,
        "a lookback": coupon.fixingDays() != 0,
        "a lockout": coupon.lockoutDays() > 0,
    }
    for name, present in features.items():
        if present:
            raise PricingError(f"a swaption on an overnight swap with {name} is not supported")


def read_swaps(
    entries: Sequence[tuple[int, SwapDates]], index: ql.IborIndex, discount_curve: ql.YieldTermStructureHandle
) -> Swaps:
    """Today's view of swaps, each with the serial number of the date on which it is entered.

    The swaps are on the same ``index``, curve and conventions, so that coupons with the same dates are read once.
    """
    now = today().serialNumber()
    fixed, fixed_swap = _joined([dates.fixed for _, dates in entries])
    floating, swap = _joined([dates.floating for _, dates in entries])
    keys = (floating.start << 40) + (floating.end << 20) + floating.payment
    _, first, period = np.unique(keys, return_index=True, return_inverse=True)
    periods = resolve_periods(floating.coupons[first].tolist(), index, discount_curve)
    payment = (floating.payment[first] - now) / DAYS_PER_YEAR
    serials, place = np.unique(fixed.payment, return_inverse=True)
    discount = np.array([discount_curve.discount(ql.Date(serial)) for serial in serials.tolist()])

    # A floating coupon's spread is a known payment, and so is its rate once it has fixed.
    unknown = periods.expiry[period] > 0
    rate = np.array([dates.spread for _, dates in entries])[swap] + np.where(unknown, 0, periods.forward[period])
    known = np.flatnonzero(rate)
    flows = Flows(
        np.append(fixed_swap, swap[known]),
        np.append((fixed.payment - now) / DAYS_PER_YEAR, payment[period[known]]),
        np.append(np.zeros(len(place)), (floating.weight * rate * annuity(periods)[period])[known]),
        np.append(fixed.weight * discount[place], np.zeros(len(known))),
    )
    expiry = (np.array([exercise for exercise, _ in entries]) - now) / DAYS_PER_YEAR
    return Swaps(expiry, periods, payment, Floating(swap[unknown], period[unknown], floating.weight[unknown]), flows)


def _joined(legs: Sequence[Leg]) -> tuple[Leg, Ints]:
    """The coupons of all legs, and the leg that each came from."""
    owner = np.repeat(np.arange(len(legs)), [len(leg.start) for leg in legs])
    return Leg(*map(np.concatenate, zip(*legs, strict=True))), owner
