"""A plan of a fit: the model's structure, which quantities are free, and where the others are held."""

from __future__ import annotations

import bisect
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from ..drivers.base import Driver, Process, pieces_of
from ..dynamics.base import Dynamics
from . import tuning
from .box import Box, Setting
from .coordinates import Coordinates, VolatilityCoordinates
from .families import ParametricCoordinates, PiecewiseCoordinates, reversion_coordinate, share_coordinate
from .structure import driver_template
from .two_factors import TwoFactorCoordinates

_SAME_TIME = 1e-6  # years


@dataclass(frozen=True)
class Fading:
    """The plan's second factor. Its driver has the knots of the first's."""

    driver: Driver
    loading_knots: Sequence[float]
    shares: Mapping[str, float] = field(default_factory=dict)
    correlation: float | None = None
    """Between tenors, if it is set."""
    ratio_by_bucket: bool = True
    """Whether the ratio of the factors' vols changes wherever the level of vol does."""


@dataclass(frozen=True)
class Plan:
    """With its defaults, a plan frees everything. Quantities are named by their ``Coordinate.role``."""

    family: str
    driver: Process
    loading_knots: Sequence[float]
    hold: Mapping[str, float] = field(default_factory=dict)
    """Parameters that the user holds, by name."""

    version_1: bool = True
    """Whether to use the coordinates of the fits in version 1 model files."""
    held: frozenset[str] = frozenset()
    """The roles that are not fitted. They stay at their starting values, which the next fields can change."""
    kept: frozenset[str] = frozenset()
    """Those of the held roles that take their values from an earlier model."""
    reversion: float = 0.0
    shares: Mapping[str, float] = field(default_factory=dict)
    """By index, the spread's share of its volatility."""
    jumps: tuple[float, float] = (tuning.USUAL_JUMP, tuning.USUAL_JUMP)
    """The size of large upward and downward jumps at the ``smile_times``, as multiples of the quotes' vol."""
    persistence: float = 0.5
    """Away from those times, jumps grow as this power of time.

    At 0 the smile fades with expiry. At 1/2 it keeps its shape in standard deviations, as markets' smiles nearly do.
    """
    pull: float = 1.0
    """Scales the penalty on a smile that leaves its starting values."""

    smile_times: Sequence[float] = ()
    """The driver's shape changes only after these expiries. By default it does in every bucket."""
    level_knots: Sequence[float] | None = None
    """The vol is fitted anew only at these of the driver's knots. By default it is at all."""
    level_steps: Mapping[float, float] = field(default_factory=dict)
    """By knot that is not one of those, the change there in the log of the vol."""

    fading: Fading | None = None

    @property
    def knots(self) -> list[float]:
        """Those of the driver."""
        return list(getattr(self.driver, "knots", ()))

    @property
    def correlation(self) -> float | None:
        """Between tenors, if it is set."""
        return self.fading.correlation if self.fading else None

    def coordinates(self, setting: Setting, earlier: Dynamics | None) -> Box:
        """The optimiser's coordinates, with all that the plan holds or ties already so."""
        box = self._box(setting)
        self._set_starts(box)
        if self.smile_times:
            _tie(box, box.where("tail", "shape"), self.smile_times[:-1])
        by_bucket = self.fading is not None and self.fading.ratio_by_bucket
        if self.level_knots is not None:
            _tie(box, box.where("deviation", *["ratio"] * by_bucket), self.level_knots)
        if not by_bucket:
            _tie(box, box.where("ratio"), [])
        for position in box.where(*self.held - self.kept):
            box.fix(position, box.start[position])
        if earlier is not None and self.kept:
            located = box.locate(earlier)
            for position in box.where(*self.kept):
                no_spread = box.all[position].role == "share" and located[position] <= box.all[position].low
                box.fix(position, share_coordinate(0.0) if no_spread else located[position])
        box.hold(self.hold)
        return box

    def _box(self, setting: Setting) -> Box:
        volatility: VolatilityCoordinates = ParametricCoordinates(setting)
        if self.family == "piecewise":
            volatility = PiecewiseCoordinates(setting, self.loading_knots, tuning.REVERSION_RANGE)
        lasting = Coordinates(setting, volatility, self.driver, self.version_1)
        if self.fading is None:
            return lasting
        volatility = PiecewiseCoordinates(setting, self.fading.loading_knots, tuning.DECAY_RANGE)
        driver = driver_template(self.fading.driver, self.knots)
        return TwoFactorCoordinates(lasting, Coordinates(setting, volatility, driver, self.version_1))

    def _set_starts(self, box: Box) -> None:
        shares = [self.shares, self.fading.shares if self.fading else {}]
        for position, coordinate in enumerate(box.all):
            if coordinate.role == "reversion":
                box.start[position] = reversion_coordinate(self.reversion)
            elif coordinate.role == "share" and coordinate.owner in shares[coordinate.factor]:
                box.fix(position, share_coordinate(shares[coordinate.factor][coordinate.owner]))
            elif coordinate.role == "deviation":
                box.start[position] += sum(step for at, step in self.level_steps.items() if at <= coordinate.span[0])
            elif coordinate.role == "tail":
                size = self.jumps[0] if coordinate.owner.startswith("upper") else self.jumps[1]
                box.scale_tail(position, size / tuning.USUAL_JUMP * self._jump_growth(coordinate.span))

    def _jump_growth(self, span: tuple[float, float]) -> float:
        """The size of a bucket's jumps over that in the bucket whose smile it inherits."""
        if not self.smile_times:
            return 1.0
        quoted = self.smile_times[_stretch(span, self.smile_times[:-1])]
        source = next(p for p in pieces_of(self.driver) if p.start < quoted - _SAME_TIME <= p.end)
        return (_middle(*span, quoted) / _middle(source.start, source.end, quoted)) ** self.persistence


def _middle(start: float, end: float, quoted: float) -> float:
    """The middle of a bucket. The last has no end, and counts up to the ``quoted`` expiry."""
    return (start + (end if math.isfinite(end) else max(start, quoted))) / 2


def _stretch(span: tuple[float, float], breaks: Sequence[float]) -> int:
    """How many ``breaks`` have passed when a bucket starts."""
    return bisect.bisect_right(breaks, span[0] + _SAME_TIME)


def _tie(box: Box, positions: Sequence[int], breaks: Sequence[float]) -> None:
    """In each series, tie together the buckets that start between the same two ``breaks``."""
    leaders: dict[object, int] = {}
    for position in positions:
        coordinate = box.all[position]
        leader = leaders.setdefault((coordinate.series, _stretch(coordinate.span, breaks)), position)
        if leader != position:
            box.tie(position, leader)
