"""Find the rebate of a ``ql.RebatedExercise``, whose type QuantLib's wrapper hides once it is in a swaption.

QuantLib's engine for non-standard swaptions adds the rebate to each exercise value. Given a certain payment and no
volatility, it takes the date with the highest rebate; if its integrals are also cut short, so that waiting loses
value, it takes the first date. Either price then differs from that of a plain exercise by the rebate.
"""

from __future__ import annotations

import QuantLib as ql

from ..market.dates import today
from .surfaces import constant

_NOISE = 1e-10


def has_rebate(exercise: ql.Exercise) -> bool:
    """Whether the highest rebate still to come, or the next one, is other than zero."""
    if exercise.type() != ql.Exercise.Bermudan or exercise.lastDate() <= today():
        return False  # the wrapper makes rebates only for Bermudans
    day_count, far = ql.Actual365Fixed(), ql.Schedule([ql.Date(1, 1, 2198), ql.Date(1, 1, 2199)])
    payment = ql.NonstandardSwap(
        ql.Swap.Receiver, [1.0], [0.0], far, [1.0], day_count, far, ql.Euribor1Y(), [1.0], [0.0], day_count
    )
    flat = ql.YieldTermStructureHandle(ql.FlatForward(today(), 0.0, day_count))
    certain = ql.Gsr(flat, [], [constant(1e-12)], [constant(0.0)], 300.0)
    given, plain = (
        ql.NonstandardSwaption(payment, kind) for kind in (exercise, ql.EuropeanExercise(exercise.lastDate()))
    )
    for deviations, extrapolated in (7.0, True), (0.5, False):
        engine = ql.Gaussian1dNonstandardSwaptionEngine(certain, 2, deviations, extrapolated, extrapolated)
        given.setPricingEngine(engine)
        plain.setPricingEngine(engine)
        if abs(given.NPV() - plain.NPV()) > _NOISE:
            return True
    return False
