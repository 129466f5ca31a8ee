"""Least squares in a box, for fits whose residuals stay well above zero and whose valleys are long and curved.

This is Levenberg-Marquardt with two additions. Once the residuals have stopped falling, a secant estimate of their
curvature is used while it predicts better (Dennis, Gay and Welsch, 1981; Fletcher and Xu, 1987). And a step that leaves
the valley is followed by a second before it is judged (the watchdog of Chamberlain and others, 1982).
SciPy's ``least_squares`` has neither, and ``benchmarks/solvers.py`` shows what that costs.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple, Self

import numpy as np
from scipy.linalg.lapack import dposv

from ..arrays import Bools, Floats
from . import tuning

_LEAST_DAMPING, _MOST_DAMPING = tuning.DAMPING_RANGE


class Point(NamedTuple):
    """Coordinates with their residuals and Jacobian, and any ``values`` that those were made from."""

    x: Floats
    residuals: Floats
    jacobian: Floats
    values: Any = None

    @property
    def cost(self) -> float:
        return float(self.residuals @ self.residuals)

    @property
    def gradient(self) -> Floats:
        """Half the gradient of the cost."""
        return self.residuals @ self.jacobian


def pinned(point: Point, low: Floats, high: Floats) -> Bools:
    """Which coordinates are fixed, or pressed against a bound."""
    gradient = point.gradient
    return (low == high) | ((point.x <= low) & (gradient > 0)) | ((point.x >= high) & (gradient < 0))


class Descent:
    """A search from one point, which can be run on to a finer optimum. ``evaluate`` may refuse with ``None``."""

    def __init__(self, evaluate: Callable[[Floats], Point | None], point: Point, low: Floats, high: Floats) -> None:
        self.point, self.converged, self.evaluations = point, False, 0
        self._evaluate, self._low, self._high = evaluate, low, high
        self._damping = max(min(point.cost / 1000, 0.1), _LEAST_DAMPING)
        self._curvature, self._use_curvature = np.zeros((len(low), len(low))), False
        self._failures = 0

    def run(self, budget: int, settled: float = tuning.SETTLED_GAIN) -> Self:
        """Go on until a step could gain less than the part ``settled`` of the cost, or to ``budget`` evaluations."""
        while True:
            remaining = _remaining_gain(self.point, pinned(self.point, self._low, self._high))
            self.converged = remaining < settled
            if self.converged or self.evaluations >= budget:
                return self
            levelled = remaining < tuning.CURVATURE_GAIN
            self._use_curvature &= levelled
            step, promised, self._damping = self._step(self.point, self._damping)
            if not promised:
                self.converged = remaining < tuning.NOISY_GAIN
                return self
            self._learn(self._trial(step, promised, budget), promised, levelled)

    def _step(self, point: Point, damping: float) -> tuple[Floats, float, float]:
        """A step, the gain that it promises, and the damping that it needed. With no step left, the gain is zero."""
        fixed, gradient = pinned(point, self._low, self._high), point.gradient
        normal, identity = point.jacobian.T @ point.jacobian, np.eye(len(gradient))
        limits = self._low - point.x, self._high - point.x
        if (
            self._use_curvature
            and _box_step(normal + self._curvature + damping * identity, gradient, fixed, *limits) is None
        ):
            self._curvature = _convex_part(self._curvature)
        hessian = normal + self._use_curvature * self._curvature
        while damping < _MOST_DAMPING:
            step = _box_step(hessian + damping * identity, gradient, fixed, *limits)
            if step is not None and abs(step).max() <= tuning.LONGEST_STEP:
                promised = float(-(2 * gradient + hessian @ step) @ step)
                if promised > 0:
                    return step, promised * (abs(step).max() > 1e-8), damping
            damping *= 2
        return 0 * gradient, 0.0, damping

    def _trial(self, step: Floats, promised: float, budget: int) -> Point | None:
        """The point after a step; or after a second from there, if the first fell short and that promises to do."""
        first = self._after(self.point, step)
        if first is None or _gain(self.point, first) >= promised / 4 or self.evaluations >= budget:
            return first
        step, recovery, _ = self._step(first, 2 * self._damping)
        if _gain(self.point, first) + recovery < promised / 4:
            return first
        second = self._after(first, step)
        return second if second is not None and _gain(first, second) > 0 else first

    def _after(self, point: Point, step: Floats) -> Point | None:
        """The point after a step, exactly on any bound that the step comes to."""
        self.evaluations += 1
        x = np.where(step >= self._high - point.x, self._high, point.x + step)
        return self._evaluate(np.where(step <= self._low - point.x, self._low, x))

    def _learn(self, trial: Point | None, promised: float, levelled: bool) -> None:
        """Move to the trial if it is better, and adjust the damping by Nielsen's rule (1999)."""
        point = self.point
        if trial is None or (gain := _gain(point, trial)) <= 0:
            self._failures += 1
            self._damping = max(self._damping, 1e-5) * 1.5 * 2**self._failures
            if trial is not None and levelled:  # the step met a curvature that the model lacks
                self._curvature, self._use_curvature = _secant(self._curvature, point, trial, point.residuals), True
            return
        step = trial.x - point.x
        foreseen = -2 * point.gradient @ step - np.sum((point.jacobian @ step) ** 2)
        with_curvature = foreseen - step @ self._curvature @ step
        self._use_curvature = bool(abs(with_curvature - gain) < abs(foreseen - gain))
        self._curvature = _secant(_sized(self._curvature, point, trial), point, trial, trial.residuals)
        kept = min(gain / promised, 1.0)
        self._damping = max(self._damping * max(0.1, 1 - (2 * kept - 1) ** 3), _LEAST_DAMPING)
        self.point, self._failures = trial, 0


def _gain(before: Point, after: Point) -> float:
    """The fall in cost.

    Prices jump by a little where a quadrature changes its nodes, which would hide the gain of a short step. There the
    change in the residuals is taken from their Jacobians instead, by the trapezoid rule.
    """
    step = after.x - before.x
    if abs(step).max() > tuning.SHORT_STEP:
        return before.cost - after.cost
    change = (before.jacobian + after.jacobian) @ step / 2
    return float(-(2 * before.residuals + change) @ change)


def _remaining_gain(point: Point, fixed: Bools) -> float:
    """The part of the cost that an undamped step would gain. A cost near zero counts as that of a 0.1 bp error."""
    jacobian, gradient = point.jacobian[:, ~fixed], point.gradient[~fixed]
    normal = jacobian.T @ jacobian
    ridge = _LEAST_DAMPING * (1 + normal.diagonal().max(initial=0) * 1e-3)
    step = np.linalg.solve(normal + ridge * np.eye(len(gradient)), gradient)
    return float(gradient @ step) / (point.cost + 0.01)


def _box_step(matrix: Floats, gradient: Floats, fixed: Bools, least: Floats, most: Floats) -> Floats | None:
    """The Newton step, with each coordinate that would leave the box held at its bound; ``None`` if not convex."""
    step = np.zeros(len(gradient))
    while not fixed.all():
        free = ~fixed
        _, solution, not_convex = dposv(matrix[free][:, free], (gradient + matrix @ (step * fixed))[free])
        if not_convex:
            return None
        step[free] = -solution
        outside = (step < least) | (step > most)
        if not outside.any():
            break
        step, fixed = np.clip(step, least, most), fixed | outside
    return step


def _convex_part(curvature: Floats) -> Floats:
    values, vectors = np.linalg.eigh(curvature)
    return vectors * np.maximum(values, 0) @ vectors.T


def _sized(curvature: Floats, before: Point, after: Point) -> Floats:
    """The estimate of ``Σ rᵢ ∇²rᵢ``, shrunk if a step met less than it foretold, as happens while residuals fall."""
    step = after.x - before.x
    seen, foretold = abs(after.residuals @ (after.jacobian - before.jacobian) @ step), abs(step @ curvature @ step)
    return curvature * (seen / foretold) if seen < foretold else curvature


def _secant(curvature: Floats, before: Point, after: Point, residuals: Floats) -> Floats:
    """The least change in that estimate, at these ``residuals``, that explains the change in the Jacobian."""
    step, change = after.x - before.x, after.gradient - before.gradient
    if change @ step <= 1e-30:
        return curvature
    change = change / (change @ step)
    miss = residuals @ (after.jacobian - before.jacobian) - curvature @ step
    return curvature + np.outer(miss, change) + np.outer(change, miss) - (miss @ step) * np.outer(change, change)
