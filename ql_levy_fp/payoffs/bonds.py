"""A bond with calls and puts, as its straight bond plus the right to end it early.

To end the bond is to swap its remaining payments for the call or put price. That swap has known payments alone, so the
right is a swaption, European or Bermudan. The issuer owns it if there are only calls, and the holder if there are only
puts. With both it is a game (Dynkin, 1969): whoever ends the bond also ends the other's rights.

A flat credit spread discounts each payment further. It changes the present values, and nothing else.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..arrays import Bools, Floats, Ints
from .base import Payoff
from .swaps import AmericanRights, ExerciseRights, Swaps, Swaptions
from .terms import Flows


class Cash(NamedTuple):
    """Known payments, with their present values before any credit spread."""

    time: Floats
    value: Floats


class Nesting(NamedTuple):
    """How a bond's rows sample a longer list of calls and puts. See ``AmericanRights``."""

    levels: Ints
    step: float  # the mean number of listed dates from one row to the next


class Option(NamedTuple):
    """The calls and puts of a bond, whose holder owns ``amount`` of ``payoff``: 1 or −1."""

    payoff: Payoff
    amount: float


@dataclass(frozen=True, eq=False)
class CallableBond:
    """A bond on today's curve. Times are in years from today.

    It has one row for each call or put, in the order of their ``decision`` times.
    """

    notional: float
    payments: Cash  # the coupons, and last the redemption
    decision: Floats
    is_call: Bools
    proceeds: Cash  # by row: the call or put price, with its accrued interest
    first_lost: Ints  # by row: the first of the payments that exercise cancels
    settlement: Cash  # one unit on the settlement date
    curve_start: float  # the time as of which values are given
    nesting: Nesting | None = None

    def present_values(self, cash: Cash, spread: float) -> Floats:
        """The values of payments at a continuously compounded credit spread."""
        return cash.value * np.exp(-spread * np.maximum(cash.time - self.curve_start, 0))

    def straight_value(self, spread: float) -> float:
        """Today's value of the bond without its calls and puts."""
        return float(self.present_values(self.payments, spread).sum())

    def price_of(self, value: float, spread: float) -> float:
        """A present value as a price: per 100 of notional, and paid on the settlement date."""
        return 100 * value / (self.notional * float(self.present_values(self.settlement, spread)[0]))

    def option(self, spread: float) -> Option | None:
        """The calls and puts, or ``None`` if none is left."""
        if not (count := len(self.decision)):
            return None
        row, lost = np.nonzero(np.arange(len(self.payments.time)) >= self.first_lost[:, None])
        time = np.append(self.proceeds.time, self.payments.time[lost])
        value = np.append(self.present_values(self.proceeds, spread), -self.present_values(self.payments, spread)[lost])
        swaps = Swaps.of_flows(self.decision, Flows(np.append(np.arange(count), row), time, value, np.zeros(len(time))))

        # These swaps are as the holder sees them. An issuer who alone has rights takes their other side.
        side = -1.0 if self.is_call.all() else 1.0
        if count == 1:
            return Option(Swaptions(swaps, np.zeros(1, np.int64), np.zeros(1), side, self.notional), side)
        opposed = self.is_call if self.is_call.any() and not self.is_call.all() else None
        if self.nesting is None:
            return Option(ExerciseRights(swaps, 0.0, side, self.notional, opposed), side)
        levels, step = self.nesting
        return Option(AmericanRights(swaps, 0.0, side, self.notional, opposed, levels=levels, step=step), side)
