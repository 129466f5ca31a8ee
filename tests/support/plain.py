"""Models on plain year fractions, for tests of the numerical core."""

import numpy as np

from ql_levy_fp.dynamics.frame import Frame, Periods
from ql_levy_fp.methods.value import value
from ql_levy_fp.payoffs.caplets import Caplets


def discount(t):
    return np.exp(0.004 * t - 0.0004 * t**2)


def frame(horizon, basic_tenor=0.5, tenor=0.5):
    return Frame(np.linspace(0, horizon, round(horizon / basic_tenor) + 1), {"IBOR": tenor})


def periods(fixing, accrual=0.5, forward=None, spread=0.002, index="IBOR"):
    start = np.atleast_1d(np.asarray(fixing, float))
    end, ones = start + accrual, np.ones(len(start))
    growth = discount(start) / discount(end)
    forward = (growth - 1) / accrual + spread if forward is None else forward * ones
    return Periods(index, start if index else end, start, end, accrual * ones, forward, growth, discount(end), ones)


def grid(some_periods, strikes):
    """Period numbers and strikes of every pair."""
    return np.repeat(np.arange(len(some_periods)), len(strikes)), np.tile(np.asarray(strikes, float), len(some_periods))


def caplet_prices(dynamics, a_frame, some_periods, period, strike, *arguments, **options):
    return value(Caplets(some_periods, period, strike), dynamics, a_frame, *arguments, **options)


def caplets(dynamics, a_frame, some_periods, strikes, **options):
    """Caplet prices and their error estimates, with shape (periods, strikes)."""
    period, strike = grid(some_periods, strikes)
    prices = caplet_prices(dynamics, a_frame, some_periods, period, strike, **options)
    return prices.value.reshape(-1, len(strikes)), prices.error.reshape(-1, len(strikes))
