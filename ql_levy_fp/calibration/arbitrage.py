"""Static arbitrage in quoted prices, which no arbitrage-free model can fit."""

from __future__ import annotations

import itertools
from collections.abc import Iterator

import numpy as np

from ..market.dates import months
from ..table import Table
from . import tuning
from .helpers import terms_of
from .quotes import Quotes

_NEGLIGIBLE = 1e-10  # of notional


def arbitrage(quotes: Quotes) -> Table:
    """One row for each portfolio of neighbouring quotes that can only gain, yet is priced below zero.

    A butterfly is three neighbouring strikes of one maturity, and a spread is two, of calls or of puts. A calendar is
    two maturities of one strike whose extra caplets are worth less than their intrinsic value. ``size_bp`` is what the
    portfolio pays to hold, in bp of notional.
    """
    rows = [
        (kind, ", ".join(quotes.helpers[number].label for number in numbers), -1e4 * float(value))
        for kind, numbers, value in _portfolios(quotes)
        if value < -_NEGLIGIBLE
    ]
    return Table(("kind", "quotes", "size_bp"), sorted(rows, key=lambda row: -row[2]), {"size_bp": ".3g"})


def gross_arbitrage(quotes: Quotes) -> list[str]:
    """The portfolios, dearest first and in words, whose arbitrage the rounding of their quotes cannot explain."""
    slack = np.empty(len(quotes))
    for numbers, basket in quotes.baskets:
        slack[numbers] = basket.bachelier(quotes.vol[numbers] + tuning.QUOTE_ROUNDING / 2) - quotes.time_value[numbers]
    gross = sorted((value, kind, each) for kind, each, value in _portfolios(quotes) if value < -_NEGLIGIBLE)
    return [
        f"the {kind} of {', '.join(quotes.helpers[number].label for number in each)}"
        for value, kind, each in gross
        if value < -slack[list(each)].sum()
    ]


def _portfolios(quotes: Quotes) -> Iterator[tuple[str, tuple[int, ...], float]]:
    smiles: dict[object, dict[float, int]] = {}
    by_strike: dict[object, dict[float, int]] = {}
    for number, helper in enumerate(quotes.helpers):
        strike, length = float(quotes.strike[number]), months(helper.maturity)
        smiles.setdefault(terms_of(helper).smile, {})[strike] = number
        if helper.kind == "cap":
            by_strike.setdefault((terms_of(helper).index, strike), {})[length] = number
    price = quotes.intrinsic + quotes.time_value
    for smile in smiles.values():
        strikes = sorted(smile)
        for low, high in itertools.pairwise(strikes):
            pair = (smile[low], smile[high])
            calls = price[pair[0]] - price[pair[1]]
            yield "spread", pair, min(calls, quotes.annuity[pair[0]] * (high - low) - calls)
        for triple in zip(strikes, strikes[1:], strikes[2:], strict=False):
            first, middle, last = (smile[strike] for strike in triple)
            chord = np.interp(triple[1], triple[::2], price[[first, last]])
            yield "butterfly", (first, middle, last), chord - price[middle]
    for caps in by_strike.values():
        for shorter, longer in itertools.pairwise(caps[length] for length in sorted(caps)):
            yield "calendar", (shorter, longer), quotes.time_value[longer] - quotes.time_value[shorter]
