"""A 30-year bond that is callable every six months, beside QuantLib's Hull-White tree at 0.5 bp of notional.

The tree's error swings with its number of steps. So it is timed twice: at the fewest steps that happen to land within
0.5 bp, and at the fewest from which it stays there, up to ``MOST_STEPS``. Our engine has no settings, and works to
0.01 bp. Its time includes reading the bond and the curve. The reference is a dense grid that shares no code with it.
"""

import numpy as np
import QuantLib as ql
from scipy import signal, stats

import ql_levy_fp as lfp

from .common import least_time

ACCURACY = 0.005  # per 100 of notional
RATE, REVERSION, SIGMA = 0.04, 0.03, 0.01
COUPONS = (0.035, 0.045, 0.055)
PERIODS, MOST_STEPS = 60, 1200


def callable_bond(today, coupon):
    """Callable at par on each coupon date, and paid on unadjusted dates."""
    schedule = ql.MakeSchedule(today, today + ql.Period("30Y"), ql.Period("6M"))
    par = ql.BondPrice(100.0, ql.BondPrice.Clean)
    calls = [ql.Callability(par, ql.Callability.Call, date) for date in list(schedule)[1:-1]]
    basis = ql.Thirty360(ql.Thirty360.BondBasis)
    return ql.CallableFixedRateBond(0, 100.0, schedule, [coupon], basis, ql.Unadjusted, 100.0, today, calls)


def dense_price(bond, today, coupon):
    """In units of the bond of the last payment, where the state is a Brownian motion on a changed clock."""
    times = np.array([(flow.date() - today) / 365 for flow in bond.cashflows()[:-1]])
    variances = SIGMA**2 * np.expm1(2 * REVERSION * times) / (2 * REVERSION)
    loadings = (np.exp(-REVERSION * times) - np.exp(-REVERSION * times[-1])) / REVERSION
    spacing = 2e-5
    x, offsets = spacing * np.arange(-30_000, 30_001), spacing * np.arange(-8_000, 8_001)
    value = np.inf
    for date in reversed(range(len(times))):
        cash = np.exp(loadings[date] * x - loadings[date] ** 2 * variances[date] / 2 - RATE * times[date])
        step = np.sqrt(np.diff(variances, prepend=0)[date])
        value = np.minimum(value, 100 * cash) + 50 * coupon * cash
        value = signal.fftconvolve(value, spacing * stats.norm.pdf(offsets, scale=step), "same")
    return value[len(x) // 2]


def tree_price(bond, curve, steps):
    bond.setPricingEngine(ql.TreeCallableFixedRateBondEngine(ql.HullWhite(curve, REVERSION, SIGMA), steps))
    return bond.NPV()


def main():
    today = ql.Settings.instance().evaluationDate = ql.Date(15, 9, 2016)
    curve = ql.YieldTermStructureHandle(ql.FlatForward(today, RATE, ql.Actual365Fixed()))
    jumps = lfp.NormalInverseGaussian.from_tails(variance=0.01**2, up=100, down=150)
    hull_white, smile = (
        lfp.LevyEngine(lfp.LevyForwardPriceModel(dynamics, curve, [], ql.Period("31Y")))
        for dynamics in (
            lfp.hull_white(REVERSION, SIGMA),
            lfp.piecewise(driver=jumps, knots=[1, 30], loadings=[1.0, 0.5], spread=0.0),
        )
    )

    rows = []
    for coupon in COUPONS:
        bond = callable_bond(today, coupon)
        reference = dense_price(bond, today, coupon)
        error = 100 * (hull_white.npv(bond) - reference)
        rows.append((coupon, "ours, Hull-White", None, error, 1e3 * least_time(5, hull_white.npv, bond)))
        rows.append((coupon, "ours, NIG", None, None, 1e3 * least_time(5, smile.npv, bond)))

        trials = range(PERIODS, MOST_STEPS + 1, PERIODS)  # the tree gives each period a whole number of steps
        errors = {steps: tree_price(bond, curve, steps) - reference for steps in trials}
        last_miss = max(steps for steps in trials if abs(errors[steps]) > ACCURACY)
        within = [steps for steps in trials if abs(errors[steps]) <= ACCURACY]
        for title, found in (("first within", within), ("stays within", [n for n in within if n > last_miss])):
            steps = min(found, default=MOST_STEPS)
            seconds = least_time(2, tree_price, bond, curve, steps)
            rows.append((coupon, f"tree, {title if found else 'finest'}", steps, 100 * errors[steps], 1e3 * seconds))
    formats = {"coupon": ".1%", "error_bp": ".3f", "ms": ".0f"}
    print(lfp.Table(("coupon", "engine", "steps", "error_bp", "ms"), rows, formats))


if __name__ == "__main__":
    main()
