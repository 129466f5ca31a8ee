"""What a quoted cap or swaption is: its dates and legs, from the record of any QuantLib index."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import QuantLib as ql

from ..errors import InputError, MarketWarning
from ..warn import warn
from .dates import advance, in_weeks, index_name, is_overnight, months, period_label, today, when_label
from .index_record import OVERNIGHT_CAP_PERIOD as OVERNIGHT_CAP_PERIOD
from .indexes import INDEXES, record_of

_SHORTEST_STUB = 7  # days; less than this is a date moved by holidays, and joins the period beside it


def spot_days(index: ql.IborIndex) -> int:
    """Business days from trade to start: an Ibor index's fixing lag, and for an overnight index its market's lag."""
    return record_of(index).overnight_spot_days if is_overnight(index) else index.fixingDays()


def spot_date(index: ql.IborIndex) -> ql.Date:
    """The start date of a cap or a swap on ``index`` that is traded on the evaluation date."""
    return _start_date(index, index.fixingCalendar().adjust(today()))


def caplet_period(index: ql.IborIndex) -> ql.Period:
    """The length of one period of a quoted cap on ``index``."""
    return in_weeks(record_of(index).overnight_cap_period if is_overnight(index) else index.tenor())


def whole_periods(length: ql.Period, period: ql.Period) -> ql.Period:
    """The ``length`` that a market means whose ``period`` counts days or weeks: on 28 days, a year is 13 periods."""
    if period.units() in (ql.Months, ql.Years) or length.units() in (ql.Days, ql.Weeks):
        return in_weeks(length)
    count = math.floor(months(length) * round(12 / months(period)) / 12)
    return in_weeks(period) * count


def caplet_count(index: ql.IborIndex, maturity: ql.Period) -> int:
    """The number of caplets in the quoted cap of this maturity, which must be a whole number of periods."""
    period = caplet_period(index)
    periods = months(whole_periods(maturity, period)) / months(period)
    count = round(periods) - (not is_overnight(index))
    cap = f"a {period_label(maturity)} cap on {index_name(index)}"
    if count < 1:
        reason = "it is shorter than one period" if periods < 1 else "its first period has fixed and is left out"
        raise InputError(f"{cap} has no caplet: {reason}")
    if abs(periods - round(periods)) > 1e-9:
        raise InputError(f"{cap} is not a whole number of {period_label(period)} periods")
    return count


def cap_leg(index: ql.IborIndex, maturity: ql.Period) -> tuple[ql.CashFlow, ...]:
    """The coupons of the quoted cap of this maturity, on unit notional.

    The cap starts at spot. An Ibor cap leaves out its first period, which fixes today. An overnight-rate cap
    compounds in arrears, and keeps the first. Dates roll forward from spot, so the leg of a shorter cap is always the
    beginning of the leg of a longer one.
    """
    count, period = caplet_count(index, maturity), caplet_period(index)
    start, calendar, overnight = spot_date(index), index.fixingCalendar(), is_overnight(index)
    roll, end = floating_roll(index), start + whole_periods(maturity, period)
    dates = ql.Schedule(start, end, period, calendar, roll, roll, ql.DateGeneration.Forward, False)
    if overnight:
        return ql.OvernightLeg([1.0], dates, as_overnight(index), index.dayCounter(), roll)
    return ql.IborLeg([1.0], dates, index, index.dayCounter(), roll)[-count:]


def floating_roll(index: ql.IborIndex) -> int:
    """How the dates of a floating leg move off holidays."""
    return ql.ModifiedFollowing if is_overnight(index) else index.businessDayConvention()


def schedule(
    start: ql.Date, end: ql.Date, period: ql.Period, calendar: ql.Calendar, roll: int, rule: int
) -> ql.Schedule:
    """QuantLib's schedule, except that a stub of a few days joins the period beside it."""
    if calendar.adjust(end, roll) <= calendar.adjust(start, roll):
        raise InputError(f"the end, {end.ISO()}, must be after the start, {start.ISO()}")
    whole = ql.Schedule(start, end, period, calendar, roll, roll, rule, False)
    stub = len(whole) - 2 if rule == ql.DateGeneration.Forward else 0
    if len(whole) == 2 or whole[stub + 1] - whole[stub] >= _SHORTEST_STUB or whole.isRegular(stub + 1):
        return whole
    dates = list(whole)
    del dates[max(stub, 1)]
    return ql.Schedule(dates, calendar, roll, roll, period, rule, False, [True] * (len(dates) - 1))


@dataclass(frozen=True, eq=False)
class SwapConventions:
    """The terms of a quoted swap, apart from its dates and its rate."""

    index: ql.IborIndex
    fixed_tenor: ql.Period
    fixed_day_counter: ql.DayCounter
    fixed_roll: int
    dating: ql.InterestRateIndex
    """The index whose calendar and spot lag date the swap: a ``ql.SwapIndex`` if one was given."""

    @cached_property
    def key(self) -> tuple[Any, ...]:
        """Equal for two conventions that give the same swaps on one index."""
        fixed_leg = (months(self.fixed_tenor), self.fixed_day_counter.name(), self.fixed_roll)
        return *fixed_leg, self.calendar.name(), self.spot_days

    @property
    def calendar(self) -> ql.Calendar:
        return self.dating.fixingCalendar()

    @property
    def spot_days(self) -> int:
        return spot_days(self.index) if self.dating is self.index else self.dating.fixingDays()

    def exercise_date(self, expiry: ql.Period) -> ql.Date:
        """When a swaption expires that is traded on the evaluation date."""
        return advance(self.calendar, today(), expiry, ql.ModifiedFollowing)

    def start_date(self, trade_date: ql.Date) -> ql.Date:
        """The spot date of a trade or an exercise."""
        day = self.calendar.adjust(trade_date)
        return _start_date(self.index, day) if self.dating is self.index else self.dating.valueDate(day)

    def swap(self, start: ql.Date, end: ql.Date | ql.Period, strike: float, payer: bool = True) -> Any:
        """The swap on unit notional, as `swap_on_schedules` builds it. A stub comes first."""
        index, backward = self.index, ql.DateGeneration.Backward
        last = start + whole_periods(end, self.fixed_tenor) if isinstance(end, ql.Period) else end
        fixed = schedule(start, last, self.fixed_tenor, self.calendar, self.fixed_roll, backward)
        floating = None
        if not is_overnight(index):
            floating = schedule(start, last, index.tenor(), index.fixingCalendar(), floating_roll(index), backward)
        return swap_on_schedules(payer, index, fixed, strike, self.fixed_day_counter, floating)

    def swaption(
        self, expiry: ql.Period | ql.Date, end: ql.Period | ql.Date, strike: float, payer: bool = True
    ) -> tuple[ql.Date, Any]:
        """The exercise date of a swaption, and its swap, which starts at the spot date of the exercise."""
        try:
            exercise = expiry if isinstance(expiry, ql.Date) else self.exercise_date(expiry)
            return exercise, self.swap(self.start_date(exercise), end, strike, payer)
        except (InputError, RuntimeError) as error:
            name = f"a {when_label(expiry)} into {when_label(end)} swaption on {index_name(self.index)}"
            raise InputError(f"cannot build {name}: {error}") from error


def swap_on_schedules(
    payer: bool,
    index: ql.IborIndex,
    fixed: ql.Schedule,
    strike: float,
    fixed_day_counter: ql.DayCounter,
    floating: ql.Schedule | None = None,
    floating_day_counter: ql.DayCounter | None = None,
) -> Any:
    """A swap on unit notional, with no payment lag, discounted on its index's curve.

    It is a ``ql.VanillaSwap``, or without a ``floating`` schedule a ``ql.OvernightIndexedSwap`` on the fixed one.
    """
    terms = (ql.Swap.Payer if payer else ql.Swap.Receiver, 1.0, fixed, strike, fixed_day_counter)
    if floating is None:
        telescopic = True  # skips the daily dates, which only matter once the swap has started
        payment = (0, fixed.businessDayConvention(), fixed.calendar())
        swap = ql.OvernightIndexedSwap(*terms, as_overnight(index), 0.0, *payment, telescopic)
    else:
        swap = ql.VanillaSwap(*terms, floating, index, 0.0, floating_day_counter or index.dayCounter())
    swap.setPricingEngine(ql.DiscountingSwapEngine(index.forwardingTermStructure()))
    return swap


def fixed_leg_of(swap: Any) -> tuple[ql.Period, ql.DayCounter]:
    """Copies of a swap's fixed period and day count. Its own accessors give references that die with the swap."""
    period = swap.fixedSchedule().tenor()
    return ql.Period(period.length(), period.units()), ql.as_coupon(swap.fixedLeg()[0]).dayCounter()


def swap_conventions(
    index: ql.IborIndex | ql.SwapIndex,
    tenor: ql.Period,
    fixed_tenor: ql.Period | None = None,
    fixed_day_counter: ql.DayCounter | None = None,
) -> SwapConventions:
    """The conventions of the swap of length ``tenor``: those given, else a swap index's, else the index's record's."""
    if isinstance(index, ql.SwapIndex):
        floating, roll = index.iborIndex(), index.fixedLegConvention()
        period, day_counter = fixed_tenor or index.fixedLegTenor(), fixed_day_counter or index.dayCounter()
    else:
        floating, record = index, record_of(index)
        roll = record.fixed_roll
        period, day_counter = fixed_tenor or record.fixed_tenor, fixed_day_counter or record.fixed_day_counter
    if period is None or day_counter is None:
        usual = _usual_fixed_leg(floating, tenor)
        period, day_counter = period or usual[0], day_counter or usual[1]
    return SwapConventions(floating, in_weeks(period), day_counter, roll, index)


def swaption_swap(
    index: ql.IborIndex, expiry: ql.Period, tenor: ql.Period, strike: float, payer: bool = True
) -> tuple[ql.Date, Any]:
    """The exercise date of a quoted swaption and its swap, on the conventions of the index's record."""
    return swap_conventions(index, tenor).swaption(expiry, tenor, strike, payer)


def as_overnight(index: ql.IborIndex) -> ql.OvernightIndex:
    """The same index, curve and fixings under the type that QuantLib's overnight legs ask for."""
    if isinstance(index, ql.OvernightIndex):
        return index
    return ql.OvernightIndex(
        index.familyName(),
        index.fixingDays(),
        index.currency(),
        index.fixingCalendar(),
        index.dayCounter(),
        index.forwardingTermStructure(),
    )


def _usual_fixed_leg(index: ql.IborIndex, tenor: ql.Period) -> tuple[ql.Period, ql.DayCounter]:
    """The fixed leg where the record gives none: QuantLib's for the currency, else a shipped one's, else a guess."""
    annual, record = ql.Period(1, ql.Years), record_of(index)
    if is_overnight(index):
        return annual, index.dayCounter()
    try:
        return fixed_leg_of(ql.MakeVanillaSwap(tenor, index, 0.0, effectiveDate=today()))
    except RuntimeError:
        pass
    for other in INDEXES.values():
        if other.has_swaptions and other.currency == record.currency and other.fixed_tenor:
            return other.fixed_tenor, other.fixed_day_counter
    period = index.tenor() if index.tenor().units() in (ql.Days, ql.Weeks) else annual
    remedy = "give fixed_tenor= and fixed_day_counter=, or a ql.SwapIndex"
    if record.written:
        remedy = f"set fixed_tenor and fixed_day_count under [indexes.{record.written}] in market.toml"
    warn(
        f"the fixed leg of swaps on {index_name(index)} is not known in full, and is taken to be "
        f"{period_label(period)}, {index.dayCounter().name()} where not given; {remedy}",
        MarketWarning,
    )
    return period, index.dayCounter()


def _start_date(index: ql.IborIndex, trade_date: ql.Date) -> ql.Date:
    if is_overnight(index):
        return index.fixingCalendar().advance(trade_date, spot_days(index), ql.Days)
    return index.valueDate(trade_date)
