"""Warn when a model prices what its fit does not support. Each warning is given once for a model."""

from __future__ import annotations

import warnings
from collections.abc import Callable
from dataclasses import dataclass, field

from .errors import ModelWarning
from .record import FitRecord

_FOR_THE_BOOK = "market.helpers_for(book) (--for TRADES)"
_NOT_CONVERGED = "this model's fit did not converge; calibrate again with start=model, or with more max_evaluations"
_NO_SWAPTIONS = (
    "a swaption is priced, but no swaption was fitted, and caps alone can leave its price 25% off; "
    f"calibrate to {_FOR_THE_BOOK}"
)
_NO_REVERSION = (
    "a Bermudan is priced, but the quotes did not show the mean reversion, which was assumed; set mean_reversion= "
    f"(--mean-reversion), or calibrate to {_FOR_THE_BOOK}. price_range shows what it is worth"
)


@dataclass(frozen=True)
class Cautions:
    """What is still to be said about one fit. ``moved`` gives a message once its quotes have left the model behind."""

    record: FitRecord | None
    moved: Callable[[], str | None] | None = None
    caps_only: bool = False  # all that a model file of version 1, which has no record, can tell
    _given: set[str] = field(default_factory=set, init=False)

    def warn(self, swaption: bool, bermudan: bool) -> None:
        """Give the warnings that bear on pricing today, with a swaption or a Bermudan among the trades or not."""
        record = self.record
        caps_only = not record.has_swaptions if record else self.caps_only
        messages = {
            "convergence": record and not record.converged and _NOT_CONVERGED,
            "swaption": swaption and caps_only and _NO_SWAPTIONS,
            "reversion": bermudan and record and record.reversion == "assumed" and _NO_REVERSION,
            "market": "market" not in self._given and self.moved and self.moved(),
        }
        for topic, message in messages.items():
            if message and topic not in self._given:
                warnings.warn(message, ModelWarning, stacklevel=5)
                self._given.add(topic)
