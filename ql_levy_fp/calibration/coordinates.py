"""The optimiser's coordinates: a box in which every point is an admissible model.

The volatility's coordinates come first. The first of them is the log of a ``unit``: multiplying every loading by it and
dividing the driver by it changes no price. Each piece of the driver then has the log of its standard deviation, the
logs of how far its strip extends beyond what the moment condition needs on either side, and its shape parameters.

The driver's law is that under the terminal measure. A longer horizon tilts it, and makes the lower tail heavier for the
same prices. So the tails are measured under the forward measure of a ``reference`` date, which the quotes set.

A coordinate may be held, or tied to another. A tied one stays at a fixed distance from the other, and holds that
distance in place of its own value.
"""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

import numpy as np

from ..arrays import Bools, Floats
from ..checks import finite
from ..drivers.base import Driver, Piece, Process
from ..dynamics.frame import Frame
from ..dynamics.moment_condition import smooth_reaches
from ..dynamics.one_factor import OneFactorDynamics
from ..dynamics.volatility import Volatility
from ..errors import InputError
from .optimiser import Point, minimise

USUAL_JUMP = 1 / 0.7
"""The size of a large jump that a search starts from, as a multiple of the quotes' vol."""

_HEADROOM = 1.001  # keeps the moment condition true as calendars shift the grid from day to day
_TAIL_SHIFT = 10.0  # added before the log, so that a tail can reach its bound in a few steps
_THINNEST_TAIL = 1e5  # a tail rate is one over the size of a large jump in the rate: here 0.1 bp
_TAIL_ROUNDING = 0.02  # of the tilt: the width over which a lower tail eases into the heaviest that the horizon allows
_DEVIATION_RANGE = (1e-6, 1.0)
_STEP = 1e-5
_ONE_SIDED_STEP = 1e-7


class Coordinate(NamedTuple):
    """One coordinate. Its ``role`` is unit, growth, reversion, loading, share, deviation, tail or shape."""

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
    def values(self, x: Floats) -> list[float]:
        """The structure's parameters."""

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
        return math.exp((theirs.growth - ours.growth) * time)


class Coordinates:
    """The map from coordinates to dynamics, for a volatility family and the structure of a ``driver``."""

    def __init__(self, setting: Setting, volatility: VolatilityCoordinates, driver: Process, reference: float) -> None:
        self.held: dict[str, float] = {}
        self.setting, self.volatility, self.driver = setting, volatility, driver
        self._heaviest_tail = 1 / (volatility.largest_jump * setting.level)
        self._pieces = driver._pieces()
        self._spans = [(piece.start, piece.end) for piece in self._pieces]
        self._reference = np.array(reference)
        self._middles = np.minimum(self._spans, reference).mean(axis=1)
        self.all = list(volatility.coordinates)
        self._slices = []
        for number, piece in enumerate(self._pieces):
            own = self._piece_coordinates(number, piece)
            self._slices.append(slice(len(self.all), len(self.all) + len(own)))
            self.all += own
        self.low, self.start, self.high = np.array([(c.low, c.start, c.high) for c in self.all]).T
        self.ties = np.eye(len(self.all))
        """The matrix that turns coordinates into the values that they stand for."""
        self._tailed = np.array([_has_tails(piece.driver) for piece in self._pieces])
        self._moment_slots = np.array([own.start for own in self._slices])[:, None] + np.outer(self._tailed, range(3))
        self._units = np.zeros((len(self._pieces), len(self.all)))
        self._units[:, : len(volatility.coordinates)] = [volatility.unit(piece.end) for piece in self._pieces]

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
        deviations = np.log([_DEVIATION_RANGE[0], level / 2**term, _DEVIATION_RANGE[1]])
        own = [coordinate("deviation", "deviation", deviations, 0.0)]
        if _has_tails(piece.driver):
            rates = np.log(
                np.array([self._heaviest_tail, 4**term / (USUAL_JUMP * level), _THINNEST_TAIL]) + _TAIL_SHIFT
            )
            own += [coordinate(f"{side} tail rate", "tail", rates, 1.0) for side in ("upper", "lower")]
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
        value = math.log((math.exp(self.start[position]) - _TAIL_SHIFT) / factor + _TAIL_SHIFT)
        self.start[position] = min(max(value, self.low[position]), self.high[position])

    def hold(self, held: Mapping[str, float]) -> None:
        """Hold parameters at values. The unit is fixed too, unless one of them has taken over its role."""
        self.held = {name: finite(f"the held {name}", value) for name, value in held.items()}
        if not held:
            return self.fix(0, 0.0)
        tilted = np.clip(self.start + 0.1 * np.cos(np.arange(len(self.start))), self.low, self.high)
        dynamics, chain = self._mapped(tilted, {})  # off the start, where a skew may be zero by symmetry
        if unknown := held.keys() - dynamics.parameters.keys():
            raise InputError(f"cannot hold {min(unknown)!r}; the parameters are {', '.join(dynamics.parameters)}")
        scaling = zip(dynamics.parameters.items(), chain[:, 0], strict=True)
        if not any(self.held.get(name) and abs(slope) > 1e-6 * abs(value) for (name, value), slope in scaling):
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

        return minimise(mismatch, mismatch(x), self.low, self.high, 40).point.x

    def dynamics(self, x: Floats) -> tuple[OneFactorDynamics, Floats]:
        """The dynamics at ``x``, and the derivatives of their parameters in the coordinates."""
        dynamics, chain = self._mapped(x, self.held)
        if self.held:  # a held parameter of the driver overrides its tails, which can break the moment condition
            dynamics = dynamics.with_parameters(self.held)
            dynamics._check(self.setting.frame)
            chain[[name in self.held for name in dynamics.parameters]] = 0
        return dynamics, chain

    def _mapped(self, x: Floats, held: Mapping[str, float]) -> tuple[OneFactorDynamics, Floats]:
        variant, frame, count = self.setting.variant, self.setting.frame, len(self.volatility.coordinates)
        x = self.ties @ x
        volatility = self.volatility.build(self.volatility.values(x[:count]))
        d_volatility = np.zeros((len(volatility.parameters), len(x)))
        d_volatility[:, :count] = _differences(self.volatility.values, x[:count])
        if held:
            d_volatility[[name in held for name in volatility.parameters]] = 0
            volatility = volatility.with_values(held.get(name, value) for name, value in volatility.parameters.items())
        found, by_parameter = smooth_reaches(volatility, variant, frame, self._spans)
        d_reaches = by_parameter @ d_volatility
        tilts, by_parameter = self._tilts(volatility)
        d_tilts = by_parameter @ d_volatility
        inputs = np.column_stack([self._units @ x, found, tilts, x[self._moment_slots]])
        # A complex step gives the derivatives of this little map to rounding error.
        probed = _moments(inputs + 1e-30j * np.eye(6)[:, None, :], self._tailed, self._heaviest_tail)
        moments, d_moments = probed[0].real, probed.imag.transpose(1, 2, 0) * 1e30
        d_inputs = np.stack([self._units, d_reaches, d_tilts, *np.eye(len(x))[self._moment_slots.T]], axis=1)
        drivers, rows = [], []
        for piece, own, values, d_values in zip(self._pieces, self._slices, moments, d_moments @ d_inputs, strict=True):
            shapes = slice(own.stop - len(piece.driver.shape), own.stop)
            driver, slopes = _driver(piece.driver, [*values.tolist(), *x[shapes].tolist()])
            chain = slopes[:, :3] @ d_values
            chain[:, shapes] += slopes[:, 3:]
            drivers.append(driver)
            rows.append(chain)
        dynamics = OneFactorDynamics(self.driver._rebuilt(iter(drivers)), volatility, variant)
        return dynamics, np.vstack([*rows, d_volatility]) @ self.ties

    def _tilts(self, volatility: Volatility) -> tuple[Floats, Floats]:
        """By piece, the reference bond's loading on the driver, and its derivatives in the volatility's parameters."""
        frame, scales = self.setting.frame, np.exp(volatility.growth * self._middles)
        tilts = scales * volatility.bond(frame, self._reference)
        gradient = np.outer(scales, volatility.bond_gradient(frame, self._reference))
        if volatility.has_growth:
            gradient[:, 0] += self._middles * tilts
        return tilts, gradient

    def locate(self, dynamics: OneFactorDynamics) -> Floats:
        """The coordinates of dynamics of this structure, or of a likeness of any others."""
        x = self.ties @ self.start
        head = self.volatility.locate(dynamics)
        x[: len(head)] = head  # in the other dynamics' own unit until the end
        x[1 : len(head)] = np.clip(x, self.low, self.high)[1 : len(head)]
        volatility = self.volatility.build(self.volatility.values(x[: len(head)]))
        found = smooth_reaches(volatility, self.setting.variant, self.setting.frame, self._spans)[0]
        tilts = self._tilts(volatility)[0]
        for number, (piece, own, reach) in enumerate(zip(self._pieces, self._slices, found, strict=True)):
            time = (piece.start + min(piece.end, self.setting.frame.horizon)) / 2
            acting = [other.driver for other in dynamics._pieces if other.start <= time < other.end]
            term = self._spans[:number].count(self._spans[number])
            if term >= len(acting):
                continue
            driver, kind, unit = acting[term], piece.driver, math.exp(self._units[number] @ x)
            size = self.volatility.driver_ratio(dynamics.volatility, volatility, time)
            deviation, rates = math.sqrt(driver.variance) * size * unit, x[own][1:3]
            if _has_tails(kind) and _has_tails(driver):
                down, up = -driver.strip[0] / size, driver.strip[1] / size
                up = max(up, _HEADROOM * reach + unit * self._heaviest_tail)
                lower = _reference_rate(down, tilts[number], unit * self._heaviest_tail)
                rates = np.log(np.array([up - _HEADROOM * reach, lower]) / unit + _TAIL_SHIFT)
                deviation /= math.sqrt(_untilting(up, down, (reach + tilts[number]) / 2))
            shape = [getattr(driver if type(driver) is type(kind) else kind, name) for name in kind.shape]
            x[own] = [math.log(deviation), *(rates if _has_tails(kind) else []), *shape]
        followers = self.ties - np.eye(len(x))
        x = (x + (x - self.start) @ followers) / (1 + followers.sum(axis=0))  # a leader takes the mean of its group
        return np.clip(x, self.low, self.high)


def _has_tails(driver: Driver) -> bool:
    return math.isfinite(driver.strip[0]) or math.isfinite(driver.strip[1])


def _moments(inputs: Any, tailed: Bools, heaviest: float) -> Any:
    """The variance and the tail rates, from the log of the unit, the reach, the tilt and a piece's coordinates."""
    log_unit, reach, tilt, log_deviation, upper, lower = np.moveaxis(inputs, -1, 0)
    unit = np.exp(log_unit)
    up = _HEADROOM * reach + unit * np.where(tailed, np.exp(upper) - _TAIL_SHIFT, 1)
    down = _terminal_rate(unit * np.where(tailed, np.exp(lower) - _TAIL_SHIFT, 1), tilt, unit * heaviest)
    variance = np.exp(2 * (log_deviation - log_unit)) * np.where(tailed, _untilting(up, down, (reach + tilt) / 2), 1)
    return np.stack([variance, up, down], axis=-1)


def _terminal_rate(rate: Any, tilt: Any, least: Any) -> Any:
    """A lower tail's rate under the terminal measure: its ``rate`` less the ``tilt``, but smoothly above ``least``."""
    room = rate - tilt - least
    eased = least + (room + np.sqrt(room**2 + (2 * _TAIL_ROUNDING * tilt) ** 2)) / 2
    return np.where(tilt.real > 0, eased, rate)


def _reference_rate(down: float, tilt: float, least: float) -> float:
    """The inverse of ``_terminal_rate``."""
    room = max(down - least, 1e-9 * least)
    return least + max(tilt + room - (_TAIL_ROUNDING * tilt) ** 2 / room, 0.0)


def _driver(kind: Driver, arguments: list[float]) -> tuple[Driver, Floats]:
    """``from_tails``, and the derivatives of the driver's fields in its arguments."""
    names, fields = tuple(kind.shape), kind._fields()
    inward = [
        math.copysign(1, low + high - 2 * at)
        for (low, _, high), at in zip(kind.shape.values(), arguments[3:], strict=True)
    ]
    steps = _ONE_SIDED_STEP * np.array([*arguments[:3], *inward])
    points = np.vstack([arguments, arguments + np.diag(steps)]).tolist()
    drivers = [kind.from_tails(*point[:3], **dict(zip(names, point[3:], strict=True))) for point in points]
    values = np.array([[getattr(driver, field) for field in fields] for driver in drivers])
    return drivers[0], (values[1:] - values[0]).T / steps


def _untilting(up: Any, down: Any, tilt: Any) -> Any:
    """NIG's variance under the terminal measure over that under a mid-range forward measure, which is what quotes see.

    Measuring the deviation there keeps it apart from the tails. For other drivers this is still a smooth change of
    coordinates.
    """
    return ((up - tilt) * (down + tilt) / (up * down)) ** 1.5


def _differences(function: Callable[[Floats], Sequence[float]], x: Floats) -> Floats:
    """The Jacobian of a small, smooth map between coordinates."""
    steps = _STEP * np.eye(len(x))
    return (np.array([function(x + step) for step in steps]) - [function(x - step) for step in steps]).T / (2 * _STEP)
