"""The rough time rules of a search, against the rules that meet a tolerance."""

import numpy as np
import pytest

import ql_levy_fp as lfp
from ql_levy_fp.dynamics.factor_model import FactorModel
from ql_levy_fp.methods.value import value
from ql_levy_fp.payoffs.caplets import Caplets

from ..support import plain

FRAME = plain.frame(20)
BUCKETS = [lfp.TemperedStable.from_tails(6e-5, up, 90, Y=y) for up, y in ((200, 1.2), (120, 0.5), (70, 0), (50, 0.3))]


def dynamics(reversion):
    driver = lfp.PiecewiseDriver([1.01, 4.0, 10.02], BUCKETS)
    return lfp.piecewise(driver=driver, knots=[0, 5], loadings=[0.8, 1], spread=0.1, mean_reversion=reversion)


def caplets(index):
    periods = plain.periods(np.arange(0.25 if index else 0.0, 19, 0.5), index=index)
    period, strike = plain.grid(periods, [-0.02, 0.0, 0.01, 0.05])
    return Caplets(periods, period, strike, np.ones(len(period)))


@pytest.mark.parametrize("index", ["IBOR", None])
@pytest.mark.parametrize("reversion", [-0.02, 0.0, 0.01, 0.05])
def test_rough_prices_are_close_on_fewer_nodes_with_positive_weights(index, reversion):
    payoff, model = caplets(index), FactorModel(dynamics(reversion), FRAME)
    exact, rough = (value(payoff, model.dynamics, FRAME, 1e-11, rough=r).time_value for r in (False, True))
    dearest = exact.reshape(-1, 4).max(axis=1).repeat(4)
    assert (abs(rough - exact) / dearest).max() < 1e-4
    laws = [model.coupons(payoff.periods, 1e-9, rough=r).law for r in (False, True)]
    assert all((block.nodes.weight >= 0).all() for block in laws[1].blocks)
    counts = [sum(block.nodes.scale.size for block in law.blocks) for law in laws]
    assert counts[1] < counts[0] / 2 or (index and not reversion)


@pytest.mark.parametrize("index", ["IBOR", None])
def test_the_gradient_is_that_of_the_rough_prices(index):
    payoff, start = caplets(index), dynamics(0.03)
    gradient = FactorModel(start, FRAME).by_name(value(payoff, start, FRAME, gradient=True, rough=True).gradient)
    for name in ("mean_reversion", "loading[1]", "M[2]"):
        step = 1e-5 * start.parameters[name]
        bumped = (start.with_parameters({name: start.parameters[name] + side * step}) for side in (1, -1))
        above, below = (value(payoff, moved, FRAME, rough=True).time_value for moved in bumped)
        assert gradient[name] == pytest.approx((above - below) / (2 * step), abs=1e-6 * abs(gradient[name]).max())


def test_a_loading_that_would_leave_the_strip_at_a_shared_node_gets_the_gauss_rule():
    steep = lfp.piecewise(driver=lfp.Kou(0.005, 1, 0.5, 8, 50), knots=[0], loadings=[1], mean_reversion=0.15)
    state, ends = FactorModel(steep, FRAME).state, np.arange(1.0, 16)
    largest = state.bond_loadings(ends)
    exact, rough = (state.law(0 * ends, ends, largest, 1e-10, rough) for rough in (False, True))
    assert largest[0] * state.scale(ends[-1]) > 8
    assert (rough(largest[:, None]) == exact(largest[:, None])).all()


def test_the_first_expiries_of_a_long_bucket_keep_their_accuracy():
    single = lfp.parametric(driver=BUCKETS[0], a=-0.05, a_d=0.02)
    periods = plain.periods(np.arange(0.05, 19, 0.25))
    payoff = Caplets(periods, np.arange(len(periods)), periods.forward)
    exact, rough = (value(payoff, single, FRAME, 1e-11, rough=r).time_value for r in (False, True))
    assert 0 < abs(rough / exact - 1).max() < 7e-5
