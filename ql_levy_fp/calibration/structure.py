"""Choose what is fitted: the driver's structure and the knots."""

from __future__ import annotations

from collections.abc import Iterable, Sequence

import numpy as np
import QuantLib as ql

from ..drivers import DRIVERS, Driver, DriverSum, PiecewiseDriver
from ..drivers.base import Process
from ..errors import InputError
from ..market.conventions import caplet_period
from ..market.dates import is_overnight, months
from .helpers import Helper

DriverChoice = str | type[Driver] | Process

_DRIVER_SPACING = 1.2  # the least ratio between two knots
_LEVEL_SPACING = 1.02  # the same, where only the level of vol changes
_LOADING_SPACING = 2.0
_EARLY_KNOTS = (0.5, 1.0, 1.5, 2.0)


def driver_template(choice: DriverChoice, knots: Sequence[float]) -> Process:
    """A driver of the chosen kind in every bucket. Only its structure matters, not its parameters."""
    if isinstance(choice, str):
        names = [name.strip().lower() for name in choice.split("+")]
        if unknown := [name for name in names if name not in DRIVERS]:
            raise InputError(f"no driver {unknown[0]!r}; choose from {', '.join(DRIVERS)}, or a sum: nig+brownian")
        terms = [_example(DRIVERS[name]) for name in names]
        choice = terms[0] if len(terms) == 1 else DriverSum(terms)
    elif isinstance(choice, type) and issubclass(choice, Driver):
        choice = _example(choice)
    if not isinstance(choice, Process):
        raise InputError(f"driver must be a name such as 'nig', a Driver class or a driver, not {choice!r}")
    return PiecewiseDriver(knots, [choice] * (len(knots) + 1)) if knots and isinstance(choice, Driver) else choice


def _example(kind: type[Driver]) -> Driver:
    return kind.from_tails(1e-4, 100.0, 100.0, **{name: start for name, (_, start, _) in kind.shape.items()})


def nominal_years(period: ql.Period) -> float:
    """A period in years, whatever today's date, so that knots stay the same from day to day."""
    return months(period) / 12


def rate_tenor(helper: Helper) -> float:
    """The length of the rate that a quote's options are on, in nominal years."""
    return nominal_years(getattr(helper, "tenor", None) or caplet_period(helper.index))


def expiry_span(helper: Helper) -> tuple[float, float]:
    """The first and last option expiries in a quote, in nominal years."""
    if expiry := getattr(helper, "expiry", None):
        return nominal_years(expiry), nominal_years(expiry)
    period = rate_tenor(helper)
    last = nominal_years(helper.maturity) - (0 if is_overnight(helper.index) else period)
    return (period if helper.kind == "cap" else last), last


def _thinned(times: Iterable[float], spacing: float) -> list[float]:
    """Times at least ``spacing`` apart in ratio, from the first to the last."""
    first, *rest = sorted(set(np.round(list(times), 6).tolist()))
    kept = [first]
    for time in rest:
        if time >= kept[-1] * spacing:
            kept.append(time)
    return [*kept[:-1], rest[-1]] if rest and len(kept) > 1 else kept


def _quoted_times(helpers: Sequence[Helper]) -> list[float]:
    """The last expiry of each quote; and since the shortest cap may hold several caplets, a few of those too."""
    spans = [expiry_span(helper) for helper in helpers]
    caps = [span for span, helper in zip(spans, helpers, strict=True) if helper.kind == "cap"]
    first, last = min(caps, key=lambda span: span[1], default=(0.0, 0.0))
    return [time for time in _EARLY_KNOTS if first <= time < last] + [end for _, end in spans]


def smile_times(helpers: Sequence[Helper]) -> list[float]:
    """The expiries up to which these smiles each give the driver a shape of its own."""
    return _thinned(_quoted_times(helpers), _DRIVER_SPACING) if helpers else []


def driver_knots(helpers: Sequence[Helper], smiles: Sequence[Helper], compare: bool) -> list[float]:
    """A bucket ends at each swaption's expiry, and at each cap's last one; caps with a smile at their ``smile_times``.

    To ``compare`` tenors or indexes, caps add no knot within a caplet of a swaption's, or of another index's. The vol
    could otherwise zigzag between the two, and hide their difference.
    """
    caps = [helper for helper in helpers if helper.kind != "swaption"]
    smiled = [helper for helper in smiles if helper.kind != "swaption"]
    has_smile = {helper._smile for helper in smiled}
    by_index: dict[str, list[float]] = {}
    for cap in caps:
        if cap._smile not in has_smile:
            by_index.setdefault(cap._index_name, []).append(expiry_span(cap)[1])

    knots = [expiry_span(helper)[1] for helper in helpers if helper.kind == "swaption"]
    gap = max(map(rate_tenor, caps), default=0.0) if compare else 0.0
    for times in (smile_times(smiled), *(by_index[index] for index in sorted(by_index))):
        knots += [time for time in times if all(abs(time - knot) > gap for knot in knots)]
    return _thinned(knots, _LEVEL_SPACING)[:-1]


def loading_knots(helpers: Sequence[Helper]) -> list[float]:
    """Loadings turn at about every doubling of the maturity, as far as any quote reaches."""
    ends = [nominal_years(helper.maturity) for helper in helpers if helper.kind == "swaption"]
    return _thinned([max(time, _EARLY_KNOTS[0]) for time in _quoted_times(helpers) + ends], _LOADING_SPACING)
