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
from ..dynamics.volatility import PaperVolatility, checked_reversion
from ..errors import InputError
from ..model import LevyForwardPriceModel, Tenors
from .assessment import assess
from .choices import Choices, chosen_plan, free_plan
from .doubts import check_helpers
from .families import fitted_factors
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
    factors: int | None = None,
    driver: DriverChoice | None = None,
    knots: Sequence[float] | None = None,
    mean_reversion: float | None = None,
    correlation: float | None = None,
    objective: str = "flat-vol",
    weights: Sequence[float] | None = None,
    hold: Mapping[str, float] | None = None,
    spread_share: float | Sequence[float] | None = None,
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

    Parameters
    ----------
    helpers : iterable of Helper or ql.SwaptionHelper
        The quotes, such as ``market.helpers_for(book)``.
    family : {"piecewise", "parametric"}
        The default, or the paper's.
    variant : {"a", "b"}
        In b, tenor spreads cannot change sign. The default is a.
    factors : {1, 2}
        One is the default. A second factor, whose effect fades with maturity, decorrelates rates and gives short and
        long tenors different smiles. It needs the piecewise family.
    driver : str, Driver class or driver
        Of the first factor: a name such as ``"nig"`` or ``"nig+brownian"``, or a driver whose structure to copy. The
        default is ``"kobol"`` if a smile is quoted and else ``"brownian"``; or ``"nig"`` if parametric.
    knots : sequence of float
        The years at which the driver changes. The piecewise family takes them from the quotes by default.
    mean_reversion : float
        Sets that of the first factor, in Hull-White's sense, as a decimal; its loadings are then flat. By default it is
        fitted if an expiry is quoted at two tenors, and else it is zero.
    correlation : float
        With two factors, sets that between the 2Y and the 10Y rate, as the result's ``correlation`` defines it.
    objective : {"flat-vol", "caplet-price"}
        The error in normal vol, or the paper's relative error of stripped caplets.
    weights : sequence of float
        One for each helper. They multiply squared errors.
    hold : mapping of str to float
        Parameters to keep at given values, by their names in ``model.parameters``.
    spread_share : float, or one for each factor
        Holds the part of each rate's volatility that comes from its spread, from 0 to below 1.
    free_all : bool
        Fit the jumps, the loadings and the spreads whatever the quotes, with no mean reversion. This repeats the fit
        of a version 1 model file. What the quotes do not determine is then arbitrary.
    smoothness : float
        Scales the penalties on changes between neighbouring buckets and loadings, and on the piecewise family's tails
        and spread share leaving their defaults.
    robust : bool
        Whether a quote that the others contradict gets a loss that keeps it from bending the fit. By default it does in
        the piecewise family, but not in the parametric one, whose own misfit can look the same.
    start : LevyForwardPriceModel
        A model to start from. It also sets the defaults of the family, variant, factors, driver, knots, horizon and
        basic tenor, and supplies what the quotes do not determine.
    inertia : float
        Scales a penalty on moving away from ``start``. Use 1 from day to day.
    starts, seed : int
        How many starting points to try, and the seed of their draw. A cold parametric fit takes 8, any other 1.
    max_evaluations : int
        The most pricings of the quotes from one starting point.
    horizon : ql.Period
        By default the longest quote, or the longest trade given to ``market.helpers_for``.
    basic_tenor : ql.Period
        By default the shortest quoted index.
    discount_curve : ql.YieldTermStructureHandle
        That of any ``ql.SwaptionHelper`` among the helpers, since those do not show their own.
    progress : callable
        Called after each pricing with their count so far and the objective's root mean square.

    Returns
    -------
    CalibrationResult
        The ``model``, with its errors in bp of normal vol. Whatever needs a look is in its ``warnings``, and is also
        issued as a ``CalibrationWarning``.

    Raises
    ------
    InputError
        If a quote or an option is not valid, or the helpers are not all on one market.

    Examples
    --------
    >>> market = lfp.load_sample()
    >>> fit = lfp.calibrate(market.swaption_helpers("diagonal"), mean_reversion=0.03)
    >>> fit.converged, fit.rmse_bp < 0.1, round(fit.parameters["mean_reversion"], 6)
    (True, True, 0.03)
    """
    quotes = Quotes(as_helpers(helpers, discount_curve))
    if start is not None and not (isinstance(start, LevyForwardPriceModel) and fitted_factors(start.dynamics)):
        raise InputError(f"start must be a model of one or two separable factors, such as fit.model, not {start!r}")
    earlier = fitted_factors(start.dynamics)[0] if start else None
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
    choices = _choices(family, driver, knots, hold, mean_reversion, start)
    choices = _with_factors(choices, factors, correlation, spread_share, free_all)
    task = Task(quotes, _weights(weights, len(quotes)), tenors, variant, getattr(driver, "knots", choices.knots))
    if free_all and choices.reversion is not None:
        raise InputError("free_all fits loadings that would undo the mean_reversion; give one of the two")
    if free_all:
        plan = free_plan(choices, quotes.helpers, task.setting)
    else:
        plan = chosen_plan(choices, quotes.helpers, task.setting, task.evidence)

    coordinates = plan.coordinates(task.setting, start.dynamics if start else None)
    doubts = check_helpers(quotes)
    first = coordinates.locate(start.dynamics) if start else None
    rows = penalty(coordinates, smoothness, family == "piecewise", first if inertia else None, inertia)
    measure = OBJECTIVES[objective](quotes, task.weights)
    problem = Problem(measure, coordinates, rows, np.full(len(measure.fitted), np.inf), progress, plan.correlation)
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
    start: LevyForwardPriceModel | None,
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
    knots = None if knots is None else [finite("a knot", knot) for knot in knots]
    earlier, fading = [*(fitted_factors(start.dynamics) if start else ()), None, None][:2]
    record = start.fitted_to if start else None
    return Choices(family, driver, knots, held, reversion, earlier=earlier, record=record, earlier_fading=fading)


def _with_factors(
    choices: Choices, factors: int | None, correlation: float | None, shares: Any, free_all: bool
) -> Choices:
    """The choices with the options that depend on the number of factors, checked."""
    if factors is None:
        factors = 2 if choices.earlier_fading and choices.family == "piecewise" else 1
    if checked_count("factors", factors, 1) > 2:
        raise InputError(f"factors must be 1 or 2, not {factors}")
    if factors == 2 and (free_all or choices.family != "piecewise"):
        raise InputError("two factors are fitted only in the piecewise family, and without free_all")
    if correlation is not None and factors == 1:
        raise InputError("with one factor all rates move together; a correlation needs factors=2 (--factors 2)")
    if correlation is not None and not 0 < finite("correlation", correlation) < 1:
        raise InputError(f"correlation must be a decimal between 0 and 1, not {correlation:g}; give 0.85 for 85%")
    by_factor = list(shares) if isinstance(shares, Iterable) and not isinstance(shares, str) else [shares] * factors
    if len(by_factor) != factors:
        raise InputError(f"spread_share has {len(by_factor)} values for {factors} factor(s); give one, or one for each")
    for share in by_factor:
        if share is not None and not 0 <= finite("spread_share", share) < 1:
            raise InputError(f"spread_share must be from 0 to below 1, not {share}")
    return dataclasses.replace(
        choices, factors=factors, correlation=correlation, spread_share=by_factor[0], fading_share=by_factor[-1]
    )
