"""The dates that stand for an American exercise.

If exercise delivers whole periods and costs nothing, it delivers the same swap on every day up to the next start of a
period. That swap's value is a martingale, so it is best to wait. The starts and the last day are then all that matter.

Otherwise any day may be the best. A short window gets all its days. A long one gets three nested sets of dates, whose
prices ``methods.induction.americans`` extrapolates to daily exercise.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
import QuantLib as ql

from ...errors import PricingError

_MOST_DAILY = 160  # days in a window
_FEWEST, _MOST = 32, 96  # steps between the dates of the coarsest set, but for rounding
_STEP = 61  # the days in such a step, within those limits


class Window(NamedTuple):
    """Rising serial numbers, and for each the first set that holds it: 0 is the coarsest, and 2 has them all."""

    dates: list[int]
    levels: list[int] | None = None  # None if these dates give the exact price
    step: float = 1.0  # the usual days between them


def waiting_dates(first: int, last: int, starts: Iterable[int]) -> Window:
    """The dates of a window, if the holder gains nothing by exercising between two ``starts``."""
    return Window(sorted({last, *(date for date in starts if first <= date <= last)}))


def sampled_dates(first: int, last: int, breaks: Iterable[int]) -> Window:
    """The dates of any window. Every set has the ``breaks``, at which the exercise value jumps or turns."""
    if last - first <= _MOST_DAILY:
        return Window(list(range(first, last + 1)))
    coarse = min(max(_STEP, (last - first) / _MOST), (last - first) / _FEWEST)
    edges = sorted({first, last, *(date for date in breaks if first < date < last)})
    levels, squares = {last: 0}, 0.0
    for begin, end in itertools.pairwise(edges):
        steps = 4 * math.ceil((end - begin) / coarse - 0.1) or 4
        for number, date in enumerate(np.linspace(begin, end, steps + 1).round().astype(int).tolist()):
            levels[date] = min(levels.get(date, 2), (0, 2, 1, 2)[number % 4])
        squares += (end - begin) * max((end - begin) / steps, 1)
    dates = sorted(levels)
    return Window(dates, [levels[date] for date in dates], squares / (last - first))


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
