"""Plots of a calibration. Each takes the result and a Matplotlib ``Axes``, and shows the market as of the fit."""

from ._curves import discount_curve, forward_curves, spreads
from ._dynamics import correlations, density, loadings, spread_share, tails, volatility
from ._quotes import errors, smiles, surface

__all__ = [
    "correlations",
    "density",
    "discount_curve",
    "errors",
    "forward_curves",
    "loadings",
    "smiles",
    "spread_share",
    "spreads",
    "surface",
    "tails",
    "volatility",
]
