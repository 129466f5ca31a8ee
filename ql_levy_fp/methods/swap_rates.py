"""Payments of a swap rate, as functions of the state.

At its fixing, a swap's floating leg and its annuity are each a sum of the martingales ``M(v)``. The swap rate is their
ratio, so it is a smooth function of the state, and a payment of it is an expectation under the measure of the bond that
matures on the payment date. The rate crosses a cap or a floor where a swaption at that strike is exercised. It need not
rise with the state, so every crossing is found, and the rate is integrated between those that leave it unbounded.

The gradient is analytic, except under a law so peaked that no panel resolves its density. It is then by differences.

That is the method for one rate on one state. Two states, and spreads, go to ``cubature``.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..arrays import Floats, Ints
from ..dynamics.factor_model import FactorModel
from ..errors import PricingError
from ..payoffs.swap_rates import SwapRates
from .cubature.means import Means, cubature_means
from .differences import differences
from .fourier.expectation import ERROR, GRADIENT, VALUE, Expectations, Spans
from .request import Request
from .swap_fixings import LAW_TOLERANCE, Fixings, fixings_of
from .valuation import Valuation

TOLERANCE = 1e-9
"""The default error allowed in one row, per unit of notional."""


def value_swap_rates(payoff: SwapRates, model: FactorModel, request: Request) -> Valuation:
    """Price bounded swap rates. The time value holds the convexity adjustment, and so may be negative."""
    found = expected_rates(payoff, model, request._replace(tolerance=request.tolerance / payoff.discount))
    if (infinite := np.isinf(found.mean)).any():
        row = int(infinite.argmax())
        raise PricingError(
            f"the swap rate that fixes in {payoff.swaps.expiry[payoff.swap[row]]:.2f} years and is paid in "
            f"{payoff.payment[row]:.2f} has no finite mean in this model, whose tail is too heavy. Cap the rate, "
            "or use a driver with thinner tails"
        )
    mean = np.clip(found.mean, payoff.floor, payoff.cap)  # what this removes is within the error
    discount = payoff.discount[:, None]
    return replace(
        Valuation.certain(payoff.intrinsic),
        time_value=payoff.discount * (mean - np.clip(payoff.forward, payoff.floor, payoff.cap)),
        error=payoff.discount * found.error,
        exercise=np.zeros((len(payoff), 0)),
        gradient=discount * found.gradient if request.gradient else None,
        deltas=None if found.deltas is None else np.column_stack([discount * found.deltas, mean - payoff.strike]),
    )


def expected_rates(payoff: SwapRates, model: FactorModel, request: Request) -> Means:
    """By row, the mean of the bounded rate under its payment's measure. It may be infinite."""
    if model.has_state and len(payoff.geared_swaps) == 1:
        table = _on_one_state(payoff, model, request)
        found = Means(table[:, VALUE], table[:, ERROR], table[:, GRADIENT], None)
    else:
        found = cubature_means(payoff, model, request)
    if not (found.error <= 1e3 * request.tolerance + 1e-8 * abs(found.mean)).all():
        raise PricingError(
            "the integral over a swap rate failed: a tail of the model is too heavy for it, or the driver's cumulant, "
            "strip, drift or cone is wrong"
        )
    return found


def _on_one_state(payoff: SwapRates, model: FactorModel, request: Request) -> Floats:
    """A table of integrals by row."""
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
    if request.gradient and (rows := np.flatnonzero(peaked & np.isfinite(table[:, VALUE]))).size:
        part = payoff.bounded(rows, payoff.floor[rows], payoff.cap[rows])
        plain = Request(request.tolerance[rows], False, None, request.rough)
        table[rows, GRADIENT] = differences(lambda moved: expected_rates(part, moved, plain).mean, model)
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
