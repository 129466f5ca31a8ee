"""QuantLib instruments from the few terms of a trade file, on the conventions of the quoted caps and swaptions.

A ``start`` is a date or a period from today's trade date. An ``end`` is a date or a period from the start.
"""

from typing import Any

import QuantLib as ql

from ..errors import InputError
from ..market.conventions import caplet_period, spot_date, spot_days, swaption_swap
from ..market.dates import is_overnight, today

When = Any
"""A ``ql.Date`` or a ``ql.Period``."""

_ROLL = ql.ModifiedFollowing
_SHORTEST_STUB = 7  # days; less than this is a date moved by holidays, and joins the period beside it


def cap_floor(
    index: ql.IborIndex, notional: float, start: When, end: When, cap: float | None, floor: float | None
) -> ql.CapFloor:
    """A cap, a floor, or with both strikes a collar. Periods roll forward, so a stub comes last.

    As in the quotes, an Ibor trade from spot leaves out its first period, which fixes today.
    """
    overnight, is_tenor = is_overnight(index), isinstance(start, ql.Period)
    first = spot_date(index) + start if is_tenor else start
    schedule = _schedule(index, first, end, caplet_period(index), ql.DateGeneration.Forward)
    leg = (ql.OvernightLeg if overnight else ql.IborLeg)([notional], schedule, index, index.dayCounter(), _ROLL)
    if is_tenor and not start.length() and not overnight and not (leg := leg[1:]):
        raise InputError("from spot the first period is left out, and there is no other; give the start as a date")
    if floor is None:
        return ql.Cap(leg, [cap])
    return ql.Floor(leg, [floor]) if cap is None else ql.Collar(leg, [cap], [floor])


def swaption(
    index: ql.IborIndex, notional: float, start: When, end: When, strike: float, payer: bool, bermudan: bool
) -> ql.Swaption:
    """A swaption on the swap from ``start`` to ``end``; a period as ``start`` is the time to expiry, as in the quotes.

    Exercise is the spot lag before the start, and for a Bermudan before every later fixed period too. Periods roll
    backward, so a stub comes first.
    """
    calendar, lag = index.fixingCalendar(), spot_days(index)
    if isinstance(start, ql.Period):
        if not start.length():
            raise InputError("a swaption cannot start at spot; give its expiry, such as 1Y, or its swap's start date")
        start = calendar.advance(calendar.advance(today(), start, _ROLL), lag, ql.Days)
    quoted = swaption_swap(index, ql.Period(1, ql.Years), ql.Period(2, ql.Years), strike)[1]
    fixed, floating = (
        _schedule(index, start, end, like.tenor(), ql.DateGeneration.Backward)
        for like in (quoted.fixedSchedule(), quoted.floatingSchedule())
    )
    terms = (ql.Swap.Payer if payer else ql.Swap.Receiver, notional, fixed, strike, quoted.fixedDayCount())
    if is_overnight(index):
        swap = ql.OvernightIndexedSwap(*terms, index, 0.0, 0, _ROLL, calendar)
    else:
        swap = ql.VanillaSwap(*terms, floating, index, 0.0, index.dayCounter())
    dates = [calendar.advance(date, -lag, ql.Days) for date in fixed.dates()[:-1]]
    return ql.Swaption(swap, ql.BermudanExercise(dates) if bermudan else ql.EuropeanExercise(dates[0]))


def _schedule(index: ql.IborIndex, start: ql.Date, end: When, period: ql.Period, rule: int) -> ql.Schedule:
    calendar, last = index.fixingCalendar(), start + end if isinstance(end, ql.Period) else end
    if calendar.adjust(last, _ROLL) <= calendar.adjust(start, _ROLL):
        raise InputError(f"the end, {last.ISO()}, must be after the start, {start.ISO()}")
    schedule = ql.Schedule(start, last, period, calendar, _ROLL, _ROLL, rule, False)
    stub = len(schedule) - 2 if rule == ql.DateGeneration.Forward else 0
    if len(schedule) == 2 or schedule[stub + 1] - schedule[stub] >= _SHORTEST_STUB:
        return schedule
    dates = list(schedule)
    del dates[max(stub, 1)]
    return ql.Schedule(dates, calendar, _ROLL, _ROLL, period, rule, False, [True] * (len(dates) - 1))
