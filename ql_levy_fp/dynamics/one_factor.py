"""Dynamics with one state variable, in which every claim is a sum of the martingales ``M(v) = exp(v X − K(v))``."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..arrays import Floats
from ..errors import InputError
from .base import Dynamics, checked_variant
from .drivers import Brownian, NormalInverseGaussian
from .drivers.base import Piece, Process
from .frame import Coupons, Frame, Periods
from .law import Law
from .state import compounding_law, state_law
from .volatility import HullWhiteVolatility, PaperVolatility, PiecewiseVolatility, Volatility

_CHECKS_PER_YEAR = 12


class Reach(NamedTuple):
    """The largest argument that a piece of the driver meets: at ``time``, in the claim that starts at ``start``."""

    value: float
    time: float
    start: float
    curve: str | None  # the index, or None for a bond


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
        """The loadings, values and loading gradients of ``Coupons``. They hold at any time up to the fixing."""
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
            # A stub's rate moves with the spread of a whole tenor, so its growth takes only a part of that loading.
            return np.stack([last, first + (extra.T * periods.fraction).T], axis=1)

        volatility = self.volatility
        values = np.stack([zero, periods.growth, total - periods.growth] if split else [zero, total], axis=1)
        d_loadings = stacked(volatility.bond_gradient, volatility.spread_gradient) if gradient else None
        return stacked(volatility.bond, volatility.spread), values, d_loadings

    def _coupons(self, frame: Frame, periods: Periods, tolerance: float, gradient: bool = False) -> Coupons:
        loadings, values, d_loadings = self._terms(frame, periods, gradient)
        if periods.index is None:
            start = np.maximum(periods.start, 0)
            law = compounding_law(self._pieces, self.volatility, frame, start, periods.end, tolerance)
        else:
            law = self._law(np.zeros(len(periods)), periods.expiry, loadings.max(axis=1), tolerance)
        return Coupons(law, loadings, values, d_loadings)

    def _check(self, frame: Frame) -> None:
        spans = [(piece.start, piece.end) for piece in self._pieces]
        for piece, reach in zip(self._pieces, reaches(self.volatility, self.variant, frame, spans), strict=True):
            if not reach.value < (edge := piece.driver.strip[1]):
                claim = f"{reach.curve} period starting" if reach.curve else "bond maturing"
                raise InputError(
                    f"the moment condition fails: at time {reach.time:.2f} the {claim} at {reach.start:.2f} needs the "
                    f"driver's exponential moment of order {reach.value:.6g}, but {piece.driver!r} has them only "
                    f"below {edge:.6g}. {self._advice(frame, piece, reach)}"
                )

    def _advice(self, frame: Frame, piece: Piece, reach: Reach) -> str:
        driver, moves = piece.driver, []
        for name in driver._fields():
            value = getattr(driver, name)
            change = driver._unchecked({name: value + 1e-6 * (abs(value) or 1)}).strip[1] - driver.strip[1]
            if change:
                moves.append(f"{'raise' if change > 0 else 'lower'} {piece.naming.format(name)}")
        parameters = self.volatility.parameters
        effects = reach_gradient(self.volatility, self.variant, frame, [reach])[0] * list(parameters.values())
        moves.append(f"bring {list(parameters)[int(np.argmax(effects))]} closer to zero")
        return f"To mend it, {', '.join(moves)}, or shorten the horizon"


def reaches(volatility: Volatility, variant: str, frame: Frame, spans: Sequence[tuple[float, float]]) -> list[Reach]:
    """For each span of time, the greatest product of ``λ(s)`` and a loading that is still alive at ``s``."""
    edges = np.minimum(spans, frame.horizon)
    monthly = np.linspace(0, frame.horizon, int(frame.horizon * _CHECKS_PER_YEAR) + 2)
    latest = {index: max(frame.horizon - tenor, 0.0) for index, tenor in frame.tenors.items()}
    kinks = np.minimum(volatility.kinks(frame), frame.horizon)
    times = np.unique(np.concatenate([monthly, frame.grid, kinks, edges.ravel(), list(latest.values())]))
    bond = volatility.bond(frame, times)
    loadings = [bond]
    for index, tenor in frame.tenors.items():
        # Calendars can start the last period a few days later than the horizon less one tenor.
        loadings.append(bond + volatility.spread(variant, index, tenor, times) * (times <= latest[index] + 0.02))
    which, largest = np.argmax(loadings, axis=0), np.max(loadings, axis=0)
    alive = np.maximum.accumulate(largest[::-1])[::-1]
    product = np.exp(volatility.growth * times) * alive
    names, found = [None, *frame.tenors], []
    for first, last in np.searchsorted(times, edges).tolist():
        when = first + int(np.argmax(product[first : last + 1]))
        claim = when + int(np.argmax(largest[when:]))
        found.append(Reach(float(product[when]), float(times[when]), float(times[claim]), names[which[claim]]))
    return found


def reach_gradient(volatility: Volatility, variant: str, frame: Frame, found: Sequence[Reach]) -> Floats:
    """The derivatives of each reach in the volatility parameters."""
    value, time, start = np.array([reach[:3] for reach in found]).T
    gradient = volatility.bond_gradient(frame, start)
    for index, tenor in frame.tenors.items():
        own = np.array([reach.curve == index for reach in found])
        gradient += own[:, None] * volatility.spread_gradient(variant, index, tenor, start)
    gradient *= np.exp(volatility.growth * time)[:, None]
    if volatility.has_growth:
        gradient[:, 0] += time * value
    return gradient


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

    The driver is NIG with ``alpha``, ``beta`` and ``delta``, or any other ``driver``. In variant b, ``a_l`` is the paper's
    barred parameter. It is one number for all tenor curves, or a mapping such as ``{"EURIBOR3M": 4, "EURIBOR6M": 9}``.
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
) -> OneFactorDynamics:
    """The family that ``calibrate`` fits by default: any driver, and forward-rate ``loadings`` linear between ``knots``.

    When the driver moves by ``x``, the instantaneous forward rate for a maturity moves by ``x`` times its loading. For each
    unit of that move, a tenor's spread moves by ``spread`` units in variant a, and its logarithm does in variant b.
    """
    return OneFactorDynamics(driver, PiecewiseVolatility(knots, loadings, spread), variant)  # type: ignore[arg-type]


def hull_white(mean_reversion: float, sigma: float) -> OneFactorDynamics:
    """Hull-White, ``dr = (θ(t) − mean_reversion · r) dt + sigma dW``, with deterministic tenor spreads."""
    return OneFactorDynamics(Brownian(sigma), HullWhiteVolatility(mean_reversion))
