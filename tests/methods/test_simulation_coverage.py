"""Standard errors on 30-year fitted models, whose tails are heavy."""

import numpy as np
import pytest
import QuantLib as ql

import ql_levy_fp as lfp

from ..reference.simulated import assert_engines_agree, assert_mean, curve, later, leg, model

# A fit of variant b to EUR caps of 30 December 2019. Its last spread needs a moment close to the end of the strip.
FITTED = {"alpha": 1377.55, "beta": 788.767, "delta": 0.00308711, "a": -0.0491976, "a_d": 0.188885, "a_l": 11582.5}


@pytest.fixture
def fitted():
    index = model(lfp.hull_white(0.1, 0.01), spread=0.001).indexes["EURIBOR6M"]
    return lfp.LevyForwardPriceModel(lfp.parametric("b", **FITTED), curve(0.004), [index], ql.Period("30Y"))


def assert_covered(scores):
    """For 100 normal scores, each of these fails about once in a thousand times."""
    assert np.mean(np.abs(scores) < 1.96) >= 0.87
    assert abs(np.mean(scores)) < 0.35
    assert 0.77 < np.std(scores) < 1.25


def engine_scores(a_model, cap):
    exact = lfp.LevyCapFloorEngine(a_model).npv(cap)
    found = [lfp.MonteCarloCapFloorEngine(a_model, 1500, seed).price_book([cap])[0] for seed in range(100)]
    return [(row["npv"] - exact) / row["error_estimate"] for row in found]


def test_the_engine_covers_its_error(fitted):
    assert_covered(engine_scores(fitted, ql.Cap(leg(fitted, "EURIBOR6M", "6M", "30Y"), [0.02])))


@pytest.mark.filterwarnings("ignore::ql_levy_fp.CalibrationWarning")
def test_the_engine_covers_its_error_after_a_calibration(shared):
    market = lfp.load_market(shared / "markets" / "eur-2019-12-30")
    a_model = lfp.calibrate([h for h in market.cap_helpers if 0 <= h.strike <= 0.02], family="parametric").model
    index, today = a_model.indexes["EURIBOR6M"], ql.Settings.instance().evaluationDate
    dates = today + ql.Period("6M"), today + ql.Period("30Y")
    schedule = ql.MakeSchedule(*dates, index.tenor(), calendar=index.fixingCalendar())
    assert_covered(engine_scores(a_model, ql.Cap(ql.IborLeg([1.0], schedule, index), [0.01])))


def test_paths_cover_their_errors_under_the_balanced_measure_but_not_the_terminal_one(fitted):
    coupons = leg(fitted, "EURIBOR6M", "25Y", "306M", "1Y")
    coupon = ql.as_floating_rate_coupon(coupons[0])
    date, start, end = coupon.fixingDate(), coupon.accrualStartDate(), coupon.accrualEndDate()
    exact = np.array(
        [[fitted.discount_curve.discount(end)], [lfp.LevyCapFloorEngine(fitted).npv(ql.Cap(coupons, [0.02]))]]
    )

    def scores(measure):
        paths = lfp.simulate(fitted, [date], 150_000, measure=measure, tolerance=0.01)
        bond = paths.deflator(date) * paths.bond(date, end)
        caplet = np.maximum(
            paths.deflated_coupon(date, "EURIBOR6M", start, end) - 0.02 * coupon.accrualPeriod() * bond, 0
        )
        runs = np.reshape([bond, caplet], (2, 100, -1))
        return (runs.mean(axis=2) - exact) / runs.std(axis=2) * np.sqrt(runs.shape[2])

    for claim in scores("balanced"):
        assert_covered(claim)
    assert np.mean(abs(scores("terminal")[1]) < 1.96) < 0.7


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
