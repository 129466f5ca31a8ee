"""Find where a spline swings between its pillars.

Every interpolation reprices the quotes, so a swing shows only in the forward rates between them, and in options on
those. The spline is compared with a monotone cubic through the same discount factors. A gap in a forward rate matters
in proportion to that rate's standard deviation, so the gap allowed grows with the square root of the time to it.
"""

from __future__ import annotations

import bisect
import math
from collections.abc import Mapping

import QuantLib as ql

from .conventions import caplet_period
from .dates import index_name, model_time, months, today
from .rate_helpers import CurveQuote

_ALLOWED = 0.002  # at one year: a quarter of a usual normal vol, which moves a caplet at the money by a third
_ORDINARY_RATES = 0.05  # above this level, vols and the gap allowed grow in proportion


def overshoot(index: ql.IborIndex, quotes: Mapping[ql.Date, CurveQuote]) -> str | None:
    """The worst swing of the index's curve in words, if it matters. ``quotes`` are by pillar, in order."""
    spline, dates = index.forwardingTermStructure(), [today(), *quotes]
    if len(quotes) < 2:
        return None
    monotone = ql.KrugerLogDiscountCurve(dates, [1.0, *map(spline.discount, quotes)], ql.Actual365Fixed())
    times, step = list(map(model_time, dates)), months(caplet_period(index)) / 12
    swings = []
    for count in range(1, int(times[-1] / step)):
        start = count * step
        own, other = (curve.forwardRate(start, start + step, ql.Simple).rate() for curve in (spline, monotone))
        allowed = _ALLOWED * math.sqrt(start) * max(abs(other) / _ORDINARY_RATES, 1)
        swings.append((abs(own - other) / allowed, start, own - other))
    excess, start, gap = max(swings, default=(0.0, 0.0, 0.0))
    if excess <= 1:
        return None
    after = min(max(bisect.bisect(times, start + step / 2), 2), len(quotes))
    first, last = quotes[dates[after - 1]], quotes[dates[after]]
    return (
        f"{last.source}: the {index_name(index)} spline overshoots near {first.instrument} and {last.instrument}: its "
        f"forward rate in {12 * start:.0f} months is {1e4 * gap:+.0f} bp from a shape-preserving curve's, which moves "
        'caplets. Add a quote there, or use interpolation="monotone" (--interpolation monotone)'
    )
