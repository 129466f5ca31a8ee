"""What a model was fitted to. It is plain data, and travels with the model into its file."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from .table import Table

SOURCES = ("fitted", "set", "inherited", "assumed")
"""Where a quantity came from: the quotes, an option, the model that the fit started from, or a neutral value."""


class FittedQuote(NamedTuple):
    """One quote of a fit."""

    quote: str
    kind: str
    vol: float  # as quoted
    weight: float
    error_bp: float  # model less market, in normal vol
    suspect: bool  # whether it was kept from bending the fit
    expiry: float  # in nominal years; for a cap, that of its last caplet
    tenor: float  # of its rate, in nominal years
    strike_offset: float  # the strike less the forward rate, on the day of the fit


@dataclass(frozen=True, repr=False)
class FitRecord:
    """The quotes that a model was fitted to, how well it fitted them, and what it had to assume.

    Attributes
    ----------
    quotes : sequence of named tuples
        The rows of ``errors``.
    converged : bool
        Whether the search came to an optimum.
    smile, reversion : str
        Where each came from: ``"fitted"``, ``"set"``, ``"inherited"`` from a start model, or ``"assumed"``.
    correlation : str or None
        The same for the correlation between tenors. It is ``None`` with one factor.
    fitted, assumed : sequence of str
        The same and more, in lines for a reader.
    """

    quotes: Sequence[FittedQuote]
    converged: bool
    smile: str
    reversion: str
    correlation: str | None
    fitted: Sequence[str]
    assumed: Sequence[str]

    @property
    def rmse_bp(self) -> float:
        """The root-mean-square error over all quotes, suspects included and weights ignored."""
        return math.sqrt(math.fsum(quote.error_bp**2 for quote in self.quotes) / len(self.quotes))

    @property
    def errors(self) -> Table:
        """One row for each quote."""
        return Table(
            FittedQuote._fields,
            self.quotes,
            {"error_bp": ".2f", "expiry": ".3g", "tenor": ".3g", "strike_offset": ".3%"},
        )

    @property
    def has_swaptions(self) -> bool:
        """Whether a swaption counted in the fit."""
        return any(quote.kind == "swaption" and quote.weight for quote in self.quotes)

    def lines(self) -> list[str]:
        """What was fitted, and then what was assumed.

        Returns
        -------
        list of str
        """
        return [*(f"Fitted: {line}" for line in self.fitted), *(f"Assumed: {line}" for line in self.assumed)]

    def __repr__(self) -> str:
        state = "converged" if self.converged else "NOT CONVERGED"
        return "\n".join([f"{len(self.quotes)} quotes, RMSE {self.rmse_bp:.2f} bp, {state}", *self.lines()])
