"""The multiple-curve Lévy forward price model for QuantLib.

The model is that of E. Eberlein, C. Gerhart and Z. Grbac, "Multiple curve Lévy forward price model allowing for
negative interest rates" (arXiv 1805.02605), which these docstrings call "the paper". It moves forward prices
``1 + τ L`` rather than rates, so rates can be negative. Jumps give the smile, and each tenor has a stochastic spread.

Start with ``load_sample`` or ``load_market`` for quotes, ``calibrate`` for a model, and ``Book`` for prices.
"""

import importlib
import importlib.util
from typing import TYPE_CHECKING

__all__ = [
    "CGMY",
    "Book",
    "Brownian",
    "CalibrationResult",
    "CalibrationWarning",
    "CapHelper",
    "CapletHelper",
    "Contract",
    "Driver",
    "ExponentialVolatility",
    "Factor",
    "GeneralizedHyperbolic",
    "HumpedVolatility",
    "InputError",
    "Kou",
    "LevyCapFloorEngine",
    "LevyEngine",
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

# Each module is imported when one of its names is first used, so a script pays only for what it needs.
_EXPORTS = {
    "batch.many": ["calibrate_many"],
    "calibration.calibrate": ["calibrate"],
    "calibration.from_surfaces": ["helpers_from"],
    "calibration.helpers": ["CapHelper", "CapletHelper"],
    "calibration.result": ["CalibrationResult"],
    "calibration.swaption_helper": ["SwaptionHelper"],
    "correlation": ["rate_correlation", "spread_correlation"],
    "drivers": [
        "CGMY",
        "Brownian",
        "Driver",
        "GeneralizedHyperbolic",
        "Kou",
        "NormalInverseGaussian",
        "PiecewiseDriver",
        "TemperedStable",
        "VarianceGamma",
    ],
    "dynamics.factors": ["Factor", "multi_factor"],
    "dynamics.functions": ["ExponentialVolatility", "HumpedVolatility"],
    "dynamics.one_factor": ["hull_white", "parametric", "piecewise"],
    "engines.book": ["Book"],
    "engines.cap_engine": ["LevyCapFloorEngine"],
    "engines.engine": ["LevyEngine"],
    "engines.fixings": ["fixing_density"],
    "engines.monte_carlo": ["MonteCarloCapFloorEngine"],
    "engines.optionlet_volatility": ["optionlet_volatility"],
    "engines.swaption_cube": ["swaption_volatility"],
    "engines.swaption_engine": ["LevySwaptionEngine"],
    "errors": [
        "CalibrationWarning",
        "InputError",
        "LevyError",
        "LevyWarning",
        "MarketWarning",
        "ModelWarning",
        "PricingError",
    ],
    "io.markets.folder": ["load_market", "load_sample", "write_sample"],
    "io.markets.market": ["Market"],
    "io.models.file": ["load_model", "save_model"],
    "io.trades.file": ["load_book"],
    "model": ["LevyForwardPriceModel"],
    "products.contract": ["Contract"],
    "report.page": ["write_report"],
    "risk.measures": ["Risk"],
    "risk.ranges": ["price_range"],
    "simulation": ["simulate"],
    "table": ["Table"],
}

if TYPE_CHECKING:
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
    from .engines.engine import LevyEngine
    from .engines.fixings import fixing_density
    from .engines.monte_carlo import MonteCarloCapFloorEngine
    from .engines.optionlet_volatility import optionlet_volatility
    from .engines.swaption_cube import swaption_volatility
    from .engines.swaption_engine import LevySwaptionEngine
    from .errors import (
        CalibrationWarning,
        InputError,
        LevyError,
        LevyWarning,
        MarketWarning,
        ModelWarning,
        PricingError,
    )
    from .io.markets.folder import load_market, load_sample, write_sample
    from .io.markets.market import Market
    from .io.models.file import load_model, save_model
    from .io.trades.file import load_book
    from .model import LevyForwardPriceModel
    from .products.contract import Contract
    from .report.page import write_report
    from .risk.measures import Risk
    from .risk.ranges import price_range
    from .simulation import simulate
    from .table import Table
else:

    def __getattr__(name: str) -> object:
        for module, names in _EXPORTS.items():
            if name in names:
                globals()[name] = getattr(importlib.import_module(f".{module}", __name__), name)
                return globals()[name]
        if name.isidentifier() and not name.startswith("_") and importlib.util.find_spec(f".{name}", __name__):
            return importlib.import_module(f".{name}", __name__)
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")

    def __dir__() -> list[str]:
        return sorted({*globals(), *__all__})
