"""Markets, models and swaptions shared by the swaption tests."""

from pathlib import Path

import numpy as np
import QuantLib as ql

import ql_levy_fp as lfp

TODAY = ql.Date(15, 9, 2016)


def flat_curve(rate):
    ql.Settings.instance().evaluationDate = TODAY
    quote = rate if isinstance(rate, ql.Quote) else ql.SimpleQuote(rate)
    return ql.YieldTermStructureHandle(ql.FlatForward(0, ql.NullCalendar(), ql.QuoteHandle(quote), ql.Actual365Fixed()))


def prompt_index(curve):
    """A six-month rate with no fixing lag, on which QuantLib's short-rate engines are exact."""
    return ql.IborIndex(
        "Prompt", ql.Period("6M"), 0, ql.EURCurrency(), ql.TARGET(), ql.ModifiedFollowing, False, ql.Actual360(), curve
    )


def schedule(start, years, period):
    roll, end = ql.ModifiedFollowing, start + ql.Period(years, ql.Years)
    return ql.Schedule(start, end, ql.Period(period), ql.TARGET(), roll, roll, ql.DateGeneration.Forward, False)


def swap(index, start, years, strike, payer=True, spread=0.0, notional=1.0, **overnight):
    start = ql.TARGET().advance(TODAY, ql.Period(start)) if isinstance(start, str) else start
    side, fixed = ql.Swap.Payer if payer else ql.Swap.Receiver, schedule(start, years, "1Y")
    if isinstance(index, ql.OvernightIndex):
        terms = {"lag": 0, "roll": ql.Following, "calendar": ql.TARGET(), "telescopic": False}
        terms |= {"averaging": ql.RateAveraging.Compound, "lookback": 0, "lockout": 0} | overnight
        return ql.OvernightIndexedSwap(side, notional, fixed, strike, ql.Actual360(), index, spread, *terms.values())
    floating = (schedule(start, years, str(index.tenor())), index, spread, ql.Actual360())
    return ql.VanillaSwap(side, notional, fixed, strike, ql.Thirty360(ql.Thirty360.BondBasis), *floating)


def notice_dates(underlying):
    """The fixing date of each fixed period's start."""
    index = underlying.iborIndex()
    return [index.fixingDate(date) for date in list(underlying.fixedSchedule())[:-1]]


def european(underlying, *settlement):
    return ql.Swaption(underlying, ql.EuropeanExercise(notice_dates(underlying)[0]), *settlement)


def bermudan(underlying, dates=None):
    return ql.Swaption(underlying, ql.BermudanExercise(notice_dates(underlying) if dates is None else dates))


def nig(variant="a", spread=None, driver=None):
    driver = driver or lfp.NormalInverseGaussian.from_tails(5e-5, 90, 120)
    spread = (0.2 if variant == "a" else 20.0) if spread is None else spread
    return lfp.piecewise(variant, driver=driver, knots=[1, 10], loadings=[1.0, 0.8], spread=spread)


def two_curve_model(dynamics, horizon="15Y", rate=0.02, basis=0.003):
    """A model on Euribor 6M and its index. A list of ``basis`` values gives a spread that changes every two years."""
    discount = flat_curve(rate)
    forwards = rate + np.resize(basis, 32)
    dates = [TODAY + 730 * step for step in range(32)]
    index = ql.Euribor6M(ql.YieldTermStructureHandle(ql.ForwardCurve(dates, forwards.tolist(), ql.Actual365Fixed())))
    return lfp.LevyForwardPriceModel(dynamics, discount, [index], ql.Period(horizon)), index


def fitted_model(variant):
    """A saved piecewise NIG fit to the sample's 6M caps, and its index."""
    market = lfp.load_sample()
    index = market.indexes["EURIBOR6M"]
    saved = lfp.load_model(Path(__file__).parents[1] / "data" / f"sample-fit-{variant}.json", market)
    model = lfp.LevyForwardPriceModel(saved.dynamics, market.discount_curve, [index], saved.horizon, saved.basic_tenor)
    return model, index


def swap_on_paths(paths, date, underlying, index=None):
    """The value on ``date`` of the coupons that start on or after it, from simulated bonds and forwards."""
    total, index = 0.0, index or underlying.iborIndex()
    for coupon in map(ql.as_floating_rate_coupon, underlying.leg(1)):
        if (start := coupon.accrualStartDate()) >= date:
            rate = paths.forward(date, index, start, coupon.accrualEndDate()) + coupon.spread()
            total += coupon.nominal() * coupon.accrualPeriod() * rate * paths.bond(date, coupon.date())
    for coupon in map(ql.as_coupon, underlying.leg(0)):
        if coupon.accrualStartDate() >= date:
            total -= coupon.amount() * paths.bond(date, coupon.date())
    return total if underlying.payer(0) else -total


def mean_and_error(samples):
    return samples.mean(), samples.std() / np.sqrt(len(samples))
