"""The drivers, and the names by which the command line and model files know them."""

from .base import Driver
from .brownian import Brownian
from .compound import DriverSum, PiecewiseDriver
from .nig import NormalInverseGaussian

DRIVERS: dict[str, type[Driver]] = {
    "brownian": Brownian,
    "nig": NormalInverseGaussian,
}

__all__ = ["DRIVERS", "Brownian", "Driver", "DriverSum", "NormalInverseGaussian", "PiecewiseDriver"]
