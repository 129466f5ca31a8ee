"""The one record in which every method gives its prices."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..arrays import Floats, Ints


@dataclass(frozen=True, eq=False)
class Valuation:
    """Present values, with one entry for each row of a payoff."""

    intrinsic: Floats
    """The value if every rate fixes at today's forward. It needs no model."""
    time_value: Floats
    """The rest, to its full relative precision. Only a timing adjustment can make it negative."""
    error: Floats
    """An estimate, from above, of the absolute error."""
    exercise: Floats
    """By row and exercise date, the chance of exercise under the forward measure of the last floating payment.

    With several dates it has no columns, unless ``chances`` were asked for.
    """
    adjustment: Floats
    """The timing adjustment of a European option's underlying: the model's value of it, less the curves'."""
    gradient: Floats | None = None
    """By row and parameter, the derivative of the value, if it was asked for."""
    deltas: Floats | None = None
    """The derivative of each row's value in each of its ``present_values``, if asked for and the method has them.

    Where a present value is exactly zero, the entry may be any finite number.
    """

    @classmethod
    def certain(cls, intrinsic: Floats, parameters: int | None = None) -> Valuation:
        """Rows with no time value, for a method to fill. ``parameters`` is the length of a gradient, if any."""
        time_value, error, adjustment = np.zeros((3, len(intrinsic)))
        gradient = None if parameters is None else np.zeros((len(intrinsic), parameters))
        return cls(intrinsic, time_value, error, (intrinsic > 0)[:, None].astype(float), adjustment, gradient)

    @property
    def value(self) -> Floats:
        """The price."""
        return self.intrinsic + self.time_value

    def select(self, rows: Ints) -> Valuation:
        """The given rows."""
        slopes = (None if array is None else array[rows] for array in (self.gradient, self.deltas))
        arrays = (self.intrinsic, self.time_value, self.error, self.exercise, self.adjustment)
        return Valuation(*(array[rows] for array in arrays), *slopes)
