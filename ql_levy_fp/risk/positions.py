"""A book with its dates resolved once, to be valued on many curves and differentiated in its parameters."""

from __future__ import annotations

from collections.abc import Iterable
from contextlib import AbstractContextManager
from typing import Any

import numpy as np

from ..arrays import Floats, Ints
from ..engines.book import Book, trades_of
from ..engines.engine import read_and_warn
from ..errors import LevyError, PricingError
from ..methods.value import default_tolerance, value
from ..model import LevyForwardPriceModel, frame_of
from ..payoffs.base import Payoff
from ..products.base import Product
from ..products.holdings import Holding
from ..products.registry import by_product
from .revaluation import Revaluation, have_moved

_FINEST_TOLERANCE = 1e-11  # of notional; a caplet's gamma for 1 bp is some 1e-7


class Positions:
    """A book on one date and in one model. Every trade must be sound: a sum of sensitivities cannot show a gap.

    ``holdings`` are on the curves as they were when it was made, and their owners are positions in the book.
    """

    def __init__(self, book: Book, model: LevyForwardPriceModel) -> None:
        self.model, self.quantities = model, np.array(book.quantities)
        self.products = _resolved(book, model)
        self.holdings = [
            Holding(holding.payoff, numbers[holding.owner], holding.amount)
            for product, numbers in self.products
            for holding in read_and_warn(product)
        ]

    def _payoffs(self) -> list[Payoff]:
        """The payoff of each holding, on the curves as they are now."""
        return [holding.payoff for product, _ in self.products for holding in product.read()]

    def _sizes(self, holding: Holding[Any]) -> Floats:
        """How many of each row the book holds."""
        return self.quantities[holding.owner] * holding.amount

    def have_moved(self) -> bool:
        """Whether any curve that a trade depends on has moved."""
        pairs = zip(self.holdings, self._payoffs(), strict=True)
        return any(have_moved(holding.payoff.curve_inputs(), now.curve_inputs()) for holding, now in pairs)

    def unit_values(self) -> Floats:
        """The value of one of each instrument."""
        values = np.zeros(len(self.quantities))
        for holding in self.holdings:
            prices = value(holding.payoff, self.model.dynamics, frame_of(self.model), tolerance_for(holding.payoff))
            values += np.bincount(holding.owner, holding.amount * prices.value, len(values))
        return values

    def values(self, scenarios: Iterable[AbstractContextManager[Any]], loosest: float = np.inf) -> Floats:
        """The book's value inside each scenario, which may move the curves. No tolerance is above ``loosest``."""
        dynamics, frame, count = self.model.dynamics, frame_of(self.model), 0
        parts = [
            Revaluation(holding.payoff, self._sizes(holding), dynamics, frame, tolerance_for(holding.payoff, loosest))
            for holding in self.holdings
        ]
        for scenario in scenarios:
            count += 1
            with scenario:
                for part, payoff in zip(parts, self._payoffs(), strict=True):
                    part.add(payoff)
        return sum((part.totals() for part in parts), np.zeros(count))

    def gradient(self) -> Floats:
        """The derivatives of the book's value in the model's parameters."""
        dynamics, frame = self.model.dynamics, frame_of(self.model)
        gradient = np.zeros(len(dynamics.parameters))
        for holding in self.holdings:
            prices = value(holding.payoff, dynamics, frame, gradient=True)
            gradient += self._sizes(holding) @ np.asarray(prices.gradient)
        if not (finite := np.isfinite(gradient)).all():
            raise PricingError(f"the derivative in {list(dynamics.parameters)[finite.argmin()]} overflowed")
        return gradient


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
