"""A geared sum of swap rates at its fixing, as a function of two states.

Each rate is the ratio of two sums of terms ``c M¹(v) M²(w)``: its floating leg and its annuity. On a grid, a sum is a
product of two matrices, one for each state. Far from the mean the terms overflow long before a ratio does, so those of
each state are held in units of the greatest. With one factor, the second state has no loadings.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...arrays import Bools, Floats, Ints
from ...dynamics.factor_model import FactorModel
from ...payoffs.swap_rates import SwapRates
from ..fourier.measures import Measures, measures_of
from ..swap_fixings import fixing_law
from ..swap_loadings import TermLoadings, term_loadings

_CANCELLED = 1e-11  # of the rates' gross size. Far out, rates of two tenors agree in all their digits
_LEAST_EXPONENT = -700.0


class TermSlopes(NamedTuple):
    """The derivatives of one row's value."""

    values: Floats  # in the value of each term of each sum, with shape (rates, 2, terms)
    loadings: Floats  # in its loadings while its cumulants stay, with shape (2, terms)


class RateTerms:
    """The terms of some rows of a payoff, with those of each rate side by side. ``tables`` is by factor and rate."""

    def __init__(
        self, payoff: SwapRates, parts: Sequence[FactorModel], tables: Sequence[Sequence[TermLoadings]]
    ) -> None:
        self.gearings, self._tables = np.array([gearing for gearing, _ in payoff.geared_swaps]), tables
        by_rate = [swaps.terms(parts[0].variant) for _, swaps in payoff.geared_swaps]
        sums = [np.stack(terms.by_swap, axis=1)[payoff.swap] for terms in by_rate]
        self._term = [
            _without_padding(terms.term_by_swap[payoff.swap], np.asarray(own.any(axis=1)))
            for terms, own in zip(by_rate, sums, strict=True)
        ]
        ends = np.cumsum([own.shape[2] for own in sums])
        self._columns = [slice(end - own.shape[2], end) for end, own in zip(ends, sums, strict=True)]
        self._values = np.zeros((len(payoff), len(sums), 2, ends[-1]))
        for rate, (columns, values) in enumerate(zip(self._columns, sums, strict=True)):
            self._values[:, rate, :, columns] = values

        self._timing = [1 + self._by_row([table.gains for table in own]) for own in tables]
        self._values[:, :, 0] *= np.prod(self._timing, axis=0)[:, None]
        self._loadings, self._cumulants = np.zeros((2, 2, len(payoff), ends[-1]))
        self.measures: list[Measures] = []
        expiry = payoff.swaps.expiry[payoff.swap]
        for state, (part, own) in enumerate(zip(parts, tables, strict=True)):
            self._loadings[state] = loadings = self._by_row([table.loadings for table in own])
            paid = part.state.bond_loadings(payoff.payment)
            law = fixing_law(part, expiry, loadings, paid, self.growth(state, 1))
            d_loadings = None if own[0].d_loadings is None else self._by_row([table.d_loadings for table in own])
            self.measures.append(measures_of(law, loadings, d_loadings))
            self._cumulants[state] = self.measures[state].cumulants

    def _by_row(self, by_rate: Sequence[Floats | None], *trailing: int) -> Floats:
        """By row and term, what is given for the terms of each rate. ``None`` is zero."""
        pairs = zip(by_rate, self._term, strict=True)
        return np.hstack([np.zeros((*term.shape, *trailing)) if own is None else own[term] for own, term in pairs])

    def growth(self, state: int, side: int) -> Floats:
        """By row, the greatest exponential rate at which a swap rate grows toward one end of a state."""
        tops = np.where(self._values != 0, side * self._loadings[state][:, None, None], -np.inf).max(axis=3)
        return np.maximum(tops[..., 0] - tops[..., 1], 0).max(axis=1)

    def along(self, state: int, row: Ints, x: Floats, other: Floats) -> Floats:
        """The geared rates at points ``x`` of one state, with shape (rates, len(row), any). ``other`` is by row."""
        at_other = other[:, None] * self._loadings[1 - state] - self._cumulants.sum(axis=0)
        sizes = _in_units(x[..., None] * self._loadings[state][row, None] + at_other[row, None])
        sums = sizes @ self._values[row].reshape(len(row), -1, sizes.shape[2]).swapaxes(1, 2)
        return np.moveaxis(self.gearings * sums[..., ::2] / sums[..., 1::2], 2, 0)

    def no_slopes(self) -> TermSlopes:
        """Zeros by row, for a caller to fill."""
        return TermSlopes(np.zeros(self._values.shape), np.zeros(self._values[:, 0].shape))

    def slopes_in_present_values(self, slopes: Floats) -> Floats:
        """From ``TermSlopes.values`` by row, those in the floating terms and the annuity of each rate in turn."""
        timed = slopes.copy()
        timed[:, :, 0] *= np.prod(self._timing, axis=0)[:, None]
        return np.hstack([timed[:, rate, part, own] for rate, own in enumerate(self._columns) for part in (0, 1)])

    def gradient(self, state: int, slopes: TermSlopes) -> Floats:
        """From ``TermSlopes`` by row, the derivatives in one factor's parameters while the states' laws stay."""
        *_, d_loadings, d_cumulants = self.measures[state]
        assert d_loadings is not None and d_cumulants is not None
        by_log = (slopes.values * self._values).sum(axis=1)
        d_gains = self._by_row([table.d_gains for table in self._tables[state]], d_cumulants.shape[2])
        gradient = np.einsum("rt,rtp->rp", by_log[:, 0] / self._timing[state], d_gains)
        gradient -= np.einsum("rt,rtp->rp", by_log.sum(axis=1), d_cumulants)
        by_loading = np.einsum("rt,rtp->rp", slopes.loadings[:, state], d_loadings)
        gradient[:, gradient.shape[1] - by_loading.shape[1] :] += by_loading
        return gradient

    def lines(self, row: int, inner: int, x: Floats) -> Lines:
        """One row's rate on lines of the ``inner`` state, each through the points ``x``."""
        return Lines(self.gearings, self._values[row], self._loadings[:, row], self._cumulants[:, row], inner, x)


class Lines:
    """A rate at the points ``x`` of the ``inner`` state, for any points ``y`` of the other. Grids are by both."""

    def __init__(
        self, gearings: Floats, values: Floats, loadings: Floats, cumulants: Floats, inner: int, x: Floats
    ) -> None:
        self._gearings, self._values, self._inner, self._x = gearings[:, None, None], values, inner, x
        self._outer = loadings[1 - inner], cumulants[1 - inner]
        self._by_x = _in_units(x[:, None] * loadings[inner] - cumulants[inner])

    def _sums(self, y: Floats) -> tuple[Floats, Floats, Floats]:
        loadings, cumulants = self._outer
        by_y = _in_units(y[:, None] * loadings - cumulants).T
        sums = self._by_x @ (self._values[..., None] * by_y)
        return by_y, sums[:, 0], sums[:, 1]

    def at(self, y: Floats) -> Floats:
        _, legs, annuities = self._sums(y)
        return total(self._gearings * legs / annuities)

    def slopes(self, y: Floats, weights: Floats) -> TermSlopes:
        """The derivatives of a weighted sum over the grid."""
        by_y, legs, annuities = self._sums(y)
        on_legs = self._gearings * weights / annuities
        on_sums = np.stack([on_legs, -on_legs * (legs / annuities)], axis=1)
        by_term_and_y, with_x = (by_x @ on_sums * by_y for by_x in (self._by_x.T, self._by_x.T * self._x))
        by_loading = [(part * self._values).sum(axis=(0, 1)) for part in (with_x.sum(axis=3), by_term_and_y @ y)]
        return TermSlopes(by_term_and_y.sum(axis=3), np.array(by_loading[::-1] if self._inner else by_loading))


def total(geared_rates: Floats) -> Floats:
    """The sum over a first axis. It is zero where rounding is all that is left."""
    if len(geared_rates) == 1:
        return geared_rates[0]
    found = geared_rates.sum(axis=0)
    found[abs(found) < _CANCELLED * abs(geared_rates[0])] = 0
    return found


def loading_tables(payoff: SwapRates, parts: Sequence[FactorModel], gradient: bool) -> list[list[TermLoadings]]:
    """By factor and rate, what ``RateTerms`` needs for any rows of the payoff."""
    return [[term_loadings(swaps, part, gradient) for _, swaps in payoff.geared_swaps] for part in parts]


def _without_padding(term: Ints, present: Bools) -> Ints:
    """A row's first term stands in for those that it lacks, whose loadings may have left the strip by its fixing."""
    return np.where(present, term, term[np.arange(len(term)), present.argmax(axis=1), None])


def _in_units(logs: Floats) -> Floats:
    logs -= logs.max(axis=-1, keepdims=True)
    return np.exp(np.maximum(logs, _LEAST_EXPONENT, out=logs), out=logs)
