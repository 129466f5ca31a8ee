"""What a set of quotes can say about the smile, the mean reversion and the spreads, before any fit.

A smile is quoted where one cap or swaption has several strikes. The rest follows from the dates alone. In a Gaussian
model near a constant vol, the log of an option's vol is the sum of four terms: the mean log vol of the driver up to its
expiry, the mean log loading over its tenor, a term for its index, and ``−κ (expiry + tenor) / 2``. The driver's vol is
free in every bucket. So the quotes show another quantity only by the part of its effect that no change in those
buckets can imitate.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..arrays import Floats
from ..market.dates import is_overnight
from . import tuning
from .helpers import Helper, QuoteTerms, terms_of
from .quotes import Quotes
from .structure import driver_knots, loading_knots


@dataclass(frozen=True)
class Evidence:
    """What the quotes determine, beyond the level of vol at their expiries."""

    strikes: int
    """The most strikes in one smile. One gives a level, two a skew, three a curvature, and more the wings."""
    smiles: Sequence[Helper]
    """One quote of each cap or swaption that has several strikes."""
    flat: bool
    """Whether every smile is about as flat as a Gaussian model's."""
    reversion: bool
    spreads: bool
    spread_level: bool
    """Whether they show the spreads against the basic curve, and not only against each other."""
    loadings: bool
    """Whether they show more of how vol varies with the tenor than one reversion describes."""
    smiles_by_tenor: bool
    """Whether they show how the smile varies with the tenor."""


def evidence(quotes: Quotes, weights: Floats, variant: str, knots: Sequence[float] | None = None) -> Evidence:
    """The evidence of the quotes that have a weight. The vol changes at the user's ``knots``, or at every expiry."""
    smiles: dict[object, list[int]] = {}
    for number in np.flatnonzero(weights).tolist():
        smiles.setdefault(terms_of(quotes.helpers[number]).smile, []).append(number)
    helpers = [quotes.helpers[numbers[0]] for numbers in smiles.values()]
    terms = [terms_of(helper) for helper in helpers]
    counts = [_distinct_strikes(quotes, numbers) for numbers in smiles.values()]

    by_tenor, by_spread, by_loading = _other_effects(helpers)
    by_bucket = _bucket_effects(terms, driver_knots(helpers, (), compare=True) if knots is None else knots)
    smiles_by_tenor = _shows(by_tenor[np.array(counts) > 1], beyond=by_bucket[np.array(counts) > 1])
    # A vol's fall with expiry counts as reversion only where the user has asked for fewer knots.
    mean_expiries = np.array([[(term.first_expiry + term.last_expiry) / 2] for term in terms])
    by_reversion = by_tenor if knots is None else by_tenor - mean_expiries / 2
    if reversion := _shows(by_reversion, beyond=by_bucket):
        by_bucket = np.hstack([by_bucket, by_reversion])
    # In variant b the spread is lognormal, so its share also bends the smile.
    level = _shows(by_spread.sum(axis=1, keepdims=True), beyond=by_bucket) or (variant == "b" and max(counts) > 2)
    spreads = level or _shows(by_spread, beyond=by_bucket)
    bend = _shows(by_loading, beyond=np.hstack([by_bucket, by_spread]), least=tuning.LEAST_LOADING_EFFECT)
    loadings = bend and (reversion or knots is not None)
    with_smile = [helper for helper, count in zip(helpers, counts, strict=True) if count > 1]
    flat = all(_is_flat(quotes, numbers) for numbers in smiles.values())
    return Evidence(max(counts), with_smile, flat, reversion, spreads, level, loadings, smiles_by_tenor)


def _deviation(quotes: Quotes, numbers: Sequence[int]) -> float:
    """The standard deviation of a smile's rate at its expiry."""
    return quotes.vol[numbers].min() * np.sqrt(terms_of(quotes.helpers[numbers[0]]).last_expiry)


def _is_flat(quotes: Quotes, numbers: Sequence[int]) -> bool:
    width = np.ptp(quotes.strike[numbers]) / _deviation(quotes, numbers)
    return bool(np.ptp(np.log(quotes.vol[numbers])) <= tuning.FLAT_SLOPE * width)


def _distinct_strikes(quotes: Quotes, numbers: Sequence[int]) -> int:
    deviation = _deviation(quotes, numbers)
    count, last = 0, -np.inf
    for strike in np.sort(quotes.strike[numbers]):
        if strike - last >= tuning.SAME_STRIKE * deviation:
            count, last = count + 1, strike
    return count


def _bucket_effects(terms: Sequence[QuoteTerms], knots: Sequence[float]) -> Floats:
    """With a row for each quote, the derivatives of its log vol in the log vol of each bucket."""
    rows = []
    for term in terms:
        options = 1 + round((term.last_expiry - term.first_expiry) / term.tenor)
        expiries = np.linspace(term.first_expiry, term.last_expiry, options)[:, None]
        years_in_bucket = np.diff(np.minimum([0.0, *knots, np.inf], expiries))
        rows.append((years_in_bucket / expiries).mean(axis=0))
    return np.array(rows)


def _other_effects(helpers: Sequence[Helper]) -> tuple[Floats, Floats, Floats]:
    """Likewise in the reversion through the tenor, in the spread of each index, and in the loading at each knot."""
    terms, knots = [terms_of(helper) for helper in helpers], loading_knots(helpers)
    indexes = sorted({terms_of(helper).index for helper in helpers if not is_overnight(helper.index)})
    maturities = np.array([np.linspace(term.first_expiry, term.maturity, 25) for term in terms])
    return (
        np.array([[-term.tenor / 2] for term in terms]),
        np.array([[term.index == index for index in indexes] for term in terms], float),
        np.array([np.interp(maturities, knots, unit).mean(axis=1) for unit in np.eye(len(knots))]).T,
    )


def _shows(effects: Floats, beyond: Floats, least: float = tuning.LEAST_EFFECT) -> bool:
    """Whether enough of some mix of ``effects`` is left, once the columns ``beyond`` have imitated what they can."""
    if not effects.size:
        return False
    unexplained = effects - beyond @ np.linalg.lstsq(beyond, effects, rcond=None)[0]
    return bool(np.linalg.norm(unexplained, 2) >= least)
