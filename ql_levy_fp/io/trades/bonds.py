"""A fixed-rate or zero-coupon bond with calls and puts, from its row of a trade file.

Coupon dates run back from maturity and are not adjusted. Payments move to the following business day.
"""

import re
from collections.abc import Mapping
from typing import Any

import QuantLib as ql

from ...errors import InputError
from ...market.conventions import schedule, spot_date
from ...market.dates import months
from ...products.contract import Contract
from ..markets.index_sections import INDEX_PARSERS
from ..tables import cells
from ..tables.records import Record, key
from .cells import check_frequency, checked_span, read_convention, read_date, read_span, read_when
from .columns import is_given
from .schedules import SAME_DATE, list_dates, list_items

_PAR = 100.0
_PRICE_LIMITS = (5.0, 1000.0)  # per 100 of face; a lower one is a fraction of face or a premium, a higher an amount
_SPREAD_LIMITS = (-0.1, 0.5)
_ICMA = re.compile(r"act(ual)?act(ual)?(icma|isma|bond)?")
_SIDES = {"call": ql.Callability.Call, "put": ql.Callability.Put}


def read_bond(record: Record, words: Mapping[str, str], index: ql.IborIndex, face: float, coupon: float) -> Any:
    """QuantLib's bond, in a ``Contract`` if it has a credit spread or a notice period.

    ``index`` is that of the discount curve, whose calendar and spot lag the bond takes.
    """
    names = [name for name in ("start", "issue_date") if record.has(name)] or ["start"]
    if len({record.fields.get(name) for name in names}) > 1:
        raise InputError("the start and the issue_date differ; keep the date from which interest accrues")
    start, end = read_span(record, read_when(record, names[0]))
    start = start if isinstance(start, ql.Date) else spot_date(index) + start
    end = end if isinstance(end, ql.Date) else start + end
    period, day_counter, calendar = read_convention(record, "frequency"), _day_counter(record), index.fixingCalendar()
    if coupon and "coupon" in words:
        raise InputError("the bond is called zero, but has a coupon")
    if coupon and (period is None or day_counter is None):
        raise InputError("a bond with a coupon needs its frequency and its day_count")
    period = period or ql.Period(1, ql.Years)
    check_frequency(words, period)
    checked_span(record, start, end, period)
    dates = schedule(start, end, period, calendar, ql.Unadjusted, ql.DateGeneration.Backward)
    rights = [
        ql.Callability(ql.BondPrice(price, ql.BondPrice.Clean), kind, date)
        for side, kind in _SIDES.items()
        for date, price in _rights(record, side, words.get("exercise"), dates, is_zero=not coupon)
    ]
    lag = record.parse("settlement_days", INDEX_PARSERS["spot_days"]) if record.has("settlement_days") else 0
    last = (ql.Following, _price(record, "redemption"), start, sorted(rights, key=lambda right: right.date()))
    if coupon:
        bond = ql.CallableFixedRateBond(lag, face, dates, [coupon], day_counter, *last)
    else:
        bond = ql.CallableZeroCouponBond(lag, face, calendar, end, day_counter or ql.Actual365Fixed(), *last)
    terms = {name: read(record) for name, read in _CONTRACT_TERMS.items() if is_given(record, name)}
    return Contract(bond, **terms) if terms else bond


def _rights(
    record: Record, side: str, exercise: str | None, coupons: ql.Schedule, is_zero: bool
) -> list[tuple[ql.Date, float]]:
    """The date and the clean price of each call, or of each put."""
    first, price, frequency, listed = f"first_{side}", f"{side}_price", f"{side}_frequency", f"{side}_schedule"
    given = [name for name in (listed, first, frequency, price) if is_given(record, name)]
    if not given:
        return []
    start, end = coupons[0], coupons.endDate()
    items = list_items(record, listed) if listed in given else []
    if items and frequency not in given:
        dates = list_dates(items, listed, start)
    elif first in given and not items:
        dates = _regular_dates(record, side, exercise, coupons)
    else:
        raise InputError(f"give either {first}, with any {frequency}, or {listed}")
    if first in given and abs(read_date(record, first, start) - dates[0]) > SAME_DATE:
        raise InputError(f"{first} is not the first date of {listed}")
    if exercise == "european" and len(dates) > 1:
        raise InputError(f"the bond is european, but has {len(dates)} {side} dates")
    if not start < dates[0] <= dates[-1] <= end:
        raise InputError(f"each {side} must lie between the start, {start.ISO()}, and the end, {end.ISO()}")
    if items and len(items[0]) == 2:
        prices = [_price(item[1], listed) for item in items]
        if price in given and _price(record, price) != prices[0]:
            raise InputError(f"{price} is not the first price of {listed}")
        return list(zip(dates, prices, strict=True))
    if is_zero and (len(dates) > 1 or price not in given):
        raise InputError(f"a zero-coupon bond needs a price for each {side}; write {listed} as 5Y: 85.2; 6Y: 88")
    return [(date, _price(record, price)) for date in dates]


def _regular_dates(record: Record, side: str, exercise: str | None, coupons: ql.Schedule) -> list[ql.Date]:
    """The first date, and then one at each step of the frequency, or else each coupon date, before maturity."""
    first, end, frequency = read_date(record, f"first_{side}", coupons[0]), coupons.endDate(), f"{side}_frequency"
    later = [] if exercise == "european" else list(coupons)
    if is_given(record, frequency):
        step = record.parse(frequency, INDEX_PARSERS["fixed_tenor"])
        later = [first + step * count for count in range(1, int((end - first) / 28 / months(step)) + 1)]
    elif exercise is None:
        record.sheet.assume(f"took the bond to have a {side} on each coupon date from the first {side}", record.line)
    return [first, *(date for date in later if first + SAME_DATE < date < end - SAME_DATE)]


def _price(record: Record, name: str) -> float:
    """Per 100 of face, with or without a percent sign. The default is par."""
    if not record.has(name) or not record.is_quoted(name) or record.fields[name].lower() == "par":
        return _PAR
    price = record.number(name)
    if price.unit == "bp" or not _PRICE_LIMITS[0] <= price.figure <= _PRICE_LIMITS[1]:
        raise InputError(f"{name}: {cells.shown(record.fields[name])} is not a price per 100 of face, such as 101.5")
    return price.figure


def _day_counter(record: Record) -> Any:
    """For a bond, plain Act/Act is ICMA's."""
    text = record.fields["fixed_day_count"] if record.has("fixed_day_count") else record.fields.get("day_count", "")
    is_icma = _ICMA.fullmatch(key(re.sub("[()]", " ", text)))
    return ql.ActualActual(ql.ActualActual.ISMA) if is_icma else read_convention(record, "day_count")


def _credit_spread(record: Record) -> float:
    if record.number("credit_spread").unit is None:
        raise InputError("credit_spread has no unit; write % or bp after the number or in the heading")
    return record.rate("credit_spread", *_SPREAD_LIMITS)


def _notice(record: Record) -> ql.Period:
    """In calendar time. A bare number counts days if the heading says so."""
    heading, text = record.headings["notice"].lower(), record.fields["notice"]
    if re.search(r"bus|\bbd", heading):
        raise InputError("notice is in calendar time, not in business days")
    return record.having(notice=f"{text}D" if text.isdigit() and "days" in heading else text).tenor("notice", None)


_CONTRACT_TERMS: Mapping[str, Any] = {"credit_spread": _credit_spread, "notice": _notice}
