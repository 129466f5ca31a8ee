"""Resolve QuantLib coupons into the plain arrays that the numerical core prices.

Dates are resolved once (``coupon_row``, ``DatedCoupons``). Curves are read as often as they move (``periods``).

A coupon has an accrual period, which sets the amount, and a rate, which is set for a period of its own. The rate of an
Ibor coupon is its index's: one tenor from the value date of its fixing, whatever the accrual and the payment date. Two
kinds of coupon move as their accrual periods do:

- A regular coupon, as in quoted caps and swaps: one tenor long but for holidays, fixed in advance with the index's own
  lag, and paid at its end. This is QuantLib's par coupon.
- A stub from ``ql.StubIndexSelection``, whose rate is interpolated to its own length. It takes the tenor's spread
  loading in proportion to that length.

Today's forward is always the one that QuantLib projects for the coupon, before any convexity adjustment.
"""

from __future__ import annotations

import bisect
import functools
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, TypeVar

import numpy as np
import QuantLib as ql

from ..arrays import SERIALS, Floats, Ints, pair_keys
from ..dynamics.frame import Periods
from ..errors import LevyError, PricingError
from . import plausibility
from .dates import DAYS_PER_YEAR, advance, from_serial, index_name, is_overnight, model_time, months, today
from .history import own_fixings
from .observation import daily_weights

CALENDAR_SLACK = 7
"""Days by which holidays can move a date of a schedule."""

IN_ARREARS = -1

_NEAR_THE_CURVE = 0.005  # a fixing within this of the curve's first rate is no slip of unit

Result = TypeVar("Result")


class Row(NamedTuple):
    """A coupon's dates, as serial numbers. An overnight coupon starts and ends with the days that it observes."""

    fixing: int  # the last
    start: int
    end: int
    payment: int
    paid: float  # the year fraction
    notice: int  # business days from an Ibor fixing to the start, or IN_ARREARS; overnight, the lookback and lockout


def coupon_row(coupon: ql.FloatingRateCoupon, overnight: bool, now: int) -> Row:
    """The dates of an unpaid coupon, or a ``PricingError`` naming what the model does not price in it."""
    fixing, payment = coupon.fixingDate().serialNumber(), coupon.date().serialNumber()
    start, end = coupon.accrualStartDate().serialNumber(), coupon.accrualEndDate().serialNumber()
    paid, notice = coupon.accrualPeriod(), 0
    if end <= start or paid <= 0:
        raise refusal(coupon, "has an empty accrual period")
    if overnight:
        start, end, notice = _observed_span(coupon, start, end, now)
    else:
        notice = IN_ARREARS if coupon.isInArrears() else coupon.fixingDays()
    if fixing > max(payment + overnight * CALENDAR_SLACK, now):
        raise refusal(coupon, f"is paid before its rate is known, on {from_serial(fixing)}")
    return Row(fixing, start, end, payment, paid, notice)


def ibor_rows(coupons: Sequence[ql.FloatingRateCoupon], start: Ints, end: Ints, payment: Ints, now: int) -> list[Row]:
    """The same for the Ibor leg of a swap, whose coupons share their notice and whose other dates are at hand."""
    if not len(coupons):
        return []
    notice, rows = coupon_row(coupons[0], False, now).notice, []
    for coupon, *dates in zip(coupons, start.tolist(), end.tolist(), payment.tolist(), strict=True):
        row = Row._make((coupon.fixingDate().serialNumber(), *dates, coupon.accrualPeriod(), notice))
        is_sound = row.start < row.end and row.paid > 0 and row.fixing <= row.payment
        rows.append(row if is_sound else coupon_row(coupon, False, now))
    return rows


def has_stub_index(flow: ql.CashFlow) -> bool:
    """Whether a coupon is a stub that fixes on other tenors than its leg, as ``ql.StubIndexSelection`` makes it."""
    return hasattr(ql, "as_stub_ibor_coupon") and ql.as_stub_ibor_coupon(flow) is not None


def ibor_forward(coupon: ql.FloatingRateCoupon, in_arrears: bool) -> float:
    """QuantLib's fixing or forecast. In arrears it is the index's, and the coupon may have no pricer to say so."""
    return coupon.index().fixing(coupon.fixingDate()) if in_arrears else coupon.indexFixing()


def index_end(index: ql.IborIndex, start: ql.Date) -> ql.Date:
    """The end of an Ibor index's own period. QuantLib would count a tenor such as 28D in business days."""
    if index.tenor().units() != ql.Days:
        return index.maturityDate(start)
    return advance(index.fixingCalendar(), start, index.tenor(), index.businessDayConvention())


def is_one_tenor(days: Any, whole_days: Any) -> Any:
    """Whether only holidays part the lengths of a period and of the tenor."""
    return abs(days - whole_days) <= np.minimum(CALENDAR_SLACK, whole_days - 1)


def tenor_days(starts: Ints, tenor: ql.Period) -> Ints:
    """The calendar days in one tenor from each of these serial numbers, as QuantLib adds a period to a date."""
    if tenor.units() in (ql.Days, ql.Weeks):
        return np.full(len(starts), tenor.length() * (7 if tenor.units() == ql.Weeks else 1), np.int64)
    start = np.datetime64(from_serial(0)) + starts
    month = start.astype("datetime64[M]")
    later = month + round(months(tenor))
    same_day, last_day = later + (start - month), (later + 1).astype("datetime64[D]") - 1
    return (np.minimum(same_day, last_day) - start).astype(np.int64)


def refusal(flow: ql.CashFlow, cause: str) -> PricingError:
    """An error that names a coupon by its payment date."""
    return PricingError(f"the coupon paid on {from_serial(flow.date().serialNumber())} {cause}")


class DatedCoupons:
    """Coupons on one index with their dates resolved. Nothing here depends on a curve or on the evaluation date.

    ``start`` and ``end`` are those of each rate. With ``over_accrual``, every rate is set for its accrual period.
    """

    def __init__(
        self,
        coupons: Sequence[ql.FloatingRateCoupon],
        rows: Sequence[Row] | Floats,
        index: ql.IborIndex,
        over_accrual: bool = False,
    ) -> None:
        self.coupons, self.index, self.overnight = coupons, index, is_overnight(index)
        table = np.array(rows, float).reshape(-1, len(Row._fields)).T
        self.fixing, self.start, self.end, self.payment = table[:4].astype(np.int64)
        self.paid, self._notice = table[4:]
        self._judged = False
        self.fraction, self._irregular = np.ones(len(rows)), np.zeros(len(rows), bool)
        self.unlike_tenor = np.zeros(len(rows), bool)  # whether an Ibor coupon accrues over more or less than a tenor
        if not self.overnight:
            self._find_rate_periods(over_accrual)
        _, first, span = np.unique(pair_keys(self.start, self.end, SERIALS), return_index=True, return_inverse=True)
        starts, ends = _dates(self.start[first]), _dates(self.end[first])
        self.accrual = np.array(list(map(index.dayCounter().yearFraction, starts, ends)))[span]
        if self.overnight and _compounds_over_paid_fraction():
            self.accrual = self.paid.copy()
        self._excess = self._weigh_days() if self.overnight and self._notice.any() else None

    def _weigh_days(self) -> Floats:
        """``Periods.excess`` for coupons with a lookback or a lockout, whose accruals are set to go with it."""
        excess = np.zeros((len(self.paid), int((self.end - self.start).max())))
        for row in np.flatnonzero(self._notice).tolist():
            weights = daily_weights(ql.as_overnight_indexed_coupon(self.coupons[row]))
            excess[row, : len(weights.by_day)] = weights.by_day - 1
            accrual = self.paid[row] if _compounds_over_paid_fraction() else weights.accrual
            self.accrual[row] = weights.stretch * accrual
        return excess

    def _find_rate_periods(self, over_accrual: bool) -> None:
        """Move the coupons that are not regular from their accrual periods to those of their rates."""
        days, whole_days = self.end - self.start, tenor_days(self.start, self.index.tenor())
        whole = is_one_tenor(days, whole_days)
        self.fraction, self.unlike_tenor = np.where(whole, 1.0, days / whole_days), ~whole
        if over_accrual:
            return
        regular = whole & (self._notice == self.index.fixingDays()) & (self.payment == self.end)
        for row in np.flatnonzero(~regular).tolist():
            coupon = self.coupons[row]
            index = ql.as_iborindex(coupon.index())
            start = index.valueDate(index.fixingCalendar().adjust(coupon.fixingDate(), ql.Preceding))
            if not has_stub_index(coupon):
                self.start[row], self.end[row] = start.serialNumber(), index_end(index, start).serialNumber()
                self.fraction[row], self._irregular[row] = 1.0, True
            elif self._notice[row] != index.fixingDays():
                self.start[row], self.end[row] = start.serialNumber(), start.serialNumber() + days[row]

    def periods(self, discount_curve: ql.YieldTermStructureHandle, rows: Ints | None = None) -> Periods:
        """Read today's forwards and discount factors for the given unpaid coupons, or for all."""
        rows = np.arange(len(self.paid)) if rows is None else rows
        coupons, now = [self.coupons[row] for row in rows.tolist()], today().serialNumber()
        if self.overnight:
            forward = np.array([coupon.adjustedFixing() for coupon in coupons], float)
        else:
            forward = np.array(list(map(ibor_forward, coupons, (self._notice[rows] == IN_ARREARS).tolist())), float)
        fixing, start, end, accrual = self.fixing[rows], self.start[rows], self.end[rows], self.accrual[rows]
        if not self._judged:
            self._judge_fixings(forward[(start < now) if self.overnight else (fixing <= now)])
        payment, irregular = self.payment[rows], self._irregular[rows]
        # A curve need not extend to the end of an index's period, so that of an irregular coupon is read apart.
        dates = np.maximum([*np.where(irregular, payment, [start, end]), payment], last_settled(discount_curve))
        distinct, place = np.unique(dates.ravel(), return_inverse=True)
        factors = np.array(list(map(discount_curve.discount, _dates(distinct))))
        first, last, discount = factors[place].reshape(dates.shape)
        growth = first / last
        for row in np.flatnonzero(irregular).tolist():
            spread = _spread(coupons[row], start[row], end[row], discount_curve) if fixing[row] > now else 1.0
            growth[row] = (1 + accrual[row] * forward[row]) / spread
        # An overnight rate accrues risk to the end of its period, but is known once its last day has fixed.
        expiry = np.where(fixing > now, end, fixing) if self.overnight else fixing
        return Periods(
            None if self.overnight else index_name(self.index),
            (expiry - now) / DAYS_PER_YEAR,
            (start - now) / DAYS_PER_YEAR,
            (end - now) / DAYS_PER_YEAR,
            accrual,
            forward,
            growth,
            discount * self.paid[rows] / accrual,
            self.fraction[rows],
            (payment - now) / DAYS_PER_YEAR,
            None if self._excess is None else self._excess[rows],
        )

    def _judge_fixings(self, rates: Floats) -> None:
        """Warn of slips in the index's fixings, if they set these ``rates``. A long history is slow to read."""
        self._judged = True
        if not len(rates) or not self.index.forwardingTermStructure():
            return
        # Compounding dilutes one day's slip, so an overnight rate near the curve proves nothing.
        if self.overnight or abs(rates - plausibility.forward_rate(self.index, 0.0, 0.0)).max() > _NEAR_THE_CURVE:
            plausibility.warn(plausibility.fixing_doubts(self.index, own_fixings(self.index)))


def _spread(coupon: ql.FloatingRateCoupon, start: int, end: int, discount_curve: ql.YieldTermStructureHandle) -> float:
    """The index's multiplicative spread over its own period, which a par coupon's forward does not give."""

    def growth(curve: ql.YieldTermStructureHandle) -> float:
        first, last = _dates(np.maximum([start, end], last_settled(curve)))
        return curve.discount(first, True) / curve.discount(last, True)

    return growth(ql.as_iborindex(coupon.index()).forwardingTermStructure()) / growth(discount_curve)


def resolve_periods(
    coupons: Sequence[ql.FloatingRateCoupon],
    index: ql.IborIndex,
    discount_curve: ql.YieldTermStructureHandle,
    over_accrual: bool = False,
) -> Periods:
    """The periods of unpaid coupons on one index.

    ``discount · accrual`` is today's value of one unit of the rate on one unit of notional, before gearing.
    """
    overnight, now = is_overnight(index), today().serialNumber()
    rows = [coupon_row(coupon, overnight, now) for coupon in coupons]
    return DatedCoupons(coupons, rows, index, over_accrual).periods(discount_curve)


def require_usable(periods: Periods, index: ql.IborIndex) -> None:
    """Refuse what a broken quote or fixing leaves."""
    if not (1 + periods.accrual * periods.forward > 0).all() or not np.isfinite(periods.discount).all():
        raise PricingError(f"a forward or a discount factor for {index.name()} is not a usable number")


def on_curves(read: Callable[..., Result], *arguments: Any) -> Result:
    """Call ``read``, and give what QuantLib raises in it, such as a date beyond a curve, as a ``PricingError``."""
    try:
        return read(*arguments)
    except LevyError:
        raise
    except RuntimeError as error:
        raise PricingError(f"the curves cannot be read: {error}") from error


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


@functools.cache
def date_of(serial: int) -> ql.Date:
    """The date with this serial number. It is kept, as the wrapper's overloaded constructor is slow."""
    return ql.Date(serial)


def _dates(serials: Ints) -> list[ql.Date]:
    return list(map(date_of, serials.tolist()))


def _observed_span(flow: ql.FloatingRateCoupon, start: int, end: int, now: int) -> tuple[int, int, int]:
    """The dates between which an overnight coupon's rates run, and its days of lookback and lockout together."""
    coupon = ql.as_overnight_indexed_coupon(flow)
    if coupon is None:
        raise refusal(flow, "is on an overnight index, but is not a plain ql.OvernightIndexedCoupon")
    lookback, lockout = coupon.fixingDays(), coupon.lockoutDays()
    dates = coupon.valueDates() if lookback or lockout else coupon.interestDates()
    first, last = dates[0].serialNumber(), dates[-1].serialNumber()
    if lookback:
        calendar = coupon.index().fixingCalendar()
        start, end = (calendar.advance(date_of(date), -lookback, ql.Days).serialNumber() for date in (start, end))
    daily_spread = hasattr(coupon, "compoundSpreadDaily") and coupon.compoundSpreadDaily() and coupon.spread()
    features = {
        "arithmetic averaging": coupon.averagingMethod() != ql.RateAveraging.Compound,
        "an index that fixes before its value date": (lookback or lockout) and coupon.index().fixingDays(),
        "a spread compounded daily": daily_spread,
        "a rate observed outside its accrual period": max(abs(first - start), abs(last - end)) > CALENDAR_SLACK,
    }
    for feature, present in features.items():
        if present:
            raise refusal(flow, f"has {feature}; only overnight rates compounded in arrears are priced")
    if lockout and coupon.fixingDate() != coupon.index().fixingCalendar().advance(dates[-1], -1 - lockout, ql.Days):
        cause = "has a lockout and telescopic value dates, with which QuantLib repeats the wrong fixing"
        raise refusal(flow, f"{cause}; build its leg without them")
    if first < now:
        _require_daily_dates(coupon, now)
    return first, dates[-1 - lockout].serialNumber(), lookback + lockout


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
