"""Tell what kind of coupon a cash flow is, and refuse by name the kinds that the cap engines do not price."""

from __future__ import annotations

import math
from collections.abc import Iterable

import QuantLib as ql

from ..errors import PricingError
from ..market.conventions import _as_overnight
from ..market.dates import is_overnight
from ..market.periods import refusal

_RATE_NOISE = 1e-12


def ibor_index(coupon: ql.FloatingRateCoupon) -> ql.IborIndex:
    """The Ibor or overnight index of a coupon."""
    index = ql.as_iborindex(coupon.index())
    if index is None:
        raise refusal(coupon, f"is on {coupon.index().name()}, which is neither an Ibor nor an overnight index")
    return index


def has_stub_index(flow: ql.CashFlow) -> bool:
    """Whether a coupon is a stub that fixes on other tenors than its leg, as ``ql.StubIndexSelection`` makes it."""
    return hasattr(ql, "as_stub_ibor_coupon") and ql.as_stub_ibor_coupon(flow) is not None


def first_regular(leg: Iterable[ql.CashFlow]) -> ql.FloatingRateCoupon | None:
    """The first floating coupon that is on the leg's own index."""
    coupons = (ql.as_floating_rate_coupon(flow) for flow in leg if not has_stub_index(flow))
    return next((coupon for coupon in coupons if coupon is not None), None)


def require_one_fixing(coupon: ql.FloatingRateCoupon) -> None:
    """Refuse a coupon that compounds or averages several Ibor fixings."""
    if ql.as_multiple_resets_coupon(coupon) is not None:
        raise refusal(coupon, "has several resets, which the engine does not price")


def not_floating(flow: ql.CashFlow) -> PricingError:
    """The error for a cash flow that cannot be under a cap."""
    return refusal(flow, "is not a floating-rate coupon; note that a gearing of zero makes a fixed one")


def plain_twin(coupon: ql.FloatingRateCoupon, index: ql.IborIndex) -> ql.FloatingRateCoupon:
    """A coupon that pays the bare rate over the same dates, on unit notional."""
    dates = (coupon.date(), 1.0, coupon.accrualStartDate(), coupon.accrualEndDate())
    rest = (1.0, 0.0, coupon.referencePeriodStart(), coupon.referencePeriodEnd(), coupon.dayCounter())
    if is_overnight(index):
        return ql.OvernightIndexedCoupon(*dates, _as_overnight(index), *rest)
    convention = (False, ql.Date(), coupon.fixingConvention()) if hasattr(coupon, "fixingConvention") else ()
    twin = ql.IborCoupon(*dates, coupon.fixingDays(), index, *rest, *convention)
    twin.setPricer(ql.BlackIborCouponPricer())
    return twin


def require_plain_rate(coupon: ql.FloatingRateCoupon, overnight: bool) -> None:
    """The wrapper shows neither an Ibor coupon's cap nor any coupon's pricer, so the test is what the coupon pays."""
    try:
        rate = coupon.adjustedFixing()
        bare = plain_twin(coupon, ibor_index(coupon)).rate() if overnight else coupon.indexFixing()
    except RuntimeError as error:
        if "pricer not set" not in str(error) and "volatility" not in str(error):
            raise refusal(coupon, f"has no rate: {error}") from None
        rate, bare = 0.0, math.nan
    if not math.isfinite(rate):
        raise refusal(coupon, f"has a rate of {rate}")
    if abs(rate - bare) <= _RATE_NOISE / min(abs(coupon.gearing()), 1):
        return
    if overnight:
        raise refusal(coupon, "does not pay its compounded rate: its pricer applies averaging or another adjustment")
    raise refusal(
        coupon,
        "is not a plain Ibor coupon with a pricer: it has a cap, a floor or an adjustment of its own. "
        "Build the cap on a plain ql.IborLeg, or attach the leg itself",
    )
