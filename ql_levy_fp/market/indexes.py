"""Find an index's record: from QuantLib's object, or from its name as a file spells it."""

from __future__ import annotations

import difflib
import re
import unicodedata
from collections.abc import Collection, Iterable, Iterator, Mapping
from dataclasses import replace
from functools import cached_property

import QuantLib as ql

from ..errors import InputError
from .dates import index_name, is_overnight, months
from .index_record import IndexRecord, carried_record
from .shipped_indexes import INDEXES

__all__ = ["INDEXES", "KnownIndexes", "parse_index_name", "record_of", "split_tenor", "squeeze"]

_UNITS = {
    **dict.fromkeys(("D", "DAY", "DAYS"), ql.Days),
    **dict.fromkeys(("W", "WK", "WEEK", "WEEKS"), ql.Weeks),
    **dict.fromkeys(("M", "MO", "MTH", "MONTH", "MONTHS"), ql.Months),
    **dict.fromkeys(("Y", "YR", "YEAR"), ql.Years),
}
_SOURCE = re.compile(r"(INDEX|CURNCY|REUTERS|TELERATE|BBA|ICE)$")  # as terminals and confirmations add
_COMPOUNDED = re.compile(r"(OIS)?(COMPOUND(ED)?)?$")
_LONGEST_NAME = 6  # words, as in "USD CME Term SOFR 3 months"


def record_of(index: ql.IborIndex) -> IndexRecord:
    """The record that an index carries, else the shipped one of its name and currency, else one made for it.

    An index without a record takes the fixed leg of its family's other tenors, or the spot lag of its currency.
    """
    if (carried := carried_record(index)) is not None:
        return carried
    currency = None if index.currency().empty() else index.currency().code()
    if (named := INDEXES.get(index_name(index))) and named.currency == currency:
        return named
    for record in INDEXES.values():
        if record.currency != currency or is_overnight(record.prototype) != is_overnight(index):
            continue
        if is_overnight(index):
            return IndexRecord(index.clone, overnight_spot_days=record.overnight_spot_days)
        if record.prototype.familyName().upper() == index.familyName().upper():
            return replace(record, build=index.clone)
    return IndexRecord(index.clone)


class KnownIndexes(Mapping[str, IndexRecord]):
    """The records that a market's files can name: those that it ``defined``, and the shipped ones.

    The market's ``currency`` settles a name that several share, such as ``Libor 3M``.
    """

    def __init__(self, defined: Iterable[IndexRecord] = (), currency: str | None = None) -> None:
        self.defined = {record.name: record for record in defined}
        self._records, self._currency = {**INDEXES, **self.defined}, currency

    @classmethod
    def of(cls, indexes: Mapping[str, ql.IborIndex]) -> KnownIndexes:
        """Those of a loaded market's ``indexes``."""
        records = [record_of(index) for index in indexes.values()]
        return cls(records, records[0].currency if records else None)

    def __getitem__(self, name: str) -> IndexRecord:
        return self._records[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._records)

    def __len__(self) -> int:
        return len(self._records)

    def match(self, text: str) -> str | None:
        """The name of the index written as ``Euribor 6M``, ``6m euribor``, ``EUR-EURIBOR-6M`` or ``€STR``, if any."""
        key = _SOURCE.sub("", squeeze(text))
        if (rate := _COMPOUNDED.sub("", key)) != key and (name := self._match(rate)):
            return name if is_overnight(self[name].prototype) else None
        return self._match(squeeze(text)) or self._match(key)

    def _match(self, key: str) -> str | None:
        for family, tenor in [(key, None), *split_tenor(key)]:
            found = self._spellings.get((family, tenor and months(tenor)), [])
            found = [record for record in found if record.written] or found
            if len(found) > 1:
                found = [record for record in found if record.currency == self._currency]
            if len(found) == 1:
                return found[0].name
        return None

    def parse(self, text: str) -> str:
        """As `match`, but an unknown name is an error."""
        if name := self.match(text):
            return name
        letters = [family for family, _ in split_tenor(squeeze(text))] or [squeeze(text)]
        kin = [name for name in self if any(len(family) > 3 and family in name for family in letters)]
        own = [name for name, record in self.items() if record.currency == self._currency]
        known = own or kin or difflib.get_close_matches(squeeze(text[:40]), self, cutoff=0.8)
        advice = f"the known ones include {', '.join(known[:12])}. " if known else ""
        raise InputError(
            f"unknown index {text[:40]!r}; {advice}A section [indexes.NAME] in market.toml defines another"
        )

    def find(self, text: str) -> list[str]:
        """The indexes that a line of words names in full, in order: ``3M Term SOFR`` is not also ``SOFR``."""
        words, names = re.findall(r"[\w€]+", text.replace("_", " ")), []
        while words:
            runs = ((count, " ".join(words[:count])) for count in range(min(len(words), _LONGEST_NAME), 0, -1))
            count, name = next(((n, name) for n, run in runs if (name := self.match(run))), (1, None))
            names += [name] if name else []
            del words[:count]
        return names

    def with_projected(self, curves: Collection[str]) -> list[str]:
        """The indexes that these curves can forecast: their own, and such as Term SOFR on the curve of SOFR."""
        return [*curves, *(name for name in self if name not in curves and self[name].projected_on in curves)]

    def swaption_index(self, tenor: ql.Period, curves: Collection[str], discount: str) -> tuple[str | None, bool]:
        """The index of a swaption whose file names none, and whether that is a guess of which to tell the user.

        It is the currency's usual index, else the only term index, else the discount curve. Among several term
        indexes of which none is usual, it is ``None``.
        """
        terms = [self[name] for name in curves if not (is_overnight(self[name].prototype) or self[name].projected_on)]
        usual = [record for record in terms if record.has_swaptions]
        if not usual and self[discount].currency == "EUR":  # ESTR swaptions are quoted too, and 3M ones hardly
            return discount, True
        if not terms:
            return discount, len(curves) > 1 and sum(is_overnight(self[name].prototype) for name in curves) > 1
        if len(usual or terms) > 1:
            return None, True
        record = (usual or terms)[0]
        name = record.one_year_index if months(tenor) <= 12 and record.one_year_index in curves else record.name
        return name, record.ceased and discount != record.name

    @cached_property
    def _spellings(self) -> dict[tuple[str, float | None], list[IndexRecord]]:
        """Records by the letters of their family and their tenor in months, with or without the currency's code."""
        table: dict[tuple[str, float | None], list[IndexRecord]] = {}
        for record in self._records.values():
            index, code = record.prototype, record.currency or ""
            tenor = None if is_overnight(index) else months(index.tenor())
            families = {re.sub(r"\d+D$", "", squeeze(name)) for name in (index.familyName(), *record.spellings)}
            keys = {(name, tenor) for name in families} | {(squeeze(record.written or record.name), None)}
            keys |= {(code + name, length) for name, length in keys if name != code}
            for key in keys:
                table.setdefault(key, []).append(record)
        return table


def squeeze(text: str) -> str:
    """A name in capitals, without spaces or punctuation."""
    return re.sub(r"[\s_.:/-]", "", unicodedata.normalize("NFKC", text).upper())


def split_tenor(name: str) -> list[tuple[str, ql.Period]]:
    """Each way to read a squeezed name as a family and a tenor, which may come before, inside or after it."""
    if not (parts := re.fullmatch(r"(\D*)0*([1-9]\d{0,2})(\D+)", name)):
        return []
    before, count, rest = parts.groups()
    return [
        (before + rest.removeprefix(spelt), ql.Period(int(count), unit))
        for spelt, unit in reversed(_UNITS.items())
        if rest.startswith(spelt)
    ]


_SHIPPED = KnownIndexes()


def parse_index_name(text: str) -> str:
    """The name of a shipped index, from any of its spellings."""
    return _SHIPPED.parse(text)
