"""One sheet of an xlsx workbook as rows of text, through openpyxl."""

import datetime
import io
import re
import warnings
import zipfile
from collections.abc import Callable, Iterator
from decimal import Decimal
from itertools import islice
from pathlib import Path
from typing import Any

from ...errors import InputError
from .cells import Exact, is_value, unit_in

MAX_UNPACKED_BYTES = 50_000_000

_FORMAT_PART = re.compile(r'"([^"]*)"|\\(.)|[_*].|\[[^\]]*\]|(.)')


def read_worksheet(
    data: bytes, path: Path, sheet: str | None, assume: Callable[[str], None], max_rows: int, max_cells: int
) -> tuple[str, Iterator[tuple[int, list[str]]]]:
    """The title and numbered rows of the named sheet, or of the only one that can be meant.

    Formulas give their saved values.
    """
    try:
        import openpyxl
    except ImportError:
        raise InputError(f"{path.name}: reading xlsx needs openpyxl: pip install 'ql-levy-fp[xlsx]'") from None
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            if "xl/workbook.bin" in archive.namelist() or "content.xml" in archive.namelist():
                raise InputError("this kind of workbook is not read; save it as xlsx or CSV")
            if sum(part.file_size for part in archive.infolist()) > MAX_UNPACKED_BYTES:
                raise InputError(f"unpacks to more than the limit of {MAX_UNPACKED_BYTES // 10**6} MB")
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", UserWarning)  # about styles and extensions, which hold no values
            values, formulas = (
                openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=saved) for saved in (True, False)
            )
            title = _choose(values.worksheets, sheet, path.stem, assume)
            rows, count = [], 0
            for pair in zip(_rows(values[title]), _rows(formulas[title]), strict=True):
                rows.append([_text(cell, formula) for cell, formula in zip(*pair, strict=True)])
                count += len(rows[-1])
                if len(rows) > max_rows or count > max_cells:
                    raise InputError(f"more than the limit of {max_rows:,} rows or {max_cells:,} cells")
    except InputError as error:
        raise InputError(f"{path.name}: {error}") from None
    except Exception as error:  # a damaged workbook fails in zipfile, zlib, the XML parser or openpyxl
        raise InputError(f"{path.name}: not a readable xlsx workbook ({error})") from error
    filled = [(line, row) for line, row in enumerate(rows, 1) if any(row)]
    width = max((column for _, row in filled for column, text in enumerate(row, 1) if text), default=0)
    if width * len(filled) > max_cells:
        raise InputError(f"{path.name}: more than the limit of {max_cells:,} cells")
    return title, ((line, row[:width] + [""] * (width - len(row))) for line, row in filled)  # as a saved CSV has them


def _rows(worksheet: Any) -> Iterator[Any]:
    worksheet.reset_dimensions()  # some writers state a wrong size, which would cut the table short
    return worksheet.iter_rows()


def _choose(worksheets: list[Any], wanted: str | None, stem: str, assume: Callable[[str], None]) -> str:
    titles = {worksheet.title.strip().lower(): worksheet.title for worksheet in worksheets}
    listing = ", ".join(map(repr, titles.values()))
    if wanted is not None:
        if wanted.strip().lower() not in titles:
            raise InputError(f"no sheet {wanted!r}; the sheets are {listing}")
        return titles[wanted.strip().lower()]
    if len(worksheets) == 1:
        return worksheets[0].title
    tables = [worksheet.title for worksheet in worksheets if _has_table(worksheet)]
    if titles.get(stem.lower()) in tables:
        tables = [titles[stem.lower()]]
    if len(tables) != 1:
        raise InputError(f"cannot tell which sheet to read; set sheet to one of {listing}")
    assume(f"read the sheet {tables[0]!r}")
    return tables[0]


def _has_table(worksheet: Any) -> bool:
    return any(sum(is_value(_text(cell, cell).strip()) for cell in row) > 1 for row in islice(_rows(worksheet), 1000))


def _text(cell: Any, formula: Any) -> str:
    value = cell.value
    if value is None:
        unsaved = formula.data_type == "f" and cell.data_type == "n"
        return "a formula with no saved value" if unsaved else ""
    if isinstance(value, datetime.date):
        return f"{value:%Y-%m-%d}"
    if isinstance(value, bool) or not isinstance(value, int | float):
        return str(value)
    number = Decimal(f"{value:.15g}")  # the digits that a spreadsheet keeps
    is_percent, unit = _format_unit(cell.number_format, value)
    return Exact(f"{number.scaleb(2):f}%" if is_percent else f"{number:f}{unit}")


def _format_unit(number_format: str, value: float) -> tuple[bool, str]:
    """Whether a format shows the value times 100, and the unit that it writes after the digits as plain text.

    A format has sections for positive, negative and zero values. In each, text is quoted or follows a backslash, ``_x``
    is a blank as wide as ``x``, ``*x`` fills the cell with it, and brackets hold a colour or a currency.
    """
    sections = [["", ""]]
    for quoted, escaped, code in _FORMAT_PART.findall(number_format):
        if code == ";":
            sections.append(["", ""])
        else:
            sections[-1][0] += code
            sections[-1][1] += quoted + escaped
    codes, text = sections[1 if value < 0 and len(sections) > 1 else 0]
    return "%" in codes, unit_in(text) or ""
