"""The Fourier engine for caps, floors and collars."""

from __future__ import annotations

import numpy as np
import QuantLib as ql

from ..checks import finite
from ..numerics.caplets import caplet_prices
from ..numerics.fourier import Prices
from .cap_base import CapFloorEngine
from .cap_resolution import CapOptions, CapTerms
from .cap_results import CapFloorResults, TimeValues, caplet_table


class LevyCapFloorEngine(CapFloorEngine):
    """Prices caps, floors and collars on Ibor and overnight legs, with one Fourier integral for each caplet.

    ``npv``, ``results`` and ``price_book`` leave their instruments alone. ``attach`` makes ``NPV()`` the model's.
    """

    def _time_values(self, options: CapOptions) -> TimeValues:
        prices = self._prices(options)
        return TimeValues(prices.time_value, prices.error)

    def _prices(self, options: CapOptions) -> Prices:
        """Options with the same period and strike are priced once."""
        distinct, place = np.unique(options.period + 1j * options.strike, return_inverse=True)
        period, strike = distinct.real.astype(np.int64), distinct.imag
        prices = caplet_prices(self.model.dynamics, self.model._frame(), options.periods, period, strike)
        return Prices(prices.time_value[place], prices.error[place], prices.exercise[place], None)

    def digital(self, instrument: ql.CapFloor, cash_rate: float = 1.0) -> CapFloorResults:
        """The instrument with each option made cash-or-nothing.

        A caplet pays ``cash_rate`` times its notional and accrual if its coupon's rate is above the strike, and a
        floorlet if it is below. The column ``probability`` is the chance of that under the period's forward measure;
        it is empty for a collar.
        """
        terms, cash_rate = CapTerms.of(instrument), finite("cash_rate", cash_rate)
        count = len(terms.leg)
        npv, error, probability = np.zeros(count), np.zeros(count), np.full(count, None)
        parts = self._read(self._book([terms]))
        for options in parts:
            prices = self._prices(options)
            chance = np.where(options.side > 0, prices.exercise[:, 0], 1 - prices.exercise[:, 0])
            fixed = options.periods.expiry[options.period] <= 0
            chance = np.where(fixed, options.side * options.moneyness > 0, np.clip(chance, 0, 1))  # within the error
            cash = cash_rate * options.notional * options.annuity
            np.add.at(npv, options.position, cash * chance)
            np.add.at(error, options.position, abs(cash) * prices.error / options.periods.discount[options.period])
            if not terms.is_collar:
                probability[options.position] = chance
        table = caplet_table(terms, parts, {"probability": probability, "npv": npv, "error_estimate": error})
        return CapFloorResults(float(npv.sum()), float(error.sum()), table)
