"""The Monte Carlo engine for caps, floors and collars."""

from __future__ import annotations

import numpy as np

from ..checks import checked_count
from ..methods.simulation.monte_carlo import simulated_caplets
from ..methods.valuation import Valuation
from ..model import LevyForwardPriceModel, factor_model
from ..payoffs.caplets import Caplets
from ..products.caps.product import CapProduct
from ..products.holdings import Holding, Priced
from .engine import LevyEngine


class MonteCarloCapFloorEngine(LevyEngine):
    """Prices caps, floors and collars on Ibor and overnight legs by simulation, under any dynamics.

    It has the methods of ``LevyEngine``, and its ``error_estimate`` is the standard error.

    Parameters
    ----------
    model : LevyForwardPriceModel
        With any number of factors.
    paths : int
        For each instrument. They are drawn in batches, so the memory does not grow with them.
    seed : int
        Each instrument's paths are drawn afresh from it, so a price can be repeated.
    """

    _products = (CapProduct,)

    def __init__(self, model: LevyForwardPriceModel, paths: int = 200_000, seed: int = 1) -> None:
        super().__init__(model)
        self._paths, self._seed = checked_count("paths", paths, 2), checked_count("seed", seed, 0)

    def _priced(self, holding: Holding[Caplets], chances: bool) -> Priced[Holding[Caplets]]:
        caplets, model = holding.payoff, factor_model(self.model)
        found, total_error = Valuation.certain(caplets.intrinsic), np.zeros(holding.owner.max(initial=0) + 1)
        for owner in np.unique(holding.owner):
            own = holding.owner == owner
            rows = Caplets(caplets.periods, caplets.period[own], caplets.strike[own], caplets.sides[own])
            part, total_error[owner] = simulated_caplets(model, rows, holding.amount[own], self._paths, self._seed)
            found.time_value[own], found.error[own] = part.time_value, part.error
            found.adjustment[own] = part.adjustment
        return Priced(holding, found, total_error)
