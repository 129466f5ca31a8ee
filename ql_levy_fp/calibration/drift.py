"""Tell when the quoted vols have moved away from the model that was fitted to them."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..dynamics.base import Dynamics
from ..errors import LevyError
from ..model import Tenors
from ..record import FittedQuote
from .helpers import Helper
from .objectives import BASIS_POINT
from .quotes import Quotes

_PRECISION = 1e-5  # relative
_MOVED_SHARE = 0.03  # of the typical vol: beyond a quiet day's move, and as much of an option's value
_MOVED_BP = 1.5  # so that a bump of 1 bp passes, however low the vols
_ONE_QUOTE = 5.0  # a single quote counts once it has moved by so many times the limit for all


class Drift:
    """Watches live helpers, each beside its entry in a fit's record. It reprices them only when a vol has changed."""

    def __init__(self, pairs: Sequence[tuple[Helper, FittedQuote]], dynamics: Dynamics, tenors: Tenors) -> None:
        counted = [(helper, quote) for helper, quote in pairs if quote.weight and not quote.suspect]
        self._helpers = [helper for helper, _ in counted]
        self._errors_bp = np.array([quote.error_bp for _, quote in counted])
        self._seen_vols = [quote.vol for _, quote in counted]
        self._dynamics, self._tenors = dynamics, tenors

    def __call__(self) -> str | None:
        """A message, if the vols have changed since the last call, and the model now misses them by much more."""
        try:
            vols = [helper.quote.value() for helper in self._helpers]
            if vols == self._seen_vols:
                return None
            quotes = Quotes(self._helpers)
            model_vols = quotes.values(self._dynamics, self._tenors.frame(), _PRECISION).vol
        except (LevyError, RuntimeError):  # a quote that has been emptied, or has expired, says nothing of the model
            return None
        errors = (model_vols - quotes.vol) / BASIS_POINT
        moves = abs(errors - self._errors_bp)
        limit = max(_MOVED_SHARE * np.median(quotes.vol) / BASIS_POINT, _MOVED_BP)
        if _rms(errors) <= _rms(self._errors_bp) or max(_rms(moves), moves.max() / _ONE_QUOTE) <= limit:
            self._seen_vols = vols
            return None
        worst = int(moves.argmax())
        return (
            f"the market's vols have moved away from this model: it misses its quotes by {_rms(errors):.1f} bp RMSE, "
            f"against {_rms(self._errors_bp):.1f} bp when fitted, and {self._helpers[worst].label} by "
            f"{abs(errors[worst]):.1f} bp; calibrate again, with start=model (--start)"
        )


def _rms(values: Sequence[float] | np.ndarray) -> float:
    return float(np.sqrt(np.mean(np.square(values))))
