"""Swaptions on Ibor and overnight swaps. With one exercise date left it is a European, and with more a Bermudan."""

from __future__ import annotations

import datetime
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import QuantLib as ql

from ...arrays import Floats
from ...market.dates import from_serial, is_overnight, model_time, today
from ...market.identity import index_terms
from ...market.periods import Row, coupon_row, is_one_tenor, last_settled, on_curves, tenor_days
from ...market.swaption_swaps import DatedSwaps, SwapDates
from ...model import LevyForwardPriceModel, require_index, require_one_state
from ...payoffs.swaps import ExerciseRights, Swaptions
from ...table import Table
from ..base import Needs, Pricer, Product
from ..coupon_kinds import checked_row, last_date, require_horizon, warn_of_par_forwards
from ..holdings import Holding, Priced, totals
from ..results import Results
from .attachment import attach_swaption
from .terms import SwaptionTerms, first_exercise


@dataclass(frozen=True, repr=False)
class SwaptionResults(Results):
    """The value of a swaption, and ``exercises``: one row for each date on which it can still be exercised.

    ``probability`` is the chance of exercise on that date, under the forward measure of ``measure_date``: the last
    floating payment. ``swap_rate`` and ``annuity`` are today's, for the swap that the date delivers.
    """

    exercises: Table
    measure_date: datetime.date | None

    def _table(self) -> Table:
        return self.exercises

    def _title(self) -> str:
        note = f"probabilities under the {self.measure_date} forward measure" if self.measure_date else "expired"
        return f"{super()._title()}; {note}"


class SwaptionProduct(Product[SwaptionTerms]):
    """Swaptions with their dates resolved. The Europeans on an index share a holding, and each Bermudan has its own."""

    instrument_type = ql.Swaption
    names = ("ql.Swaption",)
    terms = staticmethod(SwaptionTerms.of)

    def __init__(self, instruments: Sequence[Any], model: LevyForwardPriceModel, curves_move: bool = False) -> None:
        self._first = first_exercise()
        self._terms: dict[int, SwaptionTerms] = {}  # by owner, of those that are alive
        self._entries: dict[int, list[tuple[int, SwapDates]]] = {}
        self._rows: dict[int, list[Row]] = {}  # of the floating coupons of the first entry
        self._europeans: dict[object, list[int]] = {}  # owners by index
        self._bermudans: list[int] = []
        super().__init__(instruments, model)
        self._european_swaps = [self._dated(owners) for owners in self._europeans.values()]
        self._bermudan_swaps = [self._dated([owner]) for owner in self._bermudans]

    def resolve(self, owner: int, terms: SwaptionTerms) -> None:
        require_one_state(self.model)
        if not (entries := terms.entries(self._first)):
            return
        self._rows[owner] = _checked_rows(entries[0][1], terms.index, self.model)
        self._terms[owner], self._entries[owner] = terms, entries
        group = self._bermudans if len(entries) > 1 else self._europeans.setdefault(index_terms(terms.index), [])
        group.append(owner)

    def _dated(self, owners: Sequence[int]) -> DatedSwaps:
        entries = [entry for owner in owners for entry in self._entries[owner]]
        rows = [row for owner in owners for row in self._rows[owner]]
        return DatedSwaps(entries, self._terms[owners[0]].index, len(owners) == 1, rows)

    def read(self) -> list[Holding[Any]]:
        holdings, curve = list[Holding[Any]](), self.model.discount_curve
        for owners, dated in zip(self._europeans.values(), self._european_swaps, strict=True):
            own = [self._terms[owner] for owner in owners]
            strike, side, notional = np.array([(terms.strike, terms.side, terms.notional) for terms in own]).T
            swaptions = Swaptions(on_curves(dated.read, curve), np.arange(len(own)), strike, side, notional)
            holdings.append(Holding(swaptions, np.array(owners), np.ones(len(own))))
        for owner, dated in zip(self._bermudans, self._bermudan_swaps, strict=True):
            terms = self._terms[owner]
            rights = ExerciseRights(on_curves(dated.read, curve), terms.strike, terms.side, terms.notional)
            holdings.append(Holding(rights, np.array([owner]), np.ones(1)))
        return holdings

    def exercise_gains(self, values: Floats) -> Floats:
        best, alive_from = values.copy(), first_exercise()
        for owner, entries in self._entries.items():
            for swap in (swap for date, swap in entries if date < alive_from):
                best[owner] = max(best[owner], _swap_value(self._terms[owner], swap, self.model.discount_curve))
        return best - values

    @classmethod
    def needs(cls, instrument: ql.Swaption) -> Needs | None:
        terms = cls.terms(instrument)
        expiries = [time for date in terms.exercises if (time := model_time(ql.Date(date))) >= 0]
        if not expiries or not len(terms.swap.floating.coupons):
            return None
        last = max(ql.Date(terms.swap.last_payment), last_date(terms.swap.floating.coupons[-1], terms.index))
        tenors = [model_time(last) - expiry for expiry in expiries]
        return Needs([terms.index], last, [terms.strike], expiries, tenors, mean_reversion=len(expiries) > 1)

    @staticmethod
    def strikes(instrument: ql.Swaption) -> list[float]:
        return [instrument.underlying().fixedRate()]

    @staticmethod
    def floating_leg(instrument: ql.Swaption) -> Sequence[ql.CashFlow]:
        return instrument.underlying().leg(1)

    def results(self, terms: SwaptionTerms, priced: Sequence[Priced[Any]]) -> SwaptionResults:
        rows, measure = [], None
        for number, (date, swap) in enumerate(self._entries.get(0, ())):
            swaps, chances = priced[0].holding.payoff.swaps, priced[0].valuation.exercise[0]
            figures = (float(column[number]) for column in (swaps.forward, swaps.annuity, chances))
            rows.append((from_serial(date), from_serial(swap.fixed.start[0]), *figures))
            measure = measure or from_serial((swap.floating if len(swap.floating.start) else swap.fixed).payment[-1])
        columns = ["exercise_date", "swap_start", "swap_rate", "annuity", "probability"]
        table = Table(columns, rows, {"swap_rate": ".4%", "annuity": ",.8g", "probability": ".4f"})
        npv, error = totals(priced, 1)
        return SwaptionResults(float(npv[0]), float(error[0]), table, measure)

    @classmethod
    def attach(cls, instrument: ql.Swaption, model: LevyForwardPriceModel, price: Pricer) -> None:
        terms = cls.terms(instrument)
        attach_swaption(instrument, terms, model, lambda: price(cls([terms], model).checked()))


def _checked_rows(swap: SwapDates, index: ql.IborIndex, model: LevyForwardPriceModel) -> list[Row]:
    """The dates of the floating coupons. Those that a cap would refuse are refused."""
    now, leg = today().serialNumber(), swap.floating
    require_index(model, index)
    require_horizon(model, int(np.append(swap.fixed.end, leg.end).max()), swap.last_payment, now)
    if is_overnight(index):
        return [checked_row(coupon, True, model, now) for coupon in leg.coupons]
    # A swap builds its own Ibor coupons, all of one kind. Only the first can lack a fixing, and the last a curve.
    for coupon in (*leg.coupons[:1], *leg.coupons[1:][-1:]):
        checked_row(coupon, False, model, now)
    warn_of_par_forwards(leg.coupons[~is_one_tenor(leg.end - leg.start, tenor_days(leg.start, index.tenor()))])
    return [coupon_row(coupon, False, now) for coupon in leg.coupons]


def _swap_value(terms: SwaptionTerms, swap: SwapDates, curve: ql.YieldTermStructureHandle) -> float:
    """The value to the holder of the swap that an exercise delivered. What it has already paid counts in full."""
    settled = last_settled(curve)
    for coupon in swap.floating.coupons:  # refuses one whose daily dates skip fixings that are now past
        coupon_row(coupon, is_overnight(terms.index), today().serialNumber())
    amounts = np.append([coupon.amount() for coupon in swap.floating.coupons], -terms.strike * swap.fixed.weight)
    dates = np.maximum(np.append(swap.floating.payment, swap.fixed.payment), settled)
    return terms.side * float(amounts @ [curve.discount(ql.Date(date)) for date in dates.tolist()])
