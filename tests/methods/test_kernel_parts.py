"""The root finder, the time quadrature and Bachelier's formula, each against an independent answer."""

import ast
import math
from pathlib import Path

import mpmath
import numpy as np
import pytest
import QuantLib as ql

import ql_levy_fp as lfp
from ql_levy_fp.dynamics.quadrature import graded_rule
from ql_levy_fp.methods import bachelier
from ql_levy_fp.methods.fourier.roots import sign_changes


def is_positive(sign, level, rate, x):
    exponents = level + np.multiply.outer(x, rate)
    return np.exp(exponents - exponents.max(axis=-1, keepdims=True)) @ sign > 0


def check_roots(sign, level, rate):
    """On a fine scan, each sum has the sign that its roots imply; and each root is a change of sign."""
    owner, roots, rising = sign_changes(sign, level, rate)
    scan = np.sinh(np.linspace(-16, 16, 4000))
    for number, terms in enumerate(zip(sign.T, level.T, rate.T, strict=True)):
        mine = roots[owner == number]
        assert (np.diff(mine) > 0).all()
        step = 1e-7 * (1 + abs(mine))
        assert (is_positive(*terms, mine + step) == rising[owner == number]).all()
        assert (is_positive(*terms, mine - step) != rising[owner == number]).all()
        starts_positive = terms[0][np.argmax(terms[0] != 0)] > 0
        assert (is_positive(*terms, scan) == (np.searchsorted(mine, scan) % 2 != starts_positive)).all()
    return np.bincount(owner, minlength=sign.shape[1])


@pytest.mark.parametrize("terms", [2, 3, 5, 12, 40])
@pytest.mark.parametrize("spread", [0.1, 5, 2000])
def test_roots_match_a_scan(terms, spread):
    rng = np.random.default_rng(terms)
    rate, sign = np.cumsum(rng.exponential(1, (terms, 40)), axis=0), rng.choice([-1.0, 1.0], (terms, 40))
    sign[1:] *= rng.random((terms - 1, 40)) > 0.15
    level = spread * (rng.normal(size=rate.shape) - (rate - rate.mean(axis=0)) ** 2 / 4) + 2 * (sign != sign[0])
    counts = check_roots(sign, np.where(sign == 0, -np.inf, level), rate)
    assert counts.max() >= min(terms - 1, 2)


@pytest.mark.parametrize("count", [2, 5, 9])
def test_the_roots_of_a_polynomial_in_the_exponential(count):
    wanted = np.linspace(-3, 2, count) + 0.1
    coefficients = np.poly(np.exp(wanted))[::-1, None]
    _, roots, rising = sign_changes(np.sign(coefficients), np.log(abs(coefficients)), np.arange(count + 1.0)[:, None])
    assert roots == pytest.approx(wanted, abs=1e-11)
    assert rising.tolist() == [(count - k) % 2 == 1 for k in range(count)]


def test_a_root_at_zero_does_not_hide_another():
    other = np.random.default_rng(0).uniform(0.1, 3, 400) * np.resize([1, -1], 400)
    coefficients = np.array([np.exp(other), -1 - np.exp(other), np.ones(400)]) * np.resize([1, 1, -1, -1], 400)
    owner, roots, _ = sign_changes(
        np.sign(coefficients), np.log(abs(coefficients)), np.tile(np.arange(3.0), (400, 1)).T
    )
    assert np.bincount(owner, minlength=400).tolist() == [2] * 400
    assert roots.reshape(-1, 2) == pytest.approx(np.sort([0 * other, other], axis=0).T, abs=1e-12)


@pytest.mark.parametrize("depth", [0.01, 2.0, 180.0])
@pytest.mark.parametrize("margin", [1e-8, 1e-3, 2.0])
def test_the_time_rule_integrates_up_to_a_singularity(depth, margin):
    """``∫ s √(1 − s) du`` with ``s = exp(−margin − u)`` has a branch point just outside its range, as NIG does."""
    nodes, weights = graded_rule(0.0, depth, margin, 1e-13, 1.0)
    total = depth * weights @ (np.exp(-margin - depth * nodes) * np.sqrt(-np.expm1(-margin - depth * nodes)))
    assert total == pytest.approx(
        2 / 3 * ((-math.expm1(-margin - depth)) ** 1.5 - (-math.expm1(-margin)) ** 1.5), abs=2e-12
    )
    assert weights.sum() == pytest.approx(1, abs=1e-14)


@pytest.mark.parametrize("moneyness", [-0.03, -0.002, 0.0, 1e-9, 0.01])
def test_bachelier_matches_quantlib(moneyness):
    kind, deviation = ql.Option.Put if moneyness > 0 else ql.Option.Call, 0.006 * math.sqrt(3)
    value = ql.bachelierBlackFormula(kind, 0.01, 0.01 + moneyness, deviation, 1.0)
    assert bachelier.time_value(np.array(moneyness), np.array(deviation)) == pytest.approx(value, rel=1e-11)
    vol = bachelier.option_vols(np.array([0.4 * value]), np.array([0.4]), np.array([moneyness]), np.array([3.0]))
    assert vol == pytest.approx(0.006, rel=1e-11)


@pytest.mark.parametrize("distance", [0, 1e-6, 0.5, 3, 8, 12, 25, 35])
@pytest.mark.parametrize("deviation", [1e-6, 0.01, 3.0])
def test_bachelier_keeps_relative_precision_far_out_of_the_money(distance, deviation):
    with mpmath.workdps(50):
        value = float(deviation * (mpmath.npdf(distance) - distance * mpmath.ncdf(-distance)))
    moneyness, one = np.array([-distance * deviation]), np.ones(1)
    assert bachelier.time_value(moneyness, deviation * one) == pytest.approx(value, rel=2e-12, abs=0)
    assert bachelier.option_vols(value * one, one, moneyness, one) == pytest.approx(deviation, rel=1e-13, abs=0)


@pytest.mark.parametrize("guess", [None, 1e-7, 10.0])
def test_flat_vols_and_vegas_of_random_strips(guess):
    rng = np.random.default_rng(1)
    owner = np.repeat(np.arange(300), rng.integers(1, 60, 300))
    annuity, expiry = rng.uniform(0.1, 1, len(owner)), np.exp(rng.uniform(-6, 3.4, len(owner)))
    moneyness = rng.uniform(-0.1, 0.02, 300)[owner] + rng.normal(0, 0.005, len(owner))
    vols = np.exp(rng.uniform(-8, -3, 300))

    def totals(vols):
        return np.bincount(owner, annuity * bachelier.time_value(moneyness, vols[owner] * np.sqrt(expiry)))

    start = None if guess is None else np.full(300, guess)
    found, vega = bachelier.implied_vols(totals(vols), owner, annuity, moneyness, expiry, start)
    resolved = totals(vols) > bachelier.SMALLEST
    assert 200 < resolved.sum() < 300
    assert found[resolved] == pytest.approx(vols[resolved], rel=1e-12, abs=0)
    assert (found[~resolved] > vols[~resolved]).all()
    slopes = (totals(vols * (1 + 1e-7)) - totals(vols * (1 - 1e-7))) / (2e-7 * vols)
    assert vega[resolved] == pytest.approx(slopes[resolved], rel=1e-4, abs=0)


@pytest.mark.parametrize("layer", ["methods", "dynamics", "drivers"])
def test_the_core_reaches_no_quantlib(layer):
    """Follow the layer's imports through the package."""
    root = Path(lfp.__file__).parent
    todo, seen = list((root / layer).rglob("*.py")), set()
    assert todo
    while todo:
        seen.add(path := todo.pop())
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if not isinstance(node, ast.Import | ast.ImportFrom):
                continue
            module, names = getattr(node, "module", None) or "", [alias.name for alias in node.names]
            if not getattr(node, "level", 0):
                assert not {name.split(".")[0] for name in [module, *names]} & {"QuantLib", "ql_levy_fp"}, path
                continue
            target = path.parents[node.level - 1].joinpath(*module.split("."))
            files = [target.with_suffix(".py"), *(target / f"{name}.py" for name in [*names, "__init__"])]
            todo += [file for file in files if file.is_file() and file not in seen]
