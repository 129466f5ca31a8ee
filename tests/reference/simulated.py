"""A small synthetic market, and what the tests of simulation and of several factors build on it."""

import numpy as np
import QuantLib as ql

import ql_levy_fp as lfp

TODAY = ql.Date(15, 9, 2021)
NIG = lfp.NormalInverseGaussian.from_tails(4e-5, 90, 70)


def curve(rate):
    quote = rate if isinstance(rate, ql.Quote) else ql.SimpleQuote(rate)
    return ql.YieldTermStructureHandle(ql.FlatForward(0, ql.NullCalendar(), ql.QuoteHandle(quote), ql.Actual365Fixed()))


def model(dynamics, horizon="4Y", rate=0.004, spread=0.003):
    """On ESTR and on Euribor 3M and 6M, with a basic tenor of 3M."""
    ql.Settings.instance().evaluationDate = TODAY
    discount = curve(rate)
    indexes = [ql.Estr(discount), ql.Euribor3M(curve(0.004 + spread / 2)), ql.Euribor6M(curve(0.004 + spread))]
    return lfp.LevyForwardPriceModel(dynamics, discount, indexes, ql.Period(horizon), ql.Period("3M"))


def later(period):
    """The business day that lies this far from today."""
    return ql.TARGET().advance(TODAY, ql.Period(period), ql.ModifiedFollowing)


def leg(a_model, index, first, last, tenor="6M"):
    """Coupons on a notional of one. Overnight rates that have fixed are given a history."""
    index = a_model.indexes[index]
    schedule = ql.MakeSchedule(later(first), later(last), ql.Period(tenor), calendar=ql.TARGET())
    if not isinstance(index, ql.OvernightIndex):
        return ql.IborLeg([1.0], schedule, index)
    for date in ql.TARGET().businessDayList(schedule[0], TODAY - 1) if schedule[0] < TODAY else []:
        index.addFixing(date, 0.0035, True)
    return ql.OvernightLeg([1.0], schedule, index)


def assert_mean(samples, expected):
    """The mean is within four standard errors of what is expected, and those errors are small enough to tell."""
    error = np.std(samples, ddof=1) / np.sqrt(len(samples))
    assert abs(np.mean(samples) - expected) < 4 * error < 0.2 * abs(expected)


def assert_engines_agree(a_model, instrument, paths=20_000):
    """Simulation is within four standard errors of the Fourier price, in all and caplet by caplet."""
    exact = lfp.LevyCapFloorEngine(a_model).results(instrument)
    found = lfp.MonteCarloCapFloorEngine(a_model, paths).results(instrument)
    assert abs(found.npv - exact.npv) < 4 * found.error_estimate < 0.2 * abs(exact.npv)
    gaps = np.subtract(found.caplets["npv"], exact.caplets["npv"])
    assert (abs(gaps) <= 4 * np.array(found.caplets["error_estimate"]) + 1e-15).all()
