"""Check the coupons of many caps against a model, and number their distinct periods."""

from __future__ import annotations

import math
from array import array
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import QuantLib as ql

from ...arrays import Floats, Ints
from ...market.dates import is_overnight
from ...market.identity import CurveNumbers, index_terms
from ...market.periods import DatedCoupons, Row, has_stub_index
from ...model import LevyForwardPriceModel, require_index
from ..coupon_kinds import (
    checked_row,
    first_regular,
    ibor_index,
    not_floating,
    require_finite_notionals,
    require_one_fixing,
    warn_of_par_forwards,
)
from .terms import CapTerms

_NUMBERS = 9


class ResolvedCoupons(NamedTuple):
    """The unpaid coupons on one index, with an entry for each in every array."""

    dated: DatedCoupons  # their distinct periods
    period: Ints
    owner: Ints
    position: Ints  # in its owner's leg
    nominal: Floats
    gearing: Floats
    spread: Floats
    floor_sign: Floats  # −1 in a collar, which is short its floor
    strikes: Floats  # a row of cap rates and a row of floor rates; NaN for none


class CapResolver:
    """Collects the coupons of caps. A book spends most of its time here, in calls to QuantLib's wrapper.

    So a coupon is asked only for its amounts and for a key, and the checks are run once for each key. Coupons with the
    same index name, dates and rate, to the last bit, share one period, which is read from the first. With
    ``curves_move`` they must also have the same curve, so that the book can be read after any curve has moved.
    """

    def __init__(self, model: LevyForwardPriceModel, now: int, settled: int, curves_move: bool) -> None:
        self._model, self._now, self._settled = model, now, settled
        self._curves = CurveNumbers() if curves_move else None
        self._indexes: list[ql.IborIndex] = []
        self._index_numbers: dict[tuple[str, str, int], tuple[int, bool]] = {}
        self._period_numbers: dict[tuple[Any, ...], int] = {}
        self._coupons: list[ql.FloatingRateCoupon] = []  # by period: the first coupon that had it
        self._rows: list[tuple[float, ...]] = []  # by period: the number of its index, then its ``Row``
        self._numbers = array("d")  # ``_NUMBERS`` for each coupon, in the order of ``ResolvedCoupons``

    def add(self, owner: int, terms: CapTerms) -> None:
        """Take the unpaid coupons of one cap, or none of them if it raises."""
        numbers, none = list[float](), [math.nan] * len(terms.leg)
        caps, floors, floor_sign = terms.cap_rates or none, terms.floor_rates or none, -1 if terms.is_collar else 1
        for place, flow in enumerate(terms.leg):
            if (payment := flow.date().serialNumber()) <= self._settled:
                continue
            if (coupon := ql.as_floating_rate_coupon(flow)) is None:
                raise not_floating(flow)
            index, nominal = coupon.index(), coupon.nominal()
            if not math.isfinite(nominal):
                require_finite_notionals([coupon], [nominal])
            if not numbers:  # a key shows the name of an index, but not its currency
                self._index_number(coupon, index, terms.leg)
            try:
                rate = coupon.adjustedFixing()
            except RuntimeError:
                rate = float("nan")  # a new one equals no key, so the checks follow and name the cause
            fixing, start = coupon.fixingDate().serialNumber(), coupon.accrualStartDate().serialNumber()
            curve = None if self._curves is None else self._curves.of(index)
            key = (index.name(), curve, fixing, start, payment, coupon.accrualPeriod(), rate)
            if (period := self._period_numbers.get(key)) is None:
                period = self._new_period(coupon, index, terms.leg, key)
            numbers += period, owner, place, nominal, coupon.gearing(), coupon.spread()
            numbers += floor_sign, caps[place], floors[place]
        self._numbers.fromlist(numbers)

    def finish(self) -> list[ResolvedCoupons]:
        """All the coupons that were taken, by index."""
        table = np.array(self._numbers).reshape(-1, _NUMBERS).T
        rows = np.array(self._rows).reshape(-1, 1 + len(Row._fields))
        period, owner, position = table[:3].astype(np.int64)
        parts = []
        for number, index in enumerate(self._indexes):
            if (own := rows[period, 0] == number).any():
                used, place = np.unique(period[own], return_inverse=True)
                dated = DatedCoupons([self._coupons[row] for row in used.tolist()], rows[used, 1:], index)
                nominal, gearing, spread, floor_sign = table[3:7, own]
                terms = nominal, gearing, spread, floor_sign, table[7:, own]
                parts.append(ResolvedCoupons(dated, place, owner[own], position[own], *terms))
                _warn_of_unlike_tenors(parts[-1])
        return parts

    def _index_number(
        self, coupon: ql.FloatingRateCoupon, index: ql.InterestRateIndex, leg: Sequence[ql.CashFlow]
    ) -> tuple[int, bool, bool]:
        """The number of the coupon's index, which the model must have; whether it is overnight; whether a stub's."""
        require_one_fixing(coupon)
        if is_stub := has_stub_index(coupon):
            coupon = first_regular(leg) or coupon
            index = coupon.index()
        if (terms := index_terms(index)) not in self._index_numbers:
            index = ibor_index(coupon)
            require_index(self._model, index)
            self._index_numbers[terms] = len(self._indexes), is_overnight(index)
            self._indexes.append(index)
        return *self._index_numbers[terms], is_stub

    def _new_period(
        self, coupon: ql.FloatingRateCoupon, index: ql.InterestRateIndex, leg: Sequence[ql.CashFlow], key: Any
    ) -> int:
        number, overnight, is_stub = self._index_number(coupon, index, leg)
        row, period = checked_row(coupon, overnight, self._model, self._now), len(self._rows)
        if not overnight and not is_stub:  # the others can differ in ways that the key does not show
            self._period_numbers[key] = period
        self._coupons.append(coupon)
        self._rows.append((number, *row))
        return period


def _warn_of_unlike_tenors(coupons: ResolvedCoupons) -> None:
    unlike = np.flatnonzero(coupons.dated.unlike_tenor[coupons.period])
    for leg in np.split(coupons.period[unlike], 1 + np.flatnonzero(np.diff(coupons.owner[unlike]))):
        warn_of_par_forwards([coupons.dated.coupons[period] for period in leg.tolist()])
