"""The one interface through which prices see a model: its factors, on the dates of a frame.

Divided by the bond that matures at the horizon, every claim is today's price times ``exp(∫ h dL − ∫ θ(h) ds)`` for each
factor's driver ``L``. The function ``h(s)`` is the claim's loading. This is Section 2 of the paper, with its drift
terms cancelled.

If there is one factor and it is separable, ``h(s) = v λ(s)`` for a number ``v``. All claims are then functions of one
``state``, which is what options on several payments need. With two such factors, they are functions of two.
"""

from __future__ import annotations

from functools import cached_property

import numpy as np

from ..arrays import Floats
from ..errors import PricingError
from .base import Dynamics, factors_of, parts_of
from .factor_law import factor_coupons
from .frame import Coupons, Frame, Periods
from .general import GeneralFactor
from .loadings import FactorLoadings
from .separable import SeparableFactor

_NEEDS_SIMULATION = (
    "this product needs simulation: it is priced only with one state variable or two, each from a separable factor, "
    "but {}. Value the payoff on paths from simulate"
)


class FactorModel:
    """Any dynamics on a frame. It costs nothing to make."""

    def __init__(self, dynamics: Dynamics, frame: Frame) -> None:
        self.dynamics, self.frame, self.variant = dynamics, frame, dynamics.variant
        self.factors = factors_of(dynamics, frame)

    @cached_property
    def parameter_names(self) -> tuple[str, ...]:
        """The names of a gradient's columns, in order."""
        return tuple(self.dynamics.parameters)

    def by_name(self, gradient: Floats) -> dict[str, Floats]:
        """The columns of a gradient, which has the parameters along its last axis."""
        return {name: gradient[..., column] for column, name in enumerate(self.parameter_names)}

    @cached_property
    def parts(self) -> list[FactorModel]:
        """Each factor as a model of its own. Their parameters, end to end, are this model's."""
        return [FactorModel(part, self.frame) for part in parts_of(self.dynamics)]

    @cached_property
    def _separable(self) -> list[SeparableFactor | None]:
        return [_separable_form(factor) for factor in self.factors]

    @property
    def has_two_states(self) -> bool:
        """Whether there are two ``parts``, each with a ``state``. A claim is then a sum of terms ``M¹(v) M²(w)``."""
        return len(self.factors) == 2 and all(self._separable)

    @property
    def has_state(self) -> bool:
        """Whether every claim is a function of one state variable."""
        return len(self.factors) == 1 and all(self._separable)

    @property
    def has_gradient(self) -> bool:
        """Whether laws and loadings can give their derivatives in the parameters."""
        return len(self.factors) <= 2 and all(isinstance(factor, SeparableFactor) for factor in self.factors)

    @property
    def leading(self) -> int:
        """The number of the part whose time scale changes least: the lasting factor."""
        return int(np.argmin([abs(state.volatility.scale_rate) for state in self.states]))

    @property
    def states(self) -> list[SeparableFactor]:
        """The one or two separable factors. Any other model gets a ``PricingError``."""
        states = [state for state in self._separable if state]
        if len(states) < len(self.factors):
            number = self._separable.index(None)
            raise PricingError(_NEEDS_SIMULATION.format(f"the volatilities of factor[{number}] are not separable"))
        if len(states) > 2:
            raise PricingError(_NEEDS_SIMULATION.format(f"this model has {len(states)}"))
        return states

    @property
    def state(self) -> SeparableFactor:
        """The one separable factor, with its loadings and its law. A ``PricingError`` unless ``has_state``."""
        if len(states := self.states) > 1:
            raise PricingError(
                "this needs one state variable, and the model has two; value the payoff on paths from simulate"
            )
        return states[0]

    def check_moments(self) -> None:
        """Raise an ``InputError`` that says what to change, unless the moment condition holds."""
        for factor in self.factors:
            factor.check_moments()

    def coupons(self, periods: Periods, tolerance: float, gradient: bool = False, rough: bool = False) -> Coupons:
        """Periods that have yet to fix, in the kernel's form.

        Parameters
        ----------
        periods : Periods
        tolerance : float
            The error that the time rule may add to a price, per unit of notional.
        gradient : bool
            Whether to give derivatives in the parameters too.
        rough : bool
            Whether a cheaper time rule will do, as in a search. It may miss the tolerance.

        Raises
        ------
        PricingError
            If an option on these coupons is not one Fourier integral, or there is no analytic gradient.
        """
        if gradient and not (self.has_state and self.has_gradient):
            raise PricingError("multi_factor has no analytic parameter gradients; bump it through with_parameters")
        if self.has_state:
            return self.state.coupons(periods, tolerance, gradient, rough)
        if self.variant == "b" and periods.index is not None:
            raise PricingError(
                f"in variant b, an option on {periods.index} needs simulation unless the model is one or two separable "
                "factors; price it with MonteCarloCapFloorEngine"
            )
        return factor_coupons(self.factors, periods, tolerance)


def _separable_form(factor: FactorLoadings) -> SeparableFactor | None:
    if isinstance(factor, GeneralFactor):
        return factor.separable
    return factor if isinstance(factor, SeparableFactor) else None
