"""A factor with any volatilities ``λ(t, T)`` and ``γ(t, T)``, as in Section 2 of the paper."""

from __future__ import annotations

import functools
import itertools
from collections.abc import Mapping
from typing import Any

import numpy as np

from ..arrays import Floats
from ..drivers.base import Process
from ..errors import InputError
from .breaks import find_breaks
from .exponential import separable_form
from .frame import Frame
from .functions import Function, evaluate
from .loadings import Claim, FactorLoadings

_MOST_TIMES = 4096
_CHECKS_PER_YEAR = 24
_BESIDE = 1e-9  # how far to each side of a step the moment condition is checked


class GeneralFactor(FactorLoadings):
    """A factor with any ``λ(t, T)``. A bond's loading is the sum of ``λ`` over the basic periods after it matures.

    The period in which it matures counts in proportion. ``spreads`` holds ``γ(t, T)`` by index.
    """

    def __init__(
        self,
        driver: Process,
        frame: Frame,
        volatility: Function,
        spreads: Mapping[str, Function],
        variant: str,
        name: str,
    ) -> None:
        super().__init__(driver, frame)
        self.separable = separable_form(driver, frame, volatility, spreads, variant)
        """The same factor with a state, if it has one. Options are priced in that form."""
        self._functions: dict[str | None, Function] = {None: volatility, **spreads}  # type: ignore[dict-item]
        self._name = name
        self._found: dict[tuple[int, float, float], Floats] = {}

    def _label(self, index: str | None) -> str:
        return f"the {f'{index} spread ' if index else ''}volatility of {self._name}"

    def _values(self, index: str | None, time: Any, start: Any) -> Floats:
        return evaluate(self._functions[index], self._label(index), time, start)

    def bond(self, time: Floats, maturity: Any) -> Floats:
        grid = self.frame.grid
        time, maturity = np.asarray(time), np.broadcast_arrays(maturity, time)[0]
        position = np.interp(maturity, grid, np.arange(len(grid))) + self.frame.periods_beyond(maturity)
        period = np.minimum(position.astype(int), len(grid) - 2)
        loadings, order = np.empty(maturity.shape), np.argsort(time)
        for begin in range(0, len(time), _MOST_TIMES):
            part = order[begin : begin + _MOST_TIMES]
            times, row = np.unique(time[part], return_inverse=True)
            rows, columns = np.nonzero(times[:, None] < grid[1:])
            table = np.zeros((len(times), len(grid)))
            table[rows, columns] = self._values(None, times[rows], grid[columns])
            later, first = np.cumsum(table[:, ::-1], axis=1)[:, ::-1], period[..., part]
            loadings[..., part] = later[row, first + 1] + (first + 1 - position[..., part]) * table[row, first]
        return loadings

    def spread(self, index: str, time: Floats, start: Any) -> Floats:
        return self._values(index, np.minimum(time, start), start)

    def breaks(self, index: str | None, start: float) -> Floats:
        periods = [period for period in itertools.pairwise(self.frame.grid.tolist()) if period[1] > start]
        parts = [self._breaks(None, *period) for period in periods]
        return np.concatenate([*parts, self._breaks(index, start, start) if index else []])

    def _breaks(self, index: str | None, start: float, end: float) -> Floats:
        function = self._functions[index]
        if not callable(function):
            return np.empty(0)
        if (key := (id(function), start, end)) not in self._found:
            self._found[key] = find_breaks(functools.partial(self._values, index, start=start), self._label(index), end)
        return self._found[key]

    def check_moments(self) -> None:
        """The check is on a fine grid, and to each side of every step."""
        horizon, cuts = float(self.frame.grid[-1]), np.append(self.all_breaks(), self.frame.grid)
        regular = np.linspace(0, horizon, int(horizon * _CHECKS_PER_YEAR) + 2)
        time = np.unique(np.clip(np.concatenate([regular, cuts - _BESIDE, cuts + _BESIDE]), 0, horizon - _BESIDE))
        for index, tenor in [(None, 0.0), *self.frame.tenors.items()]:
            latest = max(horizon - tenor, 0.0)
            starts = np.unique(np.minimum(np.append(self.frame.grid, regular[::2] if index else 0.0), latest))[:, None]
            for piece in self.pieces:
                times = time[(piece.start <= time) & (time < piece.end) & (time <= latest)]
                maturity = np.maximum(starts, times)
                loading = self.of(Claim(maturity, np.ones(1), index), times)
                low, high = piece.driver.strip
                excess = np.maximum(loading - high, low - loading)
                if (excess >= 0).any():
                    row, when = np.unravel_index(excess.argmax(), excess.shape)
                    claim = f"{index} period starting" if index else "bond maturing"
                    raise InputError(
                        f"the moment condition fails for {self._name}: at time {times[when]:.2f} the {claim} at "
                        f"{maturity[row, when]:.2f} needs the driver's exponential moment of order "
                        f"{loading[row, when]:.6g}, but {piece.driver!r} has them only between {low:.6g} and "
                        f"{high:.6g}. To mend it, bring its {'spread' if index else 'volatility'} closer to zero, thin "
                        f"the driver's {'upper' if loading[row, when] > 0 else 'lower'} tail, or shorten the horizon"
                    )
