"""What a book earns as time passes: its change in value, plus what it pays out or is exercised into on the way."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np
import QuantLib as ql

from ..arrays import Floats, Ints
from ..engines.book import Book, book_of, trades_of
from ..market.dates import DAYS_PER_YEAR, today
from ..market.identity import CurveNumbers
from ..market.periods import CALENDAR_SLACK, has_stub_index, last_settled
from ..market.swap_indexes import curves_of
from ..model import LevyForwardPriceModel
from ..products.registry import product_of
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


def earnings(whole: Positions, until: ql.Date, others: Sequence[ql.IborIndex]) -> Earnings:
    """From today to ``until``. ``others`` are indexes whose fixings the curves may need, as a started future does."""
    book, model, found = whole.book, whole.model, np.zeros((3, len(whole.book)))
    for numbers, own in _by_fixings(book):
        part = book if len(numbers) == len(book) else book_of(trades_of(book)[number] for number in numbers)
        now = whole if part is book else Positions(part, model)
        # Where two curves share an index's name, the trades' own comes last, and so gives the fixings.
        found[:, numbers] = _earnings(now, until, [*others, *model.indexes.values(), *own])
    return Earnings(*found)


def _earnings(now: Positions, until: ql.Date, indexes: Iterable[ql.IborIndex]) -> Earnings:
    book, model, count = now.book, now.model, len(now.book)
    before, (owner, payment, amount) = now.unit_values(), _next_payments(now, until)
    with rolled(until, {index.name(): index for index in indexes}.values()):
        after, exercise = Positions(book, model).unit_values(), np.zeros(count)
        paid = payment <= last_settled(model.discount_curve)
        cash = np.bincount(owner[paid], amount[paid], count).astype(float)
        for product, numbers in now.products:
            cash[numbers] += product.detached_payments()
            exercise[numbers] = product.exercise_gains(after[numbers])
    return Earnings(*(now.quantities * part + 0.0 for part in (after - before, cash, exercise)))


def _by_fixings(book: Book) -> list[tuple[list[int], list[ql.IborIndex]]]:
    """Groups of trades, with their indexes. QuantLib keeps fixings by name, so a group has one curve for each name."""
    curves, groups = CurveNumbers(), list[tuple[list[int], dict[str, ql.IborIndex]]]()
    for number, instrument in enumerate(book.instruments):
        own = _indexes(instrument)
        for numbers, known in groups:
            if all(curves_of(own[name], curves) == curves_of(known[name], curves) for name in own.keys() & known):
                numbers.append(number)
                known |= own
                break
        else:
            groups.append(([number], own))
    return [(numbers, list(known.values())) for numbers, known in groups]


def _indexes(instrument: Any) -> dict[str, ql.IborIndex]:
    """The indexes of an instrument by name, each from its next coupon to fix."""
    leg = product_of(instrument).floating_leg(instrument)
    coupons = (ql.as_floating_rate_coupon(flow) for flow in reversed(leg) if not has_stub_index(flow))
    now = today()
    indexes = (coupon.index() for coupon in coupons if coupon is not None and coupon.fixingDate() >= now)
    return {name: ql.as_iborindex(index) or index for name, index in {index.name(): index for index in indexes}.items()}


def _next_payments(positions: Positions, until: ql.Date) -> tuple[Ints, Floats, Floats]:
    """The trade, date and amount of the cash that may be settled by ``until``, if each rate fixes at its forward."""
    curve, now, rows = positions.model.discount_curve, today().serialNumber(), []
    last = until.serialNumber() + last_settled(curve) - now + CALENDAR_SLACK  # a curve may start on its spot date
    for holding in positions.holdings:
        dates = now + np.round(holding.payoff.cash_times * DAYS_PER_YEAR)
        values = holding.amount * holding.payoff.intrinsic
        for row in np.flatnonzero((dates <= last) & (values != 0)).tolist():
            rows.append((holding.owner[row], dates[row], values[row] / curve.discount(ql.Date(int(dates[row])))))
    owner, payment, amount = np.array(rows, float).reshape(-1, 3).T
    return owner.astype(np.int64), payment, amount
