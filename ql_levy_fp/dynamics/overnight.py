"""The law of a compounded overnight rate under a separable factor.

Until its period starts, the growth moves with the state. Inside the period its loading fades, since each day fixes a
part of it. With ``p = Σ(payment)``, and ``r(s)`` the part of ``Σ(start) − Σ(end)`` that has yet to fix, the cumulant is

    K(z) = K_start(z) + ∫ θₛ((p + (z − p) r(s)) λ(s)) ds     over the period.

So ``z = p`` is the bond that matures on the payment date, and ``z = p + Σ(start) − Σ(end)`` is the growth that is paid
then. The kernel prices it like a fixing of the same period.

Under a lookback or a lockout the rate of time ``t`` has a weight ``w(t)``. What has yet to fix at ``s`` is then
``h(s) = ∫ w d(−Σ)`` from ``s`` on, in place of ``Σ(s) − Σ(end)``. Such a growth is no longer a traded claim, so its
mean is not the curve's: it follows from ``weighted_drift``.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ..arrays import Floats, Ints
from .frame import Frame, Weights
from .law import Law, Pieces, TimeNodes
from .quadrature import gauss, graded_rule
from .state import state_nodes
from .volatility import Volatility

_PERIOD_SLACK = 30.0  # an option on one period's variance is small, and a later period holds less of its option's
_DRIFT_NODES = 3  # in a span, and as many again for each year of it: the integrand is real and smooth
_ROUGH_NODES = 3  # in a whole period; they typically leave 1e-5 of a price at the money


class _Spans(NamedTuple):
    """The parts of the periods in which one piece of the driver acts and ``h`` is smooth, in the order of the rows."""

    row: Ints
    step: Ints  # of the row's weights
    piece: Ints
    first: Floats
    last: Floats


def remaining(weights: Weights, values: Floats) -> Floats:
    """``∫ w d(−f)`` from each of the weights' times on, given ``f`` at those times. For ``f = Σ`` that is ``h``.

    The values may have a further axis, as a gradient does.
    """
    parts = (np.cumsum(weights.jumps[:, :-1], axis=1).T * (values[:, :-1] - values[:, 1:]).T).T
    total = np.zeros(values.shape)
    total[:, :-1] = np.cumsum(parts[:, ::-1], axis=1)[:, ::-1]
    return total


def compounding_law(
    pieces: Pieces,
    volatility: Volatility,
    frame: Frame,
    weights: Weights,
    payment: Floats,
    tolerance: float,
    rough: bool,
    apart: bool = False,
) -> Law:
    """By row, the law that prices overnight growth with these weights."""
    rate, dates = volatility.scale_rate, np.column_stack([weights.times, payment])
    start, end, bonds = dates[:, 0], dates[:, -2], volatility.bond(frame, dates)
    later, paid = remaining(weights, bonds[:, :-1]), bonds[:, -1]
    largest = np.maximum(paid + later[:, 0], 0)
    before = state_nodes(pieces, volatility, np.zeros_like(start), start, largest, tolerance, rough, apart)

    spans = _cut(pieces, volatility.kinks(frame), weights)
    if rough:
        span, time, weight = _rough_rule(spans, start, end, rate)
    else:
        span, time, weight = _graded_rule(spans, weights, rate, pieces.edges[1], largest, paid, tolerance)
    # The strip is narrowest where a span starts, so that time is a node too, with no weight.
    span, time = np.append(span, np.arange(len(spans.row))), np.append(time, spans.first)
    row, step, piece = spans.row[span], spans.step[span], spans.piece[span]

    level, whole = np.cumsum(weights.jumps, axis=1)[row, step], np.where(later[:, 0] > 0, later[:, 0], 1.0)[row]
    unfixed = (level * (volatility.bond(frame, time) - bonds[row, step + 1]) + later[row, step + 1]) / whole
    size = np.exp(rate * time)
    scale, offset = unfixed * size, paid[row] * (1 - unfixed) * size
    d_bonds = volatility.bond_gradient(frame, dates)
    d_later, d_paid = remaining(weights, d_bonds[:, :-1]), d_bonds[row, -1]
    d_left = level[:, None] * (volatility.bond_gradient(frame, time) - d_bonds[row, step + 1]) + d_later[row, step + 1]
    d_unfixed = (d_left - unfixed[:, None] * d_later[row, 0]) / whole[:, None]
    d_scale = d_unfixed * size[:, None]
    d_offset = d_paid * (size - scale)[:, None] - paid[row, None] * d_scale
    if volatility.has_scale_rate:
        d_scale += volatility.in_scale_rate(time * scale)
        d_offset += volatility.in_scale_rate(time * offset)

    low, high = pieces.strip(piece[:, None], offset[:, None], scale[:, None], (time < end[row])[:, None])
    np.maximum.at(before.low, row, low)
    np.minimum.at(before.high, row, high)
    columns = (piece, weight, scale, offset, d_scale, d_offset)
    inside = TimeNodes.by_row(len(start), row[: len(weight)], *(column[: len(weight)] for column in columns))
    return pieces.law([before.nodes, *inside], before.low, before.high)


def weighted_drift(
    pieces: Pieces, volatility: Volatility, frame: Frame, weights: Weights, tolerance: float, gradient: bool
) -> tuple[Floats, Floats | None]:
    """By row, the compensator of the log of the growth, and its gradient in all parameters if asked for.

    It is ``Σ jump · ∫ θₛ(Σ(max(s, t)) λ(s)) ds`` over the weights' times ``t``. Each integral has three parts: up to
    the period's start, from there to ``t``, and from ``t`` on, where the bond has matured and is rolled overnight.
    """
    (times, jumps), rate, count = weights, volatility.scale_rate, len(weights.times)
    start, bonds = times[:, 0], volatility.bond(frame, times)
    nodes, low, high = state_nodes(pieces, volatility, 0 * start, start, np.maximum(bonds[:, 0], 0), tolerance, False)
    before = pieces.law([nodes], low, high)

    # The second part is smooth in time, but for the driver's knots. The third is cut at every step.
    opens, closes = np.maximum(start[:, None, None], pieces.start), np.minimum(times[..., None], pieces.end)
    row, step, piece = np.nonzero((opens < closes) & (jumps != 0)[..., None])
    held = _Spans(row, step, piece, opens[row, 0, piece], closes[row, step, piece])
    rolled, parts = _cut(pieces, volatility.kinks(frame), weights), []
    for spans, factor in (held, jumps), (rolled, np.cumsum(jumps, axis=1)):
        width = spans.last - spans.first
        points, sizes = gauss(_DRIFT_NODES + math.ceil(_DRIFT_NODES * width.max(initial=0) * (1 + 4 * abs(rate))))
        span = np.repeat(np.arange(len(width)), len(points))
        row, step, time = spans.row[span], spans.step[span], spans.first[span] + np.outer(width, points).ravel()
        weight = factor[row, step] * np.outer(width, sizes).ravel()
        parts.append((row, spans.piece[span], weight, time, np.maximum(time, times[row, step])))
    columns = [np.concatenate(column) for column in zip(*parts, strict=True)]
    row, piece, weight, time, maturity = (column[np.argsort(columns[0], kind="stable")] for column in columns)

    size = np.exp(rate * time)
    scale = volatility.bond(frame, maturity) * size
    fields = [piece, weight, scale]
    if gradient:
        d_scale = volatility.bond_gradient(frame, maturity) * size[:, None]
        if volatility.has_scale_rate:
            d_scale += volatility.in_scale_rate(time * scale)
        fields += [0 * scale, d_scale]
    inside, ones = pieces.law(TimeNodes.by_row(count, row, *fields), low, high), np.ones((count, 1))
    drift = (jumps * before(bonds)).sum(axis=1) + inside(ones)[:, 0]
    if not gradient:
        return drift, None
    d_bonds = volatility.bond_gradient(frame, times)
    d_before = np.einsum("rk,rkp->rp", jumps, before.gradient(bonds, d_bonds))
    return drift, d_before + inside.gradient(ones, 0 * d_bonds[:, :1])[:, 0]


def _cut(pieces: Pieces, kinks: Floats, weights: Weights) -> _Spans:
    start, end = weights.times[:, :-1].ravel(), weights.times[:, 1:].ravel()
    edges = np.unique(np.concatenate([kinks, pieces.start, [np.inf]]))
    row, cell = np.nonzero((start[:, None] < edges[1:]) & (edges[:-1] < end[:, None]) & (start < end)[:, None])
    first, last = np.maximum(start[row], edges[cell]), np.minimum(end[row], edges[cell + 1])
    part, piece = np.nonzero((pieces.start <= first[:, None]) & (first[:, None] < pieces.end))
    return _Spans(*np.divmod(row[part], weights.times.shape[1] - 1), piece, first[part], last[part])


def _rough_rule(spans: _Spans, start: Floats, end: Floats, rate: float) -> tuple[Ints, Floats, Floats]:
    """Each node's span, time and weight, from Gauss rules whose sizes suit a typical law."""
    width, length = spans.last - spans.first, (end - start)[spans.row]
    dominant = start[spans.row] < length / 2  # such a period holds most of its option's variance
    counts = np.ceil(_ROUGH_NODES * (1 + dominant) * np.sqrt(width / length)) + np.floor(4 * abs(rate) * width)
    counts = counts.astype(np.int64)
    span = np.repeat(np.arange(len(counts)), counts)
    nodes, sizes = np.concatenate([np.empty((2, 0)), *map(gauss, counts.tolist())], axis=1)
    return span, spans.first[span] + width[span] * nodes, width[span] * sizes


def _graded_rule(
    spans: _Spans,
    weights: Weights,
    rate: float,
    strip_ends: Floats,
    largest: Floats,
    paid: Floats,
    tolerance: float,
) -> tuple[Ints, Floats, Floats]:
    """The same for any law, from rules that are graded toward the end of the period, where the loading vanishes."""
    (row, step), ends = spans[:2], weights.times[:, -1]
    length = (ends - weights.times[:, 0])[row]
    room = strip_ends[spans.piece] / np.exp(np.maximum(rate * spans.first, rate * spans.last)) - largest[row]
    travel = (largest - paid)[row] + abs(rate) * length * largest[row]  # of the loading, through the period
    with np.errstate(over="ignore"):
        margins = room / np.maximum(travel, 1e-300)
    allowances = tolerance * _PERIOD_SLACK * ends[row] / length

    # In a span the loading falls as that of a plain period would, which had this length and this end.
    level, time_left = np.cumsum(weights.jumps, axis=1)[row, step], remaining(weights, -weights.times)
    lengths, vanishing = time_left[row, 0] / level, weights.times[row, step + 1] + time_left[row, step + 1] / level

    times, widths = [np.empty(0)], [np.empty(0)]
    table = np.column_stack([spans.first, spans.last, vanishing, lengths, margins, allowances])
    for first, last, end, period, margin, allowed in table.tolist():
        near, far = (math.log(period / max(end - time, 1e-9 * period)) for time in (first, last))
        nodes, sizes = graded_rule(near, far, margin, allowed, 2.0)
        left = period * np.exp(-near - (far - near) * nodes)
        times.append(end - left)
        widths.append(left * (far - near) * sizes)
    span = np.repeat(np.arange(len(row)), [len(own) for own in times[1:]])
    return span, np.concatenate(times), np.concatenate(widths)
