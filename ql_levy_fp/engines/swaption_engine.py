"""The engine for European and Bermudan swaptions."""

from __future__ import annotations

import datetime
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import QuantLib as ql

from ..arrays import Floats
from ..errors import LevyError
from ..market.dates import from_serial
from ..methods.fourier.swaptions import one_factor
from ..model import LevyForwardPriceModel, frame_of, warn_of_fit
from ..products.swaptions import Part, SwaptionBook, SwaptionTerms, Valuation, value_parts
from ..table import Table
from .base import Engine, Results
from .swaption_attachment import attach_swaption


@dataclass(frozen=True, repr=False)
class SwaptionResults(Results):
    """The value of a swaption, and ``exercises``: one row for each date on which it can still be exercised.

    ``probability`` is the chance of exercise on that date, under the forward measure of ``measure_date``: the last
    floating payment. ``swap_rate`` and ``annuity`` are today's, for the swap that the date delivers.
    """

    exercises: Table
    measure_date: datetime.date | None

    def _table(self) -> Table:
        return self.exercises

    def _title(self) -> str:
        note = f"probabilities under the {self.measure_date} forward measure" if self.measure_date else "expired"
        return f"{super()._title()}; {note}"


class LevySwaptionEngine(Engine):
    """Prices a ``ql.Swaption`` on an Ibor or overnight swap: a European by Fourier integrals, a Bermudan by induction.

    Exercise delivers the coupons that start on or after its date. If the first of them fixes earlier, that rate is set
    on the exercise date, as in QuantLib's own engines, and a ``ModelWarning`` says so.
    """

    def npv(self, instrument: ql.Swaption) -> float:
        """The value of a swaption. The instrument and its engine are not touched."""
        return float(self._priced(SwaptionTerms.of(instrument))[2].npv[0])

    def results(self, instrument: ql.Swaption) -> SwaptionResults:
        """The value, an estimate of its numerical error, and the chance of exercise on each date."""
        book, parts, found = self._priced(SwaptionTerms.of(instrument))
        rows, measure = [], None
        for number, (date, swap) in enumerate(book.entries[0]):
            figures = (parts[0].swaps.forward, parts[0].swaps.annuity, found.exercise[0])
            rows.append((from_serial(date), from_serial(swap.fixed.start[0]), *(float(a[number]) for a in figures)))
            measure = measure or from_serial((swap.floating if len(swap.floating.start) else swap.fixed).payment[-1])
        columns = ["exercise_date", "swap_start", "swap_rate", "annuity", "probability"]
        table = Table(columns, rows, {"swap_rate": ".4%", "annuity": ",.8g", "probability": ".4f"})
        return SwaptionResults(float(found.npv[0]), float(found.error[0]), table, measure)

    def price_book(self, instruments: Iterable[ql.Swaption]) -> Table:
        """Price many swaptions, the Europeans together, to a table of ``npv``, ``error_estimate`` and ``error``."""
        one_factor(self.model.dynamics)
        return super().price_book(instruments)

    def attach(self, instrument: ql.Swaption) -> None:
        """Make the swaption's own ``NPV()`` this model's price, and keep it live, until another engine is set."""
        terms = SwaptionTerms.of(instrument)

        def price() -> tuple[float, Sequence[Part]]:
            _, parts, found = self._priced(terms)
            return float(found.npv[0]), parts

        attach_swaption(instrument, terms, self.model, price)

    def _priced(self, terms: SwaptionTerms) -> tuple[SwaptionBook, list[Part], Valuation]:
        book = SwaptionBook([terms], self.model)
        if book.failures:
            raise book.failures.pop(0)
        parts = self._read(book)
        return book, parts, value_parts(self.model.dynamics, frame_of(self.model), parts, 1)

    def _read(self, book: SwaptionBook) -> list[Part]:
        warn_of_swaptions(self.model, book)
        return book.read()

    def _values(self, instruments: Sequence[Any]) -> tuple[Floats, Floats, Mapping[int, LevyError]]:
        book = SwaptionBook(instruments, self.model)
        found = value_parts(self.model.dynamics, frame_of(self.model), self._read(book), book.count)
        return found.npv, found.error, book.failures


def warn_of_swaptions(model: LevyForwardPriceModel, book: SwaptionBook | None) -> None:
    """Warn if the model's fit does not support pricing today, with these swaptions if any."""
    most_exercises = max(map(len, book.entries.values()), default=0) if book else 0
    warn_of_fit(model, swaptions=most_exercises > 0, mean_reversion=most_exercises > 1)
