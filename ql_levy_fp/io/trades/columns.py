"""What the columns of a trade file mean.

A column gives a term of the trade, or holds words that do, or states a convention that must be ours, or cannot change a
price. A value in any other column stops its trade.
"""

import re
from collections.abc import Callable, Mapping
from contextlib import suppress

import QuantLib as ql

from ...errors import InputError
from ...market.conventions import floating_roll, spot_days
from ...market.dates import is_overnight
from ..markets.index_sections import INDEX_PARSERS
from ..tables import cells
from ..tables.records import Columns, Loose, Record, key, lookup

TERMS: Columns = {
    "index": (
        "floating index",
        "rate index",
        *map(Loose, ("float index", "reference rate", "underlying index", "underlying")),
    ),
    "index_tenor": ("floating tenor", "float tenor", "designated maturity"),
    "notional": ("nominal", "principal", "notional amount", *map(Loose, ("amount", "size", "face", "face value"))),
    "start": (
        "start date",
        "effective",
        "effective date",
        *map(Loose, ("swap start", "swap start date", "value date")),
    ),
    "expiry": ("expiry date", "expiration", "expiration date", "exercise date", "option expiry", "option tenor"),
    "end": ("end date", "maturity", "maturity date", "termination date", *map(Loose, ("swap end", "swap maturity"))),
    "tenor": ("swap tenor", "underlying tenor", *map(Loose, ("term", "swap term", "tail"))),
    "strike": ("strike rate", "cap strike", *map(Loose, ("strike price", "fixed rate", "cap rate"))),
    "floor_strike": ("floor rate",),
    "currency": ("ccy", "notional currency", "notional ccy", *map(Loose, ("trade currency", "trade ccy", "curr"))),
    "day_count": ("daycounter", "day count fraction", "day count convention", "dcf", "dcc", "day count basis"),
    "fixed_day_count": ("fixed leg day count", "fixed basis"),
    "frequency": ("freq", "payment frequency", "pay frequency", "pay freq"),
    "fixed_frequency": ("fixed freq", "fixed leg frequency", "fixed tenor"),
    "settlement": ("settlement type", "delivery", "cash physical", *map(Loose, ("settle", "settle type"))),
    "settlement_method": (),
    "status": ("trade status", "deal status", "state"),
    "trade_date": ("deal date",),
}
WORDS: Mapping[str, tuple[str, tuple[str, ...]]] = {
    "type": ("type", ("trade type", "kind", Loose("deal type"))),
    "product": ("type", ("product type", "instrument", "instrument type")),
    "option_type": ("type", ("sub type", "cap floor", "swaption type")),
    "pay_receive": ("type", ("pay rec", "pay rcv", "payer receiver", "p r", "rec pay", "swap type")),
    "position": ("position", ("long short", "l s")),
    "buy_sell": ("position", ("b s", "bought sold")),
    "side": ("position", ("direction",)),
    "exercise": ("exercise", ("style", "exercise style", "exercise type", "option style")),
}
"""Columns of words, each with the term that it usually gives and its other spellings. Any may give any of the terms."""

COLUMNS: Columns = {**TERMS, **{name: spellings for name, (_, spellings) in WORDS.items()}}
NAMES = (
    "trade",
    "tradeid",
    "dealid",
    "id",
    "deal",
    "ref",
    "reference",
    "name",
    "traderef",
    "tradeno",
    "tradenumber",
    "ticket",
)
"""The headings of a trade's name, best first."""

_MEANINGS: Mapping[str, Columns] = {
    "type": {
        "cap": ("caps",),
        "floor": ("floors",),
        "collar": (),
        "payer": ("payers", "pay"),
        "receiver": ("receivers", "receive", "rec", "rcv"),
    },
    "position": {"long": ("buy", "bought", "l", "b"), "short": ("sell", "sold", "s")},
    "exercise": {"european": ("euro", "e"), "bermudan": ("bermuda", "berm")},
    "product": {"swaption": ("swaptions", "swpn", "swptn"), "capfloor": ()},
}
_PAY_RECEIVE = {"p": "pay", "r": "receive"}  # in any other column, P may be a put
_FILLERS = ("ir", "interest", "rate", "option", "vanilla", "otc", "fixed")

_REMARKS = re.compile(
    r"(note|comment|remark|description|id|ref|reference|name|number|no|ticket|uti|usi|isin|book|portfolio|folder|desk"
    r"|trader|sales|strategy|counterparty|cpty|client|customer|broker|entity|account|user|owner|region|source|system"
    r"|version|created|updated|modified|booked|timestamp|netting|rating|premium|fee|mtm|npv|pv|pnl|price|market|fair"
    r"|present|valuation|delta|gamma|vega|theta|dv|vol|volatility)s?"
)
_QUALIFIERS = re.compile(
    r"trade|deal|legal|internal|external|our|their|date|time|ccy|currency|amount|value|base|local|upfront|last|by|code"
    r"|set|paid|net|total|implied|mark|to|booking|trading|payment|eur|usd|gbp"
)
_NOTHING = r"[0.,]+ ?(%|bps?|d|days?|bd)?|no?|none|false|n/?a"


def _matching(pattern: str) -> Callable[[str, ql.IborIndex], object]:
    return lambda text, _: re.fullmatch(pattern, text.lower())


_CONVENTIONS: Mapping[str, Callable[[str, ql.IborIndex], object]] = {
    r"(float(ing)?|index)?(spread|margin)|pay(ment)?(lag|delay)|lookback|lockout|exercisefee": _matching(_NOTHING),
    r"amorti[sz](ing|ation)|barrier(type|level)?|digital": _matching(rf"{_NOTHING}|bullet"),
    r"gearing|leverage|multiplier|quantity": _matching(r"1([.,]0*)?|100([.,]0*)? ?%"),
    r"(in)?arrears": lambda text, index: re.fullmatch("y|yes|true" if is_overnight(index) else _NOTHING, text.lower()),
    r"fixing(days|lag)": lambda text, index: text.lower().removesuffix("d") == str(spot_days(index)),
    r"(holiday|payment)?calendar": lambda text, index: INDEX_PARSERS["calendar"](text) == index.fixingCalendar(),
    r"businessday(convention|adjustment)|bdc|roll": lambda text, index: (
        INDEX_PARSERS["roll"](text) == floating_roll(index)
    ),
    r"float(ing)?(leg)?daycount": lambda text, index: INDEX_PARSERS["day_count"](text) == index.dayCounter(),
}
"""By heading: whether a cell says what we assume anyway."""


def read_words(record: Record) -> dict[str, str]:
    """The type, position, exercise and product that a row's words give, as ``Swaption, Pay`` or ``long cap`` do."""
    terms: dict[str, str] = {}
    for column in filter(record.has, WORDS):
        text, home = record.parse(column, str), WORDS[column][0]
        text = _PAY_RECEIVE.get(text.lower(), text) if column == "pay_receive" else text
        spaced = re.sub(r"caps?\W*floors?", "capfloor", _spaced(text)).replace("swaption", " swaption")
        words, asides = re.findall(r"[^\W_]+", spaced), " ".join(re.findall(r"[(\[].*?[)\]]", spaced))
        for word in words or [text]:
            # A single letter means something only in its own column: S is a sale, but not under Type.
            meanings = {home: _MEANINGS[home]} if len(word) == 1 else _MEANINGS
            found = [(term, value) for term, values in meanings.items() if (value := lookup(word, values))]
            if not found and (len(words) == 1 or not (word in _FILLERS or word in asides)):
                raise InputError(f"{column}: {cells.shown(text)} is not one of {', '.join(_MEANINGS[home])}")
            if not found and word not in _FILLERS:
                record.sheet.assume(f"passed over {cells.shown(word)}, in brackets,", record.line)
            for term, value in found:
                if terms.setdefault(term, value) != value:
                    raise InputError(f"the trade is both {terms[term]} and {value}; mend its {column}")
    if "type" not in terms:
        raise InputError(f"the type must say which of {', '.join(_MEANINGS['type'])} the trade is")
    if terms.get("product") == ("capfloor" if terms["type"] in ("payer", "receiver") else "swaption"):
        raise InputError(f"a {terms['product']} cannot be a {terms['type']}")
    return terms


def names_a_type(text: str) -> bool:
    """Whether a cell is the type of a trade, and nothing else."""
    return len(text) > 1 and bool(lookup(text.lower().removesuffix("swaption") or "payer", _MEANINGS["type"]))


def is_remark(heading: str, position: int) -> bool:
    """Whether a column cannot hold a term of the trade: every word of its heading is of bookkeeping or valuation.

    A first column with no name holds row numbers.
    """
    if heading.startswith("#") or key(heading) in NAMES or (position == 0 and key(heading) in ("", "unnamed0")):
        return True
    words = re.findall("[a-z]+", re.sub(r"\(.*?\)", "", _spaced(heading).replace("p&l", "pnl")))
    others = [word for word in words if not _REMARKS.fullmatch(word)]
    return bool(_REMARKS.fullmatch(key(heading).rstrip("0123456789"))) or (
        others != words and all(map(_QUALIFIERS.fullmatch, others))
    )


def check_other_column(heading: str, position: int, text: str, index: ql.IborIndex) -> None:
    """Refuse a value in a column that is not read, unless it says what we assume anyway."""
    agrees = next((test for pattern, test in _CONVENTIONS.items() if re.fullmatch(pattern, key(heading))), None)
    with suppress(InputError):
        if agrees and agrees(text, index):
            return
    column = cells.shown(heading) if heading else position + 1
    raise InputError(
        f"{cells.shown(text)} in the unknown column {column} might change the price. If it does not, begin its "
        "heading with #; if it does, build the trade in QuantLib and put it in a Book"
    )


def _spaced(text: str) -> str:
    """``PayerSwaption`` as ``payer swaption``."""
    return cells.fold(re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", text))
