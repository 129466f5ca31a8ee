"""Resolve the swaps that swaptions deliver: first their dates, which no market moves, and then their curves."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import QuantLib as ql

from ..arrays import SERIALS, Floats, Ints, pair_keys
from ..payoffs.caplets import annuity
from ..payoffs.swaps import Swaps
from ..payoffs.terms import Floating, Flows
from .dates import DAYS_PER_YEAR, is_overnight, today
from .periods import DatedCoupons, Row, coupon_row, date_of, require_usable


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
        return cls(fixed.select(fixed.weight != 0), floating.select(floating.weight != 0), swap.spread())

    def entered(self, exercise: int) -> SwapDates:
        """The coupons that start on or after a date."""
        fixed, floating = (leg.select(leg.start >= exercise) for leg in (self.fixed, self.floating))
        return replace(self, fixed=fixed, floating=floating)

    @property
    def last_payment(self) -> int:
        """The serial number of the last payment on either leg."""
        return int(np.append(self.fixed.payment, self.floating.payment).max())


def _leg(schedule: ql.Schedule, coupons: list[Any]) -> Leg:
    dates = np.array([date.serialNumber() for date in schedule.dates()], np.int64)
    payment, nominal = zip(*((coupon.date().serialNumber(), coupon.nominal()) for coupon in coupons), strict=True)
    objects = np.fromiter(coupons, object, len(coupons))
    return Leg(dates[:-1], dates[1:], np.array(payment, np.int64), np.array(nominal), objects)


class DatedSwaps:
    """Swaps on one index, each with the serial number of the date on which it is entered. No curve is read yet.

    With ``alike``, all swaps have the same curve and conventions, so coupons with the same dates are read once.
    A caller that has the ``rows`` of the floating coupons, for the first swaps or for all, may give them.
    """

    def __init__(
        self, entries: Sequence[tuple[int, SwapDates]], index: ql.IborIndex, alike: bool, rows: Sequence[Row] = ()
    ) -> None:
        self.exercise = np.array([exercise for exercise, _ in entries], np.int64)
        self.last_payment = max(dates.last_payment for _, dates in entries)
        self._fixed, self._fixed_swap = _joined([dates.fixed for _, dates in entries])
        floating, self._swap = _joined([dates.floating for _, dates in entries])
        self._notional, self._spread = floating.weight, np.array([dates.spread for _, dates in entries])[self._swap]
        dates = pair_keys(pair_keys(floating.start, floating.end, SERIALS), floating.payment, SERIALS)
        keys = dates if alike else np.arange(len(self._swap))
        _, first, self._period = np.unique(keys, return_index=True, return_inverse=True)
        overnight, now = is_overnight(index), today().serialNumber()
        rows = [rows[n] if n < len(rows) else coupon_row(floating.coupons[n], overnight, now) for n in first.tolist()]
        self._coupons = DatedCoupons(floating.coupons[first].tolist(), rows, index)
        serials, self._fixed_date = np.unique(self._fixed.payment, return_inverse=True)
        self._fixed_dates = list(map(date_of, serials.tolist()))

    def read(self, discount_curve: ql.YieldTermStructureHandle) -> Swaps:
        """The swaps on today's curves."""
        now, swap, period, notional = today().serialNumber(), self._swap, self._period, self._notional
        periods = self._coupons.periods(discount_curve)
        require_usable(periods, self._coupons.index)
        discount = np.array(list(map(discount_curve.discount, self._fixed_dates)))[self._fixed_date]

        # A floating coupon's spread is a known payment, and so is its rate once it has fixed.
        unknown = periods.expiry[period] > 0
        rate = self._spread + np.where(unknown, 0, periods.forward[period])
        known = np.flatnonzero(rate)
        flows = Flows(
            np.append(self._fixed_swap, swap[known]),
            np.append((self._fixed.payment - now) / DAYS_PER_YEAR, periods.payment[period[known]]),
            np.append(np.zeros(len(discount)), (notional * rate * annuity(periods)[period])[known]),
            np.append(self._fixed.weight * discount, np.zeros(len(known))),
        )
        floating = Floating(swap[unknown], period[unknown], notional[unknown])
        return Swaps((self.exercise - now) / DAYS_PER_YEAR, periods, floating, flows)


def _joined(legs: Sequence[Leg]) -> tuple[Leg, Ints]:
    """The coupons of all legs, and the leg that each came from."""
    owner = np.repeat(np.arange(len(legs)), [len(leg.start) for leg in legs])
    return Leg(*map(np.concatenate, zip(*legs, strict=True))), owner
