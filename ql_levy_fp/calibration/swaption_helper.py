"""The calibration helper for a quoted European swaption."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, Self

import numpy as np
import QuantLib as ql

from ..arrays import Floats, Ints
from ..checks import finite
from ..dynamics.base import Dynamics
from ..dynamics.frame import Frame
from ..market.arguments import as_period
from ..market.conventions import swaption_swap
from ..market.dates import model_time, months, period_label
from ..market.swaption_swaps import DatedSwaps, SwapDates
from ..numerics.fourier import Prices
from ..numerics.swaptions import Swaps, swaption_prices
from .basket import Basket
from .helpers import Helper


@dataclass(frozen=True, eq=False)
class SwaptionBasket(Basket):
    """Swaptions on one index. Each quote is one option, and the strikes of an expiry and tenor share their swap."""

    swaps: Swaps
    swap: Ints  # by option

    def option_prices(self, dynamics: Dynamics, frame: Frame, tolerance: Floats, searching: bool) -> Prices:
        return swaption_prices(dynamics, frame, self.swaps, self.swap, self.strike, tolerance, gradient=searching)


class SwaptionHelper(Helper):
    """A vol for the payer swaption that expires after ``expiry``, on the swap of length ``tenor`` from its spot date.

    ``strike_offset`` is the strike less the forward swap rate, as a decimal: 0 is at the money. ``maturity`` is the
    expiry plus the tenor. The other arguments are ``CapHelper``'s.
    """

    kind: ClassVar[str] = "swaption"

    def __init__(
        self,
        expiry: ql.Period,
        tenor: ql.Period,
        strike_offset: float,
        vol: float | ql.Quote | ql.QuoteHandle,
        index: ql.IborIndex,
        discount_curve: ql.YieldTermStructureHandle,
        *,
        vol_type: str = "normal",
        shift: float = 0.0,
        source: str | None = None,
    ) -> None:
        self.expiry, self.tenor = as_period("expiry", expiry), as_period("tenor", tenor)
        self.strike_offset = finite("strike_offset", strike_offset)
        # QuantLib cannot add days to months, so an expiry in days or weeks counts as whole months.
        self.maturity = ql.Period(int(np.ceil(months(self.expiry) + months(self.tenor))), ql.Months)
        super().__init__(vol, index, discount_curve, vol_type, shift, source)
        if abs(self.strike_offset) >= 0.25:
            raise self._error(f"a strike offset of {self.strike_offset} is not a decimal; give 0.0025 for 25 bp")

    @property
    def _term(self) -> str:
        return f"{period_label(self.expiry)}x{period_label(self.tenor)}"

    @property
    def _strike_label(self) -> str:
        return f"ATM{self.strike_offset * 1e4:+.6g}bp" if self.strike_offset else "ATM"

    @property
    def _order(self) -> tuple[float, ...]:
        return months(self.expiry), months(self.tenor), self.strike_offset

    @property
    def strike(self) -> float:
        """Today's forward swap rate plus the offset."""
        return float(self._basket([self]).strike[0])

    def instrument(self) -> Any:
        """The quoted payer ``ql.Swaption`` on unit notional, as of today."""
        exercise, swap = swaption_swap(self.index, self.expiry, self.tenor, self.strike)
        return ql.Swaption(swap, ql.EuropeanExercise(exercise))

    @classmethod
    def _basket(cls, helpers: Sequence[Self]) -> SwaptionBasket:
        numbers: dict[tuple[float, float], int] = {}
        entries: list[tuple[int, SwapDates]] = []
        swap = np.empty(len(helpers), int)
        for position, helper in enumerate(helpers):
            swap[position] = numbers.setdefault((months(helper.expiry), months(helper.tenor)), len(numbers))
            if len(entries) < len(numbers):
                exercise, underlying = swaption_swap(helper.index, helper.expiry, helper.tenor, 0.0)
                entries.append((exercise.serialNumber(), SwapDates.resolve(underlying)))
        longest = max(helpers, key=lambda helper: months(helper.maturity))
        try:
            dated = DatedSwaps(entries, longest.index, alike=True)
            swaps = dated.read(longest.discount_curve)
        except RuntimeError as error:
            raise longest._error(f"cannot be set up on its curves: {error}") from error
        if (expired := swaps.expiry[swap] <= 0).any():
            raise helpers[int(expired.argmax())]._error("it expires today, so it has no vol")
        each, forward = np.arange(len(helpers)), swaps.forward[swap]
        strike = forward + [helper.strike_offset for helper in helpers]
        last = model_time(ql.Date(dated.last_payment))
        return SwaptionBasket(
            each, each, swaps.annuity[swap], forward, strike, swaps.expiry[swap], last, swaps.periods, swaps, swap
        )
