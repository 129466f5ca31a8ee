"""The timing adjustment with one state variable: what a rate gains from being paid away from its period's end.

When it fixes, a term of the growth is ``M(v) / M(u)``, where ``u`` is the loading of the bond that matures at the end
of the period. The payment is worth ``M(p)``, the bond that matures on its date. Their product is a martingale again:

    M(v) M(p) / M(u) = M(v + p − u) · exp(K(v + p − u) − K(p) − K(v) + K(u))
"""

from __future__ import annotations

import numpy as np

from ..arrays import Floats
from ..errors import PricingError
from .frame import Coupons, Periods


def with_timing_gains(paid: Coupons, on_time: Coupons, periods: Periods) -> Coupons:
    """``paid`` with its gains. It holds the terms of ``on_time``, with loadings moved by ``p − u``."""
    _require_moments(paid, periods)
    mistimed = periods.mistimed[:, None]
    exponent = _from_bond(paid.law(paid.loadings) - on_time.law(on_time.loadings)) * mistimed
    paid = paid._replace(gains=paid.values * np.expm1(exponent))
    if paid.d_loadings is None or on_time.d_loadings is None:
        return paid
    slopes = paid.law.gradient(paid.loadings, paid.d_loadings) - on_time.law.gradient(
        on_time.loadings, on_time.d_loadings
    )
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
