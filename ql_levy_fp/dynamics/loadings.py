"""What every factor gives: how claims load on its driver.

Divided by the bond that matures at the horizon, a claim is today's price times ``exp(∫ h dL − ∫ θ(h) ds)`` for each
driver ``L``, where ``h(s)`` is its loading.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import Any, NamedTuple

import numpy as np

from ..arrays import Floats
from ..drivers.base import Process, pieces_of
from ..errors import PricingError
from .breaks import distinct
from .frame import Frame


class Claim(NamedTuple):
    """Bonds that are rolled overnight once they mature, each with a ``share`` of the spread of the period from then."""

    maturity: Floats
    share: Floats
    curve: str | None = None  # the index of the spread


class FactorLoadings(ABC):
    """One factor on a basic grid. Times have shape (n,), and maturities any shape that broadcasts against that."""

    def __init__(self, driver: Process, frame: Frame) -> None:
        self.pieces, self.frame = pieces_of(driver), frame

    def scale(self, time: Floats) -> Floats | None:
        """``λ(t)`` if every loading is its value at time zero times ``λ(t)``; otherwise ``None``."""
        return None

    @abstractmethod
    def bond(self, time: Floats, maturity: Any) -> Floats:
        """The loading of a bond that has yet to mature."""

    @abstractmethod
    def spread(self, index: str, time: Floats, start: Any) -> Floats:
        """``γ(t, T)``, for ``t ≤ T``."""

    @abstractmethod
    def check_moments(self) -> None:
        """Raise an ``InputError`` unless every loading that is still alive lies inside the driver's strip."""

    def breaks(self, index: str | None, start: float) -> Floats:
        """The times at which loadings of bonds from ``start`` on, or of the spread from then, are not smooth."""
        return np.empty(0)

    def all_breaks(self) -> Floats:
        """The driver's knots, and the breaks of every bond and of the spreads that start on the grid."""
        parts = [self.breaks(index, start) for index in self.frame.tenors for start in self.frame.grid[:-1].tolist()]
        knots = [piece.start for piece in self.pieces]
        return distinct(np.concatenate([knots, self.breaks(None, 0.0), *parts]), 0.0, self.frame.grid[-1])

    def of(self, claim: Claim, time: Floats) -> Floats:
        """The loading of a claim."""
        loading = self.bond(time, np.maximum(claim.maturity, time))
        if claim.curve is None or not np.any(claim.share):
            return loading
        start = np.maximum(claim.maturity, 0)
        return loading + claim.share * self.spread(claim.curve, time, start)

    def cumulant(self, time: Floats, z: Any) -> Any:
        """``θₜ(z)``, with times along the last axis."""
        total = np.zeros(np.shape(z), z.dtype)
        for piece in self.pieces:
            if (acting := (piece.start <= time) & (time < piece.end)).any():
                part, (low, high) = z[..., acting], piece.driver.strip
                if len(outside := np.argwhere(~((low < part.real) & (part.real < high)))):
                    raise PricingError(
                        f"the moment condition fails: at time {time[acting][outside[0, -1]]:.2f} a loading of "
                        f"{part.real[tuple(outside[0])]:.6g} lies outside the strip ({low:.6g}, {high:.6g}) of "
                        f"{piece.driver!r}. Lower the volatilities, or thin the driver's tail"
                    )
                values = piece.driver.cumulant(part)
                total[..., acting] += values if z.dtype.kind == "c" else values.real
        return total

    def room(self, time: Floats, tilt: Floats) -> Floats:
        """The distance from a loading to the nearer end of the strip."""
        room = np.full(tilt.shape, np.inf)
        for piece in self.pieces:
            if (acting := (piece.start <= time) & (time < piece.end)).any():
                part, (low, high) = tilt[..., acting], piece.driver.strip
                room[..., acting] = np.minimum(room[..., acting], np.minimum(part - low, high - part))
        return room

    def variance(self, time: Floats, tilt: Floats) -> Floats:
        """``θₜ″(tilt)``: the driver's variance a year under the measure of the claim with that loading."""
        step = 0.01 * np.minimum(self.room(time, tilt), max(piece.driver.variance for piece in self.pieces) ** -0.5)
        return 2 * abs(self.cumulant(time, tilt) - self.cumulant(time, tilt + 1j * step).real) / step**2
