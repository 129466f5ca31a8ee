"""Check the QuantLib objects that users pass in, and accept their usual spellings."""

from __future__ import annotations

from typing import Any

import QuantLib as ql

from ..errors import InputError


def as_period(name: str, value: Any) -> ql.Period:
    """A positive ``ql.Period``, from one or from text such as ``"6M"``."""
    try:
        period = ql.Period(value) if isinstance(value, str) else value
    except (RuntimeError, TypeError):
        period = None
    if not isinstance(period, ql.Period) or period.length() <= 0:
        raise InputError(f"{name} must be a positive period such as ql.Period('5Y'), not {value!r}")
    return period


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
