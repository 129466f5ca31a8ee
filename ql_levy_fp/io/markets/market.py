"""One day's market: curves, their live quotes, and calibration helpers."""

from __future__ import annotations

import copy
import dataclasses
import html
import warnings
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, Literal, TypeVar

import QuantLib as ql

from ...calibration.helpers import CapHelper, CapletHelper, Helper, terms_of
from ...calibration.selection import Selection, helpers_for
from ...errors import InputError, MarketWarning
from ...live import Live
from ...market.curves import Curve, CurveQuotes, curve_table
from ...market.dates import months
from ...market.indexes import KnownIndexes
from ...market.plausibility import mark_judged
from ...market.rate_helpers import CurveQuote
from ...market.stripping import strip_caplets
from ...record import FitRecord, FittedQuote
from ...table import Table
from ..tables.records import listing
from .swaption_selection import select_swaptions
from .vol_files import CapQuote, SwaptionQuote

if TYPE_CHECKING:
    from ...calibration.swaption_helper import SwaptionHelper

AnyHelper = TypeVar("AnyHelper")

_EXTRAPOLATION_MONTHS = 6  # how far past a curve's last pillar a quote may run without a warning


class _Indexes(dict[str, ql.IborIndex]):
    """Indexes by name, which can also be looked up as the files spell them."""

    def __missing__(self, text: str) -> ql.IborIndex:
        name = KnownIndexes.of(self).match(text) if isinstance(text, str) else None
        if name is None or name not in self:
            raise KeyError(f"{text!r}; the market has {', '.join(self)}")
        return self[name]


class Market(Live):
    """One day's curves and quoted vols, as `load_market` returns them.

    The curves follow their quotes and QuantLib's evaluation date.

    Attributes
    ----------
    date : ql.Date
        The valuation date in the files.
    discount_curve : ql.YieldTermStructureHandle
    indexes : dict of str to ql.IborIndex
        Each index on its own curve, by name, such as ``"EURIBOR6M"``, or by any spelling that files accept.
    quotes : dict of str to ql.SimpleQuote
        Every curve quote in use, by label, such as ``"EURIBOR6M swap 10Y"``. Each has the name of its ``curve``, and
        ``basis_point``, the change in value that raises its rate by 1 bp.
    cap_helpers, caplet_helpers : list
        One helper for each quoted vol, in the order of the files.

    Examples
    --------
    >>> market = lfp.load_sample()
    >>> index, quote = market.indexes["Euribor 6M"], market.quotes["EURIBOR6M swap 10Y"]
    >>> swap = ql.MakeVanillaSwap(ql.Period("10Y"), index, 0.0, discountingTermStructure=market.discount_curve)
    >>> before = swap.fairRate()
    >>> quote.setValue(quote.value() + quote.basis_point)
    >>> print(f"{1e4 * (swap.fairRate() - before):.2f} bp")
    1.00 bp
    """

    def __init__(
        self,
        date: ql.Date,
        curves: Mapping[str, Curve],
        discount: str,
        caps: Sequence[CapQuote],
        caplets: Sequence[CapQuote],
        swaptions: Sequence[SwaptionQuote],
        known: KnownIndexes | None = None,
    ) -> None:
        self._curves, self._discount, self._swaptions = curves, discount, swaptions
        self._swaption_helpers: dict[int, SwaptionHelper] = {}
        self.date = date
        self.discount_curve: ql.YieldTermStructureHandle = curves[discount].handle
        self.indexes: dict[str, ql.IborIndex] = _Indexes({name: curve.index for name, curve in curves.items()})
        known = known or KnownIndexes.of(self.indexes)
        self._curve_of = {name: name for name in curves}
        for name in sorted({quote.index for quotes in (caps, caplets, swaptions) for quote in quotes} - {*curves}):
            self._curve_of[name] = str(known[name].projected_on)
            self.indexes[name] = known[name].index(curves[self._curve_of[name]].handle)
        self.quotes: dict[str, CurveQuote] = CurveQuotes(curves.values())
        self.cap_helpers = [self._cap_helper(CapHelper, quote) for quote in caps]
        self.caplet_helpers = [self._cap_helper(CapletHelper, quote) for quote in caplets]
        self._cap_horizon = max((months(quote.maturity) for quote in (*caps, *caplets)), default=None)
        self._warn_of_extrapolation([(q.index, months(q.maturity), q.source) for q in (*caps, *caplets)])
        self._overshoots = {name: curve.overshoot for name, curve in curves.items()}
        warn_of_overshoots(self, [discount, *({quote.index for quote in (*caps, *caplets)} or curves)])

    def helpers_for(self, book: Any) -> list[Helper]:
        """The caps and swaptions that determine the prices of a book, smiles included.

        Parameters
        ----------
        book : Book, or QuantLib instruments

        Returns
        -------
        list of helpers
            For `calibrate`. A model that is fitted to them has the book's indexes, and a horizon that covers it.

        Examples
        --------
        >>> market = lfp.load_sample()
        >>> cap = lfp.CapHelper("5Y", 0.01, 0.005, market.indexes["EURIBOR6M"], market.discount_curve).instrument()
        >>> "EURIBOR6M 5Y 1% cap" in [helper.label for helper in market.helpers_for([cap])]
        True
        """
        return quotes_for(self, book)

    def swaption_helpers(self, selection: Literal["diagonal", "atm", "cube"] = "atm") -> list[SwaptionHelper]:
        """Helpers for a selection of the quoted swaptions. The same quote always gives the same helper.

        To price given trades, use `helpers_for` instead.

        Parameters
        ----------
        selection : {"atm", "diagonal", "cube"}
            ``"atm"`` is every quote at the money. ``"diagonal"`` is, for each expiry, the longest of those whose swap
            ends no later than the longest cap. ``"cube"`` is every quote within four standard deviations of the money;
            a warning counts the others, which publishers extrapolate rather than quote.

        Returns
        -------
        list of SwaptionHelper

        Raises
        ------
        InputError
            If the market has no swaption in the selection.

        Examples
        --------
        >>> lfp.load_sample().swaption_helpers("diagonal")[0].label
        'EURIBOR6M 1Yx10Y ATM swaption'
        """
        from ...calibration.swaption_helper import SwaptionHelper

        quotes = select_swaptions(self._swaptions, selection, self._cap_horizon, self.indexes)
        self._warn_of_extrapolation([(q.index, months(q.expiry) + months(q.tenor), q.source) for q in quotes])
        for quote in quotes:
            if id(quote) not in self._swaption_helpers:
                terms = (quote.expiry, quote.tenor, quote.offset)
                self._swaption_helpers[id(quote)] = self._helper(SwaptionHelper, terms, quote)
        return [self._swaption_helpers[id(quote)] for quote in quotes]

    def curve_table(self) -> Table:
        """The curves at their quotes.

        Returns
        -------
        Table
            A row for each quote: its pillar, the discount factor and continuous Act/365F zero rate there, the simple
            forward rate over the index's period that ends there, and the quoted rate less the curve's.
        """
        return curve_table(self._curves)

    def strip(self) -> Table:
        """Bachelier caplet vols and prices, stripped from the caps one index at a time.

        Returns
        -------
        Table
            A row for each caplet and strike. The caplets add up to every quoted cap.
        """
        return strip_caplets(self.cap_helpers)

    def __repr__(self) -> str:
        return f"<Market {self._summary()}>"

    def _repr_html_(self) -> str:
        rows = [
            (
                name,
                len(curve.pillars),
                curve.last_date.ISO(),
                sum(helper.index.name() == curve.index.name() for helper in self.cap_helpers),
            )
            for name, curve in self._curves.items()
        ]
        table = Table(("curve", "quotes", "last pillar", "caps"), rows)
        return f"<p>Market {html.escape(self._summary())}</p>{table._repr_html_()}"

    def _summary(self) -> str:
        curves = (f"{name} (discount)" if name == self._discount else name for name in self.indexes)
        counts = {"caps": len(self.cap_helpers), "caplets": len(self.caplet_helpers), "swaptions": len(self._swaptions)}
        vols = ", ".join(f"{count} {kind}" for kind, count in counts.items() if count)
        return f"{self.date.ISO()}: {', '.join(curves)}; {vols or 'no vols'}"

    def _cap_helper(self, kind: Callable[..., AnyHelper], quote: CapQuote) -> AnyHelper:
        return self._helper(kind, (quote.maturity, "ATM" if quote.strike is None else quote.strike), quote)

    def _helper(
        self, kind: Callable[..., AnyHelper], terms: Sequence[object], quote: CapQuote | SwaptionQuote
    ) -> AnyHelper:
        vol, vol_type, shift = quote.vol
        curves = (self.indexes[quote.index], self.discount_curve)
        try:
            helper = kind(*terms, vol, *curves, vol_type=vol_type, shift=shift, source=quote.source)
        except (InputError, RuntimeError) as error:
            raise InputError(str(error) if quote.source in str(error) else f"{quote.source}: {error}") from error
        mark_judged(helper)
        return helper

    def _warn_of_extrapolation(self, quotes: Sequence[tuple[str, float, str]]) -> None:
        for name, curve in self._curves.items():
            limit = months(ql.Period(curve.last_date - self.date, ql.Days)) + _EXTRAPOLATION_MONTHS
            beyond = [
                source
                for index, end, source in quotes
                if name in (self._curve_of[index], self._discount) and end > limit
            ]
            if beyond:
                warnings.warn(
                    f"the {name} curve ends on {curve.last_date.ISO()}, and is extrapolated for the "
                    f"{listing('vol', list(dict.fromkeys(beyond)), 3)}",
                    MarketWarning,
                    stacklevel=3,
                )


def quotes_for(market: Market, book: Any) -> Selection:
    """See ``Market.helpers_for``."""
    chosen = helpers_for(book, [*market.cap_helpers, *market.caplet_helpers], _whole_cube(market))
    swaptions = [helper for helper in chosen if helper.kind == "swaption"]
    market._warn_of_extrapolation([(terms_of(h).index, months(h.maturity), str(h.source)) for h in swaptions])
    return chosen


def recorded_quotes(market: Market, record: FitRecord) -> list[tuple[Helper, FittedQuote]]:
    """Each quote of a fit that the market has too, beside the market's helper for it."""
    helpers: dict[str, list[Helper]] = {}
    swaptions = _whole_cube(market) if any(quote.kind == "swaption" for quote in record.quotes) else []
    for helper in (*market.cap_helpers, *market.caplet_helpers, *swaptions):
        helpers.setdefault(helper.label, []).append(helper)
    return [(helpers[quote.quote].pop(0), quote) for quote in record.quotes if helpers.get(quote.quote)]


def as_version_1_read(market: Market) -> Market:
    """The market with every EUR swaption that names no index on Euribor 6M, even those into one year."""
    if "EURIBOR6M" not in market.indexes:
        return market
    twin = copy.copy(market)
    twin._swaptions = [q if q.index_stated else dataclasses.replace(q, index="EURIBOR6M") for q in market._swaptions]
    twin._swaption_helpers = {}
    return twin


def discount_index(market: Market) -> str:
    """The name of the index whose curve discounts."""
    return market._discount


def last_pillar(market: Market, index: str) -> ql.Date:
    """The date beyond which an index's curve is extrapolated."""
    return market._curves[market._curve_of[index]].last_date


def warn_of_overshoots(market: Market, indexes: Iterable[str]) -> None:
    """Say where a spline overshoots its quotes: once for each curve, when options first rest on its forward rates."""
    for name in sorted({market._curve_of.get(index, index) for index in indexes}):
        if warning := market._overshoots.pop(name, None):
            warnings.warn(warning, MarketWarning, stacklevel=4)


def _whole_cube(market: Market) -> list[Helper]:
    """With no word of the quotes in it that will not be used."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", MarketWarning)
        return list(market.swaption_helpers("cube")) if market._swaptions else []
