"""Which of a market's swaption quotes a calibration is given."""

import math
import warnings
from collections.abc import Mapping, Sequence

import QuantLib as ql

from ...errors import InputError, MarketWarning
from ...market.conventions import swaption_swap
from ...market.dates import months
from ..tables.records import listing
from .vol_files import SwaptionQuote

SELECTIONS = ("diagonal", "atm", "cube")
CUBE_DEVIATIONS = 4.0


def select_swaptions(
    quotes: Sequence[SwaptionQuote], selection: str, horizon: float | None, indexes: Mapping[str, ql.IborIndex]
) -> list[SwaptionQuote]:
    """See `Market.swaption_helpers`. ``horizon`` is the longest cap in months; without caps, the longest tenor."""
    if selection not in SELECTIONS:
        raise InputError(f"the selection of swaptions is one of {', '.join(SELECTIONS)}, not {selection!r}")
    if not quotes:
        raise InputError("this market has no swaptions: they come from swaptions.csv or swaptions.xlsx")
    chosen = _near_the_money(quotes, indexes) if selection == "cube" else [q for q in quotes if q.offset == 0]
    if chosen and selection == "diagonal":
        chosen = _diagonal(chosen, horizon or max(months(quote.tenor) for quote in chosen))
    if not chosen:
        raise InputError(f"none of the market's {len(quotes)} swaptions belongs to the selection {selection!r}")
    return chosen


def _diagonal(quotes: Sequence[SwaptionQuote], horizon: float) -> list[SwaptionQuote]:
    ordered = sorted(quotes, key=lambda quote: (months(quote.expiry), months(quote.tenor)))
    return list({months(q.expiry): q for q in ordered if months(q.expiry) + months(q.tenor) <= horizon}.values())


def _near_the_money(quotes: Sequence[SwaptionQuote], indexes: Mapping[str, ql.IborIndex]) -> list[SwaptionQuote]:
    """Distance is measured with the vol nearest the money in each smile, so that a wild wing cannot excuse itself."""
    smiles: dict[tuple[str, float, float], list[SwaptionQuote]] = {}
    for quote in quotes:
        smiles.setdefault((quote.index, months(quote.expiry), months(quote.tenor)), []).append(quote)
    far = set()
    for smile in smiles.values():
        centre = min(smile, key=lambda quote: abs(quote.offset))
        deviation = centre.vol.value * math.sqrt(months(centre.expiry) / 12)
        if centre.vol.vol_type == "normal":
            far |= {id(quote) for quote in smile if abs(quote.offset) > CUBE_DEVIATIONS * deviation}
            continue
        level = swaption_swap(indexes[centre.index], centre.expiry, centre.tenor, 0.0)[1].fairRate() + centre.vol.shift
        low, high = (level * math.expm1(side * CUBE_DEVIATIONS * deviation) for side in (-1, 1))
        far |= {id(quote) for quote in smile if quote.offset and not low <= quote.offset <= high}
    if far:
        sources = list(dict.fromkeys(quote.source for quote in quotes if id(quote) in far))
        warnings.warn(
            f"left out {len(far)} of {len(quotes)} swaptions, more than {CUBE_DEVIATIONS:g} standard deviations from "
            f"the money: {listing('quote', sources, 3)}",
            MarketWarning,
            stacklevel=4,
        )
    return [quote for quote in quotes if id(quote) not in far]
