"""Curve quotes, and the QuantLib rate helper for each."""

from collections.abc import Callable
from dataclasses import dataclass, field

import QuantLib as ql

from ..errors import InputError
from .conventions import spot_days
from .dates import is_overnight, months, period_label, today

INSTRUMENTS = ("deposit", "future", "fra", "ois", "swap", "basis")
"""The kinds of curve instrument. Of two that share a pillar, the earlier in this list is kept."""

_FIXED_DAY_COUNT = ql.Thirty360(ql.Thirty360.BondBasis)
_LONGEST_AVERAGED_FUTURE = 45  # days: one-month overnight futures average their fixings, and longer ones compound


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
    kind, tenor, handle = instrument.kind, instrument.tenor, ql.QuoteHandle(quote)
    calendar, day_count, overnight = index.fixingCalendar(), index.dayCounter(), is_overnight(index)
    if kind == "future":
        return _future_helper(handle, index, *instrument.dates)
    if kind == "deposit":
        lag = 0 if tenor == ql.Period(1, ql.Days) else spot_days(index)
        in_months = instrument.nominal_months is not None
        roll = ql.ModifiedFollowing if in_months else ql.Following
        deposit = ql.IborIndex("deposit", tenor, lag, index.currency(), calendar, roll, in_months, day_count)
        # A FRA from spot is the same thing, and unlike QuantLib's deposit it asks for no past fixing on a holiday.
        return ql.FraRateHelper(handle, 0, deposit, ql.Pillar.LastRelevantDate, ql.Date(), False)
    if overnight and kind in ("ois", "swap"):
        return ql.OISRateHelper(spot_days(index), tenor, handle, index, discount, telescopicValueDates=True)
    if overnight or kind == "ois":
        raise InputError(f"{kind} quotes cannot build {instrument.curve}")
    if kind == "fra":
        if tenor != index.tenor():
            raise InputError(f"a FRA on {instrument.curve} has the tenor {period_label(index.tenor())}")
        return ql.FraRateHelper(handle, instrument.start, index)
    no_spread, spot = ql.QuoteHandle(), ql.Period(0, ql.Days)
    return ql.SwapRateHelper(
        handle, tenor, calendar, ql.Annual, ql.ModifiedFollowing, _FIXED_DAY_COUNT, index, no_spread, spot, discount
    )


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
    averaging = ql.RateAveraging.Simple if end - start <= _LONGEST_AVERAGED_FUTURE else ql.RateAveraging.Compound
    return ql.OvernightIndexFutureRateHelper(price, start, end, index, no_convexity, averaging)


def swap_rate_from_basis(
    basis: ql.Quote, tenor: ql.Period, index: ql.IborIndex, other: ql.IborIndex, discount: ql.YieldTermStructureHandle
) -> ql.Quote:
    """The live swap rate on ``index`` that differs by ``basis`` from the par rate on ``other``'s curve.

    The basis is the longer tenor's swap rate minus the shorter's. QuantLib's own basis helper quotes a spread on a
    floating leg, which is another number.
    """
    sign = 1.0 if index.tenor() > other.tenor() else -1.0
    changes = ql.SimpleQuote(0.0)
    observer = ql.Observer(lambda: changes.setValue(changes.value() + 1))  # curves must not be read in here
    observer.registerWith(other)
    observer.registerWith(discount)
    par_rate = _par_rate(tenor, other, discount)

    def swap_rate(_changes: float, spread: float, _keep_alive: object = observer) -> float:
        return par_rate() + sign * spread

    return ql.CompositeQuote(ql.QuoteHandle(changes), ql.QuoteHandle(basis), swap_rate)


def _par_rate(tenor: ql.Period, index: ql.IborIndex, discount: ql.YieldTermStructureHandle) -> Callable[[], float]:
    swaps: dict[int, ql.VanillaSwap] = {}

    def par_rate() -> float:
        day = today().serialNumber()
        if day not in swaps:
            swaps.clear()
            swaps[day] = ql.MakeVanillaSwap(tenor, index, 0.0, discountingTermStructure=discount)
        return swaps[day].fairRate()

    return par_rate
