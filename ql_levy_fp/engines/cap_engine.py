"""The Fourier engine for caps, floors and collars."""

from __future__ import annotations

import numpy as np
import QuantLib as ql

from ..arrays import Ints
from ..checks import finite
from ..methods.fourier.caplets import caplet_prices
from ..methods.fourier.timing import OptionPrices
from ..model import frame_of
from ..products.caps import CapOptions, CapTerms
from .cap_base import CapFloorEngine
from .cap_results import CapFloorResults, TimeValues, caplet_table


class LevyCapFloorEngine(CapFloorEngine):
    """Prices caps, floors and collars on Ibor and overnight legs, with one Fourier integral for each caplet.

    ``npv``, ``results`` and ``price_book`` leave their instruments alone. ``attach`` makes ``NPV()`` the model's.
    """

    def _time_values(self, options: CapOptions) -> TimeValues:
        prices, place = self._prices(options)
        return TimeValues(prices.excess(place, options.side), prices.error[place], prices.adjustment[place])

    def _prices(self, options: CapOptions) -> tuple[OptionPrices, Ints]:
        """The prices of the distinct periods and strikes, and the place of each option among them."""
        terms, place = options.distinct()
        return caplet_prices(self.model.dynamics, frame_of(self.model), *terms), place

    def digital(self, instrument: ql.CapFloor, cash_rate: float = 1.0) -> CapFloorResults:
        """The instrument with each option made cash-or-nothing.

        A caplet pays ``cash_rate`` times its notional and accrual if its coupon's rate is above the strike, and a
        floorlet if it is below. The column ``probability`` is the chance of that under the forward measure of its
        payment; it is empty for a collar.
        """
        terms, cash_rate = CapTerms.of(instrument), finite("cash_rate", cash_rate)
        count = len(terms.leg)
        npv, error, probability = np.zeros(count), np.zeros(count), np.full(count, None)
        parts = self._read(self._book([terms]))
        for options in parts:
            prices, place = self._prices(options)
            chance = np.where(options.side > 0, prices.exercise[place, 0], 1 - prices.exercise[place, 0])
            fixed = options.periods.expiry[options.period] <= 0
            chance = np.where(fixed, options.side * options.moneyness > 0, np.clip(chance, 0, 1))  # within the error
            cash = cash_rate * options.notional * options.annuity
            np.add.at(npv, options.position, cash * chance)
            np.add.at(
                error, options.position, abs(cash) * prices.error[place] / options.periods.discount[options.period]
            )
            if not terms.is_collar:
                probability[options.position] = chance
        table = caplet_table(terms, parts, {"probability": probability, "npv": npv, "error_estimate": error})
        return CapFloorResults(float(npv.sum()), float(error.sum()), table)
