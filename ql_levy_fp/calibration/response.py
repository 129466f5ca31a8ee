"""How an optimum answers a change in the quotes, with no new fit."""

import numpy as np

from ..arrays import Floats
from .optimiser import pinned
from .problem import Problem

_BEND_STEP = 3e-4
_FEW_COORDINATES = 12
_SETTLED = 1e-4  # of the largest derivative, over three steps


def response(problem: Problem, x: Floats, slope: Floats) -> Floats:
    """The derivatives in the given quotes of a value with this ``slope`` in the parameters, as the optimum moves.

    By the implicit function theorem that takes one solve with the Hessian. Residuals are not small beside the
    penalties, so it is the full one, ``JᵀJ + Σ rᵢ ∇²rᵢ``. Only its second term is differenced: the error in the
    first would swamp the directions that only penalties hold. That is done along a Krylov basis, preconditioned
    by the first term, which needs about ten directions however many parameters there are.
    """
    point, (values, gradient, chain) = problem.point(x), problem.values(x)
    low, high = problem.coordinates.low, problem.coordinates.high
    free = np.flatnonzero(~pinned(point, low, high))
    normal = point.jacobian[:, free].T @ point.jacobian[:, free]
    target = problem.objective.target
    up, down = (np.prod(problem.residuals(values, target * (1 + side)), axis=0) for side in (1e-6, -1e-6))
    by_target = ((up - down) / (2e-6 * target))[:, None] * gradient[:, free]
    pull, wanted = by_target.T @ problem.objective.target_response(), slope @ chain[:, free]

    def hessian_times(direction: Floats) -> Floats:
        step = _BEND_STEP * direction @ np.eye(len(x))[free]
        above, below = (problem(np.clip(x + side * step, low, high)) or point for side in (1, -1))
        bend = point.residuals @ (above.jacobian - below.jacobian)
        return normal @ direction + bend[free] / ((above.x - below.x)[free] @ direction or 1.0)

    # A coordinate near a bound is a direction by itself, so that no other direction is clipped.
    alone = (np.minimum(x - low, high - x)[free] < _BEND_STEP) | (len(free) <= _FEW_COORDINATES)
    basis = np.eye(len(free))[alone]
    images = np.array([hessian_times(direction) for direction in basis]).reshape(basis.shape)
    preconditioner, answers = np.linalg.pinv(normal, 1e-10, hermitian=True), []
    while True:
        small = basis @ images.T
        weights = np.linalg.pinv((small + small.T) / 2, 1e-10, hermitian=True) @ basis @ wanted
        answers.append(-weights @ basis @ pull)
        settled = len(answers) > 3 and np.ptp(answers[-3:], axis=0).max() <= _SETTLED * abs(answers[-1]).max()
        if settled or len(basis) == len(free):
            return answers[-1]
        direction = np.linalg.qr(np.vstack([basis, preconditioner @ (wanted - weights @ images)]).T)[0][:, -1]
        basis, images = np.vstack([basis, direction]), np.vstack([images, hessian_times(direction)])
