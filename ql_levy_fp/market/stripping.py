"""Bachelier caplet vols and prices from flat cap vols, through QuantLib's stripper.

At each strike the flat normal vols are interpolated to a cap of every length, and a caplet is the difference of two
neighbouring caps. So the caplets add up to every quoted cap; between quotes they depend on the interpolation.
"""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any, Protocol

import numpy as np
import QuantLib as ql

from ..arrays import Floats
from ..errors import InputError, MarketWarning
from ..methods import bachelier
from ..payoffs.caplets import annuity
from ..table import Table
from ..warn import warn
from .conventions import cap_leg, caplet_count, caplet_period, spot_date
from .dates import from_serial, index_name, is_overnight, period_label
from .periods import quote_times, resolve_periods

_FORMATS = {"strike": ".5f", "forward": ".6f", "vol": ".6f", "price": ".6e"}
_ROUNDING = 1e-13  # of a cap's price: a difference of two caps below this is noise
_MOST_NAMED = 12


class QuotedCap(Protocol):
    """What stripping needs of a cap helper."""

    maturity: ql.Period
    index: ql.IborIndex
    discount_curve: ql.YieldTermStructureHandle
    is_atm: bool
    source: str | None

    @property
    def strike(self) -> float: ...

    @property
    def label(self) -> str: ...

    def normal_vol(self) -> float: ...


def strip_caplets(cap_helpers: Iterable[QuotedCap]) -> Table:
    """One row per index, quoted strike and caplet, up to the longest cap at that strike.

    ``maturity`` is the end of the caplet's period, ``vol`` is its Bachelier vol, and ``price`` is on unit notional.
    The ``fixing_date`` of an overnight-rate caplet is its last. Where two caps leave a caplet no time value, that
    strike stops at the shorter cap and a warning names both; if no strike is left, that is an error.
    """
    by_index: dict[str, list[QuotedCap]] = {}
    for helper in cap_helpers:
        by_index.setdefault(index_name(helper.index), []).append(helper)
    if not by_index:
        raise InputError("there are no caps to strip")
    rows: list[tuple[Any, ...]] = []
    failures: list[str] = []
    for helpers in by_index.values():
        surface = _Surface(helpers)
        for strike in surface.quotes:
            stripped, failure = surface.strip(strike)
            rows += stripped
            failures += [failure] if failure else []
    report = "\n  ".join(failures[:_MOST_NAMED]) + ("\n  and others" if len(failures) > _MOST_NAMED else "")
    if not rows:
        raise InputError(f"no caplet can be stripped:\n  {report}")
    if failures:
        warn(f"{len(failures)} strikes are stripped only up to the shorter of these caps:\n  {report}", MarketWarning)
    return Table(("index", "maturity", "fixing_date", *_FORMATS), rows, _FORMATS)


class _Surface:
    """The caps of one index. A cap is known by its strike and its count of caplets."""

    def __init__(self, helpers: Sequence[QuotedCap]) -> None:
        self.index, self.discount = helpers[0].index, helpers[0].discount_curve
        quotes: dict[float, dict[int, QuotedCap]] = {}
        self.smiles: dict[int, dict[float, float]] = {}
        for helper in helpers:
            strike, count = helper.strike, caplet_count(self.index, helper.maturity)
            if (rival := quotes.setdefault(strike, {}).setdefault(count, helper)) is not helper:
                raise InputError(f"{_name(helper)} and {_name(rival)} quote the same cap")
            self.smiles.setdefault(count, {})[strike] = helper.normal_vol()
        self.quotes = dict(sorted(quotes.items()))
        longest = max(helpers, key=lambda helper: caplet_count(self.index, helper.maturity))
        try:
            coupons = [ql.as_floating_rate_coupon(flow) for flow in cap_leg(self.index, longest.maturity)]
            periods = resolve_periods(coupons, self.index, self.discount)
        except RuntimeError as error:
            raise InputError(f"{_name(longest)} cannot be set up on its curves: {error}") from error
        self.fixing_dates = [from_serial(coupon.fixingDate().serialNumber()) for coupon in coupons]
        self.forward, self.annuity, self.time = periods.forward, annuity(periods), quote_times(periods, coupons)
        # Its stripper lacks the variance of a compounded rate, and rolls dates backward, which shows at a month's end.
        plain = not is_overnight(self.index) and self.index.tenor().units() in (ql.Months, ql.Years)
        self.quantlib_has_our_caps = plain and spot_date(self.index).dayOfMonth() <= 28
        first = 1 if is_overnight(self.index) else 2
        self.lengths = [caplet_period(self.index) * (first + n) for n in range(len(coupons))]

    def strip(self, strike: float) -> tuple[list[tuple[Any, ...]], str | None]:
        """The rows of one strike, and the reason if they stop short.

        QuantLib's spline can overshoot into a negative caplet, so straight lines are tried before giving up.
        """
        known = self._known_vols(strike)
        best = np.empty(0)
        for interpolation in (self._spline, _lines):
            flat = interpolation(known)
            vols = self._caplet_vols(strike, flat, min(known)) if (flat > 0).all() else best
            best = vols if len(vols) > len(best) else best
            if len(best) == max(known):
                return self._rows(strike, best), None
        quotes = self.quotes[strike]
        good = max((count for count in quotes if count <= len(best)), default=0)
        culprit = quotes[min(count for count in quotes if count > good)]
        caps = f"{_name(quotes[good])} and {_name(culprit)} leave" if good else f"{_name(culprit)} leaves"
        failure = f"{caps} the caplet ending at {period_label(self.lengths[len(best)])} no time value"
        return self._rows(strike, best[:good]), failure

    def _known_vols(self, strike: float) -> dict[int, float]:
        """Flat vols by count. An ATM cap is alone at its strike, so the shorter ones are read from their smiles."""
        quotes = self.quotes[strike]
        if not all(helper.is_atm for helper in quotes.values()):
            return {count: self.smiles[count][strike] for count in sorted(quotes)}
        smiles = ((count, np.array(sorted(smile.items())).T) for count, smile in sorted(self.smiles.items()))
        return {count: float(np.interp(strike, *smile)) for count, smile in smiles if count <= max(quotes)}

    def _spline(self, known: Mapping[int, float]) -> Floats:
        """QuantLib's own interpolation, except before the first quote, where its cubic would run free."""
        if len(known) < 3:
            return _lines(known)
        surface = self._term_vols([self.lengths[count - 1] for count in known], 0.0, list(known.values()))
        counts = range(1, max(known) + 1)
        return np.array([known.get(max(n, min(known))) or surface.volatility(self.lengths[n - 1], 0.0) for n in counts])

    def _term_vols(self, lengths: Sequence[ql.Period], strike: float, vols: Sequence[float]) -> Any:
        """QuantLib's surface needs two strikes, so the one is given twice."""
        matrix = ql.Matrix([[vol, vol] for vol in vols])
        calendar = self.index.fixingCalendar()
        return ql.CapFloorTermVolSurface(0, calendar, ql.ModifiedFollowing, lengths, [strike, strike + 0.01], matrix)

    def _caplet_vols(self, strike: float, flat: Floats, shortest: int) -> Floats:
        """The vols up to the first caplet that has no time value. Those of the shortest cap are its flat vol.

        The stripper's own vols are not used: it gives zero for a failure, and also far from the money.
        """
        count = len(flat)
        if count == shortest:
            return flat
        moneyness = self.forward[:count] - strike
        values, caps = (self._by_quantlib if self.quantlib_has_our_caps else self._by_differences)(strike, flat)
        usable = (values > np.maximum(_ROUNDING * caps, bachelier.SMALLEST))[shortest:]
        rest = slice(shortest, count if usable.all() else shortest + int(usable.argmin()))
        vols = bachelier.option_vols(values[rest], self.annuity[rest], moneyness[rest], self.time[rest])
        return np.concatenate([flat[:shortest], vols])

    def _by_quantlib(self, strike: float, flat: Floats) -> tuple[Floats, Floats]:
        """Each caplet's time value, and the price of the cap or floor that it was taken from."""
        count = len(flat)
        moneyness = self.forward[:count] - strike
        side = -1.0 if moneyness.mean() > 0 else 1.0  # floors or caps, whichever are out of the money
        surface = self._term_vols(self.lengths[:count], strike, flat.tolist())
        switch_strike, accuracy, iterations, shift, keep_going = strike - side, 1e-12, 100, 0.0, True
        stripper = ql.OptionletStripper1(
            surface, self.index, switch_strike, accuracy, iterations, self.discount, ql.Normal, shift, keep_going
        )
        matrices = (stripper.optionletPrices(), stripper.capFloorPrices())
        prices, caps = (np.array([matrix[row][0] for row in range(count)]) for matrix in matrices)
        return prices - self.annuity[:count] * np.maximum(side * moneyness, 0), caps

    def _by_differences(self, strike: float, flat: Floats) -> tuple[Floats, Floats]:
        """The same, for the caps that QuantLib's stripper would build or value differently."""
        caps = np.array([self._time_values(strike, np.full(n, vol)).sum() for n, vol in enumerate(flat, 1)])
        return np.diff(caps, prepend=0.0), caps

    def _time_values(self, strike: float, vols: Floats) -> Floats:
        first = slice(len(vols))
        return self.annuity[first] * bachelier.time_value(self.forward[first] - strike, vols * self.time[first] ** 0.5)

    def _rows(self, strike: float, vols: Floats) -> list[tuple[Any, ...]]:
        forwards = self.forward[: len(vols)]
        prices = self._time_values(strike, vols) + self.annuity[: len(vols)] * np.maximum(forwards - strike, 0)
        name = index_name(self.index)
        return [
            (name, period_label(self.lengths[n]), self.fixing_dates[n], strike, *numbers)
            for n, numbers in enumerate(np.column_stack([forwards, vols, prices]).tolist())
        ]


def _lines(known: Mapping[int, float]) -> Floats:
    return np.interp(np.arange(1, max(known) + 1), list(known), list(known.values()))


def _name(helper: QuotedCap) -> str:
    return f"{helper.label} ({helper.source})" if helper.source else helper.label
