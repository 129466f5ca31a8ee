"""Expectations of smooth functions of the state, taken piece by piece.

A fitted law can have a peak that no grid resolves, or even an atom, so its density is of no use. Integration by parts
puts the tail probabilities in its place, which are bounded. About any point ``c``,

    E[g(X)] = g(c) + ∫_c^∞ g′(x) Q(X > x) dx − ∫_−∞^c g′(x) Q(X < x) dx.

A function that follows ``g`` on some intervals and is flat between them needs the integrals over those alone. They are
summed by Gauss-Legendre panels, on probabilities from ``tails``:

1. Panels double in width away from the mean, until Chernoff's bound makes the rest negligible.
2. They shrink toward the drift, the one point where a Lévy law may not be smooth, for as long as the characteristic
   function shows finer detail.
3. A panel is halved while its last Legendre coefficients exceed its share of the tolerance.

Where ``g`` grows as ``exp(r x)`` and that moment is barely finite, ``g′`` would overflow before the integrand dies. So
the far tail is taken under the measure whose loading is higher by ``r``, in which the function is bounded.

The gradient differentiates these sums: the probabilities, the slopes, and the ends of each interval, which move so that
``g`` keeps its value there. It holds only where the law is ``smooth``.
"""

from __future__ import annotations

from typing import NamedTuple, Protocol

import numpy as np
from numpy.polynomial import legendre

from ...arrays import Bools, Floats, Ints
from ...errors import PricingError
from .distributions import DOUBLINGS, Distributions

_NODES, _WEIGHTS = legendre.leggauss(16)
_LAST_COEFFICIENTS = (legendre.legvander(_NODES, 15) * (np.arange(16) + 0.5))[:, -2:]
_PANEL_SHARE = 1 / 16  # of the tolerance
_TAIL_SHARE = 1e-3  # of the tolerance, for each tail that is left out and for the probabilities of each panel
_FAR = 20.0  # the log of the far measure's density, where the far tail begins
_MOST_ROUNDS = 30
_MOST_PANELS = 512  # at once, which bounds the memory

VALUE, ERROR, GRADIENT = 0, 1, slice(2, None)
"""The columns of a table of integrals."""


class Functions(Protocol):
    """One smooth function of the state for each row of a law. Points have shape (len(row), any).

    By point, ``h(x) = g(x) · exp(shift − damping · x)``, where the two numbers are given by row.
    """

    def at(self, row: Ints, x: Floats, damping: Floats, shift: Floats) -> tuple[Floats, Floats]:
        """The values and the slopes of ``h``."""

    def gradient(self, row: Ints, x: Floats, damping: Floats, shift: Floats, weights: Floats, slopes: bool) -> Floats:
        """By row and parameter, the derivative of a weighted sum of those values, or of those slopes."""

    def log_slope_bound(self, row: Ints, x: Floats) -> Floats:
        """A bound on ``log |g′|`` that has no dips."""


class Spans(NamedTuple):
    """Intervals of the state, each for a row of the law. An end may be infinite."""

    row: Ints
    start: Floats
    end: Floats

    def select(self, chosen: Bools | Ints | slice) -> Spans:
        return Spans(self.row[chosen], self.start[chosen], self.end[chosen])


class Expectations:
    """Of ``functions``, to a ``tolerance`` by row. To the right, each grows at most as its row's far measure allows."""

    def __init__(self, laws: Distributions, functions: Functions, tolerance: Floats) -> None:
        self._laws, self._functions, self._tolerance = laws, functions, tolerance

    def changes(self, spans: Spans) -> Floats:
        """A table by span of ``E[g(X)] − g(centre)``, where both states are clipped to the span.

        The value is infinite, and positive, if the span has a tail in which ``g`` has no mean. The gradient is that of
        ``E[g(X)]`` alone, and takes each finite end to be where ``g`` has a given value.
        """
        laws, row, endless = self._laws, spans.row, np.isinf(spans.end)
        least, greatest = self._limit(-1), self._limit(1)
        last_end = laws.centre.copy()
        np.maximum.at(last_end, row, np.where(endless, spans.start, spans.end))
        with np.errstate(divide="ignore"):  # the measure changes only where the new one is much the heavier
            far = np.maximum((_FAR + np.maximum(laws.shift, laws.growth * laws.centre)) / laws.growth, last_end)
        low, high = least[row], np.minimum(greatest, np.where(laws.finite, far, last_end))[row]

        table = self._near(Spans(row, np.clip(spans.start, low, high), np.clip(spans.end, low, high)))
        table[:, ERROR] += 2 * _TAIL_SHARE * self._tolerance[row]
        if (goes_far := endless & ((far < greatest) & laws.finite)[row]).any():
            rows, place = np.unique(row[goes_far], return_inverse=True)
            table[goes_far] += self._far(Spans(rows, far[rows], greatest[rows]))[place]
        if laws.parameters:
            table[:, GRADIENT] += self._gradient_at_ends(spans, low, high)
        table[endless & np.isinf(greatest)[row], VALUE] = np.inf
        return table

    def _limit(self, side: int) -> Floats:
        """By row, the point beyond which the integral on one side is negligible. It is infinite if that diverges."""
        laws, x = self._laws, self._laws.outward(side)
        size = laws.log_tails[side] + self._functions.log_slope_bound(laws.rows, x)
        matters = size + np.log(laws.deviation[:, None] * DOUBLINGS) > np.log(_TAIL_SHARE * self._tolerance)[:, None]
        diverges = ~laws.finite & (side > 0)
        if (matters[:, -1] & ~diverges).any():
            raise PricingError("a tail of the model is too heavy for this payoff to be integrated")
        count = (matters[:, :-1] * np.arange(1, len(DOUBLINGS))).max(axis=1)
        return np.where(diverges, np.inf, x[laws.rows, count])

    def _cuts(self) -> Floats:
        """By row, where the first panels meet. Entries that are not needed repeat the centre."""
        laws, centre, drift = self._laws, self._laws.centre[:, None], self._laws.law.drift[:, None]
        area = self._functions.log_slope_bound(laws.rows, centre) + np.log(laws.widths)
        matters = (area > np.log(self._tolerance)[:, None]) | (laws.smooth[:, None] & (laws.parameters > 0))
        detail = laws.has_detail & matters & (laws.widths < 4 * laws.deviation[:, None])
        inward = [np.where(detail, drift + side * laws.widths / 4, centre) for side in (-1, 1)]
        peak = np.where(detail.any(axis=1)[:, None], drift, centre)
        return np.hstack([centre, peak, *inward, laws.outward(-1), laws.outward(1)])

    def _near(self, spans: Spans) -> Floats:
        """The table of finite spans. Those that overlap share their panels."""
        cuts = self._cuts()
        row = np.concatenate([spans.row, spans.row, np.repeat(self._laws.rows, cuts.shape[1])])
        x = np.concatenate([spans.start, spans.end, cuts.ravel()])
        points, place = np.unique(row + 1j * x, return_inverse=True)
        first, last = place[: 2 * len(spans.row)].reshape(2, -1)
        covering = np.cumsum(np.bincount(first, minlength=len(points)) - np.bincount(last, minlength=len(points)))
        needed = np.flatnonzero(covering)
        panels = Spans(points.real[needed].astype(np.int64), points.imag[needed], points.imag[needed + 1])
        by_panel = self._table(len(points))
        by_panel[needed] = self._integrals(panels, far=False)
        if not len(first):
            return self._table(0)
        return np.add.reduceat(by_panel, np.column_stack([first, last]).ravel())[::2] * (last > first)[:, None]

    def _far(self, spans: Spans) -> Floats:
        """The table of ``E[g(X) − g(a); X > a]``, for spans that start at ``a`` and end where the integral does.

        With ``h = g · dQ/dQ′`` it is ``h(a) Q′(X > a) − g(a) Q(X > a) + ∫ h′(x) Q′(X > x) dx``.
        """
        row, start, centre = spans.row, spans.start[:, None], self._laws.centre[spans.row, None]
        cuts = np.hstack([start, np.minimum(centre + (start - centre) * DOUBLINGS, spans.end[:, None])])
        owner, step = np.nonzero(np.diff(cuts) > 0)
        table, _ = self._sums(row, start, np.ones(start.shape), far=True, slopes=False)
        np.add.at(table, owner, self._integrals(Spans(row[owner], cuts[owner, step], cuts[owner, step + 1]), far=True))
        table[:, GRADIENT] += table[:, VALUE, None] * self._laws.d_shift[row]
        return table + self._sums(row, start, -np.ones(start.shape), far=False, slopes=False)[0]

    def _gradient_at_ends(self, spans: Spans, low: Floats, high: Floats) -> Floats:
        """By span, the part of the gradient that comes from ``g`` at the centre, and from the move of each end."""
        laws, functions, centre = self._laws, self._functions, self._laws.centre[spans.row]
        inside, none = (spans.start <= centre) & (centre < spans.end), np.zeros(len(centre))
        gradient = functions.gradient(
            spans.row, centre[:, None], none, none, inside[:, None].astype(float), slopes=False
        )
        for sign, end in (1, spans.start), (-1, spans.end):
            chosen = (low <= end) & (end <= high)
            row, x, upper = spans.row[chosen], end[chosen, None], (end > centre)[chosen]
            sizes, _ = functions.at(row, x, none[chosen], none[chosen])
            tail = laws.terms(row, x, upper, 1 + abs(sizes), False, self._tolerance[row]).probabilities
            weights = np.where(upper, sign, -sign)[:, None] * tail
            gradient[chosen] += functions.gradient(row, x, none[chosen], none[chosen], weights, slopes=False)
        return gradient

    def _integrals(self, panels: Spans, far: bool) -> Floats:
        """The table of panels that each lie on one side of the centre."""
        total, owner = self._table(len(panels.row)), np.arange(len(panels.row))
        for rounds_left in reversed(range(_MOST_ROUNDS)):
            if not len(owner):
                break
            parts = (panels.select(slice(at, at + _MOST_PANELS)) for at in range(0, len(owner), _MOST_PANELS))
            table, terms = map(np.vstack, zip(*(self._rule(part, far) for part in parts), strict=True))
            roughness = 2 * abs(terms @ _LAST_COEFFICIENTS).sum(axis=1)
            allowed = np.maximum(_PANEL_SHARE * self._tolerance[panels.row], 32 * table[:, ERROR])
            done = (roughness <= allowed) | (rounds_left == 0)
            table[:, ERROR] += roughness
            np.add.at(total, owner[done], table[done])
            row, start, end = panels.select(~done)
            middle, owner = (start + end) / 2, np.tile(owner[~done], 2)
            panels = Spans(np.tile(row, 2), np.append(start, middle), np.append(middle, end))
        return total

    def _rule(self, panels: Spans, far: bool) -> tuple[Floats, Floats]:
        half, upper = (panels.end - panels.start)[:, None] / 2, panels.start >= self._laws.centre[panels.row]
        weights = np.where(upper, 1, -1)[:, None] * half * _WEIGHTS
        return self._sums(panels.row, panels.start[:, None] + half * (_NODES + 1), weights, far, True, upper)

    def _sums(
        self, row: Ints, x: Floats, weights: Floats, far: bool, slopes: bool, upper: Bools | None = None
    ) -> tuple[Floats, Floats]:
        """The table of weighted sums of a tail's probability times the value or the slope of ``h``, and their terms."""
        laws, upper = self._laws, np.ones(len(row), bool) if upper is None else upper
        where = row, x, far * laws.growth[row], far * laws.shift[row]
        with np.errstate(over="ignore", invalid="ignore"):
            values, slope = self._functions.at(*where)
        if not (np.isfinite(values).all() and np.isfinite(slope).all()):
            raise PricingError("a tail of the model is so heavy that the value of this payoff overflows")
        tolerance = _TAIL_SHARE * self._tolerance[row]
        found = laws.terms(row, x, upper, weights * (slope if slopes else values), far, tolerance)
        table = np.column_stack([found.values.sum(axis=1), found.error, found.gradient])
        if laws.parameters:
            tail = found.probabilities
            if far and slopes:  # h flattens out, but its gradient does not, and needs probabilities as fine as h would
                tail = laws.terms(
                    row, x, upper, weights * values * laws.growth[row, None], far, tolerance
                ).probabilities
            table[:, GRADIENT] += self._functions.gradient(*where, weights * tail, slopes)
        return table, found.values

    def _table(self, count: int) -> Floats:
        return np.zeros((count, 2 + self._laws.parameters))
