"""Export a model's caplet vols as a QuantLib optionlet volatility structure."""

from __future__ import annotations

import itertools
from typing import Any

import numpy as np
import QuantLib as ql

from ..arrays import Floats
from ..errors import InputError
from ..market.dates import index_name, is_overnight, today
from ..methods.value import value
from ..model import LevyForwardPriceModel, as_model, frame_of, tenors_of, warn_of_fit
from ..payoffs.base import out_of_the_money
from ..payoffs.caplets import Caplets, annuity
from ..products.surfaces import constant, normal_grid
from .exported import Measured, Smiles, measure, with_midpoints
from .rates import as_rates, fixing_periods, model_index

_LONGEST_STEP = 45  # days between dates; short expiries have steps of an eighth of their length
_NEAR, _FINE, _COARSE = 0.005, 0.0005, 0.0025  # strikes are _FINE apart within _NEAR of the forwards
_BELOW, _ABOVE = 0.05, 0.10  # how far the strikes go beyond the forwards


class OptionletVolatility(ql.StrippedOptionletAdapter, Measured):  # type: ignore[misc]
    """Normal caplet vols, linear between nodes."""

    def __repr__(self) -> str:
        strikes = f"strikes {self.minStrike():.2%} to {self.maxStrike():.2%}"
        return f"<OptionletVolatility to {self.maxDate().ISO()}, {strikes}; {self._errors()}>"


def optionlet_volatility(
    model: LevyForwardPriceModel, index: ql.IborIndex | str, strikes: Any = None
) -> OptionletVolatility:
    """Today's normal vols of the model's caplets on an Ibor index, as a ``ql.OptionletVolatilityStructure``.

    It is a snapshot: export again after the market, the date or the model has moved. It covers every fixing whose
    period ends within the horizon. Where a time value is too small to imply a vol, the nearest strike's is used.

    Parameters
    ----------
    model : LevyForwardPriceModel
        Such as ``fit.model``.
    index : ql.IborIndex or str
        One of the model's Ibor indexes, or its name.
    strikes : array_like, optional
        Two or more, as decimals. By default they run from 5% below the forwards to 10% above.

    Returns
    -------
    ql.OptionletVolatilityStructure
        Linear between its nodes. ``price_error_bp`` (of notional) and ``vol_error_bp`` are the largest errors that
        this was found to cause.

    Raises
    ------
    InputError
        For an overnight index, whose caplet vols make no surface.
    PricingError
        If the model lacks the index, or its curves cannot be read.

    Examples
    --------
    >>> market = lfp.load_sample()
    >>> index = market.indexes["EURIBOR6M"]
    >>> model = lfp.LevyForwardPriceModel(lfp.hull_white(0.03, 0.006), market.discount_curve, [index], ql.Period("6Y"))
    >>> surface = lfp.optionlet_volatility(model, index, strikes=[-0.01, 0.0, 0.01])
    >>> print(f"{surface.volatility(2.0, 0.0) * 1e4:.1f} bp")
    57.0 bp
    """
    index = model_index(as_model(model), index)
    if is_overnight(index):
        raise InputError(
            f"{index_name(index)} is an overnight index, whose caplet vols depend on both ends of the period and so "
            "make no surface; attach the cap or the leg instead"
        )
    nodes = _fixing_dates(model, index)
    calendar = index.fixingCalendar()
    halfway = (calendar.adjust(first + (last - first) // 2) for first, last in itertools.pairwise(nodes))
    dates = sorted({*nodes, *halfway})
    periods = fixing_periods(model, index, dates)
    warn_of_fit(model)
    strikes = _default_strikes(periods.forward) if strikes is None else np.unique(as_rates("strikes", strikes))
    if len(strikes) < 2:
        raise InputError("strikes must hold at least two different rates")
    fine = with_midpoints(strikes)
    period, strike = np.repeat(np.arange(len(periods)), len(fine)), np.tile(fine, len(periods))
    caplets = Caplets(periods, period, strike, out_of_the_money(periods.forward[period] - strike))
    prices = value(caplets, model.dynamics, frame_of(model))
    smiles = Smiles.of(prices, annuity(periods), periods.expiry, periods.forward[:, None] - fine)

    rows = np.flatnonzero(np.isin([date.serialNumber() for date in dates], [date.serialNumber() for date in nodes]))
    grid = smiles.vol[rows, ::2]
    surface = OptionletVolatility(normal_grid(nodes, strikes.tolist(), [list(map(constant, r)) for r in grid.tolist()]))
    by_strike = np.array([np.interp(fine, strikes, row) for row in grid])
    linear = np.array([np.interp(periods.expiry, periods.expiry[rows], column) for column in by_strike.T]).T
    measure(surface, smiles, linear)
    return surface


def _fixing_dates(model: LevyForwardPriceModel, index: ql.IborIndex) -> list[ql.Date]:
    """Business days from the next one to the last whose period ends within the horizon."""
    calendar, now, horizon = index.fixingCalendar(), today(), tenors_of(model).dates()[-1]
    last = calendar.adjust(horizon - index.tenor() + 7)
    while index.maturityDate(index.valueDate(last)) > horizon:
        last = calendar.advance(last, -1, ql.Days)
    dates = [calendar.adjust(now + 1)]
    while (date := calendar.adjust(dates[-1] + min((dates[-1] - now) // 8 + 1, _LONGEST_STEP))) < last:
        dates.append(date)
    if last <= dates[0]:
        raise InputError(f"the model's horizon leaves no {index_name(index)} caplet to export")
    return [*dates, last]


def _default_strikes(forwards: Floats) -> Floats:
    def steps(low: float, high: float, size: float) -> Floats:
        return np.arange(np.floor(low / size), np.ceil(high / size) + 1) * size

    low, high = forwards.min(), forwards.max()
    both = np.append(steps(low - _NEAR, high + _NEAR, _FINE), steps(low - _BELOW, high + _ABOVE, _COARSE))
    return np.unique(both.round(10))
