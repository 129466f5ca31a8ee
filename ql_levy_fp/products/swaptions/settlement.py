"""Refuse the settlement that is not priced: cash at the par yield.

The wrapper does not show how a ``ql.NonstandardSwaption`` settles. But QuantLib's own engine refuses par-yield
settlement before it reads its model. So the swaption is lent that engine, with a model that has no curve, and the error
tells which it was. No price is ever made, and the swaption gets its own engine back.
"""

from __future__ import annotations

import weakref

import QuantLib as ql

from ...errors import InputError, PricingError
from ..surfaces import constant

_PAR_YIELD = (
    "par-yield cash settlement (ql.Settlement.ParYieldCurve) is not priced; physical settlement and "
    "ql.Settlement.CollateralizedCashPrice are"
)
_MISMATCH = "ql.Settlement.Cash and the method ql.Settlement.CollateralizedCashPrice go together"

_passed: weakref.WeakSet[ql.NonstandardSwaption] = weakref.WeakSet()


def require_priced_settlement(swaption: ql.Swaption | ql.NonstandardSwaption) -> None:
    """Raise an error that names the settlement, unless it is physical or at the collateralised cash price."""
    if isinstance(swaption, ql.Swaption):
        method = swaption.settlementMethod()
        if method == ql.Settlement.ParYieldCurve:
            raise PricingError(_PAR_YIELD)
        if (swaption.settlementType() == ql.Settlement.Cash) != (method == ql.Settlement.CollateralizedCashPrice):
            raise InputError(_MISMATCH)
    elif swaption not in _passed and not swaption.isExpired():
        error = _engine_error(swaption)
        if "ParYieldCurve" in error:
            raise PricingError(_PAR_YIELD)
        if "invalid settlement method" in error:
            raise InputError(_MISMATCH)
        if "empty Handle" not in error:
            raise PricingError(f"the settlement of this ql.NonstandardSwaption cannot be read: {error}")
        _passed.add(swaption)


def _engine_error(swaption: ql.NonstandardSwaption) -> str:
    curve = ql.RelinkableYieldTermStructureHandle(ql.FlatForward(ql.Date.minDate(), 0.0, ql.Actual365Fixed()))
    engine = ql.Gaussian1dNonstandardSwaptionEngine(ql.Gsr(curve, [], [constant(0.01)], [constant(0.0)]))
    curve.reset()
    own = swaption.pricingEngine()
    ql.Instrument.setPricingEngine(swaption, engine)
    try:
        ql.Instrument.NPV(swaption)
    except RuntimeError as error:
        return str(error)
    finally:
        ql.Instrument.setPricingEngine(swaption, own)
    return "it is frozen; call its unfreeze()"
