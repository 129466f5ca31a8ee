"""The two families that ``calibrate`` fits, as coordinates for their volatility structures."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Sequence

import numpy as np
from scipy.special import expit

from ..arrays import Floats
from ..dynamics.base import Dynamics, parts_of
from ..dynamics.factors import MultiFactorDynamics
from ..dynamics.one_factor import OneFactorDynamics
from ..dynamics.volatility import ByIndex, PaperVolatility, PiecewiseVolatility, Volatility
from ..errors import InputError
from . import tuning
from .box import Coordinate, Setting
from .coordinates import VolatilityCoordinates

_NO_SPREAD = -800.0  # log-odds whose exponential is zero


def _log_coordinate(name: str, role: str, start: float = 0.0, scatter: float = 0.0, owner: str = "") -> Coordinate:
    limit = tuning.LOG_RANGE[role]
    return Coordinate(name, -limit, min(max(start, -limit), limit), limit, role, scatter, owner)


def _share(index: str, odds: float) -> Coordinate:
    return _log_coordinate(f"the spread's share in {index}", "share", math.log(odds), 1.5, index)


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
    return reversion / tuning.REVERSION_UNIT


def share_coordinate(share: float) -> float:
    """The coordinate of a spread's share, from 0 to below 1."""
    return math.log(share / (1 - share)) if share else _NO_SPREAD


def fitted_factors(dynamics: Dynamics) -> list[OneFactorDynamics]:
    """The one or two factors of dynamics such as ``calibrate`` makes, the lasting one first. Any others have none."""
    factors = dynamics.factors if isinstance(dynamics, MultiFactorDynamics) else parts_of(dynamics)
    separable = [factor for factor in factors if isinstance(factor, OneFactorDynamics)]
    return separable if len(separable) == len(factors) <= 2 else []


def spread_shares(setting: Setting, dynamics: Dynamics) -> list[dict[str, float]]:
    """By factor and index, the spread's part of the volatility of the rate for a period that starts in a year."""
    shares = []
    for factor in fitted_factors(dynamics):
        basic = _basic_loading(setting, factor.volatility, 1.0)
        odds = {index: _spread_odds(setting, factor, index, 1.0, basic) for index in setting.exposures}
        shares.append({index: round(float(expit(own)), 8) for index, own in odds.items()})
    return shares


def _basic_period(setting: Setting) -> float:
    """The nominal length of a basic period, in years."""
    longest = float(np.diff(setting.frame.grid).max())
    return round(longest * 12) / 12 or longest


def _basic_loading(setting: Setting, volatility: Volatility, time: float) -> float:
    """The move of the instantaneous forward rate at ``time`` per unit of the state."""
    if isinstance(volatility, PiecewiseVolatility):
        return max(float(volatility.forward(time)), 1e-9 * math.exp(-volatility.scale_rate * time))
    if isinstance(volatility, PaperVolatility):
        return max(math.sqrt(abs(volatility.a_d) * time) / _basic_period(setting), 1e-9)
    width = float(np.diff(setting.frame.grid).max())
    end = min(time + width, setting.frame.horizon)
    return max(float(-np.diff(volatility.bond(setting.frame, np.array([end - width, end])))[0]) / width, 1e-9)


class ParametricCoordinates(VolatilityCoordinates):
    """The paper's ``a``, ``a_d`` and ``a_l``.

    In one unit, the most quoted index's rate for a period that starts in a year moves one for one with the state.
    """

    largest_jump = tuning.LARGEST_JUMP["parametric"]

    def __init__(self, setting: Setting) -> None:
        self._setting = setting
        self._period = _basic_period(setting)
        self.coordinates = [
            _log_coordinate("the scale", "unit"),
            Coordinate("a", -10.0, -0.1, 10 / setting.frame.horizon, "scale rate", 0.08),
            *(_share(index, tuning.PARAMETRIC_ODDS[setting.variant]) for index in setting.exposures),
        ]

    def values(self, x: Floats) -> Floats:
        log_unit, a, odds = x[0], x[1], np.exp(x[2:])
        basic = np.exp(log_unit) / (1 + odds[:1].sum(axis=0))
        spreads = [basic * own / exposure for own, exposure in zip(odds, self._setting.exposures.values(), strict=True)]
        return np.array([a, (basic * self._period) ** 2, *np.square(spreads)])

    def build(self, values: Sequence[float]) -> PaperVolatility:
        return PaperVolatility(values[0], values[1], _by_index(self._setting, values[2:]))

    def locate(self, dynamics: OneFactorDynamics) -> Floats:
        setting, volatility = self._setting, dynamics.volatility
        basic = _basic_loading(setting, volatility, 1.0)
        odds = np.array([_spread_odds(setting, dynamics, index, 1.0, basic) for index in setting.exposures])
        return np.array([math.log(basic * (1 + np.exp(odds[:1]).sum())), volatility.scale_rate, *odds])


class PiecewiseCoordinates(VolatilityCoordinates):
    """The mean reversion, and the logs of the loadings at the knots. In one unit, the first loading is one.

    ``reversions`` are the least, the starting and the greatest one.
    """

    largest_jump = tuning.LARGEST_JUMP["piecewise"]

    def __init__(self, setting: Setting, knots: Sequence[float], reversions: Sequence[float]) -> None:
        self._setting, self.knots = setting, list(knots)
        # The move of a tenor's rate per unit of its ``spread`` parameter, as a multiple of the basic rate's move.
        self._gains = np.array(
            [
                exposure * (setting.frame.tenors[index] if setting.variant == "a" else 1.0)
                for index, exposure in setting.exposures.items()
            ]
        )
        loadings = [_log_coordinate(f"the loading at year {knot:g}", "loading", scatter=0.2) for knot in knots[1:]]
        shares = map(_share, setting.exposures, tuning.DEFAULT_SPREAD[setting.variant] * self._gains)
        lowest, start, highest = reversions
        lowest = max(lowest, -tuning.MOST_LOADING_RISE / max(knots[-1], 1.0))
        low, start, high = map(reversion_coordinate, (lowest, start, highest))
        reversion = Coordinate("the mean reversion", low, start, high, "reversion", 0.3)
        self.coordinates = [_log_coordinate("the scale", "unit"), reversion, *loadings, *shares]

    def values(self, x: Floats) -> Floats:
        log_unit, reversion = x[0], x[1] * tuning.REVERSION_UNIT
        log_loadings, log_odds = np.split(x[2:], [len(self.knots) - 1])
        spreads = [np.exp(own) / gain for own, gain in zip(log_odds, self._gains, strict=True)]
        return np.array([reversion, np.exp(log_unit), *np.exp(log_unit + log_loadings), *spreads])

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
