"""The moment condition with one state variable.

At every time ``s``, ``λ(s)`` times each loading still alive must lie inside the strip of the driver then in force. The
greatest such product over a span of time is its moment order. The paper's bounds are stricter.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..arrays import Floats
from ..drivers.base import Piece, field_names, unchecked_copy
from ..errors import InputError
from .frame import Frame
from .volatility import Volatility

Spans = Sequence[tuple[float, float]]

_CHECKS_PER_YEAR = 12
_CALENDAR_SLACK = 0.02  # years by which the last period can start later than the horizon less one tenor
_NORM = 500.0


class MomentOrder(NamedTuple):
    """The moment order of a span, which is met at ``time`` by the claim that starts at ``start``."""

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
        self.times = np.stack([first, last][: 1 + volatility.has_scale_rate], axis=1)[:, :, None, :]
        self.scales = np.exp(volatility.scale_rate * self.times) * (self.starts >= first)[:, None, None, :]
        self.products = self.scales * loadings


def moment_orders(volatility: Volatility, variant: str, frame: Frame, spans: Spans) -> list[MomentOrder]:
    """The moment order of each span of time."""
    candidates, names, found = _Candidates(volatility, variant, frame, spans), [None, *frame.tenors], []
    for products, times in zip(candidates.products, candidates.times, strict=True):
        end, curve, start = np.unravel_index(products.argmax(), products.shape)
        found.append(MomentOrder(float(products.max()), times[end, 0, start], candidates.starts[start], names[curve]))
    return found


def smooth_moment_orders(volatility: Volatility, variant: str, frame: Frame, spans: Spans) -> tuple[Floats, Floats]:
    """Smooth bounds about 1% above the moment orders, and their derivatives in the volatility's parameters."""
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
    if volatility.has_scale_rate:
        gradient[:, 0] += (slopes * candidates.products * candidates.times).sum(axis=(1, 2, 3))
    return (largest * total ** (1 / _NORM)).ravel(), gradient


def check_moments(pieces: Sequence[Piece], volatility: Volatility, variant: str, frame: Frame) -> None:
    """Raise an error that says which parameters to move, unless the condition holds."""
    spans = [(piece.start, piece.end) for piece in pieces]
    for piece, span, needed in zip(pieces, spans, moment_orders(volatility, variant, frame, spans), strict=True):
        driver, edge = piece.driver, piece.driver.strip[1]
        if needed.value < edge:
            continue
        moves = []
        for name in field_names(driver):
            value = getattr(driver, name)
            if change := unchecked_copy(driver, {name: value + 1e-6 * (abs(value) or 1)}).strip[1] - edge:
                moves.append(f"{'raise' if change > 0 else 'lower'} {piece.naming.format(name)}")
        parameters = volatility.parameters
        effects = smooth_moment_orders(volatility, variant, frame, [span])[1][0] * list(parameters.values())
        moves.append(f"bring {list(parameters)[int(np.argmax(effects))]} closer to zero")
        claim = f"{needed.curve} period starting" if needed.curve else "bond maturing"
        raise InputError(
            f"the moment condition fails: at time {needed.time:.2f} the {claim} at {needed.start:.2f} needs the "
            f"driver's exponential moment of order {needed.value:.6g}, but {driver!r} has them only below {edge:.6g}. "
            f"To mend it, {', '.join(moves)}, or shorten the horizon"
        )


reaches, smooth_reaches = moment_orders, smooth_moment_orders  # old spellings
