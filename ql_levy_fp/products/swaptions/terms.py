"""A swaption's contract, and the swap that each of its exercise dates delivers."""

from __future__ import annotations

import math
from dataclasses import dataclass

import QuantLib as ql

from ...errors import InputError, PricingError
from ...market.dates import from_serial, is_overnight, today
from ...market.periods import CALENDAR_SLACK
from ...market.swaption_swaps import SwapDates
from ...warn import warn
from ..coupon_kinds import require_finite_notionals
from .rebates import has_rebate


@dataclass(frozen=True, eq=False)
class SwaptionTerms:
    """A swaption's contract. ``side`` is 1 for a payer and −1 for a receiver; dates are serial numbers."""

    swap: SwapDates
    index: ql.IborIndex
    strike: float
    side: int
    exercises: list[int]

    @classmethod
    def of(cls, swaption: ql.Swaption) -> SwaptionTerms:
        """The terms of a ``ql.Swaption``, or an error that names what is not priced."""
        exercise, method = swaption.exercise(), swaption.settlementMethod()
        if exercise.type() == ql.Exercise.American:
            raise PricingError("American exercise is not priced; list the dates in a ql.BermudanExercise")
        if has_rebate(exercise, ql.Date(first_exercise())):
            raise PricingError("the rebate or fee of a ql.RebatedExercise is not priced")
        if method == ql.Settlement.ParYieldCurve:
            raise PricingError(
                "par-yield cash settlement (ql.Settlement.ParYieldCurve) is not priced; physical settlement and "
                "ql.Settlement.CollateralizedCashPrice are"
            )
        if (swaption.settlementType() == ql.Settlement.Cash) != (method == ql.Settlement.CollateralizedCashPrice):
            raise InputError("ql.Settlement.Cash and the method ql.Settlement.CollateralizedCashPrice go together")
        swap = swaption.underlying()
        dates = SwapDates.resolve(swap)
        for leg in dates.floating, dates.fixed:
            require_finite_notionals(leg.coupons, leg.weight.tolist())
        if not (math.isfinite(swap.fixedRate()) and math.isfinite(dates.spread)):
            raise InputError("the swap has a fixed rate or a spread that is not a finite number")
        if (dates.fixed.weight < 0).any() or (dates.floating.weight < 0).any():
            raise PricingError("the swap has a negative notional; make it positive, and choose payer or receiver")
        exercises = sorted({date.serialNumber() for date in exercise.dates()})
        return cls(dates, swap.iborIndex(), swap.fixedRate(), 1 if swap.payer(0) else -1, exercises)

    @property
    def notional(self) -> float:
        """The largest notional."""
        return float(self.swap.floating.weight.max(initial=0))

    def entries(self, first: int) -> list[tuple[int, SwapDates]]:
        """Each exercise date from ``first`` on that leaves a swap, with that swap."""
        entries, late, missed, now, overnight = [], [], [], today().serialNumber(), is_overnight(self.index)
        for date in self.exercises:
            swap = self.swap.entered(date)
            if date < first or not len(swap.fixed.start) + len(swap.floating.start):
                continue
            if (start := self._missed_start(date, swap)) is not None:
                missed.append((date, start))
            elif not overnight and now < swap.floating.coupons[0].fixingDate().serialNumber() < date:
                late.append(date)
            entries.append((date, swap))
        if missed:
            exercise, begun = map(from_serial, missed[0])
            warn(
                f"exercise on {exercise} comes just after the floating period starts, on {begun}. As in QuantLib's "
                "engines, it delivers the fixed coupon of that period and leaves out the floating one, which changes "
                f"the price. If the contract delivers both, exercise on or before {begun}"
            )
        if late:
            warn(
                f"exercise on {from_serial(late[0])} comes after its first coupon fixes. As in QuantLib's engines, "
                "that rate is set on the exercise date instead; exercise on the fixing dates to avoid this"
            )
        return entries

    def _missed_start(self, date: int, entered: SwapDates) -> int | None:
        """The start of a floating period that a roll has moved to just before an exercise date, if there is one.

        That happens beside an unadjusted fixed leg, at the end of a month. Any other broken period is refused.
        """
        fixed, floating, starts = entered.fixed.start, entered.floating.start, self.swap.floating.start
        begun = len(fixed) + len(floating) < len(self.swap.fixed.start) + len(starts)
        if len(fixed) and len(floating) and (not begun or abs(fixed[0] - floating[0]) <= CALENDAR_SLACK):
            return None
        if len(fixed) and len(missed := starts[(fixed[0] - CALENDAR_SLACK <= starts) & (starts < date)]):
            return int(missed[-1])
        raise PricingError(
            f"exercise on {from_serial(date)} falls inside a period, so the two legs would start on different "
            "dates, and broken periods are not priced; exercise on or before a date that starts both legs"
        )


def first_exercise() -> int:
    """The first date on which an option is alive: today under ``includeReferenceDateEvents``, or else tomorrow."""
    probe = ql.VanillaOption(ql.PlainVanillaPayoff(ql.Option.Call, 1.0), ql.EuropeanExercise(today()))
    return today().serialNumber() + probe.isExpired()
