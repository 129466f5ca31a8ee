"""Callable and puttable bonds: the straight bond as known cash, and its calls and puts as one option."""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import QuantLib as ql

from ...arrays import Floats
from ...market.dates import DAYS_PER_YEAR, from_serial, model_time, today
from ...market.periods import CALENDAR_SLACK, last_settled, on_curves
from ...methods.spreads import SpreadPricer
from ...model import LevyForwardPriceModel, frame_of, require_states
from ...payoffs.bonds import CallableBond, Cash
from ...payoffs.payments import Payments
from ...table import Table
from ..base import Needs, Pricer, Product
from ..contract import instrument_of
from ..coupon_kinds import require_horizon
from ..holdings import Holding, Priced, totals
from .attachment import attach_bond
from .results import CallableBondResults
from .sample import Sample, sample_of
from .terms import BondTerms, Exercise, Remaining

_COLUMNS = ("notice_date", "date", "kind", "dirty_price", "probability")


@dataclass(frozen=True, eq=False)
class _Straight(Holding[Payments]):
    """The straight bond, with the whole bond and the spread that it was read at."""

    bond: CallableBond
    spread: float


class CallableBondProduct(Product[BondTerms]):
    """Callable bonds with their dates resolved. Each has a holding for its payments, and one for its option."""

    instrument_type = ql.CallableBond
    names = ("ql.CallableFixedRateBond", "ql.CallableZeroCouponBond")
    terms = staticmethod(BondTerms.of)

    def __init__(self, instruments: Sequence[Any], model: LevyForwardPriceModel, curves_move: bool = False) -> None:
        self._bonds: dict[int, tuple[BondTerms, Remaining]] = {}  # by owner, of those that are not yet redeemed
        self._samples: dict[int, Sample] = {}
        super().__init__(instruments, model)

    def resolve(self, owner: int, terms: BondTerms) -> None:
        left = terms.remaining()
        if left.exercises:
            require_states(self.model)
            last = terms.payments[-1].date  # which a holiday may have moved past the horizon
            require_horizon(self.model, last - CALENDAR_SLACK, last, today().serialNumber())
        if left.first_payment < len(terms.payments):
            self._bonds[owner], self._samples[owner] = (terms, left), sample_of(left.exercises)

    def read(self) -> list[Holding[Any]]:
        holdings = list[Holding[Any]]()
        for owner, (terms, _) in self._bonds.items():
            bond, spread = self._on_curve(owner, self._samples[owner]), terms.spread()
            # Payments leave the price before they are made, so theta has them from `detached_payments`.
            straight = Payments(np.array([np.inf]), np.array([bond.straight_value(spread)]), terms.notional)
            holdings.append(_Straight(straight, np.array([owner]), np.ones(1), bond, spread))
            if option := bond.option(spread):
                holdings.append(Holding(option.payoff, np.array([owner]), np.array([option.amount])))
        return holdings

    def _on_curve(self, owner: int, sample: Sample) -> CallableBond:
        return on_curves(_on_curve, *self._bonds[owner], sample, self.model.discount_curve)

    def detached_payments(self) -> Floats:
        values = np.zeros(self.count)
        for owner, (terms, left) in self._bonds.items():
            bond = self._on_curve(owner, Sample([]))
            detached = terms.remaining().first_payment - left.first_payment
            values[owner] = bond.present_values(bond.payments, terms.spread())[:detached].sum()
        return values

    def exercise_gains(self, values: Floats) -> Floats:
        held = values + self.detached_payments()
        best = held.copy()
        for owner, (terms, left) in self._bonds.items():
            bond, alive = self._on_curve(owner, Sample(left.exercises)), set(terms.remaining().exercises)
            payments, proceeds = (bond.present_values(cash, terms.spread()) for cash in (bond.payments, bond.proceeds))
            for row, exercise in reversed(list(enumerate(left.exercises))):
                if exercise not in alive:
                    ended = proceeds[row] + payments[: bond.first_lost[row]].sum()
                    best[owner] = (min if exercise.is_call else max)(best[owner], ended)
        return best - held

    @classmethod
    def needs(cls, instrument: Any) -> Needs | None:
        terms = cls.terms(instrument)
        last = terms.payments[-1].date
        if not (exercises := [row for row in terms.remaining().exercises if row.date < last]):
            return None
        expiries = sorted({model_time(ql.Date(row.decision)) for row in exercises})
        tenors = [model_time(ql.Date(last)) - expiry for expiry in expiries]
        firsts = {row.is_call: row for row in reversed(exercises)}.values()
        strikes = sorted(_strike(terms, row) for row in firsts)
        return Needs([], ql.Date(last), strikes, expiries, tenors, mean_reversion=len(expiries) > 1)

    @staticmethod
    def strikes(instrument: Any) -> set[float]:
        coupons = map(ql.as_coupon, instrument_of(instrument).cashflows())
        return {coupon.rate() for coupon in coupons if coupon}

    def results(self, terms: BondTerms, priced: Sequence[Priced[Any]]) -> CallableBondResults:
        left, exercises = terms.remaining(), self._samples[0].exercises if priced else []
        chances = priced[1].valuation.exercise[0].tolist() if exercises else []  # `attach` asks for none
        rows = [
            (from_serial(row.decision), from_serial(row.date), row.kind, 100 * row.amount / terms.notional, chance)
            for row, chance in itertools.zip_longest(exercises, chances)
        ]
        npv, error = (float(total[0]) for total in totals(priced, 1))
        dirty, straight, accrued, pricer = 0.0, 0.0, 0.0, None
        if priced:
            bond, spread = priced[0].holding.bond, priced[0].holding.spread
            dirty, straight = bond.price_of(npv, spread), bond.price_of(bond.straight_value(spread), spread)
            accrued, pricer = (
                100 * left.accrued / terms.notional,
                SpreadPricer(bond, self.model.dynamics, frame_of(self.model)),
            )
        return CallableBondResults(
            npv,
            error,
            clean_price=dirty - accrued,
            dirty_price=dirty,
            accrued=accrued,
            straight_price=straight - accrued,
            option_value=dirty - straight,
            credit_spread=terms.spread(),
            settlement_date=from_serial(left.settlement),
            exercises=Table(_COLUMNS, rows, {"dirty_price": ".4f", "probability": ".4f"}),
            _pricer=pricer,
        )

    @classmethod
    def attach(cls, instrument: Any, model: LevyForwardPriceModel, price: Pricer) -> None:
        terms = cls.terms(instrument)

        def results() -> CallableBondResults:
            product = cls([terms], model).checked()
            return product.results(terms, price(product))

        attach_bond(instrument_of(instrument), terms, model, results)


def _on_curve(terms: BondTerms, left: Remaining, sample: Sample, curve: ql.YieldTermStructureHandle) -> CallableBond:
    """What is left of a bond, on the curve as it is now. A date that has passed is not discounted."""
    origin, start = today(), last_settled(curve)
    now, payments, exercises = origin.serialNumber(), terms.payments[left.first_payment :], sample.exercises
    dates = {left.settlement, *(payment.date for payment in payments), *(row.date for row in exercises)}
    discount = {date: curve.discount(origin + (max(date, start) - now)) for date in dates}

    def times(serials: Sequence[int]) -> Floats:
        return (np.array(serials, float) - now) / DAYS_PER_YEAR

    def cash(rows: Sequence[Any]) -> Cash:
        return Cash(times([row.date for row in rows]), np.array([row.amount * discount[row.date] for row in rows]))

    return CallableBond(
        terms.notional,
        payments=cash(payments),
        decision=times([row.decision for row in exercises]),
        is_call=np.array([row.is_call for row in exercises], bool),
        proceeds=cash(exercises),
        first_lost=np.array([max(row.first_lost - left.first_payment, 0) for row in exercises], np.int64),
        settlement=Cash(times([left.settlement]), np.array([discount[left.settlement]])),
        curve_start=(start - now) / DAYS_PER_YEAR,
        nesting=sample.nesting,
    )


def _strike(terms: BondTerms, exercise: Exercise) -> float:
    """The annual swap rate at which a call or a put is at the money: the bond's yield at its price, less the spread."""
    lost = terms.payments[exercise.first_lost :]
    years = np.array([payment.date - exercise.date for payment in lost]) / DAYS_PER_YEAR
    amounts, rate = np.abs([payment.amount for payment in lost]), 0.0
    if exercise.amount <= 0 or not amounts.any():
        return 0.0
    for _ in range(6):  # Newton's method on the log of the price, which is nearly straight
        values = amounts * np.exp(-rate * years)
        rate += np.log(values.sum() / exercise.amount) * values.sum() / (values @ years)
    return float(np.expm1(rate - terms.spread()))
