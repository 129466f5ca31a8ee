"""A separable factor, whose loadings are numbers times one function of time ``λ(t)``: the paper's assumption VOL.

The state ``X = ∫ λ dL`` has independent increments and a cumulant ``K``. Every claim is a sum of the martingales
``M(v) = exp(v X − K(v))``, where ``v`` is the loading at time zero.

A rate that is paid away from the end of its period gains a timing adjustment. When it fixes, a term of its growth is
``M(v) / M(u)``, where ``u`` is the loading of the bond that matures at the end of the period. The payment is worth
``M(p)``, the bond that matures on its date. Their product is a martingale again:

    M(v) M(p) / M(u) = M(v + p − u) · exp(K(v + p − u) − K(p) − K(v) + K(u))
"""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ..arrays import Floats
from ..drivers.base import Process
from ..errors import PricingError
from .frame import Coupons, Frame, Periods
from .law import Law, Pieces
from .loadings import FactorLoadings
from .moment_condition import check_moments
from .overnight import compounding_law, remaining, weighted_drift
from .state import state_nodes
from .volatility import Volatility


class CouponLoadings(NamedTuple):
    """By period, the loading of the bond that matures at its end, and then of each of its ``Periods.terms``."""

    loadings: Floats
    d_loadings: Floats | None  # derivatives in the volatility's parameters, along a last axis


class SeparableFactor(FactorLoadings):
    """A driver with a separable volatility structure, on a frame."""

    def __init__(self, driver: Process, frame: Frame, volatility: Volatility, variant: str) -> None:
        super().__init__(driver, frame)
        self.volatility, self._variant = volatility, variant

    @cached_property
    def _table(self) -> Pieces:
        return Pieces(self.pieces)

    def scale(self, time: Floats) -> Floats:
        return np.exp(self.volatility.scale_rate * time)

    def bond(self, time: Floats, maturity: Any) -> Floats:
        distinct_maturities, place = np.unique(maturity, return_inverse=True)
        return self.scale(time) * self.bond_loadings(distinct_maturities)[place].reshape(np.shape(maturity))

    def spread(self, index: str, time: Floats, start: Any) -> Floats:
        return self.scale(time) * self.volatility.spread(self._variant, index, self.frame.tenors[index], start)

    def check_moments(self) -> None:
        check_moments(self.pieces, self.volatility, self._variant, self.frame)

    def bond_loadings(self, maturities: Floats) -> Floats:
        """``Σ(T)``: the loadings of bonds on the state."""
        return self.volatility.bond(self.frame, maturities)

    def bond_gradient(self, maturities: Floats) -> Floats:
        """The derivatives of ``bond_loadings`` in the volatility's parameters, along a last axis."""
        return self.volatility.bond_gradient(self.frame, maturities)

    def coupon_loadings(self, periods: Periods, gradient: bool = False) -> CouponLoadings:
        """The loadings of coupons that are paid at the end of their periods. They hold until the fixing."""
        start = np.maximum(periods.start, 0)
        shares = [share for _, share in periods.terms(self._variant)]

        def by_term(bond: Callable[[Floats], Floats], spread: Callable[..., Floats]) -> Floats:
            at_end, at_start = bond(np.array([periods.end, start]))
            if periods.excess is not None:
                at_start = at_end + remaining(periods.weights, bond(periods.weights.times))[:, 0]
            if periods.index is None:
                return np.stack([at_end, at_start], axis=1)
            of_spread = spread(self._variant, periods.index, self.frame.tenors[periods.index], start)
            return np.stack([at_end, *(at_start + (of_spread.T * share).T for share in shares)], axis=1)

        d_loadings = by_term(self.bond_gradient, self.volatility.spread_gradient) if gradient else None
        return CouponLoadings(by_term(self.bond_loadings, self.volatility.spread), d_loadings)

    def law(
        self, begin: Floats, end: Floats, largest: Floats, tolerance: float, rough: bool = False, apart: bool = False
    ) -> Law:
        """The law of ``X(end) − X(begin)`` by row, for loadings up to ``largest``. See ``FactorModel.coupons``.

        With ``apart``, each row has time nodes of its own: far fewer if ``λ`` grows fast, but none are shared.
        """
        least = self.volatility.least_loading(self.frame, end)
        nodes, low, high = state_nodes(
            self._table, self.volatility, begin, end, largest, tolerance, rough, apart, least
        )
        return self._table.law([nodes], low, high)

    def coupons(self, periods: Periods, tolerance: float, gradient: bool, rough: bool, apart: bool = False) -> Coupons:
        """See ``FactorModel.coupons`` and ``law``."""
        inputs = self._table, self.volatility, self.frame

        def paid_on(payment: Floats, loadings: Floats, d_loadings: Floats | None) -> Coupons:
            if periods.index is None:
                law = compounding_law(
                    *inputs, periods.weights, payment, tolerance, rough and periods.excess is None, apart
                )
            else:
                largest = loadings.max(axis=1, initial=0)
                law = self.law(np.zeros(len(periods)), periods.expiry, largest, tolerance, rough, apart)
            return Coupons(law, loadings, periods.term_values(self._variant), d_loadings)

        loadings, d_loadings = self.coupon_loadings(periods, gradient)
        if periods.excess is not None:
            drift, d_drift = weighted_drift(*inputs, periods.weights, tolerance, gradient)
            drift, d_drift = _beside_bond(drift), None if d_drift is None else _beside_bond(d_drift)
        else:
            on_time = paid_on(periods.end, loadings, d_loadings)
            if not periods.mistimed.any():
                return on_time
            drift, d_drift = on_time.law(loadings), None
            if d_loadings is not None:
                d_drift = on_time.law.gradient(loadings, d_loadings)
        loadings = _moved_to(self.bond_loadings(periods.payment), loadings)
        if d_loadings is not None:
            d_loadings = _moved_to(self.bond_gradient(periods.payment), d_loadings)
        return _with_timing_gains(paid_on(periods.payment, loadings, d_loadings), drift, d_drift, periods)


def _moved_to(payment: Floats, terms: Floats) -> Floats:
    """Loadings of shape (periods, terms), or their gradients, all moved so that the first is the payment's."""
    return terms + (payment - terms[:, 0])[:, None]


def _beside_bond(drift: Floats) -> Floats:
    return np.stack([0 * drift, drift], axis=1)


def _with_timing_gains(paid: Coupons, drift: Floats, d_drift: Floats | None, periods: Periods) -> Coupons:
    """``paid`` with its gains. ``drift`` holds the compensators of its terms, before they were moved by ``p − u``."""
    _require_moments(paid, periods)
    mistimed = periods.mistimed[:, None]
    exponent = _from_bond(paid.law(paid.loadings) - drift) * mistimed
    paid = paid._replace(gains=paid.values * np.expm1(exponent))
    if paid.d_loadings is None or d_drift is None:
        return paid
    slopes = paid.law.gradient(paid.loadings, paid.d_loadings) - d_drift
    return paid._replace(d_gains=(paid.values * np.exp(exponent) * mistimed)[..., None] * _from_bond(slopes))


def _from_bond(cumulants: Floats) -> Floats:
    return cumulants - cumulants[:, :1]


def _require_moments(paid: Coupons, periods: Periods) -> None:
    """An early payment raises the loadings, which can take them beyond those that a model is checked for."""
    law = paid.law
    outside = ~((law.low[:, None] < paid.loadings) & (paid.loadings < law.high[:, None]))
    if outside.any():
        row, term = np.argwhere(outside)[0]
        days = round(365 * (periods.payment[row] - periods.end[row]))
        raise PricingError(
            f"the moment condition fails for the rate that fixes in {periods.expiry[row]:.2f} years and is paid "
            f"{abs(days)} days {'before' if days < 0 else 'after'} its period ends: a loading of "
            f"{paid.loadings[row, term]:.6g} lies outside ({law.low[row]:.6g}, {law.high[row]:.6g}), so its value is "
            "infinite in this model. Use a driver with thinner tails, or a shorter horizon"
        )
