"""The cumulant of tempered stable jumps, which CGMY and KoBoL share.

Compensated jumps of size ``x > 0`` that come at the rate ``C x^(−1−Y) exp(−M x)`` have the cumulant

    C Γ(2 − Y) M^Y g(−z / M),     g(u) = ((1 + u)^Y − 1 − Y u) / (Y (Y − 1)).

As printed, ``g`` is 0/0 at ``Y = 0`` and at ``Y = 1``. So it is written with the Box-Cox transform
``B = ((1 + u)^p − 1) / p``: as ``(B − u) / (Y − 1)`` with ``p = Y`` for ``Y ≤ 1/2``, and as ``((1 + u) B − u) / Y``
with ``p = Y − 1`` above that. Near ``u = 0`` both cancel, and the binomial series takes over. One logarithm and one
exponential serve the value and every derivative, since ``g′ = (u + Y g) / (1 + u)``.
"""

import itertools
import math
from typing import Any

import numpy as np
from scipy.special import digamma, gamma

from ..arrays import Floats
from .elementary import expm1, log1p

_SERIES_RADIUS = 0.03
_SERIES_ORDERS = np.arange(2.0, 10)[:, None]  # enough for double precision within that radius
_RUNNING_SUM = np.tri(len(_SERIES_ORDERS))
_SMALL_POWER = 3e-5  # below this, ∂B/∂p comes from its expansion in p


class TemperedTails:
    """The upper and the lower tail, along a first axis, for arguments with ``dimensions`` axes."""

    def __init__(self, c_up: Any, c_down: Any, up: Any, down: Any, order: Any, dimensions: int) -> None:
        table = np.array([c_up, c_down, -up, down, order, order])
        table = table.reshape(6, *[1] * (dimensions + 1 - table.ndim), *table.shape[1:])
        self._intensity, self._rate, self._order = table[:2], abs(table[2:4]), table[4:]
        self._to_u = 1 / table[2:4]
        self._weight = self._intensity * gamma(2 - self._order) * self._rate**self._order
        self._upper_form = 1.0 * (self._order > 0.5)
        self._power = self._order - self._upper_form + 1e-30  # never zero, where B has a limit
        self._inverse_divisor = 1 / (self._order - 1 + self._upper_form)
        self._radius = _SERIES_RADIUS / np.maximum(-self._order, 1)

    def cumulant(self, z: Any) -> Any:
        """The sum of both tails' cumulants."""
        g = self._tempered(z * self._to_u, False)[0]
        g *= self._weight
        return g[0] + g[1]

    def with_derivatives(self, z: Any) -> list[Any]:
        """The cumulant, and its derivatives in ``z``, the two intensities, the lower and upper rates and the order."""
        u = z * self._to_u
        g, by_order = self._tempered(u, True)
        order_g = self._order * g
        slope = (u + order_g) / (1 + u)
        by_rate = (order_g - u * slope) * (self._weight / self._rate)
        slope *= self._weight * self._to_u
        value = g * self._weight
        by_order *= self._weight
        by_order += value * (np.log(self._rate) - digamma(2 - self._order))
        g *= self._weight / self._intensity
        return [value[0] + value[1], slope[0] + slope[1], g[0], g[1], by_rate[1], by_rate[0], by_order[0] + by_order[1]]

    def _tempered(self, u: Any, with_order: bool) -> tuple[Any, Any]:
        """``g(u)``, and its derivative in the order if that is asked for."""
        log = log1p(u)
        box_cox = expm1(self._power * log)
        box_cox *= 1 / self._power
        factor = 1 + self._upper_form * u
        g = factor * box_cox
        g -= u
        g *= self._inverse_divisor
        by_order = (factor * self._power_slope(log, box_cox) - g) * self._inverse_divisor if with_order else None

        near = abs(u) < self._radius
        if near.any():
            small, orders = u[near], np.empty(u.shape)
            orders[...] = self._order
            gaps = orders[near] - _SERIES_ORDERS
            terms = gaps / (_SERIES_ORDERS + 1) * small
            terms[0] *= small * small / 2
            for earlier, term in itertools.pairwise(terms):
                term *= earlier
            g[near] = small * small / 2 + terms.sum(axis=0)
            if by_order is not None:
                by_order[near] = (terms * (_RUNNING_SUM @ (1 / gaps))).sum(axis=0)
        return g, by_order

    def _power_slope(self, log: Any, box_cox: Any) -> Any:
        """``∂B/∂p = B log + (log − B) / p``. For small ``p`` that cancels, and is ``B (2 log + B) / 6`` instead."""
        small = abs(self._power) < _SMALL_POWER
        return box_cox * log * (1 - small / 2) + (log - box_cox) * (~small / self._power - small / 6 * box_cox)


def tail_jumps(rng: np.random.Generator, intensity: float, rate: float, order: float, size: int) -> Floats:
    """Draws of the total of one tail's jumps, for ``order ≤ 0``."""
    if order > -1e-12:
        return rng.standard_gamma(intensity, size) / rate
    counts = rng.poisson(intensity * math.gamma(-order) * rate**order, size)
    return rng.standard_gamma(-order * counts) / rate
