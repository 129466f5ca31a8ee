"""How to read the numbers of one vol surface.

Each setting comes from the first of these that gives it: the cell or its column, ``market.toml``, the file's own
labels and, for a grid only, the size of the numbers. The long format is in decimals unless it is told otherwise.
The sizes of strikes and normal vols below hold where rates are ordinary, and are multiplied by ``scale`` elsewhere.
"""

import re
import statistics
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from functools import cached_property
from itertools import pairwise
from typing import Any, NamedTuple

import QuantLib as ql

from ...errors import InputError
from ..tables import cells
from ..tables.grid import MAX_QUOTES, is_atm, offset_in
from ..tables.records import Columns, Record, Records, best_header, find_records, listing
from ..tables.sheet import Sheet
from .index_labels import IndexNames, IndexRule
from .labels import MAX_SHIFT, SHIFTED, VOL_TYPES, Label, dates_in, read_labels
from .settings import FileSettings
from .tags import tagged_records

VOL_LIMITS = {"normal": (1e-4, 0.1), "lognormal": (0.01, 5.0)}
"""No single vol may lie outside these."""

STRIKE_LIMITS = (-0.12, 0.2)

_USUAL_MEDIAN_VOLS = {"normal": (5e-4, 0.04), "lognormal": (0.035, 3.0)}  # under a factor 100, so one unit fits
_USUAL_LARGEST_STRIKES = (0.001, 0.2)
_SMALLEST_STRIKE_STEP = 4e-4
_CELLS_PER_QUOTE = 10


class Vol(NamedTuple):
    value: float
    vol_type: str
    shift: float


class Surface:
    """The records of a long table or of a grid, and the reading of their strikes, vols and indexes."""

    def __init__(
        self,
        sheet: Sheet,
        settings: FileSettings,
        columns: Columns,
        required: Sequence[str],
        find_grid: Callable[[Sheet, Columns], Records | None],
        names: IndexNames,
        scale: float,
    ) -> None:
        if sum(len(row.cells) - row.cells.count("") for row in sheet.rows) > _CELLS_PER_QUOTE * MAX_QUOTES:
            raise InputError(f"{sheet.path.name}: more than the limit of {MAX_QUOTES:,} quotes")
        header, missing = best_header(sheet, columns, required)
        grid = find_grid(sheet, columns) if missing or any(map(cells.is_number, header.cells)) else None
        try:
            table = grid or find_records(sheet, columns, required)
        except InputError as error:
            if len(missing) < 2:
                raise
            raise InputError(f"{error}. Nor is the file a grid, with periods down its side") from None
        if len(table.records) > MAX_QUOTES:
            raise table.records[MAX_QUOTES].error(f"more than the limit of {MAX_QUOTES:,} quotes")
        self.sheet, self.settings, self.names, self._scale = sheet, settings, names, scale
        self.header, self._notes, self.is_grid = table.header, table.notes, table.is_grid
        self._strike = "strike" if "strike" in columns else "strike_offset"
        self.records, tags = tagged_records(sheet, table, names, self._strike)
        self._stated: dict[str, Any] = {}
        self._vol_units: dict[str, str] = {}
        self._labels = self._read_labels(tags)

    def stated(self, setting: str) -> Any:
        """The value of a setting in ``market.toml`` or else in the file's labels, or ``None``."""
        if setting not in self._stated:
            self._stated[setting] = self._look_up(setting)
        return self._stated[setting]

    def labelled(self, setting: str) -> dict[Any, int]:
        """The values that the labels give a setting, each with its line."""
        labels = {label.value: label.line for label in self._labels if label.setting == setting and label.is_firm}
        if SHIFTED in labels:
            labels.pop("lognormal", None)
        return labels

    @cached_property
    def words(self) -> list[str]:
        """The header, the titles and the footers, in lower case."""
        return [row.text.lower() for row in (self.header, *self._notes)]

    def says(self, pattern: str, footers: bool = True) -> str | None:
        """The first words of the header, a title or a footer that match."""
        rows = [row for row in (self.header, *self._notes) if footers or row.line < self.records[0].line]
        return next((match[0] for row in rows if (match := re.search(pattern, row.text.lower()))), None)

    def offset(self) -> float | None:
        """The offset from the money that the titles give to all the quotes; ``None`` if it cannot be told.

        A title that says ATM is believed. Every label that says otherwise is named.
        """
        firm = self.labelled("offset")
        offset: float | None = 0.0 if not firm or 0.0 in firm else next(iter(firm)) if len(firm) == 1 else None
        strike = f"ATM{1e4 * offset:+g}bp" if offset else "ATM"
        if offset:
            self.sheet.assume(f"strike {strike}, from the label", firm[offset])
        for label in self._labels:
            if label.setting == "offset" and label.value != offset:
                self.sheet.assume(f"read every quote as {strike}, in spite of {label.words}", label.line)
        return offset

    def check_date(self, date: ql.Date) -> None:
        dates = dates_in(row.text for row in self._notes if row.line < self.header.line)
        if dates and date.ISO() not in dates:
            self.sheet.assume(f"the title is dated {min(dates)}, but the market's date is {date.ISO()}")

    def strike(self, record: Record) -> float | None:
        """The strike or offset; ``None`` at the money."""
        if is_atm(record.fields[self._strike]):
            return None
        low, high = (limit * self._scale for limit in STRIKE_LIMITS)
        place = self.settings.place("strike_unit")
        return self._with_figure(record).rate(self._strike, low, high, self._strike_unit, place)

    def atm_strikes(self, record: Record) -> tuple[float, ...]:
        """What the ATM strike that the file gives beside a quote can mean: without a unit, more than one thing."""
        if not record.has("atm_strike"):
            return ()
        heading = cells.shown(record.headings.get("atm_strike", "STK"))
        self.sheet.assume(f"the column {heading} is not used, as ATM strikes come from the curves")
        if not cells.is_number(record.fields["atm_strike"]):
            return ()
        units = ("decimal", "%", self._strike_unit if self._strike == "strike" else "%")
        return tuple(map(record.number("atm_strike").value, units))

    def vol(self, record: Record) -> Vol:
        written = self._own(record, "vol_type", lambda: record.choice("vol_type", VOL_TYPES)) or self._vol_type
        family = _family(written)
        if family not in self._vol_units:
            self._vol_units[family] = self._vol_unit(family)
        unit, place = self._vol_units[family], self.settings.place("vol_unit")
        low, high = VOL_LIMITS[family]
        value = record.rate("vol", low, high * self._size(family), unit, place, called=f"{family} vol")
        if family == "normal":
            if re.search("[1-9]", record.fields.get("shift", "")) or (not record.has("vol_type") and self._has_shift):
                self.sheet.assume(
                    "a normal vol has no use for its shift; if it is a Black vol, say so in vol_type,", record.line
                )
            return Vol(value, family, 0.0)
        shift = self._own(record, "shift", lambda: record.rate("shift", 0.0, MAX_SHIFT))
        shift = self.stated("shift") if shift is None else shift
        if shift is None and (written == SHIFTED or not self._may_be_unshifted):
            raise self.missing(record, "shift")
        if shift is None:
            self.sheet.assume("no shift is given, so lognormal vols are read as unshifted")
        return Vol(value, family, shift or 0.0)

    def index(self, record: Record, maturity: ql.Period) -> str | None:
        if record.has("index"):
            name = record.parse("index", self.names.cell)
            self._note_override(record, "index", lambda rule: isinstance(rule, IndexRule) and rule.at(maturity) == name)
            return name
        rule: IndexRule | None = self.stated("index")
        return rule.at(maturity) if rule else None

    def missing(self, record: Record, setting: str) -> InputError:
        remedy = f"or set {self.settings.place(setting)}"
        if setting in record.fields:
            return record.error(f"{setting} is empty; fill it, {remedy}")
        if self.is_grid:
            return self.sheet.error(self.header.line, f"the {setting} is not stated; give it in a title, {remedy}")
        return self.sheet.error(self.header.line, f"missing column {setting}; add it, {remedy}")

    def _own(self, record: Record, setting: str, read: Callable[[], Any]) -> Any:
        if not record.has(setting):
            return None
        value = read()
        self._note_override(record, setting, lambda other: _family(other) == _family(value))
        return value

    def _note_override(self, record: Record, setting: str, agrees: Callable[[Any], bool]) -> None:
        """Name the conflict between a row's own cell and what is said of the whole file."""
        given, labels = getattr(self.settings, setting), self.labelled(setting)
        if given is not None and not agrees(given):
            other = self.settings.place(setting)
        elif given is None and labels and not any(map(agrees, labels)):
            other = f"the file's own {_said(labels)}"
        else:
            return
        self.sheet.assume(
            f"the column {setting} overrides {other}, with {cells.shown(record.fields[setting])}", record.line
        )

    def _with_figure(self, record: Record) -> Record:
        """A swaption's offset may be written ``ATM+25bp``. A cap's strike may not."""
        text = record.fields[self._strike]
        return record if self._strike == "strike" else record.having(strike_offset=offset_in(text))

    def _size(self, family: str) -> float:
        return self._scale if family == "normal" else 1.0

    def _read_labels(self, tags: Sequence[Label]) -> list[Label]:
        """Those of the titles, the footers and the corner; and what ``tags`` and the sheet's name add to them."""
        lines = [(row.line, row.text) for row in self._notes]
        corner = next(cell for cell in self.header.cells if cell)
        heading = corner if self.is_grid else self.records[0].headings["vol"]
        if not (cells.is_value(heading) or is_atm(heading)):
            lines.append((self.header.line, heading))
        labels: list[Label] = []
        for line, text in lines:
            try:
                labels += read_labels(line, text, self.names)
            except InputError as error:
                raise self.sheet.error(line, error) from None
        first, last = self.records[0].line, self.records[-1].line
        for label in labels:
            is_second = label.value != 0 if label.setting == "offset" else self.is_grid
            if is_second and label.is_firm and first < label.line < last:
                raise self.sheet.error(label.line, "a second title among the quotes; give one grid to a file")
        # A footer is no title: what it says of strikes is as likely to be about other quotes.
        labels = [x._replace(is_firm=False) if x.setting == "offset" and x.line > first else x for x in labels]
        lesser = [[label for label in labels if not label.is_firm and label.setting != "offset"], tags]
        with suppress(InputError):
            tab = read_labels(self.header.line, self.sheet.tab, self.names)
            name = f"the sheet's name, {cells.shown(self.sheet.tab)}"
            lesser.append([label._replace(words=name) for label in tab if label.is_firm or label.setting != "offset"])
        for others in lesser:
            labels += [label._replace(is_firm=True) for label in others if self._is_new(label, labels)]
        return labels

    def _is_new(self, label: Label, labels: Sequence[Label]) -> bool:
        """Whether no firm label gives its setting. If one gives another value, that is said."""
        values = {_family(other.value) for other in labels if other.setting == label.setting and other.is_firm}
        if values and _family(label.value) not in values:
            self.sheet.assume(f"the labels override {label.words}")
        return not values

    def _look_up(self, setting: str) -> Any:
        given = getattr(self.settings, setting)
        labels, place = self.labelled(setting), self.settings.place(setting)
        said = _said(labels)
        if given is not None:
            agreeing = (
                {given, IndexRule(given.long), IndexRule(given.short)} if setting == "index" else {_family(given)}
            )
            if not agreeing.issuperset(map(_family, labels)):
                self.sheet.assume(f"{place} overrides the file's own {said}")
            return given
        if not labels:
            return None
        value, line = labels.popitem()
        if labels:
            raise self.sheet.error(line, f"the labels give both {said}; set {place}")
        if setting == "shift" and value > MAX_SHIFT:
            raise self.sheet.error(line, f"the shift {value:g} needs its unit, as in 3%; or set {place}")
        if setting == "index" and isinstance(value, str):
            try:
                self.names.known.parse(value)
            except InputError as error:
                raise self.sheet.error(line, f"{error}; if the label misleads, set {place}") from None
        self.sheet.assume(f"{setting} {value}, from line {line}")
        return value

    @cached_property
    def _may_be_unshifted(self) -> bool:
        """Not if a label speaks of a shift that could not be read."""
        mentioned = self.says(r"(?<!no )(?<!non-)(?<!not )(?<!without )(?<!zero )\b(shift|displace)")
        return "shift" in self.records[0].fields or (self.is_grid and not mentioned)

    @cached_property
    def _has_shift(self) -> bool:
        return bool(self.settings.shift or any(self.labelled("shift")))

    @cached_property
    def _numbers(self) -> list[cells.Number]:
        return [record.number("vol") for record in self.records]

    @cached_property
    def _vol_type(self) -> str:
        if stated := self.stated("vol_type"):
            return str(stated)
        record = next(record for record in self.records if not record.has("vol_type"))
        if not self.is_grid or "vol_type" in record.fields:
            raise self.missing(record, "vol_type")
        unit = self.stated("vol_unit")
        fitting = [
            family
            for family in VOL_LIMITS
            if any(self._usual_vols(self._numbers, family, u) for u in ([unit] if unit else _units_of(family)))
        ]
        if len(fitting) != 1:
            cause = "these vols could be normal or lognormal" if fitting else "cannot tell the type of these vols"
            raise self.sheet.error(self.header.line, f"{cause}; set {self.settings.place('vol_type')}")
        self.sheet.assume(f"vol_type {fitting[0]}, the only one that fits the numbers")
        return SHIFTED if fitting[0] == "lognormal" and self.stated("shift") else fitting[0]

    def _vol_unit(self, family: str) -> str:
        if not self.is_grid:
            return self.stated("vol_unit") or "decimal"
        own = (n for n, r in zip(self._numbers, self.records, strict=True) if self._may_be(r, family))
        bare = [number for number in own if number.unit is None]
        if not bare:
            return "decimal"
        return self._unit(
            "vol_unit", [unit for unit in _units_of(family) if self._usual_vols(bare, family, unit)], bare
        )

    def _usual_vols(self, numbers: Sequence[cells.Number], family: str, unit: str) -> bool:
        low, high = _USUAL_MEDIAN_VOLS[family]
        return low <= statistics.median(number.value(unit) for number in numbers) / self._size(family) <= high

    @staticmethod
    def _may_be(record: Record, family: str) -> bool:
        return not record.has("vol_type") or _family(record.choice("vol_type", VOL_TYPES)) == family

    @cached_property
    def _strike_unit(self) -> str:
        if not self.is_grid:
            return self.stated("strike_unit") or "decimal"
        by_text: Mapping[str, Record] = {record.fields[self._strike]: record for record in self.records}
        numbers = [
            self._with_figure(r).number(self._strike) for text, r in by_text.items() if text and not is_atm(text)
        ]
        bare = [number for number in numbers if number.unit is None and number.figure]
        if not bare:
            return "decimal"
        return self._unit(
            "strike_unit", [unit for unit in cells.UNITS if _usual_strikes(numbers, unit, self._scale)], bare
        )

    def _unit(self, setting: str, fitting: Sequence[str], bare: Sequence[cells.Number]) -> str:
        """``market.toml`` is believed. A label is believed unless the numbers fit only another unit."""
        stated: str | None = self.stated(setting)
        if stated and (getattr(self.settings, setting) or stated in fitting or not fitting):
            return stated
        if len(fitting) == 1 and not stated:
            self.sheet.assume(f"{setting} {fitting[0]}, the only one that fits the numbers")
            return fitting[0]
        what = listing(setting.removesuffix("_unit"), [f"{number.figure:g}" for number in bare[:4]])
        if stated:
            cause = f"are labelled {stated} but look like {' or '.join(fitting)}"
        else:
            cause = f"could be in {' or '.join(fitting)}" if fitting else "are of an unusual size in every unit"
        raise self.sheet.error(self.header.line, f"the {what} {cause}; set {self.settings.place(setting)}")


def _said(labels: Mapping[Any, int]) -> str:
    return " and ".join(f"{value} (line {line})" for value, line in labels.items())


def _family(vol_type: Any) -> Any:
    return "lognormal" if vol_type == SHIFTED else vol_type


def _units_of(family: str) -> list[str]:
    return [unit for unit in cells.UNITS if family == "normal" or unit != "bp"]


def _usual_strikes(numbers: Sequence[cells.Number], unit: str, scale: float) -> bool:
    strikes = sorted({number.value(unit) for number in numbers})
    low, high = _USUAL_LARGEST_STRIKES
    steps = [b - a for a, b in pairwise(strikes)] or [_SMALLEST_STRIKE_STEP]
    bare = [abs(number.value(unit)) for number in numbers if number.unit is None]
    return low <= max(bare) / scale <= high and statistics.median(steps) >= _SMALLEST_STRIKE_STEP
