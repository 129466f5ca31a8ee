"""Resolve caps, floors and collars into plain arrays, in three steps that can be repeated separately.

1. ``CapTerms.of(instrument)`` copies what the instrument is.
2. ``CapBook(terms, model)`` resolves dates and checks every coupon against the model. A cap that fails is set aside.
3. ``CapBook.read(discount_curve)`` reads today's curves into ``CapOptions``, which hold no QuantLib object.
"""

from __future__ import annotations

import math
from array import array
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import QuantLib as ql

from ..arrays import Floats, Ints
from ..dynamics.frame import Periods
from ..errors import InputError, LevyError, PricingError
from ..market.dates import is_overnight, today
from ..market.identity import CurveNumbers, index_terms
from ..market.periods import DatedCoupons, Row, has_stub_index, last_settled, require_usable
from ..market.periods import on_curves as _on_curves
from ..methods.fourier.caplets import annuity
from ..model import LevyForwardPriceModel, require_index
from ..model import as_model as _as_model
from .coupon_kinds import (
    checked_row,
    first_regular,
    ibor_index,
    is_unlike_tenor,
    not_floating,
    require_finite_notional,
    require_one_fixing,
    warn_of_par_forwards,
)

_NUMBERS = 9


class CapTerms(NamedTuple):
    """A leg, and for each coupon a strike of each kind, or none of that kind. It does not hold the instrument."""

    leg: Sequence[ql.CashFlow]
    cap_rates: Sequence[float]
    floor_rates: Sequence[float]

    @classmethod
    def of(cls, instrument: Any) -> CapTerms:
        if not isinstance(instrument, ql.CapFloor):
            raise InputError(f"the instrument must be a ql.Cap, ql.Floor or ql.Collar, not {type(instrument).__name__}")
        leg, caps, floors = instrument.floatingLeg(), instrument.capRates(), instrument.floorRates()
        if not all(map(math.isfinite, caps + floors)):
            raise InputError("the instrument has a strike that is not a finite number")
        return cls(leg, caps, floors)

    @property
    def is_collar(self) -> bool:
        """Whether it is long its cap and short its floor."""
        return bool(self.cap_rates and self.floor_rates)


@dataclass(frozen=True, eq=False)
class CapOptions:
    """The unpaid caplets and floorlets of a book on one index. Arrays have one entry an option.

    An option pays ``weight · τ (side · (L − strike))⁺`` on the period ``periods[period]``. Gearing and spread are
    inside its weight and strike, and a negative gearing has turned its side.
    """

    periods: Periods  # distinct, and sorted by expiry
    period: Ints
    strike: Floats
    side: Floats  # 1 for a call on the rate, −1 for a put
    notional: Floats  # negative if the option is sold
    weight: Floats  # that notional times |gearing|
    owner: Ints  # its instrument, in the order given
    position: Ints  # its coupon in that instrument's leg
    fixing: Ints  # the serial number of its coupon's last fixing

    @property
    def annuity(self) -> Floats:
        """Today's value of one unit of the rate, for a weight of one."""
        return annuity(self.periods)[self.period]

    @property
    def moneyness(self) -> Floats:
        """The forward less the strike."""
        return self.periods.forward[self.period] - self.strike

    def values(self, time_value: Floats) -> Floats:
        """Present values, from what a weight of one is worth beyond its intrinsic value."""
        return self.weight * (self.annuity * np.maximum(self.side * self.moneyness, 0) + time_value)

    def distinct(self) -> tuple[tuple[Periods, Ints, Floats], Ints]:
        """The periods and strikes that the kernel has to price, and the place of each option among them."""
        distinct, place = np.unique(self.period + 1j * self.strike, return_inverse=True)
        return (self.periods, distinct.real.astype(np.int64), distinct.imag), place


class _Resolver:
    """Checks coupons against a model, and numbers their distinct periods. A book spends most of its time here."""

    def __init__(self, model: LevyForwardPriceModel, now: int, settled: int, curves_move: bool) -> None:
        self._model, self._now, self._settled = model, now, settled
        self._curves = CurveNumbers() if curves_move else None
        self.indexes: list[ql.IborIndex] = []
        self.coupons: list[ql.FloatingRateCoupon] = []  # by period: the first coupon that had it
        self.rows: list[tuple[float, ...]] = []  # by period: the number of its index, then its ``Row``
        self._index_numbers: dict[tuple[str, str, int], tuple[int, bool]] = {}
        self._unlike_tenor: set[float] = set()  # periods
        self._period_numbers: dict[tuple[Any, ...], int] = {}

    def resolve(self, owner: int, terms: CapTerms) -> list[float]:
        """``_NUMBERS`` numbers for each unpaid coupon, end to end."""
        numbers, none = list[float](), [math.nan] * len(terms.leg)
        caps, floors, floor_sign = terms.cap_rates or none, terms.floor_rates or none, -1 if terms.is_collar else 1
        for place, flow in enumerate(terms.leg):
            if (payment := flow.date().serialNumber()) <= self._settled:
                continue
            if (coupon := ql.as_floating_rate_coupon(flow)) is None:
                raise not_floating(flow)
            index, nominal = coupon.index(), coupon.nominal()
            require_finite_notional(coupon, nominal)
            if not numbers:  # later coupons on other indexes are checked as their periods are first met
                self._index_number(coupon, terms.leg)
            try:
                rate = coupon.adjustedFixing()
            except RuntimeError:
                rate = math.nan  # it equals no key, so the checks follow and name the cause
            fixing, start = coupon.fixingDate().serialNumber(), coupon.accrualStartDate().serialNumber()
            curve = None if self._curves is None else self._curves.of(index)
            key = (index.name(), curve, fixing, start, payment, coupon.accrualPeriod(), rate)
            if (period := self._period_numbers.get(key)) is None:
                period = self._check(coupon, terms.leg, key)
            numbers += period, owner, place, nominal, coupon.gearing(), coupon.spread()
            numbers += floor_sign, caps[place], floors[place]
        if self._unlike_tenor and not self._unlike_tenor.isdisjoint(numbers[::_NUMBERS]):
            warn_of_par_forwards(ql.as_floating_rate_coupon(terms.leg[int(place)]) for place in numbers[2::_NUMBERS])
        return numbers

    def _index_number(self, coupon: ql.FloatingRateCoupon, leg: Sequence[ql.CashFlow]) -> tuple[int, bool]:
        """The number of the coupon's index, which the model must have, and whether that is an overnight rate."""
        require_one_fixing(coupon)
        regular = (first_regular(leg) or coupon) if has_stub_index(coupon) else coupon
        if (terms := index_terms(regular.index())) not in self._index_numbers:
            index = ibor_index(regular)
            require_index(self._model, index)
            self._index_numbers[terms] = len(self.indexes), is_overnight(index)
            self.indexes.append(index)
        return self._index_numbers[terms]

    def _check(self, coupon: ql.FloatingRateCoupon, leg: Sequence[ql.CashFlow], key: tuple[Any, ...]) -> int:
        number, overnight = self._index_number(coupon, leg)
        row, period = checked_row(coupon, overnight, self._model, self._now), len(self.rows)
        if not overnight and not has_stub_index(coupon):  # the others can differ in ways that the key does not show
            self._period_numbers[key] = period
            if is_unlike_tenor(coupon):
                self._unlike_tenor.add(period)
        self.coupons.append(coupon)
        self.rows.append((number, *row))
        return period


class CapBook:
    """Caps with their dates resolved. It can be read on the evaluation date or a later one.

    Coupons with the same index name, dates and rate, to the last bit, share one period, which is read from the first.
    With ``curves_move`` they must also have the same curve, so that the book can be read after any curve has moved.
    ``failures`` holds the error of each instrument that was set aside, by its number.
    """

    def __init__(
        self, instruments: Sequence[CapTerms | ql.CapFloor], model: LevyForwardPriceModel, curves_move: bool = False
    ) -> None:
        self.count, self.failures = len(instruments), dict[int, LevyError]()
        self._date, self._settled = today().serialNumber(), on_curves(last_settled, model.discount_curve)
        resolver, numbers = _Resolver(model, self._date, self._settled, curves_move), array("d")
        for owner, instrument in enumerate(instruments):
            try:
                terms = instrument if isinstance(instrument, CapTerms) else CapTerms.of(instrument)
                numbers.fromlist(resolver.resolve(owner, terms))
            except LevyError as error:
                self.failures[owner] = error.with_traceback(None)
        table = np.array(numbers).reshape(-1, _NUMBERS)
        rows = np.array(resolver.rows).reshape(-1, 1 + len(Row._fields))
        period = table[:, 0].astype(np.int64)
        self._parts = []
        for number, index in enumerate(resolver.indexes):
            if (own := rows[period, 0] == number).any():
                used, place = np.unique(period[own], return_inverse=True)
                dated = DatedCoupons([resolver.coupons[row] for row in used.tolist()], rows[used, 1:], index)
                self._parts.append((dated, place, table[own, 1:].T))

    def read(self, discount_curve: ql.YieldTermStructureHandle) -> list[CapOptions]:
        """The options on each index, with today's forwards and discount factors."""
        return on_curves(self._read, discount_curve)

    def _read(self, discount_curve: ql.YieldTermStructureHandle) -> list[CapOptions]:
        settled = last_settled(discount_curve)
        if settled < self._settled or today().serialNumber() < self._date:
            raise PricingError("the book was resolved on a later date than today; resolve it again")
        parts = []
        for dated, place, table in self._parts:
            unpaid = np.flatnonzero(dated.payment > settled)
            if not len(unpaid):
                continue
            periods, period = Periods.merge([dated.periods(discount_curve, unpaid)])
            require_usable(periods, dated.index)
            strikes = table[-2:]
            is_floor, coupon = np.nonzero(~np.isnan(strikes) & (dated.payment[place] > settled))
            owner, position, nominal, gearing, spread, floor_sign = table[:-2, coupon]
            notional = np.where(is_floor, floor_sign, 1.0) * nominal
            parts.append(
                CapOptions(
                    periods,
                    period[np.searchsorted(unpaid, place[coupon])],
                    (strikes[is_floor, coupon] - spread) / gearing,
                    np.where(is_floor, -1.0, 1.0) * np.sign(gearing),
                    notional,
                    notional * abs(gearing),
                    owner.astype(np.int64),
                    position.astype(np.int64),
                    dated.fixing[place[coupon]],
                )
            )
        return parts


as_model = _as_model  # old spelling


on_curves = _on_curves  # old spelling
