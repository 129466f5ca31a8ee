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
    ones, sign = np.ones(loadings.shape[1]), np.where(upper, 1.0, -1.0)

    # The amplitudes are found in logs, so that neither a far point nor a tiny tolerance overflows.
    amplitudes = loadings.take(row, axis=0) * x[:, None]
    amplitudes -= cumulants.take(row, axis=0)
    amplitudes += np.log(abs(values))
    log_largest = amplitudes.max(axis=1)
    amplitudes -= log_largest[:, None]
    amplitudes = np.copysign(np.exp(amplitudes, out=amplitudes), values, out=amplitudes)

    centre = np.sort(loadings, axis=1)[:, loadings.shape[1] // 2]
    plan = plan_contours(Integrals.of(law, row, x, log_largest - np.log(tolerance)), centre, plans)
    shares, sums = np.empty(values.shape), np.zeros(values.shape)  # of the residues, and along the contours
    error, moduli = tolerance.copy(), np.zeros(len(x))
    gradient = None if d_cumulants is None else np.zeros((len(x), d_cumulants.shape[-1]))
    for items, point in plan.negligible:
        shares[items] = sign[items, None] * (loadings[row[items]] - point[:, None]) > 0
    for batch, _, contour in plan.batches:
        items, poles, product = batch.items, loadings[batch.rows], RowProduct(batch.row, len(batch.rows))
        shares[items] = contour.residue_shares(poles)[upper[items].astype(int), batch.row]
        unit = np.exp(log_largest[items] - batch.level)  # the tolerance that the contour achieves
        scaled = amplitudes.take(items, axis=0) * unit[:, None]
        nodes, weights = contour.rule()
        on_contour, derivatives = (batch.law(nodes), []) if gradient is None else batch.law.with_derivatives(nodes)
        transform, greatest = batch.on(contour, nodes, on_contour)
        cauchy = weights / (nodes - poles[..., None])
        sums[items] = scaled * product.real(transform, cauchy)

        last_term = transform[:, -1] * ((scaled * cauchy[batch.row, :, -1]) @ ones)
        error[items] = unit + abs(last_term) / contour.step  # discretisation and truncation
        moduli[items] = unit * greatest
        if gradient is not None and d_loadings is not None:
            gradient[items] = contour_gradient(
                batch, product, nodes, derivatives, transform, cauchy, scaled, d_loadings[batch.rows]
            )

    by_term = values * shares + sign[:, None] * sums
    exponents = 4 + abs(log_largest) + abs(cumulants).max(axis=1)[row]  # rounding grows with them
    error += (_ROUNDING * exponents + cumulant_error[row]) * (abs(by_term) @ ones) + _ROUNDING * exponents * moduli
    if gradient is not None and d_cumulants is not None:
        gradient -= RowProduct(row, len(law))(sums, d_cumulants)
        gradient *= sign[:, None]
    return Tails(by_term, error, gradient)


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
    for batch, _, contour in plan.batches:
        items = batch.items
        unit = np.exp(log_amplitude[items] - batch.level)
        nodes, weights = contour.rule()
        transform, greatest = batch.on(contour, nodes, batch.law(nodes))
        terms = transform * weights * unit[:, None]
        values[items] = terms.real.sum(axis=1)
        # With no payoff to damp it, the integrand of a peaked law stays large for long, and adds to the error.
        share = _DENSITY_SPREAD / np.maximum(greatest, 1) + _ROUNDING * (8 + abs(log_amplitude[items]))
        error[items] = unit / deviation[items] + abs(terms[:, -1]) / contour.step + share * abs(terms).sum(axis=1)
    return values, error
