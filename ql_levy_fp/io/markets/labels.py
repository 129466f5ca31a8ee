"""What a file says about itself in titles, footers and corner cells: index, vol type, shift, offset and units."""

import re
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

from ...errors import InputError
from ..tables import cells
from .index_labels import IndexNames

MAX_SHIFT = 0.2
SHIFTED = "shifted lognormal"
VOL_TYPES = {
    "normal": ("bachelier", "n", "nvol", "normal vol", "gaussian"),
    "lognormal": ("black", "ln", "black76", "lognormal vol", "black vol"),
    SHIFTED: ("shifted black", "shifted", "sln", "displaced"),
}

_LONGEST_LABEL = 500
_LEAST_BARE_BP = 5  # an offset without a unit is in bp from here on, as none is so many percent
_FIGURE = rf"(\d*[.,]?\d+ ?(?:{cells.UNIT_WORDS})?)"
_SHIFT = re.compile(
    rf"(?:shift(?:ed)?|displace(?:ment|d))(?: by| of| is)?(?: ?\(({cells.UNIT_WORDS})\))?[ :=(+]*{_FIGURE}"
    r"(?![\da-z.,/-]\w|[a-z])"
    rf"|{_FIGURE}[ -]shift(?:ed)?\b(?![ :=]*\d)"
)
_NO_DATE = r"(?![\w%]|[.,/:-]\d|[ -](?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec))"
_AMOUNT = rf"(?P<size>(?:\d{{1,3}}(?:[.,]\d+)?|[.,]\d+) ?(?:{cells.UNIT_WORDS})?){_NO_DATE}"
_OFFSETS = [
    re.compile(pattern)
    for pattern in (
        rf"\batmf?(?! - [\d.,]+ ?\S*[ -]shift)(?: strike| forward| fwd)? ?(?P<sign>[+-]|plus|minus) ?{_AMOUNT}",
        rf"(?:offset|moneyness|strike spread|relative strike)(?: of| is)?[ :=]*(?P<sign>[+-]?) ?{_AMOUNT}",
        rf"{_AMOUNT} (?P<sign>above|below|over|under) (?:the )?(?:atm|forward|money)",
        r"(?:^|(?<=[(),;|])|(?<=\bat)|(?<=vol)|(?<=vols)|(?<=strike)|(?<=swaptions))[ :]*"
        rf"(?P<sign>[+-])(?=[\d.,]+ ?(?:{cells.UNIT_WORDS})){_AMOUNT}(?![ -]shift\b| to )",
    )
]
_NOT_VOLS = {
    r"/ ?day|per day|daily (?:bp|vol)|bp daily": "daily vols are not read; give annual ones",
    r"^(?!.*vol).*\b(?:premi(?:um|a)s?|prices)\b": "these look like prices; give vols",
}


class Label(NamedTuple):
    """A value for one of the settings of a surface, and the line that gives it."""

    setting: str
    value: Any
    line: int


def read_labels(line: int, text: str, names: IndexNames) -> list[Label]:
    """Every setting that a line of words gives. An index that we do not know is given as its text."""
    text = cells.fold(text[:_LONGEST_LABEL]).replace("_", " ")
    for words, cause in _NOT_VOLS.items():
        if re.search(words, text) and cells.unit_in(text):
            raise InputError(cause)
    found: list[tuple[str, Any]] = []
    for pattern in _OFFSETS:
        found += [("offset", _offset(match)) for match in pattern.finditer(text)]
        text = pattern.sub(" ", text)
    found += [*_shifts(text), *_vol_types(text), *_units(_SHIFT.sub(" ", text))]
    found += [("index", index) for index in names.in_words(text)]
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


def _offset(match: re.Match[str]) -> float | None:
    """``None`` if its unit cannot be told."""
    size = cells.parse_number(match["size"].strip())
    if size.unit is None and 0 < size.figure < _LEAST_BARE_BP:
        return None
    return size.value("bp") * (-1 if match["sign"] in ("-", "minus", "below", "under") else 1)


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
