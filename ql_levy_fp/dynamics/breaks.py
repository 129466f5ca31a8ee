"""Find the times at which a user's function is not smooth, since no quadrature rule can be trusted across them.

The function is sampled at least daily, on short panels. A panel whose Chebyshev series has not converged is halved
until it has, which closes in on each step or kink. What lies between those is cut until one polynomial follows every
sample, so that a narrow bump cannot hide between the nodes of a rule.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable

import numpy as np
from numpy.polynomial import chebyshev

from ..arrays import Floats
from ..errors import InputError

_PANEL = 0.0189  # years; the widest gap between its nodes is just under a day
_NODES = (chebyshev.chebpts2(12) + 1) / 2
_TO_TAIL = np.linalg.inv(chebyshev.chebvander(2 * _NODES - 1, 11))[-3:].T
_ROUGH = 1e-11  # the tail of a series, as a part of the function's greatest value
_SHARP = 1e-6  # a panel that is rough at this width holds a step or a kink
_NARROWEST = 1e-13
_MOST_PANELS = 50_000
_FIT_NODES = chebyshev.chebpts1(33)
_TO_SERIES = np.linalg.inv(chebyshev.chebvander(_FIT_NODES, 32))
_FIT = 1e-7
_SHORT = 0.05  # years; any rule samples a span this short closely


def find_breaks(function: Callable[[Floats], Floats], name: str, end: float) -> Floats:
    """Increasing times between zero and ``end`` that cut ``function`` into smooth parts."""
    if end <= 0:
        return np.empty(0)
    # Uneven edges keep round times, where users put their kinks, inside the panels.
    edges = end * np.linspace(0, 1, math.ceil(1.01 * end / _PANEL) + 1) ** 1.00731
    times = edges[:-1, None] + np.diff(edges)[:, None] * _NODES
    values = function(times)
    size = float(abs(values).max())
    sharp = _sharp_points(function, name, edges, values, size)
    times, values, cuts = times.ravel(), values.ravel(), sharp.tolist()
    todo = list(itertools.pairwise([0.0, *cuts, end]))
    while todo:
        first, last = todo.pop()
        if last - first > _SHORT and _misfit(function, first, last, times, values) > _FIT * size:
            cuts.append(_round_time(first, last))
            todo += [(first, cuts[-1]), (cuts[-1], last)]
    return distinct(np.array(cuts), 0.0, end)


def distinct(times: Floats, first: float, last: float) -> Floats:
    """The times strictly between two others, in order, without those that differ only by the error of locating them."""
    times = np.sort(times[(first + 10 * _NARROWEST < times) & (times < last - 10 * _NARROWEST)])
    return times[np.diff(times, prepend=-np.inf) > 10 * _NARROWEST]


def _sharp_points(
    function: Callable[[Floats], Floats], name: str, edges: Floats, values: Floats, size: float
) -> Floats:
    first, width = edges[:-1], np.diff(edges)
    places, widths = [np.empty(0)], [np.empty(0)]
    while (rough := abs(values @ _TO_TAIL).max(axis=1) > _ROUGH * size).any():
        first, width = first[rough], width[rough] / 2
        if len(first) > _MOST_PANELS:
            raise InputError(
                f"{name} is too rough to integrate near t = {np.median(first):.4g}: it must be smooth, to double "
                "precision, between its steps and kinks"
            )
        places.append((first + width)[width < _SHARP])
        widths.append(width[width < _SHARP])
        wide = width > _NARROWEST
        first, width = np.append(first[wide], (first + width)[wide]), np.tile(width[wide], 2)
        values = function(first[:, None] + width[:, None] * _NODES)
    order = np.argsort(np.concatenate(places))
    place, width = np.concatenate(places)[order], np.concatenate(widths)[order]
    cluster = np.cumsum(np.diff(place, prepend=-np.inf) > 10 * _SHARP)
    return place[np.lexsort((width, cluster))][np.diff(cluster, prepend=0) > 0]


def _misfit(function: Callable[[Floats], Floats], first: float, last: float, times: Floats, values: Floats) -> float:
    middle, half = (first + last) / 2, (last - first) / 2
    inside = slice(*np.searchsorted(times, [first + _SHARP, last - _SHARP]))
    series = _TO_SERIES @ function(middle + half * _FIT_NODES)
    return float(abs(chebyshev.chebval((times[inside] - middle) / half, series) - values[inside]).max())


def _round_time(first: float, last: float) -> float:
    """A time near the middle of a span with few binary digits, so that similar functions share their cuts."""
    unit = 2.0 ** math.floor(math.log2((last - first) / 2))
    return unit * round((first + last) / 2 / unit)
