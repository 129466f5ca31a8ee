"""Whether a simulation's standard errors hold over many runs, on 30-year fitted models, whose tails are heavy.

A score is a run's distance from the Fourier price, in its own standard errors. Sound scores are standard normal.
"""

import warnings

import numpy as np
import QuantLib as ql

import ql_levy_fp as lfp

from .common import caps_between, shared_market

RUNS, PATHS = 100, 1500

# A fit of variant b to EUR caps of 30 December 2019. Its last spread needs a moment close to the end of the strip.
FITTED = {"alpha": 1377.55, "beta": 788.767, "delta": 0.00308711, "a": -0.0491976, "a_d": 0.188885, "a_l": 11582.5}


def heavy_model():
    """That fit, on flat curves."""
    today = ql.Settings.instance().evaluationDate = ql.Date(15, 9, 2021)
    discount, forward = (
        ql.YieldTermStructureHandle(ql.FlatForward(today, rate, ql.Actual365Fixed())) for rate in (0.004, 0.005)
    )
    return lfp.LevyForwardPriceModel(lfp.parametric("b", **FITTED), discount, [ql.Euribor6M(forward)], "30Y")


def leg(model, first, last):
    """Euribor 6M coupons between two periods from today."""
    index, today = model.indexes["EURIBOR6M"], ql.Settings.instance().evaluationDate
    calendar = index.fixingCalendar()
    dates = (calendar.advance(today, ql.Period(period), ql.ModifiedFollowing) for period in (first, last))
    return ql.IborLeg([1.0], ql.MakeSchedule(*dates, index.tenor(), calendar=calendar), index)


def engine_scores(model, cap, runs=RUNS):
    """The score of each run of the Monte Carlo engine, and its standard error."""
    found = [lfp.MonteCarloCapFloorEngine(model, PATHS, seed).price_book([cap])[0] for seed in range(runs)]
    prices, errors = np.array([(row["npv"], row["error_estimate"]) for row in found]).T
    return (prices - lfp.LevyCapFloorEngine(model).npv(cap)) / errors, errors


def path_scores(model, measure, runs=RUNS, paths=PATHS):
    """The scores of a 25-year bond, and those of a caplet, priced on the paths of ``simulate``."""
    coupons = leg(model, "25Y", "306M")[-1:]
    coupon = ql.as_floating_rate_coupon(coupons[0])
    date, start, end = coupon.fixingDate(), coupon.accrualStartDate(), coupon.accrualEndDate()
    caplet = lfp.LevyCapFloorEngine(model).npv(ql.Cap(coupons, [0.02]))
    exact = np.array([[model.discount_curve.discount(end)], [caplet]])

    found = lfp.simulate(model, [date], runs * paths, measure=measure, tolerance=0.01)
    bond = found.deflator(date) * found.bond(date, end)
    swaplet = found.deflated_coupon(date, "EURIBOR6M", start, end) - 0.02 * coupon.accrualPeriod() * bond
    values = np.reshape([bond, np.maximum(swaplet, 0)], (2, runs, paths))
    return (values.mean(axis=2) - exact) / values.std(axis=2) * np.sqrt(paths)


def coverage(scores):
    """The share of the 95% intervals that hold the price."""
    return float(np.mean(np.abs(scores) < 1.96))


def studies():
    model = heavy_model()
    yield "engine, 30Y cap, variant b", engine_scores(model, ql.Cap(leg(model, "6M", "30Y"), [0.02]))[0]
    for measure in ("balanced", "terminal"):
        for claim, scores in zip(("bond", "caplet"), path_scores(model, measure), strict=True):
            yield f"paths, 25Y {claim}, {measure} measure", scores
    if market := shared_market("eur-2019-12-30"):
        model = lfp.calibrate(caps_between(market, 0, 0.02), family="parametric").model
        yield "engine, 30Y cap, variant a", engine_scores(model, ql.Cap(leg(model, "6M", "30Y"), [0.01]))[0]


def main():
    warnings.simplefilter("ignore", lfp.CalibrationWarning)
    rows = [(name, coverage(scores), np.mean(scores), np.std(scores)) for name, scores in studies()]
    formats = {"in the 95% interval": ".0%", "mean score": "+.2f", "deviation of the scores": ".2f"}
    print(lfp.Table([f"{RUNS} runs of {PATHS} paths", *formats], rows, formats))


if __name__ == "__main__":
    main()
