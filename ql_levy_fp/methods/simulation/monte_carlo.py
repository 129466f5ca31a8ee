"""Caplets by simulation. It shares the payoffs and the dynamics with the Fourier path, but none of its integrals."""

from __future__ import annotations

import numpy as np

from ...arrays import Floats
from ...dynamics.factor_model import FactorModel
from ...dynamics.frame import Periods
from ...dynamics.loadings import Claim
from ...payoffs.caplets import Caplets
from ..valuation import Valuation
from .measure import Rates
from .scheme import Scheme, default_tolerance


def simulated_caplets(
    model: FactorModel, caplets: Caplets, weight: Floats, paths: int, seed: int, measure: str = "balanced"
) -> tuple[Valuation, float]:
    """Values with their standard errors, and the standard error of their sum with these weights.

    The side that is out of the money is simulated. The other follows by parity, so the swap acts as a control.
    """
    found, live = Valuation.certain(caplets.intrinsic), caplets.expiry > 0
    if not live.any():
        return found, 0.0
    used, row = np.unique(caplets.period[live], return_inverse=True)
    periods, strike, weight = caplets.periods.select(used), caplets.strike[live], weight[live]

    terms = periods.terms(model.variant)
    payment = periods.payment if periods.mistimed.any() else None
    weights, span = None if periods.excess is None else periods.weights, (periods.start, periods.end)
    rates = [Rates(periods.index, *span, share, periods.expiry, payment, weights) for _, share in terms]
    scheme = Scheme(model.factors, np.unique(periods.expiry), rates, measure, default_tolerance(paths))
    maturities = np.concatenate([periods.end, *[periods.start] * len(terms)])[:, None]
    shares = np.concatenate([np.zeros(len(periods)), *(share for _, share in terms)])[:, None]
    until = np.tile(periods.expiry, len(terms) + 1)[:, None]
    loadings, compensator = scheme.held(Claim(maturities, shares, periods.index), until)
    if weights is not None:
        _weigh(scheme, periods, loadings, compensator)
    values = np.array([value for value, _ in terms])
    if payment is not None:
        loadings, compensator, gains = _paid_on(scheme, periods, loadings, compensator)
        found.adjustment[live] = (periods.discount * (values * gains).sum(axis=0))[row]
    loadings, compensator = np.concatenate(list(loadings), axis=1), compensator.sum(axis=1)[:, None]
    owed = (1 + periods.accrual[row] * strike)[:, None]
    side = np.where(periods.forward[row] > strike, -1.0, 1.0)
    size = periods.discount[row]

    rng, fixing = np.random.default_rng(seed), scheme.steps_to(periods.expiry)
    sums, squares = np.zeros((2, len(row)))
    total_square = 0.0
    for batch in scheme.batches(paths, len(loadings) + 3 * len(row)):
        moves, numeraire = scheme.draw(rng, batch)
        claims = (loadings @ moves.reshape(-1, batch) - compensator).reshape(-1, len(periods), batch)
        claims -= numeraire[fixing]
        np.exp(claims, out=claims)
        payoff = np.einsum("tr,trp->rp", values, claims[1:])[row] - owed * claims[0, row]
        payoff *= (side * size)[:, None]
        np.maximum(payoff, 0, out=payoff)
        sums += payoff.sum(axis=1)
        squares += np.einsum("ip,ip->i", payoff, payoff)
        total_square += float(np.sum((weight @ payoff) ** 2))

    mean, sides = sums / paths, caplets.sides[live]
    found.time_value[live] = mean + (sides != side) * sides * found.adjustment[live]
    found.error[live] = np.sqrt(np.maximum(squares / paths - mean**2, 0) / (paths - 1))
    total_error = np.sqrt(max(total_square / paths - float(weight @ mean) ** 2, 0.0) / (paths - 1))
    return found, float(total_error)


def _weigh(scheme: Scheme, periods: Periods, loadings: Floats, compensator: Floats) -> None:
    """Make the claims after the bonds those to uneven overnight growth, whose log is a sum over the days' logs."""

    def held(maturity: Floats) -> Floats:
        own, own_compensator = scheme.held(Claim(maturity, np.zeros(1)), periods.expiry[:, None])
        return np.concatenate([own, own_compensator[None]])

    count, growth = len(periods), periods.weights.total(held)
    loadings[:, count:], compensator[count:] = loadings[:, :count] + growth[:-1], compensator[:count] + growth[-1]


def _paid_on(scheme: Scheme, periods: Periods, loadings: Floats, compensator: Floats) -> tuple[Floats, Floats, Floats]:
    """Claims at the ends of the periods, bonds first, each over that bond and times the bond of its payment date.

    Gives their loadings and compensators, and by term and period the excess of their means over one.
    """
    count = len(periods)
    repeats = len(compensator) // count
    paid, paid_compensator = scheme.held(Claim(periods.payment[:, None], np.zeros(1)), periods.expiry[:, None])
    loadings = loadings + np.tile(paid - loadings[:, :count], (1, repeats, 1))
    compensator = compensator + np.tile(paid_compensator - compensator[:count], (repeats, 1))
    gains = np.expm1((scheme.compensators(loadings) - compensator).sum(axis=1))
    return loadings, compensator, gains[count:].reshape(-1, count)
