"""Sample a driver that has no sampler of its own, from a table of its quantiles.

Let ``K`` be the cumulant of the increment less a centre. For ``x > 0``,

    P(X > x) = 1/π Im ∫ (exp K(z) − 1) exp(−z x) dz / z

along a ray that leans right of the imaginary axis, and the left tail is its mirror image. With ``|z|`` and ``x``
on geometric grids the trapezoid rule is a convolution, and it resolves a peak of any sharpness and the far tails.
Each table is checked against the characteristic function before it is used.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np
import scipy
from scipy.special import expit

from ...arrays import Floats
from ...drivers.base import Driver
from ...errors import PricingError

_TAIL = 1e-10  # the probability beyond each end of a table
_NEGLIGIBLE = -28.0  # the logarithm of a transform that no longer counts
_NEAREST = 1e-6  # the least distance from the centre that is resolved, in units of the law's scale
_ACCURACY = 1e-4  # the relative error allowed in one minus the characteristic function
_ATTEMPTS = 5
_CELLS = 8  # between two points at which the distribution is computed


class QuantileTable:
    """The law of ``L(time)`` under an exponential ``tilt``, as quantiles that are linear in the log-odds."""

    def __init__(self, driver: Driver, time: float, tilt: float) -> None:
        self._driver, self._time, self._tilt = driver, time, tilt
        # The scale is the standard deviation, unless the tilt has widened the bulk of the law.
        scales = math.sqrt(driver.variance * time) * 2.0 ** np.arange(50)
        self._unit = float(scales[self._cumulant(1j / scales).real < -0.5].max(initial=scales[0]))
        self._room = min(tilt - driver.strip[0], driver.strip[1] - tilt, 1 / self._unit)
        frequencies = np.geomspace(0.01, 100 / _NEAREST, 81) / self._unit
        with np.errstate(all="ignore"):
            values = self._cumulant(1j * frequencies)
            # The phase where the transform dies out gives the peak of a peaked law, and about the mean of a smooth one.
            last = min(np.append(np.flatnonzero(values.real < _NEGLIGIBLE), len(values) - 1))
            self._centre = float(values[last].imag / frequencies[last])
            tests = [4, 12, 16, 24]
            exact = np.exp(values[tests] - 1j * frequencies[tests] * self._centre)
            allowed = _ACCURACY * abs(1 - exact) + 2 * _NEAREST * self._unit * frequencies[tests]
            for attempt in range(_ATTEMPTS):
                if self._fill(0.3 * min(driver.cone, math.pi / 4) / 2**attempt):
                    error = abs(self._transform(frequencies[tests]) - exact)
                    if (error <= allowed).all():
                        return
        raise PricingError(
            f"the distribution of {driver!r} over {time:.3g} years could not be inverted: "
            "check its cumulant, strip and cone, or give it a sample method"
        )

    def sample(self, rng: np.random.Generator, size: int) -> Floats:
        """Independent draws."""
        return self._centre + np.interp(rng.logistic(size=size), self._odds, self._quantiles)

    def _cumulant(self, z: Any) -> Any:
        values = self._driver.cumulant(self._tilt + np.append(z, 0))
        return self._time * (values[:-1] - values[-1])

    def _fill(self, angle: float) -> bool:
        """Make the table from rays at this angle to the vertical. False if the transform grows along them."""
        if not angle > 1e-3:
            return False
        step = angle / 4.7  # the rule's error is about exp(−2π angle / step)
        nearest, farthest = _NEAREST * self._unit, max(1e4 * self._unit, 40 / self._room)
        count = int(math.log(farthest / nearest) / step) + 1
        lowest = 1e-12 * self._room
        nodes = int(math.log(40 / (angle * nearest * lowest)) / step) + 1
        ray = lowest * np.exp(1j * (math.pi / 2 - angle) + step * np.arange(nodes + count - 1))
        kernel, distance = np.exp(-nearest * ray), nearest * np.exp(step * np.arange(count))
        tails = []
        for z in (-ray[:nodes], ray[:nodes]):
            exponent = self._cumulant(z) - self._centre * z
            exponent[np.logical_or.accumulate(exponent.real < _NEGLIGIBLE)] = -100.0
            exponent[abs(kernel[:nodes]) < 1e-17] = 0.0
            if not (exponent.real < 6).all():
                return False
            tails.append(np.convolve(kernel, np.expm1(exponent)[::-1], "valid").imag * step / math.pi)
        left, right = (np.minimum.accumulate(np.clip(tail, _TAIL / 2, 1 - _TAIL / 2)) for tail in tails)
        odds = np.maximum.accumulate(np.log(np.append((left / (1 - left))[::-1], (1 - right) / right)))
        x = np.append(-distance[::-1], distance)
        # Of the points that share a probability, keep the nearest to the bulk of the law.
        rises = np.diff(odds) > 1e-9
        keep = np.where(odds < 0, np.append(rises, True), np.append(True, rises))
        x, odds = x[keep], odds[keep] + 1e-12 * np.arange(keep.sum())
        if len(x) < 2 or not np.isfinite(odds).all():
            return False
        self._odds: Floats = np.interp(np.arange(_CELLS * (len(x) - 1) + 1) / _CELLS, np.arange(len(x)), odds)
        self._quantiles: Floats = scipy.interpolate.PchipInterpolator(odds, x)(self._odds)
        return True

    def _transform(self, frequencies: Floats) -> Any:
        """The characteristic function of the table, about its centre."""
        quantiles = self._quantiles
        mass = np.diff(expit(self._odds))
        phase = np.outer(frequencies, (quantiles[1:] + quantiles[:-1]) / 2)
        return (np.exp(1j * phase) * np.sinc(np.outer(frequencies, np.diff(quantiles)) / (2 * math.pi))) @ mass
