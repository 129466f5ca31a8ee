"""``calibrate``: from helpers to a fitted model."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import QuantLib as ql

from ..arrays import Floats
from ..checks import checked_choice, checked_count, checked_size, finite
from ..dynamics.base import checked_variant
from ..dynamics.one_factor import OneFactorDynamics
from ..dynamics.volatility import PaperVolatility, PiecewiseVolatility
from ..errors import InputError
from ..market.dates import months, period_label
from ..model import LevyForwardPriceModel, Tenors
from .assessment import assess
from .coordinates import Coordinates, Setting, VolatilityCoordinates
from .families import ParametricCoordinates, PiecewiseCoordinates
from .helpers import Helper
from .objectives import OBJECTIVES
from .problem import Problem, penalty
from .quotes import Quotes
from .result import CalibrationResult
from .search import robust_search
from .structure import DriverChoice, driver_knots, driver_template, loading_knots

FAMILIES = {"piecewise": ("kobol", 1), "parametric": ("nig", 8)}
"""Each family's default driver and number of starts."""

_NO_SPREAD = -800.0  # log-odds whose exponential is zero


def calibrate(
    helpers: Iterable[Helper],
    family: str | None = None,
    variant: str | None = None,
    *,
    driver: DriverChoice | None = None,
    knots: Sequence[float] | None = None,
    objective: str = "flat-vol",
    weights: Sequence[float] | None = None,
    hold: Mapping[str, float] | None = None,
    spread_share: float | None = None,
    smoothness: float = 1.0,
    robust: bool | None = None,
    start: LevyForwardPriceModel | None = None,
    inertia: float = 0.0,
    starts: int | None = None,
    seed: int = 0,
    max_evaluations: int = 400,
    horizon: ql.Period | None = None,
    basic_tenor: ql.Period | None = None,
    progress: Callable[[int, float], None] | None = None,
) -> CalibrationResult:
    """Fit a new model to cap, caplet and swaption helpers on one discount curve and any number of indexes.

    Args:
        family: ``"piecewise"``, the default, or the paper's ``"parametric"``.
        variant: ``"a"``, the default, or ``"b"``.
        driver: a name such as ``"nig"`` or ``"nig+brownian"``, a ``Driver`` class, or a driver whose structure to
            copy. The default is ``"kobol"`` in the piecewise family and ``"nig"`` in the parametric one.
        knots: the years at which the driver changes. The piecewise family takes them from the quotes by default.
        objective: ``"flat-vol"``, or the paper's relative error of stripped caplets, ``"caplet-price"``.
        weights: one for each helper. They multiply squared errors.
        hold: parameters to keep at given values, by their names in ``model.parameters``.
        spread_share: hold the part of each rate's volatility that comes from its spread, from 0 to below 1.
        smoothness: scales the penalties on changes between neighbouring buckets and loadings, and on the piecewise
            family's tails and spread share leaving their defaults.
        robust: whether a quote that the others contradict gets a loss that keeps it from bending the fit. By
            default it does in the piecewise family, but not in the parametric one, whose own misfit can look the same.
        start: a model to start from. It also sets the defaults of the family, variant, driver, knots, horizon and
            basic tenor.
        inertia: scales a penalty on moving away from ``start``. Use 1 from day to day.
        starts: how many starting points to try, drawn with ``seed``. A cold parametric fit takes 8, any other 1.
        max_evaluations: the most pricings of the quotes from one starting point.
        horizon: by default the longest quote.
        basic_tenor: by default the shortest quoted index.
        progress: called after each pricing with their count so far and the objective's root mean square.

    Whatever needs a look is in the result's ``warnings``, and is also issued as a ``CalibrationWarning``.
    """
    quotes = Quotes(list(helpers))
    if start is not None and not isinstance(getattr(start, "dynamics", None), OneFactorDynamics):
        raise InputError(f"start must be a model with one state variable, such as fit.model, not {start!r}")
    earlier: Any = start.dynamics if start else None
    family = family or ("parametric" if earlier and isinstance(earlier.volatility, PaperVolatility) else "piecewise")
    checked_choice("family", family, FAMILIES)
    checked_choice("objective", objective, OBJECTIVES)
    robust = family == "piecewise" if robust is None else robust
    starts = (1 if start else FAMILIES[family][1]) if starts is None else starts
    starts, seed = checked_count("starts", starts, 1), checked_count("seed", seed, 0)
    max_evaluations = checked_count("max_evaluations", max_evaluations, 1)
    smoothness, inertia = checked_size("smoothness", smoothness), checked_size("inertia", inertia)
    if inertia and start is None:
        raise InputError("inertia is a penalty toward the start model, so it needs start=")

    tenors = _tenors(quotes, start, horizon, basic_tenor)
    frame, variant = tenors.frame(), checked_variant(variant or (earlier.variant if earlier else "a"))
    if (last := max(basket.last_payment for _, basket in quotes.baskets)) > frame.horizon:
        raise InputError(
            f"a horizon of {period_label(tenors.horizon)} is short of the last payment, at year {last:.2f}"
        )
    setting = Setting(variant, frame, float(np.exp(np.log(quotes.vol).mean())), quotes.exposures(variant, frame))
    coordinates = _coordinates(setting, quotes, family, driver, knots, earlier)
    _hold(coordinates, hold or {}, spread_share)

    given = _weights(weights, len(quotes))
    measure = OBJECTIVES[objective](quotes, given)
    first = coordinates.locate(earlier) if earlier else None
    rows = penalty(coordinates, smoothness, family == "piecewise", first if inertia else None, inertia)
    problem = Problem(measure, coordinates, rows, np.full(len(measure.fitted), np.inf), progress)
    outcome, doubted = robust_search(problem, first, starts, seed, max_evaluations, robust)
    return assess(tenors, quotes, given, problem, outcome, [measure.fitted.helpers[n] for n in doubted])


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
    quotes: Quotes, start: LevyForwardPriceModel | None, horizon: ql.Period | None, basic_tenor: ql.Period | None
) -> Tenors:
    indexes = quotes.indexes.values()
    basic_tenor = basic_tenor or (start.basic_tenor if start else None)
    if horizon is not None:
        return Tenors(indexes, horizon, basic_tenor)
    longest = max([helper.maturity for helper in quotes.helpers] + ([start.horizon] if start else []), key=months)
    tenors = Tenors(indexes, longest, basic_tenor)
    if max(basket.last_payment for _, basket in quotes.baskets) > tenors.frame().horizon:
        # A forward-starting swap rolls on its own dates, and can end a few days after the same maturity from spot.
        return Tenors(indexes, ql.Period(math.ceil(months(longest)) + 1, ql.Months), basic_tenor)
    return tenors


def _coordinates(
    setting: Setting,
    quotes: Quotes,
    family: str,
    driver: DriverChoice | None,
    knots: Sequence[float] | None,
    earlier: OneFactorDynamics | None,
) -> Coordinates:
    kind = PiecewiseVolatility if family == "piecewise" else PaperVolatility
    kin: Any = earlier if earlier and isinstance(earlier.volatility, kind) else None
    volatility: VolatilityCoordinates = ParametricCoordinates(setting)
    if family == "piecewise":
        volatility = PiecewiseCoordinates(setting, kin.volatility.knots if kin else loading_knots(quotes.helpers))
    if knots is None and kin:
        knots = getattr(kin.driver, "knots", ())
    elif knots is None:
        knots = driver_knots(quotes.helpers) if family == "piecewise" else ()
    if driver is None and kin:
        same = tuple(knots) == getattr(kin.driver, "knots", ())
        driver = kin.driver if same else getattr(kin.driver, "drivers", [kin.driver])[0]
    knots = [finite("a knot", knot) for knot in knots]
    return Coordinates(setting, volatility, driver_template(driver or FAMILIES[family][0], knots))


def _hold(coordinates: Coordinates, held: Mapping[str, float], spread_share: float | None) -> None:
    if not isinstance(held, Mapping):
        raise InputError(f"hold must map parameter names to values, such as {{'a': 0.0}}, not {held!r}")
    coordinates.hold(held)
    if spread_share is not None:
        if not 0 <= finite("spread_share", spread_share) < 1:
            raise InputError(f"spread_share must be from 0 to below 1, not {spread_share}")
        for position in coordinates.where("share"):
            coordinates.fix(position, math.log(spread_share / (1 - spread_share)) if spread_share else _NO_SPREAD)
