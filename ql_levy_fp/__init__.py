"""The multiple-curve Lévy forward price model for QuantLib."""

from .calibration.helpers import CapHelper, CapletHelper
from .dynamics.drivers import (
    CGMY,
    Brownian,
    Driver,
    DriverSum,
    GeneralizedHyperbolic,
    Kou,
    NormalInverseGaussian,
    PiecewiseDriver,
    VarianceGamma,
)
from .dynamics.one_factor import hull_white, parametric, piecewise
from .engines.cap_engine import LevyCapFloorEngine
from .errors import CalibrationWarning, InputError, LevyError, LevyWarning, MarketWarning, ModelWarning, PricingError
from .model import LevyForwardPriceModel
from .table import Table

__all__ = [
    "CGMY",
    "Brownian",
    "CalibrationWarning",
    "CapHelper",
    "CapletHelper",
    "Driver",
    "DriverSum",
    "GeneralizedHyperbolic",
    "InputError",
    "Kou",
    "LevyCapFloorEngine",
    "LevyError",
    "LevyForwardPriceModel",
    "LevyWarning",
    "MarketWarning",
    "ModelWarning",
    "NormalInverseGaussian",
    "PiecewiseDriver",
    "PricingError",
    "Table",
    "VarianceGamma",
    "hull_white",
    "parametric",
    "piecewise",
]
