"""Model time, and conversions between QuantLib's dates and Python's."""

import datetime

import QuantLib as ql

DAYS_PER_YEAR = 365.0
"""Model time is Act/365F from the evaluation date."""

_SERIAL_ZERO = datetime.date(1899, 12, 30).toordinal()


def today() -> ql.Date:
    """QuantLib's evaluation date."""
    return ql.Settings.instance().evaluationDate


def model_time(date: ql.Date) -> float:
    """Years from the evaluation date to ``date``."""
    return (date - today()) / DAYS_PER_YEAR


def from_serial(serial: float) -> datetime.date:
    """The Python date with this QuantLib serial number."""
    return datetime.date.fromordinal(_SERIAL_ZERO + int(serial))


def months(period: ql.Period) -> float:
    """The length of a period in months; exact for months and years."""
    return period.length() * {ql.Days: 12 / 365.25, ql.Weeks: 84 / 365.25, ql.Months: 1, ql.Years: 12}[period.units()]


def in_weeks(period: ql.Period) -> ql.Period:
    """``28D`` as ``4W``, and any other period as it is. QuantLib's calendars would count 28 business days."""
    if period.units() == ql.Days and period.length() and period.length() % 7 == 0:
        return ql.Period(period.length() // 7, ql.Weeks)
    return period


def advance(calendar: ql.Calendar, date: ql.Date, period: ql.Period, roll: int, end_of_month: bool = False) -> ql.Date:
    """``calendar.advance``, except that seven days or more are calendar days, as markets quote them."""
    if period.units() == ql.Days and period.length() >= 7:
        return calendar.adjust(date + period, roll)
    return calendar.advance(date, period, roll, end_of_month)


def period_label(period: ql.Period) -> str:
    """A period as desks write it: ``6M``, ``18M``, ``2Y``."""
    if period.units() not in (ql.Months, ql.Years):
        return str(period)
    count = round(months(period))
    return f"{count}M" if count % 12 or not count else f"{count // 12}Y"


def when_label(when: ql.Period | ql.Date) -> str:
    """A period's label, or a date in ISO form."""
    return when.ISO() if isinstance(when, ql.Date) else period_label(when)


def nominal_period(days: int) -> ql.Period:
    """So many days as the nearest whole months, or as days if under a month."""
    return ql.Period(days, ql.Days) if days < 28 else ql.Period(round(months(ql.Period(days, ql.Days))), ql.Months)


def index_name(index: ql.IborIndex) -> str:
    """The name by which models and markets know an index: ``EURIBOR6M``, ``EURIBOR12M``, ``ESTR``, ``SOFR``."""
    family = index.familyName().upper()
    tenor = index.tenor()
    if tenor.units() in (ql.Months, ql.Years):
        return f"{family}{round(months(tenor))}M"
    named_in_days = tenor.units() == ql.Weeks and family.endswith(f"{7 * tenor.length()}D")
    return family if is_overnight(index) or named_in_days else f"{family}{tenor}"


def is_overnight(index: ql.IborIndex) -> bool:
    """Whether the index is an overnight rate, however the wrapper has typed it."""
    return index.tenor().units() == ql.Days and index.tenor().length() == 1
