"""The dates that stand for an American exercise.

If exercise delivers whole periods and costs nothing, it delivers the same swap on every day up to the next start of a
period. That swap's value is a martingale, so it is best to wait. The starts and the last day are then all that matter.

Otherwise any day may be the best. A short window gets all its days. A long one gets three nested sets of dates, whose
prices ``methods.induction.americans`` extrapolates to daily exercise.
"""

from __future__ import annotations

import itertools
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
import QuantLib as ql

from ...errors import PricingError

_MOST_DAILY = 150  # days in a window; the densest set would have about as many
_END_DAYS = 10
_FEWEST, _MOST = 32, 96  # steps between the dates of the coarsest set, but for rounding
_STEP = 61  # the calendar days in such a step, within those limits


class Window(NamedTuple):
    """Rising serial numbers, and for each the first set that holds it: 0 is the coarsest, and 2 has them all."""

    dates: list[int]
    levels: list[int] | None = None  # None if these dates give the exact price
    step: float = 1.0  # the usual number of exercise days from one to the next


def waiting_dates(first: int, last: int, starts: Iterable[int]) -> Window:
    """The dates of a window, if the holder gains nothing by exercising between two ``starts``."""
    return Window(sorted({last, *(date for date in starts if first <= date <= last)}))


def sampled_dates(first: int, last: int, breaks: Iterable[int], calendar: ql.Calendar) -> Window:
    """The business days of any window. Every set has the ``breaks``, at which the exercise value jumps or turns."""
    days = [date.serialNumber() for date in calendar.businessDayList(ql.Date(first), ql.Date(last))]
    if len(days) <= _MOST_DAILY:
        return Window(days)
    # From here on, a day is its position among those. Exercise is often at either end, so every set has those days.
    levels = dict.fromkeys([*range(_END_DAYS), *range(len(days) - _END_DAYS, len(days))], 0)
    low, high = _END_DAYS - 1, len(days) - _END_DAYS
    edges = sorted({low, high, *(day for day in np.searchsorted(days, list(breaks)).tolist() if low < day < high)})
    coarse = (high - low) / np.clip((last - first) / _STEP, _FEWEST, _MOST)
    squares = 0.0
    for begin, end in itertools.pairwise(edges):
        steps = 4 * max(round((end - begin) / coarse), 1)
        for number, day in enumerate(np.linspace(begin, end, steps + 1).round().astype(int).tolist()):
            levels[day] = min(levels.get(day, 2), (0, 2, 1, 2)[number % 4])
        squares += (end - begin) * max((end - begin) / steps, 1)
    kept = sorted(levels)
    return Window([days[day] for day in kept], [levels[day] for day in kept], squares / (high - low))


def require_delivery_on_exercise(exercise: ql.Exercise) -> None:
    """Refuse ``payoffAtExpiry``. The wrapper hides it, but an engine for options on shares names it in its error."""
    none = ql.YieldTermStructureHandle()
    process = ql.BlackScholesMertonProcess(ql.QuoteHandle(), none, none, ql.BlackVolTermStructureHandle())
    option = ql.VanillaOption(ql.PlainVanillaPayoff(ql.Option.Call, 1.0), exercise)
    option.setPricingEngine(ql.BaroneAdesiWhaleyApproximationEngine(process))
    try:
        option.NPV()
    except RuntimeError as error:  # any other is for want of a market
        if "payoff at expiry" in str(error):
            raise PricingError("a ql.AmericanExercise with payoffAtExpiry is not priced") from None
