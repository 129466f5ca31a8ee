"""The tempered stable process of Carr, Geman, Madan and Yor."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
from scipy.special import digamma, exprel, gamma

from ..arrays import Floats
from .base import Driver
from .elementary import expm1, log1p

_TERMS = 7
_EXPREL_SLOPE = [(n + 1) / math.factorial(n + 2) for n in reversed(range(7))]


@dataclass(frozen=True)
class CGMY(Driver):
    """CGMY with mean zero. Jumps of size ``x`` come at the rate ``C |x|^(−1−Y)`` times ``exp(−M x)`` or ``exp(G x)``.

    ``θ(z) = C Γ(2 − Y) (M^Y g(z / M) + G^Y g(−z / G))``, where ``g(u) = ((1 − u)^Y − 1 + Y u) / (Y (Y − 1))``, with its
    limits at ``Y = 0`` (variance gamma) and ``Y = 1``. It needs positive ``C``, ``G`` and ``M``, and ``−20 ≤ Y < 2``.
    The strip is ``(−G, M)``.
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

    def cumulant(self, z: Any) -> Any:
        return tail_cumulant(self.C, self.M, self.Y, z) + tail_cumulant(self.C, self.G, self.Y, -z)

    def derivatives(self, z: Any) -> list[Any]:
        up, down = tail_derivatives(self.C, self.M, self.Y, z), tail_derivatives(self.C, self.G, self.Y, -z)
        return [up[0] - down[0], up[1] + down[1], down[2], up[2], up[3] + down[3]]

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
        return math.pi / 2 / max(float(np.max(self.Y)), 1.0)

    @property
    def variance(self) -> float:
        return self._weight(self.M) / self.M**2 + self._weight(self.G) / self.G**2

    def sample(self, rng: np.random.Generator, time: float, size: int, tilt: float = 0.0) -> Floats | None:
        """Exact for ``Y ≤ 0``, where each tail is a gamma process or a Poisson number of gamma jumps."""
        if self.Y > 0:
            return None
        gains = tail_jumps(rng, self.C * time, self.M - tilt, self.Y, size)
        return self.drift * time + gains - tail_jumps(rng, self.C * time, self.G + tilt, self.Y, size)

    @classmethod
    def _tail_fields(cls, variance: Any, up: Any, down: Any, *shape: Any) -> tuple[Any, ...]:
        (order,) = shape
        return variance / (gamma(2 - order) * (up ** (order - 2) + down ** (order - 2))), down, up, order


def tail_cumulant(intensity: Any, rate: Any, order: Any, z: Any) -> Any:
    """The cumulant of compensated upward jumps that come at the rate ``intensity · x^(−1−order) exp(−rate · x)``."""
    u = z * (1 / rate)
    return intensity * gamma(2 - order) * rate**order * _tempered(order, u, log1p(-u))


def tail_derivatives(intensity: Any, rate: Any, order: Any, z: Any) -> tuple[Any, Any, Any, Any]:
    """The derivatives of ``tail_cumulant`` in ``z``, the intensity, the rate and the order."""
    u = z * (1 / rate)
    weight, log = intensity * gamma(2 - order) * rate**order, log1p(-u)
    value, slope = weight * _tempered(order, u, log), -weight * _box_cox(order - 1, log)
    power, factor, divisor = _form(order, u)
    by_order = (weight * factor * _box_cox_slope(power, log) - value) / divisor
    by_order += value * (np.log(rate) - digamma(2 - order))
    return slope / rate, value / intensity, (order * value - u * slope) / rate, by_order


def tail_jumps(rng: np.random.Generator, intensity: float, rate: float, order: float, size: int) -> Floats:
    """Draws of the total of one tail's jumps, for ``order ≤ 0``."""
    if order > -1e-12:
        return rng.standard_gamma(intensity, size) / rate
    counts = rng.poisson(intensity * math.gamma(-order) * rate**order, size)
    return rng.standard_gamma(-order * counts) / rate


def _box_cox(power: Any, log: Any) -> Any:
    """``(exp(power · log) − 1) / power``, with its limit at zero."""
    power = np.where(abs(power) < 1e-30, 1e-30, power)
    return expm1(power * log) * (1 / power)


def _box_cox_slope(power: Any, log: Any) -> Any:
    """The derivative of ``_box_cox`` in the power."""
    near = abs(power * log) < 0.03
    w = np.where(near, 1.0, power * log)
    return log * log * np.where(near, np.polyval(_EXPREL_SLOPE, power * log), (np.exp(w) * (w - 1) + 1) / (w * w))


def _form(order: Any, u: Any) -> tuple[Any, Any, Any]:
    """The parts of ``g = (factor · box_cox(power) + u) / divisor``, chosen so that the divisor is far from zero."""
    upper = order > 0.5
    return order - upper, 1 - upper * u, order - 1 + upper


def _tempered(order: Any, u: Any, log: Any) -> Any:
    """``g(u)``, given ``log = log(1 − u)``. Near zero it is ``Σ (1 + Y + … + Yⁿ) logⁿ⁺² / (n + 2)!``."""
    sums = [1.0]
    for _ in range(_TERMS - 1):
        sums.append(1 + order * sums[-1])
    series = 0.0
    for n in reversed(range(_TERMS)):
        series = series * log + sums[n] / math.factorial(n + 2)
    power, factor, divisor = _form(order, u)
    near = abs(log) < 0.04 / np.maximum(abs(order), 1)
    return np.where(near, series * log * log, (factor * _box_cox(power, log) + u) * (1 / divisor))
