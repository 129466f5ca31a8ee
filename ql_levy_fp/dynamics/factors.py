"""The paper's Section 2: independent drivers, each with its own volatilities ``λ(t, T)`` and ``γ(t, T)``."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

from ..checks import finite
from ..drivers.base import Process, with_values
from ..errors import InputError
from .base import Dynamics, checked_variant, factors_of
from .frame import Frame
from .functions import Formula, Function
from .general import GeneralFactor
from .loadings import FactorLoadings
from .one_factor import OneFactorDynamics


@dataclass(frozen=True)
class Factor:
    """A driver, with the volatilities that it gives to the curves. Times are in years from today.

    Parameters
    ----------
    driver : Driver or PiecewiseDriver
    volatility : float or function of (t, T)
        ``λ(t, T)``: when the driver moves by ``x`` at time ``t``, the logarithm of the forward price of the basic
        period that starts at ``T`` moves by ``λ x``. It is called for ``t`` up to the end of that period.
    spread : float, function of (t, T), or a mapping of index names to those
        ``γ(t, T)``: the same for ``log S`` in variant a, and for ``log(S − 1)`` in variant b.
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
        driver = with_values(self.driver, values)
        volatility, *spreads = (_refilled(function, values) for function in self._functions().values())
        if isinstance(self.spread, tuple):
            return Factor(driver, volatility, dict(zip(dict(self.spread), spreads, strict=True)))
        return Factor(driver, volatility, spreads[0])

    def _on(self, frame: Frame, variant: str, name: str) -> FactorLoadings:
        given = self.spread
        spreads = dict(given) if isinstance(given, Mapping | tuple) else dict.fromkeys(frame.tenors, given)
        if missing := frame.tenors.keys() - spreads.keys():
            raise InputError(f"the spread of {name} has no volatility for {min(missing)}; give one, or 0")
        return GeneralFactor(self.driver, frame, self.volatility, spreads, variant, name)


@dataclass(frozen=True)
class MultiFactorDynamics(Dynamics):
    """Independent factors. Make one with ``multi_factor``."""

    factors: Sequence[Factor | OneFactorDynamics]
    variant: str = "a"

    def __post_init__(self) -> None:
        checked_variant(self.variant)
        factors = tuple(self.factors) if isinstance(self.factors, Sequence) else ()
        if not factors or not all(isinstance(factor, Factor | OneFactorDynamics) for factor in factors):
            raise InputError(f"factors must be a list of one or more Factor objects, not {self.factors!r}")
        for number, factor in enumerate(factors):
            if isinstance(factor, OneFactorDynamics) and factor.variant != self.variant:
                raise InputError(f"factor[{number}] is in variant {factor.variant}, and the model in {self.variant}")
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

    def _factors_on(self, frame: Frame) -> list[FactorLoadings]:
        return [
            factor._on(frame, self.variant, f"factor[{number}]")
            if isinstance(factor, Factor)
            else factors_of(factor, frame)[0]
            for number, factor in enumerate(self.factors)
        ]

    def _parts(self) -> list[Dynamics]:
        return [MultiFactorDynamics([own], self.variant) if isinstance(own, Factor) else own for own in self.factors]


def multi_factor(factors: Sequence[Factor | OneFactorDynamics], variant: str = "a") -> MultiFactorDynamics:
    """Dynamics with independent ``factors``, whose volatilities need not be separable.

    One or two separable factors price every product without simulation. A ``Factor`` is separable if its volatilities
    are numbers or ``ExponentialVolatility``, and all that are not zero have the same ``growth + decay``. Other models
    price overnight caplets, and Ibor caplets in variant a. Everything else then needs simulation.

    Parameters
    ----------
    factors : sequence of Factor or Dynamics
        Dynamics are those of ``parametric``, ``piecewise`` or ``hull_white``, in the same variant. They are separable.
    variant : {"a", "b"}
        In a, the multiplicative spread ``S`` is an exponential martingale. In b, ``S − 1`` is.

    Returns
    -------
    Dynamics
        For ``LevyForwardPriceModel``.

    Raises
    ------
    InputError
        If a parameter is not valid.

    Examples
    --------
    >>> lasting = lfp.Factor(lfp.Brownian(0.006), 0.5)
    >>> fading = lfp.Factor(lfp.Brownian(0.004), lfp.ExponentialVolatility(0.5, decay=0.3))
    >>> lfp.multi_factor([lasting, fading]).parameters["factor[1].volatility.decay"]
    0.3
    """
    return MultiFactorDynamics(factors, variant)


def _checked(name: str, function: Function) -> Function:
    return function if callable(function) else finite(f"{name}, unless it is a function of (t, T),", function)


def _refilled(function: Function, values: Iterator[float]) -> Function:
    if isinstance(function, Formula):
        return type(function)(*(next(values) for _ in function.parameters))
    return function if callable(function) else next(values)
