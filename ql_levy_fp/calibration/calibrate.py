"""``calibrate``: from helpers to a fitted model."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import QuantLib as ql

from ..arrays import Floats
from ..checks import checked_choice, checked_count, checked_size, finite
from ..dynamics.base import checked_variant
from ..dynamics.one_factor import OneFactorDynamics
from ..dynamics.volatility import PaperVolatility, checked_reversion
from ..errors import InputError
from ..model import LevyForwardPriceModel, Tenors
from .assessment import assess
from .choices import Choices, chosen_plan, free_plan
from .doubts import check_helpers
from .from_quantlib import as_helpers
from .helpers import Helper
from .objectives import OBJECTIVES
from .problem import Problem, penalty
from .quotes import Quotes
from .result import CalibrationResult
from .search import robust_search
from .selection import Selection
from .structure import DriverChoice
from .task import Task, covering_tenors

FAMILIES = {"piecewise": 1, "parametric": 8}
"""Each family's default number of starts."""


def calibrate(
    helpers: Iterable[Helper | ql.SwaptionHelper],
    family: str | None = None,
    variant: str | None = None,
    *,
    driver: DriverChoice | None = None,
    knots: Sequence[float] | None = None,
    mean_reversion: float | None = None,
    objective: str = "flat-vol",
    weights: Sequence[float] | None = None,
    hold: Mapping[str, float] | None = None,
    spread_share: float | None = None,
    free_all: bool = False,
    smoothness: float = 1.0,
    robust: bool | None = None,
    start: LevyForwardPriceModel | None = None,
    inertia: float = 0.0,
    starts: int | None = None,
    seed: int = 0,
    max_evaluations: int = 400,
    horizon: ql.Period | None = None,
    basic_tenor: ql.Period | None = None,
    discount_curve: ql.YieldTermStructureHandle | None = None,
    progress: Callable[[int, float], None] | None = None,
) -> CalibrationResult:
    """Fit a new model to cap, caplet and swaption helpers on one discount curve and any number of indexes.

    The default family fits only what the quotes determine, and holds the rest at neutral values: with no smile quoted
    it is Gaussian. The result's ``fitted`` and ``assumed`` say which is which.

    Args:
        family: ``"piecewise"``, the default, or the paper's ``"parametric"``.
        variant: ``"a"``, the default, or ``"b"``.
        driver: a name such as ``"nig"`` or ``"nig+brownian"``, a ``Driver`` class, or a driver whose structure to
            copy. The default is ``"kobol"`` if a smile is quoted and else ``"brownian"``; or ``"nig"`` if parametric.
        knots: the years at which the driver changes. The piecewise family takes them from the quotes by default.
        mean_reversion: set it, in Hull-White's sense, as a decimal; the loadings are then flat. By default it is fitted
            if an expiry is quoted at two tenors, and else it is zero.
        objective: ``"flat-vol"``, or the paper's relative error of stripped caplets, ``"caplet-price"``.
        weights: one for each helper. They multiply squared errors.
        hold: parameters to keep at given values, by their names in ``model.parameters``.
        spread_share: hold the part of each rate's volatility that comes from its spread, from 0 to below 1.
        free_all: fit the jumps, the loadings and the spreads whatever the quotes, with no mean reversion. This repeats
            the fit of a version 1 model file. What the quotes do not determine is then arbitrary.
        smoothness: scales the penalties on changes between neighbouring buckets and loadings, and on the piecewise
            family's tails and spread share leaving their defaults.
        robust: whether a quote that the others contradict gets a loss that keeps it from bending the fit. By
            default it does in the piecewise family, but not in the parametric one, whose own misfit can look the same.
        start: a model to start from. It also sets the defaults of the family, variant, driver, knots, horizon and
            basic tenor, and supplies what the quotes do not determine.
        inertia: scales a penalty on moving away from ``start``. Use 1 from day to day.
        starts: how many starting points to try, drawn with ``seed``. A cold parametric fit takes 8, any other 1.
        max_evaluations: the most pricings of the quotes from one starting point.
        horizon: by default the longest quote, or the longest trade given to ``market.helpers_for``.
        basic_tenor: by default the shortest quoted index.
        discount_curve: that of any ``ql.SwaptionHelper`` among the helpers, since those do not show their own.
        progress: called after each pricing with their count so far and the objective's root mean square.

    Whatever needs a look is in the result's ``warnings``, and is also issued as a ``CalibrationWarning``.
    """
    quotes = Quotes(as_helpers(helpers, discount_curve))
    if start is not None and not isinstance(getattr(start, "dynamics", None), OneFactorDynamics):
        raise InputError(f"start must be a model with one state variable, such as fit.model, not {start!r}")
    earlier: Any = start.dynamics if start else None
    family = family or ("parametric" if earlier and isinstance(earlier.volatility, PaperVolatility) else "piecewise")
    checked_choice("family", family, FAMILIES)
    checked_choice("objective", objective, OBJECTIVES)
    robust = family == "piecewise" if robust is None else robust
    starts = (1 if start else FAMILIES[family]) if starts is None else starts
    starts, seed = checked_count("starts", starts, 1), checked_count("seed", seed, 0)
    max_evaluations = checked_count("max_evaluations", max_evaluations, 1)
    smoothness, inertia = checked_size("smoothness", smoothness), checked_size("inertia", inertia)
    if inertia and start is None:
        raise InputError("inertia is a penalty toward the start model, so it needs start=")

    variant = checked_variant(variant or (earlier.variant if earlier else "a"))
    tenors = _tenors(quotes, helpers, start, horizon, basic_tenor)
    choices = _choices(family, driver, knots, hold, mean_reversion, spread_share, start)
    task = Task(quotes, _weights(weights, len(quotes)), tenors, variant, getattr(driver, "knots", choices.knots))
    if free_all and choices.reversion is not None:
        raise InputError("free_all fits loadings that would undo the mean_reversion; give one of the two")
    if free_all:
        plan = free_plan(choices, quotes.helpers, task.setting)
    else:
        plan = chosen_plan(choices, quotes.helpers, task.setting, task.evidence)

    coordinates = plan.coordinates(task.setting, earlier)
    doubts = check_helpers(quotes)
    first = coordinates.locate(earlier) if earlier else None
    rows = penalty(coordinates, smoothness, family == "piecewise", first if inertia else None, inertia)
    measure = OBJECTIVES[objective](quotes, task.weights)
    problem = Problem(measure, coordinates, rows, np.full(len(measure.fitted), np.inf), progress)
    descent, doubted = robust_search(problem, first, starts, seed, max_evaluations, robust)
    fit = assess(task, choices, plan, problem, descent, [measure.fitted.helpers[n] for n in doubted])
    return dataclasses.replace(fit, warnings=(*doubts, *fit.warnings))


def _weights(weights: Sequence[float] | None, count: int) -> Floats:
    if weights is None:
        return np.ones(count)
    if not isinstance(weights, Iterable) or isinstance(weights, Mapping):
        raise InputError(f"weights must be a list with one number for each helper, not {weights!r}")
    given = np.array([finite(f"weight {number}", weight) for number, weight in enumerate(weights)])
    if len(given) != count:
        raise InputError(f"there are {count} helpers but {len(given)} weights")
    if given.min() < 0 or not given.any():
        raise InputError("weights cannot be negative, and at least one must be positive")
    return given


def _tenors(
    quotes: Quotes,
    helpers: Iterable[Any],
    start: LevyForwardPriceModel | None,
    horizon: ql.Period | None,
    basic_tenor: ql.Period | None,
) -> Tenors:
    """The model's indexes and dates. They cover the quotes, and any book that the helpers were chosen for."""
    book = helpers if isinstance(helpers, Selection) else Selection()
    indexes = (book.indexes | quotes.indexes).values()
    basic_tenor = basic_tenor or (start.basic_tenor if start else None)
    if horizon is not None:
        return Tenors(indexes, horizon, basic_tenor)
    return covering_tenors(quotes, indexes, start.horizon if start else None, book.last_time, basic_tenor)


def _choices(
    family: str,
    driver: DriverChoice | None,
    knots: Sequence[float] | None,
    hold: Mapping[str, float] | None,
    reversion: float | None,
    spread_share: float | None,
    start: Any,
) -> Choices:
    """The options that bear on the plan, checked."""
    if not isinstance(hold or {}, Mapping):
        raise InputError(f"hold must map parameter names to values, such as {{'a': 0.0}}, not {hold!r}")
    held = dict(hold or {})
    if "mean_reversion" in held and reversion not in (None, held["mean_reversion"]):
        raise InputError("mean_reversion is given twice, as an argument and in hold, with different values")
    if (reversion := held.pop("mean_reversion", reversion)) is not None:
        reversion = checked_reversion(reversion)
        if family != "piecewise":
            raise InputError("only the piecewise family has a mean_reversion; in the parametric one, hold a instead")
    if spread_share is not None and not 0 <= finite("spread_share", spread_share) < 1:
        raise InputError(f"spread_share must be from 0 to below 1, not {spread_share}")
    knots = None if knots is None else [finite("a knot", knot) for knot in knots]
    earlier, record = (start.dynamics, start.fitted_to) if start else (None, None)
    return Choices(family, driver, knots, held, reversion, spread_share, earlier, record)
