"""What a product is: the one step from QuantLib instruments to payoffs.

Engines, books, risk and the choice of quotes are written on this class alone. A product works in three steps, so that
a bump repeats only what it moves:

1. ``terms`` copies an instrument's contract, and needs no model.
2. ``resolve`` checks it against the model and finds its dates, once for each evaluation date.
3. ``read`` puts today's curves into payoffs, for all the instruments together.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Iterable, Sequence
from typing import Any, ClassVar, Generic, NamedTuple, Self, TypeVar

import numpy as np
import QuantLib as ql

from ..arrays import Floats
from ..errors import LevyError
from ..model import LevyForwardPriceModel
from .bridge import attach_npv
from .contract import instrument_of
from .holdings import Holding, Priced, totals
from .results import Results, holding_results

Terms = TypeVar("Terms")

Pricer = Callable[["Product[Any]"], list[Priced[Any]]]
"""An engine's prices for the holdings of a product, on today's curves."""


class Needs(NamedTuple):
    """What decides which quotes determine an instrument's price. Times are in years from today."""

    indexes: Sequence[ql.IborIndex]
    last_date: ql.Date  # that the model's horizon must cover
    strikes: Sequence[float]
    expiries: Sequence[float] = ()  # rising: of the European swaptions that it depends on. With none, it needs caps
    tenors: Sequence[float] = ()  # of those swaptions
    mean_reversion: bool = False  # whether it also depends on how the rates of different expiries move together
    wings: bool = False  # whether it depends on every strike of those swaptions


class Product(ABC, Generic[Terms]):
    """Instruments of one kind, resolved against a model. Each is known by its position in the list: its ``owner``.

    An instrument may be given by its ``terms``. One that cannot be priced has its error in ``failures``, and is in no
    holding. With ``curves_move``, ``read`` must stay right after any one curve has moved.
    """

    instrument_type: ClassVar[type | tuple[type, ...]]
    names: ClassVar[tuple[str, ...]]
    """The instruments that it takes, as errors list them."""
    also_attaches: ClassVar[tuple[str, ...]] = ()
    """Likewise, what ``attach`` takes besides."""

    def __init__(self, instruments: Sequence[Any], model: LevyForwardPriceModel, curves_move: bool = False) -> None:
        self.count, self.model, self.failures = len(instruments), model, dict[int, LevyError]()
        for owner, item in enumerate(instruments):
            try:
                self.resolve(owner, self.terms(item) if self.takes(item) else item)
            except LevyError as error:
                self.failures[owner] = error.with_traceback(None)

    def checked(self) -> Self:
        """Itself, or the error of the first instrument that failed."""
        if self.failures:
            raise self.failures.pop(min(self.failures))
        return self

    @classmethod
    def takes(cls, instrument: Any) -> bool:
        """Whether the instrument is of this product."""
        return isinstance(instrument_of(instrument), cls.instrument_type)

    @staticmethod
    @abstractmethod
    def terms(instrument: Any, /) -> Terms:
        """The contract, or an error that names what is not priced. It must not hold the instrument."""

    @abstractmethod
    def resolve(self, owner: int, terms: Terms) -> None:
        """Check one instrument against the model, and keep what ``read`` needs of it."""

    @abstractmethod
    def read(self) -> Sequence[Holding[Any]]:
        """What the instruments hold, on today's curves. Like options share a holding, and so are priced together."""

    @abstractmethod
    def exercise_gains(self, values: Floats) -> Floats:
        """For theta, on a later date: by instrument, what exercise in between has gained over its ``values`` now."""

    def detached_payments(self) -> Floats:
        """Likewise, the value of payments that have left the instrument's price, unless ``cash_times`` gives them."""
        return np.zeros(self.count)

    @classmethod
    @abstractmethod
    def needs(cls, instrument: Any) -> Needs | None:
        """What a fit must cover to price the instrument, or ``None`` if it has no option left."""

    @staticmethod
    def strikes(instrument: Any) -> Collection[float]:
        """The rates in the contract, to be checked for a slip of units. It must be quick, and never fail."""
        return ()

    @staticmethod
    def floating_leg(instrument: Any) -> Sequence[ql.CashFlow]:
        """The coupons whose fixings theta must supply as the date moves."""
        return ()

    def results(self, terms: Terms, priced: Sequence[Priced[Any]]) -> Results:
        """The value and the table of a single instrument."""
        return holding_results(priced)

    @classmethod
    def attaches(cls, holder: Any) -> bool:
        """Whether ``attach`` takes it."""
        return cls.takes(holder)

    @classmethod
    def attach(cls, instrument: Any, model: LevyForwardPriceModel, price: Pricer) -> None:
        """Make the instrument's own ``NPV()`` live. By default QuantLib's C++ gets no engine, and so raises."""
        terms = cls.terms(instrument)
        coupons = [coupon for flow in cls.floating_leg(instrument) if (coupon := ql.as_floating_rate_coupon(flow))]
        sources: Iterable[ql.Observable] = [*(coupon.index() for coupon in coupons), *coupons]

        def npv() -> float:
            return float(totals(price(cls([terms], model).checked()), 1).npv[0])

        attach_npv(instrument_of(instrument), model, sources, npv)
