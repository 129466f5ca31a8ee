"""The law of the state ``X = ∫ λ dL``, and of the compounded overnight rate."""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence

import numpy as np

from ..arrays import Floats
from ..drivers.base import Piece
from .frame import Frame
from .law import Law, TimeNodes, strip_of
from .quadrature import gauss, graded_rule
from .volatility import Volatility

_PERIOD_SLACK = 30.0  # an option on one period's variance is small, and a later period holds less of its option's
_PLAIN_ERROR = 4e-2
_MOST_PLAIN_NODES = 10


def state_law(
    pieces: Sequence[Piece], volatility: Volatility, begin: Floats, end: Floats, largest: Floats, tolerance: float
) -> Law:
    """The law of ``X(end) − X(begin)`` by row, accurate for real loadings up to ``largest``."""
    nodes, low, high = _state_nodes(pieces, volatility, begin, end, largest, tolerance)
    return Law.build(pieces, [nodes], low, high)


def _state_nodes(
    pieces: Sequence[Piece], volatility: Volatility, begin: Floats, end: Floats, largest: Floats, tolerance: float
) -> tuple[TimeNodes, Floats, Floats]:
    growth = volatility.scale_rate
    numbers = np.arange(len(pieces))
    opens = np.maximum(begin[:, None], [piece.start for piece in pieces])
    closes = np.minimum(end[:, None], [piece.end for piece in pieces])
    used = closes > opens
    low, high = strip_of(pieces, numbers, 0.0, np.exp(np.maximum(growth * opens, growth * closes)), used)
    by_growth = np.eye(len(volatility.parameters))[0]
    if not growth:  # each piece is one exact node
        d_scale = ((opens + closes) / 2 * used)[..., None] * by_growth if volatility.has_scale_rate else None
        weight = np.where(used, closes - opens, 0)
        return TimeNodes(numbers[None], weight, np.ones((1, len(pieces))), d_scale=d_scale), low, high

    with np.errstate(divide="ignore"):
        margin = float(np.min(np.log(high) - np.log(largest), initial=np.inf))
    owner, times, weights = [np.empty(0, int)], [np.empty(0)], [np.empty(0)]
    for number in np.flatnonzero(used.any(axis=0)):
        starts = opens[used[:, number], number]
        cuts = np.union1d(starts, closes[used[:, number], number])
        latest_start = np.sort(starts)[np.searchsorted(np.sort(starts), cuts[:-1], "right") - 1].tolist()
        for (first, last), origin in zip(itertools.pairwise(cuts.tolist()), latest_start, strict=True):
            # Depth is measured from where λ is greatest: a row's start if λ falls, and its end if λ rises.
            depth = max(-growth * (first - origin), 0.0)
            nodes, sizes = graded_rule(depth, depth + abs(growth) * (last - first), margin, tolerance, 1.0)
            times.append(first + (last - first) * nodes if growth < 0 else last - (last - first) * nodes)
            weights.append((last - first) * sizes)
            owner.append(np.full(len(nodes), number))
    time = np.concatenate(times)[None]
    scale = np.exp(growth * time)
    d_scale = (time * scale)[..., None] * by_growth
    weight = np.concatenate(weights) * ((begin[:, None] < time) & (time < end[:, None]))
    return TimeNodes(np.concatenate(owner)[None], weight, scale, d_scale=d_scale), low, high


def compounding_law(
    pieces: Sequence[Piece],
    volatility: Volatility,
    frame: Frame,
    start: Floats,
    end: Floats,
    payment: Floats,
    tolerance: float,
) -> Law:
    """The law that prices overnight growth from ``start ≥ 0`` to ``end`` like a fixing of the same period.

    Inside the period the loading is ``p + (z − p) r(s)``, where ``p = Σ(payment)`` and ``r(s)`` is the part of
    ``Σ(start) − Σ(end)`` that has yet to fix. So ``z = p`` is the bond that matures on the payment date, and
    ``z = p + Σ(start) − Σ(end)`` is the growth that is paid then.
    """
    first, last, paid = volatility.bond(frame, np.array([start, end, payment]))[..., None]
    top = np.maximum(first + (paid - last), 0)
    before, low, high = _state_nodes(pieces, volatility, np.zeros_like(start), start, top[:, 0], tolerance)
    kinks = volatility.kinks(frame)
    rules = [
        _period_rule(pieces, kinks, volatility.scale_rate, tolerance, period)
        for period in np.column_stack([start, end, top, paid]).tolist()
    ]
    table = np.zeros((3, len(rules), max(rule.shape[1] for rule in rules)))
    table[1] = end[:, None]
    for row, rule in enumerate(rules):
        table[:, row, : rule.shape[1]] = rule
    owner, time, weight = table[0].astype(int), table[1], table[2]

    width = np.where(first > last, first - last, 1.0)
    unfixed, size = (volatility.bond(frame, time) - last) / width, np.exp(volatility.scale_rate * time)
    scale, offset = unfixed * size, paid * (1 - unfixed) * size
    d_first, d_last, d_paid = volatility.bond_gradient(frame, np.array([start, end, payment])[..., None])
    d_now = volatility.bond_gradient(frame, time)
    d_scale = (d_now - d_last - unfixed[..., None] * (d_first - d_last)) * (size / width)[..., None]
    d_offset = d_paid * ((1 - unfixed) * size)[..., None] - paid[..., None] * d_scale
    if volatility.has_scale_rate:
        d_scale[..., 0] += time * scale
        d_offset[..., 0] += time * offset
    inner_low, inner_high = strip_of(pieces, owner, offset, scale, time < end[:, None])
    inside = TimeNodes(owner, weight, scale, offset, d_scale, d_offset)
    return Law.build(pieces, [before, inside], np.maximum(low, inner_low), np.minimum(high, inner_high))


def _period_rule(
    pieces: Sequence[Piece], kinks: Floats, growth: float, tolerance: float, period: list[float]
) -> Floats:
    """Rows of piece numbers, times and weights for one period, graded toward its end, where the loading vanishes."""
    (start, end, top, bottom), parts = period, []
    tolerance *= _PERIOD_SLACK / (end - start) * end
    for number, piece in enumerate(pieces):
        opens, closes = max(start, piece.start), min(end, piece.end)
        if opens >= closes:
            continue
        room = piece.driver.strip[1] / math.exp(max(growth * opens, growth * closes)) - top
        margin = room / max(top - bottom + abs(growth) * (end - start) * top, 1e-300)
        parts.append(np.array([[number], [opens], [0.0]]))  # weightless: it marks where the strip is narrowest
        for first, last in itertools.pairwise([opens, *kinks[(opens < kinks) & (kinks < closes)].tolist(), closes]):
            # Whatever the driver, the error of a plain Gauss rule falls as the fourth power of its size. It is
            # small enough only for an optimiser's tolerance, or for a span of days.
            count = math.ceil((_PLAIN_ERROR * (last - first) / (end - start) / tolerance) ** 0.25)
            if count <= _MOST_PLAIN_NODES and margin > 1 and abs(growth) * (last - first) < 0.1:
                nodes, sizes = gauss(max(count, 2))
                parts.append(
                    np.array([np.full(len(nodes), number), first + (last - first) * nodes, (last - first) * sizes])
                )
                continue
            near, far = (math.log((end - start) / max(end - time, 1e-9 * (end - start))) for time in (first, last))
            nodes, sizes = graded_rule(near, far, margin, tolerance, 2.0)
            left = (end - start) * np.exp(-near - (far - near) * nodes)
            parts.append(np.array([np.full(len(left), number), end - left, left * (far - near) * sizes]))
    return np.concatenate(parts, axis=1)
