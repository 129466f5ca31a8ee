"""Swaps, and the rights to enter them: on one date, or on any one of several.

A swap here is any set of floating coupons and known payments. With no floating coupon it is a bond.
"""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from ..arrays import Bools, Floats, Ints
from ..dynamics.frame import Periods
from .base import Numbers, Options, Payoff, period_inputs
from .caplets import annuity
from .early_fixings import with_early_fixings
from .terms import Floating, Flows, Terms


@dataclass(frozen=True, eq=False)
class Swaps:
    """Payer swaps on one index, each as it is entered at its ``expiry``, with the strike left open."""

    expiry: Floats
    periods: Periods
    floating: Floating
    flows: Flows
    _terms: dict[str, Terms] = field(default_factory=dict, init=False, repr=False)

    @classmethod
    def of_flows(cls, expiry: Floats, flows: Flows) -> Swaps:
        """Swaps that have known payments alone."""
        none, empty = np.zeros(0, np.int64), np.zeros(0)
        return cls(expiry, Periods(None, *[empty] * 8), Floating(none, none, empty), flows)

    def __len__(self) -> int:
        return len(self.expiry)

    def select(self, rows: Ints) -> Swaps:
        """The given swaps, whose numbers rise."""

        def kept(table: Any) -> Any:
            chosen = np.isin(table.swap, rows)
            return type(table)(np.searchsorted(rows, table.swap[chosen]), *(column[chosen] for column in table[1:]))

        floating = kept(self.floating)
        used, period = np.unique(floating.period, return_inverse=True)
        return Swaps(self.expiry[rows], self.periods.select(used), floating._replace(period=period), kept(self.flows))

    @cached_property
    def annuity(self) -> Floats:
        """Today's value of one unit of each swap's fixed rate."""
        return np.bincount(self.flows.swap, self.flows.annuity, len(self)).astype(float)

    @cached_property
    def received(self) -> Floats:
        """Today's value of each swap at a fixed rate of zero."""
        swap, period, notional = self.floating
        coupons = notional * (annuity(self.periods) * self.periods.forward)[period]
        values = np.append(coupons, self.flows.value)
        return np.bincount(np.append(swap, self.flows.swap), values, len(self)).astype(float)

    @cached_property
    def forward(self) -> Floats:
        """The fixed rate at which each swap is worth nothing today."""
        return self.received / self.annuity

    @property
    def last_payment(self) -> float:
        """When the last period ends, or the last known amount is paid."""
        return float(max(self.periods.end.max(initial=0), self.flows.time.max(initial=0)))

    def terms(self, variant: str) -> Terms:
        """The swaps as sums of martingales. Which terms they have depends on the variant, but on no parameter."""
        if variant not in self._terms:
            flows = with_early_fixings(self.expiry, self.periods, self.floating, self.flows)
            self._terms[variant] = Terms(self.expiry, self.periods, self.floating, flows, variant)
        return self._terms[variant]

    def curve_inputs(self, notional: Floats | float) -> Floats:
        """All that the curves put into the swaps, per unit of each one's ``notional``."""
        size = np.broadcast_to(notional, len(self))[self.flows.swap]
        return np.concatenate([period_inputs(self.periods), self.flows.value / size, self.flows.annuity / size])


@dataclass(frozen=True, eq=False)
class Swaptions(Options):
    """Each row is the right to enter ``swaps[swap]`` at its expiry, and at the fixed rate ``strike``."""

    swaps: Swaps
    swap: Ints
    strike: Floats
    side: Numbers = 1.0
    notional: Numbers = 1.0

    depends_on_swaptions = True

    @cached_property
    def underlying(self) -> Floats:
        return self.swaps.received[self.swap] - self.strike * self.swaps.annuity[self.swap]

    @property
    def rates(self) -> tuple[Periods]:
        return (self.swaps.periods,)

    @property
    def last_expiry(self) -> float:
        return float(self.swaps.expiry.max(initial=0))

    @property
    def last_payment(self) -> float:
        return self.swaps.last_payment

    def present_values(self, variant: str) -> Floats:
        """The terms of each row's payer swap."""
        value, annuity = self.swaps.terms(variant).by_swap
        return value[self.swap] - self.strike[:, None] * annuity[self.swap]

    def curve_inputs(self) -> Floats:
        notional = np.full(len(self.swaps), np.inf)
        notional[self.swap] = self.notional
        return self.swaps.curve_inputs(notional)


@dataclass(frozen=True, eq=False)
class ExerciseRights(Payoff):
    """One row: the right to enter any one of ``swaps`` at its expiry, as payer (``side`` 1) or receiver (−1).

    The expiries rise, and the first may be today if another follows.

    With ``opposed`` it is a game. Where that holds, the other party decides, and any exercise ends the rights of both.
    An expiry may then come twice, once for each party, provided that the holder's swap is not worth more.
    """

    swaps: Swaps
    strike: float
    side: float
    notional: float = 1.0
    opposed: Bools | None = None  # by swap

    depends_on_swaptions = depends_on_mean_reversion = True

    @property
    def exercise_values(self) -> Floats:
        """Today's value to the holder of the swap of each date."""
        return self.side * (self.swaps.received - self.strike * self.swaps.annuity)

    @property
    def intrinsic(self) -> Floats:
        return np.array([best_play(self.exercise_values, self.opposed, 0.0)])

    @property
    def rates(self) -> tuple[Periods]:
        return (self.swaps.periods,)

    @property
    def last_expiry(self) -> float:
        return float(self.swaps.expiry.max(initial=0))

    @property
    def last_payment(self) -> float:
        return self.swaps.last_payment

    def present_values(self, variant: str) -> Floats:
        """The terms of the payer swaps of all dates, end to end."""
        value, annuity = self.swaps.terms(variant).by_swap
        return (value - self.strike * annuity).reshape(1, -1)

    def curve_inputs(self) -> Floats:
        return self.swaps.curve_inputs(self.notional)


def best_play(values: Floats, opposed: Bools | None, waiting: Any) -> Any:
    """The outcome of choices in turn, whose ``values`` are known. ``waiting`` is the value if none is taken.

    The holder takes a choice that raises the outcome. Where ``opposed``, the other party takes one that lowers it.
    """
    if opposed is None:
        return np.maximum(values.max(axis=0, initial=-np.inf), waiting)
    for value, lowers in zip(values[::-1], opposed[::-1], strict=True):
        waiting = np.minimum(value, waiting) if lowers else np.maximum(value, waiting)
    return waiting


@dataclass(frozen=True, eq=False, kw_only=True)
class AmericanRights(ExerciseRights):
    """The same right on every day from the first expiry to the last, of which ``swaps`` holds a sample.

    The sample is three nested sets of dates, each twice as dense as the one before.
    """

    levels: Ints  # by swap, the first set that holds it: 0, 1 or 2
    step: float  # the days between the dates of the last set
