"""Dynamics with one separable factor, and the families that make them."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

from ..drivers import Brownian, NormalInverseGaussian
from ..drivers.base import Process, with_values
from ..errors import InputError
from .base import Dynamics, checked_variant
from .frame import Frame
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

    Parameters
    ----------
    variant : {"a", "b"}
        In a, the multiplicative spread ``S`` is an exponential martingale. In b, ``S − 1`` is.
    a : float
        The rate of the time scale, for a year. A negative one makes volatility fade.
    a_d : float
        The size of the basic curve's volatility.
    a_l : float or mapping of str to float
        That of the spreads: one number, or one for each index, as in ``{"EURIBOR3M": 4, "EURIBOR6M": 9}``. In variant
        b it is the paper's barred parameter.
    alpha, beta, delta : float, optional
        The parameters of a ``NormalInverseGaussian`` driver.
    driver : Driver or PiecewiseDriver, optional
        Any other driver, in place of those three.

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
    >>> dynamics = lfp.parametric(alpha=60, beta=5, delta=0.012, a=-0.08, a_d=0.01)
    >>> list(dynamics.parameters)
    ['alpha', 'beta', 'delta', 'a', 'a_d', 'a_l']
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

    Parameters
    ----------
    variant : {"a", "b"}
        In a, the multiplicative spread ``S`` is an exponential martingale. In b, ``S − 1`` is.
    driver : Driver or PiecewiseDriver
    knots : sequence of float
        Increasing maturities, in years from the evaluation date. The loadings are flat outside them.
    loadings : sequence of float
        One for each knot, not negative. When the driver moves by ``x``, the instantaneous forward rate for a maturity
        moves by ``x`` times its loading.
    spread : float or mapping of str to float
        One number, or one for each index. For each unit of the rate's move, a tenor's spread moves by this many in
        variant a. In variant b, its logarithm does.
    mean_reversion : float, optional
        ``κ``, as a decimal for a year. A move at time ``t`` of the rate for ``T`` is smaller by ``exp(−κ (T − t))``. A
        Brownian driver with constant loadings and no spread is then Hull-White.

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
    >>> dynamics = lfp.piecewise(driver=lfp.Brownian(0.008), knots=[1, 10], loadings=[1, 0.8], mean_reversion=0.03)
    >>> list(dynamics.parameters)
    ['sigma', 'mean_reversion', 'loading[0]', 'loading[1]', 'spread']
    """
    volatility = PiecewiseVolatility(knots, loadings, spread, mean_reversion)  # type: ignore[arg-type]
    return OneFactorDynamics(driver, volatility, variant)


def hull_white(mean_reversion: float, sigma: float) -> OneFactorDynamics:
    """Hull-White, ``dr = (θ(t) − mean_reversion · r) dt + sigma dW``, with deterministic tenor spreads.

    Time here is Act/365F, but ``ql.HullWhite`` counts it on its curve's day count. If that gives ``k`` years for one
    of ours, its ``a`` and ``sigma`` become ``hull_white(k * a, k**1.5 * sigma)``. On Act/360, ``k`` is 365/360 and the
    conversion is exact; without it options are 2% to 3% too cheap. On Act/Act and 30/360, ``k`` is about 365/365.25.

    Parameters
    ----------
    mean_reversion : float
        As a decimal for a year, of either sign.
    sigma : float
        The normal vol of the short rate: 0.01 is 100 bp.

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
    >>> lfp.hull_white(0.03, 0.01).parameters
    {'sigma': 0.01, 'mean_reversion': 0.03}
    """
    return OneFactorDynamics(Brownian(sigma), HullWhiteVolatility(mean_reversion))
