"""The numbers behind ``Risk``, for a market that stands still. Each is found once, when it is first asked for.

With the quoted vols held, the parameters follow the curves as a new fit would move them. ``Response`` gives that move
to first order. Gamma needs the second order too: the book is priced where the first order leads, and one Newton step
from there corrects for the rest.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import cache, cached_property
from typing import NamedTuple, TypeVar

import numpy as np

from ..arrays import Floats
from ..calibration.curve_response import CurveResponse
from ..calibration.objectives import Objective
from ..calibration.response import Response
from ..calibration.result import CalibrationResult, optimum_of, snapshot_of
from ..dynamics.base import Dynamics
from ..errors import InputError, PricingError
from ..model import LevyForwardPriceModel, frame_of
from ..payoffs.base import Payoff
from .fits import explains, quote_reader
from .positions import Positions, Progress, no_progress
from .revaluation import Revaluation
from .scenarios import Bucket, shifted
from .vega import common_steps, own_steps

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
        return self.ladders(lambda: None, lambda up, down: 0.0)[0] if self._delta is None else self._delta

    def ladders(self, read: Callable[[], Reading], gain: Callable[[Reading, Reading], float]) -> tuple[Floats, Floats]:
        """``delta``, and the ``gain`` from what else is read in the same scenarios, so that curves are built once."""
        self._require_quotes()
        positions, parts = self.positions, self.positions.revaluations()

        def gains(group: Sequence[Bucket], name: str) -> tuple[float, float]:
            (up, above), (down, below) = _both_ways(group, name, lambda: (positions.read(), read()))
            with explained(f"moving {name}"):
                by_trade = positions.by_trade(map(Revaluation.gains, parts, up, down))
                return float(positions.quantities @ by_trade), gain(above, below)

        @cache
        def matters(curve: str | None) -> bool:
            """Reading the book is most of the work, so a curve that nothing depends on is moved once, as a whole."""
            return curve is None or any(gains([bucket for bucket in self.buckets if bucket.curve == curve], curve))

        buckets = self.progress("delta", self.buckets)
        found = np.transpose([gains([each], each.label) if matters(each.curve) else (0.0, 0.0) for each in buckets])
        self._delta = found[0] + 0.0
        return self._delta, found[1]

    @cached_property
    def parallel(self) -> Parallel:
        """By repricing."""
        return _repriced(self.positions, [self.positions.dynamics] * 2, self.in_parallel)

    @cached_property
    def in_parallel(self) -> list[list[Payoff]]:
        """The holdings with all rates 1 bp higher, and lower."""
        return self.read_in_parallel(self.positions.read)

    def read_in_parallel(self, read: Callable[[], Reading]) -> list[Reading]:
        """A reading with all rates 1 bp higher, and lower. A basis stays, as both of its rates move."""
        self._require_quotes()
        return _both_ways([bucket for bucket in self.buckets if not bucket.is_basis], "all rates", read)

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
        return np.add(*self._held.ladders(self._objective, CurveResponse(self._response, self._adjoint).change))

    @cached_property
    def parallel(self) -> Parallel:
        """The delta is to first order in the parameters."""
        held, response = self._held, self._response
        (up, down), still = held.read_in_parallel(self._objective), np.zeros(len(response.free))
        change = (response.gradient(up, still) - response.gradient(down, still)) / 2
        move = -response.solve(change, self._slopes.T, abs(held.parallel.delta).max(initial=0))
        gamma = _repriced(self._positions, [response.dynamics(move), response.dynamics(-move)], held.in_parallel).gamma
        unmoved = response.gradient(response.problem.objective, still)
        left_over = response.gradient(up, move) + response.gradient(down, -move) - 2 * unmoved
        gamma += self._gains(left_over, abs(gamma).max(initial=0))
        return Parallel(held.parallel.delta + self._slopes @ move, gamma)

    def _objective(self) -> Objective:
        return self._response.objective_for(self._read())

    def _gains(self, change: Floats, size: float = 0.0) -> Floats:
        """By trade, the gain as the optimum answers a change in the cost's gradient."""
        return -self._slopes @ self._response.solve(change, self._slopes.T, size) + 0.0


@contextmanager
def explained(action: str) -> Iterator[None]:
    """Say what was being done when pricing failed. QuantLib's errors are ``RuntimeError``, as ours is."""
    try:
        yield
    except RuntimeError as error:
        raise PricingError(f"{action}: {error}") from error


def _repriced(positions: Positions, dynamics: Sequence[Dynamics], readings: Sequence[Sequence[Payoff]]) -> Parallel:
    with explained("moving all rates"):
        return Parallel(*(positions.quantities * part + 0.0 for part in positions.differences(dynamics, readings)))


def _both_ways(group: Sequence[Bucket], name: str, read: Callable[[], Reading]) -> list[Reading]:
    """A reading with the quotes 1 bp higher, and another with them 1 bp lower."""
    readings = []
    for side in (1, -1):
        with explained(f"moving {name} by {side:+} bp"), shifted(group, side):
            readings.append(read())
    return readings


def _discounts(model: LevyForwardPriceModel) -> list[float]:
    """The model's curves on its grid, to tell whether they have moved."""
    curves = [model.discount_curve, *(index.forwardingTermStructure() for index in model.indexes.values())]
    return [curve.discount(time, True) for curve in curves if curve for time in frame_of(model).grid[1:].tolist()]
