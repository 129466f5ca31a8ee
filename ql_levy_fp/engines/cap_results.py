"""What a cap engine reports for one instrument."""

from __future__ import annotations

import html
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import QuantLib as ql

from ..arrays import Floats
from ..market.dates import from_serial
from ..market.periods import quote_times
from ..numerics import bachelier
from ..table import Table
from .cap_resolution import CapOptions, CapTerms


class TimeValues(NamedTuple):
    """What an engine finds for ``CapOptions``. The first two have one entry an option, for a weight of one."""

    value: Floats
    """The price less the intrinsic value on the forward. It is the same for a call and a put, and never negative."""
    error: Floats
    total_error: Floats | None = None
    """The error of each instrument's weighted sum, indexed by ``owner``. By default the options' errors add up."""


@dataclass(frozen=True, repr=False)
class CapFloorResults:
    """The value of a cap, a floor or a collar, and ``caplets``: one row for each coupon of its leg.

    A coupon that has been paid keeps its row, with a value of zero. ``normal_vol`` is the Bachelier vol that gives a
    caplet's price; it is empty for a collar, after the fixing, and where the time value is within its own error.
    """

    npv: float
    error_estimate: float
    caplets: Table

    def to_pandas(self) -> Any:
        """The caplets as a ``pandas.DataFrame``."""
        return self.caplets.to_pandas()

    def _title(self) -> str:
        return f"NPV {self.npv:,.10g}, error estimate {self.error_estimate:.2g}"

    def __repr__(self) -> str:
        return f"{self._title()}\n{self.caplets!r}"

    def _repr_html_(self) -> str:
        return f"<p>{html.escape(self._title())}</p>{self.caplets._repr_html_()}"


def caplet_table(terms: CapTerms, priced: Sequence[tuple[CapOptions, TimeValues]]) -> Table:
    """One row for each coupon of a single instrument."""
    count = len(terms.leg)
    npv, error, forward, vol = np.zeros(count), np.zeros(count), np.full(count, None), np.full(count, None)
    strikes = {name: rates for name, rates in (("cap", terms.cap_rates), ("floor", terms.floor_rates)) if rates}
    for options, found in priced:
        np.add.at(npv, options.position, options.values(found.value))
        np.add.at(error, options.position, abs(options.weight) * found.error)
        forward[options.position] = options.periods.forward[options.period]
        known = (options.periods.expiry[options.period] > 0) & (found.value > found.error) & (len(strikes) == 1)
        if known.any():
            time = quote_times(options.periods)[options.period]
            inputs = (array[known] for array in (found.value, options.annuity, options.moneyness, time))
            vol[options.position[known]] = bachelier.option_vols(*inputs)
    coupons = [ql.as_floating_rate_coupon(flow) for flow in terms.leg]
    columns = {
        "fixing_date": [coupon and from_serial(coupon.fixingDate().serialNumber()) for coupon in coupons],
        "payment_date": [from_serial(flow.date().serialNumber()) for flow in terms.leg],
        "notional": [coupon and coupon.nominal() for coupon in coupons],
        "forward": forward.tolist(),
        **{f"{name}_rate": rates[:count] for name, rates in strikes.items()},
        "normal_vol": vol.tolist(),
        "npv": npv.tolist(),
        "error_estimate": error.tolist(),
    }
    formats = dict.fromkeys(("forward", "cap_rate", "floor_rate", "normal_vol"), ".4%")
    formats |= {"notional": ",.12g", "npv": ",.8g", "error_estimate": ".1e"}
    return Table(list(columns), list(zip(*columns.values(), strict=True)), formats)
