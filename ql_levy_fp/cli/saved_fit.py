"""The quotes and options of the fit behind a model file, found again in a market."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from ..arrays import Floats
from ..batch.recipe import QUOTE_OPTIONS, Recipe
from ..calibration.helpers import Helper
from ..calibration.quotes import Quotes
from ..calibration.result import CalibrationResult, snapshot_of
from ..calibration.selection import Selection
from ..calibration.tenor_correlation import headline_correlation
from ..dynamics.factor_model import FactorModel
from ..errors import InputError, LevyError, PricingError
from ..io.markets.market import Market, as_version_1_read, recorded_quotes
from ..io.models.file import SavedModel, read_model
from ..model import LevyForwardPriceModel, frame_of, require_index, require_within_horizon
from ..risk.fits import explains
from ..risk.positions import Positions, Wanted

_PRECISION = 1e-7  # relative, of the values behind the vols that are compared
_SAME_VOL_BP = 0.01  # how far a refit may move the model's vol for any quote,
_SAME_VALUE = 1e-4  # and the trades, as a part of their gross value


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
    if record is not None and record.correlation == "set":
        model = saved.on(market.discount_curve, market.indexes.values())
        implied["correlation"] = headline_correlation(FactorModel(model.dynamics, frame_of(model)))[0]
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


def fit_again(path: str, market: Market, options: Mapping[str, Any], positions: Positions) -> CalibrationResult:
    """A model file holds no Jacobian. A fit that ends at the same model has the one that it would have held."""
    saved, model = read_model(path), positions.model
    remedy = "Give the options" if saved.calibration is None else "Use the market and the options"
    advice = f"{remedy} that it was calibrated with, or leave out --model to calibrate now"
    try:
        recipe, helpers, weights, _ = saved_fit(saved, market, options)
        fit = recipe.fit(market, helpers, weights=weights)
        if explains(fit, model):
            return fit
        moved_bp = float(np.abs(_vols_bp(snapshot_of(fit).quotes, model) - fit.errors["model_vol_bp"]).max())
    except LevyError as error:
        raise PricingError(f"{path} cannot be fitted again: {error}. {advice}") from error
    before = positions.quantities * positions.unit_values(Wanted.DELTAS)
    after = positions.quantities * positions.in_model(fit.model).unit_values(Wanted.GRADIENT)
    moved = float(abs(after - before).sum())
    if not (moved_bp <= _SAME_VOL_BP and moved <= _SAME_VALUE * abs(before).sum()):
        raise PricingError(
            f"{path} is not the fit of these {len(fit.helpers)} quotes with these options: fitting again moves its "
            f"vols by up to {moved_bp:.2g} bp and the trades by {moved:.3g}. {advice}"
        )
    return fit


def _vols_bp(quotes: Quotes, model: LevyForwardPriceModel) -> Floats:
    for index in quotes.indexes.values():
        require_index(model, index)
    require_within_horizon(model, max(basket.last_payment for _, basket in quotes.baskets), "a quote's payment")
    return quotes.values(model.dynamics, frame_of(model), _PRECISION).vol * 1e4
