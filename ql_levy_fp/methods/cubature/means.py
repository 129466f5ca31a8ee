"""The means of bounded swap rates and spreads, with their errors and derivatives.

Under the measure of a payment date the two states are still independent, each with its law tilted by that bond's
loading. So a mean is an integral of the ``rates`` against two ``marginals``.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...arrays import Floats
from ...dynamics.factor_model import FactorModel
from ...payoffs.swap_rates import SwapRates
from ..request import Request
from ..swap_fixings import LAW_TOLERANCE
from ..swap_loadings import TermLoadings
from .integral import Integral
from .marginals import NO_STATE, Marginals, StateLaws
from .rates import RateTerms, loading_tables, total

_MOST_ROWS = 64  # at once, which bounds the memory of a gradient


class Means(NamedTuple):
    """By row, the mean of the bounded rate under its payment's measure. It may be infinite."""

    mean: Floats
    error: Floats
    gradient: Floats  # it has no columns unless it was asked for
    deltas: Floats | None  # in the present values of the swaps' terms


def cubature_means(payoff: SwapRates, model: FactorModel, request: Request) -> Means:
    """The means in a model with one state or two. Rows that differ only in their strike are integrated once."""
    parts = [model] if model.has_state else model.parts
    tables = loading_tables(payoff, parts, request.gradient)
    keys = np.column_stack([payoff.swap, payoff.payment, payoff.floor, payoff.cap])
    _, first, place = np.unique(keys, axis=0, return_index=True, return_inverse=True)
    place, tolerance = place.ravel(), np.full(len(first), np.inf)
    np.minimum.at(tolerance, place, request.tolerance)

    batches = []
    for own in np.array_split(np.arange(len(first)), -(-len(first) // _MOST_ROWS)):
        rows = payoff.bounded(first[own], payoff.floor[first[own]], payoff.cap[first[own]])
        with np.errstate(over="ignore", invalid="ignore"):  # the caller refuses what is not a number
            batches.append(_batch(rows, parts, tables, request._replace(tolerance=tolerance[own])))
    mean, error, gradient, deltas = (np.concatenate(column)[place] for column in zip(*batches, strict=True))
    return Means(mean, error, gradient, deltas if request.deltas else None)


def _batch(
    payoff: SwapRates, parts: Sequence[FactorModel], tables: Sequence[Sequence[TermLoadings]], request: Request
) -> tuple[Floats, Floats, Floats, Floats]:
    terms, count = RateTerms(payoff, parts, tables), len(payoff)
    laws = [StateLaws(payoff, terms, state, part) for state, part in enumerate(parts)]
    centres = [*(own.centre for own in laws), np.zeros(count)]
    states = [Marginals(payoff, terms, n, own, centres[1 - n], request.tolerance) for n, own in enumerate(laws)]
    at_centres = total(terms.along(0, np.arange(count), centres[0][:, None], centres[1]))[:, 0]
    base = np.clip(at_centres, payoff.floor, payoff.cap)

    mean, error = np.array(states[0].diverges), np.full(count, LAW_TOLERANCE)
    mean = np.where(mean == 0, states[-1].diverges, mean)
    slopes = terms.no_slopes()
    on_densities = [dict[int, Floats]() for _ in states]
    for row in np.flatnonzero(mean == 0).tolist():
        marginals, bounds = [*(state[row] for state in states), NO_STATE], (payoff.floor[row], payoff.cap[row])
        integral = Integral(terms, row, marginals, bounds, base[row], request.tolerance[row])
        mean[row] = integral.mean
        error[row] += integral.error
        if request.gradient or request.deltas:
            (slopes.values[row], slopes.loadings[row]), by_state = integral.slopes()
            for kept, on_density in zip(on_densities, by_state, strict=False):
                kept[row] = on_density

    gradient = np.zeros((count, 0))
    if request.gradient:
        by_factor = (terms.gradient(n, slopes) + state.gradient(on_densities[n]) for n, state in enumerate(states))
        gradient = np.hstack(list(by_factor))
    return mean, error, gradient, terms.slopes_in_present_values(slopes.values)
