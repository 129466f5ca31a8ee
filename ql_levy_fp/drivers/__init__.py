"""The drivers, and the names by which the command line and model files know them."""

from .base import Driver, DriverSum
from .brownian import Brownian
from .cgmy import CGMY
from .hyperbolic import GeneralizedHyperbolic
from .kou import Kou
from .nig import NormalInverseGaussian
from .piecewise import PiecewiseDriver
from .tempered_stable import TemperedStable
from .variance_gamma import VarianceGamma

DRIVERS: dict[str, type[Driver]] = {
    "brownian": Brownian,
    "nig": NormalInverseGaussian,
    "vg": VarianceGamma,
    "cgmy": CGMY,
    "kobol": TemperedStable,
    "kou": Kou,
    "gh": GeneralizedHyperbolic,
}

__all__ = [
    "CGMY",
    "DRIVERS",
    "Brownian",
    "Driver",
    "DriverSum",
    "GeneralizedHyperbolic",
    "Kou",
    "NormalInverseGaussian",
    "PiecewiseDriver",
    "TemperedStable",
    "VarianceGamma",
]
