"""``Contract``: an instrument together with the terms that QuantLib's object cannot hold."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence, Set
from dataclasses import KW_ONLY, dataclass, fields
from typing import Any, Literal

import QuantLib as ql

from ..checks import checked_choice, finite
from ..errors import InputError
from ..live import Live

_TAKEN_BY: dict[str, tuple[type, ...]] = {
    "credit_spread": (ql.CallableBond,),
    "notice": (ql.CallableBond,),
    "exercise_fees": (ql.Swaption, ql.NonstandardSwaption),
    "broken_period": (ql.Swaption, ql.NonstandardSwaption),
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
    exercise_fees : float or list of float, optional
        For a swaption: what the holder pays to exercise, in the currency of the notional. Give one amount, or one for
        each date, past dates included. A rebate is a negative fee. It is paid on the exercise date, unless the swaption
        has a ``ql.RebatedExercise``: the amounts must then agree with its rebates, and are paid on its dates.
    broken_period : {"skip", "stub"}, optional
        For a swaption: what exercise inside a period delivers. With ``"skip"``, each leg starts with its next whole
        period, as in QuantLib's engines. With ``"stub"``, both start on the spot date of the exercise, with a short
        period. The default is ``"skip"``, with a warning if the legs then start on different dates.

    Raises
    ------
    InputError
        If a term is not valid, if none is given, or if it does not apply to this kind of instrument.
    """

    instrument: Any
    _: KW_ONLY
    credit_spread: float | ql.Quote | ql.QuoteHandle | None = None
    notice: ql.Period | None = None
    exercise_fees: float | Sequence[float] | None = None
    broken_period: Literal["skip", "stub"] | None = None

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
        if self.exercise_fees is not None:
            object.__setattr__(self, "exercise_fees", _checked_fees(self.exercise_fees))
        if self.broken_period is not None:
            checked_choice("broken_period", self.broken_period, ("skip", "stub"))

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


def _checked_fees(fees: Any) -> float | tuple[float, ...]:
    if isinstance(fees, Iterable) and not isinstance(fees, str | Mapping | Set):
        return tuple(finite("each of exercise_fees", fee) for fee in fees)
    return finite("exercise_fees, unless it is a list,", fees)


def _given(contract: Contract) -> dict[str, Any]:
    terms = {field.name: getattr(contract, field.name) for field in fields(contract)[1:]}
    return {name: value for name, value in terms.items() if value is not None}
