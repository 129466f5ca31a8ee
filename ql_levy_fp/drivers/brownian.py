"""Brownian motion."""

import math
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from ..arrays import Floats
from .base import Driver


@dataclass(frozen=True)
class Brownian(Driver):
    """Brownian motion: ``θ(z) = σ² z² / 2``.

    Parameters
    ----------
    sigma : float
        The volatility for one year, positive. On a loading of one it is a normal vol: 0.01 is 100 bp.
    """

    sigma: float

    _stacks: ClassVar[bool] = True

    def __post_init__(self) -> None:
        super().__post_init__()
        self._require(self.sigma > 0, "sigma must be positive")

    def cumulant(self, z: Any) -> Any:
        return self.variance / 2 * z * z

    def derivatives(self, z: Any) -> list[Any]:
        return [self.variance * z, self.sigma * z * z]

    @property
    def strip(self) -> tuple[float, float]:
        return -math.inf, math.inf

    @property
    def drift(self) -> float:
        return 0.0

    @property
    def variance(self) -> float:
        return self.sigma**2

    def sample(self, rng: np.random.Generator, time: float, size: int, tilt: float = 0.0) -> Floats:
        return rng.normal(tilt * self.variance * time, self.sigma * math.sqrt(time), size)

    @classmethod
    def _tail_fields(cls, variance: Any, up: Any, down: Any, *shape: Any) -> tuple[Any, ...]:
        return (np.sqrt(variance),)
