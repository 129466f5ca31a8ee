"""The market's side of a pricing problem, as plain arrays. Times are in years from today."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ..arrays import Floats, Ints
from .law import Law


@dataclass(frozen=True, eq=False)
class Frame:
    """The basic tenor grid, which ends at the horizon, and the tenor in years of each tenor curve by index name."""

    grid: Floats
    tenors: Mapping[str, float]

    @property
    def horizon(self) -> float:
        return float(self.grid[-1])


@dataclass(frozen=True, eq=False)
class Periods:
    """Interest periods of one index. With ``index`` set to ``None`` the rate is compounded overnight, in arrears."""

    index: str | None
    expiry: Floats  # when the rate becomes known; at most 0 if it already is
    start: Floats
    end: Floats
    accrual: Floats  # τ, in the index's day count
    forward: Floats  # today's expectation L(0) of the rate
    growth: Floats  # F = B(start) / B(end) on the discount curve
    discount: Floats  # today's value of receiving the growth 1 + τ L, per unit of that growth
    fraction: Floats  # the length of a stub as a part of the index's tenor; 1 for a regular period

    def __len__(self) -> int:
        return len(self.expiry)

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

    The claim to ``1 + τ L`` at the end of the period is ``Σⱼ valuesⱼ M(loadingsⱼ)``, times the period's discount.
    The first term is the bond that matures then. Its value here is zero: a strike adds ``−(1 + τ K)`` to it.
    """

    law: Law
    loadings: Floats
    values: Floats
    d_loadings: Floats | None = None  # derivatives in the volatility parameters, along a last axis
