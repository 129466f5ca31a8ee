"""Tail probabilities and densities of a law that is known by its cumulant ``K``, by Fourier inversion.

Let ``Qⱼ`` be the measure with density ``M(vⱼ) = exp(vⱼ X − K(vⱼ))``. Then, for a present value ``cⱼ``,

    cⱼ Qⱼ(X > x) = 1/(2πi) ∫ exp(K(z) − z x) aⱼ / (z − vⱼ) dz,     aⱼ = cⱼ exp(vⱼ x − K(vⱼ)),     Re z > vⱼ.

A contour left of ``vⱼ`` gives ``−cⱼ Qⱼ(X < x)``, and leaving out ``1 / (z − vⱼ)`` gives the density. All the terms at
one ``x`` share the transform ``exp(K(z) − z x)``, which is most of the work. These are the integrals of the paper's
Propositions 3.1 and 3.2, with the drifts cancelled.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ...arrays import Bools, Floats, Ints
from ...dynamics.law import Law
from .contour import Integrals
from .measures import Measures, checked_cumulants
from .planning import plan_contours
from .plans import Plans
from .rowwise import RowProduct
from .sensitivity import contour_gradient

_ROUNDING = 2.3e-16
_DENSITY_SPREAD = 100.0  # a density's discretisation error, in tolerances per unit of its integrand's length


class Tails(NamedTuple):
    """What ``tails`` finds at each point."""

    values: Floats  # cⱼ times the probability of the tail under Qⱼ, with shape (points, terms)
    error: Floats  # an estimate, from above, of the absolute error of their sum
    gradient: Floats | None  # of their sum, at a point where Σⱼ aⱼ is zero


def tails(
    measures: Measures,
    row: Ints,
    x: Floats,
    upper: Bools,
    values: Floats,
    tolerance: Floats,
    plans: Plans | None = None,
) -> Tails:
    """``cⱼ Qⱼ(X > x)`` or ``cⱼ Qⱼ(X < x)`` for each term, at some points.

    Parameters
    ----------
    measures
        The law and the loadings.
    row, x
        By point, its row of the law and its value of the state.
    upper
        By point, whether the tail above it is wanted. The smaller tail keeps its relative accuracy.
    values
        The present values ``cⱼ``, with shape (points, terms). None is zero.
    tolerance
        By point, the absolute error allowed in each term.
    plans
        A store of contours from earlier calls.
    """
    law, loadings, cumulants, cumulant_error, d_loadings, d_cumulants = measures
    ones, sign = np.ones(loadings.shape[1]), np.where(upper, 1.0, -1.0)[:, None]
    amplitudes, log_unit = amplitudes_of(loadings.take(row, axis=0) * x[:, None] - cumulants.take(row, axis=0), values)
    centre = np.sort(loadings, axis=1)[:, len(ones) // 2]
    plan = plan_contours(Integrals.of(law, row, x, log_unit - np.log(tolerance)), centre, plans)

    shares, sums = np.empty(values.shape), np.zeros(values.shape)  # of the residues, and along the contours
    error, moduli = tolerance.copy(), np.zeros(len(x))
    gradient = None if d_cumulants is None else np.zeros((len(x), d_cumulants.shape[-1]))
    for items, point in plan.negligible:
        shares[items] = sign[items] * (loadings[row[items]] - point[:, None]) > 0
    for batch, _, contour, _ in plan.batches:
        items, poles, rule = batch.items, loadings[batch.rows], contour.rule()
        by_side_and_row = contour.residue_shares(poles).reshape(-1, len(ones))
        shares[items] = by_side_and_row.take(upper[items] * len(poles) + batch.row, axis=0)

        achieved = np.exp(log_unit[items] - batch.level)  # the tolerance, unless doubles cannot resolve it
        scaled = amplitudes.take(items, axis=0) * achieved[:, None]
        on_contour, derivatives = (
            (batch.law(rule.nodes), []) if gradient is None else batch.law.with_derivatives(rule.nodes)
        )
        transform, total_modulus = batch.integrands(rule, on_contour)
        cauchy = np.divide(rule.weights, rule.nodes - poles[..., None])
        product = RowProduct(batch.row, len(poles))
        sums[items] = scaled * product.real(transform, cauchy)

        error[items], moduli[items] = achieved, achieved * total_modulus * contour.step
        if contour.cut_short:  # the payoff's own decay then ends the integral, and the last term measures the rest
            error[items] += abs(transform[:, -1] * ((scaled * cauchy[batch.row, :, -1]) @ ones)) / contour.step
        if gradient is not None and d_loadings is not None:
            d_poles = d_loadings[batch.rows]
            gradient[items] = contour_gradient(
                batch, product, rule.nodes, derivatives, transform, cauchy, scaled, d_poles
            )

    by_term = values * shares + sign * sums
    rounding = _ROUNDING * (4 + abs(log_unit) + abs(cumulants).max(axis=1)[row])  # it grows with the exponents
    error += rounding * (moduli + abs(by_term) @ ones)
    error += cumulant_error[row] * (abs(sums) @ ones)  # it is a relative error in each amplitude
    if gradient is not None and d_cumulants is not None:
        gradient -= RowProduct(row, len(law))(sums, d_cumulants)
        gradient *= sign
    return Tails(by_term, error, gradient)


def amplitudes_of(log_densities: Floats, values: Floats) -> tuple[Floats, Floats]:
    """The amplitudes ``aⱼ`` in units of each point's largest, and the log of that unit.

    They are found in logs, so that neither a far point nor a tiny tolerance overflows.
    """
    logs = log_densities + np.log(abs(values))
    log_unit = logs.T.copy().max(axis=0)  # NumPy is slow along a short last axis
    logs -= log_unit[:, None]
    return np.copysign(np.exp(logs), values), log_unit


def density(law: Law, loading: Floats, row: Ints, x: Floats, tolerance: float = 1e-13) -> tuple[Floats, Floats]:
    """The density of the state at some points, and an estimate of its error from above.

    Parameters
    ----------
    law, loading
        The law, and by row the loading of the measure.
    row, x
        By point, its row of the law and its value of the state.
    tolerance
        In units of one over the standard deviation. It is not met next to a sharp peak, and the error then says so.
    """
    log_amplitude = loading[row] * x - checked_cumulants(law, loading[:, None])[row, 0]
    plan = plan_contours(Integrals.of(law, row, x, log_amplitude - np.log(tolerance)), loading)
    deviation = np.sqrt(law.variance[row])
    values, error = np.zeros(len(x)), tolerance / deviation
    for batch, _, contour, _ in plan.batches:
        items = batch.items
        unit = np.exp(log_amplitude[items] - batch.level)
        rule = contour.rule()
        transform, _ = batch.integrands(rule, batch.law(rule.nodes))
        terms = transform * rule.weights * unit[:, None]
        values[items] = terms.real.sum(axis=1)
        # With no payoff to damp it, the integrand of a peaked law stays large for long, and adds to the error.
        share = _DENSITY_SPREAD / abs(transform).max(axis=1, initial=1) + _ROUNDING * (8 + abs(log_amplitude[items]))
        error[items] = unit / deviation[items] + abs(terms[:, -1]) / contour.step + share * abs(terms).sum(axis=1)
    return values, error
