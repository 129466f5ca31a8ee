"""Tell when the quoted vols have moved away from the model that was fitted to them."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..arrays import Floats
from ..dynamics.base import Dynamics
from ..errors import LevyError
from ..model import Tenors
from ..record import FittedQuote
from . import tuning
from .helpers import Helper
from .objectives import BASIS_POINT
from .quotes import Quotes


class Drift:
    """Watches live helpers, each beside its entry in a fit's record. It reprices them only when a vol has changed."""

    def __init__(self, pairs: Sequence[tuple[Helper, FittedQuote]], dynamics: Dynamics, tenors: Tenors) -> None:
        counted = [(helper, quote) for helper, quote in pairs if quote.weight and not quote.suspect]
        self._helpers = [helper for helper, _ in counted]
        self._errors_bp = np.array([quote.error_bp for _, quote in counted])
        self._kinds = np.array([quote.kind for _, quote in counted])
        self._seen_vols = [quote.vol for _, quote in counted]
        self._dynamics, self._tenors = dynamics, tenors

    def __call__(self) -> str | None:
        """A message, if the vols have changed since the last call, and the model now misses them by much more."""
        try:
            vols = [helper.quote.value() for helper in self._helpers]
            if vols == self._seen_vols:
                return None
            quotes = Quotes(self._helpers)
            model_vols = quotes.values(self._dynamics, self._tenors.frame(), tuning.SEARCH_PRECISION).vol
        except (LevyError, RuntimeError):  # a quote that has been emptied, or has expired, says nothing of the model
            return None
        errors = (model_vols - quotes.vol) / BASIS_POINT
        for kind in np.unique(self._kinds):  # each by itself, so that many caps cannot hide a move in a few swaptions
            own = np.flatnonzero(self._kinds == kind)
            if _has_moved(self._errors_bp[own], errors[own], float(np.median(quotes.vol[own]))):
                worst = own[abs(errors - self._errors_bp)[own].argmax()]
                return (
                    f"the market's vols have moved away from this model: it misses its {kind}s by "
                    f"{_rms(errors[own]):.1f} bp RMSE, against {_rms(self._errors_bp[own]):.1f} bp when fitted, and "
                    f"{self._helpers[worst].label} by {abs(errors[worst]):.1f} bp; calibrate again, with start=model "
                    "(--start)"
                )
        self._seen_vols = vols
        return None


def _has_moved(fitted_errors: Floats, errors: Floats, typical_vol: float) -> bool:
    moves = abs(errors - fitted_errors)
    limit = max(tuning.MOVED_SHARE * typical_vol / BASIS_POINT, tuning.MOVED_BP)
    return _rms(errors) > _rms(fitted_errors) and max(_rms(moves), moves.max() / tuning.MOVED_ALONE) > limit


def _rms(values: Floats) -> float:
    return float(np.sqrt(np.mean(np.square(values))))
