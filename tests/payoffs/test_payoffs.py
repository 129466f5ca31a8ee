"""Payoffs on plain arrays, and what ``value`` gives for each kind."""

from dataclasses import replace

import numpy as np
import pytest

import ql_levy_fp as lfp
from ql_levy_fp.methods.value import value
from ql_levy_fp.payoffs.caplets import Caplets
from ql_levy_fp.payoffs.swaps import ExerciseRights, Swaps, Swaptions
from ql_levy_fp.payoffs.terms import Floating, Flows

from ..support import plain

FRAME = plain.frame(6)
PERIODS = plain.periods([1.0, 1.5, 2.0, 2.5])
LATE = replace(PERIODS, payment=PERIODS.end + 1, discount=plain.discount(PERIODS.end + 1))


def nig(variant="a"):
    return lfp.parametric(variant, alpha=60, beta=5, delta=0.012, a=-0.08, a_d=0.002, a_l=0.02)


def swaps_from(periods, firsts):
    """For each first period, the swap from there to the last, with fixed coupons on the same dates."""
    swap, period = np.array([(n, p) for n, first in enumerate(firsts) for p in range(first, len(periods))]).T
    annuity = (periods.accrual * periods.discount)[period]
    flows = Flows(swap, periods.payment[period], np.zeros(len(swap)), annuity)
    return Swaps(periods.expiry[firsts], periods, Floating(swap, period, np.ones(len(swap))), flows)


@pytest.mark.parametrize("periods", [PERIODS, LATE], ids=["on time", "late"])
def test_rows_in_any_order_and_with_repeats_get_their_own_prices(periods):
    period, strike = np.array([3, 0, 3, 3, 1]), np.array([0.01, 0.0, 0.01, 0.01, -0.01])
    side = np.array([1.0, -1.0, -1.0, 1.0, 1.0])
    together = value(Caplets(periods, period, strike, side), nig(), FRAME, gradient=True)
    for row in range(len(period)):
        alone = value(Caplets(periods, period[[row]], strike[[row]], side[row]), nig(), FRAME, gradient=True)
        assert together.value[row] == pytest.approx(alone.value[0], abs=1e-13)
        assert together.exercise[row] == pytest.approx(alone.exercise[0], abs=1e-10)
        assert together.gradient[row] == pytest.approx(alone.gradient[0], abs=1e-10)


@pytest.mark.parametrize("variant", "ab")
@pytest.mark.parametrize("side", [1.0, -1.0])
@pytest.mark.parametrize("periods", [PERIODS, LATE], ids=["on time", "late"])
def test_one_period_has_one_price_and_gradient_as_any_kind_of_payoff(periods, side, variant):
    """The induction's gradient is by differences, and so checks the two analytic ones."""
    swaps, strike = swaps_from(periods, [3]), np.array([0.004])
    caplet, swaption, rights = (
        value(payoff, nig(variant), FRAME, tolerance, gradient=True)
        for payoff, tolerance in (
            (Caplets(periods, np.array([3]), strike, side), None),
            (Swaptions(swaps, np.array([0]), strike, side), None),
            (ExerciseRights(swaps, strike[0], side), 1e-8),
        )
    )
    assert swaption.value == pytest.approx(caplet.value, abs=1e-13)
    assert swaption.gradient == pytest.approx(caplet.gradient, abs=1e-11)
    assert abs(rights.value - caplet.value) <= rights.error <= 1e-8
    assert rights.gradient == pytest.approx(caplet.gradient, rel=1e-3, abs=1e-8)


@pytest.mark.parametrize("variant", "ab")
@pytest.mark.parametrize("periods", [PERIODS, LATE], ids=["on time", "late"])
def test_deltas_turn_a_move_in_the_present_values_into_the_gain_of_a_repricing(periods, variant):
    strike, side = np.array([-0.01, 0.004, 0.02]), np.array([1.0, -1.0, 1.0])
    moves = 1e-7 * np.random.default_rng(3).normal(size=(3, len(periods)))

    def payoffs(sign):
        names = ("forward", "growth", "discount")
        moved = replace(
            periods, **{name: getattr(periods, name) + sign * x for name, x in zip(names, moves, strict=True)}
        )
        swaps = swaps_from(moved, [0, 1, 3])
        swaps = replace(swaps, expiry=swaps.expiry * [0, 1, 1])  # the first is entered today
        return Caplets(moved, np.array([3, 0, 3]), strike, side), Swaptions(swaps, np.array([0, 2, 1]), strike, side)

    for base, up, down in zip(*map(payoffs, (0, 1, -1)), strict=True):
        deltas = value(base, nig(variant), FRAME, deltas=True).deltas
        gain = (deltas * (up.present_values(variant) - down.present_values(variant))).sum(axis=1)
        expected = value(up, nig(variant), FRAME).value - value(down, nig(variant), FRAME).value
        assert gain == pytest.approx(expected, rel=1e-6, abs=1e-14)
