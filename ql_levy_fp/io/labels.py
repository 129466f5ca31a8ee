"""What a file says about itself in titles, footers and corner cells: index, vol type, shift and units."""

import re
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

import QuantLib as ql

from ..errors import InputError
from ..market.dates import months, period_label
from ..market.indexes import parse_index_name
from . import cells

MAX_SHIFT = 0.2
SHIFTED = "shifted lognormal"
VOL_TYPES = {
    "normal": ("bachelier", "n", "nvol", "normal vol", "gaussian"),
    "lognormal": ("black", "ln", "black76", "lognormal vol", "black vol"),
    SHIFTED: ("shifted black", "shifted", "sln", "displaced"),
}

_LONGEST_LABEL = 500
_TENOR = r"(?<![\d.,])(?:1|3|6|12)[ -]?m(?:o|onths?|ths?|ois|onate?)?\b"
_MATURITY = r"\d+ ?(?:y(?:ears?|rs?)?|m(?:o|onths?)?)\b"
_NAMED = rf"euribor[ _-]?(?:{_TENOR}|1y\b)|{_TENOR}[ _-]?euribor|eur0\d\dm"
_SPLIT = re.compile(
    rf"({_NAMED}|{_TENOR})[^\d]{{0,20}}?(?:up to|to|until|till|through|<=|≤)(?: and including)? ?({_MATURITY})"
    rf"[^\d]{{0,30}}?({_NAMED}|{_TENOR})(?:[ ,]*(?:after(?:wards)?|thereafter|beyond))?"
)
_BARE = re.compile(rf"\b(?:vs|versus|on|against|index|eur|caps?)\W{{1,3}}({_TENOR})|({_TENOR}) (?:caps?|index|tenor)\b")
_OVERNIGHT = r"(?<![a-z])(?:eonia|este?r|€str|sofr|sonia)\b"
_OTHER_INDEX = r"\b(?:[a-z]{1,4}(?<!eur)ibor|saron|tonar?|corra|bbsw|cdor)(?![a-z])"
_DISCOUNTING = re.compile(
    rf"{_OVERNIGHT}[ -]*(?:ois )?(?:disc|collateral|csa)\w*|(?:disc\w*|csa)(?: curve| on| at| with)?\W*{_OVERNIGHT}"
)
_FIGURE = rf"(\d*[.,]?\d+ ?(?:{cells.UNIT_WORDS})?)"
_SHIFT = re.compile(
    rf"(?:shift(?:ed)?|displace(?:ment|d))(?: by| of| is)?(?: ?\(({cells.UNIT_WORDS})\))?[ :=(+]*{_FIGURE}"
    r"(?![\da-z.,/-]\w|[a-z])"
    rf"|{_FIGURE}[ -]shift(?:ed)?\b(?![ :=]*\d)"
)
_NOT_VOLS = {
    r"/ ?day|per day|daily (?:bp|vol)|bp daily": "daily vols are not read; give annual ones",
    r"^(?!.*vol).*\b(?:premi(?:um|a)s?|prices)\b": "these look like prices; give vols",
}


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


class Label(NamedTuple):
    """A value for one of the settings of a surface, and the line that gives it."""

    setting: str
    value: Any
    line: int


def parse_index_rule(text: str) -> IndexRule:
    """``EURIBOR6M``, or two indexes as in ``EURIBOR3M up to 2Y, EURIBOR6M after``."""
    if match := _SPLIT.fullmatch(cells.fold(cells.clean(text))):
        return _split_rule(match)
    try:
        return IndexRule(parse_index_name(text))
    except InputError as error:
        raise InputError(f'{error}; two are written "EURIBOR3M up to 2Y, EURIBOR6M after"') from None


def parse_cap_index(text: str) -> str:
    """An index's name, or a Euribor's tenor alone, as brokers put ``3M`` or ``6M`` beside each maturity."""
    return _euribor(text) if re.fullmatch(_TENOR, cells.fold(text)) else parse_index_name(text)


def read_labels(line: int, text: str) -> list[Label]:
    """Every setting that a line of words gives. An index that we do not know is given as its text."""
    text = cells.fold(text[:_LONGEST_LABEL]).replace("_", " ")
    for pattern, cause in _NOT_VOLS.items():
        if re.search(pattern, text) and cells.unit_in(text):
            raise InputError(cause)
    found = [*_shifts(text), *_vol_types(text), *_units(_SHIFT.sub(" ", text)), *_indexes(text)]
    return [Label(setting, value, line) for setting, value in found]


def dates_in(texts: Iterable[str]) -> set[str]:
    """The dates among words that can be read only one way, in ISO form."""
    dates = set()
    for text in texts:
        for candidate in re.findall(r"\d{4}-\d\d-\d\d|\d\d?[-/. ](?:[a-z]{3,9}|\d\d?)[-/. ]\d{2,4}", cells.fold(text)):
            try:
                dates.add(cells.parse_date(candidate, cells.date_order([candidate])).ISO())
            except InputError:
                continue
    return dates


def _euribor(text: str) -> str:
    return parse_index_name(text if "eur" in text else f"euribor{re.sub(r'[^0-9]', '', text)}m")


def _split_rule(match: re.Match[str]) -> IndexRule:
    return IndexRule(_euribor(match[3]), _euribor(match[1]), months(cells.parse_tenor(match[2])))


def _indexes(text: str) -> Iterator[tuple[str, IndexRule | str]]:
    text = _DISCOUNTING.sub(" ", text)
    rules: list[IndexRule | str]
    if other := re.search(_OTHER_INDEX, text):
        rules = [other[0]]
    elif split := _SPLIT.search(text):
        rules = [_split_rule(split)]
    else:
        names = {parse_index_name(name) for name in re.findall(_OVERNIGHT, text)}
        if re.search(_NAMED, text) or not names:
            anchored = re.search(_NAMED, text) or _BARE.search(text) or "euribor" in text
            tenors = re.findall(rf"{_NAMED}|{_TENOR}", text) if anchored else []
            names |= set(map(_euribor, tenors))
        rules = [IndexRule(name) for name in sorted(names)]
    return (("index", rule) for rule in rules)


def _vol_types(text: str) -> Iterator[tuple[str, str]]:
    text, lognormal = re.subn(r"log[ -]?normal\w*|\bblack(?:76)?\b|\bs?ln\b", " ", text)
    if re.search(r"\b(?:normal\w*|bachelier|nvols?|bp ?vols?)\b", text):
        yield "vol_type", "normal"
    elif re.search(r"\b(?:shifted|displaced|sln)\b", text):
        yield "vol_type", SHIFTED
        return
    if lognormal:
        yield "vol_type", "lognormal"


def _shifts(text: str) -> Iterator[tuple[str, float]]:
    for unit, after, before in _SHIFT.findall(text):
        yield "shift", cells.parse_number((after or before).strip()).value(cells.unit_in(unit) or "decimal")


def _units(text: str) -> Iterator[tuple[str, str | None]]:
    """A unit belongs to the strikes or the vols, whichever was named last before it, or directly after it."""
    subject = "vol_unit"
    for match in re.finditer(rf"(strike|stk|offset|\bvol)|(?<![\d ]\d)({cells.UNIT_WORDS})( strike| ?vol)?", text):
        if word := match[1] or match[3]:
            subject = "vol_unit" if "vol" in word else "strike_unit"
        if match[2] and not re.search(r"\d ?$", text[: match.start()]):
            yield subject, cells.unit_in(match[2])
