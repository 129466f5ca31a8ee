"""A swaption's contract, and the swap that each of its exercise dates delivers."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import QuantLib as ql

from ...errors import InputError, PricingError
from ...market.dates import from_serial, is_overnight, today
from ...market.periods import CALENDAR_SLACK, date_of
from ...market.swaption_swaps import SwapDates, cash_leg
from ...warn import warn
from ..contract import instrument_of, term_of
from ..coupon_kinds import require_finite_notionals
from .american import Window, require_delivery_on_exercise, sampled_dates, waiting_dates
from .rebates import Fee, given_fees, held_fees
from .settlement import require_priced_settlement

Entry = tuple[int, SwapDates]
"""The serial number of an exercise date, and the swap that it delivers."""

_SAY_WHICH = 'or say which is meant, by lfp.Contract(swaption, broken_period="stub") or "skip"'


@dataclass(frozen=True, eq=False)
class SwaptionTerms:
    """A swaption's contract. ``side`` is 1 for a payer and −1 for a receiver; dates are serial numbers."""

    swap: SwapDates
    index: ql.IborIndex
    strike: float  # the first fixed rate
    side: int
    exercises: list[int]  # of an American, the first and the last
    american: bool
    fees: dict[int, Fee]  # by exercise date
    hidden_fees: list[int]  # the dates on which the exercise holds a fee that the user has not given
    broken_period: str | None
    unread: bool  # whether it had expired, so that QuantLib's engine could not be asked for its settlement

    @classmethod
    def of(cls, item: Any) -> SwaptionTerms:
        """The terms of a swaption or of its ``Contract``, or an error that names what is not priced."""
        swaption = instrument_of(item)
        if not hasattr(swaption, "exercise"):
            raise PricingError(
                f"QuantLib {ql.__version__} does not show the exercise dates of a ql.NonstandardSwaption; install 1.44 "
                "or later"
            )
        require_priced_settlement(swaption)
        swap, exercise = underlying(swaption), swaption.exercise()
        strike = fixed_rates(swap)[0]
        standard = isinstance(swaption, ql.Swaption)
        dates = SwapDates.resolve(swap) if standard else SwapDates.resolve_nonstandard(swap, strike)
        _require_sound(dates, strike)

        if american := exercise.type() == ql.Exercise.American:
            require_delivery_on_exercise(exercise)
        held, given = held_fees(exercise), term_of(item, "exercise_fees")
        fees = {} if given is None else given_fees(given, exercise, held)
        return cls(
            dates,
            swap.iborIndex(),
            strike,
            side=1 if swap.payer(0) else -1,
            exercises=sorted({date.serialNumber() for date in exercise.dates()}),
            american=american,
            fees={date: fee for date, fee in fees.items() if fee.amount},
            hidden_fees=list(held) if given is None else [],
            broken_period=term_of(item, "broken_period"),
            unread=not standard and swaption.isExpired(),
        )

    @property
    def notional(self) -> float:
        """The largest notional of the floating leg, or else of the fixed one."""
        if len(self.swap.floating.weight):
            return float(self.swap.floating.weight.max())
        return max((coupon.nominal() for coupon in self.swap.fixed.coupons), default=1.0)

    @property
    def has_stubs(self) -> bool:
        """Whether exercise starts both legs on its spot date, and so may cut a period short."""
        return self.broken_period == "stub"

    def window(self, first: int) -> Window:
        """The dates from ``first`` on that the price is found from."""
        if not self.american or self.exercises[-1] < first:
            return Window([date for date in self.exercises if date >= first])
        first, last = max(first, self.exercises[0]), self.exercises[-1]
        starts = {date for leg in self.swap.legs for date in leg.start.tolist()}
        if self.has_stubs:
            end = max((int(leg.end.max()) for leg in self.swap.legs), default=last)
            fixings = [self._spot(date, -1) for date in starts]
            last = last if self.fees else max(first, min(last, end))  # after the end, only a rebate is left
            return sampled_dates(first, last, fixings, self.index.fixingCalendar())
        if self.fees:
            return sampled_dates(first, last, [date + days for date in starts for days in (0, 1)], ql.NullCalendar())
        return waiting_dates(first, last, starts)

    def entries(self, dates: Sequence[int]) -> list[Entry]:
        """Each of these exercise dates that gains anything, with what it delivers."""
        if dates and self.unread:
            raise PricingError("this ql.NonstandardSwaption had expired when it was attached; attach it again")
        if hidden := sorted(set(dates).intersection(self.hidden_fees)):
            raise PricingError(
                f"the ql.RebatedExercise has a rebate or a fee on {from_serial(hidden[0])}. Give the amounts, as in "
                "lfp.Contract(swaption, exercise_fees=[...]), where a rebate is a negative fee"
            )
        entries = []
        for date in dates:
            swap = self.swap.started(self._spot(date)) if self.has_stubs else self.swap.entered(date)
            fee = self._fee(date)
            if fee and (swap.legs or fee.amount < 0):
                swap = replace(swap, fee=cash_leg([(date, date, fee.payment, -self.side * fee.amount)]))
            if swap.legs:
                entries.append((date, swap))
        return entries

    def _fee(self, date: int) -> Fee | None:
        if self.american and self.fees:
            return Fee(self.fees[self.exercises[0]].amount, date)
        return self.fees.get(date)

    def _spot(self, date: int, direction: int = 1) -> int:
        """The date that is the index's fixing days after this one, or before it."""
        days = direction * self.index.fixingDays()
        return self.index.fixingCalendar().advance(date_of(date), days, ql.Days).serialNumber()

    def warn_of_dates(self, entries: Sequence[Entry]) -> None:
        """Warn where QuantLib's rules for exercise, which are followed, may not be the contract's."""
        if self.has_stubs:
            return
        broken = [entry for entry in entries if self._is_broken(entry[1])]
        if broken and self.broken_period is None:
            warn(self._broken_message(*broken[0]))
        now = today().serialNumber()
        for date, swap in () if is_overnight(self.index) else entries:
            coupons = swap.floating.coupons
            if len(coupons) and now < coupons[0].fixingDate().serialNumber() < date:
                remedy = 'broken_period="stub" avoids' if self.american else "exercise on the fixing dates to avoid"
                warn(
                    f"exercise on {from_serial(date)} comes after its first coupon fixes. As in QuantLib's engines, "
                    f"that rate is set on the exercise date instead; {remedy} this"
                )
                return

    def _is_broken(self, entered: SwapDates) -> bool:
        """Whether exercise has left the two legs to start on dates that more than a roll parts."""
        fixed, floating, whole = entered.fixed.start, entered.floating.start, self.swap
        if not len(whole.fixed.start) or not len(whole.floating.start) or not len(fixed) + len(floating):
            return False
        if len(fixed) + len(floating) == len(whole.fixed.start) + len(whole.floating.start):
            return False
        return not (len(fixed) and len(floating)) or abs(fixed[0] - floating[0]) > CALENDAR_SLACK

    def _broken_message(self, date: int, entered: SwapDates) -> str:
        legs = {"fixed": (entered.fixed, self.swap.fixed), "floating": (entered.floating, self.swap.floating)}
        kept, lost = sorted(legs, key=lambda name: legs[name][0].start.min(initial=np.iinfo(np.int64).max))
        starts, resumes = legs[lost][1].start, int(legs[kept][0].start[0])
        begun = int(starts[starts < date].max(initial=0))
        if resumes - begun <= CALENDAR_SLACK:
            return (
                f"exercise on {from_serial(date)} comes just after the {lost} period starts, on {from_serial(begun)}. "
                f"As in QuantLib's engines, it delivers the {kept} coupon of that period and leaves out the {lost} "
                f"one, which changes the price. If the contract delivers both, exercise on or before "
                f"{from_serial(begun)}, {_SAY_WHICH}"
            )
        return (
            f"exercise on {from_serial(date)} falls inside a period. As in QuantLib's engines, it delivers only the "
            f"periods that have not begun, so the {kept} leg starts on {from_serial(resumes)}, before the {lost} one. "
            f"A contract may instead cut both legs short. Exercise on a date that starts both, {_SAY_WHICH}"
        )


def underlying(swaption: ql.Swaption | ql.NonstandardSwaption) -> Any:
    """The swap of either kind of swaption."""
    return swaption.underlying() if isinstance(swaption, ql.Swaption) else swaption.underlyingSwap()


def fixed_rates(swap: Any) -> list[float]:
    """The distinct fixed rates of either kind of swap, in order."""
    if not isinstance(swap, ql.NonstandardSwap):
        return [swap.fixedRate()]
    return list(dict.fromkeys(coupon.rate() for flow in swap.leg(0) if (coupon := ql.as_coupon(flow))))


def _require_sound(swap: SwapDates, strike: float) -> None:
    for leg in swap.floating, swap.fixed:
        require_finite_notionals(leg.coupons, leg.weight.tolist())
    if not math.isfinite(strike + swap.fixed.margin.sum() + swap.floating.margin.sum() + swap.floating.gearing.sum()):
        raise InputError("the swap has a fixed rate, a spread or a gearing that is not a finite number")
    if (swap.fixed.weight < 0).any() or (swap.floating.weight < 0).any():
        raise PricingError("the swap has a negative notional; make it positive, and choose payer or receiver")


def first_exercise() -> int:
    """The first date on which an option is alive: today under ``includeReferenceDateEvents``, or else tomorrow."""
    probe = ql.VanillaOption(ql.PlainVanillaPayoff(ql.Option.Call, 1.0), ql.EuropeanExercise(today()))
    return today().serialNumber() + probe.isExpired()
