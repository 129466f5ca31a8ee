"""Find the rebates of a ``ql.RebatedExercise``, whose type QuantLib's wrapper hides once it is in a swaption.

QuantLib's engine for non-standard swaptions adds the rebate to each exercise value, and divides by a numeraire. Given
an empty swap and no volatility, it returns the highest rebate, or zero. With a negative numeraire it takes the other
side of every choice, and returns the lowest: the largest fee.
"""

from __future__ import annotations

import QuantLib as ql

from ..surfaces import constant

_NUMERAIRE_YEARS = 400.0
_SIGN_CHANGE_YEARS = 350.0  # later than any date that QuantLib has


def has_rebate(exercise: ql.Exercise, first: ql.Date) -> bool:
    """Whether exercise on any date from ``first`` on earns a rebate or costs a fee."""
    if exercise.type() != ql.Exercise.Bermudan or exercise.lastDate() < first:
        return False  # the wrapper makes rebates only for Bermudans
    day_count, far = ql.Actual365Fixed(), ql.Schedule([ql.Date(1, 1, 2198), ql.Date(1, 1, 2199)])
    empty = ql.NonstandardSwap(
        ql.Swap.Receiver, [0.0], [0.0], far, [0.0], day_count, far, ql.Euribor1Y(), [1.0], [0.0], day_count
    )
    swaption = ql.NonstandardSwaption(empty, exercise)
    for rate in 0.0, -1 / _SIGN_CHANGE_YEARS:  # at a simple rate r, the discount factor is 1 / (1 + r t)
        curve = ql.FlatForward(first - 1, rate, day_count, ql.Simple)
        curve.enableExtrapolation()
        certain = ql.Gsr(ql.YieldTermStructureHandle(curve), [], [constant(1e-12)], [constant(0.0)], _NUMERAIRE_YEARS)
        swaption.setPricingEngine(ql.Gaussian1dNonstandardSwaptionEngine(certain, 2, 7.0, True, True))
        if swaption.NPV() != 0:
            return True
    return False
