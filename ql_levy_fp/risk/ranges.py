"""``price_range``: how far the quotes of a fit pin down the price of each trade.

The quotes are fitted again under one stated assumption at a time, and the book is priced in each model. For each trade,
the assumptions that lowered its price are then combined in one more fit, and so are those that raised it. Every price
in a range thus comes from an exact valuation in a model that fits the quotes. Nothing is linearised.
"""

from __future__ import annotations

import html
import warnings
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..arrays import Floats
from ..calibration.alternatives import Assumption
from ..calibration.families import fitted_factors
from ..calibration.helpers import Helper
from ..calibration.quotes import Quotes
from ..calibration.refits import Refit, Refits
from ..calibration.result import CalibrationResult, model_as_fitted, record_of
from ..calibration.task import Task
from ..engines.book import Book, as_book, book_of, money_format, trades_of
from ..errors import InputError, LevyWarning, ModelWarning
from ..model import LevyForwardPriceModel, tenors_of
from ..table import Table

_COLUMNS = ("trade", "npv", "low", "high", "undetermined", "low_model", "high_model", "error")
_WORTH_NAMING = 0.25  # of the move from the weightiest topic
_WORTH_COMBINING = 0.1
_NO_MOVE = 1e-9  # of the price


@dataclass(frozen=True, repr=False)
class RangeTable(Table):
    """The table of ``price_range``. It is displayed without the long ``low_model`` and ``high_model``."""

    note: str = ""
    """What the ranges cover, and what they do not."""

    def _shown(self) -> Table:
        names = [
            name for name in self.columns if not name.endswith("_model") and any(v is not None for v in self[name])
        ]
        return Table(names, list(zip(*(self[name] for name in names), strict=True)), self.formats)

    def __repr__(self) -> str:
        return f"{self._shown()!r}\n{self.note}"

    def _repr_html_(self) -> str:
        return f"{self._shown()._repr_html_()}<p>{html.escape(self.note)}</p>"


def price_range(book: Any, fit: CalibrationResult) -> RangeTable:
    """Each trade's lowest and highest value over models that fit the quotes of ``fit`` about as well.

    The models differ in what quotes can leave open: the smile, the mean reversion, the spread's share and the vol
    between expiries; and with two factors, the correlation and the spread's exposure to the second. That includes what
    was set by an option of the fit. The models are all of this family and have as many factors as the fit, so the range
    says nothing of other dynamics, such as a further factor or stochastic vol.

    Parameters
    ----------
    book : Book, or QuantLib instruments
        Bare instruments are held long.
    fit : CalibrationResult
        The result of ``calibrate``. Its quotes are taken as they are now.

    Returns
    -------
    Table
        A row for each trade. ``npv`` is in the fitted model, and lies from ``low`` to ``high``, all in money.
        ``undetermined`` names what moves the trade, the weightiest first. ``low_model`` and ``high_model`` state the
        assumptions at either end. A trade that cannot be priced has its cause under ``error``, and no numbers.

    Raises
    ------
    InputError
        If ``fit`` is not the result of ``calibrate``.

    Examples
    --------
    >>> market = lfp.load_sample()
    >>> cap = ql.MakeCapFloor(ql.CapFloor.Cap, ql.Period("2Y"), market.indexes["EURIBOR6M"], 0.001)
    >>> (row,) = lfp.price_range(cap, lfp.calibrate(market.helpers_for(cap)))
    >>> row["low"] <= row["npv"] <= row["high"]
    True
    """
    if not isinstance(fit, CalibrationResult):
        raise InputError(f"price_range needs the result of calibrate, not {type(fit).__name__}")
    weights = [0.0 if quote.suspect else quote.weight for quote in record_of(fit).quotes]
    return model_range(as_book(book), model_as_fitted(fit), fit.helpers, weights)


def model_range(
    book: Book, model: LevyForwardPriceModel, helpers: Sequence[Helper], weights: Sequence[float]
) -> RangeTable:
    """The ranges around a model that was fitted to these helpers."""
    own = book.price(model).trades
    task = Task(Quotes(helpers), np.array(weights, float), tenors_of(model), model.dynamics.variant)
    refits = Refits(task, model.dynamics)
    extremes = _Extremes(book, task, np.array(own["npv"], float))

    priced = [number for number, error in enumerate(own["error"]) if not error]
    default = extremes.add(refits.default, priced)
    singles = list(filter(None, (refits.under({assumption: 1.0}) for assumption in refits.assumptions)))
    moves = np.array([extremes.add(refit, priced) - default for refit in singles]).reshape(len(singles), len(book))
    moves = np.where(abs(moves) > _NO_MOVE * abs(default), moves, 0.0)

    combinations: dict[frozenset[tuple[Assumption, float]], list[int]] = {}
    for number in priced:
        for side in (-1, 1):
            combinations.setdefault(_combination(singles, side * moves[:, number]), []).append(number)
    for strengths, numbers in combinations.items():
        if len(strengths) > 1 and (refit := refits.under(dict(strengths))):
            extremes.add(refit, numbers)

    extremes.warn_of_gaps()
    rows = [
        (row["trade"], *[None] * (len(_COLUMNS) - 2), row["error"])
        if row["error"]
        else (
            row["trade"],
            row["npv"],
            *extremes.prices[:, n].tolist(),
            _topics(singles, moves[:, n]),
            *extremes.models[n],
            None,
        )
        for n, row in enumerate(own)
    ]
    formats = dict.fromkeys(("npv", "low", "high"), money_format(np.nan_to_num(extremes.prices).ravel()))
    note = (
        f"Low and high are over models that fit the {len(helpers)} quotes within {refits.limit_bp:.2f} bp RMSE. "
        f"They cover this family of {'one' if len(fitted_factors(model.dynamics)) == 1 else 'two'}-factor models only."
    )
    return RangeTable(_COLUMNS, rows, formats, note)


class _Extremes:
    """By trade, the lowest and highest price so far, and the models that gave them."""

    def __init__(self, book: Book, task: Task, npv: Floats) -> None:
        self._book, self._task, self._gaps = book, task, list[str]()
        self.prices = np.array([npv, npv])
        self.models = [["as fitted", "as fitted"] for _ in npv]

    def add(self, refit: Refit, numbers: Sequence[int]) -> Floats:
        """Price some trades in a model. The others, and any that fail, get NaN."""
        prices = np.full(len(self._book), np.nan)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", LevyWarning)  # the fitted model has given those that concern the trades
            found = book_of(trades_of(self._book)[number] for number in numbers).price(self._task.model(refit.dynamics))
        prices[numbers] = np.array(found.trades["npv"], float)
        self._gaps += [f"with {refit.description}: {error}" for error in found.errors]
        for end, beyond in enumerate((prices < self.prices[0], prices > self.prices[1])):
            for number in np.flatnonzero(beyond):
                self.prices[end, number], self.models[number][end] = prices[number], refit.description
        return prices

    def warn_of_gaps(self) -> None:
        if self._gaps:
            message = f"a range may be too narrow, as {len(self._gaps)} price(s) failed; first, {self._gaps[0]}"
            warnings.warn(
                f"{message}. Fit the quotes from helpers_for, which leave less open", ModelWarning, stacklevel=4
            )


def _combination(singles: Sequence[Refit], rises: Floats) -> frozenset[tuple[Assumption, float]]:
    """Of each topic, the assumption that gave the greatest rise, with its strength."""
    best = {}
    for number in np.argsort(rises):
        if rises[number] > _WORTH_COMBINING * rises.max(initial=0):
            ((assumption, strength),) = singles[number].strengths.items()
            best[assumption.topic] = (assumption, strength)
    return frozenset(best.values())


def _topics(singles: Sequence[Refit], moves: Iterable[float]) -> str:
    """The topics whose assumptions move a price most, in order."""
    spans: dict[str, list[float]] = {}
    for refit, move in zip(singles, moves, strict=True):
        spans.setdefault(next(iter(refit.strengths)).topic, [0.0]).append(move)
    widths = {topic: max(span) - min(span) for topic, span in spans.items()}
    least = _WORTH_NAMING * max(widths.values(), default=0.0)
    return ", ".join(sorted((topic for topic in widths if widths[topic] > least), key=widths.__getitem__, reverse=True))
