"""A European on two factors as an integral over both states, with none of the half-planes or bands of the package.

Given the second state ``y``, the claim is one on the first state alone, whose price ``g(y)`` the one-factor kernel
gives to rounding. The outer integral is by parts, ``E[g] = g(0) + ∫ g′(y) (P(X > y) − 1{y < 0}) dy``, so that it needs
no density and a law may be as peaked as it likes. Its panels are halved until they settle.

``on_a_lattice`` shares no integration with the package at all, but needs smooth laws.
"""

import numpy as np

from ql_levy_fp.dynamics.factor_model import FactorModel
from ql_levy_fp.methods.fourier.kernel import Claims, price
from ql_levy_fp.methods.fourier.measures import measures_of
from ql_levy_fp.methods.fourier.tails import tails
from ql_levy_fp.methods.swap_loadings import term_loadings

# Lobatto's rule. It has nodes at both ends, so that no step in the integrand can hide next to one.
_NODES = (1 + np.array([-1, -((3 / 7) ** 0.5), 0, (3 / 7) ** 0.5, 1])) / 2
_WEIGHTS = np.array([9, 49, 64, 49, 9]) / 180


def _claims(swaptions, dynamics, frame):
    """The law and the loadings of each factor; and the terms of each strike's option that is out of the money."""
    swaps, factors = swaptions.swaps, []
    term, values = swaps.terms(dynamics.variant).term_by_swap[0], swaptions.present_values(dynamics.variant)
    for part in FactorModel(dynamics, frame).parts:
        table = term_loadings(swaps, part)
        loadings = table.loadings[None, term]
        factors.append((part.state.law(np.zeros(1), swaps.expiry, loadings.max(axis=1), 1e-12), loadings))
        values = values if table.gains is None else values * (1 + table.gains[term])
    return factors, values * np.where(values.sum(axis=1) > 0, -1, 1)[:, None]


def conditioned(swaptions, dynamics, frame, tolerance):
    """The time values of the strikes of one swap, each to about its ``tolerance``."""
    factors, values = _claims(swaptions, dynamics, frame)
    inner, outer = sorted(factors, key=lambda own: -np.ptp(own[1]) * own[0].variance[0] ** 0.5)
    tolerance = np.broadcast_to(tolerance, len(values))
    return np.array([_by_parts(inner, outer, *claim) for claim in zip(values, tolerance, strict=True)])


def _by_parts(inner, outer, values, tolerance):
    return sum(_half_line(inner, outer, values, tolerance, side) for side in (1, -1))


def _half_line(inner, outer, values, tolerance, side):
    """The part of the price from one side of the outer law's peak."""
    law, loadings = outer
    tilt = side * (side * loadings).max(keepdims=True)  # under its measure every term stays bounded on this side
    measure, gaps, deviation = measures_of(law, tilt), (loadings - tilt)[0], law.variance[0] ** 0.5
    centre = law.drift[0] * (abs(law.drift[0]) < 8 * deviation) + 1e-11 * deviation
    levels = measure.cumulants[0] - law(loadings)[0]

    def given(distance):
        terms = values * np.exp(np.outer(centre + side * distance, gaps) + levels)
        return terms * price(Claims(*inner, np.zeros(len(terms), np.int64), terms), tolerance / 1000).exercise

    def beyond(distance):
        ones = np.ones(len(distance))
        points = np.zeros(len(ones), np.int64), centre + side * distance, side * ones > 0
        return tails(measure, *points, ones[:, None], 1e-14 * ones).values[:, 0]

    def integrals(first, last):
        distance = (first[:, None] + np.outer(last - first, _NODES)).ravel()
        return (side * given(distance) @ gaps * beyond(distance)).reshape(len(first), -1) @ _WEIGHTS * (last - first)

    cuts = np.append(0, deviation * 2.0 ** np.arange(-6, 14))
    cuts = cuts[: 2 + np.flatnonzero(np.append(1.0, beyond(cuts[1:])) > 1e-13)[-1]]
    first, last = cuts[:-1], cuts[1:]
    total, whole = given(cuts[:1]).sum() * beyond(cuts[:1])[0], integrals(first, last)
    while len(first):
        assert len(first) < 1000, "the reference integral did not settle"
        middle = (first + last) / 2
        first, last = np.append(first, middle), np.append(middle, last)
        halves = integrals(first, last)
        settled = np.tile(abs(halves.reshape(2, -1).sum(axis=0) - whole) < tolerance / 30, 2)
        total += halves[settled].sum()
        first, last, whole = first[~settled], last[~settled], halves[~settled]
    return total


def on_a_lattice(swaptions, dynamics, frame, points=1024, reach=24):
    """The same time values, as a sum over a square lattice of densities that an FFT gives."""
    factors, values = _claims(swaptions, dynamics, frame)
    masses = []
    for law, loadings in factors:
        step = 2 * reach * law.variance[0] ** 0.5 / points
        z = loadings.T - 2j * np.pi * np.fft.rfftfreq(points, step)
        transforms = np.exp(law(z.reshape(1, -1)).reshape(z.shape) - law(loadings).T)
        masses.append(np.fft.irfft(transforms, points))  # by term, its measure of each point
    return np.array([np.maximum((masses[0].T * own) @ masses[1], 0).sum() for own in values])
