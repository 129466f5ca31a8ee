"""Seeded paths of the model's curves, for any payoff or exposure."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np
import QuantLib as ql

from .arrays import Floats
from .checks import checked_count, finite
from .dynamics.factor_model import FactorModel
from .dynamics.frame import Periods
from .engines.rates import checked_date, model_date, resolve_rate
from .errors import InputError, PricingError
from .market.dates import DAYS_PER_YEAR, model_time, today
from .market.periods import on_curves
from .methods.simulation.measure import MEASURES
from .methods.simulation.paths import Draws
from .methods.simulation.scheme import default_tolerance
from .model import LevyForwardPriceModel, as_model, frame_of


class Paths:
    """What ``simulate`` returns. Each method takes one of ``dates``, or today, and gives one number for each path.

    A payoff known on ``date`` is worth the mean of ``deflator(date) * payoff``. The paths are independent, so the
    standard error is the usual one. Today's curves are read at each call: bump a quote and the same draws follow it.
    """

    def __init__(self, model: LevyForwardPriceModel, dates: list[ql.Date], draws: Draws) -> None:
        self._model, self._variant, self._draws, self._today = model, model.dynamics.variant, draws, today()
        self._horizon, self._dates = frame_of(model).horizon, tuple(dates)
        self._places = {days: place for place, days in enumerate(sorted({0, *(date - today() for date in dates)}))}

    @property
    def dates(self) -> tuple[ql.Date, ...]:
        """The simulation dates, in order."""
        return self._dates

    def state(self, date: ql.Date) -> Floats:
        """The state: ``X = ∫ λ dL`` in one-factor dynamics, and the drivers in ``multi_factor``.

        Parameters
        ----------
        date : ql.Date
            One of ``dates``, or today.

        Returns
        -------
        ndarray
            With shape (factors, paths).
        """
        return self._draws.state(self._place(date))

    def deflator(self, date: ql.Date) -> Floats:
        """One over the numeraire. Its mean is today's discount factor.

        Parameters
        ----------
        date : ql.Date
            One of ``dates``, or today.

        Returns
        -------
        ndarray
            One number for each path.
        """
        place = self._place(date)
        change = self._draws.log_claim(place, model_time(date)) - self._draws.log_numeraire[place]
        return self._discount(date) * _exp(change, "the deflator", date)

    def bond(self, date: ql.Date, maturity: ql.Date) -> Floats:
        """The price on ``date`` of one unit paid at ``maturity``, on the discount curve.

        Parameters
        ----------
        date : ql.Date
            One of ``dates``, or today.
        maturity : ql.Date
            From ``date`` to the horizon.

        Returns
        -------
        ndarray
            One price for each path.
        """
        place, end = self._place(date), model_time(model_date(self._model, "the maturity", maturity))
        if maturity < date:
            raise InputError(f"the bond matures on {maturity.ISO()}, before {date.ISO()}")
        self._require_simulated(end)
        change = self._draws.log_claim(place, end) - self._draws.log_claim(place, model_time(date))
        return self._discount(maturity) / self._discount(date) * _exp(change, "a bond", date)

    def forward(self, date: ql.Date, index: ql.IborIndex | str, start: ql.Date, end: ql.Date | None = None) -> Floats:
        """The forward rate on ``date`` of a coupon from ``start`` to ``end``, which defaults to one tenor later.

        From its fixing on it is the fixing, whose date must then be among ``dates``. For an overnight index it is the
        rate compounded in arrears; from ``start`` on, that date must be among ``dates``, and from ``end`` on, that too.

        Parameters
        ----------
        date : ql.Date
            One of ``dates``, or today.
        index : ql.IborIndex or str
        start, end : ql.Date
            The rate's period. By default it ends one tenor after its start.

        Returns
        -------
        ndarray
            One rate for each path, as a decimal.
        """
        period, place = self._period(date, index, start, end)
        return self._interest(date, period, place, 0.0) / period.accrual[0]

    def deflated_coupon(
        self, date: ql.Date, index: ql.IborIndex | str, start: ql.Date, end: ql.Date | None = None
    ) -> Floats:
        """``deflator · bond · τ · forward``, until it is paid at ``end``. It is finite where the rate overflows.

        Parameters
        ----------
        date : ql.Date
            One of ``dates``, or today.
        index : ql.IborIndex or str
        start, end : ql.Date
            The rate's period. By default it ends one tenor after its start.

        Returns
        -------
        ndarray
            One present value for each path, on a notional of one.
        """
        period, place = self._period(date, index, start, end)
        if period.end[0] < model_time(date):
            raise InputError(f"the coupon from {start.ISO()} has been paid by {date.ISO()}")
        now = self._place(date)
        bond = self._draws.log_claim(now, period.end[0]) - self._draws.log_numeraire[now]
        return period.discount[0] * self._interest(date, period, place, bond)

    def spread(self, date: ql.Date, index: ql.IborIndex | str, start: ql.Date, end: ql.Date | None = None) -> Floats:
        """The multiplicative spread ``(1 + τ L) / F`` of that rate over the discount curve, up to its fixing.

        Parameters
        ----------
        date : ql.Date
            One of ``dates``, or today.
        index : ql.IborIndex or str
        start, end : ql.Date
            The rate's period. By default it ends one tenor after its start.

        Returns
        -------
        ndarray
            One ratio for each path.
        """
        period, place = self._period(date, index, start, end)
        if period.index is None:
            raise InputError("an overnight rate is the basic curve, and has no spread")
        if period.expiry[0] < 0:
            raise InputError(f"the period from {start.ISO()} fixed before today, when its spread was not recorded")
        *basic, (value, share) = period.terms(self._variant)
        change = self._log_coupon(period, place, share[0]) - self._log_coupon(period, place, 0.0)
        return len(basic) + value[0] / period.growth[0] * _exp(change, "a spread", date)

    def _period(
        self, date: ql.Date, index: ql.IborIndex | str, start: ql.Date, end: ql.Date | None
    ) -> tuple[Periods, int]:
        """The period, and the place of the last date up to ``date`` on which its rate moves."""
        place, period = self._place(date), resolve_rate(self._model, index, start, end)
        self._require_simulated(period.end[0])
        if period.expiry[0] < model_time(date):
            place = self._place_at(period.expiry[0], f"the rate from {start.ISO()} is fixed")
        return period, place

    def _interest(self, date: ql.Date, period: Periods, place: int, log_scale: Floats | float) -> Floats:
        """``τ L · exp(log_scale)``."""
        bond = self._draws.log_claim(place, period.end[0]) - log_scale
        terms = [
            value[0] * _exp(self._log_coupon(period, place, share[0]) - bond, "a forward rate", date)
            for value, share in period.terms(self._variant)
        ]
        return np.sum(terms, axis=0) - np.exp(log_scale)

    def _log_coupon(self, period: Periods, place: int, share: float) -> Floats:
        start = max(period.start[0], 0.0)
        if period.index is None and round(start * DAYS_PER_YEAR) < list(self._places)[place]:
            first = self._place_at(start, "the compounding starts")
            return self._draws.log_claim(first, start) + self._draws.log_account(first, place)
        return self._draws.log_claim(place, start, share, period.index)

    def _place(self, date: ql.Date) -> int:
        if today() != self._today:
            raise PricingError(f"these paths start on {self._today.ISO()}, but the evaluation date has moved")
        if (days := checked_date("date", date) - self._today) not in self._places:
            raise InputError(f"{date.ISO()} is not among the simulation dates")
        return self._places[days]

    def _place_at(self, time: float, event: str) -> int:
        if (days := max(round(time * DAYS_PER_YEAR), 0)) not in self._places:
            raise InputError(f"{event} on {(self._today + days).ISO()}; add that date to the simulation dates")
        return self._places[days]

    def _require_simulated(self, time: float) -> None:
        if time > self._horizon:
            raise PricingError("the model's horizon has been extended since these paths were drawn; simulate again")

    def _discount(self, date: ql.Date) -> float:
        curve = self._model.discount_curve  # with settlement days it starts after today, and values are as of then
        return on_curves(lambda: curve.discount(max(date, curve.referenceDate())))

    def __repr__(self) -> str:
        count = self._draws.log_numeraire.shape[1]
        return f"<Paths: {count} on {len(self._dates)} date(s), in {self._draws.step_count} step(s)>"


def simulate(
    model: LevyForwardPriceModel,
    dates: Iterable[ql.Date],
    paths: int = 10_000,
    seed: int = 1,
    *,
    measure: str = "balanced",
    tolerance: float | None = None,
) -> Paths:
    """Simulate a model's curves.

    Bonds and Ibor rates are exact where the volatilities are piecewise constant in time.

    Parameters
    ----------
    model : LevyForwardPriceModel
    dates : iterable of ql.Date
        Between today and the model's horizon.
    paths : int
    seed : int
        The same seed gives the same paths.
    measure : {"balanced", "spot", "terminal"}
        It changes the paths and the deflator, but no price. Under ``"balanced"`` deflated bonds and coupons have every
        moment, so standard errors hold. ``"spot"`` is the risk-neutral measure, for quantiles of exposure.
        ``"terminal"`` is the paper's, under which the drivers are specified.
    tolerance : float, optional
        The relative error allowed in a rate's variance. By default it is ``0.3 / √paths``, and at most 0.001.

    Returns
    -------
    Paths
        Deflators, bonds, forward rates and spreads on each of the dates.

    Raises
    ------
    InputError
        If a date lies before today, or an argument is not valid.
    PricingError
        If the tolerance needs too many steps.

    Examples
    --------
    >>> market = lfp.load_sample()
    >>> index = market.indexes["EURIBOR6M"]
    >>> model = lfp.LevyForwardPriceModel(lfp.hull_white(0.03, 0.01), market.discount_curve, [index], ql.Period("5Y"))
    >>> date = market.date + ql.Period("2Y")
    >>> paths = lfp.simulate(model, [date], paths=2000)
    >>> print(f"{paths.deflator(date).mean() / market.discount_curve.discount(date):.2f}")
    1.00
    """
    frame = frame_of(as_model(model))
    given = dates if isinstance(dates, Iterable) and not isinstance(dates, str) else [dates]
    dates = sorted({model_date(model, "the simulation date", date) for date in given})
    if not dates:
        raise InputError("give at least one simulation date")
    paths, seed = checked_count("paths", paths, 1), checked_count("seed", seed, 0)
    if measure not in MEASURES:
        raise InputError(f"measure must be one of {', '.join(map(repr, MEASURES))}, not {measure!r}")
    tolerance = default_tolerance(paths) if tolerance is None else finite("tolerance", tolerance)
    if tolerance <= 0:
        raise InputError(f"tolerance must be positive, not {tolerance}")
    times = np.union1d(0.0, [model_time(date) for date in dates])
    return Paths(
        model, dates, Draws(FactorModel(model.dynamics, frame).factors, times, paths, seed, measure, tolerance)
    )


def _exp(exponent: Floats, what: str, date: ql.Date) -> Floats:
    if not exponent.max() < 700:
        raise PricingError(
            f"on {date.ISO()}, {what} overflows on some paths, because a loading is close to the end of the moment "
            "strip. Value payoffs with deflated_coupon, or take quantiles under measure='spot'"
        )
    return np.exp(exponent)
