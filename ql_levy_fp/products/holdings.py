"""Which instruments hold the rows of a payoff, and the sums by instrument once it is priced."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, Generic, NamedTuple, TypeVar

import numpy as np

from ..arrays import Floats, Ints
from ..methods.valuation import Valuation
from ..payoffs.base import Payoff

Held = TypeVar("Held", bound=Payoff)
Own = TypeVar("Own", bound="Holding[Any]")


@dataclass(frozen=True, eq=False)
class Holding(Generic[Held]):
    """A payoff, and for each of its rows the instrument that holds it and how many times."""

    payoff: Held
    owner: Ints
    amount: Floats  # negative if the row is sold


@dataclass(frozen=True, eq=False)
class Priced(Generic[Own]):
    """A holding with the prices of its payoff."""

    holding: Own
    valuation: Valuation
    total_error: Floats | None = None  # by owner, for a simulation. Without it, the rows' errors add up

    @property
    def values(self) -> Floats:
        """The value of each row to its owner."""
        return self.holding.amount * self.valuation.value

    @property
    def errors(self) -> Floats:
        """The error in each of those values."""
        return abs(self.holding.amount) * self.valuation.error


class Totals(NamedTuple):
    """Values and their errors by instrument."""

    npv: Floats
    error: Floats


def totals(priced: Iterable[Priced[Any]], count: int) -> Totals:
    """Sum priced holdings into the ``count`` instruments that own them."""
    npv, error = np.zeros(count), np.zeros(count)
    for part in priced:
        npv += np.bincount(part.holding.owner, part.values, count)
        if part.total_error is None:
            error += np.bincount(part.holding.owner, part.errors, count)
        else:
            error[: len(part.total_error)] += part.total_error
    return Totals(npv, error)
