"""The grids of a backward induction, and the step from one date's grid to another's.

A step is a convolution, made by multiplying the value's discrete Fourier transform by the step's characteristic
function (Lord, Fang, Bervoets and Oosterlee, "A fast and accurate FFT-based method for pricing early-exercise options
under Lévy processes"). A grid thus has to resolve the value, which is continuous, and never the transition density,
which may be as peaked as it likes. A low-pass filter keeps the ringing of a kink local.

Nodes are multiples of a spacing that follows the state's standard deviation in powers of two. So each grid nests in
that of the date before, and in its own refinement, and nothing is interpolated.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy import fft

from ...arrays import Complexes, Floats
from .plan import Stage

# Transforms are quickest at lengths with no prime factor above 5.
_FAST_LENGTHS = np.unique([2**a * 3**b * 5**c for a in range(1, 50) for b in range(4) for c in range(3)])


class Nodes(NamedTuple):
    """The states ``spacing · (first + 0, 1, …, length − 1)``."""

    spacing: float
    first: int
    length: int

    def states(self) -> Floats:
        return self.spacing * np.arange(self.first, self.first + self.length, dtype=np.float64)

    def split(self, parts: int) -> Nodes:
        """The same span with each cell cut into parts."""
        return Nodes(self.spacing / parts, self.first * parts, self.length * parts)


class Grid(NamedTuple):
    """A stage on its nodes, with values in units of its numeraire, and the step to it from the date before."""

    states: Floats
    log_numeraire: Floats
    sums: Floats  # for each row of the stage's coefficients
    characteristic: Complexes  # the step's function, under the measure of each term of the numeraire
    ratio: int  # of the spacing to that of the date before
    shared: slice  # the nodes of the date before that this grid covers
    covering: slice  # the same nodes, counted from this grid's first
    rebase: Floats  # on those nodes: each term of this numeraire, in units of the numeraire of the date before

    def expectation(self, value: Floats) -> Floats:
        """What a value on this grid is worth on the shared nodes of the date before, in the units of that date."""
        spectrum = fft.rfft(value, norm="forward") * _low_pass(len(value))
        by_term = fft.irfft(spectrum * self.characteristic, self.ratio * len(value), norm="forward")
        return (by_term[:, self.covering] * self.rebase).sum(axis=0)

    def propagate(self, weight: Floats) -> Floats:
        """The transpose of ``expectation``: it carries weights on the nodes of the date before to this grid."""
        length = len(self.states)
        by_term = np.zeros((len(self.rebase), self.ratio * length))
        by_term[:, self.covering] = weight[self.shared] * self.rebase
        spectrum = fft.rfft(by_term)[:, : length // 2 + 1] * self.characteristic.conj()
        return fft.irfft(spectrum.sum(axis=0) * _low_pass(length), length)

    def halved(self) -> Grid:
        """The grid on every other node."""
        shared, covering = (slice(part.start // 2, (part.stop + 1) // 2) for part in (self.shared, self.covering))
        values = (self.states[::2], self.log_numeraire[::2], self.sums[:, ::2])
        characteristic = self.characteristic[:, : len(self.states) // 4 + 1]
        return Grid(*values, characteristic, self.ratio, shared, covering, self.rebase[:, ::2])


def lay_out(stages: Sequence[Stage], density: float) -> list[Nodes]:
    """Nodes for each date, with between ``density`` and twice as many to a standard deviation."""
    layout = []
    for stage in stages:
        doublings = math.floor(math.log2(stage.deviation / stages[0].deviation) + 1e-9)
        spacing = stages[0].deviation / density * 2**doublings
        last = math.ceil(stage.high / spacing)
        needed = last - stage.low / spacing + 2
        length = int(_FAST_LENGTHS.take(np.searchsorted(_FAST_LENGTHS, needed), mode="clip"))
        layout.append(Nodes(spacing, last + 1 - length, length))
    return layout


def transform_size(layout: Sequence[Nodes]) -> float:
    """The number of points in the inverse transforms of one induction. Each is at the spacing of the date before."""
    before = [layout[0], *layout[:-1]]
    return sum(nodes.length * nodes.spacing / past.spacing for past, nodes in zip(before, layout, strict=True))


def build(stages: Sequence[Stage], layout: Sequence[Nodes], coarser: Sequence[Grid] = ()) -> list[Grid]:
    """The stages on their nodes. ``coarser`` grids over the same spans lend their characteristic functions."""
    grids = []
    past = Nodes(layout[0].spacing, 0, 1)  # today
    past_states, past_log_numeraire = np.zeros(1), np.zeros(1)
    for date, (stage, nodes) in enumerate(zip(stages, layout, strict=True)):
        states = nodes.states()
        log_numeraire = functools.reduce(np.logaddexp, stage.numeraire.logs(states))
        sums = _sums(stage, states, log_numeraire)
        characteristic = _characteristic(stage, nodes, coarser[date].characteristic if coarser else None)

        ratio = round(nodes.spacing / past.spacing)
        offset = past.first - nodes.first * ratio
        start = max(-offset, 0)
        stop = max(min(past.length, nodes.length * ratio - offset), start)
        shared, covering = slice(start, stop), slice(start + offset, stop + offset)
        rebase = np.exp(stage.numeraire_before.logs(past_states[shared]) - past_log_numeraire[shared])

        grids.append(Grid(states, log_numeraire, sums, characteristic, ratio, shared, covering, rebase))
        past, past_states, past_log_numeraire = nodes, states, log_numeraire
    return grids


def _characteristic(stage: Stage, nodes: Nodes, known: Complexes | None) -> Complexes:
    """The step's characteristic function at the grid's frequencies, of which the lowest may be ``known``."""
    loadings = stage.numeraire.loadings[:, None]
    numbers = np.arange(0 if known is None else known.shape[1], nodes.length // 2 + 1)
    z = loadings + 2j * math.pi / (nodes.length * nodes.spacing) * numbers
    at_zero = stage.numeraire.cumulants - stage.numeraire_before.cumulants
    exponent = stage.step(z.ravel()).reshape(z.shape) - at_zero[:, None]
    np.maximum(exponent.real, -200, out=exponent.real)  # subnormal numbers are slow
    return np.exp(exponent) if known is None else np.hstack([known, np.exp(exponent)])


@functools.lru_cache(maxsize=4)  # neighbouring dates often have one length
def _low_pass(length: int) -> Floats:
    """An exponential filter of order 24 for a real transform. It falls to rounding at the highest frequency."""
    frequency = np.arange(length // 2 + 1) * (2 / length)
    eighth = np.square(np.square(np.square(frequency)))
    return np.exp(-36 * eighth * eighth * eighth)


def _sums(stage: Stage, states: Floats, log_numeraire: Floats) -> Floats:
    """The stage's sums of martingales, over the numeraire.

    States are cut into blocks, and each exponential is its value at the block's start times a factor that all blocks
    share. That takes ``2 √n`` exponentials a term, and a matrix product.
    """
    count = len(states)
    width = math.isqrt(count)
    offsets = states[:width] - states[0]
    slope = stage.numeraire.loadings[0]
    at_starts = np.exp(np.maximum(stage.terms.logs(states[::width]) - log_numeraire[::width], -300))
    within = np.exp((stage.terms.loadings - slope)[:, None] * offsets)
    sums = ((stage.coefficients[:, None, :] * at_starts.T) @ within).reshape(len(stage.coefficients), -1)[:, :count]
    if len(stage.numeraire.loadings) == 1:
        return sums
    assumed = (log_numeraire[::width, None] + slope * offsets).ravel()[:count]  # the log of a sum is not linear
    return sums * np.exp(assumed - log_numeraire)
