"""The right to exercise on any day of a window, by Richardson's extrapolation (Geske and Johnson, 1984).

A Bermudan falls short of the American by an amount that is nearly proportional to the step between its dates. So the
prices at two steps give the price at a step of one day. Three nested sets of dates give that twice. The finer result is
the price. Its error is estimated as its distance from the coarser one, plus half of what the extrapolation added: day
counts and holidays make some days better than their neighbours, and a sample cannot show that.

Derivatives are extrapolated in the same way.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ...arrays import Floats
from ...dynamics.factor_model import FactorModel
from ...payoffs.swaps import AmericanRights, ExerciseRights
from ...warn import warn
from ..request import Request
from ..valuation import Valuation
from .bermudans import value_rights

_DOUBTFUL = 1e-4  # an error, per unit of notional, that earns a warning


def value_american(rights: AmericanRights, model: FactorModel, request: Request) -> Valuation:
    """Price the rights. Chances of exercise are those of the Bermudan on all the dates."""
    samples = [_sample(rights, level) for level in range(3)]
    coarse = value_rights(samples[0], model, request._replace(gradient=False, chances=False, deltas=False))
    middle = value_rights(samples[1], model, request._replace(chances=False))
    fine = value_rights(samples[2], model, request)
    share = 1 - 1 / rights.step
    if rights.opposed is None and fine.value[0] < middle.value[0]:
        share = 0.0  # more dates cannot cost the holder, so the difference is only the grids' errors
    gain = (fine.value - middle.value) * share
    rough = middle.value + (middle.value - coarse.value) * (1 - 1 / (2 * rights.step))
    of_dates = abs(fine.value + gain - rough) + abs(gain) / 2
    error = of_dates + 2 * fine.error + middle.error
    if of_dates[0] > max(_DOUBTFUL * rights.notional, 4 * request.tolerance[0]):  # each sample warns of its own grids
        limit = f"{error[0] / rights.notional * 1e4:.2g} bp of notional"
        warn(f"an option that can be exercised on any day has an error of up to {limit}")
    found = replace(fine, time_value=fine.time_value + gain, error=error)
    if fine.gradient is not None and middle.gradient is not None:
        found = replace(found, gradient=fine.gradient + share * (fine.gradient - middle.gradient))
    if fine.deltas is not None and middle.deltas is not None:
        widened = _on_all_dates(rights, middle.deltas, fine.deltas.size)
        found = replace(found, deltas=fine.deltas + share * (fine.deltas - widened))
    return found


def _on_all_dates(rights: AmericanRights, deltas: Floats, size: int) -> Floats:
    """The deltas of the middle sample, in the columns of the whole. A swap has the same terms in both."""
    sampled = rights.levels <= 1
    by_swap = deltas.reshape(sampled.sum(), -1)
    table = np.zeros(size).reshape(len(sampled), -1)
    table[sampled, : by_swap.shape[1]] = by_swap
    return table.reshape(1, -1)


def _sample(rights: AmericanRights, level: int) -> ExerciseRights:
    rows = np.flatnonzero(rights.levels <= level)
    opposed = None if rights.opposed is None else rights.opposed[rows]
    return ExerciseRights(rights.swaps.select(rows), rights.strike, rights.side, rights.notional, opposed)
