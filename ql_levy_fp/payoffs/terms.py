"""Write swaps as sums of martingales, ``Σⱼ cⱼ M(vⱼ)``, which is the form that every method prices.

A known payment is one term: the bond that matures on its date. A floating coupon pays its growth ``1 + τ L``, less one.
The one is a bond too. The growth is a term of its own in variant a. In variant b it is the bond that matures at the
period's start, plus a term for the spread; and for an overnight rate it is that bond alone. Equal bonds are added up,
so most of an overnight leg cancels.

The present values ``cⱼ`` come from the curves and are found here. The loadings ``vⱼ`` come from the parameters.
"""

from __future__ import annotations

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ..arrays import Bools, Floats, Ints, pair_keys
from ..dynamics.frame import Periods

MOST_ROWS = 128
"""Of one law: the work on its loadings grows with the square of its rows."""

_CANCELLED = 2e-15  # the rounding that is left where one coupon's end cancels the next one's start
_SIZES = (48,)  # swaps are priced in batches of up to so many terms, and then the rest


class Floating(NamedTuple):
    """Floating coupons whose rates are not known yet. Each pays ``notional · τ L`` on its period."""

    swap: Ints
    period: Ints
    notional: Floats


class Flows(NamedTuple):
    """Known payments, as present values: the payer receives ``value − strike · annuity`` at ``time``."""

    swap: Ints
    time: Floats
    value: Floats
    annuity: Floats


class SwapBatch(NamedTuple):
    """Swaps as dense arrays. Swaps that begin alike share a row of terms, and have zeros for those that they lack."""

    swaps: Ints  # sorted
    row: Ints  # by swap
    term: Ints  # (rows, width)
    expiry: Floats  # by row
    value: Floats  # (swaps, width): the present values of the terms are ``value − strike · annuity``
    annuity: Floats
    last: Ints  # by swap: the column of the bond of its last floating payment


class Terms:
    """The distinct terms of a set of swaps: first the bonds at ``maturities``, and then the coupons' own terms.

    ``own`` marks those among each period's terms. All the terms of a coupon that is not paid at the end of its period
    are its own, but for its payment bond, since each has a timing gain that depends on the parameters.
    """

    def __init__(self, expiry: Floats, periods: Periods, floating: Floating, flows: Flows, variant: str) -> None:
        self._expiry = expiry
        values, is_bond, maturity = _coupon_terms(periods, variant)
        self.maturities: Floats = np.union1d(maturity[is_bond], flows.time)
        self.own: Bools = ~is_bond
        self._count = len(self.maturities) + int(self.own.sum())
        coupon_term = np.searchsorted(self.maturities, maturity)
        coupon_term[self.own] = np.arange(len(self.maturities), self._count)
        flow_term = np.searchsorted(self.maturities, flows.time)

        # An entry is one term of one swap, and adds up what its coupons and its known payments put there.
        coupon_keys = pair_keys(floating.swap[:, None], coupon_term[floating.period], self._count)
        flow_keys = pair_keys(flows.swap, flow_term, self._count)
        keys, entry = np.unique(np.append(coupon_keys, flow_keys), return_inverse=True)
        parts = np.append(values[floating.period] * floating.notional[:, None], flows.value)
        self._swap, self._term = np.divmod(keys, self._count)
        self._value = np.bincount(entry, parts)
        self._value[abs(self._value) <= _CANCELLED * np.bincount(entry, abs(parts))] = 0
        self._annuity = np.bincount(entry[coupon_keys.size :], flows.annuity, len(keys))

        # Chances of exercise are measured with the bond of the last floating payment, or else of the last known one.
        self._last = np.zeros(len(expiry), np.int64)
        np.maximum.at(self._last, flows.swap, flow_term)
        self._last[floating.swap] = 0
        np.maximum.at(self._last, floating.swap, coupon_term[floating.period, 0])
        self._kept = (self._value != 0) | (self._annuity != 0) | (self._term == self._last[self._swap])

        first_period, first_flow = np.full((2, len(expiry)), np.inf)
        np.minimum.at(first_period, floating.swap, floating.period)
        np.minimum.at(first_flow, flows.swap, flows.time)
        self._beginning = np.array([expiry, first_period, first_flow])

    def adjustments(self, gains: Floats) -> Floats:
        """What the terms' timing ``gains``, or their gradients, add to today's value of each payer swap."""
        total = np.zeros((len(self._expiry), *gains.shape[1:]))
        np.add.at(total, self._swap, (self._value * gains[self._term].T).T)
        return total

    @cached_property
    def by_swap(self) -> tuple[Floats, Floats]:
        """The ``value`` and the ``annuity`` of each swap's terms, as rows that are padded with zeros."""
        return self._laid_out(self._value), self._laid_out(self._annuity)

    @cached_property
    def term_by_swap(self) -> Ints:
        """The number of the term in each cell of ``by_swap``."""
        return self._laid_out(self._term)

    def from_batch(self, batch: SwapBatch, place: Ints, amounts: Floats) -> Floats:
        """Move ``amounts`` from a batch's columns to those of ``by_swap``. Row ``i`` is of its swap ``place[i]``."""
        # The terms of a batch's row rise, and then its padding repeats the first.
        rising = np.maximum.accumulate(batch.term, axis=1)
        keys = pair_keys(np.arange(len(rising))[:, None], rising, self._count).ravel()
        row, width = batch.row[place, None], rising.shape[1]
        wanted = pair_keys(row, self.term_by_swap[batch.swaps[place]], self._count)
        column = np.minimum(np.searchsorted(keys, wanted) - row * width, width - 1)
        return np.take_along_axis(amounts, column, axis=1) * self._laid_out(self._kept)[batch.swaps[place]]

    def _laid_out(self, by_entry: Any) -> Any:
        column = np.arange(len(self._swap)) - np.searchsorted(self._swap, self._swap)
        table = np.zeros((len(self._expiry), column.max(initial=0) + 1), by_entry.dtype)
        table[self._swap, column] = by_entry
        return table

    def batch(self, swaps: Ints, row: Ints) -> SwapBatch:
        """The given swaps, which are sorted, on the given rows."""
        entries = np.flatnonzero(self._kept & np.isin(self._swap, swaps))
        owner, rows = np.searchsorted(swaps, self._swap[entries]), int(row.max()) + 1
        # A cell is one term of one row. A short row is padded with its first term, at a value of zero.
        cells, cell = np.unique(pair_keys(row[owner], self._term[entries], self._count), return_inverse=True)
        cell_row, cell_term = np.divmod(cells, self._count)
        first_cell = np.searchsorted(cell_row, np.arange(rows))
        column = np.arange(len(cells)) - first_cell[cell_row]
        term = np.repeat(cell_term[first_cell, None], column.max() + 1, axis=1)
        term[cell_row, column] = cell_term

        value, annuity = np.zeros((2, len(swaps), term.shape[1]))
        value[owner, column[cell]] = self._value[entries]
        annuity[owner, column[cell]] = self._annuity[entries]
        expiry = np.zeros(rows)
        expiry[row] = self._expiry[swaps]
        last = column[np.searchsorted(cells, pair_keys(row, self._last[swaps], self._count))]
        return SwapBatch(swaps, row, term, expiry, value, annuity, last)

    @cached_property
    def batches(self) -> list[SwapBatch]:
        """Every swap whose expiry is after today, in batches of like size and neighbouring expiries."""
        size = np.searchsorted(_SIZES, np.bincount(self._swap[self._kept], minlength=len(self._expiry)))
        batches = []
        for size_class in range(len(_SIZES) + 1):
            swaps = np.flatnonzero((size == size_class) & (self._expiry > 0))
            _, shared_row = np.unique(self._beginning[:, swaps], axis=1, return_inverse=True)
            part, row = np.divmod(shared_row.ravel(), MOST_ROWS)
            batches += [self.batch(swaps[part == number], row[part == number]) for number in np.unique(part)]
        return batches


def _coupon_terms(periods: Periods, variant: str) -> tuple[Floats, Bools, Floats]:
    """By period and term of ``τ L``: its present value, whether it is a bond, and the maturity if so."""
    parts = [value for value, _ in periods.terms(variant)]
    values = np.column_stack([-np.ones(len(periods)), *parts]) * periods.discount[:, None]
    is_bond = np.zeros(values.shape, bool)
    is_bond[:, 0] = True
    is_bond[:, 1] = (periods.index is None or variant == "b") & ~periods.mistimed
    maturity = np.column_stack([periods.payment, *[np.maximum(periods.start, 0)] * len(parts)])
    return values, is_bond, maturity
