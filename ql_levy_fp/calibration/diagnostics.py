"""What a user should know about an optimum before trusting its parameters."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np

from ..arrays import Floats
from .optimiser import Point, pinned
from .problem import Problem

_MOST_NAMED = 6
_NEAR_BOUND = 1e-3
_UNSEEN_SHARE = 0.01  # of the mean square error
_UNSEEN_ERROR = 1e-3  # bp, or percent


def named(items: Sequence[str]) -> str:
    """The first few items, and a count of the rest."""
    rest = len(items) - _MOST_NAMED
    return "; ".join(items[:_MOST_NAMED]) + (f"; and {rest} more" if rest > 0 else "")


def at_bounds(problem: Problem, point: Point) -> list[str]:
    """The quantities that ended at a limit of their range."""
    box = problem.coordinates
    return [
        f"{coordinate.name} at its {'lowest' if x - low < _NEAR_BOUND else 'highest'}"
        for coordinate, x, low, high in zip(box.all, point.x, box.low, box.high, strict=True)
        if low < high and min(x - low, high - x) < _NEAR_BOUND
    ]


def unidentified(problem: Problem, point: Point, slopes: Mapping[str, Floats]) -> list[str]:
    """The parameters that can change by a factor of about e, the others refitted, with no visible effect.

    That is a rise of under 1% in the mean square error. Where penalties regularise the fit, they count as information,
    and only a parameter that neither they nor the quotes pin down is named. ``slopes`` are the derivatives of each
    parameter in the coordinates.
    """
    box = problem.coordinates
    chain, regularised = np.array(list(slopes.values())), len(problem.penalty) > 1
    free = ~pinned(point, box.low, box.high)
    jacobian, chain = point.jacobian[:, free], chain[:, free]
    unseen = _UNSEEN_ERROR**2 + (0 if regularised else _UNSEEN_SHARE * point.cost)
    information = jacobian.T @ jacobian + 1e-6 * unseen * np.eye(free.sum())
    variance = (chain.T * np.linalg.solve(information, chain.T)).sum(axis=0)
    loose = variance * unseen > (chain**2).sum(axis=1)
    return [name for name, is_loose in zip(slopes, loose, strict=True) if is_loose]
