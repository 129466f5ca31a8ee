"""Quotes of one kind, resolved once into arrays, which an optimiser can price many times without QuantLib."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..arrays import Floats, Ints
from ..dynamics.base import Dynamics
from ..dynamics.frame import Frame, Periods
from ..methods import bachelier
from ..methods.fourier.caplets import caplet_prices
from ..methods.fourier.kernel import Prices

_MOST_REFINEMENTS = 12


class Values(NamedTuple):
    """A model's time values and flat normal vols by quote. ``gradient`` is of the time values."""

    time_value: Floats
    vol: Floats
    vega: Floats
    gradient: Floats | None


@dataclass(frozen=True, eq=False)
class Basket(ABC):
    """Each quote is a sum of options, which quotes may share. A leg is one option of one quote.

    Everything is in time values, so a quote far in the money is as well resolved as one far out of it.
    """

    owner: Ints  # by leg, sorted: its quote
    option: Ints  # by leg: its option
    annuity: Floats  # by option: today's value of one unit of its rate
    forward: Floats
    strike: Floats
    time: Floats  # by option: the time that multiplies a quoted variance
    last_payment: float  # in model time
    periods: Periods  # every floating period that the quotes depend on

    @abstractmethod
    def option_prices(self, dynamics: Dynamics, frame: Frame, tolerance: Floats, searching: bool) -> Prices:
        """The time value of each option, to its own tolerance. A search needs gradients, and may cut corners."""

    @cached_property
    def totals(self) -> sparse.csr_array:
        """The matrix that sums options into quotes."""
        return sparse.csr_array((np.ones(len(self.owner)), (self.owner, self.option)))

    @cached_property
    def _legs(self) -> tuple[Floats, Floats, Floats]:
        return self.annuity[self.option], (self.forward - self.strike)[self.option], self.time[self.option]

    def intrinsic(self) -> Floats:
        """The value of each quote at zero vol."""
        return self.totals @ (self.annuity * np.maximum(self.forward - self.strike, 0))

    def bachelier(self, vol: Floats) -> Floats:
        """The time value of each quote at its flat normal vol."""
        annuity, moneyness, time = self._legs
        legs = annuity * bachelier.time_value(moneyness, vol[self.owner] * np.sqrt(time))
        return np.bincount(self.owner, legs).astype(float)

    def implied_vols(self, time_value: Floats, guess: Floats | None = None) -> tuple[Floats, Floats]:
        """The flat normal vol and the vega of each quote at a time value."""
        return bachelier.implied_vols(time_value, self.owner, *self._legs, guess)

    def values(
        self,
        dynamics: Dynamics,
        frame: Frame,
        precision: float,
        expected: Floats,
        guess: Floats | None = None,
        searching: bool = False,
    ) -> Values:
        """Price every quote to a relative ``precision``, however small it is. ``expected`` is a likely time value."""
        legs = np.bincount(self.owner)
        for _ in range(_MOST_REFINEMENTS):
            allowed = precision * np.maximum(expected, bachelier.SMALLEST) / legs
            tolerance = np.full(len(self.strike), np.inf)
            np.minimum.at(tolerance, self.option, np.maximum(allowed, 1e-300)[self.owner])
            prices = self.option_prices(dynamics, frame, tolerance, searching)
            time_value, error = self.totals @ prices.time_value, self.totals @ prices.error
            coarse = (time_value < expected / 100) & (expected > bachelier.SMALLEST)
            if not coarse.any():
                break
            # A value lost in its own error may be smaller by any factor, so the search accelerates.
            below = np.where(time_value > error, time_value, np.minimum(error, expected**1.5))
            expected = np.where(coarse, below, expected)
        vol, vega = self.implied_vols(time_value, guess)
        return Values(time_value, vol, vega, self.totals @ prices.gradient if searching else None)


@dataclass(frozen=True, eq=False)
class CapBasket(Basket):
    """Caps and caplets on one index."""

    period: Ints  # by option

    def option_prices(self, dynamics: Dynamics, frame: Frame, tolerance: Floats, searching: bool) -> Prices:
        options = (self.periods, self.period, self.strike)
        return caplet_prices(dynamics, frame, *options, tolerance, gradient=searching, rough=searching)
