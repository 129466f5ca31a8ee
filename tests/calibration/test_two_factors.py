"""Fits of two factors, judged by recovering a known model and by quotes that they were not given."""

import json
import math

import numpy as np
import pytest
import QuantLib as ql

import ql_levy_fp as lfp
from benchmarks.cube import split
from benchmarks.trust import model_vols
from benchmarks.truths import Truth, bermudan
from ql_levy_fp.calibration.tenor_correlation import headline_correlation, tenor_correlations
from ql_levy_fp.cli import main
from ql_levy_fp.model import factor_model

from ..support.pairs import fitted_looking

GRID = [(expiry, tenor) for expiry in (1, 3) for tenor in (1, 2, 4, 7)]
G2 = [(0.02, 0.008), (0.4, 0.009)]


def g2():
    return Truth(lfp.multi_factor([lfp.hull_white(reversion, sigma) for reversion, sigma in G2]))


def correlation_of(truth):
    return headline_correlation(factor_model(truth.model))[0]


def error_in(instrument, model, truth):
    return lfp.LevyEngine(model).npv(instrument) / lfp.LevyEngine(truth.model).npv(instrument) - 1


def test_the_correlation_of_brownian_factors_is_the_ordinary_one():
    expiry, tenors = 3.0, np.array([1.0, 2.0, 7.0])
    covariance = np.zeros((3, 3))
    for reversion, sigma in G2:
        moves = -np.expm1(-reversion * tenors) / (reversion * tenors)
        covariance += np.outer(moves, moves) * sigma**2 * -math.expm1(-2 * reversion * expiry) / (2 * reversion)
    deviations = np.sqrt(np.diag(covariance))
    found = tenor_correlations(factor_model(g2().model), expiry, tenors)
    assert found == pytest.approx(covariance / np.outer(deviations, deviations), abs=2e-4)


def test_g2_is_recovered_from_swaptions_at_the_money_and_its_correlation():
    truth = g2()
    fit = lfp.calibrate(truth.swaptions(GRID), factors=2, correlation=correlation_of(truth), horizon="11Y")
    assert fit.converged and fit.rmse_bp < 0.02
    assert fit.correlation == pytest.approx(correlation_of(truth), abs=1e-3)
    assert fit.model.fitted_to.correlation == "set"
    assert abs(error_in(bermudan(truth.index, 0.03, 1, 6), fit.model, truth)) < 0.001


@pytest.mark.parametrize("variant", ["a", "b"])
def test_known_smiles_are_recovered_at_tenors_and_strikes_that_were_not_quoted(variant):
    truth = Truth(fitted_looking(variant))
    quotes, unseen = truth.swaptions(GRID, (-0.015, -0.005, 0, 0.005, 0.015)), truth.swaptions([(3, 3)], (-0.01, 0.01))
    fits = [lfp.calibrate(quotes, variant=variant, factors=factors, knots=[1.5]) for factors in (1, 2)]
    one, two = (abs(model_vols(fit.model, unseen) - model_vols(truth.model, unseen)).max() for fit in fits)
    assert fits[1].converged and fits[1].rmse_bp < 0.1 and fits[1].rmse_bp < fits[0].rmse_bp / 4
    assert two < 0.1 < one / 10


@pytest.mark.filterwarnings("ignore::ql_levy_fp.MarketWarning")
@pytest.mark.parametrize(("name", "fitted", "limit"), [("eur-2025-02-10", 0.5, 1.1), ("usd-2024-03-19", 0.85, 2.0)])
def test_real_swaptions_that_are_left_out_are_priced_well(public_market, name, fitted, limit):
    cube = public_market(name, swaptions=True).swaption_helpers("cube")
    offsets = ("ATM", "ATM-200bp", "ATM-50bp", "ATM+50bp", "ATM+200bp")
    cube = [h for h in cube if h.label.split()[1][:3] in ("1Yx", "3Yx", "7Yx") and h.label.split()[2] in offsets]
    kept, left_out = split(cube)
    fit = lfp.calibrate(kept, factors=2, horizon="37Y")
    errors = 1e4 * np.array([helper.error(fit.model) for helper in left_out])
    assert fit.converged and fit.rmse_bp < fitted and np.sqrt(np.mean(errors**2)) < limit


@pytest.fixture(scope="module")
def g2_fit():
    before, truth = ql.Settings.instance().evaluationDate, g2()
    yield lfp.calibrate(truth.swaptions(GRID), factors=2, horizon="11Y")
    ql.Settings.instance().evaluationDate = before


def test_a_fit_opens_from_its_file_and_starts_the_next(g2_fit, tmp_path):
    truth = g2()
    lfp.save_model(g2_fit.model, tmp_path / "model.json")
    model = lfp.load_model(tmp_path / "model.json", discount_curve=truth.curve, indexes=[truth.index])
    assert model.parameters == g2_fit.parameters and model.fitted_to.correlation == "fitted"
    again = lfp.calibrate(truth.swaptions(GRID), start=model)
    assert again.parameters == pytest.approx(g2_fit.parameters, rel=1e-3)
    assert again.evaluations < g2_fit.evaluations / 2


def test_either_count_of_factors_starts_the_other(g2_fit):
    quotes = g2().swaptions(GRID)
    one = lfp.calibrate(quotes, start=g2_fit.model, factors=1)
    assert one.correlation == 1 and "mean_reversion" in one.parameters
    two = lfp.calibrate(quotes, start=one.model, factors=2)
    assert two.rmse_bp == pytest.approx(g2_fit.rmse_bp, abs=0.01)


def test_either_factors_parameters_can_be_held():
    truth = g2()
    options = {"hold": {"factor[1].mean_reversion": 0.4}, "mean_reversion": 0.02, "spread_share": (0.0, 0.0)}
    fit = lfp.calibrate(truth.swaptions(GRID), factors=2, **options)
    assert fit.parameters["factor[1].mean_reversion"] == 0.4
    assert fit.parameters["factor[0].mean_reversion"] == pytest.approx(0.02)
    assert fit.parameters["factor[1].sigma[0]"] == pytest.approx(0.009, rel=0.01)


def test_the_spreads_exposure_is_set_by_factor():
    fit = lfp.calibrate(g2().swaptions(GRID), factors=2, spread_share=(0.1, 0.3))
    assert fit.parameters["factor[0].spread"] == pytest.approx(0.1 / 0.9, rel=0.03)
    assert fit.parameters["factor[1].spread"] == pytest.approx(0.3 / 0.7, rel=0.03)
    assert "second factor's vol of 30% in EURIBOR6M, as set" in str(fit)


def test_quotes_that_cannot_show_a_second_factor_say_so():
    with pytest.warns(lfp.CalibrationWarning, match="the second factor is held, not fitted"):
        fit = lfp.calibrate(g2().caps(), factors=2)
    assert fit.rmse_bp < 0.05 and fit.model.fitted_to.correlation == "assumed"


def test_a_correlation_out_of_reach_is_named():
    with pytest.warns(lfp.CalibrationWarning) as caught:
        lfp.calibrate(g2().swaptions(GRID), factors=2, correlation=0.05, mean_reversion=0.02)
    assert any("not the 0.05 that was set" in str(warning.message) for warning in caught)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"factors": 3}, "1 or 2"),
        ({"correlation": 0.9}, "needs factors=2"),
        ({"factors": 2, "correlation": 85}, "give 0.85"),
        ({"factors": 2, "family": "parametric"}, "only in the piecewise family"),
        ({"spread_share": (0.1, 0.2)}, "2 values for 1 factor"),
    ],
)
def test_bad_options_are_named(options, words):
    with pytest.raises(lfp.InputError, match=words):
        lfp.calibrate(g2().caps(), **options)


def test_the_command_fits_two_factors(tmp_path, capsys):
    options = "--factors 2 --correlation 0.9 --spread-share 0.1/0 --min-strike 1% --max-strike 1% --swaptions atm"
    assert main(["calibrate", "--sample", *options.split(), "--horizon", "20Y", "--json"]) == 0
    found = json.loads(capsys.readouterr().out)
    assert found["converged"] and found["correlation"] == pytest.approx(0.9, abs=0.002)
