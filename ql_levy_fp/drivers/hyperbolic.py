"""The generalised hyperbolic process of Barndorff-Nielsen, Eberlein and Prause."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar, Self

import numpy as np
import scipy
from scipy.special import gammaln, kve

from ..errors import InputError
from .base import Driver, unchecked_copy

_ORDER_BUMP = 2e-5
_RADIUS = 0.25  # of the circle in q on which the clock's Taylor series is read; the series converges for |q| < 1
_CIRCLE = _RADIUS * np.exp(-2j * np.pi * np.arange(17) / 32)
_NEAR, _TERMS = 0.1, 16


@dataclass(frozen=True)
class GeneralizedHyperbolic(Driver):
    """GH with mean zero: ``θ(z) = μ z + λ log(γ / r) + log(K_λ(δ r) / K_λ(δ γ))``, with ``r = √(α² − (β + z)²)``.

    ``γ`` is ``r`` at zero, and the strip is ``(−α − β, α − β)``.

    After one year it is ``μ + β W + √W N``, where ``N`` is normal and the clock ``W`` is generalised inverse Gaussian.
    At other times it has no such form, and so no exact sampler.

    Parameters
    ----------
    lam : float
        The order ``λ``, with ``|lam| ≤ 25``: −1/2 gives NIG, and 1 the hyperbolic law.
    alpha, beta, delta : float
        As in ``NormalInverseGaussian``.
    """

    lam: float
    alpha: float
    beta: float
    delta: float

    # With a positive order the tail rates put a floor under the variance, so a fit could not try every point.
    shape: ClassVar[Mapping[str, tuple[float, float, float]]] = {"lam": (-5.0, -0.5, -0.1)}
    _stacks: ClassVar[bool] = True

    def __post_init__(self) -> None:
        super().__post_init__()
        self._require(abs(self.lam) <= 25, "lam must lie between -25 and 25")
        self._require(abs(self.beta) < self.alpha, "alpha must exceed |beta|")
        self._require(self.delta > 0, "delta must be positive")

    def _root(self, z: Any) -> Any:
        return np.sqrt((self.alpha - self.beta - z) * (self.alpha + self.beta + z))

    def _clock_mean(self, root: Any) -> Any:
        """The mean of ``W`` under the tilt that turns ``γ`` into ``root``."""
        argument = self.delta * root
        return self.delta / root * np.exp(_log_bessel(self.lam + 1, argument) - _log_bessel(self.lam, argument))

    @cached_property
    def _taylor(self) -> Any:
        """That mean in powers of ``q = 1 − r² / γ²``, along a first axis. Cauchy's formula gives them stably."""
        gamma = self._root(0.0)
        shape = (-1, *[1] * np.ndim(gamma))
        coefficients = np.fft.irfft(self._clock_mean(gamma * np.sqrt(1 - _CIRCLE).reshape(shape)), axis=0)
        return coefficients[:_TERMS] / _RADIUS ** np.arange(_TERMS).reshape(shape)

    def _series(self, z: Any, integrated: bool) -> tuple[Any, Any]:
        """Where ``q`` is small; and there, the rise of that mean from ``q = 0``, or the integral of that rise."""
        q = z * (2 * self.beta + z) / self._root(0.0) ** 2
        near = abs(q) < _NEAR
        q, total = q * near, 0.0
        for n in range(_TERMS - 1, 0, -1):
            total = (total + self._taylor[n] / (n * integrated + 1)) * q
        return near, total * q if integrated else total

    def cumulant(self, z: Any) -> Any:
        gamma, root = self._root(0.0), self._root(z)
        near, excess = self._series(z, integrated=True)
        bessel = _log_bessel(self.lam, self.delta * root) - _log_bessel(self.lam, self.delta * gamma)
        linear = z * (self.drift + self.delta * (2 * self.beta + z) / (gamma + root))
        far = linear + bessel - (self.lam + 0.5) * np.log(root / gamma)
        return np.where(near, (self._taylor[0] * z * z + gamma**2 * excess) / 2, far)

    def derivatives(self, z: Any) -> list[Any]:
        square, clock = self._root(0.0) ** 2, self._clock_mean(self._root(z))
        near, rise = self._series(z, integrated=False)
        rise = np.where(near, rise, clock - self._taylor[0])
        slope, bend = z * clock + self.beta * rise, rise - 2 * self._taylor[1] / square * self.beta * z
        above, below = (unchecked_copy(self, {"lam": self.lam + side * _ORDER_BUMP}).cumulant(z) for side in (1, -1))
        by_delta = (z * (slope + self.beta * rise) - square * bend) / self.delta
        return [slope, (above - below) / (2 * _ORDER_BUMP), -self.alpha * bend, slope - self.variance * z, by_delta]

    @property
    def strip(self) -> tuple[float, float]:
        return -self.alpha - self.beta, self.alpha - self.beta

    @property
    def drift(self) -> float:
        return -self.beta * self._taylor[0]

    @property
    def cone(self) -> float:
        return math.pi / 2

    @property
    def variance(self) -> float:
        return self._taylor[0] + 2 * self._taylor[1] * (self.beta / self._root(0.0)) ** 2

    @classmethod
    def from_tails(cls, variance: float, up: float, down: float, **shape: float) -> Self:
        (order,) = cls._shape_values(shape)
        alpha, beta, gamma = (up + down) / 2, (down - up) / 2, math.sqrt(up * down)

        def excess(log_size: float) -> float:
            return math.log(cls(order, alpha, beta, math.exp(log_size) / gamma).variance / variance)

        # The variance rises with δ γ. The search starts from NIG's value and widens.
        start = math.log(variance * gamma**4 / alpha**2)
        direction, near = -math.copysign(1.0, excess(start)), start
        for width in (1.0, 4.0, 16.0, 64.0, 256.0):
            far = start + direction * width
            if direction * excess(far) >= 0:
                log_size = scipy.optimize.brentq(excess, near, far, xtol=1e-15, rtol=1e-15)
                return cls(order, alpha, beta, math.exp(log_size) / gamma)
            near = far
        raise InputError(
            f"no GeneralizedHyperbolic with lam = {order:g} and tail rates {up:g} and {down:g} has a variance as "
            f"low as {variance:g}: lower lam, or raise the tail rates"
        )


def _log_bessel(order: Any, x: Any) -> Any:
    """``log(K(x) eˣ √(2x / π))`` for ``Re x > 0``, on the branch that vanishes at infinity."""
    order, large = abs(order), abs(x) > 1e7
    moderate = np.where(large, 1.0, x)
    scaled, log = kve(order, moderate), np.log(moderate)
    finite = np.isfinite(scaled)
    value = np.log(np.where(finite, scaled, 1.0))
    if not finite.all():  # K overflows only where its leading power is exact
        value = np.where(finite, value, gammaln(order) + (order - 1) * math.log(2) - order * log + moderate)
    if np.iscomplexobj(value) and np.max(order) > 1.5:
        # The phase can pass π. Debye's approximation is well within half a turn of it, and so picks the branch.
        radius = np.sqrt(order**2 + moderate**2)
        debye = order * (np.log(order + radius) - log) - order**2 / (radius + moderate) - np.log(radius) / 2
        value = value + 2j * np.pi * np.round((debye - value).imag / (2 * np.pi))
    inverse = large / np.where(large, x, 1.0)
    return np.where(
        large, (4 * order**2 - 1) / 8 * inverse * (1 - inverse / 2), value + (log - math.log(np.pi / 2)) / 2
    )
