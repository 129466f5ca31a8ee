"""Warn of strikes that look like a slip of unit. Fixings are judged where they are read, in ``market.periods``."""

from __future__ import annotations

import math
from collections.abc import Iterable

from ..market import plausibility
from ..model import LevyForwardPriceModel


def warn_of_strikes(model: LevyForwardPriceModel, contracts: Iterable[tuple[str, Iterable[float]]]) -> None:
    """Judge strikes by the level of the model's rates. Each contract is given by its name and its strikes."""
    try:
        level = plausibility.rate_level(model.indexes.values())
    except RuntimeError:  # a curve that cannot be read is reported with the trades that need it
        return
    named = ((name, strike) for name, strikes in contracts for strike in strikes if math.isfinite(strike))
    plausibility.warn(doubt for name, strike in named for doubt in plausibility.strike_doubts(name, strike, level))
