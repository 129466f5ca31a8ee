"""The kernel for two independent factors: ``E[(Σⱼ cⱼ M¹(vⱼ) M²(wⱼ))⁺]``, for many claims at once.

Each claim takes the first of three routes whose error is small enough:

1. A half-plane whose slope it shares with the other strikes of its swap.
2. A half-plane of its own.
3. Bands of one state, which cost a hundred times as much and serve any boundary.

Small enough is the tolerance, or ``VOL_PRECISION`` of the claim's implied vol if that is more.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ....arrays import Bools, Floats, Ints, keep_freed_memory
from ....dynamics.law import Law
from ....errors import PricingError
from ....warn import warn
from ...bachelier import implied_vols
from ..kernel import TOLERANCE, Prices
from ..measures import measures_of
from ..plans import Plans
from .bands import bands
from .far_field import missed_at_peak, missed_on_axes
from .half_planes import Lines, half_planes
from .plane import TRACE, Axis, Estimates, Plane, Tangents, tangents

VOL_PRECISION = 4e-5
"""The error allowed in an implied normal vol, as a share of it: 0.01 bp of 250 bp."""

LAW_TOLERANCE = 1e-8
"""What the time rule may add to the price of a claim with three terms or more. It is far within ``VOL_PRECISION``."""

_LAW_ERROR = 2e-6  # the most that this rule leaves, as a share of the time value
_ROUGH_PRECISION = 0.05  # a rough price is given up only if its expansion has broken down
_ROUGH_ORDER, _ORDER = 3, 5
_DOMINANCE = 5.0  # by which the other factor must outweigh the leading one to take the poles from it


class Part(NamedTuple):
    """One factor's law, and the loadings on it of the terms of each row."""

    law: Law
    loadings: Floats
    d_loadings: Floats | None = None  # derivatives in its volatility's parameters; asks for a gradient


@dataclass(frozen=True)
class PairClaims:
    """Claims to ``(Σⱼ values[i, j] · M¹ M²)⁺`` with the loadings and the laws of ``row[i]``, in present values."""

    parts: tuple[Part, Part]
    row: Ints
    values: Floats
    family: Ints  # by claim: those of one family have one row, and differ only in their strikes
    needed: Bools  # the terms whose exercise probability is wanted, even if their value is zero
    leading: int = 0  # the factor whose rows share their time nodes, and so is the cheaper to carry the poles
    rough: bool = False  # whether route 1 will do, unchecked and with fewer nodes


def price_pairs(claims: PairClaims, tolerance: float | Floats = TOLERANCE, plans: Plans | None = None) -> Prices:
    """Price claims on two factors. The arguments and the result are as for the kernel's ``price``.

    The gradient has the first factor's parameters, and then the second's.

    Raises
    ------
    PricingError
        If a loading fails the moment condition, or no route converges.
    """
    keep_freed_memory()
    tolerance = np.full(len(claims.row), tolerance, float)
    relative = float((tolerance / (abs(claims.values).sum(axis=1) + TRACE)).min(initial=np.inf))
    first, second = (Axis.of(measures_of(*part, relative)) for part in claims.parts)
    in_money = claims.values.sum(axis=1) > 0  # by parity, the opposite claim has the same time value
    values = np.where(in_money[:, None], -claims.values, claims.values)
    plane = Plane((first, second), claims.row, values, claims.needed | (values != 0), tolerance)

    found = Estimates.blank(plane)
    if len(live := np.flatnonzero(_is_random(plane))):
        ordered, results = (plane.turned(), found.turned()) if claims.leading else (plane, found)
        results.put(live, _by_routes(ordered.select(live), claims.family[live], claims.rough, plans))
    exercise = np.clip(np.where(in_money[:, None], 1 - found.exercise, found.exercise), 0, 1)
    gradient = None if claims.parts[0].d_loadings is None else np.hstack(found.gradients)
    return Prices(np.maximum(found.value, 0), found.error, exercise, gradient)


def _is_random(plane: Plane) -> Bools:
    """Whether each claim has a positive term, and terms that do not all move alike."""
    present, moves = plane.values != 0, np.zeros(len(plane.row), bool)
    for axis in plane.axes:
        loadings = axis.measures.loadings[plane.row]
        own = np.take_along_axis(loadings, present.argmax(axis=1)[:, None], axis=1)
        moves |= ((loadings != own) & present).any(axis=1) & (axis.deviation[plane.row] > 0)
    return moves & (plane.values > 0).any(axis=1)


def _allowed(plane: Plane, value: Floats, precision: float = VOL_PRECISION) -> Floats:
    """The error that each claim may have, if this is its value."""
    ones, value = np.ones(len(value)), np.where(np.isfinite(value), value, 0.0)
    vol, vega = implied_vols(value, np.arange(len(value)), ones, plane.values.sum(axis=1), ones)
    return np.maximum(2 * plane.tolerance, precision * vol * vega)


def _by_routes(plane: Plane, family: Ints, rough: bool, plans: Plans | None) -> Estimates:
    found, tangent = Estimates.blank(plane), tangents(plane)
    found.error[:] = np.inf
    todo, precision = np.flatnonzero(tangent.found), _ROUGH_PRECISION if rough else VOL_PRECISION
    for route, families in enumerate([family, np.arange(len(family))]):
        store = None if plans is None or route else plans.at("pairs")
        found.put(todo, _on_lines(plane.select(todo), tangent.select(todo), families[todo], rough, store))
        failed = ~(found.error <= _allowed(plane, found.value, precision))
        todo = todo[failed[todo] & (np.bincount(family[todo])[family[todo]] > 1)]
        if not len(todo):
            break

    weak_first = tangent.exposure[:, 0] < tangent.exposure[:, 1]  # the weaker factor needs fewer bands
    for turned in (False, True):
        if len(own := np.flatnonzero(failed & (weak_first == turned))):
            claims, results = (plane.turned(), found.turned()) if turned else (plane, found)
            results.put(own, bands(claims.select(own), _allowed))
    _require_convergence(found.error, _allowed(plane, found.value, precision), abs(plane.values).sum(axis=1))
    if plane.values.shape[1] > 2:
        found.error[:] += _LAW_ERROR * abs(found.value)
    return found


def _require_convergence(error: Floats, allowed: Floats, gross: Floats) -> None:
    if not (error < 1e3 * allowed + 1e-8 * gross).all():
        raise PricingError(
            "the integral over two factors failed: check the drivers' cumulants, strips, drifts and cones"
        )
    if count := int((error > 2 * allowed + 1e-9 * gross).sum()):
        warn(
            f"{count} option(s) on two factors missed their accuracy, since a driver's law is too peaked; read the "
            "error_estimate of their results, or give the driver a Brownian part"
        )


def _on_lines(plane: Plane, tangent: Tangents, family: Ints, rough: bool, plans: Plans | None) -> Estimates:
    """Half-planes with one slope for each family, through each claim's point on its boundary."""
    found, exact = Estimates.blank(plane), plane.values.shape[1] == 2
    family = np.unique(family, return_inverse=True)[1]
    first, second = (np.bincount(family, exposure) for exposure in tangent.exposure.T)
    for turned in (False, True):
        if not len(own := np.flatnonzero((second > _DOMINANCE * first)[family] == turned)):
            continue
        claims, results = (plane.turned().select(own), found.turned()) if turned else (plane.select(own), found)
        point, normal = (array[own, ::-1] if turned else array[own] for array in (tangent.point, tangent.normal))
        members = np.unique(family[own], return_inverse=True)[1]
        upper = np.copysign(1.0, normal[:, 0])
        slope = np.bincount(members, upper * normal[:, 1]) / np.bincount(members, upper * normal[:, 0])
        lines = Lines(members, slope, point[:, 0] + slope[members] * point[:, 1], upper)
        order = 1 if exact else _ROUGH_ORDER if rough else _ORDER
        estimates, correction = half_planes(claims, lines, order, None if plans is None else plans.at(turned))
        if not (exact or rough):
            coarse = claims._replace(tolerance=_allowed(claims, estimates.value) / 100)
            across = abs(normal[:, :1]) * np.column_stack([upper, upper * slope[members]]), normal[:, 0] * lines.x
            estimates.error[:] += np.maximum(missed_on_axes(coarse, *across) - abs(correction), 0)
            estimates.error[:] += missed_at_peak(claims, *across)
        results.put(own, estimates)
    return found
