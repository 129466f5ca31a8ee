"""One record of conventions for each index. Curves, helpers, trades and exports all read it."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import QuantLib as ql

from .dates import index_name

OVERNIGHT_CAP_PERIOD = ql.Period(3, ql.Months)
"""The period over which a quoted overnight-rate cap usually compounds."""

_CARRIED = "_record"  # the attribute of an index that holds its record


@dataclass(frozen=True, eq=False)
class IndexRecord:
    """How to build an index, and what its market takes for granted beyond QuantLib's definition of the rate."""

    build: Callable[[ql.YieldTermStructureHandle], ql.IborIndex]
    fixed_tenor: ql.Period | None = None
    """The period of a swap's fixed leg, and of both legs of an OIS. ``None`` leaves it to the currency."""
    fixed_day_counter: ql.DayCounter | None = None
    fixed_roll: int = ql.ModifiedFollowing
    overnight_spot_days: int = 2
    """Business days from trade to start. A term index has its own fixing lag for that."""
    overnight_cap_period: ql.Period = OVERNIGHT_CAP_PERIOD
    spellings: tuple[str, ...] = ()
    """Other names of the family, without the tenor."""
    written: str | None = None
    """The heading that defines the index in ``market.toml``."""
    has_swaptions: bool = False
    """Whether the swaptions of its currency are on this index, where a file names none."""
    ceased: bool = False
    """Whether an overnight rate has replaced it, so that a market with both leaves the index of a quote in doubt."""
    one_year_index: str | None = None
    """The index of its swaptions into one year."""
    projected_on: str | None = None
    """The curve that forecasts it in a market that has none of its own."""

    def index(self, curve: ql.YieldTermStructureHandle | None = None) -> ql.IborIndex:
        """QuantLib's index on ``curve``. It carries this record, and so do its clones.

        Two markets may define one name differently, so the record cannot be kept by name.
        """
        index = self.build(ql.YieldTermStructureHandle() if curve is None else curve)
        setattr(index, _CARRIED, self)
        index.clone = self.index
        return index

    @cached_property
    def prototype(self) -> ql.IborIndex:
        """The index without a curve, for its calendar, tenor and day count."""
        return self.build(ql.YieldTermStructureHandle())

    @cached_property
    def name(self) -> str:
        return index_name(self.prototype)

    @cached_property
    def currency(self) -> str | None:
        return None if self.prototype.currency().empty() else self.prototype.currency().code()


def carried_record(index: ql.IborIndex) -> IndexRecord | None:
    """The record that built an index, or ``None`` for one of the user's own."""
    return getattr(index, _CARRIED, None)
