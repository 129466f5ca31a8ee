"""A 20-year annual Bermudan to 0.05 bp of notional, beside QuantLib's Hull-White engines.

The contract is an at-the-money payer, first exercised after a year, on a flat 3% curve with no fixing lag, so that
every engine prices the same thing. Each of QuantLib's gets the quickest of its settings that lands within 0.05 bp,
even if a finer one does not. Ours has no settings, and its time includes reading the instrument and the curves.
"""

import functools
import itertools

import QuantLib as ql

import ql_levy_fp as lfp
from ql_levy_fp.methods.value import value
from ql_levy_fp.model import frame_of
from ql_levy_fp.payoffs.swaps import ExerciseRights
from ql_levy_fp.products.swaptions.product import SwaptionProduct

from .common import least_time, timed

ACCURACY = 5e-6
RATE, REVERSION, SIGMA = 0.03, 0.03, 0.01
PATIENCE = 1.0  # seconds for one price, beyond which an engine's finer settings are not tried


def quickest(swaption, make, series, reference):
    """Settings, error and time of the quickest accurate engine, or else of the closest. Each series rises in cost."""

    def price(settings):
        swaption.setPricingEngine(make(*settings))
        return swaption.NPV()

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


def main():
    today = ql.Settings.instance().evaluationDate = ql.Date(15, 9, 2016)
    curve = ql.YieldTermStructureHandle(ql.FlatForward(today, RATE, ql.Actual365Fixed()))
    terms = (ql.Period("6M"), 0, ql.EURCurrency(), ql.TARGET(), ql.ModifiedFollowing, False, ql.Actual360())
    index = ql.IborIndex("Prompt", *terms, curve)
    swap = ql.MakeVanillaSwap(ql.Period("20Y"), index, None, ql.Period("1Y"))
    swaption = ql.Swaption(swap, ql.BermudanExercise(list(swap.fixedSchedule())[:-1]))

    short_rate = ql.HullWhite(curve, REVERSION, SIGMA)
    swaption.setPricingEngine(ql.FdHullWhiteSwaptionEngine(short_rate, 3000, 3000, 0, 1e-8))
    reference = swaption.NPV()

    def ours(dynamics, converged=None):
        model = lfp.LevyForwardPriceModel(dynamics, curve, [index], ql.Period("22Y"))
        if converged is None:
            swaps = SwaptionProduct([swaption], model).read()[0].payoff.swaps
            converged = value(ExerciseRights(swaps, swap.fixedRate(), 1), dynamics, frame_of(model), 1e-8).value[0]
        engine = lfp.LevySwaptionEngine(model)
        return "", engine.npv(swaption) - converged, least_time(5, engine.npv, swaption)

    def nig(driver):
        return lfp.piecewise(driver=driver, knots=[1, 20], loadings=[1.0, 0.7], spread=0.1)

    def gaussian(*settings):
        model = ql.Gsr(curve, [], [ql.makeQuoteHandle(SIGMA)], [ql.makeQuoteHandle(REVERSION)], 22.0)
        return ql.Gaussian1dSwaptionEngine(model, *settings)

    sizes = (10, 14, 20, 28, 40, 56, 80, 112, 160, 224, 320, 450, 640, 900, 1280)
    peers = {
        "finite differences (time, space)": (
            functools.partial(ql.FdHullWhiteSwaptionEngine, short_rate),
            [list(itertools.product([steps], sizes[:10])) for steps in (20, 50, 100, 200, 400)],
        ),
        "Gaussian1d (points, deviations)": (gaussian, [list(itertools.product(sizes, [d])) for d in (4.0, 5.0, 7.0)]),
        "tree (steps)": (functools.partial(ql.TreeSwaptionEngine, short_rate), [[(size,) for size in sizes[4:]]]),
    }
    found = {f"QuantLib {name}": quickest(swaption, *peer, reference) for name, peer in peers.items()}
    best = min(seconds for _, error, seconds in found.values() if abs(error) <= ACCURACY)
    found["ours, Hull-White"] = ours(lfp.hull_white(REVERSION, SIGMA), reference)
    found["ours, NIG (α δ = 0.6)"] = ours(nig(lfp.NormalInverseGaussian.from_tails(7e-5, 80, 110)))
    found["ours, peaked NIG (α δ = 0.006)"] = ours(nig(lfp.NormalInverseGaussian(30, 0, 2e-4)))
    rows = [
        (name, ", ".join(map(str, settings)), 1e4 * error, 1e3 * seconds, seconds / best)
        for name, (settings, error, seconds) in found.items()
    ]
    formats = {"error_bp": ".4f", "ms": ".1f", "time_over_best_peer": ".2f"}
    print(lfp.Table(["engine", "settings", *formats], rows, formats))


if __name__ == "__main__":
    main()
