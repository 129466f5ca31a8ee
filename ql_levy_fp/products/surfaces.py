"""QuantLib's optionlet volatility structures, filled with quotes of normal vols."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import QuantLib as ql

from ..market.dates import today


def constant(value: float) -> ql.QuoteHandle:
    """A quote that never moves."""
    return ql.QuoteHandle(ql.SimpleQuote(value))


def normal_grid(
    dates: Sequence[ql.Date], strikes: Sequence[float], quotes: Sequence[Sequence[ql.QuoteHandle]]
) -> ql.StrippedOptionlet:
    """Normal vols by date and strike, at least two of each. The Act/365F times of the dates are frozen as of today.

    A ``ql.StrippedOptionletAdapter`` reads it linearly in both directions.
    """
    unused = ql.Euribor6M()  # asked only for at-the-money rates, which the adapter never needs
    return ql.StrippedOptionlet(
        0, ql.NullCalendar(), ql.Following, unused, dates, strikes, quotes, ql.Actual365Fixed(), ql.Normal
    )


def straight_smile(quotes: Mapping[float, ql.QuoteHandle]) -> ql.OptionletVolatilityStructureHandle:
    """Normal vols on straight lines between rising strikes and beyond them, the same at every date."""
    strikes, row = list(quotes), list(quotes.values())
    if len(strikes) == 1:
        strikes, row = [strikes[0], 2 * abs(strikes[0]) + 1], row * 2
    surface = ql.StrippedOptionletAdapter(normal_grid([today() + 1, today() + 2], strikes, [row, row]))
    surface.enableExtrapolation()
    return ql.OptionletVolatilityStructureHandle(surface)
