"""The Fourier engine for caps, floors and collars."""

from __future__ import annotations

import numpy as np

from ..dynamics.base import Dynamics
from ..dynamics.frame import Frame
from ..numerics.caplets import caplet_prices
from .cap_base import CapFloorEngine
from .cap_resolution import CapOptions
from .cap_results import TimeValues


class LevyCapFloorEngine(CapFloorEngine):
    """Prices caps, floors and collars on Ibor and overnight legs, with one Fourier integral for each caplet.

    ``npv``, ``results`` and ``price_book`` leave their instruments alone. ``attach`` makes ``NPV()`` the model's.
    """

    def _time_values(self, options: CapOptions) -> TimeValues:
        return fourier_time_values(self.model.dynamics, self.model._frame(), options)


def fourier_time_values(dynamics: Dynamics, frame: Frame, options: CapOptions) -> TimeValues:
    """Time values under any dynamics. Options with the same period and strike are priced once."""
    distinct, place = np.unique(options.period + 1j * options.strike, return_inverse=True)
    prices = caplet_prices(dynamics, frame, options.periods, distinct.real.astype(np.int64), distinct.imag)
    return TimeValues(prices.time_value[place], prices.error[place])
