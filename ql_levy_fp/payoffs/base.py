"""What every payoff tells its users, so that none of them has to ask what kind it is."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import ClassVar

import numpy as np

from ..arrays import Floats
from ..dynamics.frame import Periods

Numbers = float | Floats
"""One number for each row, or one for all."""

_ROUNDING = 1e-13  # of a row's largest present value: what may be left of terms that cancel


class Payoff(ABC):
    """A batch of like claims, one to a row. Times are in years from today, and amounts are present values."""

    notional: Numbers
    """The size of each row, which tolerances are multiplied by."""
    depends_on_swaptions: ClassVar[bool] = False
    """Whether a fit to caps alone leaves the value open."""
    depends_on_mean_reversion: ClassVar[bool] = False
    """Whether a fit to one smile for each expiry still does."""

    @property
    def depends_on_correlation(self) -> bool:
        """Whether it depends on how rates of different tenors move together, which one factor cannot say."""
        return False

    @property
    @abstractmethod
    def intrinsic(self) -> Floats:
        """The value of each row if every rate fixes at today's forward."""

    @property
    @abstractmethod
    def rates(self) -> Sequence[Periods]:
        """The floating periods that the rows depend on, by index."""

    @abstractmethod
    def curve_inputs(self) -> Floats:
        """All that the curves put into the payoff, per unit of notional. While these stay, so does its value."""

    @abstractmethod
    def present_values(self, variant: str) -> Floats:
        """By row and term, today's values of the martingales that make up the row. The curves move nothing else.

        The same claims on other curves have the same columns, so ``Valuation.deltas`` turn a move into a gain.
        """

    @property
    def last_expiry(self) -> float:
        """When the last option is decided."""
        return max((float(periods.expiry.max(initial=0)) for periods in self.rates), default=0.0)

    @property
    def last_payment(self) -> float:
        """When the last period ends that the rows depend on."""
        return max((float(periods.end.max(initial=0)) for periods in self.rates), default=0.0)

    @property
    def cash_times(self) -> Floats:
        """When each row pays its value in cash. It is infinite for a row that is exercised into something else."""
        return np.full(len(self), np.inf)

    def __len__(self) -> int:
        return len(self.intrinsic)


class Options(Payoff):
    """Calls and puts, each on one underlying value."""

    side: Numbers
    """1 for a call on the rate or a payer swaption, and −1 for a put or a receiver."""

    @property
    @abstractmethod
    def underlying(self) -> Floats:
        """Today's value of receiving the rate and paying the strike."""

    @property
    def sides(self) -> Floats:
        """The side of each row."""
        return np.broadcast_to(self.side, len(self))

    @property
    def intrinsic(self) -> Floats:
        return np.maximum(self.side * self.underlying, 0)

    def __len__(self) -> int:
        return len(self.underlying)


def out_of_the_money(moneyness: Floats) -> Floats:
    """The side with no intrinsic value, where the forward exceeds the strike by ``moneyness``."""
    return np.where(moneyness > 0, -1.0, 1.0)


def have_same_terms(before: Floats, after: Floats) -> bool:
    """Whether the deltas in one set of present values serve for another, which has no term that the first lacks."""
    if before.shape != after.shape:
        return False
    return bool((abs(after) * (before == 0) <= _ROUNDING * abs(before).max(axis=1, keepdims=True)).all())


def period_inputs(periods: Periods) -> Floats:
    """What the curves put into these periods."""
    return np.concatenate([periods.forward, periods.growth, periods.discount])
