"""``value``: the price of any payoff, with its error and its gradient.

Each kind of payoff has one method, which ``_METHODS`` names. Where the dynamics have no analytic gradient, it
is taken by differences, so no caller needs to know which it got.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ..dynamics.base import Dynamics
from ..dynamics.factor_model import FactorModel
from ..dynamics.frame import Frame
from ..payoffs.base import Numbers, Payoff
from ..payoffs.caplets import Caplets
from ..payoffs.payments import Payments
from ..payoffs.swap_rates import SwapRates, SwapSpreads
from ..payoffs.swaps import AmericanRights, ExerciseRights, Swaptions
from . import swap_rates
from .differences import differences
from .fourier import kernel
from .fourier.caplets import value_caplets
from .fourier.plans import Plans
from .fourier.swaptions import value_swaptions
from .induction import americans, bermudans
from .request import Request
from .valuation import Valuation


class _Method(NamedTuple):
    value: Callable[[Any, FactorModel, Request], Valuation]
    tolerance: float  # by default, per unit of notional


def _value_payments(payments: Payments, model: FactorModel, request: Request) -> Valuation:
    found = Valuation.certain(payments.intrinsic, len(model.parameter_names) if request.gradient else None)
    return replace(found, deltas=np.ones((len(payments), 1))) if request.deltas else found


_METHODS: dict[type[Payoff], _Method] = {
    Payments: _Method(_value_payments, 0.0),
    Caplets: _Method(value_caplets, kernel.TOLERANCE),
    Swaptions: _Method(value_swaptions, kernel.TOLERANCE),
    SwapRates: _Method(swap_rates.value_swap_rates, swap_rates.TOLERANCE),
    SwapSpreads: _Method(swap_rates.value_swap_rates, swap_rates.TOLERANCE),
    ExerciseRights: _Method(bermudans.value_rights, bermudans.TOLERANCE),
    AmericanRights: _Method(americans.value_american, bermudans.TOLERANCE),
}


def default_tolerance(payoff: Payoff) -> float:
    """The error that ``value`` allows in each row unless told otherwise, per unit of its notional."""
    return _METHODS[type(payoff)].tolerance


def value(
    payoff: Payoff,
    dynamics: Dynamics,
    frame: Frame,
    tolerance: Numbers | None = None,
    gradient: bool = False,
    plans: Plans | None = None,
    rough: bool = False,
    chances: bool = False,
    deltas: bool = False,
) -> Valuation:
    """Price each row of a payoff.

    Parameters
    ----------
    payoff : Payoff
        What is priced, on today's curves.
    dynamics : Dynamics
        The random part of the model.
    frame : Frame
        The model's grid of dates.
    tolerance : float or array, optional
        The error allowed in each row, per unit of its notional. The default is ``default_tolerance(payoff)``.
    gradient : bool
        Whether to give the derivatives in ``dynamics.parameters`` too.
    plans : Plans, optional
        A store that the caller keeps for this payoff, so that a repeated pricing does not plan its integrals again.
    rough : bool
        Integrate over time with a cheaper rule, which is several times faster for overnight periods. Prices stay
        smooth in the parameters, which is what an optimiser needs, but the error estimate may then be too low.
    chances : bool
        Whether to find the chances of exercise on several dates, which takes more work. A European always has its own.
    deltas : bool
        Whether to give the derivatives in ``payoff.present_values`` too. A method that has none leaves them ``None``.

    Returns
    -------
    Valuation
        Values, time values, errors and chances of exercise by row.

    Raises
    ------
    PricingError
        If these dynamics cannot price the payoff, or its value is infinite in them.
    """
    method, model = _METHODS[type(payoff)], FactorModel(dynamics, frame)
    allowed = np.broadcast_to((method.tolerance if tolerance is None else tolerance) * payoff.notional, len(payoff))
    analytic = model.has_gradient
    found = method.value(payoff, model, Request(allowed, gradient and analytic, plans, rough, chances, deltas))
    if analytic or not gradient:
        return found
    afresh = Request(allowed, False, None, rough)  # a kept plan would make a difference depend on the order of steps
    slopes = differences(lambda moved: method.value(payoff, moved, afresh).time_value, model)
    return replace(found, gradient=slopes)
