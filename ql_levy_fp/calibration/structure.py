"""Choose what is fitted: the driver's structure and the knots."""

from __future__ import annotations

from collections.abc import Iterable, Sequence

import numpy as np

from ..drivers import DRIVERS, Driver, DriverSum, PiecewiseDriver
from ..drivers.base import Process
from ..errors import InputError
from . import tuning
from .helpers import Helper, terms_of

DriverChoice = str | type[Driver] | Process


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
    times = [terms_of(helper).last_expiry for helper in helpers]
    if caps := [terms_of(helper) for helper in helpers if helper.kind == "cap"]:
        shortest = min(caps, key=lambda cap: cap.last_expiry)
        times += [time for time in tuning.EARLY_KNOTS if shortest.first_expiry <= time < shortest.last_expiry]
    return times


def bucket_ends(helpers: Sequence[Helper]) -> list[float]:
    """The ends of the buckets for these quotes, which are 20% or more apart."""
    return _thinned(_quoted_times(helpers), tuning.SMILE_SPACING) if helpers else []


def smile_times(smiles: Sequence[Helper]) -> list[float]:
    """The expiries up to which the driver has a shape of its own. Inside the shortest cap, only the first is one."""
    shortest = min((terms_of(helper).last_expiry for helper in smiles), default=0.0)
    return [time for time in bucket_ends(smiles) if not tuning.EARLY_KNOTS[0] < time < shortest]


def driver_knots(helpers: Sequence[Helper], smiles: Sequence[Helper], compare: bool) -> list[float]:
    """A bucket ends at each swaption's expiry, and at each cap's last one; caps with a smile at their ``bucket_ends``.

    To ``compare`` tenors or indexes, caps add no knot within a caplet of a swaption's, or of another index's. The vol
    could otherwise zigzag between the two, and hide their difference.
    """
    caps = [helper for helper in helpers if helper.kind != "swaption"]
    smiled = [helper for helper in smiles if helper.kind != "swaption"]
    has_smile = {terms_of(helper).smile for helper in smiled}
    by_index: dict[str, list[float]] = {}
    for cap in caps:
        if terms_of(cap).smile not in has_smile:
            by_index.setdefault(terms_of(cap).index, []).append(terms_of(cap).last_expiry)

    knots = [terms_of(helper).last_expiry for helper in helpers if helper.kind == "swaption"]
    gap = max((terms_of(cap).tenor for cap in caps), default=0.0) if compare else 0.0
    for times in (bucket_ends(smiled), *(by_index[index] for index in sorted(by_index))):
        knots += [time for time in times if all(abs(time - knot) > gap for knot in knots)]
    return _thinned(knots, tuning.LEVEL_SPACING)[:-1]


def loading_knots(helpers: Sequence[Helper], spacing: float = tuning.LOADING_SPACING) -> list[float]:
    """Loadings turn at maturities that are ``spacing`` apart in ratio, as far as any quote goes."""
    ends = [terms_of(helper).maturity for helper in helpers if helper.kind == "swaption"]
    return _thinned([max(time, tuning.EARLY_KNOTS[0]) for time in _quoted_times(helpers) + ends], spacing)
