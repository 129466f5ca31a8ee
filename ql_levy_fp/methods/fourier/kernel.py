"""The Fourier kernel: ``E[(Σⱼ cⱼ M(vⱼ))⁺]`` with ``M(v) = exp(v X − K(v))``, for many claims at once.

The sum changes sign at a few values of the state ``X``, the exercise boundaries, which ``roots`` finds. The price is
then ``Σⱼ cⱼ Qⱼ(the sum is positive)``, where ``Qⱼ`` is the measure with density ``M(vⱼ)``, as in Jamshidian's formula
for bond options. Those probabilities are made of the tails beyond each boundary, which ``tails`` finds.

This is Propositions 3.1 and 3.2 of the paper, for any number of terms and of boundaries.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ...arrays import Bools, Floats, Ints
from ...dynamics.law import Law
from ...errors import PricingError
from .measures import measures_of
from .plans import Plans
from .roots import sign_changes
from .tails import tails

TOLERANCE = 1e-13
"""The default error allowed in one claim, per unit of its largest present value."""

_TRACE = 1e-150  # stands in for a value of zero, whose term still has an exercise probability
_TIE = 1e-12  # of the largest loading
_MOST_BOUNDARIES = 4096  # at once, which bounds the memory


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
    """Price claims by Fourier inversion.

    Parameters
    ----------
    claims
        The claims, with their law.
    tolerance
        The absolute error allowed, for all claims or for each. It may be as small as a claim is far out of the money.
    plans
        A store that the caller keeps between evaluations of like claims, which saves part of the planning. Prices then
        depend on its history, within their tolerance.

    Returns
    -------
    Prices
        Time values, errors, exercise probabilities and, if the claims have ``d_loadings``, gradients.

    Raises
    ------
    PricingError
        If a loading fails the moment condition, or an integral fails because its driver is wrongly described.

    Examples
    --------
    Under a Brownian driver, ``(M(1) − 1)⁺`` is Black's call at the money.

    >>> from ql_levy_fp.dynamics.factor_model import FactorModel
    >>> from ql_levy_fp.dynamics.frame import Frame
    >>> from ql_levy_fp.methods.fourier.kernel import Claims, price
    >>> model = FactorModel(lfp.hull_white(0.0, 0.2), Frame(np.arange(3.0), {}))
    >>> law = model.state.law(np.zeros(1), np.ones(1), np.ones(1), 1e-13)
    >>> prices = price(Claims(law, np.array([[0.0, 1.0]]), np.array([0]), np.array([[-1.0, 1.0]])))
    >>> print(f"{prices.time_value[0]:.10f} {ql.blackFormula(ql.Option.Call, 1.0, 1.0, 0.2):.10f}")
    0.0796556746 0.0796556746
    """
    row = claims.row
    ones, tolerance = np.ones(claims.values.shape[1]), np.full(len(row), tolerance, float)
    gross = abs(claims.values) @ ones + _TRACE
    relative = float((tolerance / gross).min(initial=np.inf))  # an error in a cumulant is a relative error in a term
    measures = measures_of(claims.law, claims.loadings, claims.d_loadings, relative)
    in_money = claims.values @ ones > 0
    claim, x, rising = exercise_boundaries(claims.loadings, measures.cumulants, row, claims.values)
    upper = _upper_tails(claim, x, rising, in_money)
    present = claims.values != 0
    values = np.where(present, claims.values, _TRACE)

    # A tail in which the sum starts positive adds to the exercise region, and any other takes from it.
    sign = np.where(rising == upper, 1.0, -1.0)
    by_term, error = np.zeros(values.shape), np.zeros(len(row))
    gradient = None if measures.d_cumulants is None else np.zeros((len(row), measures.d_cumulants.shape[-1]))
    for first in range(0, len(x), _MOST_BOUNDARIES):
        part = slice(first, first + _MOST_BOUNDARIES)
        owner, store = claim[part], None if plans is None else plans.at(("boundaries", first))
        found = tails(measures, row[owner], x[part], upper[part], values.take(owner, axis=0), tolerance[owner], store)
        _add(by_term, owner, sign[part, None] * found.values)
        _add(error, owner, found.error)
        if gradient is not None and found.gradient is not None:
            _add(gradient, owner, sign[part, None] * found.gradient)

    time_value = (by_term * present) @ ones
    acceptable = 1e3 * tolerance + 1e-8 * gross
    if not ((time_value >= -10 * error) & (error < acceptable)).all():
        raise PricingError("the Fourier integral failed: check the driver's cumulant, strip, drift and cone")
    exercise = np.clip(in_money[:, None] + by_term / values, 0, 1)
    return Prices(np.maximum(time_value, 0), error, exercise, gradient)  # what the bounds remove is within the error


def exercise_boundaries(loadings: Floats, cumulants: Floats, row: Ints, values: Floats) -> tuple[Ints, Floats, Bools]:
    """Every sign change of each claim's sum, ordered by claim and then by position.

    Parameters
    ----------
    loadings, cumulants
        ``vⱼ`` and ``K(vⱼ)``, with shape (rows, terms).
    row, values
        By claim, its row and its present values ``cⱼ``.

    Returns
    -------
    tuple of arrays
        For each boundary: its claim, the value of the state, and whether the sum rises there.
    """
    rows, terms = loadings.shape
    order = loadings.argsort(axis=1, kind="stable").T  # the roots' arrays have shape (terms, sums)
    in_table = order + terms * np.arange(rows)
    rates, cumulants = (table.take(in_table).take(row, axis=1) for table in (loadings, cumulants))
    merged = values.take(order.take(row, axis=1) + terms * np.arange(len(row)))
    # Terms that only rounding sets apart would have a root so far out that no sign near it could be trusted.
    tied = rates[1:] - rates[:-1] <= _TIE * np.maximum(rates[-1], -rates[0])
    for term in np.flatnonzero(tied.any(axis=1)):
        merged[term + 1] += merged[term] * tied[term]
        merged[term] *= ~tied[term]
    with np.errstate(divide="ignore"):
        return sign_changes(np.sign(merged), np.log(abs(merged)) - cumulants, rates)


def _upper_tails(claim: Ints, x: Floats, rising: Bools, in_money: Bools) -> Bools:
    """Whether the tail above each boundary is the one to integrate.

    Next to a claim's boundary nearest zero is an interval in which the sum has the sign of its mean. Tails point away
    from that interval. They then add up to the time value, with no large terms to cancel.
    """
    interval_is_below = rising != in_money[claim]
    if (claim[1:] != claim[:-1]).all():
        return interval_is_below
    nearest = np.lexsort((abs(x), claim))[claim.searchsorted(claim)]
    position = np.arange(len(x))
    return np.where(position == nearest, interval_is_below, position > nearest)


def _add(total: Floats, claim: Ints, amounts: Floats) -> None:
    """Add each boundary's amounts to its claim's. ``claim`` is sorted."""
    is_first = np.concatenate([[True], claim[1:] != claim[:-1]])
    if not is_first.all():
        claim, amounts = claim[is_first], np.add.reduceat(amounts, np.flatnonzero(is_first))
    total[slice(None) if len(claim) == len(total) else claim] += amounts
