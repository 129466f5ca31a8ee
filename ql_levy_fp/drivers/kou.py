"""Kou's double-exponential jump diffusion."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from ..arrays import Floats
from .base import Driver


@dataclass(frozen=True)
class Kou(Driver):
    """Kou with mean zero: ``θ(z) = σ² z² / 2 + rate · z² (p / (η₊ (η₊ − z)) + (1 − p) / (η₋ (η₋ + z)))``.

    It is Brownian motion plus jumps of exponential sizes. The strip is ``(−η₋, η₊)``.

    Parameters
    ----------
    sigma : float
        The Brownian volatility for one year. It may be zero.
    rate : float
        The mean number of jumps in a year, positive.
    p : float
        The chance that a jump is upward, strictly between 0 and 1.
    eta_up, eta_down : float
        One over the mean size of an upward and of a downward jump, positive.
    """

    sigma: float
    rate: float
    p: float
    eta_up: float
    eta_down: float

    shape: ClassVar[Mapping[str, tuple[float, float, float]]] = {
        "p": (0.001, 0.5, 0.999),
        "brownian_share": (0.001, 0.2, 0.999),
    }
    _stacks: ClassVar[bool] = True

    def __post_init__(self) -> None:
        super().__post_init__()
        self._require(self.sigma >= 0, "sigma cannot be negative")
        self._require(self.rate > 0, "rate must be positive")
        self._require(0 < self.p < 1, "p must lie strictly between 0 and 1")
        self._require(self.eta_up > 0 and self.eta_down > 0, "eta_up and eta_down must be positive")

    def cumulant(self, z: Any) -> Any:
        up, down = self.rate * self.p / self.eta_up, self.rate * (1 - self.p) / self.eta_down
        return z * (self.sigma**2 / 2 * z + up * (z / (self.eta_up - z)) + down * (z / (self.eta_down + z)))

    def derivatives(self, z: Any) -> list[Any]:
        up, down = z / (self.eta_up - z), z / (self.eta_down + z)
        up_slope = self.rate * self.p / self.eta_up * up * (2 + up)
        down_slope = self.rate * (1 - self.p) / self.eta_down * down * (2 - down)
        gain, loss = z * up / self.eta_up, z * down / self.eta_down
        return [
            self.sigma**2 * z + up_slope + down_slope,
            self.sigma * z * z,
            self.p * gain + (1 - self.p) * loss,
            self.rate * (gain - loss),
            -z / self.eta_up * up_slope,
            -z / self.eta_down * down_slope,
        ]

    @property
    def strip(self) -> tuple[float, float]:
        return -self.eta_down, self.eta_up

    @property
    def drift(self) -> float:
        return self.rate * ((1 - self.p) / self.eta_down - self.p / self.eta_up)

    @property
    def cone(self) -> float:
        return math.pi / 4 if np.any(self.sigma) else math.pi / 2

    @property
    def variance(self) -> float:
        return self.sigma**2 + 2 * self.rate * (self.p / self.eta_up**2 + (1 - self.p) / self.eta_down**2)

    @property
    def brownian_share(self) -> float:
        """The part of the variance that is not from jumps."""
        return self.sigma**2 / self.variance

    def sample(self, rng: np.random.Generator, time: float, size: int, tilt: float = 0.0) -> Floats:
        def jumps(chance: float, eta: float, tilted: float) -> Floats:
            return rng.standard_gamma(rng.poisson(self.rate * time * chance * eta / tilted, size)) / tilted

        diffusion = rng.normal((self.drift + tilt * self.sigma**2) * time, self.sigma * math.sqrt(time), size)
        gains = jumps(self.p, self.eta_up, self.eta_up - tilt)
        return diffusion + gains - jumps(1 - self.p, self.eta_down, self.eta_down + tilt)

    @classmethod
    def _tail_fields(cls, variance: Any, up: Any, down: Any, *shape: Any) -> tuple[Any, ...]:
        p, share = shape
        rate = (1 - share) * variance / (2 * (p / up**2 + (1 - p) / down**2))
        return np.sqrt(share * variance), rate, p, up, down
