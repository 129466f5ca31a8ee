"""Payments of a swap rate, as functions of the state.

At its fixing, a swap's floating leg and its annuity are each a sum of the martingales ``M(v)``. The swap rate is their
ratio, so it is a smooth function of the state, and a payment of it is an expectation under the measure of the bond that
matures on the payment date. The rate crosses a cap or a floor where a swaption at that strike is exercised. It need not
rise with the state, so every crossing is found, and the rate is integrated between those that leave it unbounded.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ..arrays import Floats, Ints
from ..dynamics.factor_model import FactorModel
from ..errors import PricingError
from ..payoffs.swap_rates import SwapRates
from ..payoffs.terms import MOST_ROWS, SwapBatch
from .fourier.expectation import Expectations, Spans
from .fourier.kernel import exercise_boundaries
from .fourier.measures import checked_cumulants
from .request import Request
from .swap_loadings import TermLoadings, term_loadings
from .valuation import Valuation

TOLERANCE = 1e-9
"""The default error allowed in one row, per unit of notional."""

_LAW_TOLERANCE = 1e-13  # of the rule over time, whose error a heavy tail magnifies


class _Sums:
    """``Σⱼ cⱼ M(vⱼ)`` by row, with the greatest loading ``top`` taken out so that nothing overflows."""

    def __init__(self, values: Floats, loadings: Floats, cumulants: Floats) -> None:
        present = values != 0
        self.top = np.where(present, loadings, -np.inf).max(axis=1)
        order = np.argsort(~present, axis=1, kind="stable")[:, : present.sum(axis=1).max()]
        values, loadings, cumulants = (np.take_along_axis(part, order, 1) for part in (values, loadings, cumulants))
        self._rates = np.where(values != 0, loadings - self.top[:, None], 0.0)
        with np.errstate(divide="ignore"):
            self._logs = np.log(abs(values)) - cumulants
        self._factors = np.stack([np.sign(values), np.sign(values) * self._rates, np.ones(values.shape)], axis=2)

    def at(self, row: Ints, x: Floats) -> tuple[Floats, Floats, Floats, Floats]:
        """The log of a unit, and in that unit: the sum over ``exp(top · x)``, its slope, and its terms' gross size."""
        terms = x[..., None] * self._rates[row, None]
        terms += self._logs[row, None]
        unit = terms.max(axis=2)
        terms -= unit[..., None]
        value, slope, gross = np.moveaxis(np.exp(terms, out=terms) @ self._factors[row], 2, 0)
        return unit, value, slope, gross


class Fixings:
    """Swap rates as functions of the state, each with the law at its fixing and the loading of its payment."""

    def __init__(self, batch: SwapBatch, place: Ints, paid: Floats, table: TermLoadings, model: FactorModel) -> None:
        term, expiry = batch.term[batch.row[place]], batch.expiry[batch.row[place]]
        self.paid, self._loadings, self._annuity = paid, table.loadings[term], batch.annuity[place]
        self._floating = batch.value[place] * (1 if table.gains is None else 1 + table.gains[term])
        top, annuity_top = (
            np.where(values != 0, self._loadings, -np.inf).max(axis=1) for values in (self._floating, self._annuity)
        )
        self.growth = np.maximum(top - annuity_top, 0)
        largest = np.maximum(self._loadings.max(axis=1, initial=0), paid)
        self.law = model.state.law(np.zeros(len(place)), expiry, largest, _LAW_TOLERANCE)
        if (raised := (largest < paid + self.growth) & (paid + self.growth < self.law.high)).any():
            largest = np.where(raised, paid + self.growth, largest)
            self.law = model.state.law(np.zeros(len(place)), expiry, largest, _LAW_TOLERANCE)
        self._cumulants = checked_cumulants(self.law, self._loadings)
        self._sums = [_Sums(values, self._loadings, self._cumulants) for values in (self._floating, self._annuity)]

    def at(self, row: Ints, x: Floats, damping: Floats, shift: Floats) -> tuple[Floats, Floats]:
        """See ``Functions``."""
        (unit, floating, d_floating, _), (annuity_unit, annuity, d_annuity, _) = (s.at(row, x) for s in self._sums)
        rate = ((self._sums[0].top - self._sums[1].top)[row] - damping)[:, None]
        scale = np.exp(unit - annuity_unit + rate * x + shift[:, None]) / annuity
        return scale * floating, scale * (d_floating + floating * (rate - d_annuity / annuity))

    def log_slope_bound(self, row: Ints, x: Floats) -> Floats:
        """See ``Functions``."""
        (unit, _, _, gross), (annuity_unit, annuity, _, _) = (sums.at(row, x) for sums in self._sums)
        rate, width = (self._sums[0].top - self._sums[1].top)[row, None], np.ptp(self._loadings, axis=1)[row, None]
        with np.errstate(divide="ignore"):
            return unit - annuity_unit + rate * x + np.log(width * gross / annuity)

    def rates(self, row: Ints, x: Floats) -> Floats:
        """The swap rate at one point for each of the rows. It is infinite where it overflows."""
        with np.errstate(over="ignore", invalid="ignore"):
            return self.at(row, x[:, None], *np.zeros((2, len(row))))[0][:, 0]

    def payment_over_annuity(self, row: Ints, x: Floats) -> Floats:
        """The payment's bond over the swap's annuity at one point for each of the rows, as a multiple of today's."""
        unit, annuity, _, _ = (part[:, 0] for part in self._sums[1].at(row, x[:, None]))
        exponent = (self.paid - self._sums[1].top)[row] * x - self.law(self.paid[:, None])[row, 0] - unit
        return np.exp(exponent) * self._annuity.sum(axis=1)[row] / annuity

    def crossings(self, row: Ints, level: Floats) -> tuple[Ints, Floats]:
        """Every state at which the rate of one of the rows equals its finite ``level``, after its place in ``row``."""
        finite = np.flatnonzero(np.isfinite(level))
        if not len(finite):
            return finite, np.zeros(0)
        values = self._floating[row[finite]] - level[finite, None] * self._annuity[row[finite]]
        claim, x, _ = exercise_boundaries(self._loadings, self._cumulants, row[finite], values)
        return finite[claim], x


def fixings_of(payoff: SwapRates, model: FactorModel) -> Iterator[tuple[Fixings, Ints, Ints]]:
    """Batches of the distinct pairs of swap and payment date; each with its rows of the payoff, and their places."""
    table = term_loadings(payoff.swaps, model)
    for batch in payoff.swaps.terms(model.variant).batches:
        rows = np.flatnonzero(np.isin(payoff.swap, batch.swaps))
        pairs, pair = np.unique(payoff.swap[rows] + 1j * payoff.payment[rows], return_inverse=True)
        for first in range(0, len(pairs), MOST_ROWS):
            own, chosen = pairs[first : first + MOST_ROWS], (first <= pair) & (pair < first + MOST_ROWS)
            place, paid = np.searchsorted(batch.swaps, own.real), model.state.bond_loadings(own.imag)
            yield Fixings(batch, place, paid, table, model), rows[chosen], pair[chosen] - first


def expected_rates(payoff: SwapRates, model: FactorModel, tolerance: Floats) -> tuple[Floats, Floats]:
    """By row, the mean of the bounded rate under its payment's measure, and the error. The mean may be infinite."""
    mean, error = np.zeros((2, len(payoff)))
    for fixings, rows, place in fixings_of(payoff, model):
        allowed = np.full(len(fixings.paid), np.inf)
        np.minimum.at(allowed, place, tolerance[rows])
        expectations = Expectations(fixings.law, fixings.paid, fixings, allowed)
        floor, cap = payoff.floor[rows], payoff.cap[rows]
        owner, spans = _between_bounds(fixings, place, floor, cap, expectations.centre)
        changes, errors = expectations.changes(spans)
        at_centre = fixings.rates(np.arange(len(allowed)), expectations.centre)[place]
        mean[rows] = np.clip(at_centre, floor, cap) + np.bincount(owner, changes, len(rows))
        error[rows] = np.bincount(owner, errors, len(rows)) + _LAW_TOLERANCE
    if not (error <= 1e3 * tolerance + 1e-8 * abs(mean)).all():
        raise PricingError("the integral over a swap rate failed: check the driver's cumulant, strip, drift and cone")
    return mean, error


def value_swap_rates(payoff: SwapRates, model: FactorModel, request: Request) -> Valuation:
    """Price bounded swap rates. The time value holds the convexity adjustment, and so may be negative."""
    mean, error = expected_rates(payoff, model, request.tolerance / payoff.discount)
    if (infinite := np.isinf(mean)).any():
        row = int(infinite.argmax())
        raise PricingError(
            f"the swap rate that fixes in {payoff.swaps.expiry[payoff.swap[row]]:.2f} years and is paid in "
            f"{payoff.payment[row]:.2f} has no finite mean in this model, whose upper tail is too heavy. Cap the rate, "
            "or use a driver with thinner tails"
        )
    # What the bounds remove from the mean is within its error.
    time_value = np.clip(mean, payoff.floor, payoff.cap) - np.clip(payoff.forward, payoff.floor, payoff.cap)
    found = replace(Valuation.certain(payoff.intrinsic), exercise=np.zeros((len(payoff), 0)))
    return replace(found, time_value=payoff.discount * time_value, error=payoff.discount * error)


def _between_bounds(fixings: Fixings, row: Ints, floor: Floats, cap: Floats, centre: Floats) -> tuple[Ints, Spans]:
    """The spans of the state on which each rate lies between its bounds, after their places in ``row``."""
    every, endless = np.arange(len(row)), np.full(len(row), np.inf)
    parts = [(every, -endless), fixings.crossings(row, floor), fixings.crossings(row, cap), (every, endless)]
    owner, x = map(np.concatenate, zip(*parts, strict=True))
    order = np.lexsort((x, owner))
    owner, x = owner[order], x[order]
    first = np.flatnonzero((owner[1:] == owner[:-1]) & (x[1:] > x[:-1]))
    owner, spans = owner[first], Spans(row[owner[first]], x[first], x[first + 1])

    # The rate stays on one side of each bound throughout a span, so one point tells: one near the centre.
    margin = np.minimum(np.sqrt(fixings.law.variance)[spans.row], (spans.end - spans.start) / 2)
    rate = fixings.rates(spans.row, np.clip(centre[spans.row], spans.start + margin, spans.end - margin))
    inside = (floor[owner] <= rate) & (rate <= cap[owner])
    return owner[inside], spans.select(inside)
