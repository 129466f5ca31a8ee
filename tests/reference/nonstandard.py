"""Non-standard swaps, QuantLib's Gaussian price for options on them, and their value on simulated paths."""

import numpy as np
import pytest
import QuantLib as ql

from .swaptions import TODAY, schedule

NOTIONAL = 1e4  # so that prices are in bp
KAPPA, SIGMA = 0.03, 0.01

needs_exercise = pytest.mark.skipif(
    not hasattr(ql.NonstandardSwaption, "exercise"), reason="this QuantLib hides a NonstandardSwaption's exercise"
)


def nonstandard(index, sizes=(1, 1, 1, 1), rates=0.022, gearings=1.0, spreads=0.0, payer=True, **terms):
    """Yearly against half-yearly, with one of ``sizes`` for each year."""
    years, start = len(sizes), terms.get("start", ql.TARGET().advance(TODAY, ql.Period("1Y")))
    notionals = NOTIONAL * np.array(sizes, float)
    floating = NOTIONAL * np.repeat(terms.get("floating_sizes", sizes), 2).astype(float)
    return ql.NonstandardSwap(
        ql.Swap.Payer if payer else ql.Swap.Receiver,
        notionals.tolist(),
        floating.tolist(),
        terms.get("fixed_schedule") or schedule(start, years, "1Y"),
        np.resize(rates, years).tolist(),
        ql.Thirty360(ql.Thirty360.BondBasis),
        schedule(start, years, "6M"),
        index,
        np.resize(gearings, 2 * years).tolist(),
        np.resize(spreads, 2 * years).tolist(),
        ql.Actual360(),
        *terms.get("exchanges", (False, False)),
    )


def notices(swap):
    """The fixing date of each fixed period's start."""
    return [swap.iborIndex().fixingDate(date) for date in list(swap.fixedSchedule())[:-1]]


def gaussian_price(swap, exercise, curve, points=128):
    """QuantLib's price in Hull-White. At the default ``points`` it is within 0.03 bp of its limit."""
    gsr = ql.Gsr(curve, [], [ql.makeQuoteHandle(SIGMA)], [ql.makeQuoteHandle(KAPPA)], 15.0)
    swaption = ql.NonstandardSwaption(swap, exercise)
    swaption.setPricingEngine(
        ql.Gaussian1dNonstandardSwaptionEngine(gsr, points, 7.0, True, False, ql.QuoteHandle(), curve)
    )
    return swaption.NPV()


def delivered_on_paths(paths, date, swap, index, begin=None):
    """The value on ``date`` of the periods from then on. With ``begin``, a period that holds it is cut short."""
    total = 0.0
    for number, sign in enumerate((-1, 1)):
        for flow in swap.leg(number):
            if (coupon := ql.as_coupon(flow)) is not None:
                start, end = coupon.accrualStartDate(), coupon.accrualEndDate()
            if (start < date) if begin is None else (end <= begin):
                continue
            amount = flow.amount() if coupon is None else 0.0  # capital goes with the coupon before it
            if coupon is not None:
                first = start if begin is None else max(start, begin)
                if floating := ql.as_floating_rate_coupon(flow):
                    rate = floating.gearing() * paths.forward(date, index, first, end) + floating.spread()
                else:
                    rate = coupon.rate()
                amount = coupon.nominal() * coupon.dayCounter().yearFraction(first, end) * rate
            total = total + sign * amount * paths.bond(date, flow.date())
    return total if swap.payer(0) else -total
