"""What every cap engine shares: resolving, summing, reporting and attaching. A subclass only prices options."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence
from typing import Any

import QuantLib as ql

from ..errors import InputError, LevyError, PricingError
from ..model import LevyForwardPriceModel
from ..table import Table
from .cap_attachment import attach_cap
from .cap_resolution import CapBook, CapOptions, CapTerms, as_model
from .cap_results import CapFloorResults, Priced, TimeValues, cap_results, totals
from .capped_coupons import attach_coupons


class CapFloorEngine(ABC):
    """Prices caps, floors and collars with a model, on whatever its curves and the evaluation date are when asked."""

    def __init__(self, model: LevyForwardPriceModel) -> None:
        self._model = as_model(model)

    @property
    def model(self) -> LevyForwardPriceModel:
        """The engine keeps one model for good. To recalibrate, call ``model.update``."""
        return self._model

    @abstractmethod
    def _time_values(self, options: CapOptions) -> TimeValues:
        """Price the options of one index. Those whose period has ``expiry <= 0`` have no time value."""

    def npv(self, instrument: ql.CapFloor) -> float:
        """The value of a ``ql.Cap``, ``ql.Floor`` or ``ql.Collar``. The instrument and its engine are not touched."""
        return float(totals(self._priced([CapTerms.of(instrument)]), 1).npv[0])

    def results(self, instrument: ql.CapFloor) -> CapFloorResults:
        """The value, an estimate of its numerical error, and one row for each caplet."""
        terms = CapTerms.of(instrument)
        return cap_results(terms, self._priced([terms]))

    def price_book(self, instruments: Iterable[ql.CapFloor]) -> Table:
        """Price many caps, floors and collars together, much faster than one by one.

        The table has a row for each, in order, with ``npv``, ``error_estimate`` and ``error``. An instrument that
        cannot be priced has its cause under ``error`` and ``None`` for its numbers.
        """
        if not isinstance(instruments, Iterable):
            raise InputError(f"instruments must be a list of caps, not {type(instruments).__name__}")
        rows = [
            (None, None, str(outcome)) if isinstance(outcome, LevyError) else (*outcome, None)
            for outcome in self._outcomes(list(instruments))
        ]
        return Table(["npv", "error_estimate", "error"], rows, {"npv": ",.10g", "error_estimate": ".1e"})

    def attach(self, instrument: Any) -> None:
        """Make QuantLib's own methods return this model's prices, until another engine or pricer is set.

        It takes a cap, a floor or a collar; or a leg, a bond, a swap or one coupon, whose capped and floored coupons
        get the model's pricer. A bond or a swap still needs its own discounting engine.
        """
        attach = attach_cap if isinstance(instrument, ql.CapFloor) else attach_coupons
        attach(instrument, self.model, self._priced)

    def _priced(self, instruments: Sequence[CapTerms]) -> Priced:
        return self._price(self._book(instruments))

    def _book(self, instruments: Sequence[CapTerms]) -> CapBook:
        """Resolve instruments, all of which must be sound."""
        book = CapBook(instruments, self.model)
        if book.failures:
            raise book.failures.pop(min(book.failures))
        return book

    def _read(self, book: CapBook) -> list[CapOptions]:
        parts = book.read(self.model.discount_curve)
        for options in parts:
            self.model._warn_of_low_spreads(options.periods)
        return parts

    def _price(self, book: CapBook) -> Priced:
        """Read the curves for a resolved book, and price it."""
        return [(options, self._time_values(options)) for options in self._read(book)]

    def _outcomes(self, instruments: Sequence[Any]) -> list[tuple[float, float] | LevyError]:
        """The value and error of each instrument, or why it has none."""
        book = CapBook(instruments, self.model)
        try:
            total = totals(self._price(book), book.count)
        except PricingError as error:
            # Shared work failed. Halving finds whose fault it was.
            if book.count == 1:
                return [error]
            return self._outcomes(instruments[: book.count // 2]) + self._outcomes(instruments[book.count // 2 :])
        pairs = zip(total.npv.tolist(), total.error.tolist(), strict=True)
        return [book.failures.get(number, pair) for number, pair in enumerate(pairs)]

    def __repr__(self) -> str:
        return f"<{type(self).__name__} on {self.model._title()}>"
