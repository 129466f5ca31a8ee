"""Resolve swaptions in three steps, so that a bump repeats only what it moves.

``SwaptionTerms`` never changes. A ``SwaptionBook`` holds for one evaluation date, and ``read`` gives its plain arrays
on today's curves. ``value_parts`` prices those under any dynamics.
"""

from __future__ import annotations

import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import QuantLib as ql

from ..arrays import Floats, Ints
from ..dynamics.base import Dynamics
from ..dynamics.frame import Frame
from ..errors import InputError, LevyError, ModelWarning, PricingError
from ..market.dates import from_serial, index_name, is_overnight, model_time, today
from ..market.swaption_swaps import DatedSwaps, SwapDates
from ..model import LevyForwardPriceModel
from ..numerics import bermudans, fourier
from ..numerics.swaptions import Swaps, one_factor, swaption_prices
from .cap_resolution import on_curves
from .rebates import has_rebate

_LEG_SLACK = 7  # days by which holidays can part the start dates of the two legs
_DOUBTFUL = 5e-6  # an error, per unit of notional, that earns a warning


@dataclass(frozen=True, eq=False)
class SwaptionTerms:
    """A swaption's contract. ``side`` is 1 for a payer and −1 for a receiver; dates are serial numbers."""

    swap: SwapDates
    index: ql.IborIndex
    strike: float
    side: int
    exercises: list[int]

    @classmethod
    def of(cls, swaption: Any) -> SwaptionTerms:
        """The terms of a ``ql.Swaption``, or an error that names what is not priced."""
        if not isinstance(swaption, ql.Swaption):
            raise InputError(f"the instrument must be a ql.Swaption, not {type(swaption).__name__}")
        exercise, method = swaption.exercise(), swaption.settlementMethod()
        if exercise.type() == ql.Exercise.American:
            raise PricingError("American exercise is not priced; list the dates in a ql.BermudanExercise")
        if has_rebate(exercise):
            raise PricingError("the rebate or fee of a ql.RebatedExercise is not priced")
        if method == ql.Settlement.ParYieldCurve:
            raise PricingError(
                "par-yield cash settlement (ql.Settlement.ParYieldCurve) is not priced; physical settlement and "
                "ql.Settlement.CollateralizedCashPrice are"
            )
        if (swaption.settlementType() == ql.Settlement.Cash) != (method == ql.Settlement.CollateralizedCashPrice):
            raise InputError("ql.Settlement.Cash and the method ql.Settlement.CollateralizedCashPrice go together")
        swap = swaption.underlying()
        dates = SwapDates.resolve(swap)
        if (dates.fixed.weight < 0).any() or (dates.floating.weight < 0).any():
            raise PricingError("the swap has a negative notional; make it positive, and choose payer or receiver")
        exercises = sorted({date.serialNumber() for date in exercise.dates()})
        return cls(dates, swap.iborIndex(), swap.fixedRate(), 1 if swap.payer(0) else -1, exercises)

    @property
    def notional(self) -> float:
        """The largest notional."""
        return float(self.swap.floating.weight.max(initial=0))

    def entries(self, first: int) -> list[tuple[int, SwapDates]]:
        """Each exercise date from ``first`` on that leaves a swap, with that swap."""
        entries, late, now, overnight = [], [], today().serialNumber(), is_overnight(self.index)
        for date in self.exercises:
            swap = self.swap.entered(date)
            fixed, floating = swap.fixed.start, swap.floating.start
            if date < first or not len(fixed) + len(floating):
                continue
            begun = len(fixed) + len(floating) < len(self.swap.fixed.start) + len(self.swap.floating.start)
            if not (len(fixed) and len(floating)) or (begun and abs(fixed[0] - floating[0]) > _LEG_SLACK):
                raise PricingError(
                    f"exercise on {from_serial(date)} falls inside a period, so the two legs would start on different "
                    "dates, and broken periods are not priced; exercise on or before a date that starts both legs"
                )
            fixing = swap.floating.coupons[0].fixingDate().serialNumber()
            if now < fixing < date and not overnight:
                late.append(date)
            entries.append((date, swap))
        if late:
            warnings.warn(
                f"exercise on {from_serial(late[0])} comes after its first coupon fixes. As in QuantLib's engines, "
                "that rate is set on the exercise date instead; exercise on the fixing dates to avoid this",
                ModelWarning,
                stacklevel=5,
            )
        return entries


class Part(NamedTuple):
    """Europeans on one index, with one swap each; or one Bermudan, with one swap for each of its dates."""

    owner: Ints
    strike: Floats
    side: Ints
    notional: Floats
    swaps: Swaps


class SwaptionBook:
    """Swaptions with their dates resolved. ``failures`` holds, by position, why any is left out."""

    def __init__(self, swaptions: Sequence[Any], model: LevyForwardPriceModel) -> None:
        one_factor(model.dynamics)
        self.count, self._model = len(swaptions), model
        self.failures: dict[int, LevyError] = {}
        self.entries: dict[int, list[tuple[int, SwapDates]]] = {}
        groups: dict[int | str, dict[int, SwaptionTerms]] = {}
        first = first_exercise()
        for number, swaption in enumerate(swaptions):
            try:
                terms = swaption if isinstance(swaption, SwaptionTerms) else SwaptionTerms.of(swaption)
                if entries := terms.entries(first):
                    model._require_index(terms.index)
                    model._require_within_horizon(model_time(ql.Date(entries[0][1].last_payment)))
                    groups.setdefault(number if len(entries) > 1 else index_name(terms.index), {})[number] = terms
                self.entries[number] = entries
            except LevyError as error:
                self.failures[number] = error
        self._groups = []
        for group in groups.values():
            entries = [entry for number in group for entry in self.entries[number]]
            dated = DatedSwaps(entries, next(iter(group.values())).index, alike=len(group) == 1)
            columns = zip(*((n, terms.strike, terms.side, terms.notional) for n, terms in group.items()), strict=True)
            self._groups.append((list(map(np.array, columns)), dated))

    def read(self) -> list[Part]:
        """The swaptions that are alive, on today's curves."""
        parts = []
        for (owner, strike, side, notional), dated in self._groups:
            swaps = on_curves(dated.read, self._model.discount_curve)
            self._model._warn_of_low_spreads(swaps.periods)
            parts.append(Part(owner, strike, side, notional, swaps))
        return parts


class Valuation(NamedTuple):
    """By swaption: its value, that value's error, and the chance of exercise on each date that it has left."""

    npv: Floats
    error: Floats
    exercise: list[Floats]


def value_parts(dynamics: Dynamics, frame: Frame, parts: Sequence[Part], count: int) -> Valuation:
    """Price the parts of a book of ``count`` swaptions. Those that are in no part are worth zero."""
    found = Valuation(np.zeros(count), np.zeros(count), [np.zeros(0)] * count)
    for owner, strike, side, notional, swaps in parts:
        if len(swaps) == len(owner):
            each = np.arange(len(swaps))
            prices = swaption_prices(dynamics, frame, swaps, each, strike, fourier.TOLERANCE * notional)
            found.npv[owner] = np.maximum(side * swaps.annuity * (swaps.forward - strike), 0) + prices.time_value
            found.error[owner] = prices.error
            chances = np.clip(np.where(side[:, None] > 0, prices.exercise, 1 - prices.exercise), 0, 1)  # of rounding
            for number, chance in zip(owner.tolist(), chances, strict=True):
                found.exercise[number] = chance
            continue
        price = bermudans.bermudan_price(dynamics, frame, swaps, strike[0], side[0], bermudans.TOLERANCE * notional[0])
        found.npv[owner], found.error[owner], found.exercise[owner[0]] = price
        if price.error > _DOUBTFUL * notional[0]:
            warnings.warn(
                f"a Bermudan's grids reached their size limit with an error of up to "
                f"{price.error / notional[0] * 1e4:.2g} bp of notional",
                ModelWarning,
                stacklevel=4,
            )
    return found


def first_exercise() -> int:
    """The first date on which an option is alive: today under ``includeReferenceDateEvents``, or else tomorrow."""
    probe = ql.VanillaOption(ql.PlainVanillaPayoff(ql.Option.Call, 1.0), ql.EuropeanExercise(today()))
    return today().serialNumber() + probe.isExpired()
