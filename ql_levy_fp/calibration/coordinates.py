"""The coordinates of one factor.

The volatility's come first, beginning with the log of the unit. Those of each bucket of the driver follow, as
``driver_coordinates`` describes.

The map to parameters is a chain of small, smooth functions, and ``_differences`` differentiates each of them.
"""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, ClassVar

import numpy as np

from ..arrays import Floats
from ..drivers.base import Piece, Process, pieces_of, with_values
from ..dynamics.base import Dynamics, parts_of
from ..dynamics.moment_condition import smooth_moment_orders
from ..dynamics.one_factor import OneFactorDynamics
from ..dynamics.volatility import Volatility
from . import tuning
from .box import Box, Coordinate, Setting
from .driver_coordinates import DriverMap, Scales, has_tails, tail_coordinate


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


class Coordinates(Box):
    """The map from coordinates to dynamics, for a volatility family and the structure of a ``driver``.

    Tails are measured at the quotes' last payment, so that a fit does not depend on the horizon. The fits in
    ``version_1`` model files measured them at the horizon.
    """

    def __init__(self, setting: Setting, volatility: VolatilityCoordinates, driver: Process, version_1: bool) -> None:
        self.setting, self.volatility, self.driver = setting, volatility, driver
        self._least_rate = 1 / (volatility.largest_jump * setting.level)
        self._pieces = pieces_of(driver)
        self._spans = [(piece.start, piece.end) for piece in self._pieces]
        self._version_1 = version_1
        self._reference = np.array(setting.frame.horizon if version_1 else setting.last_payment)
        self._middles = np.minimum(self._spans, self._reference).mean(axis=1)
        self._units = np.array([volatility.unit(piece.end) for piece in self._pieces])

        coordinates = list(volatility.coordinates)
        self._positions: list[list[int]] = []  # by piece, those of its coordinates
        self._kinds: dict[type, list[int]] = {}  # by kind of driver, the numbers of its pieces
        for number, piece in enumerate(self._pieces):
            own = self._piece_coordinates(number, piece)
            self._positions.append(list(range(len(coordinates), len(coordinates) + len(own))))
            self._kinds.setdefault(type(piece.driver), []).append(number)
            coordinates += own
        super().__init__(setting, coordinates)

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

    def build(self, x: Floats, held: Mapping[str, float]) -> tuple[OneFactorDynamics, Floats]:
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
        return OneFactorDynamics(driver, volatility, self.setting.variant), chain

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

    def measure(self, dynamics: Dynamics, default: Floats) -> Floats:
        theirs: Any = parts_of(dynamics)[0]
        x, count = default.copy(), len(self.volatility.coordinates)
        x[:count] = self.volatility.locate(theirs)
        x[1:count] = np.clip(x, self.low, self.high)[1:count]  # the unit stays the other dynamics' until the end
        volatility = self.volatility.build(self.volatility.values(x[:count]).tolist())
        scales = np.array(self._scales(x, volatility)[0])
        for number, (piece, positions) in enumerate(zip(self._pieces, self._positions, strict=True)):
            time = (piece.start + min(piece.end, self.setting.frame.horizon)) / 2
            acting = [other.driver for other in pieces_of(theirs.driver) if other.start <= time < other.end]
            term = self._spans[:number].count(self._spans[number])
            if term < len(acting):
                size = self.volatility.driver_ratio(theirs.volatility, volatility, time)
                x[positions] = self._driver_map(number).locate(
                    Scales(*scales[:, number]), acting[term], size, x[positions]
                )
        return x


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
