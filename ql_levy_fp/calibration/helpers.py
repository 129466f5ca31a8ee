"""Calibration helpers: one quoted vol each, on the user's own QuantLib objects."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, ClassVar, Self

import numpy as np
import QuantLib as ql
from scipy.optimize import brentq

from ..arrays import Floats, pair_keys
from ..checks import finite
from ..errors import InputError, PricingError
from ..live import Live
from ..market.arguments import as_curve, as_index, as_period
from ..market.conventions import cap_leg, caplet_count, caplet_period
from ..market.dates import index_name, is_overnight, model_time, months, period_label, today
from ..market.periods import quote_times, resolve_periods
from ..methods import bachelier
from ..model import LevyForwardPriceModel, frame_of, require_index, require_within_horizon, warn_of_low_spreads
from ..payoffs.base import out_of_the_money
from ..payoffs.caplets import Caplets, annuity
from . import tuning
from .basket import Basket, Values

_LARGEST_VOL = {"normal": 0.5, "lognormal": 10.0}


@dataclass(frozen=True)
class QuoteTerms:
    """A quote's terms as plain data. Times are in nominal years, so that they stay the same from day to day."""

    index: str
    dates: str  # in words, such as 5Y or 2Yx10Y
    strike: str  # in words
    absolute_strike: float | None  # None if it follows the forward
    smile: tuple[Any, ...]  # what the quotes that differ in strike alone have in common
    first_expiry: float
    last_expiry: float
    tenor: float  # of the rate that the options are on
    maturity: float


class Helper(Live, ABC):
    """A quoted vol. Its dates, forwards and values follow the evaluation date, the curves and the quote."""

    kind: ClassVar[str]
    maturity: ql.Period

    def __init__(
        self,
        vol: float | ql.Quote | ql.QuoteHandle,
        index: ql.IborIndex,
        discount_curve: ql.YieldTermStructureHandle,
        vol_type: str,
        shift: float,
        source: str | None,
    ) -> None:
        self.index, self.discount_curve = as_index(index), as_curve("discount_curve", discount_curve)
        self._index_name = index_name(index)
        self._dated_terms: tuple[int, QuoteTerms] | None = None
        self.vol_type = {ql.Normal: "normal", ql.ShiftedLognormal: "lognormal"}.get(vol_type, vol_type)
        if self.vol_type not in _LARGEST_VOL:
            raise InputError(f"vol_type must be 'normal' or 'lognormal', not {vol_type!r}")
        self.shift, self.source = finite("shift", shift), source
        self.quote = vol if isinstance(vol, ql.Quote | ql.QuoteHandle) else ql.SimpleQuote(finite("vol", vol))
        if not isinstance(vol, ql.Quote | ql.QuoteHandle):
            _ = self.vol

    @property
    def label(self) -> str:
        """The quote in words."""
        return f"{self._index_name} {self._term} {self._strike_label} {self.kind}"

    @property
    def _smile(self) -> tuple[Any, ...]:
        """What the quotes that differ from this one in strike alone have in common."""
        return self.kind, self._index_name, self._term

    @property
    @abstractmethod
    def _term(self) -> str:
        """The dates in words."""

    @property
    @abstractmethod
    def _strike_label(self) -> str: ...

    @property
    @abstractmethod
    def _order(self) -> tuple[float, ...]:
        """The quote's place in a table: its dates in months, then its strike."""

    @abstractmethod
    def _times(self) -> tuple[float, float, float]:
        """The first and last expiries and the tenor, in nominal years."""

    @abstractmethod
    def _absolute_strike(self) -> float | None: ...

    @property
    @abstractmethod
    def strike(self) -> float:
        """The absolute strike today, as a decimal."""

    @classmethod
    @abstractmethod
    def _reader(cls, helpers: Sequence[Self]) -> Callable[[], Basket]:
        """Helpers of this class on one index and discount curve, with their dates resolved. A call reads the curves."""

    @classmethod
    def _basket(cls, helpers: Sequence[Self]) -> Basket:
        return cls._reader(helpers)()

    @property
    def vol(self) -> float:
        """The quote's current value, in its own ``vol_type``."""
        try:
            vol = self.quote.value()
        except RuntimeError as error:
            raise self._error(f"the vol has no value ({error})") from error
        if not 0 < vol < _LARGEST_VOL[self.vol_type]:
            raise self._error(
                f"{vol} is not a {self.vol_type} vol; give a decimal, such as 0.005 for 50 bp or 0.2 for 20%"
            )
        return vol

    def market_value(self) -> float:
        """The quoted price on unit notional.

        Returns
        -------
        float
        """
        basket = self._basket([self])
        return float((basket.intrinsic() + market_values([self], basket)[0])[0])

    def normal_vol(self) -> float:
        """The flat normal vol that gives the quoted price.

        Returns
        -------
        float
            A decimal: 0.01 is 100 bp.
        """
        return self.vol if self.vol_type == "normal" else float(market_values([self], self._basket([self]))[1][0])

    def model_value(self, model: LevyForwardPriceModel) -> float:
        """The model's price on unit notional.

        Parameters
        ----------
        model : LevyForwardPriceModel

        Returns
        -------
        float

        Raises
        ------
        PricingError
            If the model lacks the index, or its horizon is too short.
        """
        basket, values = self._model_values(model)
        return float((basket.intrinsic() + values.time_value)[0])

    def implied_vol(self, model: LevyForwardPriceModel) -> float:
        """The flat vol, of the quote's own type and shift, that gives the model's price.

        Parameters
        ----------
        model : LevyForwardPriceModel

        Returns
        -------
        float
            A decimal.

        Raises
        ------
        PricingError
            If no such vol exists.
        """
        basket, values = self._model_values(model)
        if values.time_value[0] <= bachelier.SMALLEST:
            raise PricingError(f"{self.label}: the model's time value is too small to imply a vol")
        if self.vol_type == "normal":
            return float(values.vol[0])
        try:
            return brentq(lambda vol: self._black(basket, 0, vol) - values.time_value[0], 1e-9, 50.0, xtol=1e-14)
        except ValueError as error:
            raise PricingError(f"{self.label}: no lognormal vol with this shift gives the model's price") from error

    def error(self, model: LevyForwardPriceModel) -> float:
        """The model's implied vol less the quoted one.

        Parameters
        ----------
        model : LevyForwardPriceModel

        Returns
        -------
        float
            A decimal, in the quote's own type of vol.
        """
        return self.implied_vol(model) - self.vol

    def _model_values(self, model: LevyForwardPriceModel) -> tuple[Basket, Values]:
        basket = self._basket([self])
        require_index(model, self.index)
        require_within_horizon(model, basket.last_payment, f"{self.label}: the payment")
        warn_of_low_spreads(model, basket.periods)
        expected = market_values([self], basket)[0]
        return basket, basket.values(model.dynamics, frame_of(model), tuning.HELPER_PRECISION, expected)

    def _black(self, basket: Basket, number: int, vol: float) -> float:
        """The time value of quote ``number`` at a flat shifted lognormal vol."""
        total = 0.0
        for option in basket.option[basket.owner == number]:
            forward, strike = basket.forward[option], basket.strike[option]
            if min(forward, strike) + self.shift <= 0:
                raise self._error(
                    f"a lognormal vol needs a shift above {-min(forward, strike):.4%}, not {self.shift:.4%}"
                )
            side = ql.Option.Call if strike >= forward else ql.Option.Put
            deviation = vol * math.sqrt(basket.time[option])
            total += ql.blackFormula(side, strike, forward, deviation, basket.annuity[option], self.shift)
        return total

    def _error(self, cause: str) -> InputError:
        return InputError(f"{f'{self.source}: ' if self.source else ''}{self.label}: {cause}")

    def __repr__(self) -> str:
        return f"<{type(self).__name__} {self.label}>"


def terms_of(helper: Helper) -> QuoteTerms:
    """A quote's terms on the evaluation date."""
    date = today().serialNumber()
    if helper._dated_terms is None or helper._dated_terms[0] != date:
        names = (helper._index_name, helper._term, helper._strike_label)
        times = (*helper._times(), months(helper.maturity) / 12)
        helper._dated_terms = date, QuoteTerms(*names, helper._absolute_strike(), helper._smile, *times)
    return helper._dated_terms[1]


def table_order(helper: Helper) -> tuple[float, ...]:
    """A quote's place in a table: its dates in months, and then its strike."""
    return helper._order


def basket_of(helpers: Sequence[Helper]) -> Basket:
    """Helpers of one kind, on one index and discount curve, resolved on today's market."""
    return helpers[0]._basket(helpers)


def basket_reader(helpers: Sequence[Helper]) -> Callable[[], Basket]:
    """The same as often as the curves move, with the dates resolved once."""
    return helpers[0]._reader(helpers)


def quote_error(helper: Helper, cause: str) -> InputError:
    """An error that names a quote, and its file and line if it has them."""
    return helper._error(cause)


@contextmanager
def setting_up(helper: Helper) -> Iterator[None]:
    """Give what QuantLib raises in the block, such as a date beyond a curve, as an error of this quote."""
    try:
        yield
    except RuntimeError as error:
        raise helper._error(f"cannot be set up on its curves: {error}") from error


def market_values(helpers: Sequence[Helper], basket: Basket) -> tuple[Floats, Floats]:
    """The quoted time values and flat normal vols of the helpers that make up a basket."""
    vols = np.array([helper.vol for helper in helpers])
    time_values = basket.bachelier(vols)
    lognormal = [number for number, helper in enumerate(helpers) if helper.vol_type == "lognormal"]
    for number in lognormal:
        time_values[number] = helpers[number]._black(basket, number, vols[number])
        if time_values[number] <= bachelier.SMALLEST:
            raise helpers[number]._error("the quote has no time value, so it implies no normal vol")
    if lognormal:
        vols[lognormal] = basket.implied_vols(time_values)[0][lognormal]
    return time_values, vols


class CapHelper(Helper):
    """A flat vol for the cap from spot to ``maturity``; on an Ibor index the first caplet is left out.

    Parameters
    ----------
    maturity : ql.Period or str
    strike : float or "ATM"
        A decimal: 0.01 is 1%.
    vol : float, ql.Quote or ql.QuoteHandle
        A decimal: 0.005 is a normal vol of 50 bp.
    index : ql.IborIndex
        An Ibor or overnight index, on its forwarding curve.
    discount_curve : ql.YieldTermStructureHandle
    vol_type : {"normal", "lognormal"}
    shift : float
        Of a lognormal vol, as a decimal.
    source : str, optional
        Where the quote came from, for messages.

    Raises
    ------
    InputError
        If an argument is not valid, as when a vol or a strike is not a decimal.

    Examples
    --------
    >>> market = lfp.load_sample()
    >>> helper = lfp.CapHelper("5Y", 0.01, 0.005, market.indexes["EURIBOR6M"], market.discount_curve)
    >>> helper.label, helper.normal_vol()
    ('EURIBOR6M 5Y 1% cap', 0.005)
    """

    kind: ClassVar[str] = "cap"

    def __init__(
        self,
        maturity: ql.Period,
        strike: float | str,
        vol: float | ql.Quote | ql.QuoteHandle,
        index: ql.IborIndex,
        discount_curve: ql.YieldTermStructureHandle,
        *,
        vol_type: str = "normal",
        shift: float = 0.0,
        source: str | None = None,
    ) -> None:
        self.maturity = as_period("maturity", maturity)
        self.is_atm = isinstance(strike, str) and strike.upper() == "ATM"
        self._strike = None if self.is_atm else finite("strike, unless it is 'ATM',", strike)
        super().__init__(vol, index, discount_curve, vol_type, shift, source)
        self._count = caplet_count(index, self.maturity)
        if self._strike is not None and abs(self._strike) >= 1:
            raise self._error(f"a strike of {self._strike} is not a decimal; give 0.01 for 1%")

    @property
    def _term(self) -> str:
        return period_label(self.maturity)

    @property
    def _strike_label(self) -> str:
        return "ATM" if self._strike is None else f"{self._strike * 100:.6g}%"

    @property
    def _order(self) -> tuple[float, ...]:
        return months(self.maturity), -math.inf if self._strike is None else self._strike

    @property
    def strike(self) -> float:
        """The strike; at the money it is today's swap rate over the same periods."""
        return float(self._basket([self]).strike[0]) if self._strike is None else self._strike

    def instrument(self) -> Any:
        """The quoted ``ql.Cap`` on unit notional, as of today.

        Returns
        -------
        ql.Cap
        """
        leg = cap_leg(self.index, self.maturity)
        return ql.Cap([leg[period] for period in self._span()], [self.strike])

    def _times(self) -> tuple[float, float, float]:
        period = months(caplet_period(self.index)) / 12
        last = months(self.maturity) / 12 - (0 if is_overnight(self.index) else period)
        return (period if self.kind == "cap" else last), last, period

    def _absolute_strike(self) -> float | None:
        return self._strike

    def _span(self) -> range:
        return range(self._count)

    @classmethod
    def _reader(cls, helpers: Sequence[Self]) -> Callable[[], Basket]:
        longest = max(helpers, key=lambda helper: months(helper.maturity))
        with setting_up(longest):
            leg = [ql.as_floating_rate_coupon(flow) for flow in cap_leg(longest.index, longest.maturity)]
        if len(leg) < longest._count:
            raise longest._error("holidays move two of its dates onto one day, so it lacks a caplet; leave it out")
        return lambda: cls._read(helpers, longest, leg)

    @classmethod
    def _read(cls, helpers: Sequence[Self], longest: Self, leg: Sequence[ql.FloatingRateCoupon]) -> Basket:
        with setting_up(longest):
            periods = resolve_periods(leg, longest.index, longest.discount_curve)
        weights, spans = annuity(periods), [np.array(helper._span()) for helper in helpers]
        strikes = [
            np.average(periods.forward[span], weights=weights[span]) if helper._strike is None else helper._strike
            for helper, span in zip(helpers, spans, strict=True)
        ]
        owner = np.repeat(np.arange(len(helpers)), [len(span) for span in spans])
        distinct, strike_number = np.unique(strikes, return_inverse=True)
        pairs = pair_keys(np.concatenate(spans), strike_number[owner], len(distinct))
        keys, option = np.unique(pairs, return_inverse=True)
        period, strike = keys // len(distinct), distinct[keys % len(distinct)]
        forward, time = periods.forward[period], quote_times(periods, leg)[period]
        payoff = Caplets(periods, period, strike, out_of_the_money(forward - strike))
        return Basket(owner, option, weights[period], forward, strike, time, model_time(leg[-1].date()), payoff)


class CapletHelper(CapHelper):
    """A vol for the single caplet whose period ends at ``maturity`` from spot.

    Parameters
    ----------
    maturity, strike, vol, index, discount_curve, vol_type, shift, source
        As for ``CapHelper``.
    """

    kind: ClassVar[str] = "caplet"

    def _span(self) -> range:
        return range(self._count - 1, self._count)
