"""Payments of a swap rate, bounded or not: CMS coupons, caplets and floorlets, and the same on spreads."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Self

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
    def geared_swaps(self) -> tuple[tuple[float, Swaps], ...]:
        """``S`` is the sum of these multiples of the swaps' rates."""
        return ((1.0, self.swaps),)

    @property
    def forward(self) -> Floats:
        """Today's forward of each row's rate."""
        return np.sum([gearing * swaps.forward[self.swap] for gearing, swaps in self.geared_swaps], axis=0)

    @property
    def intrinsic(self) -> Floats:
        return self.discount * (np.clip(self.forward, self.floor, self.cap) - self.strike)

    @property
    def rates(self) -> tuple[Periods, ...]:
        return tuple(swaps.periods for _, swaps in self.geared_swaps)

    @property
    def last_expiry(self) -> float:
        return float(self.swaps.expiry[self.swap].max())

    @property
    def cash_times(self) -> Floats:
        return self.payment

    def present_values(self, variant: str) -> Floats:
        """For each rate, the terms of the floating leg and then of the annuity; and last the discount factor."""
        sums = (values[self.swap] for _, swaps in self.geared_swaps for values in swaps.terms(variant).by_swap)
        return np.column_stack([*sums, self.discount])

    def curve_inputs(self) -> Floats:
        return np.concatenate([*(swaps.curve_inputs(1.0) for _, swaps in self.geared_swaps), self.discount])

    def bounded(self, rows: Ints, floor: Floats, cap: Floats) -> Self:
        """The rates of the given rows between other bounds, with no strike."""
        swap, payment, discount, none = self.swap[rows], self.payment[rows], self.discount[rows], np.zeros(len(rows))
        return replace(self, swap=swap, payment=payment, discount=discount, floor=floor, cap=cap, strike=none)

    def bare_rates(self) -> list[SwapRates]:
        """Each swap rate by itself, paid on the same dates with no gearing, bound or strike."""
        endless = np.full(len(self.swap), np.inf)
        terms = self.swap, self.payment, self.discount, -endless, endless, np.zeros(len(self.swap))
        return [SwapRates(swaps, *terms) for _, swaps in self.geared_swaps]


@dataclass(frozen=True, eq=False)
class SwapSpreads(SwapRates):
    """The same, where ``S`` is a geared sum of the rates of ``swaps`` and of ``others``, which fix together."""

    others: Swaps
    gearings: tuple[float, float]

    @property
    def depends_on_correlation(self) -> bool:
        """A bare spread is the sum of two bare rates, so only a cap or a floor makes it so."""
        return bool(np.isfinite([self.floor, self.cap]).any())

    @property
    def geared_swaps(self) -> tuple[tuple[float, Swaps], ...]:
        return (self.gearings[0], self.swaps), (self.gearings[1], self.others)
