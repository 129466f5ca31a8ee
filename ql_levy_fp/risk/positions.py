"""A book with its dates resolved once, to be valued on many curves and differentiated in its parameters."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Sequence
from typing import Any

import numpy as np

from ..arrays import Floats, Ints
from ..dynamics.base import Dynamics
from ..dynamics.frame import Frame, Periods
from ..dynamics.one_factor import OneFactorDynamics
from ..engines.book import Book
from ..engines.cap_resolution import CapBook, CapOptions
from ..engines.swaption_resolution import Part, SwaptionBook, value_parts
from ..errors import InputError, PricingError
from ..model import LevyForwardPriceModel
from ..numerics import bermudans, fourier
from ..numerics.caplets import caplet_prices
from ..numerics.swaptions import swaption_prices

_STEP = 1e-6  # relative: far inside a fit's room to the moment condition, and too small to change a grid
_STEP_FROM_ZERO = 1e-8
_BOOTSTRAP_NOISE = 1e-11
_CAPLET_TOLERANCE = 1e-11  # of notional; a caplet's gamma for 1 bp is some 1e-7
_KINK = 0.01  # slopes to the two sides that differ by more than this part are not those of a smooth price


class Positions:
    """A book on one date and in one model. Every trade must be sound: a sum of sensitivities cannot show a gap."""

    def __init__(self, book: Book, model: LevyForwardPriceModel) -> None:
        self.model, self.trades = model, book._trades
        self._latest: dict[Hashable, tuple[Floats, Floats]] = {}
        self.quantities = np.array(book.quantities)
        self.cap_numbers, self.swaption_numbers = (np.array(numbers, int) for numbers in book._split())
        instruments = book.instruments
        self.caps = CapBook([instruments[number] for number in self.cap_numbers], model)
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

    def read(self) -> tuple[list[CapOptions], list[Part]]:
        """The options that are alive, on today's curves."""
        return self.caps.read(self.model.discount_curve), self.swaptions.read() if self.swaptions else []

    def unit_values(self, bermudan_tolerance: float = bermudans.TOLERANCE) -> Floats:
        """The value of one of each instrument on today's curves. The tolerance is per unit of notional."""
        values, (caps, parts) = np.zeros(len(self.trades)), self.read()
        for number, options in enumerate(caps):
            state = _state(options.periods.select(options.period))
            time_values = self._remembered(("caps", number), state, _time_values, options)
            values += np.bincount(self.cap_numbers[options.owner], options.values(time_values), len(values))
        for number, part in enumerate(parts):
            state = np.append(_state(part.swaps.periods), part.swaps.forward)
            own = self._remembered((bermudan_tolerance, number), state, _swaption_values, part, bermudan_tolerance)
            values[self.swaption_numbers[part.owner]] = own
        return values

    def _remembered(self, key: Hashable, state: Floats, price: Callable[..., Floats], *terms: Any) -> Floats:
        """A quote moves only some of the curves, so what is priced on the others is not priced again."""
        if key not in self._latest or abs(self._latest[key][0] - state).max() > _BOOTSTRAP_NOISE:
            self._latest[key] = state, price(self.model.dynamics, self.model._frame(), *terms)
        return self._latest[key][1]

    def value(self, bermudan_tolerance: float = bermudans.TOLERANCE) -> float:
        """The value of the book on today's curves."""
        return float(self.quantities @ self.unit_values(bermudan_tolerance))

    def gradient(self) -> Floats:
        """The derivatives of the book's value in the model's parameters, analytic wherever the kernel has them."""
        dynamics, frame = self.model.dynamics, self.model._frame()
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


def _state(periods: Periods) -> Floats:
    return np.concatenate([periods.forward, periods.growth, periods.discount])


def _distinct(options: CapOptions) -> tuple[tuple[Periods, Ints, Floats], Ints]:
    """The periods and strikes that the kernel has to price, and the place of each option among them."""
    distinct, place = np.unique(options.period + 1j * options.strike, return_inverse=True)
    return (options.periods, distinct.real.astype(np.int64), distinct.imag), place


def _time_values(dynamics: Dynamics, frame: Frame, options: CapOptions) -> Floats:
    terms, place = _distinct(options)
    return caplet_prices(dynamics, frame, *terms, _CAPLET_TOLERANCE).time_value[place]


def _swaption_values(dynamics: Dynamics, frame: Frame, part: Part, tolerance: float = bermudans.TOLERANCE) -> Floats:
    if not _is_bermudan(part):
        return value_parts(dynamics, frame, [part], part.owner.max() + 1).npv[part.owner]
    terms = (part.swaps, part.strike[0], part.side[0], tolerance * part.notional[0])
    return np.array([bermudans.bermudan_price(dynamics, frame, *terms).value])


def _cap_gradient(dynamics: Dynamics, frame: Frame, options: CapOptions, quantities: Floats) -> Floats:
    """Only time values depend on the parameters, so caplets and floorlets of one period and strike are netted."""
    terms, place = _distinct(options)
    weights = np.bincount(place, quantities * options.weight)
    if isinstance(dynamics, OneFactorDynamics):
        return weights @ np.asarray(caplet_prices(dynamics, frame, *terms, gradient=True).gradient)
    return differences(lambda moved: weights @ caplet_prices(moved, frame, *terms).time_value, dynamics, frame)


def _swaption_gradient(dynamics: Dynamics, frame: Frame, part: Part, quantities: Floats) -> Floats:
    if _is_bermudan(part):
        return differences(lambda moved: quantities @ _swaption_values(moved, frame, part), dynamics, frame)
    terms = (part.swaps, np.arange(len(part.swaps)), part.strike, fourier.TOLERANCE * part.notional)
    return quantities @ np.asarray(swaption_prices(dynamics, frame, *terms, gradient=True).gradient)


def differences(price: Callable[[Dynamics], Any], dynamics: Dynamics, frame: Frame) -> Floats:
    """The derivatives of a price by central differences, or one-sided ones at the edge of a parameter's domain."""
    base, gradient = price(dynamics), []
    for name, value in dynamics.parameters.items():
        slopes, size = [], _STEP * abs(value) or _STEP_FROM_ZERO
        for step in (size, -size):
            try:
                moved = dynamics.with_parameters({name: value + step})
                moved._check(frame)
            except InputError:
                continue
            slopes.append((price(moved) - base) / step)
            if not slopes[0]:  # the parameter acts only after the last exercise
                break
        if not slopes:
            raise PricingError(f"{name} cannot move either way from {value} without leaving the model's domain")
        gradient.append(_one_slope(slopes))
    return np.array(gradient)


def _one_slope(slopes: Sequence[float]) -> float:
    """Their mean. If a step did change a grid, the jump in the price is in the steeper slope, which is dropped."""
    gentlest = min(slopes, key=abs)
    return gentlest if abs(slopes[0] - slopes[-1]) > _KINK * abs(gentlest) else (slopes[0] + slopes[-1]) / 2
