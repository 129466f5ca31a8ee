"""``LevyEngine``: the engine for any product."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import Any, ClassVar

import QuantLib as ql

from ..errors import InputError, PricingError
from ..methods.value import value
from ..model import LevyForwardPriceModel, as_model, frame_of, title_of, warn_of_fit, warn_of_low_spreads
from ..products.base import Product
from ..products.holdings import Holding, Priced, totals
from ..products.registry import PRODUCTS, Products, attacher_of, by_product, product_of, strikes_of
from ..products.slips import warn_of_strikes
from ..table import Table

_Row = tuple[float | None, float | None, str | None]


class LevyEngine:
    """Prices QuantLib instruments in a model, on whatever its curves and the evaluation date are when asked.

    It takes every product of the package, such as caps, floors, collars, swaptions and callable bonds. The error for
    any other instrument lists them. Only ``attach`` changes an instrument.

    Parameters
    ----------
    model : LevyForwardPriceModel
        Such as ``fit.model``.

    Examples
    --------
    >>> market = lfp.load_sample()
    >>> index = market.indexes["EURIBOR6M"]
    >>> model = lfp.LevyForwardPriceModel(lfp.hull_white(0.03, 0.006), market.discount_curve, [index], ql.Period("11Y"))
    >>> swap = ql.MakeVanillaSwap(ql.Period("5Y"), index, 0.005, ql.Period("2Y"), nominal=1e6)
    >>> cap = ql.Cap(swap.floatingLeg(), [0.005])
    >>> swaption = ql.Swaption(swap, ql.EuropeanExercise(swap.startDate() - 5))
    >>> engine = lfp.LevyEngine(model)
    >>> print(f"{engine.npv(cap):,.0f} {engine.npv(swaption):,.0f}")
    13,370 6,354
    >>> engine.attach(swaption)
    >>> abs(swaption.NPV() - engine.npv(swaption)) < 1e-6
    True
    """

    _products: ClassVar[Products] = PRODUCTS

    def __init__(self, model: LevyForwardPriceModel) -> None:
        self._model = as_model(model)

    @property
    def model(self) -> LevyForwardPriceModel:
        """The engine keeps one model for good. To recalibrate, call ``model.update``."""
        return self._model

    def npv(self, instrument: ql.Instrument) -> float:
        """The value of one instrument.

        Parameters
        ----------
        instrument : ql.Instrument
            It and its engine are not touched.

        Returns
        -------
        float
            The present value, in the currency of the notional.

        Raises
        ------
        InputError
            If the engine does not take instruments of this kind.
        PricingError
            If the model, its curves or the past fixings cannot price this one.
        """
        product, _ = self._resolved(instrument)
        return float(totals(self._price(product), 1).npv[0])

    def results(self, instrument: ql.Instrument) -> Any:
        """The value of one instrument, with its numerical error and its parts.

        Parameters
        ----------
        instrument : ql.Instrument
            It and its engine are not touched.

        Returns
        -------
        results
            With ``npv`` and ``error_estimate``, in the currency of the notional, and ``to_pandas()``. A cap's have
            the table ``caplets``. A swaption's have ``exercises``, with the chance of exercise on each date.

        Raises
        ------
        InputError, PricingError
            As for ``npv``.
        """
        product, terms = self._resolved(instrument)
        return product.results(terms, self._price(product, chances=True))

    def attach(self, instrument: Any) -> None:
        """Make QuantLib's own methods, such as ``NPV()``, return this model's prices, and keep them live.

        That lasts until another engine or pricer is set.

        Parameters
        ----------
        instrument : ql.Instrument, leg or coupon
            Whatever ``npv`` takes. An engine that takes caps also takes a leg, a bond, a swap or one coupon, whose
            capped and floored coupons get the model's pricer. A bond or a swap still needs its discounting engine.

        Raises
        ------
        InputError, PricingError
            As for ``npv``. An instrument that is refused keeps the engine that it had.
        """
        attacher_of(instrument, self._products).attach(instrument, self.model, self._price)
        warn_of_strikes(self.model, [("the instrument", strikes_of(instrument))])

    def price_book(self, instruments: Iterable[ql.Instrument]) -> Table:
        """Price many instruments together, sharing what work they can.

        Parameters
        ----------
        instruments : iterable of ql.Instrument
            Of any mix of kinds.

        Returns
        -------
        Table
            A row for each, in order, with ``npv``, ``error_estimate`` and ``error``. An instrument that cannot be
            priced has its cause under ``error``, and ``None`` for its numbers.

        Raises
        ------
        InputError
            If ``instruments`` is not a list or the like.
        """
        if not isinstance(instruments, Iterable):
            raise InputError(f"instruments must be a list, not {type(instruments).__name__}")
        instruments = list(instruments)
        warn_of_strikes(self.model, ((f"instrument {n}", strikes_of(item)) for n, item in enumerate(instruments)))
        rows = priced_rows(self, instruments)
        return Table(["npv", "error_estimate", "error"], rows, {"npv": ",.10g", "error_estimate": ".1e"})

    def _resolved(self, instrument: Any) -> tuple[Product[Any], Any]:
        """One instrument as a product, and its terms."""
        kind = product_of(instrument, self._products)
        terms = kind.terms(instrument)
        warn_of_strikes(self.model, [("the instrument", kind.strikes(instrument))])
        return kind([terms], self.model).checked(), terms

    def _rows(self, kind: type[Product[Any]], instruments: Sequence[Any]) -> list[_Row]:
        try:
            product = kind(instruments, self.model)
            npv, error = totals(self._price(product), product.count)
        except PricingError as cause:
            if len(instruments) == 1:
                return [(None, None, str(cause))]
            half = len(instruments) // 2  # shared work failed, and halving finds whose fault it was
            return self._rows(kind, instruments[:half]) + self._rows(kind, instruments[half:])
        rows: list[_Row] = [(*figures, None) for figures in zip(npv.tolist(), error.tolist(), strict=True)]
        for owner, failure in product.failures.items():
            rows[owner] = (None, None, str(failure))
        return rows

    def _price(self, product: Product[Any], chances: bool = False) -> list[Priced[Any]]:
        return [self._priced(holding, chances) for holding in read_and_warn(product)]

    def _priced(self, holding: Holding[Any], chances: bool) -> Priced[Any]:
        return Priced(holding, value(holding.payoff, self.model.dynamics, frame_of(self.model), chances=chances))

    def __repr__(self) -> str:
        return f"<{type(self).__name__} on {title_of(self.model)}>"


def priced_rows(engine: LevyEngine, instruments: Sequence[Any]) -> list[_Row]:
    """The rows of ``price_book``, for a caller that judges the strikes itself."""
    groups, unknown = by_product(instruments, engine._products)
    rows: dict[int, _Row] = {number: (None, None, str(error)) for number, error in unknown.items()}
    for kind, numbers in groups.items():
        rows.update(zip(numbers, engine._rows(kind, [instruments[number] for number in numbers]), strict=True))
    return [rows[number] for number in range(len(instruments))]


def read_and_warn(product: Product[Any]) -> Sequence[Holding[Any]]:
    """A product's holdings on today's curves, with a warning wherever its model or its fit does not support them."""
    holdings = product.read()
    payoffs = [holding.payoff for holding in holdings]
    warn_of_fit(product.model, payoffs)
    for payoff in payoffs:
        for periods in payoff.rates:
            warn_of_low_spreads(product.model, periods)
    return holdings
