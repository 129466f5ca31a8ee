"""The multiple-curve Lévy forward price model for QuantLib."""

from .calibration.helpers import CapHelper, CapletHelper
from .correlation import rate_correlation, spread_correlation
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
from .dynamics.factors import Factor, multi_factor
from .dynamics.functions import ExponentialVolatility, HumpedVolatility
from .dynamics.one_factor import hull_white, parametric, piecewise
from .engines.cap_engine import LevyCapFloorEngine
from .engines.monte_carlo import MonteCarloCapFloorEngine
from .errors import CalibrationWarning, InputError, LevyError, LevyWarning, MarketWarning, ModelWarning, PricingError
from .model import LevyForwardPriceModel
from .simulation import simulate
from .table import Table

__all__ = [
    "CGMY",
    "Brownian",
    "CalibrationWarning",
    "CapHelper",
    "CapletHelper",
    "Driver",
    "DriverSum",
    "ExponentialVolatility",
    "Factor",
    "GeneralizedHyperbolic",
    "HumpedVolatility",
    "InputError",
    "Kou",
    "LevyCapFloorEngine",
    "LevyError",
    "LevyForwardPriceModel",
    "LevyWarning",
    "MarketWarning",
    "ModelWarning",
    "MonteCarloCapFloorEngine",
    "NormalInverseGaussian",
    "PiecewiseDriver",
    "PricingError",
    "Table",
    "VarianceGamma",
    "hull_white",
    "multi_factor",
    "parametric",
    "piecewise",
    "rate_correlation",
    "simulate",
    "spread_correlation",
]
