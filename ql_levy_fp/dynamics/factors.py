"""The paper's Section 2: independent drivers, each with its own volatilities ``λ(t, T)`` and ``γ(t, T)``."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from weakref import WeakKeyDictionary

import numpy as np

from ..checks import finite
from ..drivers.base import Process
from ..errors import InputError, PricingError
from .base import Dynamics, checked_variant
from .factor_law import factor_law
from .frame import Coupons, Frame, Periods
from .functions import Formula, Function
from .loadings import Claim, GeneralLoadings, Loadings, SeparableLoadings
from .one_factor import OneFactorDynamics

_CHECKS_PER_YEAR = 24
_BESIDE = 1e-9  # how far to each side of a step the moment condition is checked
_ON_FRAME: WeakKeyDictionary[Frame, tuple[Dynamics, list[Loadings]]] = WeakKeyDictionary()


@dataclass(frozen=True)
class Factor:
    """A driver, with the volatilities that it gives to the curves. Each is a function of ``(t, T)`` or a constant.

    ``volatility`` is ``λ(t, T)``: when the driver moves by ``x`` at time ``t``, the logarithm of the forward price of
    the basic period that starts at ``T`` moves by ``λ x``. It is called for ``t`` up to the end of that period.
    ``spread`` is ``γ(t, T)``: the same for ``log S`` in variant a, and for ``log(S − 1)`` in variant b. Give one for
    all tenor curves, or a mapping by index name.
    """

    driver: Process
    volatility: Function
    spread: Function | Mapping[str, Function] | tuple[tuple[str, Function], ...] = 0.0

    def __post_init__(self) -> None:
        if not isinstance(self.driver, Process):
            raise InputError(f"driver must be a Driver or a PiecewiseDriver, not {self.driver!r}")
        object.__setattr__(self, "volatility", _checked("volatility", self.volatility))
        if isinstance(self.spread, Mapping | tuple | list):
            try:
                pairs = dict(self.spread).items()
            except (TypeError, ValueError):
                raise InputError(f"spread must map index names to volatilities, not {self.spread!r}") from None
            by_index = tuple((str(index).upper(), _checked(f"spread[{index}]", given)) for index, given in pairs)
            object.__setattr__(self, "spread", by_index)
        else:
            object.__setattr__(self, "spread", _checked("spread", self.spread))

    def _functions(self) -> dict[str, Function]:
        if isinstance(self.spread, Mapping | tuple):
            return {"volatility": self.volatility} | {f"spread[{key}]": f for key, f in dict(self.spread).items()}
        return {"volatility": self.volatility, "spread": self.spread}

    @property
    def parameters(self) -> dict[str, float]:
        """The parameters of the driver, of constant volatilities and of the package's volatility functions."""
        found = self.driver.parameters
        for role, function in self._functions().items():
            if isinstance(function, Formula):
                found |= {f"{role}.{name}": value for name, value in function.parameters.items()}
            elif not callable(function):
                found[role] = function
        return found

    def _with_values(self, values: Iterator[float]) -> Factor:
        driver = self.driver._with_values(values)
        volatility, *spreads = (_refilled(function, values) for function in self._functions().values())
        if isinstance(self.spread, tuple):
            return Factor(driver, volatility, dict(zip(dict(self.spread), spreads, strict=True)))
        return Factor(driver, volatility, spreads[0])

    def _on(self, frame: Frame, name: str) -> Loadings:
        given = self.spread
        spreads = dict(given) if isinstance(given, Mapping | tuple) else dict.fromkeys(frame.tenors, given)
        if missing := frame.tenors.keys() - spreads.keys():
            raise InputError(f"the spread of {name} has no volatility for {min(missing)}; give one, or 0")
        return GeneralLoadings(self.driver, frame, self.volatility, spreads, name)


@dataclass(frozen=True)
class MultiFactorDynamics(Dynamics):
    """Independent factors. Make one with ``multi_factor``."""

    factors: Sequence[Factor]
    variant: str = "a"

    def __post_init__(self) -> None:
        checked_variant(self.variant)
        factors = tuple(self.factors) if isinstance(self.factors, Sequence) else ()
        if not factors or not all(isinstance(factor, Factor) for factor in factors):
            raise InputError(f"factors must be a list of one or more Factor objects, not {self.factors!r}")
        object.__setattr__(self, "factors", factors)

    @property
    def parameters(self) -> dict[str, float]:
        return {
            f"factor[{number}].{name}": value
            for number, factor in enumerate(self.factors)
            for name, value in factor.parameters.items()
        }

    def _with_values(self, values: Iterator[float]) -> MultiFactorDynamics:
        return MultiFactorDynamics([factor._with_values(values) for factor in self.factors], self.variant)

    def _check(self, frame: Frame) -> None:
        for number, factor in enumerate(loadings_of(self, frame)):
            _check_moments(factor, f"factor[{number}]")

    def _coupons(self, frame: Frame, periods: Periods, tolerance: float, gradient: bool = False) -> Coupons:
        if self.variant == "b" and periods.index is not None:
            raise PricingError(
                f"in variant b of multi_factor, an option on {periods.index} is not one Fourier integral; "
                "price it with MonteCarloCapFloorEngine"
            )
        if gradient:
            raise PricingError("multi_factor has no analytic parameter gradients; bump it through with_parameters")
        law, timing = factor_law(loadings_of(self, frame), periods, tolerance)
        values = np.outer(1 + periods.accrual * periods.forward, [0.0, 1.0])
        gains = values * np.expm1(timing)[:, None] if periods.mistimed.any() else None
        # A rate with no volatility has the loading of its payment bond, and the kernel gives it no time value.
        return Coupons(law, np.outer(law.variance > 0, [0.0, 1.0]), values, gains=gains)


def multi_factor(factors: Sequence[Factor], variant: str = "a") -> MultiFactorDynamics:
    """Dynamics with independent ``factors``, whose volatilities need not be separable.

    Overnight caplets, and Ibor caplets in variant a, are one Fourier integral. Everything else needs simulation.
    """
    return MultiFactorDynamics(factors, variant)


def loadings_of(dynamics: Dynamics, frame: Frame) -> list[Loadings]:
    """The factors of any dynamics. The search for steps in users' functions is kept for as long as the frame is."""
    if isinstance(dynamics, OneFactorDynamics):
        return [SeparableLoadings(dynamics.driver, frame, dynamics.volatility, dynamics.variant)]
    if not isinstance(dynamics, MultiFactorDynamics):
        raise PricingError(f"the factors of {type(dynamics).__name__} are not known")
    known = _ON_FRAME.get(frame)
    if known is None or known[0] is not dynamics:
        factors = [factor._on(frame, f"factor[{number}]") for number, factor in enumerate(dynamics.factors)]
        known = _ON_FRAME[frame] = (dynamics, factors)
    return known[1]


def _check_moments(factor: Loadings, name: str) -> None:
    """Every loading that is still alive must lie in the strip, on a fine grid and to each side of every step."""
    horizon, cuts = float(factor.grid[-1]), np.append(factor.all_breaks(), factor.grid)
    regular = np.linspace(0, horizon, int(horizon * _CHECKS_PER_YEAR) + 2)
    time = np.unique(np.clip(np.concatenate([regular, cuts - _BESIDE, cuts + _BESIDE]), 0, horizon - _BESIDE))
    for index, tenor in [(None, 0.0), *factor.tenors.items()]:
        latest = max(horizon - tenor, 0.0)
        starts = np.unique(np.minimum(np.append(factor.grid, regular[::2] if index else 0.0), latest))[:, None]
        for piece in factor.pieces:
            times = time[(piece.start <= time) & (time < piece.end) & (time <= latest)]
            maturity = np.maximum(starts, times)
            loading = factor.of(Claim(maturity, np.ones(1), index), times)
            low, high = piece.driver.strip
            excess = np.maximum(loading - high, low - loading)
            if (excess >= 0).any():
                claim, when = np.unravel_index(excess.argmax(), excess.shape)
                raise InputError(
                    f"the moment condition fails for {name}: at time {times[when]:.2f} the "
                    f"{f'{index} period starting' if index else 'bond maturing'} at {maturity[claim, when]:.2f} needs "
                    f"the driver's exponential moment of order {loading[claim, when]:.6g}, but {piece.driver!r} has "
                    f"them only between {low:.6g} and {high:.6g}. To mend it, bring its "
                    f"{'spread' if index else 'volatility'} closer to zero, thin the driver's "
                    f"{'upper' if loading[claim, when] > 0 else 'lower'} tail, or shorten the horizon"
                )


def _checked(name: str, function: Function) -> Function:
    return function if callable(function) else finite(f"{name}, unless it is a function of (t, T),", function)


def _refilled(function: Function, values: Iterator[float]) -> Function:
    if isinstance(function, Formula):
        return type(function)(*(next(values) for _ in function.parameters))
    return function if callable(function) else next(values)
