"""Read a trade file into a book. A line that cannot be read stays in the book, as a trade with an error."""

import os
import re
from collections import Counter
from collections.abc import Mapping
from typing import Any

import QuantLib as ql

from ..engines.book import Book, Trade
from ..errors import InputError
from ..market.dates import today
from ..market.indexes import KnownIndexes
from . import cells
from .market import Market
from .records import Record, Records, find_records, key, listing, lookup, named_columns
from .sheet import Row, Sheet, read_sheet
from .surface import STRIKE_LIMITS
from .trade_instruments import When, cap_floor, swaption

_COLUMNS = {
    "trade": ("id", "trade id", "deal", "deal id", "name", "ref", "reference"),
    "type": ("product", "instrument", "trade type", "kind"),
    "position": ("side", "direction", "long short", "buy sell"),
    "index": ("floating index", "rate index"),
    "notional": ("nominal", "principal", "amount"),
    "start": ("start date", "effective", "effective date"),
    "end": ("end date", "maturity", "maturity date", "termination date", "tenor"),
    "strike": ("strike rate", "cap strike"),
    "floor_strike": (),
    "exercise": ("style", "exercise style", "exercise type"),
    "currency": ("ccy",),
}
_REQUIRED = ("type", "index", "notional", "start", "end", "strike")
_TYPES = {
    "cap": (),
    "floor": (),
    "collar": (),
    "payer": ("payer swaption", "payers"),
    "receiver": ("receiver swaption", "receivers"),
}
_POSITIONS = {"long": ("buy", "bought", "l", "b"), "short": ("sell", "sold", "s")}
_EXERCISES = {"european": ("euro",), "bermudan": ("bermuda", "berm")}
_REMARKS = re.compile(
    r"(note|comment|remark|description)s?\d*|book|portfolio|desk|trader|strategy|counterparty|cpty|client|tradedate"
)
_MULTIPLES = {"k": 1e3, "m": 1e6, "mm": 1e6, "mn": 1e6, "mio": 1e6, "bn": 1e9}
_SCALE_WORDS = r"(thousand|million|billion)s?|mm|mn|mio|bn|'?000s"
_DOUBTFUL_STRIKE = 0.1  # from here on, a bare number is more likely a percentage than a decimal
_LARGEST_NOTIONAL = 1e15


def load_book(
    path: str | os.PathLike[str], market: Market, *, sheet: str | None = None, date_order: str | None = None
) -> Book:
    """The caps, floors, collars and swaptions of a CSV or xlsx file, on the indexes of ``market``.

    ``sheet`` names a sheet of a workbook. ``date_order`` is ``"dmy"`` or ``"mdy"``, for dates such as 01/02/2020.
    A file that cannot be read raises ``InputError``. A bad line does not: ``Book.price`` reports it.
    """
    if not isinstance(path, str | os.PathLike) or not isinstance(market, Market):
        raise InputError("load_book takes the path of a trade file, and then a market from load_market")
    if date_order not in (None, "dmy", "mdy"):
        raise InputError(f"date_order is 'dmy' or 'mdy', not {date_order!r}")
    table = read_sheet(path, sheet, date_order=date_order)
    found = find_records(table, _COLUMNS, _REQUIRED)
    reader = _Reader(table, found, market.indexes)
    by_line = {record.line: reader.trade(record) for record in found.records} | reader.mistaken_notes()
    trades = [by_line[line] for line in sorted(by_line)]
    if repeated := [name for name, count in Counter(trade.name for trade in trades).items() if count > 1]:
        table.assume(f"every line is priced, though several have the {listing('name', repeated)}")
    if reader.expired:
        table.assume(f"expired, and so worth nothing: {listing('line', reader.expired)}")
    table.report_assumptions()
    return Book._of(trades)


class _Reader:
    """Turns records into trades, knowing what the file as a whole says of its units and its other columns."""

    def __init__(self, sheet: Sheet, table: Records, indexes: Mapping[str, ql.IborIndex]) -> None:
        self._sheet, self._table, self._indexes = sheet, table, indexes
        self._rows = {row.line: row for row in sheet.rows}
        self._positions = named_columns(sheet, table.header, _COLUMNS)
        harmless = {p for p, heading in enumerate(table.header.cells) if _is_remark(heading, p)}
        self._understood = harmless | set(self._positions.values())
        self._strike_doubt = self._doubt_of_bare_strikes()
        self.expired: list[int] = []
        self._check_notional_unit()

    def trade(self, record: Record) -> Trade:
        trade = Trade(record.fields.get("trade") or f"on line {record.line}", None, source=record.source)
        try:
            instrument, quantity = self._read(record)
        except (InputError, RuntimeError) as error:  # QuantLib refuses with the latter
            return trade._replace(defect=trade.fault(str(error).removeprefix(f"{record.source}: ")))
        return trade._replace(instrument=instrument, quantity=quantity)

    def mistaken_notes(self) -> dict[int, Trade]:
        """Lines that were set aside as titles or footers, though they name a type of trade."""
        trades, commented = {}, []
        for row in self._table.notes:
            if not lookup(row.at(self._positions["type"]), _TYPES):
                continue
            if row.text.startswith(("#", "//")):
                commented.append(row.line)
                continue
            trade = Trade(f"on line {row.line}", None, source=self._sheet.source(row.line))
            cause = "it names a type of trade, but has no numbers or is not among the trades; mend or remove it"
            trades[row.line] = trade._replace(defect=trade.fault(cause))
        if commented:
            self._sheet.assume(f"left out what is commented out on {listing('line', commented)}")
        return trades

    def _read(self, record: Record) -> tuple[Any, float]:
        kind = record.choice("type", _TYPES)
        self._refuse_unknown_terms(self._rows[record.line])
        index, (notional, quantity) = self._index(record), _size(record)
        terms = (index, notional, _when(record, "start"), _when(record, "end"))
        strike = self._strike(record, "strike")
        if kind != "collar" and record.has("floor_strike"):
            raise InputError(f"floor_strike is for collars; a {kind} has only its strike")
        style = record.choice("exercise", _EXERCISES) if record.has("exercise") else "european"
        if kind in ("payer", "receiver"):
            instrument = swaption(*terms, strike, kind == "payer", style == "bermudan")
            last = instrument.exercise().lastDate()
        elif style != "european":
            raise InputError(f"a {kind} cannot be {style}")
        else:
            floor = self._strike(record, "floor_strike") if kind == "collar" else strike if kind == "floor" else None
            if kind == "collar" and floor is not None and floor > strike:
                raise InputError("floor_strike is above strike, which is the cap's; exchange them")
            instrument = cap_floor(*terms, None if kind == "floor" else strike, floor)
            last = instrument.maturityDate()
        if last <= today() and instrument.isExpired():
            self.expired.append(record.line)
        return instrument, quantity

    def _index(self, record: Record) -> ql.IborIndex:
        if (name := record.parse("index", KnownIndexes.of(self._indexes).parse)) not in self._indexes:
            raise InputError(f"the market has no curve for {name}; it has {', '.join(self._indexes)}")
        index = self._indexes[name]
        if record.has("currency") and record.fields["currency"].upper() != (code := index.currency().code()):
            raise InputError(f"the currency is {cells.shown(record.fields['currency'])}, but {name} is in {code}")
        return index

    def _refuse_unknown_terms(self, row: Row) -> None:
        for position, cell in enumerate(row.cells):
            if position not in self._understood and cell not in ("", "-"):
                heading = self._table.header.at(position)
                raise InputError(
                    f"{cells.shown(cell)} in the unknown column {cells.shown(heading) if heading else position + 1} "
                    f"might change the price. Remove it, or begin its heading with # to have it ignored; the known "
                    f"columns are {', '.join(_COLUMNS)}"
                )

    def _strike(self, record: Record, name: str) -> float:
        number = record.number(name)
        if number.unit is None and number.figure:
            doubt = "it is large for a decimal" if abs(number.figure) >= _DOUBTFUL_STRIKE else self._strike_doubt
            if doubt:
                raise InputError(
                    f"{name} {cells.shown(record.fields[name])} has no unit, and {doubt}; "
                    "write % or bp after the number or in the heading"
                )
        return record.rate(name, *STRIKE_LIMITS)

    def _doubt_of_bare_strikes(self) -> str | None:
        """Why a small strike with no unit may not be a decimal: in a file of percentages, 0.05 is not 5%."""
        for row in self._table.notes:
            if re.search(rf"(\bin |\()({cells.UNIT_WORDS})", row.text.lower()):
                return f"line {row.line} names one"
        for record in self._table.records:
            for name in ("strike", "floor_strike"):
                try:
                    number = record.number(name) if record.has(name) else None
                except InputError:
                    continue  # it is reported with its own trade
                if number and number.unit is None and abs(number.figure) >= _DOUBTFUL_STRIKE:
                    return f"that of line {record.line} looks like a percentage"
        return None

    def _check_notional_unit(self) -> None:
        """Notionals in thousands or millions would be priced that many times too small."""
        heading = self._table.records[0].headings["notional"]
        words = [word for part in re.findall(r"[(\[](.*?)[)\]]", heading.lower()) for word in part.split()]
        currencies = {
            "in",
            "ccy",
            "€",
            "$",
            "£",
            *(index.currency().code().lower() for index in self._indexes.values()),
        }
        scaled = [self._table.header.line] * bool(set(words) - currencies)
        pattern = rf"(\bin |\()([a-z]{{3}} |[€$£] ?)?({_SCALE_WORDS})\b"
        scaled += [row.line for row in self._table.notes if re.search(pattern, row.text.lower())]
        if scaled:
            raise self._sheet.error(
                scaled[0], "this line gives notionals a unit; remove it, and write each in full or as 500k, 10m or 1bn"
            )


def _is_remark(heading: str, position: int) -> bool:
    """Whether a column cannot hold a term of the trade. A first column with no name holds row numbers."""
    unnamed = position == 0 and key(heading) in ("", "unnamed0")
    return unnamed or heading.startswith("#") or bool(_REMARKS.fullmatch(key(heading)))


def _size(record: Record) -> tuple[float, float]:
    """The notional, and 1 if long or −1 if short. With no ``position`` column, the notional's sign says which."""

    def amount(text: str) -> float:
        scaled = re.fullmatch(rf"(.*\d) ?({'|'.join(_MULTIPLES)})", text.lower())
        number = cells.parse_number(scaled[1] if scaled else text, record.sheet.decimal_mark, large=True)
        value = number.figure * (_MULTIPLES[scaled[2]] if scaled else 1.0)
        if number.unit or not 0 < abs(value) < _LARGEST_NOTIONAL:
            raise InputError(f"{cells.shown(text)} is not an amount such as 10000000 or 10m")
        return value

    notional = record.parse("notional", amount)
    if "position" not in record.fields:
        return abs(notional), 1.0 if notional > 0 else -1.0
    if notional < 0:
        raise InputError("the notional is negative, and there is a position too; make the notional positive")
    return notional, 1.0 if record.choice("position", _POSITIONS) == "long" else -1.0


def _when(record: Record, name: str) -> When:
    """A tenor or a date. A short number is neither, unless the heading gives it a unit."""
    text = record.parse(name, lambda text: text)
    if cells.is_tenor(text) or re.fullmatch(r"spot|\d{1,4}([.,]\d+)?", text.lower()):
        return record.tenor(name, None)
    try:
        return record.date(name)
    except InputError as error:
        advice = str(error).replace(" in market.toml", " (--date-order)")
        raise InputError(advice.replace("is not a date", "is not a tenor such as 5Y or a date")) from None
