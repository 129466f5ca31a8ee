"""Caplets and European swaptions on two separable factors."""

import dataclasses

import numpy as np
import pytest

import ql_levy_fp as lfp
from ql_levy_fp.dynamics.factor_law import factor_coupons
from ql_levy_fp.dynamics.factor_model import FactorModel
from ql_levy_fp.methods.fourier.caplets import caplet_claims
from ql_levy_fp.methods.fourier.kernel import price
from ql_levy_fp.methods.fourier.pairs import bands, kernel
from ql_levy_fp.methods.value import value
from ql_levy_fp.payoffs.caplets import Caplets

from ..reference.two_states import conditioned, on_a_lattice
from ..support import plain
from ..support.pairs import fitted_looking, random_swaptions, swaptions, vols_bp

FRAME = plain.frame(16)
STRIKES = [-0.01, 0.003, 0.03]


def caplets(index="IBOR"):
    periods = plain.periods([0.1, 2.0, 9.0], index=index)
    return Caplets(periods, *plain.grid(periods, STRIKES))


@pytest.mark.parametrize("index", ["IBOR", None])
def test_caplets_match_the_integral_for_any_volatilities(index):
    dynamics, options = fitted_looking(), caplets(index)
    coupons = factor_coupons(FactorModel(dynamics, FRAME).factors, options.periods, 1e-13)
    expected = price(caplet_claims(coupons, options.periods, options.period, options.strike)).time_value
    assert value(options, dynamics, FRAME).time_value == pytest.approx(expected, abs=3e-13, rel=0)


@pytest.mark.parametrize("rough", [False, True])
@pytest.mark.parametrize(
    ("variant", "options"),
    [
        ("a", caplets(None)),
        ("b", caplets()),
        ("a", swaptions(3, 10, [-0.02, 0.01])),
        ("b", swaptions(1, 4, [0.0], lag=0.2)),
    ],
)
def test_gradients_match_differences(variant, options, rough):
    dynamics = fitted_looking(variant)
    gradient = value(options, dynamics, FRAME, gradient=True, rough=rough).gradient
    names, point = zip(*dynamics.parameters.items(), strict=True)
    for direction in np.random.default_rng(0).normal(size=(2, len(names))) * point:
        moved = (dynamics.with_parameters(dict(zip(names, point + h * direction, strict=True))) for h in (1e-4, -1e-4))
        up, down = (value(options, own, FRAME, rough=rough).time_value for own in moved)
        size = abs(gradient) @ abs(direction)
        assert (abs(gradient @ direction - (up - down) / 2e-4) <= (1e-3 if rough else 1e-4) * size + 1e-9).all()


def some_strikes(options, chosen):
    return dataclasses.replace(options, swap=options.swap[chosen], strike=options.strike[chosen])


@pytest.mark.parametrize(("seed", "strike"), [(0, 4), (4, 2), (9, 0), (54, 1), (67, 1), (75, 0), (132, 3), (218, 0)])
def test_seeded_swaptions_are_within_their_error_of_the_double_integral(seed, strike):
    """Among them are atoms, sharp peaks, tails near the moment condition, and boundaries with two branches."""
    dynamics, frame, options = random_swaptions(seed)
    found, option = value(options, dynamics, frame).select([strike]), some_strikes(options, [strike])
    expected = conditioned(option, dynamics, frame, found.error / 30)
    assert abs(found.time_value - expected) < found.error < 1e-3 * expected
    assert abs(vols_bp(option, found.time_value) - vols_bp(option, expected)) < 0.002


@pytest.fixture
def on_bands(monkeypatch):
    """Make every half-plane fail its check."""
    monkeypatch.setattr(kernel, "missed_at_peak", lambda plane, *line: np.full(len(plane.row), np.inf))


@pytest.mark.parametrize("variant", "ab")
def test_both_routes_match_a_lattice_and_each_others_derivatives(variant, request):
    dynamics, options = fitted_looking(variant), swaptions(5, 5, [-0.02, 0.015], amortising=True, lag=0.1)
    by_lines = value(options, dynamics, FRAME, gradient=True, deltas=True)
    request.getfixturevalue("on_bands")
    by_bands = value(options, dynamics, FRAME, gradient=True, deltas=True)
    assert (by_lines.time_value != by_bands.time_value).all()

    forward = options.underlying + by_lines.adjustment
    expected = on_a_lattice(options, dynamics, FRAME, reach=16) + np.maximum(forward, 0)
    for found in by_lines, by_bands:
        assert found.value == pytest.approx(expected, abs=5e-8)
    size = abs(np.array(list(dynamics.parameters.values())))  # holding the line still costs 0.15% of the largest
    assert by_bands.gradient * size == pytest.approx(by_lines.gradient * size, abs=3e-6)
    assert by_bands.deltas == pytest.approx(by_lines.deltas, abs=1e-4)


def test_too_few_bands_are_reported(on_bands, monkeypatch):
    monkeypatch.setattr(bands, "_FEWEST_BANDS", 16)
    monkeypatch.setattr(bands, "_MOST_BANDS", 16)
    with pytest.warns(lfp.LevyWarning, match="1 option.* missed their accuracy"):
        value(swaptions(5, 2, [0.0]), fitted_looking(), FRAME)


@pytest.mark.parametrize("variant", "ab")
def test_deltas_give_the_change_with_the_curve_and_the_strike(variant):
    dynamics = fitted_looking(variant)

    def moved(step):
        periods = plain.periods([0.1, 2.0, 9.0], spread=0.002 + step)
        options = swaptions(2, 8, np.array([-0.01, 0.02]) + 2 * step, spread=0.002 + step, lag=0.1)
        return Caplets(periods, *plain.grid(periods, STRIKES), side=-1.0), options

    for options, up, down in zip(moved(0), moved(1e-6), moved(-1e-6), strict=True):
        deltas = value(options, dynamics, FRAME, deltas=True).deltas
        found = (deltas * (up.present_values(variant) - down.present_values(variant))).sum(axis=1)
        expected = value(up, dynamics, FRAME).value - value(down, dynamics, FRAME).value
        assert found == pytest.approx(expected, rel=1e-4, abs=6e-10)


def test_a_rough_price_is_near_the_exact_one():
    dynamics, options = fitted_looking(), swaptions(4, 10, [-0.02, 0.0, 0.02])
    rough, exact = (value(options, dynamics, FRAME, rough=rough).time_value for rough in (True, False))
    assert rough == pytest.approx(exact, rel=3e-4)
