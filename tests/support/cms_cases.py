"""A live market with swap indexes, and CMS values that share no code with the package's method."""

from dataclasses import replace

import numpy as np
import QuantLib as ql

import ql_levy_fp as lfp

from .engine_cases import NOTIONAL, TODAY, Desk, flat, floating, schedule

KAPPA, SIGMA = 0.04, 0.009
FADING = 0.4, 0.012  # the same for a second factor
BP = 1e-4 * NOTIONAL
BOND_BASIS = ql.Thirty360(ql.Thirty360.BondBasis)


class CmsDesk(Desk):
    """A desk whose engine takes every product. ``own_rate`` sets a third curve, for an index to discount on."""

    def __init__(self, dynamics=None, horizon="12Y"):
        super().__init__(dynamics, horizon)
        self.engine, self.own_rate = lfp.LevyEngine(self.model), ql.SimpleQuote(0.03)

    def index(self, kind="ibor", tenor="5Y"):
        if kind == "overnight":
            return ql.OvernightIndexedSwapIndex("OIS", ql.Period(tenor), 2, ql.EURCurrency(), self.estr)
        curves = {"ibor": [self.discount], "forwarding": [], "own": [ql.YieldTermStructureHandle(flat(self.own_rate))]}
        fixed = (ql.Period("1Y"), ql.ModifiedFollowing, BOND_BASIS)
        return ql.SwapIndex("CMS", ql.Period(tenor), 2, ql.EURCurrency(), ql.TARGET(), *fixed, self.six, *curves[kind])

    def cms_leg(self, index=None, start=TODAY + 40, length="3Y", period="6M", build=ql.CmsLeg, **terms):
        dates = schedule(start, length, period)
        return build([NOTIONAL], dates, index or self.index(), ql.Actual360(), **terms)

    def spread_leg(self, kind="ibor", weights=(1.0, -1.0), **terms):
        index = ql.SwapSpreadIndex("SPREAD", self.index(kind), self.index(kind, "1Y"), *weights)
        return self.cms_leg(index, build=ql.CmsSpreadLeg, **terms)


def hull_white_desk(variant="a"):
    dynamics = lfp.hull_white(KAPPA, SIGMA)
    return CmsDesk(type(dynamics)(dynamics.driver, dynamics.volatility, variant))


def two_gaussians_desk(variant="a"):
    parts = (lfp.hull_white(*own) for own in ((KAPPA, SIGMA), FADING))
    return CmsDesk(lfp.multi_factor([replace(part, variant=variant) for part in parts], variant))


def received(leg):
    return ql.Swap([leg], [False])


def swap_behind(index, fixing, strike=0.0):
    """The payer swap of a fixing, on unit notional."""
    start, calendar, floating_index = index.valueDate(fixing), index.fixingCalendar(), index.iborIndex()
    if index.familyName() == "OIS":
        dates, overnight = schedule(start, str(index.tenor()), "1Y"), ql.Estr(index.forwardingTermStructure())
        return ql.OvernightIndexedSwap(ql.Swap.Payer, 1.0, dates, strike, ql.Actual360(), overnight)
    fixed, dates = (schedule(start, str(index.tenor()), tenor, calendar=calendar) for tenor in ("1Y", "6M"))
    return ql.VanillaSwap(ql.Swap.Payer, 1.0, fixed, strike, BOND_BASIS, dates, floating_index, 0.0, ql.Actual360())


def par_rate(index, fixing, moved, forward):
    """The swap rate, given the factor by which the bond of each date has ``moved`` and each coupon's ``forward``."""
    swap, curve = swap_behind(index, fixing), index.discountingTermStructure() or index.forwardingTermStructure()

    def annuity(coupon):
        return coupon.accrualPeriod() * curve.discount(coupon.date()) * moved(coupon.date())

    floating_leg = sum(annuity(coupon) * forward(coupon) for coupon in floating(swap.leg(1)))
    return floating_leg / sum(annuity(ql.as_coupon(flow)) for flow in swap.leg(0))


def gaussian_cms(desk, coupon, payoff=lambda rate: rate, kinks=()):
    """``payoff`` of a coupon's geared rate in Hull-White, by quadrature over the short rate at its fixing."""
    now, fixing = ql.Settings.instance().evaluationDate, coupon.fixingDate()
    index = ql.as_swap_index(coupon.index())
    deviation = SIGMA * np.sqrt(-np.expm1(-2 * KAPPA * (fixing - now) / 365) / (2 * KAPPA))

    def moved(date, z):  # under the forward measure of the fixing date
        size = -np.expm1(-KAPPA * (date - fixing) / 365) / KAPPA * deviation
        return np.exp(-size * z - size**2 / 2)

    def rate(z):
        def forward(part):
            growth = moved(part.accrualStartDate(), z) / moved(part.accrualEndDate(), z)
            return ((1 + part.accrualPeriod() * part.rate()) * growth - 1) / part.accrualPeriod()

        return coupon.gearing() * par_rate(index, fixing, lambda date: moved(date, z), forward) + coupon.spread()

    grid = np.linspace(-10, 10, 4001)
    on_grid = np.sign(coupon.gearing()) * rate(grid)
    edges = np.sort([-10, 10, *np.interp(np.sign(coupon.gearing()) * np.array(kinks), on_grid, grid)])
    nodes, weights = np.polynomial.legendre.leggauss(80)
    half = np.diff(edges)[:, None] / 2
    z = edges[:-1, None] + half * (nodes + 1)
    mean = (half * weights * np.exp(-(z**2) / 2) * moved(coupon.date(), z) * payoff(rate(z))).sum() / np.sqrt(2 * np.pi)
    return mean * coupon.nominal() * coupon.accrualPeriod() * desk.discount.discount(coupon.date())


def coupon_rate(coupon, moved, forward):
    """The geared rate of a CMS or a CMS spread coupon, from the arguments of ``par_rate``."""
    parts = [(1.0, ql.as_swap_index(coupon.index()))]
    if parts[0][1] is None:
        index = ql.as_swap_spread_index(coupon.index())
        parts = [(index.gearing1(), index.swapIndex1()), (index.gearing2(), index.swapIndex2())]
    rate = sum(weight * par_rate(index, coupon.fixingDate(), moved, forward) for weight, index in parts)
    return coupon.gearing() * rate + coupon.spread()


def two_gaussians_rule(desk, coupon, kinks):
    """A coupon's geared rate on two Hull-White factors, at nodes between its kinks; and the present value of each.

    The rate must be monotone in the second factor.
    """
    fixing, time = coupon.fixingDate(), (coupon.fixingDate() - ql.Settings.instance().evaluationDate) / 365
    kappa, sigma = np.transpose([(KAPPA, SIGMA), FADING])
    deviation = sigma * np.sqrt(-np.expm1(-2 * kappa * time) / (2 * kappa))
    first, first_weights = (part[:, None, None] for part in np.polynomial.hermite_e.hermegauss(120))

    def moved(date, second):  # under the forward measure of the fixing date
        size = -np.expm1(-kappa * (date - fixing) / 365) / kappa * deviation
        return np.exp(-size[0] * first - size[1] * second - size @ size / 2)

    def rate(second):
        def forward(part):
            growth = moved(part.accrualStartDate(), second) / moved(part.accrualEndDate(), second)
            return ((1 + part.accrualPeriod() * part.rate()) * growth - 1) / part.accrualPeriod()

        return coupon_rate(coupon, lambda date: moved(date, second), forward)

    grid = np.linspace(-10, 10, 401)
    lines = rate(grid)[:, 0]
    side = np.sign(lines[0, -1] - lines[0, 0])
    edges = np.array([np.sort([-10, 10, *np.interp(side * np.array(kinks), side * line, grid)]) for line in lines])
    nodes, weights = np.polynomial.legendre.leggauss(50)
    half = np.diff(edges)[..., None] / 2
    second = edges[:, :-1, None] + half * (nodes + 1)
    mass = first_weights * half * weights * np.exp(-(second**2) / 2) * moved(coupon.date(), second) / (2 * np.pi)
    return rate(second), mass * coupon.nominal() * coupon.accrualPeriod() * desk.discount.discount(coupon.date())
