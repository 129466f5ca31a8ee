"""The least-squares problem of a calibration: weighted errors, then penalties, as functions of the coordinates."""

from __future__ import annotations

import itertools
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from ..arrays import Floats
from ..dynamics.factor_model import FactorModel
from ..errors import LevyError
from ..methods.bachelier import SMALLEST
from ..methods.fourier.plans import Plans
from . import tuning
from .basket import Values
from .box import Box
from .objectives import BASIS_POINT, Objective
from .optimiser import Point
from .tenor_correlation import headline_correlation


def penalty(coordinates: Box, smoothness: float, priors: float, previous: Floats | None, inertia: float) -> Floats:
    """Rows ``(A, b)`` side by side, whose residuals are ``A x − b``.

    ``priors`` scales the pull of the smile toward its start; at zero, nothing is pulled toward its start.
    """
    count = len(coordinates.all)
    unit, rows = np.eye(count + 1), [np.zeros(count + 1)]
    series: dict[tuple[str, str, int], list[int]] = {}
    for position, coordinate in enumerate(coordinates.all):
        series.setdefault(coordinate.series, []).append(position)
    values = np.pad(coordinates.ties, ((0, 0), (0, 1)))
    for (role, *_), positions in series.items():
        members = list(values[positions])
        if role == "loading":  # measured from the first loading, which has no coordinate
            members.insert(0, np.zeros(count + 1))
        weight = smoothness * tuning.ROUGHNESS.get(role, tuning.BUCKET_ROUGHNESS)
        rows += [weight * (later - earlier) for earlier, later in itertools.pairwise(members)]
    pulls = tuning.PULLS | dict.fromkeys(("tail", "shape"), priors * tuning.SMILE_PULL)
    for position, coordinate in enumerate(coordinates.all) if priors else ():
        weight = pulls.get(coordinate.role, 0.0)
        if weight and coordinates.low[position] < coordinates.high[position]:
            rows.append(smoothness * weight * (unit[position] + unit[-1] * coordinates.start[position]))
    if previous is not None:
        rows += list(inertia * tuning.INERTIA * (unit[1:-1] + np.outer(previous[1:], unit[-1])))
    return np.array(rows)


@dataclass
class Problem:
    """The cost is the weighted mean square error plus the squared penalties.

    A quote with a finite ``cauchy`` scale ``c`` counts ``c² log(1 + e²/c²)`` instead of ``e²``.
    """

    objective: Objective
    coordinates: Box
    penalty: Floats
    cauchy: Floats
    observer: Callable[[int, float], None] | None = None
    correlation: float | None = None  # between tenors, if it is set
    evaluations: int = 0
    refusal: LevyError | None = None  # why the last refused point was
    latest: Values | None = None
    correction: Floats | float = 1.0  # multiplies the time values of the search's rough rule
    plans: Plans = field(default_factory=Plans)

    def __call__(self, x: Floats) -> Point | None:
        try:
            return self.point(x)
        except LevyError as error:
            self.refusal = error
            return None

    def point(self, x: Floats) -> Point:
        """The residuals and the Jacobian at ``x``."""
        return self.point_from(x, *self.values(x)[:2])

    def point_from(self, x: Floats, values: Values, gradient: Floats) -> Point:
        """The same, from the results of ``values``."""
        residuals, slope = self.residuals(values, self.objective.target)
        if self.observer is not None:
            self.observer(self.evaluations, float(np.linalg.norm(residuals)))
        rows, goals = self.penalty[:, :-1], self.penalty[:, -1]
        parts = [(residuals, slope[:, None] * gradient), (rows @ x - goals, rows)]
        if self.correlation is not None:
            parts.append(self._correlation_penalty(x, self.correlation))
        return Point(x, np.hstack([part[0] for part in parts]), np.vstack([part[1] for part in parts]), values)

    def _correlation_penalty(self, x: Floats, wanted: float) -> tuple[Floats, Floats]:
        (dynamics, chain), setting = self.coordinates.dynamics(x), self.coordinates.setting
        found, gradient = headline_correlation(FactorModel(dynamics, setting.frame), gradient=True)
        weight = tuning.CORRELATION_PULL * setting.level / BASIS_POINT
        return weight * np.array([found - wanted]), weight * gradient @ chain

    def values(self, x: Floats) -> tuple[Values, Floats, Floats]:
        """The fitted quotes' values; and the derivatives in the coordinates of their time values and the parameters."""
        self.evaluations += 1
        dynamics, chain = self.coordinates.dynamics(x)
        frame = self.coordinates.setting.frame
        self.latest = self.objective.fitted.values(
            dynamics, frame, tuning.SEARCH_PRECISION, self.latest, self.plans, self.correction
        )
        return self.latest, np.asarray(self.latest.gradient) @ chain, chain

    def corrected(self, point: Point) -> Point:
        """The point again, with the error of the rough rule for time integrals taken out, there and from now on.

        That error changes slowly with the parameters, so what is left of it near the point is of second order.
        """
        fitted, frame = self.objective.fitted, self.coordinates.setting.frame
        exact = fitted.values(self.coordinates.dynamics(point.x)[0], frame, tuning.SEARCH_PRECISION, point.values)
        ratio = np.maximum(exact.time_value, SMALLEST) / np.maximum(point.values.time_value, SMALLEST)
        if abs(ratio - 1).max() < 10 * tuning.SEARCH_PRECISION:
            return point
        self.correction = self.correction * ratio
        return self.point(point.x)

    @property
    def scales(self) -> Floats:
        """What multiplies each error in its residual."""
        return np.sqrt(self.objective.weights / self.objective.weights.sum())

    def residuals(self, values: Values, target: Floats) -> tuple[Floats, Floats]:
        """The quotes' residuals, and the derivative of each in its time value."""
        errors, slope = self.objective.errors(values, target)
        ratio = np.maximum((errors / self.cauchy) ** 2, 1e-200)
        shrink = np.sqrt(np.log1p(ratio) / ratio)
        return self.scales * errors * shrink, self.scales * slope / (shrink * (1 + ratio))
