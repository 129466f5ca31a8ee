"""Resolve the forward rates that a user names by their index and dates, and check such arguments."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import QuantLib as ql

from ..arrays import Floats
from ..dynamics.frame import Periods
from ..errors import InputError, PricingError
from ..market.arguments import as_index
from ..market.conventions import as_overnight, caplet_period
from ..market.dates import is_overnight, model_time, today
from ..market.periods import index_end, on_curves, resolve_periods
from ..model import LevyForwardPriceModel, require_index, require_within_horizon, warn_of_low_spreads


def as_rates(name: str, values: Any) -> Floats:
    """An array of finite numbers."""
    try:
        rates = np.asarray(values, float)
    except (TypeError, ValueError):
        rates = np.array(np.nan)
    if not np.isfinite(rates).all():
        raise InputError(f"{name} must be finite decimals, such as 0.01 for 1%")
    return rates


def checked_date(name: str, date: Any) -> ql.Date:
    """A ``ql.Date``, or an error that names it."""
    if not isinstance(date, ql.Date) or date == ql.Date():
        raise InputError(f"{name} must be a ql.Date, not {date!r}")
    return date


def model_date(model: LevyForwardPriceModel, name: str, date: Any) -> ql.Date:
    """A date from today to the model's horizon."""
    if checked_date(name, date) < today():
        raise InputError(f"{name} {date.ISO()} is before the evaluation date, {today().ISO()}")
    require_within_horizon(model, model_time(date), name)
    return date


def model_index(model: LevyForwardPriceModel, index: Any) -> ql.IborIndex:
    """An index that the model prices, from itself, from its name, or as ``coupon.index()`` types it."""
    if isinstance(index, str):
        if index.upper() not in model.indexes:
            raise PricingError(f"the model has no index {index}; it has {', '.join(model.indexes) or 'none'}")
        index = model.indexes[index.upper()]
    if isinstance(index, ql.InterestRateIndex) and not isinstance(index, ql.IborIndex):
        index = ql.as_iborindex(index) or index
    require_index(model, as_index(index))
    return as_overnight(index) if is_overnight(index) else index


def resolve_rate(
    model: LevyForwardPriceModel, index: ql.IborIndex | str, start: ql.Date, end: ql.Date | None = None
) -> Periods:
    """The rate on the curve of ``index`` from ``start`` to ``end``: by default one tenor later, or 3M if overnight."""
    index, start = model_index(model, index), checked_date("start", start)
    end = model_date(model, "the end of the period", _regular_end(index, start) if end is None else end)
    if end <= start:
        raise InputError(f"the period from {start.ISO()} must end after it starts, not on {end.ISO()}")
    return on_curves(_periods, model, index, [start], [end])


def fixing_periods(model: LevyForwardPriceModel, index: ql.IborIndex, dates: Sequence[ql.Date]) -> Periods:
    """The regular periods that fix on these business days, for an index that ``model_index`` has given."""
    starts = on_curves(lambda: [index.valueDate(date) for date in dates])
    ends = [_regular_end(index, start) for start in starts]
    require_within_horizon(model, model_time(max(ends)), "the period's end")
    periods = on_curves(_periods, model, index, starts, ends)
    warn_of_low_spreads(model, periods)
    return periods


def _regular_end(index: ql.IborIndex, start: ql.Date) -> ql.Date:
    if is_overnight(index):
        return index.fixingCalendar().advance(start, caplet_period(index), ql.ModifiedFollowing)
    return index_end(index, start)


def _periods(
    model: LevyForwardPriceModel, index: ql.IborIndex, starts: Sequence[ql.Date], ends: Sequence[ql.Date]
) -> Periods:
    spans = zip(starts, ends, strict=True)
    if is_overnight(index):
        coupons = [ql.OvernightIndexedCoupon(end, 1.0, start, end, index) for start, end in spans]
    else:
        coupons = [ql.IborCoupon(end, 1.0, start, end, index.fixingDays(), index) for start, end in spans]
        ql.setCouponPricer(coupons, ql.BlackIborCouponPricer())
    return resolve_periods(coupons, index, model.discount_curve, over_accrual=True)
