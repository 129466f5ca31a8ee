"""Resolve one forward rate that a user names by its index and dates."""

from __future__ import annotations

from typing import Any

import QuantLib as ql

from ..dynamics.frame import Periods
from ..errors import InputError, PricingError
from ..market.arguments import as_index
from ..market.conventions import caplet_period
from ..market.dates import index_name, is_overnight, model_time, today
from ..market.periods import resolve_periods
from ..model import LevyForwardPriceModel


def checked_model(model: LevyForwardPriceModel) -> LevyForwardPriceModel:
    """A model, or an error."""
    if not isinstance(model, LevyForwardPriceModel):
        raise InputError(f"model must be a LevyForwardPriceModel, not {type(model).__name__}")
    return model


def checked_date(name: str, date: Any) -> ql.Date:
    """A ``ql.Date``, or an error that names it."""
    if not isinstance(date, ql.Date) or date == ql.Date():
        raise InputError(f"{name} must be a ql.Date, not {date!r}")
    return date


def model_date(model: LevyForwardPriceModel, name: str, date: Any) -> ql.Date:
    """A date from today to the model's horizon."""
    if checked_date(name, date) < today():
        raise InputError(f"{name} {date.ISO()} is before the evaluation date, {today().ISO()}")
    model._require_within_horizon(model_time(date), name)
    return date


def resolve_rate(
    model: LevyForwardPriceModel, index: ql.IborIndex | str, start: ql.Date, end: ql.Date | None = None
) -> Periods:
    """The period of a coupon on ``index`` from ``start``. By default it lasts one tenor, or 3M if overnight."""
    if isinstance(index, str):
        if index.upper() not in model.indexes:
            raise PricingError(f"the model has no index {index}; it has {', '.join(model.indexes) or 'none'}")
        index = model.indexes[index.upper()]
    model._require_index(index := as_index(index))
    if is_overnight(index) and not isinstance(index, ql.OvernightIndex):
        raise InputError(f"give {index_name(index)} as a ql.OvernightIndex")
    checked_date("start", start)
    if end is None:
        roll = ql.ModifiedFollowing if is_overnight(index) else index.businessDayConvention()
        end = index.fixingCalendar().advance(start, caplet_period(index), roll, index.endOfMonth())
    if model_date(model, "the end of the period", end) <= start:
        raise InputError(f"the period from {start.ISO()} must end after it starts, not on {end.ISO()}")
    try:
        if is_overnight(index):
            coupon = ql.OvernightIndexedCoupon(end, 1.0, start, end, index)
        else:
            coupon = ql.IborCoupon(end, 1.0, start, end, index.fixingDays(), index)
            coupon.setPricer(ql.BlackIborCouponPricer())
        return resolve_periods([coupon], index, model.discount_curve)
    except PricingError:
        raise
    except RuntimeError as error:
        raise PricingError(f"the {index_name(index)} period from {start.ISO()} to {end.ISO()}: {error}") from error
