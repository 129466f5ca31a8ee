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
    "amortisation": ("amortization", "amortising", "amortizing", "amortisation type", "amortization type", "amort"),
    "amortisation_frequency": ("amortization frequency", "amort frequency", "amort freq"),
    "notional_schedule": ("notionals", "nominal schedule", "notional profile", "notional steps"),
    "cms_tenor": ("cms term", "cms maturity", "cms swap tenor", "swap rate tenor", "swap index tenor"),
    "issue_date": ("issue", "issued", "dated date"),
    "coupon": ("coupon rate", "cpn"),
    "redemption": ("redemption price",),
    "first_call": ("first call date", "call date", "non call", "non call period"),
    "call_price": (),
    "call_frequency": ("call freq",),
    "call_schedule": ("call dates",),
    "first_put": ("first put date", "put date"),
    "put_price": (),
    "put_frequency": ("put freq",),
    "put_schedule": ("put dates",),
    "notice": ("notice period", "notice days", "call notice", "call notice days"),
    "credit_spread": ("oas",),
    "settlement_days": ("settle days", "settlement lag"),
}
_BOND_TERMS = (
    *("issue_date", "coupon", "redemption", "notice", "credit_spread", "settlement_days"),
    *("first_call", "call_price", "call_frequency", "call_schedule"),
    *("first_put", "put_price", "put_frequency", "put_schedule"),
)
_CAPS, _SWAPTIONS = ("cap", "floor", "collar"), ("payer", "receiver")
_TAKEN_BY: Mapping[str, tuple[str, ...]] = {
    **dict.fromkeys(("index", "index_tenor", "strike", "expiry"), _CAPS + _SWAPTIONS),
    **dict.fromkeys(("amortisation", "amortisation_frequency", "notional_schedule"), _CAPS + _SWAPTIONS),
    **dict.fromkeys(("fixed_day_count", "fixed_frequency"), (*_SWAPTIONS, "bond")),
    **dict.fromkeys(_BOND_TERMS, ("bond",)),
    "floor_strike": ("collar",),
    "cms_tenor": _CAPS,
}
"""The types of trade that can have a value in each column, where not all can."""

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
        "bond": ("bonds",),
    },
    "position": {"long": ("buy", "bought", "l", "b"), "short": ("sell", "sold", "s")},
    "exercise": {"european": ("euro", "e"), "bermudan": ("bermuda", "berm")},
    "product": {"swaption": ("swaptions", "swpn", "swptn"), "capfloor": ()},
    "settlement": {"cash": (), "physical": ("physically",)},
    "frequency": {"annual": (), "semiannual": (), "quarterly": (), "monthly": ()},
    "timing": {"arrears": ()},
    "rate": {"cms": ()},
    "slope": {"cmsspread": ()},
    "notional": {"amortising": ("amortizing", "accreting")},
    "call": {"callable": ()},
    "put": {"puttable": ("putable",)},
    "coupon": {"zero": ()},
}
_IMPLIED: Mapping[str, tuple[str, ...]] = {
    "cms": ("cms_tenor",),
    "cmsspread": ("cms_tenor",),
    "amortising": ("amortisation", "notional_schedule"),
    "callable": ("first_call", "call_schedule"),
    "puttable": ("first_put", "put_schedule"),
}
"""Words that promise a value in one of some columns."""

_OTHER_PRODUCTS = re.compile(
    r"digital|binary|barrier|knock|k[io]$|american|asian|averag|ratchet|sticky|flexi|chooser|quanto|range|corridor"
    r"|spread|straddle|strangle|inflation|cpi|yoy|mid.?curve|float|frn|step|sink|convertible|perpetual|whole|geared"
    r"|leverag|contingent|cancel|extend|lookback|lockout|irr$|yield"
)
"""Any other word in brackets is taken for a remark."""

_PAY_RECEIVE = {"p": "pay", "r": "receive"}  # in any other column, P may be a put
_FILLERS = ("ir", "interest", "rate", "option", "vanilla", "otc", "fixed", "in", "settled", "settlement", "coupon")

_REMARKS = re.compile(
    r"(note|comment|remark|description|id|ref|reference|name|number|no|ticket|uti|usi|isin|cusip|issuer|book|portfolio|folder|desk"
    r"|trader|sales|strategy|counterparty|cpty|client|customer|broker|entity|account|user|owner|region|source|system"
    r"|version|created|updated|modified|booked|timestamp|netting|rating|premium|fee|mtm|npv|pv|pnl|price|market|fair"
    r"|present|valuation|delta|gamma|vega|theta|dv|vol|volatility)s?"
)
_QUALIFIERS = re.compile(
    r"trade|deal|legal|internal|external|our|their|date|time|ccy|currency|amount|value|base|local|upfront|last|by|code"
    r"|set|paid|net|total|implied|mark|to|booking|trading|payment|eur|usd|gbp"
)
_NOTHING = r"[0.,]+ ?(%|bps?|d|days?|bd)?|no?|none|false|n/?a|bullet"
_ARREARS = "(in)?arrears"
_ROLL = r"businessday(convention|adjustment)|bdc|roll"


def _matching(pattern: str) -> Callable[[str, ql.IborIndex], object]:
    return lambda text, _: re.fullmatch(pattern, text.lower())


_CONVENTIONS: Mapping[str, Callable[[str, ql.IborIndex], object]] = {
    r"(float(ing)?|index)?(spread|margin)|pay(ment)?(lag|delay)|lookback|lockout|exercisefee": _matching(_NOTHING),
    r"barrier(type|level)?|digital": _matching(_NOTHING),
    r"gearing|leverage|multiplier|quantity": _matching(r"1([.,]0*)?|100([.,]0*)? ?%"),
    _ARREARS: lambda text, index: re.fullmatch("y|yes|true" if is_overnight(index) else _NOTHING, text.lower()),
    r"fixing(days|lag)": lambda text, index: text.lower().removesuffix("d") == str(spot_days(index)),
    r"(holiday|payment)?calendar": lambda text, index: INDEX_PARSERS["calendar"](text) == index.fixingCalendar(),
    _ROLL: lambda text, index: INDEX_PARSERS["roll"](text) == floating_roll(index),
    r"float(ing)?(leg)?daycount": lambda text, index: INDEX_PARSERS["day_count"](text) == index.dayCounter(),
}
"""By heading: whether a cell says what we assume anyway."""

_OWN_CONVENTIONS = {
    "cms": {_ARREARS: _matching(_NOTHING)},
    "bond": {
        _ROLL: _matching("f|following"),
        "coupontype": _matching("fixed|zero( coupon)?"),
        "(call|put)pricetype": _matching("clean"),
        "sinkable|makewhole|exdiv(idend)?days|excoupondays": _matching(_NOTHING),
    },
}


def read_words(record: Record) -> dict[str, str]:
    """The terms that a row's words give, as ``Swaption, Pay`` or ``long CMS cap`` do."""
    terms: dict[str, str] = {}
    for column in filter(record.has, WORDS):
        text, usual = record.parse(column, str), WORDS[column][0]
        text = _PAY_RECEIVE.get(text.lower(), text) if column == "pay_receive" else text
        spaced = re.sub(r"caps?\W*floors?", "capfloor", _spaced(text)).replace("swaption", " swaption")
        spaced = re.sub(r"(semi|cms(?=\W*spread))\W*", r"\1", spaced)
        words, asides = re.findall(r"[^\W_]+", spaced), " ".join(re.findall(r"[(\[].*?[)\]]", spaced))
        for word in words or [text]:
            # A single letter means something only in its own column: S is a sale, but not under Type.
            meanings = {usual: _MEANINGS[usual]} if len(word) == 1 else _MEANINGS
            found = [(term, value) for term, values in meanings.items() if (value := lookup(word, values))]
            if not found and (len(words) == 1 or not (word in _FILLERS or word in asides)):
                raise InputError(f"{column}: {cells.shown(text)} is not one of {', '.join(_MEANINGS[usual])}")
            if not found and _OTHER_PRODUCTS.match(word):
                raise InputError(f"{column}: {cells.shown(text)} is not a product that a trade file can hold")
            if not found and word not in _FILLERS:
                record.sheet.assume(f"passed over {cells.shown(word)}, in brackets,", record.line)
            for term, value in found:
                if terms.setdefault(term, value) != value:
                    raise InputError(f"the trade is both {terms[term]} and {value}; mend its {column}")
    if "type" not in terms:
        raise InputError(f"the type must say which of {', '.join(_MEANINGS['type'])} the trade is")
    if "product" in terms and terms["type"] not in (_CAPS if terms["product"] == "capfloor" else _SWAPTIONS):
        raise InputError(f"a {terms['product']} cannot be a {terms['type']}")
    return terms


def check_terms(record: Record, words: Mapping[str, str], index: ql.IborIndex) -> None:
    """Refuse a value that this type of trade has no use for, and a word that the other cells do not bear out."""
    kind = words["type"]
    for column, kinds in _TAKEN_BY.items():
        if kind not in kinds and (record.is_quoted(column) if "strike" in column else is_given(record, column)):
            raise InputError(f"{column} is for {'s, '.join(kinds)}s; a {kind} has no use for it")
    for word in words.values():
        if word in _IMPLIED and not any(is_given(record, column) for column in _IMPLIED[word]):
            raise InputError(f"the trade is called {word}, but has no {' or '.join(_IMPLIED[word])}")
    if "timing" in words and (not is_overnight(index) or kind == "bond" or is_given(record, "cms_tenor")):
        raise InputError("a trade file cannot hold a rate that is fixed in arrears; build the trade in QuantLib")
    if "coupon" in words and kind != "bond":
        raise InputError(f"a {kind} on a zero coupon cannot be held in a trade file")


def is_given(record: Record, name: str) -> bool:
    """Whether a cell says more than that there is no such thing, as ``0``, ``No`` or ``n/a`` do."""
    return record.has(name) and not re.fullmatch(_NOTHING, record.fields[name].lower())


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


def check_other_column(heading: str, position: int, text: str, index: ql.IborIndex, family: str) -> None:
    """Refuse a value in a column that is not read, unless it says what we assume anyway.

    ``family`` is ``cms``, or else the type of the trade.
    """
    tests = {**_CONVENTIONS, **_OWN_CONVENTIONS.get(family, {})}
    agrees = next((test for pattern, test in tests.items() if re.fullmatch(pattern, key(heading))), None)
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
