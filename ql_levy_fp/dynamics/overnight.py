"""The law of a compounded overnight rate under a separable factor.

Until its period starts, the growth moves with the state. Inside the period its loading fades, since each day fixes a
part of it. With ``p = Σ(payment)``, and ``r(s)`` the part of ``Σ(start) − Σ(end)`` that has yet to fix, the cumulant is

    K(z) = K_start(z) + ∫ θₛ((p + (z − p) r(s)) λ(s)) ds     over the period.

So ``z = p`` is the bond that matures on the payment date, and ``z = p + Σ(start) − Σ(end)`` is the growth that is paid
then. The kernel prices it like a fixing of the same period.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ..arrays import Floats, Ints
from .frame import Frame
from .law import Law, Pieces, TimeNodes
from .quadrature import gauss, graded_rule
from .state import state_nodes
from .volatility import Volatility

_PERIOD_SLACK = 30.0  # an option on one period's variance is small, and a later period holds less of its option's
_ROUGH_NODES = 3  # in a whole period; they typically leave 1e-5 of a price at the money


class _Spans(NamedTuple):
    """The parts of the periods in which one piece of the driver acts and ``Σ`` is smooth, in the order of the rows."""

    row: Ints
    piece: Ints
    first: Floats
    last: Floats


def compounding_law(
    pieces: Pieces,
    volatility: Volatility,
    frame: Frame,
    start: Floats,
    end: Floats,
    payment: Floats,
    tolerance: float,
    rough: bool,
) -> Law:
    """By row, the law that prices overnight growth from ``start ≥ 0`` to ``end``."""
    rate, dates = volatility.scale_rate, np.array([start, end, payment])
    at_start, at_end, paid = volatility.bond(frame, dates)
    largest = np.maximum(at_start + (paid - at_end), 0)
    before = state_nodes(pieces, volatility, np.zeros_like(start), start, largest, tolerance, rough)

    spans = _cut(pieces, volatility.kinks(frame), start, end)
    if rough:
        span, time, weight = _rough_rule(spans, start, end, rate)
    else:
        span, time, weight = _graded_rule(spans, start, end, rate, pieces.edges[1], largest, paid, tolerance)
    # The strip is narrowest where a span starts, so that time is a node too, with no weight.
    span, time = np.append(span, np.arange(len(spans.row))), np.append(time, spans.first)
    row, piece = spans.row[span], spans.piece[span]

    whole = np.where(at_start > at_end, at_start - at_end, 1.0)[row]
    unfixed, size = (volatility.bond(frame, time) - at_end[row]) / whole, np.exp(rate * time)
    scale, offset = unfixed * size, paid[row] * (1 - unfixed) * size
    d_start, d_end, d_paid = volatility.bond_gradient(frame, dates)[:, row]
    d_unfixed = (volatility.bond_gradient(frame, time) - d_end - unfixed[:, None] * (d_start - d_end)) / whole[:, None]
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


def _cut(pieces: Pieces, kinks: Floats, start: Floats, end: Floats) -> _Spans:
    edges = np.unique(np.concatenate([kinks, pieces.start, [np.inf]]))
    row, cell = np.nonzero((start[:, None] < edges[1:]) & (edges[:-1] < end[:, None]) & (start < end)[:, None])
    first, last = np.maximum(start[row], edges[cell]), np.minimum(end[row], edges[cell + 1])
    part, piece = np.nonzero((pieces.start <= first[:, None]) & (first[:, None] < pieces.end))
    return _Spans(row[part], piece, first[part], last[part])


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
    starts: Floats,
    ends: Floats,
    rate: float,
    strip_ends: Floats,
    largest: Floats,
    paid: Floats,
    tolerance: float,
) -> tuple[Ints, Floats, Floats]:
    """The same for any law, from rules that are graded toward the end of the period, where the loading vanishes."""
    row, length = spans.row, (ends - starts)[spans.row]
    room = strip_ends[spans.piece] / np.exp(np.maximum(rate * spans.first, rate * spans.last)) - largest[row]
    travel = (largest - paid)[row] + abs(rate) * length * largest[row]  # of the loading, through the period
    with np.errstate(over="ignore"):
        margins = room / np.maximum(travel, 1e-300)
    allowances = tolerance * _PERIOD_SLACK * ends[row] / length

    times, weights = [np.empty(0)], [np.empty(0)]
    table = np.column_stack([spans.first, spans.last, ends[row], length, margins, allowances])
    for first, last, end, period, margin, allowed in table.tolist():
        near, far = (math.log(period / max(end - time, 1e-9 * period)) for time in (first, last))
        nodes, sizes = graded_rule(near, far, margin, allowed, 2.0)
        left = period * np.exp(-near - (far - near) * nodes)
        times.append(end - left)
        weights.append(left * (far - near) * sizes)
    span = np.repeat(np.arange(len(row)), [len(own) for own in times[1:]])
    return span, np.concatenate(times), np.concatenate(weights)
