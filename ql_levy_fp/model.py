"""The model: dynamics set on the user's own QuantLib curves and indexes."""

from __future__ import annotations

import dataclasses
import html
import itertools
from collections.abc import Iterable, Mapping, Sequence
from types import MappingProxyType

import numpy as np
import QuantLib as ql

from .cautions import Cautions
from .drivers import PiecewiseDriver
from .dynamics.base import Dynamics, parts_of
from .dynamics.factor_model import FactorModel
from .dynamics.frame import Frame, Periods
from .dynamics.volatility import PiecewiseVolatility
from .errors import InputError, PricingError
from .live import Live
from .market.arguments import as_curve, as_index, as_period
from .market.conventions import OVERNIGHT_CAP_PERIOD, caplet_period, spot_date
from .market.dates import (
    DAYS_PER_YEAR,
    advance,
    from_serial,
    index_name,
    is_overnight,
    model_time,
    months,
    period_label,
    today,
)
from .payoffs.base import Payoff
from .record import FitRecord
from .table import Table
from .warn import warn

_SPREAD_NOISE = 1e-12


class Tenors:
    """What fixes a model's dates: its indexes, its horizon and its basic tenor."""

    def __init__(self, indexes: Iterable[ql.IborIndex], horizon: ql.Period, basic_tenor: ql.Period | None) -> None:
        self.indexes: dict[str, ql.IborIndex] = {}
        for index in sorted(map(as_index, indexes), key=lambda index: (months(caplet_period(index)), index.name())):
            if index_name(index) in self.indexes:
                raise InputError(f"the index {index_name(index)} is given twice")
            self.indexes[index_name(index)] = index
        self.currencies = {_currency(index) for index in self.indexes.values()}
        if len(self.currencies - {None}) > 1:
            raise InputError(f"a model has one currency, but the indexes are {', '.join(self.indexes)}")
        self._lead = next(iter(self.indexes.values()), None)
        shortest = caplet_period(self._lead) if self._lead else OVERNIGHT_CAP_PERIOD
        self.horizon = as_period("horizon", horizon)
        self.basic_tenor = shortest if basic_tenor is None else as_period("basic_tenor", basic_tenor)

    def dates(self) -> list[ql.Date]:
        """The basic grid: from the spot date of the shortest index, on its calendar, to the horizon."""
        lead = self._lead
        spot, calendar = (spot_date(lead), lead.fixingCalendar()) if lead else (today(), ql.NullCalendar())
        roll = lead.businessDayConvention() if lead and not is_overnight(lead) else ql.ModifiedFollowing
        # The horizon covers schedules with and without the end-of-month rule.
        last = max(advance(calendar, spot, self.horizon, roll, rule) for rule in (True, False))
        steps = (advance(calendar, spot, self.basic_tenor * count, roll, True) for count in itertools.count())
        return [*itertools.takewhile(lambda date: date < last, steps), last]

    def frame(self) -> Frame:
        """The grid and the tenors in model time."""
        try:
            grid = np.array([model_time(date) for date in self.dates()])
        except RuntimeError as error:
            raise InputError(f"cannot lay dates to a horizon of {period_label(self.horizon)}: {error}") from error
        tenors = {name: months(index.tenor()) / 12 for name, index in self.indexes.items() if not is_overnight(index)}
        return Frame(grid, tenors)


class LevyForwardPriceModel(Live):
    """The multiple-curve Lévy forward price model on a discount curve and one tenor curve for each index.

    The model holds the handles, not their values, so it follows quotes, relinks and the evaluation date. Model time is
    Act/365F from the evaluation date. ``calibrate`` makes one from quotes.

    Parameters
    ----------
    dynamics : Dynamics
        From ``parametric``, ``piecewise``, ``hull_white`` or ``multi_factor``.
    discount_curve : ql.YieldTermStructureHandle
        The basic curve, which also drives the overnight rate of its currency.
    indexes : iterable or dict of ql.IborIndex
        The indexes to price, each on its own forwarding curve, and all of one currency.
    horizon : ql.Period
        From the spot date to the last date that the model covers. Prices depend on it.
    basic_tenor : ql.Period, optional
        The step of the model's grid, by default the shortest index. Prices depend on it in the parametric family.

    Raises
    ------
    InputError
        If an argument is not valid, or the driver's tails are too heavy for these volatilities and this horizon.

    Examples
    --------
    >>> market = lfp.load_sample()
    >>> index = market.indexes["EURIBOR6M"]
    >>> model = lfp.LevyForwardPriceModel(lfp.hull_white(0.03, 0.006), market.discount_curve, [index], ql.Period("6Y"))
    >>> model
    <LevyForwardPriceModel, variant a, on EURIBOR6M; horizon 6Y, basic tenor 6M>
    >>> model.update(model.dynamics.with_parameters({"sigma": 0.007}))
    >>> model.parameters["sigma"]
    0.007
    """

    def __init__(
        self,
        dynamics: Dynamics,
        discount_curve: ql.YieldTermStructureHandle,
        indexes: Iterable[ql.IborIndex] | Mapping[str, ql.IborIndex],
        horizon: ql.Period,
        basic_tenor: ql.Period | None = None,
    ) -> None:
        if isinstance(indexes, Mapping):
            indexes = indexes.values()
        self._discount_curve = as_curve("discount_curve", discount_curve)
        self._changes = ql.SimpleQuote(0.0)  # attached instruments observe it
        self._cautions: Cautions | None = None
        self._set(dynamics, Tenors(indexes if isinstance(indexes, Iterable) else [indexes], horizon, basic_tenor))

    def _set(self, dynamics: Dynamics, tenors: Tenors, cautions: Cautions | None = None) -> None:
        if not isinstance(dynamics, Dynamics):
            raise InputError(f"dynamics must come from parametric, piecewise or the like, not {dynamics!r}")
        frame = tenors.frame()
        FactorModel(dynamics, frame).check_moments()
        self._dynamics, self._tenors, self._dated_frame = dynamics, tenors, (today(), frame)
        self._cautions = cautions
        self._changes.setValue(self._changes.value() + 1)

    @property
    def dynamics(self) -> Dynamics:
        """The drivers, the volatilities and the variant."""
        return self._dynamics

    @property
    def parameters(self) -> dict[str, float]:
        """The parameters of the dynamics, by name."""
        return self._dynamics.parameters

    @property
    def discount_curve(self) -> ql.YieldTermStructureHandle:
        """The handle that the model was given."""
        return self._discount_curve

    @property
    def indexes(self) -> Mapping[str, ql.IborIndex]:
        """The indexes by name, shortest first."""
        return MappingProxyType(self._tenors.indexes)

    @property
    def horizon(self) -> ql.Period:
        """From the spot date to the last date that the model covers."""
        return self._tenors.horizon

    @property
    def basic_tenor(self) -> ql.Period:
        """The step of the model's grid."""
        return self._tenors.basic_tenor

    @property
    def fitted_to(self) -> FitRecord | None:
        """The quotes, errors and assumptions of the fit that made the model, or ``None`` if no fit did."""
        return self._cautions.record if self._cautions else None

    def update(self, source: LevyForwardPriceModel | Dynamics) -> None:
        """Take new dynamics, or the dynamics, horizon, basic tenor and record of a recalibrated model.

        The curves and indexes stay. Engines and attached instruments follow.

        Parameters
        ----------
        source : LevyForwardPriceModel or Dynamics
            Such as the ``model`` of a new fit.

        Raises
        ------
        InputError
            If the dynamics do not suit the model's indexes or horizon. The model then stays as it was.
        """
        if isinstance(source, LevyForwardPriceModel):
            tenors, theirs = Tenors(self.indexes.values(), source.horizon, source.basic_tenor), source._cautions
            self._set(source.dynamics, tenors, theirs and dataclasses.replace(theirs))
        else:
            self._set(source, self._tenors)

    def __repr__(self) -> str:
        return f"<{title_of(self)}>"

    def _repr_html_(self) -> str:
        tables = (table._repr_html_() for table in parameter_tables(self._dynamics).values())
        return f"<p>{html.escape(title_of(self))}</p>{''.join(tables)}"


def as_model(value: object) -> LevyForwardPriceModel:
    """A model, or an error."""
    if not isinstance(value, LevyForwardPriceModel):
        raise InputError(f"model must be a LevyForwardPriceModel, such as fit.model, not {type(value).__name__}")
    return value


def frame_of(model: LevyForwardPriceModel) -> Frame:
    """The model's grid as of the evaluation date."""
    if model._dated_frame[0] != today():
        frame = model._tenors.frame()
        FactorModel(model.dynamics, frame).check_moments()
        model._dated_frame = (today(), frame)
    return model._dated_frame[1]


def factor_model(model: LevyForwardPriceModel) -> FactorModel:
    """The model's factors on that grid."""
    return FactorModel(model.dynamics, frame_of(model))


def require_states(model: LevyForwardPriceModel) -> None:
    """Refuse a model in which claims are not all functions of one or two state variables."""
    _ = factor_model(model).states


def tenors_of(model: LevyForwardPriceModel) -> Tenors:
    """The model's indexes, horizon and basic tenor."""
    return model._tenors


def changes_of(model: LevyForwardPriceModel) -> ql.Observable:
    """What to observe in order to hear of each ``update``."""
    return model._changes


def title_of(model: LevyForwardPriceModel) -> str:
    """The model in one line."""
    return (
        f"LevyForwardPriceModel, variant {model.dynamics.variant}, on {', '.join(model.indexes) or 'one curve'}; "
        f"horizon {period_label(model.horizon)}, basic tenor {period_label(model.basic_tenor)}"
    )


def require_index(model: LevyForwardPriceModel, index: ql.IborIndex) -> None:
    """Refuse an index that the model lacks. An overnight rate of the model's currency is its basic curve."""
    known = model._tenors.currencies
    if (own := model.indexes.get(index_name(index))) is not None:
        if len({_currency(own), _currency(index)} - {None}) > 1:
            raise PricingError(f"the model's {index_name(index)} is in {_currency(own)}, not {_currency(index)}")
        return
    if is_overnight(index) and (not known or _currency(index) in known):
        return
    raise PricingError(f"the model has no index {index_name(index)}; it has {', '.join(model.indexes) or 'none'}")


def require_within_horizon(model: LevyForwardPriceModel, time: float, what: str = "the payment") -> None:
    """Refuse a model time beyond the horizon. ``what`` names it in the error."""
    if time > (horizon := frame_of(model).horizon):
        raise PricingError(
            f"{what} on {_date(time)} is beyond the model's horizon of {period_label(model.horizon)}, "
            f"{_date(horizon)}; build or calibrate the model with a longer horizon"
        )


def set_cautions(model: LevyForwardPriceModel, cautions: Cautions) -> None:
    """Give the model the record of its fit, and what is to be said about that."""
    model._cautions = cautions


def warn_of_fit(model: LevyForwardPriceModel, payoffs: Sequence[Payoff] = (), swaptions: bool = False) -> None:
    """Say, once, where the fit falls short of a price that depends on these payoffs, or on ``swaptions``."""
    if model._cautions:
        model._cautions.warn(payoffs, swaptions)


def warn_of_low_spreads(model: LevyForwardPriceModel, periods: Periods) -> None:
    """Give the note of ``low_spreads`` as a warning."""
    if note := low_spreads(model, periods):
        warn(note)


def low_spreads(model: LevyForwardPriceModel, periods: Periods) -> str | None:
    """A note of the periods whose spread is below one in variant b. The paper assumes that it is above."""
    if model.dynamics.variant != "b" or periods.index is None:
        return None
    low = (1 + periods.accrual * periods.forward < periods.growth - _SPREAD_NOISE) & (periods.expiry > 0)
    spans = sorted(set(zip(periods.start[low].tolist(), periods.end[low].tolist(), strict=True)))
    runs: list[list[float]] = []
    for start, end in spans:
        if runs and start <= runs[-1][1]:
            runs[-1][1] = max(end, runs[-1][1])
        else:
            runs.append([start, end])
    if not runs:
        return None
    return (
        f"variant b: the initial {periods.index} spread is below one in {len(spans)} period(s), "
        f"{', '.join(f'{_date(start)} to {_date(end)}' for start, end in runs)}. "
        "The prices are right for this model, in which those spreads stay below one"
    )


def parameter_tables(dynamics: Dynamics) -> dict[str, Table]:
    """The parameters for display: those that change with time by bucket or knot, and then the others."""
    if len(parts := parts_of(dynamics)) > 1:
        by_part = enumerate(map(parameter_tables, parts))
        return {f"{title} of factor[{n}]": table for n, own in by_part for title, table in own.items()}
    rest, tables = dynamics.parameters, {}
    driver, volatility = (getattr(dynamics, part, None) for part in ("driver", "volatility"))
    if isinstance(driver, PiecewiseDriver):
        names = list(dict.fromkeys(name for bucket in driver.drivers for name in bucket.parameters))
        starts = enumerate((0.0, *driver.knots))
        rows = [(n, start, *(rest.pop(f"{name}[{n}]", None) for name in names)) for n, start in starts]
        tables["Driver"] = Table(("bucket", "from_year", *names), rows)
    if isinstance(volatility, PiecewiseVolatility):
        rows = [(n, knot, rest.pop(f"loading[{n}]")) for n, knot in enumerate(volatility.knots)]
        tables["Loadings"] = Table(("knot", "year", "loading"), rows)
    return tables | ({"Parameters": Table(("parameter", "value"), list(rest.items()))} if rest else {})


def _currency(index: ql.IborIndex) -> str | None:
    return None if index.currency().empty() else index.currency().code()


def _date(time: float) -> str:
    return str(from_serial(today().serialNumber() + round(time * DAYS_PER_YEAR)))
