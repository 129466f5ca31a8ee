"""The law of a future fixing under its own forward measure."""

from __future__ import annotations

import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
import QuantLib as ql

from ..arrays import Floats
from ..dynamics.frame import Periods
from ..errors import InputError, ModelWarning, PricingError
from ..market.arguments import as_index
from ..market.conventions import OVERNIGHT_CAP_PERIOD, _as_overnight
from ..market.dates import index_name, is_overnight, model_time
from ..market.periods import resolve_periods
from ..model import LevyForwardPriceModel
from ..numerics.caplets import caplet_claims
from ..numerics.fourier import TOLERANCE, checked_cumulants, density, exercise_boundaries
from .cap_resolution import as_model, on_curves

_DOUBTFUL = 1e-6  # an error, relative to the density or to one, that earns a warning


def fixing_density(model: LevyForwardPriceModel, index: ql.IborIndex, date: ql.Date, rates: Any) -> Floats:
    """The density at ``rates`` of the index's fixing on ``date``, under the forward measure of its period's end.

    For an overnight index, the rate is compounded over the three months from ``date``. A date that is a holiday moves
    to the next business day. Rates are decimals, and the result has their shape and integrates to one over them.
    """
    if not isinstance(date, ql.Date):
        raise InputError(f"date must be a ql.Date, not {type(date).__name__}")
    levels = as_rates("rates", rates)
    period = fixing_periods(as_model(model), as_index(index), [as_index(index).fixingCalendar().adjust(date)])
    if period.expiry[0] <= 0:
        raise PricingError(f"the {index_name(index)} rate of {date.ISO()} has fixed, so it has no density")
    coupons = model.dynamics._coupons(model._frame(), period, TOLERANCE)
    claims = caplet_claims(coupons, period, np.zeros(levels.size, np.int64), levels.ravel())
    cumulants = checked_cumulants(coupons.law, coupons.loadings)
    # 1 + τ L = Σⱼ valuesⱼ M(vⱼ) / M(v₀) need not be monotone in the state, so each root adds its own part.
    gaps = coupons.loadings[0] - coupons.loadings[0, 0]
    if not (gaps * coupons.values[0]).any():
        raise PricingError(f"the {index_name(index)} rate of {date.ISO()} is certain in this model: it has no density")
    level, x, _ = exercise_boundaries(coupons.loadings, cumulants, claims.row, claims.values)
    ratios = np.exp(np.multiply.outer(x, gaps) - cumulants + cumulants[0, 0])
    slope = abs(ratios @ (gaps * coupons.values[0])) / period.accrual[0]
    parts = density(coupons.law, coupons.loadings[:, 0], np.zeros(len(x), np.int64), x)
    values, error = (np.bincount(level, part / slope, levels.size) for part in parts)
    if (doubtful := ~(error <= _DOUBTFUL * np.maximum(values, 1))).any():
        where = levels.ravel()[doubtful][0]
        warnings.warn(f"the density is not resolved near {where:.6g}, where it may be infinite", ModelWarning, 2)
    return np.maximum(values, 0.0).reshape(levels.shape)  # what the maximum removes is within the error


def fixing_periods(model: LevyForwardPriceModel, index: ql.IborIndex, dates: Sequence[ql.Date]) -> Periods:
    """The regular periods of an index that fix on these business days, checked against the model."""
    model._require_index(index)

    def resolve() -> Periods:
        coupons = [_regular_coupon(index, date) for date in dates]
        model._require_within_horizon(model_time(max(coupon.date() for coupon in coupons)), "the period's end")
        return resolve_periods(coupons, index, model.discount_curve)

    periods = on_curves(resolve)
    model._warn_of_low_spreads(periods)
    return periods


def as_rates(name: str, values: Any) -> Floats:
    """An array of finite numbers."""
    try:
        rates = np.asarray(values, float)
    except (TypeError, ValueError):
        rates = np.array(np.nan)
    if not np.isfinite(rates).all():
        raise InputError(f"{name} must be finite decimals, such as 0.01 for 1%")
    return rates


def _regular_coupon(index: ql.IborIndex, date: ql.Date) -> ql.FloatingRateCoupon:
    start = index.valueDate(date)
    if is_overnight(index):
        end = index.fixingCalendar().advance(start, OVERNIGHT_CAP_PERIOD, ql.ModifiedFollowing)
        return ql.OvernightIndexedCoupon(end, 1.0, start, end, _as_overnight(index))
    end = index.maturityDate(start)
    coupon = ql.IborCoupon(end, 1.0, start, end, index.fixingDays(), index)
    coupon.setPricer(ql.BlackIborCouponPricer())
    return coupon
