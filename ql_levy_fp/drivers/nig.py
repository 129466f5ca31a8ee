"""The normal inverse Gaussian process, the paper's driver."""

import math
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from ..arrays import Floats
from .base import Driver
from .elementary import sqrt


@dataclass(frozen=True)
class NormalInverseGaussian(Driver):
    """NIG with mean zero: ``θ(z) = μ z + δ (γ − √(α² − (β + z)²))``, ``γ = √(α² − β²)``, ``μ = −δ β / γ``.

    The strip is ``(−α − β, α − β)``.

    Parameters
    ----------
    alpha : float
        The mean of the two tail rates. High values approach Brownian motion.
    beta : float
        The asymmetry, with ``|beta| < alpha``. A positive one makes the upper tail heavier.
    delta : float
        The scale for one year, positive.

    Examples
    --------
    >>> lfp.NormalInverseGaussian(alpha=60, beta=5, delta=0.012).strip
    (-65.0, 55.0)
    """

    alpha: float
    beta: float
    delta: float

    _stacks: ClassVar[bool] = True

    def __post_init__(self) -> None:
        super().__post_init__()
        self._require(abs(self.beta) < self.alpha, "alpha must exceed |beta|")
        self._require(self.delta > 0, "delta must be positive")

    def _root(self, z: Any) -> Any:
        return sqrt((self.alpha - self.beta - z) * (self.alpha + self.beta + z))

    def cumulant(self, z: Any) -> Any:
        # Both differences are rationalised: as printed, they lose every digit near the Gaussian limit.
        gamma = self._root(0.0)
        ratio = z / (gamma + self._root(z))
        return self.delta * ratio * (z + self.beta / gamma * ratio * (2 * self.beta + z))

    def derivatives(self, z: Any) -> list[Any]:
        return self._with_derivatives(z)[1:]

    def _with_derivatives(self, z: Any) -> list[Any]:
        gamma, root = self._root(0.0), self._root(z)
        ratio = z / (gamma + root)
        fall = ratio * (2 * self.beta + z)  # γ − root
        tilted, inverse = z + self.beta / gamma * fall, self.delta / root
        slope, by_delta = tilted * inverse, tilted * ratio
        by_alpha = self.delta * self.alpha * self.beta / gamma**3 * z - self.alpha / gamma * fall * inverse
        return [self.delta * by_delta, slope, by_alpha, slope - self.variance * z, by_delta]

    @property
    def strip(self) -> tuple[float, float]:
        return -self.alpha - self.beta, self.alpha - self.beta

    @property
    def drift(self) -> float:
        return -self.delta * self.beta / self._root(0.0)

    @property
    def cone(self) -> float:
        return math.pi / 2

    @property
    def variance(self) -> float:
        return self.delta * self.alpha**2 / self._root(0.0) ** 3

    def sample(self, rng: np.random.Generator, time: float, size: int, tilt: float = 0.0) -> Floats:
        scale = self.delta * time
        clock = rng.wald(scale / self._root(tilt), scale**2, size)
        return self.drift * time + (self.beta + tilt) * clock + np.sqrt(clock) * rng.standard_normal(size)

    @classmethod
    def _tail_fields(cls, variance: Any, up: Any, down: Any, *shape: Any) -> tuple[Any, ...]:
        alpha = (up + down) / 2
        return alpha, (down - up) / 2, variance * (up * down) ** 1.5 / alpha**2
