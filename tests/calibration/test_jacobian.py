"""The optimiser's Jacobian, from coordinates to residuals, against differences."""

import numpy as np
import pytest

import ql_levy_fp as lfp
from ql_levy_fp.calibration import calibrate as module
from ql_levy_fp.calibration import tuning
from ql_levy_fp.dynamics.moment_condition import moment_orders, smooth_moment_orders

from ..support.cases import random_case


class Caught(Exception):
    pass


@pytest.mark.filterwarnings("ignore::ql_levy_fp.LevyWarning")
@pytest.mark.parametrize(
    ("index", "options"),
    [
        ("EURIBOR", {"knots": [1.0]}),
        ("EURIBOR", {"knots": [1.0], "variant": "b", "driver": "nig+brownian"}),
        ("EURIBOR", {"family": "parametric", "objective": "caplet-price"}),
        ("EURIBOR", {"family": "parametric", "variant": "b", "driver": "kou", "hold": {"a_d": 0.05, "p": 0.4}}),
        ("EURIBOR", {"horizon": "30Y"}),
        ("EONIA", {"knots": [1.0], "driver": "nig"}),
        ("EURIBOR", {"factors": 2, "correlation": 0.9, "horizon": "30Y"}),
        ("EURIBOR", {"factors": 2, "variant": "b", "knots": [1.0]}),
        ("EONIA", {"factors": 2, "knots": [1.0]}),
    ],
)
def test_the_jacobian_matches_differences_at_random_points(monkeypatch, sample, index, options):
    market = sample
    helpers = [h for h in market.cap_helpers if h.strike in (0.0, 0.01) and h._term in ("1Y", "3Y")]
    helpers += market.swaption_helpers()[: 3 if "horizon" in options else 1]
    if index == "EONIA":
        helpers = [
            lfp.CapHelper(term, 0.0, 0.003, market.indexes[index], market.discount_curve) for term in ("1Y", "2Y")
        ]

    def catch(problem, *_):
        raise Caught(problem)

    monkeypatch.setattr(module, "robust_search", catch)
    monkeypatch.setattr(tuning, "SEARCH_PRECISION", 1e-11)
    with pytest.raises(Caught) as caught:
        lfp.calibrate(helpers, **options)
    problem, rng = caught.value.args[0], np.random.default_rng(1)
    problem.cauchy[0] = 1.0
    x = problem.coordinates.start + 0.05 * rng.normal(size=len(problem.coordinates.start))
    jacobian = problem.point(x).jacobian
    for direction in rng.normal(size=(2, len(x))):
        up, down = (problem.point(x + side * direction).residuals for side in (1e-5, -1e-5))
        assert jacobian @ direction == pytest.approx((up - down) / 2e-5, rel=1e-4, abs=1e-4)


@pytest.mark.parametrize("seed", range(12))
def test_the_smooth_reach_bounds_the_reach_closely(seed):
    dynamics, frame, *_ = random_case(seed)
    arguments = (dynamics.volatility, dynamics.variant, frame, [(0, 1), (1, np.inf)])
    exact = np.array([order.value for order in moment_orders(*arguments)])
    bounds = smooth_moment_orders(*arguments)[0]
    assert (exact <= bounds).all()
    assert (bounds <= 1.02 * exact + 1e-200).all()
