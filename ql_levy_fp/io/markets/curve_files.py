"""Curve quotes, futures, discount factors and fixings from their files."""

import math
import re
from collections.abc import Collection
from dataclasses import replace
from functools import cache, partial
from typing import NamedTuple

import QuantLib as ql

from ...errors import InputError, PricingError
from ...market.curves import DiscountNode
from ...market.dates import DAYS_PER_YEAR, is_overnight, months
from ...market.index_record import IndexRecord
from ...market.indexes import KnownIndexes
from ...market.rate_helpers import CurveInstrument
from ...market.swap_indexes import swap_index
from ..tables import cells
from ..tables.records import (
    Columns,
    Duplicates,
    Record,
    Records,
    find_records,
    listing,
    note_ignored_columns,
    shown_percent,
)
from ..tables.sheet import Sheet
from .index_labels import IndexNames, split_cms
from .settings import FileSettings, Settings

RATE_LIMITS = (-0.1, 0.5)
BASIS_LIMITS = (-0.05, 0.05)

_HIGHEST_RATE = 1.0
_WIDE_BASIS = 0.015
_LONGEST_TITLE = 500
_NOT_PAR_RATES = r"\b(zero|spot rates?|forwards?|fwd|fras?|futures?|basis|spreads?)\b"
_CURVE = ("index", "curve name")
_QUOTE_COLUMNS = {
    "curve": _CURVE,
    "instrument": ("type", "instrument type", "inst type", "inst", "product"),
    "start": ("forward start",),
    "tenor": ("maturity", "term"),
    "unit": ("term unit", "tenor unit"),
    "rate": ("quote", "mid", "market rate", "par rate", "swap rate", "mid rate"),
    "versus": ("vs",),
}
_KINDS = {
    "deposit": ("depo", "dep", "cash", "money market", "mm"),
    "ois": ("ois swap",),
    "fra": (),
    "swap": ("irs",),
    "basis": ("basis swap",),
}
_FUTURE_COLUMNS = {"curve": _CURVE, "start_date": ("start",), "end_date": ("end",), "price": ("mid",)}
_NODE_COLUMNS = {"curve": _CURVE, "date": ("pillar", "maturity"), "discount": ("discount factor", "df")}
_FIXING_COLUMNS = {"index": ("curve", "name"), "date": ("fixing date",), "rate": ("fixing", "value")}


def read_quotes(settings: Settings) -> list[CurveInstrument]:
    sheet = settings.open("quotes")
    optional = ("curve", "instrument", "start", "unit", "versus")
    records = _records(sheet, _QUOTE_COLUMNS, settings, settings.files["quotes"], optional)
    curves = [record.parse("curve", settings.indexes.parse) for record in records]
    instruments, duplicates = [], Duplicates()
    for record, curve in zip(map(_with_unit, records), curves, strict=True):
        kind = _kind(record, settings.indexes[curve].prototype)
        record = _with_start(record) if kind == "fra" else record
        tenor = record.tenor("tenor")
        if tenor.length() <= 0:
            raise record.error("tenor must be positive")
        if kind == "deposit" and cells.is_number(record.fields["tenor"]):
            tenor = record.tenor("tenor", None)
        if kind == "fra" and "start" not in record.fields:
            raise record.error("missing column start, which a FRA needs")
        start = record.tenor("start", None) if kind == "fra" or record.has("start") else ql.Period()
        if kind != "fra" and start.length():
            raise record.error(f"only a FRA has a start, and this is a {kind}")
        rate = _rate(record, settings.files["quotes"], BASIS_LIMITS if kind == "basis" else None)
        if kind == "basis" and abs(rate) > _WIDE_BASIS:
            record.sheet.assume(
                f"a {curve} basis is over {shown_percent(_WIDE_BASIS)}; if it is in bp, write bp after it"
            )
        versus = _versus(record, curve, curves, settings.indexes) if kind == "basis" else None
        instruments.append(CurveInstrument(curve, kind, rate, record.source, tenor, start, versus=versus))
        duplicates.check(record, f"{curve} {instruments[-1].name}")
    _report(sheet)
    return instruments


def read_futures(settings: Settings, curves: Collection[str]) -> list[CurveInstrument]:
    """The futures that have not expired. Each must name its curve if the other files give several ``curves``."""
    sheet = settings.open("futures")
    instruments, duplicates = [], Duplicates()
    for record in _records(sheet, _FUTURE_COLUMNS, settings, optional=("curve",) if len(curves) <= 1 else ()):
        curve, start, end = (
            record.parse("curve", settings.indexes.parse),
            record.date("start_date"),
            record.date("end_date"),
        )
        price = record.number("price").figure
        if not RATE_LIMITS[0] <= 1 - price / 100 <= RATE_LIMITS[1]:
            raise record.error(f"price {price:g} is not a futures price, which is 100 less the rate in percent")
        if end <= start:
            raise record.error(f"end_date {end.ISO()} is not after start_date {start.ISO()}")
        future = CurveInstrument(curve, "future", price, record.source, dates=(start, end))
        duplicates.check(record, f"{curve} {future.name}")
        if end <= settings.date or (start < settings.date and not is_overnight(settings.indexes[curve].prototype)):
            record.sheet.assume(f"left out the future on line {record.line}, which has expired")
        else:
            instruments.append(future)
    _report(sheet)
    return instruments


def read_nodes(settings: Settings) -> list[DiscountNode]:
    """The discount factors after the market's date. One on that date must be 1."""
    sheet = settings.open("curves")
    nodes, duplicates = [], Duplicates()
    for record in _records(sheet, _NODE_COLUMNS, settings, optional=("curve",)):
        curve, date, discount = (
            record.parse("curve", settings.indexes.parse),
            record.date("date"),
            record.number("discount").value(),
        )
        duplicates.check(record, f"{curve} {date.ISO()}")
        years = (date - settings.date) / DAYS_PER_YEAR
        if years < 0 or (years == 0 and abs(discount - 1) > 1e-12):
            raise record.error(f"a curve must start at 1 on the market's date, {settings.date.ISO()}")
        if years == 0:
            continue
        if discount <= 0:
            raise record.error(f"discount {discount:g} is not positive")
        if not RATE_LIMITS[0] <= (rate := -math.log(discount) / years) <= RATE_LIMITS[1]:
            raise record.error(f"discount {discount:g} would be a zero rate of {shown_percent(rate)}")
        nodes.append(DiscountNode(curve, date, discount, record.source))
    _report(sheet)
    return nodes


class Fixings(NamedTuple):
    """By index and date: the rates, and the file and line of each. ``indexes`` has the swap rates too."""

    rates: dict[str, dict[ql.Date, float]]
    sources: dict[str, dict[ql.Date, str]]
    indexes: dict[str, IndexRecord]


def read_fixings(settings: Settings, curves: Collection[str]) -> Fixings:
    """Those up to the market's date."""
    sheet, fixings = settings.open("fixings"), Fixings({}, {}, {})
    names = IndexNames(settings.indexes, settings.indexes[settings.discount].currency, curves)
    index_of = cache(partial(_fixed_index, names, settings.discount))
    left_out: dict[str, list[int]] = {}
    duplicates = Duplicates()
    for record in _records(sheet, _FIXING_COLUMNS, settings, settings.files["fixings"]):
        index, date = record.parse("index", index_of), record.date("date")
        name = index.name
        duplicates.check(record, f"{name} {date.ISO()}")
        if date > settings.date:
            left_out.setdefault("after the market's date", []).append(record.line)
        elif not index.prototype.fixingCalendar().isBusinessDay(date):
            left_out.setdefault("on days when the index does not fix", []).append(record.line)
        else:
            fixings.indexes[name] = index
            fixings.rates.setdefault(name, {})[date] = _rate(record, settings.files["fixings"])
            fixings.sources.setdefault(name, {})[date] = record.source
    if sheet:
        for reason, lines in left_out.items():
            sheet.assume(f"left out fixings {reason}, on {listing('line', lines)}")
    _report(sheet)
    return fixings


def _fixed_index(names: IndexNames, discount: str, text: str) -> IndexRecord:
    """An index, or a swap rate such as ``EURIBOR6M CMS 10Y``."""
    if not (named := split_cms(text)):
        return names.known[names.known.parse(text)]
    if len(tenors := named[1]) != 1:
        raise InputError(f"{cells.shown(text)} needs the tenor of its swap, as in EURIBOR6M CMS 10Y")
    floating = names.known[names.under_cms(named[0], tenors[0], discount)].index()
    try:
        rate = swap_index(floating, tenors[0], ql.YieldTermStructureHandle())
    except PricingError as error:
        raise InputError(str(error)) from None
    return IndexRecord(lambda _: rate)


def _records(
    sheet: Sheet | None,
    columns: Columns,
    settings: Settings,
    section: FileSettings | None = None,
    optional: tuple[str, ...] = (),
) -> list[Record]:
    """``section`` is given for files of rates, in which a title such as "basis in bp" may speak of only some rows."""
    if sheet is None:
        return []
    table = find_records(sheet, columns, [name for name in columns if name not in optional])
    note_ignored_columns(sheet, table.header, columns)
    if section and section.rate_unit is None:
        said = (row for row in table.notes if re.search(rf"(\bin |\()({cells.UNIT_WORDS})", row.text.lower()))
        if (title := next(said, None)) and any(record.number("rate").unit is None for record in table.records):
            raise sheet.error(
                title.line, f"this line names a unit; if all rates are in it, set {section.place('rate_unit')}"
            )
    first = table.records[0]
    if "instrument" in columns and "instrument" not in first.fields:
        for row in (*table.notes, table.header):
            if re.search(_NOT_PAR_RATES, row.text.lower()):
                raise sheet.error(row.line, "missing column instrument, and these may not be deposits and par swaps")
    if "curve" in columns and "curve" not in first.fields:
        curve = _only_curve(sheet, table, settings)
        return [replace(record, fields={**record.fields, "curve": curve}) for record in table.records]
    return table.records


def _only_curve(sheet: Sheet, table: Records, settings: Settings) -> str:
    """The curve of a sheet with no such column: the index that its words name, or else the discount curve."""
    known = settings.indexes
    names = IndexNames(known, known[settings.discount].currency, [settings.discount])
    lines: dict[str, int] = {}
    for row in (*table.notes, table.header):
        words = cells.fold(row.text[:_LONGEST_TITLE])
        for found in (*names.in_words(words), *filter(None, [names.foreign_currency(words)])):
            if isinstance(found, str):
                raise sheet.error(
                    row.line, f"missing column curve, and {cells.shown(found)} is not {settings.discount}"
                )
            lines.setdefault(found.long, row.line)
    quoted = {record.line for record in table.records}
    for row in sheet.rows:
        if row.line in quoted:
            for name in filter(None, map(known.match, row.cells)):
                lines.setdefault(name, row.line)
    if len(lines) > 1:
        named = " and ".join(f"{name} (line {line})" for name, line in sorted(lines.items(), key=lambda x: x[1]))
        raise sheet.error(table.header.line, f"missing column curve, which is needed as the file names {named}")
    return next(iter(lines), settings.discount)


def _kind(record: Record, index: ql.IborIndex) -> str:
    """With no such column, the index's own tenor and less is a deposit, and a year or more is a swap."""
    if "instrument" in record.fields:
        kind = record.choice("instrument", _KINDS)
    elif record.has("start") or re.search("[x×]", record.fields["tenor"].lower()):
        kind = "fra"
    else:
        length = months(record.tenor("tenor"))
        kind = "deposit" if length <= months(index.tenor()) else "swap"
        if kind == "swap" and length < 12 and not is_overnight(index):
            raise record.error("missing column instrument, and this could be a deposit or a swap")
        record.sheet.assume("no column instrument, so the rates are par swap rates, or deposits to the index's tenor")
    return "ois" if kind == "swap" and is_overnight(index) else kind


def _with_unit(record: Record) -> Record:
    """A row whose column ``unit`` completes its tenor, as ``3`` and ``MO`` do, or its rate."""
    unit = record.fields.get("unit", "")
    for name, is_valid in (("tenor", cells.is_tenor), ("rate", cells.is_number)):
        text = f"{record.fields[name]} {unit}"
        if re.fullmatch(r"\D+", unit) and cells.is_number(record.fields[name]) and is_valid(text):
            return replace(record, fields={**record.fields, name: text})
    return record


def _with_start(fra: Record) -> Record:
    """A FRA written as ``6x12``, with its start and tenor in their own fields."""
    if fra.has("start") or not (span := re.fullmatch(r"(\d\d?)m? ?[x×] ?(\d\d?)m?", fra.fields["tenor"].lower())):
        return fra
    return replace(fra, fields={**fra.fields, "start": f"{span[1]}M", "tenor": f"{int(span[2]) - int(span[1])}M"})


def _report(sheet: Sheet | None) -> None:
    if sheet:
        sheet.report_assumptions()


def _rate(record: Record, section: FileSettings, limits: tuple[float, float] | None = None) -> float:
    """A bare 0.6 is more likely 0.6% than 60%, so the highest rates must say their unit."""
    has_unit = section.rate_unit or record.number("rate").unit
    low, high = limits or (RATE_LIMITS[0], _HIGHEST_RATE if has_unit else RATE_LIMITS[1])
    return record.rate("rate", low, high, section.rate_unit or "decimal", section.place("rate_unit"))


def _versus(record: Record, curve: str, curves: Collection[str], known: KnownIndexes) -> str:
    """The other curve of a basis quote. By default it is the file's only other term index; in EUR, 6M or 3M."""
    others = {name for name in curves if not is_overnight(known[name].prototype)} - {curve}
    if record.has("versus"):
        other = record.parse("versus", known.parse)
    elif known[curve].currency == "EUR":
        other = "EURIBOR3M" if curve == "EURIBOR6M" else "EURIBOR6M"
        if curve not in ("EURIBOR3M", "EURIBOR6M"):
            record.sheet.assume(f"the {curve} basis is against {other}; a column versus can name another curve")
    elif len(others) == 1:
        other = others.pop()
    else:
        raise record.error(f"name the other curve of this {curve} basis in a column versus")
    if other == curve or any(is_overnight(known[name].prototype) for name in (curve, other)):
        raise record.error(f"a basis is between two term indexes, not {curve} and {other}")
    return other
