"""Models with two separable factors, and swaptions on plain year fractions."""

import math

import numpy as np

import ql_levy_fp as lfp
from ql_levy_fp.dynamics.factor_model import FactorModel
from ql_levy_fp.dynamics.moment_condition import moment_orders
from ql_levy_fp.dynamics.one_factor import OneFactorDynamics
from ql_levy_fp.dynamics.volatility import HullWhiteVolatility, PiecewiseVolatility
from ql_levy_fp.methods import bachelier
from ql_levy_fp.payoffs.swaps import Swaps, Swaptions
from ql_levy_fp.payoffs.terms import Floating, Flows

from . import plain
from .cases import KINDS, random_driver, spread_out


def fitted_looking(variant="a"):
    """A lasting and a fading factor, with skewed jumps that change with time, as a fit gives them."""

    def driver(*buckets):
        laws = [lfp.NormalInverseGaussian.from_tails(vol**2, up, down) for vol, up, down in buckets]
        return lfp.PiecewiseDriver([1.5], laws)

    size = 1.0 if variant == "a" else 60.0
    lasting = {"driver": driver((0.008, 150, 220), (0.007, 70, 110)), "loadings": [0.8, 1.0], "spread": 0.1 * size}
    fading = {"driver": driver((0.007, 200, 120), (0.009, 90, 80)), "loadings": [1.0, 1.2], "spread": 0.2 * size}
    parts = [(lasting, 0.02), (fading, 0.35)]
    return lfp.multi_factor(
        [lfp.piecewise(variant, knots=[1, 8], mean_reversion=k, **own) for own, k in parts], variant
    )


def swaptions(expiry, years, offsets, overnight=False, amortising=False, spread=0.002, lag=0.0):
    """Payers on one swap with yearly fixed coupons, struck at ``offsets`` from its forward rate."""
    count = 2 * years
    periods = plain.periods(expiry + np.arange(count) / 2, spread=spread, index=None if overnight else "IBOR")
    if lag:
        payment = periods.end + lag
        periods = type(periods)(
            *[getattr(periods, name) for name in _BEFORE_DISCOUNT], plain.discount(payment), periods.fraction, payment
        )
    notional = np.linspace(1, 1 / years, years) if amortising else np.ones(years)
    times = expiry + np.arange(1.0, years + 1)
    floating = Floating(np.zeros(count, np.int64), np.arange(count), np.repeat(notional, 2))
    flows = Flows(np.zeros(years, np.int64), times, np.zeros(years), notional * plain.discount(times))
    swaps = Swaps(np.array([float(expiry)]), periods, floating, flows)
    return Swaptions(swaps, np.zeros(len(offsets), np.int64), swaps.forward[0] + np.asarray(offsets, float))


_BEFORE_DISCOUNT = ("index", "expiry", "start", "end", "accrual", "forward", "growth")


def vols_bp(options, time_value):
    """The normal vols of ``swaptions`` at these time values."""
    annuity, expiry = (array[options.swap] for array in (options.swaps.annuity, options.swaps.expiry))
    return 1e4 * bachelier.option_vols(time_value, annuity, options.underlying / annuity, expiry)


def random_pair(rng, variant, frame):
    """Two factors with any drivers, from sharply peaked to nearly Gaussian, in either order."""
    parts = []
    for reversion in rng.permutation([rng.choice([0.0, rng.uniform(-0.02, 0.08)]), spread_out(rng, 0.1, 0.99)]):
        loadings, spread = [spread_out(rng, 0.5, 2) for _ in range(3)], rng.uniform(0, 0.4) * (rng.random() < 0.7)
        volatility = PiecewiseVolatility([1, 5, 20], loadings, spread * (1 if variant == "a" else 100), reversion)
        if rng.random() < 0.2:
            volatility = HullWhiteVolatility(reversion)
        order = moment_orders(volatility, variant, frame, [(0, math.inf)])[0].value
        variance, least_up = spread_out(rng, 0.002, 0.01) ** 2, order * (1 + spread_out(rng, 0.1, 3))
        parts.append(OneFactorDynamics(random_driver(rng, rng.choice(KINDS), variance, least_up), volatility, variant))
    dynamics = lfp.multi_factor(parts, variant)
    FactorModel(dynamics, frame).check_moments()
    return dynamics


def random_swaptions(seed):
    """Dynamics, a frame and a smile: from a week into a year to 30 years into 30, and out to 400 bp from the money."""
    rng = np.random.default_rng(seed)
    variant, expiry = str(rng.choice(["a", "b"])), rng.choice([1 / 52, 1 / 12, 0.25, 1, 2, 5, 10, 30])
    years = int(rng.choice([1, 2, 5, 10, 30]))
    frame = plain.frame(math.ceil(expiry) + years + 1)
    offsets = np.array([-0.02, -0.005, 0.0, 0.005, 0.02]) * min(math.sqrt(expiry), 2)
    terms = {"overnight": rng.random() < 0.3, "amortising": rng.random() < 0.3, "spread": rng.uniform(-0.002, 0.006)}
    return random_pair(rng, variant, frame), frame, swaptions(expiry, years, offsets, **terms)


def opaque(volatility):
    """The same volatility as a plain function, which no model can tell to be separable."""
    return lambda t, start: volatility(t, start) if callable(volatility) else volatility + 0 * t
