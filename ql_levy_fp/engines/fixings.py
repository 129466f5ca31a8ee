"""The law of a future fixing under its own forward measure."""

from __future__ import annotations

from typing import Any

import numpy as np
import QuantLib as ql

from ..arrays import Floats
from ..errors import PricingError
from ..market.dates import index_name
from ..methods.fourier.caplets import caplet_claims
from ..methods.fourier.kernel import TOLERANCE, exercise_boundaries
from ..methods.fourier.measures import checked_cumulants
from ..methods.fourier.tails import density
from ..model import LevyForwardPriceModel, as_model, factor_model
from ..warn import warn
from .rates import as_rates, checked_date, fixing_periods, model_index

_DOUBTFUL = 1e-6  # an error, relative to the density or to one, that earns a warning


def fixing_density(model: LevyForwardPriceModel, index: ql.IborIndex | str, date: ql.Date, rates: Any) -> Floats:
    """The density of a future fixing, under the forward measure of its period's end.

    Parameters
    ----------
    model : LevyForwardPriceModel
        Such as ``fit.model``.
    index : ql.IborIndex or str
        An index that the model prices, or its name. An overnight rate is compounded over three months from ``date``.
    date : ql.Date
        The fixing date. A holiday moves to the next business day.
    rates : array_like
        Where to take the density, as decimals.

    Returns
    -------
    numpy.ndarray
        The density, per unit of rate, in the shape of ``rates``.

    Raises
    ------
    PricingError
        If the rate has fixed, is certain in this model, or has a period that ends beyond the horizon.
    """
    index, levels = model_index(as_model(model), index), as_rates("rates", rates)
    period = fixing_periods(model, index, [index.fixingCalendar().adjust(checked_date("date", date))])
    if period.expiry[0] <= 0:
        raise PricingError(f"the {index_name(index)} rate of {date.ISO()} has fixed, so it has no density")
    factors = factor_model(model)
    if factors.variant == "b" and period.index is not None and not factors.has_state:
        raise PricingError(
            f"in variant b, the density of {index_name(index)} needs one state variable; draw the fixing with simulate"
        )
    coupons = factors.coupons(period, TOLERANCE)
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
        warn(f"the density is not resolved near {where:.6g}, where it may be infinite")
    return np.maximum(values, 0.0).reshape(levels.shape)  # what the maximum removes is within the error
