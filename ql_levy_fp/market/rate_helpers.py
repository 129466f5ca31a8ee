"""Curve quotes, and the QuantLib rate helper for each."""

from collections.abc import Callable
from dataclasses import dataclass, field

import QuantLib as ql

from ..errors import InputError
from .conventions import spot_date, spot_days, swap_conventions, whole_periods
from .dates import advance, in_weeks, index_name, is_overnight, months, period_label, today

INSTRUMENTS = ("deposit", "future", "fra", "ois", "swap", "basis")
"""The kinds of curve instrument. Of two that share a pillar, the earlier in this list is kept."""

_MONTH_END_SLACK = 4  # days by which a weekend and a holiday can move the ends of a calendar month


class CurveQuote(ql.SimpleQuote):  # type: ignore[misc]
    """A live ``ql.SimpleQuote`` that knows what it quotes.

    ``curve`` is the name of the curve that it builds, ``instrument`` is such as ``swap 10Y``, and ``source`` is its
    file and line. Adding ``basis_point`` to its value raises the quoted rate by 1 bp: that is 0.0001, or -0.01 for a
    futures price.
    """

    def __init__(self, value: float, curve: str, instrument: str, source: str, basis_point: float = 1e-4) -> None:
        super().__init__(value)
        self.curve = curve
        self.instrument = instrument
        self.source = source
        self.basis_point = basis_point

    @property
    def label(self) -> str:
        return f"{self.curve} {self.instrument}"

    def __repr__(self) -> str:
        return f"<CurveQuote {self.label} = {self.value():g}>"


@dataclass(frozen=True)
class CurveInstrument:
    """One quoted instrument. A future has ``dates``; the others have a ``tenor``, and a FRA a ``start`` too."""

    curve: str
    kind: str
    value: float
    source: str
    tenor: ql.Period = field(default_factory=ql.Period)
    start: ql.Period = field(default_factory=ql.Period)
    dates: tuple[ql.Date, ...] = ()
    versus: str | None = None
    """The other curve of a basis quote."""

    @property
    def name(self) -> str:
        if self.kind == "future":
            return f"future {self.dates[0].ISO()} to {self.dates[1].ISO()}"
        if self.kind == "fra":
            if self.nominal_months is None or (self.start.length() and self.start.units() in (ql.Days, ql.Weeks)):
                return f"fra {period_label(self.start)}+{period_label(self.tenor)}"
            return f"fra {months(self.start):g}x{self.nominal_months:g}"
        return f"{self.kind} {period_label(self.tenor)}"

    @property
    def nominal_months(self) -> float | None:
        """Months from spot to maturity, where the instrument is quoted in months or years."""
        if self.kind == "future" or self.tenor.units() not in (ql.Months, ql.Years):
            return None
        return months(self.start) + months(self.tenor)

    def quote(self) -> CurveQuote:
        return CurveQuote(self.value, self.curve, self.name, self.source, -0.01 if self.kind == "future" else 1e-4)

    def __str__(self) -> str:
        return f"{self.curve} {self.name} ({self.source})"


def rate_helper(
    instrument: CurveInstrument, quote: ql.Quote, index: ql.IborIndex, discount: ql.YieldTermStructureHandle
) -> ql.RateHelper:
    """QuantLib's helper for ``instrument``. An empty ``discount`` means that the curve discounts itself.

    For a basis quote, ``quote`` is the swap rate that it implies: see `swap_rate_from_basis`.
    """
    kind, tenor, handle = instrument.kind, in_weeks(instrument.tenor), ql.QuoteHandle(quote)
    overnight = is_overnight(index)
    if kind == "future":
        return _future_helper(handle, index, *instrument.dates)
    if kind == "deposit":
        return _deposit_helper(handle, index, tenor)
    if overnight and kind in ("ois", "swap"):
        return _ois_helper(handle, index, tenor, discount)
    if overnight or kind == "ois":
        raise InputError(f"{kind} quotes cannot build {instrument.curve}")
    if kind == "fra":
        return _fra_helper(handle, index, instrument.start, tenor)
    swap = swap_conventions(index, tenor)
    fixed_leg = (swap.calendar, swap.fixed_tenor.frequency(), swap.fixed_roll, swap.fixed_day_counter)
    no_spread, spot = ql.QuoteHandle(), ql.Period(0, ql.Days)
    length = whole_periods(tenor, swap.fixed_tenor)
    return ql.SwapRateHelper(handle, length, *fixed_leg, index, no_spread, spot, discount)


def _deposit_helper(rate: ql.QuoteHandle, index: ql.IborIndex, tenor: ql.Period) -> ql.RateHelper:
    lag = 0 if tenor == ql.Period(1, ql.Days) else spot_days(index)
    if not is_overnight(index) and months(tenor) == months(index.tenor()):
        deposit = index
    else:
        in_months = tenor.units() in (ql.Months, ql.Years)
        dating = (index.fixingCalendar(), ql.ModifiedFollowing if in_months else ql.Following, in_months)
        length = _for_calendar(tenor, index)
        deposit = ql.IborIndex("deposit", length, lag, index.currency(), *dating, index.dayCounter())
    # A FRA from spot is the same thing, and unlike QuantLib's deposit it asks for no past fixing on a holiday.
    return ql.FraRateHelper(rate, 0, deposit, ql.Pillar.LastRelevantDate, ql.Date(), False)


def _fra_helper(rate: ql.QuoteHandle, index: ql.IborIndex, start: ql.Period, tenor: ql.Period) -> ql.RateHelper:
    if months(whole_periods(tenor, index.tenor())) != months(index.tenor()):
        raise InputError(f"a FRA on {index_name(index)} has the tenor {period_label(index.tenor())}")
    return ql.FraRateHelper(rate, whole_periods(start, index.tenor()), index)


def _ois_helper(
    rate: ql.QuoteHandle, index: ql.IborIndex, tenor: ql.Period, discount: ql.YieldTermStructureHandle
) -> ql.RateHelper:
    swap = swap_conventions(index, tenor)
    terms = {"telescopicValueDates": True, "paymentFrequency": swap.fixed_tenor.frequency()}
    if swap.fixed_day_counter != index.dayCounter():
        terms["fixedDayCount"] = swap.fixed_day_counter
    try:
        return ql.OISRateHelper(swap.spot_days, whole_periods(tenor, swap.fixed_tenor), rate, index, discount, **terms)
    except TypeError:
        raise InputError(f"an OIS with its own fixed_day_count needs a QuantLib later than {ql.__version__}") from None


def _for_calendar(tenor: ql.Period, index: ql.IborIndex) -> ql.Period:
    """Calendar days from spot as the business days that an index would count."""
    if tenor.units() != ql.Days:
        return tenor
    calendar, spot = index.fixingCalendar(), spot_date(index)
    return ql.Period(calendar.businessDaysBetween(spot, advance(calendar, spot, tenor, ql.Following)), ql.Days)


def _future_helper(price: ql.QuoteHandle, index: ql.IborIndex, start: ql.Date, end: ql.Date) -> ql.RateHelper:
    no_convexity = ql.QuoteHandle()
    if not is_overnight(index):
        if abs((end - start) - 30.4 * months(index.tenor())) > 15:
            raise InputError(f"its {end - start} days are not the index's {period_label(index.tenor())}")
        return ql.FuturesRateHelper(price, start, end, index.dayCounter(), no_convexity, ql.Futures.Custom)
    calendar = index.fixingCalendar()
    day = calendar.adjust(start, ql.Preceding)
    while start < today() and day < today():
        if not index.hasHistoricalFixing(day):
            raise InputError(f"it has started, and fixings.csv lacks the fixing of {day.ISO()}")
        day = calendar.advance(day, 1, ql.Days)
    averaging = ql.RateAveraging.Simple if _is_calendar_month(start, end) else ql.RateAveraging.Compound
    return ql.OvernightIndexFutureRateHelper(price, start, end, index, no_convexity, averaging)


def _is_calendar_month(start: ql.Date, end: ql.Date) -> bool:
    """One-month futures average their fixings. Those between IMM dates or central bank meetings compound."""
    middle = start + (end - start) // 2
    first = ql.Date(1, middle.month(), middle.year())
    return max(abs(start - first), abs(end - (first + ql.Period(1, ql.Months)))) <= _MONTH_END_SLACK


def swap_rate_from_basis(
    basis: ql.Quote, tenor: ql.Period, index: ql.IborIndex, other: ql.IborIndex, discount: ql.YieldTermStructureHandle
) -> ql.Quote:
    """The live swap rate on ``index`` that differs by ``basis`` from the par rate on ``other``'s curve.

    The basis is the longer tenor's swap rate minus the shorter's. QuantLib's own basis helper quotes a spread on a
    floating leg, which is another number.
    """
    sign = 1.0 if months(index.tenor()) > months(other.tenor()) else -1.0
    changes = ql.SimpleQuote(0.0)
    observer = ql.Observer(lambda: changes.setValue(changes.value() + 1))  # curves must not be read in here
    observer.registerWith(other)
    observer.registerWith(discount)
    par_rate = _par_rate(tenor, other, discount)

    def swap_rate(_changes: float, spread: float, _keep_alive: object = observer) -> float:
        return par_rate() + sign * spread

    return ql.CompositeQuote(ql.QuoteHandle(changes), ql.QuoteHandle(basis), swap_rate)


def _par_rate(tenor: ql.Period, index: ql.IborIndex, discount: ql.YieldTermStructureHandle) -> Callable[[], float]:
    conventions, engine = swap_conventions(index, tenor), ql.DiscountingSwapEngine(discount)
    swaps: dict[int, ql.VanillaSwap] = {}

    def par_rate() -> float:
        day = today().serialNumber()
        if day not in swaps:
            swaps.clear()
            swaps[day] = conventions.swap(spot_date(index), tenor, 0.0)
            swaps[day].setPricingEngine(engine)
        return swaps[day].fairRate()

    return par_rate
