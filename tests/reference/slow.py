"""Caplets for any driver by adaptive integrals along rays, one for each term and each exercise boundary.

It takes a driver's cumulant and a volatility's loadings from the package, but no quadrature, root or contour.
"""

import itertools
import math

import numpy as np
from scipy.optimize import brentq, minimize_scalar

from ql_levy_fp.drivers.base import pieces_of

_TIME = np.polynomial.legendre.leggauss(14)
_RAY = np.polynomial.legendre.leggauss(20)


def _panels(cuts, rule):
    cuts = np.asarray(cuts)
    half = np.diff(cuts)[:, None] / 2
    return (cuts[:-1, None] + half * (1 + rule[0])).ravel(), (half * rule[1]).ravel()


class Cumulant:
    """``K(z) = ∫ θₛ((base + z slope(s)) exp(growth s)) ds`` up to ``end``; ``slope`` is constant before ``kinks``."""

    def __init__(self, process, growth, end, base=0.0, slope=np.ones_like, kinks=()):
        self.parts, self.low, self.high, self.drift, self.variance = [], -math.inf, math.inf, 0.0, 0.0
        for piece in pieces_of(process):
            first, last = piece.start, min(piece.end, end)
            if first >= last:
                continue
            cuts = {first, last, *kinks}
            grading = 4.0 ** -np.arange(1, 15)
            if growth:
                depths = np.concatenate([grading, np.arange(1.0, 60, 1.5)]) / abs(growth)
                cuts |= set(first + depths if growth < 0 else last - depths)
            if kinks and last > kinks[0]:
                opens = max(first, kinks[0])
                cuts |= set(opens + (last - opens) * grading) | set(last - (last - opens) * 2.0 ** -np.arange(1, 30))
            cuts = sorted(cut for cut in cuts if first <= cut <= last)
            times, weights = _panels(cuts, _TIME) if len(cuts) > 2 else (np.array([first]), np.array([last - first]))
            times, weights = np.append(times, cuts), np.append(weights, np.zeros(len(cuts)))
            size = np.exp(growth * times)
            offset, scale = base * size, slope(times) * size
            moving = scale > 1e-200
            self.low = max(self.low, np.max((piece.driver.strip[0] - offset[moving]) / scale[moving], initial=-np.inf))
            self.high = min(self.high, np.min((piece.driver.strip[1] - offset[moving]) / scale[moving], initial=np.inf))
            self.drift += piece.driver.drift * weights @ scale
            self.variance += piece.driver.variance * weights @ scale**2
            used = weights > 0
            self.parts.append((piece.driver, weights[used], offset[used], scale[used]))

    def __call__(self, z):
        z = np.asarray(z)[..., None]
        return sum(driver.cumulant(offset + scale * z) @ weights for driver, weights, offset, scale in self.parts)


def _along_ray(cumulant, exponent, factor, x, crossing, reach):
    """``1/(2πi) ∫ exp(exponent(z)) factor(z) dz`` on two rays from ``crossing``; ``reach`` is the first step."""
    top = exponent(crossing)
    if top < -700:
        return 0.0
    radii = reach * 2.0 ** np.arange(70)
    for lean in np.outer(0.4 / 2.0 ** np.arange(12), [1, -1]).ravel():
        direction = 1j * np.exp(-1j * lean * math.copysign(1, x - cumulant.drift))
        z = crossing + radii * direction
        growth = exponent(z).real - top
        sizes = growth + np.log(abs(factor(z)) * radii)
        panels = np.argmax(np.append(sizes, -np.inf) < sizes[0] - 40) + 1
        if growth[:panels].max() < 3:
            break

    def panel(low, high):
        radius, weights = _panels([low, high], _RAY)
        z = crossing + radius * direction
        return (np.exp(exponent(z) - top) * factor(z) * direction).imag @ weights

    def refined(low, high, whole, depth):
        middle = (low + high) / 2
        left, right = panel(low, middle), panel(middle, high)
        if abs(left + right - whole) < 1e-11 * math.exp(sizes[0]) or depth == 8:
            return left + right
        return refined(low, middle, left, depth + 1) + refined(middle, high, right, depth + 1)

    cuts = [0.0, *radii[:panels:2], radii[min(panels, len(radii) - 1)]]
    return math.exp(top) / math.pi * sum(refined(*span, panel(*span), 0) for span in itertools.pairwise(cuts))


def _saddle(cumulant, size, origin, side, x):
    """The least of ``size`` on one side of ``origin``, the point that has it, and the room around that point."""
    room = cumulant.high - origin if side > 0 else origin - cumulant.low
    unit = cumulant.variance**-0.5
    far = min(
        max(7 / 8 * room, min(room - 0.5 / (abs(x) + 1 / unit), (1 - 1e-9) * room)), unit * (100 + 4 * abs(x) * unit)
    )
    best = minimize_scalar(
        lambda y: size(origin + side * math.exp(y)),
        bounds=(math.log(min(far, unit)) - 25, math.log(far)),
        method="bounded",
        options={"xatol": 1e-4},
    )
    distance = math.exp(best.x)
    return best.fun, origin + side * distance, min(distance, room - distance, unit)


def tails(cumulant, loading, x):
    """The chances of ``X ≤ x`` and of ``X > x`` under the measure of ``loading``, the smaller to relative accuracy."""
    at_loading = cumulant(loading)

    def exponent(z):
        return cumulant(z) - at_loading - (z - loading) * x

    def size(z):
        return exponent(z) - math.log(abs(z - loading) or 1e-300)

    saddles = {side: _saddle(cumulant, size, loading, side, x) for side in (1, -1)}
    side = min(saddles, key=lambda side: saddles[side][0])
    tail = side * _along_ray(cumulant, exponent, lambda z: 1 / (z - loading), x, *saddles[side][1:])
    return (1 - tail, tail) if side > 0 else (tail, 1 - tail)


def density(cumulant, loading, x):
    """The density at ``x`` under the measure of ``loading``."""
    at_loading = cumulant(loading)

    def exponent(z):
        return cumulant(z) - at_loading - (z - loading) * x

    _, crossing, _ = min(_saddle(cumulant, exponent, loading, side, x) for side in (1, -1))
    reach = min(crossing - cumulant.low, cumulant.high - crossing, cumulant.variance**-0.5)
    return _along_ray(cumulant, exponent, np.ones_like, x, crossing, reach)


def claim(cumulant, loadings, values):
    """The time value of ``(Σ values · M(loadings))⁺``, the chance of exercise under the first term, and the roots."""
    loadings, values = np.array([(v, c) for v, c in zip(loadings, values, strict=True) if c]).T
    levels = np.log(abs(values)) - cumulant(loadings)

    def payoff(x):
        exponents = levels + np.multiply.outer(x, loadings - loadings[0])
        return np.exp(exponents - exponents.max(axis=-1, keepdims=True)) @ np.sign(values)

    scan = math.sqrt(cumulant.variance) * np.sinh(np.linspace(-24, 24, 20_000))
    positive = payoff(scan) > 0
    roots = [brentq(payoff, scan[k], scan[k + 1], xtol=1e-300) for k in np.flatnonzero(np.diff(positive))]
    below, above = np.array([[(0, 1), *(tails(cumulant, v, x) for x in roots), (1, 0)] for v in loadings]).T
    chances = np.where(below[1:] < 0.5, np.diff(below, axis=0), -np.diff(above, axis=0))  # by interval and term
    exercised = np.arange(len(roots) + 1) % 2 != positive[0]
    value = -chances[~exercised].sum(axis=0) @ values if values.sum() > 0 else chances[exercised].sum(axis=0) @ values
    return value, chances[exercised, 0].sum(), roots


def caplet(dynamics, frame, periods, row, strike):
    """``claim`` for the caplet on one period."""
    volatility, one = dynamics.volatility, periods.select(row)
    start = max(one.start, 0.0)
    first, last = (float(volatility.bond(frame, np.array(time))) for time in (start, one.end))
    total, struck = 1 + one.accrual * one.forward, 1 + one.accrual * strike
    if one.index is None:
        if first == last:
            return 0.0, float(total > struck), []
        kinks = [start, *(kink for kink in volatility.kinks(frame) if start < kink < one.end)]

        def unfixed(times):
            return volatility.bond(frame, np.maximum(times, start)) - last

        cumulant = Cumulant(dynamics.driver, volatility.scale_rate, one.end, last, unfixed, kinks)
        return claim(cumulant, [0.0, 1.0], one.discount * np.array([-struck, total]))
    spread = float(volatility.spread(dynamics.variant, one.index, frame.tenors[one.index], np.array(start)))
    growth = one.growth if dynamics.variant == "b" else 0.0
    cumulant = Cumulant(dynamics.driver, volatility.scale_rate, one.expiry)
    return claim(cumulant, [last, first, first + spread], one.discount * np.array([-struck, growth, total - growth]))
