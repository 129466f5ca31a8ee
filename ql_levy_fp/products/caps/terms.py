"""A cap's contract, and the caplets that it holds."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import QuantLib as ql

from ...arrays import Floats, Ints
from ...errors import InputError
from ...payoffs.caplets import Caplets
from ..holdings import Holding, Priced


class CapTerms(NamedTuple):
    """A leg, and for each coupon a strike of each kind, or none of that kind. It does not hold the instrument."""

    leg: Sequence[ql.CashFlow]
    cap_rates: Sequence[float]
    floor_rates: Sequence[float]

    @classmethod
    def of(cls, instrument: ql.CapFloor) -> CapTerms:
        """The terms of a cap, a floor or a collar."""
        leg, caps, floors = instrument.floatingLeg(), instrument.capRates(), instrument.floorRates()
        if not all(map(math.isfinite, caps + floors)):
            raise InputError("the instrument has a strike that is not a finite number")
        return cls(leg, caps, floors)

    @property
    def is_collar(self) -> bool:
        """Whether it is long its cap and short its floor."""
        return bool(self.cap_rates and self.floor_rates)


@dataclass(frozen=True, eq=False)
class CapHolding(Holding[Caplets]):
    """The unpaid caplets and floorlets on one index.

    Gearing and spread are inside each row's amount and strike, and a negative gearing has turned its side.
    """

    notional: Floats  # the amount before gearing
    position: Ints  # of the row's coupon in its owner's leg
    fixing: Ints  # the serial number of that coupon's last fixing


PricedCaps = Sequence[Priced[CapHolding]]
