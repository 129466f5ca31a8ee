"""The right to exercise on any day of a window, by Richardson's extrapolation (Geske and Johnson, 1984).

A Bermudan falls short of the American by an amount that is nearly proportional to the step between its dates. So the
prices at two steps give the price at a step of one day. Three nested sets of dates give that twice. The finer result is
the price. Its error is estimated as its distance from the coarser one, plus half of what the extrapolation added: day
counts and holidays make some days better than their neighbours, and a sample cannot show that.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ...dynamics.factor_model import FactorModel
from ...payoffs.swaps import AmericanRights, ExerciseRights
from ...warn import warn
from ..request import Request
from ..valuation import Valuation
from .bermudans import value_rights

_DOUBTFUL = 1e-4  # an error, per unit of notional, that earns a warning


def value_american(rights: AmericanRights, model: FactorModel, request: Request) -> Valuation:
    """Price the rights. Chances of exercise are those of the Bermudan on all the dates."""

    def bermudan(level: int) -> Valuation:
        swaps = rights.swaps.select(np.flatnonzero(rights.levels <= level))
        own = request._replace(chances=request.chances and level == 2)
        return value_rights(ExerciseRights(swaps, rights.strike, rights.side, rights.notional), model, own)

    coarse, middle, fine = map(bermudan, range(3))
    gain = np.maximum(fine.value - middle.value, 0) * (1 - 1 / rights.step)  # the maximum removes only their errors
    rough = middle.value + (middle.value - coarse.value) * (1 - 1 / (2 * rights.step))
    error = abs(fine.value + gain - rough) + gain / 2 + 2 * fine.error + middle.error
    if error[0] > max(_DOUBTFUL * rights.notional, 4 * request.tolerance[0]):
        warn(f"an American swaption has an error of up to {error[0] / rights.notional * 1e4:.2g} bp of notional")
    return replace(fine, time_value=fine.time_value + gain, error=error)
