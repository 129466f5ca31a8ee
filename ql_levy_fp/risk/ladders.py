"""Gains by curve quote. QuantLib builds the curves again for each quote, and all that follows them is read again.

That is most of the work, since a gain is each present value's change times its delta, and needs no pricing. Two things
keep the readings few:

- A market's own curves are solved to rounding, so one small step up gives the slope. A curve of unknown accuracy moves
  a whole bp each way, and so does one whose move needs a pricing, as a small step would magnify their errors.
- A curve that nothing depends on is moved once, as a whole.
"""

from __future__ import annotations

import functools
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, Generic, TypeVar

import numpy as np

from ..arrays import Floats
from ..market.rate_helpers import CurveQuote
from .positions import Progress
from .scenarios import Bucket, explained, read_moved

_SMALL_STEP = 0.002  # in bp: the curvature over it and the solver's error are each about a millionth of a delta

Reading = TypeVar("Reading")


@dataclass(frozen=True)
class Follower(Generic[Reading]):
    """An amount that follows the curves.

    ``gain(after, before, may_price)`` is its change between two readings, or ``None`` if that needs a pricing.
    """

    read: Callable[[], Reading]
    gain: Callable[[Reading, Reading, bool], float | None]


def ladders(followers: Sequence[Follower[Any]], buckets: Sequence[Bucket], progress: Progress) -> Floats:
    """By follower and bucket, the gain for a rise of 1 bp."""

    def read() -> list[Any]:
        return [follower.read() for follower in followers]

    def gains(name: str, after: list[Any], before: list[Any], may_price: bool) -> Floats:
        """NaN for ``None``."""
        with explained(f"moving {name}"):
            each = zip(followers, after, before, strict=True)
            return np.array([follower.gain(one, other, may_price) for follower, one, other in each], float)

    def slopes(group: Sequence[Bucket], name: str) -> Floats:
        if all(isinstance(bucket.quote, CurveQuote) for bucket in group):
            found = gains(name, read_moved(read, group, name, _SMALL_STEP), unmoved, may_price=False)
            if not np.isnan(found).any():
                return found / _SMALL_STEP
        return gains(name, read_moved(read, group, name, 1), read_moved(read, group, name, -1), may_price=True) / 2

    @functools.cache
    def matters(curve: str | None) -> bool:
        return curve is None or bool(slopes([bucket for bucket in buckets if bucket.curve == curve], curve).any())

    unmoved, nothing = read(), np.zeros(len(followers))
    found = [slopes([each], each.label) if matters(each.curve) else nothing for each in progress("delta", buckets)]
    return np.transpose(found) + 0.0
