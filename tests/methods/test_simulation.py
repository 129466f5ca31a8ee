import dataclasses
import math

import numpy as np
import pytest
import QuantLib as ql
from scipy import stats

import ql_levy_fp as lfp
from ql_levy_fp.drivers import DRIVERS
from ql_levy_fp.dynamics.factor_model import FactorModel
from ql_levy_fp.dynamics.law import Pieces
from ql_levy_fp.dynamics.loadings import Claim
from ql_levy_fp.dynamics.separable import SeparableFactor
from ql_levy_fp.methods.simulation.inversion import QuantileTable
from ql_levy_fp.methods.simulation.measure import Rates
from ql_levy_fp.methods.simulation.scheme import Scheme

from ..reference.simulated import NIG, TODAY, assert_engines_agree, assert_mean, later, leg, model
from ..support import plain
from ..support.grids import covering

EVERY_DRIVER = {name: kind.from_tails(4e-5, 90, 70) for name, kind in DRIVERS.items()}
EVERY_DRIVER["sum"] = lfp.Brownian(0.003) + EVERY_DRIVER["cgmy"]
EVERY_DRIVER["piecewise"] = lfp.PiecewiseDriver([0.4, 1.3], [NIG, EVERY_DRIVER["sum"], EVERY_DRIVER["vg"]])


def paper(variant="a", driver=NIG):
    return lfp.parametric(variant, a=-0.1, a_d=0.04, a_l=0.01 if variant == "a" else 700, driver=driver)


def dynamics_of(kind, variant):
    spread = 0.2 if variant == "a" else 30
    if kind == "piecewise":
        return lfp.piecewise(variant, driver=EVERY_DRIVER[kind], knots=[1, 3], loadings=[1.2, 0.8], spread=spread)
    if kind == "factors":
        first = lfp.Factor(NIG, lfp.HumpedVolatility(0.05, 0.1, 0.6, 0.15), spread)
        return lfp.multi_factor([first, lfp.Factor(lfp.Brownian(0.006), lambda t, T: 0.3 * np.cos(T - t))], variant)
    return paper(variant)


@covering(variant="ab", name=EVERY_DRIVER)
def test_caplets_agree_with_fourier_prices(name, variant):
    a_model = model(paper(variant, EVERY_DRIVER[name]))
    assert_engines_agree(a_model, ql.Cap(leg(a_model, "EURIBOR6M", "6M", "3Y"), [0.009]))


@pytest.mark.parametrize("name", ["brownian", "nig", "cgmy", "piecewise"])
def test_overnight_caplets_agree_with_fourier_prices_from_a_period_under_way(name):
    a_model = model(lfp.piecewise(driver=EVERY_DRIVER[name], knots=[1], loadings=[1.0]))
    assert_engines_agree(a_model, ql.Cap(leg(a_model, "ESTR", "-2M", "10M"), [0.004]))


@pytest.mark.parametrize("variant", "ab")
def test_collars_with_stubs_and_low_spreads_agree_with_fourier_prices(variant):
    a_model = model(paper(variant), spread=-0.002)
    collar = ql.Collar(leg(a_model, "EURIBOR6M", "5M", "3Y"), [0.002], [-0.004])
    if variant == "a":
        assert_engines_agree(a_model, collar)
    else:
        with pytest.warns(lfp.ModelWarning, match="below one"):
            assert_engines_agree(a_model, collar)


def test_the_engine_repeats_attaches_and_prices_books():
    a_model = model(paper())
    caps = [ql.Cap(leg(a_model, "EURIBOR6M", "6M", end), [0.01]) for end in ("2Y", "3Y")]
    engine = lfp.MonteCarloCapFloorEngine(a_model, 2000, seed=5)
    results = [engine.results(cap) for cap in caps]
    assert engine.npv(caps[0]) == results[0].npv != lfp.MonteCarloCapFloorEngine(a_model, 2000, seed=6).npv(caps[0])
    book = engine.price_book(caps)
    assert book["npv"] == pytest.approx([result.npv for result in results], rel=1e-12)
    assert book["error_estimate"] == pytest.approx([result.error_estimate for result in results], rel=1e-12)
    engine.attach(caps[1])
    assert caps[1].NPV() == pytest.approx(results[1].npv, rel=1e-10)


def test_a_cap_that_has_fixed_has_no_error():
    a_model = model(paper())
    coupons = leg(a_model, "EURIBOR6M", "-2M", "4M", "1Y")
    a_model.indexes["EURIBOR6M"].addFixing(ql.as_floating_rate_coupon(coupons[0]).fixingDate(), 0.02)
    found = lfp.MonteCarloCapFloorEngine(a_model).results(ql.Cap(coupons, [0.01]))
    assert (found.npv, found.error_estimate) == (lfp.LevyCapFloorEngine(a_model).npv(ql.Cap(coupons, [0.01])), 0)
    assert lfp.simulate(a_model, later("1M"), 5).forward(later("1M"), "EURIBOR6M", later("-2M")) == pytest.approx(0.02)


def test_simulation_does_not_use_the_fourier_path(monkeypatch):
    models = [model(dynamics_of(kind, "a")) for kind in ("piecewise", "factors")]
    for owner, name in ((Pieces, "law"), (SeparableFactor, "coupon_loadings")):
        monkeypatch.delattr(owner, name)
    for a_model in models:
        assert lfp.MonteCarloCapFloorEngine(a_model, 100).npv(ql.Cap(leg(a_model, "EURIBOR6M", "6M", "1Y"), [0.0])) > 0


@covering(measure=["balanced", "spot", "terminal"], variant="ab", kind=["paper", "piecewise", "factors"])
def test_deflated_bonds_and_coupons_are_martingales(kind, variant, measure):
    a_model = model(dynamics_of(kind, variant))
    dates, discount = [later("7M"), later("13M"), later("2Y")], a_model.discount_curve.discount
    paths = lfp.simulate(a_model, dates, 6000, measure=measure)
    for date in dates:
        for maturity in (date, later("29M")):
            assert_mean(paths.deflator(date) * paths.bond(date, maturity), discount(maturity))
        for index, start, end in (("EURIBOR3M", "25M", "28M"), ("EURIBOR6M", "3Y", "42M"), ("ESTR", "7M", "2Y")):
            coupon = ql.as_floating_rate_coupon(leg(a_model, index, start, end, "2Y")[0])
            rate = paths.forward(date, index, later(start), later(end))
            value = paths.deflator(date) * paths.bond(date, later(end)) * rate
            assert_mean(value, discount(later(end)) * coupon.rate())
            direct = paths.deflated_coupon(date, index, later(start), later(end))
            assert np.allclose(direct, coupon.accrualPeriod() * value, rtol=1e-12, atol=1e-14)
    # Increments must also be fair given the past, here the sign of the first state.
    before, after = (paths.deflator(date) * paths.bond(date, later("29M")) for date in dates[::2])
    assert_mean(1 + (after - before) * (paths.state(dates[0])[0] > 0), 1)


@covering(variant="ab", kind=["paper", "piecewise"], index=["EURIBOR6M", "ESTR"])
def test_a_payoff_on_the_paths_agrees_with_its_fourier_price(index, kind, variant):
    a_model, start, end = model(dynamics_of(kind, variant)), later("14M"), later("20M")
    coupons = leg(a_model, index, "14M", "20M", "1Y")
    coupon = ql.as_floating_rate_coupon(coupons[0])
    paths = lfp.simulate(a_model, [coupon.fixingDate(), start, end], 20_000)
    payoff = coupon.accrualPeriod() * np.maximum(paths.forward(end, index, start, end) - 0.008, 0)
    assert_mean(paths.deflator(end) * payoff, lfp.LevyCapFloorEngine(a_model).npv(ql.Cap(coupons, [0.008])))


def test_hull_white_paths_match_quantlib():
    a_model, date, maturity = model(lfp.hull_white(0.1, 0.01), "10Y"), later("3Y"), later("9Y")
    paths = lfp.simulate(a_model, [date], 40_000, measure="spot")
    times = (date - TODAY) / 365, (maturity - TODAY) / 365
    expected = ql.HullWhite(a_model.discount_curve, 0.1, 0.01).discountBondOption(ql.Option.Put, 0.97, *times)
    assert_mean(paths.deflator(date) * np.maximum(0.97 - paths.bond(date, maturity), 0), expected)
    assert paths.state(date).shape == (1, 40_000)
    assert paths.state(date).var() == pytest.approx(1e-4 * math.expm1(0.2 * times[0]) / 0.2, rel=0.03)


def test_the_spot_deflator_is_the_bank_account():
    a_model, date = model(dynamics_of("factors", "a")), later("1Y")
    paths = lfp.simulate(a_model, [date], 100, measure="spot")
    account = 1 + (date - TODAY) / 360 * paths.forward(date, "ESTR", TODAY, date)
    assert paths.deflator(date) * account == pytest.approx(1, abs=1e-12)


@pytest.mark.parametrize("kind", ["paper", "piecewise", "factors"])
def test_spreads_stay_above_one_in_variant_b_only_and_rates_above_their_floor(kind):
    date, start, end = later("2Y"), later("30M"), later("3Y")
    accrual = (end - start) / 360
    for variant in "ab":
        paths = lfp.simulate(model(dynamics_of(kind, variant)), [date], 5000, tolerance=0.01)
        spread, rate = paths.spread(date, "EURIBOR6M", start, end), paths.forward(date, "EURIBOR6M", start, end)
        assert (paths.spread(TODAY, "EURIBOR6M", start, end) > 1).all()
        assert (spread.min() > 1) == (variant == "b")
        assert -1 / accrual < rate.min() < 0
        basic = paths.bond(date, start) / paths.bond(date, end)
        assert 1 + accrual * rate == pytest.approx(spread * basic, rel=1e-12)


def test_rates_approach_their_floor_but_never_cross_it():
    a_model = model(lfp.parametric(a=0, a_d=0.1, a_l=1, driver=lfp.Brownian(0.5)))
    date, start, end = later("3Y"), later("37M"), later("43M")
    rate = lfp.simulate(a_model, [date], 5000).forward(date, "EURIBOR6M", start, end)
    assert -1 < rate.min() * (end - start) / 360 < -0.99


def test_paths_are_seeded_and_follow_quotes():
    quote, date = ql.SimpleQuote(0.01), later("1Y")
    a_model = model(paper(), rate=quote)
    first, again, other = (lfp.simulate(a_model, [date, date], 50, seed) for seed in (3, 3, 4))
    assert first.dates == (date,)
    assert (first.state(date) == again.state(date)).all()
    assert (first.state(date) != other.state(date)).all()
    before = first.deflator(date)
    quote.setValue(0.02)
    assert first.deflator(date) == pytest.approx(before * math.exp(-0.01), rel=1e-12)
    assert lfp.simulate(a_model, [TODAY], 3).deflator(TODAY).tolist() == [1, 1, 1]


def held_variance(dynamics, tolerance, index="IBOR"):
    """The steps to the fixing of the period from 3 to 3.5 years, and the variance that they give its log-growth."""
    factors, expiry = FactorModel(dynamics, plain.frame(5)).factors, np.array([3.0 if index else 3.5])
    rates = Rates(index, np.array([3.0]), np.array([3.5]), np.zeros(1), expiry)
    scheme = Scheme(factors, expiry, [rates], "balanced", tolerance)
    loadings, _ = scheme.held(Claim(np.array([[3.0], [3.5]]), np.zeros(1)), expiry)
    return len(scheme.widths), float((loadings[0, 0] - loadings[0, 1]) ** 2 @ scheme.widths)


@pytest.mark.parametrize(
    ("dynamics", "index", "exact"),
    [
        (lfp.parametric(a=-6, a_d=1, driver=lfp.Brownian(1)), "IBOR", 3 * -math.expm1(-36) / 12),
        (lfp.parametric(a=0.3, a_d=1, driver=lfp.Brownian(1)), "IBOR", 3 * math.expm1(1.8) / 0.6),
        (lfp.multi_factor([lfp.Factor(lfp.Brownian(1), lambda t, T: T - t - 1)]), "IBOR", 3.0),
        (lfp.piecewise(driver=lfp.Brownian(1), knots=[1], loadings=[2]), None, 3 + 0.5 / 3),
    ],
)
def test_the_bias_is_within_the_tolerance_and_falls_with_it(dynamics, index, exact):
    steps, biases = [], []
    for tolerance in (1e-2, 1e-4, 1e-6):
        count, variance = held_variance(dynamics, tolerance, index)
        steps.append(count)
        biases.append(abs(variance / exact - 1))
        assert 0 < biases[-1] <= tolerance
    assert biases[2] < biases[1] / 10 < biases[0] / 100
    assert steps[2] < 25 * steps[1]  # second order: a hundredth of the bias for about ten times the steps


def test_piecewise_constant_inputs_are_simulated_exactly_at_any_tolerance():
    dynamics = lfp.multi_factor([lfp.Factor(lfp.Brownian(1), lambda t, T: 1.0 if t < 0.37 else 2.0)])
    for tolerance in (0.5, 1e-9):
        assert held_variance(dynamics, tolerance) == (4, pytest.approx(0.37 + 4 * 2.63, rel=1e-12))


@pytest.mark.parametrize("time", [1e-4, 1 / 365, 0.5, 30])
@pytest.mark.parametrize("tilt", [0.0, 89.9])
@pytest.mark.parametrize("name", ["brownian", "nig", "kou"])
def test_inversion_agrees_with_an_exact_sampler(name, tilt, time):
    driver, rng = EVERY_DRIVER[name], np.random.default_rng(1)
    found, exact = QuantileTable(driver, time, tilt).sample(rng, 20_000), driver.sample(rng, time, 20_000, tilt)
    assert stats.ks_2samp(found, exact).pvalue > 1e-3


@covering(time=[1e-4, 1 / 365, 1.0], y=[-0.5, 0.0, 0.2, 1.0, 1.9])
def test_inversion_gives_the_characteristic_function_of_peaked_laws(y, time):
    driver = lfp.TemperedStable.from_tails(4e-5, 90, 70, Y=y, skew=1.0)
    draws = QuantileTable(driver, time, 40.0).sample(np.random.default_rng(2), 200_000)
    for frequency in (30.0, 700.0, 2e4):
        expected = np.exp(time * np.diff(driver.cumulant(np.array([40, 40 + 1j * frequency]))))[0]
        values = np.exp(1j * frequency * draws)
        assert abs(values.mean() - expected) < 4 * math.sqrt((1 - abs(expected) ** 2) / len(draws))


@dataclasses.dataclass(frozen=True)
class Poisson(lfp.Driver):
    """A lattice law, which no ray can invert."""

    size: float
    strip = (-math.inf, math.inf)
    drift = 0.0

    def cumulant(self, z):
        return np.expm1(self.size * z)


def test_a_law_that_cannot_be_inverted_is_refused():
    with pytest.raises(lfp.PricingError, match=r"Poisson.*sample method"):
        lfp.simulate(model(paper(driver=Poisson(0.01))), [later("1Y")], 10)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda m: lfp.simulate(m.dynamics, [later("1Y")]), "model must be"),
        (lambda m: lfp.simulate(m, []), "at least one"),
        (lambda m: lfp.simulate(m, [1.0]), "must be a ql.Date"),
        (lambda m: lfp.simulate(m, [TODAY - 1]), "before the evaluation date"),
        (lambda m: lfp.simulate(m, [later("5Y")]), "beyond the model's horizon"),
        (lambda m: lfp.simulate(m, [later("1Y")], 1e4), "paths must be a whole number"),
        (lambda m: lfp.simulate(m, [later("1Y")], seed=None), "seed must be"),
        (lambda m: lfp.simulate(m, [later("1Y")], measure="forward"), "measure must be"),
        (lambda m: lfp.simulate(m, [later("1Y")], tolerance=0), "tolerance must be positive"),
        (lambda m: lfp.MonteCarloCapFloorEngine(m, paths=1), "paths must be"),
        (lambda m: lfp.rate_correlation(m, TODAY, ["EURIBOR6M"]), "rates must be"),
        (lambda m: lfp.spread_correlation(m, TODAY, "ESTR", later("1Y")), "no spread"),
    ],
)
def test_bad_arguments(call, message):
    with pytest.raises(lfp.LevyError, match=message):
        call(model(paper()))


def test_paths_refuse_what_they_do_not_know():
    date = later("1Y")
    paths = lfp.simulate(model(paper()), [date], 10)
    for call, message in [
        (lambda: paths.deflator(date + 1), "not among the simulation dates"),
        (lambda: paths.bond(date, date - 1), "matures"),
        (lambda: paths.bond(date, later("5Y")), "horizon"),
        (lambda: paths.forward(date, "EURIBOR6M", later("6M")), "fixed on 2022-03-11; add that date"),
        (lambda: paths.forward(date, "ESTR", later("11M")), "compounding starts on 2022-08-15"),
        (lambda: paths.forward(date, "EURIBOR6M", later("-1M")), "Missing"),
        (lambda: paths.deflated_coupon(date, "EURIBOR6M", TODAY + 2), "has been paid"),
        (lambda: paths.forward(date, "EURIBOR1M", later("2Y")), "no index"),
        (lambda: paths.forward(date, ql.Euribor1M(), later("2Y")), "no index"),
        (lambda: paths.forward(date, "EURIBOR6M", later("2Y"), date), "must end after"),
    ]:
        with pytest.raises(lfp.LevyError, match=message):
            call()
    ql.Settings.instance().evaluationDate = TODAY + 1
    with pytest.raises(lfp.PricingError, match="evaluation date has moved"):
        paths.deflator(date)


def test_paths_take_a_curve_with_settlement_days_and_the_index_of_a_coupon():
    today = ql.Settings.instance().evaluationDate = ql.Date(15, 9, 2016)
    curve = ql.YieldTermStructureHandle(ql.FlatForward(2, ql.TARGET(), 0.03, ql.Actual365Fixed()))
    index, start, end = ql.Euribor6M(curve), ql.Date(19, 9, 2017), ql.Date(19, 3, 2018)
    model = lfp.LevyForwardPriceModel(lfp.hull_white(0.05, 0.01), curve, [index], "3Y")
    paths = lfp.simulate(model, [today + 300], 3)
    np.testing.assert_allclose(paths.deflator(today) * paths.bond(today, end), curve.discount(end), rtol=1e-14)
    schedule = ql.Schedule([start, end])
    for (flow,) in ql.IborLeg([1.0], schedule, index), ql.OvernightLeg([1.0], schedule, ql.Estr(curve)):
        coupon = ql.as_floating_rate_coupon(flow)
        np.testing.assert_allclose(paths.forward(today, coupon.index(), start, end), coupon.rate(), rtol=1e-12)
