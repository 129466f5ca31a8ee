"""The route for any boundary: condition on the band in which the second state lies.

Given a band, the sum's mean is a claim on the first state alone, whose values are ``cⱼ Q²ⱼ(band)``. The kernel prices
it exactly, with all its boundaries. By Jensen's inequality the total over the bands is a lower bound, and it rises to
the price with the square of their width. So Richardson's extrapolation applies, and bands are halved until it settles.
Only probabilities are needed, so a density may be as peaked as it likes.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from ....arrays import Floats
from ..kernel import Claims, price
from ..tails import tails
from .plane import TRACE, Estimates, Plane

_FEWEST_BANDS = 64
_MOST_BANDS = 4096
_MOST_TERMS = 400_000  # of all bands at once, which bounds the memory
_STRETCH = 3.0  # half of the bands lie within two thirds of this many deviations
_DOUBT = 0.15  # of the last halving's gain: two extrapolations can agree by chance


def bands(plane: Plane, allowed: Callable[[Plane, Floats], Floats]) -> Estimates:
    """Price claims until their errors are within what is ``allowed`` at their values, or the bands are too many."""
    found, todo, count = Estimates.blank(plane), np.arange(len(plane.row)), _FEWEST_BANDS
    while len(todo) and count <= _MOST_BANDS:
        parts = min(len(todo), 1 + len(todo) * count * plane.values.shape[1] // _MOST_TERMS)
        for part in np.array_split(todo, parts):
            found.put(part, _on_bands(plane.select(part), count))
        todo, count = todo[found.error[todo] > allowed(plane.select(todo), found.value[todo])], 2 * count
    return found


def _on_bands(plane: Plane, count: int) -> Estimates:
    """The extrapolation from ``count`` bands and half as many. A quarter as many check it."""
    (first, *_), (second, _, centre, deviation) = plane.axes
    (claims, terms), row, found = plane.values.shape, plane.row, Estimates.blank(plane)
    share = np.linspace(-1, 1, count + 1)[1:-1]
    unit = np.where(deviation > 0, deviation, 1.0)[row]
    edges = (centre[row, None] + _STRETCH * unit[:, None] * share / (1 - share**2)).ravel()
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
        given, d_loadings = given.reshape(-1, terms), first.d_loadings if weight else None
        prices = price(
            Claims(first.law, first.loadings, np.repeat(row, each), given, d_loadings), tolerance.repeat(each)
        )
        totals.append((prices.time_value + np.maximum(given.sum(axis=1), 0)).reshape(claims, each).sum(axis=1))
        exercise += weight * np.repeat(prices.exercise.reshape(claims, each, terms), merged, axis=1)
        found.error[:] += abs(weight) * prices.error.reshape(claims, each).sum(axis=1)
        if prices.gradient is not None:
            found.gradients[0][:] += weight * prices.gradient.reshape(claims, each, -1).sum(axis=1)

    gain, earlier_gain = totals[0] - totals[1], totals[1] - totals[2]
    found.value[:] = totals[0] + gain / 3
    found.error[:] += (
        abs(4 * gain - earlier_gain) / 3 + _DOUBT * abs(gain) + beyond.error.reshape(claims, -1).sum(axis=1)
    )
    found.exercise[:] = (exercise * chances).sum(axis=1)
    if second.d_loadings is not None:  # the second factor's parameters move probability across the edges
        steps = (np.diff(exercise, axis=1) * np.where(upper, 1.0, -1.0)[:, None] * plane.values[:, None]).reshape(
            -1, terms
        )
        moved = tails(second, *at_edges, np.where(abs(steps) > TRACE, steps, TRACE), edge_tolerance).gradient
        found.gradients[1][:] = np.reshape(np.asarray(moved), (claims, count - 1, -1)).sum(axis=1)
    return found
