"""Caps, floors and collars on Ibor and overnight legs: one caplet or floorlet for each unpaid coupon and strike."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import QuantLib as ql

from ...arrays import Floats
from ...dynamics.frame import Periods
from ...errors import PricingError
from ...market.dates import model_time, today
from ...market.periods import last_settled, on_curves, require_usable
from ...model import LevyForwardPriceModel
from ...payoffs.caplets import Caplets
from ..base import Needs, Pricer, Product
from ..capped_coupons.attachment import attach_coupons
from ..coupon_kinds import ibor_index, last_date
from .attachment import attach_cap
from .resolver import CapResolver, ResolvedCoupons
from .results import CapFloorResults, cap_results
from .terms import CapHolding, CapTerms, PricedCaps


class CapProduct(Product[CapTerms]):
    """Caps with their dates resolved. They can be read on the evaluation date or a later one."""

    instrument_type = ql.CapFloor
    names = ("ql.Cap", "ql.Floor", "ql.Collar")
    also_attaches = ("bond", "swap", "leg", "coupon")
    terms = staticmethod(CapTerms.of)

    def __init__(self, instruments: Sequence[Any], model: LevyForwardPriceModel, curves_move: bool = False) -> None:
        self._date, self._settled = today().serialNumber(), on_curves(last_settled, model.discount_curve)
        self._resolver = CapResolver(model, self._date, self._settled, curves_move)
        super().__init__(instruments, model)
        self._by_index = self._resolver.finish()

    def resolve(self, owner: int, terms: CapTerms) -> None:
        self._resolver.add(owner, terms)

    def read(self) -> list[CapHolding]:
        settled = on_curves(last_settled, self.model.discount_curve)
        if settled < self._settled or today().serialNumber() < self._date:
            raise PricingError("the book was resolved on a later date than today; resolve it again")
        alive = (coupons for coupons in self._by_index if (coupons.dated.payment > settled).any())
        return [on_curves(self._holding, coupons, settled) for coupons in alive]

    def _holding(self, coupons: ResolvedCoupons, settled: int) -> CapHolding:
        dated = coupons.dated
        unpaid = dated.payment > settled
        periods, merged = Periods.merge([dated.periods(self.model.discount_curve, np.flatnonzero(unpaid))])
        require_usable(periods, dated.index)
        period = np.zeros(len(unpaid), np.int64)
        period[unpaid] = merged

        is_floor, coupon = np.nonzero(~np.isnan(coupons.strikes) & unpaid[coupons.period])
        gearing, own_period = coupons.gearing[coupon], coupons.period[coupon]
        strike = (coupons.strikes[is_floor, coupon] - coupons.spread[coupon]) / gearing
        side = np.where(is_floor, -1.0, 1.0) * np.sign(gearing)
        notional = np.where(is_floor, coupons.floor_sign[coupon], 1.0) * coupons.nominal[coupon]
        return CapHolding(
            Caplets(periods, period[own_period], strike, side),
            coupons.owner[coupon],
            notional * abs(gearing),
            notional,
            coupons.position[coupon],
            dated.fixing[own_period],
        )

    def exercise_gains(self, values: Floats) -> Floats:
        return np.zeros(self.count)  # caplets pay cash

    @classmethod
    def needs(cls, instrument: ql.CapFloor) -> Needs | None:
        coupons = [coupon for flow in cls.terms(instrument).leg if (coupon := ql.as_floating_rate_coupon(flow))]
        if not coupons or model_time(coupons[-1].date()) <= 0:
            return None
        index = ibor_index(coupons[len(coupons) // 2])  # a stub, at either end, may have an index of its own
        return Needs([index], last_date(coupons[-1], index), sorted(cls.strikes(instrument)))

    @staticmethod
    def strikes(instrument: ql.CapFloor) -> set[float]:
        return {*instrument.capRates(), *instrument.floorRates()}

    @staticmethod
    def floating_leg(instrument: ql.CapFloor) -> Sequence[ql.CashFlow]:
        return instrument.floatingLeg()

    def results(self, terms: CapTerms, priced: PricedCaps) -> CapFloorResults:
        return cap_results(terms, priced)

    @classmethod
    def attaches(cls, holder: Any) -> bool:
        return isinstance(holder, ql.CapFloor | ql.Bond | ql.Swap | ql.CashFlow | Iterable)

    @classmethod
    def attach(cls, instrument: Any, model: LevyForwardPriceModel, price: Pricer) -> None:
        attach = attach_cap if cls.takes(instrument) else attach_coupons
        attach(instrument, model, lambda terms: price(cls(terms, model).checked()))
