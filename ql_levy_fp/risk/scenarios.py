"""Move the user's quotes, date and fixings for the length of a block, and put them back however it ends."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from functools import partial
from typing import Any, NamedTuple, TypeVar

import QuantLib as ql

from ..errors import InputError, PricingError
from ..market.curves import CurveQuotes
from ..market.dates import today
from ..market.history import fixings, on_date, set_fixings
from ..market.rate_helpers import CurveQuote

BASIS_POINT = 1e-4
_LEAST_FUTURES_PRICE = 50.0

Reading = TypeVar("Reading")


class Bucket(NamedTuple):
    """A curve quote, and the change in its value that raises its rate by 1 bp."""

    label: str
    curve: str | None
    quote: ql.SimpleQuote
    basis_point: float
    solver_error: Callable[[], float] | None = None  # in bp; known only if the buckets are all those of a market

    @property
    def is_basis(self) -> bool:
        """Whether it is known to quote the spread between two curves."""
        return isinstance(self.quote, CurveQuote) and self.quote.instrument.startswith("basis")


def buckets(quotes: Any) -> list[Bucket]:
    """From ``ql.SimpleQuote`` objects in a list or by label. A value above 50 is the price of a future."""
    if isinstance(quotes, ql.Quote):
        quotes = [quotes]
    if isinstance(quotes, str) or not isinstance(quotes, Iterable):
        raise InputError(f"quotes must be a market, or ql.SimpleQuote objects in a list or a dict, not {quotes!r}")
    found: dict[int, Bucket] = {}
    for key, quote in quotes.items() if isinstance(quotes, Mapping) else enumerate(quotes):
        label = str(key if isinstance(quotes, Mapping) else getattr(quote, "label", key))
        if not isinstance(quote, ql.SimpleQuote) or not quote.isValid():
            raise InputError(f"quote {label} must be a ql.SimpleQuote with a value, not {type(quote).__name__}")
        if id(quote) in found:
            raise InputError(f"quotes {found[id(quote)].label} and {label} are the same quote")
        step = -100 * BASIS_POINT if quote.value() > _LEAST_FUTURES_PRICE else BASIS_POINT
        found[id(quote)] = Bucket(label, getattr(quote, "curve", None), quote, getattr(quote, "basis_point", step))
    if isinstance(quotes, CurveQuotes) and quotes.is_whole:
        return [each._replace(solver_error=partial(quotes.solver_error, each.label)) for each in found.values()]
    return list(found.values())


def quoted_rate(level: float) -> float:
    """The rate that a quote stands for, which differs from it only for the price of a future."""
    return 1 - level / 100 if level > _LEAST_FUTURES_PRICE else level


@contextmanager
def shifted(chosen: Sequence[Bucket], basis_points: float) -> Iterator[None]:
    """The quoted rates, all higher by so many bp."""
    with ExitStack() as undo:
        for bucket in chosen:
            value = bucket.quote.value()
            undo.callback(bucket.quote.setValue, value)
            bucket.quote.setValue(value + basis_points * bucket.basis_point)
        yield


def read_moved(read: Callable[[], Reading], chosen: Sequence[Bucket], name: str, basis_points: float) -> Reading:
    """A reading with the quoted rates higher by so many bp. An error calls them by ``name``."""
    with explained(f"moving {name} by {basis_points:+} bp"), shifted(chosen, basis_points):
        return read()


@contextmanager
def explained(action: str) -> Iterator[None]:
    """Say what was being done when pricing failed. QuantLib's errors are ``RuntimeError``, as ours is."""
    try:
        yield
    except RuntimeError as error:
        raise PricingError(f"{action}: {error}") from error


@contextmanager
def rolled(date: ql.Date, indexes: Iterable[ql.IborIndex]) -> Iterator[None]:
    """The evaluation date at ``date``. Each index has fixed on the days before it as today's curve forecasts."""
    before = today()
    days = [before + count for count in range(date - before)]
    forecasts = []
    for index in indexes:
        known = fixings(index)
        if missing := [day for day in days if index.isValidFixingDate(day) and day not in known]:
            forecasts.append((index, known, {day: index.fixing(day, True) for day in missing}))
    with ExitStack() as undo:
        for index, known, forecast in forecasts:
            undo.callback(set_fixings, index, known)
            set_fixings(index, known | forecast)
        undo.enter_context(on_date(date))
        yield
