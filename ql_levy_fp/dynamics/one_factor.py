"""Dynamics with one state variable, in which every claim is a sum of the martingales ``M(v) = exp(v X − K(v))``."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..arrays import Floats
from ..drivers import Brownian, NormalInverseGaussian
from ..drivers.base import Piece, Process
from ..errors import InputError
from .base import Dynamics, checked_variant
from .frame import Coupons, Frame, Periods
from .law import Law
from .moment_condition import check_moments
from .state import compounding_law, state_law
from .timing import with_timing_gains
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
        return OneFactorDynamics(self.driver._with_values(values), self.volatility.with_values(values), self.variant)

    @cached_property
    def _pieces(self) -> list[Piece]:
        return self.driver._pieces()

    def _law(self, begin: Floats, end: Floats, largest: Floats, tolerance: float) -> Law:
        """The law of ``X(end) − X(begin)`` by row, accurate for real loadings up to ``largest``."""
        return state_law(self._pieces, self.volatility, begin, end, largest, tolerance)

    def _terms(self, frame: Frame, periods: Periods, gradient: bool = False) -> tuple[Floats, Floats, Floats | None]:
        """The loadings, values and loading gradients of ``Coupons`` that are paid at the end of their periods.

        They hold at any time up to the fixing.
        """
        start, zero = np.maximum(periods.start, 0), np.zeros(len(periods))
        total = 1 + periods.accrual * periods.forward
        split = self.variant == "b" and periods.index is not None

        def stacked(bond: Callable[..., Floats], spread: Callable[..., Floats]) -> Floats:
            last, first = bond(frame, np.array([periods.end, start]))
            if periods.index is None:
                return np.stack([last, first], axis=1)
            extra = spread(self.variant, periods.index, frame.tenors[periods.index], start)
            if split:
                return np.stack([last, first, first + extra], axis=1)
            # An interpolated rate moves with the spread of a whole tenor, so its growth takes a part of that loading.
            return np.stack([last, first + (extra.T * periods.fraction).T], axis=1)

        volatility = self.volatility
        values = np.stack([zero, periods.growth, total - periods.growth] if split else [zero, total], axis=1)
        d_loadings = stacked(volatility.bond_gradient, volatility.spread_gradient) if gradient else None
        return stacked(volatility.bond, volatility.spread), values, d_loadings

    def _coupons(self, frame: Frame, periods: Periods, tolerance: float, gradient: bool = False) -> Coupons:
        loadings, values, d_loadings = self._terms(frame, periods, gradient)
        on_time = Coupons(
            self._fixing_law(frame, periods, periods.end, loadings, tolerance), loadings, values, d_loadings
        )
        if not periods.mistimed.any():
            return on_time
        loadings = _moved_to(self.volatility.bond(frame, periods.payment), loadings)
        if d_loadings is not None:
            d_loadings = _moved_to(self.volatility.bond_gradient(frame, periods.payment), d_loadings)
        law = self._fixing_law(frame, periods, periods.payment, loadings, tolerance)
        return with_timing_gains(Coupons(law, loadings, values, d_loadings), on_time, periods)

    def _fixing_law(self, frame: Frame, periods: Periods, payment: Floats, loadings: Floats, tolerance: float) -> Law:
        """The law of the state when each rate is known. That of an overnight rate depends on when it is paid."""
        if periods.index is None:
            start = np.maximum(periods.start, 0)
            return compounding_law(self._pieces, self.volatility, frame, start, periods.end, payment, tolerance)
        return self._law(np.zeros(len(periods)), periods.expiry, loadings.max(axis=1, initial=0), tolerance)

    def _check(self, frame: Frame) -> None:
        check_moments(self._pieces, self.volatility, self.variant, frame)


def _moved_to(payment: Floats, terms: Floats) -> Floats:
    """Loadings of shape (periods, terms), or their gradients, all moved so that the first is the payment's."""
    return terms + (payment - terms[:, 0])[:, None]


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
