"""Seeded random admissible models, from sharply peaked to nearly Gaussian, with periods from a day to 30 years."""

import math
from typing import NamedTuple

import numpy as np

import ql_levy_fp as lfp
from ql_levy_fp.drivers import DRIVERS
from ql_levy_fp.dynamics.factor_model import FactorModel
from ql_levy_fp.dynamics.frame import Frame, Periods
from ql_levy_fp.dynamics.moment_condition import moment_orders
from ql_levy_fp.dynamics.one_factor import OneFactorDynamics
from ql_levy_fp.dynamics.volatility import HullWhiteVolatility, PaperVolatility, PiecewiseVolatility

from . import plain

KINDS = [*DRIVERS, "sum", "piecewise"]
STRUCTURES = ["paper", "piecewise", "hull-white"]
GRID = [
    (kind, STRUCTURES[(number + turn) % 3], *period)
    for number, kind in enumerate(KINDS)
    for turn, period in enumerate([("a", False), ("b", False), ("a", True), ("b", False), ("a", False)])
]
"""(kind, structure, variant, overnight), in which each value of one meets each value of any other."""
_SHAPES = {
    "cgmy": lambda rng: {"Y": rng.choice([rng.uniform(-1, 1.95), 0, 1], p=[0.8, 0.1, 0.1])},
    "kobol": lambda rng: {"Y": rng.choice([rng.uniform(-1, 1.95), rng.normal(1, 0.05), 1]), "skew": rng.uniform(-4, 4)},
    "kou": lambda rng: {"p": rng.uniform(0.02, 0.98), "brownian_share": rng.choice([0, spread_out(rng, 1e-4, 0.99)])},
    "gh": lambda rng: {"lam": rng.uniform(-5, -0.2)},
}


class Case(NamedTuple):
    dynamics: OneFactorDynamics
    frame: Frame
    periods: Periods
    strikes: np.ndarray


def spread_out(rng, low, high):
    """A log-uniform draw."""
    return math.exp(rng.uniform(math.log(low), math.log(high)))


def random_driver(rng, kind, variance, least_up):
    """A driver of this kind whose strip moment_orders at least to ``least_up``."""
    if kind == "sum":
        first, second = (random_driver(rng, name, variance / 2, least_up) for name in rng.choice(list(DRIVERS), 2))
        return first + second
    if kind == "piecewise":
        names = rng.choice(KINDS[:-1], 3) if rng.random() < 0.5 else [rng.choice(KINDS[:-1])] * 3
        drivers = [random_driver(rng, name, variance * spread_out(rng, 0.2, 5), least_up) for name in names]
        return lfp.PiecewiseDriver(np.cumsum([spread_out(rng, 0.1, 3), spread_out(rng, 0.3, 10)]), drivers)
    up = max(spread_out(rng, 0.03, 300) / math.sqrt(variance), least_up)
    down = max(up * spread_out(rng, 0.01, 100), 0.03 / math.sqrt(variance))
    return DRIVERS[kind].from_tails(variance, up, down, **_SHAPES.get(kind, lambda rng: {})(rng))


def random_volatility(rng, structure, variant, frame):
    """Loadings that move a rate by about one unit of the state; some are zero."""
    if structure == "hull-white":
        return HullWhiteVolatility(rng.uniform(-0.05, 0.2))
    curve, spread = (spread_out(rng, 0.05, 2) * (rng.random() > 0.1) for _ in range(2))
    spread *= 50 if variant == "b" else 1
    if structure == "piecewise":
        loadings = [curve * spread_out(rng, 0.3, 3) * (rng.random() > 0.1) for _ in range(4)]
        return PiecewiseVolatility([0.3, 1.2, 5, 20], loadings, spread)
    a = rng.choice([rng.uniform(-6, 0.2), rng.uniform(-0.3, 0.2), 0], p=[0.45, 0.5, 0.05])
    size = math.exp(-max(a, 0) * frame.horizon / 2) / math.sqrt(frame.horizon)
    return PaperVolatility(a, (curve * frame.grid[1] * size) ** 2, (spread * size / 2) ** 2)


def random_case(seed, kind=None, structure=None, variant=None, overnight=None, room=(1e-6, 1)):
    """What is not given is drawn. The strip extends beyond the largest loading by a share in ``room``, or more."""
    rng = np.random.default_rng(seed)
    kind, structure = kind or rng.choice(KINDS), structure or rng.choice(STRUCTURES, p=[0.55, 0.35, 0.1])
    variant, overnight = variant or str(rng.choice(["a", "b"])), rng.random() < 0.2 if overnight is None else overnight
    tenor, latest = rng.choice([0.25, 0.5, 1.0]), rng.choice([2, 10, 30])
    frame = plain.frame(latest + 1, 0.25, tenor)
    volatility = random_volatility(rng, structure, variant, frame)
    order = moment_orders(volatility, variant, frame, [(0, math.inf)])[0].value
    driver = random_driver(rng, kind, spread_out(rng, 0.002, 0.02) ** 2, order * (1 + spread_out(rng, *room)))
    dynamics = OneFactorDynamics(driver, volatility, variant)
    FactorModel(dynamics, frame).check_moments()
    starts = np.sort([1 / 365, latest, *(spread_out(rng, 0.01, latest) for _ in range(2)), *rng.uniform(0, latest, 3)])
    if overnight:
        starts[0] = -tenor * rng.random()  # under way
    periods = plain.periods(starts, tenor, spread=rng.uniform(-0.004, 0.006), index=None if overnight else "IBOR")
    return Case(
        dynamics, frame, periods, np.array([-0.02, 0.1, *rng.uniform(-0.01, 0.04, 5), rng.choice(periods.forward)])
    )
