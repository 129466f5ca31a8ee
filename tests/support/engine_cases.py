"""A small live market for the tests of the cap engine, and a Gaussian pricer that shares no code with the kernel."""

import numpy as np
import QuantLib as ql

import ql_levy_fp as lfp

TODAY = ql.Date(15, 9, 2016)
NOTIONAL = 1e6
EXACT = 1e-12 * NOTIONAL
NIG = {"alpha": 60, "beta": 5, "delta": 0.012, "a": -0.08, "a_d": 0.004, "a_l": 0.02}


def move_to(date):
    ql.Settings.instance().evaluationDate = date


def flat(rate, start=0):
    """A flat curve that starts on a date, or a number of days after the evaluation date."""
    quote = ql.QuoteHandle(rate if isinstance(rate, ql.Quote) else ql.SimpleQuote(rate))
    origin = (start,) if isinstance(start, ql.Date) else (start, ql.NullCalendar())
    return ql.FlatForward(*origin, quote, ql.Actual365Fixed())


def schedule(start, length, tenor="6M", roll=ql.ModifiedFollowing, calendar=None):
    end, calendar = start + ql.Period(length), calendar or ql.TARGET()
    return ql.Schedule(start, end, ql.Period(tenor), calendar, roll, roll, ql.DateGeneration.Backward, False)


def store_fixings(index, rate, first=TODAY - 400, last=None):
    dates = index.fixingCalendar().businessDayList(first, last or ql.Settings.instance().evaluationDate - 1)
    index.addFixings(dates, [rate] * len(dates), True)


class Desk:
    """Quotes, relinkable curves, three indexes, a model and its engine."""

    def __init__(self, dynamics=None, horizon="8Y", curve_start=0):
        move_to(TODAY)
        self.ois, self.rate = ql.SimpleQuote(0.008), ql.SimpleQuote(0.012)
        self.discount = ql.RelinkableYieldTermStructureHandle(flat(self.ois, curve_start))
        self.forwarding = ql.RelinkableYieldTermStructureHandle(flat(self.rate))
        self.six, self.estr = ql.Euribor6M(self.forwarding), ql.Estr(self.discount)
        self.three = ql.Euribor3M(ql.YieldTermStructureHandle(flat(0.01)))
        dynamics = dynamics or lfp.parametric(**NIG)
        self.model = lfp.LevyForwardPriceModel(dynamics, self.discount, [self.three, self.six], ql.Period(horizon))
        self.engine = lfp.LevyCapFloorEngine(self.model)

    def leg(self, start=TODAY + 40, length="4Y", index=None, notionals=(NOTIONAL,), **terms):
        index = index or self.six
        return ql.IborLeg(list(notionals), schedule(start, length, str(index.tenor())), index, **terms)

    def set_horizon(self, horizon):
        self.model.update(lfp.LevyForwardPriceModel(self.model.dynamics, self.discount, [self.three], horizon))

    def value(self, leg):
        return ql.CashFlows.npv(leg, self.discount, False)


def floating(leg):
    return [ql.as_floating_rate_coupon(flow) for flow in leg]


def at_the_money(selection):
    """The ATM swaptions among what ``helpers_for`` chose. Their fit is Gaussian, so its range takes far less time."""
    return selection.holding(helper for helper in selection if helper.kind == "swaption" and not helper.strike_offset)


def assert_attached(desk, instrument, carried=True):
    results = desk.engine.results(instrument)
    assert abs(instrument.NPV() - results.npv) < EXACT
    if carried:  # what callers in C++ get
        assert abs(ql.Instrument.NPV(instrument) - results.npv) < EXACT
    np.testing.assert_allclose(instrument.optionletsPrice(), results.caplets["npv"], rtol=0, atol=EXACT)
    return results.npv


def gaussian_value(desk, coupon, payoff, kinks, kappa, sigma):
    """``payoff(rate)`` paid on a coupon in Hull-White, by quadrature over its lognormal growth."""
    now, index = ql.Settings.instance().evaluationDate, ql.as_iborindex(coupon.index())
    first = index.valueDate(coupon.fixingDate())
    last = index.maturityDate(first)
    if not coupon.isInArrears() and first == coupon.accrualStartDate() and abs(last - coupon.accrualEndDate()) < 5:
        last = coupon.accrualEndDate() if coupon.date() == coupon.accrualEndDate() else last  # a regular coupon
    if hasattr(ql, "as_stub_ibor_coupon") and ql.as_stub_ibor_coupon(coupon):
        last = coupon.accrualEndDate()  # its rate is interpolated to its own length
    fixing, start, end, paid = ((date - now) / 365 for date in (coupon.fixingDate(), first, last, coupon.date()))
    tau = index.dayCounter().yearFraction(first, last)
    scale = sigma / kappa * np.sqrt(np.expm1(2 * kappa * max(fixing, 0)) / (2 * kappa))
    deviation, delay = (scale * (np.exp(-kappa * time) - np.exp(-kappa * end)) for time in (start, paid))
    forward = index.fixing(coupon.fixingDate()) if coupon.isInArrears() else coupon.indexFixing()
    mean, gearing, spread = (1 + tau * forward) * np.exp(deviation * delay), coupon.gearing(), coupon.spread()
    levels = 1 + tau * (np.array(kinks) - spread) / gearing
    cuts = (np.log(levels / mean) + deviation**2 / 2) / (deviation or 1)
    edges = np.sort(np.clip([-10, 10, *cuts], -10, 10))
    nodes, weights = np.polynomial.legendre.leggauss(80)
    half = np.diff(edges)[:, None] / 2
    z = edges[:-1, None] + half * (nodes + 1)
    rate = gearing * (mean * np.exp(deviation * z - deviation**2 / 2) - 1) / tau + spread
    expectation = (half * weights * np.exp(-(z**2) / 2) * payoff(rate)).sum() / np.sqrt(2 * np.pi)
    return expectation * coupon.nominal() * coupon.accrualPeriod() * desk.discount.discount(coupon.date())
