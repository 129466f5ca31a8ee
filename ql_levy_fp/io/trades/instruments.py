"""QuantLib instruments from the few terms of a trade file, on the conventions of the quoted caps and swaptions."""

from bisect import bisect_right
from collections.abc import Callable
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import QuantLib as ql

from ...errors import InputError
from ...market.conventions import (
    SwapConventions,
    caplet_period,
    floating_roll,
    schedule,
    spot_date,
    swap_conventions,
    whole_periods,
)
from ...market.dates import in_weeks, is_overnight, period_label
from ...market.swap_indexes import CmsIndex

When = Any
"""A ``ql.Date`` or a ``ql.Period``."""


@dataclass(frozen=True)
class Terms:
    """A trade without its strikes. ``period`` and ``day_counter`` are a cap's own, or a swaption's fixed leg's."""

    index: ql.IborIndex
    notionals: Callable[[ql.Schedule], list[float]]
    """Gives that of each period of a cap, or of a swaption's fixed leg."""
    start: When
    """A date, or a period from today's trade date."""
    end: When
    """A date, or a period from the start."""
    period: ql.Period | None = None
    day_counter: ql.DayCounter | None = None


def cap_leg(terms: Terms, swap_index: CmsIndex | None = None) -> tuple[ql.CashFlow, ...]:
    """The coupons of a cap, a floor or a collar, on the index, a swap rate or a spread. A stub comes last.

    As in the quotes, a trade from spot leaves out its first period if that fixes today.
    """
    index, is_tenor = terms.index, isinstance(terms.start, ql.Period)
    overnight = is_overnight(index) and swap_index is None
    period, roll = in_weeks(terms.period or caplet_period(index)), floating_roll(index)
    if not (overnight or swap_index) and period_label(period) != period_label(caplet_period(index)):
        raise InputError(f"the frequency, {period_label(period)}, is not the index's tenor; mend one of them")
    first = spot_date(index) + whole_periods(terms.start, period) if is_tenor else terms.start
    dates = schedule(
        first, _end(first, terms.end, period), period, index.fixingCalendar(), roll, ql.DateGeneration.Forward
    )
    build = ql.OvernightLeg if overnight else ql.IborLeg
    if swap_index:
        build = ql.CmsSpreadLeg if isinstance(swap_index, ql.SwapSpreadIndex) else ql.CmsLeg
    leg = build(terms.notionals(dates), dates, swap_index or index, terms.day_counter or index.dayCounter(), roll)
    if is_tenor and not terms.start.length() and not overnight and not (leg := leg[1:]):
        raise InputError("from spot the first period is left out, and there is no other; give the start as a date")
    return leg


def cap_floor(leg: tuple[ql.CashFlow, ...], cap: float | None, floor: float | None) -> ql.CapFloor:
    """A cap, a floor, or with both strikes a collar."""
    if floor is None:
        return ql.Cap(leg, [cap])
    return ql.Floor(leg, [floor]) if cap is None else ql.Collar(leg, [cap], [floor])


class Underlying:
    """A swaption's swap and exercise dates. A period as its start is the time to expiry, as in the quotes.

    Exercise is the spot lag before the start, unless an ``expiry`` is given. Periods roll backward, so a stub comes
    first.
    """

    def __init__(self, terms: Terms, expiry: When | None = None) -> None:
        start, end = terms.start, terms.end
        # Only whether the swap is longer than a year can bear on its conventions.
        usual = self._conventions(terms, end if isinstance(end, ql.Period) else ql.Period(2, ql.Years))
        if expiry is None and isinstance(start, ql.Period):
            expiry = start
        if isinstance(expiry, ql.Period):
            if not expiry.length():
                raise InputError(
                    "a swaption cannot start at spot; give its expiry, such as 1Y, or its swap's start date"
                )
            expiry = usual.exercise_date(expiry)
        if not isinstance(start, ql.Date):
            start = usual.start_date(expiry)
        if isinstance(end, ql.Date) and 0 < end - start <= 366 + 7:
            usual = self._conventions(terms, ql.Period(1, ql.Years))
        index, last, backward = terms.index, _end(start, end, usual.fixed_tenor), ql.DateGeneration.Backward
        self._terms, self._usual = terms, usual
        self._fixed = schedule(start, last, usual.fixed_tenor, usual.calendar, usual.fixed_roll, backward)
        period = usual.fixed_tenor if is_overnight(index) else index.tenor()
        self._floating = schedule(start, last, period, usual.calendar, floating_roll(index), backward)
        self._notionals, self.fixed_period = terms.notionals(self._fixed), usual.fixed_tenor
        self.exercise_dates = self._exercise_dates(expiry)

    def swap(self, strike: float, payer: bool = True) -> Any:
        """Its fixed leg is the first. A floating period has the notional of the fixed one that holds its middle."""
        index, usual, notionals = self._terms.index, self._usual, self._notionals
        side, is_level = ql.Swap.Payer if payer else ql.Swap.Receiver, len(set(notionals)) == 1
        fixed = (side, notionals[0] if is_level else notionals, self._fixed, strike, usual.fixed_day_counter)
        if is_overnight(index):
            return ql.OvernightIndexedSwap(*fixed, index, 0.0, 0, usual.fixed_roll, usual.calendar)
        if is_level:
            return ql.VanillaSwap(*fixed, self._floating, index, 0.0, index.dayCounter())
        middles = [start + (end - start) // 2 for start, end in pairwise(self._floating)]
        amounts = [notionals[bisect_right(self._fixed.dates()[1:-1], middle)] for middle in middles]
        fixed_leg = (self._fixed, [strike] * len(notionals), usual.fixed_day_counter)
        floating_leg = (self._floating, index, [1.0] * len(amounts), [0.0] * len(amounts), index.dayCounter())
        return ql.NonstandardSwap(side, notionals, amounts, *fixed_leg, *floating_leg)

    def swaption(self, strike: float, payer: bool, bermudan: bool) -> Any:
        """A Bermudan can be exercised before every fixed period, with the same notice."""
        dates, swap = self.exercise_dates, self.swap(strike, payer)
        if bermudan and any(date <= start for date, start in zip(dates[1:], self._fixed, strict=False)):
            raise InputError("the expiry is a whole period before the start, which is too long a notice for a bermudan")
        exercise = ql.BermudanExercise(dates) if bermudan else ql.EuropeanExercise(dates[0])
        return (ql.NonstandardSwaption if isinstance(swap, ql.NonstandardSwap) else ql.Swaption)(swap, exercise)

    def _exercise_dates(self, first: ql.Date | None) -> list[ql.Date]:
        calendar, starts = self._usual.calendar, self._fixed.dates()[:-1]
        if first is not None and first > starts[0]:
            raise InputError(f"the expiry, {first.ISO()}, is after the swap's start, {starts[0].ISO()}")
        notice = self._usual.spot_days if first is None else calendar.businessDaysBetween(first, starts[0])
        dates = [calendar.advance(date, -notice, ql.Days) for date in starts]
        return [first or dates[0], *dates[1:]]

    @staticmethod
    def _conventions(terms: Terms, tenor: ql.Period) -> SwapConventions:
        return swap_conventions(terms.index, tenor, terms.period, terms.day_counter)


def _end(start: ql.Date, end: When, period: ql.Period) -> ql.Date:
    return start + whole_periods(end, period) if isinstance(end, ql.Period) else end
