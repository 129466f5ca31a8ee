"""The two families that ``calibrate`` fits, as coordinates for their volatility structures."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Sequence

import numpy as np
from scipy.special import expit

from ..arrays import Floats
from ..dynamics.one_factor import OneFactorDynamics
from ..dynamics.volatility import ByIndex, PaperVolatility, PiecewiseVolatility, Volatility
from ..errors import InputError
from .coordinates import Coordinate, Setting, VolatilityCoordinates

_UNIT = Coordinate("the scale", -25.0, 0.0, 25.0, "unit")
_ODDS_LIMIT = 9.0
_NO_SPREAD = -800.0  # log-odds whose exponential is zero
_REVERSION_UNIT = 0.1  # of its coordinate, which makes that about as weighty as the others
_REVERSION_RANGE = (-0.3, 0.5)
_MOST_GROWTH = 4.0  # e-folds by which a negative reversion may raise the loadings over the quoted maturities
_STARTING_ODDS = {"a": 0.25, "b": 0.03}
_DEFAULT_SPREAD = {"a": 0.1, "b": 20.0}  # a rise of 1% in rates adds 10 bp to a spread (a), or a fifth of it (b)


def _share(index: str, odds: float) -> Coordinate:
    start = min(max(math.log(odds), -_ODDS_LIMIT), _ODDS_LIMIT)
    return Coordinate(f"the spread's share in {index}", -_ODDS_LIMIT, start, _ODDS_LIMIT, "share", 1.5, index)


def _by_index(setting: Setting, values: Sequence[float]) -> ByIndex:
    return tuple(zip(setting.exposures, values, strict=True)) if len(values) != 1 else values[0]


def _spread_odds(setting: Setting, dynamics: OneFactorDynamics, index: str, time: float, basic: float) -> float:
    """The log of the spread's part of a rate's move over the ``basic`` curve's part."""
    tenor, part = setting.frame.tenors[index], 0.0
    if dynamics.variant == setting.variant:
        with contextlib.suppress(InputError):  # the dynamics may not know this index
            part = float(dynamics.volatility.spread(setting.variant, index, tenor, np.array(time)))
    return math.log(max(part * setting.exposures[index], 1e-9 * basic) / basic)


def reversion_of(volatility: Volatility) -> float | None:
    """The mean reversion, in Hull-White's sense, of a structure that has one."""
    return volatility.parameters.get("mean_reversion")


def reversion_coordinate(reversion: float) -> float:
    """The coordinate of a mean reversion."""
    return reversion / _REVERSION_UNIT


def share_coordinate(share: float) -> float:
    """The coordinate of a spread's share, from 0 to below 1."""
    return math.log(share / (1 - share)) if share else _NO_SPREAD


def spread_shares(setting: Setting, dynamics: OneFactorDynamics) -> dict[str, float]:
    """By index, the spread's part of the volatility of the rate for a period that starts in a year."""
    basic = _basic_loading(setting, dynamics.volatility, 1.0)
    return {
        index: round(float(expit(_spread_odds(setting, dynamics, index, 1.0, basic))), 8) for index in setting.exposures
    }


def _basic_period(setting: Setting) -> float:
    """The nominal length of a basic period, in years."""
    longest = float(np.diff(setting.frame.grid).max())
    return round(longest * 12) / 12 or longest


def _basic_loading(setting: Setting, volatility: Volatility, time: float) -> float:
    """The move of the instantaneous forward rate at ``time`` per unit of the state."""
    if isinstance(volatility, PiecewiseVolatility):
        return max(float(volatility.forward(time)), 1e-9 * math.exp(-volatility.growth * time))
    if isinstance(volatility, PaperVolatility):
        return max(math.sqrt(abs(volatility.a_d) * time) / _basic_period(setting), 1e-9)
    width = float(np.diff(setting.frame.grid).max())
    end = min(time + width, setting.frame.horizon)
    return max(float(-np.diff(volatility.bond(setting.frame, np.array([end - width, end])))[0]) / width, 1e-9)


class ParametricCoordinates(VolatilityCoordinates):
    """The paper's ``a``, ``a_d`` and ``a_l``.

    In one unit, the most quoted index's rate for a period that starts in a year moves one for one with the state.
    """

    largest_jump = 500.0

    def __init__(self, setting: Setting) -> None:
        self._setting = setting
        self._period = _basic_period(setting)
        growth = Coordinate("a", -10.0, -0.1, 10 / setting.frame.horizon, "growth", 0.08)
        self.coordinates = [
            _UNIT,
            growth,
            *(_share(index, _STARTING_ODDS[setting.variant]) for index in setting.exposures),
        ]

    def values(self, x: Floats) -> list[float]:
        odds = np.exp(x[2:])
        basic = math.exp(x[0]) / (1 + odds[:1].sum())
        return [x[1], (basic * self._period) ** 2, *(basic * odds / list(self._setting.exposures.values())) ** 2]

    def build(self, values: Sequence[float]) -> PaperVolatility:
        return PaperVolatility(values[0], values[1], _by_index(self._setting, values[2:]))

    def locate(self, dynamics: OneFactorDynamics) -> Floats:
        setting, volatility = self._setting, dynamics.volatility
        basic = _basic_loading(setting, volatility, 1.0)
        odds = np.array([_spread_odds(setting, dynamics, index, 1.0, basic) for index in setting.exposures])
        return np.array([math.log(basic * (1 + np.exp(odds[:1]).sum())), volatility.growth, *odds])


class PiecewiseCoordinates(VolatilityCoordinates):
    """The mean reversion, and the logs of the loadings at the knots. In one unit, the first loading is one."""

    largest_jump = 30.0  # heavier tails gain next to nothing, and put a bucket's variance into jumps that no quote sees

    def __init__(self, setting: Setting, knots: Sequence[float]) -> None:
        self._setting, self.knots = setting, list(knots)
        # The move of a tenor's rate per unit of its ``spread`` parameter, as a multiple of the basic rate's move.
        self._gains = np.array(
            [
                exposure * (setting.frame.tenors[index] if setting.variant == "a" else 1.0)
                for index, exposure in setting.exposures.items()
            ]
        )
        loadings = [Coordinate(f"the loading at year {knot:g}", -7.0, 0.0, 7.0, "loading", 0.2) for knot in knots[1:]]
        odds = _DEFAULT_SPREAD[setting.variant] * self._gains
        lowest, highest = max(_REVERSION_RANGE[0], -_MOST_GROWTH / max(knots[-1], 1.0)), _REVERSION_RANGE[1]
        low, high = reversion_coordinate(lowest), reversion_coordinate(highest)
        reversion = Coordinate("the mean reversion", low, 0.0, high, "reversion", 0.3)
        self.coordinates = [_UNIT, reversion, *loadings, *map(_share, setting.exposures, odds)]

    def values(self, x: Floats) -> list[float]:
        logs, odds = np.split(x[2:], [len(self.knots) - 1])
        return [x[1] * _REVERSION_UNIT, math.exp(x[0]), *np.exp(x[0] + logs), *np.exp(odds) / self._gains]

    def unit(self, time: float) -> Floats:
        weights = np.zeros(len(self.coordinates))
        weights[0] = 1.0
        weights[2 : len(self.knots) + 1] = [np.interp(time, self.knots, row) for row in np.eye(len(self.knots))[1:]]
        return weights

    def build(self, values: Sequence[float]) -> PiecewiseVolatility:
        reversion, loadings, spreads = values[0], values[1 : len(self.knots) + 1], values[len(self.knots) + 1 :]
        return PiecewiseVolatility(self.knots, loadings, _by_index(self._setting, spreads), reversion)

    def locate(self, dynamics: OneFactorDynamics) -> Floats:
        setting, reversion = self._setting, reversion_of(dynamics.volatility) or 0.0
        logs = np.log([_basic_loading(setting, dynamics.volatility, knot) for knot in self.knots])
        logs += reversion * np.array(self.knots)
        time = self.knots[len(self.knots) // 2]
        basic = _basic_loading(setting, dynamics.volatility, time)
        odds = [_spread_odds(setting, dynamics, index, time, basic) for index in setting.exposures]
        return np.array([logs[0], reversion_coordinate(reversion), *(logs[1:] - logs[0]), *odds])

    def driver_ratio(self, theirs: Volatility, ours: Volatility, time: float) -> float:
        loadings = _basic_loading(self._setting, theirs, time) / _basic_loading(self._setting, ours, time)
        return loadings * super().driver_ratio(theirs, ours, time)
