"""The optimiser's coordinates: a box in which every point is an admissible model.

The volatility's coordinates come first. The first of them is the log of a ``unit``: multiplying every loading by it and
dividing the driver by it changes no price. Those of each bucket of the driver follow, as ``driver_coordinates``
describes.

A coordinate may be held, or tied to another. A tied one stays at a fixed distance from the other, and holds that
distance in place of its own value.

The map to parameters is a chain of small, smooth functions, and ``_differences`` differentiates each of them.
"""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import numpy as np

from ..arrays import Floats
from ..checks import finite
from ..drivers.base import Piece, Process, pieces_of, with_values
from ..dynamics.factor_model import FactorModel
from ..dynamics.frame import Frame
from ..dynamics.moment_condition import smooth_moment_orders
from ..dynamics.one_factor import OneFactorDynamics
from ..dynamics.volatility import Volatility
from ..errors import InputError
from . import tuning
from .driver_coordinates import DriverMap, Scales, has_tails, tail_coordinate, tail_rate
from .optimiser import Descent, Point


class Coordinate(NamedTuple):
    """One coordinate. Its ``role`` is unit, scale rate, reversion, loading, share, deviation, tail or shape."""

    name: str
    low: float
    start: float
    high: float
    role: str
    scatter: float = 0.0  # the standard deviation of random starts
    owner: str = ""  # tells apart the quantities of one role, such as the two tails
    span: tuple[float, float] = (0.0, math.inf)  # the years in which it acts

    @property
    def series(self) -> tuple[str, str]:
        """What it shares with the coordinates of the same quantity at other times."""
        return self.role, self.owner


@dataclass(frozen=True)
class Setting:
    """What a family takes from the quotes."""

    variant: str
    frame: Frame
    last_payment: float  # of the quotes
    level: float  # a typical normal vol
    exposures: Mapping[str, float]  # by tenor curve, most quoted first: the move of its rate per unit of γ and of X


class VolatilityCoordinates(ABC):
    """A family's coordinates for the volatility structure. They end with the log-odds of each spread's share."""

    coordinates: list[Coordinate]
    largest_jump: ClassVar[float]  # the heaviest tail allowed: its scale as a multiple of the quotes' vol

    @abstractmethod
    def values(self, x: Floats) -> Floats:
        """The structure's parameters. They and the coordinates lie along a first axis."""

    @abstractmethod
    def build(self, values: Sequence[float]) -> Volatility: ...

    def unit(self, time: float) -> Floats:
        """The weights that turn coordinates into the log of the unit of a driver that acts until ``time``."""
        return np.eye(len(self.coordinates))[0]

    @abstractmethod
    def locate(self, dynamics: OneFactorDynamics) -> Floats:
        """The coordinates of the nearest structure to that of any dynamics."""

    def driver_ratio(self, theirs: Volatility, ours: Volatility, time: float) -> float:
        """What to multiply their driver by at ``time``, so that it moves rates alike in our structure."""
        return math.exp((theirs.scale_rate - ours.scale_rate) * time)


class Coordinates:
    """The map from coordinates to dynamics, for a volatility family and the structure of a ``driver``.

    Tails are measured at the quotes' last payment, so that a fit does not depend on the horizon. The fits in
    ``version_1`` model files measured them at the horizon.
    """

    def __init__(self, setting: Setting, volatility: VolatilityCoordinates, driver: Process, version_1: bool) -> None:
        self.held: dict[str, float] = {}
        self.setting, self.volatility, self.driver = setting, volatility, driver
        self._least_rate = 1 / (volatility.largest_jump * setting.level)
        self._pieces = pieces_of(driver)
        self._spans = [(piece.start, piece.end) for piece in self._pieces]
        self._version_1 = version_1
        self._reference = np.array(setting.frame.horizon if version_1 else setting.last_payment)
        self._middles = np.minimum(self._spans, self._reference).mean(axis=1)
        self._units = np.array([volatility.unit(piece.end) for piece in self._pieces])

        self.all = list(volatility.coordinates)
        self._positions: list[list[int]] = []  # by piece, those of its coordinates
        self._kinds: dict[type, list[int]] = {}  # by kind of driver, the numbers of its pieces
        for number, piece in enumerate(self._pieces):
            own = self._piece_coordinates(number, piece)
            self._positions.append(list(range(len(self.all), len(self.all) + len(own))))
            self._kinds.setdefault(type(piece.driver), []).append(number)
            self.all += own
        self.low, self.start, self.high = np.array([(c.low, c.start, c.high) for c in self.all]).T
        self.ties = np.eye(len(self.all))
        """The matrix that turns coordinates into the values that they stand for."""

    def _piece_coordinates(self, number: int, piece: Piece) -> list[Coordinate]:
        together = [other for other, span in enumerate(self._spans) if span == self._spans[number]]
        term = together.index(number)
        owner = type(piece.driver).__name__ + (f" {term + 1}" if len(together) > 1 else "")
        when = "" if self._spans[number] == (0, math.inf) else f" from year {piece.start:g}"

        def coordinate(what: str, role: str, limits: Iterable[float], scatter: float) -> Coordinate:
            low, start, high = limits
            name = f"the {what}{f' of {owner}' * (len(together) > 1)}{when}"
            return Coordinate(name, low, start, high, role, scatter, f"{what} {owner}", self._spans[number])

        # Later terms of a sum start smaller and thinner, so that two of one kind can tell themselves apart.
        level = self.setting.level
        least, most = tuning.DEVIATION_RANGE
        own = [coordinate("deviation", "deviation", np.log([least, level / 2**term, most]), 0.0)]
        if has_tails(piece.driver):
            rates = np.array([self._least_rate, 4**term / (tuning.USUAL_JUMP * level), tuning.THINNEST_TAIL])
            own += [coordinate(f"{side} tail rate", "tail", tail_coordinate(rates), 1.0) for side in ("upper", "lower")]
        shapes = piece.driver.shape.items()
        return own + [coordinate(name, "shape", limits, (limits[2] - limits[0]) / 5) for name, limits in shapes]

    def where(self, *roles: str) -> list[int]:
        """The positions of the coordinates that have one of these roles."""
        return [position for position, coordinate in enumerate(self.all) if coordinate.role in roles]

    def fix(self, position: int, value: float) -> None:
        """Hold one coordinate."""
        self.low[position] = self.start[position] = self.high[position] = value

    def tie(self, position: int, leader: int) -> None:
        """Keep one coordinate as far from another as their starting values are."""
        distance = self.start[position] - self.start[leader]
        self.low[leader] = max(self.low[leader], self.low[position] - distance)
        self.high[leader] = min(self.high[leader], self.high[position] - distance)
        self.ties[position, leader] = 1.0
        self.fix(position, distance)

    def scale_tail(self, position: int, factor: float) -> None:
        """Start a tail with jumps that are larger by ``factor``."""
        value = tail_coordinate(tail_rate(self.start[position]) / factor)
        self.start[position] = np.clip(value, self.low[position], self.high[position])

    def hold(self, held: Mapping[str, float]) -> None:
        """Hold parameters at values. The unit is fixed too, unless one of them has taken over its role."""
        if not held:
            return self.fix(0, 0.0)
        # Off the start, where a skew may be zero by symmetry.
        nudged = np.clip(self.start + 0.1 * np.cos(np.arange(len(self.start))), self.low, self.high)
        dynamics, chain = self._mapped(nudged, {})
        self.held = _held_values(held, list(dynamics.parameters))
        by_unit = dict(zip(dynamics.parameters, chain[:, 0], strict=True))
        scaled = [name for name, value in dynamics.parameters.items() if abs(by_unit[name]) > 1e-6 * abs(value)]
        if not any(self.held.get(name) for name in scaled):
            self.fix(0, 0.0)

    def toward_held(self, x: Floats) -> Floats:
        """Coordinates near ``x`` whose own parameters are the held values; the unit moves most readily."""
        if not self.held:
            return x
        dynamics, chain = self._mapped(x, {})
        rows = [list(dynamics.parameters).index(name) for name in self.held]
        goals, stiffness = np.array(list(self.held.values())), np.diag([1e-3, *[0.1] * (len(x) - 1)])
        sizes = np.where(goals, abs(goals), np.linalg.norm(chain[rows], axis=1)) / 10

        def mismatch(at: Floats) -> Point:
            dynamics, chain = self._mapped(at, {})
            values = np.array(list(dynamics.parameters.values()))[rows] / sizes
            residuals = np.append(np.arcsinh(values) - np.arcsinh(goals / sizes), stiffness @ (at - x))
            return Point(at, residuals, np.vstack([chain[rows] / (sizes * np.hypot(1, values))[:, None], stiffness]))

        return Descent(mismatch, mismatch(x), self.low, self.high).run(tuning.REFIT_BUDGET).point.x

    def dynamics(self, x: Floats) -> tuple[OneFactorDynamics, Floats]:
        """The dynamics at ``x``, and the derivatives of their parameters in the coordinates."""
        dynamics, chain = self._mapped(x, self.held)
        if self.held:  # a held parameter of the driver overrides its tails, which can break the moment condition
            dynamics = dynamics.with_parameters(self.held)
            FactorModel(dynamics, self.setting.frame).check_moments()
            chain[[name in self.held for name in dynamics.parameters]] = 0
        return dynamics, chain

    def _mapped(self, x: Floats, held: Mapping[str, float]) -> tuple[OneFactorDynamics, Floats]:
        x = self.ties @ x
        count, by_coordinate = len(self.volatility.coordinates), np.eye(len(x))
        values, slopes = _differences(self.volatility.values, x[:count])
        volatility, d_volatility = self.volatility.build(values.tolist()), slopes @ by_coordinate[:count]
        if held:
            d_volatility[[name in held for name in volatility.parameters]] = 0
            volatility = volatility.with_values(held.get(name, value) for name, value in volatility.parameters.items())

        scales, order_gradient, tilt_gradient = self._scales(x, volatility)
        d_scales = [self._units @ by_coordinate[:count], order_gradient @ d_volatility, tilt_gradient @ d_volatility]
        parameters, chains = dict[int, list[float]](), dict[int, Floats]()
        for numbers in self._kinds.values():
            positions = np.array([self._positions[number] for number in numbers]).T
            values, slopes = self._bucket_parameters(numbers[0], np.array(scales)[:, numbers], x[positions])
            d_inputs = np.concatenate([np.array(d_scales)[:, numbers], by_coordinate[positions]])
            parameters |= dict(zip(numbers, values.T.tolist(), strict=True))
            chains |= dict(zip(numbers, slopes.swapaxes(0, 1) @ d_inputs.swapaxes(0, 1), strict=True))

        in_order = range(len(self._pieces))
        driver = with_values(self.driver, (value for number in in_order for value in parameters[number]))
        chain = np.vstack([*(chains[number] for number in in_order), d_volatility])
        return OneFactorDynamics(driver, volatility, self.setting.variant), chain @ self.ties

    def _bucket_parameters(self, number: int, scales: Floats, own: Floats) -> tuple[Floats, Floats]:
        """By parameter and bucket, those of drivers like piece ``number``; and their slopes in both arguments."""
        driver_map, count = self._driver_map(number), len(scales)
        coordinates = [self.all[position] for position in self._positions[number]]
        low = np.array([-np.inf] * count + [coordinate.low for coordinate in coordinates])
        high = np.array([np.inf] * count + [coordinate.high for coordinate in coordinates])

        def parameters(inputs: Floats) -> Floats:
            return driver_map.parameters(Scales(*inputs[:count]), list(inputs[count:]))

        return _differences(parameters, np.concatenate([scales, own]), low[:, None], high[:, None])

    def _driver_map(self, number: int) -> DriverMap:
        return DriverMap(self._pieces[number].driver, self.setting.level, self._least_rate, self._version_1)

    def _scales(self, x: Floats, volatility: Volatility) -> tuple[Scales, Floats, Floats]:
        """The scales by piece; and the gradients of the order and the tilt in the volatility's parameters."""
        frame = self.setting.frame
        orders, order_gradient = smooth_moment_orders(volatility, self.setting.variant, frame, self._spans)
        time_scales = np.exp(volatility.scale_rate * self._middles)
        tilts = time_scales * volatility.bond(frame, self._reference)
        tilt_gradient = np.outer(time_scales, volatility.bond_gradient(frame, self._reference))
        if volatility.has_scale_rate:
            tilt_gradient[:, 0] += self._middles * tilts
        log_units = self._units @ x[: len(self.volatility.coordinates)]
        return Scales(log_units, orders, tilts), order_gradient, tilt_gradient

    def locate(self, dynamics: OneFactorDynamics) -> Floats:
        """The coordinates of dynamics of this structure, or of a likeness of any others."""
        x, count = self.ties @ self.start, len(self.volatility.coordinates)
        x[:count] = self.volatility.locate(dynamics)
        x[1:count] = np.clip(x, self.low, self.high)[1:count]  # the unit stays the other dynamics' until the end
        volatility = self.volatility.build(self.volatility.values(x[:count]).tolist())
        scales = np.array(self._scales(x, volatility)[0])
        for number, (piece, positions) in enumerate(zip(self._pieces, self._positions, strict=True)):
            time = (piece.start + min(piece.end, self.setting.frame.horizon)) / 2
            acting = [other.driver for other in pieces_of(dynamics.driver) if other.start <= time < other.end]
            term = self._spans[:number].count(self._spans[number])
            if term < len(acting):
                size = self.volatility.driver_ratio(dynamics.volatility, volatility, time)
                x[positions] = self._driver_map(number).locate(
                    Scales(*scales[:, number]), acting[term], size, x[positions]
                )
        followers = self.ties - np.eye(len(x))
        x = (x + (x - self.start) @ followers) / (1 + followers.sum(axis=0))  # a leader takes the mean of its group
        return np.clip(x, self.low, self.high)


def _held_values(held: Mapping[str, float], names: Sequence[str]) -> dict[str, float]:
    """The values by parameter. The name of a spread's parameter, with no index, holds that of every index."""
    values: dict[str, float] = {}
    for given, value in sorted(held.items(), key=lambda item: item[0] in names):
        by_index = [name for name in names if given in ("spread", "a_l") and name.startswith(f"{given}[")]
        if given not in names and not by_index:
            raise InputError(f"cannot hold {given!r}; the parameters are {', '.join(names)}")
        values |= dict.fromkeys(by_index or [given], finite(f"the held {given}", value))
    return values


def _differences(
    function: Callable[[Floats], Floats], x: Floats, low: Floats | float = -np.inf, high: Floats | float = np.inf
) -> tuple[Floats, Floats]:
    """A function's value and its central differences, from one call that stays between ``low`` and ``high``.

    Its inputs and its outputs lie along a first axis, and it acts on each element of the others alone. The
    differences have a last axis for the inputs.
    """
    count = len(x)
    own_input = np.eye(count, dtype=bool).reshape(count, *[1] * (x.ndim - 1), count)
    above = np.minimum(x + tuning.DIFFERENCE_STEP, np.maximum(high, x))
    below = np.maximum(x - tuning.DIFFERENCE_STEP, np.minimum(low, x))
    centre = x[..., None]
    points = [centre, np.where(own_input, above[..., None], centre), np.where(own_input, below[..., None], centre)]
    at_centre, at_above, at_below = np.split(function(np.concatenate(points, axis=-1)), [1, 1 + count], axis=-1)
    return at_centre[..., 0], (at_above - at_below) / np.moveaxis(above - below, 0, -1)
