"""Options on the rates of interest periods: caplets and floorlets."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..arrays import Floats, Ints
from ..dynamics.frame import Periods
from .base import Numbers, Options, period_inputs


def annuity(periods: Periods) -> Floats:
    """Today's value of one unit of each period's rate."""
    return periods.discount * periods.accrual


@dataclass(frozen=True, eq=False)
class Caplets(Options):
    """Each row pays ``τ (side · (L − strike))⁺`` on ``periods[period]``, on a notional of one.

    Periods that are sorted by expiry, as ``Periods.merge`` leaves them, share the most work.
    """

    periods: Periods
    period: Ints
    strike: Floats
    side: Numbers = 1.0

    notional = 1.0

    @property
    def annuity(self) -> Floats:
        """Today's value of one unit of each row's rate."""
        return annuity(self.periods)[self.period]

    @property
    def moneyness(self) -> Floats:
        """The forward less the strike."""
        return self.periods.forward[self.period] - self.strike

    @property
    def expiry(self) -> Floats:
        """When each row's rate becomes known; at most 0 if it already is."""
        return self.periods.expiry[self.period]

    @cached_property
    def underlying(self) -> Floats:
        return self.annuity * self.moneyness

    @property
    def rates(self) -> tuple[Periods]:
        return (self.periods,)

    @property
    def cash_times(self) -> Floats:
        return self.periods.payment[self.period]

    def present_values(self, variant: str) -> Floats:
        values = self.periods.term_values(variant)[self.period]
        values[:, 0] = -1 - self.periods.accrual[self.period] * self.strike
        return values * self.periods.discount[self.period, None]

    def curve_inputs(self) -> Floats:
        return period_inputs(self.periods.select(self.period))

    @cached_property
    def is_sorted(self) -> bool:
        """Whether the rows rise strictly, by period and then by strike."""
        period, strike = self.period, self.strike
        same_period = period[1:] == period[:-1]
        return bool(np.where(same_period, strike[1:] > strike[:-1], period[1:] > period[:-1]).all())

    @cached_property
    def distinct(self) -> tuple[Caplets, Ints]:
        """The rows without repeats, sorted by period, and the place of each row among them."""
        keys = 2 * self.period + (self.sides < 0) + 1j * self.strike
        _, first, place = np.unique(keys, return_index=True, return_inverse=True)
        return Caplets(self.periods, self.period[first], self.strike[first], self.sides[first]), place
