"""The time steps of a simulation, and its draws.

Loadings are held at their midpoint values through each step, and increments of the drivers are drawn exactly. Every
claim is compensated by the cumulant of its held loading, so deflated prices are martingales at any step size.
"""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from ...arrays import Floats, Ints
from ...drivers.base import Driver
from ...dynamics.breaks import distinct
from ...dynamics.loadings import Claim, FactorLoadings
from ...errors import PricingError
from .inversion import QuantileTable
from .measure import Rates, measure_tilts

_MOST_STEPS = 20_000
_BATCH_VALUES = 8_000_000
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(4)


class Scheme:
    """Steps through increasing ``dates``, so short that each rate's variance is right to a relative ``tolerance``."""

    def __init__(
        self, factors: Sequence[FactorLoadings], dates: Floats, rates: Sequence[Rates], measure: str, tolerance: float
    ) -> None:
        self.factors = factors
        self.edges = _edges(factors, dates, rates, tolerance)
        self.widths = np.diff(self.edges)
        self.middles = self.edges[:-1] + self.widths / 2
        self._tilts = measure_tilts(measure, factors, rates, self.middles, self.widths)
        pairs = zip(factors, self._tilts, strict=True)
        self._cumulants = np.array([factor.cumulant(self.middles, tilts) for factor, tilts in pairs]) * self.widths
        self._tables: dict[tuple[int, float, float], QuantileTable] = {}

    def steps_to(self, times: Floats) -> Ints:
        """The number of steps before each of some of the dates."""
        return np.searchsorted(self.middles, times)

    def held(self, claim: Claim, until: Floats | float) -> tuple[Floats, Floats]:
        """Loadings with shape (factors, claims, steps), zero from ``until`` on, and compensators by claim and step."""
        loadings = np.array([factor.of(claim, self.middles) for factor in self.factors])
        loadings *= self.middles < until
        return loadings, self.compensators(loadings)

    def compensators(self, loadings: Floats) -> Floats:
        """The cumulants of held loadings, by claim and step."""
        parts = [factor.cumulant(self.middles, own) for factor, own in zip(self.factors, loadings, strict=True)]
        return np.sum(parts, axis=0) * self.widths

    def batches(self, paths: int, width: int = 0) -> list[int]:
        """Sizes of batches whose increments, and ``width`` more numbers a path, take a fixed amount of memory."""
        size = max(_BATCH_VALUES // ((len(self.factors) + 1) * len(self.widths) + width + 1), 1000)
        return [min(size, paths - begin) for begin in range(0, paths, size)]

    def draw(self, rng: np.random.Generator, size: int) -> tuple[Floats, Floats]:
        """Increments with shape (factors, steps, paths), and the log of the numeraire after 0, 1, ... steps.

        The numeraire is in units of the bond that matures at the horizon, and starts at one.
        """
        portfolios = self._tilts.shape[1]
        moves = np.empty((len(self.factors), len(self.widths), size))
        numeraire, values = np.zeros((len(self.widths) + 1, size)), np.zeros((portfolios, size))
        followed = 2 * rng.integers(portfolios, size=size)
        for step in range(len(self.widths)):
            for number, move in enumerate(moves[:, step]):
                tilts, cumulants = self._tilts[number, ..., step], self._cumulants[number, ..., step]
                different, kind = np.unique(tilts.ravel(), return_inverse=True)
                drawn = kind[followed + rng.integers(2, size=size, dtype=bool)]
                for place, tilt in enumerate(different):
                    if len(chosen := np.flatnonzero(drawn == place)):
                        move[chosen] = self._sample(rng, number, step, tilt, len(chosen))
                for value, tilt, cumulant in zip(values, tilts, cumulants, strict=True):
                    value += _log_mean(tilt[:, None] * move - cumulant[:, None])
            numeraire[step + 1] = _log_mean(values)
        return moves, numeraire

    def _sample(self, rng: np.random.Generator, number: int, step: int, tilt: float, size: int) -> Floats:
        total = np.zeros(size)
        for piece in self.factors[number].pieces:
            if piece.start <= self.middles[step] < piece.end:
                total += self._increments(rng, piece.driver, float(self.widths[step]), float(tilt), size)
        return total

    def _increments(self, rng: np.random.Generator, driver: Driver, time: float, tilt: float, size: int) -> Floats:
        draws = driver.sample(rng, time, size, tilt)
        if draws is None:
            if (key := (id(driver), float(f"{time:.12g}"), tilt)) not in self._tables:
                self._tables[key] = QuantileTable(driver, time, tilt)
            return self._tables[key].sample(rng, size)
        if np.shape(draws) != (size,) or not np.isfinite(draws).all():
            raise PricingError(f"the sample method of {driver!r} must give {size} finite numbers")
        return draws


def default_tolerance(paths: int) -> float:
    """A tolerance that keeps the bias of an at-the-money option near a tenth of its standard error, or below."""
    return min(0.3 / math.sqrt(paths), 1e-3)


def _log_mean(logs: Floats) -> Floats:
    """The log of the mean of ``exp(logs)`` down each column, several times faster than by ``logsumexp``."""
    peak = logs.max(axis=0)
    return peak + np.log(np.exp(logs - peak).sum(axis=0) / len(logs)) if len(logs) > 1 else peak


def _edges(factors: Sequence[FactorLoadings], dates: Floats, rates: Sequence[Rates], tolerance: float) -> Floats:
    """The dates, the breaks of the inputs and whole years, with steps halved where they cause the most error."""
    cuts = [np.arange(1.0, dates[-1]), *(factor.all_breaks() for factor in factors)]
    for part in rates:
        cuts += [factor.breaks(part.curve, start) for factor in factors for start in np.unique(part.start).tolist()]
    inner, edges = distinct(np.concatenate(cuts), 0.0, dates[-1]), np.union1d(0.0, dates)
    after = np.searchsorted(edges, inner)
    edges = np.union1d(edges, inner[np.minimum(edges[after] - inner, inner - edges[after - 1]) > 1e-12])
    first, width = edges[:-1], np.diff(edges)
    if not len(first):
        return edges
    variance, error = _step_errors(factors, rates, first, width)
    while True:
        ends_on_date = np.isin(np.append(first[1:], edges[-1]), dates)
        allowed = tolerance * np.cumsum(variance, axis=1)
        failing = ends_on_date & (np.cumsum(error, axis=1) > allowed)
        if not failing.any():
            return np.append(first, edges[-1])
        even_share = np.where(failing, allowed / np.arange(1, len(first) + 1), np.inf)
        limit = np.minimum.accumulate(even_share[:, ::-1], axis=1)[:, ::-1]
        # The worst steps go first, which often spares the others.
        too_large = error >= limit
        worst = np.where(too_large, error, 0).max(axis=1, keepdims=True)
        split = (too_large & (error >= 0.2 * worst)).any(axis=0)
        if len(first) + split.sum() > _MOST_STEPS or not split.any():
            raise PricingError(
                f"the simulation needs over {_MOST_STEPS} steps for a tolerance of {tolerance:.3g}: "
                "raise the tolerance, or smooth the volatilities"
            )
        halves = np.append(first[split], first[split] + width[split] / 2), np.tile(width[split] / 2, 2)
        fresh = (*halves, *_step_errors(factors, rates, *halves))
        pairs = zip((first, width, variance, error), fresh, strict=True)
        merged = [np.concatenate([old[..., ~split], new], axis=-1) for old, new in pairs]
        first, width, variance, error = (array[..., np.argsort(merged[0])] for array in merged)


def _step_errors(
    factors: Sequence[FactorLoadings], rates: Sequence[Rates], first: Floats, width: Floats
) -> tuple[Floats, Floats]:
    """By rate and step: the variance of the log-rate, and how much of it holding the loadings loses or misplaces."""
    time = (first + width * np.append((_NODES + 1) / 2, 0.5)[:, None]).ravel()
    variance, error = np.zeros((2, sum(len(part.start) for part in rates), len(first)))
    for factor in factors:
        bond, claim = np.concatenate([part.loadings(factor, time) for part in rates], axis=1)
        gap = np.where(abs(claim - bond) > 1e-11 * abs(bond), claim - bond, 0)
        volatility = (gap * np.sqrt(factor.variance(time, (bond + claim) / 2))).reshape(len(gap), -1, len(first))
        inside, held = volatility[:, :-1], volatility[:, -1]
        mean, square = _WEIGHTS / 2 @ inside, _WEIGHTS / 2 @ inside**2
        variance += width * square
        error += width * (_WEIGHTS / 2 @ (inside - mean[:, None]) ** 2 + abs(mean**2 - held**2))
    return variance, error
