"""Attach a model to a swaption, through a stock engine that is fed the one number which makes it give our price.

A European on a whole swap gets QuantLib's Bachelier engine at the model's implied vol. That engine refuses all others,
so they get a Gaussian engine, whose price is linear in its discount factors, with those factors scaled.
"""

from __future__ import annotations

import math
import operator
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import QuantLib as ql

from ..errors import PricingError
from ..market.dates import model_time
from ..model import LevyForwardPriceModel
from ..numerics import bachelier
from .bridge import Bridge, explain_errors
from .surfaces import constant
from .swaption_resolution import Part, SwaptionTerms

Price = Callable[[], tuple[float, Sequence[Part]]]
"""Today's value of the swaption, and its arrays if it is alive."""

_UNIT = 100.0  # the log of the scale is passed in this unit, so that the curves which carry it cannot overflow
_NEGLIGIBLE = 1e-13  # per unit of notional


def attach_swaption(swaption: ql.Swaption, terms: SwaptionTerms, model: LevyForwardPriceModel, price: Price) -> None:
    """Set a live engine on a swaption. One that cannot be priced today is refused, and keeps the engine that it had."""
    swap, exercise = swaption.underlying(), swaption.exercise()
    start = min(swap.fixedSchedule()[0], swap.floatingSchedule()[0])
    if exercise.type() == ql.Exercise.European and exercise.lastDate() <= start:
        bridge = Bridge(model, [terms.index], lambda: _normal_vol(*price()))
        engine = ql.BachelierSwaptionEngine(model.discount_curve, bridge.quote(float), ql.Actual365Fixed())
    else:
        if len({*swap.fixedNominals(), *swap.floatingNominals()}) > 1:
            raise PricingError("QuantLib has no engine to carry this swaption's changing notional; use npv or results")
        years = max(model_time(swap.maturityDate()), 0) + 30  # the evaluation date may also move back
        twin = ql.Swaption(swap, exercise)
        twin.setPricingEngine(_gaussian_engine(constant(0.0), years))
        bridge = Bridge(model, [terms.index], lambda: _log_scale(price()[0], twin, terms.notional))
        engine = _gaussian_engine(bridge.quote(float), years)
    bridge.result()
    swaption.setPricingEngine(engine)
    explain_errors(swaption)


def _normal_vol(npv: float, parts: Sequence[Part]) -> float:
    if not parts or parts[0].swaps.expiry[0] <= 0:
        return 0.0
    swaps, moneyness = parts[0].swaps, parts[0].swaps.forward - parts[0].strike
    time_value = npv - np.maximum(parts[0].side * swaps.annuity * moneyness, 0)
    return float(bachelier.option_vols(time_value / swaps.annuity, np.ones(1), moneyness, swaps.expiry)[0])


def _log_scale(npv: float, twin: ql.Swaption, notional: float) -> float:
    """Minus the log of the discount factor, in ``_UNIT``, at which the Gaussian engine gives ``npv``."""
    try:
        twin.recalculate()
        undiscounted = twin.NPV()
    except RuntimeError as error:
        raise PricingError(f"QuantLib's engine cannot carry this price ({error}); use npv or results") from error
    if undiscounted > 0 and npv > 0:
        return min(math.log(undiscounted / npv) / _UNIT, 2.0)
    if npv > _NEGLIGIBLE * notional:
        raise PricingError(
            "QuantLib's engine finds no value in this swaption, so cannot carry ours; use npv or results"
        )
    return 2.0


def _gaussian_engine(log_scale: ql.QuoteHandle, years: float) -> Any:
    """A coarse engine, so volatile that any strike has value. It discounts all by ``exp(−_UNIT · log_scale)``."""
    day_count, handle = ql.Actual365Fixed(), ql.YieldTermStructureHandle
    flat = handle(ql.FlatForward(0, ql.NullCalendar(), 0.0, day_count))
    # The zero rate of the step is _UNIT / t. The engine asks by time, so no curve needs to start today.
    origin = ql.Date.minDate()
    step = ql.DiscountCurve([origin, origin + 1, ql.Date.maxDate()], [1.0, *[math.exp(-_UNIT)] * 2], day_count)
    curve = ql.CompositeZeroYieldStructure(
        handle(step), handle(ql.FlatForward(origin, log_scale, day_count)), operator.mul
    )
    gaussian = ql.Gsr(flat, [], [constant(2.0)], [constant(1.0)], years)
    return ql.Gaussian1dSwaptionEngine(gaussian, 6, 2.0, False, False, handle(curve))
