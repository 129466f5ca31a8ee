"""The curves, over the periods that the fit's quotes depend on."""

from __future__ import annotations

import copy
from collections import Counter
from typing import TYPE_CHECKING

import numpy as np
import QuantLib as ql

from ..arrays import Floats
from ..calibration.helpers import Helper, basket_of, terms_of
from ..calibration.result import CalibrationResult
from ..dynamics.frame import Periods
from ..errors import InputError, LevyError
from ..io.markets.market import Market, last_pillar
from ..market.conventions import cap_leg, caplet_period
from ..market.dates import is_overnight, model_time, months, today
from ..market.periods import resolve_periods
from ..payoffs.caplets import Caplets
from ._axes import BASIC_COLOUR, BP, PERCENT, check_axes, finish, line, snapshot

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOVED = 1e-9  # of a forward rate or a discount factor; a bootstrap repeats itself more closely


def fitted_periods(fit: CalibrationResult) -> dict[str, Periods]:
    """By index, most quoted first: its periods as the fit read them, in order and with no overlap."""
    quotes = snapshot(fit).quotes
    found = {}
    for name, _ in Counter(fit.errors["index"]).most_common():
        baskets = [basket for numbers, basket in quotes.baskets if terms_of(quotes.helpers[numbers[0]]).index == name]
        periods = Periods.merge([basket.periods for basket in baskets])[0]
        caps = [basket.periods for basket in baskets if isinstance(basket.payoff, Caplets)]
        # Swaptions begin on any date. Their periods fill in only where the regular ones of the caps stop.
        regular = np.isin(periods.start, caps[0].start) & np.isin(periods.end, caps[0].end) if caps else False
        rows, reached = [], -np.inf
        covered = caps[0].end[-1] if caps else -np.inf
        for row in np.flatnonzero(regular | (periods.start >= covered - 0.02)):
            if periods.start[row] >= reached - 0.02:
                rows.append(row)
                reached = periods.end[row]
        found[name] = periods.select(np.array(rows))
    return found


def market_is_current(fit: CalibrationResult, market: Market) -> bool:
    """Whether the market still has the date, the discount curve and the forwards that the fit was made on."""
    if not isinstance(market, Market):
        raise InputError(f"market must be what load_market returns, not {type(market).__name__}")
    date, _, _, quotes = snapshot(fit)
    if today() != date:
        return False
    for numbers, basket in quotes.baskets:
        helpers = [quotes.helpers[number] for number in numbers]
        if (index := market.indexes.get(terms_of(helpers[0]).index)) is None:
            return False
        twins = [_on_curves(helper, index, market.discount_curve) for helper in helpers]
        try:
            now, then = basket_of(twins).periods, basket.periods
        except LevyError:
            return False
        if len(now) != len(then) or max(abs(now.forward - then.forward) + abs(now.discount - then.discount)) > _MOVED:
            return False
    return True


def discount_curve(fit: CalibrationResult, ax: Axes) -> None:
    """Discount factors by maturity.

    Parameters
    ----------
    fit : CalibrationResult
    ax : matplotlib.axes.Axes
    """
    check_axes(ax)
    periods = Periods.merge(list(fitted_periods(fit).values()))[0]
    order = np.argsort(periods.end)
    line(ax, np.append(0, periods.end[order]), np.append(1, periods.discount[order]), color=BASIC_COLOUR)
    finish(ax, "Discount curve", "maturity, years", "discount factor")


def forward_curves(fit: CalibrationResult, ax: Axes, market: Market | None = None) -> None:
    """The forward rates of each fitted index and of the discount curve.

    Parameters
    ----------
    fit : CalibrationResult
    ax : matplotlib.axes.Axes
    market : Market, optional
        Adds its other Ibor indexes, and extends the curves to the horizon. It must be as it was at the fit.
    """
    check_axes(ax)
    curves = _curves(fit, market)
    longest = max(curves.values(), key=lambda periods: (round(periods.end[-1]), len(periods)))
    if longest.index is not None:
        line(ax, longest.start, PERCENT * _basic_forward(longest), "discount curve", color=BASIC_COLOUR)
    for name, periods in curves.items():
        line(ax, periods.start, PERCENT * periods.forward, name)
    finish(ax, "Forward rates", "start of the period, years", "rate, %")


def spreads(fit: CalibrationResult, ax: Axes, market: Market | None = None) -> None:
    """Each index's forward rate less the discount curve's over the same period.

    Parameters
    ----------
    fit : CalibrationResult
    ax : matplotlib.axes.Axes
    market : Market, optional
        Adds its other Ibor indexes, and extends the curves to the horizon. It must be as it was at the fit.
    """
    check_axes(ax)
    for name, periods in _curves(fit, market).items():
        line(ax, periods.start, np.round(BP * (periods.forward - _basic_forward(periods)), 6), name)
    ax.axhline(0, color=BASIC_COLOUR, linewidth=0.8)
    finish(ax, "Spreads over the discount curve", "start of the period, years", "spread, bp")


def _basic_forward(periods: Periods) -> Floats:
    return (periods.growth - 1) / periods.accrual


def _curves(fit: CalibrationResult, market: Market | None) -> dict[str, Periods]:
    """The fitted periods; and the market's Ibor periods to the horizon, or as far as their curve's quotes go."""
    curves = fitted_periods(fit)
    if market is None:
        return curves
    if not market_is_current(fit, market):
        raise InputError("the market's curves or the evaluation date are not those of the fit; leave market out")
    for name, index in market.indexes.items():
        if not is_overnight(index):
            years = min(snapshot(fit).frame.horizon, model_time(last_pillar(market, name)))
            count = int(12.01 * years / months(caplet_period(index)))
            if count > 1 and (name not in curves or curves[name].end[-1] < years - 0.1):
                leg = [ql.as_floating_rate_coupon(flow) for flow in cap_leg(index, caplet_period(index) * count)]
                curves[name] = resolve_periods(leg, index, market.discount_curve)
    return curves


def _on_curves(helper: Helper, index: ql.IborIndex, curve: ql.YieldTermStructureHandle) -> Helper:
    twin = copy.copy(helper)
    twin.index, twin.discount_curve = index, curve
    return twin
