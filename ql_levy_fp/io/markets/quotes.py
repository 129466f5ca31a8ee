"""Find helpers among a market's quotes: those that a book needs, and those that a model was fitted to."""

from __future__ import annotations

import warnings
from typing import TYPE_CHECKING, Any

from ...calibration.helpers import Helper
from ...calibration.selection import Selection, helpers_for
from ...errors import MarketWarning
from ...market.dates import months
from ...record import FitRecord, FittedQuote

if TYPE_CHECKING:
    from .market import Market


def quotes_for(market: Market, book: Any) -> Selection:
    """See ``Market.helpers_for``."""
    chosen = helpers_for(book, [*market.cap_helpers, *market.caplet_helpers], _swaptions(market))
    swaptions = [helper for helper in chosen if helper.kind == "swaption"]
    market._warn_of_extrapolation([(h._index_name, months(h.maturity), str(h.source)) for h in swaptions])
    return chosen


def recorded_quotes(market: Market, record: FitRecord) -> list[tuple[Helper, FittedQuote]]:
    """Each quote of a fit that the market has too, beside the market's helper for it."""
    helpers: dict[str, list[Helper]] = {}
    swaptions = _swaptions(market) if any(quote.kind == "swaption" for quote in record.quotes) else []
    for helper in (*market.cap_helpers, *market.caplet_helpers, *swaptions):
        helpers.setdefault(helper.label, []).append(helper)
    return [(helpers[quote.quote].pop(0), quote) for quote in record.quotes if helpers.get(quote.quote)]


def _swaptions(market: Market) -> list[Helper]:
    """The whole cube, with no word of the quotes in it that will not be used."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", MarketWarning)
        return list(market.swaption_helpers("cube")) if market._swaptions else []
