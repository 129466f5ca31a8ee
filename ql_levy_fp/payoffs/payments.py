"""Known cash, such as the coupons of the bond under a call."""

from __future__ import annotations

from dataclasses import dataclass

from ..arrays import Floats
from .base import Numbers, Payoff


@dataclass(frozen=True, eq=False)
class Payments(Payoff):
    """Payments that no model moves. Each row has a ``time`` and a ``present_value``."""

    time: Floats
    present_value: Floats
    notional: Numbers = 1.0

    @property
    def intrinsic(self) -> Floats:
        return self.present_value

    @property
    def rates(self) -> tuple[()]:
        return ()

    @property
    def cash_times(self) -> Floats:
        return self.time

    def present_values(self, variant: str) -> Floats:
        return self.present_value[:, None]

    def curve_inputs(self) -> Floats:
        return self.present_value / self.notional
