"""A surface laid out as a grid, turned into the records that the long format would have given.

Caps have maturities down the side and strikes across the top. Swaptions have expiries down the side and either swap
tenors across the top, or a second column of tenors and strike offsets across the top.
"""

import re
from collections.abc import Iterator
from dataclasses import replace
from itertools import pairwise

from . import cells
from .records import HEADER_SEARCH_ROWS, Columns, Record, Records, key, listing, named_columns, records_under
from .sheet import Row, Sheet

MAX_QUOTES = 50_000

_ATM = re.compile(r"atmf?(vols?|volatility)?|atthemoney")
_ATM_STRIKE = re.compile(r"(atmf?)?(strikes?|stk|k|rate|fwd|forward|level)(rate)?|swaprate")
_NO_QUOTE = re.compile(r"-+|#?n[/.]?a\.?( n/a)?|null|none", re.IGNORECASE)
_PAIR = re.compile(r"(\d[\d.,]* ?[a-z]+?) ?[x×/-]? ?(\d+ ?y[a-z]*)", re.IGNORECASE)
_SETTING_COLUMNS = ("index", "vol_type", "shift")


def is_atm(text: str) -> bool:
    return bool(_ATM.fullmatch(key(text))) and not re.search(r"\d", text)


def cap_grid(sheet: Sheet, columns: Columns) -> Records | None:
    """One record per filled cell, with maturity, strike and vol; or ``None`` if the sheet holds no grid."""
    for header, first_row in _candidates(sheet):
        across = [p for p, cell in enumerate(header.cells) if cells.is_number(cell) or is_atm(cell)]
        if not across or any(map(cells.is_tenor, header.cells)) or not (side := _side(header, first_row, across)):
            continue
        named = named_columns(sheet, header, {name: columns[name] for name in ("maturity", *_SETTING_COLUMNS)})
        if "maturity" not in named:
            named["maturity"] = _maturity_column(sheet, header, first_row, side)
        atm = [p for p in across if is_atm(header.cells[p])]
        if len(atm) > 1:  # beside "ATM vol", a plain "ATM" is the strike
            across = [p for p in across if p not in atm or "vol" in key(header.cells[p])]
            if sum(p in atm for p in across) != 1:
                raise sheet.error(header.line, "two columns are ATM; call one STK if it holds the ATM strike")
        return _melt(sheet, header, named, {p: {"strike": header.cells[p]} for p in across})
    return None


def swaption_grid(sheet: Sheet, columns: Columns) -> Records | None:
    """One record per filled cell, with expiry, tenor, strike_offset and vol; or ``None`` if there is no grid."""
    for header, first_row in _candidates(sheet):
        tops = {p: _offset(cell) for p, cell in enumerate(header.cells)}
        across = [p for p, top in tops.items() if cells.is_number(top) or cells.is_tenor(top) or is_atm(top)]
        if not across or not (side := _side(header, first_row, across)):
            continue
        named = named_columns(sheet, header, {name: columns[name] for name in ("expiry", "tenor", *_SETTING_COLUMNS)})
        if _PAIR.fullmatch(first_row.at(side[0])):
            named |= {"expiry": side[0], "tenor": side[0]}
            grid = _melt(sheet, header, named, {p: {"strike_offset": tops[p]} for p in across})
            return grid._replace(records=[_split_pair(record) for record in grid.records])
        if len(side) > 1 and not cells.is_tenor(tops[across[0]]):
            if "expiry" not in named or "tenor" not in named:
                raise sheet.error(header.line, "head the two columns of periods expiry and tenor")
            return _melt(sheet, header, named, {p: {"strike_offset": tops[p]} for p in across})
        named.pop("tenor", None)
        named.setdefault("expiry", side[-1])
        grid = _melt(sheet, header, named, {p: {"tenor": tops[p], "strike_offset": "ATM"} for p in across})
        _check_expiries_run_down(sheet, grid, header.at(named["expiry"]))
        return grid
    return None


def _candidates(sheet: Sheet) -> Iterator[tuple[Row, Row]]:
    """Each row that could be a header, with the next row that holds values."""
    rows = [row for row in sheet.rows[:HEADER_SEARCH_ROWS] if any(cells.is_value(c) or is_atm(c) for c in row.cells)]
    return pairwise(rows)


def _side(header: Row, first_row: Row, across: list[int]) -> list[int]:
    """The columns in which the first row has a period: those left of the grid, or else a headed one on its right."""
    periods = [
        p
        for p, cell in enumerate(first_row.cells)
        if (cells.is_tenor(cell) or cells.is_number(cell) or _PAIR.fullmatch(cell)) and not cells.is_value(header.at(p))
    ]
    right = [p for p in periods if p > across[-1] and re.match("mat|exp|te[nr]", key(header.at(p)))]
    return [p for p in periods if p < across[0]] + right


def _maturity_column(sheet: Sheet, header: Row, first_row: Row, side: list[int]) -> int:
    with_units = [p for p in side if cells.is_tenor(first_row.at(p))]
    choices = with_units or [p for p in side if not re.match("strike|stk|atm", key(header.at(p)))]
    if len(choices) != 1:
        raise sheet.error(header.line, "head the column of maturities maturity; they run down, and strikes across")
    return choices[0]


def _offset(heading: str) -> str:
    """``ATM+25bp`` as ``+25bp``."""
    prefix = re.match(r"atmf? ?(?=[+-])", heading, re.IGNORECASE)
    return heading[prefix.end() :] if prefix else heading


def _split_pair(record: Record) -> Record:
    if not (pair := _PAIR.fullmatch(record.fields["expiry"])):
        raise record.error(f"{cells.shown(record.fields['expiry'])} is not an expiry and a tenor such as 1Yx5Y")
    return replace(record, fields={**record.fields, "expiry": pair[1], "tenor": pair[2]})


def _check_expiries_run_down(sheet: Sheet, grid: Records, corner: str) -> None:
    """Only expiries are shorter than a year; where that does not tell, the corner cell must not say otherwise."""
    down, across = (
        any(record.tenor(name) < cells.parse_tenor("10M") for record in grid.records) for name in ("expiry", "tenor")
    )
    if not down and (across or re.match("tenor|swap(?!tion)|underlying", key(corner))):
        raise sheet.error(
            grid.header.line, "expiries must run down and swap tenors across; if they do, write expiry in the corner"
        )


def _check_unused_periods(sheet: Sheet, table: Records, used: set[int]) -> None:
    """A column of ``3M`` and ``6M`` beside the maturities gives each row's index, whatever its heading."""
    lines = {record.line for record in table.records}
    for position in set(range(len(table.header.cells))) - used:
        if {"3m", "6m"} == {cells.fold(row.at(position)) for row in sheet.rows if row.line in lines} - {""}:
            raise sheet.error(
                table.header.line,
                f"column {position + 1} holds 3M and 6M; head it index if it gives each row's Euribor, or remove it",
            )


def _melt(sheet: Sheet, header: Row, named: dict[str, int], across: dict[int, dict[str, str]]) -> Records:
    """``across`` gives, for each column of vols, the fields that its heading stands for."""
    unknown = []
    for position, cell in enumerate(header.cells):
        if position in across or position in named.values():
            continue
        if _ATM_STRIKE.fullmatch(key(cell)) or is_atm(cell):
            sheet.assume(f"the column {cells.shown(cell)} is not used, as ATM strikes come from the curves")
        elif position > min(*named.values(), *across):
            unknown.append(position)
    table = records_under(sheet, header, named | {str(p): p for p in (*across, *unknown)})
    _check_unused_periods(sheet, table, {*named.values(), *across})
    records: list[Record] = []
    gaps: list[int] = []
    for row in table.records:
        if row.defect:
            raise row.error(row.defect)
        if stray := [position for position in unknown if cells.is_number(row.fields[str(position)])]:
            heading = cells.shown(header.cells[stray[0]])
            raise row.error(f"column {stray[0] + 1} has a number, but its heading {heading} is not a strike or a tenor")
        side, side_headings = ({name: texts[name] for name in named} for texts in (row.fields, row.headings))
        for position, top in across.items():
            vol, heading = row.fields[str(position)], row.headings[str(position)]
            if vol and not _NO_QUOTE.fullmatch(vol):
                units = heading if is_atm(heading) else heading.removeprefix(header.cells[position])
                records.append(Record(sheet, row.line, {**side, **top, "vol": vol}, {**side_headings, "vol": units}))
            elif row.line not in gaps[-1:]:
                gaps.append(row.line)
        if len(records) > MAX_QUOTES:
            break  # enough for the caller to refuse the file
    if gaps:
        sheet.assume(f"cells without a quote on {listing('line', gaps)}")
    if not records:
        raise sheet.error(header.line, "there are no quotes under this header")
    return table._replace(records=records)
