"""QuantLib's evaluation date and past fixings, which belong to the whole process."""

import math
import warnings
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager

import QuantLib as ql

from ..errors import MarketWarning
from .dates import index_name, today
from .indexes import INDEXES, make_index

_loaded: dict[tuple[str, ql.Date], tuple[float, float | None]] = {}
"""By index and date: the fixing that the latest market set, and the user's own that it covers."""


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
def entering_market(date: ql.Date, given: Mapping[str, Mapping[ql.Date, float]]) -> Iterator[None]:
    """Set the evaluation date, and put a market's fixings in place of the last market's. A failure undoes both.

    The user's own fixings stay, except on the days that the market gives. Those come back with the next market.
    """
    with _undoing() as undo:
        ql.Settings.instance().evaluationDate = date
        rates = {name: fixings(make_index(name)) for name in INDEXES}
        for (name, day), (rate, own) in _loaded.items():
            if rates[name].get(day) == rate:  # or else the user has changed it since
                del rates[name][day]
                if own is not None:
                    rates[name][day] = own
        _loaded.clear()
        for name, series in rates.items():
            _loaded.update({(name, day): (rate, series.get(day)) for day, rate in given.get(name, {}).items()})
            set_fixings(make_index(name), {**series, **given.get(name, {})})
        yield
        _warn_of_replacements()
        undo.pop_all()


@contextmanager
def without_fixings() -> Iterator[None]:
    """A block that starts with no fixings on the indexes that files can name. They and the date come back after it."""
    with _undoing():
        for name in INDEXES:
            set_fixings(make_index(name), {})
        _loaded.clear()
        yield


def _undoing() -> ExitStack:
    undo = ExitStack()
    undo.callback(setattr, ql.Settings.instance(), "evaluationDate", _date_as_set())
    undo.callback(_loaded.update, dict(_loaded))
    undo.callback(_loaded.clear)
    for index in map(make_index, INDEXES):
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
        warnings.warn(
            f"this market replaces {len(changed)} of your own fixings until another is loaded; first, {changed[0]}",
            MarketWarning,
            stacklevel=4,
        )
