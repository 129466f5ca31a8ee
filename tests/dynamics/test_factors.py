import dataclasses
import itertools
import math
import pickle

import numpy as np
import pytest
import QuantLib as ql
from scipy.integrate import quad
from scipy.stats import norm

import ql_levy_fp as lfp
from ql_levy_fp.drivers import DRIVERS
from ql_levy_fp.dynamics.breaks import find_breaks

from ..reference.simulated import NIG, TODAY, assert_engines_agree, later, leg, model
from ..support import plain
from ..support.grids import covering
from ..support.pairs import opaque

STRIKES = [-0.01, 0.0, 0.004, 0.03]
FRAME = plain.frame(5)
SWITCHING = lfp.PiecewiseDriver([0.7, 2.1], [NIG, NIG + lfp.Brownian(0.003), lfp.Kou.from_tails(3e-5, 80, 90)])


def paper_factor(driver, a, a_d, a_l):
    volatility, spread = (lfp.ExponentialVolatility(math.sqrt(x), growth=a, power=0.5) for x in (a_d, a_l))
    return lfp.Factor(driver, opaque(volatility), spread)


def two_factors(driver=NIG, variant="a", spread=0.05):
    level = lfp.Factor(driver, lfp.HumpedVolatility(0.05, 0.1, 0.6, 0.15), {"EURIBOR3M": 0, "Euribor6M": spread})
    slope = lfp.Factor(lfp.Brownian(0.006), lambda t, T: 0.3 * math.cos(T - t), lambda t, T: spread * (t < 0.8))
    return lfp.multi_factor([level, slope], variant)


def bond_loading(volatility, time, maturity):
    """The definition, term by term."""
    maturity = max(maturity, time)
    periods = [(first, last) for first, last in itertools.pairwise(FRAME.grid) if last > maturity]
    return sum(volatility(time, first) * (last - max(first, maturity)) / (last - first) for first, last in periods)


@pytest.mark.parametrize("index", ["IBOR", None])
@pytest.mark.parametrize(
    ("driver", "a"),
    [*((kind.from_tails(4e-5, 90, 70), -0.1) for kind in DRIVERS.values()), (SWITCHING, 0.1), (NIG, -6)],
)
def test_one_separable_factor_reproduces_the_parametric_family(driver, a, index):
    periods = plain.periods([0.003 if index else -0.2, 1.0, 2.3, 4.5], index=index)
    expected, _ = plain.caplets(lfp.parametric(a=a, a_d=0.2, a_l=0.05, driver=driver), FRAME, periods, STRIKES)
    found, _ = plain.caplets(lfp.multi_factor([paper_factor(driver, a, 0.2, 0.05)]), FRAME, periods, STRIKES)
    assert abs(found - expected).max() < 3e-13


ROUGH = {
    "smooth": (lfp.HumpedVolatility(0.2, 0.3, 0.5, 0.2), []),
    "steps": (lambda t, T: np.where(t < 1.3, 0.5, 0.2) + 0.3 * (T - t < 0.7), [1.3, *(FRAME.grid - 0.7)]),
    "kinks": (lambda t, T: np.interp(T - t, [0.1, 1.1], [0.1, 0.6]), [*(FRAME.grid - 0.1)]),
    "kink at a round time": (lambda t, T: 0.2 + abs(t - 1.0), [1.0]),
    "for floats only": (lambda t, T: math.sqrt(T - t) if t < T else 0.0, []),
    "one day": (lambda t, T: 0.2 + 3.0 * ((t > 0.3) & (t < 0.3 + 1 / 365)), [0.3, 0.3 + 1 / 365]),
    "narrow bump": (lambda t, T: 0.2 + 2 * np.exp(-(((t - 0.77) / 0.01) ** 2)), [0.7, 0.77, 0.84]),
    "changes sign": (lambda t, T: 0.5 * np.cos(2 * (T - t)), []),
}


@covering(index=["IBOR", None], name=ROUGH)
def test_gaussian_factors_match_the_closed_form(name, index):
    (volatility, cuts), start = ROUGH[name], 2.2
    periods = plain.periods([start], index=index)

    def variance_rate(t):
        basic = bond_loading(volatility, t, start) - bond_loading(volatility, t, start + 0.5)
        second = 0.4 * min(1, (start + 0.5 - t) / 0.5)
        return (0.008 * (basic + (0.5 * volatility(t, start) if index else 0))) ** 2 + (0.003 * second) ** 2

    edges = np.unique(np.clip([*cuts, *FRAME.grid, start, start - 0.1, start - 1.1, start - 0.7], 0, periods.expiry))
    deviation = math.sqrt(sum(quad(variance_rate, *span, epsabs=1e-18)[0] for span in itertools.pairwise(edges)))
    growth, owed = 1 + 0.5 * periods.forward, 1 + 0.5 * np.array(STRIKES)
    d = np.log(growth / owed) / deviation + deviation / 2
    expected = periods.discount * (growth * norm.cdf(d) - owed * norm.cdf(d - deviation))
    first = lfp.Factor(lfp.Brownian(0.008), volatility, lambda t, T: 0.5 * volatility(t, T))
    found, _ = plain.caplets(lfp.multi_factor([first, lfp.Factor(lfp.Brownian(0.003), 0.4)]), FRAME, periods, STRIKES)
    assert abs(found[0] - expected).max() < 2e-13


def test_a_jump_loading_that_changes_sign_matches_a_direct_integral():
    def volatility(t, T):
        return 0.6 * (T - t - 0.9)

    periods, nodes = plain.periods([2.0]), np.polynomial.legendre.leggauss(12)

    def rule(edges):
        half = np.diff(edges)[:, None] / 2
        return (edges[:-1, None] + half * (nodes[0] + 1)).ravel(), (half * nodes[1]).ravel()

    toward_zero = np.geomspace(1e-5, 0.9, 25)
    time, weight = rule(np.unique(np.r_[0, 1.1 - toward_zero, 1.1, 1.1 + toward_zero]))
    bond, coupon = (np.array([bond_loading(volatility, t, maturity) for t in time]) for maturity in (2.5, 2.0))
    u, du = rule(np.unique(np.r_[0, np.geomspace(0.1, 150, 25), np.linspace(150, 9000, 60)]))
    z = 0.5 + 1j * u
    cumulant = NIG.cumulant(bond + np.outer(np.r_[0, 1, z], coupon - bond)) @ weight
    transform = np.exp(cumulant[2:] - (1 - z) * cumulant[0] - z * cumulant[1])
    growth, owed = 1 + 0.5 * periods.forward[0], 1 + 0.5 * np.array(STRIKES)[:, None]
    expected = growth + (growth**z * owed ** (1 - z) * transform / (z * (z - 1))).real @ du / np.pi
    found, _ = plain.caplets(lfp.multi_factor([lfp.Factor(NIG, volatility)]), FRAME, periods, STRIKES)
    assert abs(found[0] - periods.discount * expected).max() < 1e-12


def test_steps_and_kinks_are_located():
    found = find_breaks(lambda t: (t > 0.37) + np.maximum(t - 2, 0) + np.exp(-t), "f", 3.0)
    assert found == pytest.approx([0.37, 2.0], abs=1e-8)
    assert abs(found[0] - 0.37) < 1e-12


def test_a_rate_that_does_not_move_has_no_time_value():
    dynamics = lfp.multi_factor([lfp.Factor(NIG, lambda t, T: 0.5 * (T > 2))])
    periods = plain.periods([1.0, 3.0], forward=0.004)
    found, _ = plain.caplets(dynamics, FRAME, periods, [0.004])
    assert found[0, 0] == 0 < found[1, 0]


@pytest.mark.parametrize("driver", [*(kind.from_tails(4e-5, 90, 70) for kind in DRIVERS.values()), SWITCHING])
def test_two_factor_caplets_agree_with_simulation(driver):
    a_model = model(two_factors(driver), "2Y")
    assert_engines_agree(a_model, ql.Cap(leg(a_model, "EURIBOR6M", "4M", "16M"), [0.008]))


@pytest.mark.parametrize("variant", "ab")
def test_two_factor_overnight_caplets_agree_with_simulation(variant):
    a_model = model(two_factors(variant=variant), "2Y")
    assert_engines_agree(a_model, ql.Cap(leg(a_model, "ESTR", "-2M", "16M"), [0.004]))


def test_variant_b_names_the_engine_that_prices_it():
    a_model = model(two_factors(variant="b", spread=20), "2Y")
    with pytest.raises(lfp.PricingError, match="MonteCarloCapFloorEngine"):
        lfp.LevyCapFloorEngine(a_model).npv(ql.Cap(leg(a_model, "EURIBOR6M", "6M", "2Y"), [0.008]))


def test_variant_b_on_two_factors_matches_the_one_factor_that_they_add_up_to():
    half = lfp.NormalInverseGaussian(NIG.alpha, NIG.beta, NIG.delta / 2)
    one = model(lfp.parametric("b", a=-0.1, a_d=0.02, a_l=600, driver=NIG))
    two = model(lfp.multi_factor([paper_factor(half, -0.1, 0.02, 600)] * 2, "b"))
    cap = ql.Cap(leg(one, "EURIBOR6M", "6M", "4Y"), [0.012])
    found = lfp.MonteCarloCapFloorEngine(two, 50_000).results(cap)
    assert abs(found.npv - lfp.LevyCapFloorEngine(one).npv(cap)) < 4 * found.error_estimate < 0.05 * found.npv


@pytest.mark.parametrize(
    ("factor", "message"),
    [
        (lfp.Factor(NIG, 6.0), r"factor\[1\].*bond maturing.*volatility closer to zero.*upper tail"),
        (lfp.Factor(NIG, -5.0), "bond maturing.*lower tail"),
        (lfp.Factor(NIG, 0.1, {"EURIBOR3M": 0, "EURIBOR6M": 89.0}), "EURIBOR6M period.*spread closer to zero"),
        (lfp.Factor(NIG, lambda t, T: 50.0 * ((t > 1.01) & (t < 1.014))), "at time 1.01"),
        (lfp.Factor(NIG, 0.1, {"EURIBOR3M": 0.1}), "no volatility for EURIBOR6M"),
        (lfp.Factor(NIG, lambda t, T: np.sqrt(T - t)), r"volatility of factor\[1\] gives nan.*max\(T - t, 0\)"),
        (lfp.Factor(NIG, 0.1, lambda t: t), "spread volatility.*TypeError"),
        (lfp.Factor(NIG, lambda t, T: None), "must give a finite number"),
        (lfp.Factor(NIG, lambda t, T: np.float32(0.1) * np.exp(np.float32(t))), "too rough"),
    ],
)
def test_inadmissible_factors_are_named(factor, message):
    with pytest.raises(lfp.InputError, match=message):
        model(lfp.multi_factor([lfp.Factor(NIG, 0.1), factor]))


@pytest.mark.parametrize(
    "build",
    [
        lambda: lfp.multi_factor([]),
        lambda: lfp.multi_factor([NIG]),
        lambda: lfp.multi_factor([lfp.Factor(NIG, 1)], "c"),
        lambda: lfp.Factor("nig", 1),
        lambda: lfp.Factor(NIG, "high"),
        lambda: lfp.Factor(NIG, 1, [1, 2]),
        lambda: lfp.ExponentialVolatility(math.nan),
        lambda: lfp.ExponentialVolatility(1, power=-1),
    ],
)
def test_bad_arguments(build):
    with pytest.raises(lfp.InputError):
        build()


def test_parameters_can_be_changed_and_the_dynamics_rebuilt_from_their_fields():
    spread = {"EURIBOR6M": lfp.ExponentialVolatility(0.1, 0.2)}
    dynamics = lfp.multi_factor([lfp.Factor(SWITCHING, lfp.HumpedVolatility(1, 2, 3, 4), spread), lfp.Factor(NIG, 0.5)])
    changes = {"factor[0].volatility.c": 5, "factor[0].spread[EURIBOR6M].decay": 0.3, "factor[1].volatility": 0.6}
    changes["factor[0].alpha[0]"] = 100
    assert dynamics.with_parameters(changes).parameters == dynamics.parameters | changes
    assert pickle.loads(pickle.dumps(dynamics)) == dynamics
    assert [dataclasses.replace(factor) for factor in dynamics.factors] == list(dynamics.factors)


@pytest.mark.parametrize(
    "dynamics",
    [
        lfp.hull_white(0.05, 0.008),
        lfp.parametric("b", a=-0.1, a_d=0.02, a_l=30, driver=NIG),
        lfp.piecewise(driver=SWITCHING, knots=[1, 3], loadings=[1.0, 0.5], spread=0.1),
    ],
)
def test_one_factor_is_perfectly_correlated_until_a_rate_fixes(dynamics):
    a_model = model(dynamics)
    rates = [("EURIBOR3M", later("1Y")), ("EURIBOR6M", later("3Y")), ("ESTR", later("2Y"), later("3Y"))]
    for date in (TODAY, later("6M")):
        assert lfp.rate_correlation(a_model, date, rates) == pytest.approx(np.ones((3, 3)), abs=1e-12)
    assert 0.3 < lfp.rate_correlation(a_model, later("2Y"), rates)[0, 1] < 0.9


def test_correlations_match_a_closed_form():
    factors = [lfp.Factor(NIG, 0.25), lfp.Factor(lfp.Brownian(0.004), 0.0, lambda t, T: t)]
    a_model, start = model(lfp.multi_factor(factors)), ql.Date(17, 9, 2024)
    time = (later("2Y") - TODAY) / 365
    basic, spread = NIG.variance * 0.5**2 * time, 0.004**2 * time**3 / 3
    found = lfp.spread_correlation(a_model, later("2Y"), "EURIBOR6M", start)
    assert found == pytest.approx(math.sqrt(spread / (basic + spread)), rel=1e-12)
    with pytest.raises(lfp.PricingError, match="spread from 2024-09-17 does not move"):
        lfp.spread_correlation(a_model, TODAY, "EURIBOR6M", start)


@pytest.mark.parametrize(("variant", "spread"), [("a", 0.1), ("b", 15.0)])
def test_correlations_match_simulation_under_the_terminal_measure(variant, spread):
    a_model, date = model(two_factors(variant=variant, spread=spread)), later("1Y")
    rates = [("EURIBOR6M", later("15M")), ("EURIBOR6M", later("3Y")), ("ESTR", later("2Y"))]
    paths = lfp.simulate(a_model, [date], 30_000, measure="terminal")
    logs = [np.log1p(tau * paths.forward(date, *rate)) for tau, rate in zip([0.5, 0.5, 0.25], rates, strict=True)]
    found = lfp.rate_correlation(a_model, date, rates)
    assert found == pytest.approx(np.corrcoef(logs), abs=0.03)
    assert found[0, 1] < 0.5
    log_spread = np.log(paths.spread(date, *rates[1]) - (variant == "b"))
    expected = np.corrcoef(logs[1], log_spread)[0, 1]
    assert lfp.spread_correlation(a_model, date, *rates[1]) == pytest.approx(expected, abs=0.03)
