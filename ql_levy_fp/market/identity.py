"""Tell apart indexes that share a name. QuantLib's name gives neither the curve nor the currency."""

from __future__ import annotations

import QuantLib as ql


class CurveNumbers:
    """Numbers the forwarding curves of indexes. Two curves that are equal today still get two numbers."""

    def __init__(self) -> None:
        self._curves: list[ql.YieldTermStructureHandle] = []

    def of(self, index: ql.Index) -> int:
        """The number of the index's curve, or −1 if it has none."""
        ibor = ql.as_iborindex(index)
        if ibor is None or not (curve := ibor.forwardingTermStructure()):
            return -1
        for number, known in enumerate(self._curves):
            if _same_curve(curve, known):
                return number
        self._curves.append(curve)
        return len(self._curves) - 1


def index_terms(index: ql.InterestRateIndex) -> tuple[str, str, int]:
    """What must match, besides the curve, for two indexes to be one: the name, the currency and the fixing lag."""
    currency = index.currency()
    return index.name(), "" if currency.empty() else currency.code(), index.fixingDays()


def _same_curve(one: ql.YieldTermStructureHandle, other: ql.YieldTermStructureHandle) -> bool:
    """The wrapper cannot compare curves. So a flag that no observer sees is turned on one, and read on the other."""
    allowed = one.allowsExtrapolation()
    if other.allowsExtrapolation() != allowed:
        return False
    turn, restore = one.enableExtrapolation, one.disableExtrapolation
    if allowed:
        turn, restore = restore, turn
    try:
        turn()
        return other.allowsExtrapolation() != allowed
    finally:
        restore()
