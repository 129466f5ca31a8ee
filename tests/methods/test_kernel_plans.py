"""A stored plan saves work while it holds, and never changes a price by more than its error when it is stale."""

import copy
import pickle

import numpy as np
import pytest

import ql_levy_fp as lfp
from ql_levy_fp.dynamics.factor_model import FactorModel
from ql_levy_fp.methods.fourier.contour import Integrals
from ql_levy_fp.methods.fourier.planning import plan_contours
from ql_levy_fp.methods.fourier.plans import Plans

from ..reference import slow
from ..support import cases, plain

_SLOW_ROUNDING = 3e-15  # the slow method subtracts probabilities of order one


def moved(rng, case, size):
    """The case with each parameter moved by about this share; or unchanged, if no such move is admissible."""
    for _ in range(10):
        values = {name: value * np.exp(rng.normal(0, size)) for name, value in case.dynamics.parameters.items()}
        try:
            dynamics = case.dynamics.with_parameters(values)
            FactorModel(dynamics, case.frame).check_moments()
        except lfp.InputError:
            continue
        return case._replace(dynamics=dynamics)
    return case


def wander(seed):
    """Small and large moves, new strikes and tolerances, another model with as many caplets, and fewer caplets."""
    rng, case = np.random.default_rng(seed), cases.random_case(seed, overnight=seed % 8 == 7, room=(1e-3, 1))
    tolerance = cases.spread_out(rng, 1e-13, 1e-7)
    yield case, tolerance
    for size in (1e-4, 0.02, 0.1, 0.5):
        yield (case := moved(rng, case, size)), tolerance
    yield case, tolerance / 30
    for shift in (1e-4, 3e-3, 0.03):
        yield (case := case._replace(strikes=case.strikes + rng.normal(0, shift, len(case.strikes)))), tolerance
    yield case._replace(strikes=case.strikes[::-1]), tolerance
    yield (case := cases.random_case([seed, 1], overnight=False)), tolerance
    yield case._replace(periods=case.periods.select([1, 5])), tolerance


def check_wander(seed):
    """Each price on one store against a finer one that is planned anew. Returns the last case and its prices."""
    plans = Plans()
    for (dynamics, frame, periods, strikes), tolerance in wander(seed):
        arguments = dynamics, frame, periods, *plain.grid(periods, strikes)
        stored = plain.caplet_prices(*arguments, tolerance, plans=plans)
        fresh = plain.caplet_prices(*arguments, tolerance / 100)
        assert (abs(stored.time_value - fresh.time_value) <= stored.error + fresh.error).all()
        assert stored.error.max() < 10 * tolerance + 1e-11
    return arguments, stored


@pytest.mark.parametrize("seed", range(16))
def test_prices_on_a_stale_plan_are_within_their_errors(seed):
    (dynamics, frame, periods, period, strike), prices = check_wander(seed)
    item = prices.time_value.argmax()
    expected = slow.caplet(dynamics, frame, periods, period[item], strike[item])[0]
    assert abs(prices.time_value[item] - expected) <= prices.error[item] + _SLOW_ROUNDING


def integrals(alpha, x):
    model = FactorModel(lfp.parametric(alpha=alpha, beta=0, delta=0.005, a=0.0, a_d=0), plain.frame(10))
    law = model.state.law(np.zeros(2), np.array([1.0, 10.0]), np.ones(2), 1e-13)
    return Integrals.of(law, np.repeat([0, 1], len(x)), np.tile(x, 2), np.full(2 * len(x), 25.0))


@pytest.mark.parametrize(
    ("alpha", "x", "kept"),
    [
        (40, [-0.02, 0.03], True),
        (36, [-0.021, 0.032], True),  # the strip has shrunk inside the window
        (40, [0.03, -0.02], False),  # each contour now bends to the wrong side
        (40, [-0.02, 0.03, 0.04], False),
    ],
)
def test_a_plan_is_kept_while_its_bound_holds(alpha, x, kept):
    plans, centre = Plans(), np.zeros(2)
    plan_contours(integrals(40, [-0.02, 0.03]), centre, plans)
    first = plans.last
    plan = plan_contours(integrals(alpha, x), centre, plans)
    assert (plans.last is first) == kept
    for batch in plan.batches:
        assert -alpha < batch.shape.low < batch.shape.high < alpha


def test_an_integral_that_stops_being_negligible_gets_a_contour():
    plans, centre = Plans(), np.zeros(2)
    assert plan_contours(integrals(400, [0.001, 0.5]), centre, plans).negligible
    assert not plan_contours(integrals(400, [0.001, 0.01]), centre, plans).negligible


def test_a_store_has_one_part_for_each_key_and_is_copied_empty():
    plans = Plans()
    plan_contours(integrals(40, [0.03]), np.zeros(2), plans.at("caps"))
    assert plans.at("caps").last is not None
    assert plans.at("swaptions").last is None
    for other in (copy.deepcopy(plans), pickle.loads(pickle.dumps(plans))):
        assert other.at("caps").last is None
