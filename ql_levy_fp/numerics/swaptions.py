"""European swaptions on plain arrays: swaps and strikes in, time values out.

At its exercise date a swap is worth ``Σⱼ cⱼ M(vⱼ)``, with one term for each payment date and for each floating
coupon, so an option on it is one claim of the Fourier kernel. Which terms a swap has does not depend on the
parameters. It is worked out once for each variant.
"""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..arrays import Bools, Floats, Ints
from ..dynamics.base import Dynamics
from ..dynamics.frame import Frame, Periods
from ..dynamics.one_factor import OneFactorDynamics
from ..errors import PricingError
from .caplets import annuity
from .fourier import TOLERANCE, Claims, Prices, price

_CANCELLED = 2e-15  # the rounding that is left where one coupon's end cancels the next one's start
_SIZES = (16, 48)  # swaps are priced in batches of up to so many terms, and then the rest
_MOST_ROWS = 128


class Floating(NamedTuple):
    """Floating coupons whose rates are not known yet."""

    swap: Ints
    period: Ints
    notional: Floats


class Flows(NamedTuple):
    """Known payments, as present values: the payer receives ``value − strike · annuity`` at ``time``."""

    swap: Ints
    time: Floats
    value: Floats
    annuity: Floats


@dataclass(frozen=True, eq=False)
class Swaps:
    """Payer swaps on one index, each as it is entered at its ``expiry``, with the strike left open."""

    expiry: Floats
    periods: Periods
    payment: Floats  # by period
    floating: Floating
    flows: Flows
    _terms: dict[str, Terms] = field(default_factory=dict, init=False, repr=False)

    def __len__(self) -> int:
        return len(self.expiry)

    @cached_property
    def annuity(self) -> Floats:
        """Today's value of one unit of each swap's fixed rate."""
        return np.bincount(self.flows.swap, self.flows.annuity, len(self)).astype(float)

    @cached_property
    def forward(self) -> Floats:
        """The fixed rate at which each swap is worth nothing today."""
        swap, period, notional = self.floating
        coupons = np.bincount(swap, notional * (annuity(self.periods) * self.periods.forward)[period], len(self))
        return (coupons + np.bincount(self.flows.swap, self.flows.value, len(self))) / self.annuity

    def terms(self, dynamics: OneFactorDynamics, frame: Frame) -> Terms:
        """The swaps as sums of martingales, in the variant of ``dynamics``."""
        if dynamics.variant not in self._terms:
            self._terms[dynamics.variant] = Terms(self, dynamics._terms(frame, self.periods)[1])
        return self._terms[dynamics.variant]


class Stack(NamedTuple):
    """Swaps as dense arrays. Swaps that begin alike share a row of terms, and have zeros for those that they lack."""

    swaps: Ints  # sorted
    row: Ints  # by swap
    term: Ints  # (rows, width)
    expiry: Floats  # by row
    value: Floats  # (swaps, width): the present values of the terms are ``value − strike · annuity``
    annuity: Floats
    last: Ints  # by swap: the column of the bond of its last floating payment


class Terms:
    """The distinct terms of a set of swaps: first the bonds by maturity, and then the other terms of the coupons.

    A coupon that is paid after the end of its period has its loadings moved by that of the delay. Its present value
    stays the curve's, which already holds the convexity of the delay.
    """

    def __init__(self, swaps: Swaps, values: Floats) -> None:
        periods, flows, (swap, period, notional) = swaps.periods, swaps.flows, swaps.floating
        self._periods, self._payment, self._expiry = periods, swaps.payment, swaps.expiry
        self._late = np.flatnonzero(swaps.payment != periods.end)
        values = np.column_stack([-np.ones(len(periods)), values[:, 1:]]) * periods.discount[:, None]
        is_bond = np.zeros(values.shape, bool)
        is_bond[:, 0] = True
        is_bond[:, 1] = (periods.index is None or values.shape[1] == 3) & (swaps.payment == periods.end)
        maturity = np.column_stack([swaps.payment, *[periods.start] * (values.shape[1] - 1)])
        self._maturities = np.union1d(maturity[is_bond], flows.time)
        self._own: Bools = ~is_bond
        number = np.searchsorted(self._maturities, maturity)
        self._count = len(self._maturities) + int(self._own.sum())
        number[self._own] = np.arange(len(self._maturities), self._count)

        keys = [swap[:, None] * self._count + number[period], flows.swap * self._count]
        keys[1] += np.searchsorted(self._maturities, flows.time)
        key, entry = np.unique(np.append(*keys), return_inverse=True)
        parts = np.append(values[period] * notional[:, None], flows.value)
        self._value = np.bincount(entry, parts)
        self._value[abs(self._value) <= _CANCELLED * np.bincount(entry, abs(parts))] = 0
        self._annuity = np.bincount(entry[keys[0].size :], flows.annuity, len(key))
        self._swap, self._term = np.divmod(key, self._count)
        self._last = np.zeros(len(swaps), int)
        np.maximum.at(self._last, flows.swap, np.searchsorted(self._maturities, flows.time))  # if all have fixed
        self._last[swap] = 0
        np.maximum.at(self._last, swap, number[period, 0])
        self._kept = (self._value != 0) | (self._annuity != 0) | (self._term == self._last[self._swap])
        self._first = np.full((2, len(swaps)), np.inf)
        np.minimum.at(self._first[0], swap, period)
        np.minimum.at(self._first[1], flows.swap, flows.time)

    def loadings(self, dynamics: OneFactorDynamics, frame: Frame, gradient: bool) -> tuple[Floats, Floats | None]:
        """The loading of every term and, if asked, its gradient."""
        coupons, _, d_coupons = dynamics._terms(frame, self._periods, gradient)
        tables = []
        for bond, table in ((dynamics.volatility.bond, coupons), (dynamics.volatility.bond_gradient, d_coupons)):
            if table is not None:
                if len(self._late):
                    table[self._late] += bond(frame, self._payment[self._late, None]) - table[self._late, :1]
                tables.append(np.concatenate([bond(frame, self._maturities), table[self._own]]))
        return tables[0], tables[1] if gradient else None

    def stack(self, swaps: Ints, row: Ints) -> Stack:
        """The given swaps, which are sorted, on the given rows."""
        entries = np.flatnonzero(self._kept & np.isin(self._swap, swaps))
        owner, rows = np.searchsorted(swaps, self._swap[entries]), int(row.max()) + 1
        keys, place = np.unique(row[owner] * self._count + self._term[entries], return_inverse=True)
        starts = np.searchsorted(keys, np.arange(rows) * self._count)
        key_row, key_term = np.divmod(keys, self._count)
        column = np.arange(len(keys)) - starts[key_row]
        term = np.repeat(key_term[starts, None], column.max() + 1, axis=1)
        term[key_row, column] = key_term
        value, weight = np.zeros((2, len(swaps), term.shape[1]))
        value[owner, column[place]], weight[owner, column[place]] = self._value[entries], self._annuity[entries]
        expiry = np.zeros(rows)
        expiry[row] = self._expiry[swaps]
        last = column[np.searchsorted(keys, row * self._count + self._last[swaps])]
        return Stack(swaps, row, term, expiry, value, weight, last)

    @cached_property
    def stacks(self) -> list[Stack]:
        """Every swap that has yet to be exercised, in batches of like size and neighbouring expiries."""
        size = np.searchsorted(_SIZES, np.bincount(self._swap[self._kept], minlength=len(self._expiry)))
        stacks = []
        for batch in range(len(_SIZES) + 1):
            swaps = np.flatnonzero((size == batch) & (self._expiry > 0))
            row = np.unique(np.vstack([self._expiry, self._first])[:, swaps], axis=1, return_inverse=True)[1].ravel()
            part, row = np.divmod(row, _MOST_ROWS)
            stacks += [self.stack(swaps[part == number], row[part == number]) for number in np.unique(part)]
        return stacks


def one_factor(dynamics: Dynamics) -> OneFactorDynamics:
    """The dynamics, if they have the single state variable that swaption prices rest on."""
    if not isinstance(dynamics, OneFactorDynamics):
        raise PricingError(
            "swaptions are priced only in models with one state variable; with several factors, value the payoff on "
            "paths from simulate"
        )
    return dynamics


def swaption_prices(
    dynamics: Dynamics,
    frame: Frame,
    swaps: Swaps,
    swap: Ints,
    strike: Floats,
    tolerance: float | Floats = TOLERANCE,
    gradient: bool = False,
) -> Prices:
    """Options to enter ``swaps[swap]`` at ``strike``.

    A payer is worth ``annuity · (forward − strike)``, if positive, plus the time value; a receiver, the opposite of
    that, if positive, plus the same time value. ``exercise`` has one column: the chance that the payer is exercised,
    under the forward measure of the swap's last floating payment.
    """
    dynamics = one_factor(dynamics)
    count, terms = len(swap), swaps.terms(dynamics, frame)
    tolerance = np.broadcast_to(tolerance, count)
    time_value, error = np.zeros(count), np.zeros(count)
    exercise = np.where(swaps.forward[swap] > strike, 1.0, 0.0)[:, None]
    slopes = np.zeros((count, len(dynamics.parameters))) if gradient else None
    table, d_table = terms.loadings(dynamics, frame, gradient)
    for stack in terms.stacks:
        items = np.flatnonzero(np.isin(swap, stack.swaps))
        if not len(items):
            continue
        place, loadings = np.searchsorted(stack.swaps, swap[items]), table[stack.term]
        law = dynamics._law(np.zeros(len(loadings)), stack.expiry, loadings.max(axis=1), float(tolerance[items].min()))
        values = stack.value[place] - strike[items, None] * stack.annuity[place]
        claims = Claims(law, loadings, stack.row[place], values, None if d_table is None else d_table[stack.term])
        prices = price(claims, tolerance[items])
        time_value[items], error[items] = prices.time_value, prices.error
        exercise[items, 0] = prices.exercise[np.arange(len(items)), stack.last[place]]
        if slopes is not None:
            slopes[items] = prices.gradient
    return Prices(time_value, error, exercise, slopes)
