"""The moment condition with one state variable.

At every time ``s``, ``λ(s)`` times each loading still alive must lie inside the strip of the driver then in force. The
greatest such product over a span of time is its reach. The paper's bounds imply this condition, and are stricter.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..arrays import Floats
from ..drivers.base import Piece
from ..errors import InputError
from .frame import Frame
from .volatility import Volatility

Spans = Sequence[tuple[float, float]]

_CHECKS_PER_YEAR = 12
_CALENDAR_SLACK = 0.02  # years by which the last period can start later than the horizon less one tenor
_NORM = 500.0


class Reach(NamedTuple):
    """The reach of a span, which is met at ``time`` by the claim that starts at ``start``."""

    value: float
    time: float
    start: float
    curve: str | None  # the index, or None for a bond


class _Candidates:
    """Products with shape (spans, ends, curves, starts): ``λ`` is monotone, so a claim's two ends suffice."""

    def __init__(self, volatility: Volatility, variant: str, frame: Frame, spans: Spans) -> None:
        edges = np.minimum(spans, frame.horizon)
        monthly = np.linspace(0, frame.horizon, int(frame.horizon * _CHECKS_PER_YEAR) + 2)
        latest = [max(frame.horizon - tenor, 0.0) for tenor in frame.tenors.values()]
        kinks = np.minimum(volatility.kinks(frame), frame.horizon)
        self.starts = np.unique(np.concatenate([monthly, frame.grid, kinks, edges.ravel(), latest]))
        self.offered = [self.starts <= last + _CALENDAR_SLACK for last in latest]
        spreads = [volatility.spread(variant, index, tenor, self.starts) for index, tenor in frame.tenors.items()]
        loadings = volatility.bond(frame, self.starts) + np.array(
            [0 * self.starts, *np.multiply(spreads, self.offered)]
        )
        first, last = np.broadcast_arrays(edges[:, :1], np.minimum(self.starts, edges[:, 1:]))
        self.times = np.stack([first, last][: 1 + volatility.has_growth], axis=1)[:, :, None, :]
        self.scales = np.exp(volatility.growth * self.times) * (self.starts >= first)[:, None, None, :]
        self.products = self.scales * loadings


def reaches(volatility: Volatility, variant: str, frame: Frame, spans: Spans) -> list[Reach]:
    """The reach of each span of time."""
    candidates, names, found = _Candidates(volatility, variant, frame, spans), [None, *frame.tenors], []
    for products, times in zip(candidates.products, candidates.times, strict=True):
        end, curve, start = np.unravel_index(products.argmax(), products.shape)
        found.append(Reach(float(products.max()), times[end, 0, start], candidates.starts[start], names[curve]))
    return found


def smooth_reaches(volatility: Volatility, variant: str, frame: Frame, spans: Spans) -> tuple[Floats, Floats]:
    """Bounds about 1% above the reaches that have no kinks, and their derivatives in the volatility's parameters."""
    candidates = _Candidates(volatility, variant, frame, spans)
    largest = candidates.products.max(axis=(1, 2, 3), keepdims=True, initial=1e-300)
    shares = np.maximum(candidates.products / largest, 0.5)  # what is this far down has no effect, and would underflow
    powers = shares ** (_NORM - 1)
    total = (powers * shares).sum(axis=(1, 2, 3), keepdims=True)
    slopes = powers * total ** (1 / _NORM - 1)  # of the bound in each product
    by_loading = (slopes * candidates.scales).sum(axis=1)
    gradient = by_loading.sum(axis=1) @ volatility.bond_gradient(frame, candidates.starts)
    for curve, ((index, tenor), offered) in enumerate(zip(frame.tenors.items(), candidates.offered, strict=True), 1):
        gradient += (
            by_loading[:, curve] * offered @ volatility.spread_gradient(variant, index, tenor, candidates.starts)
        )
    if volatility.has_growth:
        gradient[:, 0] += (slopes * candidates.products * candidates.times).sum(axis=(1, 2, 3))
    return (largest * total ** (1 / _NORM)).ravel(), gradient


def check_moments(pieces: Sequence[Piece], volatility: Volatility, variant: str, frame: Frame) -> None:
    """Raise an error that says which parameters to move, unless the condition holds."""
    spans = [(piece.start, piece.end) for piece in pieces]
    for piece, span, reach in zip(pieces, spans, reaches(volatility, variant, frame, spans), strict=True):
        driver, edge = piece.driver, piece.driver.strip[1]
        if reach.value < edge:
            continue
        moves = []
        for name in driver._fields():
            value = getattr(driver, name)
            if change := driver._unchecked({name: value + 1e-6 * (abs(value) or 1)}).strip[1] - edge:
                moves.append(f"{'raise' if change > 0 else 'lower'} {piece.naming.format(name)}")
        parameters = volatility.parameters
        effects = smooth_reaches(volatility, variant, frame, [span])[1][0] * list(parameters.values())
        moves.append(f"bring {list(parameters)[int(np.argmax(effects))]} closer to zero")
        claim = f"{reach.curve} period starting" if reach.curve else "bond maturing"
        raise InputError(
            f"the moment condition fails: at time {reach.time:.2f} the {claim} at {reach.start:.2f} needs the driver's "
            f"exponential moment of order {reach.value:.6g}, but {driver!r} has them only below {edge:.6g}. "
            f"To mend it, {', '.join(moves)}, or shorten the horizon"
        )
