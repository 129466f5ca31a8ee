"""The inputs at which a stock Black pricer gives a capped, floored or mistimed coupon the model's value.

The pricer's rate is ``F′ + put(floor) − call(cap)``, where ``F′`` is its own adjusted forward. Options get their
implied normal vols. The model's timing adjustment goes through QuantLib's, which for an Ibor rate is ``σ² (a − ρ b)``:
``σ`` is the vol at the strike ``F``, ``ρ`` is a correlation, and ``b`` is zero for a payment by the period's start. The
pricer of overnight coupons has no such term, so there the options' vols take the adjustment.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
import QuantLib as ql

from ...market.dates import DAYS_PER_YEAR, is_overnight, today
from ...market.periods import refusal
from ...methods import bachelier
from ...warn import warn
from ..caps.terms import CapTerms, PricedCaps
from ..surfaces import constant, straight_smile
from .strikes import Strikes

_PLATEAU = 1e-9  # on each side of a strike, which is found only to rounding
_ANY_VOL = 0.01
_MOST_ROUNDS = 60
_NEGLIGIBLE = 1e-5  # of notional: what a coupon may lack without a warning


class Carried(NamedTuple):
    """A coupon as the model prices it. ``twin`` pays its bare rate; ``indexed`` is its pricer's choice of forward."""

    twin: ql.FloatingRateCoupon
    strikes: Strikes
    indexed: bool

    @property
    def terms(self) -> CapTerms:
        """An option at each strike. With no strike, any option shows the timing adjustment."""
        strikes = self.strikes.distinct or [0.0]
        return CapTerms([self.twin], strikes[:1], strikes[1:])


class Inputs(NamedTuple):
    """Vols by strike, the vol at the forward, and the correlation."""

    vols: dict[float, float]
    forward_vol: float = 0.0
    correlation: float = 0.0


Quote = Callable[[Callable[[Inputs], float]], ql.QuoteHandle]
"""Makes a live quote of one of a coupon's inputs."""


def vol_quotes(strikes: Strikes, quote: Quote) -> dict[float, ql.QuoteHandle]:
    """The vol at each of the coupon's strikes."""

    def at(strike: float) -> ql.QuoteHandle:
        return quote(lambda inputs: inputs.vols.get(strike, 0.0))

    return {strike: at(strike) for strike in strikes.distinct}


def timing_pricer(coupon: Carried, quote: Quote) -> ql.IborCouponPricer:
    """A pricer that adjusts the forward. Its smile has the forward's vol everywhere but close to the strikes."""
    elsewhere, width = quote(lambda inputs: inputs.forward_vol), _plateau(coupon.strikes)
    nodes: dict[float, ql.QuoteHandle] = {}
    for strike, vol in vol_quotes(coupon.strikes, quote).items():
        nodes |= {strike - 3 * width: elsewhere, strike - 2 * width: elsewhere, strike - width: vol}
        nodes |= {strike + width: vol, strike + 2 * width: elsewhere, strike + 3 * width: elsewhere}
    return _adjusting(
        straight_smile(nodes or {0.0: elsewhere}), quote(lambda inputs: inputs.correlation), coupon.indexed
    )


def pricer_inputs(coupons: Sequence[Carried], priced: PricedCaps) -> list[Inputs]:
    """For each coupon, from the prices of their ``terms``. Time runs to the last fixing date."""
    found = [Inputs({}) for _ in coupons]
    for part in priced:
        options, owners, got = part.holding.payoff, part.holding.owner, part.valuation
        time = (part.holding.fixing - today().serialNumber()) / DAYS_PER_YEAR
        annuity, moneyness = options.annuity, options.moneyness
        if (plain := (time > 0) & (got.adjustment == 0)).any():
            vols = bachelier.option_vols(*(array[plain] for array in (got.time_value, annuity, moneyness, time)))
            for owner, strike, vol in zip(owners[plain], options.strike[plain], vols.tolist(), strict=True):
                found[owner].vols[float(strike)] = vol
        adjustment = got.adjustment / annuity
        inside = np.maximum(options.side * moneyness, 0) - np.maximum(options.side * (moneyness + adjustment), 0)
        time_value = np.maximum(got.time_value / annuity + inside, 0)  # about the model's forward, and undiscounted
        for owner in np.unique(owners[(time > 0) & ~plain]).tolist():
            own = np.flatnonzero(owners == owner)
            time_values = dict(zip(options.strike[own].tolist(), time_value[own].tolist(), strict=True))
            forward = options.periods.forward[options.period[own[0]]]
            found[owner] = _Mistimed(coupons[owner], forward, adjustment[own[0]], time_values, time[own[0]]).inputs()
    return found


class _Mistimed(NamedTuple):
    """A coupon with a timing adjustment. Amounts are rates."""

    coupon: Carried
    forward: float
    adjustment: float
    time_values: dict[float, float]
    time: float

    def inputs(self) -> Inputs:
        a, b = _adjustment_terms(self.coupon)
        strikes = self.coupon.strikes
        shared = [strike for strike in strikes.distinct if abs(strike - self.forward) < 2 * _plateau(strikes)]
        carried = self.adjustment if b or a * self.adjustment > 0 else 0.0
        vols, lacking = self._vols(carried)
        if b:
            forward_vol = vols[shared[0]] if shared else _ANY_VOL
            return Inputs(vols, forward_vol, (a - carried / forward_vol**2) / b)
        forward_vol = math.sqrt(carried / a) if carried else 0.0
        # An option that is struck at the forward shares its vol with the adjustment, so it takes what that misses.
        for _ in range(_MOST_ROUNDS if shared else 0):
            if abs(vols[shared[0]] - forward_vol) <= 1e-14 * forward_vol:
                break
            forward_vol = vols[shared[0]]
            vols, lacking = self._vols(a * forward_vol**2, shared[0])
        if abs(lacking) * self.coupon.twin.accrualPeriod() > _NEGLIGIBLE:
            cause = (
                f"lacks a timing adjustment of {lacking * 1e4:.2g} bp in its rate, which QuantLib's pricer cannot carry"
            )
            remedy = "A ql.Cap or a ql.Floor on the plain leg is priced exactly"
            warn(f"{refusal(self.coupon.twin, cause)}. {remedy}")
        return Inputs(vols, forward_vol)

    def _vols(self, carried: float, preferred: float | None = None) -> tuple[dict[float, float], float]:
        """The options' vols if the pricer adds ``carried`` to the forward, and what the rate then still lacks."""
        strikes, forward = self.coupon.strikes, self.forward + carried
        lacking = strikes.clip(self.forward + self.adjustment) - strikes.clip(forward)
        order = sorted(strikes.distinct, key=lambda strike: (strike != preferred, -self.time_values[strike]))
        values = []
        for strike in order:
            sign = 1 if strike == strikes.floor else -1
            values.append(max(self.time_values[strike] + sign * lacking, 0.0))
            lacking -= sign * (values[-1] - self.time_values[strike])
        if not order:
            return {}, lacking
        ones = np.ones(len(order))
        vols = bachelier.option_vols(np.array(values), ones, forward - np.array(order), self.time * ones)
        return dict(zip(order, vols.tolist(), strict=True)), lacking


def _adjustment_terms(coupon: Carried) -> tuple[float, float]:
    """``a`` and ``b`` of QuantLib's timing adjustment, measured on the twin."""
    twin = coupon.twin
    if is_overnight(twin.index()):
        return 0.0, 0.0
    unit, adjustments = straight_smile({0.0: constant(1.0)}), []
    for correlation in 0.0, 1.0:
        twin.setPricer(_adjusting(unit, constant(correlation), coupon.indexed))
        adjustments.append(twin.convexityAdjustment())
    twin.setPricer(plain_pricer(coupon.indexed))
    return adjustments[0], adjustments[0] - adjustments[1]


def plain_pricer(indexed: bool, smile: ql.OptionletVolatilityStructureHandle | None = None) -> ql.IborCouponPricer:
    """A pricer that adjusts the forward only in arrears."""
    smile = ql.OptionletVolatilityStructureHandle() if smile is None else smile
    return ql.BlackIborCouponPricer(smile, ql.BlackIborCouponPricer.Black76, constant(1.0), indexed)


def _adjusting(
    smile: ql.OptionletVolatilityStructureHandle, correlation: ql.QuoteHandle, indexed: bool
) -> ql.IborCouponPricer:
    return ql.BlackIborCouponPricer(smile, ql.BlackIborCouponPricer.BivariateLognormal, correlation, indexed)


def _plateau(strikes: Strikes) -> float:
    distinct = strikes.distinct
    return min(_PLATEAU, (distinct[1] - distinct[0]) / 8) if len(distinct) == 2 else _PLATEAU
