"""Standard errors on 30-year fitted models, whose tails are heavy. ``benchmarks/error_coverage.py`` has more runs."""

import numpy as np
import pytest
import QuantLib as ql
from scipy import stats

import ql_levy_fp as lfp
from benchmarks import error_coverage
from benchmarks.common import caps_between
from benchmarks.error_coverage import coverage, engine_scores, heavy_model, path_scores

from ..reference.simulated import assert_engines_agree, assert_mean, later, leg


@pytest.fixture
def fitted():
    return heavy_model()


def assert_covered(scores):
    """For any number of normal scores, each of these fails about once in a thousand times."""
    count = len(scores)
    low, high = stats.chi2.interval(0.999, count - 1)
    assert coverage(scores) >= stats.binom.ppf(0.001, count, 0.95) / count
    assert abs(np.mean(scores)) < 3.3 / np.sqrt(count)
    assert low < count * np.var(scores) < high


def assert_engine_covered(model, strike):
    """A payoff with a heavy tail would show in a few runs, as a standard error that differs from each to the next."""
    scores, errors = engine_scores(model, ql.Cap(error_coverage.leg(model, "6M", "30Y"), [strike]), runs=5)
    assert_covered(scores)
    assert errors.max() < 1.2 * errors.min()


def test_the_engine_covers_its_error(fitted):
    assert_engine_covered(fitted, 0.02)


@pytest.mark.filterwarnings("ignore::ql_levy_fp.CalibrationWarning")
def test_the_engine_covers_its_error_after_a_calibration(public_market):
    caps = caps_between(public_market("eur-2019-12-30"), 0, 0.02)
    assert_engine_covered(lfp.calibrate(caps, family="parametric", starts=1).model, 0.01)


def test_the_engines_errors_are_the_spread_of_its_prices(fitted):
    """A short cap allows enough runs to tell an error that is off by a constant factor."""
    assert_covered(engine_scores(fitted, ql.Cap(leg(fitted, "EURIBOR6M", "6M", "2Y"), [0.006]), runs=60)[0])


def test_paths_cover_their_errors_under_the_balanced_measure_but_not_the_terminal_one(fitted):
    for scores in path_scores(fitted, "balanced", runs=40, paths=500):
        assert_covered(scores)
    assert coverage(path_scores(fitted, "terminal", runs=40, paths=500)[1]) < 0.7


def test_a_rate_that_overflows_is_refused_but_its_coupon_is_priced(fitted):
    fitted.update(fitted.dynamics.with_parameters({"a": 0}))
    date, start, end = later("29Y"), later("354M"), later("30Y")
    paths = lfp.simulate(fitted, [date], 20_000, tolerance=0.1)
    with pytest.raises(lfp.PricingError, match=r"overflows.*deflated_coupon"):
        paths.forward(date, "EURIBOR6M", start, end)
    coupon, discount = leg(fitted, "EURIBOR6M", "354M", "30Y", "1Y")[0], fitted.discount_curve.discount
    basic = paths.deflator(date) * (paths.bond(date, start) - paths.bond(date, end))
    spread = coupon.amount() * discount(end) - (discount(start) - discount(end))
    assert_mean(paths.deflated_coupon(date, "EURIBOR6M", start, end) - basic, spread)


def test_the_engine_holds_where_coupons_are_far_from_each_other(fitted):
    fitted.update(fitted.dynamics.with_parameters({"a": 0}))
    assert_engines_agree(fitted, ql.Cap(leg(fitted, "EURIBOR6M", "10Y", "30Y"), [0.05]))
