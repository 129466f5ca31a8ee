"""Make a stock QuantLib engine return a Python model's price, and keep it live.

Python cannot implement a ``PricingEngine``, but a ``ql.DerivedQuote`` calls Python when C++ needs its value. A
``Bridge`` hands out such quotes, which give a stock Bachelier engine the model's implied vols:

    bridge = Bridge(model, [index], compute)       # compute() prices on today's market
    set_engine(instrument, StockEngine(curve, bridge.quote(lambda result: result.vol)), bridge)

Where no input makes the stock engine give the price, it must raise. The instrument's own ``NPV()`` then returns the
result's ``npv``, while callers in C++ get an error and never a wrong number.

C++ owns the quotes, the quotes own the bridge, and the bridge owns its observer, so all of it dies with the engine.
Python's collector cannot see through C++: ``compute`` must hold neither the instrument nor any of the bridge's quotes.
"""

from __future__ import annotations

import contextlib
import functools
import inspect
import warnings
from collections.abc import Callable, Iterable
from contextvars import ContextVar
from typing import Any, Generic, NamedTuple, TypeVar

import QuantLib as ql

from ..errors import ModelWarning, PricingError
from ..model import LevyForwardPriceModel, changes_of

Result = TypeVar("Result")

ADJUSTED_FORWARDS = "rates that are fixed in arrears, or that their coupons' pricers adjust"

_failures: ContextVar[list[BaseException] | None] = ContextVar("failures", default=None)


class Bridge(Generic[Result]):
    """The result of ``compute``, made once for each state of the model, its curve, the date and other sources."""

    def __init__(
        self, model: LevyForwardPriceModel, sources: Iterable[ql.Observable], compute: Callable[[], Result]
    ) -> None:
        self._compute, self._companions = compute, list[object]()
        self._memo: tuple[float, Result] | None = None
        self._counter = counter = ql.SimpleQuote(0.0)
        self._handle = ql.QuoteHandle(counter)
        # Curves are stale while notifications are under way, so the observer only counts.
        self._observer = ql.Observer(lambda: counter.setValue(counter.value() + 1))
        follows_date = ql.FlatForward(0, ql.NullCalendar(), 0.0, ql.Actual365Fixed())
        for source in (changes_of(model), model.discount_curve, follows_date, *sources):
            self._observer.registerWith(source)

    def result(self) -> Result:
        """The current result. A failure is not remembered, so the next call tries again."""
        count = self._counter.value()
        if self._memo is None or self._memo[0] != count:
            self._memo = (count, self._compute())
        return self._memo[1]

    def keep(self, companion: object) -> None:
        """Keep an object alive for as long as the bridge is."""
        self._companions.append(companion)

    def quote(self, pick: Callable[[Result], float]) -> ql.QuoteHandle:
        """A live quote of one finite number of the result."""
        return ql.QuoteHandle(ql.DerivedQuote(self._handle, callback(lambda _: pick(self.result()))))


def not_carried(what: str) -> PricingError:
    """The error for a price that the model has, but that QuantLib's engine cannot be made to give."""
    return PricingError(f"QuantLib's engines cannot carry {what}, so only the instrument's own NPV() has its value")


def callback(function: Callable[..., float]) -> Callable[..., float]:
    """Wrap a function that C++ will call. QuantLib turns any exception into "failed to call Python function".

    Under a method of an instrument given to ``explain_errors``, the original is raised in its place. Elsewhere, as
    under ``ql.CashFlows.npv``, nothing of ours is on the stack, so a warning gives the cause before QuantLib's error.
    """

    def called(*arguments: float) -> float:
        try:
            return float(function(*arguments))
        except BaseException as error:
            if (failures := _failures.get()) is not None:
                failures.append(error)
            else:
                warnings.warn(f"an attached instrument cannot be priced: {error}", ModelWarning, stacklevel=2)
            raise

    return called


class Attached:
    """Mixed into an attached instrument. It knows its bridge until it is given another engine."""

    _bridge: Bridge[Any] | None = None

    def setPricingEngine(self, engine: ql.PricingEngine) -> None:
        ql.Instrument.setPricingEngine(self, engine)
        self._bridge = None


def set_engine(
    instrument: ql.Instrument, engine: ql.PricingEngine | None, bridge: Bridge[Any], mixin: type[Attached] = Attached
) -> None:
    """Give an instrument a stock engine that reads the bridge, whose results have an ``npv``."""
    explain_errors(instrument, mixin)
    instrument.setPricingEngine(engine)
    instrument._bridge = bridge


class _Npv(NamedTuple):
    npv: float


def attach_npv(
    instrument: ql.Instrument, model: LevyForwardPriceModel, sources: Iterable[ql.Observable], npv: Callable[[], float]
) -> None:
    """Make the instrument's own ``NPV()`` live, and leave it no engine, so that callers in C++ get an error."""
    bridge = Bridge(model, [*model.indexes.values(), *sources], lambda: _Npv(npv()))
    bridge.result()
    set_engine(instrument, None, bridge)


def explain_errors(instrument: ql.Instrument, mixin: type = Attached) -> None:
    """Make the instrument's own methods raise the model's errors, by moving it to a subclass of the same name."""
    if not isinstance(instrument, Attached):
        instrument.__class__ = _explaining_class(instrument.__class__, mixin)


@functools.cache
def _explaining_class(original: type, mixin: type) -> type:
    base = type(original.__name__, (mixin, original), {})
    wrapped = [kind for kind in original.__mro__ if kind.__module__.startswith("QuantLib")]
    names = {name for kind in wrapped for name, value in vars(kind).items() if inspect.isfunction(value)}
    methods = {name: _explaining(getattr(base, name)) for name in names if not name.startswith("_")}

    @functools.wraps(methods["NPV"])
    def npv(instrument: Attached) -> float:
        if instrument._bridge is None:
            return methods["NPV"](instrument)
        with contextlib.suppress(RuntimeError):
            return methods["NPV"](instrument)
        return instrument._bridge.result().npv  # or the model's error, if that is why the stock engine failed

    return type(base.__name__, (base,), {**methods, "NPV": npv, "__module__": original.__module__})


def _explaining(method: Callable[..., Any]) -> Callable[..., Any]:
    @functools.wraps(method)
    def explained(*arguments: Any, **keywords: Any) -> Any:
        failures: list[BaseException] = []
        token = _failures.set(failures)
        try:
            return method(*arguments, **keywords)
        except RuntimeError:
            if not failures:
                raise
        finally:
            _failures.reset(token)
        del failures[:-1]
        raise failures.pop()

    return explained
