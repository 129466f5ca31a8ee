"""The tempered stable process with its own intensity for each tail: the piecewise family's default driver."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
from scipy.special import gamma

from ..arrays import Floats
from .base import Driver
from .tempered_tails import TemperedTails, tail_jumps

_NEAR_ONE = 1e-9


@dataclass(frozen=True)
class TemperedStable(Driver):
    """CGMY with two intensities, also known as KoBoL, with mean zero.

    Jumps of size ``x > 0`` come at the rate ``C_up x^(−1−Y) exp(−M x)``, and those of size ``−x`` at the rate
    ``C_down x^(−1−Y) exp(−G x)``. The intensities skew the middle of a smile, and ``G`` and ``M`` set its wings. The
    strip is ``(−G, M)``.

    Parameters
    ----------
    C_up, C_down : float
        The intensities of upward and downward jumps in a year, positive.
    G, M : float
        The rates at which the lower and the upper tail decay, positive.
    Y : float
        How active small jumps are, with ``−20 ≤ Y < 2``. At 0 the law is bilateral gamma, and near 2 Gaussian.

    Examples
    --------
    >>> driver = lfp.TemperedStable.from_tails(0.008**2, up=80.0, down=120.0, Y=0.5, skew=-1.0)
    >>> print(f"{driver.variance**0.5:.4f} {driver.skew:.1f}")
    0.0080 -1.0
    """

    C_up: float
    C_down: float
    G: float
    M: float
    Y: float

    shape: ClassVar[Mapping[str, tuple[float, float, float]]] = {"Y": (0.0, 0.8, 1.9), "skew": (-4.0, 0.0, 4.0)}
    _stacks: ClassVar[bool] = True

    def __post_init__(self) -> None:
        super().__post_init__()
        self._require(min(self.C_up, self.C_down, self.G, self.M) > 0, "C_up, C_down, G and M must be positive")
        self._require(-20 <= self.Y < 2, "Y must be below 2, and at least -20")

    @property
    def skew(self) -> float:
        """``log(C_up / C_down)``."""
        return math.log(self.C_up / self.C_down)

    def _tails(self, z: Any) -> TemperedTails:
        return TemperedTails(self.C_up, self.C_down, self.M, self.G, self.Y, np.ndim(z))

    def cumulant(self, z: Any) -> Any:
        return self._tails(z).cumulant(z)

    def derivatives(self, z: Any) -> list[Any]:
        return self._with_derivatives(z)[1:]

    def _with_derivatives(self, z: Any) -> list[Any]:
        return self._tails(z).with_derivatives(z)

    @property
    def strip(self) -> tuple[float, float]:
        return -self.G, self.M

    @property
    def drift(self) -> float:
        # At Y = 1 unequal intensities give a term in z log z, which no finite drift describes.
        order = np.where(abs(self.Y - 1) < _NEAR_ONE, 1 - _NEAR_ONE, self.Y)
        return gamma(1 - order) * (self.C_down * self.G ** (order - 1) - self.C_up * self.M ** (order - 1))

    @property
    def cone(self) -> float:
        return math.pi / 2 / max(float(np.max(np.abs(self.Y))), 1.0)

    @property
    def variance(self) -> float:
        return gamma(2 - self.Y) * (self.C_up * self.M ** (self.Y - 2) + self.C_down * self.G ** (self.Y - 2))

    def sample(self, rng: np.random.Generator, time: float, size: int, tilt: float = 0.0) -> Floats | None:
        if self.Y > 0:  # otherwise each tail is a gamma process, or a Poisson number of gamma jumps
            return None
        gains = tail_jumps(rng, self.C_up * time, self.M - tilt, self.Y, size)
        return self.drift * time + gains - tail_jumps(rng, self.C_down * time, self.G + tilt, self.Y, size)

    @classmethod
    def _tail_fields(cls, variance: Any, up: Any, down: Any, *shape: Any) -> tuple[Any, ...]:
        order, skew = shape
        ratio = np.exp(skew)
        intensity = variance / (gamma(2 - order) * (ratio * up ** (order - 2) + down ** (order - 2)))
        return ratio * intensity, intensity, down, up, order
