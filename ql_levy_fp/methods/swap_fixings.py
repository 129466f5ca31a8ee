"""A swap rate at its fixing, as a function of the state: the ratio of two sums of the martingales ``M(v)``.

Far from the mean each sum overflows long before their ratio does. So each is held with its greatest loading taken out,
and in units of its greatest term.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..arrays import Floats, Ints
from ..dynamics.factor_model import FactorModel
from ..dynamics.law import Law
from ..payoffs.swap_rates import SwapRates
from ..payoffs.terms import MOST_ROWS, SwapBatch
from .fourier.distributions import Distributions
from .fourier.kernel import exercise_boundaries
from .fourier.measures import Measures, measures_of
from .fourier.plans import Plans
from .swap_loadings import TermLoadings, term_loadings

LAW_TOLERANCE = 1e-13
"""Of the rule over time, whose error a heavy tail magnifies."""


class _Point(NamedTuple):
    """A sum over ``exp(top · x)`` at some points, in a unit of each point's own."""

    log_unit: Floats
    value: Floats
    slope: Floats
    gross: Floats  # the sum of the terms' sizes
    sizes: Floats  # by term, along a last axis


class _Sums:
    """``Σⱼ cⱼ M(vⱼ)`` by row. ``top`` is its greatest loading."""

    def __init__(self, values: Floats, measures: Measures, d_log_values: Floats | float) -> None:
        present = values != 0
        self.top = _top(values, measures.loadings)
        kept = np.arange(len(values))[:, None], np.argsort(~present, axis=1)[:, : present.sum(axis=1).max()]
        self._signs, self._rates = np.sign(values[kept]), (present * (measures.loadings - self.top[:, None]))[kept]
        with np.errstate(divide="ignore"):
            self._logs = (np.log(abs(values)) - measures.cumulants)[kept]
        self._factors = np.stack([self._signs, self._signs * self._rates, abs(self._signs)], axis=2)
        if measures.d_cumulants is not None and measures.d_loadings is not None:
            self._d_logs, self._d_rates = (d_log_values - measures.d_cumulants)[kept], measures.d_loadings[kept]

    def at(self, row: Ints, x: Floats) -> _Point:
        sizes = x[..., None] * self._rates[row, None]
        sizes += self._logs[row, None]
        log_unit = sizes.max(axis=2)
        sizes -= log_unit[..., None]
        value, slope, gross = np.moveaxis(np.exp(sizes, out=sizes) @ self._factors[row], 2, 0)
        return _Point(log_unit, value, slope, gross, sizes)

    def gradient(self, row: Ints, x: Floats, point: _Point, on_value: Floats, on_slope: Floats) -> Floats:
        """By row and parameter, the derivative of a weighted sum of the values and slopes at some points."""
        weights, rates = np.stack([on_value, on_slope, on_value * x + on_slope, on_slope * x], axis=1), self._rates[row]
        by_term = np.moveaxis(weights @ point.sizes * self._signs[row, None], 1, 0)
        gradient = np.einsum("rt,rtp->rp", by_term[0] + rates * by_term[1], self._d_logs[row])
        by_loading = np.einsum("rt,rtp->rp", by_term[2] + rates * by_term[3], self._d_rates[row])
        gradient[:, gradient.shape[1] - by_loading.shape[1] :] += by_loading
        return gradient


class Fixings:
    """Swap rates as ``Functions``, each with its ``laws``: those at its fixing, under its payment's measure."""

    def __init__(
        self,
        batch: SwapBatch,
        place: Ints,
        payment: Floats,
        table: TermLoadings,
        model: FactorModel,
        store: Plans | None,
    ) -> None:
        term, expiry = batch.term[batch.row[place]], batch.expiry[batch.row[place]]
        loadings, gains = table.loadings[term], 0.0 if table.gains is None else table.gains[term]
        self._floating, self._annuity = batch.value[place] * (1 + gains), batch.annuity[place]
        paid = model.state.bond_loadings(payment)
        growth = np.maximum(_top(self._floating, loadings) - _top(self._annuity, loadings), 0)

        key = np.column_stack([expiry, paid, growth, loadings])
        kept = None if store is None or table.d_loadings is not None else store.last
        if kept is not None and kept[0] is model.dynamics and np.array_equal(kept[1], key):
            found: tuple[Measures, Distributions] = kept[2]
        else:
            law = fixing_law(model, expiry, loadings, paid, growth)
            d_loadings = None if table.d_loadings is None else table.d_loadings[term]
            d_paid = None if table.d_loadings is None else model.state.bond_gradient(payment)
            found = measures_of(law, loadings, d_loadings), Distributions(law, paid, growth, d_paid)
            if store is not None and d_paid is None:
                store.last = model.dynamics, key, found
        self._measures, self.laws = found
        d_log_gains = 0.0 if table.d_gains is None else table.d_gains[term] / (1 + np.asarray(gains)[..., None])
        self._leg = _Sums(self._floating, self._measures, d_log_gains)
        self._fixed = _Sums(self._annuity, self._measures, 0.0)

    def _parts(self, row: Ints, x: Floats, damping: Floats, shift: Floats) -> tuple[_Point, _Point, Floats, Floats]:
        """The floating leg and the annuity; the factor that turns the first into ``h``, and the slope of its log."""
        leg, annuity = self._leg.at(row, x), self._fixed.at(row, x)
        rate = ((self._leg.top - self._fixed.top)[row] - damping)[:, None]
        factor = np.exp(leg.log_unit - annuity.log_unit + rate * x + shift[:, None]) / annuity.value
        return leg, annuity, factor, rate - annuity.slope / annuity.value

    def at(self, row: Ints, x: Floats, damping: Floats, shift: Floats) -> tuple[Floats, Floats]:
        """See ``Functions``."""
        leg, _, factor, log_slope = self._parts(row, x, damping, shift)
        return factor * leg.value, factor * (leg.slope + leg.value * log_slope)

    def gradient(self, row: Ints, x: Floats, damping: Floats, shift: Floats, weights: Floats, slopes: bool) -> Floats:
        """See ``Functions``."""
        leg, annuity, factor, log_slope = self._parts(row, x, damping, shift)
        weights, none = weights * factor, np.zeros(x.shape)
        on_leg, on_annuity = (weights, none), (-weights * leg.value / annuity.value, none)
        if slopes:
            slope = leg.slope + leg.value * (log_slope - annuity.slope / annuity.value)
            on_leg, on_annuity = (weights * log_slope, weights), (-weights * slope / annuity.value, on_annuity[0])
        return self._leg.gradient(row, x, leg, *on_leg) + self._fixed.gradient(row, x, annuity, *on_annuity)

    def log_slope_bound(self, row: Ints, x: Floats) -> Floats:
        """See ``Functions``."""
        leg, annuity = self._leg.at(row, x), self._fixed.at(row, x)
        rate, width = (self._leg.top - self._fixed.top)[row, None], np.ptp(self._measures.loadings, axis=1)[row, None]
        with np.errstate(divide="ignore"):
            return leg.log_unit - annuity.log_unit + rate * x + np.log(width * leg.gross / annuity.value)

    def rates(self, row: Ints, x: Floats) -> Floats:
        """The swap rate at one point for each of the rows. It is infinite where it overflows."""
        with np.errstate(over="ignore", invalid="ignore"):
            return self.at(row, x[:, None], *np.zeros((2, len(row))))[0][:, 0]

    def crossings(self, row: Ints, level: Floats) -> tuple[Ints, Floats]:
        """Every state at which the rate of one of the rows equals its finite ``level``, after its place in ``row``."""
        finite = np.flatnonzero(np.isfinite(level))
        if not len(finite):
            return finite, np.zeros(0)
        values = self._floating[row[finite]] - level[finite, None] * self._annuity[row[finite]]
        claim, x, _ = exercise_boundaries(self._measures.loadings, self._measures.cumulants, row[finite], values)
        return finite[claim], x


def fixings_of(
    payoff: SwapRates, model: FactorModel, gradient: bool = False, plans: Plans | None = None
) -> Iterator[tuple[Fixings, Ints, Ints]]:
    """Batches of the distinct pairs of swap and payment date; each with its rows of the payoff, and their places.

    The laws, which no curve moves, are kept in ``plans`` for as long as the dynamics and the dates are the same.
    """
    table = term_loadings(payoff.swaps, model, gradient)
    for number, batch in enumerate(payoff.swaps.terms(model.variant).batches):
        rows = np.flatnonzero(np.isin(payoff.swap, batch.swaps))
        pairs, pair = np.unique(payoff.swap[rows] + 1j * payoff.payment[rows], return_inverse=True)
        for first in range(0, len(pairs), MOST_ROWS):
            own, chosen = pairs[first : first + MOST_ROWS], (first <= pair) & (pair < first + MOST_ROWS)
            store = None if plans is None else plans.at(("fixings", number, first))
            fixings = Fixings(batch, np.searchsorted(batch.swaps, own.real), own.imag, table, model, store)
            yield fixings, rows[chosen], pair[chosen] - first


def fixing_law(model: FactorModel, expiry: Floats, loadings: Floats, paid: Floats, growth: Floats) -> Law:
    """By row, the state's law for the terms' ``loadings``, and for a rate with this ``growth`` that is ``paid``."""
    largest, start = np.maximum(loadings.max(axis=1, initial=0), paid), np.zeros(len(expiry))
    law = model.state.law(start, expiry, largest, LAW_TOLERANCE)
    if (raised := (largest < paid + growth) & (paid + growth < law.high)).any():
        return model.state.law(start, expiry, np.where(raised, paid + growth, largest), LAW_TOLERANCE)
    return law


def _top(values: Floats, loadings: Floats) -> Floats:
    return np.where(values != 0, loadings, -np.inf).max(axis=1)
