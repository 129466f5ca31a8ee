"""The contract of a cap, a swap or a bond with CMS coupons, as a list of what its unpaid cash flows pay."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import QuantLib as ql

from ...arrays import Ints
from ...errors import PricingError
from ...market.dates import is_overnight, today
from ...market.periods import DatedCoupons, coupon_row, date_of, has_stub_index, on_curves, refusal
from ...market.swap_indexes import CmsIndex, as_cms_index, swap_rates_of
from ..capped_coupons.strikes import Strikes, effective_strikes
from ..capped_coupons.vols import plain_pricer
from ..caps.terms import CapTerms
from ..coupon_kinds import (
    hidden_spread,
    ibor_index,
    not_floating,
    plain_twin,
    require_finite_notionals,
    require_one_fixing,
    require_plain_rate,
)
from ..holdings import Holding
from ..surfaces import constant, straight_smile
from .bounds import BoundsReader, Place, can_lend_pricer, has_pricer, hidden_by_pricer, pricer_restored

_UNBOUNDED = Strikes()
_INDEXED_CASTS = ("as_indexed_cashflow", "as_fx_reset_notional_exchange")


class Flow(NamedTuple):
    """An unpaid cash flow. Dates are serial numbers, and ``sign`` is −1 on a leg that is paid."""

    leg: int
    sign: float
    payment: int
    settles: int  # the date from which a holder no longer gets it: its ex-coupon date, or else its payment date
    fixing: int | None = None
    notional: float | None = None
    index_name: str | None = None


class Rate(NamedTuple):
    """A payment of ``amount · (min(max(S, floor), cap) − strike)`` for a swap rate or a spread, in a ``flow``."""

    flow: int
    cms_index: CmsIndex
    fixing: int
    payment: int
    amount: float
    floor: float
    cap: float
    strike: float

    @property
    def swap_indexes(self) -> list[ql.SwapIndex]:
        """Those of its one or two swap rates."""
        return [index for _, index in swap_rates_of(self.cms_index)]

    def past_fixing(self) -> float:
        """The rate on a fixing date that has come. Today's is a forecast until it is stored."""
        date = date_of(self.fixing)
        for index in self.swap_indexes:
            if date < today() and not index.hasHistoricalFixing(date):
                raise PricingError(
                    f"the {index.name()} fixing of {date.ISO()} is missing; add it with the index's addFixing"
                )
        return sum(gearing * index.fixing(date) for gearing, index in swap_rates_of(self.cms_index))


@dataclass(frozen=True, eq=False)
class FlowHolding(Holding[Any]):
    """A holding with the number of each row's ``flow`` in its owner's terms."""

    flow: Ints


@dataclass(frozen=True, eq=False)
class Floater:
    """An Ibor or overnight coupon: ``scale`` times a plain ``coupon`` with its rate bounded, and a known ``amount``."""

    flow: int
    coupon: ql.FloatingRateCoupon
    scale: float = 1.0
    bounds: Strikes = _UNBOUNDED
    amount: float = 0.0

    @cached_property
    def _dated(self) -> DatedCoupons | None:
        if is_overnight(index := ibor_index(self.coupon)):
            return None
        return DatedCoupons([self.coupon], [coupon_row(self.coupon, False, today().serialNumber())], index)

    @property
    def needs_model(self) -> bool:
        """Whether it is more than a plain Ibor coupon that is paid at the end of its index's period."""
        return self.bounds != _UNBOUNDED or self._dated is None or bool(self._dated.payment[0] != self._dated.end[0])

    @property
    def unlike_tenor(self) -> bool:
        """Whether it is an Ibor coupon that accrues over more or less than its index's tenor."""
        return self._dated is not None and bool(self._dated.unlike_tenor[0])


@dataclass(eq=False)
class CmsTerms:
    """Cash flows by what they depend on. It holds no CMS coupon, whose pricer may come to hold it."""

    flows: list[Flow] = field(default_factory=list)
    rates: list[Rate] = field(default_factory=list)
    floaters: list[Floater] = field(default_factory=list)
    known: list[tuple[int, ql.CashFlow]] = field(default_factory=list)
    coupon_bounds: list[float] = field(default_factory=list)  # the caps and floors of coupons, as they were written
    since: int = 0  # before this date, it would lack what had been paid or had fixed when it was read

    @classmethod
    def of(cls, instrument: ql.CapFloor | ql.Swap | ql.Bond) -> CmsTerms:
        """The terms of an instrument, or an error that names what is not priced."""
        terms, reader = cls(), BoundsReader(instrument)
        if isinstance(instrument, ql.CapFloor):
            on_curves(terms._add_cap, CapTerms.of(instrument), reader)
            return terms
        if any(word in kind.__name__ for kind in type(instrument).__mro__ for word in ("Currency", "Callable")):
            raise PricingError(f"a {type(instrument).__name__} with CMS coupons is not priced")
        for number, leg in enumerate(legs_of(instrument)):
            sign = -1.0 if isinstance(instrument, ql.Swap) and instrument.payer(number) else 1.0
            for position, flow in terms._unpaid(leg):
                on_curves(terms._add_flow, flow, (number, position), sign, reader)
        return terms

    @classmethod
    def of_coupon(cls, coupon: ql.FloatingRateCoupon, position: int, reader: BoundsReader) -> CmsTerms:
        """The terms of one unpaid CMS coupon, whose rate counts even once it trades ex-coupon."""
        terms = cls()
        on_curves(terms._add_flow, coupon, (0, position), 1.0, reader)
        terms.flows[0] = terms.flows[0]._replace(settles=terms.flows[0].payment)
        return terms

    def _unpaid(self, leg: Iterable[ql.CashFlow]) -> Iterator[tuple[int, ql.CashFlow]]:
        for position, flow in enumerate(leg):
            if flow.date() > today():
                yield position, flow
            else:
                self.since = max(self.since, flow.date().serialNumber())

    def _add_cap(self, cap: CapTerms, reader: BoundsReader) -> None:
        options = [(1, 1, cap.cap_rates), (-1, -1 if cap.is_collar else 1, cap.floor_rates)]
        for place, flow in self._unpaid(cap.leg):
            if (coupon := ql.as_floating_rate_coupon(flow)) is None:
                raise not_floating(flow)
            if (index := as_cms_index(coupon.index())) is None:
                raise refusal(flow, f"is on {coupon.index().name()}, but others under the same cap are CMS coupons")
            rate = self._add_rate(coupon, index, _described(flow, 0, 1.0)._replace(settles=flow.date().serialNumber()))
            if reader.of(coupon, index, (0, place)) != Strikes():
                raise refusal(flow, "has a cap or a floor of its own. Build the cap on a plain leg")
            for side, held, strikes in (option for option in options if option[2]):
                strike = (strikes[place] - coupon.spread()) / coupon.gearing()
                bound = {"floor" if side * coupon.gearing() > 0 else "cap": strike}
                self.rates.append(rate._replace(amount=side * held * rate.amount, strike=strike, **bound))

    def _add_rate(self, coupon: ql.FloatingRateCoupon, index: CmsIndex, flow: Flow) -> Rate:
        """Add the flow of a CMS coupon, and return its rate without bounds."""
        fixing, gearing = coupon.fixingDate().serialNumber(), coupon.gearing()
        if not (math.isfinite(gearing) and math.isfinite(coupon.spread())):
            raise refusal(coupon, "has a gearing or a spread that is not a finite number")
        if fixing > flow.payment:
            raise refusal(coupon, f"is paid before its rate is known, on {coupon.fixingDate().ISO()}")
        self.flows.append(flow)
        amount = flow.sign * coupon.nominal() * coupon.accrualPeriod() * gearing
        terms = fixing, flow.payment, amount, -math.inf, math.inf, -coupon.spread() / gearing
        return Rate(len(self.flows) - 1, index, *terms)

    def _add_flow(self, flow: ql.CashFlow, place: Place, sign: float, reader: BoundsReader) -> None:
        described, number = _described(flow, place[0], sign), len(self.flows)
        if (coupon := ql.as_floating_rate_coupon(flow)) is None:
            _require_known(flow)
            self.flows.append(described)
            self.known.append((number, flow))
            return
        if (index := as_cms_index(coupon.index())) is not None:
            rate, bounds = self._add_rate(coupon, index, described), reader.of(coupon, index, place)
            given = {name: strike for name, strike in bounds._asdict().items() if strike is not None}
            self.rates.append(rate._replace(**given))
            self.coupon_bounds += [coupon.gearing() * strike + coupon.spread() for strike in given.values()]
            return
        self.flows.append(described)
        if (floater := _floater(number, coupon)) is None:
            self.known.append((number, coupon))
            self.since = max(self.since, coupon.fixingDate().serialNumber())
        else:
            self.floaters.append(floater)


def legs_of(holder: Any) -> list[Sequence[ql.CashFlow]]:
    """The legs of an instrument. A leg or a cash flow is its own one leg, and anything else has none."""
    if isinstance(holder, ql.CapFloor):
        return [holder.floatingLeg()]
    if isinstance(holder, ql.Swap):
        return [holder.leg(number) for number in range(holder.numberOfLegs())]
    if isinstance(holder, ql.Bond):
        return [holder.cashflows()]
    flows = holder if isinstance(holder, list | tuple | ql.Leg) else [holder]
    return [flows] if all(isinstance(flow, ql.CashFlow) for flow in flows) else []


def is_cms(flow: ql.CashFlow) -> bool:
    """Whether a cash flow is a coupon on a swap rate, or on a spread of two."""
    coupon = ql.as_floating_rate_coupon(flow)
    return coupon is not None and as_cms_index(coupon.index()) is not None


def on_single_rates(flow: ql.CashFlow) -> list[ql.CashFlow]:
    """A cash flow; or for a CMS spread coupon, a coupon on each swap rate, since those hold its past fixings."""
    coupon = ql.as_floating_rate_coupon(flow)
    if coupon is None or not isinstance(index := as_cms_index(coupon.index()), ql.SwapSpreadIndex):
        return [flow]
    fixing = coupon.fixingDate()
    return [ql.CmsCoupon(coupon.date(), 1.0, fixing, fixing + 1, 0, rate) for _, rate in swap_rates_of(index)]


def known_amount(flow: ql.CashFlow) -> float:
    """The amount of a fixed cash flow, or of an Ibor coupon that has fixed, whatever its pricer."""
    try:
        return flow.amount()
    except RuntimeError:
        if (coupon := ql.as_floating_rate_coupon(flow)) is None or not can_lend_pricer(coupon):
            raise
    return _amount_without_vol(coupon)


def _amount_without_vol(coupon: ql.FloatingRateCoupon) -> float:
    with pricer_restored(coupon):
        coupon.setPricer(ql.BlackIborCouponPricer(straight_smile({0.0: constant(0.0)})))
        return coupon.amount()


def _described(flow: ql.CashFlow, leg: int, sign: float) -> Flow:
    payment = flow.date().serialNumber()
    if (coupon := ql.as_coupon(flow)) is None:
        return Flow(leg, sign, payment, payment)
    require_finite_notionals([coupon], [coupon.nominal()])
    settles = min(coupon.exCouponDate().serialNumber() or payment, payment)
    if (floating := ql.as_floating_rate_coupon(flow)) is None:
        return Flow(leg, sign, payment, settles, notional=coupon.nominal())
    if ql.as_iborindex(index := floating.index()) is None and as_cms_index(index) is None:
        raise refusal(flow, f"is on {index.name()}, which is not an Ibor, overnight or swap rate{hidden_spread()}")
    return Flow(leg, sign, payment, settles, floating.fixingDate().serialNumber(), coupon.nominal(), index.name())


def _require_known(flow: ql.CashFlow) -> None:
    indexed = any(getattr(ql, cast)(flow) is not None for cast in _INDEXED_CASTS if hasattr(ql, cast))
    if indexed or (ql.as_coupon(flow) is not None and ql.as_fixed_rate_coupon(flow) is None):
        raise refusal(flow, "depends on inflation, an exchange rate or another index that is not an interest rate")
    if not math.isfinite(flow.amount()):
        raise refusal(flow, f"has an amount of {flow.amount()}")


def _floater(number: int, coupon: ql.FloatingRateCoupon) -> Floater | None:
    """An Ibor or overnight coupon with its bounds made plain; ``None`` for an Ibor coupon that has fixed."""
    require_one_fixing(coupon)
    if is_overnight(coupon.index()):
        return _overnight_floater(number, coupon)
    lends = can_lend_pricer(coupon) and not has_stub_index(coupon)
    if coupon.fixingDate() <= today():
        if lends:
            _amount_without_vol(coupon)  # only an Ibor coupon, capped or not, takes that pricer
        return None
    if not lends:
        try:
            require_plain_rate(coupon, coupon_row(coupon, False, today().serialNumber()), overnight=False)
        except PricingError as error:
            raise hidden_by_pricer(coupon) if "not a plain" in str(error) else error from None
        return Floater(number, coupon)
    priced = has_pricer(coupon)
    with pricer_restored(coupon):
        if (plain := _is_plain_ibor(coupon)) and priced:
            return Floater(number, coupon)
        twin = plain_twin(coupon, ibor_index(coupon))
        bounds = Strikes() if plain else effective_strikes(coupon, twin)
    if bounds is None:
        raise refusal(coupon, "does not pay a capped or floored fixing of its index over its accrual period")
    twin.setPricer(plain_pricer(not ql.IborCoupon.usingAtParCoupons()))
    spread = coupon.nominal() * coupon.accrualPeriod() * coupon.spread()
    return Floater(number, twin, coupon.nominal() * coupon.gearing(), bounds, spread)


def _is_plain_ibor(coupon: ql.FloatingRateCoupon) -> bool:
    """Only a bare Ibor coupon asks its pricer for its forecast. The coupon is left without one."""
    coupon.setPricer(None)
    try:
        coupon.indexFixing()
    except RuntimeError as error:
        if "pricer" not in str(error):
            raise
        return True
    return False


def _overnight_floater(number: int, coupon: ql.FloatingRateCoupon) -> Floater:
    cast = getattr(ql, "as_capped_floored_overnight_indexed_coupon", None)
    if cast is None or (capped := cast(coupon)) is None:
        return Floater(number, coupon)
    if capped.dailyCapFloor():
        raise refusal(coupon, "has a daily cap or floor; only one on the compounded rate is priced")
    if hasattr(capped, "nakedOption") and capped.nakedOption():
        raise refusal(coupon, "is a naked option; put a ql.Cap or a ql.Floor on the plain leg instead")
    bounds = (None if strike == ql.nullDouble() else strike for strike in (capped.floor(), capped.cap()))
    return Floater(number, capped.underlying(), bounds=Strikes(*bounds))
