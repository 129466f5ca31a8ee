"""The mean of one bounded rate over two independent states, each with a ``Marginal``.

The payoff has a kink wherever the rate meets a bound. That curve follows neither state, and for a spread it may turn
back. So the integral is nested:

1. The inner state is the one that moves the rate more. Along it the rate is a polynomial on each panel. A panel in
   which that crosses a bound is cut there, and each piece is integrated exactly.
2. What is left is a function of the outer state. It is smooth, except where the curve passes the inner peak or runs
   along the inner state. The outer panels are divided until they resolve it.

The result is linear in the rate's values and in both densities, and moving a cut changes nothing to first order. So one
more pass gives its derivatives in all of them.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...arrays import Floats, Ints
from .lobatto import COUNT, TO_SERIES, WEIGHTS, Intervals, basis, roughness
from .marginals import MOST_DIVIDED, PANEL_SHARE, Marginal, is_resolved
from .rates import RateTerms, TermSlopes

_SCAN = np.linspace(-1, 1, 97)  # where a panel is searched for crossings. A pair between two points is worth nothing
_TO_SCAN = TO_SERIES @ basis(_SCAN).T
_OVERSHOOT = 0.1  # of the range of its nodes: how far a polynomial may stray beyond them
_PARTS = 3  # into which an outer panel is divided
_MOST_ROUNDS = 16


class _Pieces(NamedTuple):
    """Inner panels that a bound cuts, on some lines. The last four arrays are by piece and node."""

    panel: Ints  # by cut panel
    line: Ints
    owner: Ints  # by piece, its cut panel
    polynomials: Floats  # Legendre's, along a last axis
    weights: Floats  # of the rule alone
    density: Floats
    paid: Floats
    is_free: Floats  # by piece, 1 if the rate is between its bounds


class Integral:
    """The ``mean`` of ``min(max(rate, floor), cap)`` for one row, and its ``error``. ``base`` is a likely payoff."""

    def __init__(
        self,
        terms: RateTerms,
        row: int,
        marginals: Sequence[Marginal],
        bounds: tuple[float, float],
        base: float,
        tolerance: float,
    ) -> None:
        self._inner_state = state = int(marginals[1].effect > marginals[0].effect)
        self._inner, self._outer, self._bounds, self._base = marginals[state], marginals[1 - state], bounds, base
        self._lines = terms.lines(row, state, self._inner.panels.nodes.T.ravel())
        self._masses = (self._inner.density * WEIGHTS).T  # like the rates, by node and then by panel

        count = len(self._outer.density)
        parts, kept = Intervals(np.arange(count), -np.ones(count), np.ones(count)), list[Intervals]()
        self.mean, self.error = base, self._inner.error + self._outer.error
        for rounds in range(_MOST_ROUNDS):
            y, masses, _ = self._outer_rule(parts)
            rates = self._rates(y)
            means = self._inner_means(rates).reshape(masses.shape)
            if not rounds:
                self.error += float(abs(masses.ravel()) @ self._inner_errors(rates))
                self.error += np.ptp(means, axis=1) @ self._outer.roughness
                self.error += self._outer.beyond @ abs(means.ravel()[[0, -1]])
            miss = roughness(means) * abs(masses).sum(axis=1)
            done = ~(miss > PANEL_SHARE * tolerance) | (rounds == _MOST_ROUNDS - 1) | (len(miss) > MOST_DIVIDED)
            self.mean += (masses * means)[done].sum()
            self.error += miss[done].sum()
            kept.append(parts.select(done))
            if done.all():
                break
            parts = parts.select(~done).split(_PARTS)
        self._parts = Intervals.joined(kept)

    def _outer_rule(self, parts: Intervals) -> tuple[Floats, Floats, Floats]:
        """For parts of the outer panels: the states, their probabilities, and Legendre's polynomials there."""
        _, start, end = self._outer.panels.select(parts.owner)
        nodes = parts.nodes
        polynomials = basis(nodes)
        density = np.einsum("pnc,pc->pn", polynomials, self._outer.density[parts.owner] @ TO_SERIES)
        return (start[:, None] + (end - start)[:, None] * (nodes + 1) / 2).ravel(), parts.weights * density, polynomials

    def _rates(self, y: Floats) -> Floats:
        """By inner node, inner panel and line."""
        return self._lines.at(y).reshape(COUNT, -1, len(y))

    def _paid(self, rates: Floats) -> Floats:
        return np.clip(rates, *self._bounds) - self._base

    def _inner_means(self, rates: Floats) -> Floats:
        by_panel, cut = np.einsum("nk,nkl->kl", self._masses, self._paid(rates)), self._pieces(rates)
        if cut is not None:
            by_panel[cut.panel, cut.line] = np.bincount(cut.owner, (cut.weights * cut.density * cut.paid).sum(axis=1))
        return by_panel.sum(axis=0)

    def _inner_errors(self, rates: Floats) -> Floats:
        """By line, what the polynomials miss of the law and of the rate, and what lies beyond the last panels."""
        (floor, cap), least, most = self._bounds, rates.min(axis=0), rates.max(axis=0)
        rough, paid_range = roughness(np.moveaxis(rates, 0, -1)), self._paid(most) - self._paid(least)
        miss = (
            np.where(is_resolved(rough, paid_range), rough, paid_range) * (floor < most + rough) * (least - rough < cap)
        )
        error = self._inner.roughness @ paid_range + abs(self._masses).sum(axis=0) @ miss
        return error + self._inner.beyond @ abs(self._paid(np.array([rates[0, 0], rates[-1, -1]])))

    def _pieces(self, rates: Floats) -> _Pieces | None:
        """``None`` if the rate crosses no bound."""
        if not (levels := [bound for bound in self._bounds if np.isfinite(bound)]):
            return None
        least, most = rates.min(axis=0), rates.max(axis=0)
        places, cuts = [], []
        for level in levels:
            near = np.flatnonzero(abs(level - (least + most) / 2) < (0.5 + _OVERSHOOT) * (most - least))
            values = rates.reshape(COUNT, -1)[:, near].T
            resolved = is_resolved(roughness(values), np.ptp(self._paid(values), axis=1))
            near, excess = near[resolved], (values[resolved] - level) @ _TO_SCAN
            own, step = np.nonzero(np.diff(excess > 0))
            before, after = excess[own, step], excess[own, step + 1]
            places.append(near[own])
            cuts.append(_SCAN[step] + (_SCAN[1] - _SCAN[0]) * before / (before - after))
        place, owner = np.unique(np.concatenate(places), return_inverse=True)
        if not len(place):
            return None
        every, ends = np.arange(len(place)), np.ones(len(place))
        pieces = Intervals.between(np.concatenate([owner, every, every]), np.concatenate([*cuts, -ends, ends]))
        panel, line = np.divmod(place, rates.shape[2])

        polynomials = basis(pieces.nodes)
        series = np.stack([rates[:, panel, line].T, self._inner.density[panel]]) @ TO_SERIES
        rate, density = np.einsum("pnc,spc->spn", polynomials, series[:, pieces.owner])
        typical = rate @ WEIGHTS[:, None] / 2
        is_free = (self._bounds[0] < typical) & (typical < self._bounds[1])
        paid = np.where(is_free, rate - self._base, self._paid(typical))
        return _Pieces(panel, line, pieces.owner, polynomials, pieces.weights, density, paid, 1.0 * is_free)

    def slopes(self) -> tuple[TermSlopes, list[Floats]]:
        """The derivatives of the mean: in the terms, and by state in its ``Marginal.density``."""
        y, masses, polynomials = self._outer_rule(self._parts)
        rates = self._rates(y)
        on_rates = self._masses[..., None] * ((self._bounds[0] < rates) & (rates < self._bounds[1]))
        on_inner = WEIGHTS[:, None, None] * self._paid(rates)
        if (cut := self._pieces(rates)) is not None:
            firsts = np.searchsorted(cut.owner, np.arange(len(cut.panel)))
            for slopes, by_node in (on_rates, cut.density * cut.is_free), (on_inner, cut.paid):
                on_series = np.einsum("pn,pnc->pc", cut.weights * by_node, cut.polynomials)
                slopes[:, cut.panel, cut.line] = TO_SERIES @ np.add.reduceat(on_series, firsts).T

        means = np.einsum("kn,nkl->l", self._inner.density, on_inner).reshape(masses.shape)
        on_series = np.einsum("pn,pnc->pc", self._parts.weights * means, polynomials)
        on_outer = np.zeros(self._outer.density.shape)
        np.add.at(on_outer, self._parts.owner, on_series @ TO_SERIES.T)
        on_densities = [(on_inner @ masses.ravel()).T, on_outer]
        on_terms = self._lines.slopes(y, on_rates.reshape(-1, len(y)) * masses.ravel())
        return on_terms, on_densities[::-1] if self._inner_state else on_densities
