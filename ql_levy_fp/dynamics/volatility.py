"""Separable volatility structures: the paper's assumption VOL.

Each gives the time scale ``λ(t) = exp(scale_rate · t)``, the loading ``Σ(T)`` of the bond maturing at ``T``, and the
loading ``γ(T)`` of the spread of a period that starts at ``T``. Gradients are in ``parameters``, on a last axis.
"""

from __future__ import annotations

import functools
import itertools
import math
from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from scipy.special import exprel, hyp1f1

from ..arrays import Floats
from ..checks import finite
from ..errors import InputError
from .bond_table import BondTable, hats
from .frame import Frame

ByIndex = float | tuple[tuple[str, float], ...]
"""One number for every tenor curve, or (index name, number) pairs."""


class Volatility(ABC):
    """The functions ``λ``, ``Σ`` and ``γ``."""

    @property
    @abstractmethod
    def parameters(self) -> dict[str, float]: ...

    @abstractmethod
    def with_values(self, values: Iterator[float]) -> Self:
        """A copy that takes its parameters from ``values``, in order."""

    @property
    def scale_rate(self) -> float:
        """The rate of the time scale. If it is a parameter, it is the first."""
        return next(iter(self.parameters.values())) if self.has_scale_rate else 0.0

    @property
    def has_scale_rate(self) -> bool:
        """Whether the rate of the time scale is a parameter."""
        return True

    @abstractmethod
    def bond(self, frame: Frame, times: Floats) -> Floats: ...

    @abstractmethod
    def bond_gradient(self, frame: Frame, times: Floats) -> Floats: ...

    def spread(self, variant: str, index: str, tenor: float, times: Floats) -> Floats:
        return np.zeros(np.shape(times))

    def spread_gradient(self, variant: str, index: str, tenor: float, times: Floats) -> Floats:
        return self._no_gradient(times)

    def least_loading(self, frame: Frame, times: Floats) -> Floats:
        """The least loading of the claims that are alive at each time, or zero if none is negative."""
        return np.zeros(np.shape(times))

    def kinks(self, frame: Frame) -> Floats:
        """The maturities at which ``Σ`` is not smooth."""
        return np.empty(0)

    def in_scale_rate(self, slopes: Floats) -> Floats:
        """The gradient of what depends on the rate of the time scale alone, given its derivatives in that."""
        gradient = self._no_gradient(slopes)
        gradient[..., 0] = slopes
        return gradient

    def _no_gradient(self, times: Floats) -> Floats:
        return np.zeros((*np.shape(times), self._parameter_count))

    @property
    def _parameter_count(self) -> int:
        return len(self.parameters)


@dataclass(frozen=True)
class PaperVolatility(Volatility):
    """Section 4.2: ``λ(t) = exp(a t)``, ``λ₁(T) = √(|a_d| T)`` for each basic period, and ``γ(T) = √(|a_l| T)``."""

    a: float
    a_d: float
    a_l: ByIndex

    def __post_init__(self) -> None:
        object.__setattr__(self, "a", finite("a", self.a))
        object.__setattr__(self, "a_d", finite("a_d", self.a_d))
        object.__setattr__(self, "a_l", _by_index("a_l", self.a_l))

    @property
    def parameters(self) -> dict[str, float]:
        return {"a": self.a, "a_d": self.a_d, **_named("a_l", self.a_l)}

    def with_values(self, values: Iterator[float]) -> PaperVolatility:
        return PaperVolatility(next(values), next(values), _refilled(self.a_l, values))

    def _unit_bond(self, frame: Frame, times: Floats) -> Floats:
        remaining = np.cumsum(np.sqrt(frame.grid[:-1])[::-1])[::-1]
        return np.interp(times, frame.grid, np.append(remaining, 0.0)) - remaining[-1] * frame.periods_beyond(times)

    def bond(self, frame: Frame, times: Floats) -> Floats:
        return math.sqrt(abs(self.a_d)) * self._unit_bond(frame, times)

    def bond_gradient(self, frame: Frame, times: Floats) -> Floats:
        gradient = self._no_gradient(times)
        gradient[..., 1] = _root_slope(self.a_d) * self._unit_bond(frame, times)
        return gradient

    def spread(self, variant: str, index: str, tenor: float, times: Floats) -> Floats:
        return np.sqrt(abs(_look_up("a_l", self.a_l, index)[1]) * np.maximum(times, 0))

    def spread_gradient(self, variant: str, index: str, tenor: float, times: Floats) -> Floats:
        position, value = _look_up("a_l", self.a_l, index)
        gradient = self._no_gradient(times)
        gradient[..., 2 + position] = _root_slope(value) * np.sqrt(np.maximum(times, 0))
        return gradient

    def kinks(self, frame: Frame) -> Floats:
        return frame.grid


@dataclass(frozen=True)
class HullWhiteVolatility(Volatility):
    """``λ(t) = exp(κ t)`` and ``Σ(T) = (exp(−κ T) − exp(−κ T*)) / κ``, with deterministic spreads."""

    mean_reversion: float

    def __post_init__(self) -> None:
        object.__setattr__(self, "mean_reversion", finite("mean_reversion", self.mean_reversion))

    @property
    def parameters(self) -> dict[str, float]:
        return {"mean_reversion": self.mean_reversion}

    def with_values(self, values: Iterator[float]) -> HullWhiteVolatility:
        return HullWhiteVolatility(next(values))

    def bond(self, frame: Frame, times: Floats) -> Floats:
        left = frame.horizon - times
        return np.exp(-self.mean_reversion * times) * left * exprel(-self.mean_reversion * left)

    def bond_gradient(self, frame: Frame, times: Floats) -> Floats:
        left = frame.horizon - times
        moment = np.exp(-self.mean_reversion * times) * left**2 / 2 * hyp1f1(2, 3, -self.mean_reversion * left)
        return (-times * self.bond(frame, times) - moment)[..., None]


@dataclass(frozen=True)
class PiecewiseVolatility(Volatility):
    """Hull-White's decay, times ``loadings`` ``g`` that are linear between knots and flat outside them.

    The instantaneous forward rate for ``T`` moves by ``ℓ(T) = exp(−κ T) g(T)`` per unit of the state. So ``Σ(T) = ∫ ℓ``
    from ``T`` to the horizon, and ``λ(t) = exp(κ t)``. The spread follows the rate: ``γ(T) = spread · tenor · ℓ(T)`` in
    variant a, and ``γ̄(T) = spread · ℓ(T)`` in variant b. With no ``mean_reversion``, ``κ`` is zero and no parameter.
    """

    knots: Sequence[float]
    loadings: Sequence[float]
    spreads: ByIndex
    mean_reversion: float | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "knots", tuple(finite("a knot", knot) for knot in self.knots))
        object.__setattr__(self, "loadings", tuple(finite("a loading", value) for value in self.loadings))
        object.__setattr__(self, "spreads", _by_index("spread", self.spreads))
        if self.mean_reversion is not None:
            object.__setattr__(self, "mean_reversion", checked_reversion(self.mean_reversion))
        if not self.knots or len(self.knots) != len(self.loadings):
            raise InputError(f"{len(self.knots)} knots and {len(self.loadings)} loadings: give one loading a knot")
        if self.knots[0] < 0 or any(later <= knot for knot, later in itertools.pairwise(self.knots)):
            raise InputError(f"the knots must increase from zero or later, not {self.knots}")
        if min(*self.loadings, *_named("spread", self.spreads).values(), 0) < 0:
            raise InputError(f"loadings and spreads cannot be negative: {self.parameters}")

    @property
    def has_scale_rate(self) -> bool:
        return self.mean_reversion is not None

    @property
    def scale_rate(self) -> float:
        return self.mean_reversion or 0.0

    @property
    def parameters(self) -> dict[str, float]:
        reversion = {"mean_reversion": self.scale_rate} if self.has_scale_rate else {}
        loadings = {f"loading[{k}]": value for k, value in enumerate(self.loadings)}
        return reversion | loadings | _named("spread", self.spreads)

    def with_values(self, values: Iterator[float]) -> PiecewiseVolatility:
        reversion = next(values) if self.has_scale_rate else None
        loadings = [next(values) for _ in self.loadings]
        return PiecewiseVolatility(self.knots, loadings, _refilled(self.spreads, values), reversion)

    def forward(self, times: Any) -> Floats:
        """``ℓ(T)``."""
        return np.exp(-self.scale_rate * times) * np.interp(times, self.knots, self.loadings)

    def bond(self, frame: Frame, times: Floats) -> Floats:
        return _bond_table(self, frame.horizon).loadings(times)

    def bond_gradient(self, frame: Frame, times: Floats) -> Floats:
        by_rate, by_loading = _bond_table(self, frame.horizon).derivatives(times)
        gradient = self._no_gradient(times)
        gradient[..., 0] = by_rate  # overwritten if there is no such parameter
        gradient[..., self._loading_columns] = by_loading
        return gradient

    def spread(self, variant: str, index: str, tenor: float, times: Floats) -> Floats:
        ratio = _look_up("spread", self.spreads, index)[1]
        return ratio * (tenor if variant == "a" else 1.0) * self.forward(times)

    def spread_gradient(self, variant: str, index: str, tenor: float, times: Floats) -> Floats:
        position, ratio = _look_up("spread", self.spreads, index)
        gradient, forward = self._no_gradient(times), self.forward(times)
        if self.has_scale_rate:
            gradient[..., 0] = -ratio * times * forward
        decay = np.exp(-self.scale_rate * times)[..., None]
        gradient[..., self._loading_columns] = ratio * decay * hats(self.knots, times)
        gradient[..., self._loading_columns.stop + position] = forward
        return gradient * (tenor if variant == "a" else 1.0)

    def kinks(self, frame: Frame) -> Floats:
        return np.array(self.knots)

    @property
    def _loading_columns(self) -> slice:
        return slice(self.has_scale_rate, self.has_scale_rate + len(self.knots))

    @property
    def _parameter_count(self) -> int:
        return self._loading_columns.stop + (len(self.spreads) if isinstance(self.spreads, tuple) else 1)


@functools.lru_cache(maxsize=8)
def _bond_table(volatility: PiecewiseVolatility, horizon: float) -> BondTable:
    return BondTable(volatility.knots, volatility.loadings, volatility.scale_rate, horizon)


def checked_reversion(value: Any) -> float:
    """A mean reversion, in Hull-White's units: a decimal, per year."""
    if abs(reversion := finite("mean_reversion", value)) >= 1:
        raise InputError(f"mean_reversion must be a decimal between -1 and 1, not {value:g}; give 0.03 for 3%")
    return reversion


def _root_slope(value: float) -> float:
    """The derivative of ``√|value|``. At zero, where it is infinite, the parameter is switched off and this gives 0."""
    return math.copysign(0.5, value) / math.sqrt(abs(value)) if value else 0.0


def _by_index(name: str, given: Any) -> ByIndex:
    if isinstance(given, Mapping | tuple | list):
        try:
            pairs = dict(given).items()
        except (TypeError, ValueError):
            raise InputError(f"{name} must be a number, or map index names to numbers, not {given!r}") from None
        return tuple((str(index).upper(), finite(f"{name}[{index}]", value)) for index, value in pairs)
    return finite(name, given)


def _named(name: str, given: ByIndex) -> dict[str, float]:
    return {f"{name}[{index}]": value for index, value in given} if isinstance(given, tuple) else {name: given}


def _refilled(given: ByIndex, values: Iterator[float]) -> ByIndex:
    return tuple((index, next(values)) for index, _ in given) if isinstance(given, tuple) else next(values)


def _look_up(name: str, given: ByIndex, index: str) -> tuple[int, float]:
    if not isinstance(given, tuple):
        return 0, given
    for position, (known, value) in enumerate(given):
        if known == index:
            return position, value
    raise InputError(
        f"{name} has no value for {index}, only for {', '.join(known for known, _ in given) or 'no index'}"
    )
