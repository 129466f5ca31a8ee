"""Resolve the swaps that swaptions deliver: first their dates, which no market moves, and then their curves.

Every swap has one form, whether it is plain or amortises, steps up and exchanges capital. Its fixed rate is left open
as the *strike*, and all else that is known in advance is a margin over a rate, or cash.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import QuantLib as ql

from ..arrays import SERIALS, Bools, Floats, Ints, pair_keys
from ..dynamics.frame import Periods
from ..payoffs.caplets import annuity
from ..payoffs.swaps import Swaps
from ..payoffs.terms import Floating, Flows
from .dates import DAYS_PER_YEAR, index_name, is_overnight, today
from .periods import DatedCoupons, Row, coupon_row, date_of, last_settled, require_usable, tenor_days


class Leg(NamedTuple):
    """Payments of ``weight · (gearing · rate + margin)``. Their dates are serial numbers.

    On a floating leg the rate is the index's, and accrues; ``weight`` is the notional. On a fixed leg the rate is the
    strike, and ``weight`` is the notional times the accrual.
    """

    start: Ints
    end: Ints
    payment: Ints
    weight: Floats
    gearing: Floats
    margin: Floats
    coupons: Any  # an array of QuantLib's objects

    def select(self, chosen: Bools) -> Leg:
        return self if np.count_nonzero(chosen) == len(chosen) else Leg._make([array[chosen] for array in self])


def cash_leg(rows: Sequence[tuple[int, int, int, float]]) -> Leg:
    """Known amounts, each given after the start, end and payment date of the period that it goes with."""
    table, count = np.array(rows, float).reshape(-1, 4).T, len(rows)
    start, end, payment = table[:3].astype(np.int64)
    return Leg(start, end, payment, table[3], np.zeros(count), np.ones(count), np.empty(count, object))


_EMPTY = cash_leg([])


@dataclass(frozen=True, eq=False)
class SwapDates:
    """A payer's fixed-against-floating swap, without its strike."""

    fixed: Leg
    floating: Leg
    exchanges: Leg = _EMPTY  # of capital: what the payer receives
    fee: Leg = _EMPTY  # likewise, for entering the swap
    stub: Leg = _EMPTY  # the rest of a floating period that has begun, at a rate for its own length

    @classmethod
    def resolve(cls, swap: Any) -> SwapDates:
        """The coupons of a ``ql.FixedVsFloatingSwap``, except those with no notional."""
        fixed = _leg(swap.fixedSchedule(), [ql.as_coupon(flow) for flow in swap.leg(0)])
        floating = _leg(swap.floatingSchedule(), [ql.as_floating_rate_coupon(flow) for flow in swap.leg(1)])
        return cls._of(fixed, floating._replace(margin=floating.margin + swap.spread()), _EMPTY)

    @classmethod
    def resolve_nonstandard(cls, swap: ql.NonstandardSwap, strike: float) -> SwapDates:
        """The same for a ``ql.NonstandardSwap``. Its fixed rates are held as margins over ``strike``."""
        legs, exchanges = [], []
        sides = (-1, swap.fixedSchedule(), ql.as_coupon), (1, swap.floatingSchedule(), ql.as_floating_rate_coupon)
        for number, (sign, schedule, as_coupon) in enumerate(sides):
            flows = [(flow, as_coupon(flow)) for flow in swap.leg(number)]
            legs.append(leg := _leg(schedule, [coupon for _, coupon in flows if coupon is not None]))
            for flow in (flow for flow, coupon in flows if coupon is None and flow.amount() != 0):
                # As in QuantLib's engine, an exchange goes with the coupon of its leg that is paid on the same date.
                row = int(np.searchsorted(leg.payment, flow.date().serialNumber()))
                exchanges.append((leg.start[row], leg.end[row], leg.payment[row], sign * flow.amount()))
        fixed, floating = legs
        fixed = fixed._replace(margin=np.array([coupon.rate() for coupon in fixed.coupons]) - strike)
        gearing, spread = np.array([(coupon.gearing(), coupon.spread()) for coupon in floating.coupons]).T
        return cls._of(fixed, floating._replace(gearing=gearing, margin=spread), cash_leg(exchanges))

    @classmethod
    def _of(cls, fixed: Leg, floating: Leg, exchanges: Leg) -> SwapDates:
        fixed = fixed._replace(weight=fixed.weight * [coupon.accrualPeriod() for coupon in fixed.coupons])
        return cls(fixed.select(fixed.weight != 0), floating.select(floating.weight != 0), exchanges)

    def entered(self, date: int) -> SwapDates:
        """The periods that start on or after a date."""
        return SwapDates(*(leg.select(leg.start >= date) for leg in (self.fixed, self.floating, self.exchanges)))

    def started(self, date: int) -> SwapDates:
        """The swap from a date on. A period that has begun is cut short, to start then."""
        fixed, exchanges = (leg.select(leg.end > date) for leg in (self.fixed, self.exchanges))
        if len(fixed.start) and fixed.start[0] < date:
            weight = fixed.coupons[0].nominal() * _accrual_from(date, fixed.coupons[0])
            fixed = fixed._replace(start=np.maximum(fixed.start, date), weight=np.append(weight, fixed.weight[1:]))
        stub = self.floating.select((self.floating.start < date) & (date < self.floating.end))
        stub = stub._replace(start=np.maximum(stub.start, date))
        return SwapDates(fixed, self.floating.select(self.floating.start >= date), exchanges, stub=stub)

    def at_one_rate(self) -> SwapDates:
        """The swap with the strike as all its fixed rates."""
        return replace(self, fixed=self.fixed._replace(margin=0 * self.fixed.margin))

    @property
    def legs(self) -> list[Leg]:
        """Those that hold a payment."""
        return [leg for leg in (self.fixed, self.floating, self.stub, self.exchanges, self.fee) if len(leg.start)]

    @property
    def last_payment(self) -> int:
        """The serial number of the last payment of any kind."""
        return max(int(leg.payment.max()) for leg in self.legs)


def _leg(schedule: ql.Schedule, coupons: list[Any]) -> Leg:
    dates, count = np.array([date.serialNumber() for date in schedule.dates()], np.int64), len(coupons)
    payment, nominal = zip(*((coupon.date().serialNumber(), coupon.nominal()) for coupon in coupons), strict=True)
    amounts, objects = (np.array(nominal), np.ones(count), np.zeros(count)), np.fromiter(coupons, object, count)
    return Leg(dates[:-1], dates[1:], np.array(payment, np.int64), *amounts, objects)


def _accrual_from(date: int, coupon: ql.Coupon) -> float:
    whole = coupon.referencePeriodStart(), coupon.referencePeriodEnd()
    return coupon.dayCounter().yearFraction(date_of(date), coupon.accrualEndDate(), *whole)


class DatedStubs:
    """Floating periods that were cut short. An Ibor rate for what is left of one is set on its ``fixing`` date."""

    def __init__(self, stubs: Leg, fixing: Ints, index: ql.IborIndex) -> None:
        self._leg, self._index, self._overnight = stubs, index, is_overnight(index)
        self._known = stubs.end if self._overnight else fixing
        self.paid = np.array(list(map(_accrual_from, stubs.start.tolist(), stubs.coupons)))

    def rates(self) -> Floats:
        """The forward rates. A part of a period that has passed takes the rate of the rest."""
        curve = self._index.forwardingTermStructure()
        start = np.maximum(self._leg.start, last_settled(curve))
        end = np.maximum(self._leg.end, start + 1)
        return (_discounts(curve, start) / _discounts(curve, end) - 1) / self._accruals(start, end)

    def periods(self, discount_curve: ql.YieldTermStructureHandle) -> Periods:
        """The stubs on today's curves."""
        start, end, payment = self._leg[:3]
        first, last, discount = _discounts(discount_curve, np.array(self._leg[:3]), last_settled(discount_curve))
        times = (np.array([self._known, start, end, payment]) - today().serialNumber()) / DAYS_PER_YEAR
        accrual = self._accruals(start, end)
        return Periods(
            None if self._overnight else index_name(self._index),
            expiry=times[0],
            start=times[1],
            end=times[2],
            accrual=accrual,
            forward=self.rates(),
            growth=first / last,
            discount=discount * self.paid / accrual,
            fraction=np.ones(len(end)) if self._overnight else (end - start) / tenor_days(start, self._index.tenor()),
            payment=times[3],
        )

    def _accruals(self, start: Ints, end: Ints) -> Floats:
        dates = (map(date_of, serials.tolist()) for serials in (start, end))
        return np.array(list(map(self._index.dayCounter().yearFraction, *dates)))


class DatedSwaps:
    """Swaps on one index, each with the serial number of the date on which it is entered. No curve is read yet.

    With ``alike``, all swaps have the same curve and conventions, so coupons with the same dates are read once.
    A caller that has the ``rows`` of the floating coupons, for the first swaps or for all, may give them.
    """

    def __init__(
        self, entries: Sequence[tuple[int, SwapDates]], index: ql.IborIndex, alike: bool, rows: Sequence[Row] = ()
    ) -> None:
        swaps = [swap for _, swap in entries]
        self.exercise = np.array([exercise for exercise, _ in entries], np.int64)
        self.last_payment = max(swap.last_payment for swap in swaps)

        # The payer pays the fixed leg, and receives the rest.
        fixed, fixed_swap = _joined([swap.fixed for swap in swaps])
        cash, cash_leg_number = _joined([leg for swap in swaps for leg in (swap.exchanges, swap.fee)])
        self._known_swap = np.append(fixed_swap, cash_leg_number // 2)
        self._known_date = np.append(fixed.payment, cash.payment)
        self._amount = np.append(-fixed.weight * fixed.margin, cash.weight)
        self._strike_weight = np.append(fixed.weight, np.zeros(len(cash.weight)))
        self._distinct_dates, self._date_number = np.unique(self._known_date, return_inverse=True)

        floating, self._swap = _joined([swap.floating for swap in swaps])
        dates = pair_keys(pair_keys(floating.start, floating.end, SERIALS), floating.payment, SERIALS)
        keys = dates if alike else np.arange(len(self._swap))
        _, first, self._period = np.unique(keys, return_index=True, return_inverse=True)
        overnight, now = is_overnight(index), today().serialNumber()
        rows = [rows[n] if n < len(rows) else coupon_row(floating.coupons[n], overnight, now) for n in first.tolist()]
        self._coupons = DatedCoupons(floating.coupons[first].tolist(), rows, index)

        stubs, stub_swap = _joined([swap.stub for swap in swaps])
        self._stubs = DatedStubs(stubs, self.exercise[stub_swap], index) if len(stub_swap) else None
        self._floating, self._swap = _joined([floating, stubs])[0], np.append(self._swap, stub_swap)
        self._period = np.append(self._period, len(first) + np.arange(len(stub_swap)))

    def read(self, discount_curve: ql.YieldTermStructureHandle) -> Swaps:
        """The swaps on today's curves."""
        now, swap, period, leg = today().serialNumber(), self._swap, self._period, self._floating
        periods = self._coupons.periods(discount_curve)
        if self._stubs:
            periods, merged = Periods.merge([periods, self._stubs.periods(discount_curve)])
            period = merged[period]
        require_usable(periods, self._coupons.index)
        discount = _discounts(discount_curve, self._distinct_dates, last_settled(discount_curve))[self._date_number]

        # A floating coupon's spread is a known payment, and so is its rate once it has fixed.
        unknown = periods.expiry[period] > 0
        rate = leg.margin + np.where(unknown, 0, leg.gearing * periods.forward[period])
        known = np.flatnonzero(rate)
        flows = Flows(
            np.append(self._known_swap, swap[known]),
            np.append((self._known_date - now) / DAYS_PER_YEAR, periods.payment[period[known]]),
            np.append(self._amount * discount, (leg.weight * rate * annuity(periods)[period])[known]),
            np.append(self._strike_weight * discount, np.zeros(len(known))),
        )
        floating = Floating(swap[unknown], period[unknown], (leg.weight * leg.gearing)[unknown])
        return Swaps((self.exercise - now) / DAYS_PER_YEAR, periods, floating, flows)


def _discounts(curve: ql.YieldTermStructureHandle, serials: Ints, earliest: int = 0) -> Floats:
    """The curve's discount factors. A date before ``earliest`` takes the factor of that date."""
    dates = map(date_of, np.maximum(serials, earliest).ravel().tolist())
    return np.array(list(map(curve.discount, dates))).reshape(serials.shape)


def _joined(legs: Sequence[Leg]) -> tuple[Leg, Ints]:
    """The payments of all legs, and the leg that each came from."""
    owner = np.repeat(np.arange(len(legs)), [len(leg.start) for leg in legs])
    held = [leg for leg in legs if len(leg.start)] or [_EMPTY]
    return held[0] if len(held) == 1 else Leg(*map(np.concatenate, zip(*held, strict=True))), owner
