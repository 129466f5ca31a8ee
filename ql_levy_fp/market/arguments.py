"""Check the QuantLib objects that users pass in, and accept their usual spellings."""

from __future__ import annotations

import datetime
from typing import Any

import QuantLib as ql

from ..errors import InputError
from .conventions import SwapConventions, swap_conventions


def as_period(name: str, value: Any) -> ql.Period:
    """A positive ``ql.Period``, from one or from text such as ``"6M"``."""
    try:
        period = ql.Period(value) if isinstance(value, str) else value
    except (RuntimeError, TypeError):
        period = None
    if not isinstance(period, ql.Period) or period.length() <= 0:
        raise InputError(f"{name} must be a positive period such as ql.Period('5Y'), not {value!r}")
    return period


def as_period_or_date(name: str, value: Any) -> ql.Period | ql.Date:
    """A ``ql.Date``, from one or from Python's, or else a positive period."""
    try:
        if isinstance(value, datetime.date):
            return ql.Date(value.day, value.month, value.year)
        return value if isinstance(value, ql.Date) and value != ql.Date() else as_period(name, value)
    except (InputError, RuntimeError):
        raise InputError(
            f"{name} must be a positive period such as ql.Period('5Y'), or a ql.Date, not {value!r}"
        ) from None


def as_curve(name: str, value: Any) -> ql.YieldTermStructureHandle:
    """A curve handle, from one or from a curve."""
    if isinstance(value, ql.YieldTermStructure):
        return ql.YieldTermStructureHandle(value)
    if not isinstance(value, ql.YieldTermStructureHandle):
        raise InputError(f"{name} must be a ql.YieldTermStructureHandle, not {type(value).__name__}")
    return value


def as_index(value: Any) -> ql.IborIndex:
    """An Ibor or overnight index."""
    if not isinstance(value, ql.IborIndex):
        raise InputError(f"an index must be a ql.IborIndex or a ql.OvernightIndex, not {type(value).__name__}")
    return value


def as_swap_conventions(index: Any, tenor: ql.Period, fixed_tenor: Any, fixed_day_counter: Any) -> SwapConventions:
    """The conventions of a swap on an index or a swap index, with the fixed leg's where they are not ``None``."""
    if not isinstance(index, ql.SwapIndex):
        as_index(index)
    if fixed_day_counter is not None and not isinstance(fixed_day_counter, ql.DayCounter):
        raise InputError(f"fixed_day_counter must be a ql.DayCounter such as ql.Actual360(), not {fixed_day_counter!r}")
    period = None if fixed_tenor is None else as_period("fixed_tenor", fixed_tenor)
    return swap_conventions(index, tenor, period, fixed_day_counter)
