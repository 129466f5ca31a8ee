"""Probabilities of exercise and all first derivatives, from one forward pass: the adjoint of the induction.

Exercising and waiting are worth the same on a boundary, so moving it changes nothing to first order. With the
boundaries held, the price is ``Σₖ Σⱼ cₖⱼ E[Mⱼ; exercise on row k]``. Running the transposed steps forward gives the
weight of the paths that are not yet exercised, and so each of those expectations. The price then moves in three ways:

- with a present value ``cₖⱼ``, by its expectation, which is the chance of exercise under the term's measure;
- with a loading or a cumulant in ``Mⱼ = exp(vⱼ X − K(vⱼ))``;
- with the characteristic function of a step.

The numeraire is only a unit, so it is held. As with the price, every chance starts with the control variate, and the
grids move it to the choices that beat it.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ...arrays import Complexes, Floats
from ...dynamics.law import Law
from .grids import Grid, Spectrum
from .kinks import correct_jumps, unresolved
from .plan import Axis, Rights, Stage

_NEGLIGIBLE = 1e-14  # a weight in a spectrum, per unit of the largest term
_LOG_GROWTH = 2.0  # the most by which a weight beside a boundary may grow, over all dates
_POINTS_AT_ONCE = 1024  # so that the derivatives of a cumulant stay in the cache


class Solved(NamedTuple):
    """One date of an induction."""

    stage: Stage
    grid: Grid
    value: Floats
    gains: list[Floats]  # by row: what exercising gains over waiting, for the party that decides


Solution = Sequence[Solved]


class Derivatives(NamedTuple):
    """Of the price."""

    by_value: Floats  # in each of the rights' values
    by_parameter: list[Floats]  # for each axis, in its factor's parameters; empty unless its loadings have gradients


class _Visit(NamedTuple):
    """The forward pass on one date."""

    before: Floats  # the weight that waited on the date before
    weight: Floats  # the same on this date's grid
    moves: list[tuple[int, Floats]]  # each choice but the control variate, with its share of each node


def _forward(solution: Solution) -> Iterator[_Visit]:
    never = solution[-1].stage.rows.stop
    next_controls = [*(date.stage.control for date in solution[1:]), never]
    overshoot = _LOG_GROWTH / len(solution)  # it compounds at a node if the steps are much shorter than a cell
    before = np.ones((1,) * solution[0].value.ndim)
    for (stage, grid, _, gains), next_control in zip(solution, next_controls, strict=True):
        weight = grid.propagate(before)
        exercised = [np.where(gain > 0, 1.0, 0.0) for gain in gains]
        for share, gain in zip(exercised, gains, strict=True):
            correct_jumps(grid.lines(share), grid.lines(gain), overshoot)
        waited = 1 - np.sum(exercised, axis=0)
        choices = (*zip(stage.rows, exercised, strict=True), (next_control, waited))
        yield _Visit(before, weight, [(choice, share) for choice, share in choices if choice != stage.control])
        before = weight * waited


def exercise_chances(solution: Solution) -> tuple[Floats, float]:
    """By row, the chance of exercise under the rights' measure; and an estimate of the greatest error."""
    chances, error = np.zeros(solution[-1].stage.rows.stop + 1), 0.0
    chances[solution[0].stage.control] = 1
    for (stage, grid, _, gains), visit in zip(solution, _forward(solution), strict=True):
        chance = visit.weight * grid.measure()
        for choice, share in visit.moves:
            moved = np.vdot(chance, share)
            chances[choice] += moved
            chances[stage.control] -= moved
        error = max(error, sum(unresolved(grid.lines(chance), grid.lines(gain)) for gain in gains))
    return np.clip(chances[:-1], 0, 1), error  # what the clip removes is within the error


def derivatives(rights: Rights, solution: Solution) -> Derivatives:
    """The derivatives of the price of ``rights``, whose ``solution`` is per ``rights.unit``."""
    choices = rights.choices() / rights.unit
    by_value = np.zeros(choices.shape)
    by_value[solution[0].stage.control] = 1
    # By date and term, the value that the grid holds; and then that value times each state.
    held = np.zeros((1 + len(rights.axes), len(solution), choices.shape[1]))
    spectra, in_parameters = [], rights.axes[0].d_loadings is not None
    for date, ((stage, grid, value, _), visit) in enumerate(zip(solution, _forward(solution), strict=True)):
        for choice, share in visit.moves:
            moments = grid.moments(visit.weight * share)
            by_value[choice, stage.terms] += moments[0]
            by_value[stage.control, stage.terms] -= moments[0]
            held[:, date, stage.terms] += moments * (choices[choice] - choices[stage.control])[stage.terms]
        if in_parameters:
            spectra.append(grid.spectra(visit.before, value))

    from_date_on = held[0, ::-1].cumsum(axis=0)[::-1]  # a term's cumulant is the sum of those of the steps so far
    by_parameter = []
    for number, axis in enumerate(rights.axes if in_parameters else ()):
        steps = [(date.stage.spans[number].step, own[number]) for date, own in zip(solution, spectra, strict=True)]
        by_parameter.append(rights.unit * _in_parameters(axis, steps, from_date_on, held[1 + number].sum(axis=0)))
    return Derivatives(by_value[:-1], by_parameter)


def _in_parameters(axis: Axis, steps: Sequence[tuple[Law, Spectrum]], held: Floats, by_loading: Floats) -> Floats:
    """One factor's gradient. ``held`` is by step and term, and ``by_loading`` is with the cumulants held."""
    d_loadings, of_driver = np.asarray(axis.d_loadings), axis.steps.columns[-1]
    gradient = np.zeros(of_driver + d_loadings.shape[1])
    for (step, spectrum), values in zip(steps, held, strict=True):
        terms = values.nonzero()[0]
        if len(terms):
            slopes = _add_gradient(gradient, step, axis.loadings[terms], -values[terms])
            by_loading[terms] -= values[terms] * slopes
        counts = abs(spectrum.weights) > _NEGLIGIBLE
        points, weights = spectrum.points[counts], spectrum.weights[counts]
        for first in range(0, len(points), _POINTS_AT_ONCE):
            part = slice(first, first + _POINTS_AT_ONCE)
            _add_gradient(gradient, step, points[part], weights[part])
    gradient[of_driver:] += by_loading @ d_loadings
    return gradient


def _add_gradient(gradient: Floats, step: Law, points: Floats | Complexes, weights: Floats | Complexes) -> Floats:
    """Add the gradient of ``Re Σ weights · K(points)``, with the points held. The result is ``Re K′(points)``."""
    slopes = np.zeros(len(points))
    for block, (slope, *by_field) in step.with_derivatives(points)[1]:
        nodes, size = block.nodes, block.nodes.weight[0]
        for field, values in enumerate(by_field):
            np.add.at(gradient, step.columns[nodes.piece[0]] + field, size * (values[0] @ weights).real)
        if nodes.d_scale is not None:
            gradient[step.columns[-1] :] += (size * (slope[0] @ (weights * points)).real) @ nodes.d_scale[0]
        slopes += (size * nodes.scale[0]) @ slope[0].real
    return slopes
