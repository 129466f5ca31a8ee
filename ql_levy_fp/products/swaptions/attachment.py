"""Attach a model to a swaption, through a stock engine that is fed the one number which makes it give our price.

A standard European on a whole swap, with no fee, gets QuantLib's Bachelier engine at the model's implied vol. All
others get a Gaussian engine, whose price is linear in its discount factors, with those factors scaled. The Bachelier
engine's are scaled too where a timing adjustment takes the price below the intrinsic value that it knows.
"""

from __future__ import annotations

import math
import operator
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
import QuantLib as ql

from ...errors import PricingError
from ...market.dates import model_time
from ...methods import bachelier
from ...model import LevyForwardPriceModel
from ...payoffs.swaps import Swaptions
from ..bridge import ADJUSTED_FORWARDS, Attached, Bridge, not_carried, set_engine
from ..coupon_kinds import pricers_adjust
from ..holdings import Priced, totals
from ..surfaces import constant
from .terms import SwaptionTerms, underlying

Price = Callable[[], Sequence[Priced[Any]]]
"""The swaption's one holding with today's price, or none once it has expired."""

_UNIT = 100.0  # the log of the scale is passed in this unit, so that the curves which carry it cannot overflow
_NEGLIGIBLE = 1e-13  # per unit of notional


class _State(NamedTuple):
    npv: float
    payoff: Any  # None once it has expired

    @classmethod
    def of(cls, priced: Sequence[Priced[Any]]) -> _State:
        return cls(float(totals(priced, 1).npv[0]), priced[0].holding.payoff if priced else None)


class _AttachedNonstandard(Attached):
    def calibrationBasket(self, *arguments: Any) -> Any:
        if self._bridge is not None:  # the stock engine would match a basket to its own, meaningless, model
            raise PricingError("an attached swaption has no calibrationBasket; use market.helpers_for(swaption)")
        return ql.NonstandardSwaption.calibrationBasket(self, *arguments)


def attach_swaption(swaption: Any, terms: SwaptionTerms, model: LevyForwardPriceModel, price: Price) -> None:
    """Set a live engine on a swaption. One that cannot be priced today is refused, and keeps the engine that it had."""
    swap, exercise, standard = underlying(swaption), swaption.exercise(), isinstance(swaption, ql.Swaption)
    start = min(swap.fixedSchedule()[0], swap.floatingSchedule()[0])
    coupons = terms.swap.floating.coupons.tolist()
    bridge = Bridge(model, [terms.index, *coupons], lambda: _State.of(price()))
    bridge.result()
    plain = standard and not terms.fees and not terms.has_stubs
    if plain and exercise.type() == ql.Exercise.European and exercise.lastDate() <= start:
        vol = bridge.quote(lambda state: _normal_vol(*state, coupons))
        curve = model.discount_curve
        if (payoff := bridge.result().payoff) is not None and payoff.swaps.periods.mistimed.any():
            scale_curve = _scale_curve(bridge.quote(lambda state: _log_shortfall(*state)))
            curve = ql.YieldTermStructureHandle(ql.CompositeZeroYieldStructure(curve, scale_curve, operator.add))
            curve.enableExtrapolation()  # the model reads its own curve first, and raises if that is too short
        engine = ql.BachelierSwaptionEngine(curve, vol, ql.Actual365Fixed())
    else:
        years = max(model_time(swap.maturityDate()), 0) + 30  # the evaluation date may also move back
        twin = (ql.Swaption if standard else ql.NonstandardSwaption)(swap, exercise)
        twin.setPricingEngine(_gaussian_engine(constant(0.0), years, standard))
        scale = Bridge(model, [terms.index], lambda: _log_scale(bridge.result().npv, twin, terms.notional))
        engine = _gaussian_engine(scale.quote(float), years, standard)  # its own bridge, as it is read at every node
    set_engine(swaption, engine, bridge, Attached if standard else _AttachedNonstandard)


def _normal_vol(npv: float, payoff: Swaptions | None, coupons: Sequence[ql.FloatingRateCoupon]) -> float:
    if payoff is not None and pricers_adjust(coupons):
        raise not_carried(ADJUSTED_FORWARDS)
    if payoff is None or payoff.swaps.expiry[0] <= 0:
        return 0.0
    swaps = payoff.swaps
    time_value = (npv - payoff.intrinsic) / swaps.annuity
    return float(bachelier.option_vols(time_value, np.ones(1), swaps.forward - payoff.strike, swaps.expiry)[0])


def _log_shortfall(npv: float, payoff: Swaptions | None) -> float:
    """Minus the log of the discount factor, in ``_UNIT``, that turns the intrinsic value into ``npv`` if no vol can."""
    if payoff is None or (intrinsic := float(payoff.intrinsic[0])) == 0:
        return 0.0
    if intrinsic <= npv and payoff.swaps.expiry[0] > 0:
        return 0.0
    return math.log(intrinsic / npv) / _UNIT if npv > 0 else 2.0


def _log_scale(npv: float, twin: ql.Instrument, notional: float) -> float:
    """Minus the log of the discount factor, in ``_UNIT``, at which the Gaussian engine gives ``npv``."""
    twin.recalculate()
    undiscounted = twin.NPV()
    if undiscounted > 0 and npv > 0:
        return min(math.log(undiscounted / npv) / _UNIT, 2.0)
    if npv > _NEGLIGIBLE * notional:
        raise not_carried("a swaption in which they find no value")
    return 2.0


def _gaussian_engine(log_scale: ql.QuoteHandle, years: float, standard: bool) -> Any:
    """A coarse engine, so volatile that any strike has value. It discounts all by ``exp(−_UNIT · log_scale)``."""
    flat = ql.YieldTermStructureHandle(ql.FlatForward(0, ql.NullCalendar(), 0.0, ql.Actual365Fixed()))
    gaussian = ql.Gsr(flat, [], [constant(2.0)], [constant(1.0)], years)
    grid = (gaussian, 6, 2.0, False, False)
    if standard:
        return ql.Gaussian1dSwaptionEngine(*grid, _scale_curve(log_scale))
    return ql.Gaussian1dNonstandardSwaptionEngine(*grid, ql.QuoteHandle(), _scale_curve(log_scale))


def _scale_curve(log_scale: ql.QuoteHandle) -> ql.YieldTermStructureHandle:
    """The discount factor ``exp(−_UNIT · log_scale)``, at every time from one day on."""
    day_count, handle = ql.Actual365Fixed(), ql.YieldTermStructureHandle
    # The zero rate of the step is _UNIT / t. It is asked by time, so no curve needs to start today.
    origin = ql.Date.minDate()
    step = ql.DiscountCurve([origin, origin + 1, ql.Date.maxDate()], [1.0, *[math.exp(-_UNIT)] * 2], day_count)
    scale = ql.FlatForward(origin, log_scale, day_count)
    return handle(ql.CompositeZeroYieldStructure(handle(step), handle(scale), operator.mul))
