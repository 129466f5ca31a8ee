"""Curve quotes, futures, discount factors and fixings from their files."""

import math
import re
from dataclasses import replace

import QuantLib as ql

from ..market.curves import DiscountNode
from ..market.dates import DAYS_PER_YEAR, is_overnight
from ..market.rate_helpers import CurveInstrument
from . import cells
from .records import Columns, Duplicates, Record, find_records, listing, note_ignored_columns, shown_percent
from .settings import FileSettings, Settings
from .sheet import Sheet

RATE_LIMITS = (-0.1, 0.5)
BASIS_LIMITS = (-0.05, 0.05)

_WIDE_BASIS = 0.015
_CURVE = ("index", "curve name")
_QUOTE_COLUMNS = {
    "curve": _CURVE,
    "instrument": ("type", "instrument type"),
    "start": ("forward start",),
    "tenor": ("maturity", "term"),
    "rate": ("quote", "mid"),
    "versus": ("vs",),
}
_KINDS = {"deposit": ("depo", "cash"), "ois": (), "fra": (), "swap": ("irs",), "basis": ("basis swap",)}
_FUTURE_COLUMNS = {"curve": _CURVE, "start_date": ("start",), "end_date": ("end",), "price": ()}
_NODE_COLUMNS = {"curve": _CURVE, "date": ("pillar", "maturity"), "discount": ("discount factor", "df")}
_FIXING_COLUMNS = {"index": ("curve", "name"), "date": ("fixing date",), "rate": ("fixing", "value")}


def read_quotes(settings: Settings) -> list[CurveInstrument]:
    sheet = settings.open("quotes")
    instruments, duplicates = [], Duplicates()
    for record in _records(sheet, _QUOTE_COLUMNS, settings.files["quotes"], optional=("start", "versus")):
        curve, kind = record.parse("curve", settings.indexes.parse), record.choice("instrument", _KINDS)
        record = _with_start(record) if kind == "fra" else record
        tenor = record.tenor("tenor")
        if kind == "swap" and is_overnight(settings.indexes[curve].prototype):
            kind = "ois"
        if tenor.length() <= 0:
            raise record.error("tenor must be positive")
        if kind == "deposit" and cells.is_number(record.fields["tenor"]):
            tenor = record.tenor("tenor", None)
        if kind == "fra" and "start" not in record.fields:
            raise record.error("missing column start, which a FRA needs")
        start = record.tenor("start", None) if kind == "fra" or record.has("start") else ql.Period()
        if kind != "fra" and start.length():
            raise record.error(f"only a FRA has a start, and this is a {kind}")
        rate = _rate(record, settings, "quotes", BASIS_LIMITS if kind == "basis" else RATE_LIMITS)
        if kind == "basis" and abs(rate) > _WIDE_BASIS:
            record.sheet.assume(
                f"a {curve} basis is over {shown_percent(_WIDE_BASIS)}; if it is in bp, write bp after it"
            )
        versus = _versus(record, curve, settings) if kind == "basis" else None
        instruments.append(CurveInstrument(curve, kind, rate, record.source, tenor, start, versus=versus))
        duplicates.check(record, f"{curve} {instruments[-1].name}")
    _report(sheet)
    return instruments


def read_futures(settings: Settings) -> list[CurveInstrument]:
    sheet = settings.open("futures")
    instruments, duplicates = [], Duplicates()
    for record in _records(sheet, _FUTURE_COLUMNS):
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
    for record in _records(sheet, _NODE_COLUMNS):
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


def read_fixings(settings: Settings) -> dict[str, dict[ql.Date, float]]:
    """Fixings by index and date, up to the market's date."""
    sheet = settings.open("fixings")
    fixings: dict[str, dict[ql.Date, float]] = {}
    calendars: dict[str, ql.Calendar] = {}
    left_out: dict[str, list[int]] = {}
    duplicates = Duplicates()
    for record in _records(sheet, _FIXING_COLUMNS, settings.files["fixings"]):
        name, date = record.parse("index", settings.indexes.parse), record.date("date")
        if name not in calendars:
            calendars[name] = settings.indexes[name].prototype.fixingCalendar()
        duplicates.check(record, f"{name} {date.ISO()}")
        if date > settings.date:
            left_out.setdefault("after the market's date", []).append(record.line)
        elif not calendars[name].isBusinessDay(date):
            left_out.setdefault("on days when the index does not fix", []).append(record.line)
        else:
            fixings.setdefault(name, {})[date] = _rate(record, settings, "fixings", RATE_LIMITS)
    if sheet:
        for reason, lines in left_out.items():
            sheet.assume(f"left out fixings {reason}, on {listing('line', lines)}")
    _report(sheet)
    return fixings


def _records(
    sheet: Sheet | None, columns: Columns, section: FileSettings | None = None, optional: tuple[str, ...] = ()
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
    return table.records


def _with_start(fra: Record) -> Record:
    """A FRA written as ``6x12``, with its start and tenor in their own fields."""
    if fra.has("start") or not (span := re.fullmatch(r"(\d\d?)m? ?[x×] ?(\d\d?)m?", fra.fields["tenor"].lower())):
        return fra
    return replace(fra, fields={**fra.fields, "start": f"{span[1]}M", "tenor": f"{int(span[2]) - int(span[1])}M"})


def _report(sheet: Sheet | None) -> None:
    if sheet:
        sheet.report_assumptions()


def _rate(record: Record, settings: Settings, file: str, limits: tuple[float, float]) -> float:
    section = settings.files[file]
    return record.rate("rate", *limits, section.rate_unit or "decimal", section.place("rate_unit"))


def _versus(record: Record, curve: str, settings: Settings) -> str:
    """The other curve of a basis quote: Euribor 6M, and for that curve itself, 3M."""
    if record.has("versus"):
        other = record.parse("versus", settings.indexes.parse)
    else:
        other = "EURIBOR3M" if curve == "EURIBOR6M" else "EURIBOR6M"
        if curve not in ("EURIBOR3M", "EURIBOR6M"):
            record.sheet.assume(f"the {curve} basis is against {other}; a column versus can name another curve")
    if other == curve or any(is_overnight(settings.indexes[name].prototype) for name in (curve, other)):
        raise record.error(f"a basis is between two Euribor tenors, not {curve} and {other}")
    return other
