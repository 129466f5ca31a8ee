"""Attach a model to the capped and floored coupons of a leg, a bond or a swap.

Each coupon gets a stock pricer of its own, on the model's normal vols at its own strikes. The model prices a plain twin
of the coupon, because holding the coupon itself would close a cycle of references through C++.
"""

from __future__ import annotations

import contextlib
import weakref
from collections.abc import Callable, Iterable, Sequence
from typing import Any, ClassVar

import QuantLib as ql

from ..errors import InputError, LevyError, PricingError
from ..market.dates import DAYS_PER_YEAR, is_overnight, today
from ..market.periods import coupon_row, refusal
from ..model import LevyForwardPriceModel
from ..numerics import bachelier
from .bridge import Bridge, explain_errors
from .cap_resolution import CapTerms, on_curves
from .cap_results import Priced
from .coupon_kinds import has_stub_index, ibor_index, plain_twin, require_one_fixing
from .coupon_strikes import effective_strikes
from .surfaces import constant, straight_smile

_Vols = dict[tuple[int, float], float]  # by the coupon's number and a strike


def attach_coupons(holder: Any, model: LevyForwardPriceModel, price: Callable[[Sequence[CapTerms]], Priced]) -> None:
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
    terms: list[CapTerms] = []

    def together() -> _Vols:
        with contextlib.suppress(LevyError):  # each coupon then asks alone, so that only those at fault fail
            return _vols(price(terms))
        return {}

    bridge = Bridge(model, [coupon.index() for coupon in floating], together)
    herald = _Herald.of(model)
    bridge.keep(herald)

    def vol(vols: _Vols, number: int, strike: float) -> float:
        return vols[number, strike] if vols else _vols(price([terms[number]]))[0, strike]

    def quote(number: int, strike: float) -> ql.QuoteHandle:
        return bridge.quote(lambda vols: vol(vols, number, strike))

    def failing(cause: str) -> ql.OptionletVolatilityStructureHandle:
        def fail(_: _Vols) -> float:
            raise PricingError(cause)

        return straight_smile({0.0: bridge.quote(fail)})

    herald.announce([twin.index() for _, twin in twins])
    for coupon, twin in twins:
        if is_overnight(twin.index()):
            capped = ql.as_capped_floored_overnight_indexed_coupon(coupon)
            strikes = sorted({capped.effectiveFloor(), capped.effectiveCap()} - {ql.nullDouble()})
            smile = straight_smile({strike: quote(len(terms), strike) for strike in strikes} or {0.0: constant(0.0)})
            coupon.setPricer(ql.BlackCompoundingOvernightIndexedCouponPricer(smile, True))
        else:
            strikes = _attach_ibor(coupon, twin, lambda strike: quote(len(terms), strike), failing)
        if strikes:
            terms.append(CapTerms([twin], strikes[:1], strikes[1:]))
    price(terms)


class _Herald:
    """Tells bonds that their coupons' vols have moved.

    A ``ql.FloatingRateBond`` observes its index but not its coupons, so its price would go stale on a recalibration.
    Adding no fixings to an index changes nothing, and notifies all that observes it. A model needs only one herald.
    """

    _by_model: ClassVar[weakref.WeakValueDictionary[int, _Herald]] = weakref.WeakValueDictionary()

    def __init__(self, model: LevyForwardPriceModel) -> None:
        self._model, self._indexes, self._busy = model, dict[str, ql.Index](), False
        reference = weakref.ref(self)

        def changed() -> None:
            if herald := reference():
                herald.announce()

        self._observer = ql.Observer(changed)
        for source in model._changes, model.discount_curve:
            self._observer.registerWith(source)

    @classmethod
    def of(cls, model: LevyForwardPriceModel) -> _Herald:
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


def _attach_ibor(
    coupon: ql.FloatingRateCoupon,
    twin: ql.FloatingRateCoupon,
    quote: Callable[[float], ql.QuoteHandle],
    failing: Callable[[str], ql.OptionletVolatilityStructureHandle],
) -> list[float]:
    """Set the coupon's pricer, and return the strikes that it needs vols for."""
    before = _forecast(coupon)
    strikes: list[float] = []
    if coupon.fixingDate() <= today():
        smile = failing(str(refusal(coupon, "had fixed when the model was attached; attach again on this date")))
    elif (found := effective_strikes(coupon, twin.indexFixing())) is None:
        error = refusal(coupon, "does not pay a capped or floored fixing of its index over its accrual period")
        coupon.setPricer(ql.BlackIborCouponPricer(failing(str(error))))
        raise error
    else:
        strikes = found
        smile = straight_smile({strike: quote(strike) for strike in strikes} or {0.0: constant(0.0)})
    coupon.setPricer(ql.BlackIborCouponPricer(smile))
    if before is not None and _forecast(coupon) != before:
        # A plain coupon was built against the global choice of par or indexed coupons, which its pricer carries.
        timing, indexed = ql.BlackIborCouponPricer.Black76, ql.IborCoupon.usingAtParCoupons()
        coupon.setPricer(ql.BlackIborCouponPricer(smile, timing, constant(1.0), indexed))
    return strikes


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
        if coupon.isInArrears():
            coupon_row(coupon, False, now)  # refuses it
        twin.indexFixing()  # a curve that cannot give it fails here, before any pricer is changed
    return twin


def _vols(priced: Priced) -> _Vols:
    """The normal vol of each option that has yet to fix, with time running to its last fixing date."""
    vols: _Vols = {}
    for options, found in priced:
        time = (options.fixing - today().serialNumber()) / DAYS_PER_YEAR
        if (live := time > 0).any():
            inputs = (array[live] for array in (found.value, options.annuity, options.moneyness, time))
            keys = zip(options.owner[live].tolist(), options.strike[live].tolist(), strict=True)
            vols.update(zip(keys, bachelier.option_vols(*inputs).tolist(), strict=True))
    return vols
