"""Exercise on the half-plane beyond a line ``Y = X¹ + b X² = x``, with a correction for the boundary's curvature.

Each term's probability of the half-plane is one Fourier integral, as in Singleton and Umantsev, "Pricing coupon-bond
options and swaptions in affine term structure models" (2002). With ``rⱼ = wⱼ − b vⱼ``,

    cⱼ Qⱼ(Y > x) = 1/(2πi) ∫ F(z, rⱼ) aⱼ / (z − vⱼ) dz,     F(z, r) = exp(K¹(z) + K²(r + b z) − z x),

where ``aⱼ = cⱼ exp(vⱼ x − K¹(vⱼ) − K²(wⱼ))``. This is the integral of ``tails``, but for ``r``. The ``rⱼ`` of a claim
are close together, so ``F`` is taken as a polynomial in ``r`` through a few Chebyshev nodes. With two terms they are
equal, the line is the boundary, and the price is exact.

Otherwise the half-plane misses the sliver between the line and the boundary. On the line the sum is
``f = Σⱼ aⱼ exp(rⱼ X²)``, and the sliver is ``f / g`` wide, where ``g`` is the slope of the sum across the line. So it
is worth ``E[f² δ(Y − x)] / 2|g|`` to second order. That needs only ``E[exp(r X²) δ(Y − x)] = 1/(2πi) ∫ F(z, r) dz``,
which the same polynomial gives. The corrected price barely depends on ``b`` and ``x``. So the strikes of a swap can
share a ``b``, and the gradient holds both still.
"""

from __future__ import annotations

import functools
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.special import comb

from ....arrays import Complexes, Floats, Ints
from ....dynamics.law import Block, Law
from ..contour import Contour, Integrals
from ..planning import plan_contours
from ..plans import Plans
from ..rowwise import RowProduct
from ..sensitivity import law_gradient
from ..tails import amplitudes_of
from .plane import TRACE, Estimates, Plane

_DOUBT = 0.5  # the share of the correction that counts as error
_ROUNDING = 1e-15
_MOST_WORK = 80_000  # values of the second driver's cumulant at once, so that arrays stay in the cache
_MARGIN = 0.2  # of a line's strip, at each end: lines share a contour only if the rest of their strips overlap
_FARTHEST = 20.0  # over the deviation; it stands in for an end of a strip that is further or infinite
_GREATEST_LOG = 300.0


class Lines(NamedTuple):
    """The line of each claim. Claims of one ``family`` share a row and a slope."""

    family: Ints  # by claim, numbered from zero
    slope: Floats  # by family, ``b``
    x: Floats  # by claim
    upper: Floats  # by claim, 1 if it is exercised above its line, and −1 if below


class HalfPlanes(NamedTuple):
    """Corrected prices, and the size of the correction in each."""

    estimates: Estimates
    correction: Floats


def half_planes(plane: Plane, lines: Lines, order: int, plans: Plans | None) -> HalfPlanes:
    """Price claims on their lines, with an odd number ``order`` of nodes in ``r``.

    One node serves two terms. Three correct for a line that is not the best, and five for curvature too. A claim whose
    nodes have no strip in common gets an infinite error.
    """
    pricing = _Pricing(plane, lines, order)
    for number, families in enumerate(_overlapping(pricing.law, pricing.centre)):
        items = np.flatnonzero(np.isin(lines.family, families))
        pricing.price(items, None if plans is None else plans.at(number))
    return pricing.result()


class _Pricing:
    """The sums of one call. ``t`` is ``r`` on the scale that takes each family's terms from −1 to 1."""

    def __init__(self, plane: Plane, lines: Lines, order: int) -> None:
        self.plane, self.lines, self.order = plane, lines, order
        self.first, self.second = first, second = plane.axes[0].measures, plane.axes[1].measures
        self.row = row = np.zeros(len(lines.slope), np.int64)  # by family
        row[lines.family] = plane.row
        needed = np.zeros((len(row), plane.values.shape[1]), bool)
        claim, term = np.nonzero(plane.needed)
        needed[lines.family[claim], term] = True

        r = second.loadings[row] - lines.slope[:, None] * first.loadings[row]
        least, most = np.where(needed, r, np.inf).min(axis=1), np.where(needed, r, -np.inf).max(axis=1)
        middle, half = (least + most) / 2, (most - least) / 2
        t = needed * (r - middle[:, None]) / np.where(half > 0, half, 1.0)[:, None]
        self.powers = np.stack([t**power for power in range(order)], axis=1)  # (families, order, terms)
        roots = np.sin(np.pi * (np.arange(order) - order // 2) / order)
        self.r = middle[:, None] + half[:, None] * roots
        self.to_powers = np.linalg.inv(np.vander(roots, increasing=True))
        self.law = _law_across(first.law.select(row), second.law.select(row), lines.slope, middle, half)
        self.centre = (first.loadings[row] * needed).sum(axis=1) / needed.sum(axis=1)

        self.values = np.where(plane.values != 0, plane.values, TRACE)
        cumulants = (first.cumulants + second.cumulants)[plane.row]
        self.loadings = first.loadings[plane.row] - self.centre[lines.family, None]
        logs = first.loadings[plane.row] * lines.x[:, None] - cumulants
        self.amplitudes, self.log_unit = amplitudes_of(logs, self.values)
        self.rounding = _ROUNDING * (4 + abs(self.log_unit) + abs(cumulants).max(axis=1))
        self.rounding += (first.error + second.error)[plane.row]

        # By term, its value on the half-plane is that of a residue plus that along the contour.
        self.residues, self.along, self.slivers = np.zeros((3, *self.values.shape))
        self.found = Estimates.blank(plane)
        self.found.error[:] = np.inf

    def price(self, items: Ints, plans: Plans | None) -> None:
        """Fill in claims whose strips overlap."""
        lines, tolerance = self.lines, self.plane.tolerance
        level = self.log_unit - np.log(tolerance)
        chosen = Integrals.of(self.law, lines.family, lines.x, level).select(items)
        renumbered = Integrals.of(chosen.law, chosen.row, chosen.x, chosen.level)
        plan = plan_contours(renumbered, self.centre[chosen.rows], plans)
        for places, point in plan.negligible:
            own = items[places]
            beyond = lines.upper[own, None] * (self.first.loadings[self.plane.row[own]] - point[:, None]) > 0
            self.residues[own], self.found.error[own] = self.values[own] * beyond, tolerance[own]
        for batch, _, contour, _ in plan.batches:
            numbered = batch._replace(items=items[batch.items], rows=chosen.rows[batch.rows])
            for part in self._parts(numbered, contour.count):
                self._sum(part, replace(contour, ends=contour.ends[numbered.rows.searchsorted(part.rows)]))

    def _parts(self, batch: Integrals, points: int) -> Iterator[Integrals]:
        nodes = sum((block.nodes.weight != 0).sum(axis=1) for block in self.second.law.blocks) + np.ones(1)
        work = np.broadcast_to(nodes, len(self.second.law))[self.row[batch.rows]] * self.order * points
        order = self.row[batch.rows].argsort(kind="stable")
        part = np.empty(len(order), np.int64)
        part[order] = np.cumsum(work[order]) // _MOST_WORK
        for number in np.unique(part):
            yield batch.select(np.flatnonzero(part[batch.row] == number))

    def _sum(self, batch: Integrals, contour: Contour) -> None:
        """The sums along one contour. Arrays by claim have shape (claims, order, terms or nodes)."""
        items, families, order, rule = batch.items, batch.rows, self.order, contour.rule()
        rows, row_of_family = np.unique(self.row[families], return_inverse=True)
        row, slope, side = row_of_family[batch.row], self.lines.slope[families], self.lines.upper[items]
        first, second = self.first.law.select(rows), self.second.law.select(self.row[families])
        points = (self.r[families, :, None] + slope[:, None, None] * rule.nodes).reshape(len(families), -1)
        gradient = self.first.d_loadings is not None
        on_first, first_derivatives = first.with_derivatives(rule.nodes) if gradient else (first(rule.nodes), [])
        on_second, second_derivatives = second.with_derivatives(points) if gradient else (second(points), [])

        on_second = on_second.reshape(len(families), order, -1)
        central, total_modulus = batch.integrands(rule, on_first[row_of_family] + on_second[:, order // 2])
        logs = (on_second - on_second[:, [order // 2]]) * rule.kept[:, None]
        ratios = np.exp(np.minimum(logs.real, _GREATEST_LOG) + 1j * logs.imag)
        transform = self._in_powers(ratios)[batch.row] * central[:, None]

        achieved = np.exp(self.log_unit[items] - batch.level)  # the tolerance, unless doubles cannot resolve it
        powers, amplitudes = self.powers[families[batch.row]], self.amplitudes[items]
        weighted = powers * amplitudes[:, None]
        poles, by_row = self.first.loadings[rows], RowProduct(row, len(rows))
        cauchy = np.divide(rule.weights, rule.nodes - poles[..., None])
        by_power = by_row.real(transform, cauchy)
        self.along[items] = (side * achieved)[:, None] * np.einsum("ckt,ckt->ct", weighted, by_power)
        self.residues[items] = self.values[items] * contour.residue_shares(poles)[1 * (side > 0), row]

        error = 1 + self.rounding[items] * total_modulus * contour.step
        if contour.cut_short:  # the payoff's own decay then ends the integral, and the last term measures the rest
            error += abs(central[:, -1] * (amplitudes * cauchy[row, :, -1]).sum(axis=1)) / contour.step
        if order > 1:  # the last coefficient stands for those that the polynomial lacks, both even and odd
            even, odd = _monic(order - 1) @ weighted, (_monic(order)[1:] @ weighted) * powers[:, 1]
            error += abs((even * by_power[:, -1]).sum(axis=1)) + abs((odd * by_power[:, -1]).sum(axis=1))
        self.found.error[items] = achieved * error

        moments = weighted.sum(axis=2)
        across = (amplitudes * self.loadings[items]).sum(axis=1)
        in_across = amplitudes / np.where(across != 0, across, np.inf)[:, None]  # by term, d log g / dvⱼ
        scale = achieved / np.where(across != 0, abs(across), np.inf) * (order > 1)

        def slivers(integrands: Complexes) -> Floats:
            """The derivatives in each ``log aⱼ`` of ``Σ aⱼ aₗ D(tⱼ + tₗ) / 2|g|``. They add up to that sum.

            ``D`` is the integral of the polynomial with these coefficients.
            """
            factors = np.einsum("pqm,cq,cm->cp", _binomials(order), moments, (integrands @ rule.weights).real)
            by_term = ((factors * scale[:, None])[:, None] @ weighted)[:, 0]
            return by_term - by_term.sum(axis=1, keepdims=True) / 2 * in_across * self.loadings[items]

        self.slivers[items] = sliver = slivers(transform)
        if self.first.d_loadings is None or self.second.d_loadings is None:
            return

        # The price is Re Σ coefficient · F over the nodes in z and r. A driver's parameter moves only F.
        squares = np.einsum("pqm,cp,cq->cm", _binomials(order), moments, moments) * scale[:, None] / 2
        coefficients = by_row(weighted * (side * achieved)[:, None, None], cauchy.view(float)).view(complex)
        coefficients += squares[..., None] * rule.weights
        integrand = (self.to_powers.T @ coefficients.view(float)).view(complex)
        integrand *= ratios[batch.row]
        integrand *= central[:, None]
        d_first, d_second = self.first.d_loadings[rows], self.second.d_loadings[rows]
        of_first, first_slope = law_gradient(
            first, row, by_row, rule.nodes, first_derivatives, integrand.sum(axis=1), d_first.shape[-1]
        )
        by_family, flat = RowProduct(batch.row, len(families)), integrand.reshape(len(items), -1)
        of_second, second_slope = law_gradient(
            second, batch.row, by_family, points[:, None], second_derivatives, flat, d_second.shape[-1]
        )

        # A loading moves its term's probability by the covariance of the half-plane with its state.
        times_second = self._in_powers(ratios * second_slope.reshape(ratios.shape))[batch.row] * central[:, None]
        sliver_slope = slivers(times_second)
        in_first = self.lines.x[items, None] * sliver - slope[batch.row, None] * sliver_slope
        of_slivers = in_first - sliver.sum(axis=1, keepdims=True) * in_across, sliver_slope
        tilted = transform * first_slope[row, None], times_second
        for total, own, integrands, extra, d_loadings in zip(
            self.found.gradients, (of_first, of_second), tilted, of_slivers, (d_first, d_second), strict=True
        ):
            by_loading = np.einsum("ckt,ckt->ct", weighted, by_row.real(integrands, cauchy))
            by_loading = by_loading * (side * achieved)[:, None] + extra
            own[:, own.shape[1] - d_loadings.shape[-1] :] += by_row(by_loading, d_loadings)
            total[items] = own

    def _in_powers(self, at_nodes: Complexes) -> Complexes:
        """The coefficients of the polynomials in ``t`` that have these values along the middle axis."""
        return (self.to_powers @ at_nodes.view(float)).view(complex)

    def result(self) -> HalfPlanes:
        """Add up the terms."""
        found, present = self.found, self.plane.values != 0
        by_term, correction = self.residues + self.along, self.slivers.sum(axis=1)
        found.value[:] = (by_term * present).sum(axis=1) + correction
        found.error[:] += _DOUBT * abs(correction) + self.rounding * abs(by_term).sum(axis=1)
        found.exercise[:] = (by_term + self.slivers) / self.values
        for total, measures in zip(found.gradients, (self.first, self.second), strict=True):
            if measures.d_cumulants is not None:
                total -= RowProduct(self.plane.row, len(measures.law))(self.along + self.slivers, measures.d_cumulants)
        return HalfPlanes(found, correction)


@functools.cache
def _monic(degree: int) -> Floats:
    """The coefficients of a Chebyshev polynomial, over its leading one."""
    coefficients = np.polynomial.chebyshev.cheb2poly(np.eye(degree + 1)[-1])
    return np.asarray(coefficients / coefficients[-1])


@functools.cache
def _binomials(order: int) -> Floats:
    """The coefficient of ``sᵖ tᑫ`` in ``(s + t)ᵐ``, by ``p``, ``q`` and ``m``."""
    p, q, m = np.ogrid[:order, :order, :order]
    return comb(m, p) * (p + q == m)


def _law_across(first: Law, second: Law, slope: Floats, middle: Floats, half: Floats) -> Law:
    """``K¹(z) + K²(middle + slope · z)`` by row, on the strip where it is finite for all ``r`` within ``half``."""
    blocks = list(first.blocks)
    for block in second.blocks:
        nodes = block.nodes
        offset = nodes.scale * middle[:, None] + (0 if nodes.offset is None else nodes.offset)
        moved = replace(nodes, scale=nodes.scale * slope[:, None], offset=offset, d_scale=None, d_offset=None)
        blocks.append(Block(moved, block.template, block.table))
    low, high = second.low - middle + half, second.high - middle - half
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        low, high = np.where(slope < 0, [high, low], [low, high]) / np.where(slope == 0, 0.0, slope)
    return Law(blocks, np.maximum(first.low, low), np.minimum(first.high, high), first.columns)


def _overlapping(law: Law, centre: Floats) -> Iterator[Ints]:
    """The rows that have a strip, in as few groups as can each share much of it."""
    rows = np.flatnonzero(law.low < law.high)
    low, high, far = law.low[rows], law.high[rows], _FARTHEST / np.sqrt(law.variance[rows])
    inside = np.clip(centre[rows], low, high)
    low, high = np.maximum(low, inside - far), np.minimum(high, inside + far)
    low, high = low + _MARGIN * (high - low), high - _MARGIN * (high - low)
    while len(rows):
        together = low <= high.min()
        yield rows[together]
        rows, low, high = rows[~together], low[~together], high[~together]
