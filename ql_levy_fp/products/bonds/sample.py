"""Choose a sample of a bond's calls and puts, where it lists one for nearly every day.

That is how QuantLib holds a continuous call, and the induction's time grows much faster than the number of dates. So
long runs of dates are priced like American exercise: on three nested samples, and by extrapolation from those. A date
that may be better than its neighbours is in every sample: one that ends a run, follows a coupon, or lies beside a step
in the price.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...arrays import Ints
from ...payoffs.bonds import Nesting
from .terms import Exercise

_MOST_EXERCISES = 400  # that are all priced; a monthly call on a 30-year bond is within it
_LONGEST_GAP = 7  # days between the dates of a run
_FASTEST_DRIFT = 0.03  # a day, of a clean price per 100. Accretion at 10% a year is less, so more is a step
_LEVELS = np.array([0, 2, 1, 2])  # of the finest sample's dates in turn


class Sample(NamedTuple):
    """The calls and puts that are priced, and how they nest if they are not all there are."""

    exercises: Sequence[Exercise]
    nesting: Nesting | None = None


def sample_of(exercises: Sequence[Exercise]) -> Sample:
    """All the calls and puts, unless there are very many."""
    if len(exercises) <= _MOST_EXERCISES:
        return Sample(exercises)
    stride = 2 ** max(round(math.log2(len(exercises) / _MOST_EXERCISES)), 1)  # so it seldom changes as days pass
    levels: Ints = np.full(len(exercises), -1)
    skipped_over, cells = 0, 0
    for is_call in (False, True):
        rows = np.flatnonzero([exercise.is_call == is_call for exercise in exercises])
        kept = _always_kept([exercise for exercise in exercises if exercise.is_call == is_call])
        for first, last in itertools.pairwise(kept):
            if last - first > len(_LEVELS):
                count = len(_LEVELS) * max(round((last - first) / (len(_LEVELS) * stride)), 1)
                chosen = first + np.arange(count) * (last - first) // count
                levels[rows[chosen]] = np.resize(_LEVELS, count)
                skipped_over, cells = skipped_over + last - first, cells + count
            else:
                levels[rows[first:last]] = 0
        levels[rows[kept]] = 0
    if not cells:
        return Sample(exercises)
    sampled = levels >= 0
    return Sample(list(itertools.compress(exercises, sampled)), Nesting(levels[sampled], skipped_over / cells))


def _always_kept(exercises: Sequence[Exercise]) -> list[int]:
    """The positions that every sample holds, among rights of one kind."""
    kept = {0, len(exercises) - 1} if exercises else set()
    for position, (before, after) in enumerate(itertools.pairwise(exercises), 1):
        days = after.date - before.date
        if days > _LONGEST_GAP or abs(after.clean_price - before.clean_price) > _FASTEST_DRIFT * days:
            kept |= {position - 1, position}
        elif after.first_lost != before.first_lost:
            kept.add(position)
    return sorted(kept)
