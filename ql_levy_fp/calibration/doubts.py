"""Look for slips of unit or type in calibration helpers, by the rules of ``market.plausibility``."""

from __future__ import annotations

from collections.abc import Iterator

from ..market.plausibility import Quoted, own_fixing_doubts, vol_doubts, warn, was_judged
from .helpers import Helper, terms_of
from .quotes import Quotes


def check_helpers(quotes: Quotes) -> list[str]:
    """Warn of slips in the helpers and in their indexes' fixings, apart from those judged with their files.

    The texts of the warnings are returned.
    """
    pairs = list(_quoted(quotes))
    judged = {quoted.place for helper, quoted in pairs if was_judged(helper)}
    doubts = vol_doubts(quoted for _, quoted in pairs) if len(judged) < len(pairs) else ()
    indexes = [quotes.helpers[numbers[0]].index for numbers, _ in quotes.baskets]
    return warn([*(doubt for doubt in doubts if doubt.place not in judged), *own_fixing_doubts(indexes)])


def _quoted(quotes: Quotes) -> Iterator[tuple[Helper, Quoted]]:
    """Each helper with its last expiry, and its forward and strike averaged over its options by annuity."""
    for numbers, basket in quotes.baskets:
        annuity = basket.totals @ basket.annuity
        forwards = basket.totals @ (basket.annuity * basket.forward) / annuity
        strikes = basket.totals @ (basket.annuity * basket.strike) / annuity
        last_options = basket.option[basket.totals.indptr[1:] - 1]
        expiries = basket.time[last_options]
        rows = zip(numbers, expiries.tolist(), forwards.tolist(), strikes.tolist(), strict=True)
        for number, expiry, forward, strike in rows:
            helper = quotes.helpers[number]
            terms = terms_of(helper)
            place = f"{helper.source}: {helper.label}" if helper.source else helper.label
            is_offset = helper.kind == "swaption" and terms.absolute_strike is None
            vol = (helper.vol, helper.vol_type, helper.shift)
            yield helper, Quoted(place, (helper.kind, terms.index), expiry, forward, round(strike, 12), is_offset, *vol)
