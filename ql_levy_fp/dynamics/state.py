"""The law of the state ``X = ∫ λ dL``, whose cumulant is ``K(z) = ∫ θₛ(z λ(s)) ds`` with ``λ(s) = exp(κ s)``.

The integral is a weighted sum over time nodes that all rows share. There are three rules:

- With ``κ = 0``, or a Brownian driver, each piece of the driver is one exact node.
- Otherwise time is cut wherever a row begins or ends, and each cut has a Gauss rule that meets the tolerance.
- A search takes a rough rule, with two nodes in each of a few panels, however many rows end inside them.

Where each row is evaluated at points of its own, as the second of two factors is, sharing saves nothing. Rows are then
kept *apart*: each has its own nodes, which thin out as ``λ`` falls away from its greatest value.

Every weight is positive, so each rule is the exact cumulant of a nearby law, and prices have no arbitrage.
"""

from __future__ import annotations

import itertools
from typing import NamedTuple

import numpy as np
from scipy.special import exprel, hyp1f1

from ..arrays import Floats, Ints
from .law import Pieces, TimeNodes
from .quadrature import gauss, graded_rule
from .volatility import Volatility

_LATER_NODE = 2 / 3  # of a panel; the other node is at its start
_GRADING = 2 / 3  # the panels of a piece are equal in this power of time
_ROUGH_ERROR = 5e-5  # about the worst relative error in a price at the money; a fit takes it out before its last steps
_ROUGH_APART = 2e-4  # about the error that each piece leaves in the cumulants beyond the variance, as a share of them
_LEAST_SHARE = 1e-6  # of a row's ∫ λ² dt; a rough rule leaves out a piece that has less


class StateNodes(NamedTuple):
    """Time nodes, and by row the strip of their cumulant."""

    nodes: TimeNodes
    low: Floats
    high: Floats


class _Rule(NamedTuple):
    piece: Ints
    time: Floats
    weight: Floats  # (rows, nodes)


def state_nodes(
    pieces: Pieces,
    volatility: Volatility,
    begin: Floats,
    end: Floats,
    largest: Floats,
    tolerance: float,
    rough: bool,
    apart: bool = False,
    least: Floats | float = 0.0,
) -> StateNodes:
    """The nodes of ``X(end) − X(begin)`` by row, accurate for real loadings from ``least`` to ``largest``."""
    rate, numbers = volatility.scale_rate, np.arange(len(pieces.start))
    opens, closes = np.maximum(begin[:, None], pieces.start), np.minimum(end[:, None], pieces.end)
    used = closes > opens
    low, high = pieces.strip(numbers, 0.0, np.exp(np.maximum(rate * opens, rate * closes)), used)
    if not rate or pieces.gaussian:
        weight, mean_time = _integrals_of_squared_scale(opens * used, closes * used, rate)
        d_scale = volatility.in_scale_rate(mean_time) if volatility.has_scale_rate else None
        nodes = TimeNodes(numbers[None], weight, np.ones((1, len(numbers))), d_scale=d_scale)
        return StateNodes(nodes, low, high)

    with np.errstate(divide="ignore"):
        margins = np.minimum(np.log(high) - np.log(largest), np.log(-low) - np.log(np.abs(least)))
    if apart and used.any():
        spans = _rough_apart(opens, closes, rate) if rough else _gauss_apart(opens, closes, rate, margins, tolerance)
        return StateNodes(_tabled(len(end), volatility, *spans), low, high)

    rule = _rough_rule(pieces, end, largest, rate) if rough and not begin.any() else None
    if rule is None:
        piece, time, size = _gauss_rule(opens, closes, rate, float(margins.min(initial=np.inf)), tolerance)
        rule = _Rule(piece, time, size * ((begin[:, None] < time) & (time < end[:, None])))
    else:  # a row may use a node beyond its end, where the strip is narrower
        node_low, node_high = pieces.strip(rule.piece, 0.0, np.exp(rate * rule.time), rule.weight > 0)
        low, high = np.maximum(low, node_low), np.minimum(high, node_high)
    scale = np.exp(rate * rule.time)[None]
    nodes = TimeNodes(rule.piece[None], rule.weight, scale, d_scale=volatility.in_scale_rate(rule.time * scale))
    return StateNodes(nodes, low, high)


def _integrals_of_squared_scale(first: Floats, last: Floats, rate: float) -> tuple[Floats, Floats]:
    """``∫ λ² dt`` over spans, and the mean time under that weight."""
    width = last - first
    if not rate:
        return width, first + width / 2
    mean_square = exprel(2 * rate * width)
    fraction = hyp1f1(2, 3, 2 * rate * width) / (2 * mean_square)
    return np.exp(2 * rate * first) * width * mean_square, first + width * fraction


def _gauss_rule(
    opens: Floats, closes: Floats, rate: float, margin: float, tolerance: float
) -> tuple[Ints, Floats, Floats]:
    """Pieces, times and weights, given the span of each row in each piece."""
    used = closes > opens
    owners, times, weights = [np.empty(0, np.int64)], [np.empty(0)], [np.empty(0)]
    for number in np.flatnonzero(used.any(axis=0)):
        starts = np.unique(opens[used[:, number], number])
        cuts = np.union1d(starts, closes[used[:, number], number])
        latest_starts = starts[np.searchsorted(starts, cuts[:-1], "right") - 1].tolist()
        for (first, last), latest_start in zip(itertools.pairwise(cuts.tolist()), latest_starts, strict=True):
            # Depth is measured from where λ is greatest: a row's start if λ falls, and its end if λ rises.
            depth, width = max(-rate * (first - latest_start), 0.0), last - first
            nodes, sizes = graded_rule(depth, depth + abs(rate) * width, margin, tolerance, 1.0)
            times.append(first + width * nodes if rate < 0 else last - width * nodes)
            weights.append(width * sizes)
            owners.append(np.full(len(nodes), number))
    return np.concatenate(owners), np.concatenate(times), np.concatenate(weights)


def _gauss_apart(
    opens: Floats, closes: Floats, rate: float, margins: Floats, tolerance: float
) -> tuple[Ints, Ints, Floats, Floats, Floats]:
    """By node of a rule for each row: its row, its piece, its weight, and its time, twice. See ``_tabled``."""
    row, piece = np.nonzero(closes > opens)
    near, width = (closes if rate > 0 else opens)[row, piece], (closes - opens)[row, piece]
    depth = abs(rate * (near - (closes.max(axis=1) if rate > 0 else opens.min(axis=1))[row]))
    spans = np.column_stack([depth, depth + abs(rate) * width, margins[row]]).tolist()
    rules = [graded_rule(first, last, margin, tolerance, 1.0) for first, last, margin in spans]
    span = np.repeat(np.arange(len(row)), [len(nodes) for nodes, _ in rules])
    nodes, sizes = np.concatenate(rules, axis=1)
    time = near[span] - np.sign(rate) * width[span] * nodes
    return row[span], piece[span], width[span] * sizes, time, time


def _rough_apart(opens: Floats, closes: Floats, rate: float) -> tuple[Ints, Ints, Floats, Floats, Floats]:
    """The same from Gauss rules in ``λ``. With ``n`` nodes, a piece has its cumulants up to order ``2 n`` exactly."""
    used = closes > opens
    squares, mean_time = _integrals_of_squared_scale(opens * used, closes * used, rate)
    share = squares / np.maximum(squares.sum(axis=1, keepdims=True), 1e-300)
    row, piece = np.nonzero(share > _LEAST_SHARE)
    first, growth = opens[row, piece], np.expm1(rate * (closes - opens)[row, piece])
    gain_per_node = 2 * np.log1p(3 * (1 + growth / 2) / abs(growth))
    counts = np.maximum(np.ceil(np.log(share[row, piece] / _ROUGH_APART) / gain_per_node), 1).astype(np.int64)
    span = np.repeat(np.arange(len(row)), counts)
    nodes, sizes = np.concatenate([*map(gauss, counts.tolist())], axis=1)
    rise = growth[span] * nodes
    time, weight = first[span] + np.log1p(rise) / rate, sizes * growth[span] / (rate * (1 + rise))
    # The nodes move with κ. Shifting their times to the exact mean makes the derivative of the variance exact.
    mass = sizes * (1 + rise)
    shift = mean_time[row, piece] - np.bincount(span, mass * time) / np.bincount(span, mass)
    return row[span], piece[span], weight, time, time + shift[span]


def _tabled(
    count: int, volatility: Volatility, row: Ints, piece: Ints, weight: Floats, time: Floats, log_slope: Floats
) -> TimeNodes:
    """Nodes, sorted by row, as a table. ``log_slope`` is the derivative in ``κ`` of the log of each one's scale."""
    rank = np.arange(len(row)) - np.searchsorted(row, row)
    pieces = np.full((count, rank.max() + 1), piece[0])
    weights, scale, slope = np.zeros((3, *pieces.shape))
    pieces[row, rank], weights[row, rank], slope[row, rank] = piece, weight, log_slope
    scale[row, rank] = np.exp(volatility.scale_rate * time)
    return TimeNodes(pieces, weights, scale, d_scale=volatility.in_scale_rate(slope * scale))


def _rough_rule(pieces: Pieces, end: Floats, largest: Floats, rate: float) -> _Rule | None:
    """A rule for rows that begin today, or ``None`` if the Gauss rule would be as cheap.

    The integrand is taken as linear through the two nodes of a panel. Over the whole panel that is Radau's rule, and
    over any first part of it both weights are positive. They do not depend on ``κ``, so gradients are exact.
    """
    latest = end.max(initial=0.0)
    numbers = np.flatnonzero(pieces.start < latest)
    first, last = pieces.start[numbers], np.minimum(pieces.end[numbers], latest)
    loading = (largest[:, None] * (end[:, None] > first)).max(axis=0, initial=0)
    room = 1 - loading * np.exp(np.maximum(rate * first, rate * last)) / pieces.edges[1, numbers]
    if not (room > 0).all():
        return None
    # The integrand varies like λ², and faster near the end of the strip.
    counts = _panel_counts(first, last, end, 2 * abs(rate) / room)
    if counts.sum() > len(end) + len(numbers):
        return None

    owner = np.repeat(np.arange(len(numbers)), counts.astype(np.int64))
    place = np.arange(len(owner)) - np.searchsorted(owner, owner)
    step = (last**_GRADING - first**_GRADING) / counts
    start = np.where(place, (first[owner] ** _GRADING + place * step[owner]) ** (1 / _GRADING), first[owner])
    width = np.where(place + 1 < counts[owner], np.roll(start, -1), last[owner]) - start
    covered = np.clip((end[:, None] - start) / width, 0, 1)
    on_later = covered**2 / (2 * _LATER_NODE)
    weights = np.stack([covered - on_later, on_later], axis=-1) * width[:, None]
    times = np.column_stack([start, start + _LATER_NODE * width])
    return _Rule(np.repeat(numbers[owner], 2), times.ravel(), weights.reshape(len(end), times.size))


def _panel_counts(first: Floats, last: Floats, end: Floats, speed: Floats) -> Floats:
    """How many panels each piece needs, if its integrand varies like ``exp(speed · t)``.

    A row that ends at time ``T``, at the fraction ``x`` of a panel of width ``w``, has a relative error in its price of
    about ``x² (1 − x) speed² w³ / (12 T)``. That is at most ``speed² w³ / (81 T)``, so widths can grow as ``∛T``.
    """
    width = last - first
    x = np.clip((end[:, None] - first) / width, 0, 1)
    ending_inside = (x * x * (1 - x) / (12 * np.maximum(end[:, None], 1e-300))).max(axis=0, initial=0)
    passing_through = speed * width / (432 * last)  # the error of Radau's rule is of the next order
    one_will_do = np.maximum(ending_inside, passing_through) * speed**2 * width**3 <= _ROUGH_ERROR
    needed = (last**_GRADING - first**_GRADING) / _GRADING * np.cbrt(speed**2 / (81 * _ROUGH_ERROR))
    return np.where(one_will_do, 1, np.ceil(needed))
