"""The index that a title, a tag on a row or a setting names, in full or by its family or its tenor alone."""

import re
from collections.abc import Collection, Iterable
from functools import cached_property
from typing import NamedTuple

import QuantLib as ql

from ...errors import InputError
from ...market.dates import is_overnight, months, period_label
from ...market.index_record import IndexRecord
from ...market.indexes import KnownIndexes, squeeze
from ..tables import cells

_TENOR = r"(?<![\d.,])(1|3|6|12)[ -]?m(?:o|onths?|ths?|ois|onate?)?\b"
_MATURITY = r"\d+ ?(?:y(?:ears?|rs?)?|m(?:o|onths?)?)\b"
_UNTIL = re.compile(rf"(up to|to|until|till|through|<=|≤)(?: and including)? ?({_MATURITY})")
_TAG = re.compile(r"(?:v|vs\.?|versus|e) ?(1|3|6|12) ?[ms]?|(1|3|6|12)(?:s|m[el])")
_BARE = re.compile(rf"\b(?:vs|versus|on|against|index|caps?)\W{{1,3}}{_TENOR}|{_TENOR} (?:vs )?(?:caps?|index|tenor)\b")
_NOT_NAMES = re.compile(rf"\b(?:long|short)(?:er)?[ -]term\b|\bterm (?=structure|vol)|\b{_TENOR} ?(?:to|-) ?\d+ ?y\w*")
_UNKNOWN = re.compile(r"\b(?:[a-z]{1,4}ibor|bsby|tiie|ameribor|averaged? sofr|sofr averag\w+)(?![a-z])")
_CMS = re.compile(r"(.*?)[ _-]*(?:(\d+ ?y)[ _-]*)?cms[ _-]*(\d+ ?y)?", re.IGNORECASE)


def split_cms(text: str) -> tuple[str, list[ql.Period]] | None:
    """What stands before a swap rate's name, as in ``EURIBOR6M CMS 10Y`` or ``EUR 10Y CMS``, and its tenors."""
    named = _CMS.fullmatch(text)
    return named and (named[1], [cells.parse_tenor(tenor) for tenor in named.group(2, 3) if tenor])


class IndexRule(NamedTuple):
    """The index of a cap by its maturity: ``short`` up to and including ``until`` months, and ``long`` after."""

    long: str
    short: str | None = None
    until: float = 0.0

    def at(self, maturity: ql.Period) -> str:
        return self.short if self.short and months(maturity) <= self.until else self.long

    def __str__(self) -> str:
        until = period_label(ql.Period(round(self.until), ql.Months))
        return f"{self.short} up to {until}, {self.long} after" if self.short else self.long


class IndexNames:
    """Reads names for one market. Its ``curves``, and then its currency, settle what a tenor alone means."""

    def __init__(self, known: KnownIndexes, currency: str | None, curves: Collection[str] = ()) -> None:
        self.known, self.currency, self.curves = known, currency, curves

    def rule(self, text: str) -> IndexRule:
        """``EURIBOR6M``, or two indexes as in ``EURIBOR3M up to 2Y, EURIBOR6M after``."""
        rule = self._split(cells.fold(cells.clean(text)))
        try:
            return rule if isinstance(rule, IndexRule) else IndexRule(self.known.parse(rule or text))
        except InputError as error:
            raise InputError(f'{error}. Two are written "EURIBOR3M up to 2Y, EURIBOR6M after"') from None

    def tag(self, text: str) -> str | None:
        """The index of a cell that can mean nothing else: a name, or a broker's ``v3``, ``vs 6M`` or ``3s``."""
        tenor = _TAG.fullmatch(cells.fold(text))
        return self._of_tenor(int(tenor[1] or tenor[2])) if tenor else self.known.match(text)

    def cell(self, text: str) -> str:
        """The index in a column of indexes, where ``3M`` is enough."""
        tenor = re.fullmatch(_TENOR, cells.fold(text))
        return (self._of_tenor(int(tenor[1])) if tenor else self.tag(text)) or self.known.parse(text)

    def under_cms(self, text: str, tenor: ql.Period, discount: str) -> str:
        """The floating index of a CMS. If ``text`` is empty or the currency, it is that of the market's swaptions."""
        if text.upper() not in ("", self.currency):
            return self.known.parse(text)
        if (name := self.known.swaption_index(tenor, self.curves, discount)[0]) is None:
            raise InputError("write the index of the swap's floating leg before CMS, as in EURIBOR6M CMS 10Y")
        return name

    def in_words(self, text: str) -> list[IndexRule | str]:
        """The indexes that a folded line names, other than for discounting. One that is unknown is given as text."""
        text = self._discounting.sub(" ", text)
        if rule := self._split(text):
            return [rule]
        tags = [tag for word in text.split() if _TAG.fullmatch(word) and (tag := self.tag(word))]
        names = self._named(_NOT_NAMES.sub(" ", text)) + (tags if len(tags) > 1 else [])  # one may be a version number
        return [IndexRule(name) if name in self.known else name for name in sorted(set(names))]

    def foreign_currency(self, text: str) -> str | None:
        """Another currency's code in a folded text that does not have the market's."""
        codes = self._codes.findall(text)
        return codes[0].upper() if codes and str(self.currency).lower() not in codes else None

    def _split(self, text: str) -> IndexRule | str | None:
        """``3M to 30Y, on Euribor 6M`` is a range of maturities, and no rule."""
        for until in _UNTIL.finditer(text):
            before, after = text[: until.start()], text[until.end() :]
            short, long = (self._named(part, anchored=True) for part in (before, after))
            named_after = self._terms.search(after) and not self._terms.search(before)
            if until[1] in ("to", "through") and named_after and not re.search("after|beyond", after):
                continue
            if short and long:
                unknown = next((name for name in (short[-1], long[0]) if name not in self.known), None)
                return unknown or IndexRule(long[0], short[-1], months(cells.parse_tenor(until[2])))
        return None

    def _named(self, text: str, anchored: bool = False) -> list[str]:
        """A tenor names an index if it is ``anchored``: by a family's name, or by such words as ``vs``."""
        text = re.sub("forward.looking", "term", text)
        text = re.sub(rf"{self._codes.pattern}(?![ -]?{self._terms.pattern})", self._in_place_of_currency, text)
        family, rest = "".join(self._terms.findall(text)[:1]), self._terms.sub(" ", text)
        if unknown := _UNKNOWN.search(rest):
            return [unknown[0]]
        names = [name for word in self._overnight.findall(rest) if (name := self.known.match(word))]
        in_full = [name for name in self.known.find(text) if not is_overnight(self.known[name].prototype)]
        by_tenor = {months(self.known[name].prototype.tenor()): name for name in in_full}
        counts = [int(count) for count in re.findall(_TENOR, text)]
        if family or (not names and (anchored or _BARE.search(text))):
            names += [by_tenor.get(n) or self._of_tenor(n, family) or f"{family} {n}m".strip() for n in counts]
        if family and not (in_full or counts):
            own = [name for name in self.curves if squeeze(family) in _families(self.known[name])]
            names += {0: [family], 1: own}.get(len(own), [])
        return names + [name for name in in_full if name not in names]

    def _in_place_of_currency(self, code: re.Match[str]) -> str:
        """``EUR 3M`` is ``vs 3M``. But ``EUR 1Y`` is a maturity, and ``USD 3M`` may be the period of caps on SOFR."""
        has_terms = self.currency == "EUR" or any(not is_overnight(self.known[name].prototype) for name in self.curves)
        return "vs" if has_terms and code[0].upper() == self.currency else "any"

    def _of_tenor(self, count: int, family: str = "") -> str | None:
        if family:
            return self.known.match(f"{family} {count}M")
        fitting = [
            r for r in self.known.values() if r.currency == self.currency and months(r.prototype.tenor()) == count
        ]
        for choices in (
            [record for record in fitting if record.name in self.curves],
            [record for record in fitting if record.written],
            [record for record in fitting if not (record.ceased or record.projected_on)],
        ):
            if choices:
                return choices[0].name if len(choices) == 1 else None
        return None

    @cached_property
    def _terms(self) -> re.Pattern[str]:
        return _any_family(record for record in self.known.values() if not is_overnight(record.prototype))

    @cached_property
    def _overnight(self) -> re.Pattern[str]:
        return _any_family(record for record in self.known.values() if is_overnight(record.prototype))

    @cached_property
    def _discounting(self) -> re.Pattern[str]:
        name = self._overnight.pattern
        return re.compile(
            rf"{name}[ -]*(?:ois )?(?:disc|collateral|csa)\w*|(?:disc\w*|csa)(?: curve| on| at| with)?\W*{name}"
        )

    @cached_property
    def _codes(self) -> re.Pattern[str]:
        codes = {"dkk", *(str(record.currency).lower() for record in self.known.values())}
        return re.compile(rf"\b(?:{'|'.join(sorted(codes))})\b")


def _families(record: IndexRecord) -> set[str]:
    """The squeezed names of an index without its tenor. A currency's letters, as in EUR006M, are not one."""
    names = {re.sub(r"\d+D$", "", squeeze(name)) for name in (record.prototype.familyName(), *record.spellings)}
    return {name for name in names if not str(record.currency).startswith(name)}


def _any_family(records: Iterable[IndexRecord]) -> re.Pattern[str]:
    names = sorted({name.lower() for record in records for name in _families(record)}, key=lambda name: -len(name))
    spaced = ("[ -]?".join(map(re.escape, name)) for name in names)
    return re.compile(rf"(?<![a-z])(?:{'|'.join(spaced)})(?![a-z])")
