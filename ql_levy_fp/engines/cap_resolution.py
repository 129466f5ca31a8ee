"""Resolve caps, floors and collars into plain arrays, in three steps that can be repeated separately.

1. ``CapTerms.of(instrument)`` copies what the instrument is.
2. ``CapBook(terms, model)`` resolves dates and checks every coupon against the model. A cap that fails is set aside.
3. ``CapBook.read(discount_curve)`` reads today's curves into ``CapOptions``, which hold no QuantLib object.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import QuantLib as ql

from ..arrays import Floats, Ints
from ..dynamics.frame import Periods
from ..errors import InputError, LevyError, PricingError
from ..market.dates import DAYS_PER_YEAR, is_overnight, today
from ..market.periods import DatedCoupons, Row, coupon_row, last_settled, refusal
from ..model import LevyForwardPriceModel
from ..numerics.caplets import annuity

_RATE_NOISE = 1e-13


class CapTerms(NamedTuple):
    """A leg, and for each coupon a strike of each kind, or none of that kind. It does not hold the instrument."""

    leg: Sequence[ql.CashFlow]
    cap_rates: Sequence[float]
    floor_rates: Sequence[float]
    floor_sign: float = 1.0  # a collar is short its floor

    @classmethod
    def of(cls, instrument: Any) -> CapTerms:
        if not isinstance(instrument, ql.CapFloor):
            raise InputError(f"the instrument must be a ql.Cap, ql.Floor or ql.Collar, not {type(instrument).__name__}")
        leg, caps, floors = instrument.floatingLeg(), instrument.capRates(), instrument.floorRates()
        if not all(map(math.isfinite, caps + floors)):
            raise InputError("the instrument has a strike that is not a finite number")
        return cls(leg, caps, floors, -1.0 if caps and floors else 1.0)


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
    weight: Floats  # notional times |gearing|; negative if the option is sold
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
        """Present values, from time values for a weight of one."""
        return self.weight * (self.annuity * np.maximum(self.side * self.moneyness, 0) + time_value)


@dataclass
class _Group:
    """The coupons gathered on one index."""

    index: ql.IborIndex
    overnight: bool
    coupons: list[ql.FloatingRateCoupon] = field(default_factory=list)
    rows: list[Row] = field(default_factory=list)
    terms: list[tuple[float, ...]] = field(default_factory=list)


class CapBook:
    """Caps with their dates resolved. It can be read on any curves, on the evaluation date or a later one.

    ``failures`` holds the error of each instrument that was set aside, by its number.
    """

    def __init__(self, instruments: Sequence[CapTerms | ql.CapFloor], model: LevyForwardPriceModel) -> None:
        self.count, self.failures = len(instruments), dict[int, LevyError]()
        self._model, self._date = model, today().serialNumber()
        self._settled = on_curves(lambda: last_settled(model.discount_curve))
        groups: dict[str, _Group] = {}
        for owner, instrument in enumerate(instruments):
            try:
                terms = instrument if isinstance(instrument, CapTerms) else CapTerms.of(instrument)
                resolved = self._resolve(owner, terms, groups)
            except LevyError as error:
                self.failures[owner] = error.with_traceback(None)
                continue
            for group, coupon, row, numbers in resolved:
                group.coupons.append(coupon)
                group.rows.append(row)
                group.terms.append(numbers)
        self._parts = [
            (DatedCoupons(group.coupons, group.rows, group.index), np.array(group.terms).T)
            for group in groups.values()
            if group.coupons
        ]

    def _resolve(self, owner: int, terms: CapTerms, groups: dict[str, _Group]) -> list[tuple[Any, ...]]:
        resolved, last = [], 0
        none = [math.nan] * len(terms.leg)
        caps, floors = terms.cap_rates or none, terms.floor_rates or none
        for position, flow in enumerate(terms.leg):
            if flow.date().serialNumber() <= self._settled:
                continue
            if (coupon := ql.as_floating_rate_coupon(flow)) is None:
                raise refusal(flow, "is not a floating-rate coupon; a gearing of zero makes a fixed one")
            name = coupon.index().name()
            if (group := groups.get(name)) is None:
                index = ibor_index(coupon)
                self._model._require_index(index)
                group = groups[name] = _Group(index, is_overnight(index))
            row = coupon_row(coupon, group.overnight, self._date)
            _require_plain_rate(coupon, group.overnight)
            nominal, gearing, spread = coupon.nominal(), coupon.gearing(), coupon.spread()
            if not math.isfinite(nominal):
                raise refusal(flow, f"has a notional of {nominal}")
            numbers = (owner, position, nominal, gearing, spread, caps[position], floors[position], terms.floor_sign)
            resolved.append((group, coupon, row, numbers))
            last = max(last, row[2], row[3])
        if resolved:
            self._model._require_within_horizon((last - self._date) / DAYS_PER_YEAR)
        return resolved

    def read(self, discount_curve: ql.YieldTermStructureHandle) -> list[CapOptions]:
        """The options on each index, with today's forwards and discount factors."""
        return on_curves(lambda: self._read(discount_curve))

    def _read(self, discount_curve: ql.YieldTermStructureHandle) -> list[CapOptions]:
        settled = last_settled(discount_curve)
        if settled < self._settled or today().serialNumber() < self._date:
            raise PricingError("the book was resolved on a later date than today; resolve it again")
        parts = []
        for dated, table in self._parts:
            unpaid = np.flatnonzero(dated.payment > settled)
            if not len(unpaid):
                continue
            periods, period = Periods.merge([dated.periods(discount_curve, unpaid)])
            if not (1 + periods.accrual * periods.forward > 0).all() or not np.isfinite(periods.discount).all():
                raise PricingError(f"a forward or a discount factor for {dated.index.name()} is not a usable number")
            strikes = table[5:7, unpaid]
            is_floor, coupon = np.nonzero(~np.isnan(strikes))
            owner, position, nominal, gearing, spread, _, _, floor_sign = table[:, unpaid[coupon]]
            parts.append(
                CapOptions(
                    periods,
                    period[coupon],
                    (strikes[is_floor, coupon] - spread) / gearing,
                    np.where(is_floor, -1.0, 1.0) * np.sign(gearing),
                    np.where(is_floor, floor_sign, 1.0) * nominal * abs(gearing),
                    owner.astype(np.int64),
                    position.astype(np.int64),
                    dated.fixing[unpaid[coupon]],
                )
            )
        return parts


def ibor_index(coupon: ql.FloatingRateCoupon) -> ql.IborIndex:
    """The Ibor or overnight index of a coupon that pays one rate of it."""
    index = ql.as_iborindex(coupon.index())
    if index is None:
        raise refusal(coupon, f"is on {coupon.index().name()}, which is neither an Ibor nor an overnight index")
    return index


def on_curves(read: Callable[[], Any]) -> Any:
    """Call ``read``, and give what QuantLib raises in it, such as a date beyond a curve, as a ``PricingError``."""
    try:
        return read()
    except LevyError:
        raise
    except RuntimeError as error:
        raise PricingError(f"the curves cannot be read: {error}") from error


def _require_plain_rate(coupon: ql.FloatingRateCoupon, overnight: bool) -> None:
    """The wrapper cannot tell a capped Ibor coupon from a plain one, so the test is what the coupon pays."""
    if ql.as_multiple_resets_coupon(coupon) is not None:
        raise refusal(coupon, "has several resets, which the engine does not price")
    try:
        rate = coupon.adjustedFixing()
        plain = overnight or abs(rate - coupon.indexFixing()) <= _RATE_NOISE / min(abs(coupon.gearing()), 1)
    except RuntimeError as error:
        if "pricer not set" not in str(error) and "volatility" not in str(error):
            raise refusal(coupon, f"has no rate: {error}") from None
        rate, plain = 0.0, False
    if not math.isfinite(rate):
        raise refusal(coupon, f"has a rate of {rate}")
    if not plain:
        raise refusal(
            coupon,
            "is not a plain Ibor coupon with a pricer: it has a cap, a floor or an adjustment of its own. "
            "Build the cap on a plain ql.IborLeg, or attach the leg itself",
        )
