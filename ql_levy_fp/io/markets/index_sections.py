"""The sections ``[indexes.NAME]`` of ``market.toml``, which define an index or amend a shipped one."""

import re
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import QuantLib as ql

from ...errors import InputError
from ...market.dates import in_weeks, is_overnight, months, period_label
from ...market.index_record import IndexRecord
from ...market.indexes import KnownIndexes, split_tenor, squeeze
from ..tables import cells

_DAY_COUNTS = {
    "Act/360": (ql.Actual360(), "A360", "ACTUAL360"),
    "Act/365F": (ql.Actual365Fixed(), "ACT365", "A365", "A365F", "ACTUAL365", "ACT365FIXED", "ACTUAL365FIXED"),
    "30/360": (ql.Thirty360(ql.Thirty360.BondBasis), "30360BONDBASIS", "BONDBASIS", "BOND"),
    "30U/360": (ql.Thirty360(ql.Thirty360.USA), "30360US"),
    "30E/360": (ql.Thirty360(ql.Thirty360.European), "30E360EUROBONDBASIS", "EUROBONDBASIS"),
    "Act/Act": (ql.ActualActual(ql.ActualActual.ISDA), "ACTACTISDA", "ACTUALACTUAL", "ACTUALACTUALISDA"),
}
_ROLLS = {
    "modified following": (ql.ModifiedFollowing, "MF", "MODFOLLOWING", "MODFOL"),
    "following": (ql.Following, "F"),
    "half-month modified following": (ql.HalfMonthModifiedFollowing, "HMMF"),
}
_FREQUENCIES = {
    **dict.fromkeys(("annual", "annually", "a"), "1Y"),
    **dict.fromkeys(("semiannual", "semiannually", "semi", "sa", "s"), "6M"),
    **dict.fromkeys(("quarterly", "q"), "3M"),
    **dict.fromkeys(("monthly", "m"), "1M"),
}
_NOT_CALENDARS = ("Calendar", "BespokeCalendar", "JointCalendar")
_SHORT_CALENDARS = {"US": "UNITEDSTATES", "UK": "UNITEDKINGDOM"}
_MOST_SPOT_DAYS = 10

_REQUIRED = ("currency", "calendar", "tenor", "spot_days", "day_count")
_RATE_KEYS = ("currency", "calendar", "tenor", "day_count", "roll", "end_of_month")


def define_index(heading: str, given: Mapping[str, Any]) -> IndexRecord:
    """The record for one section, from its parsed values. A shipped index keeps what the section does not give."""
    key = squeeze(heading)
    if not re.fullmatch(r"[A-Z0-9]*[A-Z][A-Z0-9]*|€STR", key):
        raise InputError("an index's name is made of letters and digits, as in [indexes.STIBOR3M]")
    known = KnownIndexes(currency=given["currency"].code() if "currency" in given else None)
    shipped = known[name] if (name := known.match(heading)) else None
    terms = {**(_terms_of(shipped) if shipped else {"roll": ql.ModifiedFollowing, "end_of_month": False}), **given}
    if missing := [name for name in _REQUIRED if name not in terms]:
        raise InputError(f"missing {', '.join(missing)}")
    overnight = terms["tenor"] == ql.Period(1, ql.Days)
    if "cap_period" in given and not overnight:
        raise InputError("cap_period is for an overnight index; a term index's caps have its own tenor")
    if shipped and months(terms["tenor"]) != months(shipped.prototype.tenor()):
        raise InputError(f"the tenor {period_label(terms['tenor'])} is not that of {shipped.name}")

    record = shipped or IndexRecord(partial(_index, _family(key, terms["tenor"]), terms))
    rate_keys = _RATE_KEYS if overnight else (*_RATE_KEYS, "spot_days")
    if shipped and any(terms[name] != _terms_of(shipped)[name] for name in rate_keys):
        record = replace(shipped, build=partial(_index, shipped.prototype.familyName(), terms))
    fields = {
        "fixed_tenor": given.get("fixed_tenor"),
        "fixed_day_counter": given.get("fixed_day_count"),
        "fixed_roll": given.get("roll"),
        "overnight_spot_days": terms["spot_days"],
        "overnight_cap_period": given.get("cap_period"),
    }
    return replace(record, written=heading, **{name: value for name, value in fields.items() if value is not None})


def _terms_of(record: IndexRecord) -> dict[str, Any]:
    index = record.prototype
    return {
        "currency": index.currency(),
        "calendar": index.fixingCalendar(),
        "tenor": index.tenor(),
        "spot_days": record.overnight_spot_days if is_overnight(index) else index.fixingDays(),
        "day_count": index.dayCounter(),
        "roll": index.businessDayConvention(),
        "end_of_month": index.endOfMonth(),
    }


def _family(name: str, tenor: ql.Period) -> str:
    """The name less its tenor. A tenor in days stays, since QuantLib is given it in weeks."""
    if tenor == ql.Period(1, ql.Days):
        return name
    readings = split_tenor(name)
    if readings and not (readings := [r for r in readings if months(r[1]) == months(tenor)]):
        raise InputError(f"the name gives another tenor than {period_label(tenor)}")
    family = readings[0][0] if readings else name
    if not family:
        raise InputError("an index's name needs more than its tenor, as in [indexes.STIBOR3M]")
    days = readings[0][1] if readings else tenor
    return f"{family}{days.length()}D" if days.units() == ql.Days else family


def _index(family: str, terms: Mapping[str, Any], curve: ql.YieldTermStructureHandle) -> ql.IborIndex:
    currency, calendar, day_count = terms["currency"], terms["calendar"], terms["day_count"]
    if terms["tenor"] == ql.Period(1, ql.Days):
        return ql.OvernightIndex(family, 0, currency, calendar, day_count, curve)
    dating = (calendar, terms["roll"], terms["end_of_month"])
    return ql.IborIndex(family, in_weeks(terms["tenor"]), terms["spot_days"], currency, *dating, day_count, curve)


def _currency(value: Any) -> ql.Currency:
    code = str(value).strip().upper()
    if not isinstance(value, str) or not re.fullmatch(r"[A-Z]{3}", code):
        raise InputError(f'{cells.shown(str(value))} is not a code of three letters, such as "SEK"')
    own = getattr(ql, f"{code}Currency", None)
    return own() if own else ql.Currency(code, code, 0, code, "", 100, ql.Rounding())


def _calendar(value: Any) -> ql.Calendar:
    """One of QuantLib's calendars by its class and, if wanted, its market; several are joined by commas or +."""
    names = value if isinstance(value, list) and value else re.split(r"[,+]", str(value))
    calendar, *others = (_one_calendar(str(name)) for name in names)
    for other in others:
        calendar = ql.JointCalendar(calendar, other)
    return calendar


def _one_calendar(text: str) -> ql.Calendar:
    key = _key(text)
    key = _SHORT_CALENDARS.get(key, key)
    for name, kind in vars(ql).items():
        if not (isinstance(kind, type) and issubclass(kind, ql.Calendar)) or name in _NOT_CALENDARS:
            continue
        markets = {name.upper() + own.upper(): own for own, code in vars(kind).items() if isinstance(code, int)}
        if key in markets:
            return kind(getattr(kind, markets[key]))
        if key == name.upper():
            return kind(kind.Settlement) if kind is ql.UnitedStates else kind()
    raise InputError(
        f'{cells.shown(text)} is not one of QuantLib\'s calendars, such as "Sweden", "TARGET" or '
        '"UnitedStates/GovernmentBond"'
    )


def _period(value: Any) -> ql.Period:
    text = cells.clean(str(value))
    period = cells.parse_tenor(_FREQUENCIES.get(_key(text).lower(), text), None)
    if not 0 < months(period) <= 12:
        raise InputError(f"{cells.shown(text)} is not a period from a day to a year")
    return period


def _tenor(value: Any) -> ql.Period:
    period = _period(value)
    if in_weeks(period).units() == ql.Days and period.length() > 1:
        raise InputError(f'QuantLib would count {period} in business days; give whole weeks, as "28D" is, or months')
    return period


def _leg_period(value: Any) -> ql.Period:
    period = in_weeks(_period(value))
    if period.frequency() in (ql.OtherFrequency, ql.Daily):
        raise InputError(f"{period} is not one of 1Y, 6M, 4M, 3M, 2M, 1M, 28D, 14D and 7D")
    return period


def _spot_days(value: Any) -> int:
    if not re.fullmatch(r"\d\d?", text := str(value).strip().upper().removeprefix("T+")) or int(text) > _MOST_SPOT_DAYS:
        raise InputError(f"{cells.shown(str(value))} is not a whole number from 0 to {_MOST_SPOT_DAYS}")
    return int(text)


def _flag(value: Any) -> bool:
    if not isinstance(value, bool):
        raise InputError(f"expected true or false, without quotes, not {cells.shown(str(value))}")
    return value


def _one_of(options: Mapping[str, tuple[Any, ...]], value: Any) -> Any:
    for name, (meaning, *spellings) in options.items():
        if _key(str(value)) in (_key(name), *spellings):
            return meaning
    raise InputError(f"{cells.shown(str(value))} is not one of {', '.join(options)}")


def _key(text: str) -> str:
    return re.sub(r"[()]", "", squeeze(text))


INDEX_PARSERS: dict[str, Callable[[Any], Any]] = {
    "currency": _currency,
    "calendar": _calendar,
    "tenor": _tenor,
    "spot_days": _spot_days,
    "day_count": partial(_one_of, _DAY_COUNTS),
    "roll": partial(_one_of, _ROLLS),
    "end_of_month": _flag,
    "fixed_tenor": _leg_period,
    "fixed_day_count": partial(_one_of, _DAY_COUNTS),
    "cap_period": _leg_period,
}
