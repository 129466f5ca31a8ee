"""The calibration helper for a quoted European swaption."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import Any, ClassVar, Self

import numpy as np
import QuantLib as ql

from ..checks import finite
from ..errors import InputError
from ..market.arguments import as_period_or_date, as_swap_conventions
from ..market.dates import model_time, months, nominal_period, today, when_label
from ..market.swaption_swaps import DatedSwaps, SwapDates
from ..payoffs.base import out_of_the_money
from ..payoffs.swaps import Swaptions
from .basket import Basket
from .helpers import Helper, quote_error, setting_up


class SwaptionHelper(Helper):
    """A vol for the payer swaption that expires at ``expiry``, on the swap from its spot date to ``tenor``.

    Parameters
    ----------
    expiry : ql.Period or ql.Date
        A period counts from the evaluation date.
    tenor : ql.Period or ql.Date
        The swap's length, or the date on which it ends.
    strike_offset : float or None
        The strike less the forward swap rate, as a decimal: 0 is at the money. Give ``None`` with ``strike``.
    index : ql.IborIndex or ql.SwapIndex
        An Ibor or overnight index takes its market's fixed leg. A swap index has its own.
    strike : float, optional
        An absolute strike, as a decimal.
    fixed_tenor, fixed_day_counter : ql.Period and ql.DayCounter, optional
        These override the fixed leg's.
    vol, discount_curve, vol_type, shift, source
        As for ``CapHelper``.

    Raises
    ------
    InputError
        If an argument is not valid, as when a vol or a strike is not a decimal.

    Examples
    --------
    >>> market = lfp.load_sample()
    >>> lfp.SwaptionHelper("2Y", "5Y", 0.005, 0.006, market.indexes["EURIBOR6M"], market.discount_curve).label
    'EURIBOR6M 2Yx5Y ATM+50bp swaption'
    """

    kind: ClassVar[str] = "swaption"
    _accrues_as_index: ClassVar[bool] = True

    def __init__(
        self,
        expiry: ql.Period | ql.Date,
        tenor: ql.Period | ql.Date,
        strike_offset: float | None,
        vol: float | ql.Quote | ql.QuoteHandle,
        index: ql.IborIndex | ql.SwapIndex,
        discount_curve: ql.YieldTermStructureHandle,
        *,
        strike: float | None = None,
        fixed_tenor: ql.Period | None = None,
        fixed_day_counter: ql.DayCounter | None = None,
        vol_type: str = "normal",
        shift: float = 0.0,
        source: str | None = None,
    ) -> None:
        self._expiry, self._end = as_period_or_date("expiry", expiry), as_period_or_date("tenor", tenor)
        if strike is not None and strike_offset:
            raise InputError("give strike or strike_offset, not both")
        self._strike = None if strike is None else finite("strike", strike)
        self._offset = finite("strike_offset, unless strike is given,", strike_offset) if strike is None else 0.0
        self._conventions = as_swap_conventions(index, self.tenor, fixed_tenor, fixed_day_counter)
        super().__init__(vol, self._conventions.index, discount_curve, vol_type, shift, source)
        if abs(self._offset) >= 0.25:
            raise self._error(f"a strike offset of {self._offset} is not a decimal; give 0.0025 for 25 bp")
        if self._strike is not None and abs(self._strike) >= 1:
            raise self._error(f"a strike of {self._strike} is not a decimal; give 0.01 for 1%")
        if isinstance(self._end, ql.Date):
            self._swaption(0.0)

    @property
    def expiry(self) -> ql.Period:
        """The time to expiry. From a date it is the nearest whole months, or days if under a month."""
        expiry, _ = self._dates()
        return nominal_period(expiry - today()) if isinstance(expiry, ql.Date) else expiry

    @property
    def tenor(self) -> ql.Period:
        """The swap's length, from a date likewise."""
        expiry, end = self._dates()
        if isinstance(end, ql.Period):
            return end
        return nominal_period(end - (expiry if isinstance(expiry, ql.Date) else today() + expiry))

    @property
    def maturity(self) -> ql.Period:
        """The expiry plus the tenor."""
        expiry, end = self._dates()
        if isinstance(end, ql.Date) or isinstance(expiry, ql.Date):
            return nominal_period((end if isinstance(end, ql.Date) else expiry + end) - today())
        # QuantLib cannot add days to months, so an expiry in days or weeks counts as whole months.
        return ql.Period(math.ceil(months(expiry) + months(end)), ql.Months)

    @property
    def strike(self) -> float:
        """The absolute strike, or today's forward swap rate plus the offset."""
        return float(self._basket([self]).strike[0])

    @property
    def strike_offset(self) -> float:
        """The strike less the forward swap rate. For an absolute strike it follows the curves."""
        strike = self._absolute_strike()
        return self._offset if strike is None else strike - float(self._basket([self]).forward[0])

    def instrument(self) -> Any:
        """The quoted payer ``ql.Swaption`` on unit notional, as of today.

        Returns
        -------
        ql.Swaption
        """
        exercise, swap = self._swaption(self.strike)
        return ql.Swaption(swap, ql.EuropeanExercise(exercise))

    def _dates(self) -> tuple[Any, Any]:
        """The expiry and the swap's end, each a period or a date."""
        return self._expiry, self._end

    def _times(self) -> tuple[float, float, float]:
        expiry = months(self.expiry) / 12
        return expiry, expiry, months(self.tenor) / 12

    def _absolute_strike(self) -> float | None:
        return self._strike

    def _swaption(self, strike: float) -> tuple[ql.Date, Any]:
        """The exercise date, and the payer swap on unit notional."""
        return self._conventions.swaption(*self._dates(), strike)

    @property
    def _swap_key(self) -> tuple[Any, ...]:
        """What the helpers on one swap and exercise date have in common."""
        return self._term, *self._conventions.key

    @property
    def _smile(self) -> tuple[Any, ...]:
        return self.kind, self._index_name, *self._swap_key

    @property
    def _term(self) -> str:
        return "x".join(map(when_label, self._dates()))

    @property
    def _strike_label(self) -> str:
        if (strike := self._absolute_strike()) is not None:
            return f"{strike * 100:.6g}%"
        return f"ATM{self._offset * 1e4:+.6g}bp" if self._offset else "ATM"

    @property
    def _order(self) -> tuple[float, ...]:
        return months(self.expiry), months(self.tenor), self.strike_offset

    @classmethod
    def _reader(cls, helpers: Sequence[Self]) -> Callable[[], Basket]:
        numbers: dict[tuple[Any, ...], int] = {}
        entries: list[tuple[int, SwapDates]] = []
        swap = np.empty(len(helpers), np.int64)
        for position, helper in enumerate(helpers):
            swap[position] = numbers.setdefault(helper._swap_key, len(numbers))
            if len(entries) < len(numbers):
                exercise, underlying = helper._swaption(0.0)
                if exercise <= today():
                    raise quote_error(
                        helper, f"it {'expires today' if exercise == today() else 'has expired'}, so it has no vol"
                    )
                entries.append((exercise.serialNumber(), SwapDates.resolve(underlying)))
        longest = max(helpers, key=lambda helper: months(helper.maturity))
        with setting_up(longest):
            dated = DatedSwaps(entries, longest.index, alike=all(helper._accrues_as_index for helper in helpers))
        absolute = np.array([helper._absolute_strike() for helper in helpers], float)  # NaN where relative
        each, last = np.arange(len(helpers)), model_time(ql.Date(dated.last_payment))

        def read() -> Basket:
            with setting_up(longest):
                swaps = dated.read(longest.discount_curve)
            forward = swaps.forward[swap]
            strike = np.where(np.isnan(absolute), forward + [helper._offset for helper in helpers], absolute)
            payoff = Swaptions(swaps, swap, strike, out_of_the_money(forward - strike))
            return Basket(each, each, swaps.annuity[swap], forward, strike, swaps.expiry[swap], last, payoff)

        return read
