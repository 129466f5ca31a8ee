"""A book with its dates resolved once, to be valued on many curves and differentiated in its parameters."""

from __future__ import annotations

import copy
from collections.abc import Callable, Iterable, Sequence
from enum import IntEnum
from typing import Any

import numpy as np

from ..arrays import Floats, Ints
from ..dynamics.base import Dynamics
from ..engines.book import Book, trades_of
from ..engines.engine import read_and_warn
from ..errors import LevyError, PricingError
from ..market.dates import today
from ..methods.valuation import Valuation
from ..methods.value import default_tolerance, value
from ..model import LevyForwardPriceModel, frame_of
from ..payoffs.base import Payoff
from ..products.base import Product
from ..products.holdings import Holding
from ..products.registry import by_product
from .revaluation import Revaluation, have_moved

_FINEST_TOLERANCE = 1e-11  # of notional; a caplet's gamma for 1 bp is some 1e-7
_GAMMA_TOLERANCE = 1e-8  # a Bermudan's gamma for 1 bp is about as small as its price's usual tolerance

Progress = Callable[[str, Sequence[Any]], Iterable[Any]]
"""Gives back the items of a named stage of the work one by one, and may show how far it has come."""


def no_progress(stage: str, items: Sequence[Any]) -> Iterable[Any]:
    """A ``Progress`` that shows nothing."""
    return items


class Wanted(IntEnum):
    """How much a valuation holds. Each level includes those before it."""

    VALUES = 0
    DELTAS = 1
    GRADIENT = 2


class Positions:
    """A book on one date and in one model. Every trade must be sound: a sum of sensitivities cannot show a gap.

    ``holdings`` are on the curves as they were when it was made, and their owners are positions in the book. Amounts by
    trade are for one of each instrument, before ``quantities``.
    """

    def __init__(self, book: Book, model: LevyForwardPriceModel, progress: Progress = no_progress) -> None:
        self.book, self.model, self.quantities = book, model, np.array(book.quantities)
        self.products = _resolved(book, model)
        self.holdings = [
            Holding(holding.payoff, numbers[holding.owner], holding.amount)
            for product, numbers in self.products
            for holding in read_and_warn(product)
        ]
        self._frame, self._progress = frame_of(model), progress
        self.dynamics, self._date = model.dynamics, today()
        self._known: tuple[Wanted, list[Valuation]] | None = None
        self._fine: Floats | None = None  # today's values, at the tolerance of a gamma
        self._other: Positions | None = None

    @property
    def payoffs(self) -> list[Payoff]:
        """Those of the holdings."""
        return [holding.payoff for holding in self.holdings]

    def read(self) -> list[Payoff]:
        """The payoff of each holding, on the curves as they are now."""
        return [holding.payoff for product, _ in self.products for holding in product.read()]

    def have_moved(self) -> bool:
        """Whether any curve that a trade depends on has moved."""
        return any(map(have_moved, self.payoffs, self.read()))

    def in_model(self, model: LevyForwardPriceModel) -> Positions:
        """The same holdings in another model on the same curves."""
        if self._other is None or self._other.model is not model:
            other = copy.copy(self)
            other.model, other.dynamics, other._frame = model, model.dynamics, frame_of(model)
            other._known = other._fine = None
            self._other = other
        return self._other

    def learn_from(self, earlier: Positions) -> None:
        """Take over the valuations of the same book in the same model, if nothing that they rest on has moved."""
        if earlier.dynamics is self.dynamics and earlier._date == self._date:
            before, now = ([holding.payoff.curve_inputs() for holding in each.holdings] for each in (earlier, self))
            if len(before) == len(now) and all(map(np.array_equal, before, now)):
                self._known = earlier._known

    def valuations(self, wanted: Wanted) -> list[Valuation]:
        """Of each holding. They are kept, and serve any later call that wants no more."""
        if self._known is None or self._known[0] < wanted:
            gradient, deltas = wanted >= Wanted.GRADIENT, wanted >= Wanted.DELTAS
            valuations = [
                value(payoff, self.dynamics, self._frame, gradient=gradient, deltas=deltas)
                for payoff in self._progress("pricing", self.payoffs)
            ]
            self._known = wanted, valuations
        return self._known[1]

    def unit_values(self, wanted: Wanted = Wanted.VALUES) -> Floats:
        """By trade, the value. A caller that will want more can say so, and save a pricing."""
        return self.by_trade(found.value for found in self.valuations(wanted))

    def differences(self, dynamics: Sequence[Dynamics], readings: Sequence[Sequence[Payoff]]) -> tuple[Floats, Floats]:
        """By trade, the first and second differences over two readings of the holdings, each in its own dynamics."""
        up, down = map(self._fine_values, dynamics, readings)
        if self._fine is None:
            self._fine = self._fine_values(self.dynamics, self.payoffs)
        return (up - down) / 2, up + down - 2 * self._fine

    def _fine_values(self, dynamics: Dynamics, payoffs: Sequence[Payoff]) -> Floats:
        return self.by_trade(
            value(payoff, dynamics, self._frame, tolerance_for(payoff, _GAMMA_TOLERANCE)).value
            for payoff in self._progress("gamma", payoffs)
        )

    def gradients(self) -> Floats:
        """By trade and parameter, the derivative of the value."""
        gradients = np.zeros((len(self.quantities), len(self.dynamics.parameters)))
        for holding, found in zip(self.holdings, self.valuations(Wanted.GRADIENT), strict=True):
            np.add.at(gradients, holding.owner, holding.amount[:, None] * np.asarray(found.gradient))
        if not (finite := np.isfinite(gradients).all(axis=0)).all():
            raise PricingError(f"the derivative in {list(self.dynamics.parameters)[finite.argmin()]} overflowed")
        return gradients

    def revaluation(self) -> Callable[[Sequence[Payoff], Sequence[Payoff], bool], float | None]:
        """What gives the book's gain between two readings, as ``Revaluation.gains`` does for one payoff."""
        parts = [
            Revaluation(holding.payoff, found.deltas, self.dynamics, self._frame, tolerance_for(holding.payoff))
            for holding, found in zip(self.holdings, self.valuations(Wanted.DELTAS), strict=True)
        ]

        def gain(up: Sequence[Payoff], down: Sequence[Payoff], may_price: bool) -> float | None:
            each = (part.gains(one, other, may_price) for part, one, other in zip(parts, up, down, strict=True))
            known = [gains for gains in each if gains is not None]
            return float(self.quantities @ self.by_trade(known)) if len(known) == len(parts) else None

        return gain

    def by_trade(self, amounts: Iterable[Floats]) -> Floats:
        """Sum an amount for each row of each holding into the trades that own them."""
        totals = np.zeros(len(self.quantities))
        for holding, by_row in zip(self.holdings, amounts, strict=True):
            np.add.at(totals, holding.owner, holding.amount * by_row)
        return totals


def tolerance_for(payoff: Payoff, loosest: float = np.inf) -> float:
    """The payoff's usual tolerance, but no finer than a sensitivity needs."""
    return min(max(default_tolerance(payoff), _FINEST_TOLERANCE), loosest)


def _resolved(book: Book, model: LevyForwardPriceModel) -> list[tuple[Product[Any], Ints]]:
    """Each product in the book, with the positions of its trades; or an error that counts the trades at fault."""
    trades, instruments = trades_of(book), book.instruments
    groups, unknown = by_product(instruments)
    products, failures = [], dict[int, LevyError](unknown)
    for kind, numbers in groups.items():
        product = kind([instruments[number] for number in numbers], model, curves_move=True)
        products.append((product, np.array(numbers, np.int64)))
        failures |= {numbers[owner]: error for owner, error in product.failures.items()}
    if failures:
        first = min(failures)
        cause = trades[first].defect or trades[first].fault(failures[first])
        raise PricingError(f"{len(failures)} trade(s) cannot be priced; first, {cause}")
    return products
