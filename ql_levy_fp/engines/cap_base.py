"""What every cap engine shares: resolving, summing, reporting and attaching. A subclass only prices options."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Mapping, Sequence
from typing import Any

import QuantLib as ql

from ..arrays import Floats
from ..errors import LevyError
from ..model import warn_of_fit, warn_of_low_spreads
from ..products.caps import CapBook, CapOptions, CapTerms
from .base import Engine
from .cap_attachment import attach_cap
from .cap_results import CapFloorResults, Priced, TimeValues, cap_results, totals
from .capped_coupons import attach_coupons


class CapFloorEngine(Engine):
    """Prices caps, floors and collars."""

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
        warn_of_fit(self.model)
        for options in parts:
            warn_of_low_spreads(self.model, options.periods)
        return parts

    def _price(self, book: CapBook) -> Priced:
        """Read the curves for a resolved book, and price it."""
        return [(options, self._time_values(options)) for options in self._read(book)]

    def _values(self, instruments: Sequence[Any]) -> tuple[Floats, Floats, Mapping[int, LevyError]]:
        book = CapBook(instruments, self.model)
        return *totals(self._price(book), book.count), book.failures
