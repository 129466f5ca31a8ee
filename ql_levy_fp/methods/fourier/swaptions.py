"""European swaptions on plain arrays: swaps and strikes in, time values out.

At its exercise date a swap is worth ``Σⱼ cⱼ M(vⱼ)``, with one term for each payment date and for each floating
coupon, so an option on it is one claim of the Fourier kernel. Which terms a swap has does not depend on the
parameters. It is worked out once for each variant.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ...arrays import Bools, Floats, Ints, pair_keys
from ...dynamics.base import Dynamics
from ...dynamics.frame import Frame, Periods
from ...dynamics.one_factor import OneFactorDynamics
from ...errors import PricingError
from .caplets import annuity
from .kernel import TOLERANCE, Claims
from .timing import OptionPrices

_CANCELLED = 2e-15  # the rounding that is left where one coupon's end cancels the next one's start
_SIZES = (16, 48)  # swaps are priced in batches of up to so many terms, and then the rest
_MOST_ROWS = 128
_TIMING_TOLERANCE = 1e-12  # of each cumulant in a gain, most of whose error cancels against that of the others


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


class Loadings(NamedTuple):
    """What the parameters give to each term. Gradients are along a last axis, and ``None`` unless asked for."""

    loadings: Floats
    d_loadings: Floats | None  # in the volatility's parameters
    gains: Floats | None  # from timing, per unit of the term's value; None if every coupon is paid on time
    d_gains: Floats | None  # in all parameters


class Terms:
    """The distinct terms of a set of swaps: first the bonds by maturity, and then the other terms of the coupons.

    Their values are the curves'. The terms of a coupon that is not paid at the end of its period are its own, since
    each has a timing gain that depends on the parameters.
    """

    def __init__(self, swaps: Swaps, values: Floats) -> None:
        periods, flows, (swap, period, notional) = swaps.periods, swaps.flows, swaps.floating
        self._periods, self._expiry = periods, swaps.expiry
        mistimed = np.flatnonzero(periods.mistimed)
        self._mistimed = mistimed[np.argsort(periods.expiry[mistimed], kind="stable")]
        values = np.column_stack([-np.ones(len(periods)), values[:, 1:]]) * periods.discount[:, None]
        is_bond = np.zeros(values.shape, bool)
        is_bond[:, 0] = True
        is_bond[:, 1] = (periods.index is None or values.shape[1] == 3) & ~periods.mistimed
        maturity = np.column_stack([periods.payment, *[np.maximum(periods.start, 0)] * (values.shape[1] - 1)])
        self._maturities = np.union1d(maturity[is_bond], flows.time)
        self._own: Bools = ~is_bond
        number = np.searchsorted(self._maturities, maturity)
        self._count = len(self._maturities) + int(self._own.sum())
        number[self._own] = np.arange(len(self._maturities), self._count)

        keys = [pair_keys(swap[:, None], number[period], self._count)]
        keys.append(pair_keys(flows.swap, np.searchsorted(self._maturities, flows.time), self._count))
        key, entry = np.unique(np.append(*keys), return_inverse=True)
        parts = np.append(values[period] * notional[:, None], flows.value)
        self._value = np.bincount(entry, parts)
        self._value[abs(self._value) <= _CANCELLED * np.bincount(entry, abs(parts))] = 0
        self._annuity = np.bincount(entry[keys[0].size :], flows.annuity, len(key))
        self._swap, self._term = np.divmod(key, self._count)
        self._last = np.zeros(len(swaps), np.int64)
        np.maximum.at(self._last, flows.swap, np.searchsorted(self._maturities, flows.time))  # if all have fixed
        self._last[swap] = 0
        np.maximum.at(self._last, swap, number[period, 0])
        self._kept = (self._value != 0) | (self._annuity != 0) | (self._term == self._last[self._swap])
        self._first = np.full((2, len(swaps)), np.inf)
        np.minimum.at(self._first[0], swap, period)
        np.minimum.at(self._first[1], flows.swap, flows.time)

    def loadings(self, dynamics: OneFactorDynamics, frame: Frame, gradient: bool) -> Loadings:
        """The loading and the timing gain of every term."""
        loadings, _, d_loadings = dynamics._terms(frame, self._periods, gradient)
        gains = d_gains = None
        if len(self._mistimed):
            gains = np.zeros(loadings.shape)
            d_gains = np.zeros((*loadings.shape, len(dynamics.parameters))) if gradient else None
        for first in range(0, len(self._mistimed), _MOST_ROWS):
            rows = self._mistimed[first : first + _MOST_ROWS]
            paid = dynamics._coupons(frame, self._periods.select(rows), _TIMING_TOLERANCE, gradient)
            values = np.where(paid.values == 0, 1.0, paid.values)
            _put(loadings, rows, paid.loadings)
            _put(d_loadings, rows, paid.d_loadings)
            _put(gains, rows, np.asarray(paid.gains) / values)
            if paid.d_gains is not None:
                _put(d_gains, rows, paid.d_gains / values[..., None])

        def by_term(by_coupon: Floats, bond: Callable[..., Floats] | None = None) -> Floats:
            bonds = bond(frame, self._maturities) if bond else np.zeros((len(self._maturities), *by_coupon.shape[2:]))
            return np.concatenate([bonds, by_coupon[self._own]])

        return Loadings(
            by_term(loadings, dynamics.volatility.bond),
            None if d_loadings is None else by_term(d_loadings, dynamics.volatility.bond_gradient),
            None if gains is None else by_term(gains),
            None if d_gains is None else by_term(d_gains),
        )

    def adjustments(self, gains: Floats) -> Floats:
        """What the terms' ``gains``, or their gradients, add to today's value of each payer swap."""
        total = np.zeros((len(self._expiry), *gains.shape[1:]))
        np.add.at(total, self._swap, (self._value * gains[self._term].T).T)
        return total

    def stack(self, swaps: Ints, row: Ints) -> Stack:
        """The given swaps, which are sorted, on the given rows."""
        entries = np.flatnonzero(self._kept & np.isin(self._swap, swaps))
        owner, rows = np.searchsorted(swaps, self._swap[entries]), int(row.max()) + 1
        keys, place = np.unique(pair_keys(row[owner], self._term[entries], self._count), return_inverse=True)
        starts = np.searchsorted(keys, pair_keys(np.arange(rows), 0, self._count))
        key_row, key_term = np.divmod(keys, self._count)
        column = np.arange(len(keys)) - starts[key_row]
        term = np.repeat(key_term[starts, None], column.max() + 1, axis=1)
        term[key_row, column] = key_term
        value, weight = np.zeros((2, len(swaps), term.shape[1]))
        value[owner, column[place]], weight[owner, column[place]] = self._value[entries], self._annuity[entries]
        expiry = np.zeros(rows)
        expiry[row] = self._expiry[swaps]
        last = column[np.searchsorted(keys, pair_keys(row, self._last[swaps], self._count))]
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


def _put(table: Floats | None, rows: Ints, values: Floats | None) -> None:
    if table is not None:
        table[rows] = values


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
) -> OptionPrices:
    """Options to enter ``swaps[swap]`` at ``strike``.

    A payer is worth ``annuity · (forward − strike)``, if positive, plus its ``excess``; a receiver, the opposite of
    that, if positive, plus its own. ``exercise`` is the chance that the payer is exercised, under the forward measure
    of the swap's last floating payment.
    """
    dynamics = one_factor(dynamics)
    terms, tolerance = swaps.terms(dynamics, frame), np.broadcast_to(tolerance, len(swap))
    prices = OptionPrices.certain(swaps.forward[swap] - strike, len(dynamics.parameters) if gradient else None)
    table = terms.loadings(dynamics, frame, gradient)
    if table.gains is not None and (due := np.flatnonzero(swaps.expiry[swap] <= 0)).size:
        intrinsic = (swaps.annuity[swap] * (swaps.forward[swap] - strike))[due]
        slopes = None if table.d_gains is None else terms.adjustments(table.d_gains)[swap[due], None]
        prices.fill_certain(due, intrinsic, terms.adjustments(table.gains)[swap[due]], slopes)
    for stack in terms.stacks:
        items = np.flatnonzero(np.isin(swap, stack.swaps))
        if not len(items):
            continue
        place, loadings = np.searchsorted(stack.swaps, swap[items]), table.loadings[stack.term]
        row, largest = stack.row[place], loadings.max(axis=1, initial=0)
        law = dynamics._law(np.zeros(len(loadings)), stack.expiry, largest, float(tolerance[items].min()))
        values = stack.value[place] - strike[items, None] * stack.annuity[place]
        claims = Claims(law, loadings, row, values, None if table.d_loadings is None else table.d_loadings[stack.term])
        gains = None if table.gains is None else values * table.gains[stack.term[row]]
        d_gains = None if table.d_gains is None else values[..., None] * table.d_gains[stack.term[row]]
        prices.fill(items, claims, tolerance[items], stack.last[place], gains, d_gains)
    return prices
