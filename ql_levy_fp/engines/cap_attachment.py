"""Attach a model to a cap, through QuantLib's Bachelier engine on a surface of the model's own vols.

The surface has a node at each fixing date and effective strike of the one cap, so nothing is interpolated.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import QuantLib as ql

from ..arrays import Floats
from ..errors import PricingError
from ..market.dates import DAYS_PER_YEAR, from_serial, today
from ..market.periods import last_settled, refusal
from ..model import LevyForwardPriceModel
from ..numerics import bachelier
from .bridge import Bridge, callback, explain_errors
from .cap_resolution import CapOptions, CapTerms
from .cap_results import TimeValues

Node = tuple[int, float]
"""The serial number of a fixing date, and a strike on the index's rate."""

_CLOCK_RATE = 0.1
_MATCH = 1e-13  # allowed between the stock engine's time value and the model's, per unit of the options' weights


class _State(NamedTuple):
    vols: dict[Node, float]
    prices: Floats  # by coupon
    date: int
    settled: int


def attach_cap(
    instrument: ql.CapFloor,
    model: LevyForwardPriceModel,
    price: Callable[[Sequence[CapTerms]], Sequence[tuple[CapOptions, TimeValues]]],
) -> None:
    """Set a live engine on a cap. One that cannot be priced today is refused, and keeps the engine that it had."""
    terms = CapTerms.of(instrument)
    coupons = []
    for flow in terms.leg:
        if (coupon := ql.as_floating_rate_coupon(flow)) is None:
            raise refusal(flow, "is not a floating-rate coupon; a gearing of zero makes a fixed one")
        if coupon.gearing() < 0:
            raise refusal(
                flow,
                "has a negative gearing, for which QuantLib's cap engines price the opposite option with a minus "
                "sign, whatever the vol. Use npv or results",
            )
        coupons.append(coupon)

    def compute() -> _State:
        priced, prices = price([terms]), np.zeros(len(terms.leg))
        for options, found in priced:
            np.add.at(prices, options.position, options.values(found.value))
        return _State(node_vols(priced), prices, today().serialNumber(), last_settled(model.discount_curve))

    bridge = Bridge(model, [coupon.index() for coupon in coupons], compute)
    surface = _Surface(bridge)

    def discount(serial: int) -> float:
        state = surface.refresh()
        return model.discount_curve.discount(ql.Date(serial)) if serial > state.settled else 1e-200

    surface.refresh()
    instrument.setPricingEngine(ql.BachelierCapFloorEngine(_curve_of(discount, bridge), surface.handle))
    explain_errors(instrument)


def node_vols(priced: Sequence[tuple[CapOptions, TimeValues]]) -> dict[Node, float]:
    """The normal vol, with time running to the fixing date, that gives the time value at each node.

    Options on different periods can meet at a node. They get the one vol that gives their total.
    """
    now = today().serialNumber()
    parts = [[part.fixing, part.strike, part.weight, part.annuity, part.moneyness, got.value] for part, got in priced]
    table = np.concatenate([np.empty((6, 0)), *parts], axis=1)
    table = table[:, (table[0] > now) & (table[2] != 0)]
    if not table.size:
        return {}
    fixing, strike, weight, annuity, moneyness, value = table[:, np.lexsort(table[1::-1])]
    first = np.append(True, (np.diff(fixing) != 0) | (np.diff(strike) != 0))
    node, time = np.cumsum(first) - 1, (fixing - now) / DAYS_PER_YEAR
    share = weight / np.bincount(node, abs(weight))[node]
    vols, _ = bachelier.implied_vols(np.bincount(node, abs(share) * value), node, abs(share) * annuity, moneyness, time)
    missed = np.bincount(node, share * (annuity * bachelier.time_value(moneyness, vols[node] * np.sqrt(time)) - value))
    if not (abs(missed) <= _MATCH).all():
        raise PricingError(
            f"options bought and sold on different periods share a strike and the fixing date "
            f"{from_serial(fixing[first][np.argmax(abs(missed))])}, for which QuantLib's engine takes one vol. "
            "Use npv or results"
        )
    nodes = zip(fixing[first].astype(int).tolist(), strike[first].tolist(), strict=True)
    return dict(zip(nodes, vols.tolist(), strict=True))


def normal_surface(
    dates: Sequence[ql.Date], strikes: Sequence[float], quotes: Sequence[Sequence[ql.QuoteHandle]]
) -> ql.OptionletVolatilityStructure:
    """Normal vols, linear between nodes in strike and in Act/365F time. Its node times are frozen as of today."""
    stripped = ql.StrippedOptionlet(
        0, ql.NullCalendar(), ql.Following, ql.Euribor6M(), dates, strikes, quotes, ql.Actual365Fixed(), ql.Normal
    )
    return ql.StrippedOptionletAdapter(stripped)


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
        unused = ql.QuoteHandle(ql.SimpleQuote(0.0))
        quotes = [[quote((date, k)) if (date, k) in nodes else unused for k in strikes] for date in dates]
        surface = normal_surface(list(map(ql.Date, dates)), strikes, quotes)
        surface.enableExtrapolation()  # options of zero notional have no node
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

    rates = bridge.quote(lambda _: _CLOCK_RATE), ql.QuoteHandle(ql.SimpleQuote(2 * _CLOCK_RATE))
    clocks = (ql.YieldTermStructureHandle(ql.FlatForward(0, ql.NullCalendar(), r, ql.Actual365Fixed())) for r in rates)
    return ql.YieldTermStructureHandle(ql.CompositeZeroYieldStructure(*clocks, callback(simple_rate), ql.Simple))
