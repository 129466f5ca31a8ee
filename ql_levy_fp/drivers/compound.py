"""Sums of drivers, and drivers that change with time."""

from __future__ import annotations

import itertools
import math
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..arrays import Floats
from ..errors import InputError
from .base import Driver, Piece, Process


def _checked(drivers: Sequence[Driver], owner: str) -> tuple[Driver, ...]:
    if not drivers or not all(isinstance(driver, Driver) for driver in drivers):
        raise InputError(f"{owner} takes one or more time-homogeneous drivers, not {drivers!r}")
    return tuple(drivers)


@dataclass(frozen=True)
class DriverSum(Driver):
    """The sum of independent drivers, also written ``first + second``.

    A parameter name that several terms share gets the term's number: ``sigma_1``, ``sigma_2``.
    """

    terms: Sequence[Driver]

    def __post_init__(self) -> None:
        flat = tuple(piece.driver for term in _checked(self.terms, "a sum") for piece in term._pieces())
        object.__setattr__(self, "terms", flat)

    def cumulant(self, z: Any) -> Any:
        return sum(term.cumulant(z) for term in self.terms)

    def derivatives(self, z: Any) -> list[Any]:
        parts = [term.derivatives(z) for term in self.terms]
        return [sum(part[0] for part in parts), *(column for part in parts for column in part[1:])]

    @property
    def strip(self) -> tuple[float, float]:
        return max(term.strip[0] for term in self.terms), min(term.strip[1] for term in self.terms)

    @property
    def drift(self) -> float:
        return sum(term.drift for term in self.terms)

    @property
    def cone(self) -> float:
        return min(term.cone for term in self.terms)

    @property
    def variance(self) -> float:
        return sum(term.variance for term in self.terms)

    def sample(self, rng: np.random.Generator, time: float, size: int, tilt: float = 0.0) -> Floats | None:
        draws = [term.sample(rng, time, size, tilt) for term in self.terms]
        return None if any(draw is None for draw in draws) else np.sum(np.array(draws), axis=0)

    def _pieces(self) -> list[Piece]:
        uses = Counter(name for term in self.terms for name in term._fields())
        return [
            Piece(term, naming=f"{{}}_{number}" if any(uses[name] > 1 for name in term._fields()) else "{}")
            for number, term in enumerate(self.terms, 1)
        ]

    def _rebuilt(self, drivers: Iterator[Driver]) -> DriverSum:
        return DriverSum([next(drivers) for _ in self.terms])


@dataclass(frozen=True)
class PiecewiseDriver(Process):
    """A time-inhomogeneous driver: ``drivers[0]`` until ``knots[0]`` years, then ``drivers[1]``, and so on.

    There is one driver more than there are knots, and the last has no end. A parameter's name carries the number of its
    bucket, from zero: ``alpha[0]``, ``alpha[1]``.
    """

    knots: Sequence[float]
    drivers: Sequence[Driver]

    def __post_init__(self) -> None:
        object.__setattr__(self, "knots", tuple(float(knot) for knot in self.knots))
        object.__setattr__(self, "drivers", _checked(self.drivers, "PiecewiseDriver"))
        if len(self.drivers) != len(self.knots) + 1:
            raise InputError(f"{len(self.knots)} knots take {len(self.knots) + 1} drivers, not {len(self.drivers)}")
        if not all(start < end for start, end in self._spans()):
            raise InputError(f"the knots must be positive, finite and increasing, not {self.knots}")

    def _spans(self) -> Iterator[tuple[float, float]]:
        return itertools.pairwise((0.0, *self.knots, math.inf))

    def _pieces(self) -> list[Piece]:
        return [
            Piece(piece.driver, start, end, f"{piece.naming}[{bucket}]")
            for bucket, ((start, end), driver) in enumerate(zip(self._spans(), self.drivers, strict=True))
            for piece in driver._pieces()
        ]

    def _rebuilt(self, drivers: Iterator[Driver]) -> PiecewiseDriver:
        return PiecewiseDriver(self.knots, [driver._rebuilt(drivers) for driver in self.drivers])

    def __add__(self, other: Process) -> PiecewiseDriver:
        if not isinstance(other, Process):
            return NotImplemented
        pieces = self._pieces() + other._pieces()
        starts = sorted({piece.start for piece in pieces})
        sums = [DriverSum([piece.driver for piece in pieces if piece.start <= t < piece.end]) for t in starts]
        return PiecewiseDriver(starts[1:], sums)

    __radd__ = __add__
