"""Callable bonds for the tests, and a live market to price them on."""

import QuantLib as ql

import ql_levy_fp as lfp

from .engine_cases import flat, move_to

TODAY = ql.Date(1, 3, 2024)  # a Friday
FACE = 1e6
BP = 1e-4 * FACE
REVERSION, SIGMA = 0.03, 0.01
BASIS = ql.Thirty360(ql.Thirty360.BondBasis)
CONTINUOUS = (ql.Actual365Fixed(), ql.Continuous, ql.NoFrequency)


def skewed(variant="a"):
    driver = lfp.NormalInverseGaussian.from_tails(variance=0.01**2, up=70, down=130)
    return lfp.piecewise(driver=driver, knots=[1, 10], loadings=[1.0, 0.8], spread=0.0, variant=variant)


class Desk:
    """A flat curve that follows the evaluation date, a model on it, and an engine."""

    def __init__(self, dynamics=None, rate=0.04, curve_start=0):
        move_to(TODAY)
        self.rate = ql.SimpleQuote(rate)
        self.curve = ql.RelinkableYieldTermStructureHandle(flat(self.rate, curve_start))
        self.model = self.model_of(dynamics or lfp.hull_white(REVERSION, SIGMA))
        self.engine = lfp.LevyEngine(self.model)

    def model_of(self, dynamics):
        return lfp.LevyForwardPriceModel(dynamics, self.curve, [ql.Euribor6M(self.curve)], ql.Period("11Y"))

    def set_tree(self, bond, steps=300):
        bond.setPricingEngine(ql.TreeCallableFixedRateBondEngine(ql.HullWhite(self.curve, REVERSION, SIGMA), steps))
        return bond


def coupon_schedule(years=5, start=TODAY - 50, tenor="6M"):
    end, rolls = start + ql.Period(years, ql.Years), [ql.Unadjusted] * 2
    return ql.Schedule(start, end, ql.Period(tenor), ql.TARGET(), *rolls, ql.DateGeneration.Backward, False)


DATES = list(coupon_schedule())


def calls(dates, price=100.0, quoted=ql.BondPrice.Clean, kind=ql.Callability.Call):
    return [ql.Callability(ql.BondPrice(price, quoted), kind, date) for date in dates]


def puts(dates, price=98.0, quoted=ql.BondPrice.Clean):
    return calls(dates, price, quoted, ql.Callability.Put)


def fixed(rights, coupons=(0.045,), days=2, schedule=None, face=FACE, roll=ql.Unadjusted, redemption=100.0, ex=()):
    schedule, rights = schedule or coupon_schedule(), sorted(rights, key=ql.Callability.date)
    return ql.CallableFixedRateBond(days, face, schedule, coupons, BASIS, roll, redemption, schedule[0], rights, *ex)


def zero(rights, days=2):
    rights = sorted(rights, key=ql.Callability.date)
    return ql.CallableZeroCouponBond(days, FACE, ql.TARGET(), DATES[-1], BASIS, ql.Following, 100.0, DATES[0], rights)
