"""A 20-year annual Bermudan to 0.05 bp of notional, beside QuantLib's Hull-White and G2++ engines.

The contract is an at-the-money payer, first exercised after a year, on a flat 3% curve with no fixing lag, so that
every engine prices the same thing. Each of QuantLib's gets the quickest of its settings that lands within 0.05 bp,
even if a finer one does not. Ours has no settings, and its time includes reading the instrument and the curves.

G2++ has no correlation here, so that it is two independent Hull-White factors. Its reference is a dense grid that
shares no code with either side. With jumps, the reference is our own price at a tolerance of 0.0001 bp.
"""

import functools
import itertools

import numpy as np
import QuantLib as ql
from scipy import stats

import ql_levy_fp as lfp
from ql_levy_fp.methods.value import value
from ql_levy_fp.model import frame_of
from ql_levy_fp.products.swaptions.product import SwaptionProduct

from .common import least_time, timed

ACCURACY = 5e-6
RATE, REVERSION, SIGMA = 0.03, 0.03, 0.01
FADING = (0.5, 0.01)  # the second factor's mean reversion and volatility
JUMPS = {
    "NIG (α δ = 0.6)": lfp.NormalInverseGaussian.from_tails(7e-5, 80, 110),
    "peaked NIG (α δ = 0.006)": lfp.NormalInverseGaussian(30, 0, 2e-4),
}
SIZES = (10, 14, 20, 28, 40, 56, 80, 112, 160, 224, 320, 450, 640, 900, 1280)
PATIENCE = 3.0  # seconds for one price, beyond which an engine's finer settings are not tried


def quickest(swaption, make, series, reference):
    """Settings, error and time of the quickest accurate engine, or else of the closest. Each series rises in cost."""

    def price(settings):
        return price_with(swaption, make(*settings))

    trials, limit = [], PATIENCE
    for rising in series:
        for settings in rising:
            value, seconds = timed(price, settings)
            trials.append((max(abs(value - reference), ACCURACY), seconds, settings))
            if abs(value - reference) <= ACCURACY:
                limit = min(limit, seconds)
            if seconds >= limit:
                break
    settings = min(trials)[2]
    return settings, price(settings) - reference, least_time(3, price, settings)


def contract():
    """The swaption, its index and its curve."""
    today = ql.Settings.instance().evaluationDate = ql.Date(15, 9, 2016)
    curve = ql.YieldTermStructureHandle(ql.FlatForward(today, RATE, ql.Actual365Fixed()))
    terms = (ql.Period("6M"), 0, ql.EURCurrency(), ql.TARGET(), ql.ModifiedFollowing, False, ql.Actual360())
    index = ql.IborIndex("Prompt", *terms, curve)
    swap = ql.MakeVanillaSwap(ql.Period("20Y"), index, None, ql.Period("1Y"))
    return ql.Swaption(swap, ql.BermudanExercise(list(swap.fixedSchedule())[:-1])), index, curve


def price_with(swaption, engine):
    swaption.setPricingEngine(engine)
    return swaption.NPV()


def ours(swaption, index, curve, dynamics, converged=None):
    """Our settings, which are none, error and time."""
    model = lfp.LevyForwardPriceModel(dynamics, curve, [index], ql.Period("22Y"))
    if converged is None:
        rights = SwaptionProduct([swaption], model).read()[0].payoff
        converged = value(rights, dynamics, frame_of(model), 1e-8).value[0]
    engine = lfp.LevySwaptionEngine(model)
    return "", engine.npv(swaption) - converged, least_time(5, engine.npv, swaption)


def one_factor(swaption, curve):
    """QuantLib's engines with their settings, the reference price, and our models, of which the first is QuantLib's."""
    short_rate = ql.HullWhite(curve, REVERSION, SIGMA)

    def gaussian(*settings):
        model = ql.Gsr(curve, [], [ql.makeQuoteHandle(SIGMA)], [ql.makeQuoteHandle(REVERSION)], 22.0)
        return ql.Gaussian1dSwaptionEngine(model, *settings)

    peers = {
        "finite differences (time, space)": (
            functools.partial(ql.FdHullWhiteSwaptionEngine, short_rate),
            [list(itertools.product([steps], SIZES[:10])) for steps in (20, 50, 100, 200, 400)],
        ),
        "Gaussian1d (points, deviations)": (gaussian, [list(itertools.product(SIZES, [d])) for d in (4.0, 5.0, 7.0)]),
        "tree (steps)": (functools.partial(ql.TreeSwaptionEngine, short_rate), [[(size,) for size in SIZES[4:]]]),
    }
    models = {"Hull-White": lfp.hull_white(REVERSION, SIGMA)} | {name: lasting(law) for name, law in JUMPS.items()}
    return peers, price_with(swaption, ql.FdHullWhiteSwaptionEngine(short_rate, 3000, 3000, 0, 1e-8)), models


def two_factors(swaption, curve):
    """The same for G2++."""
    engine = functools.partial(ql.FdG2SwaptionEngine, ql.G2(curve, REVERSION, SIGMA, *FADING, 0.0))
    series = [list(itertools.product([steps], SIZES[2:7], [y])) for y in (20, 40, 80) for steps in (20, 50, 100)]
    models = {"G2++": lfp.multi_factor([lfp.hull_white(REVERSION, SIGMA), lfp.hull_white(*FADING)])}
    for name, law in JUMPS.items():
        fading = lfp.piecewise(driver=law, knots=[1], loadings=[1.0], mean_reversion=FADING[0])
        models[f"two of {name}"] = lfp.multi_factor([lasting(law), fading])
    return {"G2++ finite differences (time, x, y)": (engine, series)}, dense_g2(swaption, curve), models


def dense_g2(swaption, curve, size=801):
    """The price by summing Gaussian densities over uniform grids, in the forward measure of the last payment."""
    coupons = swaption.underlying().fixedLeg()
    dates = [*swaption.exercise().dates(), coupons[-1].date()]
    times, bonds = np.array([(curve.timeFromReference(date), curve.discount(date)) for date in dates]).T
    paid = np.array([coupon.amount() for coupon in coupons]) + np.eye(len(coupons))[-1]

    def factor(reversion, sigma, date):
        """The bonds from this date on, in each state; and the chances of those states from the date before."""
        before, now = sigma**2 * np.expm1(2 * reversion * np.append(0, times)[date : date + 2]) / (2 * reversion)
        past, states = np.sqrt([before, now])[:, None] * np.linspace(-9, 9, size)
        loadings = (np.exp(-reversion * times[date:]) - np.exp(-reversion * times[-1]))[:, None] / reversion
        chances = stats.norm.pdf(states, past[:, None], np.sqrt(now - before)) * (states[1] - states[0])
        return np.exp(loadings * states - loadings**2 * now / 2), chances

    waiting = np.zeros((size, size))
    for date in reversed(range(len(coupons))):
        (first, along_first), (second, along_second) = factor(REVERSION, SIGMA, date), factor(*FADING, date)
        exercise = first.T * (np.append(1, -paid[date:]) * bonds[date:]) @ second
        waiting = along_first @ np.maximum(exercise, waiting) @ along_second.T
    return waiting[0, 0]


def lasting(driver):
    return lfp.piecewise(driver=driver, knots=[1, 20], loadings=[1.0, 0.7], spread=0.1)


def main():
    swaption, index, curve = contract()
    rows = []
    for factors in one_factor, two_factors:
        peers, reference, models = factors(swaption, curve)
        found = {f"QuantLib {name}": quickest(swaption, *peer, reference) for name, peer in peers.items()}
        best = min(seconds for _, error, seconds in found.values() if abs(error) <= ACCURACY)
        for number, (name, dynamics) in enumerate(models.items()):
            found[f"ours, {name}"] = ours(swaption, index, curve, dynamics, None if number else reference)
        for name, (settings, error, seconds) in found.items():
            rows.append((name, ", ".join(map(str, settings)), 1e4 * error, 1e3 * seconds, seconds / best))
    formats = {"error_bp": ".4f", "ms": ".1f", "time_over_best_peer": ".2f"}
    print(lfp.Table(["engine", "settings", *formats], rows, formats))


if __name__ == "__main__":
    main()
