"""How an optimum answers a change in the quotes or the curves, with no new fit.

At the optimum the gradient of the cost is zero. By the implicit function theorem, a value's derivatives in all the
quotes then take one solve with the Hessian. The residuals are not small beside the penalties, so that is the full
Hessian, ``JᵀJ + Σ rᵢ ∇²rᵢ``. Only its second term is differenced: an error in the first would swamp the directions that
only penalties hold.

The solve is a Galerkin projection on a growing Krylov basis, preconditioned by the first term. It needs about ten
directions however many parameters there are, and later solves start from those. It stops when the answer does. SciPy's
``minres`` stops on a backward error instead, which left vega up to 20% low where some directions are nearly flat.
"""

import dataclasses
import warnings
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..arrays import Floats
from ..dynamics.base import Dynamics
from ..errors import MarketWarning, PricingError
from ..methods.fourier.plans import Plans
from . import tuning
from .objectives import Objective
from .optimiser import pinned
from .problem import Problem
from .quotes import Quotes

_FEW_COORDINATES = 12  # no more than a Krylov basis would need, so each is a direction by itself


class Optimum(NamedTuple):
    """Where a fit ended, with the weights of the quotes as they were given."""

    problem: Problem
    x: Floats
    weights: Floats


class Response:
    """A fit near its optimum. Moves and slopes are in its free coordinates: those neither held nor at a bound."""

    def __init__(self, optimum: Optimum) -> None:
        self.problem = problem = dataclasses.replace(optimum.problem, plans=Plans())  # the fit's own stays as it is
        self._weights, self._low, self._high = optimum.weights, problem.coordinates.low, problem.coordinates.high
        self.values, gradient, chain = problem.values(optimum.x)
        self.point = point = problem.point_from(optimum.x, self.values, gradient)
        self.free = free = np.flatnonzero(~pinned(point, self._low, self._high))
        self.chain: Floats = chain[:, free]
        """The derivatives of the parameters in the free coordinates."""
        self._d_time_values = gradient[:, free]
        self._normal = point.jacobian[:, free].T @ point.jacobian[:, free]

        # A coordinate near a bound is a direction by itself, so that no other direction is clipped.
        self.near_bound = np.minimum(point.x - self._low, self._high - point.x)[free] < tuning.CURVATURE_STEP
        self._basis = np.eye(len(free))[self.near_bound | (len(free) <= _FEW_COORDINATES)]
        self._images = np.array(list(map(self._hessian_times, self._basis))).reshape(self._basis.shape)

    @cached_property
    def by_vol(self) -> Floats:
        """By coordinate and given quote, the derivative of the cost's gradient in the quote's own kind of vol."""
        problem, step = self.problem, tuning.DIFFERENCE_STEP
        target = problem.objective.target
        above, below = (np.prod(problem.residuals(self.values, target * (1 + side * step)), axis=0) for side in (1, -1))
        return self._d_time_values.T * (above - below) / (2 * step * target) @ problem.objective.target_response()

    def moved(self, move: Floats) -> Floats:
        """All the coordinates after a move, which stops at the bounds."""
        x = self.point.x.copy()
        x[self.free] += move
        return np.clip(x, self._low, self._high)

    def dynamics(self, move: Floats) -> Dynamics:
        """The dynamics after a move."""
        return self.problem.coordinates.dynamics(self.moved(move))[0]

    def objective_for(self, quotes: Quotes) -> Objective:
        """The fit's objective for the same quotes on the curves as they are now."""
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", MarketWarning)  # the fit has given them once
            objective = type(self.problem.objective)(quotes, self._weights)
        if len(objective.fitted) != len(self.problem.objective.fitted):
            raise PricingError("the caps strip into other caplets on these curves; fit with objective='flat-vol'")
        return objective

    def gradient(self, objective: Objective, move: Floats) -> Floats:
        """The gradient of the cost under an objective from ``objective_for``, after a move."""
        problem = dataclasses.replace(self.problem, objective=objective, plans=Plans())
        return problem.point(self.moved(move)).gradient[self.free]

    def solve(self, vector: Floats, uses: Floats, size: float = 0.0) -> Floats:
        """``y = H⁻¹ vector``, refined until ``y @ uses`` is accurate beside its own largest entry, or ``size``."""
        preconditioner, answers = np.linalg.pinv(self._normal, 1e-10, hermitian=True), []
        while True:
            basis, images = self._basis, self._images
            projected = basis @ images.T
            weights = np.linalg.pinv((projected + projected.T) / 2, 1e-10, hermitian=True) @ basis @ vector
            answers.append(weights @ basis @ uses)
            change = np.ptp(answers[-3:], axis=0).max(initial=0) if len(answers) > 3 else np.inf
            if change <= tuning.VEGA_ERROR * abs(answers[-1]).max(initial=size) or len(basis) == len(self.free):
                return weights @ basis
            correction = preconditioner @ (vector - weights @ images)
            direction = np.linalg.qr(np.vstack([basis, correction]).T)[0][:, -1]
            self._basis = np.vstack([basis, direction])
            self._images = np.vstack([images, self._hessian_times(direction)])

    def _hessian_times(self, direction: Floats) -> Floats:
        point, free = self.point, self.free
        above, below = (self.problem(self.moved(side * tuning.CURVATURE_STEP * direction)) or point for side in (1, -1))
        curvature = point.residuals @ (above.jacobian - below.jacobian)
        return self._normal @ direction + curvature[free] / ((above.x - below.x)[free] @ direction or 1.0)
