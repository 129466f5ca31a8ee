"""Exercise fees: those that the user gives, checked against the rebates that a ``ql.RebatedExercise`` holds.

QuantLib's wrapper hides the type of an exercise once it is in a swaption. But its engine for non-standard swaptions
adds the rebate to each exercise value, and divides by a numeraire. Given an empty swap and no volatility, it returns
the highest rebate, or zero. With a negative numeraire it takes the other side of every choice, and returns the lowest:
the largest fee. And given a prize that only one date delivers, it returns the prize plus the rebate of that date.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import QuantLib as ql

from ...errors import InputError
from ...market.dates import DAYS_PER_YEAR, from_serial
from ..surfaces import constant

_NUMERAIRE_YEARS = 400.0
_SIGN_CHANGE_YEARS = 350.0  # later than any date that QuantLib has
_PRIZE = 100.0  # times the largest rebate or fee, so that no other date competes
_RATE = 0.5  # at which a rebate is discounted, to show when it is paid
_NOISE = 1e-9  # of the prize


class Fee(NamedTuple):
    """What the holder pays for exercise, and the serial number of the date on which it is paid."""

    amount: float
    payment: int


def held_fees(exercise: ql.Exercise) -> dict[int, Fee]:
    """By exercise date, the fees that an exercise holds. A rebate is a negative fee."""
    if exercise.type() != ql.Exercise.Bermudan:
        return {}  # the wrapper makes rebates only for Bermudans
    dates, fees = exercise.dates(), {}
    largest = max(abs(_value(exercise, dates[0], 0.0, rate, ql.Simple)) for rate in (0.0, -1 / _SIGN_CHANGE_YEARS))
    prize = _PRIZE * largest
    for date in dates if largest else ():
        rebate = _value(exercise, date, prize, 0.0, ql.Continuous) - prize
        if abs(rebate) > _NOISE * prize:
            daily = _RATE / DAYS_PER_YEAR
            discounted = _value(exercise, date, prize, _RATE, ql.Continuous) - prize * math.exp(-2 * daily)
            days = round(math.log(rebate / discounted) / daily) - 1
            fees[date.serialNumber()] = Fee(-rebate, date.serialNumber() + days)
    return fees


def given_fees(given: float | Sequence[float], exercise: ql.Exercise, held: dict[int, Fee]) -> dict[int, Fee]:
    """The user's fees by exercise date. They are paid on that date, unless the exercise holds them with another."""
    dates = [date.serialNumber() for date in exercise.dates()]
    if isinstance(given, Sequence) and exercise.type() == ql.Exercise.American:
        raise InputError("an American exercise takes one number as its exercise_fees, which holds on every date")
    amounts = given if isinstance(given, Sequence) else [given] * len(dates)
    if len(amounts) != len(dates):
        raise InputError(
            f"there are {len(dates)} exercise dates but {len(amounts)} exercise_fees; count past dates too"
        )
    fees, largest = dict[int, Fee](), max((abs(fee.amount) for fee in held.values()), default=0.0)
    for date, amount in sorted(zip(dates, amounts, strict=True)):
        fees.setdefault(
            date, Fee(amount, held[date].payment if date in held else date)
        )  # a date listed twice: the less
    for date, fee in fees.items() if held else ():
        if abs(fee.amount - (own := held[date].amount if date in held else 0.0)) > 10 * _NOISE * _PRIZE * largest:
            raise InputError(
                f"exercise_fees has {fee.amount:.8g} for {from_serial(date)}, but the ql.RebatedExercise has a rebate "
                f"of {-own + 0.0:.8g}, which is a fee of {own:.8g}"
            )
    return fees


def _value(exercise: ql.Exercise, date: ql.Date, prize: float, rate: float, compounding: int) -> float:
    """The engine's price on the day before ``date``, with no volatility. The prize is paid on the day after it."""
    day_count, far = ql.Actual365Fixed(), ql.Schedule([ql.Date(1, 1, 2198), ql.Date(1, 1, 2199)])
    fixed = (ql.Schedule([date, date + 1]), [DAYS_PER_YEAR], day_count)
    floating = (far, ql.Euribor1Y(), [1.0], [0.0], day_count)
    swaption = ql.NonstandardSwaption(ql.NonstandardSwap(ql.Swap.Receiver, [prize], [0.0], *fixed, *floating), exercise)
    curve = ql.FlatForward(date - 1, rate, day_count, compounding)  # a simple rate r discounts by 1 / (1 + r t)
    curve.enableExtrapolation()
    certain = ql.Gsr(ql.YieldTermStructureHandle(curve), [], [constant(1e-14)], [constant(0.0)], _NUMERAIRE_YEARS)
    swaption.setPricingEngine(ql.Gaussian1dNonstandardSwaptionEngine(certain, 2, 7.0, True, True))
    return swaption.NPV()
