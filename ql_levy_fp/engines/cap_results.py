"""What a cap engine reports for one instrument."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import QuantLib as ql
from numpy.typing import NDArray

from ..arrays import Floats
from ..market.dates import from_serial
from ..market.periods import quote_times
from ..methods import bachelier
from ..products.caps import CapOptions, CapTerms
from ..table import Table
from .base import Results


class TimeValues(NamedTuple):
    """What an engine finds for ``CapOptions``. The first three have one entry an option, for a weight of one."""

    value: Floats
    """The price less the intrinsic value on the curve's forward. Only a timing adjustment can make it negative."""
    error: Floats
    adjustment: Floats
    """Today's value of the timing adjustment of the option's rate."""
    total_error: Floats | None = None
    """The error of each instrument's weighted sum, indexed by ``owner``. By default the options' errors add up."""


Priced = list[tuple[CapOptions, TimeValues]]
"""The options on each index, with what an engine found for them."""


class Totals(NamedTuple):
    """Values and their errors by instrument."""

    npv: Floats
    error: Floats


@dataclass(frozen=True, repr=False)
class CapFloorResults(Results):
    """The value of a cap, a floor or a collar, and ``caplets``: one row for each coupon of its leg.

    A coupon that has been paid keeps its row, with a value of zero. ``normal_vol`` is the Bachelier vol that gives a
    caplet's price; it is empty for a collar, after the fixing, and where the time value is within its own error.
    """

    caplets: Table

    def _table(self) -> Table:
        return self.caplets


def cap_results(terms: CapTerms, priced: Priced) -> CapFloorResults:
    """The results of a single instrument."""
    count = len(terms.leg)
    error, vol = np.zeros(count), np.full(count, None)
    for options, found in priced:
        np.add.at(error, options.position, abs(options.weight) * found.error)
        known = (options.periods.expiry[options.period] > 0) & (found.value > found.error)
        if known.any() and not terms.is_collar:
            coupons = [ql.as_floating_rate_coupon(terms.leg[position]) for position in options.position]
            time = quote_times(options.periods.select(options.period), coupons)
            inputs = (array[known] for array in (found.value, options.annuity, options.moneyness, time))
            vol[options.position[known]] = bachelier.option_vols(*inputs)
    columns = {"normal_vol": vol, "npv": coupon_values(priced, count), "error_estimate": error}
    total = totals(priced, 1)
    table = caplet_table(terms, [options for options, _ in priced], columns)
    return CapFloorResults(float(total.npv[0]), float(total.error[0]), table)


def totals(priced: Priced, count: int) -> Totals:
    """Sum priced options into the ``count`` instruments that own them."""
    npv, error = np.zeros(count), np.zeros(count)
    for options, found in priced:
        npv += np.bincount(options.owner, options.values(found.value), count)
        if found.total_error is None:
            error += np.bincount(options.owner, abs(options.weight) * found.error, count)
        else:
            error[: len(found.total_error)] += found.total_error
    return Totals(npv, error)


def coupon_values(priced: Priced, count: int) -> Floats:
    """Sum the priced options of a single instrument by its ``count`` coupons."""
    values = np.zeros(count)
    for options, found in priced:
        np.add.at(values, options.position, options.values(found.value))
    return values


def caplet_table(terms: CapTerms, parts: Sequence[CapOptions], findings: Mapping[str, NDArray[Any]]) -> Table:
    """One row for each coupon of a single instrument: its terms, then the ``findings``."""
    forward = np.full(len(terms.leg), None)
    for options in parts:
        forward[options.position] = options.periods.forward[options.period]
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
