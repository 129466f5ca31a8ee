"""The separable form of a ``Factor`` whose volatilities are numbers or ``ExponentialVolatility``.

Each such volatility is ``exp(r t)`` times a function of the period's start, where ``r`` is its growth plus its decay.
If all have the same ``r``, the factor has a state ``X = ∫ exp(r t) dL``. That is the paper's assumption VOL.

Methods expect the loadings of bonds to be positive. So a negative volatility changes sign, and its driver with it.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..arrays import Floats
from ..drivers.base import Driver, Process, pieces_of, with_drivers
from ..drivers.brownian import Brownian
from .frame import Frame
from .functions import ExponentialVolatility, Function
from .separable import SeparableFactor
from .volatility import Volatility

_SAME_RATE = 1e-15  # the rounding of a growth plus a decay
_LONGEST_FADE = 150.0  # in e-folds up to the horizon; beyond it, powers of the state's scale would overflow


def separable_form(
    driver: Process, frame: Frame, volatility: Function, spreads: Mapping[str, Function], variant: str
) -> SeparableFactor | None:
    """The factor with these ``λ(t, T)`` and, by index, ``γ(t, T)``; or ``None`` if they are not separable."""
    given = [volatility, *(spreads[index] for index in frame.tenors)]
    if any(callable(function) and type(function) is not ExponentialVolatility for function in given):
        return None
    basic, *others = (f if isinstance(f, ExponentialVolatility) else _constant(f) for f in given)
    rates = [function.growth + function.decay for function in (basic, *others) if function.level] or [0.0]
    if max(rates) - min(rates) > _SAME_RATE or abs(rates[0]) * frame.horizon > _LONGEST_FADE:
        return None
    if basic.level < 0:
        driver = with_drivers(driver, [_mirrored(piece.driver) for piece in pieces_of(driver)])
    by_index, sign = dict(zip(frame.tenors, others, strict=True)), -1.0 if basic.level < 0 else 1.0
    return SeparableFactor(driver, frame, _ExponentialLoadings(rates[0], basic, by_index, sign), variant)


def _constant(level: Any) -> ExponentialVolatility:
    return ExponentialVolatility(level)


@dataclass(frozen=True, eq=False)
class _ExponentialLoadings(Volatility):
    """The loadings are the functions' values today, times ``sign``.

    The factor's parameters are not its own, since a change in one function's decay alone would leave it inseparable.
    """

    rate: float
    basic: ExponentialVolatility
    spreads: Mapping[str, ExponentialVolatility]
    sign: float

    @property
    def parameters(self) -> dict[str, float]:
        return {"rate": self.rate}

    def with_values(self, values: Iterator[float]) -> _ExponentialLoadings:
        return replace(self, rate=next(values))

    def bond(self, frame: Frame, times: Floats) -> Floats:
        by_period = self.sign * self.basic(0.0, frame.grid[:-1])
        remaining = np.append(np.cumsum(by_period[::-1])[::-1], 0.0)
        return np.asarray(np.interp(times, frame.grid, remaining) - by_period[-1] * frame.periods_beyond(times))

    def bond_gradient(self, frame: Frame, times: Floats) -> Floats:
        return self._no_gradient(times)

    def spread(self, variant: str, index: str, tenor: float, times: Floats) -> Floats:
        return np.asarray(self.sign * self.spreads[index](0.0, np.maximum(times, 0)))

    def least_loading(self, frame: Frame, times: Floats) -> Floats:
        starts = np.linspace(0, frame.horizon, 12 * math.ceil(frame.horizon) + 1)
        spreads = np.reshape(
            [self.sign * function(0.0, starts) for function in self.spreads.values()], (-1, len(starts))
        )
        least = np.minimum(self.bond(frame, starts) + spreads.min(axis=0, initial=0), 0)
        return np.interp(times, starts, np.minimum.accumulate(least[::-1])[::-1])

    def kinks(self, frame: Frame) -> Floats:
        return frame.grid


def _mirrored(driver: Driver) -> Driver:
    return driver if type(driver) is Brownian else _Mirrored(driver)


class _Mirrored(Driver):
    """The process ``−L``."""

    def __init__(self, driver: Driver) -> None:
        self._driver = driver

    def __repr__(self) -> str:
        return f"minus {self._driver!r}"

    def cumulant(self, z: Any) -> Any:
        return self._driver.cumulant(-z)

    @property
    def strip(self) -> tuple[float, float]:
        low, high = self._driver.strip
        return -high, -low

    @property
    def drift(self) -> float:
        return -self._driver.drift

    @property
    def cone(self) -> float:
        return self._driver.cone

    @property
    def variance(self) -> float:
        return self._driver.variance
