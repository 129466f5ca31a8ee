"""Live QuantLib curves, bootstrapped from quotes or laid through discount factors.

Every curve takes the evaluation date as its reference date, and is extrapolated beyond its last pillar.
"""

import graphlib
import math
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import QuantLib as ql

from ..errors import InputError, MarketWarning
from ..table import Table
from ..warn import warn
from .dates import from_serial, model_time, today
from .index_record import IndexRecord
from .overshoot import overshoot
from .rate_helpers import INSTRUMENTS, CurveInstrument, CurveQuote, rate_helper, swap_rate_from_basis

INTERPOLATIONS = ("cubic", "log-linear", "monotone")
"""A natural cubic spline of the zero rate; or in the log discount factor, straight lines or Kruger's monotone cubic."""

MAX_QUOTES_PER_CURVE = 500
_SOLVER_ACCURACY = 1e-13
_BRACKET_MARGIN = 0.05
_BRACKET_WIDENINGS = 4
_REPRICING_TOLERANCE = 1e-10
_SPIKE, _STEP_AT_END = 0.005, 0.02  # in the zero rate, up to rates of 5%; above that, in proportion


class DiscountNode(NamedTuple):
    """One given discount factor."""

    curve: str
    date: ql.Date
    discount: float
    source: str


class _Pillar(NamedTuple):
    quote: CurveQuote
    fitted: ql.RateHelper | ql.Date
    """The quote's helper, or the date of a zero rate."""

    def date(self) -> ql.Date:
        return self.fitted if isinstance(self.fitted, ql.Date) else self.fitted.pillarDate()

    def error(self, curve: ql.YieldTermStructureHandle) -> float:
        """The quoted rate less the curve's. The curve must have been read since it last changed."""
        if isinstance(self.fitted, ql.Date):
            return self.quote.value() - curve.zeroRate(model_time(self.fitted), ql.Continuous).rate()
        return self.fitted.quoteError() * 1e-4 / self.quote.basis_point


@dataclass(frozen=True)
class Curve:
    """An index on its own curve, with the quotes that the curve was built from, in order of maturity."""

    index: ql.IborIndex
    pillars: Sequence[_Pillar]
    overshoot: str | None = None
    """A warning for whoever prices options on this curve, if its spline swung between the pillars when it was built."""

    @property
    def handle(self) -> ql.YieldTermStructureHandle:
        return self.index.forwardingTermStructure()

    @property
    def last_date(self) -> ql.Date:
        return self.pillars[-1].date()


class CurveQuotes(dict[str, CurveQuote]):
    """All the quotes of a market's curves, by label."""

    def __init__(self, curves: Iterable[Curve]) -> None:
        self._pillars = {pillar.quote.label: (pillar, curve.handle) for curve in curves for pillar in curve.pillars}
        super().__init__({label: pillar.quote for label, (pillar, _) in self._pillars.items()})

    @property
    def is_whole(self) -> bool:
        """Whether no quote has been added, taken out or replaced."""
        return self == {label: pillar.quote for label, (pillar, _) in self._pillars.items()}

    def solver_error(self, label: str) -> float:
        """The quoted rate less that of the curve as it is now solved, in bp."""
        pillar, curve = self._pillars[label]
        if isinstance(pillar.fitted, ql.Date) or pillar.date() <= today():
            return 0.0
        curve.discount(0.0)
        return 1e4 * pillar.error(curve)


def build_curves(
    instruments: Sequence[CurveInstrument],
    nodes: Sequence[DiscountNode],
    discount: str,
    interpolation: str,
    records: Mapping[str, IndexRecord],
) -> dict[str, Curve]:
    """Every curve by name, each built after those that it depends on. Swaps are discounted on ``discount``."""
    curves = {
        name: _zero_curve(records[name], [node for node in nodes if node.curve == name])
        for name in dict.fromkeys(node.curve for node in nodes)
    }
    quoted: dict[str, list[CurveInstrument]] = {}
    for instrument in instruments:
        if instrument.curve in curves:
            raise InputError(f"{instrument.source}: {instrument.curve} is also given as discount factors; keep one")
        quoted.setdefault(instrument.curve, []).append(instrument)
    for instrument in instruments:
        if instrument.versus and instrument.versus not in {*curves, *quoted}:
            raise InputError(f"{instrument.source}: this basis is against {instrument.versus}, which has no curve")
    needs = {name: sorted({i.versus for i in own if i.versus} | ({discount} - {name})) for name, own in quoted.items()}
    try:
        order = [name for name in graphlib.TopologicalSorter(needs).static_order() if name in quoted]
    except graphlib.CycleError as error:
        circle = error.args[1]
        source = next(i.source for i in instruments if i.versus and i.curve in circle)
        raise InputError(
            f"{source}: {' and '.join(sorted(set(circle)))} are built from each other; list basis quotes only under "
            "the curve that they build, which cannot be the discount curve"
        ) from None
    for name in order:
        curves[name] = _bootstrap(records[name], quoted[name], curves, discount, interpolation)
    for curve in curves.values():
        _warn_of_spikes(curve)
    return curves


def curve_table(curves: Mapping[str, Curve]) -> Table:
    """One row per quote: its pillar, its repricing error as a rate, and the curve there."""
    rows = []
    for name, curve in curves.items():
        handle, index = curve.handle, curve.index
        for pillar in curve.pillars:
            date = pillar.date()
            if date <= today():
                continue
            start = max(date - index.tenor(), today())
            rows.append(
                (
                    name,
                    pillar.quote.instrument,
                    from_serial(date.serialNumber()),
                    pillar.quote.value(),
                    handle.discount(date),
                    handle.zeroRate(model_time(date), ql.Continuous).rate(),
                    handle.forwardRate(start, date, index.dayCounter(), ql.Simple).rate(),
                    pillar.error(handle),
                )
            )
    formats = {"quote": ".6f", "discount": ".8f", "zero_rate": ".6f", "forward": ".6f", "error": ".0e"}
    return Table(("curve", "instrument", "pillar", *formats), rows, formats)


def _warn_of_spikes(curve: Curve) -> None:
    """Any mistyped quote reprices. It shows as a zero rate far outside those of the pillars beside it."""
    rates = [curve.handle.zeroRate(model_time(pillar.date()), ql.Continuous).rate() for pillar in curve.pillars]
    excess = {}
    for number, rate in enumerate(rates if len(rates) > 2 else ()):
        beside = rates[max(number - 1, 0) : number] + rates[number + 1 : number + 2]
        allowed = (_SPIKE if len(beside) == 2 else _STEP_AT_END) * max(min(map(abs, beside)) / 0.05, 1)
        excess[number] = max(rate - max(beside), min(beside) - rate) - allowed
    if excess and excess[worst := max(excess, key=excess.__getitem__)] > 0:
        quote = curve.pillars[worst].quote
        warn(
            f"{quote.source}: {quote.label} gives a zero rate of {rates[worst]:.2%}, far from those beside it; "
            "check the quote and its unit",
            MarketWarning,
        )


def _zero_curve(record: IndexRecord, nodes: Sequence[DiscountNode]) -> Curve:
    """Linear in the continuous Act/365F zero rate, and flat in it outside the nodes: live spreads over a zero rate."""
    pillars = []
    for node in sorted(nodes, key=lambda node: node.date):
        rate = -math.log(node.discount) / model_time(node.date)
        pillars.append(_Pillar(CurveQuote(rate, record.name, f"zero {node.date.ISO()}", node.source), node.date))
    zero = ql.YieldTermStructureHandle(ql.FlatForward(0, ql.NullCalendar(), 0.0, ql.Actual365Fixed()))
    rates = [ql.QuoteHandle(pillar.quote) for pillar in (pillars[0], *pillars)]
    curve = ql.SpreadedLinearZeroInterpolatedTermStructure(zero, rates, [today(), *(p.date() for p in pillars)])
    curve.enableExtrapolation()
    return Curve(record.index(ql.YieldTermStructureHandle(curve)), pillars)


def _bootstrap(
    record: IndexRecord,
    instruments: Sequence[CurveInstrument],
    built: Mapping[str, Curve],
    discount: str,
    interpolation: str,
) -> Curve:
    name = record.name
    if len(instruments) > MAX_QUOTES_PER_CURVE:
        source = instruments[MAX_QUOTES_PER_CURVE].source
        raise InputError(f"{source}: {name} has more than {MAX_QUOTES_PER_CURVE} quotes, which is the limit")
    discounting = ql.YieldTermStructureHandle() if name == discount else built[discount].handle
    pillars = _choose_pillars(instruments, record.index(), built, discounting)
    curve = _piecewise_curve(pillars, interpolation)
    curve.enableExtrapolation()
    handle = ql.YieldTermStructureHandle(curve)
    try:
        curve.nodes()
    except RuntimeError as error:
        failed = re.search(r"pillar (\w+ \w+, \d+)", str(error))
        quote = next((p.quote for p in pillars if failed and str(p.date()) == failed[1]), None)
        place = f"{quote.source}: no curve fits {quote.label}" if quote else f"no curve fits the quotes of {name}"
        raise InputError(f"{place}; check it and its neighbours. QuantLib says: {error}") from error
    for pillar in pillars:
        if not abs(error_in_rate := pillar.error(handle)) <= _REPRICING_TOLERANCE:
            raise InputError(f"{pillar.quote.source}: the curve misses {pillar.quote.label} by {error_in_rate:.1e}")
    index, quotes = record.index(handle), {pillar.date(): pillar.quote for pillar in pillars}
    return Curve(index, pillars, overshoot(index, quotes) if interpolation == "cubic" else None)


def _piecewise_curve(pillars: Sequence[_Pillar], interpolation: str) -> ql.YieldTermStructure:
    """QuantLib's own bracket for a zero rate fails at long pillars, so it is set around the quoted rates.

    A spline of the log discount factor needs no bracket, but takes three times as long and can diverge over a weekend.
    """
    helpers = [pillar.fitted for pillar in pillars]
    terms = (0, ql.NullCalendar(), helpers, ql.Actual365Fixed())
    if interpolation == "log-linear":
        return ql.PiecewiseLogLinearDiscount(*terms, ql.IterativeBootstrap(_SOLVER_ACCURACY))
    if interpolation == "monotone":
        # Its passes over close pillars can cycle just above any accuracy asked for. The caller checks the quotes.
        solver = ql.IterativeBootstrap(_SOLVER_ACCURACY, dontThrow=True)
        return ql.PiecewiseKrugerLogDiscount(*terms, solver)
    rates = [
        1 - helper.quote().value() / 100 if pillar.quote.basis_point < 0 else helper.quote().value()
        for pillar, helper in zip(pillars, helpers, strict=True)
    ]
    margin = max(_BRACKET_MARGIN, max(rates) / 2)  # at high rates, a zero rate is far from a simple one
    low, high = min(rates) - margin, max(rates) + margin
    return ql.PiecewiseNaturalCubicZero(*terms, ql.IterativeBootstrap(_SOLVER_ACCURACY, low, high, _BRACKET_WIDENINGS))


def _choose_pillars(
    instruments: Sequence[CurveInstrument],
    index: ql.IborIndex,
    built: Mapping[str, Curve],
    discounting: ql.YieldTermStructureHandle,
) -> list[_Pillar]:
    """One instrument for each pillar.

    Equal nominal maturities, such as an 18x24 FRA and a 2Y swap, count as one pillar: holidays can put them a day
    apart today and on the same day tomorrow.
    """
    pillars: list[_Pillar] = []
    owners: dict[object, CurveInstrument] = {}
    dropped = []
    for instrument in sorted(instruments, key=lambda instrument: INSTRUMENTS.index(instrument.kind)):
        quote = target = instrument.quote()
        other = built[instrument.versus] if instrument.versus else None
        try:
            if other:
                target = swap_rate_from_basis(quote, instrument.tenor, index, other.index, discounting)
            pillar = _Pillar(quote, rate_helper(instrument, target, index, discounting))
        except (InputError, RuntimeError) as error:
            raise InputError(f"{instrument.source}: {quote.label}: {error}") from error
        keys = [key for key in (pillar.date().ISO(), instrument.nominal_months) if key is not None]
        if rival := next((owners[key] for key in keys if key in owners), None):
            dropped.append(f"{instrument} shares its pillar with {rival.name} ({rival.source}), which is kept")
        elif other and pillar.date() > other.last_date + ql.Period(1, ql.Months):
            dropped.append(f"{instrument} is longer than the {instrument.versus} curve")
        else:
            owners.update(dict.fromkeys(keys, instrument))
            pillars.append(pillar)
    if not pillars:
        raise InputError(f"no usable quote: {dropped[0]}")
    if dropped:
        warn("curve quotes left out:\n  " + "\n  ".join(dropped), MarketWarning)
    return sorted(pillars, key=_Pillar.date)
