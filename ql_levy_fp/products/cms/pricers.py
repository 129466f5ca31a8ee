"""A stock pricer that gives one CMS coupon the model's rate.

Only the coupon's total rate must be right. ``bachelier_pricer`` adds some options to the forward and takes others away,
and each is worth more as its vol rises. So one that is added can take up any excess of the model's rate, and one that
is taken away any shortfall. The pricer is chosen once, to have both if it can. A plain coupon has only one, for the
sign of its adjustment, and raises if that sign turns.

Two options need two vols. They come from a cube whose smile is a straight line, and whose forward is always zero.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import QuantLib as ql

from ...methods import bachelier
from ..bridge import not_carried
from ..surfaces import constant

_APART = 1e-8  # the least gap between strikes, or from a strike to the forward, that rounding cannot upset
_NOISE = 1e-13
_NO_BOUND = 1e3


def flat_vols(vol: ql.QuoteHandle, day_counter: ql.DayCounter) -> ql.SwaptionVolatilityStructure:
    """One normal vol for all swaptions."""
    return ql.ConstantSwaptionVolatility(0, ql.NullCalendar(), ql.Following, vol, day_counter, ql.Normal)


def bachelier_pricer(vols: ql.SwaptionVolatilityStructure, calls: bool, puts: bool) -> ql.CmsCouponPricer:
    """A pricer of ``F + call(F) − put(F) + put(floor) − call(cap)``, in which the calls or the puts may be left out.

    The pricer keeps the day counter of its first vols for the durations of bonds. Under 1/1 these are all equal, so
    its convexity term is exactly zero.
    """
    settings = ql.LinearTsrPricerSettings()
    settings.withRateBound(-_NO_BOUND if puts else _NO_BOUND, _NO_BOUND if calls else -_NO_BOUND)
    handle = ql.RelinkableSwaptionVolatilityStructureHandle(flat_vols(constant(0.0), ql.OneDayCounter()))
    pricer = ql.LinearTsrPricer(handle, constant(0.0), ql.YieldTermStructureHandle(), settings)
    handle.linkTo(vols)
    return pricer


class Target(NamedTuple):
    """What the model finds for a coupon, on its index's rate."""

    forward: float
    rate: float
    time: float  # to the fixing


Quote = Callable[[Callable[[Target], float]], ql.QuoteHandle]
"""Makes a live quote of a function of a coupon's target."""


class _Option(NamedTuple):
    held: int  # 1 if it is added to the rate, and −1 if it is taken away
    side: int  # 1 for a call, and −1 for a put
    strike: float


class _Switches(NamedTuple):
    """Which options the pricer of a coupon with these bounds keeps."""

    floor: float
    cap: float
    calls: bool
    puts: bool

    def options(self, forward: float) -> list[_Option]:
        """With calls and puts together, the two at the forward cancel."""
        calls = [_Option(-1, 1, self.cap), *[_Option(1, 1, forward)] * (not self.puts)] * self.calls
        puts = [_Option(1, -1, self.floor), *[_Option(-1, -1, forward)] * (not self.calls)] * self.puts
        return [option for option in calls + puts if math.isfinite(option.strike)]

    def vols(self, target: Target) -> tuple[float, float] | None:
        """The vols at the strikes zero and one that give the target, if there are any."""
        forward, options = target.forward, self.options(target.forward)
        strikes = [option.strike for option in options]
        centre = forward if len(options) == 1 else 0.0  # the forward of the vols
        kinks = [*strikes, forward] if self.calls and self.puts else strikes
        if len(options) > 1 and np.diff(sorted(kinks)).min() < _APART:
            return None
        # The pricer takes each option's intrinsic value, and from the vols the price of its side out of the money.
        gap = target.rate - forward
        for held, side, strike in options:
            outside = max((-1 if strike < forward else 1) * (centre - strike), 0.0)
            gap -= held * (max(side * (forward - strike), 0.0) + outside)
        vols = [0.0] * len(options)
        if abs(gap) > _NOISE:
            if (place := next((n for n, option in enumerate(options) if option.held * gap > 0), None)) is None:
                return None
            inputs = abs(gap), 1.0, centre - strikes[place], target.time
            vols[place] = float(bachelier.option_vols(*np.array(inputs)[:, None])[0])
        slope = (vols[1] - vols[0]) / (strikes[1] - strikes[0]) if len(options) > 1 else 0.0
        return vols[0] - slope * strikes[0], vols[0] + slope * (1 - strikes[0])


def carrying_pricer(floor: float, cap: float, target: Target | None, quote: Quote) -> ql.CmsCouponPricer:
    """A live pricer for a coupon with these bounds. ``target`` is today's, or ``None`` if the coupon has fixed."""
    choices = [_Switches(floor, cap, calls, puts) for calls, puts in ((True, True), (True, False), (False, True))]
    choices = [choice for choice in choices if choice.options(0.0)]
    chosen = max(choices, key=lambda own: (target is None or own.vols(target) is not None, len(own.options(0.0))))

    def vol(place: int) -> ql.QuoteHandle:
        def pick(now: Target) -> float:
            if (vols := chosen.vols(now)) is None:
                raise not_carried("the convexity adjustment that a CMS coupon has now")
            return vols[place]

        return quote(pick)

    vols = flat_vols(vol(0), ql.Actual365Fixed()) if len(chosen.options(0.0)) == 1 else _straight_cube(vol(0), vol(1))
    return bachelier_pricer(vols, chosen.calls, chosen.puts)


def _straight_cube(at_zero: ql.QuoteHandle, at_one: ql.QuoteHandle) -> ql.SwaptionVolatilityStructure:
    """Normal vols on a straight line in the strike, about a forward of zero."""
    calendar, basis, tenors = ql.NullCalendar(), ql.Actual365Fixed(), [ql.Period(1, ql.Years), ql.Period(2, ql.Years)]
    curve = ql.YieldTermStructureHandle(ql.FlatForward(0, calendar, 0.0, basis))
    start = ("ql_levy_fp", tenors[0], 0, ql.EURCurrency(), calendar)
    floating = ql.IborIndex(*start, ql.Unadjusted, False, basis, curve)
    index = ql.SwapIndex(*start, tenors[0], ql.Unadjusted, basis, floating)
    at_money = ql.SwaptionVolatilityMatrix(
        calendar, ql.Unadjusted, tenors, tenors, ql.Matrix(2, 2, 0.0), basis, True, ql.Normal
    )
    at_money.enableExtrapolation()
    base = ql.SwaptionVolatilityStructureHandle(at_money)
    cube = ql.InterpolatedSwaptionVolatilityCube(
        base, tenors, tenors, [0.0, 1.0], [[at_zero, at_one]] * 4, index, index, False
    )
    cube.enableExtrapolation()
    return cube
