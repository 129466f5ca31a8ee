"""The coordinates of a driver, chosen so that every point is admissible and the quotes are nearly linear in them.

A driver's own parameters suit neither aim: the moment condition ties them to the loadings, and each of them moves the
level of vol. So each bucket has these coordinates instead.

- The **deviation** is the log of its standard deviation under the forward measure of a typical quote. That is
  what options see, so a change in the smile leaves their level alone.
- The **upper tail** is the log of how far the strip extends beyond the order that the moment condition needs.
- The **lower tail** is the log of its rate under the forward measure of a reference date, which the quotes set. Under
  the terminal measure it would change with the horizon, for the same prices.
- The **shapes** are the further arguments of the driver's ``from_tails``.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ..arrays import Floats
from ..drivers.base import Driver, field_names, from_tails_array
from . import tuning


class Scales(NamedTuple):
    """What the volatility structure means for each bucket of the driver."""

    log_unit: Floats  # of the loadings, which the driver is divided by
    order: Floats  # of the highest exponential moment that a price needs
    tilt: Floats  # from the terminal measure to the reference date's: the loading of that bond


def has_tails(driver: Driver) -> bool:
    """Whether the strip ends, so that the driver has tail rates."""
    return math.isfinite(driver.strip[0]) or math.isfinite(driver.strip[1])


def tail_coordinate(rate: Floats | float) -> Floats:
    """The coordinate of a tail that decays at this rate."""
    return np.log(rate + tuning.TAIL_SHIFT)


def tail_rate(coordinate: Floats | float) -> Floats:
    """The inverse of ``tail_coordinate``."""
    return np.exp(coordinate) - tuning.TAIL_SHIFT


@dataclass(frozen=True)
class DriverMap:
    """The map from coordinates to the parameters of one ``kind`` of driver, for many buckets at once."""

    kind: Driver
    level: float  # a typical normal vol
    least_rate: float  # of a tail
    version_1: bool = False  # whether to measure the deviation as the fits in version 1 model files did

    def parameters(self, scales: Scales, coordinates: Sequence[Floats]) -> Floats:
        """The driver's parameters, along a new first axis. All the arguments have one shape."""
        unit = np.exp(scales.log_unit)
        variance = (np.exp(coordinates[0]) / unit) ** 2
        if has_tails(self.kind):
            _, upper, lower, *shapes = coordinates
            up = tuning.MOMENT_HEADROOM * scales.order + unit * tail_rate(upper)
            down = _terminal_rate(unit * tail_rate(lower), scales.tilt, unit * self.least_rate)
            variance = variance / self._variance_ratio(scales, up, down, shapes)
        else:
            _, *shapes = coordinates
            up = down = np.ones_like(variance)  # such a driver ignores them
        drivers = from_tails_array(self.kind, variance, up, down, dict(zip(self.kind.shape, shapes, strict=True)))
        return np.array([getattr(drivers, name) for name in field_names(self.kind)])

    def locate(self, scales: Scales, driver: Driver, size: float, default: Floats) -> Floats:
        """One bucket's coordinates for ``size`` times a driver of any kind. What it lacks is as in ``default``."""
        unit = math.exp(scales.log_unit)
        variance = driver.variance * (size * unit) ** 2
        shapes = [getattr(driver if type(driver) is type(self.kind) else self.kind, name) for name in self.kind.shape]
        tails = list(default[1 : len(default) - len(shapes)])
        if has_tails(self.kind) and has_tails(driver):
            least, needed = unit * self.least_rate, tuning.MOMENT_HEADROOM * float(scales.order)
            up, down = max(driver.strip[1] / size, needed + least), -driver.strip[0] / size
            lower = _reference_rate(down, float(scales.tilt), least)
            tails = [tail_coordinate((up - needed) / unit), tail_coordinate(lower / unit)]
            variance *= float(self._variance_ratio(scales, np.array(up), np.array(down), list(np.array(shapes))))
        return np.array([math.log(variance) / 2, *tails, *shapes])

    def _variance_ratio(self, scales: Scales, up: Floats, down: Floats, shapes: Sequence[Floats]) -> Floats:
        """The variance under the forward measure of a typical quote, over that under the terminal one.

        Under a measure with the tilt ``t`` the variance is ``θ″(t)``, taken here as a second difference.
        """
        if self.version_1:  # NIG's ratio, for any driver. The penalty on roughness, and so the optimum, depends on it
            tilt = (scales.order + scales.tilt) / 2
            return ((up - tilt) * (down + tilt) / (up * down)) ** -1.5
        tilt = scales.order + tuning.TYPICAL_PAYMENT * (scales.tilt - scales.order)
        vol = self.level / np.exp(scales.log_unit)
        trial = from_tails_array(self.kind, vol**2, up, down, dict(zip(self.kind.shape, shapes, strict=True)))
        step = tuning.VARIANCE_PROBE / vol
        on_axis, beside = trial.cumulant(np.array([tilt, tilt + 1j * step])).real
        return 2 * (on_axis - beside) / tuning.VARIANCE_PROBE**2


def _terminal_rate(rate: Floats, tilt: Floats, least: Floats) -> Floats:
    """A lower tail's rate under the terminal measure: its ``rate`` less the ``tilt``, but smoothly above ``least``."""
    room = rate - tilt - least
    eased = least + (room + np.hypot(room, 2 * _rounding(tilt, least))) / 2
    return np.where(tilt > 0, eased, rate)


def _reference_rate(down: float, tilt: float, least: float) -> float:
    """The inverse of ``_terminal_rate``."""
    room = max(down - least, 1e-9 * least)
    return least + max(tilt + room - _rounding(tilt, least) ** 2 / room, 0.0) if tilt > 0 else least + room


def _rounding(tilt: Floats | float, least: Floats | float) -> Any:
    """The width of that easing. It does not vanish with the tilt, or the cost would have a kink."""
    of_tilt, of_least = tuning.TAIL_ROUNDING
    return of_tilt * tilt + of_least * least
