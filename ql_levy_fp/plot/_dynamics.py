"""The fitted dynamics, in units of the rate itself, so that they read alike for every family and driver.

The state's scale is arbitrary, and the terminal measure depends on the horizon. So every quantity here is of a
forward rate, under the measure of that rate's own payment date.
"""

from __future__ import annotations

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from ..arrays import Floats
from ..calibration.result import CalibrationResult
from ..calibration.tenor_correlation import tenor_correlations
from ..checks import finite
from ..drivers import Driver
from ..dynamics.factor_model import FactorModel
from ..dynamics.frame import Periods
from ..errors import InputError
from ..market.dates import DAYS_PER_YEAR, from_serial
from ..market.periods import quote_times
from ..methods import bachelier
from ..methods.value import value
from ..payoffs.caplets import Caplets, annuity
from ._axes import BASIC_COLOUR, BP, PERCENT, check_axes, choose, finish, line, snapshot
from ._curves import fitted_periods

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_TIMES = 600
_USUAL_YEARS = 5.0
_BINS = 241  # odd, so that the forward is the middle of a bin
_DEVIATIONS = 6.0
_TENORS = (1, 2, 5, 10, 20, 30)
_FACTORS = ("lasting", "fading")
_DECADES = 5  # of density shown below its peak


class NextRate(NamedTuple):
    """At each time, what moves the rate whose period is the next to begin."""

    time: Floats
    vol: Floats  # instantaneous and normal
    up: Floats  # the size over which the frequency of large upward jumps falls by a factor e; 0 with no such tail
    down: Floats


def factors(fit: CalibrationResult) -> dict[str, FactorModel]:
    """Each factor of a fit, by what its label ends with. A lone factor needs no label."""
    _, dynamics, frame, _ = snapshot(fit)
    parts = FactorModel(dynamics, frame).parts
    return {f", {name} factor" * (len(parts) > 1): part for name, part in zip(_FACTORS, parts, strict=False)}


def next_rate(factor: FactorModel, periods: Periods) -> NextRate:
    """With ``m`` the rate's move per unit of the driver and ``v`` its payment's loading times ``λ``: the vol is
    ``m √θ″(v)``, and the tails of a strip ``(−d, u)`` have the scales ``m / (u − v)`` and ``m / (d + v)``."""
    fixing = np.minimum(periods.expiry, periods.start)
    time = np.linspace(0, fixing[-1], _TIMES, endpoint=False)
    state = factor.state
    row, scale = np.searchsorted(fixing, time), state.scale(time)
    tilt = state.bond_loadings(periods.end)[row] * scale
    variance, up, down = np.zeros((3, _TIMES))
    for piece in state.pieces:
        now = (piece.start <= time) & (time < piece.end)
        low, high = piece.driver.strip
        variance[now] += _tilted_variance(piece.driver, tilt[now])
        up[now], down[now] = np.maximum(up[now], 1 / (high - tilt[now])), np.maximum(down[now], 1 / (tilt[now] - low))
    move = abs(np.add(*rate_moves(factor, periods)))[row] * scale
    return NextRate(time, move * np.sqrt(variance), move * up, move * down)


def rate_moves(factor: FactorModel, periods: Periods) -> tuple[Floats, Floats]:
    """How far each forward rate moves today per unit of the state: through the basic curve, and through its spread."""
    state = factor.state
    exponents, values = state.coupon_loadings(periods)[0], periods.term_values(factor.variant)
    total = (values * (exponents - exponents[:, :1])).sum(axis=1)
    basic = values[:, 1] * (state.bond_loadings(periods.start) - exponents[:, 0])
    if values.shape[1] == 3:  # in variant b the spread's term moves with the basic curve too
        basic *= values.sum(axis=1) / values[:, 1]
    return basic / periods.accrual, (total - basic) / periods.accrual


def volatility(fit: CalibrationResult, ax: Axes, index: str | None = None) -> None:
    """Through time, the instantaneous vol of the next rate to fix, and the vols of caplets at the money.

    Parameters
    ----------
    fit : CalibrationResult
    ax : matplotlib.axes.Axes
    index : str, optional
        A name such as ``"EURIBOR6M"``; by default the one with most quotes.
    """
    check_axes(ax)
    name, periods = _index_periods(fit, index)
    for ending, factor in factors(fit).items():
        rate = next_rate(factor, periods)
        line(ax, rate.time, BP * rate.vol, f"instantaneous{ending or ', of the next rate to fix'}")
    line(ax, periods.expiry, BP * _money_vols(fit, periods), "caplets at the money")
    finish(ax, f"{name}: volatility through time", "years", "normal vol, bp", from_zero=True)


def tails(fit: CalibrationResult, ax: Axes, index: str | None = None) -> None:
    """Through time, the scales of the exponential tails of the jumps in the next rate to fix.

    Parameters
    ----------
    fit : CalibrationResult
    ax : matplotlib.axes.Axes
    index : str, optional
        A name such as ``"EURIBOR6M"``; by default the one with most quotes.
    """
    check_axes(ax)
    name, periods = _index_periods(fit, index)
    drawn = len(ax.lines)
    for ending, factor in factors(fit).items():
        rate = next_rate(factor, periods)
        for label, scale in (("upward", rate.up), ("downward", rate.down)):
            if scale.any():
                line(ax, rate.time, BP * np.where(scale > 0, scale, np.nan), label + ending)
    if len(ax.lines) > drawn:
        ax.set_yscale("log")
        low, high = np.log10(ax.dataLim.intervaly)
        ax.set_ylim(10 ** np.floor(low - 0.02), 10 ** np.ceil(high + 0.02))
        ax.yaxis.set_major_formatter("{x:g}")
        ax.tick_params(axis="y", which="minor", labelleft=False)
    else:
        ax.text(0.5, 0.5, "The driver has no exponential tails", ha="center", transform=ax.transAxes)
        ax.set(xticks=[], yticks=[])
    finish(ax, f"{name}: size of large jumps", "years", "tail scale, bp")


def loadings(fit: CalibrationResult, ax: Axes) -> None:
    """How far the forward rate of each period moves in one shock, relative to the one that moves most.

    Parameters
    ----------
    fit : CalibrationResult
    ax : matplotlib.axes.Axes
    """
    check_axes(ax)
    curves = fitted_periods(fit)
    longest = max(curves, key=lambda name: curves[name].end[-1])
    for ending, factor in factors(fit).items():
        moves = {name: rate_moves(factor, periods) for name, periods in curves.items()}
        unit = max(abs(basic + spread).max() for basic, spread in moves.values()) or 1.0
        if curves[longest].index is not None and not ending:
            line(ax, curves[longest].start, moves[longest][0] / unit, "discount curve", color=BASIC_COLOUR)
        for name, periods in curves.items():
            line(ax, periods.start, np.add(*moves[name]) / unit, name + ending)
    finish(ax, "Loadings of the forward rates", "start of the period, years", "relative move", ax.dataLim.y0 >= 0)


def spread_share(fit: CalibrationResult, ax: Axes) -> None:
    """By period, the part of each forward rate's volatility that comes from its spread, on today's curves.

    Parameters
    ----------
    fit : CalibrationResult
    ax : matplotlib.axes.Axes
    """
    check_axes(ax)
    for name, periods in fitted_periods(fit).items():
        for ending, factor in factors(fit).items():
            basic, spread = np.abs(rate_moves(factor, periods))
            line(ax, periods.start, PERCENT * spread / np.maximum(basic + spread, 1e-300), name + ending)
    finish(ax, "The spread's share of volatility", "start of the period, years", "share, %")
    ax.set_ylim(-2, 102)


def correlations(fit: CalibrationResult, ax: Axes, years: float | None = None) -> None:
    """The correlations between rates of different tenors, as spread options at the money imply them.

    Parameters
    ----------
    fit : CalibrationResult
    ax : matplotlib.axes.Axes
    years : float, optional
        When the rates fix; by default in 5 years, or halfway to the horizon if that is sooner.
    """
    check_axes(ax)
    _, dynamics, frame, _ = snapshot(fit)
    expiry = _checked_years(years, frame.horizon / 2, frame.horizon)
    tenors = [tenor for tenor in _TENORS if tenor <= max(frame.horizon, 10)]
    matrix = tenor_correlations(FactorModel(dynamics, frame), expiry, tenors)
    least = min(matrix.min(), 0.9)
    ax.imshow(matrix, cmap="Blues", vmin=least, vmax=2 - least, aspect="auto")  # pale enough for black figures
    for (row, column), correlation in np.ndenumerate(matrix):
        ax.text(column, row, f"{correlation:.2f}", ha="center", va="center")
    finish(ax, f"Correlations of rates that fix in {expiry:.2g} years", "tenor", "tenor")
    ax.set_xticks(range(len(tenors)), [f"{tenor}Y" for tenor in tenors])
    ax.set_yticks(range(len(tenors)), [f"{tenor}Y" for tenor in tenors])
    ax.grid(False)


def _checked_years(years: float | None, halfway: float, horizon: float) -> float:
    wanted = min(halfway, _USUAL_YEARS) if years is None else finite("years", years)
    if not 0 < wanted <= horizon:
        raise InputError(f"years must be above 0 and within the horizon, {horizon:.2f}, not {years}")
    return wanted


def density(fit: CalibrationResult, ax: Axes, index: str | None = None, years: float | None = None) -> None:
    """The density of one fixing under its forward measure, beside the normal one with the same price at the money.

    Each value is the mean over a twentieth of the normal's standard deviation, so that an infinite peak can be drawn.

    Parameters
    ----------
    fit : CalibrationResult
    ax : matplotlib.axes.Axes
    index : str, optional
        A name such as ``"EURIBOR6M"``; by default the one with most quotes.
    years : float, optional
        The fixing is the one nearest to this time; by default 5, or halfway to the last fixing if that is sooner.
    """
    check_axes(ax)
    name, periods = _index_periods(fit, index)
    date, dynamics, frame, _ = snapshot(fit)
    wanted = _checked_years(years, periods.expiry[-1] / 2, frame.horizon)
    period = periods.select(np.argmin(abs(periods.expiry - wanted), keepdims=True))
    deviation = float((_money_vols(fit, period) * np.sqrt(quote_times(period)))[0])
    edges = period.forward[0] + deviation * np.linspace(-_DEVIATIONS, _DEVIATIONS, _BINS + 1)
    above = value(Caplets(period, np.zeros(len(edges), int), edges), dynamics, frame).exercise[:, 0]
    rates, values = (edges[:-1] + edges[1:]) / 2, -np.diff(above) / np.diff(edges)
    normal = np.exp(-(((rates - period.forward[0]) / deviation) ** 2) / 2) / (deviation * np.sqrt(2 * np.pi))
    line(ax, PERCENT * rates, values / PERCENT, "model")
    line(ax, PERCENT * rates, normal / PERCENT, "normal", color=BASIC_COLOUR, linestyle="--", linewidth=1)
    ax.set_yscale("log")
    ax.set_ylim(values.max() / PERCENT / 10**_DECADES, 2 * max(values.max(), normal.max()) / PERCENT)
    day = from_serial(date.serialNumber() + round(period.expiry[0] * DAYS_PER_YEAR))
    event = "fixing on" if period.index else "compounded to"
    finish(ax, f"{name} {event} {day}", "rate, %", "density, per 1%")


def _index_periods(fit: CalibrationResult, index: str | None) -> tuple[str, Periods]:
    curves = fitted_periods(fit)
    name = choose("index", index, curves)
    return name, curves[name]


def _money_vols(fit: CalibrationResult, periods: Periods) -> Floats:
    _, dynamics, frame, _ = snapshot(fit)
    values = value(Caplets(periods, np.arange(len(periods)), periods.forward), dynamics, frame).time_value
    return bachelier.option_vols(values, annuity(periods), np.zeros(len(periods)), quote_times(periods))


def _tilted_variance(driver: Driver, tilt: Floats) -> Floats:
    """``θ″`` at real points of the strip, from a small step off the real axis."""
    low, high = driver.strip
    step = 1e-3 * np.minimum(np.minimum(high - tilt, tilt - low), driver.variance**-0.5)
    return np.maximum(2 * (driver.cumulant(tilt + 0j) - driver.cumulant(tilt + 1j * step)).real / step**2, 0)
