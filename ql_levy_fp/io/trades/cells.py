"""The size, dates and conventions of one trade, from the cells of its row."""

import re
from dataclasses import replace
from typing import Any

import QuantLib as ql

from ...errors import InputError
from ...market.dates import is_overnight, model_time, months, today
from ..markets.index_sections import INDEX_PARSERS
from ..tables import cells
from ..tables.records import Record
from .columns import WORDS
from .instruments import Terms, When

_SIGNS = {"€": "EUR", "$": "D", "£": "GBP", "¥": "JPY"}  # each is the end of its currency's code
_MULTIPLES = {"k": 1e3, "m": 1e6, "mm": 1e6, "mn": 1e6, "mio": 1e6, "bn": 1e9}
_CURRENCY = rf"[a-z]{{3}}|[{''.join(_SIGNS)}]"
_AMOUNT = re.compile(rf"({_CURRENCY})? ?([-+(\d.,].*?) ?({'|'.join(_MULTIPLES)})? ?({_CURRENCY})?", re.IGNORECASE)
_THOUSANDS = re.compile(r"-?[1-9]\d{1,2}([.,])000")
_LARGEST_NOTIONAL = 1e15


def read_size(record: Record, position: str | None, currency: str) -> tuple[float, float]:
    """The notional, and 1 if long or −1 if short. With no column for the position, the notional's sign says which."""

    def amount(text: str) -> float:
        parts = _AMOUNT.fullmatch(text)
        before, figure, multiple, after = parts.groups() if parts else (None, text, None, None)
        for sign in filter(None, (before, after)):
            if not currency.endswith(_SIGNS.get(sign, sign.upper())):
                raise InputError(f"{cells.shown(text)} is not an amount in {currency}, the currency of the index")
        mark = record.sheet.decimal_mark
        if (
            mark is None
            and not multiple
            and not isinstance(text, cells.Exact)
            and (thousands := _THOUSANDS.fullmatch(figure))
        ):
            mark = "." if thousands[1] == "," else ","
            record.sheet.assume(f"read {thousands[1]}000 in a notional as thousands", record.line)
        number = cells.parse_number(text if figure == text else figure, mark, large=True)
        value = number.figure * (_MULTIPLES[multiple.lower()] if multiple else 1.0)
        if number.unit or not 0 < abs(value) < _LARGEST_NOTIONAL:
            raise InputError(f"{cells.shown(text)} is not an amount such as 10000000 or 10m")
        return value

    notional = record.parse("notional", amount)
    if position is None:
        for name in record.fields.keys() & WORDS.keys():
            if WORDS[name][0] == "position" and not record.has(name):
                raise InputError(f"{name} is empty")
        return abs(notional), 1.0 if notional > 0 else -1.0
    if notional < 0:
        raise InputError("the notional is negative, and there is a position too; make the notional positive")
    return notional, 1.0 if position == "long" else -1.0


def read_terms(record: Record, index: ql.IborIndex, notional: float, start: When, prefix: str = "") -> Terms:
    """``prefix`` is that of the columns which come before ``frequency`` and ``day_count``, as the fixed leg's do."""

    def given(name: str, parser: str) -> Any:
        column = next(filter(record.has, (prefix + name, name)), None)
        return column and record.parse(column, INDEX_PARSERS[parser])

    if not isinstance(start, ql.Date) and is_seasoned(record):
        record.sheet.assume("counted the start or expiry from today, not from the earlier trade date,", record.line)
    end = read_when(record, "tenor" if not record.has("end") and "tenor" in record.fields else "end")
    return Terms(index, notional, start, end, given("frequency", "fixed_tenor"), given("day_count", "fixed_day_count"))


def checked_span(record: Record, index: ql.IborIndex, start: ql.Date, end: ql.Date) -> tuple[float, float]:
    """The start and the end in years. A tenor beside an end must be the trade's length, or the index's own tenor."""
    if record.has("end") and record.has("tenor"):
        tenor = record.tenor("tenor", None)
        from_spot = record.fields.get("start", "").lower() == "spot" and not is_overnight(index)
        length = 12 * (end - start) / 365.25 + from_spot * months(index.tenor())  # its first period is left out
        if months(tenor) != months(index.tenor()) and abs(months(tenor) - length) > 0.5:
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
