"""Take the calibration helpers of an existing QuantLib script as they are."""

from __future__ import annotations

import math
from collections.abc import Iterable
from typing import Any, ClassVar

import QuantLib as ql

from ..errors import InputError
from ..market.arguments import as_curve
from ..market.conventions import fixed_leg_of, swap_on_schedules
from ..market.dates import is_overnight, nominal_period, period_label, today, when_label
from .helpers import Helper, quote_error
from .quotes import fingerprint
from .swaption_helper import SwaptionHelper

_SAME = 1e-10  # the rounding in a rate, and in an annuity relatively
_ENDLESS_VOL = 1e3
_HOLIDAYS = 7  # days by which spot lags and holidays can move a date from its nominal period

_REMEDIES = (
    (
        ql.CapHelper,
        "which hides its cap; give ql_levy_fp.CapHelper(maturity, 'ATM', vol, index, discount_curve, vol_type=...) "
        "in its place. QuantLib's vols are 'lognormal' by default",
    ),
    (ql.VolatilityTermStructure, "which ql_levy_fp.helpers_from(vols, index, discount_curve) turns into helpers"),
    (ql.RateHelper, "which builds a curve; calibrate takes quoted vols"),
    (ql.Instrument, "which has no quoted vol; give a CapHelper or a SwaptionHelper with its dates and strike"),
)


def as_helpers(helpers: Iterable[Any], discount_curve: ql.YieldTermStructureHandle | None = None) -> list[Helper]:
    """Our helpers as they are, and one of ours for each ``ql.SwaptionHelper``, which follows it.

    QuantLib's helper does not show its curve, so ``discount_curve`` must give it.
    """
    if not isinstance(helpers, Iterable) or isinstance(helpers, str):
        raise InputError(f"helpers must be a list of helpers, not {_refused(helpers)}")
    curve = None if discount_curve is None else as_curve("discount_curve", discount_curve)
    return [_as_helper(helper, f"helper {number}", curve) for number, helper in enumerate(helpers)]


def _as_helper(helper: Any, place: str, curve: ql.YieldTermStructureHandle | None) -> Helper:
    if isinstance(helper, Helper):
        if curve is not None and fingerprint(curve) != fingerprint(helper.discount_curve):
            raise quote_error(helper, "its curve is not discount_curve, which only QuantLib's own helpers need")
        return helper
    if (stock := _swaption_helper(helper)) is None:
        raise InputError(f"{place} is {_refused(helper)}")
    if curve is None:
        raise InputError(f"{place} is a ql.SwaptionHelper, which hides its curve; give that as discount_curve=")
    try:
        return QuantLibSwaptionHelper(stock, curve, place)
    except RuntimeError as error:
        raise InputError(f"{place}: QuantLib cannot value this ql.SwaptionHelper: {error}") from error


def _swaption_helper(helper: Any) -> ql.SwaptionHelper | None:
    """A swaption's ``calibrationBasket`` gives its helpers under their base class, so they are cast."""
    cast = ql.as_swaption_helper(helper) if isinstance(helper, ql.BlackCalibrationHelper) else None
    # QuantLib 1.40 wraps a failed cast in an object that crashes when used. A vector gives that back as None.
    return None if cast is None or ql.BlackCalibrationHelperVector([cast])[0] is None else cast


def _refused(thing: Any) -> str:
    for kind, remedy in _REMEDIES:
        if isinstance(thing, kind):
            return f"a ql.{type(thing).__name__}, {remedy}"
    return f"{thing!r}, not a CapHelper, CapletHelper or SwaptionHelper, nor a ql.SwaptionHelper"


class QuantLibSwaptionHelper(SwaptionHelper):
    """The swaption of a ``ql.SwaptionHelper`` on unit notional. Its vol, dates and strike are read as they move."""

    _accrues_as_index: ClassVar[bool] = False

    def __init__(self, helper: ql.SwaptionHelper, discount_curve: ql.YieldTermStructureHandle, source: str) -> None:
        self._helper, self.source, swap = helper, source, helper.underlying()
        fixed_tenor, fixed_day_counter = fixed_leg_of(swap)
        normal = helper.volatilityType() == ql.Normal
        super().__init__(
            *self._dates(),
            0.0,
            helper.volatility(),
            swap.iborIndex(),
            discount_curve,
            fixed_tenor=fixed_tenor,
            fixed_day_counter=fixed_day_counter,
            vol_type="normal" if normal else "lognormal",
            shift=0.0 if normal else _shift(helper),
            source=source,
        )
        own, given = _annuity(swap), _annuity(swap, discount_curve)
        if not math.isclose(own, given, rel_tol=_SAME):
            raise self._error(
                f"it was built on another curve than discount_curve: its annuity is {own:.6g}, not {given:.6g}"
            )

    def _underlying(self) -> Any:
        try:
            return self._helper.underlying()
        except RuntimeError as error:
            raise InputError(f"{self.source}: QuantLib cannot value this ql.SwaptionHelper: {error}") from error

    def _dates(self) -> tuple[ql.Date, ql.Date]:
        end = self._underlying().maturityDate()
        return self._helper.swaptionExpiryDate(), end

    def _absolute_strike(self) -> float | None:
        swap = self._underlying()
        return None if abs(swap.fixedRate() - swap.fairRate()) < _SAME else swap.fixedRate()

    def _swaption(self, strike: float) -> tuple[ql.Date, Any]:
        """QuantLib's helper pays an overnight rate daily. Here it compounds to the fixed dates, as in an OIS."""
        swap = self._underlying()
        fixed = (swap.fixedSchedule(), strike, swap.fixedDayCount())
        floating = () if is_overnight(self.index) else (swap.floatingSchedule(), swap.floatingDayCount())
        return self._dates()[0], swap_on_schedules(True, self.index, *fixed, *floating)

    @property
    def _swap_key(self) -> tuple[Any, ...]:
        swap = self._underlying()
        accrual = "" if is_overnight(self.index) else swap.floatingDayCount().name()
        return *map(when_label, (*self._dates(), swap.startDate())), accrual, *self._conventions.key

    @property
    def _term(self) -> str:
        """Periods, as the helper was most likely given, unless its dates are far from whole months."""
        exercise, end = self._dates()
        labels = []
        for since, date in ((today(), exercise), (self._underlying().startDate(), end)):
            period = nominal_period(date - since)
            labels.append(period_label(period) if abs(since + period - date) <= _HOLIDAYS else date.ISO())
        return "x".join(labels)


def _annuity(swap: Any, curve: ql.YieldTermStructureHandle | None = None) -> float:
    """On the swap's notional, and by default on its own curve."""
    if curve is None:
        return abs(swap.fixedLegBPS()) * 1e4
    coupons = map(ql.as_coupon, swap.fixedLeg())
    return sum(abs(c.nominal()) * c.accrualPeriod() * curve.discount(c.date()) for c in coupons)


def _shift(helper: ql.SwaptionHelper) -> float:
    """The shift is hidden. But as the vol grows, a call comes to be worth the shifted forward, and a put the strike."""
    swap = helper.underlying()
    rate = swap.fairRate() if swap.type() == ql.Swap.Payer else swap.fixedRate()
    return round(abs(helper.blackPrice(_ENDLESS_VOL)) / _annuity(swap) - rate, 12) + 0.0
