"""``market.toml``: the date, the discount curve, the market's own indexes, and how to read each file of the folder."""

import datetime
import difflib
import re
import tomllib
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeVar

import QuantLib as ql

from ...errors import InputError
from ...market.index_record import IndexRecord
from ...market.indexes import KnownIndexes
from ..tables import cells
from ..tables.records import choose
from ..tables.sheet import Sheet, decode, read_bytes, read_sheet, warn_of_other_saves
from .index_labels import IndexNames, IndexRule
from .index_sections import INDEX_PARSERS, define_index
from .labels import MAX_SHIFT, VOL_TYPES

T = TypeVar("T")

_SURFACE_KEYS = ("file", "sheet", "index", "vol_type", "shift", "vol_unit", "strike_unit")
_SECTIONS = {
    "quotes": ("file", "sheet", "rate_unit"),
    "futures": ("file", "sheet"),
    "curves": ("file", "sheet"),
    "fixings": ("file", "sheet", "rate_unit"),
    "caps": _SURFACE_KEYS,
    "caplets": _SURFACE_KEYS,
    "swaptions": _SURFACE_KEYS,
}
_TOP_KEYS = ("date", "discount", "date_order")


@dataclass(frozen=True)
class FileSettings:
    """One section of ``market.toml``. ``None`` leaves the matter to the file."""

    name: str
    file: str | None = None
    sheet: str | None = None
    index: IndexRule | None = None
    vol_type: str | None = None
    shift: float | None = None
    vol_unit: str | None = None
    strike_unit: str | None = None
    rate_unit: str | None = None

    def place(self, key: str) -> str:
        """A setting as messages name it."""
        return f"{key} under [{self.name}] in market.toml"


@dataclass(frozen=True)
class Settings:
    folder: Path
    date: ql.Date
    discount: str
    date_order: str | None
    files: Mapping[str, FileSettings]
    indexes: KnownIndexes

    def open(self, name: str) -> Sheet | None:
        """The table of this name: the file that its section gives, else ``NAME.csv`` or ``NAME.xlsx``, if any."""
        section = self.files[name]
        if section.file is not None:
            found = [self.folder / section.file.replace("\\", "/")]
        else:
            found = _find(self.folder, f"{name}.csv", f"{name}.xlsx")
        if len(found) > 1:
            both = " and ".join(path.name for path in found)
            raise InputError(f"{self.folder} holds {both}; remove one, or set {section.place('file')}")
        if not found and section.sheet is not None:
            raise InputError(f"market.toml names a sheet, but there is no {name}.xlsx; set {section.place('file')}")
        if not found:
            warn_of_other_saves(self.folder / f"{name}.csv")
        return read_sheet(found[0], section.sheet, date_order=self.date_order) if found else None


def read_settings(folder: Path) -> Settings:
    """Read a folder's ``market.toml``. An unknown key is an error, since a misspelt one would change the numbers."""
    if not folder.is_dir():
        raise InputError(f"{folder}: {'not a folder' if folder.exists() else 'no such folder'}")
    if not (found := _find(folder, "market.toml")):
        raise InputError(f"{folder}: no market.toml, so not a market folder; `ql-levy-fp init DIR` writes a template")
    text, _ = decode(read_bytes(found[0]), "market.toml")
    try:
        document = tomllib.loads(text.replace("\xa0", " "))
    except (ValueError, RecursionError) as error:
        line = re.search(r"at line (\d+)", str(error))
        place = line[1] if line else text.count("\n") + 1
        raise InputError(
            f"market.toml:{place}: {error}; text, and any date not as 2016-09-15, goes in quotes"
        ) from None
    top = _Section(text, "", document, (*_TOP_KEYS, "indexes", *_SECTIONS))
    order = top.get("date_order", lambda value: choose(_text(value), {"dmy": (), "mdy": ()}))
    date = top.get("date", lambda value: _date(value, order))
    defined = _read_indexes(text, top.get("indexes", _index_tables) or {})
    discount = top.get("discount", lambda value: KnownIndexes(defined).parse(_text(value)))
    if date is None or discount is None:
        raise InputError(f"market.toml: missing {'date' if date is None else 'discount'}, above the first [section]")
    indexes = KnownIndexes(defined, KnownIndexes(defined)[discount].currency)
    names = IndexNames(indexes, indexes[discount].currency)
    parsers: dict[str, Callable[[Any], Any]] = {**_PARSERS, "index": lambda value: names.rule(_text(value))}
    files = {}
    for name, keys in _SECTIONS.items():
        section = _Section(text, name, top.get(name, _table) or {}, keys)
        files[name] = FileSettings(name, **{key: section.get(key, parsers[key]) for key in keys})
    return Settings(folder, date, discount, order, files, indexes)


def _read_indexes(text: str, tables: Mapping[str, Mapping[str, Any]]) -> list[IndexRecord]:
    records: dict[str, IndexRecord] = {}
    for heading, values in tables.items():
        section = _Section(text, f"indexes.{heading}", values, INDEX_PARSERS)
        given = {key: value for key in INDEX_PARSERS if (value := section.get(key, INDEX_PARSERS[key])) is not None}
        try:
            record = define_index(heading, given)
        except InputError as error:
            raise section.error(error) from None
        if records.setdefault(record.name, record) is not record:
            raise section.error(f"{record.name} is defined twice")
    return list(records.values())


class _Section:
    """The values under one heading, with errors that find their line."""

    def __init__(self, text: str, name: str, values: Mapping[str, Any], keys: Collection[str]) -> None:
        self._text, self._name = text.lower(), name
        self._values: dict[str, Any] = {}
        for written, value in values.items():
            key = written.strip().lower()
            if key in self._values:
                raise self._error(key, f"{key} is given twice")
            if key not in keys:
                raise self._error(key, f"unknown key {cells.shown(written)}; {self._advice(key, keys)}")
            self._values[key] = value

    def get(self, key: str, parser: Callable[[Any], T]) -> T | None:
        try:
            return parser(self._values[key]) if key in self._values else None
        except InputError as error:
            raise self._error(key, f"{key}: {error}") from None

    def error(self, cause: object) -> InputError:
        """An error in the section as a whole."""
        return self._at(self._start(), f"[{self._name}]: {cause}")

    def _advice(self, key: str, keys: Collection[str]) -> str:
        if self._name and key in _TOP_KEYS:
            return "it belongs above the first [section]"
        homes = [f"[{name}]" for name, known in _SECTIONS.items() if key in known]
        if homes and not self._name:
            return f"it belongs under {' or '.join(homes)}"
        close = difflib.get_close_matches(key, keys, 1)
        return f"did you mean {close[0]}?" if close else f"the keys here are {', '.join(keys)}"

    def _error(self, key: str, cause: str) -> InputError:
        pattern = re.compile(rf"^[ \t\[\"']*{re.escape(key)}\b", re.MULTILINE)
        match = pattern.search(self._text, self._start() or 0)
        return self._at(match.start() if match else None, cause)

    def _start(self) -> int | None:
        parts = r"[\"' ]*\.[\"' ]*".join(map(re.escape, self._name.lower().split(".")))
        heading = re.search(rf"\[[\"' ]*{parts}[\"' ]*\]", self._text) if self._name else None
        return heading.start() if heading else None

    def _at(self, position: int | None, cause: str) -> InputError:
        line = None if position is None else self._text.count("\n", 0, position) + 1
        return InputError(f"market.toml:{line}: {cause}" if line else f"market.toml: {cause}")


def _find(folder: Path, *names: str) -> list[Path]:
    try:
        return sorted(path for path in folder.iterdir() if path.name.lower() in names)
    except OSError as error:
        raise InputError(f"{folder}: cannot read: {error.strerror}") from error


def _text(value: Any) -> str:
    if not isinstance(value, str) or not value.strip() or "\0" in value:
        raise InputError(f"expected text in quotes, not {cells.shown(str(value))}")
    return value.strip()


def _table(value: Any) -> Mapping[str, Any]:
    if not isinstance(value, dict):
        raise InputError('expected a [section], with keys such as file = "name.csv" under it')
    return value


def _index_tables(value: Any) -> Mapping[str, Mapping[str, Any]]:
    if not isinstance(value, dict) or not all(isinstance(table, dict) for table in value.values()):
        raise InputError("each index has its own section, such as [indexes.STIBOR3M]")
    return value


def _date(value: Any, order: str | None) -> ql.Date:
    text = value.isoformat()[:10] if isinstance(value, datetime.date) else cells.clean(str(value))
    return cells.parse_date(text, order or cells.date_order([text]))


def _unit(value: Any) -> str:
    text = _text(value)
    if unit := re.fullmatch(cells.UNIT_WORDS, text.lower()) and cells.unit_in(text):
        return unit
    if text.lower() not in ("decimal", "decimals"):
        raise InputError(f'{cells.shown(text)} is not "decimal", "%" or "bp"')
    return "decimal"


def _shift(value: Any) -> float:
    shift = cells.parse_number(cells.clean(str(value))).value()
    if not 0 <= shift <= MAX_SHIFT:
        raise InputError(f'{value} is not between 0 and {MAX_SHIFT}; write 3% as 0.03 or "3%"')
    return shift


_PARSERS: dict[str, Callable[[Any], Any]] = {
    "file": _text,
    "sheet": _text,
    "vol_type": lambda value: choose(_text(value), VOL_TYPES),
    "shift": _shift,
    "vol_unit": _unit,
    "strike_unit": _unit,
    "rate_unit": _unit,
}
