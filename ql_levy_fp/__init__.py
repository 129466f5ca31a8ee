"""The multiple-curve Lévy forward price model for QuantLib."""

from . import plot
from .batch.many import calibrate_many
from .calibration.calibrate import calibrate
from .calibration.from_surfaces import helpers_from
from .calibration.helpers import CapHelper, CapletHelper
from .calibration.result import CalibrationResult
from .calibration.swaption_helper import SwaptionHelper
from .correlation import rate_correlation, spread_correlation
from .drivers import (
    CGMY,
    Brownian,
    Driver,
    GeneralizedHyperbolic,
    Kou,
    NormalInverseGaussian,
    PiecewiseDriver,
    TemperedStable,
    VarianceGamma,
)
from .dynamics.factors import Factor, multi_factor
from .dynamics.functions import ExponentialVolatility, HumpedVolatility
from .dynamics.one_factor import hull_white, parametric, piecewise
from .engines.book import Book
from .engines.cap_engine import LevyCapFloorEngine
from .engines.fixings import fixing_density
from .engines.monte_carlo import MonteCarloCapFloorEngine
from .engines.optionlet_volatility import optionlet_volatility
from .engines.swaption_cube import swaption_volatility
from .engines.swaption_engine import LevySwaptionEngine
from .errors import CalibrationWarning, InputError, LevyError, LevyWarning, MarketWarning, ModelWarning, PricingError
from .io.markets.folder import load_market, load_sample, write_sample
from .io.markets.market import Market
from .io.models.file import load_model, save_model
from .io.trades.file import load_book
from .model import LevyForwardPriceModel
from .report.page import write_report
from .risk.measures import Risk
from .risk.ranges import price_range
from .simulation import simulate
from .table import Table

__all__ = [
    "CGMY",
    "Book",
    "Brownian",
    "CalibrationResult",
    "CalibrationWarning",
    "CapHelper",
    "CapletHelper",
    "Driver",
    "ExponentialVolatility",
    "Factor",
    "GeneralizedHyperbolic",
    "HumpedVolatility",
    "InputError",
    "Kou",
    "LevyCapFloorEngine",
    "LevyError",
    "LevyForwardPriceModel",
    "LevySwaptionEngine",
    "LevyWarning",
    "Market",
    "MarketWarning",
    "ModelWarning",
    "MonteCarloCapFloorEngine",
    "NormalInverseGaussian",
    "PiecewiseDriver",
    "PricingError",
    "Risk",
    "SwaptionHelper",
    "Table",
    "TemperedStable",
    "VarianceGamma",
    "calibrate",
    "calibrate_many",
    "fixing_density",
    "helpers_from",
    "hull_white",
    "load_book",
    "load_market",
    "load_model",
    "load_sample",
    "multi_factor",
    "optionlet_volatility",
    "parametric",
    "piecewise",
    "plot",
    "price_range",
    "rate_correlation",
    "save_model",
    "simulate",
    "spread_correlation",
    "swaption_volatility",
    "write_report",
    "write_sample",
]
