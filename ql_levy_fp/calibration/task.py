"""What all fits of one set of quotes share: the quotes with their weights, and the model's dates."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import QuantLib as ql

from ..arrays import Floats
from ..dynamics.base import Dynamics
from ..errors import InputError
from ..market.dates import months, period_label
from ..model import LevyForwardPriceModel, Tenors
from . import tuning
from .box import Setting
from .evidence import Evidence, evidence
from .quotes import Quotes


@dataclass(frozen=True, eq=False)
class Task:
    """Quotes to fit with a model of this variant and these tenors."""

    quotes: Quotes
    weights: Floats
    tenors: Tenors
    variant: str
    knots: Sequence[float] | None = None  # of the driver, if the user has set them

    @cached_property
    def setting(self) -> Setting:
        frame = self.tenors.frame()
        if (last := _last_payment(self.quotes)) > frame.horizon:
            horizon = period_label(self.tenors.horizon)
            raise InputError(f"a horizon of {horizon} is short of the last payment, at year {last:.2f}")
        exposures = self.quotes.exposures(self.variant, frame)
        for index, tenor in frame.tenors.items():
            exposures.setdefault(index, 1 / tenor if self.variant == "a" else tuning.UNQUOTED_SPREAD)
        return Setting(self.variant, frame, last, float(np.exp(np.log(self.quotes.vol).mean())), exposures)

    @cached_property
    def evidence(self) -> Evidence:
        return evidence(self.quotes, self.weights, self.variant, self.knots)

    def model(self, dynamics: Dynamics) -> LevyForwardPriceModel:
        """The dynamics on the quotes' curves."""
        tenors, curve = self.tenors, self.quotes.discount_curve
        return LevyForwardPriceModel(dynamics, curve, tenors.indexes, tenors.horizon, tenors.basic_tenor)


def covering_tenors(
    quotes: Quotes,
    indexes: Iterable[ql.IborIndex],
    least: ql.Period | None,
    until: float,
    basic_tenor: ql.Period | None,
) -> Tenors:
    """Tenors with the shortest horizon that is ``least`` or more, and covers the quotes and the time ``until``."""
    indexes, until = list(indexes), max(until, _last_payment(quotes))
    horizon = max([helper.maturity for helper in quotes.helpers] + ([least] if least else []), key=months)
    # A forward-starting swap rolls on its own dates, and can end a few days after the same maturity from spot.
    while (short := until - (tenors := Tenors(indexes, horizon, basic_tenor)).frame().horizon) > 0:
        horizon = ql.Period(math.ceil(months(horizon)) + max(int(12 * short), 1), ql.Months)
    return tenors


def _last_payment(quotes: Quotes) -> float:
    return max(basket.last_payment for _, basket in quotes.baskets)
