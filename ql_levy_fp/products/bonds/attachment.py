"""Attach a model to a callable bond.

No stock engine can be made to give our price at every spread, which ``OAS`` asks of it. So the bond's own methods are
answered in Python, and its engine is one that always raises. It cannot be left without one, since ``OAS`` in C++ does
not check for that, and would crash.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import QuantLib as ql

from ...errors import PricingError
from ...market.dates import DAYS_PER_YEAR
from ...methods.spreads import Spreads
from ...model import LevyForwardPriceModel
from ..bridge import Attached, Bridge, set_engine
from ..contract import checked_spread
from .results import BUMP, CallableBondResults, checked_bump, pricer_of
from .terms import BondTerms


def attach_bond(
    bond: ql.CallableBond, terms: BondTerms, model: LevyForwardPriceModel, results: Callable[[], CallableBondResults]
) -> None:
    """Make a bond's own prices live. One that cannot be priced today is refused, and keeps the engine that it had."""
    quotes = [terms.credit_spread] if isinstance(terms.credit_spread, ql.Quote | ql.QuoteHandle) else []
    bridge = Bridge(model, quotes, results)
    bridge.result()
    set_engine(bond, ql.TreeCallableFixedRateBondEngine(None, 1), bridge, _AttachedBond)


class _Convention(NamedTuple):
    """A spread as QuantLib quotes it: over the zero rate of ``curve`` to the bond's maturity, in this compounding."""

    maturity: ql.Date
    curve: ql.YieldTermStructureHandle
    day_counter: ql.DayCounter
    compounding: int
    frequency: int

    def quoted(self, spread: float) -> float:
        """From a continuously compounded spread on Act/365F."""
        return self._zero_rate(spread) - self._zero_rate(0.0)

    def continuous(self, quoted: float) -> float:
        """The inverse of ``quoted``."""
        rate = self._zero_rate(0.0) + checked_spread("the OAS", quoted)
        spreaded = ql.InterestRate(rate, self.day_counter, self.compounding, self.frequency)
        compounded = spreaded.compoundFactor(self.curve.referenceDate(), self.maturity)
        return math.log(compounded * self.curve.discount(self.maturity)) / self._years

    def around(self, quoted: float, bump: float) -> Spreads:
        """The continuous spreads of a quoted one, moved down, kept and moved up."""
        return self.continuous(quoted - checked_bump(bump)), self.continuous(quoted), self.continuous(quoted + bump)

    @property
    def _years(self) -> float:
        return (self.maturity - self.curve.referenceDate()) / DAYS_PER_YEAR

    def _zero_rate(self, spread: float) -> float:
        compounded = math.exp(spread * self._years) / self.curve.discount(self.maturity)
        quoting = (self.day_counter, self.compounding, self.frequency)
        return ql.InterestRate.impliedRate(compounded, *quoting, self.curve.referenceDate(), self.maturity).rate()


class _AttachedBond(Attached):
    """Each method of a callable bond that needs an engine. Those that are given a yield or a price are QuantLib's."""

    def errorEstimate(self: Any) -> float:
        return self._bridge.result().error_estimate if self._bridge else ql.Bond.errorEstimate(self)

    def cleanPrice(self: Any, *given: Any) -> float:
        return self._bridge.result().clean_price if self._bridge and not given else ql.Bond.cleanPrice(self, *given)

    def dirtyPrice(self: Any, *given: Any) -> float:
        return self._bridge.result().dirty_price if self._bridge and not given else ql.Bond.dirtyPrice(self, *given)

    def settlementValue(self: Any, *given: Any) -> float:
        if self._bridge is None or given:
            return ql.Bond.settlementValue(self, *given)
        return self.dirtyPrice() * self.notionals()[0] / 100

    def bondYield(self: Any, *given: Any) -> float:
        if self._bridge and given and isinstance(given[0], ql.DayCounter):
            price = ql.BondPrice(self.cleanPrice(), ql.BondPrice.Clean)
            given = (price, *given[:3], self.settlementDate(), *given[3:])
        return ql.Bond.bondYield(self, *given)

    def OAS(self: Any, *given: Any, **named: Any) -> float:
        return self._answer(_oas, ql.CallableBond.OAS, given, named)

    def cleanPriceOAS(self: Any, *given: Any, **named: Any) -> float:
        return self._answer(_clean_price_oas, ql.CallableBond.cleanPriceOAS, given, named)

    def effectiveDuration(self: Any, *given: Any, **named: Any) -> float:
        return self._answer(_duration, ql.CallableBond.effectiveDuration, given, named)

    def effectiveConvexity(self: Any, *given: Any, **named: Any) -> float:
        return self._answer(_convexity, ql.CallableBond.effectiveConvexity, given, named)

    def _answer(self, ours: Callable[..., float], stock: Callable[..., float], given: Any, named: Any) -> float:
        if self._bridge is None:
            return stock(self, *given, **named)
        return ours(self, self._bridge.result(), *given, **named)


# After the results, these four have the arguments of QuantLib's methods. The solver's settings are not needed.


def _oas(
    bond: ql.CallableBond,
    results: CallableBondResults,
    cleanPrice: float,
    engineTS: ql.YieldTermStructureHandle,
    dc: ql.DayCounter,
    compounding: int,
    freq: int,
    settlementDate: ql.Date | None = None,
    accuracy: float | None = None,
    maxIterations: int | None = None,
    guess: float | None = None,
) -> float:
    _require_own_settlement(bond, settlementDate)
    return _Convention(bond.maturityDate(), engineTS, dc, compounding, freq).quoted(results.oas(cleanPrice))


def _clean_price_oas(
    bond: ql.CallableBond,
    results: CallableBondResults,
    oas: float,
    engineTS: ql.YieldTermStructureHandle,
    dayCounter: ql.DayCounter,
    compounding: int,
    frequency: int,
    settlementDate: ql.Date | None = None,
) -> float:
    convention = _Convention(bond.maturityDate(), engineTS, dayCounter, compounding, frequency)
    _require_own_settlement(bond, settlementDate)
    return results.clean_price_at(convention.continuous(oas))


def _duration(
    bond: ql.CallableBond,
    results: CallableBondResults,
    oas: float,
    engineTS: ql.YieldTermStructureHandle,
    dayCounter: ql.DayCounter,
    compounding: int,
    frequency: int,
    bump: float = BUMP,
) -> float:
    convention = _Convention(bond.maturityDate(), engineTS, dayCounter, compounding, frequency)
    return pricer_of(results).duration(convention.around(oas, bump), bump)


def _convexity(
    bond: ql.CallableBond,
    results: CallableBondResults,
    oas: float,
    engineTS: ql.YieldTermStructureHandle,
    dayCounter: ql.DayCounter,
    compounding: int,
    frequency: int,
    bump: float = BUMP,
) -> float:
    convention = _Convention(bond.maturityDate(), engineTS, dayCounter, compounding, frequency)
    return pricer_of(results).convexity(convention.around(oas, bump), bump)


def _require_own_settlement(bond: ql.CallableBond, settlement: ql.Date | None) -> None:
    if settlement is not None and settlement not in (ql.Date(), own := bond.settlementDate()):
        raise PricingError(
            f"settlement on {settlement.ISO()} is not priced, but only on the bond's own date, {own.ISO()}; change its "
            "settlement days, or the evaluation date"
        )
