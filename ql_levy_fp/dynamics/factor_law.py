"""The law of a coupon under several factors: ``K(z) = Σ ∫ θ(a + z (b − a)) ds``, summed over the factors.

``a(s)`` is the loading of the payment bond and ``b(s)`` that of the coupon, so those claims are ``M(0)`` and ``M(1)``.
The time rule is adaptive. To first order, an error ``ΔK`` in the normalised cumulant moves the price at any strike by
at most ``1/π ∫ |exp K| |ΔK| / |z (z − 1)| du`` along ``z = 1/2 + iu``, and that bound is what the rule controls. It
also holds where ``b − a`` vanishes or changes sign.

If the period ends on another date than the payment, with a bond loading ``e(s)``, the forward growth is multiplied by
the exponential of ``Σ ∫ θ(b) − θ(a) − θ(e + b − a) + θ(e) ds``. The rule controls that integral too.
Where overnight rates have unequal weights, ``b − a`` and ``θ(e + b − a) − θ(e)`` are each a weighted sum over days.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ..arrays import Complexes, Floats, Ints
from ..drivers.base import Piece
from ..errors import PricingError
from .breaks import distinct
from .frame import Coupons, Periods
from .law import Law, Pieces, TimeNodes
from .loadings import Claim, FactorLoadings
from .quadrature import gauss

_ORDERS = (1, 2, 4, 7, 11, 16, 23)
_RATIO = 3.0
_PROBES: Any = 0.5 + 0.5j * _RATIO ** np.arange(30)
_SAFETY = 8.0
_FINEST = 2e-14  # the rounding error of a cumulant
_MOST_HALVINGS = 50
_MOST_PANELS = 400_000
_MOST_VALUES = 200_000


class _Panels(NamedTuple):
    row: Ints
    first: Floats
    width: Floats

    def select(self, chosen: Any) -> _Panels:
        return _Panels(*(array[chosen] for array in self))


class _Nodes(NamedTuple):
    """Arrays of shape (panels, nodes)."""

    row: Ints
    weight: Floats
    offset: Floats
    scale: Floats
    timing: Floats  # the integrand of the timing adjustment

    def select(self, chosen: Any) -> _Nodes:
        return _Nodes(*(array[chosen] for array in self))

    def timing_total(self) -> Floats:
        return (self.weight * self.timing).sum(axis=1)


class _Integral:
    """The part of the cumulants that comes from one piece of one factor's driver."""

    def __init__(self, factor: FactorLoadings, piece: Piece, periods: Periods, cuts: Sequence[Floats]) -> None:
        self.factor, self.piece, self.periods = factor, piece, periods
        spans = []
        for row, end in enumerate(np.minimum(periods.expiry, piece.end).tolist()):
            if piece.start < end:
                edges = [piece.start, *distinct(cuts[row], piece.start, end).tolist(), end]
                spans += [(row, first, last - first) for first, last in itertools.pairwise(edges)]
        rows, first, width = np.reshape(spans, (-1, 3)).T
        self.panels = _Panels(rows.astype(int), first, width)

    def nodes(self, panels: _Panels, order: int) -> _Nodes:
        points, weights = gauss(order)
        time = (panels.first[:, None] + panels.width[:, None] * points).ravel()
        row, periods = np.repeat(panels.row, order), self.periods
        maturities, jumps = (table[row].T for table in periods.weights)
        shares = np.outer(np.arange(len(jumps)) == 0, periods.fraction[row])
        claims = self.factor.of(Claim(maturities, shares, periods.index), time)
        self.factor.cumulant(time, claims)  # checks the moment condition
        bond, scale, timing = claims[-1], (jumps * (claims - claims[-1])).sum(axis=0), np.zeros(len(time))
        if periods.mistimed.any():
            bond = self.factor.of(Claim(periods.payment[row], np.zeros(1)), time)
            paid = np.array([bond, bond + scale])
            self.factor.cumulant(time, paid)
            cumulants = self.piece.driver.cumulant(np.concatenate([paid, claims])).real
            timing = cumulants[1] - cumulants[0] - (jumps * (cumulants[2:] - cumulants[-1])).sum(axis=0)
        parts: tuple[Any, ...] = row, np.outer(panels.width, weights), bond, scale, timing
        return _Nodes(*(part.reshape(-1, order) for part in parts))

    def total(self, nodes: _Nodes, z: Complexes) -> Complexes:
        """The normalised cumulant of each panel, with shape (panels, points)."""
        sums, step = np.empty((len(nodes.row), len(z)), complex), _MOST_VALUES // (nodes.row.shape[1] * (len(z) + 2))
        for begin in range(0, len(sums), step):
            _, weight, offset, scale, _ = nodes.select(slice(begin, begin + step))
            values = self.piece.driver.cumulant(offset[..., None] + scale[..., None] * np.append(z, [0, 1]))
            values = (weight[..., None] * values).sum(axis=1)
            sums[begin : begin + step] = values[:, :-2] - (1 - z) * values[:, [-2]] - z * values[:, [-1]]
        return sums

    def rule(self, z: Complexes, importance: Floats, allowed: Floats) -> list[_Nodes]:
        """Nodes whose errors at ``z``, weighted by ``importance``, stay within what each row is ``allowed`` a year."""
        panels, accepted = self.panels, []
        narrow = self.periods.expiry / 100  # panels graded toward a singularity keep a share of the error
        for _ in range(_MOST_HALVINGS):
            nodes = self.nodes(panels, _ORDERS[0])
            value = self.total(nodes, z)
            for order in _ORDERS[1:]:
                finer = self.nodes(panels, order)
                better = self.total(finer, z)
                error = (abs(better - value) * importance[panels.row]).sum(axis=1)
                error += abs(finer.timing_total() - nodes.timing_total())
                done = error <= allowed[panels.row] * np.maximum(panels.width, narrow[panels.row])
                accepted.append(nodes.select(done))
                panels, nodes, value = panels.select(~done), finer.select(~done), better[~done]
                if done.all():
                    return accepted
            if len(panels.row) > _MOST_PANELS:
                break
            half = panels.width / 2
            panels = _Panels(np.tile(panels.row, 2), np.append(panels.first, panels.first + half), np.tile(half, 2))
        raise PricingError(
            f"the time integral of {self.piece.driver!r} does not converge near t = {np.median(panels.first):.4g}: "
            "smooth the volatility there, or use MonteCarloCapFloorEngine"
        )


def factor_coupons(factors: Sequence[FactorLoadings], periods: Periods, tolerance: float) -> Coupons:
    """Overnight periods, or those of a tenor in variant a, that have yet to fix."""
    law, timing = _coupon_law(factors, periods, tolerance)
    values = periods.term_values("a")
    gains = values * np.expm1(timing)[:, None] if periods.mistimed.any() else None
    # A rate with no volatility has the loading of its payment bond, and the kernel gives it no time value.
    return Coupons(law, np.outer(law.variance > 0, [0.0, 1.0]), values, gains=gains)


def _coupon_law(factors: Sequence[FactorLoadings], periods: Periods, tolerance: float) -> tuple[Law, Floats]:
    """One row for each period, which must have yet to fix, and the log of the factor on its forward growth.

    ``tolerance`` is the error allowed in a price.
    """
    integrals, earliest = [], np.minimum(periods.start, periods.payment)
    for factor in factors:
        cuts = [factor.breaks(periods.index, max(start, 0.0)) for start in earliest.tolist()]
        if periods.index is None:  # the coupon's loading bends at each step of its weights, and at each grid date
            cuts = [
                np.r_[own, steps, factor.frame.grid[factor.frame.grid > steps[0]]]
                for own, steps in zip(cuts, periods.weights.times, strict=True)
            ]
        integrals += [_Integral(factor, piece, periods, cuts) for piece in factor.pieces]
    integrals = [integral for integral in integrals if len(integral.panels.row)]

    rough = np.zeros((len(periods), len(_PROBES)))
    for integral in integrals:
        np.add.at(rough, integral.panels.row, integral.total(integral.nodes(integral.panels, 7), _PROBES).real)
    # Half the exponent allows for the error of this first estimate.
    importance = np.exp(np.minimum(rough, 0) / 2) * math.log(_RATIO) / (math.pi * abs(_PROBES))
    matters = importance.max(axis=0) > 1e-18
    allowed = max(tolerance, _FINEST) / (_SAFETY * len(factors) * periods.expiry)

    pieces, timing = Pieces([integral.piece for integral in integrals]), np.zeros(len(periods))
    groups: dict[int, list[Floats]] = {}
    for number, integral in enumerate(integrals):
        for nodes in integral.rule(_PROBES[matters], importance[:, matters], allowed):
            columns = [nodes.row, np.full(nodes.row.shape, number), nodes.weight, nodes.scale, nodes.offset]
            groups.setdefault(pieces.group[number], []).append(np.reshape(columns, (len(columns), -1)))
            np.add.at(timing, nodes.row[:, 0], nodes.timing_total())

    tables, low, high = [], np.full(len(periods), -np.inf), np.full(len(periods), np.inf)
    for parts in groups.values():
        listed = np.concatenate(parts, axis=1)
        row, piece, *others = listed[:, np.argsort(listed[0], kind="stable")]
        tables += TimeNodes.by_row(len(periods), row.astype(np.int64), piece.astype(np.int64), *others)
    for table in tables:
        own_low, own_high = pieces.strip(table.piece, table.offset, table.scale, table.weight > 0)
        low, high = np.maximum(low, own_low), np.minimum(high, own_high)
    return pieces.law(tables, low, high), timing
