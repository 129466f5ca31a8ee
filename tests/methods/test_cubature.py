"""Swap rates and spreads as integrals over two states, under random laws from sharply peaked to nearly Gaussian."""

import math
from dataclasses import replace

import numpy as np
import pytest

import ql_levy_fp as lfp
from ql_levy_fp.dynamics.factor_model import FactorModel
from ql_levy_fp.dynamics.moment_condition import moment_orders
from ql_levy_fp.dynamics.one_factor import OneFactorDynamics
from ql_levy_fp.dynamics.volatility import PiecewiseVolatility
from ql_levy_fp.methods.convexity import beyond_strikes
from ql_levy_fp.methods.swap_rates import TOLERANCE
from ql_levy_fp.methods.value import value
from ql_levy_fp.payoffs.swap_rates import SwapSpreads
from tests.methods.test_swap_rates import INF, nig, rates, swap_of, swaptions_as_rates
from tests.support import plain
from tests.support.cases import KINDS, random_driver, spread_out


def spreads(first, second, payment, floor, cap, strike=0.0, gearings=(1.0, -1.0)):
    return SwapSpreads(**vars(rates(first, payment, floor, cap, strike)), others=second, gearings=gearings)


def second_factor(case, volatility, seed):
    rng, variant = np.random.default_rng(seed), case.dynamics.variant
    order = moment_orders(volatility, variant, case.frame, [(0, math.inf)])[0].value
    variance, least_up = spread_out(rng, 0.002, 0.02) ** 2, order * spread_out(rng, 1.3, 4)
    return OneFactorDynamics(random_driver(rng, rng.choice(KINDS[:-1]), variance, least_up), volatility, variant)


def assert_within_errors(found, expected):
    assert (abs(found.value - expected.value) <= found.error + expected.error).all()
    assert found.error.max() < TOLERANCE


def few_rates(seed):
    case, payoff, _ = swaptions_as_rates(seed)
    rows = np.array([0, 3, 5, 8]) * len(payoff) // 9
    return case, payoff.bounded(rows, payoff.floor[rows], payoff.cap[rows])


@pytest.mark.parametrize("seed", [0, 1, 2, 7])
def test_two_factors_with_the_same_loadings_are_one_with_the_sum_of_their_drivers(seed):
    case, payoff = few_rates(seed)
    first, second = case.dynamics, second_factor(case, case.dynamics.volatility, seed)
    found = value(payoff, lfp.multi_factor([first, second], first.variant), case.frame)
    assert_within_errors(found, value(payoff, replace(first, driver=first.driver + second.driver), case.frame))


@pytest.mark.parametrize("seed", [3, 5, 10])
def test_a_second_factor_at_zero_and_a_spread_of_one_rate_change_nothing(seed):
    case, payoff = few_rates(seed)
    dynamics, expected = case.dynamics, value(payoff, case.dynamics, case.frame)
    idle = OneFactorDynamics(lfp.Brownian(0.01), PiecewiseVolatility([1.0], [0.0], 0.0), dynamics.variant)
    for factors in [dynamics, idle], [idle, dynamics]:
        assert_within_errors(value(payoff, lfp.multi_factor(factors, dynamics.variant), case.frame), expected)
    same = SwapSpreads(**vars(payoff), others=payoff.swaps, gearings=(2.5, -1.5))
    assert_within_errors(value(same, dynamics, case.frame), expected)


def test_two_factors_with_the_same_loadings_have_one_factors_adjustment_from_beyond_some_strikes():
    first, frame, payoff = nig(), plain.frame(9), rates(swap_of(3.0, 4), 3.5, -INF, INF)
    second = replace(first, driver=lfp.NormalInverseGaussian(90.0, -30.0, 0.003))
    models = lfp.multi_factor([first, second]), replace(first, driver=first.driver + second.driver)
    strikes = payoff.forward - 0.01, payoff.forward + 0.015
    found, expected = (beyond_strikes(payoff, *strikes, FactorModel(dynamics, frame)) for dynamics in models)
    assert found == pytest.approx(expected, abs=1e-9) and found > 1e-5


def random_spreads(seed):
    """Caplets, floorlets and the bare spread, with a second factor that fades."""
    case, payoff, _ = swaptions_as_rates(seed)
    rng, swaps, variant = np.random.default_rng(seed), payoff.swaps, case.dynamics.variant
    fading = PiecewiseVolatility(
        [1.0], [0.3], rng.uniform(0, 0.1) * (50 if variant == "b" else 1), rng.uniform(0.1, 0.5)
    )
    dynamics = lfp.multi_factor([case.dynamics, second_factor(case, fading, seed)], variant)
    short = swap_of(swaps.expiry[0], 1, case.frame.tenors["IBOR"], 0.001, case.periods.index)
    strikes = swaps.forward[0] - short.forward[0] + np.array([0, rng.normal(0, 0.003)])
    floor, cap = np.array([*strikes, -INF, -INF, -INF]), np.array([INF, INF, *strikes, INF])
    return spreads(swaps, short, short.flows.time[0], floor, cap), dynamics, case.frame


@pytest.mark.parametrize("seed", [1, 12])  # the second has an atom at the strike
def test_the_error_of_a_spread_is_honest_and_parity_holds(seed):
    payoff, dynamics, frame = random_spreads(seed)
    found, finer = (value(payoff, dynamics, frame, tolerance) for tolerance in (1e-9, 1e-11))
    assert (abs(found.value - finer.value) <= found.error).all()
    bare = [value(rate, dynamics, frame, 1e-11).value[0] for rate in payoff.bare_rates()]
    both = finer.value[:2] + finer.value[2:4] - payoff.discount[0] * payoff.floor[:2]
    np.testing.assert_allclose([*both, finer.value[4]], bare[0] - bare[1], rtol=0, atol=2e-11)


def test_a_capped_rate_is_not_spoilt_by_an_uncapped_one_that_barely_has_a_mean():
    payoff, dynamics, frame = random_spreads(217)
    rows = np.array([2, 4])
    assert value(payoff.bounded(rows, payoff.floor[rows], payoff.cap[rows]), dynamics, frame).error.max() < TOLERANCE


def two_factors(variant="a", spread=0.1):
    jumps = lfp.NormalInverseGaussian(150.0, -40.0, 0.004)
    fading = OneFactorDynamics(jumps, PiecewiseVolatility([1.0], [0.5], spread / 2, 0.3), variant)
    return lfp.multi_factor([nig(120.0, variant, spread), fading], variant)


@pytest.mark.parametrize(("variant", "spread", "lag"), [("a", 0.1, 0.1), ("b", 20.0, 0.0)])
def test_the_gradient_of_a_spread_against_differences(variant, spread, lag):
    dynamics, frame = two_factors(variant, spread), plain.frame(9)
    payoff = spreads(swap_of(3.0, 4, lag=lag), swap_of(3.0, 1), 3.5, [0.0, -INF], [0.004, INF])
    gradient, names = value(payoff, dynamics, frame, gradient=True).gradient, list(dynamics.parameters)
    sizes = np.array(list(dynamics.parameters.values()))
    for step in 1e-4 * sizes * np.random.default_rng(0).normal(size=(2, len(sizes))):
        moved = (dynamics.with_parameters(dict(zip(names, sizes + side * step, strict=True))) for side in (1, -1))
        up, down = (value(payoff, own, frame).value for own in moved)
        np.testing.assert_allclose(gradient @ step, (up - down) / 2, rtol=1e-5)


@pytest.mark.parametrize(("variant", "spread"), [("a", 0.1), ("b", 20.0)])
def test_deltas_give_the_gain_from_a_move_of_the_curves(variant, spread):
    def payoff(step):
        first, second = swap_of(3.0, 4, spread=0.002 + step, lag=0.1), swap_of(3.0, 1, spread=0.002 - step)
        found = spreads(first, second, 3.5, [0.0, -INF], [0.004, 0.001], 0.0005)
        return replace(found, discount=found.discount * (1 + 50 * step))

    dynamics, frame, up, down = two_factors(variant, spread), plain.frame(9), payoff(1e-6), payoff(-1e-6)
    deltas = value(payoff(0.0), dynamics, frame, deltas=True).deltas
    gain = (deltas * (up.present_values(variant) - down.present_values(variant))).sum(axis=1)
    np.testing.assert_allclose(gain, value(up, dynamics, frame).value - value(down, dynamics, frame).value, rtol=1e-5)


def test_a_spread_with_no_mean_is_refused_unless_it_is_bounded():
    frame, long, short = plain.frame(9), swap_of(3.0, 4), swap_of(3.0, 1)
    top = FactorModel(nig(), frame).state.bond_loadings(np.array([3.0]))[0] * np.exp(0.03 * 3)
    dynamics = lfp.multi_factor([nig(1.08 * top / 0.9), two_factors().factors[1]])
    for payoff in rates(long, 3.0, -INF, INF), spreads(long, short, 3.0, 0.0, INF, gearings=(2.0, -1.0)):
        with pytest.raises(lfp.PricingError, match="no finite mean"):
            value(payoff, dynamics, frame)
    assert value(spreads(long, short, 3.0, -0.05, 0.05), dynamics, frame).error[0] < TOLERANCE
