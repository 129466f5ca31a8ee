"""The fits that the product promises, on the public markets."""

import functools

import numpy as np
import pytest
import QuantLib as ql

import ql_levy_fp as lfp
from benchmarks.common import caps_between
from benchmarks.trust import caplet_vols, held_out_rmse, requoted, split_by_maturity, split_by_strike

pytestmark = pytest.mark.filterwarnings("ignore::ql_levy_fp.LevyWarning")

SABR = {"eur-2019-12-30": 0.30, "eur-2015-04-30": 0.82, "eur-2025-02-10": 0.38}


@pytest.fixture(scope="module")
def caps(public_market):
    """A function that gives a market's caps with strikes in a range."""
    return lambda name, low=-1.0, high=0.05: caps_between(public_market(name), low, high)


@pytest.fixture(scope="module")
def default_fit(caps):
    """A function that gives the default fit to a market's caps, which is made once."""
    return functools.cache(lambda name: lfp.calibrate(caps(name)))


@pytest.mark.parametrize(
    ("name", "variant", "starts", "rmse"),
    [
        ("eur-2019-12-30", "a", 1, 3.75),
        ("eur-2015-04-30", "a", 1, 5.2),
        ("eur-2025-02-10", "a", 1, 6.2),
        ("eur-2019-12-30", "b", 2, 3.35),
    ],
)
def test_the_papers_family(caps, name, variant, starts, rmse):
    fit = lfp.calibrate(caps(name), "parametric", variant, starts=starts)
    assert fit.converged
    assert fit.rmse_bp <= rmse


@pytest.mark.parametrize(("name", "variant"), [("eur-2016-02-05", "a"), ("eur-2015-04-30", "b")])
def test_the_papers_family_finishes_on_full_surfaces(caps, name, variant):
    helpers = caps(name, high=1.0)
    fit = lfp.calibrate(helpers, "parametric", variant, starts=1)
    assert fit.converged
    assert fit.rmse_bp < np.std([helper.vol * 1e4 for helper in helpers]) / 2


@pytest.mark.parametrize("name", SABR)
def test_the_default_fits_as_tightly_as_sabr_and_is_stable(caps, default_fit, name):
    helpers, fit = caps(name), default_fit(name)
    assert fit.converged
    assert not fit.suspects and not fit.warnings
    assert fit.rmse_bp <= SABR[name]
    engine = lfp.LevyCapFloorEngine(fit.model)
    assert engine.npv(helpers[-1].instrument()) == pytest.approx(fit.errors[-1]["model_value"], abs=1e-10)

    before = caplet_vols(fit.model, helpers)
    assert abs(caplet_vols(lfp.calibrate(helpers, start=fit.model).model, helpers) - before).max() <= 0.1
    noise = np.random.default_rng(0).normal(0, 1e-5, len(helpers))
    moved = lfp.calibrate(requoted(helpers, noise), start=fit.model, inertia=1)
    assert abs(caplet_vols(moved.model, helpers) - before).max() <= 1

    assert 0.05 < fit.spread_share["EURIBOR6M"] < 0.2
    dynamics = fit.model.dynamics
    ends = [*dynamics.driver.knots, 30]
    loadings = np.interp(ends, dynamics.volatility.knots, dynamics.volatility.loadings)
    vols = np.sqrt([bucket.variance for bucket in dynamics.driver.drivers]) * loadings
    assert vols.min() > vols.max() / 8


@pytest.mark.parametrize(("name", "rmse"), list(zip(SABR, (0.23, 0.8, 0.38), strict=True)))
def test_strikes_left_out_are_predicted(caps, name, rmse):
    assert held_out_rmse(*split_by_strike(caps(name))) <= rmse


def test_maturities_left_out_are_predicted(caps):
    assert held_out_rmse(*split_by_maturity(caps("eur-2025-02-10"))) <= 2.3


@pytest.mark.parametrize(("name", "low_periods", "rmse"), [("eur-2025-02-10", 34, 0.38), ("eur-2015-04-30", 3, 1.0)])
def test_variant_b_fits_with_spreads_below_one(caps, name, low_periods, rmse):
    fit = lfp.calibrate(caps(name), variant="b")
    assert fit.converged
    assert fit.rmse_bp <= rmse
    assert any(f"below one in {low_periods} period" in text for text in fit.warnings)


@pytest.mark.parametrize(("number", "factor"), [(149, 2.0), (8, 1.3)])
def test_a_mistyped_quote_is_named_and_does_not_bend_the_fit(caps, default_fit, number, factor):
    helpers = caps("eur-2025-02-10")
    mistyped = requoted(helpers, (np.arange(len(helpers)) == number) * (factor - 1) * helpers[number].vol)
    fit, bent = lfp.calibrate(mistyped), lfp.calibrate(mistyped, robust=False, max_evaluations=40)
    assert fit.suspects == bent.suspects == (mistyped[number],)
    assert any(mistyped[number].label in text for text in fit.warnings)
    clean = np.array(default_fit("eur-2025-02-10").errors["model_vol_bp"])
    kept, dragged = (abs(np.delete(one.errors["model_vol_bp"] - clean, number)).max() for one in (fit, bent))
    assert kept < min(0.5, dragged / 10)


def test_the_negative_butterflies_of_rounded_quotes_are_counted(caps):
    fit = lfp.calibrate(caps("eur-2015-04-30", high=1.0), max_evaluations=1, robust=False)
    assert fit.arbitrage["kind"].count("butterfly") == 10  # as the market's own description counts them


def test_sofr_caps(caps):
    fit = lfp.calibrate([cap for cap in caps("usd-2024-03-19", 0.01, 0.07) if cap.maturity <= ql.Period("10Y")])
    assert fit.converged
    assert fit.rmse_bp <= 0.55


def test_caps_and_swaptions_fit_jointly(public_market):
    market = public_market("eur-2025-02-10", swaptions=True)
    fit = lfp.calibrate(split_by_strike(caps_between(market, highest=0.05))[0] + market.swaption_helpers())
    assert fit.converged
    assert fit.summary()["kind"] == ["cap", "swaption", "swaption"]  # those into one year are on Euribor 3M
    assert max(fit.summary()["rmse_bp"]) < 1.5
    assert fit.model.horizon >= ql.Period("60Y")


def test_a_lone_swaption_that_the_fit_rests_on_is_no_suspect(public_market):
    market = public_market("eur-2025-02-10", swaptions=True)
    fit = lfp.calibrate(caps_between(market, highest=0.05) + market.swaption_helpers("diagonal"))
    assert not fit.suspects
    assert fit.max_error_bp < 2


def test_the_sample_mixes_two_indexes():
    fit = lfp.calibrate(lfp.load_sample().cap_helpers)
    assert fit.converged
    assert not fit.suspects
    assert list(fit.error_grids()) == ["EURIBOR3M caps", "EURIBOR6M caps"]
    assert max(fit.summary()["rmse_bp"]) < 0.38
