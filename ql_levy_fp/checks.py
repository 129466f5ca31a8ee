"""Checks of plain arguments. Each returns the value, or raises an error that names it."""

import math
import numbers
from collections.abc import Iterable
from typing import Any

from .errors import InputError


def finite(name: str, value: Any) -> float:
    """A finite number, as a float."""
    if not isinstance(value, float | numbers.Real) or isinstance(value, bool) or not math.isfinite(value):
        raise InputError(f"{name} must be a finite number, not {value!r}")
    return float(value)


def checked_size(name: str, value: Any) -> float:
    """A finite number that is not negative."""
    if (size := finite(name, value)) < 0:
        raise InputError(f"{name} cannot be negative, but is {value}")
    return size


def checked_count(name: str, value: int, least: int) -> int:
    """A whole number of at least ``least``."""
    if not isinstance(value, numbers.Integral) or isinstance(value, bool) or value < least:
        raise InputError(f"{name} must be a whole number, {least} or more, not {value!r}")
    return int(value)


def checked_choice(name: str, value: Any, choices: Iterable[Any]) -> Any:
    """One of the ``choices``."""
    if value not in list(choices):
        raise InputError(f"{name} must be {' or '.join(map(repr, choices))}, not {value!r}")
    return value
