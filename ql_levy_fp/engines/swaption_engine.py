"""The engine for European and Bermudan swaptions."""

from __future__ import annotations

import datetime
import html
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import QuantLib as ql

from ..errors import InputError, LevyError, PricingError
from ..market.dates import from_serial
from ..model import LevyForwardPriceModel
from ..numerics.swaptions import one_factor
from ..table import Table
from .cap_resolution import as_model
from .swaption_attachment import attach_swaption
from .swaption_resolution import Part, SwaptionBook, SwaptionTerms, Valuation, value_parts


@dataclass(frozen=True, repr=False)
class SwaptionResults:
    """The value of a swaption, and ``exercises``: one row for each date on which it can still be exercised.

    ``probability`` is the chance of exercise on that date, under the forward measure of ``measure_date``: the last
    floating payment. ``swap_rate`` and ``annuity`` are today's, for the swap that the date delivers.
    """

    npv: float
    error_estimate: float
    exercises: Table
    measure_date: datetime.date | None

    def to_pandas(self) -> Any:
        """The exercises as a ``pandas.DataFrame``."""
        return self.exercises.to_pandas()

    def _title(self) -> str:
        note = f"probabilities under the {self.measure_date} forward measure" if self.measure_date else "expired"
        return f"NPV {self.npv:,.10g}, error estimate {self.error_estimate:.2g}; {note}"

    def __repr__(self) -> str:
        return f"{self._title()}\n{self.exercises!r}"

    def _repr_html_(self) -> str:
        return f"<p>{html.escape(self._title())}</p>{self.exercises._repr_html_()}"


class LevySwaptionEngine:
    """Prices a ``ql.Swaption`` on an Ibor or overnight swap: a European by Fourier integrals, a Bermudan by induction.

    Exercise delivers the coupons that start on or after its date. If the first of them fixes earlier, that rate is set
    on the exercise date, as in QuantLib's own engines, and a ``ModelWarning`` says so.
    """

    def __init__(self, model: LevyForwardPriceModel) -> None:
        self.model = as_model(model)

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
            measure = from_serial(swap.floating.payment[-1])
        columns = ["exercise_date", "swap_start", "swap_rate", "annuity", "probability"]
        table = Table(columns, rows, {"swap_rate": ".4%", "annuity": ",.8g", "probability": ".4f"})
        return SwaptionResults(float(found.npv[0]), float(found.error[0]), table, measure)

    def price_book(self, instruments: Iterable[ql.Swaption]) -> Table:
        """Price many swaptions, the Europeans together.

        The table has a row for each, in order, with ``npv``, ``error_estimate`` and ``error``. An instrument that
        cannot be priced has its cause under ``error`` and ``None`` for its numbers.
        """
        if not isinstance(instruments, Iterable):
            raise InputError(f"instruments must be a list of swaptions, not {type(instruments).__name__}")
        one_factor(self.model.dynamics)
        rows = [
            (None, None, str(outcome)) if isinstance(outcome, LevyError) else (*outcome, None)
            for outcome in self._outcomes(list(instruments))
        ]
        return Table(["npv", "error_estimate", "error"], rows, {"npv": ",.10g", "error_estimate": ".1e"})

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
        parts = book.read()
        return book, parts, value_parts(self.model.dynamics, self.model._frame(), parts, 1)

    def _outcomes(self, instruments: Sequence[Any]) -> list[tuple[float, float] | LevyError]:
        """The value and error of each instrument, or why it has none."""
        try:
            book = SwaptionBook(instruments, self.model)
            found = value_parts(self.model.dynamics, self.model._frame(), book.read(), book.count)
        except PricingError as error:
            # Shared work failed. Halving finds whose fault it was.
            half = len(instruments) // 2
            return self._outcomes(instruments[:half]) + self._outcomes(instruments[half:]) if half else [error]
        pairs = zip(found.npv.tolist(), found.error.tolist(), strict=True)
        return [book.failures.get(number, pair) for number, pair in enumerate(pairs)]

    def __repr__(self) -> str:
        return f"<{type(self).__name__} on {self.model._title()}>"
