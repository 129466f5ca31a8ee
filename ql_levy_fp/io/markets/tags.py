"""What a surface's other columns say of each row. A column that bears on meaning is read, or named as ignored.

Exports often leave such a column without a heading, so it is known by what all its cells hold. But a heading that
says something else is believed: ``v1`` is no index under ``Version``, nor ``EONIA`` under ``OIS``.
"""

import re
from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from typing import Any

from ...errors import InputError
from ..tables import cells
from ..tables.grid import is_atm, is_atm_strike, offset_in
from ..tables.records import Record, Records, at_mid, key, listing, lookup, side_in
from ..tables.sheet import Sheet
from .index_labels import IndexNames, IndexRule
from .labels import VOL_TYPES, Label, read_labels

_TWO_WAY = re.compile(r"([\d.,]+)( ?%| ?bps?)? ?/ ?([\d.,]+)( ?%| ?bps?)?", re.IGNORECASE)
_DISCOUNTING = re.compile("disc|csa|collateral|funding")
_ANY_TAG = "||tags?|label|flag|type|kind|unnamed[0-9]*"
_HEADINGS = {
    "index": "(float(ing)?|underlying|ref(erence)?|rate|index|idx|ibor|euribor|libor|leg|tenor|basis|vs|versus|freq)+",
    "vol_type": "(vol|volatility|quote|quoting|quotation|type|model|convention|distribution)+",
    "strike_offset": "(strikes?|k|atm|offset|moneyness|spread|skew|shift)+",
    "side": ".*",
}
"""The headings under which each kind of tag is taken for what it seems, besides none and those of any tag."""


def tagged_records(sheet: Sheet, table: Records, names: IndexNames, strike: str) -> tuple[list[Record], list[Label]]:
    """The records with a field for each column that is understood, and with bid and ask made into a mid.

    A column that gives every row the same index or vol type is returned as a label, as it speaks of the whole file.
    """
    kinds: Mapping[str, Callable[[str], object]] = {
        "index": names.tag,
        "vol_type": lambda cell: len(cell) > 1 and lookup(cell, VOL_TYPES),
        "side": _is_side,
        "strike_offset": lambda cell: strike == "strike_offset" and (is_atm(cell) or offset_in(cell) != cell),
    }
    lines = {record.line for record in table.records}
    rows = {row.line: row for row in sheet.rows if row.line in lines}
    found, labels, ignored = dict[str, int](), [], []
    for position in sorted(set(range(max(len(row.cells) for row in rows.values()))) - set(table.used)):
        heading, texts = table.header.at(position), {row.at(position) for row in rows.values()} - {"", "-"}
        if not texts or heading.startswith("#") or _DISCOUNTING.search(key(heading)):
            continue
        column = cells.shown(heading) if heading else f"{position + 1} ({cells.shown(min(texts))})"
        name = next((name for name, holds in kinds.items() if all(map(holds, texts))), None)
        if name and not (re.fullmatch(_HEADINGS[name] + _ANY_TAG, key(heading)) or all(map(is_atm, texts))):
            sheet.assume(f"ignored the column {column}; to use its {cells.shown(min(texts))}, head it {name}")
            continue
        if name is None and is_atm_strike(heading):
            name = "atm_strike"
        if name in ("index", "vol_type") and len({row.at(position) for row in rows.values()}) == 1:
            value: Any = kinds[name](min(texts))
            value = IndexRule(value) if name == "index" else value
            labels.append(Label(name, value, min(lines), f"the column {column}"))
        elif name and name not in (*found, *table.records[0].fields):
            found[name] = position
        elif {"3m", "6m"} == set(map(cells.fold, texts)) and "index" not in table.records[0].fields and table.is_grid:
            cause = f"column {position + 1} holds 3M and 6M; head it index if it gives each row's index, or remove it"
            raise sheet.error(table.header.line, cause)
        elif _has_meaning(texts, names) and (heading or not _counts_rows(texts)):
            ignored.append(column)
    if ignored:
        sheet.assume(f"ignored the {listing('column', ignored)}")
    headings = {name: table.header.at(position) for name, position in found.items()}
    records = [
        replace(
            record,
            fields={**record.fields, **{name: rows[record.line].at(p) for name, p in found.items()}},
            headings={**record.headings, **headings},
        )
        for record in table.records
    ]
    return _at_mids(records), labels


def _is_side(cell: str) -> bool:
    side, rest = side_in(cell)
    return bool(side and not rest)


def _has_meaning(texts: Iterable[str], names: IndexNames) -> bool:
    try:
        return any(
            cells.is_value(text)
            or names.tag(text)
            or names.foreign_currency(text.lower())
            or any(label.value for label in read_labels(0, text, names))
            for text in texts
        )
    except InputError:  # such as "premium in bp"
        return True


def _counts_rows(texts: set[str]) -> bool:
    """Whether a column holds the row numbers that pandas writes."""
    return any(texts == {str(first + number) for number in range(len(texts))} for first in (0, 1))


def _at_mids(records: list[Record]) -> list[Record]:
    """One record for each quote that has a row or a cell for each side, or both sides in one cell, as ``58/59``."""
    quotes: dict[object, dict[str, Record]] = {}
    for number, record in enumerate(records):
        if two_way := _TWO_WAY.fullmatch(record.fields["vol"]):
            unit = two_way[2] or two_way[4] or ""
            quotes[number] = {"bid": record.having(vol=two_way[1] + unit), "ask": record.having(vol=two_way[3] + unit)}
            continue
        side = side_in(record.fields.get("side", ""))[0]
        terms = tuple(text for name, text in record.fields.items() if name not in ("vol", "side", "atm_strike"))
        if side is None or side in quotes.get(terms, ()):  # a second bid is left to be refused as a duplicate
            quotes[number] = {"mid": record}
        else:
            quotes.setdefault(terms, {})[side] = record
    return [at_mid(sides, "vol") for sides in quotes.values()]
