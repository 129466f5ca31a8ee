"""What the parameters give to each term of a swap: its loading, and its gain from timing."""

from __future__ import annotations

import functools
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from ..arrays import Floats
from ..dynamics.factor_model import FactorModel
from ..payoffs.swaps import Swaps
from ..payoffs.terms import MOST_ROWS

_TIMING_TOLERANCE = 1e-12  # of each cumulant in a gain, most of whose error cancels against that of the others


class TermLoadings(NamedTuple):
    """By term. Gradients are along a last axis, and ``None`` unless asked for."""

    loadings: Floats
    d_loadings: Floats | None  # in the volatility's parameters
    gains: Floats | None  # per unit of the term's value; None if every coupon is paid at the end of its period
    d_gains: Floats | None  # in all parameters


def joint_gains(
    gains: Sequence[Floats | None], d_gains: Sequence[Floats | None]
) -> tuple[Floats | None, Floats | None]:
    """The gains per unit of value under independent factors, which compound; and their gradients, end to end."""
    known = [own for own in gains if own is not None]
    if not known:
        return None, None
    total = functools.reduce(lambda first, second: first + second + first * second, known)
    if not (own_slopes := [slope for slope in d_gains if slope is not None]):
        return total, None
    slopes = [slope * ((1 + total) / (1 + own))[..., None] for own, slope in zip(known, own_slopes, strict=True)]
    return total, np.concatenate(slopes, axis=-1)


def term_loadings(swaps: Swaps, model: FactorModel, gradient: bool = False) -> TermLoadings:
    """The loading and the timing gain of each of ``swaps.terms``."""
    state, periods, terms = model.state, swaps.periods, swaps.terms(model.variant)
    loadings, d_loadings = state.coupon_loadings(periods, gradient)
    mistimed = np.flatnonzero(periods.mistimed)
    mistimed = mistimed[np.argsort(periods.expiry[mistimed], kind="stable")]
    gains = np.zeros(loadings.shape) if len(mistimed) else None
    d_gains = np.zeros((*loadings.shape, len(model.parameter_names))) if len(mistimed) and gradient else None
    for first in range(0, len(mistimed), MOST_ROWS):
        rows = mistimed[first : first + MOST_ROWS]
        paid = model.coupons(periods.select(rows), _TIMING_TOLERANCE, gradient)
        values = np.where(paid.values == 0, 1.0, paid.values)
        loadings[rows] = paid.loadings
        if gains is not None and paid.gains is not None:
            gains[rows] = paid.gains / values
        if d_loadings is not None and d_gains is not None and paid.d_gains is not None:
            d_loadings[rows], d_gains[rows] = paid.d_loadings, paid.d_gains / values[..., None]

    def by_term(by_coupon: Floats, bond: Callable[[Floats], Floats] | None = None) -> Floats:
        bonds = bond(terms.maturities) if bond else np.zeros((len(terms.maturities), *by_coupon.shape[2:]))
        return np.concatenate([bonds, by_coupon[terms.own]])

    return TermLoadings(
        by_term(loadings, state.bond_loadings),
        None if d_loadings is None else by_term(d_loadings, state.bond_gradient),
        None if gains is None else by_term(gains),
        None if d_gains is None else by_term(d_gains),
    )
