"""The size, dates and conventions of one trade, from the cells of its row."""

import re
from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import QuantLib as ql

from ...errors import InputError
from ...market.dates import model_time, months, period_label, today
from ..markets.index_sections import INDEX_PARSERS
from ..tables import cells
from ..tables.records import Record
from ..tables.sheet import Sheet
from .columns import WORDS
from .instruments import When

_SIGNS = {"€": "EUR", "$": "D", "£": "GBP", "¥": "JPY"}  # each is the end of its currency's code
_MULTIPLES = {"k": 1e3, "m": 1e6, "mm": 1e6, "mn": 1e6, "mio": 1e6, "bn": 1e9}
_CURRENCY = rf"[a-z]{{3}}|[{''.join(_SIGNS)}]"
_AMOUNT = re.compile(rf"({_CURRENCY})? ?([-+(\d.,].*?) ?({'|'.join(_MULTIPLES)})? ?({_CURRENCY})?", re.IGNORECASE)
_THOUSANDS = re.compile(r"-?[1-9]\d{1,2}([.,])000")
_LARGEST_NOTIONAL = 1e15


def parse_amount(sheet: Sheet, line: int, currency: str, text: str) -> float:
    """An amount such as ``10,000,000``, ``500k`` or ``EUR 10m``."""
    parts = _AMOUNT.fullmatch(text)
    before, figure, multiple, after = parts.groups() if parts else (None, text, None, None)
    for sign in filter(None, (before, after)):
        if not currency.endswith(_SIGNS.get(sign, sign.upper())):
            raise InputError(f"{cells.shown(text)} is not an amount in {currency}, the currency of the index")
    mark, thousands = sheet.decimal_mark, _THOUSANDS.fullmatch(figure)
    if thousands and mark is None and not multiple and not isinstance(text, cells.Exact):
        mark = "." if thousands[1] == "," else ","
        sheet.assume(f"read {thousands[1]}000 in a notional as thousands", line)
    number = cells.parse_number(text if figure == text else figure, mark, large=True)
    value = number.figure * (_MULTIPLES[multiple.lower()] if multiple else 1.0)
    if number.unit or not 0 < abs(value) < _LARGEST_NOTIONAL:
        raise InputError(f"{cells.shown(text)} is not an amount such as 10000000 or 10m")
    return value


def read_size(record: Record, position: str | None, currency: str) -> tuple[float, float]:
    """The notional, and 1 if long or −1 if short. With no column for the position, the notional's sign says which."""
    notional = record.parse("notional", partial(parse_amount, record.sheet, record.line, currency))
    if position is None:
        for name in record.fields.keys() & WORDS.keys():
            if WORDS[name][0] == "position" and not record.has(name):
                raise InputError(f"{name} is empty")
        return abs(notional), 1.0 if notional > 0 else -1.0
    if notional < 0:
        raise InputError("the notional is negative, and there is a position too; make the notional positive")
    return notional, 1.0 if position == "long" else -1.0


def read_span(record: Record, start: When) -> tuple[When, When]:
    """The start as it is, and the end or the tenor."""
    if not isinstance(start, ql.Date) and is_seasoned(record):
        record.sheet.assume("counted the start or expiry from today, not from the earlier trade date,", record.line)
    return start, read_when(record, "tenor" if not record.has("end") and "tenor" in record.fields else "end")


def read_convention(record: Record, name: str) -> Any:
    """The ``frequency`` or the ``day_count``, which may be headed as the fixed leg's; ``None`` if it is not given."""
    column = next(filter(record.has, (f"fixed_{name}", name)), None)
    return column and record.parse(column, INDEX_PARSERS["fixed_tenor" if name == "frequency" else "day_count"])


def check_frequency(words: Mapping[str, str], period: ql.Period) -> None:
    """Refuse a word such as that of ``Bermudan (quarterly)``, unless it is the trade's own period."""
    if "frequency" in words and months(INDEX_PARSERS["fixed_tenor"](words["frequency"])) != months(period):
        raise InputError(f"the trade is called {words['frequency']}, but its periods are {period_label(period)}")


def checked_span(
    record: Record, start: ql.Date, end: ql.Date, period: ql.Period, skips_first: bool = False
) -> tuple[float, float]:
    """The start and the end in years. A tenor beside an end must be the trade's length, or that of one ``period``.

    If the trade ``skips_first``, its first period is left out when it starts at spot.
    """
    if record.has("end") and record.has("tenor"):
        tenor = record.tenor("tenor", None)
        is_short = skips_first and record.fields.get("start", "").lower() == "spot"
        length = 12 * (end - start) / 365.25 + is_short * months(period)
        if months(tenor) != months(period) and abs(months(tenor) - length) > 0.5:
            raise InputError(f"the tenor is not the time from {start.ISO()} to the end, {end.ISO()}; mend one of them")
    return model_time(start), model_time(end)


def is_seasoned(record: Record) -> bool:
    """Whether the trade was done before today, as far as its trade date can be read."""
    try:
        return record.has("trade_date") and record.date("trade_date") < today()
    except InputError:
        return False


def renamed(record: Record, old: str, new: str) -> Record:
    """The record with one cell moved under another name."""
    moved = record.having(**{new: record.fields[old], old: ""})
    return replace(moved, headings={**record.headings, new: record.headings[old]})


def read_date(record: Record, name: str, start: ql.Date) -> ql.Date:
    """A date, or a tenor from ``start``."""
    when = read_when(record, name)
    return when if isinstance(when, ql.Date) else start + when


def read_when(record: Record, name: str) -> When:
    """A tenor or a date. A short number is neither, unless the heading gives it a unit."""
    text = record.parse(name, lambda text: text)
    if cells.is_tenor(text) or re.fullmatch(r"spot|\d{1,4}([.,]\d+)?", text.lower()):
        return record.tenor(name, None)
    try:
        return record.date(name)
    except InputError as error:
        advice = str(error).replace(" in market.toml", " (--date-order)")
        raise InputError(advice.replace("is not a date", "is not a tenor such as 5Y or a date")) from None
