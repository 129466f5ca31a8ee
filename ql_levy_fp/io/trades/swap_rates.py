"""The swap rate of a CMS trade, or the two of a spread, from its ``index`` and ``cms_tenor``."""

import re

import QuantLib as ql

from ...errors import InputError
from ...market.dates import months, period_label
from ...market.swap_indexes import CmsIndex, swap_index
from ..markets.index_labels import IndexNames, split_cms
from ..tables import cells
from ..tables.records import Record
from .cells import renamed
from .columns import is_given

_RATE = r"(?:cms[ _-]*(?:spread )?)?(\d{1,2}) ?y?(?: ?cms)?"
_SPREAD = re.compile(rf"(.*?)[ _-]*(?<!\d){_RATE} ?- ?(?:\1[ _-]*)?{_RATE}(?: spread)?")


def with_cms_tenor(record: Record, names: IndexNames, discount: str) -> Record:
    """An index such as ``EURIBOR6M CMS 10Y`` in two cells. ``EUR CMS 10Y`` is on the index of the swaptions."""
    if not (named := _split(record.fields.get("index", ""))):
        return record
    text, given = named
    if not given and record.has("index_tenor") and not record.has("cms_tenor"):
        record = renamed(record, "index_tenor", "cms_tenor")
    given += [_read_tenors(record)] if record.has("cms_tenor") else []
    if len({tuple(map(months, tenors)) for tenors in given}) != 1:
        raise InputError(
            "a CMS needs one tenor for its swap rate, or two for a spread: in the index, as EUR CMS 10Y or "
            "EUR CMS 10Y-2Y, or in cms_tenor"
        )
    name = names.under_cms(text, given[0][0], discount)
    if not names.known.match(text):
        record.sheet.assume(f"took the swaps of a CMS to be on {name}", record.line)
    label = "-".join(f"{round(months(tenor) / 12)}Y" for tenor in given[0])
    return record.having(index=name, cms_tenor=label if len(given[0]) > 1 else period_label(given[0][0]))


def read_cms_index(
    record: Record, is_called_spread: bool, index: ql.IborIndex, discount_curve: ql.YieldTermStructureHandle
) -> CmsIndex | None:
    """The swap rate or the spread on the floating ``index``; ``None`` if the trade is on that index itself."""
    tenors = _read_tenors(record) if is_given(record, "cms_tenor") else []
    rates = [swap_index(index, tenor, discount_curve) for tenor in tenors]
    if len(rates) < 2:
        if is_called_spread:
            raise InputError("the trade is called a CMS spread, so it needs two tenors, as in EUR CMS 10Y-2Y")
        return rates[0] if rates else None
    if months(tenors[0]) <= months(tenors[1]):
        raise InputError(
            "write a spread as the longer rate less the shorter, as 10Y-2Y, since desks differ on what the other order "
            "means. A cap on the shorter less the longer is a floor on that, at minus the strike"
        )
    return ql.SwapSpreadIndex("CMS spread", *rates)


def _split(text: str) -> tuple[str, list[list[ql.Period]]] | None:
    """What stands before a swap rate or a spread, and its tenors each time that they are given."""
    if "cms" in text.lower() and (spread := _spread(text)):
        return spread[0], [spread[1]]
    named = split_cms(re.sub(r"(?i)(?<=cms)[ _-]*spread$", "", text))
    return named and (named[0], [[tenor] for tenor in named[1]])


def _spread(text: str) -> tuple[str, list[ql.Period]] | None:
    found = _SPREAD.fullmatch(re.sub("[−–]", "-", cells.fold(text)))
    return found and (found[1], [ql.Period(int(years), ql.Years) for years in found.group(2, 3)])


def _read_tenors(record: Record) -> list[ql.Period]:
    spread = _spread(record.parse("cms_tenor", str))
    return spread[1] if spread and not spread[0] else [record.tenor("cms_tenor", None)]
