"""The swaps behind a swap index's fixings.

An index discounts its swap on its own curve: the one that it was given, or else its forwarding curve. That curve sets
today's weights of the swap's payments. In the model it then moves as the discount curve does.
"""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from dataclasses import replace
from typing import TypeAlias

import QuantLib as ql

from ..errors import PricingError
from ..payoffs.swaps import Swaps
from .conventions import as_overnight, swap_conventions
from .dates import index_name, is_overnight, today
from .identity import CurveNumbers, index_terms
from .periods import date_of, on_curves
from .swaption_swaps import DatedSwaps, SwapDates

_RATE_NOISE = 1e-12

CmsIndex: TypeAlias = ql.SwapIndex | ql.SwapSpreadIndex


def as_cms_index(index: ql.Index) -> CmsIndex | None:
    """An index as a swap rate or as a spread of two, if it is either. QuantLib 1.40 cannot show a spread."""
    found = ql.as_swap_index(index)
    return ql.as_swap_spread_index(index) if found is None and hasattr(ql, "as_swap_spread_index") else found


def swap_rates_of(index: CmsIndex) -> list[tuple[float, ql.SwapIndex]]:
    """The one or two swap rates that an index adds up, each after its gearing."""
    if isinstance(index, ql.SwapSpreadIndex):
        return [(index.gearing1(), index.swapIndex1()), (index.gearing2(), index.swapIndex2())]
    return [(1.0, index)]


def swap_index(index: ql.IborIndex, tenor: ql.Period, discount_curve: ql.YieldTermStructureHandle) -> ql.SwapIndex:
    """The rate of the quoted swap of one tenor on an Ibor or overnight index.

    Its family is named as in ``EURIBOR6M-CMS``. QuantLib gives an overnight swap index annual payments on the day
    count of its rate, and discounts it on that rate's curve.
    """
    usual = swap_conventions(index, tenor)
    start = (f"{index_name(index)}-CMS", tenor, usual.spot_days, index.currency())
    if not is_overnight(index):
        fixed = (usual.fixed_tenor, usual.fixed_roll, usual.fixed_day_counter)
        return ql.SwapIndex(*start, usual.calendar, *fixed, index, discount_curve)
    if usual.fixed_tenor != ql.Period(1, ql.Years) or usual.fixed_day_counter != index.dayCounter():
        raise PricingError(
            f"swaps on {index_name(index)} pay every {usual.fixed_tenor} on {usual.fixed_day_counter.name()}, but a "
            f"ql.OvernightIndexedSwapIndex can only pay every year on {index.dayCounter().name()}"
        )
    return ql.OvernightIndexedSwapIndex(*start, as_overnight(index))


def discount_curve_of(index: ql.SwapIndex) -> ql.YieldTermStructureHandle:
    """The curve on which an index discounts its swaps."""
    return index.discountingTermStructure() or index.forwardingTermStructure()


def curves_of(index: ql.InterestRateIndex, curves: CurveNumbers) -> tuple[int, ...]:
    """The numbers of the curves behind an index of any kind. A swap index has two."""
    if (swap_rate := ql.as_swap_index(index)) is None:
        return (curves.of(index),)
    floating = swap_rate.iborIndex()
    return curves.of(floating), curves.of(floating.clone(discount_curve_of(swap_rate)))


def swap_index_key(index: ql.SwapIndex, curves: CurveNumbers) -> Hashable:
    """Equal for two swap indexes that have the same swaps on the same curves."""
    floating = index.iborIndex()
    conventions = (
        (index_terms(part), part.fixingCalendar().name(), part.dayCounter().name()) for part in (index, floating)
    )
    rolls = index.fixedLegConvention(), floating.businessDayConvention(), floating.endOfMonth()
    tomorrow = index.fixingCalendar().adjust(today() + 1)
    averaging = forecast(index, tomorrow) if is_overnight(floating) else None  # nothing else shows it
    return *conventions, str(index.fixedLegTenor()), rolls, curves_of(index, curves), averaging


def fixing_swap(index: ql.SwapIndex, fixing: ql.Date) -> SwapDates:
    """The swap whose par rate is a future fixing.

    The wrapper hides it, and cannot tell an overnight swap index from another. So the swap is built again, and must
    give the index's own forecast.
    """
    floating = index.iborIndex()
    if overnight := is_overnight(floating):
        terms = index.familyName(), index.tenor(), index.fixingDays(), index.currency()
        swap = ql.OvernightIndexedSwapIndex(*terms, as_overnight(floating)).underlyingSwap(fixing)
    else:
        swap = ql.MakeVanillaSwap(
            index.tenor(),
            floating,
            0.0,
            effectiveDate=index.valueDate(fixing),
            fixedLegCalendar=index.fixingCalendar(),
            fixedLegDayCount=index.dayCounter(),
            fixedLegTenor=index.fixedLegTenor(),
            fixedLegConvention=index.fixedLegConvention(),
            fixedLegTerminationDateConvention=index.fixedLegConvention(),
            discountingTermStructure=discount_curve_of(index),
        )
    if not abs(swap.fairRate() - (rate := forecast(index, fixing))) <= _RATE_NOISE:
        cause = "; only a ql.OvernightIndexedSwapIndex without arithmetic averaging is priced" if overnight else ""
        raise PricingError(
            f"{index.name()} forecasts {rate:.10g} for {fixing.ISO()}, but the swap of its conventions has a rate "
            f"of {swap.fairRate():.10g}{cause}"
        )
    return SwapDates.resolve(swap)


def forecast(index: ql.SwapIndex, fixing: ql.Date) -> float:
    """The par rate of an index's own swap. ``index.fixing`` would replace an overnight leg by a coupon for each day.

    A ``ql.LinearTsrPricer`` reads the right swap, and adds nothing to its rate if its bounds leave it no options.
    """
    if not is_overnight(index.iborIndex()):
        return index.fixing(fixing)
    settings, zero = ql.LinearTsrPricerSettings(), ql.QuoteHandle(ql.SimpleQuote(0.0))
    settings.withRateBound(1e3, -1e3)
    vols = ql.ConstantSwaptionVolatility(0, ql.NullCalendar(), ql.Following, zero, ql.Actual365Fixed(), ql.Normal)
    handles = ql.SwaptionVolatilityStructureHandle(vols), zero, ql.YieldTermStructureHandle()
    coupon = ql.CmsCoupon(fixing + 7, 1.0, fixing, fixing + 7, 0, index)
    coupon.setPricer(ql.LinearTsrPricer(*handles, settings))
    return coupon.rate()


def last_swap_date(index: ql.SwapIndex, fixing: ql.Date) -> ql.Date:
    """The last date of the swap behind a future fixing."""
    swap = on_curves(fixing_swap, index, fixing)
    return date_of(int(max(swap.last_payment, swap.fixed.end[-1], swap.floating.end[-1])))


class DatedFixings:
    """The swaps of one index, each with the serial number of its fixing date. No curve is read yet."""

    def __init__(self, index: ql.SwapIndex, entries: Sequence[tuple[int, SwapDates]]) -> None:
        self._index, self._swaps = index, DatedSwaps(entries, index.iborIndex(), alike=True)

    def read(self, discount_curve: ql.YieldTermStructureHandle, variant: str) -> Swaps:
        """The swaps on today's curves. Variant b measures each spread from the model's ``discount_curve``."""
        swaps = self._swaps.read(discount_curve_of(self._index))
        if variant == "a" or swaps.periods.index is None:
            return swaps
        return replace(swaps, periods=replace(swaps.periods, growth=self._swaps.read(discount_curve).periods.growth))
