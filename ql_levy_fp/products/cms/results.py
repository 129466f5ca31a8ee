"""What an engine reports for one instrument with CMS coupons."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ...arrays import Floats
from ...market.dates import from_serial, today
from ...methods.convexity import adjustments, beyond_strikes, convexity
from ...model import LevyForwardPriceModel, factor_model
from ...payoffs.swap_rates import SwapRates
from ...record import FitRecord
from ...table import Table
from ..holdings import Priced, totals
from ..results import Results
from .terms import CmsTerms, FlowHolding

_COLUMNS = ("leg", "payment_date", "fixing_date", "index", "notional")
_RATES = ("forward", "convexity_adjustment", "beyond_quotes")


@dataclass(frozen=True, repr=False)
class CmsResults(Results):
    """The value of a cap, a swap or a bond with CMS coupons.

    Attributes
    ----------
    coupons : Table
        One row for each unpaid cash flow. A CMS coupon's has its swap rate's ``forward``, that rate's
        ``convexity_adjustment``, and under ``beyond_quotes`` the part of the adjustment that comes from swaptions
        beyond the strikes of the fit. All three are decimal rates, before gearing, caps and floors. A CMS
        spread coupon's are those of its spread.
    convexity_value : float
        The part of ``npv`` that is convexity adjustment, in the currency of the notional: the value, less what it
        would be if each swap rate kept the law that its swaptions give it. For a spread, it is the value
        less what it would be with the spread shifted back by its adjustment.
    beyond_quotes_value : float or None
        The part of ``convexity_value`` that comes from beyond the strikes of the fit. It is ``None``, as the column
        is, if the model was not fitted.
    """

    coupons: Table
    convexity_value: float
    beyond_quotes_value: float | None

    def _table(self) -> Table:
        return self.coupons

    def _title(self) -> str:
        beyond = self.beyond_quotes_value
        note = "" if beyond is None else f", of which {beyond:,.6g} from beyond the quoted strikes"
        return f"{super()._title()}; convexity {self.convexity_value:,.6g}{note}"


def cms_results(terms: CmsTerms, priced: Sequence[Priced[FlowHolding]], model: LevyForwardPriceModel) -> CmsResults:
    """The results of a single instrument."""
    count, record, factors = len(terms.flows), model.fitted_to, factor_model(model)
    npv, error = np.zeros((2, count))
    forward, adjustment, beyond = np.full((3, count), None)
    convexity_value, beyond_value = 0.0, 0.0
    has_strikes = record is not None
    for part in priced:
        payoff, flow = part.holding.payoff, part.holding.flow
        np.add.at(npv, flow, part.values)
        np.add.at(error, flow, part.errors)
        if not isinstance(payoff, SwapRates):
            continue
        weight, forward[flow] = part.holding.amount * payoff.discount, payoff.forward.tolist()
        bare, paid = convexity(payoff, factors, lambda rate: adjustments(rate, factors))
        adjustment[flow], convexity_value = bare.tolist(), convexity_value + float(weight @ paid)
        if record is not None:
            bare, paid = convexity(
                payoff, factors, lambda rate: beyond_strikes(rate, *quoted_strikes(rate, record), factors)
            )
            beyond[flow], beyond_value = bare.tolist(), beyond_value + float(weight @ paid)
    held = {number for part in priced for number in part.holding.flow.tolist()}
    for rate in terms.rates:
        if rate.fixing <= today().serialNumber() and rate.flow in held:
            forward[rate.flow], adjustment[rate.flow] = rate.past_fixing(), 0.0
            beyond[rate.flow] = 0.0 if has_strikes else None

    figures = zip(terms.flows, *(column.tolist() for column in (forward, adjustment, beyond, npv, error)), strict=True)
    rows_ = [
        (
            flow.leg,
            from_serial(flow.payment),
            flow.fixing and from_serial(flow.fixing),
            flow.index_name,
            flow.notional,
            *own,
        )
        for flow, *own in figures
    ]
    formats = dict.fromkeys(_RATES, ".4%") | {"notional": ",.12g", "npv": ",.8g", "error_estimate": ".1e"}
    table, total = Table([*_COLUMNS, *_RATES, "npv", "error_estimate"], rows_, formats), totals(priced, 1)
    beyond_quotes = beyond_value if has_strikes else None
    return CmsResults(float(total.npv[0]), float(total.error[0]), table, convexity_value, beyond_quotes)


def quoted_strikes(payoff: SwapRates, record: FitRecord) -> tuple[Floats, Floats]:
    """By row, the lowest and the highest strike that the fit saw, as far from the forward as they were then.

    They are those of the nearest swaption that had a smile, by the ratios of expiry and of tenor. With none, both are
    the forward, so that the whole adjustment comes from beyond them.
    """
    offsets: dict[tuple[float, float], list[float]] = {}
    for quote in record.quotes:
        if quote.kind == "swaption" and quote.weight and not quote.suspect:
            offsets.setdefault((quote.expiry, quote.tenor), []).append(quote.strike_offset)
    smiles = np.array([(*swaption, min(own), max(own)) for swaption, own in offsets.items() if len(own) > 1])
    if not len(smiles):
        return payoff.forward, payoff.forward
    swaps = payoff.swaps
    end = np.zeros(len(swaps))
    np.maximum.at(end, swaps.flows.swap, swaps.flows.time)
    own = np.column_stack([swaps.expiry, end - swaps.expiry])
    nearest = abs(np.log(own[:, None] / smiles[:, :2])).sum(axis=2).argmin(axis=1)
    low, high = smiles[nearest[payoff.swap], 2:].T
    return payoff.forward + np.minimum(low, 0), payoff.forward + np.maximum(high, 0)
