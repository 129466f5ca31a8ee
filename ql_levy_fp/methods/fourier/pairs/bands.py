"""The route for any boundary: condition on the band in which the second state lies.

Given a band, the sum's mean is a claim on the first state alone, whose values are ``cⱼ Q²ⱼ(band)``. The kernel prices
it exactly, with all its boundaries. By Jensen's inequality the total over the bands is a lower bound, and it rises to
the price with the square of their width. So Richardson's extrapolation applies, and bands are halved until it settles.
Only probabilities are needed, so a density may be as peaked as it likes.

A peak in either law breaks that regular rise in one band, and can do so unseen for several halvings. So the error also
counts how unevenly the chances of exercise change from band to band.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from ....arrays import Floats
from ..kernel import Claims, price
from ..tails import tails
from .plane import TRACE, Axis, Estimates, Plane

_FEWEST_BANDS = 64
_MOST_BANDS = 4096
_MOST_TERMS = 400_000  # of all bands at once, which bounds the memory
_DOUBT = 0.06  # of the last halving's gain: two extrapolations can agree by chance
_LOG_TAIL = -32.0  # of the probability beyond the last edge
_TILTS = np.append(2.0 ** -np.arange(1, 7), 1 - 8.0 ** -np.arange(1, 4))  # for Chernoff's bound, as parts of the strip
_WIDEST_TILT = 16.0  # over the deviation


def bands(plane: Plane, allowed: Callable[[Plane, Floats], Floats]) -> Estimates:
    """Price claims until their errors are within what is ``allowed`` at their values, or the bands are too many."""
    found, todo = Estimates.blank(plane), np.arange(len(plane.row))
    counts, stretches = np.full(len(todo), _FEWEST_BANDS), [_stretch(plane.axes[1], side) for side in (-1, 1)]
    while len(todo):
        count = int(counts[todo].min())
        due = todo[counts[todo] == count]
        for part in np.array_split(due, min(len(due), 1 + len(due) * count * plane.values.shape[1] // _MOST_TERMS)):
            found.put(part, _on_bands(plane.select(part), count, *stretches))
        excess = found.error[due] / allowed(plane.select(due), found.value[due])
        counts[due] = np.minimum(count * np.where(excess > 16, 4, 2), _MOST_BANDS)
        todo = np.setdiff1d(todo, due[~(excess > 1) | (count == _MOST_BANDS)])
    return found


def _stretch(axis: Axis, side: int) -> Floats:
    """By row, the log of the distance in deviations beyond which no term's measure has any mass to speak of."""
    law, unit = axis.measures.law, np.where(axis.deviation > 0, axis.deviation, 1.0)
    loading = side * (side * axis.measures.loadings).max(axis=1)
    room = law.high - loading if side > 0 else loading - law.low
    tilts = np.outer(np.minimum(room, _WIDEST_TILT / unit), _TILTS)
    with np.errstate(over="ignore", invalid="ignore"):
        growth = law(loading[:, None] + side * tilts) - law(loading[:, None])
    reach = np.fmin.reduce((growth - _LOG_TAIL) / tilts, axis=1) - side * axis.centre
    return np.log(2 + np.maximum(reach / unit, 0))


def _on_bands(plane: Plane, count: int, down: Floats, up: Floats) -> Estimates:
    """The extrapolation from ``count`` bands and half as many. A quarter as many check it."""
    first, second = (axis.measures for axis in plane.axes)
    (claims, terms), row, found = plane.values.shape, plane.row, Estimates.blank(plane)
    share, deviation = np.linspace(-1, 1, count + 1)[1:-1], plane.axes[1].deviation[row, None]
    distances = np.exp(np.outer(up[row], share)) - np.exp(-np.outer(down[row], share))
    edges = (plane.axes[1].centre[row, None] + np.where(deviation > 0, deviation, 1.0) * distances).ravel()
    edge_row, upper = np.repeat(row, count - 1), np.arange(count - 1) >= count // 2
    tolerance = plane.tolerance / (4 * count)

    # Each edge has its smaller tail. A band's probability is a difference of two, but for the one above the centre.
    values = np.where(plane.values != 0, plane.values, TRACE)[:, None]
    at_edges = edge_row, edges, np.tile(upper, claims)
    plain, edge_tolerance = second._replace(d_loadings=None, d_cumulants=None), np.repeat(tolerance, count - 1)
    beyond = tails(plain, *at_edges, np.repeat(values[:, 0], count - 1, axis=0), edge_tolerance)
    below = beyond.values.reshape(claims, count - 1, terms) / values * np.where(upper, -1.0, 1.0)[:, None]
    chances = np.diff(below, axis=1, prepend=0, append=0)
    chances[:, count // 2] += 1
    chances = np.maximum(chances, 0)

    totals, exercise = [], np.zeros(chances.shape)
    for merged, weight in (1, 4 / 3), (2, -1 / 3), (4, 0.0):
        each = count // merged
        given = chances.reshape(claims, each, merged, terms).sum(axis=2) * plane.values[:, None]
        flat, d_loadings = given.reshape(-1, terms), first.d_loadings if weight else None
        prices = price(Claims(first.law, first.loadings, row.repeat(each), flat, d_loadings), tolerance.repeat(each))
        totals.append((prices.time_value + np.maximum(flat.sum(axis=1), 0)).reshape(claims, each).sum(axis=1))
        exercise += weight * np.repeat(prices.exercise.reshape(given.shape), merged, axis=1)
        found.error[:] += abs(weight) * prices.error.reshape(claims, each).sum(axis=1)
        if merged == 1:
            found.error[:] += _unevenness(given, prices.exercise.reshape(given.shape))
        if prices.gradient is not None:
            found.gradients[0][:] += weight * prices.gradient.reshape(claims, each, -1).sum(axis=1)

    gain, earlier_gain = totals[0] - totals[1], totals[1] - totals[2]
    found.value[:] = totals[0] + gain / 3
    found.error[:] += abs(4 * gain - earlier_gain) / 3 + _DOUBT * abs(gain)
    found.error[:] += beyond.error.reshape(claims, -1).sum(axis=1)
    found.exercise[:] = (exercise * chances).sum(axis=1)
    if second.d_loadings is not None:  # the second factor's parameters move probability across the edges
        steps = np.diff(exercise, axis=1) * np.where(upper, 1.0, -1.0)[:, None] * plane.values[:, None]
        steps = np.where(abs(steps) > TRACE, steps, TRACE).reshape(-1, terms)
        moved = tails(second, *at_edges, steps, edge_tolerance).gradient
        found.gradients[1][:] = np.reshape(np.asarray(moved), (claims, count - 1, -1)).sum(axis=1)
    return found


def _unevenness(values: Floats, exercise: Floats) -> Floats:
    """A bound on what kinks cost, from the terms of each band and their chances, with shape (claims, bands, terms).

    Two neighbours would lose something by exercising each other's way. That loss varies smoothly from edge to edge,
    unless the price has a kink. There it is one spike, of which the bands miss less than a quarter. The fourth
    differences of a spike add up to sixteen times its height.
    """
    sizes = abs(values).sum(axis=2)
    per_unit = values / (sizes[..., None] + TRACE)
    loss = (np.diff(exercise, axis=1) * np.diff(per_unit, axis=1)).sum(axis=2) * np.minimum(sizes[:, 1:], sizes[:, :-1])
    return np.asarray(abs(np.diff(np.pad(loss, [(0, 0), (4, 4)]), 4)).sum(axis=1) / 64)
