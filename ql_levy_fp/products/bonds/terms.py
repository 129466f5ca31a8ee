"""A callable bond's contract, and what is left of it to a buyer who settles today's trade.

The conventions are those of QuantLib's ``TreeCallableFixedRateBondEngine``. Payments, calls and puts up to the
settlement date are left out, as is a coupon that has gone ex. A coupon that is paid on a call date is paid besides the
price, whether that is clean or dirty. Unlike that engine, no call date is moved to a coupon date nearby.
"""

from __future__ import annotations

import itertools
import math
from bisect import bisect_right
from dataclasses import dataclass
from typing import Any, NamedTuple

import QuantLib as ql

from ...errors import InputError, MarketWarning, PricingError
from ...market.dates import from_serial, today
from ...warn import warn
from ..contract import checked_spread, instrument_of, term_of
from ..swaptions.terms import first_exercise

_LEAST_PRICE, _GREATEST_PRICE = 2.0, 1000.0  # beyond these, a call or put price looks like a fraction or an amount


class Payment(NamedTuple):
    """A coupon or the redemption. Dates are serial numbers."""

    date: int
    amount: float
    ex_date: int  # the first settlement date that does not buy it; its own date if there is no ex-coupon period


class Exercise(NamedTuple):
    """A call or a put. Dates are serial numbers."""

    decision: int  # the last day on which notice can be given
    date: int
    is_call: bool
    amount: float  # paid on ``date``, with accrued interest
    first_lost: int  # the position of the first payment that it cancels
    clean_price: float  # per 100 of notional

    @property
    def kind(self) -> str:
        """``call`` or ``put``."""
        return "call" if self.is_call else "put"


class Remaining(NamedTuple):
    """What a buyer gets for settlement on ``settlement``."""

    settlement: int
    first_payment: int  # the position of the first payment that is bought
    exercises: list[Exercise]
    accrued: float


@dataclass(frozen=True, eq=False)
class BondTerms:
    """A callable bond's contract. Amounts are in the currency of the notional."""

    notional: float
    leg: tuple[ql.CashFlow, ...]
    payments: list[Payment]  # the coupons, and last the redemption
    exercises: list[Exercise]  # by decision date; a put before a call
    calendar: ql.Calendar
    settlement_days: int
    issue_date: ql.Date
    credit_spread: float | ql.Quote | ql.QuoteHandle

    @classmethod
    def of(cls, item: Any) -> BondTerms:
        """The terms of a ``ql.CallableBond`` or of its ``Contract``, or an error that names what is not priced."""
        bond = instrument_of(item)
        leg, notional = tuple(bond.cashflows()), bond.notionals()[0]
        if not (math.isfinite(notional) and notional > 0):
            raise InputError(f"the bond's face amount is {notional}; make it positive, and sell it by its quantity")
        coupons = [ql.as_coupon(flow) for flow in leg]
        payments = list(map(_payment, leg, coupons))
        exercises = _exercises(bond.callability(), payments, coupons, notional, term_of(item, "notice"))
        spread = term_of(item, "credit_spread")
        settles = (bond.calendar(), bond.settlementDays(), bond.issueDate())
        return cls(notional, leg, payments, exercises, *settles, 0.0 if spread is None else spread)

    def spread(self) -> float:
        """The credit spread as it is now."""
        if not isinstance(self.credit_spread, ql.Quote | ql.QuoteHandle):
            return float(self.credit_spread)
        try:
            return checked_spread("credit_spread", self.credit_spread.value())
        except (RuntimeError, InputError) as error:
            raise PricingError(f"the quote of the credit spread cannot be used: {error}") from error

    def remaining(self) -> Remaining:
        """As of the evaluation date. A right whose notice date has passed is taken not to have been used."""
        settlement = max(self.calendar.advance(today(), self.settlement_days, ql.Days), self.issue_date)
        serial, alive_from = settlement.serialNumber(), first_exercise()
        paid = serial - bool(settlement == today() and ql.Settings.instance().includeTodaysCashFlows)
        gone = sum(payment.date <= paid or payment.ex_date <= serial < payment.date for payment in self.payments)
        exercises = [row for row in self.exercises if row.date > serial and row.decision >= alive_from]
        return Remaining(serial, gone, exercises, ql.CashFlows.accruedAmount(self.leg, False, settlement))


def _payment(flow: ql.CashFlow, coupon: ql.Coupon | None) -> Payment:
    date, amount = flow.date().serialNumber(), flow.amount()
    if not math.isfinite(amount):
        raise InputError(f"the bond's payment on {from_serial(date)} is {amount}")
    return Payment(date, amount, (coupon and coupon.exCouponDate().serialNumber()) or date)


def _exercises(
    schedule: Any, payments: list[Payment], coupons: list[ql.Coupon | None], notional: float, notice: ql.Period | None
) -> list[Exercise]:
    """The calls and puts that can change a payment. Of two calls, or two puts, on one date the better one counts."""
    dates, redemption = [payment.date for payment in payments], payments[-1]
    best: dict[tuple[int, bool], Exercise] = {}
    for right in schedule:
        when, price, is_call = right.date(), right.price(), right.type() == ql.Callability.Call
        date = when.serialNumber()
        if not (price.isValid() and 0 <= price.amount() < math.inf):
            raise InputError(f"the {'call' if is_call else 'put'} on {when.ISO()} has no valid price")
        first_lost = min(bisect_right(dates, date), len(dates) - 1)
        accrued = _accrued(coupons[first_lost], payments[first_lost], when)
        amount = price.amount() * notional / 100 + accrued * (price.type() == ql.BondPrice.Clean)
        if date > redemption.date or (date == redemption.date and math.isclose(amount, redemption.amount)):
            continue
        decision = date if notice is None else (when - notice).serialNumber()
        row = Exercise(decision, date, is_call, amount, first_lost, 100 * (amount - accrued) / notional)
        if (other := best.get((date, is_call))) is None or (amount < other.amount) == is_call:
            best[date, is_call] = row
    exercises = sorted(best.values())
    for first, second in itertools.pairwise(exercises):
        if first.decision == second.decision:
            _require_compatible(first, second)
    if odd := next((row for row in exercises if not _LEAST_PRICE < row.clean_price < _GREATEST_PRICE), None):
        price = f"the {odd.kind} on {from_serial(odd.date)} has a clean price of {odd.clean_price:.6g}"
        warn(f"{price}; prices are per 100 of face amount, so par is 100", MarketWarning)
    return exercises


def _accrued(coupon: ql.Coupon | None, payment: Payment, date: ql.Date) -> float:
    """The interest that exercise pays. QuantLib's is negative in an ex-coupon period, but this coupon is cancelled."""
    if coupon is None:
        return 0.0
    return coupon.accruedAmount(date) + (payment.amount if payment.ex_date <= date.serialNumber() else 0.0)


def _require_compatible(first: Exercise, second: Exercise) -> None:
    """Two rights that are decided on one day must be a put and a call that are never both worth using."""
    if first.date != second.date:
        raise PricingError(
            f"notice of the {first.kind} on {from_serial(first.date)} and of the {second.kind} on "
            f"{from_serial(second.date)} falls on one day, which is not priced; give the notice period in days"
        )
    if first.amount > second.amount * (1 + 1e-12):
        raise PricingError(
            f"on {from_serial(first.date)} the put price is above the call price, and the bond does not say which "
            "right prevails; leave out the other"
        )
