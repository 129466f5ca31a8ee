"""What a book earns as time passes: its change in value, plus what it pays out or is exercised into on the way."""

from __future__ import annotations

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
import QuantLib as ql

from ..arrays import Floats, Ints
from ..engines.book import Book
from ..engines.swaption_resolution import SwaptionTerms, first_exercise
from ..market.dates import is_overnight, today
from ..market.periods import coupon_row, last_settled
from ..market.swaption_swaps import SwapDates
from ..model import LevyForwardPriceModel
from .positions import Positions
from .scenarios import rolled


class Earnings(NamedTuple):
    """By trade, with its quantity applied."""

    value_change: Floats
    cash: Floats
    exercise: Floats


def next_business_day(model: LevyForwardPriceModel) -> ql.Date:
    """On the calendar of the model's shortest index; with no index, the next weekday."""
    calendar = next((index.fixingCalendar() for index in model.indexes.values()), ql.WeekendsOnly())
    return calendar.advance(today(), 1, ql.Days)


def earnings(book: Book, model: LevyForwardPriceModel, until: ql.Date, others: Iterable[ql.IborIndex]) -> Earnings:
    """From today to ``until``. ``others`` are indexes whose fixings the curves may need, as a started future does."""
    now = Positions(book, model)
    before, (owner, payment, amount) = now.unit_values(), _known_payments(now, until)
    terms = {number: SwaptionTerms.of(book._trades[number].instrument) for number in now.swaption_numbers.tolist()}
    # Where two curves share an index's name, the trade's own comes last, and so gives the fixings.
    indexes = [*others, *model.indexes.values(), *_cap_indexes(now), *(swaption.index for swaption in terms.values())]
    with rolled(until, {index.name(): index for index in indexes}.values()):
        after = Positions(book, model).unit_values()
        paid = payment <= last_settled(model.discount_curve)
        cash, exercise = np.bincount(owner[paid], amount[paid], len(book)), np.zeros(len(book))
        alive_from = first_exercise()
        for own, (number, swaption) in enumerate(terms.items()):
            lapsed = [swap for date, swap in now.swaptions.entries[own] if date < alive_from] if now.swaptions else []
            best = max((_swap_value(swaption, swap, model.discount_curve) for swap in lapsed), default=0.0)
            exercise[number] = max(best - after[number], 0.0)
    return Earnings(*(now.quantities * part + 0.0 for part in (after - before, cash, exercise)))


def _cap_indexes(positions: Positions) -> list[ql.IborIndex]:
    return [part[0].index for part in positions.caps._parts]


def _known_payments(positions: Positions, until: ql.Date) -> tuple[Ints, Floats, Floats]:
    """The trade, payment date and amount of each option whose rate fixes by ``until``, if it fixes at its forward."""
    curve, rows = positions.model.discount_curve, []
    for options in positions.read()[0]:
        intrinsic = options.values(np.zeros(len(options.period)))
        for option in np.flatnonzero((options.fixing <= until.serialNumber()) & (intrinsic != 0)).tolist():
            number = positions.cap_numbers[options.owner[option]]
            date = positions.trades[number].instrument.floatingLeg()[options.position[option]].date()
            rows.append((number, date.serialNumber(), intrinsic[option] / curve.discount(date)))
    owner, payment, amount = np.array(rows, float).reshape(-1, 3).T
    return owner.astype(int), payment, amount


def _swap_value(terms: SwaptionTerms, swap: SwapDates, curve: ql.YieldTermStructureHandle) -> float:
    """The value to the holder of the swap that an exercise delivered. What it has already paid counts in full."""
    settled = last_settled(curve)
    for coupon in swap.floating.coupons:  # refuses one whose daily dates skip fixings that are now past
        coupon_row(coupon, is_overnight(terms.index), today().serialNumber())
    amounts = np.append([coupon.amount() for coupon in swap.floating.coupons], -terms.strike * swap.fixed.weight)
    dates = np.maximum(np.append(swap.floating.payment, swap.fixed.payment), settled)
    return terms.side * float(amounts @ [curve.discount(ql.Date(date)) for date in dates.tolist()])
