"""The numbers behind ``Risk``, for a market that stands still. Each is found once, when it is first asked for.

With the quoted vols held, the parameters follow the curves as a new fit would move them. ``Response`` gives that move
to first order. Gamma needs the second order too: the book is priced where the first order leads, and what is left of
the cost's gradient along that line gives the rest.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any, NamedTuple, TypeVar

import numpy as np

from ..arrays import Floats
from ..calibration.curve_response import CurveResponse
from ..calibration.objectives import Objective
from ..calibration.response import Response
from ..calibration.result import CalibrationResult, optimum_of, snapshot_of
from ..dynamics.base import Dynamics
from ..errors import InputError
from ..model import LevyForwardPriceModel, frame_of
from ..payoffs.base import Payoff
from .fits import explains, quote_reader
from .ladders import Follower, ladders
from .positions import Positions, Progress, no_progress
from .revaluation import have_moved
from .scenarios import Bucket, explained, read_moved, shifted
from .vega import common_steps, own_steps

_FIT_STEP = 0.1  # in bp. Over a whole one, a straight line leaves the cost's curved valley, and gamma can be 50% off

Reading = TypeVar("Reading")


class Parallel(NamedTuple):
    """By trade, for a rise of 1 bp in all rates."""

    delta: Floats
    gamma: Floats


class ModelHeld:
    """Sensitivities to the curves with the model's parameters held. Amounts include the trades' quantities."""

    def __init__(self, positions: Positions, buckets: Sequence[Bucket], progress: Progress = no_progress) -> None:
        self.positions, self.buckets, self.progress = positions, buckets, progress
        self._delta: Floats | None = None

    @cached_property
    def gradient(self) -> Floats:
        """The book's derivatives in the parameters."""
        return self.positions.quantities @ self.positions.gradients()

    @property
    def delta(self) -> Floats:
        """By bucket."""
        return self.ladders()[0] if self._delta is None else self._delta

    def ladders(self, *others: Follower[Any]) -> Floats:
        """``delta``, and the gains of any ``others`` in the same scenarios, so that the curves are built once."""
        self._require_quotes()
        book = Follower(self.positions.read, self.positions.revaluation())
        found = ladders([book, *others], self.buckets, self.progress)
        self._delta = found[0]
        return found

    @cached_property
    def parallel(self) -> Parallel:
        """By repricing."""
        return _repriced(self.positions, [self.positions.dynamics] * 2, self.in_parallel)

    @cached_property
    def in_parallel(self) -> list[list[Payoff]]:
        """The holdings with all rates 1 bp higher, and lower."""
        return self.read_in_parallel(self.positions.read)

    def read_in_parallel(self, read: Callable[[], Reading], step: float = 1) -> list[Reading]:
        """A reading with all rates ``step`` bp higher, and lower. A basis stays, as both of its rates move."""
        self._require_quotes()
        rates = [bucket for bucket in self.buckets if not bucket.is_basis]
        return [read_moved(read, rates, "all rates", side * step) for side in (1, -1)]

    def _require_quotes(self) -> None:
        if not self.buckets:
            raise InputError("there are no curve quotes to move; give Risk the market, or your ql.SimpleQuote objects")
        model = self.positions.model
        before = _discounts(model)
        with explained("moving all quotes"), shifted(self.buckets, 1):
            if np.allclose(_discounts(model), before, rtol=1e-11, atol=0) and not self.positions.have_moved():
                raise InputError("these quotes move none of the model's curves; are they of another market?")


class VolsHeld:
    """Sensitivities through a fit. It gave ``fitted``, which is the positions' model or one with the same prices."""

    def __init__(self, held: ModelHeld, fit: CalibrationResult, fitted: LevyForwardPriceModel) -> None:
        self._read = quote_reader(fit, fitted)
        self._held, self._fit, self.quotes = held, fit, snapshot_of(fit).quotes
        self._positions = held.positions if explains(fit, held.positions.model) else held.positions.in_model(fitted)

    @cached_property
    def _response(self) -> Response:
        return Response(optimum_of(self._fit))

    @cached_property
    def _slopes(self) -> Floats:
        """By trade, the derivatives in the fit's free coordinates."""
        return self._positions.quantities[:, None] * self._positions.gradients() @ self._response.chain

    @cached_property
    def _adjoint(self) -> Floats:
        """The direction along which a change in the cost's gradient is the book's gain."""
        return -self._response.solve(self._slopes.sum(axis=0), self._response.by_vol)

    @cached_property
    def vega(self) -> Floats:
        """By quote."""
        return self._adjoint @ self._response.by_vol * own_steps(self.quotes) + 0.0

    @cached_property
    def vega_by_trade(self) -> Floats:
        """For a rise in all vols together."""
        return self._gains(self._response.by_vol @ common_steps(self.quotes))

    @cached_property
    def delta(self) -> Floats:
        """By bucket."""
        response = CurveResponse(self._response, self._adjoint)

        def gain(up: Objective, down: Objective, may_price: bool) -> float | None:
            payoffs = ([basket.payoff for _, basket in objective.fitted.baskets] for objective in (up, down))
            if may_price and not any(map(have_moved, *payoffs)):
                return 0.0
            return response.change(up, down, may_price)

        return self._held.ladders(Follower(self._objective, gain)).sum(axis=0)

    @cached_property
    def parallel(self) -> Parallel:
        """The delta is to first order in the parameters."""
        held, response, step = self._held, self._response, _FIT_STEP
        (up, down), still = held.read_in_parallel(self._objective, step), np.zeros(len(response.free))
        change = (response.gradient(up, still) - response.gradient(down, still)) / (2 * step)
        move = -response.solve(change, self._slopes.T, abs(held.parallel.delta).max(initial=0))
        gamma = _repriced(self._positions, [response.dynamics(move), response.dynamics(-move)], held.in_parallel).gamma
        unmoved = response.gradient(response.problem.objective, still)
        left_over = response.gradient(up, step * move) + response.gradient(down, -step * move) - 2 * unmoved
        gamma += self._gains(left_over / step**2, abs(gamma).max(initial=0))
        return Parallel(held.parallel.delta + self._slopes @ move, gamma)

    def _objective(self) -> Objective:
        return self._response.objective_for(self._read())

    def _gains(self, change: Floats, size: float = 0.0) -> Floats:
        """By trade, the gain as the optimum answers a change in the cost's gradient."""
        return -self._slopes @ self._response.solve(change, self._slopes.T, size) + 0.0


def _repriced(positions: Positions, dynamics: Sequence[Dynamics], readings: Sequence[Sequence[Payoff]]) -> Parallel:
    with explained("moving all rates"):
        return Parallel(*(positions.quantities * part + 0.0 for part in positions.differences(dynamics, readings)))


def _discounts(model: LevyForwardPriceModel) -> list[float]:
    """The model's curves on its grid, to tell whether they have moved."""
    curves = [model.discount_curve, *(index.forwardingTermStructure() for index in model.indexes.values())]
    return [curve.discount(time, True) for curve in curves if curve for time in frame_of(model).grid[1:].tolist()]
