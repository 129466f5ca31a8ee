"""The cumulant ``K(vⱼ)`` at each loading, which normalises the measure with density ``exp(vⱼ X − K(vⱼ))``.

A long swap has a hundred loadings, and each value of ``K`` is a sum over time. But ``K`` is smooth between the ends of
its strip, so a few values give all the others. The variable ``u = log((v − low) / (high − v))`` sends both ends to
infinity, and ``K`` is analytic for ``|Im u| < π``. So Chebyshev interpolation in ``u`` converges geometrically, at a
known rate, and the last coefficients measure its error. Where that would not save work, ``K`` is found at each loading.

Source: Trefethen, "Approximation Theory and Approximation Practice" (2013), chapter 8.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from numpy.polynomial.chebyshev import chebvander
from scipy.special import expit

from ...arrays import Floats
from ...dynamics.law import Law
from ...errors import PricingError
from .sensitivity import cumulant_gradient

_ROUNDING = 1e-14  # of an interpolant, as a share of the greatest cumulant
_COARSEST = 1e-10  # the gradient comes from the same points, and needs this
_FEWEST_TERMS = 20  # interpolation seldom takes fewer points
_MOST_WORK = 10_000  # values of a driver's cumulant in one call
_FARTHEST_END = 2.0  # in spreads of the loadings; it stands in for an end of the strip that is further or infinite


class Measures(NamedTuple):
    """The measures of each row of a law. Arrays have shape (rows, terms), and derivatives one more axis."""

    law: Law
    loadings: Floats
    cumulants: Floats
    error: Floats  # by row, of an interpolated cumulant
    d_loadings: Floats | None  # in the volatility's parameters
    d_cumulants: Floats | None  # in the driver's and then the volatility's, with the loadings moving too


def measures_of(law: Law, loadings: Floats, d_loadings: Floats | None = None, tolerance: float = 0.0) -> Measures:
    """The measures of some loadings.

    Parameters
    ----------
    law, loadings
        The law, and loadings of shape (rows, terms).
    d_loadings
        Their derivatives in the volatility's parameters, which ask for those of the cumulants.
    tolerance
        The absolute error allowed in a cumulant. Zero leaves only rounding.

    Raises
    ------
    PricingError
        If a loading lies outside its row's strip.
    """
    _check_strip(law, loadings)
    parameters = None if d_loadings is None else d_loadings.shape[-1]
    found = _interpolated(law, loadings, parameters, min(tolerance, _COARSEST))
    table, error = found or (_table(law, loadings, parameters), np.zeros(len(law)))
    if d_loadings is None:
        return Measures(law, loadings, table[..., 0], error, None, None)
    slope, d_cumulants = table[..., 1:2], table[..., 2:]
    d_cumulants[..., law.columns[-1] :] += slope * d_loadings
    return Measures(law, loadings, table[..., 0].copy(), error, d_loadings, d_cumulants)


def checked_cumulants(law: Law, loadings: Floats) -> Floats:
    """``K(v)`` for loadings of shape (rows, terms).

    Raises
    ------
    PricingError
        If a loading lies outside its row's strip.
    """
    _check_strip(law, loadings)
    return law(loadings)


def _check_strip(law: Law, loadings: Floats) -> None:
    inside = (law.low[:, None] < loadings) & (loadings < law.high[:, None])
    if not inside.all():
        row, term = np.argwhere(~inside)[0]
        raise PricingError(
            f"the moment condition fails: a loading of {loadings[row, term]:.6g} lies outside "
            f"({law.low[row]:.6g}, {law.high[row]:.6g}). Lower the volatilities, or thin the driver's tail"
        )


def _table(law: Law, points: Floats, parameters: int | None) -> Floats:
    """Along a last axis: ``K``; and, given a count of volatility parameters, ``K′`` and the gradient of ``K``."""
    work = points.size * sum(block.nodes.weight.shape[1] for block in law.blocks)
    if len(law) > 1 and work > _MOST_WORK:  # early rows use few of the time nodes, and small arrays stay in the cache
        halves = slice(len(law) // 2), slice(len(law) // 2, None)
        return np.concatenate([_table(law.select(rows), points[rows], parameters) for rows in halves])
    if parameters is None:
        return law(points)[..., None]
    cumulants, derivatives = law.with_derivatives(points)
    slope, gradient = cumulant_gradient(law, points, derivatives, parameters)
    return np.concatenate([cumulants[..., None], slope[..., None], gradient], axis=-1)


def _interpolated(law: Law, loadings: Floats, parameters: int | None, tolerance: float) -> tuple[Floats, Floats] | None:
    """``_table`` at the loadings, with the error of ``K`` by row; or ``None`` if that would not pay or not converge."""
    if loadings.shape[1] < _FEWEST_TERMS or not len(law):
        return None
    least, most = loadings.min(axis=1, keepdims=True), loadings.max(axis=1, keepdims=True)
    if (most - least <= _ROUNDING * abs(loadings).max()).any():
        return None
    low = np.maximum(law.low[:, None], least - _FARTHEST_END * (most - least))
    high = np.minimum(law.high[:, None], most + _FARTHEST_END * (most - least))
    u = np.log((loadings - low) / (high - loadings))
    half = np.ptp(u, axis=1, keepdims=True) / 2
    middle = u.min(axis=1, keepdims=True) + half
    gain_per_point = math.asinh(math.pi / half.max())  # in e-folds, from Bernstein's ellipse
    count = math.ceil(-math.log(max(tolerance, _ROUNDING)) / gain_per_point) + 3
    while count < loadings.shape[1]:
        roots = np.cos(np.pi * (np.arange(count) + 0.5) / count)
        table = _table(law, low + (high - low) * expit(middle + half * roots), parameters)
        coefficients = np.linalg.inv(chebvander(roots, count - 1)) @ table
        truncation = abs(coefficients[:, -2:, 0]).sum(axis=1)
        rounding = _ROUNDING * abs(table[..., 0]).max(axis=1)
        if (truncation <= tolerance + rounding).all():
            return chebvander((u - middle) / half, count - 1) @ coefficients, truncation + rounding
        count += count // 2
    return None
