"""Gains by curve quote. QuantLib builds the curves again for each quote, and all that follows them is read again.

That is most of the work, since a gain is each present value's change times its delta, and needs no pricing. Two things
keep the readings few:

- For a whole market, one small step up gives the slope. Such a step magnifies the bootstrap's error at every pillar, so
  that error is measured, and what it gains is taken out. Other quotes move a whole bp each way, and so does one whose
  move needs a pricing.
- A curve that nothing depends on is moved once, as a whole.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, Generic, TypeVar

import numpy as np

from ..arrays import Floats
from .positions import Progress
from .scenarios import Bucket, explained, read_moved

_SMALL_STEP = 0.002  # in bp: the curvature over it is under a millionth of a delta

Reading = TypeVar("Reading")


@dataclass(frozen=True)
class Follower(Generic[Reading]):
    """An amount that follows the curves.

    ``gain(after, before, may_price)`` is its change between two readings, or ``None`` if that needs a pricing.
    Without ``may_price`` the step is small, so even a change of the size of noise counts.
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

    def solver_errors() -> Floats:
        return np.array([each.solver_error() if each.solver_error and each.curve in used else 0.0 for each in buckets])

    def slopes(bucket: Bucket) -> tuple[Floats, Floats]:
        """For a rise of 1 bp: the gains, and the change in the solver's errors."""
        group, name = [bucket], bucket.label
        if bucket.solver_error:
            after, errors = read_moved(lambda: (read(), solver_errors()), group, name, _SMALL_STEP)
            if not np.isnan(found := gains(name, after, unmoved, may_price=False)).any():
                return found / _SMALL_STEP, (errors - unmoved_errors) / _SMALL_STEP
        up, down = (read_moved(read, group, name, side) for side in (1, -1))
        return gains(name, up, down, may_price=True) / 2, np.zeros(len(buckets))

    def matters(curve: str | None) -> bool:
        if curve is None:
            return True
        moved = read_moved(read, [bucket for bucket in buckets if bucket.curve == curve], curve, 1)
        return bool(gains(curve, moved, unmoved, may_price=True).any())

    unmoved = read()
    used = set(filter(matters, dict.fromkeys(bucket.curve for bucket in buckets)))
    unmoved, unmoved_errors = read(), solver_errors()  # those moves solved the curves again, with new errors
    found, errors = np.zeros((len(buckets), len(followers))), np.zeros((len(buckets), len(buckets)))
    for number, bucket in enumerate(progress("delta", buckets)):
        if bucket.curve in used:
            found[number], errors[number] = slopes(bucket)
    # A curve that falls short of a quote has missed that quote's gain.
    return (found + errors @ found).T + 0.0
