"""A callable bond's price as a function of its credit spread: the option-adjusted spread, duration and convexity.

The model's volatilities do not depend on the level of rates. So a change in the spread is the same as a parallel move
of the continuously compounded zero rates, and differences in the spread give the effective duration and convexity.
"""

from __future__ import annotations

import functools
import math
from dataclasses import dataclass, replace
from typing import NamedTuple

from ..dynamics.base import Dynamics
from ..dynamics.frame import Frame
from ..errors import PricingError
from ..payoffs.bonds import CallableBond
from ..warn import warn
from .value import default_tolerance, value

_WIDEST_SPREAD = 1.0
_LARGEST_EXPONENT = 5.0  # a negative spread may raise the last payment's value by so many e-folds
_LEAST_STEP = 1e-6  # in the search for a bracket
_DURATION_TOLERANCE = 0.01  # years, for each of the prices in a difference
_CONVEXITY_TOLERANCE = 0.25  # years², for each of the prices in a second difference
_DOUBTFUL_CONVEXITY = 2.0  # years², or this share of the convexity:
_DOUBTFUL_SHARE = 0.02

Spreads = tuple[float, float, float]
"""A spread moved down, as it is, and moved up."""


class Price(NamedTuple):
    """A dirty price per 100 of notional, and an estimate of its error."""

    dirty: float
    error: float


@dataclass(frozen=True, eq=False)
class SpreadPricer:
    """One bond, on one curve and in one model, at any spread."""

    bond: CallableBond
    dynamics: Dynamics
    frame: Frame

    def price(self, spread: float, loosest: float = math.inf) -> Price:
        """The price at a spread. The error allowed per unit of notional is the usual one, or ``loosest`` if less."""
        total, error = self.bond.straight_value(spread), 0.0
        if option := self.bond.option(spread):
            found = value(option.payoff, self.dynamics, self.frame, min(default_tolerance(option.payoff), loosest))
            total, error = total + option.amount * float(found.value[0]), float(found.error[0])
        return Price(self.bond.price_of(total, spread), self.bond.price_of(error, spread))

    def implied_spread(self, dirty_price: float, guess: float, accuracy: float) -> float:
        """The spread at which the bond has a price. The log of the price falls with it, and is nearly straight."""
        from scipy.optimize import brentq  # slow to import

        @functools.cache
        def excess(spread: float) -> float:
            return math.log(max(self.price(spread).dirty / dirty_price, 1e-300))

        life = float(self.bond.payments.time[-1]) or 1.0
        lowest = -min(_WIDEST_SPREAD, _LARGEST_EXPONENT / life)
        near = min(max(guess, lowest), _WIDEST_SPREAD)
        step = math.copysign(max(2 * abs(excess(near)) / life, _LEAST_STEP), excess(near))
        while excess(far := min(max(near + step, lowest), _WIDEST_SPREAD)) * excess(near) > 0:
            if far == near:
                raise PricingError(
                    f"no spread from {lowest:.0%} to {_WIDEST_SPREAD:.0%} gives a dirty price of {dirty_price:.6g}; at "
                    f"{far:.0%} it is {dirty_price * math.exp(excess(far)):.6g}. Prices are per 100 of notional"
                )
            near, step = far, 4 * step
        return float(brentq(excess, near, far, xtol=accuracy))

    def duration(self, spreads: Spreads, bump: float) -> float:
        """The relative fall in the dirty price per unit of ``bump``."""
        down, now, up = (price.dirty for price in self._prices(spreads, _DURATION_TOLERANCE * bump))
        return (down - up) / (2 * bump * now)

    def convexity(self, spreads: Spreads, bump: float) -> float:
        """The second difference of the dirty price, relative to that price."""
        down, now, up = self._prices(spreads, _CONVEXITY_TOLERANCE * bump**2)
        convexity = (down.dirty - 2 * now.dirty + up.dirty) / (bump**2 * now.dirty)
        error = (down.error + 2 * now.error + up.error) / (bump**2 * now.dirty)
        if error > max(_DOUBTFUL_CONVEXITY, _DOUBTFUL_SHARE * abs(convexity)):
            warn(f"a convexity of {convexity:.4g} may be off by {error:.2g}; use a bump larger than {bump:g}")
        return convexity

    def _prices(self, spreads: Spreads, loosest: float) -> list[Price]:
        """A sample of dates is not extrapolated, as its error cancels in a difference."""
        pricer = replace(self, bond=replace(self.bond, nesting=None))
        return [pricer.price(spread, loosest) for spread in spreads]
