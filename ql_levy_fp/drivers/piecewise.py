"""Drivers that change with time."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from ..errors import InputError
from .base import Driver, DriverSum, Piece, Process, checked_drivers, pieces_of, with_drivers


@dataclass(frozen=True)
class PiecewiseDriver(Process):
    """A time-inhomogeneous driver: ``drivers[0]`` until ``knots[0]`` years, then ``drivers[1]``, and so on.

    A parameter's name carries the number of its bucket, from zero.

    Parameters
    ----------
    knots : sequence of float
        Positive and increasing, in years from the evaluation date.
    drivers : sequence of Driver
        One more than there are knots, of any kinds. The last has no end.

    Examples
    --------
    >>> lfp.PiecewiseDriver([2.0], [lfp.Brownian(0.01), lfp.Brownian(0.008)]).parameters
    {'sigma[0]': 0.01, 'sigma[1]': 0.008}
    """

    knots: Sequence[float]
    drivers: Sequence[Driver]

    def __post_init__(self) -> None:
        object.__setattr__(self, "knots", tuple(float(knot) for knot in self.knots))
        object.__setattr__(self, "drivers", checked_drivers(self.drivers, "PiecewiseDriver"))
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
            for piece in pieces_of(driver)
        ]

    def _rebuilt(self, drivers: Iterator[Driver]) -> PiecewiseDriver:
        return PiecewiseDriver(self.knots, [with_drivers(driver, drivers) for driver in self.drivers])

    def __add__(self, other: Process) -> PiecewiseDriver:
        if not isinstance(other, Process):
            return NotImplemented
        pieces = self._pieces() + pieces_of(other)
        starts = sorted({piece.start for piece in pieces})
        sums = [DriverSum([piece.driver for piece in pieces if piece.start <= t < piece.end]) for t in starts]
        return PiecewiseDriver(starts[1:], sums)

    __radd__ = __add__
