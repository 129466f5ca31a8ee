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
    """One quote of a fit. ``vol`` is as quoted, and ``error_bp`` is model less market, in normal vol.

    A ``suspect`` quote was kept from bending the fit.
    """

    quote: str
    kind: str
    vol: float
    weight: float
    error_bp: float
    suspect: bool


@dataclass(frozen=True, repr=False)
class FitRecord:
    """The quotes that a model was fitted to, how well it fitted them, and what it had to assume."""

    quotes: Sequence[FittedQuote]
    converged: bool
    smile: str
    reversion: str
    """With ``smile``, one of ``SOURCES``."""
    fitted: Sequence[str]
    assumed: Sequence[str]
    """With ``fitted``, lines for a reader."""

    @property
    def rmse_bp(self) -> float:
        """The root-mean-square error over all quotes, suspects included and weights ignored."""
        return math.sqrt(math.fsum(quote.error_bp**2 for quote in self.quotes) / len(self.quotes))

    @property
    def errors(self) -> Table:
        """One row for each quote."""
        return Table(FittedQuote._fields, self.quotes, {"error_bp": ".2f"})

    @property
    def has_swaptions(self) -> bool:
        """Whether a swaption counted in the fit."""
        return any(quote.kind == "swaption" and quote.weight for quote in self.quotes)

    def lines(self) -> list[str]:
        """What was fitted, and then what was assumed."""
        return [*(f"Fitted: {line}" for line in self.fitted), *(f"Assumed: {line}" for line in self.assumed)]

    def __repr__(self) -> str:
        state = "converged" if self.converged else "NOT CONVERGED"
        return "\n".join([f"{len(self.quotes)} quotes, RMSE {self.rmse_bp:.2f} bp, {state}", *self.lines()])
