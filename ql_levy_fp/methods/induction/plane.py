"""The grids of a backward induction in two factors, and the step from one date's grid to another's.

The factors are independent, and a term is a product of one martingale for each. So exercise values are a product of
two matrices, and a step multiplies the value by one matrix from each side.

Each axis is ``Stretched`` in the scale of its own state on that date, however fast that grows. A step's matrix holds
the expectation of the spline through the next date's nodes, under the step's law on ``atoms``. As with one factor, a
grid has to resolve the value, and never the transition density.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...arrays import Complexes, Floats
from ...dynamics.law import Law
from ...errors import PricingError
from .atoms import Rule, rule
from .grids import Levels, Spectrum
from .plan import Axis, Rights, Span, Stage, cumulants_by_date, plan
from .stretched import Stretched

_FIRST_STEP = 0.2  # of the coarsest nodes; each level divides it by √2
_SCALE = 0.75  # of an axis, in widths of its state's law
_TRIAL_FREQUENCIES = np.geomspace(1 / 16, 16, 9)  # over the standard deviation, to find that width
_STEP_FREQUENCIES = np.geomspace(1 / 4, 1024, 7)  # over the axis's scale, to find the peak of a step
_MOST_NUMBERS = 50_000_000  # in the grids and matrices of all dates: 400 MB
_POINTS_AT_ONCE = 8192  # so that the splines stay in the cache


class _Shape(NamedTuple):
    """Where a factor's nodes lie on one date, at any level."""

    span: Span
    centre: float
    scale: float
    peak: float  # of the step's law

    def nodes(self, level: int) -> Stretched:
        return Stretched.covering(
            self.span.low, self.span.high, self.centre, self.scale, _FIRST_STEP / 2 ** (level / 2)
        )


class _Step(NamedTuple):
    """A factor's step from one date's nodes to the next's, under the measure of each term of the numeraire."""

    starts: Floats
    rebase: Floats  # on them: each term of the next numeraire, in units of the numeraire of their date
    nodes: Stretched
    jumps: Floats
    rule: Rule  # whose columns ``kept`` are for the jumps
    kept: slice
    points: Complexes  # of the cumulant, by term and frequency
    characteristic: Complexes

    def _blocks(self) -> list[slice]:
        rows = max(_POINTS_AT_ONCE // len(self.jumps), 1)
        return [slice(first, first + rows) for first in range(0, len(self.starts), rows)]

    def matrix(self, chances: Floats) -> Floats:
        """By start and node, the weight of a value in its expectation."""
        ends = ((self.starts[rows, None] + self.jumps, self.rebase[:, rows].T @ chances) for rows in self._blocks())
        return np.vstack([self.nodes.spread(points, masses) for points, masses in ends])

    def spectrum(self, by_entry: Floats) -> Spectrum:
        """How the law moves a price whose derivatives in the ``matrix`` are ``by_entry``."""
        by_chance = np.zeros((len(self.rebase), len(self.jumps)))
        for rows in self._blocks():
            by_chance += self.rebase[:, rows] @ self.nodes.interpolate(
                by_entry[rows], self.starts[rows, None] + self.jumps
            )
        return Spectrum(self.points, by_chance @ self.rule.matrix[:, self.kept].T * self.characteristic)


class _Side(NamedTuple):
    """One factor on one date. Martingales are in units of its numeraire."""

    states: Floats
    terms: Floats  # by term and node
    measure: Floats
    step: _Step
    matrix: Floats


class Plane(NamedTuple):
    """A stage on its nodes, and the step to it. It is a ``Grid``."""

    coefficients: Floats
    first: _Side
    second: _Side
    across_first: bool  # whether the first factor moves the exercise value more

    @property
    def shared(self) -> slice:
        return slice(None)

    @property
    def sums(self) -> Floats:
        return np.asarray(self.first.terms.T @ (self.coefficients[..., None] * self.second.terms))

    def lines(self, array: Floats) -> Floats:
        return array.T if self.across_first else array

    def expectation(self, value: Floats) -> Floats:
        return self.first.matrix @ value @ self.second.matrix.T

    def propagate(self, weight: Floats) -> Floats:
        return self.first.matrix.T @ weight @ self.second.matrix

    def measure(self) -> Floats:
        return np.outer(self.first.measure, self.second.measure)

    def moments(self, weight: Floats) -> Floats:
        first, second = self.first, self.second
        by_first, by_second = second.terms @ weight.T * first.terms, first.terms @ weight * second.terms
        return np.array([by_first.sum(axis=1), by_first @ first.states, by_second @ second.states])

    def spectra(self, weight: Floats, value: Floats) -> list[Spectrum]:
        first, second = self.first, self.second
        by_entry = weight @ second.matrix @ value.T, weight.T @ first.matrix @ value
        return [first.step.spectrum(by_entry[0]), second.step.spectrum(by_entry[1])]


class Planes:
    """The ``Grids`` of two factors. Two levels halve the spacing of an axis."""

    caution = 2.0

    def __init__(self, axes: Sequence[Axis], stages: Sequence[Stage], neglected: float) -> None:
        self._stages, self._negligible = stages, neglected / (10 * len(stages))
        self._shapes = [_shapes(axis, [stage.spans[n] for stage in stages]) for n, axis in enumerate(axes)]
        self._across_first = [_across_first(*date) for date in zip(stages, *self._shapes, strict=True)]
        self._built: list[dict[int, list[_Side]]] = [{}, {}]

    def fit(self, levels: Levels) -> bool:
        first, second = (
            np.array([shape.nodes(level).length for shape in shapes], float)
            for shapes, level in zip(self._shapes, levels, strict=True)
        )
        terms = np.array([len(stage.terms) for stage in self._stages])
        return bool((first + second) @ (first + second + terms) <= _MOST_NUMBERS)

    def at(self, levels: Levels) -> list[Plane]:
        for built, shapes, level in zip(self._built, self._shapes, levels, strict=True):
            if level not in built:
                built.pop(level - 3, None)  # an error estimate goes two levels back
                built[level] = _sides(shapes, level, self._negligible)
        dates = zip(self._stages, self._built[0][levels[0]], self._built[1][levels[1]], self._across_first, strict=True)
        return [Plane(stage.coefficients, first, second, across) for stage, first, second, across in dates]


def planes_within_size(rights: Rights, neglected: float) -> tuple[list[Stage], Planes, float]:
    """The stages, their grids, and the value that they neglect in the tails."""
    stages = plan(rights, neglected)
    planes = Planes(rights.axes, stages, neglected)
    if not planes.fit((2, 2)):
        raise PricingError(f"{len(stages)} exercise dates are too many for the grids of two factors: give fewer")
    return stages, planes, neglected


def _shapes(axis: Axis, spans: Sequence[Span]) -> list[_Shape]:
    """Nodes are dense over the body of the law, which for a peaked one is much narrower than its standard deviation."""
    loadings, deviations = np.array([(span.numeraire.loadings.mean(), span.deviation) for span in spans]).T
    centres, widths = _body(axis.law, loadings, _TRIAL_FREQUENCIES / deviations[:, None], 0.5)
    scales = _SCALE * widths
    peaks, _ = _body(axis.steps, loadings, _STEP_FREQUENCIES / scales[:, None], 2.0)
    return [_Shape(*date) for date in zip(spans, centres.tolist(), scales.tolist(), peaks.tolist(), strict=True)]


def _body(law: Law, loadings: Floats, frequencies: Floats, decay: float) -> tuple[Floats, Floats]:
    """By date, a centre and a width of the law under ``M(loading)``, from its characteristic function.

    They are its phase over the frequency, and one over the frequency, where it has fallen to ``exp(−decay)``. For a
    Gaussian and a decay of one half, those are the mean and the standard deviation.
    """
    cumulants = cumulants_by_date(law, loadings[:, None] + 1j * np.pad(frequencies, ((0, 0), (1, 0))))
    decays = np.maximum.accumulate(cumulants[:, :1].real - cumulants[:, 1:].real, axis=1)
    tables = zip(np.log(np.maximum(decays, 1e-300)), cumulants[:, 1:].imag / frequencies, frequencies, strict=True)
    found = [[np.interp(math.log(decay), x, y) for y in (centre, -np.log(u))] for x, centre, u in tables]
    centres, log_widths = np.array(found).T
    return centres, np.exp(log_widths)


def _across_first(stage: Stage, *shapes: _Shape) -> bool:
    first, second = (abs(stage.coefficients[0] @ shape.span.terms.loadings) * shape.scale for shape in shapes)
    return bool(first >= second)


def _sides(shapes: Sequence[_Shape], level: int, negligible: float) -> list[_Side]:
    """One factor on all dates. Jumps whose chances add up to less than ``negligible`` are left out."""
    sides, starts, past_log_numeraire = [], np.zeros(1), np.zeros(1)  # today
    log_farthest = math.ceil(math.log(max((shape.span.high - shape.span.low) / shape.scale for shape in shapes) + 8))
    for shape in shapes:
        span, nodes = shape.span, shape.nodes(level)
        of_step = rule(nodes.step, log_farthest)
        frequencies = of_step.frequencies / shape.scale
        points = span.numeraire.loadings[:, None] + 1j * frequencies
        exponent = span.step(points.ravel()).reshape(points.shape) - 1j * shape.peak * frequencies
        exponent -= (span.numeraire.cumulants - span.numeraire_before.cumulants)[:, None]
        np.maximum(exponent.real, -200, out=exponent.real)  # subnormal numbers are slow
        characteristic = np.exp(exponent)
        chances = (characteristic @ of_step.matrix).real
        sizes = abs(chances).max(axis=0)
        kept = slice((sizes.cumsum() < negligible).sum(), (sizes[::-1].cumsum() >= negligible).sum())

        rebase = np.exp(span.numeraire_before.logs(starts) - past_log_numeraire)
        jumps = shape.peak + shape.scale * of_step.atoms[kept]
        step = _Step(starts, rebase, nodes, jumps, of_step, kept, points, characteristic)
        states = nodes.states()
        log_numeraire = functools.reduce(np.logaddexp, span.numeraire.logs(states))
        terms, measure = (
            np.exp(np.maximum(own.logs(states) - log_numeraire, -100)) for own in (span.terms, span.measure)
        )
        sides.append(_Side(states, terms, measure[0], step, step.matrix(chances[:, kept])))
        starts, past_log_numeraire = states, log_numeraire
    return sides
