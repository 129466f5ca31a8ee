"""The coordinates of two factors: a lasting one, and one whose effect fades within a few years of maturity.

Each has the coordinates that it would have alone, with one change. The fading factor's vol is measured as a ``ratio``
to the lasting one's, in the same bucket. The quotes set the level of vol at every expiry, but show the ratio only where
an expiry has several tenors. The other buckets then inherit it.
"""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
from scipy.linalg import block_diag

from ..arrays import Floats
from ..dynamics.base import Dynamics, parts_of
from ..dynamics.factors import MultiFactorDynamics
from . import tuning
from .box import Box, Coordinate
from .coordinates import Coordinates


class TwoFactorCoordinates(Box):
    """Those of the ``lasting`` factor, and then of the ``fading`` one, whose driver has the same knots."""

    def __init__(self, lasting: Coordinates, fading: Coordinates) -> None:
        super().__init__(lasting.setting, [*lasting.all, *map(_of_fading_factor, fading.all)])
        self._lasting, self._fading, self._count = lasting, fading, len(lasting.all)
        deviations = {self.all[position].span: position for position in reversed(self.where("deviation"))}
        self._to_own = np.eye(len(self.all))  # turns each ratio into the fading factor's own deviation
        for position in self.where("ratio"):
            self._to_own[position, deviations[self.all[position].span]] = 1.0

    def build(self, x: Floats, held: Mapping[str, float]) -> tuple[Dynamics, Floats]:
        own = self._to_own @ x
        lasting, by_lasting = self._lasting.build(own[: self._count], _of_factor(held, 0))
        fading, by_fading = self._fading.build(own[self._count :], _of_factor(held, 1))
        dynamics = MultiFactorDynamics([lasting, fading], self.setting.variant)
        return dynamics, block_diag(by_lasting, by_fading) @ self._to_own

    def measure(self, dynamics: Dynamics, default: Floats) -> Floats:
        lasting, *others = parts_of(dynamics)
        values = np.append(self._lasting.measure(lasting, default[: self._count]), default[self._count :])
        if not others:
            return values
        own = self._to_own @ values
        own[self._count :] = self._fading.measure(others[0], own[self._count :])
        return np.asarray(np.linalg.solve(self._to_own, own), float)


def _of_fading_factor(coordinate: Coordinate) -> Coordinate:
    coordinate = coordinate._replace(name=coordinate.name.replace("the ", "the fading factor's ", 1), factor=1)
    if coordinate.role == "reversion":
        return coordinate._replace(role="decay", scatter=1.0)
    if coordinate.role == "deviation":
        low, start, high = np.log(tuning.RATIO_RANGE)
        return coordinate._replace(role="ratio", low=low, start=start, high=high, scatter=0.5)
    return coordinate


def _of_factor(held: Mapping[str, float], number: int) -> dict[str, float]:
    prefix = f"factor[{number}]."
    return {name.removeprefix(prefix): value for name, value in held.items() if name.startswith(prefix)}
