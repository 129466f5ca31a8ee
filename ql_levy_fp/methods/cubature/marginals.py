"""The law of one state at each fixing, under the payment's measure, as a polynomial on each of some panels.

A fitted law can have a peak that no even grid resolves, and a tail that matters a thousand deviations out. So it is the
distribution function that is interpolated, from the Fourier kernel's tail probabilities. It is bounded and monotone,
and an atom is only a step across one small panel. Its derivative serves as the density.

1. Panels double in width away from the mean, until Chernoff's bound times the payoff is negligible.
2. They shrink toward the drift, for as long as the characteristic function shows finer detail.
3. A panel is halved while a polynomial misses either the probabilities or the rate by too much.

The payoff is judged along the line on which the other state is at its mean. The integral then checks its own error.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ...arrays import Bools, Floats, Ints
from ...dynamics.factor_model import FactorModel
from ...payoffs.swap_rates import SwapRates
from ..fourier.distributions import Distributions
from .lobatto import COUNT, NODES, TO_SLOPES, WEIGHTS, Intervals, roughness
from .rates import RateTerms, total

PANEL_SHARE = 1 / 32
"""Of the tolerance, for each panel."""

MOST_DIVIDED = 256
"""Of one row's panels at once. More are rough only by rounding, and are left as they are with their error."""

_TAIL_SHARE = 1e-3  # of the tolerance, for each tail that is left out and for the probabilities of each panel
_MOST_GROWTH = 300.0  # the log of a rate's size at the last panel, so that the product for two states is a double
_LOPSIDED = 1.2  # the panels right of the peak are this much wider, so that no halving puts a node on it
_LEVEL = 8.0  # a factor that halving could not gain
_MOST_ROUNDS = 20
_MOST_PANELS = 512  # at once, which bounds the memory
_MEAN_STEP = 1e-3  # of the distance over which a cumulant can bend


def is_resolved(rough: Floats, paid_range: Floats) -> Bools:
    """Whether a rate's polynomial tells where it meets a bound. Far out, a rate that is bounded may be too steep."""
    return rough < 0.01 * (paid_range + 0.1)


class Marginal(NamedTuple):
    """One row's law. Its panels rise, and each is mapped to ``[−1, 1]``. Arrays are by panel and node."""

    panels: Intervals
    density: Floats
    roughness: Floats  # by panel, of its distribution function
    beyond: Floats  # for each end: what is left out there, as a multiple of the payoff at that end
    error: float  # that the errors of its probabilities add to the value
    effect: float  # the mean distance of the rate from its value at the centre, along this state alone


NO_STATE = Marginal(
    Intervals(np.zeros(1, np.int64), -np.ones(1), np.ones(1)), np.full((1, COUNT), 0.5), np.zeros(1), np.zeros(2), 0, 0
)
"""Stands in for a second factor, on which nothing depends."""


class StateLaws:
    """The distinct laws of one state among the rows of a payoff."""

    def __init__(self, payoff: SwapRates, terms: RateTerms, state: int, part: FactorModel) -> None:
        dates = payoff.swaps.expiry[payoff.swap] + 1j * payoff.payment
        _, first, self.place = np.unique(dates, return_index=True, return_inverse=True)
        self._part, self._payment = part, payoff.payment[first]
        self._law, self._paid = terms.measures[state].law.select(first), part.state.bond_loadings(self._payment)
        self.laws = Distributions(self._law, self._paid, np.zeros(len(first)))
        self.centre = self.laws.centre[self.place]
        self.room = {-1: (self._paid - self._law.low)[self.place], 1: (self._law.high - self._paid)[self.place]}

    def with_gradient(self) -> tuple[Distributions, Floats]:
        """The laws with their gradients, and that of the mean of each row."""
        law, paid, d_paid = self._law, self._paid, self._part.state.bond_gradient(self._payment)
        step = _MEAN_STEP * np.minimum.reduce([law.high - paid, paid - law.low, 1 / self.laws.deviation])[:, None]
        d_cumulants = law.gradient(paid[:, None] + step * [-1, 1], np.stack([d_paid, d_paid], axis=1))
        d_mean = (d_cumulants[:, 1] - d_cumulants[:, 0]) / (2 * step)
        return Distributions(law, paid, np.zeros(len(paid)), d_paid), d_mean[self.place]


class Marginals:
    """The panels of one state for each row of a payoff. ``other`` is by row the centre of the other state.

    ``diverges`` is by row the payoff's infinite mean, or else zero. Such a row has no panels.
    """

    def __init__(
        self, payoff: SwapRates, terms: RateTerms, state: int, laws: StateLaws, other: Floats, tolerance: Floats
    ) -> None:
        self._payoff, self._terms, self._state, self._other = payoff, terms, state, other
        self._own, self._rows = laws, np.arange(len(payoff))
        self._tolerance = 2 ** np.floor(np.log2(tolerance))  # so that a bump of the curves finds the same panels
        self._at_centre = total(self._geared(self._rows, laws.centre[:, None]))
        has_peak = laws.laws.has_detail[:, 2:].any(axis=1)
        self._peak = np.where(has_peak, laws.laws.law.drift, laws.laws.centre)[laws.place]
        self.diverges = np.zeros(len(payoff))
        (low, below), (high, above) = self._limit(-1), self._limit(1)
        self._beyond = np.column_stack([below, above])
        self._refine(self._first_panels(low, high))

    def __getitem__(self, row: int) -> Marginal:
        own = slice(*self._firsts[row : row + 2])
        levels = self._levels[own]
        beyond = self._beyond[row] * abs(np.array([levels[0, 0], levels[-1, -1]]))
        sums = self._errors[own].sum(), self._effects[own].sum()
        return Marginal(self._panels.select(own), levels @ TO_SLOPES, roughness(levels), beyond, *sums)

    def _geared(self, row: Ints, x: Floats) -> Floats:
        return self._terms.along(self._state, row, x, self._other)

    def _paid(self, row: Ints, rate: Floats) -> Floats:
        return np.clip(rate, self._payoff.floor[row, None], self._payoff.cap[row, None])

    def _limit(self, side: int) -> tuple[Floats, Floats]:
        """By row, where the panels end on one side; and the payoff's mean beyond, as a multiple of its value there."""
        rows, place, laws = self._rows, self._own.place, self._own.laws
        x, log_tails, allowed = laws.outward(side)[place], laws.log_tails[side][place], _TAIL_SHARE * self._tolerance
        growth = self._terms.growth(self._state, side)
        log_growth = growth[:, None] * abs(x - self._own.centre[:, None])
        # One point more than the rates' growth could need, unless they would overflow there.
        could_matter = (log_tails + log_growth > np.log(allowed)[:, None]).sum(axis=1)
        last = np.clip(could_matter + 1, 1, np.maximum((log_growth < _MOST_GROWTH).sum(axis=1) - 1, 1))
        tried = np.minimum(np.arange(last.max() + 1), last[:, None])
        x, log_tails = x[rows[:, None], tried], log_tails[rows[:, None], tried]

        rate = total(self._geared(rows, x))
        paid = self._paid(rows, rate)
        # A rate that is beyond its one bound at two points may have been far beyond on the other side between them.
        greatest = np.where(np.isfinite(self._payoff.cap - self._payoff.floor)[:, None], paid, rate)
        matters = np.log1p(abs(greatest)) + log_tails > np.log(allowed)[:, None]
        end, log_size = np.minimum((matters * (tried + 1)).max(axis=1), last), np.log1p(abs(paid))

        # Where the last point still matters, the rest is that of an exponential in an exponential tail.
        rise = (log_size[rows, last] - log_size[rows, last - 1]) / abs(x[rows, last] - x[rows, last - 1])
        share = np.where(matters[:, -1], np.clip(rise, 0, growth) / self._own.room[side], 0.0)
        self.diverges = np.where(share < 1, self.diverges, np.copysign(np.inf, paid[:, -1]))
        return x[rows, end], 1 / (1 - np.where(share < 1, share, 0))

    def _first_panels(self, low: Floats, high: Floats) -> Intervals:
        rows, place, laws = self._rows, self._own.place, self._own.laws
        deviation = laws.deviation[place, None]
        rates = self._geared(rows, self._peak[:, None] + deviation * [-1, 1])
        slope = np.ptp(rates, axis=2).sum(axis=0)[:, None] / (2 * deviation)
        widths = deviation * 2.0 ** np.arange(-40, 50)
        finest = np.where(laws.has_detail, laws.widths, np.inf).min(axis=1)[place, None]
        is_seen = (widths >= finest) & (widths * slope > PANEL_SHARE * self._tolerance[:, None])
        is_quarter = np.arange(widths.shape[1]) % 2 == 0
        row, column = np.nonzero((widths >= deviation) | (is_seen & is_quarter))

        peak, width = self._peak[row], widths[row, column]
        owner, cuts = np.tile(row, 2), np.append(peak - width, peak + _LOPSIDED * width)
        inside = (low[owner] < cuts) & (cuts < high[owner])
        panels = Intervals.between(np.concatenate([owner[inside], rows, rows]), np.hstack([cuts[inside], low, high]))
        return panels.select(self.diverges[panels.owner] == 0)

    def _refine(self, panels: Intervals) -> None:
        """Halve the panels until each is fine enough, and keep them in order with what was found on them."""
        kept, columns = [panels.select(slice(0))], [np.zeros((0, COUNT + 3))]
        for rounds_left in reversed(range(_MOST_ROUNDS)):
            if not len(panels.owner):
                break
            parts = (panels.select(slice(at, at + _MOST_PANELS)) for at in range(0, len(panels.owner), _MOST_PANELS))
            table, is_fine = map(np.concatenate, zip(*map(self._judged, parts), strict=True))
            is_fine |= (rounds_left == 0) | (np.bincount(panels.owner)[panels.owner] > MOST_DIVIDED)
            kept.append(panels.select(is_fine))
            columns.append(table[is_fine])
            panels = panels.select(~is_fine).split(2)
        panels = Intervals.joined(kept)
        order = np.lexsort((panels.start, panels.owner))
        self._panels, table = panels.select(order), np.vstack(columns)[order]
        self._levels, (self._sizes, self._errors, self._effects) = table[:, :COUNT], table[:, COUNT:].T
        self._firsts = np.searchsorted(self._panels.owner, np.arange(len(self._rows) + 1))
        self._join(self._levels, self._is_upper(self._panels))

    def _join(self, levels: Floats, offsets: Floats | Bools) -> None:
        """Give neighbours one level at their common end, but for their ``offsets``: that of the one that asked more.

        A small panel finds its probabilities loosely. That only moves mass within it, as long as none is lost between.
        """
        left = np.flatnonzero(np.diff(self._panels.owner) == 0)
        step = (1.0 * offsets[left + 1] - offsets[left]).reshape(-1, *[1] * (levels.ndim - 2))
        by_left = self._sizes[left] >= self._sizes[left + 1]
        levels[left[by_left] + 1, 0] = (levels[left, -1] - step)[by_left]
        levels[left[~by_left], -1] = (levels[left + 1, 0] + step)[~by_left]

    def _judged(self, panels: Intervals) -> tuple[Floats, Bools]:
        """By panel: its levels, the size of its payoff, its error and its effect; and whether it is fine enough."""
        row = panels.owner
        geared = self._geared(row, panels.nodes)
        rate = total(geared)
        paid = self._paid(row, rate)
        gain = abs(paid - self._paid(row, self._at_centre[row])).max(axis=1)
        variation = np.minimum(np.ptp(geared, axis=2).sum(axis=0), 1 + gain)
        size = variation + gain

        first, place, weights, tolerance = self._distinct(panels, size)
        distinct, upper = panels.select(first), self._is_upper(panels)[first]
        found = self._own.laws.terms(self._own.place[distinct.owner], distinct.nodes, upper, weights, False, tolerance)
        levels = np.where(upper[:, None], -found.probabilities, found.probabilities)[place]
        mass = abs(levels[:, -1] - levels[:, 0])
        error = size * (found.error / weights[:, 0])[place]  # a row that shares the panel may pay far more there

        rough, paid_range = roughness(rate), np.ptp(paid, axis=1)
        miss = variation * roughness(levels) + mass * np.where(is_resolved(rough, paid_range), rough, paid_range)
        effect = mass * np.minimum(abs(rate - self._at_centre[row]).mean(axis=1), 1)
        # Halving does nothing for the error of the probabilities, unless it is the payoff's growth that magnifies it.
        is_level = gain < _LEVEL * (1 + abs(paid).min(axis=1))
        is_fine = (miss + error <= PANEL_SHARE * self._tolerance[row]) | (is_level & (miss <= _LEVEL * error))
        return np.column_stack([levels, size, error, effect]), is_fine

    def _is_upper(self, panels: Intervals) -> Bools:
        """Whether a panel holds minus the upper tail, which keeps its relative accuracy, in place of the lower."""
        return panels.end > self._peak[panels.owner]

    def _distinct(self, panels: Intervals, size: Floats) -> tuple[Ints, Ints, Floats, Floats]:
        """Rows with one law share panels: the first of each, every panel's place, and their weights and tolerances."""
        keys = np.column_stack([self._own.place[panels.owner], panels.start, panels.end])
        _, first, place = np.unique(keys, axis=0, return_index=True, return_inverse=True)
        place, weights, tolerance = place.ravel(), np.zeros(len(first)), np.full(len(first), np.inf)
        np.maximum.at(weights, place, size)
        np.minimum.at(tolerance, place, _TAIL_SHARE * self._tolerance[panels.owner])
        return first, place, np.repeat(np.maximum(weights, tolerance)[:, None], COUNT, axis=1), tolerance

    def gradient(self, on_density: dict[int, Floats]) -> Floats:
        """By row and parameter, the derivative of a weighted sum of its ``Marginal.density``.

        A parameter moves the peak, which changes the probabilities within a sliver that no panel resolves. But the
        change in the mean is known exactly, so what the panels miss of it is put into the one that holds the peak.
        """
        (laws, d_mean), panels = self._own.with_gradient(), self._panels
        on_levels = np.zeros(self._levels.shape)
        for row, weights in on_density.items():
            on_levels[slice(*self._firsts[row : row + 2])] = weights @ TO_SLOPES.T
        first, place, weights, tolerance = self._distinct(panels, self._sizes)
        owner, x, upper = panels.owner[first], panels.nodes[first].reshape(-1, 1), self._is_upper(panels)[first]
        law, upper, tolerance = self._own.place[owner].repeat(COUNT), upper.repeat(COUNT), tolerance.repeat(COUNT)
        d_levels, weights = np.zeros((len(x), laws.parameters)), weights.reshape(-1, 1)
        for start in range(0, len(x), _MOST_PANELS * COUNT):
            own = slice(start, start + _MOST_PANELS * COUNT)
            found = laws.terms(law[own], x[own], upper[own], weights[own], False, tolerance[own] / COUNT)
            d_levels[own] = np.where(upper[own, None], -found.gradient, found.gradient) / weights[own]
        d_levels = d_levels.reshape(len(first), COUNT, laws.parameters)[place]
        self._join(d_levels, np.zeros(len(d_levels)))

        gradient, missed = np.zeros(d_mean.shape), d_mean.copy()
        np.add.at(gradient, panels.owner, np.einsum("kn,knp->kp", on_levels, d_levels))
        np.add.at(missed, panels.owner, np.einsum("kn,knp->kp", panels.weights, d_levels))
        at_peak = (panels.start <= self._peak[panels.owner]) & self._is_upper(panels)
        bump, rows = (1 - NODES**2) / (WEIGHTS @ (1 - NODES**2)), panels.owner[at_peak]
        slope = -2 * (on_levels[at_peak] @ bump) / (panels.end - panels.start)[at_peak]
        gradient[rows] += slope[:, None] * missed[rows]
        return gradient
