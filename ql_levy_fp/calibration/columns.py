"""Find a whole column of bad quotes, such as one strike that was pasted in the wrong unit, before any fit.

The test for a single suspect compares its error with the others', so many bad quotes hide each other from it. Here
each quote is compared with a parabola through the log vols at the four nearest strikes of its own smile. A column is
doubtful if it lies to the same side of those in most smiles.
"""

from __future__ import annotations

import functools

import numpy as np

from ..arrays import Floats
from . import tuning
from .helpers import terms_of
from .quotes import Quotes


def doubtful_column(quotes: Quotes, weights: Floats) -> list[int]:
    """The quotes of the strike that is most out of line with its neighbours; or none, if no strike is by much."""
    smiles: dict[object, list[int]] = {}
    for number in np.argsort(quotes.strike).tolist():
        if weights[number]:
            smiles.setdefault(terms_of(quotes.helpers[number]).smile, []).append(number)

    residuals = np.zeros(len(quotes))
    columns: dict[object, list[int]] = {}
    for numbers in smiles.values():
        strikes = tuple(np.round(quotes.strike[numbers] - quotes.strike[numbers[0]], 9))
        if len(set(strikes)) == len(strikes) >= tuning.COLUMN_WINDOW:
            residuals[numbers] = _studentised_residuals(strikes) @ np.log(quotes.vol[numbers])
            for number in numbers:
                terms = terms_of(helper := quotes.helpers[number])
                columns.setdefault((helper.kind, terms.strike), []).append(number)

    candidates = [numbers for numbers in columns.values() if len(numbers) >= tuning.COLUMN_SMILES]
    scores = [abs(np.median(residuals[numbers])) for numbers in candidates]
    return sorted(candidates[int(np.argmax(scores))]) if max(scores, default=0.0) > tuning.COLUMN_SCORE else []


@functools.lru_cache(maxsize=256)
def _studentised_residuals(strikes: tuple[float, ...]) -> Floats:
    """The matrix that gives each strike's residual from a least-squares parabola on its window, at unit variance."""
    count = len(strikes)
    # Wings are quoted sparsely, and their log vols flatten, so distance from the middle strike counts less out there.
    places = np.arcsinh((np.array(strikes) - np.median(strikes)) / (2 * np.median(np.diff(strikes))))
    matrix = np.zeros((count, count))
    for place in range(count):
        first = min(max(place - tuning.COLUMN_WINDOW // 2, 0), count - tuning.COLUMN_WINDOW)
        window = places[first : first + tuning.COLUMN_WINDOW]
        basis = np.linalg.qr(np.vander((window - window.mean()) / np.ptp(window), 3))[0]
        row = np.eye(tuning.COLUMN_WINDOW)[place - first] - basis @ basis[place - first]
        matrix[place, first : first + tuning.COLUMN_WINDOW] = row / np.linalg.norm(row)
    return matrix
