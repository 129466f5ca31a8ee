"""Volatilities as functions of the time ``t`` and of the start ``T`` of a period, both in years from today."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..arrays import Floats
from ..checks import finite
from ..errors import InputError

Function = Callable[[Any, Any], Any] | float
"""A function of ``(t, T)``, on arrays or on floats, or a constant."""


@dataclass(frozen=True)
class Formula:
    """A volatility function whose fields are its parameters."""

    def __post_init__(self) -> None:
        for name, value in self.parameters.items():
            object.__setattr__(self, name, finite(name, value))

    @property
    def parameters(self) -> dict[str, float]:
        """Every parameter by name."""
        return {field.name: getattr(self, field.name) for field in dataclasses.fields(self)}


@dataclass(frozen=True)
class ExponentialVolatility(Formula):
    """``level · T^power · exp(growth · t − decay · (T − t))``, with times in years.

    The paper's ``λ`` has ``level = √a_d``, ``power = 0.5`` and ``growth = a``.

    Parameters
    ----------
    level : float
        The move of a log forward price for each unit of the driver.
    decay : float
        The rate at which it falls with the time left. It acts as a mean reversion.
    growth : float
        The rate at which it rises with time.
    power : float
        Of the period's start. It cannot be negative.
    """

    level: float
    decay: float = 0.0
    growth: float = 0.0
    power: float = 0.0

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.power < 0:
            raise InputError(f"power cannot be negative, as it is in {self!r}")

    def __call__(self, time: Any, start: Any) -> Any:
        return self.level * start**self.power * np.exp(self.growth * time - self.decay * (start - time))


@dataclass(frozen=True)
class HumpedVolatility(Formula):
    """``(a + b x) exp(−c x) + d`` in the time left, ``x = T − t``. It is not separable.

    Parameters
    ----------
    a : float
        The excess over ``d`` at the fixing.
    b : float
        The slope that makes the hump, for a year.
    c : float
        The rate of decay, for a year.
    d : float
        The volatility of distant periods.
    """

    a: float
    b: float
    c: float
    d: float

    def __call__(self, time: Any, start: Any) -> Any:
        return (self.a + self.b * (start - time)) * np.exp(-self.c * (start - time)) + self.d


def evaluate(function: Function, name: str, time: Any, start: Any) -> Floats:
    """A user's function on arrays, whether or not it is written for them. A failure is reported under ``name``."""
    time, start = np.broadcast_arrays(time, start)
    if not callable(function):
        return np.full(time.shape, function)
    shape, time, start = time.shape, time.ravel(), start.ravel()
    with np.errstate(all="ignore"):
        values = _on_arrays(function, time, start)
        if values is None:
            values = np.array([_on_floats(function, name, *x) for x in zip(time.tolist(), start.tolist(), strict=True)])
    if len(bad := np.flatnonzero(~np.isfinite(values))):
        raise _failure(name, time[bad[0]], start[bad[0]], f"gives {values[bad[0]]}")
    return values.reshape(shape)


def _on_arrays(function: Callable[[Any, Any], Any], time: Floats, start: Floats) -> Floats | None:
    try:
        values = np.asarray(function(time.copy(), start.copy()))
    except Exception:  # on floats it either works, or fails at a point that can be named
        return None
    return values.astype(float) if values.shape == time.shape and values.dtype.kind in "fiub" else None


def _on_floats(function: Callable[[Any, Any], Any], name: str, time: float, start: float) -> float:
    try:
        return float(function(time, start))
    except Exception as error:
        raise _failure(name, time, start, f"fails with {error!r}") from error


def _failure(name: str, time: float, start: float, what: str) -> InputError:
    advice = ". It is also called after T, until the period ends: use max(T - t, 0)" if time > start else ""
    return InputError(f"{name} {what} at t = {time:.6g}, T = {start:.6g}; it must give a finite number{advice}")
