"""``Risk``: the sensitivities of a book, as tables."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np
import QuantLib as ql

from ..arrays import Floats
from ..calibration.result import CalibrationResult
from ..engines.book import Book, as_book, money_format, trades_of, warn_of_trades
from ..engines.rates import checked_date
from ..errors import InputError, PricingError
from ..market.dates import from_serial, today
from ..model import LevyForwardPriceModel, as_model, frame_of, title_of
from ..table import Table
from .positions import Positions
from .scenarios import Bucket, buckets, shifted
from .theta import earnings, next_business_day
from .vega import VOL_STEPS, vegas

_GAMMA_TOLERANCE = 1e-8  # a Bermudan's gamma for 1 bp is about as small as its price's usual tolerance


class Risk:
    """The sensitivities of a book in a model. Each is an amount of money, positive if the book gains.

    Every method works on the market as it is when called. It leaves the quotes, the fixings and the evaluation date as
    it found them, also after an error. If any trade cannot be priced it raises ``PricingError``.

    Parameters
    ----------
    book : Book, or QuantLib instruments
        Bare instruments are held long.
    model : LevyForwardPriceModel
        Such as ``fit.model``.
    quotes : Market, or ql.SimpleQuote objects in a list or by label
        What the curves are built on, for ``delta`` and ``parallel``. A quote above 50 is taken for a future's price.

    Examples
    --------
    >>> market = lfp.load_sample()
    >>> index = market.indexes["EURIBOR6M"]
    >>> model = lfp.LevyForwardPriceModel(lfp.hull_white(0.03, 0.006), market.discount_curve, [index], ql.Period("6Y"))
    >>> cap = ql.MakeCapFloor(ql.CapFloor.Cap, ql.Period("5Y"), index, 0.005)  # on a notional of one
    >>> risk = lfp.Risk(lfp.Book([cap], [10e6]), model, market)
    >>> print(f"{risk.parallel()['delta'][0]:,.0f}")
    955
    """

    def __init__(self, book: Any, model: LevyForwardPriceModel, quotes: Any = ()) -> None:
        self._book, self._model = as_book(book), as_model(model)
        self._indexes = list(getattr(quotes, "indexes", {}).values())
        self._buckets = buckets(getattr(quotes, "quotes", quotes))
        self._known_gradient: tuple[Any, Floats] | None = None
        warn_of_trades(self._book, self._model)

    def delta(self) -> Table:
        """For each curve quote, the gain when its rate rises by 1 bp: half the difference between 1 bp up and down.

        The curves are rebuilt. The other quotes, past fixings and the model's parameters stay, so the smile moves
        with the forwards.

        Returns
        -------
        Table
            A row for each ``quote``, with its ``curve``, its ``level`` and the ``delta``.

        Raises
        ------
        InputError
            If no quotes were given, or they move none of the model's curves.
        """
        scenarios = (_moved([bucket], side, bucket.label) for bucket in self._buckets for side in (1, -1))
        pairs = zip(self._buckets, self._bumpable().values(scenarios).reshape(-1, 2).tolist(), strict=True)
        rows = [(bucket.label, bucket.curve, bucket.quote.value(), (up - down) / 2) for bucket, (up, down) in pairs]
        return _table(("quote", "curve", "level", "delta"), rows, 1)

    def parallel(self) -> Table:
        """One row: ``delta`` for a rise of 1 bp in all rates together, and ``gamma``, its change for 1 bp more.

        A market's basis quotes stay, since they are spreads between rates that both rise. So do the model's parameters.

        Returns
        -------
        Table
            ``delta``, in money per bp, and ``gamma``, in money per bp squared.

        Raises
        ------
        InputError
            If no quotes were given, or they move none of the model's curves.
        """
        rates = [bucket for bucket in self._buckets if not bucket.is_basis]
        scenarios = (_moved(rates, side, "all rates") for side in (1, -1, 0))
        up, down, now = self._bumpable().values(scenarios, _GAMMA_TOLERANCE).tolist()
        return _table(("delta", "gamma"), [((up - down) / 2, up + down - 2 * now)], 2)

    def theta(self, until: ql.Date | None = None) -> Table:
        """For each trade, the gain from today to the next business day, or to ``until``.

        The quotes and the model's parameters stay, and the rates that fix on the way do so as today's curves forecast.

        Parameters
        ----------
        until : ql.Date, optional
            A date after the evaluation date.

        Returns
        -------
        Table
            By ``trade``, ``theta`` and its parts: ``value_change``, the ``cash`` paid, and the gain from ``exercise``.
        """
        until = next_business_day(self._model) if until is None else checked_date("until", until)
        if until <= today():
            raise InputError(f"until is {until.ISO()}, but must be after the evaluation date, {today().ISO()}")
        with _explained(f"theta to {until.ISO()}"):
            parts = earnings(self._book, self._model, until, self._indexes)
        numbers = np.column_stack([*parts, sum(parts)]).tolist()
        date = from_serial(until.serialNumber())
        rows = [(trade.name, date, *row) for trade, row in zip(trades_of(self._book), numbers, strict=True)]
        return _table(("trade", "until", *parts._fields, "theta"), rows, 4)

    def parameters(self) -> Table:
        """For each model parameter, the derivative of the book's value, and that times 1% of the parameter.

        The curves and the other parameters stay.

        Returns
        -------
        Table
            A row for each ``parameter``, with its ``value``, the ``derivative`` and the gain ``per_percent``.
        """
        pairs = zip(self._model.parameters.items(), self._gradient().tolist(), strict=True)
        rows = [(name, value, slope, slope * value / 100 + 0.0) for (name, value), slope in pairs]
        return _table(("parameter", "value", "derivative", "per_percent"), rows, 1)

    def vega(self, fit: CalibrationResult) -> Table:
        """For each quote of the fit that gave the model, the gain when its vol rises and the model is fitted again.

        The rise is 1 bp of a normal vol, or 1% (from 20% to 21%) of a lognormal one. The curves, the other vols and the
        fit's options stay, and so do parameters that are held or at a bound. No fit is run: the Jacobian gives it all.

        Parameters
        ----------
        fit : CalibrationResult
            The result of ``calibrate`` that gave the model.

        Returns
        -------
        Table
            A row for each ``quote``, with its ``vol``, the rise that it is ``per``, and the ``vega``.

        Raises
        ------
        InputError
            If the fit is of another model, or its date, vols or curves have since moved.
        PricingError
            If it did not converge.
        """
        amounts = vegas(fit, self._model, self._gradient) + 0.0
        rows = [
            (helper.label, helper.vol, VOL_STEPS[helper.vol_type][1], vega)
            for helper, vega in zip(fit.helpers, amounts.tolist(), strict=True)
        ]
        return _table(("quote", "vol", "per", "vega"), rows, 1)

    def _gradient(self) -> Floats:
        """``parameters`` and ``vega`` share it, for as long as the model and every trade's value stay as they are."""
        positions = Positions(self._book, self._model)
        state = (self._model.dynamics, today(), positions.unit_values().tolist())
        if self._known_gradient is None or self._known_gradient[0] != state:
            self._known_gradient = (state, positions.gradient())
        return self._known_gradient[1]

    def _bumpable(self) -> Positions:
        if not self._buckets:
            raise InputError("there are no curve quotes to move; give Risk the market, or your ql.SimpleQuote objects")
        positions, before = Positions(self._book, self._model), _discounts(self._model)
        with _explained("moving all quotes"), shifted(self._buckets, 1):
            if np.allclose(_discounts(self._model), before, rtol=1e-11, atol=0) and not positions.have_moved():
                raise InputError("these quotes move none of the model's curves; are they of another market?")
        return positions

    def __repr__(self) -> str:
        return f"<Risk of {repr(self._book)[1:-1]} in {title_of(self._model)}>"


def subject_of(risk: Risk) -> tuple[Book, LevyForwardPriceModel]:
    """The book and the model that are measured."""
    return risk._book, risk._model


def _discounts(model: LevyForwardPriceModel) -> list[float]:
    """The model's curves on its grid, to tell whether they have moved."""
    curves = [model.discount_curve, *(index.forwardingTermStructure() for index in model.indexes.values())]
    return [curve.discount(time, True) for curve in curves if curve for time in frame_of(model).grid[1:].tolist()]


@contextmanager
def _explained(action: str) -> Iterator[None]:
    """Say what was being done when pricing failed. QuantLib's errors are ``RuntimeError``, as ours is."""
    try:
        yield
    except RuntimeError as error:
        raise PricingError(f"{action}: {error}") from error


@contextmanager
def _moved(group: Sequence[Bucket], side: int, name: str) -> Iterator[None]:
    with _explained(f"moving {name} by {side:+} bp"), shifted(group, side):
        yield


def _table(columns: Sequence[str], rows: Sequence[Sequence[Any]], amounts: int) -> Table:
    """A table whose last so many columns are amounts of money."""
    spec = money_format(value for row in rows for value in row[-amounts:])
    return Table(columns, rows, dict.fromkeys(columns[-amounts:], spec))
