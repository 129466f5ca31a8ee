"""The Monte Carlo engine for caps, floors and collars."""

from __future__ import annotations

import numpy as np

from ..checks import checked_count
from ..dynamics.factors import loadings_of
from ..methods.fourier.timing import SIDES, side_column
from ..methods.simulation.monte_carlo import simulated_caplets
from ..model import LevyForwardPriceModel, frame_of
from ..products.caps import CapOptions
from .cap_base import CapFloorEngine
from .cap_results import TimeValues


class MonteCarloCapFloorEngine(CapFloorEngine):
    """Prices caps, floors and collars on Ibor and overnight legs by simulation, under any dynamics.

    ``error_estimate`` is the standard error. Each instrument has its own ``paths``, drawn afresh from ``seed`` and in
    batches, so a price can be repeated and the memory does not grow with the paths.
    """

    def __init__(self, model: LevyForwardPriceModel, paths: int = 200_000, seed: int = 1) -> None:
        super().__init__(model)
        self._paths, self._seed = checked_count("paths", paths, 2), checked_count("seed", seed, 0)

    def _time_values(self, options: CapOptions) -> TimeValues:
        dynamics = self.model.dynamics
        factors = loadings_of(dynamics, frame_of(self.model))
        (value, error), timing = np.zeros((2, len(options.period))), np.zeros((len(options.period), 2))
        total_error = np.zeros(options.owner.max(initial=0) + 1)
        for owner in np.unique(options.owner):
            own = options.owner == owner
            terms = options.period[own], options.strike[own], options.weight[own]
            value[own], error[own], total_error[owner], timing[own] = simulated_caplets(
                factors, dynamics.variant, options.periods, *terms, self._paths, self._seed
            )
        value += timing[np.arange(len(value)), side_column(options.side)]
        return TimeValues(value, error, timing @ SIDES, total_error)
