"""The market's side of a pricing problem, as plain arrays. Times are in years from today."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ..arrays import Bools, Floats, Ints
from .law import Law

_DAYS_PER_YEAR = 365


@dataclass(frozen=True, eq=False)
class Frame:
    """The basic tenor grid, which ends at the horizon, and the tenor in years of each tenor curve by index name."""

    grid: Floats
    tenors: Mapping[str, float]

    @cached_property
    def memo(self) -> dict[Any, Any]:
        """Results that are kept for as long as these dates are. A copy or a pickle starts with none."""
        return {}

    def __getstate__(self) -> dict[str, Any]:
        return {"grid": self.grid, "tenors": self.tenors}

    @property
    def horizon(self) -> float:
        return float(self.grid[-1])

    def periods_beyond(self, times: Any) -> Floats:
        """By how many basic periods each time passes the horizon. Those periods move as the last one does."""
        return np.maximum(times - self.grid[-1], 0) / np.diff(self.grid).max()


class Weights(NamedTuple):
    """By period, the weight of the overnight rate in the log of the growth, as a step function of time.

    It is zero before the first of the ``times`` and after the last. A short row repeats its last time, with no jump.
    The growth moves as the product of the bonds that mature at these times, each to the power of its jump.
    """

    times: Floats  # (periods, steps), none before today
    jumps: Floats

    def total(self, of: Callable[[Floats], Any]) -> Any:
        """``Σ jump · of(time)``, where ``of`` maps a column of times to an array of (..., periods, points)."""
        last = of(self.times[:, -1:])
        return sum(self.jumps[:, [k]] * (of(self.times[:, [k]]) - last) for k in range(self.times.shape[1] - 1))


@dataclass(frozen=True, eq=False)
class Periods:
    """Interest periods of one index. With ``index`` set to ``None`` the rate is compounded overnight, in arrears.

    A period is the one that the rate is set for. A coupon may accrue over another, which only scales ``discount``.
    """

    index: str | None
    expiry: Floats  # when the rate becomes known; at most 0 if it already is
    start: Floats
    end: Floats
    accrual: Floats  # τ, in the index's day count
    forward: Floats  # today's expectation L(0) of the rate, if it is paid at the end
    growth: Floats  # F = B(start) / B(end) on the discount curve
    discount: Floats  # today's value of the payment, per unit of the growth 1 + τ L
    fraction: Floats  # the length of the period as a part of the index's tenor: 1, unless the rate is interpolated
    payment: Floats = None  # type: ignore[assignment]  # by default, the end
    excess: Floats | None = None  # by period and day from its start, the weight of an overnight rate less one

    def __post_init__(self) -> None:
        if self.payment is None:
            object.__setattr__(self, "payment", self.end)
        if self.excess is not None and not self.excess.any():
            object.__setattr__(self, "excess", None)

    @property
    def uneven(self) -> Bools:
        """Whether the days of each overnight period have unequal weights, as under a lookback or a lockout."""
        return np.zeros(len(self), bool) if self.excess is None else np.asarray(self.excess.any(axis=1))

    @cached_property
    def weights(self) -> Weights:
        """The weights of the overnight rates that are still to come."""
        start, end = np.maximum(self.start, 0), np.maximum(self.end, 0)
        if self.excess is None:
            return Weights(np.column_stack([start, end]), np.tile([1.0, -1.0], (len(self), 1)))
        # A step is a day, after today and inside the period, whose weight is not that of the day before.
        first_day, last_day = np.round(np.array([self.start, self.end]) * _DAYS_PER_YEAR)[..., None]
        day = first_day + np.arange(self.excess.shape[1])
        level = np.where((day >= 0) & (day < last_day), 1 + self.excess, 0)
        jump = np.diff(level, axis=1, prepend=0) * (day < last_day)
        row, column = np.nonzero(jump)
        rank = np.arange(len(row)) - np.searchsorted(row, row)
        times = np.repeat(end[:, None], rank.max(initial=0) + 2, axis=1)
        jumps = np.zeros(times.shape)
        times[row, rank], jumps[row, rank] = day[row, column] / _DAYS_PER_YEAR, jump[row, column]
        jumps[:, -1] = -jumps.sum(axis=1)
        return Weights(times, jumps)

    @property
    def mistimed(self) -> Bools:
        """Whether each rate has yet to fix and is uneven or not paid at its end: its forward needs adjusting."""
        return ((self.payment != self.end) | self.uneven) & (self.expiry > 0)

    def __len__(self) -> int:
        return len(self.expiry)

    def terms(self, variant: str) -> list[tuple[Floats, Floats]]:
        """The claim to ``1 + τ L`` as a sum: each term's value in payment bonds, and its share of the spread's loading.

        An interpolated rate moves with the spread of a whole tenor, so its growth takes a part of that loading.
        """
        total, none = 1 + self.accrual * self.forward, np.zeros(len(self))
        if self.index is None:
            return [(total, none)]
        if variant == "a":
            return [(total, self.fraction)]
        return [(self.growth, none), (total - self.growth, none + 1)]

    def term_values(self, variant: str) -> Floats:
        """The ``values`` of ``Coupons``: zero for the payment bond, and then those of the ``terms``."""
        return np.column_stack([np.zeros(len(self)), *(value for value, _ in self.terms(variant))])

    def select(self, rows: Any) -> Periods:
        """The given periods."""
        excess = None if self.excess is None else self.excess[rows]
        return Periods(self.index, **{name: getattr(self, name)[rows] for name in _COLUMNS}, excess=excess)

    @classmethod
    def merge(cls, parts: Sequence[Periods]) -> tuple[Periods, Ints]:
        """The distinct periods of several sets on one index, by expiry, and where each given period is among them."""
        table = np.array([np.concatenate([getattr(part, name) for part in parts]) for name in _COLUMNS])
        if days := max(0 if part.excess is None else part.excess.shape[1] for part in parts):
            table = np.concatenate([table, np.concatenate([part._excess_over(days) for part in parts]).T])
        order = np.lexsort(table[::-1])
        first = np.append(True, np.diff(table[:, order]).any(axis=0))[: len(order)]
        rows = np.empty_like(order)
        rows[order] = np.cumsum(first) - 1
        columns, excess = np.split(table[:, order[first]], [len(_COLUMNS)])
        return cls(parts[0].index, **dict(zip(_COLUMNS, columns, strict=True)), excess=excess.T), rows

    def _excess_over(self, days: int) -> Floats:
        excess = np.zeros((len(self), 0)) if self.excess is None else self.excess
        return np.pad(excess, [(0, 0), (0, days - excess.shape[1])])


_COLUMNS = [field.name for field in fields(Periods) if field.name not in ("index", "excess")]


class Coupons(NamedTuple):
    """Periods in the kernel's form. Arrays have one row a period.

    The claim to ``1 + τ L`` on the payment date is ``Σⱼ (valuesⱼ + gainsⱼ) M(loadingsⱼ)``, times the period's discount.
    The first term is the bond that matures then. Its value here is zero: a strike adds ``−(1 + τ K)`` to it. The
    ``values`` come from the curves, and the ``gains`` from paying on another date than the end of the period.
    """

    law: Law
    loadings: Floats
    values: Floats
    d_loadings: Floats | None = None  # derivatives in the volatility parameters, along a last axis
    gains: Floats | None = None  # None if every period is paid at its end
    d_gains: Floats | None = None  # derivatives in all parameters, along a last axis
