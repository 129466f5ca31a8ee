"""One conformance suite for every driver: those that ship, their sums, piecewise ones, and one of a user's own."""

import dataclasses
import functools
import math
import pickle

import mpmath
import numpy as np
import pytest
from scipy import special, stats

import ql_levy_fp as lfp
from ql_levy_fp.drivers import DRIVERS, DriverSum, TemperedStable
from ql_levy_fp.drivers.base import cumulant_with_derivatives, from_tails_array, unchecked_copy, with_values
from ql_levy_fp.drivers.elementary import sqrt
from ql_levy_fp.dynamics.factor_model import FactorModel
from ql_levy_fp.methods.fourier import kernel as fourier

from ..reference import slow
from ..support import plain
from ..support.plain import caplet_prices


@dataclasses.dataclass(frozen=True)
class Merton(lfp.Driver):
    """A user's driver with the fewest hooks. Its strip has no end, and its cumulant soon overflows on the real axis."""

    sigma: float
    rate: float
    mean: float
    deviation: float

    def cumulant(self, z):
        jumps = special.expm1(self.mean * z + (self.deviation * z) ** 2 / 2)
        return (self.sigma * z) ** 2 / 2 + self.rate * jumps + self.drift * z

    @property
    def strip(self):
        return -math.inf, math.inf

    @property
    def drift(self):
        return -self.rate * self.mean


NIG, KOU = lfp.NormalInverseGaussian(60, 20, 0.01), lfp.Kou(0.004, 2, 0.3, 70, 150)
SHIPPED = {
    "brownian": lfp.Brownian(0.01),
    "nig": NIG,
    "vg": lfp.VarianceGamma(0.01, -0.004, 2),
    "vg-upward": lfp.VarianceGamma(0.002, 0.02, 0.3),
    "kou": KOU,
    "kou-jumps": lfp.Kou(0, 0.7, 0.6, 90, 50),
    **{f"cgmy{y}": lfp.CGMY.from_tails(1e-4, 50, 130, Y=y) for y in (-2.5, -0.3, 0, 1e-7, 0.5, 1 - 1e-7, 1, 1.6)},
    **{f"kobol{y}": TemperedStable.from_tails(1e-4, 80, 60, Y=y, skew=-1.5) for y in (-0.5, 0, 0.4, 1, 1.3)},
    **{f"gh{lam}": lfp.GeneralizedHyperbolic(lam, 90, -30, 0.008) for lam in (-9.3, -2, -0.5, 0, 1, 6.5)},
}
EVERY = {**SHIPPED, "user": Merton(0.005, 0.5, -0.004, 0.01), "sum": NIG + KOU + lfp.Brownian(0.003)}
PROCESSES = {**EVERY, "piecewise": lfp.PiecewiseDriver([0.5, 1.5], [NIG, EVERY["user"] + EVERY["vg"], EVERY["gh1"]])}


def each(drivers):
    return pytest.mark.parametrize("driver", drivers.values(), ids=drivers)


def inner_strip(driver):
    """The strip, or a stand-in of a few standard deviations' worth if it has no end."""
    return np.clip(driver.strip, -250, 250)


def levy_triplet(driver):
    """The Brownian variance and the Lévy density, from the literature."""
    match driver:
        case lfp.Brownian(sigma):
            return sigma**2, np.zeros_like
        case lfp.NormalInverseGaussian(alpha, beta, delta):
            return 0, lambda x: delta * alpha / (np.pi * abs(x)) * np.exp(beta * x) * special.k1(alpha * abs(x))
        case lfp.VarianceGamma(sigma, theta, nu):
            decay = math.sqrt(2 / nu + (theta / sigma) ** 2) / sigma
            return 0, lambda x: np.exp(theta * x / sigma**2 - decay * abs(x)) / (nu * abs(x))
        case lfp.CGMY(c, g, m, y):
            return levy_triplet(TemperedStable(c, c, g, m, y))
        case TemperedStable(up, down, g, m, y):
            return 0, lambda x: np.where(x > 0, up, down) * np.exp(-np.where(x > 0, m, -g) * x) / abs(x) ** (1 + y)
        case lfp.Kou(sigma, rate, p, up, down):
            return (
                sigma**2,
                lambda x: rate * np.where(x > 0, p * up, (1 - p) * down) * np.exp(-np.where(x > 0, up, -down) * x),
            )
        case Merton(sigma, rate, mean, deviation):
            return sigma**2, lambda x: rate * stats.norm.pdf(x, mean, deviation)
    variances, densities = zip(*map(levy_triplet, driver.terms), strict=True)
    return sum(variances), lambda x: sum(density(x) for density in densities)


def independent_cumulant(driver, z):
    """By the Lévy-Khintchine integral; for GH, from SciPy's density."""
    if isinstance(driver, lfp.GeneralizedHyperbolic):
        law = stats.genhyperbolic(driver.lam, driver.alpha * driver.delta, driver.beta * driver.delta, 0, driver.delta)
        x = np.arange(-2, 2, 5e-4)
        weights = law.pdf(x)
        weights /= weights.sum()
        return np.log(np.exp(np.outer(z, x - weights @ x)) @ weights)
    variance, density = levy_triplet(driver)
    x = np.outer([1, -1], np.exp(np.arange(-90, 0.7, 0.02))).ravel()
    w = np.outer(z, x)
    excess = np.where(abs(w) < 1e-3, w * w * (1 / 2 + w / 6 + w * w / 24 + w**3 / 120), special.expm1(w) - w)
    return variance * z * z / 2 + excess @ (0.02 * abs(x) * density(x))


def test_the_suite_covers_every_registered_driver():
    assert {type(driver) for driver in SHIPPED.values()} == set(DRIVERS.values())


@each(EVERY)
def test_the_cumulant_is_that_of_the_published_law(driver):
    low, high = inner_strip(driver)
    real = np.array([0.5 * low, 0.08 * low, 0.02 * high, 0.15 * high, 0.5 * high])
    assert driver.cumulant(real).dtype == float
    for z in (real, real + 0.4j * min(high, -low)):
        assert driver.cumulant(z) == pytest.approx(independent_cumulant(driver, z), rel=1e-10, abs=1e-14)


@each(EVERY)
def test_the_mean_is_zero_and_the_variance_is_the_curvature(driver):
    z = np.array([1e-6, -1e-6j]) * (1 if isinstance(driver, Merton) else 1e-4)
    assert driver.cumulant(np.zeros(1)) == 0
    assert 2 * driver.cumulant(z) / z**2 == pytest.approx(
        driver.variance, rel=2e-3 if isinstance(driver, Merton) else 1e-10, abs=0
    )


@each({**SHIPPED, "sum": EVERY["sum"]})
def test_the_cumulant_is_analytic_off_the_real_axis(driver):
    """A wrong branch, or a seam between two formulas, would spoil the mean on a circle that it crosses."""
    angles = np.pi / 2 / 1.6 ** np.arange(7, -1, -1)
    radii = 50 * np.append(2.0 ** np.arange(-7, 8, 0.5), 4.0 ** np.arange(4, 29))
    centres = np.outer(radii, np.exp(1j * np.append(angles, np.pi - angles[:-1]))).ravel()
    values = driver.cumulant(centres[:, None] + 0.3 * np.outer(centres.imag, np.exp(2j * np.pi * np.arange(32) / 32)))
    assert (abs(values.mean(axis=1) - driver.cumulant(centres)) <= 1e-12 * abs(values).max(axis=1) + 1e-14).all()
    assert driver.cumulant(centres.conj()) == pytest.approx(driver.cumulant(centres).conj(), rel=1e-13, abs=1e-15)


@each({name: driver for name, driver in EVERY.items() if math.isfinite(driver.strip[1])})
def test_the_strip_ends_where_the_cumulant_stops_being_regular(driver):
    for end in driver.strip:
        assert np.isfinite(driver.cumulant(end * np.array([1 - 1e-11]))).all()
        circle = np.exp(2j * np.pi * (np.arange(64) + 0.5) / 64)
        inside, across = (
            abs(np.mean(driver.cumulant(end * loop) * circle)) for loop in (0.5 + 0.3 * circle, 3 + 2.5 * circle)
        )
        assert inside < 1e-12 and across > 1e4 * max(inside, 1e-15)


@each(EVERY)
def test_the_drift_and_the_cone_describe_the_far_field(driver):
    lopsided = isinstance(driver, TemperedStable)
    if not (lopsided and driver.Y > 0.5):  # there, the leading power turns faster than any linear term
        height = 1e17 if getattr(driver, "Y", 0) > 0.9 else 1e22
        assert driver.cumulant(np.array([height * 1j])).imag[0] / height == pytest.approx(
            driver.drift, rel=1e-5, abs=1e-12
        )
    assert 0 < driver.cone <= math.pi / 2
    rays = 1j * np.outer(np.exp(0.9j * driver.cone * np.array([1, -1])), np.geomspace(1e6, 1e12, 7))
    bounded = (driver.cumulant(rays).real - driver.drift * rays.real).max(axis=1) < 1
    assert bounded.any() if lopsided else bounded.all()


@pytest.mark.parametrize("order", [-3.0, -8.0, -20.0])
def test_the_cumulant_is_bounded_in_the_cone_of_a_large_negative_order(order):
    for kind in (lfp.CGMY, TemperedStable):
        driver = kind.from_tails(
            1e-4, 300.0, 200.0, **{name: start for name, (_, start, _) in kind.shape.items()} | {"Y": order}
        )
        rays = 1j * np.outer(np.exp(1j * driver.cone * np.array([1, -1])), np.geomspace(1, 1e6, 200))
        jumps = driver.cumulant(rays).real - driver.drift * rays.real
        assert jumps.max() < 0.1 * abs(jumps[0, -1])  # far out, that is the number of jumps a year


@each(EVERY)
def test_derivatives_match_differences(driver):
    low, high = inner_strip(driver)
    far = np.array([-20 + 40j, 3 + 1j, 200 + 400j, -1e4 + 3e4j, 1e9j])
    for z in (np.array([0.9 * low, 0.1 * low, 0.01 * high, 0.7 * high]), far):
        slope, *by_parameter = driver.derivatives(z)
        step = 1e-5 * abs(z)
        assert slope == pytest.approx((driver.cumulant(z + step) - driver.cumulant(z - step)) / (2 * step), rel=2e-6)
        values = np.array(list(driver.parameters.values()))
        for number, (name, found) in enumerate(zip(driver.parameters, by_parameter, strict=True)):
            if name == "sigma" and not values[number]:
                assert not found.any()
                continue
            bump = 1e-5 * (1 if name in ("Y", "lam") else abs(values[number]))
            above, below = (
                with_values(driver, iter(values + side * bump * (np.arange(len(values)) == number))).cumulant(z)
                for side in (1, -1)
            )
            assert (
                abs(2 * bump * found - above + below) <= 1e-6 * abs(above - below) + 1e-13 * abs(above) + 2e-14
            ).all(), name


@pytest.mark.parametrize("name", DRIVERS)
def test_stacked_fields_give_each_drivers_own_values(name):
    members = [driver for driver in SHIPPED.values() if type(driver) is DRIVERS[name]] * 2
    columns = {field: np.array([[[getattr(member, field)] for member in members]]) for field in members[0].parameters}
    stack, z = unchecked_copy(members[0], columns), np.array([0.1j, 20 + 5j, -3e3 + 9e3j])
    points = np.tile(z, (3, len(members), 1))
    results = [
        stack.cumulant(points),
        *stack.derivatives(points),
        stack.drift + 0 * points,
        stack.variance + 0 * points,
    ]
    for number, member in enumerate(members):
        own = [member.cumulant(z), *member.derivatives(z), member.drift + 0 * z, member.variance + 0 * z]
        assert np.array(results)[:, 1, number] == pytest.approx(np.array(own), rel=1e-9, abs=1e-10)
    assert np.min(stack.cone) == min(member.cone for member in members)


@pytest.mark.parametrize("name", DRIVERS)
def test_from_tails_round_trips_over_the_whole_range_of_a_fit(name):
    kind, rng = DRIVERS[name], np.random.default_rng(3)
    for _ in range(25):
        variance, up = 10 ** rng.uniform(-6, -3), 10 ** rng.uniform(0.5, 5)
        down, shape = up * 10 ** rng.uniform(-1.5, 1.5), {key: rng.choice(span) for key, span in kind.shape.items()}
        driver = kind.from_tails(variance, up, down, **shape)
        assert driver.variance == pytest.approx(variance, rel=1e-11, abs=0)
        assert driver.strip == pytest.approx((-math.inf, math.inf) if name == "brownian" else (-down, up), rel=1e-12)
        assert {key: getattr(driver, key) for key in shape} == pytest.approx(shape, abs=1e-13)


@pytest.mark.parametrize("name", DRIVERS)
def test_no_digits_are_lost_near_the_gaussian_limit(name):
    driver, z = DRIVERS[name].from_tails(1e-4, 1e15, 3e15), np.array([5, 100 + 300j])
    assert driver.cumulant(z) == pytest.approx(5e-5 * z * z, rel=1e-11)
    assert driver.derivatives(z)[0] == pytest.approx(1e-4 * z, rel=1e-11)


@pytest.mark.parametrize(("lam", "delta"), [(-4.3, 0.01), (0.0, 1e-6), (2.5, 30.0), (24.2, 1e-15), (-24.6, 0.3)])
def test_gh_matches_mpmath_far_from_the_origin(lam, delta):
    driver = lfp.GeneralizedHyperbolic(lam, 90, -30, delta)
    with mpmath.workdps(40):
        gamma = mpmath.sqrt(90**2 - 30**2)
        drift = 30 * delta / gamma * mpmath.besselk(lam + 1, delta * gamma) / mpmath.besselk(lam, delta * gamma)
        for z in (119.999, 200 + 30j, -4e3 + 1e3j, 3e8 + 1e9j, 1e19j):
            root = mpmath.sqrt(90**2 - (mpmath.mpmathify(z) - 30) ** 2)
            ratio = (gamma / root) ** lam * mpmath.besselk(lam, delta * root) / mpmath.besselk(lam, delta * gamma)
            value = driver.cumulant(np.array([z]))[0]
            assert abs(mpmath.log(mpmath.exp(value - drift * z) / ratio)) < 1e-12 * (1 + abs(value))


def test_special_cases_agree():
    z = np.array([1e-3, 30, 5 + 70j, -1e5 + 1e4j, 1e18j])
    assert lfp.GeneralizedHyperbolic(-0.5, 60, 20, 0.01).cumulant(z) == pytest.approx(NIG.cumulant(z), rel=1e-12, abs=0)
    cgmy, gamma = lfp.CGMY.from_tails(1e-4, 50, 130, Y=0), lfp.VarianceGamma.from_tails(1e-4, 50, 130)
    assert cgmy.cumulant(z) == pytest.approx(gamma.cumulant(z), rel=1e-13, abs=0)


@each(EVERY)
@pytest.mark.parametrize(("time", "lean"), [(0.05, 0.0), (3.0, 0.4), (1.0, -0.4)])
def test_samples_have_the_tilted_characteristic_function(driver, time, lean):
    tilt, size = lean * min(abs(inner_strip(driver))), 20_000
    draws = driver.sample(np.random.default_rng(5), time, size, tilt)
    if isinstance(driver, lfp.GeneralizedHyperbolic | Merton) or getattr(driver, "Y", 0) > 0:
        assert draws is None
        return
    u = np.array([0.3, 1, 3, 30]) / math.sqrt(driver.variance * time)
    waves = np.exp(1j * np.outer(u, draws))
    expected = np.exp(time * (driver.cumulant(tilt + 1j * u) - driver.cumulant(np.array([tilt]))))
    assert (abs(waves.mean(axis=1) - expected) < 4 * waves.std(axis=1) / math.sqrt(size)).all()
    assert (draws == driver.sample(np.random.default_rng(5), time, size, tilt)).all()


@each(PROCESSES)
def test_a_driver_is_an_immutable_picklable_value(driver):
    copy = pickle.loads(pickle.dumps(driver))
    assert copy == driver == with_values(driver, iter(driver.parameters.values()))
    assert hash(copy) == hash(driver)
    with pytest.raises(dataclasses.FrozenInstanceError):
        setattr(driver, dataclasses.fields(driver)[0].name, 1.0)


@each(PROCESSES)
def test_the_kernel_prices_caplets(driver):
    dynamics = lfp.piecewise("b", driver=driver, knots=[0], loadings=[0.8], spread=20)
    frame, periods = plain.frame(4), plain.periods([1 / 365, 3.0])
    period, strike = plain.grid(periods, [-0.02, 0.0, 0.1])
    prices = caplet_prices(dynamics, frame, periods, period, strike)
    for item in (1, 5):
        value = slow.caplet(dynamics, frame, periods, period[item], strike[item])[0]
        assert abs(prices.time_value[item] - value) <= prices.error[item] < 1e-12


def test_a_users_driver_gets_gradients_without_writing_them():
    dynamics = lfp.parametric(driver=EVERY["user"], a=-0.1, a_d=0.05, a_l=0.02)
    arguments = plain.frame(6), plain.periods([0.25, 5.0]), np.array([0, 1, 1]), np.array([0.0, -0.01, 0.02])
    gradient = caplet_prices(dynamics, *arguments, gradient=True).gradient
    for column, (name, value) in zip(gradient.T, dynamics.parameters.items(), strict=True):
        above, below = (
            caplet_prices(dynamics.with_parameters({name: value * (1 + bump)}), *arguments).time_value
            for bump in (1e-4, -1e-4)
        )
        assert column * value == pytest.approx((above - below) / 2e-4, rel=1e-5, abs=1e-11)


@pytest.mark.parametrize(
    ("driver", "strike", "rate", "dividend", "time", "price", "accuracy"),
    [
        # From the tests of fypy.
        (lfp.NormalInverseGaussian(15, -5, 0.5), 100, 0.05, 0.01, 1, 9.63000693130414, 1e-10),
        (lfp.Kou(0.15, 3, 0.2, 25, 10), 100, 0.05, 0.01, 1, 11.92430307601936, 1e-10),
        # From Fang and Oosterlee (2008), as others quote them.
        (lfp.VarianceGamma(0.12, -0.14, 0.2), 90, 0.1, 0, 0.1, 10.993703187, 1e-9),
        (lfp.VarianceGamma(0.12, -0.14, 0.2), 90, 0.1, 0, 1, 19.099354724, 1e-9),
        (lfp.CGMY(1, 5, 5, 0.5), 100, 0.1, 0, 1, 19.812948843, 1e-9),
        (lfp.CGMY(1, 5, 5, 1.5), 100, 0.1, 0, 1, 49.790905469, 1e-9),
    ],
)
def test_the_kernel_matches_published_calls(driver, strike, rate, dividend, time, price, accuracy):
    state = FactorModel(lfp.parametric(driver=driver, a=0, a_d=0), plain.frame(1)).state
    law = state.law(np.zeros(1), np.array([time], float), np.ones(1), 1e-13)
    values = np.array([[-strike * math.exp(-rate * time), 100 * math.exp(-dividend * time)]])
    prices = fourier.price(fourier.Claims(law, np.array([[0.0, 1.0]]), np.array([0]), values), 1e-11)
    assert prices.time_value[0] + max(values.sum(), 0) == pytest.approx(price, abs=accuracy)


def test_sums_and_buckets_name_their_parameters_apart():
    assert list((lfp.Brownian(1) + NIG + lfp.Brownian(2)).parameters) == [
        "sigma_1",
        "alpha",
        "beta",
        "delta",
        "sigma_3",
    ]
    stepped = lfp.PiecewiseDriver([1], [lfp.Brownian(1), lfp.Brownian(2)])
    assert stepped.parameters == {"sigma[0]": 1, "sigma[1]": 2}
    total = NIG + stepped + lfp.PiecewiseDriver([3], [KOU, NIG])
    assert total.knots == (1, 3)
    expected = [NIG.variance + 1 + KOU.variance, NIG.variance + 4 + KOU.variance, 2 * NIG.variance + 4]
    assert [driver.variance for driver in total.drivers] == pytest.approx(expected, rel=1e-14)


@each({**SHIPPED, "user": EVERY["user"]})
@pytest.mark.parametrize("bad", [math.nan, math.inf, "1"])
def test_every_parameter_must_be_a_finite_number(driver, bad):
    for name in driver.parameters:
        with pytest.raises(lfp.InputError, match=f"{name} must be a finite number"):
            dataclasses.replace(driver, **{name: bad})


@pytest.mark.parametrize(
    ("name", "field", "value"),
    [
        ("brownian", "sigma", 0),
        *(("nig", *change) for change in [("alpha", 20), ("beta", -60), ("delta", 0)]),
        *(("vg", *change) for change in [("sigma", 0), ("nu", -1)]),
        *(
            ("kou", *change)
            for change in [("sigma", -1), ("rate", 0), ("p", 0), ("p", 1), ("eta_up", 0), ("eta_down", -1)]
        ),
        *(("cgmy0.5", *change) for change in [("C", 0), ("G", -1), ("M", 0), ("Y", 2), ("Y", -21)]),
        *(("kobol0.4", *change) for change in [("C_up", 0), ("C_down", -1), ("G", 0), ("M", 0), ("Y", 2)]),
        *(("gh1", *change) for change in [("lam", 26), ("alpha", 30), ("beta", 90), ("delta", 0)]),
    ],
)
def test_a_parameter_out_of_range_is_named(name, field, value):
    with pytest.raises(lfp.InputError, match=rf"not a valid driver: .*\b{field}\b"):
        dataclasses.replace(SHIPPED[name], **{field: value})


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Merton.from_tails(1e-4, 50, 50), "Merton cannot be calibrated"),
        (lambda: lfp.CGMY.from_tails(1e-4, 50, 50, y=1), "no shape 'y'; it has Y"),
        (lambda: lfp.GeneralizedHyperbolic.from_tails(1e-4, 50, 50, lam=1), "lower lam"),
        (lambda: DriverSum([]), "one or more"),
        (lambda: DriverSum([NIG, PROCESSES["piecewise"]]), "time-homogeneous"),
        (lambda: lfp.PiecewiseDriver([1, 2], [NIG, NIG]), "take 3 drivers"),
        (lambda: lfp.PiecewiseDriver([2, 1], [NIG] * 3), "increasing"),
        (lambda: lfp.PiecewiseDriver([math.nan], [NIG] * 2), "increasing"),
    ],
)
def test_bad_constructions_say_what_is_wrong(make, message):
    with pytest.raises(lfp.InputError, match=message):
        make()


@pytest.mark.parametrize("kind", DRIVERS.values())
def test_from_tails_on_arrays_gives_each_driver(kind):
    variance, up, down = np.multiply.outer([1e-4, 150.0, 90.0], [[1.0, 1.3, 0.8], [0.9, 2.0, 1.1]])
    shape = {name: start + 100 * variance for name, (_, start, _) in kind.shape.items()}
    z = np.multiply.outer([0.1 + 2j, 0.3j], up)
    together = from_tails_array(kind, variance, up, down, shape)
    for at in np.ndindex(up.shape):
        one = kind.from_tails(variance[at], up[at], down[at], **{name: value[at] for name, value in shape.items()})
        assert {name: getattr(together, name)[at] for name in one.parameters} == pytest.approx(
            one.parameters, rel=1e-14
        )
        assert together.cumulant(z)[:, *at] == pytest.approx(one.cumulant(z[:, *at]), rel=1e-13)


@pytest.mark.parametrize("order", [-20, -2.5, 0, 2e-5, 4e-5, 0.3, 0.5, 0.51, 1 - 1e-9, 1, 1.9])
def test_tempered_tails_match_mpmath_on_both_sides_of_each_seam(order):
    driver = TemperedStable.from_tails(1e-4, 80, 60, Y=order, skew=-1.0)
    z = np.outer([1e-9, 0.1, 0.13, 1.7, 1.9, 2.3, 2.5, 30, 59], [1, -1, np.exp(1j)]).ravel()
    z = np.append(z, [72, 75 + 5j, 500 + 900j, -1e6 + 3e6j])

    gamma, power = functools.cache(mpmath.gamma), functools.cache(pow)

    def exact(z, c_up, c_down, down, up, y):
        tails = ((c_up, up, z), (c_down, down, -z))
        return sum(c * gamma(-y) * (power(m - x, y) - power(m, y) + y * x * power(m, y - 1)) for c, m, x in tails)

    found = np.transpose(cumulant_with_derivatives(driver, z))
    with mpmath.workdps(110):
        step = mpmath.mpf(10) ** -25
        for point, (value, *slopes) in zip(z, found, strict=True):
            at = [mpmath.mpmathify(x) for x in (point, *driver.parameters.values())]
            at[-1] += step  # off the poles of the printed formula
            centre = exact(*at)
            assert value == pytest.approx(complex(centre), rel=1e-13, abs=0)
            for k, slope in enumerate(slopes):
                bump = step * (1 if k == 5 else at[k])
                above = exact(*at[:k], at[k] + bump, *at[k + 1 :])
                assert slope == pytest.approx(complex((above - centre) / bump), rel=2e-8, abs=0)


def test_the_quick_square_root_is_numpys_in_every_quadrant_and_at_any_size():
    rng = np.random.default_rng(0)
    parts = rng.choice([-1, 1], (2, 2000)) * 10.0 ** rng.uniform(-30, 30, (2, 2000))
    z = np.append(parts[0] + 1j * parts[1], [complex(-4, 0.0), complex(-4, -0.0), 9, 2j])
    for points in z, 1e200 * z, 1e-200 * z, np.append(z, 0):
        np.testing.assert_allclose(sqrt(points).view(float), np.sqrt(points).view(float), rtol=1e-15)
