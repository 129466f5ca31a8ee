"""Bounded swap rates under random laws, from sharply peaked to barely integrable.

The reference is exact: a payoff that is paid on each fixed date of its own swap is a swaption.
"""

from dataclasses import replace

import numpy as np
import pytest

import ql_levy_fp as lfp
from ql_levy_fp.dynamics.factor_model import FactorModel
from ql_levy_fp.dynamics.one_factor import OneFactorDynamics
from ql_levy_fp.dynamics.volatility import PiecewiseVolatility
from ql_levy_fp.methods.convexity import adjustments, beyond_strikes
from ql_levy_fp.methods.differences import differences
from ql_levy_fp.methods.fourier.plans import Plans
from ql_levy_fp.methods.swap_rates import TOLERANCE
from ql_levy_fp.methods.value import value
from ql_levy_fp.payoffs.swap_rates import SwapRates
from ql_levy_fp.payoffs.swaps import Swaps, Swaptions
from ql_levy_fp.payoffs.terms import Floating, Flows
from tests.support import plain
from tests.support.cases import random_case, spread_out

INF = np.inf
SIDES = np.repeat([1.0, -1.0], 4)


def swap_of(expiry, years, tenor=0.5, spread=0.002, index="IBOR", lag=0.0):
    """A swap with an annual fixed leg. Its floating coupons are paid ``lag`` years late."""
    count, step = round(years / tenor), round(1 / tenor)
    periods = plain.periods(expiry + tenor * np.arange(count), tenor, spread=spread, index=index)
    times = periods.end[step - 1 :: step]
    floating = Floating(np.zeros(count, np.int64), np.arange(count), np.ones(count))
    flows = Flows(np.zeros(years, np.int64), times, np.zeros(years), plain.discount(times))
    return Swaps(np.array([expiry]), replace(periods, payment=periods.end + lag), floating, flows)


def rates(swaps, payment, floor, cap, strike=0.0):
    columns = (np.array(part, float).ravel() for part in np.broadcast_arrays(payment, floor, cap, strike))
    payment, floor, cap, strike = columns
    return SwapRates(swaps, np.zeros(len(payment), np.int64), payment, plain.discount(payment), floor, cap, strike)


def swaptions_as_rates(seed):
    """Four payers, four receivers and the floating leg, each as a row for every fixed date; and as swaptions."""
    case, rng = random_case(seed), np.random.default_rng(seed)
    horizon = case.frame.horizon
    years = int(rng.integers(1, min(horizon - 0.5, 10) + 1))
    expiry = float(rng.choice([1 / 365, spread_out(rng, 0.01, horizon - years), horizon - years - 0.01]))
    swaps = swap_of(expiry, years, case.frame.tenors["IBOR"], rng.uniform(-0.004, 0.006), case.periods.index)
    strikes = swaps.forward[0] + np.array([0, *rng.normal(0, 0.01, 2), 0.1])
    bounds = [(k, INF, k) for k in strikes] + [(-INF, k, k) for k in strikes] + [(-INF, INF, 0.0)]
    payoff = rates(swaps, swaps.flows.time, *np.array(bounds).T[..., None])
    return case, payoff, Swaptions(swaps, np.zeros(8, np.int64), np.tile(strikes, 2), SIDES)


@pytest.mark.parametrize("seed", [*range(12), 257, 268])
def test_payments_on_the_fixed_dates_add_up_to_swaptions(seed):
    case, payoff, swaptions = swaptions_as_rates(seed)
    found, exact = (value(claims, case.dynamics, case.frame) for claims in (payoff, swaptions))
    total, error = (column.reshape(9, -1).sum(axis=1) for column in (found.value, found.error))
    miss = abs(total - np.append(SIDES * exact.value, payoff.swaps.received))
    assert (miss <= error + np.append(exact.error, 0)).all()
    assert found.error.max() < TOLERANCE


@pytest.mark.parametrize("seed", [1, 2, 3, 283, 309, 479])  # the last three have an atom, or a barely finite moment
def test_so_do_their_gradients(seed):
    case, payoff, swaptions = swaptions_as_rates(seed)
    found, exact = (value(claims, case.dynamics, case.frame, gradient=True).gradient for claims in (payoff, swaptions))
    sizes = np.array(list(case.dynamics.parameters.values()))
    expected = np.vstack([SIDES[:, None] * exact, 0 * sizes])
    np.testing.assert_allclose(found.reshape(9, -1, len(sizes)).sum(axis=1) * sizes, expected * sizes, atol=1e-7)


def nig(alpha=60.0, variant="a", spread=0.1):
    volatility = PiecewiseVolatility([1, 5], [0.5, 0.4], spread, 0.03)
    return OneFactorDynamics(lfp.NormalInverseGaussian(alpha, 0.1 * alpha, 1e-4 * alpha), volatility, variant)


@pytest.mark.parametrize(("variant", "spread", "lag"), [("a", 0.1, 0.0), ("a", 0.1, 0.1), ("b", 20.0, 0.0)])
def test_the_gradient_against_differences(variant, spread, lag):
    dynamics, frame = nig(120.0, variant, spread), plain.frame(9)
    payoff = rates(swap_of(3.0, 4, lag=lag), [[3.0], [8.5]], [-INF, 0.0, -INF, 0.01], [INF, 0.02, 0.0, INF])
    bumped = differences(lambda moved: value(payoff, moved.dynamics, frame).value, FactorModel(dynamics, frame))
    np.testing.assert_allclose(value(payoff, dynamics, frame, gradient=True).gradient, bumped, rtol=1e-4, atol=1e-8)


def test_a_rate_that_falls_again_crosses_its_strike_twice():
    """In variant b, a spread below one outweighs the rest of the floating leg far to the right."""
    dynamics, frame, swaps = nig(120.0, "b", 60.0), plain.frame(9), swap_of(3.0, 4, spread=-0.001)
    caplets = rates(swaps, swaps.flows.time, [[0.0], [1.0]], INF, [[0.0], [1.0]])
    near, out_of_reach = value(caplets, dynamics, frame).value.reshape(2, -1).sum(axis=1)
    payer = value(Swaptions(swaps, np.zeros(1, np.int64), np.zeros(1)), dynamics, frame)
    assert (near, out_of_reach) == pytest.approx((payer.value[0], 0), abs=1e-12)


def test_a_rate_with_no_mean_is_refused_unless_it_is_capped():
    frame, swaps = plain.frame(9), swap_of(3.0, 4)
    top = FactorModel(nig(), frame).state.bond_loadings(np.array([3.0]))[0] * np.exp(0.03 * 3)
    dynamics = nig(1.08 * top / 0.9)
    with pytest.raises(lfp.PricingError, match="no finite mean"):
        value(rates(swaps, 3.0, -INF, INF), dynamics, frame)
    capped = value(rates(swaps, 3.0, -INF, [0.1, 10.0, 1e3]), dynamics, frame)
    assert (np.diff(capped.value) > 100 * capped.error[1:]).all()
    model, both = FactorModel(dynamics, frame), rates(swaps, 3.0, -INF, [INF, 0.1])
    for found in adjustments(both, model), beyond_strikes(both, np.full(2, -0.01), np.full(2, 0.02), model):
        assert found[0] == INF and np.isfinite(found[1])


def test_kept_laws_serve_other_curves_and_no_other_dynamics():
    frame, plans, dynamics = plain.frame(9), Plans(), nig()
    for model, spread in (dynamics, 0.002), (dynamics, 0.0021), (dynamics, 0.05), (nig(40.0), 0.002):
        payoff = rates(swap_of(3.0, 4, spread=spread), 3.5, [-INF, 0.01], INF)
        kept, fresh = value(payoff, model, frame, plans=plans), value(payoff, model, frame)
        np.testing.assert_allclose(kept.value, fresh.value, rtol=0, atol=1e-12)


def test_the_part_beyond_strikes_falls_from_all_to_nothing():
    model, swaps = FactorModel(nig(), plain.frame(9)), swap_of(3.0, 4)
    forward = swaps.forward[0]
    payoff = rates(swaps, 3.5, [-INF, forward + 0.02], INF)
    whole = adjustments(payoff, model)
    parts = np.array([beyond_strikes(payoff, *np.outer([-d, d], [1, 1]) + forward, model) for d in (0, 0.01, 0.05, 1)])
    shares = parts / whole
    assert shares[0, 0] == pytest.approx(1, abs=1e-3) and (np.diff(shares[:, 0]) < 0).all()
    assert shares[:2, 1] == pytest.approx(1, abs=1e-8)  # that caplet is itself struck beyond them
    assert abs(shares[-1]).max() < 1e-6
