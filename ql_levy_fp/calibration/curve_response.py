"""What a move in the curves does to a fit, along one direction of its coordinates, with no pricing for each move.

The curves move the model's vol for a quote, since its smile follows the forwards. They move the target too, if the
quote is lognormal. So they change each residual by some ``δrᵢ``, and the slope of the cost along a direction ``w`` by

    Σᵢ δrᵢ (∇rᵢ · w) + Σᵢ rᵢ (∇δrᵢ · w).

The changes ``δrᵢ`` come from the deltas of the quotes in their present values. The second sum is a difference of those,
to either side of the optimum.
"""

from __future__ import annotations

import dataclasses
from typing import Any, NamedTuple

import numpy as np
from scipy.special import ndtr

from ..arrays import Floats
from ..methods.value import value
from ..payoffs.base import have_same_terms, out_of_the_money
from . import tuning
from .basket import Basket, Values
from .objectives import Objective
from .response import Response


class _Slopes(NamedTuple):
    """By entry of a basket, the derivatives of its quote's vol in the model, in what the curves give to the entry."""

    present_values: Floats
    underlying: Floats
    annuity: Floats


class _State(NamedTuple):
    """The quotes at one point of the coordinates."""

    values: Values
    slopes: list[_Slopes | None]  # by basket


class CurveResponse:
    """How the slope of the cost along ``direction`` changes with the curves."""

    def __init__(self, response: Response, direction: Floats) -> None:
        self._response, self._direction = response, direction
        self._variant = response.problem.coordinates.setting.variant
        point, count = response.point, len(response.problem.objective.fitted)
        self._states = [(self._state(point.x), point.jacobian[:count, response.free] @ direction)]

        # A coordinate near a bound is differenced by itself, so that the others are not clipped.
        alone = np.diag(direction)[response.near_bound]
        for part in (direction - alone.sum(axis=0), *alone):
            if size := float(np.linalg.norm(part)):
                above, below = (response.moved(side * tuning.CURVATURE_STEP * part / size) for side in (1, -1))
                weights = point.residuals[:count] * size**2 / ((above - below)[response.free] @ part)
                self._states += [(self._state(above), weights), (self._state(below), -weights)]

    def change(self, up: Objective, down: Objective, may_price: bool) -> float | None:
        """The slope on one set of curves less that on another; or ``None`` if it needs a pricing and may not."""
        response = self._response
        pairs = zip(response.problem.objective.fitted.baskets, up.fitted.baskets, down.fitted.baskets, strict=True)
        moves = [self._moves(base, above, below) for (_, base), (_, above), (_, below) in pairs]
        if any(move is None for move in moves) or any(None in state.slopes for state, _ in self._states):
            if not may_price:
                return None
            above, below = (response.gradient(objective, 0 * self._direction) for objective in (up, down))
            return float(self._direction @ (above - below))
        return sum(float(weights @ self._residual_changes(state, moves, up, down)) for state, weights in self._states)

    def _moves(self, base: Basket, up: Basket, down: Basket) -> _Slopes | None:
        """Half of what the curves give to each entry, up less down; or ``None`` if a term appears that had no delta."""
        now, above, below = (basket.payoff.present_values(self._variant)[basket.option] for basket in (base, up, down))
        if not (have_same_terms(now, above) and have_same_terms(now, below)):
            return None
        underlying = [(basket.annuity * (basket.forward - basket.strike))[basket.option] for basket in (up, down)]
        annuity = up.annuity[up.option] - down.annuity[down.option]
        return _Slopes((above - below) / 2, (underlying[0] - underlying[1]) / 2, annuity / 2)

    def _residual_changes(self, state: _State, moves: list[Any], up: Objective, down: Objective) -> Floats:
        problem, rise = self._response.problem, np.zeros(len(state.values.vol))
        for (numbers, basket), slopes, move in zip(problem.objective.fitted.baskets, state.slopes, moves, strict=True):
            assert slopes is not None
            by_entry = (slopes.present_values * move.present_values).sum(axis=1)
            by_entry += slopes.underlying * move.underlying + slopes.annuity * move.annuity
            rise[numbers] = np.bincount(basket.owner, by_entry)

        def residuals(objective: Objective, vol: Floats) -> Floats:
            time_value = np.empty(len(vol))
            for numbers, basket in objective.fitted.baskets:
                time_value[numbers] = basket.bachelier(vol[numbers])
            moved = dataclasses.replace(problem, objective=objective)
            return moved.residuals(state.values._replace(time_value=time_value, vol=vol), objective.target)[0]

        return residuals(up, state.values.vol + rise) - residuals(down, state.values.vol - rise)

    def _state(self, x: Floats) -> _State:
        problem = self._response.problem
        dynamics, frame = problem.coordinates.dynamics(x)[0], problem.coordinates.setting.frame
        values, slopes = problem.values(x)[0], list[_Slopes | None]()
        for numbers, basket in problem.objective.fitted.baskets:
            tolerance = basket.tolerances(tuning.SEARCH_PRECISION, values.time_value[numbers])
            deltas = value(basket.payoff, dynamics, frame, tolerance, deltas=True).deltas
            own = values.vol[numbers], values.vega[numbers]
            slopes.append(None if deltas is None else _vol_slopes(basket, deltas, *own))
        return _State(values, slopes)


def _vol_slopes(basket: Basket, deltas: Floats, vol: Floats, vega: Floats) -> _Slopes:
    """A vol rises by the model's gain, less Bachelier's at that vol, over the vega.

    Bachelier's price is ``±Φ(±d) · underlying + σ √T φ(d) · annuity``, and those two factors are its derivatives.
    """
    option, vega = basket.option, vega[basket.owner]
    moneyness, deviation = (basket.forward - basket.strike)[option], vol[basket.owner] * np.sqrt(basket.time[option])
    side, distance = out_of_the_money(moneyness), abs(moneyness) / deviation
    density = np.exp(-(distance**2) / 2) / np.sqrt(2 * np.pi)
    return _Slopes(deltas[option] / vega[:, None], -side * ndtr(-distance) / vega, -deviation * density / vega)
