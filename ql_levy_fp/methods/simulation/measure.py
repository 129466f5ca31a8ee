"""The measure of a simulation, as tilts of the drivers with shape (factors, portfolios, least and greatest, steps).

Under the balanced measure a path follows one of a few portfolios, with equal odds. A portfolio stands for a group of
claims: each increment is drawn, with even odds, under the least or the greatest loading among them. By convexity, a
claim of the group gains at most a fixed factor on the portfolio in a step, so deflated payoffs have every moment.
Groups are narrow enough that those moments are also small. The numeraire is the mean of the portfolios.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...arrays import Floats
from ...dynamics.frame import Weights
from ...dynamics.loadings import Claim, FactorLoadings

MEASURES = ("balanced", "spot", "terminal")
_WIDEST = 1.0  # about the variance of the logarithm of a deflated claim, in units of its own portfolio
_WIDENING = 0.2


class Rates(NamedTuple):
    """Rates to follow, each until its ``expiry``: a claim with ``share`` of a spread, over the bond to its end."""

    curve: str | None  # the index, or None for an overnight rate
    start: Floats
    end: Floats
    share: Floats
    expiry: Floats
    payment: Floats | None = None  # by default, the end
    weights: Weights | None = None  # of overnight rates, if they are uneven

    def loadings(self, factor: FactorLoadings, time: Floats) -> Floats:
        """Those of one unit and of the growth, as paid, with shape (2, rates, times); zero from the expiry on."""
        bond = factor.of(Claim(self.end[:, None], np.zeros(1)), time)
        claim = factor.of(Claim(self.start[:, None], self.share[:, None], self.curve), time)
        if self.weights is not None:
            claim = bond + self.weights.total(lambda maturity: factor.of(Claim(maturity, np.zeros(1)), time))
        moved = 0.0 if self.payment is None else factor.of(Claim(self.payment[:, None], np.zeros(1)), time) - bond
        return (np.array([bond, claim]) + moved) * (time < self.expiry[:, None])


def measure_tilts(
    measure: str, factors: Sequence[FactorLoadings], rates: Sequence[Rates], time: Floats, width: Floats
) -> Floats:
    """The tilts for steps with these midpoints and widths."""
    if measure != "balanced":
        return np.array([np.tile(factor.bond(time, time) * (measure == "spot"), (1, 2, 1)) for factor in factors])
    loadings = np.array([np.concatenate([row for part in rates for row in part.loadings(f, time)]) for f in factors])
    alive = time < np.concatenate([np.tile(part.expiry, 2) for part in rates])[:, None]
    maturity = np.concatenate([np.append(part.end, part.start) for part in rates])
    # Bonds are of kind zero, and the coupons of each set of rates are a kind of their own.
    kind = np.concatenate([np.append(0 * part.end, k * (part.share != 0)) for k, part in enumerate(rates, 1)])

    groups, todo = [], [np.lexsort((maturity, kind))]
    while todo:
        group = todo.pop()
        own, living = loadings[:, group], alive[group]
        ends = [own.min(1, where=living, initial=np.inf), own.max(1, where=living, initial=-np.inf)]
        tilts = np.where(living.any(axis=0), np.stack(ends, axis=1), 0.0)
        if _distance(factors, tilts, time) @ width <= _WIDEST:
            groups.append((tilts, living.any(axis=0)))
        else:
            changes = np.flatnonzero(np.diff(kind[group]))
            todo += np.split(group, [changes[0] + 1 if len(changes) else len(group) // 2])

    # Once its claims have fixed, a portfolio moves like another that is still alive.
    tilts, living = (np.array(part) for part in zip(*groups, strict=True))
    first_alive = np.take_along_axis(tilts, living.argmax(axis=0)[None, None, None], axis=0)
    tilts = np.where(living[:, None, None], tilts, first_alive)
    return np.array([[_steadied(factor, time, own) for own in tilts[:, k]] for k, factor in enumerate(factors)])


def _distance(factors: Sequence[FactorLoadings], tilts: Floats, time: Floats) -> Floats:
    """Twice the Bhattacharyya distance, for each year, between the measures of the least and the greatest tilts."""
    total = np.zeros(len(time))
    for factor, (least, most) in zip(factors, tilts, strict=True):
        below, between, above = factor.cumulant(time, np.array([least, (least + most) / 2, most]))
        total += below + above - 2 * between
    return total


def _steadied(factor: FactorLoadings, time: Floats, tilts: Floats) -> Floats:
    """Ranges of tilts, widened a little so that runs of steps share one, and with it their quantile tables."""
    slack = np.minimum(_WIDENING * (tilts[1] - tilts[0]), factor.room(time, tilts) / 2)
    outward = np.array([[-1.0], [1.0]])
    held, limit = tilts * outward, tilts * outward + slack
    first = 0
    for step in range(1, len(time)):
        run = slice(first, step + 1)
        if ((widest := held[:, run].max(axis=1)) <= limit[:, run].min(axis=1)).all():
            held[:, run] = widest[:, None]
        else:
            first = step
    return held * outward
