"""Attach a model to the capped and floored coupons of a leg, a bond or a swap.

Each coupon gets a stock pricer of its own, on the inputs that ``vols`` finds. The model prices a plain twin of
the coupon, because holding the coupon itself would close a cycle of references through C++.
"""

from __future__ import annotations

import contextlib
import functools
import weakref
from collections.abc import Callable, Iterable, Sequence
from typing import Any, ClassVar

import QuantLib as ql

from ...errors import InputError, LevyError, PricingError
from ...market.dates import is_overnight, today
from ...market.periods import DatedCoupons, coupon_row, has_stub_index, on_curves, refusal
from ...model import LevyForwardPriceModel, changes_of
from ...warn import warn
from ..bridge import Bridge, explain_errors
from ..caps.terms import CapTerms, PricedCaps
from ..coupon_kinds import ibor_index, plain_twin, require_one_fixing, warn_of_par_forwards
from ..slips import warn_of_strikes
from ..surfaces import constant, straight_smile
from .strikes import Strikes, effective_strikes
from .vols import Carried, Inputs, Quote, plain_pricer, pricer_inputs, timing_pricer, vol_quotes


def attach_coupons(
    holder: Any, model: LevyForwardPriceModel, price: Callable[[Sequence[CapTerms]], PricedCaps]
) -> None:
    """Set live pricers on the holder's floating coupons.

    An unsupported coupon is refused before anything is changed. QuantLib cannot give a pricer back, so after any later
    error the coupons stay attached, and those at fault raise until the cause is gone.
    """
    floating = [coupon for flow in _cash_flows(holder) if (coupon := ql.as_floating_rate_coupon(flow)) is not None]
    if not floating:
        raise InputError("there is no floating-rate coupon to attach the model to")
    # The coupons that these two casts recognise have no cap or floor.
    optional = [c for c in floating if ql.as_overnight_indexed_coupon(c) is None and not has_stub_index(c)]
    twins = [(coupon, on_curves(_checked_twin, coupon)) for coupon in optional]
    if isinstance(holder, ql.Instrument):
        explain_errors(holder)
    carried: list[Carried] = []
    contracts: list[tuple[str, list[float]]] = []  # the name of each, and its cap and floor as they were given

    def inputs(coupons: Sequence[Carried]) -> list[Inputs]:
        return pricer_inputs(coupons, price([coupon.terms for coupon in coupons]))

    def together() -> list[Inputs]:
        with contextlib.suppress(LevyError):  # each coupon then asks alone, so that only those at fault fail
            return inputs(carried)
        return []

    bridge = Bridge(model, [coupon.index() for coupon in floating], together)
    notifier = _Notifier.of(model)
    bridge.keep(notifier)

    def quote(number: int, pick: Callable[[Inputs], float]) -> ql.QuoteHandle:
        return bridge.quote(lambda found: pick(found[number] if found else inputs([carried[number]])[0]))

    notifier.announce([twin.index() for _, twin in twins])
    for coupon, twin in twins:
        own_quote = functools.partial(quote, len(carried))
        if is_overnight(twin.index()):
            found = _attach_overnight(coupon, twin, own_quote)
        else:
            found = _attach_ibor(coupon, twin, inputs, own_quote, functools.partial(_failing, bridge))
        if found is not None:
            carried.append(found)
            rates = [coupon.gearing() * strike + coupon.spread() for strike in found.strikes.distinct]
            contracts.append((f"the coupon paid on {coupon.date().ISO()}", rates))
    inputs(carried)
    warn_of_strikes(model, contracts)
    ibor = (coupon.twin for coupon in carried if not is_overnight(coupon.twin.index()))
    warn_of_par_forwards([twin for twin in ibor if _dated(twin).unlike_tenor[0]])


class _Notifier:
    """Tells bonds that their coupons' vols have moved.

    A ``ql.FloatingRateBond`` observes its index but not its coupons, so its price would go stale on a recalibration.
    Adding no fixings to an index changes nothing, and notifies all that observes it. A model needs only one notifier.
    """

    _by_model: ClassVar[weakref.WeakValueDictionary[int, _Notifier]] = weakref.WeakValueDictionary()

    def __init__(self, model: LevyForwardPriceModel) -> None:
        self._model, self._indexes, self._busy = model, dict[str, ql.Index](), False
        reference = weakref.ref(self)

        def changed() -> None:
            if notifier := reference():
                notifier.announce()

        self._observer = ql.Observer(changed)
        for source in changes_of(model), model.discount_curve:
            self._observer.registerWith(source)

    @classmethod
    def of(cls, model: LevyForwardPriceModel) -> _Notifier:
        return cls._by_model.get(id(model)) or cls._by_model.setdefault(id(model), cls(model))

    def announce(self, more_indexes: Iterable[ql.Index] = ()) -> None:
        self._indexes.update((index.name(), index) for index in more_indexes)
        if not self._busy:  # the discount curve may itself observe an index
            self._busy = True
            try:
                for index in self._indexes.values():
                    index.addFixings([], [])
            finally:
                self._busy = False


def _attach_overnight(coupon: ql.FloatingRateCoupon, twin: ql.FloatingRateCoupon, quote: Quote) -> Carried | None:
    """Set the coupon's pricer, and return what the model must price for it."""
    capped = ql.as_capped_floored_overnight_indexed_coupon(coupon)
    given = capped.effectiveFloor(), capped.effectiveCap()
    strikes = Strikes(*(None if strike == ql.nullDouble() else strike for strike in given))
    smile = straight_smile(vol_quotes(strikes, quote) or {0.0: constant(0.0)})
    coupon.setPricer(ql.BlackCompoundingOvernightIndexedCouponPricer(smile, True))
    return Carried(twin, strikes, False) if strikes.distinct else None


def _attach_ibor(
    coupon: ql.FloatingRateCoupon,
    twin: ql.FloatingRateCoupon,
    inputs: Callable[[Sequence[Carried]], object],
    quote: Quote,
    failing: Callable[[PricingError], ql.OptionletVolatilityStructureHandle],
) -> Carried | None:
    """Set the coupon's pricer, and return what the model must price for it."""
    before, indexed = _forecast(coupon), not ql.IborCoupon.usingAtParCoupons()
    strikes = effective_strikes(coupon, twin) if coupon.fixingDate() > today() else Strikes()
    coupon.setPricer(plain_pricer(indexed))
    if before is not None and _forecast(coupon) != before:
        indexed = not indexed  # a plain coupon was built against the global choice, which its pricer carries
    twin.setPricer(plain_pricer(indexed))
    if coupon.fixingDate() <= today():
        error = refusal(coupon, "had fixed when the model was attached; attach again on this date")
        coupon.setPricer(plain_pricer(indexed, failing(error)))
        return None
    if strikes is None:
        error = refusal(coupon, "does not pay a capped or floored fixing of its index over its accrual period")
        coupon.setPricer(plain_pricer(indexed, failing(error)))
        raise error
    carried = Carried(twin, strikes, indexed)
    if _is_mistimed(twin) and (strikes.distinct or (strikes == Strikes() and _can_adjust(carried, inputs))):
        coupon.setPricer(timing_pricer(carried, quote))
        return carried
    coupon.setPricer(plain_pricer(indexed, straight_smile(vol_quotes(strikes, quote) or {0.0: constant(0.0)})))
    return carried if strikes.distinct else None


def _dated(twin: ql.FloatingRateCoupon) -> DatedCoupons:
    return DatedCoupons([twin], [coupon_row(twin, False, today().serialNumber())], ibor_index(twin))


def _is_mistimed(twin: ql.FloatingRateCoupon) -> bool:
    dated = _dated(twin)
    return bool(dated.payment[0] != dated.end[0])


def _can_adjust(plain: Carried, inputs: Callable[[Sequence[Carried]], object]) -> bool:
    """Whether the model is to price a plain coupon. If it cannot, QuantLib's value stays; in arrears there is none."""
    if plain.twin.isInArrears():
        return True
    try:
        inputs([plain])
    except PricingError as error:
        cause = f"keeps QuantLib's value, with no adjustment for being paid away from its index's period: {error}"
        warn(str(refusal(plain.twin, cause)))
        return False
    return True


def _failing(bridge: Bridge[Any], error: PricingError) -> ql.OptionletVolatilityStructureHandle:
    """Vols that raise an error when they are read."""
    cause = str(error)

    def fail(_: object) -> float:
        raise PricingError(cause)

    return straight_smile({0.0: bridge.quote(fail)})


def _forecast(coupon: ql.FloatingRateCoupon) -> float | None:
    try:
        return coupon.indexFixing()
    except RuntimeError:  # no pricer yet, or a past fixing that nothing may need
        return None


def _cash_flows(holder: Any) -> list[ql.CashFlow]:
    if isinstance(holder, ql.Bond):
        return list(holder.cashflows())
    if isinstance(holder, ql.Swap):
        return [flow for number in range(holder.numberOfLegs()) for flow in holder.leg(number)]
    flows = list(holder) if isinstance(holder, Iterable) else [holder]
    if not all(isinstance(flow, ql.CashFlow) for flow in flows):
        raise InputError(
            "attach takes one cap, floor, collar, bond, swap, leg or coupon, "
            f"not {type(next(flow for flow in flows if not isinstance(flow, ql.CashFlow))).__name__}"
        )
    return flows


def _checked_twin(coupon: ql.FloatingRateCoupon) -> ql.FloatingRateCoupon:
    """The plain twin of a coupon whose kind can be attached."""
    index, now = ibor_index(coupon), today().serialNumber()
    require_one_fixing(coupon)
    twin = plain_twin(coupon, index)
    if is_overnight(index):
        cast = getattr(ql, "as_capped_floored_overnight_indexed_coupon", None)
        if cast is None or (capped := cast(coupon)) is None:
            raise refusal(coupon, "is on an overnight index, but is not a compounded overnight coupon")
        if capped.dailyCapFloor():
            raise refusal(coupon, "has a daily cap or floor; only one on the compounded rate is priced")
        coupon_row(capped.underlying(), True, now)
        if len(twin.fixingDates()) != len(capped.underlying().fixingDates()):
            raise refusal(coupon, "has telescopic value dates, which go stale with time; build its leg without them")
    elif coupon.fixingDate().serialNumber() > now:
        coupon_row(twin, False, now)
        twin.indexFixing()  # a curve that cannot give it fails here, before any pricer is changed
    return twin
