"""Read a trade file into a book. A line that cannot be read stays in the book, as a trade with an error."""

import os
import re
from collections import Counter
from collections.abc import Callable
from typing import Any

import QuantLib as ql

from ...engines.book import Book, Trade, book_of
from ...errors import InputError
from ...market import plausibility
from ...market.conventions import caplet_period
from ...market.dates import months, today
from ...market.indexes import KnownIndexes
from ..markets.market import Market, warn_of_overshoots
from ..markets.surface import STRIKE_LIMITS
from ..tables import cells
from ..tables.grid import is_atm, offset_in
from ..tables.records import Columns, Record, Records, find_records, key, listing, named_columns
from ..tables.sheet import Sheet, read_sheet
from .cells import checked_span, is_seasoned, read_size, read_terms, read_when, renamed
from .columns import COLUMNS, NAMES, check_other_column, is_remark, names_a_type, read_words
from .instruments import Underlying, cap_floor, cap_leg

_REQUIRED = (("type", "product", "option_type"), ("start", "expiry"), ("end", "tenor", "expiry"))
"""One of each is needed, besides the index, the notional and the strike."""

_STATUSES: Columns = {
    "live": ("active", "open", "outstanding", "new", "booked", "done", "verified", "validated", "confirmed", "amended"),
    "ended": ("cancelled", "canceled", "terminated", "unwound", "closed", "matured", "expired", "exercised", "dead"),
}
_SETTLEMENTS: Columns = {
    "physical": ("phys", "swap", "delivery", "physical otc", "physical cleared", "cleared physical", "cleared"),
    "collateralized cash price": ("collateralised cash price", "cash price", "ccp"),
    "par yield": ("par yield curve", "par yield curve unadjusted", "irr", "cash irr"),
    "cash": (),
}
_SCALE_WORDS = r"(thousand|million|billion)s?|mm|mn|mio|bn|'?000s"
_DOUBTFUL_STRIKE = 0.1  # from here on, a bare number is more likely a percentage, where rates are ordinary
_SAME_DATE = 7  # days by which holidays and the spot lag can move a date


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
    found = find_records(table, COLUMNS, ("index", "notional", "strike"))
    reader = _Reader(table, found, market)
    by_line = {record.line: reader.trade(record) for record in found.records} | reader.mistaken_notes()
    trades = [trade for _, trade in sorted(by_line.items()) if trade is not None]
    if repeated := [name for name, count in Counter(trade.name for trade in trades).items() if count > 1]:
        table.assume(f"every line is priced, though several have the {listing('name', repeated)}")
    if reader.expired:
        table.assume(f"expired, and so worth nothing: {listing('line', reader.expired)}")
    table.report_assumptions()
    plausibility.warn(reader.doubts)
    warn_of_overshoots(market, reader.traded)
    return book_of(trades)


class _Reader:
    """Turns records into trades, knowing what the file as a whole says of its units and its other columns."""

    def __init__(self, sheet: Sheet, table: Records, market: Market) -> None:
        self._sheet, self._table, self._discount_curve = sheet, table, market.discount_curve
        self._rows = {row.line: row for row in sheet.rows}
        self._positions = named_columns(sheet, table.header, COLUMNS)
        if missing := [names[0] for names in _REQUIRED if not self._positions.keys() & names]:
            raise sheet.error(table.header.line, f"missing column {', '.join(missing)}")
        headings = [key(heading) if not heading.startswith("#") else "" for heading in table.header.cells]
        self._name = next((headings.index(name) for name in NAMES if name in headings), None)
        self._understood = {*table.used, *(p for p, text in enumerate(table.header.cells) if is_remark(text, p))}
        self._known, self._indexes = KnownIndexes.of(market.indexes), dict(market.indexes)
        for name in self._known.with_projected(market.indexes):
            if name not in self._indexes:
                curve = self._indexes[str(self._known[name].projected_on)].forwardingTermStructure()
                self._indexes[name] = self._known[name].index(curve)
        self._scale = plausibility.rate_scale(plausibility.rate_level(market.indexes.values()))
        self._strike_doubt = self._doubt_of_bare_strikes()
        self.expired: list[int] = []
        self.traded: set[str] = set()
        self.doubts: list[plausibility.Doubt] = []
        self._check_notional_unit()

    def trade(self, record: Record) -> Trade | None:
        """``None`` if its status says that it has ended."""
        name = "" if self._name is None else self._rows[record.line].at(self._name)
        trade = Trade(name or f"on line {record.line}", None, source=record.source)
        try:
            if record.has("status") and record.choice("status", _STATUSES) == "ended":
                self._sheet.assume("left out the trades whose status says that they have ended,", record.line)
                return None
            instrument, quantity = self._read(record)
        except (InputError, RuntimeError) as error:  # QuantLib refuses with the latter
            return trade._replace(defect=trade.fault(str(error).removeprefix(f"{record.source}: ")))
        return trade._replace(instrument=instrument, quantity=quantity)

    def mistaken_notes(self) -> dict[int, Trade]:
        """Lines that were set aside as titles or footers, though they name a type of trade."""
        trades, commented = {}, []
        for row in self._table.notes:
            if not any(names_a_type(row.at(self._positions[name])) for name in self._positions.keys() & _REQUIRED[0]):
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
        words, index = read_words(record), self._index(record)
        for position, text in enumerate(self._rows[record.line].cells):
            if position not in self._understood and text not in ("", "-"):
                check_other_column(self._table.header.at(position), position, text, index)
        kind, is_bermudan = words["type"], words.get("exercise") == "bermudan"
        notional, quantity = read_size(record, words.get("position"), index.currency().code())
        if kind == "floor" and record.has("floor_strike") and not record.has("strike"):
            record = renamed(record, "floor_strike", "strike")
        if kind != "collar" and record.has("floor_strike"):
            raise InputError(f"floor_strike is for collars; a {kind} has only its strike")
        if kind in ("payer", "receiver"):
            instrument = self._swaption(record, index, notional, kind == "payer", is_bermudan)
            last = instrument.exercise().lastDate()
        elif is_bermudan:
            raise InputError(f"a {kind} cannot be bermudan")
        else:
            instrument = self._cap_floor(record, index, notional, kind)
            last = instrument.maturityDate()
        if last <= today() and instrument.isExpired():
            self.expired.append(record.line)
        return instrument, quantity

    def _swaption(self, record: Record, index: ql.IborIndex, notional: float, payer: bool, bermudan: bool) -> Any:
        """Settlement at the collateralized cash price is worth what the swap is."""
        ways = {record.choice(name, _SETTLEMENTS) for name in ("settlement", "settlement_method") if record.has(name)}
        if "par yield" in ways or ways == {"cash"}:
            raise InputError(
                "cash settlement is priced only at the collateralized cash price; if it is that, write CCP"
            )
        expiry = read_when(record, "expiry") if record.has("expiry") else None
        start = read_when(record, "start") if record.has("start") or expiry is None else None
        if expiry is not None and isinstance(start, ql.Period):
            raise InputError("beside an expiry, the start must be the swap's start date")
        underlying = Underlying(read_terms(record, index, notional, start, "fixed_"), expiry)
        swap = underlying.swap(0.0)
        swap.setPricingEngine(ql.DiscountingSwapEngine(self._discount_curve))
        span = checked_span(record, index, swap.startDate(), swap.maturityDate())
        return underlying.swaption(self._strike(record, "strike", index, span, swap.fairRate), payer, bermudan)

    def _cap_floor(self, record: Record, index: ql.IborIndex, notional: float, kind: str) -> Any:
        """A cap's expiry is its end, unless it is a period beside a tenor: then it is the start, as for a swaption."""
        if record.has("expiry") and not (record.has("end") or record.has("tenor")):
            record = renamed(record, "expiry", "end")
        elif record.has("expiry") and not record.has("start") and isinstance(read_when(record, "expiry"), ql.Period):
            record = renamed(record, "expiry", "start")
        if record.has("fixed_day_count") or record.has("fixed_frequency"):
            raise InputError(f"a {kind} has no fixed leg; give its own terms under day_count and frequency")
        leg = cap_leg(read_terms(record, index, notional, read_when(record, "start")))
        first, last = ql.as_coupon(leg[0]).accrualStartDate(), leg[-1].date()
        span = checked_span(record, index, first, last)
        if (
            record.has("expiry")
            and not last - caplet_period(index) - _SAME_DATE <= record.date("expiry") <= last + _SAME_DATE
        ):
            raise InputError(f"the expiry is not in the last period, which ends on {last.ISO()}")

        def atm() -> float:
            return ql.CashFlows.atmRate(leg, self._discount_curve.currentLink(), False)

        strike = self._strike(record, "strike", index, span, atm)
        if kind != "collar":
            return cap_floor(leg, *((strike, None) if kind == "cap" else (None, strike)))
        if (floor := self._strike(record, "floor_strike", index, span, atm)) > strike:
            raise InputError("floor_strike is above strike, which is the cap's; exchange them")
        return cap_floor(leg, strike, floor)

    def _index(self, record: Record) -> ql.IborIndex:
        """Its tenor may have a column of its own."""
        text = record.parse("index", str)
        whole = record.has("index_tenor") and self._known.match(f"{text} {record.fields['index_tenor']}")
        if (name := whole or record.parse("index", self._known.parse)) not in self._indexes:
            raise InputError(f"the market has no curve for {name}; it has {', '.join(self._indexes)}")
        index = self._indexes[name]
        self.traded.add(name)
        if record.has("index_tenor") and months(record.tenor("index_tenor", None)) != months(index.tenor()):
            raise InputError(f"index_tenor {cells.shown(record.fields['index_tenor'])} is not that of {name}")
        if record.has("currency") and record.fields["currency"].upper() != (code := index.currency().code()):
            raise InputError(f"the currency is {cells.shown(record.fields['currency'])}, but {name} is in {code}")
        return index

    def _strike(
        self, record: Record, name: str, index: ql.IborIndex, span: tuple[float, float], atm: Callable[[], float]
    ) -> float:
        """A strike, or ``ATM`` with any offset. ``span`` is the trade's start and end in years."""
        text, (low, high) = record.parse(name, str), (limit * self._scale for limit in STRIKE_LIMITS)
        if is_atm(text) or offset_in(text) != text:
            if span[0] < 0 or is_seasoned(record):
                raise InputError(f"{name} {cells.shown(text)} was fixed when the trade was done; give the rate")
            record = record.having(**{name: "0%" if is_atm(text) else offset_in(text)})
            if record.number(name).unit is None:
                raise InputError(f"{name} {cells.shown(text)} has no unit; write it as ATM+25bp")
            self._sheet.assume("took ATM as today's forward rate, which moves with the market,", record.line)
            return atm() + record.rate(name, -high, high)
        number = record.number(name)
        if number.unit is None and number.figure:
            doubt = "it is large for a decimal" if self._is_large(number) else self._strike_doubt
            if doubt:
                raise InputError(
                    f"{name} {cells.shown(text)} has no unit, and {doubt}; "
                    "write % or bp after the number or in the heading"
                )
        strike = record.rate(name, low, high)
        if span[1] > 0:
            forward = plausibility.forward_rate(index, *span)
            self.doubts += plausibility.strike_doubts(record.source, strike, forward, bare=number.unit is None)
        return strike

    def _is_large(self, number: cells.Number) -> bool:
        return number.unit is None and abs(number.figure) >= _DOUBTFUL_STRIKE * self._scale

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
                if number and self._is_large(number):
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
