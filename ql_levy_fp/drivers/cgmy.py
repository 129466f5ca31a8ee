"""The tempered stable process of Carr, Geman, Madan and Yor."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
from scipy.special import exprel, gamma

from ..arrays import Floats
from .base import Driver
from .tempered_tails import TemperedTails, tail_jumps


@dataclass(frozen=True)
class CGMY(Driver):
    """CGMY with mean zero. Jumps of size ``x`` come at the rate ``C |x|^(−1−Y)`` times ``exp(−M x)`` or ``exp(G x)``.

    ``θ(z) = C Γ(2 − Y) (M^Y g(z / M) + G^Y g(−z / G))``, where ``g(u) = ((1 − u)^Y − 1 + Y u) / (Y (Y − 1))``, with its
    limits at ``Y = 0`` and ``Y = 1``. The strip is ``(−G, M)``.

    Parameters
    ----------
    C : float
        The intensity of jumps in a year, positive.
    G, M : float
        The rates at which the lower and the upper tail decay, positive.
    Y : float
        How active small jumps are, with ``−20 ≤ Y < 2``. At 0 the law is variance gamma, and near 2 Gaussian.
    """

    C: float
    G: float
    M: float
    Y: float

    shape: ClassVar[Mapping[str, tuple[float, float, float]]] = {"Y": (0.0, 0.5, 1.9)}
    _stacks: ClassVar[bool] = True

    def __post_init__(self) -> None:
        super().__post_init__()
        self._require(min(self.C, self.G, self.M) > 0, "C, G and M must be positive")
        self._require(-20 <= self.Y < 2, "Y must be below 2, and at least -20")

    def _weight(self, rate: float) -> Any:
        return self.C * gamma(2 - self.Y) * rate**self.Y

    def _tails(self, z: Any) -> TemperedTails:
        return TemperedTails(self.C, self.C, self.M, self.G, self.Y, np.ndim(z))

    def cumulant(self, z: Any) -> Any:
        return self._tails(z).cumulant(z)

    def derivatives(self, z: Any) -> list[Any]:
        return self._with_derivatives(z)[1:]

    def _with_derivatives(self, z: Any) -> list[Any]:
        value, slope, by_up, by_down, *by_others = self._tails(z).with_derivatives(z)
        return [value, slope, by_up + by_down, *by_others]

    @property
    def strip(self) -> tuple[float, float]:
        return -self.G, self.M

    @property
    def drift(self) -> float:
        # The two tails' linear terms each have a pole at Y = 1, and the poles cancel.
        skew = np.log(self.M / self.G)
        return self._weight(self.G) / self.G * skew * exprel((self.Y - 1) * skew)

    @property
    def cone(self) -> float:
        return math.pi / 2 / max(float(np.max(np.abs(self.Y))), 1.0)

    @property
    def variance(self) -> float:
        return self._weight(self.M) / self.M**2 + self._weight(self.G) / self.G**2

    def sample(self, rng: np.random.Generator, time: float, size: int, tilt: float = 0.0) -> Floats | None:
        if self.Y > 0:  # otherwise each tail is a gamma process, or a Poisson number of gamma jumps
            return None
        gains = tail_jumps(rng, self.C * time, self.M - tilt, self.Y, size)
        return self.drift * time + gains - tail_jumps(rng, self.C * time, self.G + tilt, self.Y, size)

    @classmethod
    def _tail_fields(cls, variance: Any, up: Any, down: Any, *shape: Any) -> tuple[Any, ...]:
        (order,) = shape
        return variance / (gamma(2 - order) * (up ** (order - 2) + down ** (order - 2))), down, up, order
