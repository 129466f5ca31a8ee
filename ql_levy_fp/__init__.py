"""The multiple-curve Lévy forward price model for QuantLib."""

from .calibration.helpers import CapHelper, CapletHelper
from .dynamics.drivers import Brownian, Driver, DriverSum, NormalInverseGaussian, PiecewiseDriver
from .dynamics.one_factor import hull_white, parametric, piecewise
from .errors import CalibrationWarning, InputError, LevyError, LevyWarning, MarketWarning, ModelWarning, PricingError
from .model import LevyForwardPriceModel
from .table import Table

__all__ = [
    "Brownian",
    "CalibrationWarning",
    "CapHelper",
    "CapletHelper",
    "Driver",
    "DriverSum",
    "InputError",
    "LevyError",
    "LevyForwardPriceModel",
    "LevyWarning",
    "MarketWarning",
    "ModelWarning",
    "NormalInverseGaussian",
    "PiecewiseDriver",
    "PricingError",
    "Table",
    "hull_white",
    "parametric",
    "piecewise",
]
