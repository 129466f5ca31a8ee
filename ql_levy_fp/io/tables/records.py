"""A sheet as records: find the header, set titles and footers aside, and read typed fields with errors that name
file and line.

    table = find_records(read_sheet(path), {"maturity": ("expiry",), "rate": ()}, required=("maturity", "rate"))
    for record in table.records:
        record.tenor("maturity"), record.rate("rate", -0.1, 0.5)
"""

import re
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from decimal import Decimal
from functools import lru_cache
from typing import NamedTuple, TypeVar

import QuantLib as ql

from ...errors import InputError
from . import cells
from .cells import listing as listing
from .sheet import Row, Sheet, holds_a_row

Columns = Mapping[str, Sequence[str]]
"""The name of each column that a reader knows, with its other spellings.

The column that may be spelt ``mid`` may also come as a bid and an ask, with or without a mid.
"""

T = TypeVar("T")

HEADER_SEARCH_ROWS = 200
_ASK_OVER_BID = (Decimal("0.8"), 2)  # beyond these, one side of a vol is missing or is shorthand, as in 38.5/9.5
_COMMENT = re.compile(r"#(?!\d|n/a|[a-z/0]+[!?])|//")
_SUMMARY = re.compile(r"((grand |sub)?totals?|sum|average|mean):?")
_FOOTER = re.compile(
    r"(totals?|count|rows|records|source|notes?|page|as of|date|end of|copyright"
    r"|generated|exported|printed|created|updated|last updated?|shift)\b(?![-_]| ?\d+$)"
)
_NO_QUOTE = re.compile(r"-*|#?n[/.]?a\.?( n/a)?|null|none", re.IGNORECASE)
_SIDE = re.compile(r"bid|ask|offer|mid", re.IGNORECASE)
_PERIOD_UNIT = re.compile(r"(?<![a-z])(m(onths?|ths)?|y(ears?|rs)?)\W*$")
_HEADING_UNITS = re.compile(rf"\(.*?\)|\[.*?\]|(\bin )?({cells.UNIT_WORDS}|\b(years|months)$)")


class Loose(str):
    """A spelling so general that it counts only where no other column has a closer one."""


@dataclass(frozen=True)
class Record:
    """One row's cells by column name. ``headings`` are the header's own words, which may give units."""

    sheet: Sheet
    line: int
    fields: Mapping[str, str]
    headings: Mapping[str, str]
    defect: str | None = None
    """Why the row as a whole cannot be read. It is raised when a field is read, so that other rows are unaffected."""

    @property
    def source(self) -> str:
        return self.sheet.source(self.line)

    def error(self, cause: object) -> InputError:
        return self.sheet.error(self.line, cause)

    def has(self, name: str) -> bool:
        """Whether the column exists and this row's cell is filled."""
        return self.fields.get(name, "") not in ("", "-")

    def is_quoted(self, name: str) -> bool:
        """Whether the cell holds more than a dash or a mark such as ``n/a``."""
        return not _NO_QUOTE.fullmatch(self.fields.get(name, ""))

    def having(self, **fields: str) -> "Record":
        """The same record with these cells added or replaced."""
        return replace(self, fields={**self.fields, **fields})

    def parse(self, name: str, parser: Callable[[str], T]) -> T:
        """Apply ``parser`` to a cell that must be filled, and add the place to its error."""
        if self.defect:
            raise self.error(self.defect)
        if not self.has(name):
            raise self.error(f"{name} is empty")
        try:
            return parser(self.fields[name])
        except InputError as error:
            raise self.error(f"{name}: {error}") from None

    def choice(self, name: str, options: Columns) -> str:
        return self.parse(name, lambda text: choose(text, options))

    def number(self, name: str, *, large: bool = False) -> cells.Number:
        """A number with the unit of its cell or else of its heading. Pass ``large`` for amounts such as notionals."""
        number = self.parse(name, lambda text: cells.parse_number(text, self.sheet.decimal_mark, large=large))
        return number if number.unit else number._replace(unit=cells.unit_in(self.headings.get(name, "")))

    def rate(
        self, name: str, low: float, high: float, unit: str = "decimal", setting: str = "", *, called: str = ""
    ) -> float:
        """A decimal between ``low`` and ``high``.

        ``unit`` applies if neither cell nor heading has one. The error offers ``setting`` as the way to change it.
        """
        number = self.number(name)
        value = number.value(unit)
        if not low <= value <= high:
            remedy = "write % or bp after the number or in the heading" + (f", or set {setting}" if setting else "")
            raise self.error(
                f"{called or name} {cells.shown(self.fields[name])} reads as {shown_percent(value)}, outside "
                f"{shown_percent(low)} to {shown_percent(high)}; if its unit is not {number.unit or unit}, {remedy}"
            )
        return value

    def tenor(self, name: str, bare_unit: str | None = "y") -> ql.Period:
        """A period. A bare number counts what its heading says, or else ``bare_unit``."""
        return self.parse(name, lambda text: cells.parse_tenor(text, self.period_unit(name) or bare_unit))

    def period_unit(self, name: str) -> str | None:
        """``y`` or ``m``, if the heading says years or months."""
        stated = _PERIOD_UNIT.search(self.headings.get(name, "").lower())
        return stated and stated[1][0]

    def date(self, name: str) -> ql.Date:
        return self.parse(name, lambda text: cells.parse_date(text, self.sheet.date_order))


class Records(NamedTuple):
    """A table's header, its records, and the rows of words above, among and below them."""

    header: Row
    records: list[Record]
    notes: list[Row]
    used: Collection[int]
    """The positions of the columns that the records hold."""
    is_grid: bool = False


def is_comment(text: str) -> bool:
    """Whether a cell begins with ``#`` or ``//``, and is not a number's sign or a spreadsheet's error."""
    return bool(_COMMENT.match(text.lower()))


def shown_percent(value: float) -> str:
    return f"{100 * value:.6g}%"


@lru_cache(maxsize=4096)
def key(text: str) -> str:
    """A heading or a keyword without case, accents, spaces, punctuation or units."""
    return re.sub(r"[\W_]", "", _HEADING_UNITS.sub("", cells.fold(text[:200]).replace("_", " ")))


def lookup(text: str, options: Columns) -> str | None:
    """The option that ``text`` spells, if any."""
    wanted = key(text)
    return next((name for name, others in options.items() if wanted in map(key, (name, *others))), None)


def choose(text: str, options: Columns) -> str:
    if (name := lookup(text, options)) is None:
        raise InputError(f"{cells.shown(text)} is not one of {', '.join(options)}")
    return name


def side_in(text: str) -> tuple[str | None, str]:
    """``bid``, ``ask`` or ``mid`` if the text has such a word, and the rest of the text."""
    if not (match := _SIDE.search(text)):
        return None, text
    rest = text[: match.start()] + text[match.end() :]
    return match[0].lower().replace("offer", "ask"), rest.replace("()", "").strip(" _")


def names_sides(row: Row) -> bool:
    """Whether a row is of words, among them such as ``Bid`` and ``Ask`` for the headings above it."""
    return sum(bool(_SIDE.fullmatch(cell)) for cell in row.cells) > 1 and not any(map(cells.is_value, row.cells))


def at_mid(sides: Mapping[str, Record], name: str) -> Record:
    """One record for a quote's sides: its mid, or else the mean of its bid and its ask."""
    quoted = {side: record for side, record in sides.items() if record.is_quoted(name)}
    first = next(iter((quoted or sides).values()))
    if "mid" in quoted or not quoted:
        return quoted.get("mid", first)
    if len(quoted) == 1:
        first.sheet.assume(f"took the {next(iter(quoted))} for the mid, as it is alone", first.line)
        return first
    numbers = [quoted[side].number(name) for side in ("bid", "ask")]
    unit = numbers[0].unit or numbers[1].unit
    power = cells.UNITS[unit or "decimal"]
    bid, ask = (Decimal(repr(number.value(unit or "decimal"))).scaleb(-power) for number in numbers)
    if name == "vol" and not _ASK_OVER_BID[0] * bid <= ask <= _ASK_OVER_BID[1] * bid:
        raise first.error(f"a bid of {bid:f} and an ask of {ask:f} have no mid; write each in full, as 38.5/39.5")
    if bid > ask:
        first.sheet.assume("took the mean, though the bid is above the ask,", first.line)
    return first.having(**{name: cells.Exact(f"{(bid + ask) / 2:f}{unit or ''}")})


def column_name(heading: str, columns: Columns) -> str | None:
    """The column that a heading spells. The sides of a quote are named as in ``vol bid``."""
    side, rest = side_in(heading)
    quote = side and next((name for name, spellings in columns.items() if "mid" in spellings), None)
    if quote and (key(rest) in ("", "px") or lookup(rest, columns) == quote):
        return f"{quote} {side}"
    return lookup(heading, columns)


def named_columns(sheet: Sheet, header: Row, columns: Columns) -> dict[str, int]:
    """The position of each known column. A column under its own name beats one under another spelling.

    A quote's plain column beats those of its sides, unless it is spelt loosely.
    """
    found: dict[str, list[int]] = {}
    for position, cell in enumerate(header.cells):
        if name := column_name(cell, columns):
            found.setdefault(name, []).append(position)
    beaten = set()
    for name, positions in found.items():
        loose = {key(spelling) for spelling in columns.get(name, ()) if isinstance(spelling, Loose)}
        close = [p for p in positions if key(header.cells[p]) not in loose]
        if sides := {other for other in found if other.startswith(f"{name} ")}:
            beaten |= sides if close else {name}
        best = [p for p in close if key(header.cells[p]) == key(name)] or close or positions
        if len(best) > 1:
            raise sheet.error(header.line, f"columns {best[0] + 1} and {best[1] + 1} are both {name}; keep one")
        found[name] = best
    return {name: positions[0] for name, positions in found.items() if name not in beaten}


def best_header(sheet: Sheet, columns: Columns, required: Collection[str]) -> tuple[Row, list[str]]:
    """The first row that names every required column, or else the nearest miss, and the columns that it lacks."""
    best, most = sheet.rows[0], set[str]()
    for row in sheet.rows[:HEADER_SEARCH_ROWS]:
        names = {name.split()[0] for cell in row.cells if cell and (name := column_name(cell, columns))}
        if names.issuperset(required):
            return row, []
        if len(names) > len(most):
            best, most = row, names
    return best, [name for name in required if name not in most]


def find_records(sheet: Sheet, columns: Columns, required: Collection[str]) -> Records:
    """The records under the header. Columns may come in any order, and unknown ones are ignored."""
    header, missing = best_header(sheet, columns, required)
    if missing:
        found = ", ".join(map(cells.shown, [cell for cell in header.cells if cell][:12]))
        raise sheet.error(header.line, f"missing column {', '.join(missing)}; this line has {found}")
    return records_under(sheet, header, named_columns(sheet, header, columns))


def note_ignored_columns(sheet: Sheet, header: Row, columns: Columns) -> None:
    """Name the unknown columns that hold numbers, periods, dates or units: they may qualify the quotes."""
    known, rows = named_columns(sheet, header, columns).values(), [row for row in sheet.rows if row.line > header.line]
    ignored = [
        cells.shown(heading)
        for position, heading in enumerate(header.cells)
        if heading and position not in known and not heading.startswith("#")
        if any(cells.is_value(cell) or cells.unit_in(cell) for cell in {row.at(position) for row in rows})
    ]
    if ignored:
        sheet.assume(f"ignored the {listing('column', ignored)}")


def records_under(sheet: Sheet, header: Row, positions: Mapping[str, int]) -> Records:
    """Divide the rows into records and notes. A row that holds a value is a record, unless it reads as a footer."""
    headings = {name: header.at(position) for name, position in positions.items()}
    width = max(*positions.values(), *(position for position, cell in enumerate(header.cells) if cell)) + 1
    quote = next((name.split()[0] for name in positions if " " in name), None)
    result = Records(header, [], [], set(positions.values()))
    for row in sheet.rows:
        if row.line == header.line or row.text == header.text:  # it may be repeated on every page
            continue
        if row.line > header.line and not result.records and (_gives_units(row) or names_sides(row)):
            headings |= {name: f"{headings[name]} ({row.at(p)})" for name, p in positions.items() if row.at(p)}
        elif row.line < header.line or _is_note(row, positions.values()):
            result.notes.append(row)
        else:
            fields = {name: row.at(position) for name, position in positions.items()}
            result.records.append(
                _with_mid(Record(sheet, row.line, fields, headings, _defect(row, header, width)), quote)
            )
    if skipped := [row.line for row in result.notes if row.line > header.line and not is_comment(row.text)]:
        sheet.assume(f"skipped the text on {listing('line', skipped)}")
    if not result.records:
        raise sheet.error(header.line, "there are no rows under this header")
    return result


def _with_mid(record: Record, quote: str | None) -> Record:
    """The record with one cell for the ``quote`` whose sides have columns."""
    if quote is None:
        return record
    sides = {}
    for side in ("bid", "ask", "mid"):
        if (name := f"{quote} {side}") in record.fields:
            headings = {**record.headings, quote: record.headings[name]}
            sides[side] = replace(record.having(**{quote: record.fields[name]}), headings=headings)
    return at_mid(sides, quote)


def _defect(row: Row, header: Row, width: int) -> str | None:
    """Remarks may stand right of the last heading, as long as the row is no longer than the header's."""
    if len(row.cells) - row.cells.count("") == 1 and holds_a_row(row.text):
        return "this line is not divided as the header is"
    stray = [cell for p, cell in enumerate(row.cells[width:], width) if p >= len(header.cells) or cells.is_number(cell)]
    if any(stray):
        return f"{cells.shown(max(stray))} is under no heading; is a decimal comma splitting a number?"
    return None


def _gives_units(row: Row) -> bool:
    """Whether every cell is a unit or a dash."""
    return not any(key(cell) not in ("", "decimal", "y", "m") for cell in row.cells)


def _is_note(row: Row, positions: Collection[int]) -> bool:
    filled = [cell for cell in row.cells if cell]
    first = filled[0].lower()
    if is_comment(first) or (_SUMMARY.fullmatch(first) and all(map(cells.is_number, filled[1:]))):
        return True
    if _FOOTER.match(first):
        return len(filled) < max(len(positions), 3) or ":" in first or not any(map(cells.is_value, filled))
    return not any(map(cells.is_value, reversed(filled))) and not any(map(holds_a_row, filled))


class Duplicates:
    """Refuses the second of two quotes for the same thing, naming both lines."""

    def __init__(self) -> None:
        self._lines: dict[str, int] = {}

    def check(self, record: Record, description: str) -> None:
        if description in self._lines:
            raise record.error(f"duplicate quote: {description} is also on line {self._lines[description]}")
        self._lines[description] = record.line
