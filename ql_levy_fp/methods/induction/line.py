"""The grids of a backward induction in one factor, and the step from one date's grid to another's.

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

from ...arrays import Complexes, Floats, Ints
from ...errors import PricingError
from .grids import Levels, Spectrum
from .plan import Rights, Span, Stage, plan

_FIRST_DENSITY = 8  # nodes to a standard deviation on the coarsest grids, at least
_MOST_NODES = 2**22  # over all dates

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


class Line(NamedTuple):
    """A stage on its nodes, with values in units of its numeraire, and the step to it. It is a ``Grid``."""

    span: Span
    states: Floats
    log_numeraire: Floats
    sums: Floats  # for each row of the stage's coefficients
    characteristic: Complexes  # the step's function, under the measure of each term of the numeraire
    ratio: int  # of the spacing to that of the date before
    shared: slice  # the nodes of the date before that this grid covers
    covering: slice  # the same nodes, counted from this grid's first
    rebase: Floats  # on those nodes: each term of this numeraire, in units of the numeraire of the date before

    def lines(self, array: Floats) -> Floats:
        return array

    def expectation(self, value: Floats) -> Floats:
        by_term = fft.irfft(_transform(value) * self.characteristic, self.ratio * len(value), norm="forward")
        return (by_term[:, self.covering] * self.rebase).sum(axis=0)

    def propagate(self, weight: Floats) -> Floats:
        length = len(self.states)
        return fft.irfft(self._stepped(weight).sum(axis=0) * _low_pass(length), length)

    def _stepped(self, weight: Floats) -> Complexes:
        """The transform of a weight after the step, for each term of the numeraire."""
        length = len(self.states)
        by_term = np.zeros((len(self.rebase), self.ratio * length))
        by_term[:, self.covering] = weight[self.shared] * self.rebase
        return fft.rfft(by_term)[:, : length // 2 + 1] * self.characteristic.conj()

    def measure(self) -> Floats:
        return np.exp(self.span.measure.logs(self.states)[0] - self.log_numeraire)

    def moments(self, weight: Floats) -> Floats:
        at_starts, within, rest = _factorised(self.span, self.states, self.log_numeraire)
        padded = np.zeros((2, at_starts.shape[1] * within.shape[1]))
        padded[:, : len(weight)] = weight * rest, weight * rest * self.states
        return ((padded.reshape(2, -1, within.shape[1]) @ within.T) * at_starts.T).sum(axis=1)

    def spectra(self, weight: Floats, value: Floats) -> list[Spectrum]:
        weights = 2 * _transform(value) * self._stepped(weight).conj()
        weights[:, 0] /= 2  # every other frequency also stands for its negative
        period = len(value) * (self.states[1] - self.states[0])
        return [Spectrum(_frequencies(self.span, period, np.arange(weights.shape[1])), weights)]

    def halved(self) -> Line:
        """The grid on every other node."""
        shared, covering = (slice(part.start // 2, (part.stop + 1) // 2) for part in (self.shared, self.covering))
        values = (self.states[::2], self.log_numeraire[::2], self.sums[:, ::2])
        characteristic = self.characteristic[:, : len(self.states) // 4 + 1]
        return Line(self.span, *values, characteristic, self.ratio, shared, covering, self.rebase[:, ::2])


class Lines:
    """The ``Grids`` of one factor. Each level halves the spacing."""

    caution = 1.0

    def __init__(self, stages: Sequence[Stage]) -> None:
        self._stages, self._layout = stages, _lay_out([stage.spans[0] for stage in stages])
        self._size, self._built = _transform_size(self._layout), dict[int, list[Line]]()

    def fit(self, levels: Levels) -> bool:
        return self._size * 2 ** levels[0] <= _MOST_NODES

    def at(self, levels: Levels) -> list[Line]:
        (level,) = levels
        if level < 2 and level not in self._built:
            self._built[level] = [line.halved() for line in self.at((level + 1,))]
        elif level not in self._built:
            layout = [nodes.split(2**level) for nodes in self._layout]
            self._built[level] = _build(self._stages, layout, self._built.get(level - 1, ()))
        return self._built[level]


def lines_within_size(rights: Rights, neglected: float, tolerance: float) -> tuple[list[Stage], Lines, float]:
    """The stages, their grids, and the value that they neglect in the tails.

    More is neglected if that makes room: for four refinements while it stays within the tolerance, and else for two.
    """
    while True:
        stages = plan(rights, neglected)
        lines = Lines(stages)
        if lines.fit((4 if 4 * neglected < tolerance else 2,)):
            return stages, lines, neglected
        if neglected > 1e3 * tolerance:
            raise PricingError("the driver's tails are too heavy, against its variance, for the grids of the induction")
        neglected *= 4


def _lay_out(spans: Sequence[Span]) -> list[Nodes]:
    """The coarsest nodes of each date, with between ``_FIRST_DENSITY`` and twice as many to a standard deviation."""
    layout = []
    for span in spans:
        doublings = math.floor(math.log2(span.deviation / spans[0].deviation) + 1e-9)
        spacing = spans[0].deviation / _FIRST_DENSITY * 2**doublings
        last = math.ceil(span.high / spacing)
        needed = last - span.low / spacing + 2
        length = int(_FAST_LENGTHS.take(np.searchsorted(_FAST_LENGTHS, needed), mode="clip"))
        layout.append(Nodes(spacing, last + 1 - length, length))
    return layout


def _transform_size(layout: Sequence[Nodes]) -> float:
    """The number of points in the inverse transforms of one induction. Each is at the spacing of the date before."""
    before = [layout[0], *layout[:-1]]
    return sum(nodes.length * nodes.spacing / past.spacing for past, nodes in zip(before, layout, strict=True))


def _build(stages: Sequence[Stage], layout: Sequence[Nodes], coarser: Sequence[Line]) -> list[Line]:
    """The stages on their nodes. ``coarser`` grids over the same spans lend their characteristic functions."""
    grids = []
    past = Nodes(layout[0].spacing, 0, 1)  # today
    past_states, past_log_numeraire = np.zeros(1), np.zeros(1)
    for date, (stage, nodes) in enumerate(zip(stages, layout, strict=True)):
        span, states = stage.spans[0], nodes.states()
        log_numeraire = functools.reduce(np.logaddexp, span.numeraire.logs(states))
        sums = _sums(stage, states, log_numeraire)
        characteristic = _characteristic(span, nodes, coarser[date].characteristic if coarser else None)

        ratio = round(nodes.spacing / past.spacing)
        offset = past.first - nodes.first * ratio
        start = max(-offset, 0)
        stop = max(min(past.length, nodes.length * ratio - offset), start)
        shared, covering = slice(start, stop), slice(start + offset, stop + offset)
        rebase = np.exp(span.numeraire_before.logs(past_states[shared]) - past_log_numeraire[shared])

        grids.append(Line(span, states, log_numeraire, sums, characteristic, ratio, shared, covering, rebase))
        past, past_states, past_log_numeraire = nodes, states, log_numeraire
    return grids


def _characteristic(span: Span, nodes: Nodes, known: Complexes | None) -> Complexes:
    """The step's characteristic function at the grid's frequencies, of which the lowest may be ``known``."""
    numbers = np.arange(0 if known is None else known.shape[1], nodes.length // 2 + 1)
    z = _frequencies(span, nodes.length * nodes.spacing, numbers)
    at_zero = span.numeraire.cumulants - span.numeraire_before.cumulants
    exponent = span.step(z.ravel()).reshape(z.shape) - at_zero[:, None]
    np.maximum(exponent.real, -200, out=exponent.real)  # subnormal numbers are slow
    return np.exp(exponent) if known is None else np.hstack([known, np.exp(exponent)])


def _frequencies(span: Span, period: float, numbers: Ints) -> Complexes:
    """The arguments of the step's cumulant, by term of the numeraire and harmonic of the grid."""
    return span.numeraire.loadings[:, None] + 2j * math.pi / period * numbers


def _transform(value: Floats) -> Complexes:
    return fft.rfft(value, norm="forward") * _low_pass(len(value))


@functools.lru_cache(maxsize=4)  # neighbouring dates often have one length
def _low_pass(length: int) -> Floats:
    """An exponential filter of order 24 for a real transform. It falls to rounding at the highest frequency."""
    frequency = np.arange(length // 2 + 1) * (2 / length)
    eighth = np.square(np.square(np.square(frequency)))
    return np.exp(-36 * eighth * eighth * eighth)


def _sums(stage: Stage, states: Floats, log_numeraire: Floats) -> Floats:
    """The stage's sums of martingales, over the numeraire."""
    at_starts, within, rest = _factorised(stage.spans[0], states, log_numeraire)
    sums = ((stage.coefficients[:, None, :] * at_starts.T) @ within).reshape(len(stage.coefficients), -1)
    return sums[:, : len(states)] * rest


def _factorised(span: Span, states: Floats, log_numeraire: Floats) -> tuple[Floats, Floats, Floats | float]:
    """The terms over the numeraire, as a product: by term and block, by term and place in a block, and by state.

    States are cut into blocks, and each exponential is its value at the block's start times a factor that all blocks
    share. That takes ``2 √n`` exponentials a term, and leaves a sum over terms or states to a matrix product.
    """
    count = len(states)
    width = math.isqrt(count)
    offsets = states[:width] - states[0]
    slope = span.numeraire.loadings[0]
    at_starts = np.exp(np.maximum(span.terms.logs(states[::width]) - log_numeraire[::width], -300))
    within = np.exp((span.terms.loadings - slope)[:, None] * offsets)
    if len(span.numeraire.loadings) == 1:
        return at_starts, within, 1.0
    assumed = (log_numeraire[::width, None] + slope * offsets).ravel()[:count]  # the log of a sum is not linear
    return at_starts, within, np.exp(assumed - log_numeraire)
