"""What a file says about itself in titles, footers and corner cells: index, vol type, shift, offset and units."""

import re
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

from ...errors import InputError
from ..tables import cells
from .index_labels import IndexNames
from .offsets import find_offsets

MAX_SHIFT = 0.2
SHIFTED = "shifted lognormal"
VOL_TYPES = {
    "normal": ("bachelier", "n", "nvol", "normal vol", "gaussian"),
    "lognormal": ("black", "ln", "black76", "lognormal vol", "black vol"),
    SHIFTED: ("shifted black", "shifted", "sln", "displaced"),
}

_LONGEST_LABEL = 500
_FIGURE = rf"(\d*[.,]?\d+ ?(?:{cells.UNIT_WORDS})?)"
_SHIFT = re.compile(
    rf"(?:shift(?:ed)?|displace(?:ment|d))(?: by| of| is)?(?: ?\(({cells.UNIT_WORDS})\))?[ :=(+]*{_FIGURE}"
    r"(?![\da-z.,/-]\w|[a-z])"
    rf"|{_FIGURE}[ -]shift(?:ed)?\b(?![ :=]*\d)"
)
_AMOUNT_OF_MONEY = re.compile(r"\b\d+ ?m [a-z]{3}(?= caps?\b)")  # "3m EUR caps" may be three million
_NOT_VOLS = {
    r"/ ?day|per day|daily (?:bp|vol)|bp daily": "daily vols are not read; give annual ones",
    r"^(?!.*vol).*\b(?:premi(?:um|a)s?|prices)\b": "these look like prices; give vols",
}


class Label(NamedTuple):
    """A value for one of the settings of a surface, and the line that gives it."""

    setting: str
    value: Any
    line: int
    words: str = ""
    """What to call it in a warning."""
    is_firm: bool = True
    """If not, it may mean something else, and gives way to those that are."""


def read_labels(line: int, text: str, names: IndexNames) -> list[Label]:
    """Every setting that a line of words gives. An index that we do not know is given as its text."""
    text = cells.fold(text[:_LONGEST_LABEL]).replace("_", " ")
    for words, cause in _NOT_VOLS.items():
        if re.search(words, text) and cells.unit_in(text):
            raise InputError(cause)
    offsets, text = find_offsets(text)
    labels = [Label("offset", offset, line, cells.shown(words), is_firm) for offset, words, is_firm in offsets]
    found = [*_shifts(text), *_vol_types(text), *_units(_SHIFT.sub(" ", text))]
    labels += [Label(setting, value, line) for setting, value in found]
    firm = names.in_words(_AMOUNT_OF_MONEY.sub(" ", text))
    return labels + [Label("index", i, line, f"{i} (line {line})", i in firm) for i in names.in_words(text)]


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
