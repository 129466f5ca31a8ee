"""The market's side of a pricing problem, as plain arrays. Times are in years from today."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ..arrays import Bools, Floats, Ints
from .law import Law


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

    def __post_init__(self) -> None:
        if self.payment is None:
            object.__setattr__(self, "payment", self.end)

    @property
    def mistimed(self) -> Bools:
        """Whether each rate has yet to fix and is not paid at the end of its period: its forward needs adjusting."""
        return (self.payment != self.end) & (self.expiry > 0)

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
        return Periods(self.index, **{name: array[rows] for name, array in vars(self).items() if name != "index"})

    @classmethod
    def merge(cls, parts: Sequence[Periods]) -> tuple[Periods, Ints]:
        """The distinct periods of several sets on one index, by expiry, and where each given period is among them."""
        names = [name for name in vars(parts[0]) if name != "index"]
        table = np.array([np.concatenate([getattr(part, name) for part in parts]) for name in names])
        order = np.lexsort(table[::-1])
        first = np.append(True, np.diff(table[:, order]).any(axis=0))[: len(order)]
        rows = np.empty_like(order)
        rows[order] = np.cumsum(first) - 1
        return cls(parts[0].index, *table[:, order[first]]), rows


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
