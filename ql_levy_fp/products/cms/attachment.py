"""Attach a model to a leg, a swap or a bond with CMS coupons.

Each coupon gets a live pricer, so that its own ``rate()`` and ``amount()`` are the model's. A swap or a bond also gets
QuantLib's discounting engine, on the model's discount curve with a spread of zero. That spread raises unless the
coupons add up to the model's value, so C++ never gives another; the instrument's own methods then answer from Python.
"""

from __future__ import annotations

import contextlib
import functools
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import QuantLib as ql

from ...arrays import Floats
from ...errors import PricingError
from ...market.dates import today
from ...market.periods import refusal
from ...market.swap_indexes import as_cms_index
from ...model import LevyForwardPriceModel
from ...payoffs.swap_rates import SwapRates
from ..base import Pricer, Product
from ..bridge import Attached, Bridge, not_carried, set_engine
from ..capped_coupons.attachment import attach_coupons
from ..caps.product import CapProduct
from ..holdings import Priced
from .bounds import BoundsReader, can_lend_pricer
from .pricers import Target, carrying_pricer
from .spread_pricers import carrying_spread_pricer, require_readable
from .terms import CmsTerms, FlowHolding, is_cms, legs_of

_ROUNDING = 1e-11  # of the notionals

_Price = Callable[[Sequence[CmsTerms]], Sequence[Priced[FlowHolding]]]


def attach_cms(holder: Any, model: LevyForwardPriceModel, price: Pricer, product: type[Product[CmsTerms]]) -> None:
    """Set the pricers, and an instrument's engine. What the model cannot price is refused before either is changed."""

    def price_terms(terms: Sequence[CmsTerms]) -> Sequence[Priced[FlowHolding]]:
        return price(product(terms, model).checked())

    legs = legs_of(holder)
    coupons = [coupon for leg in legs for flow in leg if (coupon := ql.as_floating_rate_coupon(flow)) is not None]
    cms, others = [c for c in coupons if is_cms(c)], [c for c in coupons if not is_cms(c)]
    for coupon in cms:
        if not can_lend_pricer(coupon):  # QuantLib 1.40 shows a coupon's bounds only at this cost
            coupon.setPricer(None)
    terms = CmsTerms.of(holder) if isinstance(holder, ql.Instrument) else None
    if terms is not None:
        price_terms([terms])
    pricers = _cms_pricers(cms, model, price_terms)
    if others:
        attach_coupons(others, model, lambda caps: price(CapProduct(caps, model).checked()))
    for coupon, pricer in zip(cms, pricers, strict=True):
        coupon.setPricer(pricer)
    if terms is not None:
        _set_discounting_engine(holder, terms, coupons, model, price_terms)


def _cms_pricers(
    coupons: Sequence[ql.FloatingRateCoupon], model: LevyForwardPriceModel, price: _Price
) -> list[ql.FloatingRateCouponPricer]:
    reader = BoundsReader()
    unpaid = {n: CmsTerms.of_coupon(coupon, n, reader) for n, coupon in enumerate(coupons) if coupon.date() > today()}

    def targets() -> dict[int, Target]:
        """By the number of each coupon that has yet to fix."""
        numbers = [number for number, terms in unpaid.items() if terms.rates[0].fixing > today().serialNumber()]
        found = dict[int, Target]()
        for part in price([unpaid[number] for number in numbers]):
            if isinstance(payoff := part.holding.payoff, SwapRates):
                rate = part.valuation.value / payoff.discount + payoff.strike
                rows = np.column_stack([payoff.forward, rate, payoff.swaps.expiry[payoff.swap]]).tolist()
                found |= {numbers[owner]: Target(*row) for owner, row in zip(part.holding.owner, rows, strict=True)}
        return found

    bridge = Bridge(model, [coupon.index() for coupon in coupons], targets)

    def quote(number: int, cause: str, pick: Callable[[Target], float]) -> ql.QuoteHandle:
        def picked(found: dict[int, Target]) -> float:
            if number not in found:
                raise PricingError(cause)
            return pick(found[number])

        return bridge.quote(picked)

    pricers = []
    for number, coupon in enumerate(coupons):
        rate = unpaid[number].rates[0] if number in unpaid else None
        bounds = (-np.inf, np.inf) if rate is None else (rate.floor, rate.cap)
        cause = str(refusal(coupon, "had been paid when the model was attached; attach again on this date"))
        target, live = bridge.result().get(number), functools.partial(quote, number, cause)
        if isinstance(index := as_cms_index(coupon.index()), ql.SwapSpreadIndex):
            require_readable(coupon, index)
            pricers.append(carrying_spread_pricer(*bounds, index, live))
        else:
            pricers.append(carrying_pricer(*bounds, target, live))
    return pricers


@dataclass(eq=False)
class _Valued:
    """An instrument's value in the model, by cash flow, and a way to ask what QuantLib makes of the same flows."""

    values: Floats
    settles: Floats
    allowed: float
    in_quantlib: Callable[[], float]

    @property
    def npv(self) -> float:
        return float(self.values.sum())

    @functools.cached_property
    def spread(self) -> float:
        """Zero, if QuantLib's engine will give the model's value."""
        if not abs(self.in_quantlib() - self.npv) <= self.allowed:
            raise not_carried("the value of one of these coupons")
        return 0.0


def _set_discounting_engine(
    instrument: ql.Swap | ql.Bond,
    terms: CmsTerms,
    coupons: Sequence[ql.FloatingRateCoupon],
    model: LevyForwardPriceModel,
    price: _Price,
) -> None:
    is_bond, curve, legs = isinstance(instrument, ql.Bond), model.discount_curve, legs_of(instrument)
    signs = [1.0] if is_bond else [-1.0 if instrument.payer(number) else 1.0 for number in range(len(legs))]
    settles = np.array([flow.settles for flow in terms.flows], float)
    rounding = _ROUNDING * sum(abs(flow.notional or 0.0) for flow in terms.flows)

    def in_quantlib() -> float:
        start = curve.referenceDate()
        return sum(
            sign * ql.CashFlows.npv(leg, curve, False, start, start) for sign, leg in zip(signs, legs, strict=True)
        )

    def valued() -> _Valued:
        values, error = np.zeros(len(settles)), 0.0
        for part in price([terms]):
            np.add.at(values, part.holding.flow, part.values)
            error += part.errors.sum()
        return _Valued(values, settles, error + rounding, in_quantlib)

    bridge = Bridge(model, [*(coupon.index() for coupon in coupons), *coupons], valued)
    guarded = ql.ZeroSpreadedTermStructure(curve, bridge.quote(lambda found: found.spread))
    guarded.enableExtrapolation()  # the model's own reading has kept to the curve's range
    engine = (ql.DiscountingBondEngine if is_bond else ql.DiscountingSwapEngine)(ql.YieldTermStructureHandle(guarded))
    set_engine(instrument, engine, bridge, _AttachedBond if is_bond else _AttachedFlows)
    instrument._model_curve, instrument._cms_terms = curve, terms


def terms_of(instrument: ql.Instrument) -> CmsTerms:
    """An instrument's terms. If its pricers cannot be lent, those that were read when it was attached will serve."""
    kept = None if hasattr(ql.FloatingRateCoupon, "pricer") else getattr(instrument, "_cms_terms", None)
    return kept or CmsTerms.of(instrument)


class _AttachedFlows(Attached):
    """A swap or a bond that keeps the model's discount curve, and its terms as they were read."""

    _model_curve: ql.YieldTermStructureHandle
    _cms_terms: CmsTerms


class _AttachedBond(_AttachedFlows):
    """A bond whose prices come from Python where QuantLib's engine raises. Prices at a yield are QuantLib's own."""

    def settlementValue(self: Any, *arguments: Any) -> float:
        if arguments or self._bridge is None:
            return ql.Bond.settlementValue(self, *arguments)
        with contextlib.suppress(RuntimeError):
            return ql.Bond.settlementValue(self)
        found, date = self._bridge.result(), self.settlementDate()
        return float(found.values[found.settles > date.serialNumber()].sum()) / self._model_curve.discount(date)

    def dirtyPrice(self: Any, *arguments: Any) -> float:
        if arguments or self._bridge is None or not (notional := self.notional(self.settlementDate())):
            return ql.Bond.dirtyPrice(self, *arguments)
        return 100 * self.settlementValue() / notional

    def cleanPrice(self: Any, *arguments: Any) -> float:
        if arguments or self._bridge is None:
            return ql.Bond.cleanPrice(self, *arguments)
        return self.dirtyPrice() - self.accruedAmount()
