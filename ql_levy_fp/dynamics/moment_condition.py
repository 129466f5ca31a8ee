"""The moment condition with one state variable.

At every time ``s``, ``λ(s)`` times each loading still alive must lie inside the strip of the driver then in force. The
greatest such product over a span of time is its moment order. The paper's bounds are stricter.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..arrays import Bools, Floats
from ..drivers.base import Piece, field_names, unchecked_copy
from ..errors import InputError
from .frame import Frame
from .volatility import Volatility

Spans = Sequence[tuple[float, float]]

_CHECKS_PER_YEAR = 12
_CALENDAR_SLACK = 0.02  # years by which the last period can start later than the horizon less one tenor
_NORM = 500.0
_NEGLIGIBLE = -300.0  # the log of a term that adds nothing to a norm
_TINY = 1e-100  # stands in for a loading of zero


class MomentOrder(NamedTuple):
    """The moment order of a span, which is met at ``time`` by the claim that starts at ``start``."""

    value: float
    time: float
    start: float
    curve: str | None  # the index, or None for a bond


class _Dates(NamedTuple):
    """The claims that are checked, by the time at which they start, and when each is checked in each span."""

    starts: Floats
    offered: Bools  # (tenor curves, starts): whether a whole period fits before the horizon
    times: Floats  # (spans, ends, starts): λ is monotone, so the two ends of a claim's life in a span suffice
    expired: Floats  # (spans, 1, starts): −∞ if the claim has started before the span, and otherwise 0


def _dates(volatility: Volatility, frame: Frame, spans: Spans) -> _Dates:
    edges, kinks = np.minimum(spans, frame.horizon), np.minimum(volatility.kinks(frame), frame.horizon)
    key = (edges.tobytes(), kinks.tobytes(), volatility.has_scale_rate)
    known = frame.memo.get("moment dates")
    if known is None or known[0] != key:
        monthly = np.linspace(0, frame.horizon, int(frame.horizon * _CHECKS_PER_YEAR) + 2)
        latest = np.maximum(frame.horizon - np.array(list(frame.tenors.values())), 0.0)
        starts = np.unique(np.concatenate([monthly, frame.grid, kinks, edges.ravel(), latest]))
        first, last = np.broadcast_arrays(edges[:, :1], np.minimum(starts, edges[:, 1:]))
        times = np.stack([first, last] if volatility.has_scale_rate else [first], axis=1)
        expired = np.where(starts >= first, 0.0, -np.inf)[:, None]
        offered = starts <= latest[:, None] + _CALENDAR_SLACK
        known = frame.memo["moment dates"] = (key, _Dates(starts, offered, times, expired))
    return known[1]


def _loadings(volatility: Volatility, variant: str, frame: Frame, dates: _Dates) -> Floats:
    """With shape (curves, starts): those of the bonds, and then of each tenor's coupons. They are kept above zero."""
    loadings = np.tile(volatility.bond(frame, dates.starts), (1 + len(frame.tenors), 1))
    for own, (index, tenor), offered in zip(loadings[1:], frame.tenors.items(), dates.offered, strict=True):
        own += volatility.spread(variant, index, tenor, dates.starts) * offered
    return np.maximum(loadings, _TINY)


def moment_orders(volatility: Volatility, variant: str, frame: Frame, spans: Spans) -> list[MomentOrder]:
    """The moment order of each span of time."""
    dates, curves, found = _dates(volatility, frame, spans), [None, *frame.tenors], []
    loadings = _loadings(volatility, variant, frame, dates)
    products = np.exp(volatility.scale_rate * dates.times + dates.expired) * loadings.max(axis=0)
    for own, times in zip(products, dates.times, strict=True):
        end, start = np.unravel_index(own.argmax(), own.shape)
        curve = curves[loadings[:, start].argmax()]
        found.append(MomentOrder(float(own[end, start]), times[end, start], float(dates.starts[start]), curve))
    return found


def smooth_moment_orders(volatility: Volatility, variant: str, frame: Frame, spans: Spans) -> tuple[Floats, Floats]:
    """Smooth bounds about 1% above the moment orders, and their derivatives in the volatility's parameters.

    A norm of high order stands for the maximum. It is taken over the curves, and then over the starts and the times.
    """
    dates = _dates(volatility, frame, spans)
    loadings = _loadings(volatility, variant, frame, dates)
    log_loading, curve_shares = _log_norm(np.log(loadings), 0)
    by_loading = curve_shares / loadings
    d_log_loading = by_loading.sum(axis=0)[:, None] * volatility.bond_gradient(frame, dates.starts)
    for slope, (index, tenor) in zip(by_loading[1:] * dates.offered, frame.tenors.items(), strict=True):
        d_log_loading += slope[:, None] * volatility.spread_gradient(variant, index, tenor, dates.starts)

    log_products = volatility.scale_rate * dates.times + (dates.expired + log_loading)
    log_bound, shares = _log_norm(log_products, (1, 2))
    d_log_bound = shares.sum(axis=1) @ d_log_loading
    if volatility.has_scale_rate:
        d_log_bound += volatility.in_scale_rate(np.einsum("ijk,ijk->i", shares, dates.times))
    bound = np.exp(log_bound)
    return bound, bound[:, None] * d_log_bound


def _log_norm(logs: Floats, axis: int | tuple[int, ...]) -> tuple[Floats, Floats]:
    """The log of the norm of numbers with these logs, and its derivative in each of the logs."""
    peak = logs.max(axis=axis, keepdims=True)
    powers = np.exp(np.maximum(_NORM * (logs - peak), _NEGLIGIBLE))
    total = powers.sum(axis=axis, keepdims=True)
    powers *= 1 / total
    return (peak + np.log(total) / _NORM).ravel(), powers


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
