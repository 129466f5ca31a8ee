"""Other models that fit a set of quotes about as well as a given one.

"About as well" is an RMSE of at most ``√(e² + s²)``, where ``e`` is the given model's. The slack ``s`` is half of
``e``, and at least 0.5% of the typical vol. An assumption that leaves a larger error is weakened until it does not.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..dynamics.base import Dynamics
from ..errors import LevyError, PricingError
from . import tuning
from .alternatives import Assumption, Case, assumptions
from .choices import Choices, chosen_plan
from .families import fitted_factors, reversion_of
from .objectives import BASIS_POINT, FlatVolObjective
from .optimiser import Descent
from .problem import Problem, penalty
from .search import prepared
from .task import Task


class Refit(NamedTuple):
    """A model, its weighted RMSE, the strength of each of its assumptions, and those in words."""

    dynamics: Dynamics
    rmse_bp: float
    strengths: Mapping[Assumption, float]
    description: str


class Refits:
    """``default`` is the fit with ``calibrate``'s defaults. The ``assumptions`` each depart from it."""

    def __init__(self, task: Task, given: Dynamics) -> None:
        self._task, factors = task, fitted_factors(given)
        plan = chosen_plan(Choices(factors=len(factors)), task.quotes.helpers, task.setting, task.evidence)
        kept = plan.kept | (plan.held & {"decay", "ratio"})
        self._case = Case(replace(plan, reversion=reversion_of(factors[0].volatility) or 0.0, kept=kept))
        dynamics = self._fit(self._case, given)
        self.default = Refit(dynamics, self._rmse(dynamics), {}, "the default fit")

        error = max(self._rmse(given), self.default.rmse_bp)
        slack = max(tuning.SLACK_OF_ERROR * error, tuning.SLACK_OF_VOL * task.setting.level / BASIS_POINT)
        self.limit_bp = math.hypot(error, slack)
        self.assumptions = list(assumptions(task, self._case.plan, dynamics, tuning.SLACK_MARGIN * slack))

    def under(self, strengths: Mapping[Assumption, float]) -> Refit | None:
        """The fit under these assumptions, all weakened alike if need be; ``None`` if the quotes rule them out."""
        room = self.limit_bp**2 - self.default.rmse_bp**2
        for _ in range(tuning.MOST_WEAKENINGS):
            case, words = self._case, []
            for assumption in filter(strengths.__contains__, self.assumptions):
                case, description = assumption.apply(case, strengths[assumption])
                words.append(description)
            try:
                dynamics = self._fit(case, self.default.dynamics)
                rmse = self._rmse(dynamics)
            except LevyError:
                factor = 0.5
            else:
                if rmse <= self.limit_bp:
                    return Refit(dynamics, rmse, strengths, ", ".join(words))
                # The added square error grows about as the square of the strength.
                factor = min(
                    tuning.SLACK_MARGIN * math.sqrt(room / (rmse**2 - self.default.rmse_bp**2)), tuning.SLACK_MARGIN**2
                )
            strengths = {assumption: factor * strength for assumption, strength in strengths.items()}
        return None

    def _fit(self, case: Case, earlier: Dynamics) -> Dynamics:
        task, coordinates = self._task, case.plan.coordinates(self._task.setting, earlier)
        objective = FlatVolObjective(task.quotes, task.weights)
        objective.target = objective.target + case.shift_bp * BASIS_POINT
        rows = penalty(coordinates, 1.0, case.plan.pull, None, 0.0)
        problem = Problem(objective, coordinates, rows, np.full(len(task.quotes), np.inf), None, case.plan.correlation)
        point = prepared(problem, coordinates.locate(earlier)) or prepared(problem, coordinates.start)
        if point is None:
            raise PricingError(f"the quotes cannot be fitted again: {problem.refusal}")
        descent = Descent(problem, point, coordinates.low, coordinates.high).run(
            tuning.REFIT_BUDGET, tuning.SCREENING_GAIN
        )
        return coordinates.dynamics(descent.point.x)[0]

    def _rmse(self, dynamics: Dynamics) -> float:
        quotes = self._task.quotes
        errors = quotes.values(dynamics, self._task.setting.frame, tuning.SEARCH_PRECISION).vol - quotes.vol
        return math.sqrt(np.average(errors**2, weights=self._task.weights)) / BASIS_POINT
