"""How claims load on each driver, in the same form for every kind of dynamics.

Divided by the bond that matures at the horizon, a claim is today's price times ``exp(∫ h dL − ∫ θ(h) ds)`` for each
driver ``L``, where ``h(s)`` is its loading.
"""

from __future__ import annotations

import functools
from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from ..arrays import Floats
from ..drivers.base import Process
from ..errors import PricingError
from .breaks import distinct, find_breaks
from .frame import Frame
from .functions import Function, evaluate
from .volatility import Volatility

_MOST_TIMES = 4096


class Claim(NamedTuple):
    """Bonds that are rolled overnight once they mature, each with a ``share`` of the spread of the period from then."""

    maturity: Floats
    share: Floats
    curve: str | None = None  # the index of the spread


class Loadings(ABC):
    """One factor on a basic grid. Times have shape (n,), and maturities any shape that broadcasts against that."""

    def __init__(self, driver: Process, frame: Frame) -> None:
        self.pieces, self.grid, self.tenors, self._frame = driver._pieces(), frame.grid, frame.tenors, frame

    def scale(self, time: Floats) -> Floats | None:
        """``λ(t)`` if every loading is its value at time zero times ``λ(t)``; otherwise ``None``."""
        return None

    @abstractmethod
    def bond(self, time: Floats, maturity: Any) -> Floats:
        """The loading of a bond that has yet to mature."""

    @abstractmethod
    def spread(self, index: str, time: Floats, start: Any) -> Floats:
        """``γ(t, T)``, for ``t ≤ T``."""

    def breaks(self, index: str | None, start: float) -> Floats:
        """The times at which loadings of bonds from ``start`` on, or of the spread from then, are not smooth."""
        return np.empty(0)

    def all_breaks(self) -> Floats:
        """The driver's knots, and the breaks of every bond and of the spreads that start on the grid."""
        parts = [self.breaks(index, start) for index in self.tenors for start in self.grid[:-1].tolist()]
        knots = [piece.start for piece in self.pieces]
        return distinct(np.concatenate([knots, self.breaks(None, 0.0), *parts]), 0.0, self.grid[-1])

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


class SeparableLoadings(Loadings):
    """The factor of one-factor dynamics."""

    def __init__(self, driver: Process, frame: Frame, volatility: Volatility, variant: str) -> None:
        super().__init__(driver, frame)
        self._volatility, self._variant = volatility, variant

    def scale(self, time: Floats) -> Floats:
        return np.exp(self._volatility.growth * time)

    def bond(self, time: Floats, maturity: Any) -> Floats:
        distinct_maturities, place = np.unique(maturity, return_inverse=True)
        loadings = self._volatility.bond(self._frame, distinct_maturities)
        return self.scale(time) * loadings[place].reshape(np.shape(maturity))

    def spread(self, index: str, time: Floats, start: Any) -> Floats:
        return self.scale(time) * self._volatility.spread(self._variant, index, self.tenors[index], start)


class GeneralLoadings(Loadings):
    """A factor with any ``λ(t, T)``. A bond's loading is the sum of ``λ`` over the basic periods after it matures.

    The period in which it matures counts in proportion. ``spreads`` holds ``γ(t, T)`` by index.
    """

    def __init__(
        self, driver: Process, frame: Frame, volatility: Function, spreads: Mapping[str, Function], name: str
    ) -> None:
        super().__init__(driver, frame)
        self._functions: dict[str | None, Function] = {None: volatility, **spreads}  # type: ignore[dict-item]
        self._name = name
        self._found: dict[tuple[int, float, float], Floats] = {}

    def _label(self, index: str | None) -> str:
        return f"the {f'{index} spread ' if index else ''}volatility of {self._name}"

    def _values(self, index: str | None, time: Any, start: Any) -> Floats:
        return evaluate(self._functions[index], self._label(index), time, start)

    def bond(self, time: Floats, maturity: Any) -> Floats:
        time, maturity = np.asarray(time), np.broadcast_arrays(maturity, time)[0]
        position = np.interp(maturity, self.grid, np.arange(len(self.grid))) + self._frame.periods_beyond(maturity)
        period = np.minimum(position.astype(int), len(self.grid) - 2)
        loadings, order = np.empty(maturity.shape), np.argsort(time)
        for begin in range(0, len(time), _MOST_TIMES):
            part = order[begin : begin + _MOST_TIMES]
            times, row = np.unique(time[part], return_inverse=True)
            rows, columns = np.nonzero(times[:, None] < self.grid[1:])
            table = np.zeros((len(times), len(self.grid)))
            table[rows, columns] = self._values(None, times[rows], self.grid[columns])
            later, first = np.cumsum(table[:, ::-1], axis=1)[:, ::-1], period[..., part]
            loadings[..., part] = later[row, first + 1] + (first + 1 - position[..., part]) * table[row, first]
        return loadings

    def spread(self, index: str, time: Floats, start: Any) -> Floats:
        return self._values(index, np.minimum(time, start), start)

    def breaks(self, index: str | None, start: float) -> Floats:
        periods = [
            pair for pair in zip(self.grid[:-1].tolist(), self.grid[1:].tolist(), strict=True) if pair[1] > start
        ]
        parts = [self._breaks(None, *period) for period in periods]
        return np.concatenate([*parts, self._breaks(index, start, start) if index else []])

    def _breaks(self, index: str | None, start: float, end: float) -> Floats:
        function = self._functions[index]
        if not callable(function):
            return np.empty(0)
        if (key := (id(function), start, end)) not in self._found:
            self._found[key] = find_breaks(functools.partial(self._values, index, start=start), self._label(index), end)
        return self._found[key]
