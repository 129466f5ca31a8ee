"""Say in a few plain lines what a fit took from its quotes, and what it assumed."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

from ..dynamics.base import Dynamics
from ..dynamics.one_factor import OneFactorDynamics
from . import tuning
from .choices import Choices, is_gaussian
from .evidence import Evidence
from .families import fitted_factors, reversion_of
from .helpers import terms_of
from .plan import Plan
from .task import Task

_AS_BEFORE = "as in the start model"


class Account(NamedTuple):
    """The fields of a ``FitRecord`` that tell where the model came from, and the warnings that they call for."""

    smile: str
    reversion: str
    correlation: str | None
    fitted: tuple[str, ...]
    assumed: tuple[str, ...]
    warnings: tuple[str, ...]


def account(
    task: Task,
    choices: Choices,
    plan: Plan,
    dynamics: Dynamics,
    shares: Sequence[Mapping[str, float]],
    correlation: float,
) -> Account:
    """The account of a fit that followed ``plan`` to these dynamics, spread shares by factor, and correlation."""
    shown, factors = task.evidence, fitted_factors(dynamics)
    smile, reversion = _smile_source(choices, plan, shown), _reversion_source(choices, plan, shown)
    last = max(terms_of(h).last_expiry for h, weight in zip(task.quotes.helpers, task.weights, strict=True) if weight)
    lines = [
        (True, f"the level of vol, for expiries up to {_years(last)}"),
        *_smile_lines(smile, plan, shown),
        *_reversion_lines(reversion, plan, factors[0]),
        *_share_lines(choices, plan, shown, shares[0]),
    ]
    source, notes = None, list(_unsupported(smile, plan, shown, shares[0]))
    if plan.fading:
        source = _correlation_source(choices, plan)
        lines += [*_fading_lines(source, shown, factors[1], correlation), *_exposure_lines(choices, shown, shares[1])]
        notes += _correlation_warnings(source, plan, correlation)
    fitted, assumed = (tuple(line for is_fitted, line in lines if is_fitted == wanted) for wanted in (True, False))
    return Account(smile, reversion, source, fitted, assumed, tuple(notes))


def _correlation_source(choices: Choices, plan: Plan) -> str:
    if plan.correlation is not None:
        return "set"
    if "ratio" not in plan.held:
        return "fitted"
    was_assumed = choices.record is not None and choices.record.correlation == "assumed"
    return "inherited" if "ratio" in plan.kept and not was_assumed else "assumed"


def _fading_lines(
    source: str, shown: Evidence, fading: OneFactorDynamics, correlation: float
) -> Iterator[tuple[bool, str]]:
    kind = "Gaussian second factor" if is_gaussian(fading.driver) else "second factor with a smile of its own"
    yield shown.loadings, f"a {kind}, which fades by {fading.volatility.scale_rate:.0%} a year"
    reasons = {
        "fitted": ", which caps and swaptions show only loosely",
        "set": ", as set",
        "inherited": f", {_AS_BEFORE}",
        "assumed": ", as no expiry is quoted at three tenors",
    }
    yield source == "fitted", f"a correlation of {correlation:.3f} between the 2Y and the 10Y rate{reasons[source]}"


def _exposure_lines(choices: Choices, shown: Evidence, shares: Mapping[str, float]) -> Iterator[tuple[bool, str]]:
    if any(shares.values()) or choices.fading_share != choices.spread_share:
        is_set = choices.fading_share is not None
        line = f"a spread's share of the second factor's vol of {_listed(shares)}{', as set' * is_set}"
        yield shown.spread_level and not is_set, line


def _correlation_warnings(source: str, plan: Plan, correlation: float) -> Iterator[str]:
    if source == "assumed":
        yield (
            "no expiry is quoted at three tenors, so the second factor is held, not fitted; add swaptions of more "
            "tenors, set correlation= (--correlation), or fit one factor"
        )
    if plan.correlation is not None and abs(correlation - plan.correlation) > tuning.MISSED_CORRELATION:
        yield (
            f"the correlation is {correlation:.3f}, not the {plan.correlation:g} that was set, which two independent "
            "factors cannot give with these quotes; set one nearer to that"
        )


def _listed(shares: Mapping[str, float]) -> str:
    return ", ".join(f"{share:.0%} in {index}" for index, share in shares.items())


def _smile_source(choices: Choices, plan: Plan, shown: Evidence) -> str:
    if is_gaussian(plan.driver):
        was_assumed = choices.record is not None and choices.record.smile == "assumed"
        return "assumed" if choices.driver is None and (was_assumed or not choices.kin) else "set"
    if shown.strikes > 1:
        return "fitted"
    return "inherited" if "tail" in plan.kept and choices.record and choices.record.smile != "assumed" else "assumed"


def _reversion_source(choices: Choices, plan: Plan, shown: Evidence) -> str:
    if choices.reversion is not None:
        return "set"
    if shown.reversion:
        return "fitted"
    earlier = choices.earlier if plan.family == "piecewise" else None
    if earlier is None or reversion_of(earlier.volatility) is None:
        return "assumed"
    return "assumed" if choices.record and choices.record.reversion == "assumed" else "inherited"


def _smile_lines(source: str, plan: Plan, shown: Evidence) -> Iterator[tuple[bool, str]]:
    unquoted = "no cap or swaption is quoted at two strikes"
    if is_gaussian(plan.driver):
        yield False, f"no smile (a Gaussian model), as {unquoted if source == 'assumed' else 'the driver is Brownian'}"
    elif source == "fitted":
        expiries = sorted({terms_of(helper).last_expiry for helper in shown.smiles})
        where = f"{len(expiries)} expiries up to" if len(expiries) > 1 else "the expiry of"
        yield True, f"the {'skew' if shown.strikes == 2 else 'smile'} at {where} {_years(expiries[-1])}"
        yield False, "other expiries and tenors inherit that smile, with jumps that grow as the root of time"
        if shown.strikes == 2:
            yield False, "little curvature beyond what the skew needs, as no smile has three strikes"
    elif "tail" in plan.held:
        yield False, f"{f'a smile {_AS_BEFORE}' if 'tail' in plan.kept else 'next to no smile'}, as {unquoted}"
    else:
        yield False, f"a smile that is left to the search, although {unquoted}"


def _reversion_lines(source: str, plan: Plan, dynamics: OneFactorDynamics) -> Iterator[tuple[bool, str]]:
    if plan.family != "piecewise" or (source == "fitted" and "reversion" in plan.held):
        yield source == "fitted", "how vol varies with the tenor follows from the family's own loadings"
        return
    reasons = {"set": ", as set", "inherited": f", {_AS_BEFORE}", "assumed": ", as no expiry is quoted at two tenors"}
    line = f"a mean reversion of {round(dynamics.volatility.scale_rate, 4) + 0.0:.2%}{reasons.get(source, '')}"
    if "loading" not in plan.held and len(plan.loading_knots) > 1:
        line += ", and loadings that bend it"
    yield source == "fitted", line


def _share_lines(
    choices: Choices, plan: Plan, shown: Evidence, shares: Mapping[str, float]
) -> Iterator[tuple[bool, str]]:
    if not shares:
        return
    line = f"a spread's share of vol of {_listed(shares)}" if any(shares.values()) else "tenor spreads that do not move"
    if choices.spread_share is not None or choices.holds("spread", "a_l"):
        yield False, f"{line}, as set"
    elif shown.spread_level:
        yield True, line
    elif shown.spreads:
        yield True, "how the vol differs between the indexes"
        yield False, f"{line}, as no expiry is also quoted on the overnight rate"
    else:
        yield False, f"{line}, as no expiry is quoted on two indexes"


def _unsupported(smile: str, plan: Plan, shown: Evidence, shares: Mapping[str, float]) -> Iterator[str]:
    """What the user's driver or family asks of quotes that cannot give it."""
    if smile == "assumed" and not is_gaussian(plan.driver):
        what = "its jumps are held, not fitted" if "tail" in plan.held else "the one that it shows is arbitrary"
        yield (
            f"the driver has a smile, but no cap or swaption is quoted at two strikes, so {what}; add quotes at other "
            "strikes, or use driver='brownian'"
        )
    is_free = plan.family == "parametric" and not plan.shares and not any(name.startswith("a_l") for name in plan.hold)
    if is_free and shares and not shown.spread_level:
        index, share = next(iter(shares.items()))
        yield (
            f"these quotes cannot tell the spread's share of vol, which the parametric family has put at {share:.0%} "
            f"for {index}; set spread_share=0.1 (--spread-share) before you price anything but the quoted products"
        )


def _years(time: float) -> str:
    return f"{round(12 * time)}M" if time < 1 else f"{time:.3g}Y"
