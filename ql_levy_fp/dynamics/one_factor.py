"""Dynamics with one separable factor, and the families that make them."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..arrays import Floats
from ..drivers import Brownian, NormalInverseGaussian
from ..drivers.base import Piece, Process, pieces_of, with_values
from ..errors import InputError
from .base import Dynamics, checked_variant
from .frame import Frame, Periods
from .law import Law
from .loadings import FactorLoadings
from .separable import SeparableFactor
from .volatility import HullWhiteVolatility, PaperVolatility, PiecewiseVolatility, Volatility


@dataclass(frozen=True)
class OneFactorDynamics(Dynamics):
    """A driver and a separable volatility structure. Make one with ``parametric``, ``piecewise`` or ``hull_white``."""

    driver: Process
    volatility: Volatility
    variant: str = "a"

    def __post_init__(self) -> None:
        checked_variant(self.variant)
        if not isinstance(self.driver, Process):
            raise InputError(f"driver must be a Driver or a PiecewiseDriver, not {self.driver!r}")
        if shared := self.driver.parameters.keys() & self.volatility.parameters.keys():
            raise InputError(
                f"the driver's parameter {min(shared)!r} has the name of a volatility parameter; rename it"
            )

    @property
    def parameters(self) -> dict[str, float]:
        return self.driver.parameters | self.volatility.parameters

    def _with_values(self, values: Iterator[float]) -> OneFactorDynamics:
        return OneFactorDynamics(with_values(self.driver, values), self.volatility.with_values(values), self.variant)

    def _factors_on(self, frame: Frame) -> list[FactorLoadings]:
        return [SeparableFactor(self.driver, frame, self.volatility, self.variant)]

    @property
    def _pieces(self) -> list[Piece]:  # old spelling
        return pieces_of(self.driver)

    def _law(self, begin: Floats, end: Floats, largest: Floats, tolerance: float) -> Law:  # old spelling
        return self._model(Frame(np.ones(1), {})).state.law(begin, end, largest, tolerance)

    def _terms(self, frame: Frame, periods: Periods, gradient: bool = False) -> Any:  # old spelling
        loadings, d_loadings = self._model(frame).state.coupon_loadings(periods, gradient)
        return loadings, periods.term_values(self.variant), d_loadings


def parametric(
    variant: str = "a",
    *,
    a: float,
    a_d: float,
    a_l: float | Mapping[str, float] = 0.0,
    alpha: float | None = None,
    beta: float | None = None,
    delta: float | None = None,
    driver: Process | None = None,
) -> OneFactorDynamics:
    """The paper's Section 4.2: ``λ(t) = exp(a t)``, ``λ₁(T) = √(|a_d| T)`` and ``γ₁(T) = √(|a_l| T)``.

    The driver is NIG with ``alpha``, ``beta`` and ``delta``, or any other ``driver``. In variant b, ``a_l`` is the
    paper's barred parameter. It is one number for all tenor curves, or a mapping: ``{"EURIBOR3M": 4, "EURIBOR6M": 9}``.
    """
    if driver is None and alpha is not None and beta is not None and delta is not None:
        driver = NormalInverseGaussian(alpha, beta, delta)
    elif driver is None or (alpha, beta, delta) != (None, None, None):
        raise InputError("give either alpha, beta and delta, or a driver")
    return OneFactorDynamics(driver, PaperVolatility(a, a_d, a_l), variant)  # type: ignore[arg-type]


def piecewise(
    variant: str = "a",
    *,
    driver: Process,
    knots: Sequence[float],
    loadings: Sequence[float],
    spread: float | Mapping[str, float] = 0.0,
    mean_reversion: float | None = None,
) -> OneFactorDynamics:
    """``calibrate``'s default family: any driver, and forward-rate ``loadings`` that are linear between ``knots``.

    When the driver moves by ``x``, the instantaneous forward rate for a maturity moves by ``x`` times its loading. For
    each unit of that move, a tenor's spread moves by ``spread`` units in variant a; in variant b, its logarithm does.

    With a ``mean_reversion`` ``κ``, a move at time ``t`` of the rate for ``T`` is smaller by ``exp(−κ (T − t))``. A
    Brownian driver with constant loadings and no spread is then Hull-White.
    """
    volatility = PiecewiseVolatility(knots, loadings, spread, mean_reversion)  # type: ignore[arg-type]
    return OneFactorDynamics(driver, volatility, variant)


def hull_white(mean_reversion: float, sigma: float) -> OneFactorDynamics:
    """Hull-White, ``dr = (θ(t) − mean_reversion · r) dt + sigma dW``, with deterministic tenor spreads.

    Time here is Act/365F, but ``ql.HullWhite`` counts it on its curve's day count. If that gives ``k`` years for one
    of ours, its ``a`` and ``sigma`` become ``hull_white(k * a, k**1.5 * sigma)``. On Act/360, ``k`` is 365/360 and the
    conversion is exact; without it options are 2% to 3% too cheap. On Act/Act and 30/360, ``k`` is about 365/365.25.
    """
    return OneFactorDynamics(Brownian(sigma), HullWhiteVolatility(mean_reversion))
