"""What a backward induction holds on each date: which part of the value, in which units, and over which states.

Exercise on date ``k`` pays ``Eₖ = Σⱼ cₖⱼ M(vⱼ)``. With a loading near the end of the strip, much of that value lies
at states too far out for any grid. So each date has an *anchor*: the one choice (a date, or never) that is best far
out. It is a martingale, and is priced exactly. Only the value in excess of the anchor is put on a grid, divided by a
numeraire ``M(α₁) + M(α₂)`` that keeps it bounded. The tilts ``α`` stay clear of the ends of the strip, so their
measures have thin tails, and Chernoff's bound says where the grid may stop.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ...arrays import Floats, Ints
from ...dynamics.law import Law
from ..fourier.kernel import checked_cumulants

_TRIALS = np.array([0.0, 0.03, 0.06, 0.12, 0.2, 0.3, 0.42, 0.55, 0.7, 0.85, 0.95, 0.995])  # of the room for a tilt
_FAR = np.geomspace(4, 4e5, 64)  # the states at which choices are compared, in standard deviations
_GROWTH = 4.0  # e-folds by which a term may outgrow the numeraire before the anchor takes over


@dataclass(frozen=True)
class Rights:
    """The right to take ``Σⱼ values[k, j] · M(loadings[j])`` on one date ``k``, or never. Values are present values.

    Row ``k`` of ``law`` is the state on date ``k``; of ``steps``, its change since the date before, or since today.
    Probabilities of exercise are under the measure of the term ``measure``.
    """

    law: Law
    steps: Law
    loadings: Floats
    values: Floats
    measure: int


class Stage(NamedTuple):
    """One exercise date."""

    step: Law
    loadings: Floats  # of the terms still alive
    cumulants: Floats
    sums: Floats  # rows of coefficients: exercise less the anchor; the next anchor less this one; the measure's term
    anchor: int  # a date's number; one past the last for never
    tilts: Floats
    tilt_cumulants: Floats  # on this date, and on the date before
    low: float
    high: float
    deviation: float


def alive_terms(values: Floats, measure: int) -> Ints:
    """For each term, the last date whose exercise value holds it."""
    held = values != 0
    held[:, measure] = True
    return np.where(held, np.arange(len(values))[:, None], -1).max(axis=0)


def plan(rights: Rights, neglected: float) -> list[Stage]:
    """The stages of an induction that leaves out a value of about ``neglected`` in the tails."""
    law, loadings, count = rights.law, rights.loadings, len(rights.values)
    alive = np.arange(count)[:, None] <= alive_terms(rights.values, rights.measure)
    cumulants = checked_cumulants(law, np.where(alive, loadings, 0.0))
    least, most = np.where(alive, loadings, np.inf).min(axis=1), np.where(alive, loadings, -np.inf).max(axis=1)
    deviation = np.sqrt(law.variance)
    mean = law(1e-3j / deviation[:, None])[:, 0].imag * deviation / 1e-3
    choices = np.vstack([rights.values, np.zeros(len(loadings))])

    states = mean[:, None] + deviation[:, None] * _FAR
    trials = _trial_tilts(law, most, 1)
    rarity = (trials[:, None, :] * states[..., None] - law(trials)[:, None, :]).max(axis=2)
    anchors, span = np.full(count + 1, count), np.empty(count)
    for date, kept in enumerate(alive):
        # Each choice's value at each state, times Chernoff's bound on the chance of getting there.
        exponents = np.multiply.outer(loadings[kept], states[date]) - cumulants[date, kept, None] - rarity[date]
        worth = choices[date:, kept] @ np.exp(np.clip(exponents, -200, 200))
        regretted = worth.max(axis=0) - worth > neglected / count
        settled = (regretted * np.arange(1, len(_FAR) + 1)).max(axis=1)
        anchors[date], span[date] = date + settled.argmin(), _FAR[min(settled.min(), len(_FAR) - 1)] * deviation[date]

    upper = np.maximum(most - _GROWTH / span, (most + law.low) / 2)
    tilts = np.column_stack([np.minimum(least, upper), upper])
    now = law(tilts)
    before = now - rights.steps(tilts)
    level = np.log(count * abs(rights.values).max() / neglected + 1) + _GROWTH / 2
    low, high = _edge(rights, tilts[:, 0], -1, level), _edge(rights, tilts[:, 1], 1, level)
    stages = []
    for date, kept in enumerate(alive):
        sums = choices[[date, anchors[date + 1], date]] - choices[anchors[date]]
        sums[2] = np.arange(len(loadings)) == rights.measure
        used = slice(1 if tilts[date, 0] == tilts[date, 1] else 2)
        stages.append(
            Stage(
                rights.steps.select([date]),
                loadings[kept],
                cumulants[date, kept],
                sums[:, kept],
                int(anchors[date]),
                tilts[date, used],
                np.array([now[date, used], before[date, used]]),
                low[date],
                high[date],
                deviation[date],
            )
        )
    return stages


def _trial_tilts(law: Law, tilt: Floats, side: int) -> Floats:
    """By date, ``tilt`` itself and then points on one side of it at which to try Chernoff's bound."""
    room = np.minimum(law.high - tilt if side > 0 else tilt - law.low, 16 / np.sqrt(law.variance))
    return tilt[:, None] + side * room[:, None] * _TRIALS


def _edge(rights: Rights, tilt: Floats, side: int, level: float) -> Floats:
    """By date, a state passed then or on the date before with a chance below ``exp(−level)``, under the tilt."""
    trials = _trial_tilts(rights.law, tilt, side)
    now = rights.law(trials)
    excess = np.max([cumulant[:, 1:] - cumulant[:, :1] for cumulant in (now, now - rights.steps(trials))], axis=0)
    return side * ((level + excess) / abs(trials[:, 1:] - trials[:, :1])).min(axis=1)
