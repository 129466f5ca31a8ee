"""Cells that hold a list, as ``2019-09-19: 8m; 2020-09-21: 6m``, and the notionals of an amortising trade."""

import re
from collections.abc import Sequence
from functools import partial
from itertools import pairwise

import QuantLib as ql

from ...errors import InputError
from ...market.dates import model_time, months, period_label
from ..markets.index_sections import INDEX_PARSERS
from ..tables.records import Columns, Record
from .cells import parse_amount, read_date
from .columns import is_given

SAME_DATE = 7
"""The days by which holidays and the spot lag can move a date."""

_WIDEST_RATIO = 1e3  # of two notionals of one trade; beyond it, one lacks its multiple or is a percentage
_AMORTISATIONS: Columns = {
    "linear": ("straight line", "equal principal"),
    "schedule": ("custom", "scheduled", "yes", "y", "true", "amortising", "amortizing", "accreting"),
}


def list_items(record: Record, name: str) -> list[list[Record]]:
    """The items between ``;`` or ``|``, each split at ``:``, ``=`` or ``@``. Each part is a copy of the record."""
    items = filter(str.strip, re.split("[;|]", record.parse(name, str)))
    parts = [[record.having(**{name: part.strip()}) for part in re.split("[:=@]", item)] for item in items]
    if {len(item) for item in parts} not in ({1}, {2}):
        raise InputError(f"{name}: write each item as a date, a colon and a number, with ; between the items")
    return parts


def list_dates(items: Sequence[Sequence[Record]], name: str, start: ql.Date) -> list[ql.Date]:
    """The first part of each item, as a date or a tenor from ``start``."""
    dates = [read_date(item[0], name, start) for item in items]
    if any(later <= earlier for earlier, later in pairwise(dates)):
        raise InputError(f"{name}: the dates must rise")
    return dates


def read_notionals(record: Record, notional: float, currency: str, schedule: ql.Schedule) -> list[float]:
    """The notional of each period, from that of the first."""
    has_schedule = is_given(record, "notional_schedule")
    way = record.choice("amortisation", _AMORTISATIONS) if is_given(record, "amortisation") else None
    if way != "linear" and is_given(record, "amortisation_frequency"):
        raise InputError("amortisation_frequency is for linear amortisation")
    if record.has("amortisation") and has_schedule != (way == "schedule"):
        raise InputError("amortisation is linear, or else schedule beside a notional_schedule")
    if has_schedule:
        return _listed(record, notional, currency, schedule.dates())
    return _linear(record, notional, schedule) if way else [notional] * (len(schedule) - 1)


def _linear(record: Record, notional: float, schedule: ql.Schedule) -> list[float]:
    """Equal repayments, of which the last is at the end."""
    count, each = len(schedule) - 1, 1.0
    if is_given(record, "amortisation_frequency"):
        each = months(record.parse("amortisation_frequency", INDEX_PARSERS["fixed_tenor"])) / months(schedule.tenor())
        if not (each.is_integer() and count % each == 0 and all(schedule.isRegular(n) for n in (1, count))):
            periods = f"{count} periods of {period_label(schedule.tenor())}"
            raise InputError(f"amortisation_frequency does not divide the {periods}; give a notional_schedule")
    if model_time(schedule[0]) < 0:
        record.sheet.assume("took the notional for that at the start, not for what is left of it,", record.line)
    return [notional * (1 - (period - period % each) / count) for period in range(count)]


def _listed(record: Record, notional: float, currency: str, dates: Sequence[ql.Date]) -> list[float]:
    """One amount for each period; or dated amounts, each of which holds from the period that starts on its date."""
    name, count = "notional_schedule", len(dates) - 1
    items, parse = list_items(record, name), partial(parse_amount, record.sheet, record.line, currency)
    if len(items[0]) == 2:
        periods = [_period_from(date, dates) for date in list_dates(items, name, dates[0])]
    elif len(periods := list(range(len(items)))) != count:
        raise InputError(
            f"{name} has {len(items)} amounts for the {count} periods from {dates[0].ISO()}; give one for each, "
            "or date them, as in 2Y: 8m; 4Y: 5m"
        )
    notionals, is_short = [notional] * count, record.parse("notional", parse) < 0
    for period, item in zip(periods, items, strict=True):
        if period == count and not is_given(item[-1], name):
            continue  # nothing is left at the end
        amount = item[-1].parse(name, parse)
        if period == count or (amount < 0 and not is_short):
            raise InputError(f"{name} gives the notional that is left from each date on, not the repayments")
        if not 1 / _WIDEST_RATIO < abs(amount) / notional < _WIDEST_RATIO and period:
            raise InputError(f"{name}: {amount:,.6g} is out of scale with the notional; write it in full, or as 8m")
        notionals[period:] = [abs(amount)] * (count - period)
    if abs(notionals[0] / notional - 1) > 1e-9:
        raise InputError(f"{name} begins with {notionals[0]:,.0f}, but the notional, the first period's, is another")
    return notionals


def _period_from(date: ql.Date, dates: Sequence[ql.Date]) -> int:
    number = min(range(len(dates)), key=lambda number: abs(dates[number] - date))
    if abs(dates[number] - date) > SAME_DATE:
        raise InputError(f"notional_schedule: no period starts on {date.ISO()}; the nearest is {dates[number].ISO()}")
    return number
