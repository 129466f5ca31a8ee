"""A book: instruments of any product, each held long or short, and priced together."""

from __future__ import annotations

import html
import math
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import QuantLib as ql

from ..checks import finite
from ..errors import InputError, PricingError
from ..model import LevyForwardPriceModel, as_model
from ..products.contract import Contract
from ..products.registry import strikes_of
from ..products.slips import warn_of_strikes
from ..table import Table
from .engine import LevyEngine, priced_rows

_LARGE = 1e3  # amounts below this are shown to significant figures, so that a unit notional does not print as zero


class Trade(NamedTuple):
    """One position. A line of a file that could not be read has no instrument, and its ``defect`` says why."""

    name: str
    instrument: Any
    quantity: float = 1.0
    source: str | None = None  # its file and line
    defect: str | None = None

    @property
    def strikes(self) -> Collection[float]:
        """The rates in its contract."""
        return strikes_of(self.instrument)

    def fault(self, cause: object) -> str:
        """A message that names the trade."""
        return f"{f'{self.source}: ' if self.source else ''}trade {self.name}: {cause}"


@dataclass(frozen=True, repr=False)
class BookResults:
    """``trades`` has a row for each trade, in order. One that was not priced has an ``error`` and no numbers."""

    trades: Table

    @property
    def errors(self) -> list[str]:
        """A message for each trade that was not priced, with its file and line if it has them."""
        return [error for error in self.trades["error"] if error]

    @property
    def npv(self) -> float:
        """The value of the whole book. If any trade was not priced there is none, and this raises ``PricingError``."""
        if errors := self.errors:
            raise PricingError(f"the book has no total, as {len(errors)} trade(s) were not priced; first, {errors[0]}")
        return priced_npv(self)

    def to_pandas(self) -> Any:
        """The trades as a ``pandas.DataFrame``."""
        return self.trades.to_pandas()

    def _shown(self) -> Table:
        """The trades without the columns that are empty."""
        names = [name for name in self.trades.columns if any(value is not None for value in self.trades[name])]
        return Table(names, list(zip(*(self.trades[name] for name in names), strict=True)), self.trades.formats)

    def __repr__(self) -> str:
        return f"{self._shown()!r}\n{summary_of(self)}"

    def _repr_html_(self) -> str:
        return f"<p>{html.escape(summary_of(self))}</p>{self._shown()._repr_html_()}"


class Book:
    """QuantLib instruments, each held long or short. They and their engines are never touched.

    Parameters
    ----------
    instruments : ql.Instrument, list or dict
        Whatever ``LevyEngine`` prices: one instrument, a list, or a mapping from names to instruments.
    quantities : iterable of float, optional
        A multiplier for each, negative for a short position. The default is one of each.

    Raises
    ------
    InputError
        Unless there is one finite quantity for each instrument.

    Examples
    --------
    >>> market = lfp.load_sample()
    >>> index = market.indexes["EURIBOR6M"]
    >>> model = lfp.LevyForwardPriceModel(lfp.hull_white(0.03, 0.006), market.discount_curve, [index], ql.Period("6Y"))
    >>> cap = ql.MakeCapFloor(ql.CapFloor.Cap, ql.Period("5Y"), index, 0.005)  # on a notional of one
    >>> book = lfp.Book({"bought": cap, "sold": cap}, [10e6, -4e6])
    >>> print(f"{book.price(model).npv:,.0f}")
    34,881
    """

    def __init__(self, instruments: Any, quantities: Iterable[float] | None = None) -> None:
        if isinstance(instruments, ql.Instrument | Contract):
            instruments = [instruments]
        if isinstance(instruments, str) or not isinstance(instruments, Iterable):
            raise InputError(f"instruments must be QuantLib instruments, not {instruments!r}; load_book reads a file")
        if isinstance(quantities, Mapping) or not isinstance(quantities, Iterable | None):
            raise InputError(f"quantities must be a list with one number for each instrument, not {quantities!r}")
        named = list(instruments.items() if isinstance(instruments, Mapping) else enumerate(instruments))
        sizes = [1.0] * len(named) if quantities is None else [finite("a quantity", size) for size in quantities]
        if len(sizes) != len(named):
            raise InputError(f"there are {len(named)} instruments but {len(sizes)} quantities")
        self._trades = [Trade(str(name), item, size) for (name, item), size in zip(named, sizes, strict=True)]

    @property
    def instruments(self) -> list[Any]:
        """The QuantLib instruments, in order; ``None`` for a line of a file that could not be read."""
        return [trade.instrument for trade in self._trades]

    @property
    def quantities(self) -> list[float]:
        """The multiplier of each instrument."""
        return [trade.quantity for trade in self._trades]

    def price(self, model: LevyForwardPriceModel) -> BookResults:
        """Price every trade that can be priced.

        Parameters
        ----------
        model : LevyForwardPriceModel
            Such as ``fit.model``.

        Returns
        -------
        BookResults
            The total ``npv``, and the table ``trades``. Values are in the notionals' currency, and negative if short.
            A trade that cannot be priced has its cause under ``error``, and the book then has no total.
        """
        trades = self._trades
        warn_of_trades(self, as_model(model))
        found = list(map(_outcome, trades, priced_rows(LevyEngine(model), self.instruments)))
        rows = [(trade.name, trade.source, *outcome) for trade, outcome in zip(trades, found, strict=True)]
        formats = {"npv": money_format(outcome[0] or 0.0 for outcome in found), "error_estimate": ".1e"}
        return BookResults(Table(("trade", "source", "npv", "error_estimate", "error"), rows, formats))

    def __len__(self) -> int:
        return len(self._trades)

    def __repr__(self) -> str:
        unread = sum(trade.defect is not None for trade in self._trades)
        return f"<Book of {len(self)} trade{'s' * (len(self) != 1)}{f', {unread} not readable' * bool(unread)}>"


def _outcome(trade: Trade, row: Sequence[Any]) -> tuple[float | None, float | None, str | None]:
    """A trade's value, error estimate and fault, from those of one of its instrument."""
    npv, error, cause = row
    if trade.defect or cause:
        return None, None, trade.defect or trade.fault(cause)
    return trade.quantity * npv + 0.0, abs(trade.quantity) * error, None


def as_book(value: Any) -> Book:
    """A book as it is, or QuantLib instruments as a book that holds each long."""
    return value if isinstance(value, Book) else Book(value)


def book_of(trades: Iterable[Trade]) -> Book:
    """The book that holds these trades."""
    book = Book([])
    book._trades = list(trades)
    return book


def trades_of(book: Book) -> Sequence[Trade]:
    """The book's trades, in order."""
    return book._trades


def warn_of_trades(book: Book, model: LevyForwardPriceModel) -> None:
    """Warn of slips in the strikes. Those of a trade with a ``source`` were judged with its file."""
    warn_of_strikes(model, ((f"trade {trade.name}", trade.strikes) for trade in book._trades if not trade.source))


def priced_npv(results: BookResults) -> float:
    """The value of the trades that were priced."""
    return math.fsum(npv for npv in results.trades["npv"] if npv is not None)


def summary_of(results: BookResults) -> str:
    """The total in one line, which says so if trades are missing from it."""
    count, failed = len(results.trades), len(results.errors)
    total = format(priced_npv(results), results.trades.formats["npv"])
    if failed:
        return f"INCOMPLETE: {failed} of {count} trades not priced. NPV of the other {count - failed}: {total}"
    return f"NPV of {count} trade{'s' * (count != 1)}: {total}"


def money_format(amounts: Iterable[float]) -> str:
    """The display format for a column of amounts."""
    return ",.2f" if max(map(abs, amounts), default=0.0) >= _LARGE else ".6g"
