"""Swaptions on Ibor and overnight swaps, standard or not.

Each becomes a list of exercise dates, with the swap that each delivers. With one date left it is priced as a European,
and with more by induction.
"""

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
from ...market.periods import Row, coupon_row, ibor_rows, is_one_tenor, last_settled, on_curves, refusal, tenor_days
from ...market.swaption_swaps import DatedStubs, DatedSwaps
from ...model import LevyForwardPriceModel, require_index, require_states
from ...payoffs.swaps import AmericanRights, ExerciseRights, Swaptions
from ...table import Table
from ..base import Needs, Pricer, Product
from ..contract import instrument_of
from ..coupon_kinds import checked_row, last_date, require_horizon, warn_of_par_forwards
from ..holdings import Holding, Priced, totals
from ..results import Results
from .american import Window
from .attachment import attach_swaption
from .terms import Entry, SwaptionTerms, first_exercise, fixed_rates, underlying


@dataclass(frozen=True, repr=False)
class SwaptionResults(Results):
    """The value of a swaption, and ``exercises``: one row for each date on which it can still be exercised.

    ``probability`` is the chance of exercise on that date, under the forward measure of ``measure_date``: the last
    floating payment. ``swap_rate`` and ``annuity`` are today's, for the swap that the date delivers. The rate is the
    single fixed rate at which exercise breaks even. An American has the dates that it was priced on.
    """

    exercises: Table
    measure_date: datetime.date | None

    def _table(self) -> Table:
        return self.exercises

    def _title(self) -> str:
        note = f"probabilities under the {self.measure_date} forward measure" if self.measure_date else "expired"
        return f"{super()._title()}; {note}"


class SwaptionProduct(Product[SwaptionTerms]):
    """Swaptions with their dates resolved. The Europeans on an index share a holding, and each other has its own."""

    instrument_type = (ql.Swaption, ql.NonstandardSwaption)
    names = ("ql.Swaption", "ql.NonstandardSwaption")
    terms = staticmethod(SwaptionTerms.of)

    def __init__(self, instruments: Sequence[Any], model: LevyForwardPriceModel, curves_move: bool = False) -> None:
        self._first = first_exercise()
        self._terms: dict[int, SwaptionTerms] = {}  # by owner, of those that are alive
        self._entries: dict[int, list[Entry]] = {}
        self._rows: dict[int, list[Row]] = {}  # of the floating coupons of the first entry
        self._europeans: dict[object, list[int]] = {}  # owners by index
        self._windows: dict[int, Window] = {}  # of the other owners
        super().__init__(instruments, model)
        self._european_swaps = [self._dated(owners) for owners in self._europeans.values()]
        self._window_swaps = [self._dated([owner]) for owner in self._windows]

    def resolve(self, owner: int, terms: SwaptionTerms) -> None:
        require_states(self.model)
        window = terms.window(self._first)
        if not (entries := terms.entries(window.dates)):
            return
        terms.warn_of_dates(entries)
        self._rows[owner] = _checked_rows(entries, terms.index, self.model)
        self._terms[owner], self._entries[owner] = terms, entries
        if len(entries) > 1:
            self._windows[owner] = window
        else:
            self._europeans.setdefault(index_terms(terms.index), []).append(owner)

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
        for (owner, window), dated in zip(self._windows.items(), self._window_swaps, strict=True):
            terms = self._terms[owner]
            contract = (on_curves(dated.read, curve), terms.strike, terms.side, terms.notional)
            rights = ExerciseRights(*contract)
            if window.levels:  # the dates that deliver nothing are the last
                rights = AmericanRights(
                    *contract, levels=np.array(window.levels[: len(dated.exercise)]), step=window.step
                )
            holdings.append(Holding(rights, np.array([owner]), np.ones(1)))
        return holdings

    def exercise_gains(self, values: Floats) -> Floats:
        best, alive_from = values.copy(), first_exercise()
        for owner, entries in self._entries.items():
            for entry in (entry for entry in entries if entry[0] < alive_from):
                best[owner] = max(best[owner], _exercise_value(self._terms[owner], entry, self.model.discount_curve))
        return best - values

    @classmethod
    def needs(cls, instrument: Any) -> Needs | None:
        terms = cls.terms(instrument)
        expiries = [model_time(ql.Date(date)) for date in terms.window(today().serialNumber()).dates]
        if not expiries or not terms.swap.legs:
            return None
        fixed, floating = terms.swap.fixed, terms.swap.floating
        last = ql.Date(max([terms.swap.last_payment, *(fee.payment for fee in terms.fees.values())]))
        last = max([last, *(last_date(coupon, terms.index) for coupon in floating.coupons[-1:])])
        tenors = [model_time(last) - expiry for expiry in expiries]
        # A swap whose size changes is a mix of swaps of all shorter tenors, and those show the mean reversion too.
        several = len(expiries) > 1 or len(set((floating.weight * floating.gearing).tolist())) > 1
        strikes = np.unique(terms.strike + np.append(fixed.margin, 0.0)).tolist()
        return Needs([terms.index], last, strikes, expiries, tenors, mean_reversion=several)

    @staticmethod
    def strikes(instrument: Any) -> list[float]:
        return fixed_rates(underlying(instrument_of(instrument)))

    @staticmethod
    def floating_leg(instrument: Any) -> Sequence[ql.CashFlow]:
        return underlying(instrument_of(instrument)).leg(1)

    def results(self, terms: SwaptionTerms, priced: Sequence[Priced[Any]]) -> SwaptionResults:
        rows, measure = [], None
        if entries := self._entries.get(0):
            level = DatedSwaps([(date, swap.at_one_rate()) for date, swap in entries], terms.index, True, self._rows[0])
            swaps = level.read(self.model.discount_curve)
            figures = np.column_stack([swaps.received, swaps.annuity, priced[0].valuation.exercise[0]]).tolist()
            for (date, swap), (received, annuity, chance) in zip(entries, figures, strict=True):
                rate = received / annuity if annuity else None
                rows.append((from_serial(date), from_serial(swap.legs[0].start[0]), rate, annuity, chance))
            first = entries[0][1]
            floating = np.append(first.floating.payment, first.stub.payment)
            measure = from_serial(floating.max() if len(floating) else first.last_payment)
        columns = ["exercise_date", "swap_start", "swap_rate", "annuity", "probability"]
        table = Table(columns, rows, {"swap_rate": ".4%", "annuity": ",.8g", "probability": ".4f"})
        npv, error = totals(priced, 1)
        return SwaptionResults(float(npv[0]), float(error[0]), table, measure)

    @classmethod
    def attach(cls, instrument: Any, model: LevyForwardPriceModel, price: Pricer) -> None:
        terms = cls.terms(instrument)
        attach_swaption(instrument_of(instrument), terms, model, lambda: price(cls([terms], model).checked()))


def _checked_rows(entries: Sequence[Entry], index: ql.IborIndex, model: LevyForwardPriceModel) -> list[Row]:
    """The dates of the first swap's floating coupons, which include the others'. What a cap would refuse is refused."""
    now, swap = today().serialNumber(), entries[0][1]
    leg, fees = swap.floating, [int(payment) for _, later in entries for payment in later.fee.payment]
    require_index(model, index)
    require_horizon(model, max(int(part.end.max()) for part in swap.legs), max([swap.last_payment, *fees]), now)
    require_horizon(model, entries[-1][0], entries[-1][0], now)
    if is_overnight(index):
        for coupon in {id(coupon): coupon for _, later in entries for coupon in later.stub.coupons}.values():
            _require_plain_compounding(coupon)
        return [checked_row(coupon, True, model, now) for coupon in leg.coupons]
    # A swap builds its own Ibor coupons, all of one kind. Only the first can lack a fixing, and the last a curve.
    for coupon in (*leg.coupons[:1], *leg.coupons[1:][-1:]):
        checked_row(coupon, False, model, now)
    warn_of_par_forwards(leg.coupons[~is_one_tenor(leg.end - leg.start, tenor_days(leg.start, index.tenor()))])
    return ibor_rows(leg.coupons, leg.start, leg.end, leg.payment, now)


def _require_plain_compounding(flow: ql.FloatingRateCoupon) -> None:
    coupon = ql.as_overnight_indexed_coupon(flow)
    if (
        not coupon
        or coupon.fixingDays()
        or coupon.lockoutDays()
        or coupon.averagingMethod() != ql.RateAveraging.Compound
    ):
        cause = 'has a lookback, a lockout or averaging, and is cut short by broken_period="stub", which is not priced'
        raise refusal(flow, cause)


def _exercise_value(terms: SwaptionTerms, entry: Entry, curve: ql.YieldTermStructureHandle) -> float:
    """The value to the holder of what an exercise delivered. What it has already paid counts in full."""
    (exercise, swap), settled = entry, last_settled(curve)
    for coupon in swap.floating.coupons:  # refuses one whose daily dates skip fixings that are now past
        coupon_row(coupon, is_overnight(terms.index), today().serialNumber())
    parts = [
        (swap.floating, np.array([coupon.amount() for coupon in swap.floating.coupons])),
        (swap.fixed, -(terms.strike + swap.fixed.margin) * swap.fixed.weight),
        *((cash, cash.weight) for cash in (swap.exchanges, swap.fee)),
    ]
    if len((stub := swap.stub).start):
        dated = DatedStubs(stub, np.array([exercise]), terms.index)
        parts.append((stub, stub.weight * dated.paid * (stub.gearing * dated.rates() + stub.margin)))
    flows = (pair for leg, amounts in parts for pair in zip(leg.payment.tolist(), amounts.tolist(), strict=True))
    return terms.side * sum(amount * curve.discount(ql.Date(max(date, settled))) for date, amount in flows)
