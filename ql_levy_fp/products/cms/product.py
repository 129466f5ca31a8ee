"""Caps, swaps and bonds with CMS coupons. Swap rates of one index share a holding, and so do all known payments."""

from __future__ import annotations

import math
from collections.abc import Callable, Hashable, Sequence
from typing import Any, NamedTuple

import numpy as np
import QuantLib as ql

from ...arrays import Floats
from ...cautions import warn_of_one_factor
from ...errors import PricingError
from ...market import plausibility
from ...market.dates import DAYS_PER_YEAR, from_serial, index_name, model_time, months, today
from ...market.history import own_fixings
from ...market.identity import CurveNumbers
from ...market.periods import date_of, ibor_forward, last_settled, on_curves
from ...market.swap_indexes import CmsIndex, DatedFixings, fixing_swap, last_swap_date, swap_index_key, swap_rates_of
from ...market.swaption_swaps import SwapDates
from ...model import LevyForwardPriceModel, factor_model, require_index, require_states, require_within_horizon
from ...payoffs.payments import Payments
from ...payoffs.swap_rates import SwapRates, SwapSpreads
from ..base import Needs, Pricer, Product
from ..caps.product import CapProduct
from ..caps.terms import CapTerms
from ..coupon_kinds import ibor_index, last_date, require_horizon, warn_of_par_forwards
from ..holdings import Priced
from ..slips import warn_of_strikes
from .attachment import attach_cms, terms_of
from .results import CmsResults, cms_results
from .terms import CmsTerms, Floater, Flow, FlowHolding, Rate, is_cms, known_amount, legs_of, on_single_rates


class _Cash(NamedTuple):
    """A payment that needs no model. ``amount`` reads it from today's curves."""

    owner: int
    number: int  # of its flow
    flow: Flow
    amount: Callable[[], float]


class _Options(NamedTuple):
    """The Ibor and overnight coupons of one instrument that need the model, as caps and floors."""

    owner: int
    caps: CapProduct
    flow: list[int]  # by cap
    scale: list[float]


class _Rates:
    """The unfixed rates on one swap index or spread, with the swaps behind them by fixing date."""

    def __init__(self, index: CmsIndex) -> None:
        self._index, self._geared = index, swap_rates_of(index)
        self._swaps, self.held = dict[int, list[SwapDates]](), list[tuple[int, Rate]]()

    def swaps(self, fixing: int) -> list[SwapDates]:
        """One for each swap rate."""
        if fixing not in self._swaps:
            self._swaps[fixing] = [fixing_swap(index, date_of(fixing)) for _, index in self._geared]
        return self._swaps[fixing]

    def reader(self, model: LevyForwardPriceModel) -> Callable[[], FlowHolding]:
        """What gives the holding on today's curves."""
        table = np.array([(owner, rate.flow, *rate[2:]) for owner, rate in self.held]).T
        (owner, flow, fixing, payment), (amount, floor, cap, strike) = table[:4].astype(np.int64), table[4:]
        (fixings, swap), (payments, paid) = (np.unique(dates, return_inverse=True) for dates in (fixing, payment))
        dated = [
            DatedFixings(index, [(date, self._swaps[date][place]) for date in fixings.tolist()])
            for place, (_, index) in enumerate(self._geared)
        ]
        time, curve = (payment - today().serialNumber()) / DAYS_PER_YEAR, model.discount_curve

        def read() -> FlowHolding:
            discount = np.array([curve.discount(date_of(date)) for date in payments.tolist()])[paid]
            swaps, *others = (own.read(curve, model.dynamics.variant) for own in dated)
            terms, gearings = (
                (swaps, swap, time, discount, floor, cap, strike),
                (self._geared[0][0], self._geared[-1][0]),
            )
            payoff = SwapSpreads(*terms, others[0], gearings) if others else SwapRates(*terms)
            if not (np.isfinite(payoff.forward).all() and np.isfinite(discount).all()):
                raise PricingError(f"a forward or a discount factor for {self._index.name()} is not a usable number")
            return FlowHolding(payoff, owner, amount, flow)

        return read


class CmsProduct(Product[CmsTerms]):
    """Instruments with CMS coupons, with their dates resolved. Their other cash flows are part of their value."""

    instrument_type = ql.Instrument
    names = (*CapProduct.names, "swap or bond with CMS coupons")
    terms = staticmethod(terms_of)

    def __init__(self, instruments: Sequence[Any], model: LevyForwardPriceModel, curves_move: bool = False) -> None:
        self._now, self._settled = today().serialNumber(), on_curves(last_settled, model.discount_curve)
        self._curves, self._curves_move = CurveNumbers(), curves_move
        self._rates, self._cash, self._options = dict[Hashable, _Rates](), list[_Cash](), list[_Options]()
        super().__init__(instruments, model)
        self._readers = [rates.reader(model) for rates in self._rates.values() if rates.held]

    @classmethod
    def takes(cls, instrument: Any) -> bool:
        if isinstance(instrument, ql.CapFloor):  # one coupon tells, as a cap on a mixed leg is refused either way
            return any(map(is_cms, instrument.floatingLeg()[-1:]))
        return isinstance(instrument, ql.Instrument) and cls.attaches(instrument)

    @classmethod
    def attaches(cls, holder: Any) -> bool:
        return any(is_cms(flow) for leg in legs_of(holder) for flow in leg)

    def resolve(self, owner: int, terms: CmsTerms) -> None:
        if self._now < terms.since:
            raise PricingError(
                f"a coupon had fixed or been paid by {from_serial(terms.since)} when the model was attached; "
                "attach again on this date"
            )
        on_curves(self._resolve, owner, terms)
        if terms.coupon_bounds:
            warn_of_strikes(self.model, [("a CMS coupon", set(terms.coupon_bounds))])

    def _resolve(self, owner: int, terms: CmsTerms) -> None:
        """Nothing is kept for the instrument until all of it has passed."""
        alive = {number: flow for number, flow in enumerate(terms.flows) if flow.settles > self._settled}
        rates = [rate for rate in terms.rates if rate.flow in alive]
        floaters = [floater for floater in terms.floaters if floater.flow in alive]
        _require_one_currency([index for rate in terms.rates for index in rate.swap_indexes], floaters)
        unfixed = [(self._checked(rate), rate) for rate in rates if rate.fixing > self._now]
        modelled = [floater for floater in floaters if floater.needs_model]
        projected = [floater for floater in floaters if not floater.needs_model]
        warn_of_par_forwards([floater.coupon for floater in floaters if floater.unlike_tenor])

        amounts: list[tuple[int, Callable[[], float]]] = []
        amounts += [(rate.flow, _fixed_amount(rate)) for rate in rates if rate.fixing <= self._now]
        amounts += [(n, _signed(alive[n], known_amount, flow)) for n, flow in terms.known if n in alive]
        amounts += [(f.flow, _signed(alive[f.flow], _forward_amount, f)) for f in projected]
        amounts += [(f.flow, _signed(alive[f.flow], float, f.amount)) for f in floaters if f.amount]
        for _, amount in amounts:
            amount()
        fixed = {index.name(): index for rate in rates if rate.fixing <= self._now for index in rate.swap_indexes}
        for index in fixed.values():
            if index.forwardingTermStructure():
                plausibility.warn(plausibility.fixing_doubts(index, own_fixings(index)))
        if options := [(f.flow, alive[f.flow].sign * f.scale * held, cap) for f in modelled for held, cap in _caps(f)]:
            flows, scales, caps = map(list, zip(*options, strict=True))
            self._options.append(
                _Options(owner, CapProduct(caps, self.model, self._curves_move).checked(), flows, scales)
            )
        self._cash += [_Cash(owner, number, alive[number], amount) for number, amount in amounts]
        for group, rate in unfixed:
            group.held.append((owner, rate))

    def _checked(self, rate: Rate) -> _Rates:
        """The group of a rate that has yet to fix, if the model prices it."""
        model, geared = self.model, swap_rates_of(rate.cms_index)
        if (
            key := tuple((gearing, swap_index_key(index, self._curves)) for gearing, index in geared)
        ) not in self._rates:
            require_states(model)
            for _, index in geared:
                require_index(model, index.iborIndex())
            self._rates[key] = _Rates(rate.cms_index)
        for (_, index), swap in zip(geared, self._rates[key].swaps(rate.fixing), strict=True):
            end = int(max(swap.fixed.end[-1], swap.floating.end[-1]))
            what = f"the end of the swap behind the {index.tenor()} rate that fixes on {from_serial(rate.fixing)},"
            require_within_horizon(model, (end - self._now) / DAYS_PER_YEAR, what)
            require_horizon(model, end, max(swap.last_payment, rate.payment), self._now)
        return self._rates[key]

    def read(self) -> list[FlowHolding]:
        holdings = [on_curves(read) for read in self._readers]
        if factor_model(self.model).has_state:
            warn_of_one_factor([holding.payoff for holding in holdings])
        for owner, caps, flow, scale in self._options:
            for held in caps.read():
                owners, amount = np.full(len(held.owner), owner), held.amount * np.array(scale)[held.owner]
                holdings.append(FlowHolding(held.payoff, owners, amount, np.array(flow)[held.owner]))
        return [*holdings, on_curves(self._payments)] if self._cash else holdings

    def _payments(self) -> FlowHolding:
        curve, cash = self.model.discount_curve, self._cash
        value = np.array([part.amount() * curve.discount(date_of(part.flow.payment)) for part in cash])
        if not np.isfinite(value).all():
            date = from_serial(cash[np.isfinite(value).argmin()].flow.payment)
            raise PricingError(f"the amount or the discount factor of the payment on {date} is not a usable number")
        owner, number, settles = np.array([(part.owner, part.number, part.flow.settles) for part in cash], np.int64).T
        notional = np.array([abs(part.flow.notional or 0.0) for part in cash])
        payments = Payments((settles - self._now) / DAYS_PER_YEAR, value, notional.max() or 1.0)
        return FlowHolding(payments, owner, np.ones(len(cash)), number)

    def exercise_gains(self, values: Floats) -> Floats:
        return np.zeros(self.count)  # coupons pay cash

    @classmethod
    def needs(cls, instrument: Any) -> Needs | None:
        terms, now = cls.terms(instrument), today().serialNumber()
        rates = [rate for rate in terms.rates if rate.fixing > now]
        floaters = [floater for floater in terms.floaters if floater.needs_model]
        indexes = [index.iborIndex() for rate in rates for index in rate.swap_indexes]
        indexes += [ibor_index(floater.coupon) for floater in floaters]
        if not indexes:
            return None
        dates = [last_date(floater.coupon, ibor_index(floater.coupon)) for floater in floaters]
        swaptions = set[tuple[float, float]]()
        for rate in rates:
            for index in rate.swap_indexes:
                swaptions.add((model_time(date_of(rate.fixing)), months(index.tenor()) / 12))
                dates += [last_swap_date(index, date_of(rate.fixing)), date_of(rate.payment)]
        single = (rate for rate in rates if len(rate.swap_indexes) == 1)  # a spread's strike is no swaption's
        strikes = sorted({bound for rate in single for bound in (rate.floor, rate.cap) if math.isfinite(bound)})
        distinct = list({index_name(index): index for index in indexes}.values())
        expiries, tenors = ([pair[part] for pair in sorted(swaptions)] for part in (0, 1))
        return Needs(distinct, max(dates), strikes, expiries, tenors, mean_reversion=bool(rates), wings=bool(rates))

    @staticmethod
    def strikes(instrument: Any) -> set[float]:
        return CapProduct.strikes(instrument) if isinstance(instrument, ql.CapFloor) else set()

    @staticmethod
    def floating_leg(instrument: Any) -> list[ql.CashFlow]:
        return [part for leg in legs_of(instrument) for flow in leg for part in on_single_rates(flow)]

    def results(self, terms: CmsTerms, priced: Sequence[Priced[Any]]) -> CmsResults:
        return cms_results(terms, priced, self.model)

    @classmethod
    def attach(cls, instrument: Any, model: LevyForwardPriceModel, price: Pricer) -> None:
        if isinstance(instrument, ql.CapFloor):
            super().attach(instrument, model, price)
        else:
            attach_cms(instrument, model, price, cls)


def _require_one_currency(indexes: Sequence[ql.SwapIndex], floaters: Sequence[Floater]) -> None:
    currencies = (index.currency() for index in (*indexes, *(floater.coupon.index() for floater in floaters)))
    if len(codes := sorted({currency.code() for currency in currencies if not currency.empty()})) > 1:
        raise PricingError(f"the instrument has rates in {' and '.join(codes)}, and a model has one currency")


def _caps(floater: Floater) -> list[tuple[float, CapTerms]]:
    """A coupon as multiples of caps and floors. A cap less a floor at zero is its rate, with its timing adjustment."""
    leg, (floor, cap) = [floater.coupon], floater.bounds
    floors = [] if floor is None else [(1.0, CapTerms(leg, [], [floor]))]
    caps = [] if cap is None else [(-1.0, CapTerms(leg, [cap], []))]
    return [(1.0, CapTerms(leg, [0.0], [0.0])), *floors, *caps]


def _signed(flow: Flow, amount: Callable[[Any], float], argument: Any) -> Callable[[], float]:
    return lambda: flow.sign * amount(argument)


def _fixed_amount(rate: Rate) -> Callable[[], float]:
    return lambda: rate.amount * (min(max(rate.past_fixing(), rate.floor), rate.cap) - rate.strike)


def _forward_amount(floater: Floater) -> float:
    coupon = floater.coupon
    rate = coupon.gearing() * ibor_forward(coupon, coupon.isInArrears()) + coupon.spread()
    return floater.scale * coupon.nominal() * coupon.accrualPeriod() * rate
