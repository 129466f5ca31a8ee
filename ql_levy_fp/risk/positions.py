"""A book with its dates resolved once, to be valued on many curves and differentiated in its parameters."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterable, Sequence
from contextlib import AbstractContextManager
from typing import Any

import numpy as np

from ..arrays import Floats, Ints
from ..dynamics.base import Dynamics
from ..dynamics.frame import Frame, Periods
from ..dynamics.one_factor import OneFactorDynamics
from ..engines.book import Book, trades_of
from ..engines.swaption_engine import warn_of_swaptions
from ..errors import PricingError
from ..methods.fourier import kernel as fourier
from ..methods.fourier.caplets import caplet_prices
from ..methods.fourier.swaptions import swaption_prices
from ..methods.fourier.timing import SIDES, side_column
from ..methods.induction import bermudans
from ..model import LevyForwardPriceModel, frame_of
from ..products.caps import CapBook, CapOptions
from ..products.swaptions import Part, SwaptionBook, value_parts
from .differences import differences
from .restriking import BOOTSTRAP_NOISE, CAPLET_TOLERANCE, RestruckCaplets, state


class Positions:
    """A book on one date and in one model. Every trade must be sound: a sum of sensitivities cannot show a gap."""

    def __init__(self, book: Book, model: LevyForwardPriceModel) -> None:
        self.model, self.trades = model, trades_of(book)
        self._latest: dict[Hashable, tuple[Floats, Floats]] = {}
        self.quantities = np.array(book.quantities)
        self.cap_numbers, self.swaption_numbers = (np.array(numbers, np.int64) for numbers in book._split())
        instruments = book.instruments
        self.caps = CapBook([instruments[number] for number in self.cap_numbers], model, curves_move=True)
        failures = {self.cap_numbers[own]: error for own, error in self.caps.failures.items()}
        self.swaptions = None
        if len(self.swaption_numbers):
            swaptions = [instruments[number] for number in self.swaption_numbers]
            self.swaptions = SwaptionBook(swaptions, model)
            failures |= {self.swaption_numbers[own]: error for own, error in self.swaptions.failures.items()}
        faults = [trade.defect for trade in self.trades if trade.defect]
        faults += [self.trades[number].fault(error) for number, error in sorted(failures.items())]
        if faults:
            raise PricingError(f"{len(faults)} trade(s) cannot be priced; first, {faults[0]}")
        warn_of_swaptions(model, self.swaptions)

    def read(self) -> tuple[list[CapOptions], list[Part]]:
        """The options that are alive, on today's curves."""
        return self.caps.read(self.model.discount_curve), self.swaptions.read() if self.swaptions else []

    def forwards(self) -> Floats:
        """The forward rate of every option that is alive, on its own curve."""
        caps, parts = self.read()
        own = [options.periods.forward[options.period] for options in caps]
        return np.concatenate([np.empty(0), *own, *(part.swaps.forward for part in parts)])

    def unit_values(self) -> Floats:
        """The value of one of each instrument on today's curves."""
        caps, parts = self.read()
        values = self._swaption_values(parts, bermudans.TOLERANCE)
        for number, options in enumerate(caps):
            amounts = options.values(self._time_values(number, options))
            values += np.bincount(self.cap_numbers[options.owner], amounts, len(values))
        return values

    def values(
        self, scenarios: Iterable[AbstractContextManager[Any]], bermudan_tolerance: float = bermudans.TOLERANCE
    ) -> Floats:
        """The value of the book inside each scenario, which may move the curves. The tolerance is per unit notional."""
        dynamics, frame, totals = self.model.dynamics, frame_of(self.model), []
        restruck = [RestruckCaplets(dynamics, frame, options.periods) for options in self.read()[0]]
        for place, scenario in enumerate(scenarios):
            with scenario:
                caps, parts = self.read()
                total = self.quantities @ self._swaption_values(parts, bermudan_tolerance)
                for number, (options, queue) in enumerate(zip(caps, restruck, strict=True)):
                    sizes = self.quantities[self.cap_numbers[options.owner]]
                    if queue.takes(options.periods):
                        queue.add(place, *_netted(options, sizes))
                        total += sizes @ options.values(np.zeros(len(sizes)))
                    else:
                        total += sizes @ options.values(self._time_values(number, options))
                totals.append(total)
        return np.sum([totals, *(queue.totals(len(totals)) for queue in restruck)], axis=0)

    def _time_values(self, number: int, options: CapOptions) -> Floats:
        return self._remembered(("caps", number), state(options.periods.select(options.period)), _time_values, options)

    def _swaption_values(self, parts: Sequence[Part], tolerance: float) -> Floats:
        values = np.zeros(len(self.trades))
        for number, part in enumerate(parts):
            curves = np.concatenate([state(part.swaps.periods), part.swaps.forward, part.swaps.annuity / part.notional])
            own = self._remembered((tolerance, number), curves, _swaption_values, part, tolerance)
            values[self.swaption_numbers[part.owner]] = own
        return values

    def _remembered(self, key: Hashable, curves: Floats, price: Callable[..., Floats], *terms: Any) -> Floats:
        """A quote moves only some of the curves, so what is priced on the others is not priced again."""
        if key not in self._latest or abs(self._latest[key][0] - curves).max() > BOOTSTRAP_NOISE:
            self._latest[key] = curves, price(self.model.dynamics, frame_of(self.model), *terms)
        return self._latest[key][1]

    def gradient(self) -> Floats:
        """The derivatives of the book's value in the model's parameters, analytic wherever the kernel has them."""
        dynamics, frame = self.model.dynamics, frame_of(self.model)
        gradient, (caps, parts) = np.zeros(len(dynamics.parameters)), self.read()
        for options in caps:
            gradient += _cap_gradient(dynamics, frame, options, self.quantities[self.cap_numbers[options.owner]])
        for part in parts:
            gradient += _swaption_gradient(dynamics, frame, part, self.quantities[self.swaption_numbers[part.owner]])
        if not np.isfinite(gradient).all():
            raise PricingError(
                f"the derivative in {list(dynamics.parameters)[np.isfinite(gradient).argmin()]} overflowed"
            )
        return gradient


def _is_bermudan(part: Part) -> bool:
    return len(part.swaps) > len(part.owner)


def _netted(options: CapOptions, quantities: Floats) -> tuple[Periods, Ints, Floats, Floats]:
    """The distinct periods and strikes, and the amounts of calls and of puts on each."""
    terms, place = options.distinct()
    amounts = np.zeros((len(terms[1]), 2))
    np.add.at(amounts, (place, side_column(options.side)), quantities * options.weight)
    return *terms, amounts


def _time_values(dynamics: Dynamics, frame: Frame, options: CapOptions, tolerance: float = CAPLET_TOLERANCE) -> Floats:
    terms, place = options.distinct()
    return caplet_prices(dynamics, frame, *terms, tolerance).excess(place, options.side)


def _swaption_values(dynamics: Dynamics, frame: Frame, part: Part, tolerance: float = bermudans.TOLERANCE) -> Floats:
    if not _is_bermudan(part):
        return value_parts(dynamics, frame, [part], part.owner.max() + 1).npv[part.owner]
    terms = (part.swaps, part.strike[0], part.side[0], tolerance * part.notional[0])
    return np.array([bermudans.bermudan_price(dynamics, frame, *terms).value])


def _cap_gradient(dynamics: Dynamics, frame: Frame, options: CapOptions, quantities: Floats) -> Floats:
    """Only time values depend on the parameters."""
    weights = quantities * options.weight
    if not isinstance(dynamics, OneFactorDynamics):
        return differences(
            lambda moved: weights @ _time_values(moved, frame, options, fourier.TOLERANCE), dynamics, frame
        )
    *_, amounts = _netted(options, quantities)
    return caplet_prices(dynamics, frame, *options.distinct()[0], gradient=True).total_gradient(amounts)


def _swaption_gradient(dynamics: Dynamics, frame: Frame, part: Part, quantities: Floats) -> Floats:
    if _is_bermudan(part):
        return differences(lambda moved: quantities @ _swaption_values(moved, frame, part), dynamics, frame)
    terms = (part.swaps, np.arange(len(part.swaps)), part.strike, fourier.TOLERANCE * part.notional)
    amounts = quantities[:, None] * (part.side[:, None] == SIDES)
    return swaption_prices(dynamics, frame, *terms, gradient=True).total_gradient(amounts)
