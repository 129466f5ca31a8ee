"""What a quoted cap or swaption is: its dates and legs, on the market's conventions, for any QuantLib index."""

from typing import Any

import QuantLib as ql

from ..errors import InputError
from .dates import index_name, is_overnight, months, period_label, today

OVERNIGHT_CAP_PERIOD = ql.Period(3, ql.Months)
"""The period over which a quoted overnight-rate cap compounds."""

_OVERNIGHT_SPOT_DAYS = {"GBP": 0, "CAD": 1, "AUD": 1}


def spot_days(index: ql.IborIndex) -> int:
    """Business days from trade to start: an Ibor index's fixing lag, and for an overnight index its currency's lag."""
    if not is_overnight(index):
        return index.fixingDays()
    currency = index.currency()
    return 2 if currency.empty() else _OVERNIGHT_SPOT_DAYS.get(currency.code(), 2)


def spot_date(index: ql.IborIndex) -> ql.Date:
    """The start date of a cap or a swap on ``index`` that is traded on the evaluation date."""
    return _start_date(index, index.fixingCalendar().adjust(today()))


def caplet_period(index: ql.IborIndex) -> ql.Period:
    """The length of one period of a quoted cap on ``index``."""
    return OVERNIGHT_CAP_PERIOD if is_overnight(index) else index.tenor()


def caplet_count(index: ql.IborIndex, maturity: ql.Period) -> int:
    """The number of caplets in the quoted cap of this maturity, which must be a whole number of periods."""
    period = caplet_period(index)
    periods = months(maturity) / months(period)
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
    compounds in arrears over periods of three months, and keeps the first. Dates roll forward from spot, so the leg
    of a shorter cap is always the beginning of the leg of a longer one.
    """
    count = caplet_count(index, maturity)
    start, calendar, overnight = spot_date(index), index.fixingCalendar(), is_overnight(index)
    roll = ql.ModifiedFollowing if overnight else index.businessDayConvention()
    schedule = ql.Schedule(
        start, start + maturity, caplet_period(index), calendar, roll, roll, ql.DateGeneration.Forward, False
    )
    if overnight:
        return ql.OvernightLeg([1.0], schedule, _as_overnight(index), index.dayCounter(), roll)
    return ql.IborLeg([1.0], schedule, index, index.dayCounter(), roll)[-count:]


def swaption_swap(
    index: ql.IborIndex, expiry: ql.Period, tenor: ql.Period, strike: float, payer: bool = True
) -> tuple[ql.Date, Any]:
    """The exercise date of a quoted swaption and its swap, on unit notional.

    The swap starts at the spot date of the exercise. On an Ibor index it is a ``ql.VanillaSwap`` with QuantLib's
    fixed leg for the currency (in EUR annual 30/360). On an overnight index it is a ``ql.OvernightIndexedSwap``,
    annual on both legs, with the index's day count and no payment lag.
    """
    name = f"a {period_label(expiry)} into {period_label(tenor)} swaption on {index_name(index)}"
    if expiry.length() <= 0 or tenor.length() <= 0:
        raise InputError(f"{name} needs a positive expiry and tenor")
    calendar = index.fixingCalendar()
    exercise = calendar.advance(today(), expiry, ql.ModifiedFollowing)
    start = _start_date(index, exercise)
    side = ql.Swap.Payer if payer else ql.Swap.Receiver
    try:
        if not is_overnight(index):
            return exercise, ql.MakeVanillaSwap(tenor, index, strike, effectiveDate=start, swapType=side)
        roll = ql.ModifiedFollowing
        schedule = ql.Schedule(
            start, start + tenor, ql.Period(ql.Annual), calendar, roll, roll, ql.DateGeneration.Backward, False
        )
        telescopic = True  # skips the daily dates, which only matter once the swap has started
        return exercise, ql.OvernightIndexedSwap(
            side, 1.0, schedule, strike, index.dayCounter(), _as_overnight(index), 0.0, 0, roll, calendar, telescopic
        )
    except RuntimeError as error:
        raise InputError(f"cannot build {name}: {error}") from error


def _start_date(index: ql.IborIndex, trade_date: ql.Date) -> ql.Date:
    if is_overnight(index):
        return index.fixingCalendar().advance(trade_date, spot_days(index), ql.Days)
    return index.valueDate(trade_date)


def _as_overnight(index: ql.IborIndex) -> ql.OvernightIndex:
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
