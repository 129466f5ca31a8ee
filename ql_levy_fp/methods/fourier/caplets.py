"""Caplets and floorlets by Fourier inversion.

At its fixing, a coupon's growth ``1 + τ L`` times its payment bond is a sum of one or two martingales, and the strike
is a multiple of that bond. So a caplet is one claim of the kernel, and all strikes of a period share its law. These are
Propositions 3.1 and 3.2 of Eberlein, Gerhart and Grbac, "Multiple curve Lévy forward price model allowing for negative
interest rates". With two separable factors it is one claim of ``pairs``.
"""

from __future__ import annotations

import itertools
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ...arrays import Floats, Ints
from ...dynamics.factor_model import FactorModel
from ...dynamics.frame import Coupons, Periods
from ...payoffs.caplets import Caplets
from ...payoffs.terms import MOST_ROWS
from ..request import Request
from ..swap_loadings import joint_gains
from ..valuation import Valuation
from .kernel import Claims
from .pairs.kernel import LAW_TOLERANCE, PairClaims, Part
from .timing import Gains, fill

_OVERNIGHT_BANDS = (1.1, 4.1)  # in years: early overnight periods need many more quadrature nodes than late ones


def value_caplets(caplets: Caplets, model: FactorModel, request: Request) -> Valuation:
    """Price each distinct caplet once, to the least tolerance of the rows that repeat it."""
    if caplets.is_sorted:
        return _value_sorted(caplets, model, request)
    distinct, place = caplets.distinct
    tolerance = np.full(len(distinct), np.inf)
    np.minimum.at(tolerance, place, request.tolerance)
    return _value_sorted(distinct, model, request._replace(tolerance=tolerance)).select(place)


def _value_sorted(caplets: Caplets, model: FactorModel, request: Request) -> Valuation:
    found = Valuation.certain(caplets.intrinsic, len(model.parameter_names) if request.gradient else None)
    if request.deltas:  # those of a caplet that has fixed
        terms = np.ones(1 + len(caplets.periods.terms(model.variant)))
        found = replace(found, deltas=np.outer(caplets.sides * (caplets.intrinsic > 0), terms))
    for number, (rows, periods, period) in enumerate(_batches(caplets, request.rough)):
        tolerance = request.tolerance[rows]
        # An error in the cumulant is a relative error in every price, so the dearest option's tolerance serves all.
        loosest, strike = float(tolerance.max()), caplets.strike[rows]
        claims, gains = claims_with_gains(model, periods, period, strike, loosest, request.gradient, request.rough)
        deltas = fill(found, rows, caplets.sides[rows], claims, gains, 0, tolerance, request.plans_at(number))
        if found.deltas is not None:
            found.deltas[rows] = deltas
    return found


def claims_with_gains(
    model: FactorModel,
    periods: Periods,
    period: Ints,
    strike: Floats,
    tolerance: float,
    gradient: bool = False,
    rough: bool = False,
) -> tuple[Claims | PairClaims, Gains | None]:
    """The claims for caplets in any model, and their timing gains. See ``FactorModel.coupons``."""
    if not model.has_two_states:
        coupons = model.coupons(periods, tolerance, gradient, rough)
        return caplet_claims(coupons, periods, period, strike), _gains(coupons, periods, period)
    if len(periods.terms(model.variant)) > 1:
        tolerance = max(tolerance, LAW_TOLERANCE)
    both = [
        part.state.coupons(periods, tolerance, gradient, rough, apart=number != model.leading)
        for number, part in enumerate(model.parts)
    ]
    first, second = (Part(own.law, own.loadings, own.d_loadings) for own in both)
    values = caplet_claims(both[0], periods, period, strike).values
    claims = PairClaims((first, second), period, values, period, np.ones(values.shape, bool), model.leading, rough)

    unit = np.where(both[0].values == 0, 1.0, both[0].values)
    gains, d_gains = joint_gains(
        [None if own.gains is None else own.gains / unit for own in both],
        [None if own.d_gains is None else own.d_gains / unit[..., None] for own in both],
    )
    if gains is None:
        return claims, None
    joint = both[0]._replace(gains=gains * unit, d_gains=None if d_gains is None else d_gains * unit[..., None])
    return claims, _gains(joint, periods, period)


def caplet_claims(coupons: Coupons, periods: Periods, period: Ints, strike: Floats) -> Claims:
    """The kernel's claims for caplets on coupons, without their timing gains."""
    values = coupons.values[period]
    values[:, 0] = -1 - periods.accrual[period] * strike
    return Claims(coupons.law, coupons.loadings, period, values * periods.discount[period, None], coupons.d_loadings)


def _batches(caplets: Caplets, rough: bool) -> Iterator[tuple[Ints, Periods, Ints]]:
    """The rows that have yet to fix, in sets that each get one law: the rows, their periods, and each one's period."""
    rows = np.flatnonzero(caplets.expiry > 0)
    uneven = caplets.periods.uneven[caplets.period[rows]]  # those need far more time nodes, and have laws of their own
    for alike in (rows[~uneven], rows[uneven]) if uneven.any() else (rows,):
        yield from _by_expiry(caplets, alike, rough)


def _by_expiry(caplets: Caplets, rows: Ints, rough: bool) -> Iterator[tuple[Ints, Periods, Ints]]:
    period = caplets.period[rows]  # sorted
    is_used = np.bincount(period, minlength=len(caplets.periods)) > 0
    used, place = np.flatnonzero(is_used), (np.cumsum(is_used) - 1)[period]
    cuts = {*range(0, len(used), MOST_ROWS), len(used)}
    if caplets.periods.index is None and not rough:
        cuts.update(np.searchsorted(caplets.periods.expiry[used], _OVERNIGHT_BANDS).tolist())
    for begin, stop in itertools.pairwise(sorted(cuts)):
        own = slice(*np.searchsorted(place, (begin, stop)))
        yield rows[own], caplets.periods.select(used[begin:stop]), place[own] - begin


def _gains(coupons: Coupons, periods: Periods, period: Ints) -> Gains | None:
    if coupons.gains is None:
        return None
    discount = periods.discount[period, None]
    gradient = None if coupons.d_gains is None else coupons.d_gains[period] * discount[..., None]
    return Gains(coupons.gains[period] * discount, gradient)
