"""What an integral over the state needs to know of its law: the centre, the peak, the far tails and the probabilities.

None of this depends on a curve. So a caller that moves the curves keeps one ``Distributions``, and the probabilities on
its first panels then serve every later integral.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ...arrays import Bools, Floats, Ints
from ...dynamics.law import Law
from .measures import measures_of
from .tails import tails

DOUBLINGS = 2.0 ** np.arange(1, 50)
"""Distances from the centre, in standard deviations."""

_TILTS = np.append(2.0 ** -np.arange(1, 9), 1 - 8.0 ** -np.arange(1, 12))  # for Chernoff's bound, as parts of the strip
_WIDEST_TILT = 32.0  # over the standard deviation
_QUARTERINGS = 4.0 ** -np.arange(26)
_DEAD = -12.0  # the log of a characteristic function that leaves no detail for a panel's own check to miss
_FINEST_SMOOTH = 1e-6  # in standard deviations
_TRACE = 1e-150  # stands in for a weight of zero
_MOST_KEPT = 20_000  # panels


class Terms(NamedTuple):
    """Weights times the probabilities beyond some points, which have shape (panels, nodes)."""

    values: Floats
    probabilities: Floats
    error: Floats  # by panel, of the sum of its values
    gradient: Floats  # likewise, by parameter; empty unless asked for


class Distributions:
    """The state under the measure of one ``loading`` for each row of a law.

    A row's *far* measure has a loading that is higher by its ``growth``, or by nothing if that is not ``finite``.
    ``d_loading`` has the derivatives in the volatility's parameters, and asks for gradients.
    """

    def __init__(self, law: Law, loading: Floats, growth: Floats, d_loading: Floats | None = None) -> None:
        self.law, self.rows, self.deviation = law, np.arange(len(law)), np.sqrt(law.variance)
        self.finite: Bools = loading + growth < law.high
        self.growth = np.where(self.finite, growth, 0.0)
        loadings = np.append(loading, loading + self.growth)[:, None]
        d_loadings = None if d_loading is None else np.vstack([d_loading, d_loading])[:, None]
        self._measures = measures_of(law.select(np.tile(self.rows, 2)), loadings, d_loadings)
        cumulant, far_cumulant = self._measures.cumulants.reshape(2, -1)
        found = self._measures.d_cumulants
        d_cumulant, d_far_cumulant = np.zeros((2, len(law), 0)) if found is None else found.reshape(2, len(law), -1)
        self.shift, self.d_shift = far_cumulant - cumulant, d_far_cumulant - d_cumulant
        self.parameters = self.d_shift.shape[1]

        step = 0.1 / self.deviation
        self.centre: Floats = law((loading + 1j * step)[:, None])[:, 0].imag / step
        """By row, about the mean."""
        self.log_tails = {side: self._log_tails(side, loading, cumulant) for side in (-1, 1)}
        """By side and row, Chernoff's bound on the log of the probability beyond each of the ``outward`` points."""
        self.widths = self.deviation.max() * _QUARTERINGS
        self.has_detail: Bools = law(4j / self.widths).real > _DEAD
        """By row and width, whether the law has features that are narrower still. They lie at its drift."""
        near_centre = abs(law.drift - self.centre) < 8 * self.deviation
        finest = np.where(near_centre, _FINEST_SMOOTH, 1.0) * self.deviation
        self.smooth: Bools = ~(self.has_detail & (self.widths < finest[:, None])).any(axis=1)
        """By row, whether panels resolve the density, as a gradient needs: a parameter can move the peak."""
        self.has_detail &= near_centre[:, None]
        self._kept: dict[tuple[float, ...], tuple[Floats, Floats, float]] = {}

    def outward(self, side: int) -> Floats:
        """By row, points at doubling distances to one side of the centre."""
        return self.centre[:, None] + side * self.deviation[:, None] * DOUBLINGS

    def _log_tails(self, side: int, loading: Floats, cumulant: Floats) -> Floats:
        room = self.law.high - loading if side > 0 else loading - self.law.low
        tilt = side * np.minimum(room, _WIDEST_TILT / self.deviation)[:, None] * _TILTS
        with np.errstate(over="ignore", invalid="ignore"):
            cumulants = self.law(loading[:, None] + tilt) - cumulant[:, None]
        return np.fmin.reduce(cumulants[:, None] - tilt[:, None] * self.outward(side)[..., None], axis=2)

    def terms(self, row: Ints, x: Floats, upper: Bools, weights: Floats, far: bool, tolerance: Floats) -> Terms:
        """The terms of panels, each in one row and with the tails above or below its points.

        A kept panel serves while no weight has doubled, since its probabilities were found to suit its weights.
        """
        weights = np.where(abs(weights) > _TRACE, weights, _TRACE)
        measure, width = row + far * len(self.rows), x.shape[1]
        keys = list(map(tuple, np.column_stack([measure, upper, x[:, 0], x[:, -1], tolerance]).tolist()))
        probabilities, error, new = np.zeros(x.shape), np.zeros(len(x)), np.ones(len(x), bool)
        if not self.parameters and (known := [n for n, key in enumerate(keys) if key in self._kept]):
            probabilities[known], sizes, errors = map(np.array, zip(*(self._kept[keys[n]] for n in known), strict=True))
            ratio = (abs(weights[known]) / sizes).max(axis=1)
            error[known], new[known] = errors * ratio, ratio > 2

        gradient = np.zeros((len(x), self.parameters))
        if new.any():
            measure, side, allowed = (np.repeat(part[new], width) for part in (measure, upper, tolerance / width))
            found = tails(self._measures, measure, x[new].ravel(), side, weights[new].reshape(-1, 1), allowed)
            probabilities[new] = found.values.reshape(-1, width) / weights[new]
            error[new] = found.error.reshape(-1, width).sum(axis=1)
            if found.gradient is not None:  # with one term, it is exact at any point
                gradient[new] = found.gradient.reshape(-1, width, self.parameters).sum(axis=1)
            elif len(self._kept) < _MOST_KEPT:
                self._kept |= {keys[n]: (probabilities[n], abs(weights[n]), error[n]) for n in np.flatnonzero(new)}
        return Terms(weights * probabilities, probabilities, error, gradient)
