"""What a book earns as time passes: its change in value, plus what it pays out or is exercised into on the way."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np
import QuantLib as ql

from ..arrays import Floats, Ints
from ..engines.book import Book, book_of, trades_of
from ..market.dates import is_overnight, today
from ..market.identity import CurveNumbers
from ..market.periods import coupon_row, has_stub_index, last_settled
from ..market.swaption_swaps import SwapDates
from ..model import LevyForwardPriceModel
from ..products.swaptions import SwaptionTerms, first_exercise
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


def earnings(book: Book, model: LevyForwardPriceModel, until: ql.Date, others: Sequence[ql.IborIndex]) -> Earnings:
    """From today to ``until``. ``others`` are indexes whose fixings the curves may need, as a started future does."""
    whole, found = Positions(book, model), np.zeros((3, len(book)))
    for numbers, own in _by_fixings(book):
        part = book if len(numbers) == len(book) else book_of(trades_of(book)[number] for number in numbers)
        now = whole if part is book else Positions(part, model)
        # Where two curves share an index's name, the trades' own comes last, and so gives the fixings.
        found[:, numbers] = _earnings(part, now, until, [*others, *model.indexes.values(), *own])
    return Earnings(*found)


def _earnings(book: Book, now: Positions, until: ql.Date, indexes: Iterable[ql.IborIndex]) -> Earnings:
    model = now.model
    before, (owner, payment, amount) = now.unit_values(), _known_payments(now, until)
    terms = {number: SwaptionTerms.of(trades_of(book)[number].instrument) for number in now.swaption_numbers.tolist()}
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


def _by_fixings(book: Book) -> list[tuple[list[int], list[ql.IborIndex]]]:
    """Groups of trades, with their indexes. QuantLib keeps fixings by name, so a group has one curve for each name."""
    curves, groups = CurveNumbers(), list[tuple[list[int], dict[str, ql.IborIndex]]]()
    for number, instrument in enumerate(book.instruments):
        own = _indexes(instrument)
        for numbers, known in groups:
            if all(curves.of(index) == curves.of(known[name]) for name, index in own.items() if name in known):
                numbers.append(number)
                known |= own
                break
        else:
            groups.append(([number], own))
    return [(numbers, list(known.values())) for numbers, known in groups]


def _indexes(instrument: Any) -> dict[str, ql.IborIndex]:
    """The indexes of a cap or a swaption by name, each from its next coupon to fix."""
    leg = instrument.underlying().leg(1) if isinstance(instrument, ql.Swaption) else instrument.floatingLeg()
    coupons = (ql.as_floating_rate_coupon(flow) for flow in reversed(leg) if not has_stub_index(flow))
    now = today()
    indexes = (coupon.index() for coupon in coupons if coupon is not None and coupon.fixingDate() >= now)
    return {name: ql.as_iborindex(index) for name, index in {index.name(): index for index in indexes}.items()}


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
    return owner.astype(np.int64), payment, amount


def _swap_value(terms: SwaptionTerms, swap: SwapDates, curve: ql.YieldTermStructureHandle) -> float:
    """The value to the holder of the swap that an exercise delivered. What it has already paid counts in full."""
    settled = last_settled(curve)
    for coupon in swap.floating.coupons:  # refuses one whose daily dates skip fixings that are now past
        coupon_row(coupon, is_overnight(terms.index), today().serialNumber())
    amounts = np.append([coupon.amount() for coupon in swap.floating.coupons], -terms.strike * swap.fixed.weight)
    dates = np.maximum(np.append(swap.floating.payment, swap.fixed.payment), settled)
    return terms.side * float(amounts @ [curve.discount(ql.Date(date)) for date in dates.tolist()])
