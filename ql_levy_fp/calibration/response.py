"""How an optimum answers a change in the quotes, with no new fit.

At the optimum the gradient of the cost is zero. By the implicit function theorem, a value's derivatives in all the
quotes then take one solve with the Hessian. The residuals are not small beside the penalties, so that is the full
Hessian, ``JᵀJ + Σ rᵢ ∇²rᵢ``. Only its second term is differenced: an error in the first would swamp the directions that
only penalties hold.

The solve is a Galerkin projection on a growing Krylov basis, preconditioned by the first term. It needs about ten
directions however many parameters there are. It stops when the answer does. SciPy's ``minres`` stops on a backward
error instead, which left vega up to 20% low where some directions are nearly flat.
"""

import dataclasses
from typing import NamedTuple

import numpy as np

from ..arrays import Floats, Ints
from ..methods.fourier.plans import Plans
from . import tuning
from .optimiser import Point, pinned
from .problem import Problem

_FEW_COORDINATES = 12  # no more than a Krylov basis would need, so each is a direction by itself


class Optimum(NamedTuple):
    """Where a fit ended, with the weights of the quotes as they were given."""

    problem: Problem
    x: Floats
    weights: Floats


def response(problem: Problem, x: Floats, slope: Floats) -> Floats:
    """The derivatives in the given quotes of a value with this ``slope`` in the parameters, as the optimum moves."""
    problem = dataclasses.replace(problem, plans=Plans())  # so that one call does not bear on the next
    values, gradient, chain = problem.values(x)
    point = problem.point_from(x, values, gradient)
    free = np.flatnonzero(~pinned(point, problem.coordinates.low, problem.coordinates.high))

    # How the gradient of the cost moves with each target, and so with each given quote.
    target, step = problem.objective.target, tuning.DIFFERENCE_STEP
    above, below = (np.prod(problem.residuals(values, target * (1 + side * step)), axis=0) for side in (1, -1))
    by_target = gradient[:, free].T * (above - below) / (2 * step * target)
    return -_solve(problem, point, free, slope @ chain[:, free], by_target @ problem.objective.target_response())


def _solve(problem: Problem, point: Point, free: Ints, left: Floats, right: Floats) -> Floats:
    """``leftᵀ H⁻¹ right``, where ``H`` is the Hessian in the ``free`` coordinates."""
    x, low, high = point.x, problem.coordinates.low, problem.coordinates.high
    normal = point.jacobian[:, free].T @ point.jacobian[:, free]

    def hessian_times(direction: Floats) -> Floats:
        step = tuning.CURVATURE_STEP * direction @ np.eye(len(x))[free]
        above, below = (problem(np.clip(x + side * step, low, high)) or point for side in (1, -1))
        curvature = point.residuals @ (above.jacobian - below.jacobian)
        return normal @ direction + curvature[free] / ((above.x - below.x)[free] @ direction or 1.0)

    # A coordinate near a bound is a direction by itself, so that no other direction is clipped.
    near_bound = np.minimum(x - low, high - x)[free] < tuning.CURVATURE_STEP
    basis = np.eye(len(free))[near_bound | (len(free) <= _FEW_COORDINATES)]
    images = np.array([hessian_times(direction) for direction in basis]).reshape(basis.shape)
    preconditioner, answers = np.linalg.pinv(normal, 1e-10, hermitian=True), []
    while True:
        projected = basis @ images.T
        weights = np.linalg.pinv((projected + projected.T) / 2, 1e-10, hermitian=True) @ basis @ left
        answers.append(weights @ basis @ right)
        change = np.ptp(answers[-3:], axis=0).max() if len(answers) > 3 else np.inf
        if change <= tuning.VEGA_ERROR * abs(answers[-1]).max() or len(basis) == len(free):
            return answers[-1]
        correction = preconditioner @ (left - weights @ images)
        direction = np.linalg.qr(np.vstack([basis, correction]).T)[0][:, -1]
        basis, images = np.vstack([basis, direction]), np.vstack([images, hessian_times(direction)])
