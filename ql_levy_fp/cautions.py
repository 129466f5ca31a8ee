"""Warn when a model prices what its fit does not support. Each warning of a fit is given once."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cached_property

from .errors import ModelWarning
from .payoffs.base import Payoff
from .record import FitRecord
from .warn import warn

_FAR_BEYOND = 1.5  # times the quotes' last date, plus a year: by then a third of the vol is extrapolated
_FOR_THE_BOOK = "market.helpers_for(book) (--for TRADES)"
_NOT_CONVERGED = "this model's fit did not converge; calibrate again with start=model, or with more max_evaluations"
_NO_SWAPTIONS = (
    "an option on a swap rate is priced, but no swaption was fitted, and caps alone can leave its price 25% off; "
    f"calibrate to {_FOR_THE_BOOK}"
)
_NO_REVERSION = (
    "a Bermudan or a like trade is priced, but the quotes did not show the mean reversion, which was assumed; set "
    f"mean_reversion= (--mean-reversion), or calibrate to {_FOR_THE_BOOK}. price_range shows what it is worth"
)
_ONE_FACTOR = (
    "an option on a CMS spread is priced with one factor, in which all rates move together, so most of its time value "
    "is missing; calibrate with factors=2 (--factors 2)"
)
_NO_CORRELATION = (
    "an option on a CMS spread is priced, but the quotes did not show the correlation between tenors, which was "
    f"assumed; set correlation= (--correlation), or calibrate to {_FOR_THE_BOOK}. price_range shows what it is worth"
)


@dataclass(frozen=True)
class Cautions:
    """What is still to be said about one fit. ``moved`` gives a message once its quotes have left the model behind."""

    record: FitRecord | None
    moved: Callable[[], str | None] | None = None
    caps_only: bool = False  # all that a model file of version 1, which has no record, can tell
    _given: set[str] = field(default_factory=set, init=False)

    @cached_property
    def _quoted_times(self) -> tuple[float, float]:
        """The last expiry and the last payment of the quotes that counted."""
        quotes = [quote for quote in self.record.quotes if quote.weight] if self.record else []
        return max(quote.expiry for quote in quotes), max(quote.expiry + quote.tenor for quote in quotes)

    def warn(self, payoffs: Sequence[Payoff], swaption: bool) -> None:
        """Give the warnings that bear on pricing these payoffs today, and any ``swaption`` besides."""
        swaption = swaption or any(payoff.depends_on_swaptions for payoff in payoffs)
        bermudan = any(payoff.depends_on_mean_reversion for payoff in payoffs)
        spread = any(payoff.depends_on_correlation for payoff in payoffs)
        record = self.record
        caps_only = not record.has_swaptions if record else self.caps_only
        messages = {
            "convergence": record and not record.converged and _NOT_CONVERGED,
            "swaption": swaption and caps_only and _NO_SWAPTIONS,
            "reversion": bermudan and record and record.reversion == "assumed" and _NO_REVERSION,
            "correlation": spread and record and record.correlation == "assumed" and _NO_CORRELATION,
            "dates": record and _beyond_the_quotes(self._quoted_times, payoffs),
            "market": "market" not in self._given and self.moved and self.moved(),
        }
        for topic, message in messages.items():
            if message and topic not in self._given:
                warnings.warn(message, ModelWarning, stacklevel=5)
                self._given.add(topic)


def warn_of_one_factor(payoffs: Sequence[Payoff]) -> None:
    """For a model with one factor, whether it was fitted or not."""
    if any(payoff.depends_on_correlation for payoff in payoffs):
        warn(_ONE_FACTOR)


def _beyond_the_quotes(quoted: tuple[float, float], payoffs: Sequence[Payoff]) -> str | None:
    last_expiry = max((payoff.last_expiry for payoff in payoffs), default=0.0)
    last_payment = max((payoff.last_payment for payoff in payoffs), default=0.0)
    for what, needed, last in zip(("expires", "ends"), (last_expiry, last_payment), quoted, strict=True):
        if needed > _FAR_BEYOND * last + 1:
            return (
                f"a trade {what} in {needed:.3g} years, but the last fitted quote {what} in {last:.3g}, so much of its "
                f"vol is assumed; calibrate to {_FOR_THE_BOOK}. price_range shows how much that matters"
            )
    return None
