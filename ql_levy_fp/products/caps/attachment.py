"""Attach a model to a cap, through QuantLib's Bachelier engine on a surface of the model's own vols.

The surface has a node at each fixing date and effective strike of the one cap, so nothing is interpolated. Where a
timing adjustment takes a caplet below its intrinsic value, no vol gives its price, and its discount factor is scaled.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import QuantLib as ql

from ...arrays import Floats, Ints
from ...market.dates import DAYS_PER_YEAR, from_serial, today
from ...market.periods import last_settled
from ...methods import bachelier
from ...model import LevyForwardPriceModel
from ..bridge import ADJUSTED_FORWARDS, Attached, Bridge, callback, not_carried, set_engine
from ..coupon_kinds import not_floating, pricers_adjust
from ..holdings import Priced
from ..surfaces import constant, normal_grid
from .results import coupon_values
from .terms import CapHolding, CapTerms, PricedCaps

Node = tuple[int, float]
"""The serial number of a fixing date, and a strike on the index's rate."""

_CLOCK_RATE = 0.1
_MATCH = 1e-13  # allowed between the stock engine's time value and the model's, per unit of the options' weights


class _State(NamedTuple):
    vols: dict[Node, float]
    scales: dict[int, float]  # of discount factors, by payment date
    prices: Floats  # by coupon
    obstacle: str | None  # what keeps the stock engine from giving their sum
    date: int
    settled: int

    @property
    def npv(self) -> float:
        return float(self.prices.sum())


def attach_cap(
    instrument: ql.CapFloor, model: LevyForwardPriceModel, price: Callable[[Sequence[CapTerms]], PricedCaps]
) -> None:
    """Set a live engine on a cap. One that cannot be priced today is refused, and keeps the engine that it had."""
    terms = CapTerms.of(instrument)
    coupons = [ql.as_floating_rate_coupon(flow) for flow in terms.leg]
    for flow, coupon in zip(terms.leg, coupons, strict=True):
        if coupon is None:
            raise not_floating(flow)
    positive = all(coupon.gearing() > 0 and coupon.nominal() > 0 for coupon in coupons)

    payments = np.array([coupon.date().serialNumber() for coupon in coupons], np.int64)

    def compute() -> _State:
        priced = price([terms])
        prices = coupon_values(priced, len(coupons))
        floored = list(map(_at_least_intrinsic, priced))
        vols, obstacle = _node_vols(floored) if positive else ({}, "a negative gearing, or a notional of zero or less")
        scales = _scales(payments, prices, coupon_values(floored, len(coupons)))
        if not all(scale > 0 for scale in scales.values()):
            obstacle = "a timing adjustment that outweighs the value of a payment"
        if pricers_adjust(coupons):
            obstacle = ADJUSTED_FORWARDS
        return _State(vols, scales, prices, obstacle, today().serialNumber(), last_settled(model.discount_curve))

    bridge = Bridge(model, [*(coupon.index() for coupon in coupons), *coupons], compute)
    surface = _Surface(bridge)

    def discount(serial: int) -> float:
        state = surface.refresh()
        if state.obstacle:
            raise not_carried(state.obstacle)
        if serial <= state.settled:
            return 1e-200
        return model.discount_curve.discount(ql.Date(serial)) * state.scales.get(serial, 1.0)

    surface.refresh()
    set_engine(instrument, ql.BachelierCapFloorEngine(_curve_of(discount, bridge), surface.handle), bridge, _OwnPrices)


def _at_least_intrinsic(part: Priced[CapHolding]) -> Priced[CapHolding]:
    """The prices that vols alone can give."""
    return replace(part, valuation=replace(part.valuation, time_value=np.maximum(part.valuation.time_value, 0)))


def _scales(payments: Ints, prices: Floats, carried: Floats) -> dict[int, float]:
    """For the payment dates where they differ, the value of the coupons over what vols alone can give them."""
    scales = {}
    for date in np.unique(payments[prices != carried]).tolist():
        total = carried[payments == date].sum()
        scales[date] = float(prices[payments == date].sum() / total) if total else 0.0
    return scales


def _node_vols(priced: PricedCaps) -> tuple[dict[Node, float], str | None]:
    """The normal vol, with time running to the fixing date, that gives the time value at each node; or why none does.

    Options on different periods can meet at a node. They get the one vol that gives their total.
    """
    now = today().serialNumber()
    parts = []
    for part in priced:
        held, caplets, value = part.holding, part.holding.payoff, part.valuation.time_value
        parts.append([held.fixing, caplets.strike, held.amount, caplets.annuity, caplets.moneyness, value])
    table = np.concatenate([np.empty((6, 0)), *parts], axis=1)
    table = table[:, table[0] > now]
    if not table.size:
        return {}, None
    fixing, strike, weight, annuity, moneyness, value = table[:, np.lexsort(table[1::-1])]
    first = np.append(True, (np.diff(fixing) != 0) | (np.diff(strike) != 0))
    node, time = np.cumsum(first) - 1, (fixing - now) / DAYS_PER_YEAR
    share = weight / np.bincount(node, abs(weight))[node]
    total = np.bincount(node, abs(share) * value).astype(float)
    vols, _ = bachelier.implied_vols(total, node, abs(share) * annuity, moneyness, time)
    missed = np.bincount(node, share * (annuity * bachelier.time_value(moneyness, vols[node] * np.sqrt(time)) - value))
    if not (abs(missed) <= _MATCH).all():
        date = from_serial(fixing[first][np.argmax(abs(missed))])
        return {}, f"options bought and sold on different periods with one strike and the fixing date {date}"
    nodes = zip(fixing[first].astype(int).tolist(), strike[first].tolist(), strict=True)
    return dict(zip(nodes, vols.tolist(), strict=True)), None


class _OwnPrices(Attached):
    """The stock engine gives only the total of caplets that share a vol, if anything. This gives each its part."""

    def optionletsPrice(self) -> tuple[float, ...]:
        if self._bridge is None:
            return ql.CapFloor.optionletsPrice(self)
        return tuple(self._bridge.result().prices.tolist())


class _Surface:
    """A handle to the vols at a cap's nodes. A surface freezes its times, so a new date needs a new surface."""

    def __init__(self, bridge: Bridge[_State]) -> None:
        self.handle = ql.RelinkableOptionletVolatilityStructureHandle()
        self._bridge, self._date = bridge, 0

    def refresh(self) -> _State:
        state = self._bridge.result()
        if state.date != self._date:
            self.handle.linkTo(self._build(state.date, state.vols))
            self._date = state.date
        return state

    def _build(self, now: int, nodes: Mapping[Node, float]) -> ql.OptionletVolatilityStructure:
        def quote(node: Node) -> ql.QuoteHandle:
            return self._bridge.quote(lambda state: state.vols.get(node, 0.0))

        dates = sorted({date for date, _ in nodes}) or [now + 1]
        strikes = sorted({strike for _, strike in nodes}) or [0.0]
        # Two of each are needed, and only a node that has another after it is read without rounding.
        dates.append(dates[-1] + 1)
        strikes.append(2 * abs(strikes[-1]) + 1)
        unused = constant(0.0)
        quotes = [[quote((date, k)) if (date, k) in nodes else unused for k in strikes] for date in dates]
        surface = ql.StrippedOptionletAdapter(normal_grid(list(map(ql.Date, dates)), strikes, quotes))
        surface.enableExtrapolation()  # a caplet paid before the curve starts has no node
        return surface


def _curve_of(discount: Callable[[int], float], bridge: Bridge[Any]) -> ql.YieldTermStructureHandle:
    """A curve that starts today and asks ``discount`` for the factor of each date, by serial number.

    The stock engine reads it first, for every unpaid caplet. So the model's errors surface even when no vol is needed,
    and payments that are past stay out even if the user's curve starts before them. A composite curve passes Python
    only the simple rates of two others; for flat curves at ``r`` and ``2r`` their ratio is ``1 + exp(r t)``.
    """

    def simple_rate(slow: float, fast: float) -> float:
        days = max(round(math.log(fast / slow - 1) / _CLOCK_RATE * DAYS_PER_YEAR), 1)
        return (1 / discount(today().serialNumber() + days) - 1) / (days / DAYS_PER_YEAR)

    rates = bridge.quote(lambda _: _CLOCK_RATE), constant(2 * _CLOCK_RATE)
    clocks = (ql.YieldTermStructureHandle(ql.FlatForward(0, ql.NullCalendar(), r, ql.Actual365Fixed())) for r in rates)
    return ql.YieldTermStructureHandle(ql.CompositeZeroYieldStructure(*clocks, callback(simple_rate), ql.Simple))
