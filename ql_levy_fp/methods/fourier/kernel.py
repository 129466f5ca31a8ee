"""The Fourier kernel: ``E[(Σⱼ cⱼ M(vⱼ))⁺]`` with ``M(v) = exp(v X − K(v))``, for many claims at once.

If the sum changes sign at ``x``, the tail of term ``j`` beyond it is

    cⱼ Qⱼ(X > x) = 1/(2πi) ∫ exp(K(z) − z x) aⱼ / (z − vⱼ) dz,     aⱼ = cⱼ exp(vⱼ x − K(vⱼ)),   Re z > vⱼ,

where ``Qⱼ`` is the measure with density ``M(vⱼ)``. This is Propositions 3.1 and 3.2 with the drifts cancelled.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from ...arrays import Bools, Complexes, Floats, Ints
from ...dynamics.law import Law
from ...errors import PricingError
from .contour import Batch, contours
from .plans import Plans
from .roots import sign_changes
from .rowwise import RowProduct
from .sensitivity import law_sensitivities

TOLERANCE = 1e-13
"""The default error allowed in one claim, per unit of its largest present value."""

_ROUNDING = 2.3e-16
_TRACE = 1e-150  # stands in for a value of zero, whose term still has an exercise probability
_DENSITY_SPREAD = 100.0  # a density's discretisation error, in tolerances per unit of its integrand's length
_MOST_ITEMS = 4096


@dataclass(frozen=True)
class Claims:
    """Claims to ``(Σⱼ values[i, j] · M(loadings[row[i], j]))⁺`` under the law of ``row[i]``, in present values."""

    law: Law
    loadings: Floats
    row: Ints
    values: Floats
    d_loadings: Floats | None = None  # derivatives of the loadings in the volatility parameters; asks for a gradient


@dataclass(frozen=True, eq=False)
class Prices:
    """What the kernel finds for each claim."""

    time_value: Floats
    """The price less ``max(Σⱼ cⱼ, 0)``. By parity it is the same for the opposite claim."""
    error: Floats
    """An estimate, from above, of the absolute error."""
    exercise: Floats
    """``Qⱼ(the sum is positive)`` for each term, which is the derivative of the price in ``cⱼ``."""
    gradient: Floats | None
    """Derivatives in the driver's parameters and then the volatility's, if ``d_loadings`` was given."""


def price(claims: Claims, tolerance: float | Floats = TOLERANCE, plans: Plans | None = None) -> Prices:
    """Price claims to an absolute tolerance, which may be as small as the claim is far out of the money."""
    law, row, values = claims.law, claims.row, claims.values
    cumulants = checked_cumulants(law, claims.loadings)
    claim, x, rising = exercise_boundaries(claims.loadings, cumulants, row, values)
    in_money = values.sum(axis=1) > 0
    side = np.where(_above_home(claim, x, rising, in_money), 1.0, -1.0)
    direction = np.where(rising, 1.0, -1.0)
    present = values != 0
    values = np.where(present, values, _TRACE)

    # In logs, so that neither a far boundary nor a tiny tolerance overflows.
    log_density = claims.loadings[row[claim]] * x[:, None] - cumulants[row[claim]]
    log_terms = log_density + np.log(abs(values[claim]))
    peak = log_terms.max(axis=1, initial=-np.inf)
    level = peak - np.log(np.broadcast_to(tolerance, row.shape)[claim])
    amplitudes = np.sign(values[claim]) * np.exp(log_terms - peak[:, None])

    tails, error = np.zeros(log_terms.shape), np.zeros(len(x))
    slopes = None if claims.d_loadings is None else np.zeros((len(x), law.columns[-1] + claims.d_loadings.shape[-1]))
    centre = np.median(claims.loadings, axis=1)
    for first in range(0, len(x), _MOST_ITEMS):
        part = slice(first, first + _MOST_ITEMS)
        for batch, contour in contours(law, row[claim[part]], x[part], level[part], centre):
            items = first + batch.items
            poles = claims.loadings[batch.rows]
            unit = np.exp(peak[items] - batch.level)  # the tolerance that the contour achieves
            sign = side[items, None]
            tails[items] = values[claim[items]] * contour.residue_share(poles[batch.row], sign)
            error[items] = unit
            if not contour.count:
                continue
            nodes, weights, kept = contour.rule()
            transform, size = _transform(batch, nodes, kept)
            cauchy = weights / (nodes - poles[..., None])
            product = RowProduct(batch.row, len(poles))
            scaled = amplitudes[items] * unit[:, None]
            sums = scaled * product.real(transform, cauchy)
            tails[items] += sign * sums
            # Truncation, judged by the last node, and rounding, which grows with the exponents.
            ending = abs(transform[:, -1] * (scaled * cauchy[batch.row, :, -1]).sum(axis=1)) / contour.step
            exponents = 4 + abs(peak[items]) + abs(cumulants[batch.rows]).max(axis=1)[batch.row]
            error[items] += ending + _ROUNDING * exponents * (size * unit + abs(tails[items]).sum(axis=1))
            if slopes is not None and claims.d_loadings is not None:
                slopes[items] = law_sensitivities(
                    batch, product, nodes, poles, claims.d_loadings[batch.rows], transform, cauchy, scaled, sums
                )

    def by_claim(array: Floats) -> Floats:
        total = np.zeros((len(row), *array.shape[1:]))
        if len(claim) and np.diff(claim).all():
            total[claim] = array
        else:
            np.add.at(total, claim, array)
        return total

    tails = by_claim(tails * (direction * side)[:, None])
    time_value, error = (tails * present).sum(axis=1), by_claim(error)
    acceptable = 1e3 * tolerance + 1e-8 * abs(values).sum(axis=1)
    if not ((time_value >= -10 * error) & (error < acceptable)).all():
        raise PricingError("the Fourier integral failed: check the driver's cumulant, strip, drift and cone")
    exercise = np.clip(in_money[:, None] + tails / values, 0, 1)
    gradient = None if slopes is None else by_claim(slopes * direction[:, None])
    return Prices(np.maximum(time_value, 0), error, exercise, gradient)  # what the bounds remove is within the error


def density(law: Law, loading: Floats, row: Ints, x: Floats, tolerance: float = TOLERANCE) -> tuple[Floats, Floats]:
    """The density at ``x`` of each row's variable under the measure of that row's ``loading``, and its error.

    The tolerance is in units of one over the standard deviation. It is not met next to a sharp peak; the error says so.
    """
    peak = loading[row] * x - checked_cumulants(law, loading[:, None])[row, 0]
    values, error = np.zeros(len(x)), np.zeros(len(x))
    for batch, contour in contours(law, row, x, peak - np.log(tolerance), loading):
        unit = np.exp(peak[batch.items] - batch.level)
        error[batch.items] = unit / np.sqrt(batch.law.variance[batch.row])
        if contour.count:
            nodes, weights, kept = contour.rule()
            transform, size = _transform(batch, nodes, kept)
            terms = transform * weights * unit[:, None]
            values[batch.items] = terms.real.sum(axis=1)
            # With no payoff to damp it, the integrand of a peaked law stays large for long, and adds to the error.
            share = _DENSITY_SPREAD / np.maximum(size, 1) + _ROUNDING * (8 + abs(peak[batch.items]))
            error[batch.items] += abs(terms[:, -1]) / contour.step + share * abs(terms).sum(axis=1)
    return values, error


def checked_cumulants(law: Law, loadings: Floats) -> Floats:
    """``K(v)`` for loadings of shape (rows, terms), which must lie inside the strip."""
    outside = ~((law.low[:, None] < loadings) & (loadings < law.high[:, None]))
    if outside.any():
        row, term = np.argwhere(outside)[0]
        raise PricingError(
            f"the moment condition fails: a loading of {loadings[row, term]:.6g} lies outside "
            f"({law.low[row]:.6g}, {law.high[row]:.6g}). Lower the volatilities, or thin the driver's tail"
        )
    return law(loadings)


def exercise_boundaries(loadings: Floats, cumulants: Floats, row: Ints, values: Floats) -> tuple[Ints, Floats, Bools]:
    """Every sign change of each claim's sum: the claim, the value of the state, and whether the sum rises there."""
    order = np.argsort(loadings, axis=1, kind="stable")
    rates, cumulants = (np.take_along_axis(array, order, axis=1)[row].T for array in (loadings, cumulants))
    merged = np.take_along_axis(values, order[row], axis=1).T.copy()
    tied = rates[1:] == rates[:-1]
    for term in np.flatnonzero(tied.any(axis=1)):
        merged[term + 1] += merged[term] * tied[term]
        merged[term] *= ~tied[term]
    with np.errstate(divide="ignore"):
        return sign_changes(np.sign(merged), np.log(abs(merged)) - cumulants, rates)


def _above_home(claim: Ints, x: Floats, rising: Bools, in_money: Bools) -> Bools:
    """Whether each root lies above its claim's home: an interval near zero where the sum has the sign of its mean.

    The time value is then the tails on the far side of each root, with no large terms to cancel.
    """
    home_below = rising != in_money[claim]
    order = np.lexsort((abs(x), claim))
    nearest = order[np.searchsorted(claim, claim)]
    position = np.arange(len(x))
    return np.where(position == nearest, home_below, position > nearest)


def _transform(batch: Batch, nodes: Complexes, kept: Bools) -> tuple[Complexes, Any]:
    """``exp(K(z) − z x + level)`` with shape (items, nodes), and its greatest modulus by item."""
    cumulant = batch.law(nodes)
    modulus = np.where(kept, cumulant.real, -np.inf)[batch.row] - np.multiply.outer(batch.x, nodes.real)
    modulus += batch.level[:, None]
    np.exp(np.maximum(modulus, -200.0, out=modulus), out=modulus)  # far below the tolerance, and clear of denormals
    size = modulus.max(axis=1)
    # One tangent of the half angle gives both cosine and sine, several times faster than a complex exponential.
    tangent = np.tan((cumulant.imag / 2)[batch.row] - np.multiply.outer(batch.x, nodes.imag / 2))
    square = tangent * tangent
    modulus /= 1 + square
    result = np.empty(modulus.shape, complex)
    np.multiply(modulus, 1 - square, out=result.real)
    np.multiply(modulus, 2 * tangent, out=result.imag)
    return result, size
