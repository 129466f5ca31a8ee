"""Make a stock QuantLib engine return a Python model's price, and keep it live.

Python cannot implement a ``PricingEngine``, but a ``ql.DerivedQuote`` calls Python when C++ needs its value. A
``Bridge`` hands out such quotes, which give a stock Bachelier engine the model's implied vols:

    bridge = Bridge(model, [index], compute)       # compute() prices on today's market
    instrument.setPricingEngine(StockEngine(curve, bridge.quote(lambda result: result.vol)))
    explain_errors(instrument)

C++ owns the quotes, the quotes own the bridge, and the bridge owns its observer, so all of it dies with the engine.
Python's collector cannot see through C++: ``compute`` must hold neither the instrument nor any of the bridge's quotes.
"""

from __future__ import annotations

import functools
import inspect
import warnings
from collections.abc import Callable, Iterable
from contextvars import ContextVar
from typing import Any, Generic, TypeVar

import QuantLib as ql

from ..errors import ModelWarning
from ..model import LevyForwardPriceModel

Result = TypeVar("Result")

_failures: ContextVar[list[BaseException] | None] = ContextVar("failures", default=None)


class Bridge(Generic[Result]):
    """The result of ``compute``, made once for each state of the model, its curve, the indexes and the date."""

    def __init__(
        self, model: LevyForwardPriceModel, indexes: Iterable[ql.Index], compute: Callable[[], Result]
    ) -> None:
        self._compute, self._companions = compute, list[object]()
        self._memo: tuple[float, Result] | None = None
        self._counter = counter = ql.SimpleQuote(0.0)
        self._handle = ql.QuoteHandle(counter)
        # Curves are stale while notifications are under way, so the observer only counts.
        self._observer = ql.Observer(lambda: counter.setValue(counter.value() + 1))
        follows_date = ql.FlatForward(0, ql.NullCalendar(), 0.0, ql.Actual365Fixed())
        for source in (model._changes, model.discount_curve, follows_date, *indexes):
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


def explain_errors(instrument: ql.Instrument, *mixins: type) -> None:
    """Make the instrument's own methods raise the model's errors, by moving it to a subclass of the same name."""
    if not hasattr(instrument, "_explains_errors"):
        instrument.__class__ = _explaining_class(instrument.__class__, *mixins)


@functools.cache
def _explaining_class(original: type, *mixins: type) -> type:
    base = type(original.__name__, (*mixins, original), {})
    wrapped = [kind for kind in original.__mro__ if kind.__module__.startswith("QuantLib")]
    names = {name for kind in wrapped for name, value in vars(kind).items() if inspect.isfunction(value)}
    methods = {name: _explaining(getattr(base, name)) for name in names if not name.startswith("_")}
    return type(base.__name__, (base,), {**methods, "_explains_errors": True, "__module__": original.__module__})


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
