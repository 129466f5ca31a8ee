"""The kernel's caplet prices and error estimates against methods that share none of its numerics."""

import csv
import math
from pathlib import Path

import numpy as np
import pytest
from scipy import integrate, stats

import ql_levy_fp as lfp
from ql_levy_fp.dynamics.factor_model import FactorModel
from ql_levy_fp.methods.fourier import kernel as fourier
from ql_levy_fp.methods.fourier.caplets import caplet_claims
from ql_levy_fp.methods.fourier.measures import measures_of
from ql_levy_fp.methods.fourier.tails import density, tails

from ..reference import printed, slow
from ..support import cases, plain
from ..support.grids import covering
from ..support.plain import caplet_prices

_SLOW_ROUNDING = 3e-15  # the slow method subtracts probabilities of order one

with (Path(__file__).parents[1] / "data" / "caplets.csv").open() as file:
    REFERENCE = [
        {key: text if key == "variant" else float(text) for key, text in row.items()} for row in csv.DictReader(file)
    ]


def kernel_caplet(variant, horizon, basic_tenor, fixing, accrual, forward, strike, **parameters):
    dynamics, frame = lfp.parametric(variant, **parameters), plain.frame(horizon, basic_tenor, accrual)
    return plain.caplets(dynamics, frame, plain.periods(fixing, accrual, forward), [strike])[0].item()


def without_price(row):
    return {name: value for name, value in row.items() if name != "price"}


def one(dynamics, frame, periods, row, strike, *options):
    return caplet_prices(dynamics, frame, periods, np.array([row]), np.array([strike]), *options)


def state(driver, time, growth=0.0):
    """The law of the state at one time."""
    model = FactorModel(lfp.parametric(driver=driver, a=growth, a_d=0), plain.frame(1))
    return model.state.law(np.zeros(1), np.array([time]), np.ones(1), 1e-13)


def check_against_slow_method(case, count):
    """Price the whole surface; then check some of its caplets, in it and alone."""
    dynamics, frame, periods, strikes = case
    period, strike = plain.grid(periods, strikes)
    surface = caplet_prices(dynamics, frame, periods, period, strike)
    assert surface.error.max() < 1e-11
    for item in np.random.default_rng(len(dynamics.parameters)).choice(len(period), count, p=_favouring(surface)):
        value, chance, _ = slow.caplet(dynamics, frame, periods, period[item], strike[item])
        for prices, place in ((surface, item), (one(dynamics, frame, periods, period[item], strike[item]), 0)):
            assert abs(prices.time_value[place] - value) <= prices.error[place] + _SLOW_ROUNDING
            assert prices.exercise[place, 0] == pytest.approx(chance, abs=1e-7)


def _favouring(surface):
    """Chances that favour caplets which are worth something."""
    weights = 1 + 20.0 * (surface.time_value > 1e-9)
    return weights / weights.sum()


def test_the_kernel_matches_the_reference_caplets():
    assert len(REFERENCE) == 80
    for row in REFERENCE:
        assert kernel_caplet(**without_price(row)) == pytest.approx(row["price"], abs=1e-11)


def test_the_printed_propositions_match_the_reference_caplets():
    for row in REFERENCE[::9]:  # the kernel is held to every row; the printed formulas take far longer
        assert printed.caplet(**without_price(row), discount=plain.discount) == pytest.approx(row["price"], abs=1e-11)


@covering(variant="ab", seed=range(6))
def test_random_models_match_the_printed_propositions(variant, seed):
    rng = np.random.default_rng([seed, ord(variant)])
    up = cases.spread_out(rng, 60, 5000)
    driver = lfp.NormalInverseGaussian.from_tails(1e-4, up, up * cases.spread_out(rng, 0.3, 3))
    fixing = float(rng.choice([1, 3, 7]))
    row = {
        **driver.parameters,
        "variant": variant,
        "a": rng.uniform(-1, 0.05),
        "a_d": rng.uniform(0.005, 0.05),
        "a_l": rng.uniform(0, 0.05 if variant == "a" else 20),
        "horizon": 8,
        "basic_tenor": 0.25,
        "fixing": fixing,
        "accrual": 0.5,
        "forward": plain.periods(fixing).forward[0],
        "strike": rng.uniform(-0.02, 0.02),
    }
    assert kernel_caplet(**row) == pytest.approx(printed.caplet(**row, discount=plain.discount), abs=1e-11)


@covering(variant="ab", seed=range(15))
def test_the_papers_family_from_peaked_to_gaussian(variant, seed):
    check_against_slow_method(cases.random_case([seed, ord(variant)], "nig", "paper", variant, False), 3)


@pytest.mark.parametrize(("kind", "structure", "variant", "overnight"), cases.GRID)
def test_every_driver_and_volatility(kind, structure, variant, overnight):
    seed = [*f"{kind}{structure}{variant}".encode(), overnight]
    dynamics, frame, periods, strikes = cases.random_case(seed, kind, structure, variant, overnight)
    check_against_slow_method((dynamics, frame, periods.select([0, 3, 6]), strikes), 1)


@covering(kind=["nig", "vg", "cgmy", "kou"], growth=[-6.0, -0.1, 0.1], room=[1e-3, 1e-7])
def test_a_loading_next_to_the_end_of_the_strip(kind, growth, room):
    frame, periods = plain.frame(6), plain.periods(5.0)
    volatility = lfp.parametric(driver=lfp.Brownian(1), a=growth, a_d=0.1, a_l=40).volatility
    largest = (volatility.bond(frame, 5.0) + math.sqrt(40 * 5)) * math.exp(max(growth * 5, 0))
    driver = cases.DRIVERS[kind].from_tails(1e-5, largest * (1 + room), 80)
    dynamics = lfp.parametric("b", driver=driver, a=growth, a_d=0.1, a_l=40)
    value, _, _ = slow.caplet(dynamics, frame, periods, 0, 0.01)
    prices = one(dynamics, frame, periods, 0, 0.01)
    assert abs(prices.time_value[0] - value) <= prices.error[0] + _SLOW_ROUNDING < 1e-10


@pytest.mark.parametrize("strike", [-0.01, -0.002, 0.004, 0.012])
def test_a_spread_below_one_gives_two_boundaries_that_both_matter(strike):
    driver, frame, periods = lfp.NormalInverseGaussian(150, 10, 0.02), plain.frame(6), plain.periods(5.0, spread=-0.003)
    dynamics = lfp.piecewise("b", driver=driver, knots=[0], loadings=[1.0], spread=60)
    coupons = FactorModel(dynamics, frame).coupons(periods, 1e-13)
    loadings, values = coupons.loadings[0], caplet_claims(coupons, periods, np.array([0]), np.array([strike])).values[0]
    law = stats.norminvgauss(150 * 0.1, 10 * 0.1, 5 * driver.drift, 0.1)

    def payoff(x):
        return values @ np.exp(loadings * x - 5 * driver.cumulant(loadings))

    roots = slow.caplet(dynamics, frame, periods, 0, strike)[2]
    assert len(roots) == 2
    assert min(law.cdf(roots[0]), law.sf(roots[1])) > 1e-3
    expected = integrate.quad(lambda x: payoff(x) * law.pdf(x), *roots, epsabs=1e-14)[0]
    assert plain.caplets(dynamics, frame, periods, [strike])[0].item() == pytest.approx(expected, abs=1e-13)


@pytest.mark.parametrize("variant", "ab")
@pytest.mark.parametrize("index", ["IBOR", None])
def test_zero_loadings_leave_the_intrinsic_value(variant, index):
    dynamics = lfp.parametric(variant, alpha=60, beta=5, delta=0.01, a=-0.1, a_d=0, a_l=0)
    periods, strikes = plain.periods([0.5, 4.0], index=index), np.array([-0.02, 0.0, 0.1])
    intrinsic = 0.5 * periods.discount[:, None] * np.maximum(periods.forward[:, None] - strikes, 0)
    assert plain.caplets(dynamics, plain.frame(5), periods, strikes)[0] == pytest.approx(intrinsic, abs=1e-16)


def test_a_strike_below_the_lowest_rate_is_always_exercised():
    dynamics = lfp.parametric(alpha=60, beta=5, delta=0.01, a=-0.1, a_d=0.1, a_l=0.1)
    for strike in (-2.0, -3.0):
        prices = one(dynamics, plain.frame(5), plain.periods(4.0), 0, strike)
        assert (prices.time_value.item(), prices.exercise.item()) == (0, 1)


@pytest.mark.parametrize("time", [1 / 365, 0.3, 10.0])
@pytest.mark.parametrize("offset", [0.0, 1e-15, -1e-12, 1e-8])
def test_a_boundary_on_the_peak_of_a_law_whose_transform_hardly_decays(time, offset):
    """Given its gamma clock, variance gamma is normal."""
    driver, loading = lfp.VarianceGamma(0.01, -0.004, 2.0), 0.5
    cumulant, x = time * driver.cumulant(np.array(loading)), time * driver.drift + offset
    strike = math.exp(loading * x - cumulant)

    def given(log_clock):
        clock = math.exp(log_clock)
        deviation, mean = loading * driver.sigma * math.sqrt(clock), loading * (driver.theta * clock - offset)
        call = math.exp(mean + deviation**2 / 2) * stats.norm.cdf(mean / deviation + deviation) - stats.norm.cdf(
            mean / deviation
        )
        return (call - max(math.expm1(-loading * offset), 0)) * clock * stats.gamma.pdf(clock, time / 2, scale=2)

    average = (
        integrate.fixed_quad(np.vectorize(given), -60, -5, n=100)[0]
        + integrate.fixed_quad(np.vectorize(given), -5, 5, n=80)[0]
    )
    expected = strike * (average + max(math.expm1(-loading * offset), 0)) - max(1 - strike, 0)
    claims = fourier.Claims(state(driver, time), np.array([[0, loading]]), np.array([0]), np.array([[-strike, 1]]))
    prices = fourier.price(claims)
    assert abs(prices.time_value[0] - expected) <= prices.error[0] < 1e-12


def test_jumps_of_nearly_one_size_whose_transform_dies_and_revives():
    """The reference takes out the chance of no jump, and integrates the rest along a vertical line."""
    rng, rate, z = np.random.default_rng(0), 2000.0, -30 + 2.5j * np.arange(0.5, 8000)
    for _ in range(40):
        order, tolerance, share = -rng.uniform(4, 20), 10 ** rng.uniform(-13, -6), rng.choice([0.5, 0.999])
        jumps = -math.log(tolerance) * rng.uniform(0.5, 1.6)
        intensity = jumps / (math.gamma(-order) * rate**order)
        driver = lfp.TemperedStable(intensity * share, intensity * (1 - share), rate, rate, order)
        strike, cumulant = np.exp(rng.normal(0, 2, 2) * math.sqrt(driver.variance)), driver.cumulant(np.array(1.0))
        x = np.log(strike) + cumulant
        integrand = np.exp(-np.outer(x, z)) * (np.exp(driver.cumulant(z)) - np.exp(driver.drift * z - jumps))
        put = strike * (integrand / (z * (z - 1))).real.sum(axis=1) * 2.5 / np.pi
        put += math.exp(-jumps) * np.maximum(strike - math.exp(driver.drift - cumulant), 0)
        rounding = 1e-14 * np.maximum(abs(integrand[:, 0]), 1)
        values = np.column_stack([-strike, np.ones(2)])
        claims = fourier.Claims(state(driver, 1.0), np.array([[0.0, 1.0]]), np.zeros(2, int), values)
        prices = fourier.price(claims, tolerance)
        assert (abs(prices.time_value + np.maximum(strike - 1, 0) - put) <= prices.error + rounding).all()


@covering(tolerance=[1e-4, 1e-7, 1e-10], seed=range(8))
def test_a_loose_tolerance_is_met_and_reported(seed, tolerance):
    dynamics, frame, periods, strikes = cases.random_case(seed, ["nig", "vg", "kou", "cgmy"][seed % 4])
    tight = plain.caplets(dynamics, frame, periods, strikes)[0]
    loose, error = plain.caplets(dynamics, frame, periods, strikes, tolerance=tolerance)
    assert (abs(loose - tight) <= error + 1e-13).all()
    assert error.max() < 10 * tolerance


@covering(kind=["brownian", "nig", "vg", "cgmy", "kou"], growth=[0.0, -0.4], strike=[-0.06, 0.04, 0.1])
def test_relative_accuracy_far_out_of_the_money(kind, growth, strike):
    dynamics = lfp.parametric(driver=cases.DRIVERS[kind].from_tails(2e-5, 3000, 2000), a=growth, a_d=0.25)
    frame, periods = plain.frame(3), plain.periods(1.0)
    value, _, _ = slow.caplet(dynamics, frame, periods, 0, strike)
    assert 1e-280 < value < 1e-15
    prices = one(dynamics, frame, periods, 0, strike, 1e-8 * value)
    assert abs(prices.time_value[0] - value) <= prices.error[0] < 1e-5 * value


def test_a_narrow_strip_at_a_late_expiry_does_not_spoil_an_early_one():
    dynamics = lfp.parametric(alpha=3.06, beta=-0.76, delta=0.0005, a=0.07, a_d=1e-6)
    frame, periods, strikes = plain.frame(31), plain.periods([0.1, 30.0]), [0.1, 0.5]
    together, error = plain.caplets(dynamics, frame, periods, strikes)
    assert error.max() < 1e-12
    assert together[0] == pytest.approx(plain.caplets(dynamics, frame, periods.select([0]), strikes)[0][0], abs=2e-13)


def test_a_surface_larger_than_one_batch_matches_its_parts():
    dynamics = lfp.parametric("b", alpha=90, beta=15, delta=0.01, a=-0.1, a_d=0.02, a_l=30)
    frame, periods, strikes = plain.frame(20), plain.periods(np.arange(1, 191) / 10), np.linspace(-0.02, 0.1, 40)
    whole = plain.caplets(dynamics, frame, periods, strikes)[0]
    for row in (0, 101, 127, 128, 189):
        assert plain.caplets(dynamics, frame, periods.select([row]), strikes)[0][0] == pytest.approx(
            whole[row], abs=3e-13
        )


@pytest.mark.parametrize("seed", range(4))
def test_claims_with_many_terms_and_boundaries(seed):
    rng = np.random.default_rng(seed)
    driver = cases.random_driver(rng, ["nig", "vg", "cgmy", "kou"][seed % 4], 1e-4, 120)
    loadings, roots = np.sort(rng.uniform(0, 80, 6)), rng.normal(0, 0.02, 5)
    values = np.linalg.svd(np.exp(np.outer(roots, loadings) - 3 * driver.cumulant(loadings)))[2][-1]
    expected, chance, found = slow.claim(slow.Cumulant(driver, 0.0, 3.0), loadings, values)
    assert len(found) == 5
    prices = fourier.price(fourier.Claims(state(driver, 3.0), loadings[None], np.array([0]), values[None]))
    assert abs(prices.time_value[0] - expected) <= prices.error[0] < 1e-11
    assert prices.exercise[0, 0] == pytest.approx(chance, abs=1e-6)


def test_a_term_worth_nothing_still_has_its_exercise_probability():
    driver, loadings = lfp.Brownian(0.1), np.array([0.0, 1.0, 3.0])
    prices = fourier.price(fourier.Claims(state(driver, 1.0), loadings[None], np.array([0]), np.array([[-1.1, 1, 0]])))
    boundary = math.log(1.1) + 0.005
    assert prices.exercise[0] == pytest.approx(stats.norm.sf(boundary, 0.01 * loadings, 0.1), abs=1e-12)


@pytest.mark.parametrize(("alpha", "beta", "delta"), [(60, 5, 0.01), (20, -18, 0.0003), (3000, 1500, 0.2)])
@pytest.mark.parametrize("time", [1 / 365, 1.0, 30.0])
def test_the_density_is_scipys_nig(alpha, beta, delta, time):
    driver, loading, scale = lfp.NormalInverseGaussian(alpha, beta, delta), 1.5, delta * time
    law = stats.norminvgauss(alpha * scale, (beta + loading) * scale, driver.drift * time, scale)
    x = np.append(
        law.mean() + law.std() * np.linspace(-5, 5, 21), driver.drift * time + scale * np.array([0, 1e-3, -1])
    )
    values, error = density(state(driver, time), np.array([loading]), np.zeros(len(x), int), x)
    assert (abs(values - law.pdf(x)) <= error + 1e-11 * values).all()
    assert (error < 1e-9 * (values + 1 / law.std())).all()


@pytest.mark.parametrize("upper", [False, True])
def test_tail_probabilities_are_the_normal_ones_far_out(upper):
    loadings, x = np.array([[-30.0, 0.0, 5.0]]), np.linspace(-0.1, 2, 22) * (1 if upper else -1)
    expected = (stats.norm.sf if upper else stats.norm.cdf)(x[:, None], 0.01 * loadings, 0.1)
    measures, row = measures_of(state(lfp.Brownian(0.1), 1.0), loadings), np.zeros(len(x), int)
    found = tails(measures, row, x, np.full(len(x), upper), 1 / expected, np.full(len(x), 1e-10))
    assert found.values == pytest.approx(1, abs=1e-10)
    assert found.error.max() < 1e-9


@pytest.mark.parametrize("kind", ["vg", "kou", "cgmy", "gh"])
@pytest.mark.parametrize(("time", "growth"), [(1 / 365, 0.0), (0.5, -4.0), (10.0, 0.1)])
def test_the_densitys_error_estimate_holds_next_to_a_peak(kind, time, growth):
    driver = cases.DRIVERS[kind].from_tails(1e-4, 40, 90)
    cumulant = slow.Cumulant(driver, growth, time)
    x = cumulant.drift + math.sqrt(cumulant.variance) * np.array([-2, 1e-3])
    values, error = density(state(driver, time, growth), np.ones(1), np.zeros(2, int), x)
    assert (abs(values - [slow.density(cumulant, 1.0, point) for point in x]) <= error).all()
    assert (error < 1e-6 * (values + cumulant.variance**-0.5)).all()


@pytest.mark.parametrize(
    ("driver", "advice"),
    [
        (lfp.NormalInverseGaussian(10, 2, 0.01), "raise alpha, lower beta"),
        (lfp.VarianceGamma(0.1, 0.01, 3), "lower sigma, lower theta, lower nu"),
        (lfp.CGMY(0.01, 50, 8, 0.5), "raise M"),
        (lfp.Brownian(0.01) + lfp.Kou(0, 1, 0.5, 8, 50), "raise eta_up_2"),
        (lfp.PiecewiseDriver([2], [lfp.Brownian(0.01), lfp.CGMY(0.01, 50, 8, 0.5)]), r"raise M\[1\]"),
    ],
)
def test_the_moment_condition_says_which_parameter_to_move(driver, advice):
    dynamics = lfp.parametric(driver=driver, a=0.0, a_d=0.1, a_l=0.01)
    FactorModel(dynamics, plain.frame(4)).check_moments()
    with pytest.raises(lfp.InputError, match=f"moment condition fails.*{advice}, bring a_d closer to zero"):
        FactorModel(dynamics, plain.frame(10)).check_moments()
    with pytest.raises(lfp.PricingError, match="moment condition fails"):
        plain.caplets(dynamics, plain.frame(10), plain.periods(2.5), [0.01])


def test_the_moment_condition_sees_a_loading_that_peaks_between_two_months():
    driver = lfp.NormalInverseGaussian(200, 0, 0.01)
    dynamics = lfp.piecewise("b", driver=driver, knots=[1.1, 1.21, 1.3], loadings=[0, 2.01, 0], spread=100)
    with pytest.raises(lfp.InputError, match=r"period starting at 1\.21"):
        FactorModel(dynamics, plain.frame(3)).check_moments()
