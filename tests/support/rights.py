"""Rights to exercise on plain year fractions. ``shift`` moves the curves, unevenly, by that many times their level."""

from dataclasses import replace

import numpy as np

from ql_levy_fp.payoffs.bonds import CallableBond, Cash, Nesting
from ql_levy_fp.payoffs.swaps import ExerciseRights, Swaps
from ql_levy_fp.payoffs.terms import Floating, Flows

from . import plain


def bermudan(first, count, strike, side=1.0, lag=0.0, shift=0.0, accrual=1.0):
    """Exercise at the start of each of ``count`` periods. Coupons are paid ``lag`` years after their ends."""
    periods = plain.periods(first + accrual * np.arange(count), accrual)
    paid, move = periods.end + lag, shift * np.cos(periods.start)
    curves = {"forward": periods.forward + move, "growth": periods.growth + move / 2}
    periods = replace(periods, payment=paid, discount=plain.discount(paid) * (1 - move), **curves)
    swap, period = np.triu_indices(count)
    flows = Flows(swap, paid[period], np.zeros(len(swap)), accrual * periods.discount[period])
    return ExerciseRights(
        Swaps(periods.expiry, periods, Floating(swap, period, np.ones(len(swap))), flows), strike, side
    )


def bond(years, coupon, calls, puts=(), put_price=0.99, shift=0.0, levels=None):
    """The calls at par, and the puts, of a bond with yearly coupons. Exercise pays the interest accrued."""

    def cash(time, amount):
        return Cash(time, amount * plain.discount(time) * (1 + shift * np.cos(time)))

    decision, is_call = np.array(sorted([(time, 1) for time in calls] + [(time, 0) for time in puts]), float).T
    paid = np.arange(1.0, years + 1)
    payments = cash(paid, coupon + (paid == years))
    proceeds = cash(decision, np.where(is_call, 1, put_price) + coupon * (decision % 1))
    nesting = None if levels is None else Nesting(np.array(levels), 10.0)
    rows = (decision, is_call > 0, proceeds, decision.astype(np.int64))
    return CallableBond(1.0, payments, *rows, cash(np.zeros(1), 1.0), 0.0, nesting).option(0.0).payoff
