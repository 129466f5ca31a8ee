"""Put a market's files before the check of plausibility, once its curves are built."""

from collections.abc import Iterator, Mapping, Sequence
from functools import cache

import QuantLib as ql

from ...calibration.helpers import CapHelper, CapletHelper
from ...market import plausibility
from ...market.conventions import caplet_period, swaption_swap
from ...market.dates import is_overnight, months
from ...market.plausibility import Doubt, Quoted
from .market import Market
from .vol_files import CapQuote, SwaptionQuote


def check_vols(
    market: Market, caps: Sequence[CapQuote], caplets: Sequence[CapQuote], swaptions: Sequence[SwaptionQuote]
) -> None:
    """Warn of likely slips in the vols, their shifts and strikes, and the ATM strikes beside them."""
    forward = cache(lambda index, start, end: plausibility.forward_rate(market.indexes[index], start, end))
    quoted = []
    for kind, quotes in (("cap", caps), ("caplet", caplets)):
        for cap in quotes:
            index, end = market.indexes[cap.index], months(cap.maturity) / 12
            last = end - months(caplet_period(index)) / 12
            rate = forward(cap.index, last if kind == "caplet" else 0.0, end)
            strike, expiry = rate if cap.strike is None else cap.strike, end if is_overnight(index) else last
            quoted.append(Quoted(cap.source, (kind, cap.index), expiry, rate, strike, False, *cap.vol))
    for swaption in swaptions:
        expiry = months(swaption.expiry) / 12
        rate = forward(swaption.index, expiry, expiry + months(swaption.tenor) / 12)
        terms = (expiry, rate, rate + swaption.offset, True)
        quoted.append(Quoted(swaption.source, ("swaption", swaption.index), *terms, *swaption.vol))
    plausibility.warn([*plausibility.vol_doubts(quoted), *_atm_strike_doubts(market, caps, caplets, swaptions)])


def check_fixings(
    market: Market, rates: Mapping[str, Mapping[ql.Date, float]], sources: Mapping[str, Mapping[ql.Date, str]]
) -> None:
    """Warn of likely slips in fixings. Their rates and their sources are by index and date."""
    for name in sorted(rates.keys() & market.indexes.keys()):
        plausibility.warn(plausibility.fixing_doubts(market.indexes[name], rates[name], sources.get(name)))


def _atm_strike_doubts(
    market: Market, caps: Sequence[CapQuote], caplets: Sequence[CapQuote], swaptions: Sequence[SwaptionQuote]
) -> Iterator[Doubt]:
    for kind, quotes in ((CapHelper, caps), (CapletHelper, caplets)):
        for cap in {(q.index, months(q.maturity)): q for q in quotes if q.atm_strikes}.values():
            strike = kind(cap.maturity, "ATM", 0.01, market.indexes[cap.index], market.discount_curve).strike
            yield from plausibility.atm_strike_doubts(cap.source, cap.atm_strikes, strike)
    for quote in {(q.index, months(q.expiry), months(q.tenor)): q for q in swaptions if q.atm_strikes}.values():
        swap = swaption_swap(market.indexes[quote.index], quote.expiry, quote.tenor, 0.0)[1]
        swap.setPricingEngine(ql.DiscountingSwapEngine(market.discount_curve))
        yield from plausibility.atm_strike_doubts(quote.source, quote.atm_strikes, swap.fairRate())
