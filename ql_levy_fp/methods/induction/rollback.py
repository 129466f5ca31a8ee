"""Backward induction in one dimension, for a right to exercise on one of several dates.

A step is a convolution, made by multiplying the value's discrete Fourier transform by the step's characteristic
function. The grid thus has to resolve the value, which is continuous, and never the transition density, which may be
as peaked as it likes. The kink at each exercise boundary gets its Euler-Maclaurin correction, so a smooth law
converges at fourth order. The grids are halved until three successive prices agree. ``induction_plan`` says how the
tails are kept off the grid.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy import fft
from scipy.fft import next_fast_len

from ...arrays import Complexes, Floats
from ...errors import PricingError
from .plan import Rights, Stage, plan

_FIRST_DENSITY = 8  # nodes to a standard deviation on the first grids, to within a factor of two
_MOST_NODES = 2**22  # over all dates
_TAIL_SHARE = 0.1  # of the tolerance


class Induction(NamedTuple):
    """A price, an estimate from above of its absolute error, and the chance of exercise on each date."""

    value: float
    error: float
    exercise: Floats


class _Nodes(NamedTuple):
    """The states ``spacing · (first + 0, 1, …, length − 1)``."""

    spacing: float
    first: int
    length: int


class _Grid(NamedTuple):
    """A stage on its nodes, in units of its numeraire, and the step to it from the nodes of the date before."""

    sums: Floats  # the stage's three sums
    transfer: Complexes  # by tilt: the step's characteristic function, filtered
    refined: int  # the number of nodes that cover this grid at the spacing of the one before
    here: slice  # of those nodes: the ones that the grid before shares
    there: slice  # the same among its own nodes
    units: Floats  # by tilt, on the shared nodes: the tilt's martingale over the numeraire of the date before


def induct(rights: Rights, tolerance: float) -> Induction:
    """Price to an absolute tolerance. If the largest grids do not reach it, the error says what they do reach."""
    unit = float(abs(rights.values).max()) or 1.0
    rights, tolerance = replace(rights, values=rights.values / unit), tolerance / unit
    neglected = _TAIL_SHARE * tolerance
    while True:
        # Less of the tails is kept, to make room for five grids if that is within the tolerance, and else for three.
        stages = plan(rights, neglected)
        layout = _layout(stages)
        size = sum(nodes.length * nodes.spacing / past.spacing for past, nodes in itertools.pairwise(layout))
        if size * (16 if 4 * neglected < tolerance else 4) <= _MOST_NODES:
            break
        if neglected > 1e3 * tolerance:
            raise PricingError("the driver's tails are too heavy, against its variance, for the grids of the induction")
        neglected *= 4

    split = 4
    grids = _grids(stages, layout, split)
    halved = list(map(_coarser, grids))
    excess = [_roll_back(coarse)[0] for coarse in (list(map(_coarser, halved)), halved)]
    while True:
        last, gains = _roll_back(grids)
        excess.append(last)
        # Kinks fall anywhere between nodes, so two prices can agree by chance; the earlier change is the check.
        error = max(2 * abs(last - excess[-2]), abs(excess[-2] - excess[-3]) / 2) + neglected
        if not math.isfinite(error):
            raise PricingError("the backward induction overflowed: lower the volatilities")
        split *= 2
        if error <= max(tolerance, 2 * neglected) or size * split > _MOST_NODES:
            break
        grids = _grids(stages, layout, split)
    anchor = float(np.append(rights.values.sum(axis=1), 0.0)[stages[0].anchor])
    value = max(anchor + last, 0.0)  # what the maximum removes is within the error
    return Induction(unit * value, unit * error, _exercise_chances(stages, grids, gains))


def _layout(stages: Sequence[Stage]) -> list[_Nodes]:
    """Nodes for today and each date. Spacings follow the standard deviation in powers of two, so that grids nest."""
    layout = [_Nodes(stages[0].deviation / _FIRST_DENSITY, 0, 1)]
    for stage in stages:
        spacing = layout[0].spacing * 2 ** math.floor(math.log2(stage.deviation / stages[0].deviation) + 1e-9)
        last = math.ceil(stage.high / spacing)
        length = 2 * next_fast_len(math.ceil((last - stage.low / spacing) / 2) + 1, real=True)
        layout.append(_Nodes(spacing, last + 1 - length, length))
    return layout


def _grids(stages: Sequence[Stage], layout: Sequence[_Nodes], split: int) -> list[_Grid]:
    """The stages on a layout whose cells are each cut into ``split``."""
    layout = [_Nodes(nodes.spacing / split, nodes.first * split, nodes.length * split) for nodes in layout]
    layout[0] = layout[0]._replace(length=1)
    grids = []
    past_x: Floats = np.zeros(1)
    past_numeraire: Floats = np.zeros(1)
    for stage, past, nodes in zip(stages, layout, layout[1:], strict=False):
        x = nodes.spacing * np.arange(nodes.first, nodes.first + nodes.length, dtype=np.float64)
        logs = stage.tilts[:, None] * x - stage.tilt_cumulants[0, :, None]
        numeraire = logs[0] if len(logs) == 1 else np.logaddexp(*logs)

        band = np.arange(nodes.length // 2 + 1, dtype=np.float64) * (2 / nodes.length)
        z = stage.tilts[:, None] + 1j * math.pi / nodes.spacing * band
        cumulant = stage.step(z.ravel()).reshape(z.shape)
        exponent = cumulant - (cumulant.real[:, :1] + _damping(band))
        np.maximum(exponent.real, -200, out=exponent.real)

        ratio = round(nodes.spacing / past.spacing)
        shift = past.first - nodes.first * ratio
        there = slice(max(-shift, 0), max(min(past.length, nodes.length * ratio - shift), -shift, 0))
        here = slice(there.start + shift, there.stop + shift)
        units = np.exp(stage.tilts[:, None] * past_x[there] - stage.tilt_cumulants[1, :, None] - past_numeraire[there])
        sums = _sums(stage, x, numeraire)
        grids.append(_Grid(sums, ratio * np.exp(exponent), nodes.length * ratio, here, there, units))
        past_x, past_numeraire = x, numeraire
    return grids


def _damping(band: Floats) -> Floats:
    """Minus the log of a filter on frequencies from 0 to 1. It keeps a kink's ringing local under a peaked law."""
    fourth = np.square(np.square(band))
    return 36 * fourth * fourth * fourth


def _coarser(grid: _Grid) -> _Grid:
    """The grid on every other node."""
    count = grid.transfer.shape[1] // 2
    band = np.arange(count + 1) / count
    here, there = (slice(part.start // 2, (part.stop + 1) // 2) for part in (grid.here, grid.there))
    transfer = grid.transfer[:, : count + 1] * np.exp(_damping(band / 2) - _damping(band))
    return _Grid(grid.sums[:, ::2], transfer, grid.refined // 2, here, there, grid.units[:, ::2])


def _sums(stage: Stage, x: Floats, numeraire: Floats) -> Floats:
    """The stage's sums over the numeraire, whose log is given. In blocks, so that few exponentials are needed."""
    width = math.isqrt(len(x))
    offsets, starts, tilt = x[:width] - x[0], numeraire[::width], stage.tilts[0]
    outer = np.exp(np.maximum(x[::width, None] * stage.loadings - stage.cumulants - starts[:, None], -300))
    inner = np.exp((stage.loadings - tilt)[:, None] * offsets)
    sums = ((stage.sums[:, None, :] * outer) @ inner).reshape(3, -1)[:, : len(x)]
    return sums * np.exp((starts[:, None] + tilt * offsets).ravel()[: len(x)] - numeraire)


def _roll_back(grids: Sequence[_Grid]) -> tuple[float, list[Floats]]:
    """Today's value in excess of the first anchor, and on each date the gain from exercising over waiting."""
    gains, there, carried = [], slice(0), np.zeros(0)
    for grid in reversed(grids):
        take, wait = grid.sums[0], grid.sums[1].copy()
        wait[there] += carried
        gains.append(take - wait)
        value = np.maximum(take, wait)
        _correct_kinks(value, gains[-1])
        convolved = fft.irfft(fft.rfft(value) * grid.transfer, grid.refined)
        there, carried = grid.there, (convolved[:, grid.here] * grid.units).sum(axis=0)
    return float(carried.sum()), gains[::-1]


def _crossings(gain: Floats) -> list[int]:
    """The inner nodes after which the gain changes sign by more than rounding."""
    positive = gain[1:-1] > 0
    node = np.flatnonzero(positive[1:] != positive[:-1]) + 1
    return node[abs(gain[node + 1] - gain[node]) > 1e-13].tolist()


def _correct_kinks(value: Floats, gain: Floats) -> None:
    """Change the two values beside each root of the gain, so that sums against a smooth weight equal integrals."""
    for node in _crossings(gain):
        near = gain[node - 1 : node + 3].tolist()
        before, left, right, after = near if near[2] > 0 else [-number for number in near]
        slope = right - left
        bend = min(max((after - right - left + before) / 2, -slope), slope)
        place = -left / slope
        place += bend * place * (1 - place) / (2 * slope)
        slope += bend * (place - 0.5)
        second, third = place * (place - 1) + 1 / 6, place * (place - 0.5) * (place - 1)  # Bernoulli's polynomials
        mass, moment = slope * second / 2 - bend * third / 6, -slope * third / 3
        value[node] += mass * (1 - place) - moment
        value[node + 1] += mass * place + moment


def _exercise_chances(stages: Sequence[Stage], grids: Sequence[_Grid], gains: Sequence[Floats]) -> Floats:
    """The derivative of the price in an amount of the measure's term added to each date's exercise value.

    It is found by running the transposed steps forward, which carry the weight of the paths not yet exercised.
    """
    anchors = [stage.anchor for stage in stages] + [len(stages)]
    chances, weight = np.zeros(len(anchors)), np.ones(1)
    chances[anchors[0]] = 1
    for date, (grid, gain) in enumerate(zip(grids, gains, strict=True)):
        spread = np.zeros((len(grid.units), grid.refined))
        spread[:, grid.here] = weight[grid.there] * grid.units
        spectrum = (fft.rfft(spread)[:, : grid.transfer.shape[1]] * grid.transfer.conj()).sum(axis=0)
        weight = fft.irfft(spectrum, len(gain)) * (len(gain) / grid.refined)
        taken = np.where(gain > 0, 1.0, 0.0)  # the part of each node's cell
        for node in _crossings(gain):
            place = gain[node] / (gain[node] - gain[node + 1])
            taken[node + (place > 0.5)] += (0.5 - place) * (1 if gain[node + 1] > 0 else -1)
        for choice, part in ((date, taken), (anchors[date + 1], 1 - taken)):
            if choice != anchors[date]:
                chances[[choice, anchors[date]]] += np.array([1, -1]) * ((weight * part) @ grid.sums[2])
        weight *= 1 - taken
    return np.clip(chances[:-1], 0, 1)  # what the clip removes is within the error
