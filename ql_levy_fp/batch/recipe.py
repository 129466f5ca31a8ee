"""How to calibrate a market, as plain data that can be compared between runs and sent to another process."""

from __future__ import annotations

import hashlib
import inspect
import os
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, fields
from pathlib import Path
from typing import Any

from ..calibration.calibrate import FAMILIES, calibrate
from ..calibration.families import fitted_factors
from ..calibration.helpers import Helper, terms_of
from ..calibration.objectives import OBJECTIVES
from ..calibration.result import CalibrationResult
from ..calibration.selection import Selection
from ..calibration.structure import driver_template
from ..checks import checked_choice, checked_size, finite
from ..dynamics.volatility import checked_reversion
from ..errors import InputError
from ..io.markets.market import Market, quotes_for
from ..io.markets.swaption_selection import SELECTIONS
from ..io.models.file import SavedModel, period_text, read_model
from ..io.tables.sheet import read_bytes
from ..io.trades.file import load_book
from ..market.arguments import as_period
from ..market.curves import INTERPOLATIONS
from ..market.dates import period_label
from ..market.indexes import KnownIndexes
from ..model import LevyForwardPriceModel

QUOTE_OPTIONS = {"for_trades", "indexes", "min_strike", "max_strike", "swaptions", "swaption_weight"}
"""The options that choose the quotes and their weights."""

_SAME_STRIKE = 1e-12
_OF_ONE_DAY = ("helpers", "weights", "discount_curve", "progress")
_CHOICES: dict[str, Iterable[Any]] = {
    "family": FAMILIES,
    "variant": ("a", "b"),
    "factors": (1, 2),
    "robust": (True, False),
    "free_all": (True, False),
    "objective": OBJECTIVES,
    "interpolation": INTERPOLATIONS,
    "swaptions": SELECTIONS,
}


@dataclass(frozen=True)
class TradeFile:
    """The arguments of ``load_book``. The hash of the file keeps a run from resuming with other trades."""

    path: str = field(repr=False)
    sheet: str | None = None
    date_order: str | None = None
    digest: str = field(init=False)

    def __post_init__(self) -> None:
        object.__setattr__(self, "digest", hashlib.sha256(read_bytes(Path(self.path))).hexdigest())


@dataclass(frozen=True)
class Recipe:
    """Which of a market's quotes to fit, and the ``options`` of ``calibrate``."""

    interpolation: str = "cubic"
    for_trades: TradeFile | None = None
    indexes: tuple[str, ...] = ()
    min_strike: float | None = None
    max_strike: float | None = None
    swaptions: str | None = None
    swaption_weight: float | None = None
    start: SavedModel | None = None
    options: Mapping[str, Any] = field(default_factory=dict)

    @classmethod
    def names(cls) -> list[str]:
        """The options that ``of`` takes."""
        own = [item.name for item in fields(cls) if item.name != "options"]
        return own + [name for name in inspect.signature(calibrate).parameters if name not in (*own, *_OF_ONE_DAY)]

    @classmethod
    def of(cls, given: Mapping[str, Any]) -> Recipe:
        """A recipe from a user's options, checked as far as that needs no market. ``None`` means the default."""
        if unknown := given.keys() - cls.names():
            raise InputError(f"no option {min(unknown)!r}; the options are {', '.join(cls.names())}")
        plain = {
            name: _PLAIN[name](name, value) if name in _PLAIN else value
            for name, value in sorted(given.items())
            if value is not None
        }
        own = {item.name: plain.pop(item.name) for item in fields(cls) if item.name in plain}
        return cls(**own, options=plain)

    def __post_init__(self) -> None:
        if self.swaption_weight is not None and not (self.swaptions or self.for_trades):
            raise InputError("a swaption weight needs a selection of swaptions: diagonal, atm or cube; or trades")
        if self.min_strike is not None and self.max_strike is not None and self.min_strike > self.max_strike:
            raise InputError(f"the lowest strike, {self.min_strike:.2%}, is above the highest, {self.max_strike:.2%}")
        if self.options.get("inertia") and self.start is None:
            raise InputError("inertia is a penalty toward an earlier model, so it needs one to start from")
        if "driver" in self.options:
            driver_template(self.options["driver"], ())

    def record(self) -> dict[str, Any]:
        """What a model file keeps, so that ``of`` can set up the same least-squares problem from the fitted model.

        That leaves out how the optimum was searched for; a driver that is an object, whose structure the model has; and
        a trade file, since the model lists its quotes. The start is part of the problem only as the anchor of
        ``inertia``; the search then begins there again.
        """
        given = {item.name: getattr(self, item.name) for item in fields(self) if item.name != "options"}
        given |= self.options
        needless = [] if given.get("inertia") else ["start", "starts", "seed", "max_evaluations"]
        needless += ["for_trades", "swaption_weight"] * (self.for_trades is not None)
        needless += ["driver"] * (not isinstance(given.get("driver"), str))
        return {name: value for name, value in given.items() if name not in needless and value not in (None, ())}

    def helpers(self, market: Market) -> list[Helper]:
        """The caps and caplets, or the trades' quotes, and the selected swaptions, within the indexes and strikes."""
        offered = Selection([*market.cap_helpers, *market.caplet_helpers])
        if trades := self.for_trades:
            offered = quotes_for(
                market, load_book(trades.path, market, sheet=trades.sheet, date_order=trades.date_order)
            )
        selected = market.swaption_helpers(self.swaptions) if self.swaptions else []  # type: ignore[arg-type]
        quoted = [helper for helper in offered if helper.kind != "swaption"]
        swaptions = [helper for helper in dict.fromkeys([*offered, *selected]) if helper.kind == "swaption"]
        names = list(dict.fromkeys(terms_of(helper).index for helper in (*quoted, *swaptions)))
        if not names:
            raise InputError(
                "the market has no caps or caplets to calibrate to, and no swaptions are selected; "
                "choose them with --for TRADES, or --swaptions atm"
            )
        wanted = [KnownIndexes.of(market.indexes).parse(text) for text in self.indexes] or names
        if missing := [name for name in wanted if name not in names]:
            raise InputError(f"the market has no vols on {missing[0]}, only on {', '.join(names)}")
        quoted = [helper for helper in quoted if terms_of(helper).index in wanted]
        chosen = [helper for helper in quoted if self._admits(helper)]
        if quoted and not chosen:
            strikes = [helper.strike for helper in quoted]
            raise InputError(
                f"no cap or caplet has a strike in that range; they run from {min(strikes):.2%} to {max(strikes):.2%}"
            )
        swaptions = [helper for helper in swaptions if terms_of(helper).index in wanted]
        if self.swaptions and not swaptions:
            raise InputError(f"none of the selected swaptions is on {' or '.join(wanted)}")
        return offered.holding([*chosen, *swaptions])

    def _admits(self, helper: Helper) -> bool:
        above = self.min_strike is None or helper.strike >= self.min_strike - _SAME_STRIKE
        return above and (self.max_strike is None or helper.strike <= self.max_strike + _SAME_STRIKE)

    def weights(self, helpers: list[Helper]) -> list[float]:
        """One for each helper."""
        weight = 1.0 if self.swaption_weight is None else self.swaption_weight
        return [weight if helper.kind == "swaption" else 1.0 for helper in helpers]

    def fit(
        self,
        market: Market,
        helpers: list[Helper],
        progress: Callable[[int, float], None] | None = None,
        weights: list[float] | None = None,
    ) -> CalibrationResult:
        """Calibrate to ``helpers``. The start may be of another day, and on other indexes."""
        weights = weights or self.weights(helpers)
        start = self.start.on(market.discount_curve, market.indexes.values()) if self.start else None
        return calibrate(helpers, weights=weights, start=start, progress=progress, **self.options)


def describe(fit: CalibrationResult, market: Market, notes: Iterable[str]) -> dict[str, Any]:
    """A fit as JSON values. ``notes`` are the warnings met on the way to it."""
    model = fit.model
    return {
        "date": market.date.ISO(),
        "quotes": len(fit.helpers),
        "rmse_bp": fit.rmse_bp,
        "max_error_bp": fit.max_error_bp,
        "converged": bool(fit.converged),
        "evaluations": int(fit.evaluations),
        "variant": model.dynamics.variant,
        "indexes": list(model.indexes),
        "horizon": period_label(model.horizon),
        "basic_tenor": period_label(model.basic_tenor),
        "parameters": fit.parameters,
        "spread_share": dict(fit.spread_share),
        "correlation": fit.correlation,
        "fitted": list(fit.fitted),
        "assumed": list(fit.assumed),
        "details": list(fit.details),
        "errors_by_kind": list(fit.summary()),
        "suspects": [{"quote": helper.label, "vol": helper.vol, "source": helper.source} for helper in fit.suspects],
        "warnings": list(dict.fromkeys([*notes, *fit.warnings])),
        "errors": list(fit.errors),
    }


def _strike(name: str, value: Any) -> float:
    if abs(strike := finite(name, value)) > 1:
        raise InputError(f"a strike of {strike:g} is {strike:.0%}; write {strike:g}% as {strike / 100:g}")
    return strike


def _list(value: Any) -> list[Any]:
    return list(value) if isinstance(value, Iterable) and not isinstance(value, str) else [value]


def _shares(name: str, value: Any) -> float | list[float]:
    shares = [checked_size(name, share) for share in _list(value)]
    return shares[0] if len(shares) == 1 else shares


def _start(name: str, value: Any) -> SavedModel:
    saved = SavedModel.of(value) if isinstance(value, LevyForwardPriceModel) else value
    saved = saved if isinstance(saved, SavedModel) else read_model(saved)
    if not fitted_factors(saved.dynamics):
        raise InputError(f"{saved.path}: a fit can start only from a model with one or two separable factors")
    return saved


def _trade_file(name: str, value: Any) -> TradeFile:
    if not isinstance(value, TradeFile | str | os.PathLike):
        raise InputError(f"{name} must be the path of a trade file, not {type(value).__name__}")
    return value if isinstance(value, TradeFile) else TradeFile(os.path.abspath(value))


_PLAIN: dict[str, Callable[[str, Any], Any]] = {
    "indexes": lambda name, value: tuple(
        sorted({KnownIndexes().match(str(index)) or str(index) for index in _list(value)})
    ),
    "knots": lambda name, value: [finite("a knot", knot) for knot in _list(value)],
    "start": _start,
    "for_trades": _trade_file,
    "mean_reversion": lambda name, value: checked_reversion(value),
    **dict.fromkeys(("min_strike", "max_strike"), _strike),
    **dict.fromkeys(("swaption_weight", "correlation", "smoothness", "inertia"), checked_size),
    "spread_share": _shares,
    **dict.fromkeys(_CHOICES, lambda name, value: checked_choice(name, value, _CHOICES[name])),
    **dict.fromkeys(("horizon", "basic_tenor"), lambda name, value: period_text(as_period(name, value))),
}
