"""Read a trade file into a book. A line that cannot be read stays in the book, as a trade with an error."""

import os
import re
from collections import Counter
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import QuantLib as ql

from ...engines.book import Book, Trade, book_of
from ...errors import InputError, LevyError
from ...market import plausibility
from ...market.conventions import caplet_period
from ...market.dates import is_overnight, months, period_label, today
from ...market.indexes import KnownIndexes
from ...products.contract import instrument_of
from ..markets.index_labels import IndexNames
from ..markets.market import Market, discount_index, warn_of_overshoots
from ..markets.surface import STRIKE_LIMITS
from ..tables import cells
from ..tables.grid import is_atm, offset_in
from ..tables.records import Columns, Record, Records, best_header, find_records, key, listing, lookup, named_columns
from ..tables.sheet import Sheet, read_sheet
from .bonds import read_bond
from .cells import check_frequency, checked_span, is_seasoned, read_convention, read_size, read_span, read_when, renamed
from .columns import COLUMNS, NAMES, check_other_column, check_terms, is_given, is_remark, names_a_type, read_words
from .instruments import Terms, Underlying, When, cap_floor, cap_leg
from .schedules import SAME_DATE, read_notionals
from .swap_rates import read_cms_index, with_cms_tenor

_REQUIRED = (("type", "product", "option_type"), ("start", "expiry", "issue_date"), ("end", "tenor", "expiry"))
"""One of each is needed, besides the notional, and an index and a strike or else a coupon."""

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
_FIRST_YEARS = (0.0, 5.0)  # whose rates a coupon is judged against

_Dated = tuple[Any, ql.Date]
"""An instrument, and the last date on which it can be exercised or pays."""


def load_book(
    path: str | os.PathLike[str], market: Market, *, sheet: str | None = None, date_order: str | None = None
) -> Book:
    """Read a file of caps, floors, collars, swaptions and callable bonds.

    Caps, floors and collars may be on a swap rate, or on a spread of two. They and swaptions may amortise. Whatever was
    assumed or left out is said in a `MarketWarning`.

    Parameters
    ----------
    path : str or path
        A CSV or xlsx file, with a row for each trade.
    market : Market
        It gives the indexes and their conventions.
    sheet : str, optional
        The name of a workbook's sheet.
    date_order : {"dmy", "mdy"}, optional
        For dates such as 01/02/2020.

    Returns
    -------
    Book
        A line that cannot be read is kept, and ``Book.price`` reports its fault.

    Raises
    ------
    InputError
        If the file as a whole cannot be read.

    Examples
    --------
    >>> with open("trades.csv", "w") as file:
    ...     print("type,position,index,notional,start,end,strike", file=file)
    ...     print("cap,long,EURIBOR6M,10m,spot,5Y,1%", file=file)
    ...     print("payer,short,EURIBOR6M,5m,2Y,10Y,0.5%", file=file)
    >>> book = lfp.load_book("trades.csv", lfp.load_sample())
    >>> [type(instrument).__name__ for instrument in book.instruments], book.quantities
    (['Cap', 'Swaption'], [1.0, -1.0])
    """
    if not isinstance(path, str | os.PathLike) or not isinstance(market, Market):
        raise InputError("load_book takes the path of a trade file, and then a market from load_market")
    if date_order not in (None, "dmy", "mdy"):
        raise InputError(f"date_order is 'dmy' or 'mdy', not {date_order!r}")
    table = read_sheet(path, sheet, date_order=date_order, is_heading=partial(lookup, options=COLUMNS))
    has_bonds = not best_header(table, COLUMNS, ("notional", "coupon"))[1]
    found = find_records(table, COLUMNS, ("notional", "coupon") if has_bonds else ("index", "notional", "strike"))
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
        self._discount = discount_index(market)
        self._names = IndexNames(self._known, self._known[self._discount].currency, list(market.indexes))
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
        except (LevyError, RuntimeError) as error:  # QuantLib refuses with the latter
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
        words = read_words(record)
        kind = words["type"]
        if kind == "floor" and record.has("floor_strike") and not record.has("strike"):
            record = renamed(record, "floor_strike", "strike")
        record = with_cms_tenor(record, self._names, self._discount)
        index = self._index(record.having(index=self._discount, index_tenor="") if kind == "bond" else record)
        family = "cms" if is_given(record, "cms_tenor") else kind
        for position, text in enumerate(self._rows[record.line].cells):
            if position not in self._understood and text not in ("", "-"):
                check_other_column(self._table.header.at(position), position, text, index, family)
        check_terms(record, words, index)
        notional, quantity = read_size(record, words.get("position"), index.currency().code())
        read = {"payer": self._swaption, "receiver": self._swaption, "bond": self._bond}.get(kind, self._cap_floor)
        instrument, last = read(record, words, index, notional)
        if last <= today() and instrument_of(instrument).isExpired():
            self.expired.append(record.line)
        return instrument, quantity

    def _swaption(self, record: Record, words: Mapping[str, str], index: ql.IborIndex, notional: float) -> _Dated:
        """Settlement at the collateralized cash price is worth what the swap is."""
        ways = {record.choice(name, _SETTLEMENTS) for name in ("settlement", "settlement_method") if record.has(name)}
        if words.get("settlement") == "cash":
            ways.add("cash")
        if "par yield" in ways or ("cash" in ways and "collateralized cash price" not in ways):
            raise InputError(
                "cash settlement is priced only at the collateralized cash price; if it is that, write CCP under "
                "settlement"
            )
        expiry = read_when(record, "expiry") if record.has("expiry") else None
        start = read_when(record, "start") if record.has("start") or expiry is None else None
        if expiry is not None and isinstance(start, ql.Period):
            raise InputError("beside an expiry, the start must be the swap's start date")
        underlying = Underlying(_terms(record, index, notional, start), expiry)
        check_frequency(words, underlying.fixed_period)
        swap = underlying.swap(0.0)
        swap.setPricingEngine(ql.DiscountingSwapEngine(self._discount_curve))
        span = checked_span(record, swap.startDate(), swap.maturityDate(), index.tenor())
        strike = self._strike(record, "strike", index, span, lambda: -1e-4 * swap.legNPV(1) / swap.legBPS(0))
        is_bermudan = words.get("exercise") == "bermudan"
        last = underlying.exercise_dates[-1 if is_bermudan else 0]
        return underlying.swaption(strike, words["type"] == "payer", is_bermudan), last

    def _cap_floor(self, record: Record, words: Mapping[str, str], index: ql.IborIndex, notional: float) -> _Dated:
        kind = words["type"]
        if words.get("exercise") == "bermudan":
            raise InputError(f"a {kind} cannot be bermudan")
        period = read_convention(record, "frequency") or caplet_period(index)
        check_frequency(words, period)
        rate = read_cms_index(record, "slope" in words, index, self._discount_curve)
        if rate and not record.has("frequency"):
            self._sheet.assume(f"took a CMS to pay every {period_label(period)}, with no frequency,", record.line)
        record = _with_cap_dates(record, period)
        leg = cap_leg(_terms(record, index, notional, read_when(record, "start")), rate)
        first, last = ql.as_coupon(leg[0]).accrualStartDate(), leg[-1].date()
        span = checked_span(record, first, last, period, skips_first=bool(rate) or not is_overnight(index))
        if record.has("expiry") and not last - period - SAME_DATE <= record.date("expiry") <= last + SAME_DATE:
            raise InputError(f"the expiry is not in the last period, which ends on {last.ISO()}")

        def atm() -> float:
            if rate:
                raise InputError("the forward of a CMS depends on the model, so ATM is no strike; give the rate")
            return ql.CashFlows.atmRate(leg, self._discount_curve.currentLink(), False)

        strike = self._strike(record, "strike", index, span, atm)
        if kind != "collar":
            return cap_floor(leg, *((strike, None) if kind == "cap" else (None, strike))), last
        if (floor := self._strike(record, "floor_strike", index, span, atm)) > strike:
            raise InputError("floor_strike is above strike, which is the cap's; exchange them")
        return cap_floor(leg, strike, floor), last

    def _bond(self, record: Record, words: Mapping[str, str], index: ql.IborIndex, face: float) -> _Dated:
        is_zero = "coupon" in words and not is_given(record, "coupon")
        coupon = 0.0 if is_zero else self._rate(record, "coupon", index, _FIRST_YEARS)
        bond = read_bond(record, words, index, face, coupon)
        return bond, instrument_of(bond).maturityDate()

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
        text, high = record.parse(name, str), STRIKE_LIMITS[1] * self._scale
        if is_atm(text) or offset_in(text) != text:
            if span[0] < 0 or is_seasoned(record):
                raise InputError(f"{name} {cells.shown(text)} was fixed when the trade was done; give the rate")
            record = record.having(**{name: "0%" if is_atm(text) else offset_in(text)})
            if record.number(name).unit is None:
                raise InputError(f"{name} {cells.shown(text)} has no unit; write it as ATM+25bp")
            self._sheet.assume("took ATM as today's forward rate, which moves with the market,", record.line)
            return atm() + record.rate(name, -high, high)
        return self._rate(record, name, index, span)

    def _rate(self, record: Record, name: str, index: ql.IborIndex, span: tuple[float, float]) -> float:
        """A strike or a coupon, whose size is judged against the curve."""
        number = record.number(name)
        if number.unit is None and number.figure:
            doubt = "it is large for a decimal" if self._is_large(number) else self._strike_doubt
            if doubt:
                raise InputError(
                    f"{name} {cells.shown(record.fields[name])} has no unit, and {doubt}; "
                    "write % or bp after the number or in the heading"
                )
        strike = record.rate(name, STRIKE_LIMITS[0] * self._scale, STRIKE_LIMITS[1] * self._scale)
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
            for name in ("strike", "floor_strike", "coupon"):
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


def _terms(record: Record, index: ql.IborIndex, notional: float, start: When) -> Terms:
    notionals = partial(read_notionals, record, notional, index.currency().code())
    conventions = (read_convention(record, name) for name in ("frequency", "day_count"))
    return Terms(index, notionals, *read_span(record, start), *conventions)


def _with_cap_dates(record: Record, period: ql.Period) -> Record:
    """A cap's expiry is its end, unless it is a period beside a tenor: then it is the start, as for a swaption.

    A tenor of one period may be the cap's length or its index's tenor.
    """
    expiry = read_when(record, "expiry") if record.has("expiry") else None
    is_one_period = record.has("tenor") and not record.has("end") and _is_period(read_when(record, "tenor"), period)
    if is_one_period and expiry is None:
        record.sheet.assume(f"took the tenor {period_label(period)} for the whole length of the cap", record.line)
    elif is_one_period and not record.has("start"):
        raise InputError(
            "this is either a cap that ends on the expiry, or one caplet that starts then; give its start and its end"
        )
    elif is_one_period:
        start = read_when(record, "start")
        if not (isinstance(start, ql.Date) and isinstance(expiry, ql.Date) and expiry <= start):  # a caplet's
            record.sheet.assume("took the expiry for the cap's end, and the tenor for its index's,", record.line)
            return renamed(record, "expiry", "end")
    if expiry is not None and not (record.has("end") or record.has("tenor")):
        return renamed(record, "expiry", "end")
    if isinstance(expiry, ql.Period) and not record.has("start"):
        return renamed(record, "expiry", "start")
    return record


def _is_period(when: When, period: ql.Period) -> bool:
    return isinstance(when, ql.Period) and months(when) == months(period)
