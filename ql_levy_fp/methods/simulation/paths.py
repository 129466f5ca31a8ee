"""Stored draws of the drivers, from which any claim is read at any of the dates."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ...arrays import Floats
from ...dynamics.loadings import Claim, FactorLoadings
from .measure import Rates
from .scheme import Scheme


class Draws:
    """Paths at increasing ``times``, the first of which is zero. They do not depend on today's curves.

    A separable factor keeps one increment of its state for each time. Any other keeps that of every step, since each
    maturity weighs them differently.
    """

    def __init__(
        self, factors: Sequence[FactorLoadings], times: Floats, paths: int, seed: int, measure: str, tolerance: float
    ) -> None:
        self._scheme = scheme = Scheme(factors, times, _every_rate(factors[0], times), measure, tolerance)
        self.step_count, self._steps = len(scheme.widths), scheme.steps_to(times)
        self._scales = [factor.scale(scheme.middles) for factor in factors]
        self._moves = [np.empty((self.step_count if s is None else len(times) - 1, paths)) for s in self._scales]
        self.log_numeraire, self._log_account = np.zeros((2, len(times), paths))
        account, compensator = scheme.held(Claim(np.zeros((1, 1)), np.zeros(1)), np.inf)
        rng, done = np.random.default_rng(seed), 0
        for size in scheme.batches(paths) if self.step_count else []:
            moves, numeraire = scheme.draw(rng, size)
            part, done = slice(done, done + size), done + size
            self.log_numeraire[:, part] = numeraire[self._steps]
            log_returns = np.einsum("fs,fsp->sp", account[:, 0], moves) - compensator.T
            self._log_account[1:, part] = np.cumsum(np.add.reduceat(log_returns, self._steps[:-1]), axis=0)
            for kept, own, scale in zip(self._moves, moves, self._scales, strict=True):
                kept[:, part] = own if scale is None else np.add.reduceat(own * scale[:, None], self._steps[:-1])

    def state(self, date: int) -> Floats:
        """``∫ λ dL`` for a separable factor and ``L`` for any other, with shape (factors, paths)."""
        pairs = zip(self._moves, self._scales, strict=True)
        return np.array([moves[: self._steps[date] if s is None else date].sum(axis=0) for moves, s in pairs])

    def log_claim(self, date: int, maturity: float, share: float = 0.0, index: str | None = None) -> Floats:
        """The log of a claim that has yet to mature, over its price today, in units of the terminal bond."""
        scheme, steps = self._scheme, self._steps[date]
        claim = Claim(np.array([[maturity]]), np.array(share), index)
        loadings, compensator = scheme.held(claim, scheme.edges[steps])
        total = -compensator.sum()
        for factor, moves, scale, own in zip(scheme.factors, self._moves, self._scales, loadings, strict=True):
            if scale is None:
                total = total + own[0, :steps] @ moves[:steps]
            else:
                total = total + np.repeat(factor.of(claim, np.zeros(1)), date) @ moves[:date]
        return total

    def log_account(self, first: int, last: int) -> Floats:
        """The same for money that is rolled overnight from one date to another."""
        return self._log_account[last] - self._log_account[first]


def _every_rate(factor: FactorLoadings, times: Floats) -> list[Rates]:
    """Rates that span what a user may ask for: overnight between the dates, and every tenor from each grid date."""
    grid = factor.frame.grid
    rates = [Rates(None, times[:-1], times[1:], np.zeros(len(times) - 1), times[1:])]
    rates.append(Rates(None, grid[:-1], grid[1:], np.zeros(len(grid) - 1), grid[:-1]))
    for index, tenor in factor.frame.tenors.items():
        start = np.unique(np.minimum(grid, max(grid[-1] - tenor, 0.0)))
        rates.append(Rates(index, start, np.minimum(start + tenor, grid[-1]), np.ones(len(start)), start))
    return rates
