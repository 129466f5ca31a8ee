"""``Risk``: the sensitivities of a book, as tables."""

from __future__ import annotations

from typing import Any

import QuantLib as ql

from ..calibration.result import CalibrationResult
from ..engines.book import Book, as_book, warn_of_trades
from ..model import LevyForwardPriceModel, as_model, title_of
from ..table import Table
from . import tables
from .positions import Positions
from .scenarios import buckets
from .sensitivities import ModelHeld, VolsHeld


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
        self._latest: Positions | None = None
        warn_of_trades(self._book, self._model)

    def delta(self, fit: CalibrationResult | None = None) -> Table:
        """For each curve quote, the gain when its rate rises by 1 bp and the curves are built again.

        The other curve quotes and past fixings stay.

        Parameters
        ----------
        fit : CalibrationResult, optional
            The result of ``calibrate`` that gave the model. With it the quoted vols are held, and the model follows as
            a new fit would: this is the delta of a desk that marks to those quotes. Without it the model's parameters
            are held, so the smile moves with the forwards.

        Returns
        -------
        Table
            A row for each ``quote``, with its ``curve``, its ``level`` and the ``delta``.

        Raises
        ------
        InputError
            If no quotes were given, or they move none of the model's curves; and for a ``fit`` as in ``vega``.
        """
        return tables.delta_table(self._buckets, self._holding(fit).delta)

    def parallel(self, fit: CalibrationResult | None = None) -> Table:
        """One row: ``delta`` for a rise of 1 bp in all rates together, and ``gamma``, its change for 1 bp more.

        A market's basis quotes stay, since they are spreads between rates that both rise.

        Parameters
        ----------
        fit : CalibrationResult, optional
            With it the quoted vols are held, and without it the model's parameters, as in ``delta``.

        Returns
        -------
        Table
            ``delta``, in money per bp, and ``gamma``, in money per bp squared.

        Raises
        ------
        InputError
            If no quotes were given, or they move none of the model's curves; and for a ``fit`` as in ``vega``.
        """
        return tables.parallel_table(self._holding(fit).parallel)

    def by_trade(self, fit: CalibrationResult | None = None) -> Table:
        """For each trade, its value, its parallel delta and gamma, and its vega for a rise in all quoted vols.

        Parameters
        ----------
        fit : CalibrationResult, optional
            The result of ``calibrate`` that gave the model. Without it there are only the figures with the model held.

        Returns
        -------
        Table
            By ``trade``: ``npv``, ``delta_vols_held``, ``gamma_vols_held``, ``vega``, ``delta_model_held``,
            ``gamma_model_held``, and ``vega_per``, the rise in the vols. That is 1% if all are lognormal, and else 1 bp
            of normal vol.
        """
        held = self._now()
        return tables.trade_table(held, None if fit is None else VolsHeld(held, fit, self._model))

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
        return tables.theta_table(self._now().positions, until, self._indexes)

    def parameters(self) -> Table:
        """For each model parameter, the derivative of the book's value, and that times 1% of the parameter.

        The curves and the other parameters stay.

        Returns
        -------
        Table
            A row for each ``parameter``, with its ``value``, the ``derivative`` and the gain ``per_percent``.
        """
        return tables.parameter_table(self._now())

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
        return tables.vega_table(VolsHeld(self._now(), fit, self._model))

    def vega_by_maturity(self, fit: CalibrationResult) -> Table:
        """``vega`` summed over strikes: for each maturity of caps, and each expiry and tenor of swaptions.

        Parameters
        ----------
        fit : CalibrationResult
            As in ``vega``.

        Returns
        -------
        Table
            A row for each ``kind``, ``index`` and ``maturity``, with its ``atm`` rate. ``level`` is the gain when the
            vols at all its strikes rise by one step, which ``per`` names. ``skew`` is the gain when each rises by one
            step for every 100 bp that its strike is above the money. It is ``None`` where only one strike is quoted.
        """
        return tables.maturity_table(VolsHeld(self._now(), fit, self._model))

    def _holding(self, fit: CalibrationResult | None) -> ModelHeld | VolsHeld:
        return self._now() if fit is None else VolsHeld(self._now(), fit, self._model)

    def _now(self) -> ModelHeld:
        """The book on the market as it is. Measures share its prices for as long as nothing has moved."""
        positions = Positions(self._book, self._model)
        if self._latest is not None:
            positions.learn_from(self._latest)
        self._latest = positions
        return ModelHeld(positions, self._buckets)

    def __repr__(self) -> str:
        return f"<Risk of {repr(self._book)[1:-1]} in {title_of(self._model)}>"


def subject_of(risk: Risk) -> tuple[Book, LevyForwardPriceModel]:
    """The book and the model that are measured."""
    return risk._book, risk._model
