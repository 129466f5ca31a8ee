"""Quotes of one kind, resolved once into arrays, which an optimiser can price many times without QuantLib."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..arrays import Floats, Ints
from ..dynamics.base import Dynamics
from ..dynamics.frame import Frame, Periods
from ..methods import bachelier
from ..methods.fourier.plans import Plans
from ..methods.value import value
from ..payoffs.base import Payoff
from . import tuning


class Values(NamedTuple):
    """A model's time values and flat normal vols by quote. ``gradient`` is of the time values."""

    time_value: Floats
    vol: Floats
    vega: Floats
    gradient: Floats | None


@dataclass(frozen=True, eq=False)
class Basket:
    """Each quote is a sum of options, which quotes may share. An entry is one option of one quote.

    Everything is in time values, so a quote far in the money is as well resolved as one far out of it.
    """

    owner: Ints  # by entry, sorted: its quote
    option: Ints  # by entry: its option
    annuity: Floats  # by option: today's value of one unit of its rate
    forward: Floats
    strike: Floats
    time: Floats  # by option: the time that multiplies a quoted variance
    last_payment: float  # in model time
    payoff: Payoff  # by option, the side that is out of the money

    @property
    def periods(self) -> Periods:
        """Every floating period that the quotes depend on."""
        return self.payoff.rates[0]

    @cached_property
    def totals(self) -> sparse.csr_array:
        """The matrix that sums options into quotes."""
        return sparse.csr_array((np.ones(len(self.owner)), (self.owner, self.option)))

    @cached_property
    def _entries(self) -> tuple[Floats, Floats, Floats]:
        return self.annuity[self.option], (self.forward - self.strike)[self.option], self.time[self.option]

    def intrinsic(self) -> Floats:
        """The value of each quote at zero vol."""
        return self.totals @ (self.annuity * np.maximum(self.forward - self.strike, 0))

    def bachelier(self, vol: Floats) -> Floats:
        """The time value of each quote at its flat normal vol."""
        annuity, moneyness, time = self._entries
        entries = annuity * bachelier.time_value(moneyness, vol[self.owner] * np.sqrt(time))
        return np.bincount(self.owner, entries).astype(float)

    def implied_vols(self, time_value: Floats, guess: Floats | None = None) -> tuple[Floats, Floats]:
        """The flat normal vol and the vega of each quote at a time value."""
        return bachelier.implied_vols(time_value, self.owner, *self._entries, guess)

    def tolerances(self, precision: float, time_value: Floats) -> Floats:
        """The error allowed in each option, for a relative ``precision`` in quotes with these time values."""
        allowed = precision * np.maximum(time_value, bachelier.SMALLEST) / np.bincount(self.owner)
        tolerance = np.full(len(self.strike), np.inf)
        np.minimum.at(tolerance, self.option, np.maximum(allowed, 1e-300)[self.owner])
        return tolerance

    def values(
        self,
        dynamics: Dynamics,
        frame: Frame,
        precision: float,
        expected: Floats,
        guess: Floats | None = None,
        plans: Plans | None = None,
        correction: Floats | float = 1.0,
    ) -> Values:
        """Price every quote to a relative ``precision``, however small it is. ``expected`` is a likely time value.

        A search gives its ``plans``. It gets gradients, and a rough rule for time integrals, times ``correction``.
        """
        searching = plans is not None
        for _ in range(tuning.MOST_REFINEMENTS):
            tolerance = self.tolerances(precision, expected)
            prices = value(self.payoff, dynamics, frame, tolerance, gradient=searching, plans=plans, rough=searching)
            time_value, error = self.totals @ prices.time_value, self.totals @ prices.error
            coarse = (time_value < expected / 100) & (expected > bachelier.SMALLEST)
            if not coarse.any():
                break
            # A value lost in its own error may be smaller by any factor, so the search accelerates.
            below = np.where(time_value > error, time_value, np.minimum(error, expected**1.5))
            expected = np.where(coarse, below, expected)
        time_value = time_value * correction
        gradient = ((self.totals @ prices.gradient).T * correction).T if searching else None
        return Values(time_value, *self.implied_vols(time_value, guess), gradient)
