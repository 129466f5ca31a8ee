"""Export a model's caplet vols as a QuantLib optionlet volatility structure."""

from __future__ import annotations

import itertools
from typing import Any

import numpy as np
import QuantLib as ql

from ..arrays import Floats
from ..dynamics.frame import Periods
from ..errors import InputError
from ..market.arguments import as_index
from ..market.dates import index_name, is_overnight, today
from ..model import LevyForwardPriceModel
from ..numerics import bachelier
from ..numerics.caplets import annuity, caplet_prices
from .cap_resolution import as_model
from .fixings import as_rates, fixing_periods
from .surfaces import constant, normal_grid

_RESOLVED = 1e3  # a time value implies a vol if it is this many times its error
_MATERIAL = 1e-6  # the least time value, on unit notional, at which the error in vol is measured
_LONGEST_STEP = 45  # days between dates; short expiries have steps of an eighth of their length
_NEAR, _FINE, _COARSE = 0.005, 0.0005, 0.0025  # strikes are _FINE apart within _NEAR of the forwards
_BELOW, _ABOVE = 0.05, 0.10  # how far the strikes reach beyond the forwards


class OptionletVolatility(ql.StrippedOptionletAdapter):  # type: ignore[misc]
    """Normal caplet vols, linear between nodes, with the largest errors found on a grid twice as fine."""

    price_error_bp: float
    """In the price of one caplet, in basis points of notional."""
    vol_error_bp: float
    """In its normal vol, among caplets with a time value of at least 0.01 bp of notional."""

    def __repr__(self) -> str:
        return (
            f"<OptionletVolatility to {self.maxDate().ISO()}, strikes {self.minStrike():.2%} to {self.maxStrike():.2%}"
            f"; interpolation error {self.price_error_bp:.2g} bp of notional, {self.vol_error_bp:.2g} bp of vol>"
        )


def optionlet_volatility(model: LevyForwardPriceModel, index: ql.IborIndex, strikes: Any = None) -> OptionletVolatility:
    """Today's normal vols of the model's caplets on an Ibor index, as a ``ql.OptionletVolatilityStructure``.

    It is a snapshot: export again after the market, the date or the model has moved. It covers every fixing whose
    period ends within the horizon, and by default strikes from 5% below the forwards to 10% above. Where a caplet's
    time value is too small to imply a vol, the nearest strike's is used. The result has ``price_error_bp`` and
    ``vol_error_bp``.
    """
    as_model(model)
    if is_overnight(as_index(index)):
        raise InputError(
            f"{index_name(index)} is an overnight index, whose caplet vols depend on both ends of the period and so "
            "make no surface; attach the cap or the leg instead"
        )
    nodes = _fixing_dates(model, index)
    calendar = index.fixingCalendar()
    halfway = (calendar.adjust(first + (last - first) // 2) for first, last in itertools.pairwise(nodes))
    dates = sorted({*nodes, *halfway})
    periods = fixing_periods(model, index, dates)
    strikes = _default_strikes(periods.forward) if strikes is None else np.unique(as_rates("strikes", strikes))
    if len(strikes) < 2:
        raise InputError("strikes must hold at least two different rates")
    fine = np.interp(np.arange(2 * len(strikes) - 1) / 2, np.arange(len(strikes)), strikes)
    values, vols = _time_values_and_vols(model, periods, fine)

    rows = np.flatnonzero(np.isin([date.serialNumber() for date in dates], [date.serialNumber() for date in nodes]))
    grid = vols[rows, ::2]
    surface = OptionletVolatility(normal_grid(nodes, strikes.tolist(), [list(map(constant, r)) for r in grid.tolist()]))
    by_strike = np.array([np.interp(fine, strikes, row) for row in grid])
    linear = np.array([np.interp(periods.expiry, periods.expiry[rows], column) for column in by_strike.T]).T
    deviation = np.maximum(linear, 1e-100) * np.sqrt(periods.expiry)[:, None]
    implied = annuity(periods)[:, None] * bachelier.time_value(periods.forward[:, None] - fine, deviation)
    surface.price_error_bp = 1e4 * float(abs(implied - values).max())
    surface.vol_error_bp = 1e4 * float(abs(linear - vols)[values >= _MATERIAL].max(initial=0))
    return surface


def _fixing_dates(model: LevyForwardPriceModel, index: ql.IborIndex) -> list[ql.Date]:
    """Business days from the next one to the last whose period ends within the horizon."""
    calendar, now, horizon = index.fixingCalendar(), today(), model._tenors.dates()[-1]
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


def _time_values_and_vols(model: LevyForwardPriceModel, periods: Periods, strikes: Floats) -> tuple[Floats, Floats]:
    """Both with shape (periods, strikes)."""
    period, strike = np.repeat(np.arange(len(periods)), len(strikes)), np.tile(strikes, len(periods))
    prices = caplet_prices(model.dynamics, model._frame(), periods, period, strike)
    inputs = (annuity(periods)[period], periods.forward[period] - strike, periods.expiry[period])
    vols = bachelier.option_vols(prices.time_value, *inputs).reshape(len(periods), -1)
    resolved = (prices.time_value > _RESOLVED * prices.error).reshape(vols.shape)
    for row, known in zip(vols, resolved, strict=True):
        row[:] = np.interp(strikes, strikes[known], row[known]) if known.any() else 0.0
    return prices.time_value.reshape(vols.shape), vols
