"""Caplets on many curves, priced in one call on today's.

In variant a, ``1 + τ L`` is today's value times a martingale whose law does not depend on the curves. So on curves
that make it ``g`` times as large, a caplet is ``g`` of today's at the strike with ``1 + τ K′ = (1 + τ K) / g``, apart
from its discount. This is exact on any payment date, and all scenarios share one evaluation of the cumulant.
"""

from __future__ import annotations

import numpy as np

from ..arrays import Floats, Ints
from ..dynamics.base import Dynamics
from ..dynamics.frame import Frame, Periods
from ..methods.fourier.caplets import caplet_prices

BOOTSTRAP_NOISE = 1e-11
CAPLET_TOLERANCE = 1e-11  # of notional; a caplet's gamma for 1 bp is some 1e-7

_MOST_WAITING = 200_000  # options, which bounds the memory
_DATES = ("expiry", "start", "end", "accrual", "fraction", "payment")


def state(periods: Periods) -> Floats:
    """What the curves put into these periods."""
    return np.concatenate([periods.forward, periods.growth, periods.discount])


class RestruckCaplets:
    """Sums of time values by scenario, for options on the dates of ``periods``, which are on today's curves."""

    def __init__(self, dynamics: Dynamics, frame: Frame, periods: Periods) -> None:
        self._dynamics, self._frame, self._periods = dynamics, frame, periods
        self._waiting: list[tuple[int, Ints, Floats, Floats]] = []
        self._totals: dict[int, float] = {}

    def takes(self, periods: Periods) -> bool:
        """Whether the identity holds for these periods, and they have moved so that it is needed."""
        return (
            self._dynamics.variant == "a"
            and all(np.array_equal(getattr(periods, name), getattr(self._periods, name)) for name in _DATES)
            and bool(abs(state(periods) - state(self._periods)).max(initial=0) > BOOTSTRAP_NOISE)
        )

    def add(self, scenario: int, periods: Periods, period: Ints, strike: Floats, amounts: Floats) -> None:
        """Options on ``periods[period]``, with a column of amounts for each side. A scenario is added once."""
        base, accrual = self._periods, periods.accrual[period]
        growth = ((1 + periods.accrual * periods.forward) / (1 + base.accrual * base.forward))[period]
        scale = growth * (periods.discount / base.discount)[period]
        self._waiting.append(
            (scenario, period, ((1 + accrual * strike) / growth - 1) / accrual, amounts * scale[:, None])
        )
        if len(self._waiting) * len(period) > _MOST_WAITING:
            self._price()

    def totals(self, count: int) -> list[float]:
        """The sum for each of the first ``count`` scenarios."""
        self._price()
        return [self._totals.get(scenario, 0.0) for scenario in range(count)]

    def _price(self) -> None:
        if not self._waiting:
            return
        scenarios, periods, strikes, amounts = zip(*self._waiting, strict=True)
        terms = (self._periods, np.concatenate(periods), np.concatenate(strikes), CAPLET_TOLERANCE)
        prices = caplet_prices(self._dynamics, self._frame, *terms)
        parts = np.split(prices.time_value[:, None] + prices.timing, np.cumsum([len(own) for own in amounts])[:-1])
        self._totals |= {n: float(np.vdot(own, part)) for n, own, part in zip(scenarios, amounts, parts, strict=True)}
        self._waiting.clear()
