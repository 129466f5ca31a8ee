"""A list of helpers, frozen on today's market."""

from __future__ import annotations

import copy
from collections import Counter
from collections.abc import Callable, Iterable, Sequence

import numpy as np
import QuantLib as ql

from ..arrays import Floats, Ints
from ..dynamics.base import Dynamics
from ..dynamics.frame import Frame
from ..errors import InputError
from ..market.dates import today
from ..methods.fourier.plans import Plans
from .basket import Basket, Values
from .helpers import Helper, basket_of, basket_reader, market_values, quote_error, terms_of


class Quotes:
    """Helpers sorted into baskets by kind and index. Arrays follow the order of the helpers."""

    def __init__(self, helpers: Sequence[Helper]) -> None:
        self.helpers = list(helpers)
        if not self.helpers:
            raise InputError("there are no quotes to calibrate to")
        members: dict[tuple[str, str], list[int]] = {}
        for number, helper in enumerate(self.helpers):
            if not isinstance(helper, Helper):
                raise InputError(f"helper {number} is {helper!r}, not a CapHelper, CapletHelper or SwaptionHelper")
            members.setdefault((helper.kind, terms_of(helper).index), []).append(number)
        self.indexes = {terms_of(helper).index: helper.index for helper in reversed(self.helpers)}
        self.discount_curve = self.helpers[0].discount_curve
        self._require_one_market()
        self._read([(numbers, basket_of([self.helpers[n] for n in numbers])) for numbers in members.values()])

    def _read(self, baskets: Iterable[tuple[list[int], Basket]]) -> None:
        self.baskets: list[tuple[Ints, Basket]] = []
        self.time_value, self.vol, self.intrinsic = np.empty((3, len(self.helpers)))
        self.annuity, self.forward, self.strike = np.empty((3, len(self.helpers)))
        for numbers, basket in baskets:
            own = [self.helpers[number] for number in numbers]
            self.time_value[numbers], self.vol[numbers] = market_values(own, basket)
            self.intrinsic[numbers] = basket.intrinsic()
            self.annuity[numbers] = basket.totals @ basket.annuity
            self.forward[numbers] = basket.totals @ (basket.annuity * basket.forward) / self.annuity[numbers]
            self.strike[numbers] = basket.strike[basket.option[np.searchsorted(basket.owner, np.arange(len(own)))]]
            self.baskets.append((np.array(numbers), basket))

    def reader(self) -> Callable[[], Quotes]:
        """A function that freezes the same helpers again, on curves or vols that have moved but on the same date."""
        readers = [(own.tolist(), basket_reader([self.helpers[n] for n in own])) for own, _ in self.baskets]

        def read() -> Quotes:
            moved = copy.copy(self)
            moved._read((numbers, basket()) for numbers, basket in readers)
            return moved

        return read

    def __len__(self) -> int:
        return len(self.helpers)

    def _require_one_market(self) -> None:
        """One model has one discount curve, and one curve for each index."""
        seen: set[int] = set()
        for helper in self.helpers:
            first = self.indexes[terms_of(helper).index]
            for what, own, common in (
                ("discount curve", helper.discount_curve, self.discount_curve),
                ("index curve", helper.index, first),
            ):
                if own is not common and id(own) not in seen and fingerprint(own) != fingerprint(common):
                    raise quote_error(helper, f"its {what} differs from that of the other helpers")
                seen.add(id(own))

    def exposures(self, variant: str, frame: Frame) -> dict[str, float]:
        """By tenor curve, most quoted first: its rate's move per unit of the spread's loading and of the state."""
        counts = Counter(terms_of(helper).index for helper in self.helpers if terms_of(helper).index in frame.tenors)
        result = {}
        for index, _ in counts.most_common():
            result[index] = 1 / frame.tenors[index]
            if variant == "b":  # the spread itself, in absolute value and at least 1 bp
                periods = [basket.periods for _, basket in self.baskets if basket.periods.index == index]
                spreads = np.concatenate([part.forward - (part.growth - 1) / part.accrual for part in periods])
                result[index] = max(float(np.mean(abs(spreads))), 1e-4)
        return result

    def values(
        self,
        dynamics: Dynamics,
        frame: Frame,
        precision: float,
        near: Values | None = None,
        plans: Plans | None = None,
        correction: Floats | float = 1.0,
    ) -> Values:
        """The model's values of the quotes. Those ``near`` them, if known, save work. A search gives its ``plans``."""
        time_value, vol, vega = np.empty((3, len(self)))
        slopes = np.empty((len(self), len(dynamics.parameters))) if plans is not None else None
        expected = self.time_value
        if near is not None:  # only where it matters: tolerances that stay put keep the prices smooth in the parameters
            expected = np.where(
                (near.time_value < expected / 100) | (near.time_value > 100 * expected), near.time_value, expected
            )
        for place, (numbers, basket) in enumerate(self.baskets):
            guess = (self.vol if near is None else near.vol)[numbers]
            own_plans, own_correction = plans and plans.at(place), np.broadcast_to(correction, len(self))[numbers]
            values = basket.values(dynamics, frame, precision, expected[numbers], guess, own_plans, own_correction)
            time_value[numbers], vol[numbers], vega[numbers] = values[:3]
            if slopes is not None:
                slopes[numbers] = values.gradient
        return Values(time_value, vol, vega, slopes)


def fingerprint(source: ql.IborIndex | ql.YieldTermStructureHandle) -> list[float]:
    """A few discount factors, which tell curves apart where QuantLib's handles cannot be compared."""
    curve = source.forwardingTermStructure() if isinstance(source, ql.IborIndex) else source
    try:
        return [curve.discount(today() + days, True) for days in (100, 1000, 10000)]
    except RuntimeError as error:
        raise InputError(f"a helper's curve cannot be read: {error}") from error
