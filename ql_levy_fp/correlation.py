"""The model's correlations of forward rates and spreads.

Each is the correlation of the changes of ``log(1 + τ L)``, or of ``log S`` for a spread, from today to a date, under
the terminal measure. In variant a these logarithms are linear in the drivers, and the figure is exact. In variant b it
is exact for ``log(S − 1)`` and for overnight rates; an Ibor rate is taken to first order about today's spread.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import QuantLib as ql

from .arrays import Floats
from .dynamics.factor_model import FactorModel
from .dynamics.frame import Periods
from .dynamics.loadings import Claim, FactorLoadings
from .dynamics.quadrature import gauss
from .engines.rates import model_date, resolve_rate
from .errors import InputError, PricingError
from .market.dates import model_time
from .model import LevyForwardPriceModel, as_model, frame_of

_PANELS_PER_YEAR = 24
_NODES = 6


def rate_correlation(model: LevyForwardPriceModel, date: ql.Date, rates: Sequence[tuple[Any, ...]]) -> Floats:
    """The correlation matrix of forward rates.

    Parameters
    ----------
    model : LevyForwardPriceModel
    date : ql.Date
        Changes run from today to this date. Today itself gives the instantaneous correlation.
    rates : sequence of tuple
        Each is ``(index, start)`` or ``(index, start, end)``. A rate that fixes before ``date`` stops moving then.

    Returns
    -------
    ndarray
        With a row and a column for each rate.

    Raises
    ------
    PricingError
        If a rate does not move by ``date``.

    Examples
    --------
    >>> market = lfp.load_sample()
    >>> index = market.indexes["EURIBOR6M"]
    >>> model = lfp.LevyForwardPriceModel(lfp.hull_white(0.03, 0.01), market.discount_curve, [index], ql.Period("5Y"))
    >>> rates = [(index, market.date + ql.Period(term)) for term in ("1Y", "4Y")]
    >>> print(f"{lfp.rate_correlation(model, market.date, rates)[0, 1]:.2f}")
    1.00
    """
    as_model(model)
    if (
        not isinstance(rates, Sequence)
        or not rates
        or not all(isinstance(r, tuple | list) and len(r) in (2, 3) for r in rates)
    ):
        raise InputError(f"rates must be a list of (index, start) or (index, start, end), not {rates!r}")
    quantities = [(resolve_rate(model, *rate), False) for rate in rates]
    return _correlation(model, date, quantities, [f"the rate from {rate[1].ISO()}" for rate in rates])


def spread_correlation(
    model: LevyForwardPriceModel, date: ql.Date, index: ql.IborIndex | str, start: ql.Date, end: ql.Date | None = None
) -> float:
    """The correlation of an Ibor forward rate with its own multiplicative spread.

    Parameters
    ----------
    model : LevyForwardPriceModel
    date : ql.Date
        As in ``rate_correlation``.
    index : ql.IborIndex or str
    start, end : ql.Date
        The rate's period. By default it ends one tenor after its start.

    Returns
    -------
    float

    Raises
    ------
    InputError
        If the index is an overnight one.
    PricingError
        If the rate or its spread does not move by ``date``.
    """
    period = resolve_rate(as_model(model), index, start, end)
    if period.index is None:
        raise InputError("an overnight rate is the basic curve, and has no spread")
    names = [f"the {what} from {start.ISO()}" for what in ("rate", "spread")]
    return float(_correlation(model, date, [(period, False), (period, True)], names)[0, 1])


def _correlation(
    model: LevyForwardPriceModel, date: ql.Date, quantities: list[tuple[Periods, bool]], names: list[str]
) -> Floats:
    end = model_time(model_date(model, "the date", date))
    covariance = np.zeros((len(quantities),) * 2)
    for factor in FactorModel(model.dynamics, frame_of(model)).factors:
        time, weight = _time_rule(factor, [period for period, _ in quantities], end)
        loadings = np.array([_loading(factor, model.dynamics.variant, *quantity, time) for quantity in quantities])
        variance = sum(piece.driver.variance * ((piece.start <= time) & (time < piece.end)) for piece in factor.pieces)
        covariance += (loadings * variance * weight) @ loadings.T
    deviation = np.sqrt(np.diag(covariance))
    if not deviation.all():
        raise PricingError(f"{names[deviation.argmin()]} does not move by {date.ISO()}, so it has no correlation")
    correlation = np.clip((covariance + covariance.T) / 2 / np.outer(deviation, deviation), -1, 1)  # rounding only
    np.fill_diagonal(correlation, 1.0)
    return correlation


def _time_rule(factor: FactorLoadings, periods: list[Periods], end: float) -> tuple[Floats, Floats]:
    if end == 0:
        return np.zeros(1), np.ones(1)
    cuts = [np.linspace(0, end, int(end * _PANELS_PER_YEAR) + 2), factor.frame.grid, factor.all_breaks()]
    for period in periods:
        cuts += [period.start, period.expiry, factor.breaks(period.index, float(period.start[0]))]
    edges = np.unique(np.clip(np.concatenate(cuts), 0, end))
    nodes, weights = gauss(_NODES)
    return (edges[:-1, None] + np.outer(np.diff(edges), nodes)).ravel(), np.outer(np.diff(edges), weights).ravel()


def _loading(factor: FactorLoadings, variant: str, period: Periods, of_spread: bool, time: Floats) -> Floats:
    """How the logarithm of a rate's growth, or of its spread, moves with the driver."""
    terms = period.terms(variant)
    share = sum(value * share for value, share in terms) / sum(value for value, _ in terms)
    coupon = factor.of(Claim(period.start, np.asarray(share), period.index), time)
    base = factor.of(Claim(period.start if of_spread else period.end, np.zeros(1)), time)
    return (coupon - base) * (time < period.expiry)
