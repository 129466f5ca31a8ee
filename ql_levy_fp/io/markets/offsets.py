"""The strike that a line of words gives to a matrix of swaptions, as an offset from the money.

Titles are full of other numbers: dates, times, day counts, changes on the day. So an offset is firm only in a form
that can mean nothing else, or if it is one of the round ones that brokers quote.
"""

import re
from collections.abc import Iterator
from typing import NamedTuple

from ..tables import cells

OFFSET_WORD = "(?<!utc )(?<!gmt )(?<!spot )offset"

_ROUND_BP = 12.5
_WIDEST = 0.5
_LEAST_BARE_BP = 5  # an offset without a unit is in bp from here on, as none is so many percent
_UNIT = rf"(?:{cells.UNIT_WORDS})"
_NO_DATE = r"(?![\w%]|[.,/:-]\d|[ -](?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec))"
_AMOUNT = rf"(?P<size>(?:\d{{1,3}}(?:[.,]\d+)?|[.,]\d+)(?: ?{_UNIT})?){_NO_DATE}(?! ?{_UNIT}|[ -]shift)"
_SIGNED = rf"(?P<sign>[+-]|plus|minus) ?{_AMOUNT}"
_NO_LEVEL = r"(?! ?- ?[\d.,]+ ?%)"  # "forward -0.25%" is the forward itself
_MONEY = r"(?:the )?(?:atmf?|at.the.money|forward|fwd|money)\b"
_QUOTES = "at|vols?|volatilit(?:y|ies)|strikes?|swaptions?|skew|smile|wing|payers?|receivers?"
_FORMS = {
    rf"\b(?:atmf?|at.the.money|(?:k|strikes?) ?[=:] ?(?:f|fwd|forward)|k ?- ?f ?=) ?{_SIGNED}": True,
    rf"\b(?:atmf? (?:strike|forward|fwd)|forward|fwd|[af](?=[+-])){_NO_LEVEL} ?{_SIGNED}": True,
    rf"(?:{OFFSET_WORD}|moneyness|strike spread|relative strike|(?:from|to|vs) {_MONEY})"
    rf"(?: of| is| (?:from|to) {_MONEY})?[ :=]*(?P<sign>[+-]?) ?{_AMOUNT}": True,
    rf"{_AMOUNT} (?P<sign>above|below|over|under) {_MONEY}": True,
    rf"{_SIGNED} (?:from|vs|to) {_MONEY}": True,
    rf"(?:^|(?<=[(),;|])(?=[^a-z]*{_UNIT})|\b(?:{_QUOTES}))"
    rf"[ :]*{_NO_LEVEL}(?P<sign>[+-]){_AMOUNT}(?! to )": False,
}
"""The ways to write an offset, and whether each can mean nothing else."""

_ENDS = re.compile(r" ?($|[(),;|]|(vol|normal|lognormal|black|swaption|skew|strike|payer|receiver))")
_ASIDE = re.compile(r"\b(see|cf|change[sd]?|moves?|bump\w*|shock\w*|stress\w*)\b[^;,]*$")
_OTHER_WORDS = {
    r"\b(otm|itm|(out.of|in).the.money)\b|\batmf? ?(\+|±)[\d.,/ -]*"
    r"|(?<![\d.,])(?!50)\d\d? ?%?([ -]?delta|d (payer|rec))"
    rf"|(strike|atmf?)\W{{1,3}}(of )?[\d.,]+ ?{_UNIT}(?![ -]shift)": (None, True),
    r"\batmf?\b(?! ?=| is )|at.the.money": (0.0, True),
    r"(?<![\w/])[+-] ?[\d.,]+ ?(bp|basis)\w*|\bk ?= ?[-+\d.][^,;]*": (None, False),
}
"""What is left once offsets are read: the offset that such words give, and whether they do so firmly."""


class Offset(NamedTuple):
    value: float | None
    """``None`` for a strike that is not at the money, but cannot be read as an offset."""
    words: str
    is_firm: bool


def find_offsets(text: str) -> tuple[list[Offset], str]:
    """What a folded line says of the strike, and the rest of the line."""
    found = []
    for form, is_plain in _FORMS.items():
        for match in reversed(list(re.finditer(form, text))):
            for offset in _read(match, is_plain):
                found.append(offset)
                text = f"{text[: match.start()]} {'vols ' * ('vol' in match[0])}{text[match.end() :]}"
    rest = text
    for words, (value, is_firm) in _OTHER_WORDS.items():
        found += [Offset(value, m[0].strip(), is_firm and not _is_aside(m)) for m in re.finditer(words, rest)]
        rest = re.sub(words, " ", rest)
    return found, text


def _read(match: re.Match[str], is_plain: bool) -> Iterator[Offset]:
    """Nothing for a bare number that counts something else, as in ``ATM - 6 month Euribor`` or ``UTC offset +1``."""
    size = cells.parse_number(match["size"].strip())
    is_round = round(1e4 * size.value("bp"), 6) % _ROUND_BP == 0
    is_complete = size.unit is not None or bool(_ENDS.match(match.string, match.end()))
    if size.unit is None and not (is_round or (is_complete and size.figure >= _LEAST_BARE_BP)):
        return
    is_tight = size.unit == "bp" or " " not in match[0]
    is_firm = is_complete and (is_round or (is_plain and is_tight))
    if size.value("bp") > _WIDEST:  # a moneyness in percent of the forward
        yield Offset(0.0 if size.value() == 1 else None, match[0], is_firm)
        return
    sign = -1 if match["sign"] in ("-", "minus", "below", "under") else 1
    yield Offset(sign * size.value("bp") + 0.0, match[0].strip(), is_firm and not _is_aside(match))


def _is_aside(match: re.Match[str]) -> bool:
    """Whether the words before a strike show that it is not that of these quotes."""
    return bool(_ASIDE.search(match.string[: match.start()]))
