"""The assumptions under which ``price_range`` fits the quotes again.

Each changes the default plan of the fit in one respect. It has a strength: at 1 it is as stated here, and toward 0 it
becomes the default. The values are those that markets have shown, and none is tuned to one market.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

from ..drivers.base import pieces_of
from ..dynamics.base import Dynamics
from ..dynamics.factor_model import FactorModel
from . import tuning
from .choices import is_gaussian
from .families import fitted_factors, spread_shares
from .helpers import terms_of
from .plan import Plan
from .structure import driver_template
from .task import Task
from .tenor_correlation import headline_correlation


class Case(NamedTuple):
    """A plan, and a shift in every quoted vol, in bp."""

    plan: Plan
    shift_bp: float = 0.0


@dataclass(frozen=True, eq=False)
class Assumption:
    """``apply`` takes a case and a strength, and gives the changed case and its description."""

    topic: str
    apply: Callable[[Case, float], tuple[Case, str]]


def assumptions(task: Task, plan: Plan, fitted: Dynamics, slack_bp: float) -> Iterator[Assumption]:
    """The alternatives to a fit by ``plan``, which ended with the ``fitted`` dynamics."""
    expiries = [terms_of(h).last_expiry for h, weight in zip(task.quotes.helpers, task.weights, strict=True) if weight]
    for side in (-1, 1):
        yield Assumption("vol between expiries", partial(_timing, side, max(expiries)))
    for side in (-1, 1):
        yield Assumption("vol after the last expiry", partial(_late_vol, side, max(expiries)))

    reversion, step = fitted_factors(fitted)[0].volatility.scale_rate, tuning.LEAST_REVERSION_STEP
    for target in (
        min(tuning.OTHER_REVERSIONS[0], reversion - step),
        max(tuning.OTHER_REVERSIONS[1], reversion + step),
    ):
        yield Assumption("mean reversion", partial(_reversion, reversion, target))

    if is_gaussian(plan.driver):
        yield from (Assumption("smile", partial(_smile, name, min(expiries))) for name in tuning.OTHER_SMILES)
    else:
        yield from (Assumption("wings", partial(_wings, name, slack_bp)) for name in tuning.OTHER_WINGS)
        if len(plan.smile_times) <= len(plan.knots):
            yield from (
                Assumption("smile at other expiries", partial(_persistence, name)) for name in tuning.OTHER_PERSISTENCES
            )

    shares, *fading_shares = spread_shares(task.setting, fitted)
    lead = next(iter(shares), None)
    extremes = itertools.product((0.0, tuning.LARGE_SHARE), repeat=2)
    pairs = {tuple(own if index == lead else others for index in shares) for own, others in extremes}
    for targets in sorted(pairs) if shares else ():
        yield Assumption("spread's share", partial(_shares, shares, dict(zip(shares, targets, strict=True))))

    if fading_shares:
        correlation = headline_correlation(FactorModel(fitted, task.setting.frame))[0]
        for target in tuning.OTHER_CORRELATIONS:
            yield Assumption("correlation", partial(_correlation, correlation, target))
        for share in (0.0, tuning.LARGE_SHARE) if shares else ():
            yield Assumption("spread's second factor", partial(_fading_shares, fading_shares[0], share))

    for side in (-1, 1):
        yield Assumption("level of vol", partial(_level, side * slack_bp))


def _timing(side: int, last_expiry: float, case: Case, strength: float) -> tuple[Case, str]:
    """The vol is higher (``side`` 1) or lower in the first half of each wide bucket, and the opposite in the second."""
    step, steps = side * strength * tuning.VOL_STEP, dict[float, float]()
    for start, end in itertools.pairwise([0.0, *case.plan.knots, last_expiry]):
        if end - start > tuning.WIDE_BUCKET * end:
            steps |= {(start + end) / 2: -2 * step} | ({end: step} if end == last_expiry else {})
    return _stepped(case, steps), f"vol {math.expm1(step):+.0%} just after each quoted expiry"


def _late_vol(side: int, last_expiry: float, case: Case, strength: float) -> tuple[Case, str]:
    step = side * strength * tuning.VOL_STEP
    step_there = case.plan.level_steps.get(last_expiry, 0.0) + step
    return _stepped(case, {last_expiry: step_there}), f"vol {math.expm1(step):+.0%} after the last expiry"


def _stepped(case: Case, steps: Mapping[float, float]) -> Case:
    """New knots, at which the log of the vol changes by given steps."""
    plan = case.plan
    fitted = plan.knots if plan.level_knots is None else plan.level_knots
    driver = driver_template(pieces_of(plan.driver)[0].driver, sorted({*plan.knots, *steps}))
    return case._replace(
        plan=replace(plan, driver=driver, level_knots=fitted, level_steps={**plan.level_steps, **steps})
    )


def _reversion(fitted: float, target: float, case: Case, strength: float) -> tuple[Case, str]:
    """The loadings stay as they were fitted, or they would undo the change."""
    plan, reversion = case.plan, fitted + strength * (target - fitted)
    plan = replace(plan, held=plan.held | {"reversion", "loading"}, kept=plan.kept | {"loading"}, reversion=reversion)
    return case._replace(plan=plan), f"mean reversion {reversion:.1%}"


def _smile(name: str, first_expiry: float, case: Case, strength: float) -> tuple[Case, str]:
    """NIG jumps, of a size that keeps the smile's shape from one expiry to the next."""
    up, down = (strength * size * math.sqrt(first_expiry) for size in tuning.OTHER_SMILES[name])
    driver, held = driver_template("nig", case.plan.knots), case.plan.held | {"tail"}
    plan = replace(case.plan, driver=driver, held=held, jumps=(up, down), smile_times=[first_expiry])
    return case._replace(plan=plan), name


def _wings(name: str, slack_bp: float, case: Case, strength: float) -> tuple[Case, str]:
    size = tuning.USUAL_JUMP * tuning.OTHER_WINGS[name]
    return case._replace(plan=replace(case.plan, jumps=(size, size), pull=strength * tuning.WING_PULL * slack_bp)), name


def _persistence(name: str, case: Case, strength: float) -> tuple[Case, str]:
    persistence = case.plan.persistence + strength * (tuning.OTHER_PERSISTENCES[name] - case.plan.persistence)
    return case._replace(plan=replace(case.plan, persistence=persistence)), name


def _shares(fitted: Mapping[str, float], targets: Mapping[str, float], case: Case, strength: float) -> tuple[Case, str]:
    shares = {index: share + strength * (targets[index] - share) for index, share in fitted.items()}
    return case._replace(plan=replace(case.plan, shares=shares)), f"spread's share {_listed(shares)}"


def _correlation(fitted: float, target: float, case: Case, strength: float) -> tuple[Case, str]:
    plan, correlation = case.plan, fitted + strength * (target - fitted)
    fading = plan.fading and replace(plan.fading, correlation=correlation)
    plan = replace(plan, fading=fading, held=plan.held - {"decay", "ratio"}, kept=plan.kept - {"decay", "ratio"})
    return case._replace(plan=plan), f"correlation {correlation:.3f}"


def _fading_shares(fitted: Mapping[str, float], target: float, case: Case, strength: float) -> tuple[Case, str]:
    shares = {index: share + strength * (target - share) for index, share in fitted.items()}
    fading = case.plan.fading and replace(case.plan.fading, shares=shares)
    return case._replace(plan=replace(case.plan, fading=fading)), f"fading factor's spread share {_listed(shares)}"


def _listed(shares: Mapping[str, float]) -> str:
    return " and ".join(f"{share:.0%} in {index}" for index, share in shares.items())


def _level(shift_bp: float, case: Case, strength: float) -> tuple[Case, str]:
    return case._replace(shift_bp=strength * shift_bp), f"all vols {strength * shift_bp:+.2f} bp"
