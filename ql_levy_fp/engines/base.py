"""What every engine shares: its model, the pricing of a book, and the display of its results."""

from __future__ import annotations

import html
from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from ..arrays import Floats
from ..errors import InputError, LevyError, PricingError
from ..model import LevyForwardPriceModel, as_model, title_of
from ..table import Table


@dataclass(frozen=True, repr=False)
class Results(ABC):
    """The value of one instrument, an estimate of its numerical error, and a table of its parts."""

    npv: float
    error_estimate: float

    @abstractmethod
    def _table(self) -> Table: ...

    def to_pandas(self) -> Any:
        """The table as a ``pandas.DataFrame``."""
        return self._table().to_pandas()

    def _title(self) -> str:
        return f"NPV {self.npv:,.10g}, error estimate {self.error_estimate:.2g}"

    def __repr__(self) -> str:
        return f"{self._title()}\n{self._table()!r}"

    def _repr_html_(self) -> str:
        return f"<p>{html.escape(self._title())}</p>{self._table()._repr_html_()}"


class Engine(ABC):
    """Prices instruments with a model, on whatever its curves and the evaluation date are when asked."""

    def __init__(self, model: LevyForwardPriceModel) -> None:
        self._model = as_model(model)

    @property
    def model(self) -> LevyForwardPriceModel:
        """The engine keeps one model for good. To recalibrate, call ``model.update``."""
        return self._model

    @abstractmethod
    def _values(self, instruments: Sequence[Any]) -> tuple[Floats, Floats, Mapping[int, LevyError]]:
        """The value and the error of each instrument, and by position why any was set aside."""

    def price_book(self, instruments: Iterable[Any]) -> Table:
        """Price many instruments together, sharing what work they can.

        The table has a row for each, in order, with ``npv``, ``error_estimate`` and ``error``. An instrument that
        cannot be priced has its cause under ``error`` and ``None`` for its numbers.
        """
        if not isinstance(instruments, Iterable):
            raise InputError(f"instruments must be a list, not {type(instruments).__name__}")
        rows = self._rows(list(instruments))
        return Table(["npv", "error_estimate", "error"], rows, {"npv": ",.10g", "error_estimate": ".1e"})

    def _rows(self, instruments: Sequence[Any]) -> list[tuple[float | None, float | None, str | None]]:
        if not instruments:
            return []
        try:
            npv, error, failures = self._values(instruments)
        except PricingError as cause:
            # Shared work failed. Halving finds whose fault it was.
            half = len(instruments) // 2
            return (
                self._rows(instruments[:half]) + self._rows(instruments[half:]) if half else [(None, None, str(cause))]
            )
        return [
            (None, None, str(failures[number])) if number in failures else (value, bound, None)
            for number, (value, bound) in enumerate(zip(npv.tolist(), error.tolist(), strict=True))
        ]

    def __repr__(self) -> str:
        return f"<{type(self).__name__} on {title_of(self.model)}>"
