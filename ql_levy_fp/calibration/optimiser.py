"""Least squares in a box, for fits whose residuals stay well above zero and whose valleys are long and curved.

SciPy's ``least_squares`` uses the Gauss-Newton model alone, and took two to three times the evaluations on piecewise
fits. This is Levenberg-Marquardt with two additions. A secant estimate of the residuals' curvature is used while it
predicts better (the idea of NL2SOL). A step that leaves the valley is corrected by the curvature that it met.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.linalg import LinAlgError, cho_factor, cho_solve

from ..arrays import Bools, Floats

_LONGEST_STEP = 1.0  # coordinates are logs, or of that size
_SETTLED_GAIN = 1e-9
_STALLED_STEP = 1e-8
_NOISY_GAIN = 1e-6  # what may be left when pricing noise stalls the search
_NOISE = 1e-6  # of the residuals, from the pricing tolerance
_LEAST_DAMPING = 1e-9
_MOST_DAMPING = 1e12


class Point(NamedTuple):
    """Coordinates with their residuals and Jacobian."""

    x: Floats
    residuals: Floats
    jacobian: Floats

    @property
    def cost(self) -> float:
        return float(self.residuals @ self.residuals)

    @property
    def gradient(self) -> Floats:
        """Half the gradient of the cost."""
        return self.residuals @ self.jacobian


class Outcome(NamedTuple):
    point: Point
    converged: bool
    evaluations: int


def pinned(point: Point, low: Floats, high: Floats) -> Bools:
    """Which coordinates are fixed, or pressed against a bound."""
    gradient = point.gradient
    return (low == high) | ((point.x <= low) & (gradient > 0)) | ((point.x >= high) & (gradient < 0))


def minimise(
    evaluate: Callable[[Floats], Point | None],
    point: Point,
    low: Floats,
    high: Floats,
    budget: int,
    settled: float = _SETTLED_GAIN,
) -> Outcome:
    """Minimise the cost from ``point``, in at most ``budget`` evaluations. ``evaluate`` may refuse with ``None``.

    It has converged when an undamped step would gain less than the part ``settled`` of the cost.
    """
    identity = np.eye(len(point.x))
    curvature, use_curvature = np.zeros_like(identity), False
    damping, failures, used = max(min(point.cost / 100, 1.0), _LEAST_DAMPING), 0, 0
    while True:
        x, gradient, normal = point.x, point.gradient, point.jacobian.T @ point.jacobian
        fixed = pinned(point, low, high)
        if (remaining := _remaining(point, normal, fixed)) < settled:
            return Outcome(point, True, used)
        if use_curvature and np.linalg.eigvalsh((normal + curvature)[np.ix_(~fixed, ~fixed)])[0] < -30 * damping:
            use_curvature, curvature = False, 0 * curvature  # so far from convex that the estimate has gone wrong
        hessian = normal + curvature if use_curvature else normal
        while damping < _MOST_DAMPING:
            step = _box_step(hessian + damping * identity, gradient, fixed, low - x, high - x)
            if step is not None and abs(step).max() <= _LONGEST_STEP:
                promised = -(2 * gradient + hessian @ step) @ step
                if promised > 0:
                    break
            damping *= 3
        if step is None or damping >= _MOST_DAMPING or abs(step).max() < _STALLED_STEP:
            return Outcome(point, remaining < _NOISY_GAIN, used)
        if used >= budget:
            return Outcome(point, False, used)

        trial, used = evaluate(_moved(x, step, low, high)), used + 1
        if trial is not None and _gain(point, trial) < promised / 4 and used < budget:
            bend = trial.residuals - point.residuals - point.jacobian @ step
            matrix = trial.jacobian.T @ trial.jacobian + damping * identity
            back = _box_step(matrix, bend @ trial.jacobian, fixed, low - trial.x, high - trial.x)
            if back is not None and back @ back < step @ step:
                expected = trial.residuals + trial.jacobian @ back
                if expected @ expected < point.cost - promised / 4:
                    second, used = evaluate(_moved(trial.x, back, low, high)), used + 1
                    trial = second if second is not None and _gain(trial, second) > 0 else trial

        if trial is None or (gain := _gain(point, trial)) <= 0:
            failures += 1
            damping = max(damping, 1e-5) * 1.5 * 2**failures
            continue
        step = trial.x - x
        plain = -(2 * gradient + normal @ step) @ step
        use_curvature = bool(abs(plain - step @ curvature @ step - gain) < abs(plain - gain))
        curvature = _secant(curvature, step, point, trial)
        damping = max(damping * max(0.2, 1 - (2 * min(gain / float(promised), 1.0) - 1) ** 3), _LEAST_DAMPING)
        point, failures = trial, 0


def _gain(before: Point, after: Point) -> float:
    """The fall in cost. Where pricing noise could hide it, the trapezoid rule on the gradients gives it instead."""
    direct, smooth = before.cost - after.cost, (before.gradient + after.gradient) @ (before.x - after.x)
    return float(smooth) if max(abs(direct), abs(smooth)) < _NOISE * np.sqrt(before.cost) else direct


def _moved(x: Floats, step: Floats, low: Floats, high: Floats) -> Floats:
    """``x + step``, exactly on any bound that the step reaches."""
    return np.where(step <= low - x, low, np.where(step >= high - x, high, x + step))


def _remaining(point: Point, normal: Floats, fixed: Bools) -> float:
    """The part of the cost that an undamped step would gain. A cost near zero counts as that of a 0.1 bp error."""
    free, ridge = ~fixed, _LEAST_DAMPING * (1 + normal.diagonal().max() * 1e-3)
    gradient = point.gradient[free]
    step = np.linalg.solve(normal[np.ix_(free, free)] + ridge * np.eye(len(gradient)), gradient)
    return float(gradient @ step) / (point.cost + 0.01)


def _box_step(matrix: Floats, gradient: Floats, fixed: Bools, least: Floats, most: Floats) -> Floats | None:
    """The Newton step, with each coordinate that would leave the box held at its bound; ``None`` if not convex."""
    step = np.zeros(len(gradient))
    while not fixed.all():
        free = ~fixed
        try:
            factor = cho_factor(matrix[np.ix_(free, free)], check_finite=False)
        except LinAlgError:
            return None
        step[free] = -cho_solve(factor, (gradient + matrix @ (step * fixed))[free], check_finite=False)
        outside = (step < least) | (step > most)
        if not outside.any():
            break
        step, fixed = np.clip(step, least, most), fixed | outside
    return step


def _secant(curvature: Floats, step: Floats, before: Point, after: Point) -> Floats:
    """NL2SOL's sized update of ``Σ rᵢ ∇²rᵢ``."""
    seen = after.residuals @ (after.jacobian - before.jacobian)
    if assumed := abs(step @ curvature @ step):
        curvature = curvature * min(1.0, float(abs(step @ seen) / assumed))
    change, miss = after.gradient - before.gradient, seen - curvature @ step
    along = change @ step
    if along <= 1e-30:
        return curvature
    change = change / along
    return curvature + np.outer(miss, change) + np.outer(change, miss) - (miss @ step) * np.outer(change, change)
