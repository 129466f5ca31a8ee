"""``Contract``: an instrument together with the terms that QuantLib's object cannot hold."""

from __future__ import annotations

from dataclasses import KW_ONLY, dataclass, fields
from typing import Any

import QuantLib as ql

from ..checks import finite
from ..errors import InputError
from ..live import Live

_TAKEN_BY: dict[str, tuple[type, ...]] = {
    "credit_spread": (ql.CallableBond,),
    "notice": (ql.CallableBond,),
}


@dataclass(frozen=True, eq=False, repr=False)
class Contract(Live):
    """A QuantLib instrument with terms that it cannot hold. It goes wherever the instrument does.

    That is into ``LevyEngine``, ``Book``, ``Risk``, ``helpers_for`` and ``price_range``. Once a contract is attached,
    the instrument's own ``NPV()`` includes these terms.

    Parameters
    ----------
    instrument : ql.Instrument
        It is not touched.
    credit_spread : float or ql.Quote, optional
        For a callable bond: the spread over the model's discount curve at which all its payments are discounted. It
        is continuously compounded on Act/365F, and 0.01 is 100 bp. A quote is read at each pricing.
    notice : ql.Period, optional
        For a callable bond: how long before a call or put date the decision is made, in calendar time.

    Raises
    ------
    InputError
        If a term is not valid, if none is given, or if it does not apply to this kind of instrument.
    """

    instrument: Any
    _: KW_ONLY
    credit_spread: float | ql.Quote | ql.QuoteHandle | None = None
    notice: ql.Period | None = None

    def __post_init__(self) -> None:
        if not (given := _given(self)):
            raise InputError(f"a Contract needs one of {', '.join(_TAKEN_BY)}; without any, use the instrument itself")
        for name in given:
            if not isinstance(self.instrument, _TAKEN_BY[name]):
                kinds = " or ".join(f"ql.{kind.__name__}" for kind in _TAKEN_BY[name])
                raise InputError(f"{name} applies to a {kinds}, not to a {type(self.instrument).__name__}")
        if not isinstance(self.credit_spread, ql.Quote | ql.QuoteHandle | None):
            checked_spread("credit_spread", self.credit_spread)
        if self.notice is not None and (not isinstance(self.notice, ql.Period) or self.notice.length() < 0):
            raise InputError(f'notice must be a ql.Period of zero or more, as in ql.Period("30D"), not {self.notice!r}')

    def __repr__(self) -> str:
        terms = ", ".join(f"{name}={value}" for name, value in _given(self).items())
        return f"<Contract of a {type(self.instrument).__name__} with {terms}>"


def instrument_of(item: Any) -> Any:
    """The QuantLib instrument in a contract. Anything else is returned as it is."""
    return item.instrument if isinstance(item, Contract) else item


def term_of(item: Any, name: str) -> Any:
    """A contract's term, or ``None`` if it has none or ``item`` is a bare instrument."""
    return getattr(item, name) if isinstance(item, Contract) else None


def checked_spread(name: str, value: Any) -> float:
    """A spread as a decimal, or an error if it looks like one in percent or in bp."""
    if abs(spread := finite(name, value)) >= 1:
        raise InputError(f"{name} is {spread:g}, which is {spread:.0%} a year; give it as a decimal, 0.01 for 100 bp")
    return spread


def _given(contract: Contract) -> dict[str, Any]:
    terms = {field.name: getattr(contract, field.name) for field in fields(contract)[1:]}
    return {name: value for name, value in terms.items() if value is not None}
