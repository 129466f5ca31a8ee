"""What an engine reports for one instrument."""

from __future__ import annotations

import html
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from ..table import Table
from .holdings import Priced, totals


@dataclass(frozen=True, repr=False)
class Results(ABC):
    """The value of one instrument, and a table of its parts.

    Attributes
    ----------
    npv : float
        The present value, in the currency of the notional.
    error_estimate : float
        An estimate of its numerical error, in the same unit.
    """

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


@dataclass(frozen=True, repr=False)
class HoldingResults(Results):
    """The value of an instrument, and ``parts``: one row for each payoff that it holds."""

    parts: Table

    def _table(self) -> Table:
        return self.parts


def holding_results(priced: Sequence[Priced[Any]]) -> HoldingResults:
    """The results of a single instrument whose product has no table of its own."""
    rows = [(type(part.holding.payoff).__name__, *(float(a[0]) for a in totals([part], 1))) for part in priced]
    table = Table(("payoff", "npv", "error_estimate"), rows, {"npv": ",.10g", "error_estimate": ".1e"})
    npv, error = totals(priced, 1)
    return HoldingResults(float(npv[0]), float(error[0]), table)
