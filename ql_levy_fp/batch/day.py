"""One day of many, wherever it runs: plain data goes in and comes out, and the process is left as it was found."""

from __future__ import annotations

import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

from ..errors import InputError, LevyError, LevyWarning
from ..io.markets.folder import load_market
from ..io.markets.inputs import input_digest
from ..io.models.file import model_text
from ..market.history import without_fixings
from .recipe import Recipe, describe

_QUANTLIB = threading.RLock()  # its evaluation date and fixings belong to the process, as do the warning filters


class Outcome(NamedTuple):
    """The description of a fit and the text of its model file, or ``{"error": message}`` and no text."""

    fit: dict[str, Any]
    model: str | None = None


def failure(error: BaseException) -> Outcome:
    """The outcome of a day that raised ``error``."""
    return Outcome({"error": str(error) if isinstance(error, LevyError) else f"{type(error).__name__}: {error}"})


def calibrate_day(folder: str, digest: str | None, recipe: Recipe) -> Outcome:
    """Load and fit a market, whose files must hash to ``digest``.

    The digest also keeps an executor that remembers results by their arguments, as Dask does, from serving an old one.
    """
    with _QUANTLIB, without_fixings(), collected_warnings(silent=True) as notes:
        try:
            market = load_market(folder, interpolation=recipe.interpolation)
            if input_digest(Path(folder)) != digest:
                raise InputError(f"{folder}: the files are not those seen when the run began; run it again")
            fit = recipe.fit(market, recipe.helpers(market))
            return Outcome(describe(fit, market, notes), model_text(fit.model, recipe.record()))
        except Exception as error:  # whatever stops one day must not stop the others
            return failure(error)


@contextmanager
def collected_warnings(*, silent: bool) -> Iterator[list[str]]:
    """The text of this thread's warnings. They are also shown as usual, unless ``silent``."""
    notes: list[str] = []
    thread, show = threading.get_ident(), warnings.showwarning

    def collect(message: Warning | str, *place: Any) -> None:
        if own := threading.get_ident() == thread:
            notes.append(str(message))
        if not (own and silent):
            show(message, *place)

    with warnings.catch_warnings():
        warnings.simplefilter("always", LevyWarning)
        warnings.showwarning = collect  # type: ignore[assignment]
        yield notes
