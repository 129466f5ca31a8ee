"""The one place where a user's table is opened: CSV in any common encoding and delimiter, or a sheet of a workbook."""

import codecs
import csv
import io
import math
import os
import re
import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import cached_property
from itertools import islice
from pathlib import Path
from typing import NamedTuple

from ...errors import InputError, MarketWarning
from . import cells
from .workbook import read_worksheet

MAX_BYTES = 20_000_000
MAX_ROWS = 200_000
MAX_COLUMNS = 1_000
MAX_CELLS = 3_000_000

_SPREADSHEETS = (".xls", ".xlsx", ".xlsm", ".xlsb", ".ods", ".fods", ".numbers", ".gnumeric", ".tsv")
_CLOCK_STEP = 2.0  # seconds; some file systems keep times no finer
_LEAST_HEADINGS = 4
_DELIMITERS = "\t;|,"
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)


class Row(NamedTuple):
    """The cleaned cells of one line that is not empty. Lines count from 1."""

    line: int
    cells: list[str]

    def at(self, column: int) -> str:
        return self.cells[column] if column < len(self.cells) else ""

    @property
    def text(self) -> str:
        return " ".join(filter(None, self.cells))


@dataclass
class Sheet:
    """The rows of one file, and what has been assumed in reading them."""

    path: Path
    rows: list[Row]
    given_date_order: str | None = None
    tab: str = ""
    """The name of the workbook's sheet, which may be its only title."""
    assumptions: dict[str, set[int]] = field(default_factory=dict)

    @cached_property
    def decimal_mark(self) -> str | None:
        return cells.decimal_mark(self._distinct_cells())

    @cached_property
    def date_order(self) -> str | None:
        if self.given_date_order is None and (order := cells.date_order(self._distinct_cells())):
            self.assume(f"date_order {order}, the only one that fits the dates")
            return order
        return self.given_date_order

    def source(self, line: int) -> str:
        """A place as messages and helpers name it: ``caps.csv:12``."""
        return f"{self.path.name}:{line}"

    def error(self, line: int, cause: object) -> InputError:
        return InputError(f"{self.source(line)}: {cause}")

    def assume(self, assumption: str, *lines: int) -> None:
        """Note what was assumed or left out, and on which lines if not for the whole file."""
        self.assumptions.setdefault(assumption, set()).update(lines)

    def report_assumptions(self) -> None:
        """Say in one warning what was assumed or left out."""
        said = [
            f"{text} on {cells.listing('line', sorted(lines))}" if lines else text
            for text, lines in self.assumptions.items()
        ]
        if said:
            warnings.warn(f"{self.path.name}: {'; '.join(said)}", MarketWarning, stacklevel=2)

    def _distinct_cells(self) -> set[str]:
        return {cell for row in self.rows for cell in row.cells if not isinstance(cell, cells.Exact)}


def read_sheet(
    path: str | os.PathLike[str],
    sheet: str | None = None,
    *,
    date_order: str | None = None,
    is_heading: Callable[[str], object] | None = None,
) -> Sheet:
    """Read a table. The content decides whether it is a workbook, whatever the file is called.

    Give ``is_heading`` where cells may hold lists: the delimiter is then the one that divides the header.
    """
    result = Sheet(Path(path), [], date_order)
    data, name = read_bytes(result.path), result.path.name
    if data.startswith(b"PK\x03\x04"):
        result.tab, lines = read_worksheet(data, result.path, sheet, result.assume, MAX_ROWS, MAX_CELLS)
    elif data.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(f"{name}: this is an old-style or password-protected workbook; save it as xlsx or CSV")
    elif sheet is not None:
        raise InputError(f"{name}: the sheet {sheet!r} is asked for, but this file is not a workbook")
    else:
        text, guessed = decode(data, name)
        if guessed:
            result.assume("not Unicode, so read as Windows-1252")
        lines = _split(text, result, is_heading)
    for line, texts in lines:
        if len(texts) > MAX_COLUMNS and any(texts[MAX_COLUMNS:]):
            raise result.error(line, f"more than the limit of {MAX_COLUMNS:,} columns")
        row = [text if isinstance(text, cells.Exact) else cells.clean(text) for text in texts[:MAX_COLUMNS]]
        if any(row):
            result.rows.append(Row(line, row))
    if not result.rows:
        raise InputError(f"{name}: the file is empty")
    warn_of_other_saves(result.path)
    return result


def warn_of_other_saves(path: Path) -> None:
    """Name the spreadsheets that have the stem of ``path``, unless it was saved after them. It need not exist."""
    try:
        saved = path.stat().st_mtime - _CLOCK_STEP if path.exists() else -math.inf
        others = [
            other.name
            for other in sorted(path.parent.iterdir())
            if other.stem.lower() == path.stem.lower() and other.suffix.lower() in _SPREADSHEETS
            if other.name.lower() != path.name.lower() and other.stat().st_mtime >= saved
        ]
    except OSError:
        return
    if others:
        instead = f", though it is no older than {path.name}, which is" if path.exists() else ""
        remedy = f"to use it, save it as {path.name}; or else remove it"
        warnings.warn(f"{' and '.join(others)} is not read{instead}; {remedy}", MarketWarning, stacklevel=3)


def read_bytes(path: Path) -> bytes:
    try:
        if not path.is_file():
            raise InputError(f"{path}: {'not a regular file' if path.exists() else 'no such file'}")
        if path.stat().st_size > MAX_BYTES:
            raise InputError(f"{path.name}: larger than the limit of {MAX_BYTES // 10**6} MB")
        return path.read_bytes()
    except OSError as error:
        raise InputError(f"{path}: cannot read: {error.strerror}") from error


def decode(data: bytes, name: str) -> tuple[str, bool]:
    """The text of a file with plain line ends, and whether its code page had to be guessed.

    All Windows code pages agree on digits and unaccented letters, so a wrong guess cannot change a number.
    """
    encoding = next((encoding for mark, encoding in _MARKS if data.startswith(mark)), None)
    even, odd = data[0:400:2].count(0), data[1:400:2].count(0)
    if encoding is None and max(even, odd) > len(data[:400]) / 4:
        encoding = "utf-16-be" if even > odd else "utf-16-le"
    try:
        text, guessed = data.decode(encoding or "utf-8"), False
    except UnicodeDecodeError as error:
        if encoding:
            raise InputError(f"{name}: damaged {error.encoding} text at byte {error.start}") from None
        text, guessed = data.decode("cp1252", errors="replace"), True
    if "\0" in text:
        raise InputError(f"{name}: not a text file")
    return re.sub(r"\r+\n|\r", "\n", text) if "\r" in text else text, guessed


def holds_a_row(text: str) -> bool:
    """Whether text that was read as one cell is really several values."""
    return any(
        sum(cells.is_value(part.strip(' "')) for part in text.split(delimiter, 50)) > 1 for delimiter in _DELIMITERS
    )


def _split(text: str, sheet: Sheet, is_heading: Callable[[str], object] | None) -> Iterator[tuple[int, list[str]]]:
    if text.count("\n") > MAX_ROWS:
        raise InputError(f"{sheet.path.name}: more than the limit of {MAX_ROWS:,} rows")
    if declared := re.match(r'"?sep=([\t;|,])"?[,;\t]*(?=\n)', text, re.IGNORECASE):
        delimiter, text = declared[1], text[declared.end() :]
    else:
        delimiter = max(_DELIMITERS, key=lambda delimiter: _evidence(text[:50_000], delimiter, is_heading))
    if text.count(delimiter) > MAX_CELLS:
        raise InputError(f"{sheet.path.name}: more than the limit of {MAX_CELLS:,} cells")
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    line = 1
    try:
        for row in reader:
            if reader.line_num > line and any(holds_a_row(part) for cell in row for part in cell.split("\n")[1:]):
                raise sheet.error(line, "a quotation mark is not closed")
            yield line, row
            line = reader.line_num + 1
    except csv.Error as error:
        raise sheet.error(line, f"not readable as CSV; is a quotation mark left open? ({error})") from None


def _evidence(text: str, delimiter: str, is_heading: Callable[[str], object] | None) -> tuple[bool, int, int]:
    """Whether a delimiter cuts a header from the first lines; how many clean values it cuts; and how many cells."""
    lines = islice(filter(any, csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)), 60)
    rows = [list(map(cells.clean, row)) for row in lines if len(row) > 1]
    has_header = is_heading and any(len(list(filter(is_heading, row))) >= _LEAST_HEADINGS for row in rows)
    return bool(has_header), sum(cells.is_value(cell) for row in rows for cell in row), sum(map(len, rows))
