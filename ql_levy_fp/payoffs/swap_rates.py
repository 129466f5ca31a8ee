"""Payments of a swap rate, bounded or not: CMS coupons, caplets and floorlets."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..arrays import Floats, Ints
from ..dynamics.frame import Periods
from .base import Payoff
from .swaps import Swaps


@dataclass(frozen=True, eq=False)
class SwapRates(Payoff):
    """Each row pays ``min(max(S, floor), cap) − strike`` on its ``payment`` date, on a notional of one.

    ``S`` is the par rate of ``swaps[swap]`` at its expiry, which is after today. A bound that is absent is infinite.
    So a caplet has its floor at its strike, and a floorlet is minus a row that has its cap there.
    """

    swaps: Swaps
    swap: Ints
    payment: Floats
    discount: Floats  # today's value of one unit at the payment
    floor: Floats
    cap: Floats
    strike: Floats

    notional = 1.0
    depends_on_swaptions = True

    @property
    def forward(self) -> Floats:
        """Today's forward of each row's swap rate."""
        return self.swaps.forward[self.swap]

    @property
    def intrinsic(self) -> Floats:
        return self.discount * (np.clip(self.forward, self.floor, self.cap) - self.strike)

    @property
    def rates(self) -> tuple[Periods]:
        return (self.swaps.periods,)

    @property
    def last_expiry(self) -> float:
        return float(self.swaps.expiry[self.swap].max())

    @property
    def cash_times(self) -> Floats:
        return self.payment

    def present_values(self, variant: str) -> Floats:
        """The terms of the floating leg, then those of the annuity, and last the discount factor."""
        floating, annuity = self.swaps.terms(variant).by_swap
        return np.column_stack([floating[self.swap], annuity[self.swap], self.discount])

    def curve_inputs(self) -> Floats:
        return np.append(self.swaps.curve_inputs(1.0), self.discount)

    def bounded(self, rows: Ints, floor: Floats, cap: Floats) -> SwapRates:
        """The rates of the given rows between other bounds, with no strike."""
        dated = self.swap[rows], self.payment[rows], self.discount[rows]
        return SwapRates(self.swaps, *dated, floor, cap, np.zeros(len(rows)))
