"""Resolve swaptions in three steps, so that a bump repeats only what it moves.

``SwaptionTerms`` never changes. A ``SwaptionBook`` holds for one evaluation date, and ``read`` gives its plain arrays
on today's curves. ``value_parts`` prices those under any dynamics.
"""

from __future__ import annotations

import math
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
from ..market.dates import from_serial, is_overnight, today
from ..market.identity import index_terms
from ..market.periods import CALENDAR_SLACK, on_curves
from ..market.swaption_swaps import DatedSwaps, SwapDates
from ..methods.fourier import kernel as fourier
from ..methods.fourier.swaptions import Swaps, one_factor, swaption_prices
from ..methods.induction import bermudans
from ..model import LevyForwardPriceModel, require_index, warn_of_low_spreads
from .coupon_kinds import checked_row, require_finite_notional, require_horizon, warn_of_par_forwards
from .rebates import has_rebate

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
        if has_rebate(exercise, ql.Date(first_exercise())):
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
        for leg in dates.floating, dates.fixed:
            for coupon, weight in zip(leg.coupons, leg.weight.tolist(), strict=True):
                require_finite_notional(coupon, weight)
        if not (math.isfinite(swap.fixedRate()) and math.isfinite(dates.spread)):
            raise InputError("the swap has a fixed rate or a spread that is not a finite number")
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
        entries, late, missed, now, overnight = [], [], [], today().serialNumber(), is_overnight(self.index)
        for date in self.exercises:
            swap = self.swap.entered(date)
            if date < first or not len(swap.fixed.start) + len(swap.floating.start):
                continue
            if (start := self._missed_start(date, swap)) is not None:
                missed.append((date, start))
            elif not overnight and now < swap.floating.coupons[0].fixingDate().serialNumber() < date:
                late.append(date)
            entries.append((date, swap))
        if missed:
            exercise, begun = map(from_serial, missed[0])
            warnings.warn(
                f"exercise on {exercise} comes just after the floating period starts, on {begun}. As in QuantLib's "
                "engines, it delivers the fixed coupon of that period and leaves out the floating one, which changes "
                f"the price. If the contract delivers both, exercise on or before {begun}",
                ModelWarning,
                stacklevel=5,
            )
        if late:
            warnings.warn(
                f"exercise on {from_serial(late[0])} comes after its first coupon fixes. As in QuantLib's engines, "
                "that rate is set on the exercise date instead; exercise on the fixing dates to avoid this",
                ModelWarning,
                stacklevel=5,
            )
        return entries

    def _missed_start(self, date: int, entered: SwapDates) -> int | None:
        """The start of a floating period that a roll has moved to just before an exercise date, if there is one.

        That happens beside an unadjusted fixed leg, at the end of a month. Any other broken period is refused.
        """
        fixed, floating, starts = entered.fixed.start, entered.floating.start, self.swap.floating.start
        begun = len(fixed) + len(floating) < len(self.swap.fixed.start) + len(starts)
        if len(fixed) and len(floating) and (not begun or abs(fixed[0] - floating[0]) <= CALENDAR_SLACK):
            return None
        if len(fixed) and len(missed := starts[(fixed[0] - CALENDAR_SLACK <= starts) & (starts < date)]):
            return int(missed[-1])
        raise PricingError(
            f"exercise on {from_serial(date)} falls inside a period, so the two legs would start on different "
            "dates, and broken periods are not priced; exercise on or before a date that starts both legs"
        )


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
        groups: dict[object, dict[int, SwaptionTerms]] = {}
        first = first_exercise()
        for number, swaption in enumerate(swaptions):
            try:
                terms = swaption if isinstance(swaption, SwaptionTerms) else SwaptionTerms.of(swaption)
                if entries := terms.entries(first):
                    _require_priced(entries[0][1], terms.index, model)
                    groups.setdefault(number if len(entries) > 1 else index_terms(terms.index), {})[number] = terms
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
            warn_of_low_spreads(self._model, swaps.periods)
            parts.append(Part(owner, strike, side, notional, swaps))
        return parts


def _require_priced(swap: SwapDates, index: ql.IborIndex, model: LevyForwardPriceModel) -> None:
    """Refuse the coupons that a cap would refuse."""
    now, overnight = today().serialNumber(), is_overnight(index)
    require_index(model, index)
    require_horizon(model, int(np.append(swap.fixed.end, swap.floating.end).max()), swap.last_payment, now)
    for coupon in swap.floating.coupons:
        checked_row(coupon, overnight, model, now)
    if not overnight:
        warn_of_par_forwards(swap.floating.coupons)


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
            found.npv[owner] = np.maximum(side * swaps.annuity * (swaps.forward - strike), 0) + prices.excess(
                each, side
            )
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
