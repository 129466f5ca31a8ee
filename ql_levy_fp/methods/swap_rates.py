"""Payments of a swap rate, as functions of the state.

At its fixing, a swap's floating leg and its annuity are each a sum of the martingales ``M(v)``. The swap rate is their
ratio, so it is a smooth function of the state, and a payment of it is an expectation under the measure of the bond that
matures on the payment date. The rate crosses a cap or a floor where a swaption at that strike is exercised. It need not
rise with the state, so every crossing is found, and the rate is integrated between those that leave it unbounded.

The gradient is analytic, except under a law so peaked that no panel resolves its density. It is then by differences.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..arrays import Floats, Ints
from ..dynamics.factor_model import FactorModel
from ..errors import PricingError
from ..payoffs.swap_rates import SwapRates
from .differences import differences
from .fourier.expectation import ERROR, GRADIENT, VALUE, Expectations, Spans
from .request import Request
from .swap_fixings import LAW_TOLERANCE, Fixings, fixings_of
from .valuation import Valuation

TOLERANCE = 1e-9
"""The default error allowed in one row, per unit of notional."""


def value_swap_rates(payoff: SwapRates, model: FactorModel, request: Request) -> Valuation:
    """Price bounded swap rates. The time value holds the convexity adjustment, and so may be negative."""
    table = expected_rates(payoff, model, request._replace(tolerance=request.tolerance / payoff.discount))
    if (infinite := np.isinf(table[:, VALUE])).any():
        row = int(infinite.argmax())
        raise PricingError(
            f"the swap rate that fixes in {payoff.swaps.expiry[payoff.swap[row]]:.2f} years and is paid in "
            f"{payoff.payment[row]:.2f} has no finite mean in this model, whose upper tail is too heavy. Cap the rate, "
            "or use a driver with thinner tails"
        )
    mean = np.clip(table[:, VALUE], payoff.floor, payoff.cap)  # what this removes is within the error
    return replace(
        Valuation.certain(payoff.intrinsic),
        time_value=payoff.discount * (mean - np.clip(payoff.forward, payoff.floor, payoff.cap)),
        error=payoff.discount * table[:, ERROR],
        exercise=np.zeros((len(payoff), 0)),
        gradient=payoff.discount[:, None] * table[:, GRADIENT] if request.gradient else None,
    )


def expected_rates(payoff: SwapRates, model: FactorModel, request: Request) -> Floats:
    """A table by row of the mean of the bounded rate, under its payment's measure. The mean may be infinite."""
    table = np.zeros((len(payoff), 2 + request.gradient * len(model.parameter_names)))
    peaked = np.zeros(len(payoff), bool)
    for fixings, rows, place in fixings_of(payoff, model, request.gradient, request.plans):
        laws, floor, cap = fixings.laws, payoff.floor[rows], payoff.cap[rows]
        allowed = np.full(len(laws.rows), np.inf)
        np.minimum.at(allowed, place, request.tolerance[rows])
        allowed = 2 ** np.floor(np.log2(allowed))  # so that a bump of the curves finds the same panels
        table[rows, VALUE] = np.clip(fixings.rates(laws.rows, laws.centre)[place], floor, cap)
        table[rows, ERROR], peaked[rows] = LAW_TOLERANCE, ~laws.smooth[place]
        owner, spans = _between_bounds(fixings, place, floor, cap)
        np.add.at(table, rows[owner], Expectations(laws, fixings, allowed).changes(spans))
    if not (table[:, ERROR] <= 1e3 * request.tolerance + 1e-8 * abs(table[:, VALUE])).all():
        raise PricingError("the integral over a swap rate failed: check the driver's cumulant, strip, drift and cone")
    if request.gradient and (rows := np.flatnonzero(peaked & np.isfinite(table[:, VALUE]))).size:
        part = payoff.bounded(rows, payoff.floor[rows], payoff.cap[rows])
        plain = Request(request.tolerance[rows], False, None, request.rough)
        table[rows, GRADIENT] = differences(lambda moved: expected_rates(part, moved, plain)[:, VALUE], model)
    return table


def _between_bounds(fixings: Fixings, row: Ints, floor: Floats, cap: Floats) -> tuple[Ints, Spans]:
    """The spans of the state on which each rate lies between its bounds, after their places in ``row``."""
    every, endless = np.arange(len(row)), np.full(len(row), np.inf)
    parts = [(every, -endless), fixings.crossings(row, floor), fixings.crossings(row, cap), (every, endless)]
    owner, x = map(np.concatenate, zip(*parts, strict=True))
    order = np.lexsort((x, owner))
    owner, x = owner[order], x[order]
    first = np.flatnonzero((owner[1:] == owner[:-1]) & (x[1:] > x[:-1]))
    owner, spans = owner[first], Spans(row[owner[first]], x[first], x[first + 1])

    # The rate stays on one side of each bound throughout a span, so one point tells: one near the centre.
    margin = np.minimum(fixings.laws.deviation[spans.row], (spans.end - spans.start) / 2)
    rate = fixings.rates(spans.row, np.clip(fixings.laws.centre[spans.row], spans.start + margin, spans.end - margin))
    inside = (floor[owner] <= rate) & (rate <= cap[owner])
    return owner[inside], spans.select(inside)
