"""Choose the quotes that determine the prices of a book.

- A cap needs the caps up to its own maturity.
- A European swaption needs the smiles of the quoted swaptions around its expiry and tenor.
- A Bermudan needs the smiles of its co-terminals. It also needs the shorter swaptions at the money that expire with
  them, which show the mean reversion.

Where a market quotes one kind alone, or smiles for one kind alone, that kind stands in for the other.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np
import QuantLib as ql

from ..engines.book import Book, as_book, trades_of
from ..errors import InputError, LevyError
from ..market.dates import index_name, model_time
from ..products.base import Needs
from ..products.registry import needs_of
from . import tuning
from .helpers import Helper, terms_of
from .quotes import Quotes


class Selection(list[Helper]):
    """Helpers that were chosen for a book. ``calibrate`` gives its model the book's indexes and last payment too."""

    def __init__(
        self, helpers: Iterable[Helper] = (), indexes: Iterable[ql.IborIndex] = (), last_date: ql.Date | None = None
    ) -> None:
        super().__init__(helpers)
        self.indexes, self.last_date = {index_name(index): index for index in indexes}, last_date

    @property
    def last_time(self) -> float:
        """The book's last date, in model time."""
        return model_time(self.last_date) if self.last_date else 0.0

    def holding(self, helpers: Iterable[Helper]) -> Selection:
        """Other helpers for the same book."""
        return Selection(helpers, self.indexes.values(), self.last_date)

    def __add__(self, other: Any) -> Selection:  # type: ignore[override]
        theirs = other if isinstance(other, Selection) else Selection()
        last = max((part.last_date for part in (self, theirs) if part.last_date), default=None)
        return Selection([*self, *other], (theirs.indexes | self.indexes).values(), last)

    def __radd__(self, other: list[Helper]) -> Selection:
        return self.holding([*other, *self])


class _Smile(NamedTuple):
    """The quotes of one cap or swaption. A cap's expiry is that of its last caplet."""

    expiry: float
    tenor: float
    end: float
    helpers: list[Helper]


def helpers_for(book: Any, caps: Sequence[Helper], swaptions: Sequence[Helper]) -> Selection:
    """Those of a market's ``caps`` and ``swaptions`` that determine the book, in the market's order."""
    trades = _live_trades(as_book(book))
    if not caps and not swaptions:
        raise InputError("the market has no caps, caplets or swaptions to choose from")
    cap_smiles, swaption_smiles = _smiles(caps), _smiles(swaptions)
    chosen: dict[int, _Smile] = {}
    strikes: dict[int, list[float]] = {}  # by the smiles that are wanted whole: the strikes of their trades
    with_wings: set[Helper] = set()
    for trade in trades:
        whole, at_money = _wanted(trade, cap_smiles, swaption_smiles)
        chosen |= {id(smile): smile for smile in (*whole, *at_money)}
        for smile in whole:
            strikes.setdefault(id(smile), []).extend(trade.strikes)
            with_wings.update(smile.helpers if trade.wings else ())

    candidates = Quotes([helper for smile in chosen.values() for helper in smile.helpers])
    places = dict(
        zip(candidates.helpers, zip(candidates.strike, candidates.forward, candidates.vol, strict=True), strict=True)
    )
    kept = {helper for key, smile in chosen.items() for helper in _near(smile, places, strikes.get(key))}
    helpers = [helper for helper in (*caps, *swaptions) if helper in kept or helper in with_wings]
    return Selection(
        helpers, [index for trade in trades for index in trade.indexes], max(trade.last_date for trade in trades)
    )


def _live_trades(book: Book) -> list[Needs]:
    """The trades that have an option left. One that cannot be read is passed over here, and named when it is priced."""
    trades, faults = [], []
    for trade in trades_of(book):
        try:
            if trade.defect:
                faults.append(trade.defect)
            elif found := needs_of(trade.instrument):
                trades.append(found)
        except LevyError as error:
            faults.append(trade.fault(error))
    if not trades:
        raise InputError(f"the book has no live trade to choose quotes for{f'; first, {faults[0]}' if faults else ''}")
    return trades


def _smiles(helpers: Sequence[Helper]) -> list[_Smile]:
    smiles: dict[object, _Smile] = {}
    for helper in helpers:
        if terms_of(helper).smile not in smiles:
            expiry, tenor = terms_of(helper).last_expiry, terms_of(helper).tenor
            end = expiry + tenor if helper.kind == "swaption" else terms_of(helper).maturity
            smiles[terms_of(helper).smile] = _Smile(expiry, tenor, end, [])
        smiles[terms_of(helper).smile].helpers.append(helper)
    return list(smiles.values())


def _wanted(trade: Needs, caps: list[_Smile], swaptions: list[_Smile]) -> tuple[list[_Smile], list[_Smile]]:
    """The smiles that a trade needs whole, and those that it needs at the money."""
    end = model_time(trade.last_date)
    if not trade.expiries:
        if caps:
            return _until(caps, end), []
        shortest = min(smile.tenor for smile in swaptions)
        return _until([smile for smile in swaptions if smile.tenor == shortest], end), []

    at_money = _brackets(trade, swaptions)
    if trade.mean_reversion:
        longest = {smile.expiry: smile.tenor for smile in sorted(at_money, key=lambda smile: smile.tenor)}
        at_money = [smile for smile in swaptions if smile.tenor <= longest.get(smile.expiry, 0.0)]
    if smiled := [smile for smile in swaptions if len(smile.helpers) > 1]:
        return _brackets(trade, smiled), at_money
    if not swaptions or any(len(smile.helpers) > 1 for smile in caps):
        return _until(caps, trade.expiries[-1] if swaptions else end), at_money
    return [], at_money


def _brackets(trade: Needs, swaptions: list[_Smile]) -> list[_Smile]:
    """The swaptions on either side, in expiry and in tenor, of each European that a trade holds."""
    pairs = list(zip(trade.expiries, trade.tenors, strict=True))
    longest, shortest = dict(sorted(pairs)), dict(sorted(pairs, key=lambda pair: (pair[0], -pair[1])))
    found = []
    for expiry in {near for time in trade.expiries for near in _around(time, {s.expiry for s in swaptions})}:
        row = [smile for smile in swaptions if smile.expiry == expiry]
        wanted = [float(np.interp(expiry, list(own), list(own.values()))) for own in (shortest, longest)]
        tenors = {near for tenor in wanted for near in _around(tenor, {smile.tenor for smile in row})}
        found += [smile for smile in row if smile.tenor in tenors]
    return found


def _until(smiles: list[_Smile], end: float) -> list[_Smile]:
    """Those that end by the first quoted maturity at or after ``end``, on any index, as brokers mix them."""
    last = max(_around(end, {smile.end for smile in smiles}), default=0.0)
    return [smile for smile in smiles if smile.end <= last]


def _around(time: float, quoted: set[float]) -> set[float]:
    """The quoted time that equals ``time``, or else the nearest on either side."""
    nearest = min(quoted, key=lambda other: abs(other - time), default=math.inf)
    if abs(nearest - time) <= tuning.SAME_TIME:
        return {nearest}
    below, above = [other for other in quoted if other < time], [other for other in quoted if other > time]
    return {*sorted(below)[-1:], *sorted(above)[:1]}


def _near(smile: _Smile, places: dict[Helper, Any], wanted: Sequence[float] | None) -> list[Helper]:
    """The quotes near the money, and out to the ``wanted`` strikes; with none, the one nearest.

    ``places`` holds each quote's strike, forward and normal vol. Far wings are often extrapolated by their publisher.
    """
    strikes, forwards, vols = np.array([places[helper] for helper in smile.helpers]).T
    order = np.argsort(abs(strikes - forwards))
    if wanted is None:
        return [smile.helpers[order[0]]]
    width = tuning.SMILE_WIDTH * vols[order[0]] * math.sqrt(smile.expiry)
    limits = {forwards[0] - width, forwards[0] + width, *strikes[order[:3]]}
    for strike in wanted:
        if abs(strike - forwards[0]) <= tuning.FARTHEST_STRIKE * width:
            limits |= {*np.sort(strikes[strikes <= strike])[-1:], *np.sort(strikes[strikes >= strike])[:1]}
    return [
        helper for helper, strike in zip(smile.helpers, strikes, strict=True) if min(limits) <= strike <= max(limits)
    ]
