"""Tell what kind of coupon a cash flow is, and refuse by name the kinds that the engines do not price."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Iterable, Sequence

import QuantLib as ql

from ..errors import PricingError
from ..market.conventions import as_overnight
from ..market.dates import DAYS_PER_YEAR, index_name, is_overnight, today
from ..market.observation import observation_terms
from ..market.periods import Row, coupon_row, date_of, has_stub_index, ibor_forward, refusal
from ..market.swap_indexes import as_cms_index
from ..model import LevyForwardPriceModel, frame_of, require_within_horizon
from ..warn import warn

_RATE_NOISE = 1e-12
_LONGEST_OVERHANG = 31  # days by which a payment may pass the horizon, if its period does not
_MOST_STUBS = 2
_PAR_GAP = 1e-5  # between a par forward and the index's, that is worth a warning


def ibor_index(coupon: ql.FloatingRateCoupon) -> ql.IborIndex:
    """The Ibor or overnight index of a coupon."""
    index = ql.as_iborindex(coupon.index())
    if index is None:
        remedy = "; LevyEngine prices CMS coupons" if as_cms_index(coupon.index()) is not None else hidden_spread()
        raise refusal(coupon, f"is on {coupon.index().name()}, which is neither an Ibor nor an overnight index{remedy}")
    return index


def hidden_spread() -> str:
    """What to add to the refusal of an unknown index, if this QuantLib would not show it to be a CMS spread."""
    return "" if hasattr(ql, "as_swap_spread_index") else f". A CMS spread needs a later QuantLib than {ql.__version__}"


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
        compounding = False, ql.RateAveraging.Compound, *observation_terms(coupon)
        return ql.OvernightIndexedCoupon(*dates, as_overnight(index), *rest, *compounding)
    convention = (ql.Date(), coupon.fixingConvention()) if hasattr(coupon, "fixingConvention") else ()
    twin = ql.IborCoupon(*dates, coupon.fixingDays(), index, *rest, coupon.isInArrears(), *convention)
    twin.setPricer(ql.BlackIborCouponPricer())
    return twin


def checked_row(coupon: ql.FloatingRateCoupon, overnight: bool, model: LevyForwardPriceModel, now: int) -> Row:
    """The dates of an unpaid coupon under a cap or a swaption, if the model prices it. Its index is checked apart."""
    require_one_fixing(coupon)
    row = coupon_row(coupon, overnight, now)
    require_horizon(model, row.end, row.payment if row.fixing > now else row.end, now)
    require_plain_rate(coupon, row, overnight)
    return row


def last_date(coupon: ql.FloatingRateCoupon, index: ql.IborIndex) -> ql.Date:
    """The last date that a coupon depends on, which is the end of its index's period if it fixes in arrears."""
    dates = [coupon.date(), coupon.accrualEndDate()]
    return max(dates if is_overnight(index) else [*dates, index.maturityDate(index.valueDate(coupon.fixingDate()))])


def require_horizon(model: LevyForwardPriceModel, end: int, payment: int, now: int) -> None:
    """A period must end within the horizon. Its payment, and its index's period, may end soon after."""
    if (max(end, payment - _LONGEST_OVERHANG) - now) / DAYS_PER_YEAR > frame_of(model).horizon:
        require_within_horizon(model, (max(end, payment) - now) / DAYS_PER_YEAR)


def require_finite_notionals(coupons: Iterable[ql.Coupon], notionals: Sequence[float]) -> None:
    """Refuse a notional that is not a number."""
    if not all(map(math.isfinite, notionals)):
        coupon, notional = next(pair for pair in zip(coupons, notionals, strict=True) if not math.isfinite(pair[1]))
        raise refusal(coupon, f"has a notional of {notional}")


def warn_of_par_forwards(coupons: Sequence[ql.FloatingRateCoupon]) -> None:
    """Judge those coupons of one leg that accrue over more or less than the tenor of their index.

    QuantLib projects a par coupon over its accrual period. That is usual for a stub, and a slip for a whole leg.
    """
    if len(coupons) <= _MOST_STUBS:
        return
    gaps, now = [], today()
    for coupon in coupons:
        if coupon.fixingDate() > now and not coupon.isInArrears():
            with contextlib.suppress(RuntimeError):  # the curve may stop short of the index's period
                gaps.append(abs(coupon.indexFixing() - coupon.index().fixing(coupon.fixingDate())))
                name = index_name(coupon.index())
    if len(gaps) > _MOST_STUBS and max(gaps) > _PAR_GAP:
        warn(
            f"{len(gaps)} coupons on {name} are par coupons with periods unlike its tenor, so QuantLib projects them "
            f"up to {max(gaps) * 1e4:.2g} bp from the index's forward, and the price follows. To price the index's "
            "own fixing, build them with withIndexedCoupons=True, or call ql.IborCoupon.createIndexedCoupons() first"
        )


def pricers_adjust(coupons: Iterable[ql.FloatingRateCoupon]) -> bool:
    """Whether QuantLib's engines would not see the plain forward of some Ibor coupon that has yet to fix."""
    now = today()
    unfixed = (coupon for coupon in coupons if coupon.fixingDate() > now and not is_overnight(coupon.index()))
    return any(coupon.isInArrears() or abs(coupon.convexityAdjustment()) > _RATE_NOISE for coupon in unfixed)


def require_plain_rate(coupon: ql.FloatingRateCoupon, row: Row, overnight: bool) -> None:
    """The wrapper shows neither an Ibor coupon's cap nor any coupon's pricer, so the test is what the coupon pays."""
    try:
        if overnight:
            rate = coupon.adjustedFixing()
            bare = rate if _compounds_on_curve(coupon, row, rate) else plain_twin(coupon, ibor_index(coupon)).rate()
        else:
            in_arrears = coupon.isInArrears()
            bare = ibor_forward(coupon, in_arrears)
            rate = _rate_in_arrears(coupon, bare) if in_arrears else _unadjusted_rate(coupon)
    except RuntimeError as error:
        if not _lacks_pricer(error):
            raise refusal(coupon, f"has no rate, as its curve or its fixing cannot be read: {error}") from None
        rate, bare = math.nan, 0.0
    if not math.isfinite(bare):
        raise refusal(coupon, f"has a rate of {bare}")
    if abs(rate - bare) <= _RATE_NOISE / min(abs(coupon.gearing()), 1):
        return
    if overnight:
        raise refusal(coupon, "does not pay its compounded rate: its pricer applies averaging or another adjustment")
    raise refusal(
        coupon,
        "is not a plain Ibor coupon with a pricer: it has a cap, a floor or an adjustment of its own. "
        "Build the cap on a plain ql.IborLeg, or attach the leg itself",
    )


def _compounds_on_curve(coupon: ql.FloatingRateCoupon, row: Row, rate: float) -> bool:
    """Whether an overnight rate is its curve's forward. That shows it to be plain, with no twin to build day by day."""
    curve, start, end = ibor_index(coupon).forwardingTermStructure(), date_of(row.start), date_of(row.end)
    if not curve or start < curve.referenceDate():
        return False
    return abs((curve.discount(start, True) / curve.discount(end, True) - 1) / row.paid - rate) <= _RATE_NOISE


def _lacks_pricer(error: RuntimeError) -> bool:
    return "pricer not set" in str(error) or "volatility" in str(error)


def _unadjusted_rate(coupon: ql.FloatingRateCoupon) -> float:
    """The rate without its pricer's convexity adjustment, which the model's replaces."""
    return coupon.adjustedFixing() - coupon.convexityAdjustment()


def _rate_in_arrears(coupon: ql.FloatingRateCoupon, forward: float) -> float:
    """The same in arrears, where a coupon may lack a pricer or vols. It is then not a number if it has an option."""
    try:
        return _unadjusted_rate(coupon)
    except RuntimeError as error:
        if not _lacks_pricer(error):
            raise
        has_pricer = "pricer not set" not in str(error)
    with contextlib.ExitStack() as undo:
        if has_pricer:  # it has no vols. QuantLib 1.40 cannot give it back, so there a new one takes its place
            undo.callback(
                coupon.setPricer, coupon.pricer() if hasattr(coupon, "pricer") else ql.BlackIborCouponPricer()
            )
            coupon.setPricer(None)
        try:
            coupon.indexFixing()
        except RuntimeError:  # only a bare Ibor coupon asks its pricer for the fixing
            return forward
    return math.nan
