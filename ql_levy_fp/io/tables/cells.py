"""Numbers, tenors and dates as people write them. Errors here give the cause, and the caller adds the place."""

import datetime
import math
import re
import unicodedata
from collections.abc import Iterable, Sequence
from functools import lru_cache
from typing import NamedTuple

import QuantLib as ql

from ...errors import InputError
from ...market.dates import from_serial

UNITS = {"decimal": 0, "%": -2, "bp": -4}
"""The power of ten of each unit."""

UNIT_WORDS = r"%|(?<![a-z])(?:percent|per cent|pct|bps?|bpv|basis points?)(?![a-z])"
MAX_YEARS = 100

_NUMBER = re.compile(
    rf"(?P<open>\()?(?P<sign>[+-]?) ?(?P<digits>\d[\d.,' ]{{0,40}}?|[.,]\d{{1,40}})(?:e(?P<power>[+-]?\d{{1,3}}))?"
    rf"(?P<minus>-?) ?(?P<unit>{UNIT_WORDS})?(?(open)\) ?(?P<outer>%)?)",
    re.ASCII,
)
_GROUPED = re.compile(r"[1-9]\d{0,2}([.,' ])\d{3}(?:\1\d{3})*", re.ASCII)
_TENOR_PART = r"(\d{1,5}(?:[.,]\d{1,17})?)[ -]?(y(?:ears?|rs?)?|m(?:onths?|ths?|os?)?|w(?:eeks?|ks?)?|d(?:ays?)?)\.? ?"
_TENOR = re.compile(rf"p?(?:{_TENOR_PART}){{1,2}}", re.ASCII)
_TIME = r"(?:[ t]\d\d?:\d\d(?::\d\d(?:\.\d+)?)? ?(?:[ap]m)? ?(?:z|utc|[+-]\d\d:?\d\d)?)?"
_NUMERIC_DATE = re.compile(rf"(\d{{1,4}})([-/.]) ?(\d\d?)\2 ?(\d{{1,4}}){_TIME}", re.ASCII)
_NAMED_DATE = re.compile(
    rf"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? )?"
    rf"(?:(\d{{4}}|\d\d?)(?:st|nd|rd|th)?[-/. ]*([a-z]{{3,9}})[-/., ]*"
    rf"|([a-z]{{3,9}})[-/. ]*(\d\d?)(?:st|nd|rd|th)?[-/, ]+)"
    rf"(\d{{4}}|\d\d?){_TIME}",
    re.ASCII,
)
_MONTHS = (
    "jan|gen|ene",
    "feb|fev",
    "mar|mrz|mrt",
    "apr|avr|abr",
    "may|mai|mei|mag",
    "jun|juin|giu",
    "jul|juil|lug",
    "aug|aou|ago",
    "sep|set",
    "oct|okt|ott",
    "nov",
    "dec|dez|dic",
)
_LOOKALIKES = str.maketrans(dict.fromkeys("−–—‐‑", "-") | {"’": "'"} | dict.fromkeys("\u200b\u200e\u200f\ufeff\x1a"))


class Exact(str):
    """The text of a value that its source stores as a number, so that its point is always a decimal point."""


class Number(NamedTuple):
    """A number as written, and the unit written after it, if any."""

    figure: float
    unit: str | None

    def value(self, default_unit: str = "decimal") -> float:
        """The decimal value. The point is moved in the text, so that ``0.49%`` is exactly ``0.0049``."""
        digits, _, power = repr(self.figure).partition("e")
        return float(f"{digits}e{int(power or 0) + UNITS[self.unit or default_unit]}") + 0.0


def clean(text: str) -> str:
    """Text without padding, invisible characters, typographic signs or a spreadsheet's marks for text."""
    if not (text.isascii() and text.isprintable()):
        text = unicodedata.normalize("NFKC", text).translate(_LOOKALIKES)
    text = " ".join(text.split())
    if text.startswith('="') and text.endswith('"'):
        return text[2:-1].strip()
    return text[1:].removesuffix("'") if text.startswith("'") else text


def fold(text: str) -> str:
    """Text in lower case and without accents."""
    if text.isascii():
        return text.lower()
    return "".join(c for c in unicodedata.normalize("NFD", text.lower()) if not unicodedata.combining(c))


def listing(noun: str, items: Sequence[object], most: int = 8) -> str:
    """``line 3``, ``lines 3, 4`` or ``lines 3, 4 and 20 more``."""
    more = f" and {len(items) - most} more" if len(items) > most else ""
    return f"{noun}{'s' * (len(items) > 1)} {', '.join(map(str, items[:most]))}{more}"


def shown(text: str) -> str:
    """A cell as a message quotes it."""
    return repr(text if len(text) <= 40 else text[:37] + "...")


@lru_cache(maxsize=1024)
def unit_in(text: str) -> str | None:
    """The unit that a heading or a suffix names."""
    match = re.search(UNIT_WORDS, text.lower())
    return match and ("bp" if match[0].startswith("b") else "%")


def is_number(text: str) -> bool:
    return bool(_NUMBER.fullmatch(text.lower())) and not _NUMERIC_DATE.fullmatch(text)


def is_tenor(text: str) -> bool:
    """Whether the text is a tenor that carries its unit."""
    return bool(_TENOR.fullmatch(text.lower()))


@lru_cache(maxsize=1024)
def is_value(text: str) -> bool:
    """Whether the text is a number, a tenor or a date rather than words."""
    text = fold(text)
    return any(pattern.fullmatch(text) for pattern in (_NUMBER, _TENOR, _NUMERIC_DATE, _NAMED_DATE))


def decimal_mark(cells: Iterable[str]) -> str | None:
    """The decimal mark of a file, if every cell that can be read only one way agrees on it."""
    marks = set()
    for cell in cells:
        if isinstance(cell, Exact) or not is_number(cell):
            continue
        digits = re.sub(r"^[^\d.,]+|[^\d.,' ].*| +$", "", cell).strip()
        found = re.findall("[.,]", digits)
        if found and not _GROUPED.fullmatch(digits):
            marks.add(found[-1])
        elif len(found) > 1:
            marks.add("." if found[0] == "," else ",")
    return marks.pop() if len(marks) == 1 else None


@lru_cache(maxsize=1024, typed=True)
def parse_number(text: str, mark: str | None = None, *, large: bool = False) -> Number:
    """A finite number, with either decimal mark, thousands separators, and ``%`` or ``bp``.

    ``1,234`` is read by the file's decimal ``mark``. Without one it is near 1, as every rate and vol is, unless the
    field can be ``large``: then it is refused.
    """
    match = _NUMBER.fullmatch(text.lower())
    if not match:
        raise InputError(f"{shown(text)} is not a number")
    digits = match["digits"].strip()
    mark = "." if isinstance(text, Exact) else mark
    grouped = _GROUPED.fullmatch(digits)
    if grouped and digits.count(grouped[1]) == 1 and grouped[1] in ".,":
        if large and mark is None:
            raise InputError(f"{shown(text)} may or may not be in thousands; write it without the separator")
        grouped = grouped if mark not in (None, grouped[1]) else None
    point = -1 if grouped else max(digits.rfind("."), digits.rfind(","))
    whole, fraction = (digits, "") if point < 0 else (digits[:point], digits[point + 1 :])
    if _GROUPED.fullmatch(whole) and (point < 0 or digits[point] not in whole):
        whole = re.sub(r"\D", "", whole)
    signs = match["sign"] + match["minus"] + ("-" if match["open"] else "")
    if not (whole + fraction).isdigit() or len(signs) > 1:
        raise InputError(f"{shown(text)} is not a number")
    figure = float(f"{signs}{whole}.{fraction}e{match['power'] or 0}")
    if not math.isfinite(figure):
        raise InputError(f"{shown(text)} is not a finite number")
    return Number(figure, unit_in(match["unit"] or match["outer"] or ""))


@lru_cache(maxsize=1024)
def parse_tenor(text: str, bare_unit: str | None = "y") -> ql.Period:
    """A period such as ``18m``, ``1Y6M``, ``1Yr``, ``ON`` or ``1.5``. A bare number counts ``bare_unit``: y or m."""
    spelling = "1d" if text.lower() in ("on", "o/n", "overnight") else text.lower()
    if re.fullmatch(r"0+([.,]0*)?|spot", spelling):
        return ql.Period(0, ql.Days)
    if re.fullmatch(r"[\d.,]+", spelling):
        if bare_unit is None:
            raise InputError(f"{shown(text)} needs its unit, as in 6M or 2Y")
        spelling += bare_unit
    if not _TENOR.fullmatch(spelling):
        raise InputError(f"{shown(text)} is not a tenor such as 18M or 2Y")
    parts = [(float(count.replace(",", ".")), unit[0]) for count, unit in re.findall(_TENOR_PART, spelling)]
    units = "".join(unit for _, unit in parts)
    if units in ("d", "w") and parts[0][0].is_integer():
        if parts[0][0] > MAX_YEARS * (366 if units == "d" else 52):
            raise InputError(f"{shown(text)} is longer than the limit of {MAX_YEARS} years")
        return ql.Period(int(parts[0][0]), ql.Days if units == "d" else ql.Weeks)
    count = sum(12 * count if unit == "y" else count for count, unit in parts)
    if units not in ("y", "m", "ym") or abs(count - round(count)) > 0.05:  # two decimals of a year are enough
        raise InputError(f"{shown(text)} is not a whole number of days, weeks or months")
    if count > 12 * MAX_YEARS:
        raise InputError(f"{shown(text)} is longer than the limit of {MAX_YEARS} years")
    years, rest = divmod(round(count), 12)
    return ql.Period(round(count), ql.Months) if rest else ql.Period(years, ql.Years)


def date_order(cells: Iterable[str]) -> str | None:
    """``dmy`` or ``mdy``, if a file has dates such as 30/04/2015 that show which, and they agree."""
    orders = set()
    for match in filter(None, map(_NUMERIC_DATE.fullmatch, map(str.lower, cells))):
        if len(match[1]) <= 2 and max(int(match[1]), int(match[3])) > 12:
            orders.add("dmy" if int(match[1]) > 12 else "mdy")
    return orders.pop() if len(orders) == 1 else None


def parse_date(text: str, order: str | None = None) -> ql.Date:
    """A date in ISO form, with a month name, as a spreadsheet's serial number, or in figures in the given ``order``.

    A year of two digits is between 1990 and 2089.
    """
    spelling = fold(text)
    try:
        if re.fullmatch(r"[3-8]\d{4}(\.0*)?", spelling):
            return ql.Date.from_date(from_serial(float(spelling)))
        year, month, day = _date_parts(spelling, order)
        year += 0 if year >= 100 else 2000 if year < 90 else 1900
        return ql.Date.from_date(datetime.date(year, month, day))
    except InputError:
        raise
    except (ValueError, RuntimeError):
        raise InputError(f"{shown(text)} is not a date such as 2016-09-15") from None


def _date_parts(text: str, order: str | None) -> tuple[int, int, int]:
    if re.fullmatch(r"\d{8}", text):
        return int(text[:4]), int(text[4:6]), int(text[6:])
    if match := _NAMED_DATE.fullmatch(text):
        day, year = match[1] or match[4], match[5]
        if len(day) == 4:
            day, year = year, day
        (month,) = (n for n, names in enumerate(_MONTHS, 1) if re.match(names, match[2] or match[3]))
        return int(year), month, int(day)
    if not (match := _NUMERIC_DATE.fullmatch(text)):
        raise ValueError(text)
    first, second, last = int(match[1]), int(match[3]), int(match[4])
    if len(match[1]) == 4:
        return first, second, last
    if order is None and (match[2] == "." or first == second):
        order = "dmy"
    if order is None:
        raise InputError(
            f"{shown(text)} may have the day or the month first; write dates as 2016-09-15, or set date_order "
            'to "dmy" or "mdy" in market.toml'
        )
    return (last, second, first) if order == "dmy" else (last, first, second)
