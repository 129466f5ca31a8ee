"""The variance gamma process of Madan, Carr and Chang."""

import math
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from ..arrays import Floats
from .base import Driver

_ARTANH = 2 / np.arange(19.0, 2, -2)  # 2 (artanh s − s) / s³ in powers of s², highest first


@dataclass(frozen=True)
class VarianceGamma(Driver):
    """Variance gamma with mean zero: ``θ(z) = −log(1 − w) / ν − ϑ z``, where ``w = ν (ϑ z + σ² z² / 2)``.

    It is Brownian motion with a drift, on a gamma clock. The strip lies between the roots of ``w = 1``.

    Parameters
    ----------
    sigma : float
        The volatility for one year of the clock, positive.
    theta : float
        The drift for one year of the clock. A positive one makes the upper tail heavier.
    nu : float
        The variance of the clock after one year, positive.
    """

    sigma: float
    theta: float
    nu: float

    _stacks: ClassVar[bool] = True

    def __post_init__(self) -> None:
        super().__post_init__()
        self._require(self.sigma > 0, "sigma must be positive")
        self._require(self.nu > 0, "nu must be positive")

    def _rates(self) -> tuple[Any, Any]:
        """The rates at which the upper and the lower tail decay."""
        total = np.sqrt(self.theta**2 + 2 * self.sigma**2 / self.nu) + abs(self.theta)
        thin, heavy = total / self.sigma**2, 2 / (self.nu * total)
        return np.where(self.theta > 0, heavy, thin), np.where(self.theta > 0, thin, heavy)

    def _parts(self, z: Any) -> tuple[Any, Any, Any, Any]:
        """``w``; ``1 − w``; where ``w`` is small; and there ``−log(1 − w) − w``, by a series that does not cancel."""
        up, down = self._rates()
        w = self.nu * z * (self.theta + self.sigma**2 / 2 * z)
        near = abs(w) < 0.25
        small = w * near
        s = small / (2 - small)
        return w, (up - z) * (down + z) / (up * down), near, s * (small + s * s * np.polyval(_ARTANH, s * s))

    def cumulant(self, z: Any) -> Any:
        _, rest, near, excess = self._parts(z)
        return np.where(near, self.sigma**2 / 2 * z * z + excess / self.nu, -np.log(rest) / self.nu - self.theta * z)

    def derivatives(self, z: Any) -> list[Any]:
        w, rest, near, excess = self._parts(z)
        odds, ratio = w / rest, z / rest
        by_nu = np.where(near, w * odds - excess, odds + np.log(rest)) / self.nu**2
        return [self.sigma**2 * ratio + self.theta * odds, self.sigma * z * ratio, z * odds, by_nu]

    @property
    def strip(self) -> tuple[float, float]:
        up, down = self._rates()
        return -float(down), float(up)

    @property
    def drift(self) -> float:
        return -self.theta

    @property
    def cone(self) -> float:
        return math.pi / 2

    @property
    def variance(self) -> float:
        return self.sigma**2 + self.nu * self.theta**2

    def sample(self, rng: np.random.Generator, time: float, size: int, tilt: float = 0.0) -> Floats:
        low, high = self.strip
        gains, losses = rng.standard_gamma(time / self.nu, (2, size))
        return self.drift * time + gains / (high - tilt) - losses / (tilt - low)

    @classmethod
    def _tail_fields(cls, variance: Any, up: Any, down: Any, *shape: Any) -> tuple[Any, ...]:
        nu = (up**-2 + down**-2) / variance
        return np.sqrt(2 / (nu * up * down)), (down - up) / (nu * up * down), nu
