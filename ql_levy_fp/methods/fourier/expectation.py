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
"""

from __future__ import annotations

from typing import NamedTuple, Protocol

import numpy as np
from numpy.polynomial import legendre

from ...arrays import Bools, Floats, Ints
from ...dynamics.law import Law
from ...errors import PricingError
from .measures import measures_of
from .tails import tails

_NODES, _WEIGHTS = legendre.leggauss(16)
_LAST_COEFFICIENTS = (legendre.legvander(_NODES, 15) * (np.arange(16) + 0.5))[:, -2:]
_DOUBLINGS = 2.0 ** np.arange(1, 50)  # in standard deviations from the mean
_QUARTERINGS = 4.0 ** -np.arange(20)  # in standard deviations from the drift
_PANEL_SHARE = 1 / 16  # of the tolerance
_TAIL_SHARE = 1e-3  # of the tolerance, for each tail that is left out and for each probability
_FAR = 20.0  # the log of the far measure's density, where the far tail begins
_DEAD = -12.0  # the log of a characteristic function that leaves no detail for the panels' own check to miss
_MOST_ROUNDS = 30
_MOST_PANELS = 1024  # at once, which bounds the memory
_TRACE = 1e-150  # stands in for a weight of zero


class Functions(Protocol):
    """One smooth function of the state for each row of a law. Points have shape (len(row), any)."""

    growth: Floats
    """By row, the ``r`` of ``exp(r x)`` at which the function grows to the right, or zero."""

    def at(self, row: Ints, x: Floats, damping: Floats, shift: Floats) -> tuple[Floats, Floats]:
        """The values and the slopes of ``g(x) · exp(shift − damping · x)``."""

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
    """Of ``functions``, under the measure of one ``loading`` for each row of a law, to a ``tolerance`` by row."""

    def __init__(self, law: Law, loading: Floats, functions: Functions, tolerance: Floats) -> None:
        self._law, self._loading, self._functions, self._tolerance = law, loading, functions, tolerance
        self._rows, self._deviation = np.arange(len(law)), np.sqrt(law.variance)
        self._finite = loading + functions.growth < law.high
        self._growth = np.where(self._finite, functions.growth, 0.0)
        both = np.append(self._rows, self._rows)  # the second half has the measures of the far tails
        self._measures = measures_of(law.select(both), np.append(loading, loading + self._growth)[:, None])
        self._cumulant, far_cumulant = self._measures.cumulants.reshape(2, -1)
        self._shift = far_cumulant - self._cumulant
        step = 0.1 / self._deviation
        self.centre: Floats = law((loading + 1j * step)[:, None])[:, 0].imag / step
        """By row, about the mean of the state."""

    def changes(self, spans: Spans) -> tuple[Floats, Floats]:
        """By span, ``E[g(clip(X))] − g(clip(centre))`` with the state clipped to it, and the error.

        The change is infinite, and positive, if the span reaches a tail in which ``g`` has no mean.
        """
        (least, _), (greatest, endless) = self._limit(-1), self._limit(1)
        infinite = np.isinf(spans.end) & endless[spans.row] & ~self._finite[spans.row]
        ends = np.where(np.isfinite(spans.end), spans.end, spans.start)
        last_end = self.centre.copy()
        np.maximum.at(last_end, spans.row, ends)
        with np.errstate(divide="ignore"):  # the measure changes only where the new one is much the heavier
            far = np.maximum((_FAR + np.maximum(self._shift, self._growth * self.centre)) / self._growth, last_end)
        stop = np.minimum(greatest, np.where(self._finite, far, last_end))

        low, high = least[spans.row], stop[spans.row]
        clipped = Spans(spans.row, np.clip(spans.start, low, high), np.clip(spans.end, low, high))
        change, error = self._near(clipped.select(~infinite), len(infinite), ~infinite)
        reaching = np.isinf(spans.end) & ((far < greatest) & self._finite)[spans.row]
        if reaching.any():
            rows, place = np.unique(spans.row[reaching], return_inverse=True)
            far_change, far_error = self._far(Spans(rows, far[rows], greatest[rows]))
            change[reaching] += far_change[place]
            error[reaching] += far_error[place]
        change[infinite] = np.inf
        return change, error + 2 * _TAIL_SHARE * self._tolerance[spans.row]

    def _limit(self, side: int) -> tuple[Floats, Bools]:
        """By row, the point beyond which the integral on one side is negligible, and whether there is none."""
        law, loading, deviation = self._law, self._loading[:, None], self._deviation[:, None]
        x = self.centre[:, None] + side * deviation * _DOUBLINGS
        room = np.minimum(law.high - self._loading if side > 0 else self._loading - law.low, 64 / self._deviation)
        shares = np.append(2.0 ** -np.arange(1, 12, 0.5), 1 - 4.0 ** -np.arange(1, 18))
        tilt = side * room[:, None] * shares
        with np.errstate(over="ignore", invalid="ignore"):
            cumulants = law(loading + tilt) - self._cumulant[:, None]
        log_tail = np.fmin.reduce(cumulants[:, None] - tilt[:, None] * x[..., None], axis=2)
        size = log_tail + self._functions.log_slope_bound(self._rows, x) + np.log(deviation * _DOUBLINGS)
        matters = size > np.log(_TAIL_SHARE * self._tolerance)[:, None]
        count = (matters * np.arange(1, len(_DOUBLINGS) + 1)).max(axis=1)
        endless = count == len(_DOUBLINGS)
        if (endless & (self._finite | (side < 0))).any():
            raise PricingError("a tail of the model is too heavy for this payoff to be integrated")
        if side > 0:
            endless |= ~self._finite & np.isfinite(size[:, -1])
        return np.where(endless, side * np.inf, x[self._rows, np.minimum(count, len(_DOUBLINGS) - 1)]), endless

    def _cuts(self) -> Floats:
        """By row, where the first panels meet. Entries that are not needed repeat the centre."""
        centre, deviation, drift = self.centre[:, None], self._deviation[:, None], self._law.drift[:, None]
        widths = deviation * _QUARTERINGS
        detail = self._law(self._loading[:, None] + 4j / widths).real - self._cumulant[:, None] > _DEAD
        slope = self._functions.log_slope_bound(self._rows, centre)
        detail &= slope + np.log(widths) > np.log(self._tolerance)[:, None]
        detail = np.logical_and.accumulate(detail, axis=1) & (abs(drift - centre) < 8 * deviation)
        near = [np.where(detail, drift + side * widths / 4, centre) for side in (-1, 1)]
        outward = [centre + side * deviation * _DOUBLINGS for side in (-1, 1)]
        return np.hstack([centre, np.where(detail[:, :1], drift, centre), *near, *outward])

    def _near(self, spans: Spans, count: int, chosen: Bools) -> tuple[Floats, Floats]:
        """The changes over finite spans, as the ``chosen`` of ``count``. Spans that overlap share their panels."""
        cuts, found = self._cuts(), np.zeros((2, count))
        row = np.concatenate([spans.row, spans.row, np.repeat(self._rows, cuts.shape[1])])
        points, place = np.unique(
            row + 1j * np.concatenate([spans.start, spans.end, cuts.ravel()]), return_inverse=True
        )
        first, last = place[: 2 * len(spans.row)].reshape(2, -1)
        covering = np.cumsum(np.bincount(first, minlength=len(points)) - np.bincount(last, minlength=len(points)))
        needed = np.flatnonzero(covering)
        panels = Spans(points.real[needed].astype(np.int64), points.imag[needed], points.imag[needed + 1])
        by_panel = np.zeros((2, len(points)))
        by_panel[:, needed] = self._integrals(panels, far=False)
        if len(first):
            sums = np.add.reduceat(by_panel, np.column_stack([first, last]).ravel(), axis=1)[:, ::2]
            found[:, chosen] = sums * (last > first)
        return found[0], found[1]

    def _far(self, spans: Spans) -> tuple[Floats, Floats]:
        """``E[g(X) − g(a); X > a]`` for spans that start at ``a``, and end where the integral does.

        With ``h = g · dQ/dQ′`` it is ``h(a) Q′(X > a) − g(a) Q(X > a) + ∫ h′(x) Q′(X > x) dx``.
        """
        row, start, (change, error) = spans.row, spans.start[:, None], np.zeros((2, len(spans.row)))
        for far, sign in (True, 1), (False, -1):
            weight, _ = self._at(row, start, far)
            tail, tail_error = self._tails(row, start, np.ones(len(row), bool), weight, far)
            change, error = change + sign * tail[:, 0], error + tail_error
        centre = self.centre[row, None]
        cuts = np.minimum(centre + (start - centre) * np.append(1, _DOUBLINGS), spans.end[:, None])
        cuts[:, 0] = spans.start
        owner, step = np.nonzero(np.diff(cuts) > 0)
        parts, errors = self._integrals(Spans(row[owner], cuts[owner, step], cuts[owner, step + 1]), far=True)
        return change + np.bincount(owner, parts, len(row)), error + np.bincount(owner, errors, len(row))

    def _integrals(self, panels: Spans, far: bool) -> tuple[Floats, Floats]:
        """The integrals over panels that each lie on one side of the centre, and their errors."""
        owner = np.arange(count := len(panels.row))
        total, error = np.zeros((2, count))
        for rounds_left in reversed(range(_MOST_ROUNDS)):
            if not len(owner):
                break
            parts = (panels.select(slice(at, at + _MOST_PANELS)) for at in range(0, len(owner), _MOST_PANELS))
            value, roughness, noise = np.hstack([self._rule(part, far) for part in parts])
            allowed = np.maximum(_PANEL_SHARE * self._tolerance[panels.row], 32 * noise)
            done = (roughness <= allowed) | (rounds_left == 0)
            total += np.bincount(owner[done], value[done], count)
            error += np.bincount(owner[done], (roughness + noise)[done], count)
            row, start, end = panels.select(~done)
            middle, owner = (start + end) / 2, np.tile(owner[~done], 2)
            panels = Spans(np.tile(row, 2), np.append(start, middle), np.append(middle, end))
        return total, error

    def _rule(self, panels: Spans, far: bool) -> Floats:
        """By panel: its integral, the size of its last Legendre coefficients, and the error of its probabilities."""
        half = (panels.end - panels.start)[:, None] / 2
        x, upper = panels.start[:, None] + half * (_NODES + 1), panels.start >= self.centre[panels.row]
        _, slope = self._at(panels.row, x, far)
        terms, noise = self._tails(panels.row, x, upper, slope * half * _WEIGHTS, far)
        roughness = 2 * abs(terms @ _LAST_COEFFICIENTS).sum(axis=1)
        return np.array([np.where(upper, 1, -1) * terms.sum(axis=1), roughness, noise])

    def _at(self, row: Ints, x: Floats, far: bool) -> tuple[Floats, Floats]:
        with np.errstate(over="ignore", invalid="ignore"):
            values, slopes = self._functions.at(row, x, far * self._growth[row], far * self._shift[row])
        if not (np.isfinite(values).all() and np.isfinite(slopes).all()):
            raise PricingError("a tail of the model is so heavy that the value of this payoff overflows")
        return values, slopes

    def _tails(self, row: Ints, x: Floats, upper: Bools, weights: Floats, far: bool) -> tuple[Floats, Floats]:
        """Weights times the probabilities beyond points of shape (len(row), any), and the error of each row's sum."""
        width, tolerance = x.shape[1], _TAIL_SHARE / x.shape[1] * self._tolerance[row]
        measure, upper, tolerance = (np.repeat(part, width) for part in (row + far * len(self._rows), upper, tolerance))
        weights = np.where(abs(weights) > _TRACE, weights, _TRACE).reshape(-1, 1)
        found = tails(self._measures, measure, x.ravel(), upper, weights, tolerance)
        return found.values.reshape(x.shape), found.error.reshape(x.shape).sum(axis=1)
