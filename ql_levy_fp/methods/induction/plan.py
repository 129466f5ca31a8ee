"""What a backward induction holds on each date: which part of the value, in which units, and over which states.

Exercise on date ``k`` pays ``Σⱼ cₖⱼ M(vⱼ)``, a sum of the martingales ``M(v) = exp(v X − K(v))``. With a loading near
the end of the moment strip, much of that value lies at states too high for any grid. Three devices keep grids small.

1. A *control variate*. At very high states one choice is best: a certain exercise date, or never. Its value is a
   martingale, known in closed form. Only the excess over it is put on the grid.
2. A *numeraire*, ``M(α)`` or ``M(α₁) + M(α₂)``, in whose units the excess is bounded. Its loadings stay as near the
   middle of the strip as they can, so that its measure has thin tails.
3. A bound on those tails, by Markov's inequality, says where the grid may stop.

With two factors a term is ``M¹(vⱼ) M²(wⱼ)``, and the numeraire is a product of one for each. Their axes are stretched,
and reach any tail with a few more nodes. So they need no control variate.
"""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ...arrays import Bools, Floats, Ints
from ...dynamics.law import Law
from ...payoffs.swaps import best_play
from ..fourier.measures import checked_cumulants

_TRIAL_SHARES = np.array([0.03, 0.06, 0.12, 0.2, 0.3, 0.42, 0.55, 0.7, 0.85, 0.95, 0.995])  # of the way to the end
_WIDEST_STRIP = 16.0  # over the standard deviation: a Gaussian tail is bounded at exp(−128) there
_HIGH_STATES = np.geomspace(4, 4e5, 64)  # where choices are compared, in standard deviations above the mean
_LOG_HEADROOM = 4.0  # a term may be exp(4) numeraires where the control variate is not yet the best choice
_LARGEST_EXPONENT = 200.0
_DATES_AT_ONCE = 32


class Axis(NamedTuple):
    """One factor. Row ``k`` of ``law`` is its state on date ``k``; of ``steps``, its change since the date before."""

    law: Law
    steps: Law
    loadings: Floats  # by term
    d_loadings: Floats | None = None  # in the volatility's parameters, if a gradient is wanted


@dataclass(frozen=True)
class Rights:
    """The right to take ``Σⱼ values[k, j] · Mⱼ`` on one date ``k``, or never. Values are present values.

    ``Mⱼ`` is the product over the ``axes`` of the martingale with the loading of term ``j``. Probabilities of exercise
    are under the measure of the term ``measure``.

    In a game the other party decides on the rows of ``values`` that are ``opposed``, and a date may have a row for each
    party. ``first_rows`` then gives the first row of each date.
    """

    axes: Sequence[Axis]
    values: Floats
    measure: int
    opposed: Bools | None = None
    first_rows: Ints | None = None

    @property
    def unit(self) -> float:
        """The size of the largest term."""
        return float(abs(self.values).max()) or 1.0

    def choices(self) -> Floats:
        """The ``values``, and a last row for never exercising."""
        return np.vstack([self.values, np.zeros(self.values.shape[1])])

    def rows_by_date(self) -> list[range]:
        """The rows of ``values`` on each date."""
        count = len(self.values)
        firsts = range(count) if self.first_rows is None else self.first_rows.tolist()
        return [range(first, stop) for first, stop in itertools.pairwise([*firsts, count])]


class Terms(NamedTuple):
    """The martingales ``exp(loadings · x − cumulants)`` on one date."""

    loadings: Floats
    cumulants: Floats

    def logs(self, x: Floats) -> Floats:
        """The log of each martingale (rows) in each state (columns)."""
        return self.loadings[:, None] * x - self.cumulants[:, None]


class Span(NamedTuple):
    """One factor on one date."""

    step: Law  # of the state, since the date before
    terms: Terms  # the stage's
    measure: Terms  # the one term whose measure gives the probabilities
    numeraire: Terms  # which is their sum
    numeraire_before: Terms  # the same martingales on the date before
    low: float  # the states that the grid must cover
    high: float
    deviation: float  # of the state


class Stage(NamedTuple):
    """One exercise date."""

    rows: range  # the choices of this date, among all the rights
    signs: Sequence[float]  # for each of them: 1 if the holder decides, and −1 if the other party does
    terms: Ints  # those that this date needs
    coefficients: Floats  # of the terms, less the control variate's: for each choice; then for the next control variate
    control: int  # the control variate's row; one past the last for never
    spans: Sequence[Span]  # by axis


def alive_terms(values: Floats, measure: int) -> Ints:
    """For each term, the last row whose exercise value holds it."""
    held = values != 0
    held[:, measure] = True
    return np.where(held, np.arange(len(values))[:, None], -1).max(axis=0)


def plan(rights: Rights, neglected: float) -> list[Stage]:
    """The stages of an induction that leaves out a value of about ``neglected`` in the tails."""
    by_date, choices = rights.rows_by_date(), rights.choices()
    alive = np.array([[rows.start] for rows in by_date]) <= alive_terms(rights.values, rights.measure)
    factors, count = [_Factor.of(axis, alive) for axis in rights.axes], len(by_date)
    if len(factors) == 1:
        controls, best_beyond = _control_variates(rights, factors[0], alive, neglected / count)
        needed = list(alive)
    else:
        controls, best_beyond = np.full(count + 1, len(rights.values)), None
        needed = [choices[rows].any(axis=0) for rows in by_date]
    terms = [np.flatnonzero(mask) for mask in needed]
    log_odds = np.log1p(len(factors) * count * abs(rights.values).max() / neglected)
    spans = [_spans(factor, terms, rights.measure, best_beyond, log_odds) for factor in factors]

    stages = []
    for date, rows in enumerate(by_date):
        signs = [-1.0 if rights.opposed is not None and rights.opposed[row] else 1.0 for row in rows]
        coefficients = (choices[[*rows, controls[date + 1]]] - choices[controls[date]])[:, terms[date]]
        stages.append(Stage(rows, signs, terms[date], coefficients, int(controls[date]), [own[date] for own in spans]))
    return stages


class _Factor(NamedTuple):
    """An axis, with what it has on each date."""

    axis: Axis
    steps: list[Law]
    cumulants: Floats  # (dates, terms), of those that are alive
    least: Floats  # of their loadings
    most: Floats

    @classmethod
    def of(cls, axis: Axis, alive: Bools) -> _Factor:
        least = np.where(alive, axis.loadings, np.inf).min(axis=1)
        most = np.where(alive, axis.loadings, -np.inf).max(axis=1)
        checked_cumulants(axis.law, np.column_stack([least, most]))
        steps = [axis.steps.select([date]) for date in range(len(alive))]
        cumulants = np.zeros(alive.shape)  # summed over the steps: each has few time nodes, and a state has them all
        for date, (step, kept) in enumerate(zip(steps, alive, strict=True)):
            cumulants[date, kept] = step(axis.loadings[kept])[0] + (cumulants[date - 1, kept] if date else 0)
        return cls(axis, steps, cumulants, least, most)


def _spans(
    factor: _Factor, terms: Sequence[Ints], measure: int, best_beyond: Floats | None, log_odds: float
) -> list[Span]:
    """The numeraire must keep up with the least loading at low states, and with the greatest until ``best_beyond``."""
    axis, lower, upper = factor.axis, factor.least, factor.most
    law, loadings = axis.law, axis.loadings
    if best_beyond is not None:
        middle = (_strip_end(law, lower, -1) + _strip_end(law, lower, 1)) / 2
        upper = np.maximum(upper - _LOG_HEADROOM / best_beyond, np.minimum(lower, middle))
        lower = np.minimum(lower, upper)
    pair = np.column_stack([lower, upper])
    pair_now = cumulants_by_date(law, pair)
    pair_before = pair_now - cumulants_by_date(axis.steps, pair)
    low, high = _tail_start(axis, lower, -1, log_odds), _tail_start(axis, upper, 1, log_odds)

    spans = []
    for date, kept in enumerate(terms):
        distinct = slice(1 if lower[date] == upper[date] else 2)
        span = Span(
            step=factor.steps[date],
            terms=Terms(loadings[kept], factor.cumulants[date, kept]),
            measure=Terms(loadings[[measure]], factor.cumulants[date, [measure]]),
            numeraire=Terms(pair[date, distinct], pair_now[date, distinct]),
            numeraire_before=Terms(pair[date, distinct], pair_before[date, distinct]),
            low=low[date],
            high=high[date],
            deviation=np.sqrt(law.variance[date]),
        )
        spans.append(span)
    return spans


def _control_variates(rights: Rights, factor: _Factor, alive: Bools, negligible: float) -> tuple[Ints, Floats]:
    """By date, the choice that is best at high states, and how far above the mean no other gains on it.

    The choices end with an extra entry, never, for the time after the last date.
    """
    law, most, choices, count = factor.axis.law, factor.most, rights.choices(), len(alive)
    deviation = np.sqrt(law.variance)
    complex_step = 1e-3 / deviation
    mean = law(1j * complex_step[:, None])[:, 0].imag / complex_step
    states = mean[:, None] + deviation[:, None] * _HIGH_STATES

    # Chernoff's bound on the chance of passing each state is the least of exp(K(z) − z x).
    trials = np.column_stack([most, most[:, None] + _trial_distances(law, most, 1)])
    log_chance = (cumulants_by_date(law, trials)[:, None, :] - trials[:, None, :] * states[..., None]).min(axis=2)

    controls, best_beyond = np.full(count + 1, len(rights.values)), np.empty(count)
    for date, (rows, kept) in enumerate(zip(rights.rows_by_date(), alive, strict=True)):
        terms = Terms(factor.axis.loadings[kept], factor.cumulants[date, kept])
        exponents = terms.logs(states[date]) + log_chance[date]
        worth = choices[rows.start :, kept] @ np.exp(np.clip(exponents, -_LARGEST_EXPONENT, _LARGEST_EXPONENT))
        best = best_play(worth[:-1], None if rights.opposed is None else rights.opposed[rows.start :], worth[-1])
        beaten = abs(best - worth) > negligible
        unbeaten_from = (beaten * np.arange(1, len(_HIGH_STATES) + 1)).max(axis=1)  # by choice, a state's number
        controls[date] = rows.start + unbeaten_from.argmin()
        best_beyond[date] = deviation[date] * _HIGH_STATES.take(unbeaten_from.min(), mode="clip")
    return controls, best_beyond


def cumulants_by_date(law: Law, points: Any) -> Any:
    """``law(points)``, a few dates at a time: together, each date would be evaluated on the time nodes of all."""
    if len(law) <= _DATES_AT_ONCE:
        return law(points)
    parts = (slice(first, first + _DATES_AT_ONCE) for first in range(0, len(law), _DATES_AT_ONCE))
    return np.vstack([law.select(part)(points[part]) for part in parts])


def _strip_end(law: Law, loading: Floats, side: int) -> Floats:
    """By date, the end of the strip above (``side`` 1) or below (−1) a loading; or as far as a bound has use for."""
    room = law.high - loading if side > 0 else loading - law.low
    return loading + side * np.minimum(room, _WIDEST_STRIP / np.sqrt(law.variance))


def _trial_distances(law: Law, loading: Floats, side: int) -> Floats:
    """By date, signed distances from a loading at which to try a bound on the tail."""
    return (_strip_end(law, loading, side) - loading)[:, None] * _TRIAL_SHARES


def _tail_start(axis: Axis, loading: Floats, side: int, log_odds: float) -> Floats:
    """By date, a state passed then or on the date before with a chance below ``exp(−log_odds)``, under ``M(loading)``.

    Markov's inequality is applied to ``(Y − 1)⁴``, where ``Y`` is ``exp(s X)`` scaled to a mean of one. Unlike the
    ``Y⁴`` of Chernoff's bound it vanishes in the middle, where a peaked law has nearly all its mass.
    """
    s = _trial_distances(axis.law, loading, side) / 4
    powers = np.arange(5)
    points = (loading[:, None, None] + s[..., None] * powers).reshape(len(s), -1)
    now = cumulants_by_date(axis.law, points)
    cumulant = np.array([now, now - cumulants_by_date(axis.steps, points)]).reshape(2, *s.shape, 5)
    cumulant = cumulant - cumulant[..., :1]
    log_moments = cumulant - powers * cumulant[..., 1:2]  # of Y; the fourth is the greatest

    binomial = np.exp(log_moments - log_moments[..., 4:]) @ np.array([1, -4, 6, -4, 1])
    log_expectation = log_moments[..., 4] + np.log(np.maximum(binomial, 1e-9))  # less than that is lost in rounding
    log_y = np.logaddexp(0, (log_expectation + log_odds) / 4)
    distance = (log_y + cumulant[..., 1]) / abs(s)
    return side * distance.min(axis=2).max(axis=0)
