"""The checks that a fit is the one behind a model, and still describes the market."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from ..calibration.quotes import Quotes
from ..calibration.result import CalibrationResult, snapshot_of
from ..errors import InputError, PricingError
from ..market.dates import today
from ..model import LevyForwardPriceModel, frame_of

_ROUNDING = 1e-11  # relative
_UNMOVED = 1e-7  # relative
_BOOTSTRAP_NOISE = 1e-10  # in a value on unit notional, after quotes have moved and come back
_ADVICE = "calibrate again with start=model"


def explains(fit: CalibrationResult, model: LevyForwardPriceModel) -> bool:
    """Whether the fit ended at this model, but for the rounding in a restart from it."""
    made, given = snapshot_of(fit), model.parameters
    fitted = made.dynamics.parameters
    return (
        fitted.keys() == given.keys()
        and all(math.isclose(fitted[name], value, rel_tol=_ROUNDING, abs_tol=1e-16) for name, value in given.items())
        and made.dynamics.with_parameters(given) == model.dynamics
        and np.array_equal(frame_of(model).grid, made.frame.grid)
    )


def quote_reader(fit: Any, model: LevyForwardPriceModel) -> Callable[[], Quotes]:
    """What reads the fit's quotes on moved curves; or an error, unless the fit gave this model on today's market."""
    if not isinstance(fit, CalibrationResult):
        raise InputError(f"fit must be the result of calibrate, which holds the Jacobian, not {type(fit).__name__}")
    made = snapshot_of(fit)
    if made.date != today():
        raise InputError(f"the fit is of {made.date.ISO()}, not of the evaluation date; {_ADVICE}")
    if not explains(fit, model):
        raise InputError(
            f"this fit is of another model than the one priced; use fit.model as it was fitted, or {_ADVICE}"
        )
    if not fit.converged:
        raise PricingError("the fit did not converge, so it does not say how the model follows its quotes")
    read = made.quotes.reader()
    now, then = (np.array([quotes.vol, quotes.time_value, quotes.intrinsic]) for quotes in (read(), made.quotes))
    if not (same := np.isclose(now, then, rtol=_UNMOVED, atol=_BOOTSTRAP_NOISE).all(axis=0)).all():
        raise InputError(f"the vol or a curve of {fit.helpers[same.argmin()].label} has moved since the fit; {_ADVICE}")
    return read
