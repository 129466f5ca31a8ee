"""A fit frees only what its quotes determine. It is judged by the prices of what it was not fitted to."""

import numpy as np
import pytest
import QuantLib as ql

import ql_levy_fp as lfp
from benchmarks.trust import model_vols
from benchmarks.truths import COTERMINALS, END, QUOTES, TRIANGLE, WINGS, Truth, bermudan
from ql_levy_fp.market.dates import months

pytestmark = pytest.mark.filterwarnings("error::ql_levy_fp.LevyWarning", "ignore::ql_levy_fp.MarketWarning")

CUBES = {"eur-2025-02-10": ("EURIBOR6M", 0.024), "usd-2024-03-19": ("SOFR", 0.037)}


def bermudan_errors(truth, model):
    """Relative, at, in and out of the money."""
    book = lfp.Book({name: trade for name, trade in truth.trades().items() if name.startswith("Bermudan")})
    return np.array(book.price(model).trades["npv"]) / book.price(truth.model).trades["npv"] - 1


def smile_of(truth, model, expiry=1, tenor=5):
    return model_vols(model, truth.swaptions([(expiry, tenor)], WINGS))


@pytest.mark.parametrize("seed", range(3))
def test_hull_whites_bermudans_are_recovered(seed):
    rng = np.random.default_rng(seed)
    reversion = [-0.03, 0.15, rng.uniform(-0.03, 0.15)][seed]
    truth = Truth(lfp.hull_white(reversion, rng.uniform(0.006, 0.014)), rng.uniform(0, 0.05))
    fit = lfp.calibrate(truth.swaptions(TRIANGLE))
    assert fit.parameters["mean_reversion"] == pytest.approx(reversion, abs=1e-5)
    assert abs(bermudan_errors(truth, fit.model)).max() < 1e-4
    fit = lfp.calibrate(truth.swaptions(COTERMINALS), mean_reversion=reversion)
    assert abs(bermudan_errors(truth, fit.model)).max() < 1e-4
    fit = lfp.calibrate(truth.swaptions(COTERMINALS) + truth.caps())
    assert abs(bermudan_errors(truth, fit.model)).max() < 1e-4


@pytest.mark.parametrize("quotes", ["one smile", "co-terminal smiles"])
def test_smiles_that_are_flat_add_no_wings(quotes):
    truth = Truth(lfp.hull_white(0.08, 0.011))
    assert abs(bermudan_errors(truth, lfp.calibrate(QUOTES[quotes](truth)).model)).max() < 0.007


@pytest.mark.parametrize("seed", range(2))
def test_a_known_smile_and_reversion_are_recovered(seed):
    truth = Truth.drawn(seed, smile=True)
    fit = lfp.calibrate(QUOTES["co-terminal smiles"](truth))
    assert fit.parameters["mean_reversion"] == pytest.approx(truth.model.parameters["mean_reversion"], abs=0.003)
    assert abs(bermudan_errors(truth, fit.model)).max() < 0.007


@pytest.mark.parametrize(
    ("quotes", "reversion"),
    [
        ("ATM co-terminals", "assumed"),
        ("ATM triangle", "fitted"),
        ("ATM caps", "assumed"),
        ("caps at one strike", "assumed"),
        ("one expiry", "fitted"),
        ("one quote", "assumed"),
    ],
)
def test_with_no_smile_quoted_the_fit_is_gaussian(quotes, reversion):
    truth = Truth.drawn(3, smile=True)
    fit = lfp.calibrate(QUOTES[quotes](truth), horizon="11Y")
    record = fit.model.fitted_to
    assert (record.smile, record.reversion) == ("assumed", reversion)
    assert np.ptp(smile_of(truth, fit.model)) < 0.015 * smile_of(truth, fit.model).mean()
    assert fit.max_error_bp < 0.15
    assert "no smile" in fit.assumed[0] and "no smile" in str(fit)
    if reversion == "assumed":
        assert fit.parameters["mean_reversion"] == 0
        assert set(fit.model.dynamics.volatility.loadings) == {1.0}


def test_quotes_that_show_nothing_more_free_nothing_more():
    truth = Truth.drawn(3, smile=True)
    near_twin, wings = truth.swaptions([(5, 5)], [0.0001]), truth.swaptions([(5, 5), (5, 1)], [0.01])
    helpers = truth.swaptions(COTERMINALS) + near_twin + wings
    record = lfp.calibrate(helpers, weights=[1] * (len(helpers) - 2) + [0, 0]).model.fitted_to
    assert (record.smile, record.reversion) == ("assumed", "assumed")
    record = lfp.calibrate(truth.caps([10]) + truth.swaptions([(1, 9)])).model.fitted_to
    assert (record.smile, record.reversion) == ("assumed", "assumed")


def test_a_constant_vol_lets_caps_show_the_reversion():
    truth = Truth(lfp.hull_white(0.07, 0.01))
    fit = lfp.calibrate(truth.caps(), driver="brownian", knots=[])
    assert [fit.parameters["mean_reversion"], fit.parameters["sigma"]] == pytest.approx([0.07, 0.01], rel=1e-4)


def test_other_expiries_and_tenors_inherit_a_smile():
    driver = lfp.NormalInverseGaussian.from_tails(1e-4, 70, 130)
    truth = Truth(lfp.piecewise(driver=driver, knots=[0], loadings=[1], mean_reversion=0.03))
    fit = lfp.calibrate(QUOTES["one smile"](truth))
    assert smile_of(truth, fit.model, 5, 2) == pytest.approx(smile_of(truth, truth.model, 5, 2), abs=0.2)

    def skew(expiry):
        """Across one standard deviation on either side, as a part of the vol."""
        step = 0.01 * expiry**0.5
        low, middle, high = model_vols(fit.model, truth.swaptions([(expiry, 1)], [-step, 0, step]))
        return (high - low) / middle

    assert [skew(2), skew(9)] == pytest.approx([skew(5)] * 2, rel=0.2)


def test_the_spreads_share_is_fitted_where_two_indexes_show_it():
    truth = Truth(lfp.piecewise(driver=lfp.Brownian(0.008), knots=[0], loadings=[1], spread=0.4))
    overnight = [lfp.CapHelper(f"{years}Y", "ATM", 0.01, ql.Estr(truth.curve), truth.curve) for years in (2, 3, 5, 7)]
    for helper in overnight:
        helper.quote.setValue(helper.implied_vol(truth.model))
    assert lfp.calibrate(truth.caps()).spread_share == {"EURIBOR6M": 0}
    fit = lfp.calibrate(truth.caps([2, 3, 5, 7]) + overnight)
    assert fit.spread_share["EURIBOR6M"] == pytest.approx(0.4 / 1.4, abs=0.003)


@pytest.mark.parametrize("driver", ["nig", "kobol", "kou", "vg"])
def test_a_named_driver_is_used_and_warned_of(driver):
    truth = Truth(lfp.hull_white(0.05, 0.01))
    with pytest.warns(lfp.CalibrationWarning, match="no cap or swaption is quoted at two strikes"):
        fit = lfp.calibrate(truth.swaptions(TRIANGLE[::3]), driver=driver, horizon="11Y")
    assert not isinstance(fit.model.dynamics.driver.drivers[0], lfp.Brownian)
    assert abs(bermudan_errors(truth, fit.model)).max() < 0.003  # of which the spread is most


def test_a_set_reversion_is_not_undone():
    truth = Truth(lfp.hull_white(0.1, 0.01))
    for option in ({"mean_reversion": 0.0}, {"hold": {"mean_reversion": 0.0}}):
        with pytest.warns(lfp.CalibrationWarning, match="a poor fit.*Leave mean_reversion to the fit"):
            fit = lfp.calibrate(truth.swaptions(TRIANGLE), **option)
        assert fit.model.fitted_to.reversion == "set"
        assert set(fit.model.dynamics.volatility.loadings) == {1.0}
    for options, message in [
        ({"mean_reversion": 3}, "give 0.03 for 3%"),
        ({"mean_reversion": 0.03, "family": "parametric"}, "only the piecewise family"),
        ({"mean_reversion": 0.03, "hold": {"mean_reversion": 0.04}}, "given twice"),
        ({"mean_reversion": 0.03, "free_all": True}, "one of the two"),
    ]:
        with pytest.raises(lfp.InputError, match=message):
            lfp.calibrate(truth.caps(), **options)


def test_a_start_supplies_what_the_quotes_do_not_and_yields_to_what_they_do():
    truth = Truth.drawn(1, smile=True)
    gaussian = lfp.calibrate(truth.swaptions(TRIANGLE))
    full = lfp.calibrate(QUOTES["co-terminal smiles"](truth), start=gaussian.model)
    assert full.rmse_bp < 0.1
    again = lfp.calibrate(truth.swaptions(COTERMINALS), start=full.model)
    assert (again.model.fitted_to.smile, again.model.fitted_to.reversion) == ("inherited", "inherited")
    assert bermudan_errors(truth, again.model) == pytest.approx(bermudan_errors(truth, full.model), abs=5e-4)


def real_cube(public_market, name):
    market = public_market(name, swaptions=True)
    cube = [helper for helper in market.swaption_helpers("cube") if abs(helper.strike_offset) <= 0.02]
    return market, cube, bermudan(market.indexes[CUBES[name][0]], CUBES[name][1], 1, END + 1)


@pytest.mark.parametrize(("name", "last_year"), [("eur-2025-02-10", 60), ("usd-2024-03-19", END + 1)])
def test_a_fit_at_the_money_misses_real_wings_no_more_than_a_flat_smile(public_market, name, last_year):
    cube = [helper for helper in real_cube(public_market, name)[1] if months(helper.maturity) <= 12 * last_year]
    at_money = {helper._smile: helper for helper in cube if not helper.strike_offset}
    wings = [helper for helper in cube if abs(helper.strike_offset) >= 0.005]
    quoted, flat = 1e4 * np.array([(helper.vol, at_money[helper._smile].vol) for helper in wings]).T
    ours = model_vols(lfp.calibrate(at_money.values()).model, wings)
    assert np.linalg.norm(ours - quoted) < 1.05 * np.linalg.norm(flat - quoted)


@pytest.mark.parametrize(("name", "quotes"), [("eur-2025-02-10", "co-terminals"), ("usd-2024-03-19", "helpers_for")])
def test_a_longer_horizon_leaves_a_refitted_bermudan(public_market, name, quotes):
    market, cube, option = real_cube(public_market, name)
    coterminals = [helper for helper in cube if months(helper.maturity) == 12 * (END + 1)]
    helpers, options, horizon = market.helpers_for(option), {}, "60Y"
    if quotes == "co-terminals":
        helpers, options, horizon = coterminals, {"mean_reversion": 0}, "30Y"
    short, long = (lfp.calibrate(helpers, horizon=end, **options).model for end in (None, horizon))
    assert lfp.LevySwaptionEngine(long).npv(option) == pytest.approx(
        lfp.LevySwaptionEngine(short).npv(option), rel=1e-3
    )
