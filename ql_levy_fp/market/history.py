"""QuantLib's evaluation date and past fixings, which belong to the whole process."""

import math
from collections.abc import Iterable, Iterator, Mapping
from contextlib import ExitStack, contextmanager

import QuantLib as ql

from ..errors import MarketWarning
from ..warn import warn
from .dates import index_name, today
from .index_record import IndexRecord
from .indexes import INDEXES

_loaded: dict[tuple[str, ql.Date], tuple[float, float | None]] = {}
"""By index and date: the fixing that the latest market set, and the user's own that it covers."""

_named: dict[str, IndexRecord] = {}
"""The indexes to which markets have given fixings, which may be their own and not shipped ones."""


def fixings(index: ql.IborIndex) -> dict[ql.Date, float]:
    """An index's fixings, without the null that QuantLib stores for each date that it has looked up in vain."""
    history = index.timeSeries()
    return {day: rate for day, rate in zip(history.dates(), history.values(), strict=True) if rate != ql.nullDouble()}


def set_fixings(index: ql.IborIndex, rates: Mapping[ql.Date, float]) -> None:
    """Make these the index's only fixings."""
    if rates != fixings(index):
        index.clearFixings()
        index.addFixings(list(rates), list(rates.values()))


def own_fixings(index: ql.IborIndex) -> dict[ql.Date, float]:
    """The fixings of an index that did not come from a market's file."""
    name = index_name(index)
    return {day: rate for day, rate in fixings(index).items() if _loaded.get((name, day), (None,))[0] != rate}


@contextmanager
def on_date(date: ql.Date) -> Iterator[None]:
    """A block with this evaluation date. After it, a date that was never set follows the clock again."""
    settings, before = ql.Settings.instance(), _date_as_set()
    try:
        settings.evaluationDate = date
        yield
    finally:
        settings.evaluationDate = before


@contextmanager
def entering_market(
    date: ql.Date, given: Mapping[str, Mapping[ql.Date, float]], known: Mapping[str, IndexRecord] = INDEXES
) -> Iterator[None]:
    """Set the evaluation date, and put a market's fixings in place of the last market's. A failure undoes both.

    The user's own fixings stay, except on the days that the market gives. Those come back with the next market.
    """
    indexes = {name: known[name].prototype for name in given}
    with _undoing([*(record.prototype for record in _named.values()), *indexes.values()]) as undo:
        ql.Settings.instance().evaluationDate = date
        _take_back()
        _named.update({name: known[name] for name in given})
        for name, index in indexes.items():
            own = fixings(index)
            _loaded.update({(name, day): (rate, own.get(day)) for day, rate in given[name].items()})
            set_fixings(index, {**own, **given[name]})
        yield
        _warn_of_replacements()
        undo.pop_all()


@contextmanager
def without_fixings() -> Iterator[None]:
    """A block that starts with no fixings on the indexes that files can name. They and the date come back after it."""
    indexes = [record.prototype for record in (*INDEXES.values(), *_named.values())]
    with _undoing(indexes):
        for index in indexes:
            set_fixings(index, {})
        _loaded.clear()
        try:
            yield
        finally:
            _take_back()  # for indexes that were first defined in the block


def _take_back() -> None:
    """Remove the latest market's fixings, and bring back the user's own that they cover."""
    rates = {name: fixings(record.prototype) for name, record in _named.items()}
    for (name, day), (rate, own) in _loaded.items():
        if rates[name].get(day) == rate:  # or else the user has changed it since
            del rates[name][day]
            if own is not None:
                rates[name][day] = own
    _loaded.clear()
    for name, series in rates.items():
        set_fixings(_named[name].prototype, series)


def _undoing(indexes: Iterable[ql.IborIndex]) -> ExitStack:
    undo = ExitStack()
    undo.callback(setattr, ql.Settings.instance(), "evaluationDate", _date_as_set())
    undo.callback(_named.update, dict(_named))
    undo.callback(_loaded.update, dict(_loaded))
    undo.callback(_loaded.clear)
    for index in indexes:
        undo.callback(set_fixings, index, fixings(index))
    return undo


def _date_as_set() -> ql.Date:
    """The evaluation date, or the null date if it was never set and so follows the clock.

    QuantLib shows today's date in both cases. But anchoring the date notifies its observers only if it was not set.
    """
    settings, notified = ql.Settings.instance(), []
    moving_curve = ql.FlatForward(0, ql.NullCalendar(), 0.0, ql.Actual365Fixed())
    observer = ql.Observer(lambda: notified.append(True))
    observer.registerWith(moving_curve)
    settings.anchorEvaluationDate()
    if not notified:
        return today()
    settings.resetEvaluationDate()
    return ql.Date()


def _warn_of_replacements() -> None:
    changed = [
        f"{name} of {day.ISO()}, {own:.6g}, by {rate:.6g}"
        for (name, day), (rate, own) in _loaded.items()
        if own is not None and not math.isclose(own, rate, abs_tol=1e-12)
    ]
    if changed:
        warn(
            f"this market replaces {len(changed)} of your own fixings until another is loaded; first, {changed[0]}",
            MarketWarning,
        )
