"""Options on rates that are paid before or after the end of their period.

Such a payment changes the value of each term of the claim, by a gain that depends on the parameters. So the model's
value of the underlying is not the curve's. Time values are still measured from the curve's intrinsic value, which
needs no model, and the side that is in the money takes the difference: the timing adjustment.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ...arrays import Floats, Ints
from .kernel import Claims, Prices, price

SIDES = np.array([1.0, -1.0])
"""The call and the put, in the order of the columns that have one of each."""


@dataclass(frozen=True, eq=False)
class OptionPrices(Prices):
    """Calls and puts on forward values, with a row for each underlying and strike.

    ``time_value`` is the price of the side that is out of the money on the curve's forward, and ``gradient`` is of
    that. ``exercise`` has one column: the chance that the call is exercised.
    """

    timing: Floats
    """For the call and the put, the value beyond the curve's intrinsic value and ``time_value``."""
    timing_gradient: Floats | None

    @classmethod
    def certain(cls, intrinsic: Floats, parameters: int | None) -> OptionPrices:
        """Options with no time value, for ``fill`` to overwrite. ``parameters`` is the length of a gradient, if any."""
        count, exercise = len(intrinsic), (intrinsic > 0)[:, None].astype(float)
        gradient = None if parameters is None else np.zeros((count, parameters))
        timing_gradient = None if parameters is None else np.zeros((count, 2, parameters))
        return cls(np.zeros(count), np.zeros(count), exercise, gradient, np.zeros((count, 2)), timing_gradient)

    def fill(
        self,
        items: Ints,
        claims: Claims,
        tolerance: Floats,
        measure: Ints | int,
        gains: Floats | None,
        d_gains: Floats | None,
    ) -> None:
        """Price ``claims``, whose values are the curve's, into these rows. ``gains`` are what timing adds to them.

        The chance of exercise is under the measure of the term ``measure``.
        """
        prices = price(claims if gains is None else replace(claims, values=claims.values + gains), tolerance)
        self.time_value[items], self.error[items] = prices.time_value, prices.error
        self.exercise[items, 0] = prices.exercise[np.arange(len(items)), measure]
        if self.gradient is not None:
            self.gradient[items] = prices.gradient
        if gains is not None:
            self._adjust(items, claims.values.sum(axis=1), gains.sum(axis=1), prices.exercise, d_gains)

    def fill_certain(self, items: Ints, intrinsic: Floats, adjustment: Floats, d_adjustment: Floats | None) -> None:
        """Options that expire today, on underlyings with a timing adjustment. Its gradient has one term a row."""
        self.exercise[items, 0] = intrinsic + adjustment > 0
        self._adjust(items, intrinsic, adjustment, self.exercise[items], d_adjustment)

    def _adjust(
        self, items: Ints, intrinsic: Floats, adjustment: Floats, exercise: Floats, d_gains: Floats | None
    ) -> None:
        """Turn time values about the model's forward into ones about the curve's."""
        shares, outside = timing_shares(intrinsic), np.where(intrinsic > 0, -1.0, 1.0)
        self.time_value[items] += np.maximum(outside * (intrinsic + adjustment), 0)
        self.timing[items] = shares * adjustment[:, None]
        if self.gradient is not None and self.timing_gradient is not None and d_gains is not None:
            # A call's derivative in a term's value is that term's chance of exercise; a put's is one less.
            self.gradient[items] += np.einsum("it,itp->ip", exercise - (outside < 0)[:, None], d_gains)
            self.timing_gradient[items] = shares[..., None] * d_gains.sum(axis=1)[:, None]

    def excess(self, rows: Ints, side: Floats | Ints) -> Floats:
        """The value of these calls (``side`` 1) or puts (−1), less their intrinsic value on the curve's forward."""
        return self.time_value[rows] + self.timing[rows, side_column(side)]

    def total_gradient(self, amounts: Floats) -> Floats:
        """The derivatives in the parameters of a position with these amounts of each call and each put."""
        timing = np.tensordot(amounts, np.asarray(self.timing_gradient), 2)
        return amounts.sum(axis=1) @ np.asarray(self.gradient) + timing

    @property
    def adjustment(self) -> Floats:
        """The model's value of the underlying, less the curve's."""
        return self.timing @ SIDES


def side_column(side: Floats | Ints) -> Ints:
    """The place of each side in ``SIDES``."""
    return (side < 0).astype(np.int64)


def timing_shares(intrinsic: Floats) -> Floats:
    """What the call and the put take of the timing adjustment: by parity, all of it for the side in the money."""
    return SIDES * np.column_stack([intrinsic > 0, intrinsic <= 0])
