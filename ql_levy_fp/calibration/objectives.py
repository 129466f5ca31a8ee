"""The two measures of error, as residuals in the model's values."""

from __future__ import annotations

import copy
import warnings
from abc import ABC, abstractmethod
from collections.abc import Sequence

import numpy as np
import QuantLib as ql

from ..arrays import Floats
from ..errors import MarketWarning
from ..market.stripping import strip_caplets
from . import tuning
from .basket import Values
from .helpers import CapHelper, CapletHelper, Helper, terms_of
from .quotes import Quotes

BASIS_POINT = 1e-4
WORTHLESS = 1e-5
"""A price below this, 0.1 bp of notional, is too small to measure a relative error against."""


class Objective(ABC):
    """Residuals for the quotes that are ``fitted``, which are made from the given ones."""

    fitted: Quotes
    weights: Floats
    target: Floats

    @abstractmethod
    def __init__(self, quotes: Quotes, weights: Floats) -> None:
        """For the given quotes, with a weight for each."""

    @abstractmethod
    def errors(self, values: Values, target: Floats) -> tuple[Floats, Floats]:
        """Each error, and its derivative in the model's time value."""

    @abstractmethod
    def target_response(self) -> Floats:
        """The derivatives of the targets in the given quotes, each in its own kind of vol."""


class FlatVolObjective(Objective):
    """The error in flat normal vol, in bp."""

    def __init__(self, quotes: Quotes, weights: Floats) -> None:
        self.fitted, self.weights, self.target = quotes, weights, quotes.vol

    def errors(self, values: Values, target: Floats) -> tuple[Floats, Floats]:
        return (values.vol - target) / BASIS_POINT, 1 / (BASIS_POINT * values.vega)

    def target_response(self) -> Floats:
        helpers = self.fitted.helpers
        if all(helper.vol_type == "normal" for helper in helpers):
            return np.eye(len(helpers))
        up, down = (Quotes([_bumped(helper, side) for helper in helpers]).vol for side in (1, -1))
        return np.diag((up - down) / (2 * tuning.VOL_BUMP))


class CapletPriceObjective(Objective):
    """The paper's relative error in the prices of stripped caplets, in percent. Other helpers stay as they are."""

    def __init__(self, quotes: Quotes, weights: Floats) -> None:
        self._given = quotes
        self.fitted, origins = _stripped(quotes.helpers, quotes)
        self.weights, self.target = weights[origins], self.fitted.time_value

    def errors(self, values: Values, target: Floats) -> tuple[Floats, Floats]:
        scale = 100 / np.maximum(self.fitted.intrinsic + target, WORTHLESS)
        return (values.time_value - target) * scale, scale

    def target_response(self) -> Floats:
        helpers, columns = self._given.helpers, []
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", MarketWarning)  # the fit has given them once
            for moved in helpers:
                up, down = (
                    _stripped([_bumped(one, side) if one is moved else one for one in helpers], self._given)[0]
                    for side in (1, -1)
                )
                columns.append((up.time_value - down.time_value) / (2 * tuning.VOL_BUMP))
        return np.array(columns).T


OBJECTIVES: dict[str, type[FlatVolObjective | CapletPriceObjective]] = {
    "flat-vol": FlatVolObjective,
    "caplet-price": CapletPriceObjective,
}


def _bumped(helper: Helper, side: int) -> Helper:
    twin = copy.copy(helper)
    twin.quote = ql.SimpleQuote(helper.vol + side * tuning.VOL_BUMP)
    return twin


def _stripped(helpers: Sequence[Helper], quotes: Quotes) -> tuple[Quotes, list[int]]:
    """The helpers with caps replaced by their caplets; and the given helper that each takes its weight from."""
    caps = {n: helper for n, helper in enumerate(helpers) if isinstance(helper, CapHelper) and helper.kind == "cap"}
    origins = [number for number in range(len(helpers)) if number not in caps]
    fitted = [helpers[number] for number in origins]
    strikes = {number: cap.strike for number, cap in caps.items()}
    for row in strip_caplets(caps.values()) if caps else ():
        index = quotes.indexes[row["index"]]
        caplet = CapletHelper(row["maturity"], row["strike"], row["vol"], index, quotes.discount_curve)
        holders = [
            (abs(strikes[number] - row["strike"]), terms_of(cap).maturity, number)
            for number, cap in caps.items()
            if terms_of(cap).index == row["index"] and terms_of(cap).maturity >= terms_of(caplet).maturity
        ]
        origins.append(min(holders)[-1])
        fitted.append(caplet)
    return Quotes(fitted), origins
