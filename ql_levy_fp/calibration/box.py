"""The space that the optimiser searches: a box of coordinates, in which every point is an admissible model.

A coordinate may be held, or tied to another. A tied one stays at a fixed distance from the other, and holds that
distance in place of its own value.

Each factor has a ``unit``: multiplying its loadings by that and dividing its driver by it changes no price.
"""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..arrays import Floats
from ..checks import finite
from ..dynamics.base import Dynamics
from ..dynamics.factor_model import FactorModel
from ..dynamics.frame import Frame
from ..errors import InputError
from . import tuning
from .driver_coordinates import tail_coordinate, tail_rate
from .optimiser import Descent, Point


class Coordinate(NamedTuple):
    """One coordinate.

    Its ``role`` is unit, scale rate, reversion, loading, share, deviation, tail or shape. A fading factor has a decay
    in place of the reversion, and a ratio in place of each deviation.
    """

    name: str
    low: float
    start: float
    high: float
    role: str
    scatter: float = 0.0  # the standard deviation of random starts
    owner: str = ""  # tells apart the quantities of one role, such as the two tails
    span: tuple[float, float] = (0.0, math.inf)  # the years in which it acts
    factor: int = 0

    @property
    def series(self) -> tuple[str, str, int]:
        """What it shares with the coordinates of the same quantity at other times."""
        return self.role, self.owner, self.factor


@dataclass(frozen=True)
class Setting:
    """What a family takes from the quotes."""

    variant: str
    frame: Frame
    last_payment: float  # of the quotes
    level: float  # a typical normal vol
    exposures: Mapping[str, float]  # by tenor curve, most quoted first: the move of its rate per unit of γ and of X


class Box(ABC):
    """Coordinates with their bounds and starting values, and the map from them to dynamics."""

    def __init__(self, setting: Setting, coordinates: Sequence[Coordinate]) -> None:
        self.setting, self.all = setting, list(coordinates)
        self.held: dict[str, float] = {}
        self.low, self.start, self.high = np.array([(c.low, c.start, c.high) for c in self.all]).T
        self.ties = np.eye(len(self.all))
        """The matrix that turns coordinates into the values that they stand for."""

    @abstractmethod
    def build(self, x: Floats, held: Mapping[str, float]) -> tuple[Dynamics, Floats]:
        """The dynamics at the values ``x``, with no ties, and the derivatives of their parameters in those."""

    @abstractmethod
    def measure(self, dynamics: Dynamics, default: Floats) -> Floats:
        """The inverse of ``build``, or a likeness for other dynamics. What they lack is as in ``default``."""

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
        """Hold parameters at values. Each unit is fixed too, unless one of them has taken over its role."""
        free_units = []
        if held:
            # Off the start, where a skew may be zero by symmetry.
            nudged = np.clip(self.start + 0.1 * np.cos(np.arange(len(self.start))), self.low, self.high)
            dynamics, chain = self._mapped(nudged, {})
            self.held = _held_values(held, list(dynamics.parameters))
            for (name, value), slopes in zip(dynamics.parameters.items(), chain, strict=True):
                if self.held.get(name):
                    free_units += [unit for unit in self.where("unit") if abs(slopes[unit]) > 1e-6 * abs(value)]
        for unit in set(self.where("unit")) - set(free_units):
            self.fix(unit, 0.0)

    def toward_held(self, x: Floats) -> Floats:
        """Coordinates near ``x`` whose own parameters are the held values; a unit moves most readily."""
        if not self.held:
            return x
        dynamics, chain = self._mapped(x, {})
        rows = [list(dynamics.parameters).index(name) for name in self.held]
        goals = np.array(list(self.held.values()))
        stiffness = np.diag([1e-3 if coordinate.role == "unit" else 0.1 for coordinate in self.all])
        sizes = np.where(goals, abs(goals), np.linalg.norm(chain[rows], axis=1)) / 10

        def mismatch(at: Floats) -> Point:
            dynamics, chain = self._mapped(at, {})
            values = np.array(list(dynamics.parameters.values()))[rows] / sizes
            residuals = np.append(np.arcsinh(values) - np.arcsinh(goals / sizes), stiffness @ (at - x))
            return Point(at, residuals, np.vstack([chain[rows] / (sizes * np.hypot(1, values))[:, None], stiffness]))

        return Descent(mismatch, mismatch(x), self.low, self.high).run(tuning.REFIT_BUDGET).point.x

    def dynamics(self, x: Floats) -> tuple[Dynamics, Floats]:
        """The dynamics at ``x``, and the derivatives of their parameters in the coordinates."""
        dynamics, chain = self._mapped(x, self.held)
        if self.held:  # a held parameter of the driver overrides its tails, which can break the moment condition
            dynamics = dynamics.with_parameters(self.held)
            FactorModel(dynamics, self.setting.frame).check_moments()
            chain[[name in self.held for name in dynamics.parameters]] = 0
        return dynamics, chain

    def _mapped(self, x: Floats, held: Mapping[str, float]) -> tuple[Dynamics, Floats]:
        dynamics, chain = self.build(self.ties @ x, held)
        return dynamics, chain @ self.ties

    def locate(self, dynamics: Dynamics) -> Floats:
        """The coordinates of dynamics of this structure, or of a likeness of any others."""
        x = self.measure(dynamics, self.ties @ self.start)
        followers = self.ties - np.eye(len(x))
        x = (x + (x - self.start) @ followers) / (1 + followers.sum(axis=0))  # a leader takes the mean of its group
        return np.clip(x, self.low, self.high)


def _held_values(held: Mapping[str, float], names: Sequence[str]) -> dict[str, float]:
    """The values by parameter. The name of a spread's parameter, with no index, holds that of every index."""
    values: dict[str, float] = {}
    for given, value in sorted(held.items(), key=lambda item: item[0] in names):
        is_spread = str(given).rpartition(".")[2] in ("spread", "a_l")
        by_index = [name for name in names if is_spread and name.startswith(f"{given}[")]
        if given not in names and not by_index:
            raise InputError(f"cannot hold {given!r}; the parameters are {', '.join(names)}")
        values |= dict.fromkeys(by_index or [given], finite(f"the held {given}", value))
    return values
