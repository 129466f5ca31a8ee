"""The usual Hull-White Bermudan script, and the three lines that put our price beside it. The market is synthetic."""

import QuantLib as ql

import ql_levy_fp as lfp

# The script as it was: a curve, co-terminal swaptions, a Hull-White fit, and a Bermudan on a grid.
today = ql.Settings.instance().evaluationDate = ql.Date(10, ql.February, 2025)
curve = ql.YieldTermStructureHandle(ql.FlatForward(today, 0.03, ql.Actual365Fixed()))
index = ql.Euribor6M(curve)
fixed_leg = (ql.Period("1Y"), ql.Thirty360(ql.Thirty360.BondBasis))

black_vols = {1: 0.300, 2: 0.295, 3: 0.290, 4: 0.285, 5: 0.280}
helpers = [
    ql.SwaptionHelper(
        ql.Period(expiry, ql.Years),
        ql.Period(6 - expiry, ql.Years),
        ql.makeQuoteHandle(vol),
        index,
        *fixed_leg,
        index.dayCounter(),
        curve,
    )
    for expiry, vol in black_vols.items()
]

hull_white = ql.HullWhite(curve, 0.03, 0.01)
for helper in helpers:
    helper.setPricingEngine(ql.JamshidianSwaptionEngine(hull_white))
stop, hold_reversion = ql.EndCriteria(400, 100, 1e-8, 1e-8, 1e-8), [True, False]
hull_white.calibrate(helpers, ql.LevenbergMarquardt(), stop, ql.NoConstraint(), [], hold_reversion)

swap = ql.MakeVanillaSwap(ql.Period("5Y"), index, 0.03, ql.Period("1Y"), nominal=10e6)
dates = [index.fixingDate(start) for start in swap.fixedSchedule().dates()[:-1]]
bermudan = ql.Swaption(swap, ql.BermudanExercise(dates))
bermudan.setPricingEngine(ql.FdHullWhiteSwaptionEngine(hull_white, 400, 400))
print(f"QuantLib, Hull-White {bermudan.NPV():>12,.0f}")

# What is added, after the import. Hull-White has one vol for five quotes; our vol steps at each expiry, and fits all.
fit = lfp.calibrate(helpers, discount_curve=curve, mean_reversion=0.03)
print(f"ql_levy_fp           {lfp.LevySwaptionEngine(fit.model).npv(bermudan):>12,.0f}")
