"""The correlation between rates of different tenors, as the price of a spread option at the money implies it.

Desks quote ``ρ = (σ₁² + σ₂² − σ²) / (2 σ₁ σ₂)``, from the normal vols of two rates and of their spread. Those vols
measure mean absolute moves. Variances would not do: a fitted law can keep most of its variance in jumps that no price
sees. So each ``σ`` here is Gini's mean difference, which is one integral of the characteristic function ``φ``:

    E|Y − Y′| = 2/π ∫ (1 − |φ(u)|²) / u² du,        for independent copies Y and Y′.

The rates are the basic curve's zero rates from an expiry, under that date's forward measure. They are linear in the
states. For Brownian factors ``ρ`` is the ordinary correlation, and for one factor it is one.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..arrays import Floats
from ..dynamics.factor_model import FactorModel
from . import tuning

_LOG_STEP = 0.5
_FREQUENCIES = np.exp(np.arange(-12, 12, _LOG_STEP))  # in units of one over the standard deviation
_TIME_ERROR = 1e-6


def tenor_correlations(model: FactorModel, expiry: float, tenors: Sequence[float]) -> Floats:
    """The matrix for the rates of these tenors that fix at ``expiry``. All are in years."""
    count = len(tenors)
    first, second = np.triu_indices(count, 1)
    mixes = np.vstack([np.eye(count), np.eye(count)[first] - np.eye(count)[second]])
    (moves,) = _mean_differences(model, np.array([expiry]), np.array(tenors, float), mixes, gradient=False)[..., 0]
    matrix = np.eye(count)
    matrix[first, second] = matrix[second, first] = _implied(moves[first], moves[second], moves[count:])
    return matrix


def headline_correlation(model: FactorModel, gradient: bool = False) -> tuple[float, Floats]:
    """That of the 2Y and the 10Y rate, averaged over the next ten yearly fixings; and its gradient, if asked for."""
    expiries = np.unique(np.minimum(tuning.CORRELATION_EXPIRIES, model.frame.horizon))
    mixes = np.array([[1.0, 0.0], [0.0, 1.0], [1.0, -1.0]])
    table = _mean_differences(model, expiries, np.array(tuning.CORRELATION_TENORS), mixes, gradient)
    short, long, spread = table[..., 0].T
    correlation = _implied(short, long, spread)
    slopes = np.array([1 / long - correlation / short, 1 / short - correlation / long, -spread / (short * long)])
    return float(correlation.mean()), np.einsum("me,emp->p", slopes, table[..., 1:]) / len(expiries)


def _implied(first: Floats, second: Floats, spread: Floats) -> Floats:
    return (first**2 + second**2 - spread**2) / (2 * first * second)


def _mean_differences(model: FactorModel, expiries: Floats, tenors: Floats, mixes: Floats, gradient: bool) -> Floats:
    """By expiry and mix of the rates: the mean difference, and after it any derivatives in the parameters."""
    maturities = expiries[:, None] + np.append(0.0, tenors)
    # From the loadings of the bonds at the expiry and at the end of each tenor, to those of the mixes.
    to_mixes = mixes @ (np.column_stack([np.ones(len(tenors)), -np.eye(len(tenors))]) / tenors[:, None])
    states = [part.state for part in model.parts]
    bonds = [state.bond_loadings(maturities) for state in states]
    laws = [state.law(0 * expiries, expiries, own[:, 0], _TIME_ERROR) for state, own in zip(states, bonds, strict=True)]
    variance = sum(law.variance[:, None] * (own @ to_mixes.T) ** 2 for law, own in zip(laws, bonds, strict=True))
    u = _FREQUENCIES / np.sqrt(np.maximum(variance, 1e-100))[..., None]  # (expiries, mixes, frequencies)

    def points(loadings: Floats) -> Floats:
        """The tilt to the forward measure, and then the contour of each mix. Derivatives have a further axis."""
        contours = np.einsum("emf,mt,et...->emf...", 1j * u, to_mixes, loadings)
        flat = contours.reshape(len(expiries), -1, *loadings.shape[2:])
        return np.concatenate([loadings[:, :1], loadings[:, :1] + flat], axis=1)

    def from_tilt(cumulants: Floats) -> Floats:
        return (cumulants[:, 1:] - cumulants[:, :1]).real.reshape(*u.shape, -1)

    exponent = 2 * sum(from_tilt(law(points(own))) for law, own in zip(laws, bonds, strict=True))
    integrands = [-np.expm1(exponent)]
    for state, law, own in zip(states, laws, bonds, strict=True) if gradient else ():
        slopes = law.gradient(points(own), points(state.bond_gradient(maturities)))
        integrands.append(-2 * np.exp(exponent) * from_tilt(slopes))
    return 2 / np.pi * _LOG_STEP * (np.concatenate(integrands, axis=-1) / u[..., None]).sum(axis=2)
