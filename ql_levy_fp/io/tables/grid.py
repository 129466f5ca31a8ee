"""A surface laid out as a grid, turned into the records that the long format would have given.

Caps have maturities down the side and strikes across the top, or the other way round. Swaptions have expiries down the
side and either swap tenors across the top, or a second column of tenors and strike offsets across the top.
"""

import re
from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

from . import cells
from .records import (
    HEADER_SEARCH_ROWS,
    Columns,
    Record,
    Records,
    is_comment,
    key,
    named_columns,
    names_sides,
    records_under,
    side_in,
)
from .sheet import Row, Sheet

MAX_QUOTES = 50_000

_ATM = re.compile(r"atmf?(vols?|volatility)?|atthemoney")
_ATM_STRIKE = re.compile(r"(atmf?)?(strikes?|stk|k|rate|fwd|forward|level)(rate)?|swaprate")
_PAIR = re.compile(r"(\d[\d.,]* ?[a-z]+?) ?[x×/-]? ?(\d+ ?y[a-z]*)", re.IGNORECASE)
_TENORS = r"(?<!option )(swap |underlying )?(tenors?|tails?|(?<=swap )(lengths?|terms?|maturit(y|ies)))"
_EXPIRIES = r"(option )?(expir(y|ies|ations?)|(?<=option )(tenors?|terms?|maturit(y|ies)))"
_TURNED = ((r"(rows?|down|vertical\w*)\b", _TENORS), (r"(col(umn)?s?|across|horizontal\w*)\b", _EXPIRIES))
_AXIS = r"\b{0} ?[:=] ?{1}|{1} (in |on |by |run |\()?(the )?{0}(?! ?[:=])"  # "rows: tenor" or "tenors run down"
_SETTING_COLUMNS = ("index", "vol_type", "shift")


class _Top(NamedTuple):
    """A row that could be a grid's header, and the next row that holds values."""

    header: Row
    first_row: Row
    sides: dict[int, str]
    """Bid, ask or mid, for the columns that are one."""


def is_atm(text: str) -> bool:
    return bool(_ATM.fullmatch(key(text))) and not re.search(r"\d", text)


def is_atm_strike(heading: str) -> bool:
    """Whether a column or a row that holds no vols has this heading because it holds the ATM strikes."""
    return bool(_ATM_STRIKE.fullmatch(key(heading))) or key(heading) in ("atm", "atmf")


def offset_in(text: str) -> str:
    """``ATM+25bp`` as ``+25bp``, and any other text as it is."""
    prefix = re.match(r"atmf? ?(?=[+-] ?[\d.,])", text, re.IGNORECASE)
    return text[prefix.end() :] if prefix else text


def cap_grid(sheet: Sheet, columns: Columns) -> Records | None:
    """One record per filled cell, with maturity, strike and vol; or ``None`` if the sheet holds no grid."""
    for top in _candidates(sheet):
        header = top.header
        if grid := _strikes_down(sheet, top, columns):
            return grid
        across = [p for p, cell in enumerate(header.cells) if cells.is_number(cell) or is_atm(cell)]
        if not across or any(map(cells.is_tenor, header.cells)) or not (side := _side(top, across)):
            continue
        named = _named(sheet, header, columns, "maturity")
        if "maturity" not in named:
            named["maturity"] = _maturity_column(sheet, top, side)
        atm = [p for p in across if is_atm(header.cells[p]) and p not in top.sides]
        if len(atm) > 1:  # beside "ATM vol", a plain "ATM" is the strike
            across = [p for p in across if p not in atm or "vol" in key(header.cells[p])]
            if sum(p in atm for p in across) != 1:
                raise sheet.error(header.line, "two columns are ATM; call one STK if it holds the ATM strike")
        return _melt(sheet, top, named, {p: {"strike": header.cells[p]} for p in across})
    return None


def swaption_grid(sheet: Sheet, columns: Columns) -> Records | None:
    """One record per filled cell, with expiry, tenor, vol and any strike_offset; or ``None`` if there is no grid."""
    for top in _candidates(sheet):
        header = top.header
        tops = {p: offset_in(cell) for p, cell in enumerate(header.cells)}
        across = [p for p, text in tops.items() if cells.is_number(text) or cells.is_tenor(text) or is_atm(text)]
        across = [p for p in across if not cells.is_tenor(top.first_row.at(p))]  # the corner may say ATM
        if not across or not (side := _side(top, across)):
            continue
        named = _named(sheet, header, columns, "expiry", "tenor")
        offsets = {p: {"strike_offset": tops[p]} for p in across}
        if _PAIR.fullmatch(top.first_row.at(side[0])):
            grid = _melt(sheet, top, named | {"expiry": side[0], "tenor": side[0]}, offsets)
            return grid._replace(records=[_split_pair(record) for record in grid.records])
        if len(side) > 1 and not cells.is_tenor(tops[across[0]]):
            if "expiry" not in named or "tenor" not in named:
                raise sheet.error(header.line, "head the two columns of periods expiry and tenor")
            return _melt(sheet, top, named, offsets)
        named = _named(sheet, header, columns, "expiry", "strike_offset")
        if is_atm_strike(header.at(named.get("strike_offset", len(header.cells)))):
            del named["strike_offset"]
        named.setdefault("expiry", side[0] if side[-1] in named.values() else side[-1])
        grid = _melt(sheet, top, named, {p: {"tenor": tops[p]} for p in across})
        return _with_expiries_down(sheet, grid, header.at(named["expiry"]))
    return None


def _candidates(sheet: Sheet) -> Iterator[_Top]:
    """A column's side is in its heading, as ``1% bid``, or under it, where one heading may span a bid and an ask."""
    rows, tops = sheet.rows[:HEADER_SEARCH_ROWS], []
    for row, below in zip(rows, [*rows[1:], Row(0, [])], strict=True):
        texts, sides = [row.at(p) for p in range(max(len(row.cells), len(below.cells)))], {}
        for position, text in enumerate(texts):
            (own, rest), (under, other) = side_in(text), side_in(below.at(position))
            if own and (cells.is_value(rest) or is_atm(rest)):
                texts[position], sides[position] = rest, own
            elif under and not other and position and names_sides(below):
                texts[position], sides[position] = text or texts[position - 1], under
        if any(cells.is_value(offset_in(text)) or is_atm(text) for text in texts):
            tops.append((Row(row.line, texts) if sides else row, sides))
    return (_Top(header, first_row, sides) for (header, sides), (first_row, _) in pairwise(tops))


def _named(sheet: Sheet, header: Row, columns: Columns, *names: str) -> dict[str, int]:
    return named_columns(sheet, header, {name: columns[name] for name in (*names, *_SETTING_COLUMNS)})


def _strikes_down(sheet: Sheet, top: _Top, columns: Columns) -> Records | None:
    """The grid with maturities across, if they have their units there, or the strikes have theirs down the side."""
    header, first = top.header, top.first_row
    across = [p for p, cell in enumerate(header.cells) if cells.is_tenor(cell) or cells.is_number(cell)]
    others = [p for p, cell in enumerate(first.cells) if p not in across and (cells.is_value(cell) or is_atm(cell))]
    if len(others) > 1 or not any(cells.is_number(first.at(p)) for p in across):
        return None
    named = _named(sheet, header, columns, "strike")
    strike = first.at(named.setdefault("strike", others[0] if others else across[0] - 1))
    if all(cells.is_tenor(header.at(p)) for p in across):
        is_strike = len(across) > 1 or cells.is_number(strike) or is_atm(strike) or is_atm_strike(strike)
    else:
        is_strike = cells.is_number(strike) and cells.unit_in(strike) is not None
        is_strike &= not any(cells.unit_in(header.at(p)) for p in across)
    if not is_strike or named["strike"] < 0 or any(cells.is_tenor(first.at(p)) for p in others):
        return None
    grid = _melt(sheet, top, named, {p: {"maturity": header.cells[p]} for p in across})
    given = {
        r.fields["maturity"]: r.fields["vol"] for r in grid.records if _ATM_STRIKE.fullmatch(key(r.fields["strike"]))
    }
    quotes = [record for record in grid.records if not _ATM_STRIKE.fullmatch(key(record.fields["strike"]))]
    return grid._replace(
        records=[r.having(atm_strike=given.get(r.fields["maturity"], "")) for r in quotes] or grid.records
    )


def _side(top: _Top, across: list[int]) -> list[int]:
    """The columns in which the first row has a period: those left of the grid, or else a headed one on its right."""
    header, first_row, _ = top
    periods = [
        p
        for p, cell in enumerate(first_row.cells)
        if (cells.is_tenor(cell) or cells.is_number(cell) or _PAIR.fullmatch(cell)) and not cells.is_value(header.at(p))
    ]
    right = [p for p in periods if p > across[-1] and re.match("mat|exp|te[nr]", key(header.at(p)))]
    return [p for p in periods if p < across[0]] + right


def _maturity_column(sheet: Sheet, top: _Top, side: list[int]) -> int:
    header, first_row, _ = top
    with_units = [p for p in side if cells.is_tenor(first_row.at(p))]
    choices = with_units or [p for p in side if not re.match("strike|stk|atm", key(header.at(p)))]
    if len(choices) != 1:
        raise sheet.error(header.line, "head the column of maturities maturity; they run down, and strikes across")
    return choices[0]


def _split_pair(record: Record) -> Record:
    if not (pair := _PAIR.fullmatch(record.fields["expiry"])):
        raise record.error(f"{cells.shown(record.fields['expiry'])} is not an expiry and a tenor such as 1Yx5Y")
    return record.having(expiry=pair[1], tenor=pair[2])


def _with_expiries_down(sheet: Sheet, grid: Records, corner: str) -> Records:
    """Only expiries are shorter than a year. Where that does not tell, a label or the corner cell does."""
    down, across = (
        any(record.tenor(name) < cells.parse_tenor("10M") for record in grid.records) for name in ("expiry", "tenor")
    )
    notes = " ; ".join(row.text.lower() for row in grid.notes)
    is_said = any(re.search(_AXIS.format(axis, periods), notes) for axis, periods in _TURNED)
    tenors_first = re.match("tenor|swap(?!tion)|underlying", key(corner))
    is_turned = across or is_said or re.search("expir|option", key(corner)) if tenors_first else is_said
    if is_turned and not down and not re.match("exp|option", key(corner)):
        sheet.assume("swap tenors run down, and expiries across")
        return grid._replace(
            records=[r.having(expiry=r.fields["tenor"], tenor=r.fields["expiry"]) for r in grid.records]
        )
    if not down and (across or tenors_first):
        raise sheet.error(
            grid.header.line, "expiries must run down and swap tenors across; if they do, write expiry in the corner"
        )
    if is_said or re.search(rf"{_TENORS} ?(x|×|by|vs|/|\\) ?{_EXPIRIES}", notes):
        sheet.assume("read expiries down and swap tenors across, though a label seems to say the opposite")
    return grid


def _melt(sheet: Sheet, top: _Top, named: dict[str, int], across: dict[int, dict[str, str]]) -> Records:
    """``across`` gives, for each column of vols, the fields that its heading stands for."""
    header, used = top.header, {*named.values(), *across}
    unknown = [
        position
        for position, cell in enumerate(header.cells)
        if position > min(used) and position not in used and not (is_atm_strike(cell) or is_comment(cell))
    ]
    table = records_under(sheet, header, named | {str(p): p for p in (*across, *unknown)})
    records: list[Record] = []
    for row in table.records:
        if row.defect:
            raise row.error(row.defect)
        if stray := [position for position in unknown if cells.is_number(row.fields[str(position)])]:
            heading = cells.shown(header.cells[stray[0]])
            raise row.error(f"column {stray[0] + 1} has a number, but its heading {heading} is not a strike or a tenor")
        side, side_headings = ({name: texts[name] for name in named} for texts in (row.fields, row.headings))
        for position, terms in across.items():
            heading = row.headings[str(position)]
            if row.is_quoted(str(position)):
                fields = {**side, **terms, "vol": row.fields[str(position)]}
                fields |= {"side": top.sides.get(position, "")} if top.sides else {}
                units = heading if is_atm(heading) else heading.removeprefix(header.cells[position])
                records.append(Record(sheet, row.line, fields, {**side_headings, "vol": units}))
            else:
                sheet.assume("cells without a quote", row.line)
        if len(records) > MAX_QUOTES:
            break  # enough for the caller to refuse the file
    if not records:
        raise sheet.error(header.line, "there are no quotes under this header")
    return table._replace(records=records, used=used, is_grid=True)
