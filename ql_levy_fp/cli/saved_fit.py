"""The quotes and options of the fit behind a model file, found again in a market."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, NamedTuple

from ..batch.recipe import QUOTE_OPTIONS, Recipe
from ..calibration.helpers import Helper
from ..calibration.selection import Selection
from ..errors import InputError
from ..io.markets.market import Market, as_version_1_read, recorded_quotes
from ..io.models.file import SavedModel


class SavedFit(NamedTuple):
    """What repeats a fit. ``trusted`` is the weights, with zero for the quotes that were suspect."""

    recipe: Recipe
    helpers: list[Helper]
    weights: list[float]
    trusted: list[float]


def saved_fit(saved: SavedModel, market: Market, options: Mapping[str, Any]) -> SavedFit:
    """The fit that a file records, changed by any ``options``.

    A file of version 1 lists no quotes, so its options choose them again. Its fit left every parameter free.
    """
    record = saved.record
    implied: dict[str, Any] = {"start": saved}
    if record is None:
        implied["free_all"] = "mean_reversion" not in saved.dynamics.parameters
    elif record.reversion == "set":
        implied["mean_reversion"] = saved.dynamics.parameters.get("mean_reversion")
    recipe = Recipe.of({**implied, **(saved.calibration or {}), **options})
    if record is None or options.keys() & QUOTE_OPTIONS:
        helpers = recipe.helpers(market if record else as_version_1_read(market))
        return SavedFit(recipe, helpers, recipe.weights(helpers), recipe.weights(helpers))

    pairs = recorded_quotes(market, record)
    if missing := {quote.quote for quote in record.quotes} - {quote.quote for _, quote in pairs}:
        raise InputError(f"the market lacks {len(missing)} of the quotes that it was fitted to, such as {min(missing)}")
    indexes = [market.indexes[name] for name in saved.indexes]
    weights = [quote.weight for _, quote in pairs]
    trusted = [0.0 if quote.suspect else quote.weight for _, quote in pairs]
    return SavedFit(recipe, Selection([helper for helper, _ in pairs], indexes), weights, trusted)
