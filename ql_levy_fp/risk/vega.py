"""Vega by quote, and summed over the strikes of each smile.

A smooth model spreads a trade's vega over neighbouring strikes, with both signs. Two sums do not depend on how it does:
the gain when the whole smile rises, and the gain when it tilts. They are what a hedge must match.
"""

from __future__ import annotations

import numpy as np

from ..arrays import Floats
from ..calibration.helpers import table_order, terms_of
from ..calibration.objectives import FlatVolObjective
from ..calibration.quotes import Quotes

VOL_STEPS = {"normal": (1e-4, "1 bp"), "lognormal": (1e-2, "1%")}
"""The rise in a vol of each type that a vega is given for."""

_SKEW_WIDTH = 0.01  # of strike, over which a tilt adds one step of vol


def own_steps(quotes: Quotes) -> Floats:
    """By quote, the step of its own type of vol."""
    return np.array([VOL_STEPS[helper.vol_type][0] for helper in quotes.helpers])


def common_step(quotes: Quotes) -> str:
    """In words, the step by which all the vols rise together. Vols of both types each rise by 1 bp of normal vol."""
    types = {helper.vol_type for helper in quotes.helpers}
    return VOL_STEPS[types.pop() if len(types) == 1 else "normal"][1]


def common_steps(quotes: Quotes) -> Floats:
    """By quote, that step in its own type of vol."""
    if len({helper.vol_type for helper in quotes.helpers}) == 1:
        return own_steps(quotes)
    return VOL_STEPS["normal"][0] / FlatVolObjective(quotes, np.ones(len(quotes))).target_response().diagonal()


def smiles_of(quotes: Quotes) -> list[list[int]]:
    """The numbers of the quotes that differ in strike alone, by kind, index and dates."""
    groups: dict[tuple[str, str], list[int]] = {}
    for number, helper in enumerate(quotes.helpers):
        groups.setdefault((helper.kind, terms_of(helper).index), []).append(number)
    smiles: dict[object, list[int]] = {}
    for numbers in groups.values():
        for number in sorted(numbers, key=lambda number: table_order(quotes.helpers[number])):
            helper = quotes.helpers[number]
            smiles.setdefault((terms_of(helper).smile, helper.vol_type), []).append(number)
    return list(smiles.values())


def level_and_skew(quotes: Quotes, smile: list[int], vegas: Floats) -> tuple[float, float | None]:
    """The gains when a smile rises by a step, and when it tilts about the money. One strike shows no skew."""
    offsets = (quotes.strike - quotes.forward)[smile] / _SKEW_WIDTH
    return float(vegas[smile].sum()), float(vegas[smile] @ offsets) + 0.0 if np.ptp(offsets) else None
