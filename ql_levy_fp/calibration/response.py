"""How an optimum answers a change in the quotes, with no new fit.

At the optimum the gradient of the cost is zero. By the implicit function theorem, a value's derivatives in all the
quotes then take one solve with the Hessian. The residuals are not small beside the penalties, so that is the full
Hessian, ``JᵀJ + Σ rᵢ ∇²rᵢ``. Only its second term is differenced: an error in the first would swamp the directions that
only penalties hold. MINRES, preconditioned by the first term, needs about ten products however many parameters there
are (Paige and Saunders, 1975).
"""

import numpy as np

from ..arrays import Floats
from ..errors import PricingError
from .optimiser import Point, pinned
from .problem import Problem

_BEND_STEP = 3e-4
_SETTLED = 1e-6
_TARGET_STEP = 1e-6


def response(problem: Problem, x: Floats, slope: Floats) -> Floats:
    """The derivatives in the given quotes of a value with this ``slope`` in the parameters, as the optimum moves."""
    from scipy.sparse.linalg import LinearOperator, minres

    values, gradient, chain = problem.values(x)
    point = problem.point_from(x, values, gradient)
    free = ~pinned(point, problem.coordinates.low, problem.coordinates.high)
    normal = point.jacobian[:, free].T @ point.jacobian[:, free]

    def hessian_times(direction: Floats) -> Floats:
        return normal @ direction + _curvature_along(problem, point, direction @ np.eye(len(x))[free])[free]

    hessian = LinearOperator(normal.shape, hessian_times, dtype=float)
    preconditioner = np.linalg.inv(normal + 1e-10 * np.trace(normal) / len(normal) * np.eye(len(normal)))
    move, unfinished = minres(hessian, slope @ chain[:, free], M=preconditioner, rtol=_SETTLED, maxiter=5 * len(normal))
    if unfinished:
        raise PricingError("the fit's response to its quotes was not found; raise smoothness, or hold more parameters")

    target = problem.objective.target
    above, below = (np.prod(problem.residuals(values, target * (1 + side * _TARGET_STEP)), axis=0) for side in (1, -1))
    by_target = (above - below) / (2 * _TARGET_STEP * target) * (gradient[:, free] @ move)
    return -by_target @ problem.objective.target_response()


def _curvature_along(problem: Problem, point: Point, direction: Floats) -> Floats:
    """``Σ rᵢ ∇²rᵢ`` times a direction, by central differences; or one-sided, where a step leaves the model's domain."""
    step = _BEND_STEP / (np.linalg.norm(direction) or 1.0)
    above, below = (problem(point.x + side * step * direction) or point for side in (1, -1))
    sides = (above is not point) + (below is not point)
    return point.residuals @ (above.jacobian - below.jacobian) / (step * max(sides, 1))
