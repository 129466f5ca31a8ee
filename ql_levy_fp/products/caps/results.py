"""What a cap engine reports for one instrument."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import QuantLib as ql
from numpy.typing import NDArray

from ...arrays import Floats
from ...market.dates import from_serial
from ...market.periods import quote_times
from ...methods import bachelier
from ...table import Table
from ..holdings import totals
from ..results import Results
from .terms import CapTerms, PricedCaps


@dataclass(frozen=True, repr=False)
class CapFloorResults(Results):
    """The value of a cap, a floor or a collar, and ``caplets``: one row for each coupon of its leg.

    A coupon that has been paid keeps its row, with a value of zero. ``normal_vol`` is the Bachelier vol that gives a
    caplet's price; it is empty for a collar, after the fixing, and where the time value is within its own error.
    """

    caplets: Table

    def _table(self) -> Table:
        return self.caplets


def cap_results(terms: CapTerms, priced: PricedCaps) -> CapFloorResults:
    """The results of a single instrument."""
    count = len(terms.leg)
    error, vol = np.zeros(count), np.full(count, None)
    for part in priced:
        caplets, position, found = part.holding.payoff, part.holding.position, part.valuation
        np.add.at(error, position, part.errors)
        known = (caplets.expiry > 0) & (found.time_value > found.error)
        if known.any() and not terms.is_collar:
            coupons = [ql.as_floating_rate_coupon(terms.leg[place]) for place in position]
            time = quote_times(caplets.periods.select(caplets.period), coupons)
            inputs = (array[known] for array in (found.time_value, caplets.annuity, caplets.moneyness, time))
            vol[position[known]] = bachelier.option_vols(*inputs)
    columns = {"normal_vol": vol, "npv": coupon_values(priced, count), "error_estimate": error}
    total = totals(priced, 1)
    return CapFloorResults(float(total.npv[0]), float(total.error[0]), _caplet_table(terms, priced, columns))


def digital_results(terms: CapTerms, priced: PricedCaps, cash_rate: float) -> CapFloorResults:
    """The same with each option made cash-or-nothing, which makes it worth its chance of exercise."""
    count = len(terms.leg)
    npv, error, probability = np.zeros(count), np.zeros(count), np.full(count, None)
    for part in priced:
        caplets, position, chance = part.holding.payoff, part.holding.position, part.valuation.exercise[:, 0]
        cash = cash_rate * part.holding.notional * caplets.annuity
        np.add.at(npv, position, cash * chance)
        np.add.at(error, position, abs(cash) * part.valuation.error / caplets.periods.discount[caplets.period])
        if not terms.is_collar:
            probability[position] = chance
    table = _caplet_table(terms, priced, {"probability": probability, "npv": npv, "error_estimate": error})
    return CapFloorResults(float(npv.sum()), float(error.sum()), table)


def coupon_values(priced: PricedCaps, count: int) -> Floats:
    """Sum the priced options of a single instrument by its ``count`` coupons."""
    values = np.zeros(count)
    for part in priced:
        np.add.at(values, part.holding.position, part.values)
    return values


def _caplet_table(terms: CapTerms, priced: PricedCaps, findings: Mapping[str, NDArray[Any]]) -> Table:
    """One row for each coupon of a single instrument: its terms, then the ``findings``."""
    forward = np.full(len(terms.leg), None)
    for part in priced:
        caplets = part.holding.payoff
        forward[part.holding.position] = caplets.periods.forward[caplets.period]
    coupons = [ql.as_floating_rate_coupon(flow) for flow in terms.leg]
    strikes = {"cap_rate": terms.cap_rates, "floor_rate": terms.floor_rates}
    columns = {
        "fixing_date": [coupon and from_serial(coupon.fixingDate().serialNumber()) for coupon in coupons],
        "payment_date": [from_serial(flow.date().serialNumber()) for flow in terms.leg],
        "notional": [coupon and coupon.nominal() for coupon in coupons],
        "forward": forward.tolist(),
        **{name: rates[: len(coupons)] for name, rates in strikes.items() if rates},
        **{name: column.tolist() for name, column in findings.items()},
    }
    formats = dict.fromkeys(("forward", *strikes, "normal_vol", "probability"), ".4%")
    formats |= {"notional": ",.12g", "npv": ",.8g", "error_estimate": ".1e"}
    return Table(list(columns), list(zip(*columns.values(), strict=True)), formats)
