"""Vega through the Jacobian of a fit, and the checks that the fit is the one behind the model."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from ..arrays import Floats
from ..calibration.quotes import Quotes
from ..calibration.response import response
from ..calibration.result import CalibrationResult, optimum_of, snapshot_of
from ..errors import InputError, PricingError
from ..market.dates import today
from ..model import LevyForwardPriceModel, frame_of

VOL_STEPS = {"normal": (1e-4, "1 bp"), "lognormal": (1e-2, "1%")}
"""The rise in a vol of each type that a vega is given for."""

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


def vegas(fit: Any, model: LevyForwardPriceModel, gradient: Callable[[], Floats]) -> Floats:
    """For a step in each quoted vol, the change in a value with this gradient, if ``fit`` explains ``model``."""
    if not isinstance(fit, CalibrationResult):
        raise InputError(f"vega needs the result of calibrate, which holds the Jacobian, not {type(fit).__name__}")
    made = snapshot_of(fit)
    if made.date != today():
        raise InputError(f"the fit is of {made.date.ISO()}, not of the evaluation date; {_ADVICE}")
    if not explains(fit, model):
        raise InputError(
            f"this fit is of another model than the one priced; use fit.model as it was fitted, or {_ADVICE}"
        )
    if not fit.converged:
        raise PricingError("the fit did not converge, so it does not say how the model follows its quotes")
    now, then = (np.array([q.vol, q.time_value, q.intrinsic]) for q in (Quotes(fit.helpers), made.quotes))
    if not (same := np.isclose(now, then, rtol=_UNMOVED, atol=_BOOTSTRAP_NOISE).all(axis=0)).all():
        raise InputError(f"the vol or a curve of {fit.helpers[same.argmin()].label} has moved since the fit; {_ADVICE}")
    return response(*optimum_of(fit)[:2], gradient()) * [VOL_STEPS[helper.vol_type][0] for helper in fit.helpers]
