"""Choose the plan of a fit: free what the quotes determine, follow the user's options, and hold the rest."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from ..drivers import Brownian
from ..drivers.base import Process, field_names, pieces_of
from ..dynamics.one_factor import OneFactorDynamics
from ..dynamics.volatility import PaperVolatility, PiecewiseVolatility
from ..record import FitRecord
from . import tuning
from .box import Setting
from .evidence import Evidence
from .families import reversion_of
from .helpers import Helper
from .plan import Fading, Plan
from .structure import DriverChoice, bucket_ends, driver_knots, driver_template, loading_knots, smile_times


@dataclass(frozen=True)
class Choices:
    """The user's options that bear on the plan. ``earlier`` and ``record`` are those of the model to start from."""

    family: str = "piecewise"
    driver: DriverChoice | None = None
    knots: Sequence[float] | None = None
    hold: Mapping[str, float] = field(default_factory=dict)
    reversion: float | None = None
    spread_share: float | None = None
    earlier: OneFactorDynamics | None = None
    record: FitRecord | None = None
    factors: int = 1
    correlation: float | None = None
    fading_share: float | None = None
    earlier_fading: OneFactorDynamics | None = None

    @property
    def kin(self) -> Any:
        """The earlier dynamics, if they are of this family."""
        kind = PiecewiseVolatility if self.family == "piecewise" else PaperVolatility
        return self.earlier if self.earlier and isinstance(self.earlier.volatility, kind) else None

    def holds(self, *names: str) -> bool:
        """Whether a held parameter of the first factor has one of these names, in any bucket or for any index."""
        return any(str(name).removeprefix("factor[0].").partition("[")[0] in names for name in self.hold)


def is_gaussian(driver: Process) -> bool:
    """Whether a driver has no jumps."""
    return all(isinstance(piece.driver, Brownian) for piece in pieces_of(driver))


def free_plan(choices: Choices, helpers: Sequence[Helper], setting: Setting) -> Plan:
    """A plan that fits every parameter, whatever the quotes: the parametric family's, and that of version 1 files."""
    piecewise = choices.family == "piecewise"
    knots = bucket_ends(helpers)[:-1] if piecewise else []
    driver = _driver(choices, "kobol" if piecewise else "nig", knots)
    loadings = choices.kin.volatility.knots if piecewise and choices.kin else loading_knots(helpers)
    shares = {} if choices.spread_share is None else dict.fromkeys(setting.exposures, choices.spread_share)
    return Plan(choices.family, driver, loadings, choices.hold, held=frozenset({"reversion"}), shares=shares)


def chosen_plan(choices: Choices, helpers: Sequence[Helper], setting: Setting, shown: Evidence) -> Plan:
    """The plan that frees only what the quotes have ``shown``."""
    plan = free_plan(choices, helpers, setting)
    if choices.family != "piecewise":
        return plan
    plan = _with_smile(plan, choices, helpers, shown)
    held, kept, shares = set(plan.held) - {"reversion"}, set(plan.kept), plan.shares

    if choices.reversion is not None or not shown.reversion:
        held.add("reversion")
    # Free loadings would undo a reversion that the user has set.
    if not choices.holds("loading") and (choices.reversion is not None or not shown.loadings):
        held.add("loading")
        kept |= {"loading"} if choices.kin and choices.reversion is None else set()
    if not shares and not shown.spreads:
        held.add("share")
        kin, gaussian = choices.kin, is_gaussian(plan.driver)
        if kin and kin.variant == setting.variant and is_gaussian(kin.driver) == gaussian:
            kept.add("share")
        elif gaussian and setting.variant == "a":  # Hull-White, whose spreads are deterministic
            shares = dict.fromkeys(setting.exposures, 0.0)

    inherited = reversion_of(choices.earlier.volatility) if choices.earlier and "reversion" in held else None
    reversion = (inherited or 0.0) if choices.reversion is None else choices.reversion
    plan = replace(plan, held=frozenset(held), kept=frozenset(kept), reversion=reversion, shares=shares)
    plan = replace(plan, version_1=False)
    return _with_fading_factor(plan, choices, helpers, setting, shown) if choices.factors == 2 else plan


def _with_fading_factor(
    plan: Plan, choices: Choices, helpers: Sequence[Helper], setting: Setting, shown: Evidence
) -> Plan:
    """The plan with a second factor, which jumps only if the smile is seen to vary with the tenor.

    Its size and its decay show in how vol varies over three tenors or more. A correlation that is set frees them too.
    Its loadings bend wherever the first factor's do.
    """
    jumps = shown.smiles_by_tenor and not is_gaussian(plan.driver)
    driver = pieces_of(driver_template(tuning.FADING_DRIVER if jumps else "brownian", ()))[0].driver
    held = frozenset() if shown.loadings or choices.correlation is not None else frozenset({"decay", "ratio"})
    shares = plan.shares if choices.fading_share is None else dict.fromkeys(setting.exposures, choices.fading_share)
    bends = "loading" not in plan.held
    knots = loading_knots(helpers, tuning.FINE_LOADING_SPACING) if bends else plan.loading_knots
    own_knots = knots if bends else knots[:1]
    if choices.kin and choices.earlier_fading:
        knots, own_knots = plan.loading_knots, getattr(choices.earlier_fading.volatility, "knots", own_knots)
    return replace(
        plan,
        loading_knots=knots,
        fading=Fading(driver, own_knots, shares, choices.correlation, ratio_by_bucket=shown.loadings),
        held=plan.held | held,
        kept=plan.kept | held if choices.earlier_fading else plan.kept,
    )


def _with_smile(plan: Plan, choices: Choices, helpers: Sequence[Helper], shown: Evidence) -> Plan:
    """The plan with its driver, and with as much of the driver's shape free as there are strikes for."""
    if choices.holds(*(name for piece in pieces_of(plan.driver) for name in field_names(piece.driver))):
        return plan  # such names count the buckets of the free plan
    default = "kobol" if shown.strikes > 1 else "brownian"
    was_assumed = choices.record is not None and choices.record.smile == "assumed"
    if shown.strikes > 1 and was_assumed and choices.kin and is_gaussian(choices.kin.driver):
        choices = replace(choices, earlier=None)  # the earlier model was Gaussian only for want of a smile
    driver = _driver(choices, default, driver_knots(helpers, shown.smiles, shown.reversion or shown.spreads))
    held = frozenset(role for role, least in tuning.STRIKES_FOR.items() if shown.strikes < least)
    inherits = choices.kin and not is_gaussian(choices.kin.driver)
    size = tuning.SLIGHT_JUMP if shown.strikes == 2 or shown.flat else tuning.USUAL_JUMP
    if shown.strikes == 1:
        size = tuning.FAINT_JUMP
    return replace(
        plan,
        driver=driver,
        held=held,
        kept=held if inherits else frozenset(),
        jumps=(size, size),
        smile_times=smile_times(shown.smiles),
    )


def _driver(choices: Choices, default: str, knots: Sequence[float]) -> Process:
    """The driver and the knots that the user names, or else the earlier model's, or else the given ones."""
    kin, driver = choices.kin, choices.driver
    earlier_knots = getattr(kin.driver, "knots", ()) if kin else None
    knots = next(given for given in (choices.knots, earlier_knots, knots) if given is not None)
    if driver is None and kin:
        driver = kin.driver if tuple(knots) == earlier_knots else getattr(kin.driver, "drivers", [kin.driver])[0]
    return driver_template(driver or default, knots)
