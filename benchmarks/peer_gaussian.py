"""Dual-curve Hull-White and G2++: Gaussian short rates on the discount curve, with a deterministic basis.

Each index's growth ``1 + τ L`` is today's ratio to the discount curve's growth, times that growth. Mean reversions
may be negative, which a rising term structure of vols needs. ``HullWhite`` and ``G2`` price caps and swaptions on
any index with NumPy. ``QuantLibHullWhite`` and ``QuantLibG2`` price Ibor caps with QuantLib's bond options.
"""

from typing import NamedTuple

import numpy as np
import QuantLib as ql
from scipy.special import erfcx, exprel, ndtr, roots_hermitenorm, roots_legendre

from ql_levy_fp import PricingError
from ql_levy_fp.payoffs.caplets import Caplets

from .peers import Peer

_SPEED, _LOG_VOL = (-0.3, 50.0), (np.log(1e-5), np.log(2.0))
_START_SPEED, _START_LOG_VOL = (-0.03, 0.1), (np.log(0.003), np.log(0.015))
_STEP = 3e-4  # of the range of the starts; it keeps a correlation at its bound inside ±1
_IN_PERIOD = roots_legendre(8)
_ACROSS = roots_hermitenorm(10)


class Factors(NamedTuple):
    """The mean reversion of each factor, and the covariance of their shocks per year."""

    speed: np.ndarray
    covariance: np.ndarray

    def bond(self, years):
        """``B = (1 − exp(−a t)) / a``, with the factors along a last axis."""
        return years[..., None] * exprel(-self.speed * years[..., None])

    def state(self, years):
        """The covariance of the factors after each time."""
        years = years[:, None, None]
        return self.covariance * years * exprel(-np.add.outer(self.speed, self.speed) * years)


def growth_variance(factors, periods):
    """The variance of each period's ``log(1 + τ L)``. An overnight rate goes on moving until its period ends."""
    frozen = np.minimum(periods.expiry, periods.start)
    loading = factors.bond(periods.end - frozen) - factors.bond(periods.start - frozen)
    variance = np.einsum("pi,pij,pj->p", loading, factors.state(frozen), loading)
    if periods.index is None:
        half = (periods.end - periods.start)[:, None] / 2
        left = factors.bond(half * (1 + _IN_PERIOD[0]))
        variance += np.einsum("pn,pni,ij,pnj->p", half * _IN_PERIOD[1], left, factors.covariance, left)
    return variance


def growths(basket):
    """By option: ``1 + τ L`` today, and ``1 + τ K``."""
    accrual = basket.periods.accrual[basket.payoff.period]
    return 1 + accrual * basket.forward, 1 + accrual * basket.strike


def caplet_values(factors, basket):
    """Black's time value on the growth, written so that it keeps its digits far out of the money."""
    deviation = np.sqrt(growth_variance(factors, basket.periods))[basket.payoff.period]
    forward, strike = growths(basket)
    distance = abs(np.log(forward / strike)) / deviation
    tails = erfcx((distance - deviation / 2) / np.sqrt(2)) - erfcx((distance + deviation / 2) / np.sqrt(2))
    scale = basket.periods.discount[basket.payoff.period] * np.sqrt(forward * strike)
    return scale * np.exp(-(distance**2) / 2 - deviation**2 / 8) * tails / 2


class Bonds(NamedTuple):
    """The swaps of a basket's options as sums of zero bonds, sorted by option, at today's values."""

    option: np.ndarray
    years: np.ndarray  # from the exercise
    value: np.ndarray

    @classmethod
    def of(cls, basket):
        swaps, periods = basket.payoff.swaps, basket.payoff.swaps.periods
        (swap, period, notional), flows = swaps.floating, swaps.flows
        paid, total = notional * periods.discount[period], (1 + periods.accrual * periods.forward)[period]
        owner = np.concatenate([swap, swap, flows.swap])
        time = np.concatenate([periods.start[period], periods.payment[period], flows.time])
        value, annuity = np.concatenate([paid * total, -paid, flows.value]), np.append([0 * paid] * 2, flows.annuity)
        option, term = np.nonzero(basket.payoff.swap[:, None] == owner)
        keys, entry = np.unique([option, time[term] - basket.time[option]], axis=1, return_inverse=True)
        amounts = np.bincount(entry.ravel(), value[term] - basket.strike[option] * annuity[term])
        return cls(keys[0].astype(int), keys[1], amounts)


def swaption_values(factors, basket, bonds):
    """Time values: exact along the direction in which the swap moves, and by Gauss-Hermite across it.

    At its exercise a swap is ``Σⱼ cⱼ exp(−bⱼ·Z − |bⱼ|²/2)``, for a standard normal ``Z`` under the forward measure.
    """
    option, first = bonds.option, np.searchsorted(bonds.option, np.arange(len(basket.time)))
    root = np.linalg.cholesky(factors.state(basket.time))
    loading = np.einsum("ti,tij->tj", factors.bond(bonds.years), root[option])
    direction = -np.add.reduceat(bonds.value[:, None] * loading, first)
    direction = (direction / np.linalg.norm(direction, axis=1, keepdims=True))[option]
    along = (loading * direction).sum(axis=1, keepdims=True)
    value, weights = bonds.value[:, None], np.ones(1)
    if loading.shape[1] == 2:
        across = (loading[:, 0] * direction[:, 1] - loading[:, 1] * direction[:, 0])[:, None]
        value, weights = value * np.exp(-across * _ACROSS[0] - across**2 / 2), _ACROSS[1] / _ACROSS[1].sum()

    # Newton's method on the log of receipts over payments, which is nearly linear in the state.
    boundary = np.zeros((len(first), len(weights)))
    receipts = value > 0
    for _ in range(50):
        terms = abs(value) * np.exp(-along * boundary[option] - along**2 / 2)
        sides = [terms * receipts, terms * ~receipts]
        (gain, loss), slopes = (np.add.reduceat(part, first, axis=1) for part in (sides, -along * sides))
        step = np.log(gain / loss) / (slopes[0] / gain - slopes[1] / loss)
        boundary -= np.clip(step, -3, 3)
        if abs(step).max() < 1e-5:  # the price is flat in the boundary, so its error is of the order of the square
            side = np.where(basket.strike >= basket.forward, 1.0, -1.0)[option, None]
            return np.add.reduceat(side * value * ndtr(-side * (boundary[option] + along)), first) @ weights
    return np.full(len(first), np.nan)


class HullWhite(Peer):
    """``a`` and ``log σ``."""

    bounds = np.transpose([_SPEED, _LOG_VOL])
    box = np.transpose([_START_SPEED, _START_LOG_VOL])

    def __init__(self, quotes):
        super().__init__(quotes)
        self.bonds = [None if isinstance(basket.payoff, Caplets) else Bonds.of(basket) for _, basket in quotes.baskets]

    @staticmethod
    def factors(x):
        return Factors(x[:1], np.exp(2 * x[1:, None]))

    def options(self, x, number):
        basket, bonds = self.quotes.baskets[number][1], self.bonds[number]
        if bonds is None:
            return caplet_values(self.factors(x), basket)
        return swaption_values(self.factors(x), basket, bonds)

    def errors(self, x):
        """A trial point whose bonds overflow has no errors, and the optimiser steps back from it."""
        with np.errstate(all="ignore"):
            try:
                return super().errors(x)
            except PricingError:
                return np.full(len(self.quotes), np.nan)


class G2(HullWhite):
    """``a``, ``log σ``, ``b``, ``log η`` and ``ρ``."""

    starts = 8
    bounds = np.transpose([_SPEED, _LOG_VOL, _SPEED, _LOG_VOL, (-0.9995, 0.9995)])
    box = np.transpose([_START_SPEED, _START_LOG_VOL, (0.05, 3.0), _START_LOG_VOL, (-0.99, 0.3)])

    @staticmethod
    def factors(x):
        vols, rho = np.exp(x[[1, 3]]), x[4]
        return Factors(x[[0, 2]], np.outer(vols, vols) * [[1, rho], [rho, 1]])


class QuantLibCaplets:
    """A caplet is ``1 + τ K`` puts on the period's bond, with the strike scaled by the basis.

    QuantLib's cap engine has one curve and refuses G2++, so this calls ``discountBondOption``. Scaling the strike
    takes the curve out too, so the model stands on a curve of zero rates. The bond runs for the length of the
    period from its fixing date. Only the side that is out of the money is priced.
    """

    def jacobian(self, x):
        """Central differences with steps well above the noise of QuantLib's normal tails, which stalls SciPy's own."""
        steps = _STEP * np.ptp(self.box, axis=0)
        return np.transpose([self.errors(x + step) - self.errors(x - step) for step in np.diag(steps)]) / (2 * steps)

    def options(self, x, number):
        basket = self.quotes.baskets[number][1]
        periods, (forward, strike) = basket.periods, growths(basket)
        if periods.index is None:
            raise ValueError("QuantLib's bond options do not price rates compounded in arrears")
        expiry, length = periods.expiry[basket.payoff.period], (periods.end - periods.start)[basket.payoff.period]
        sides = np.where(strike >= forward, ql.Option.Put, ql.Option.Call)
        model = self.model(
            x, ql.YieldTermStructureHandle(ql.FlatForward(0, ql.NullCalendar(), 0.0, ql.Actual365Fixed()))
        )
        rows = zip(*(part.tolist() for part in (sides, forward / strike, expiry, expiry + length)), strict=True)
        return periods.discount[basket.payoff.period] * strike * [_bond_option(model, *row) for row in rows]


def _bond_option(model, *terms):
    try:
        return model.discountBondOption(*terms)
    except RuntimeError as error:
        if "negative value" not in str(error):  # Black's formula refuses the rounding of its own underflow
            raise
        return 0.0


def _g2(curve, a, sigma, b, eta, rho):
    model = ql.G2(curve)
    model.setParams(ql.Array([a, sigma, b, eta, rho]))  # unlike the constructor, it takes a negative mean reversion
    return model


class QuantLibHullWhite(QuantLibCaplets, HullWhite):
    @staticmethod
    def model(x, curve):
        """``ql.HullWhite`` reads a negative mean reversion as zero, so there it is ``ql.G2`` with one factor off."""
        a, sigma = x[0], np.exp(x[1])
        return ql.HullWhite(curve, a, sigma) if a > 0 else _g2(curve, a, sigma, 1.0, 0.0, 0.0)


class QuantLibG2(QuantLibCaplets, G2):
    @staticmethod
    def model(x, curve):
        return _g2(curve, x[0], np.exp(x[1]), x[2], np.exp(x[3]), x[4])
