"""Export a model's swaption vols as a QuantLib volatility cube."""

from __future__ import annotations

import functools
import itertools
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np
import QuantLib as ql

from ..arrays import Floats
from ..errors import InputError
from ..market.arguments import as_period, as_swap_conventions
from ..market.conventions import SwapConventions
from ..market.dates import in_weeks, is_overnight, model_time, months
from ..market.periods import on_curves
from ..market.swaption_swaps import DatedSwaps, SwapDates
from ..methods.value import value
from ..model import LevyForwardPriceModel, as_model, frame_of, require_within_horizon, warn_of_fit, warn_of_low_spreads
from ..payoffs.base import out_of_the_money
from ..payoffs.swaps import Swaptions
from ..products.surfaces import constant
from .exported import Measured, Smiles, measure, with_midpoints
from .rates import as_rates, model_index

_EXPIRIES = (*range(1, 9), *range(9, 48, 3), *range(48, 144, 6), *range(144, 361, 12))  # months
_TENORS = (12, 24, 36, 48, 60, 84, 120, 144, 180, 240, 300, 360)
_OFFSETS_BP = (0, 5, 10, 15, 25, 35, 50, 75, 100, 125, 150, 200, 250, 300)  # on each side


class SwaptionVolatility(ql.InterpolatedSwaptionVolatilityCube, Measured):  # type: ignore[misc]
    """Normal swaption vols, linear between nodes."""

    def __repr__(self) -> str:
        return f"<SwaptionVolatility to {self.maxDate().ISO()}; {self._errors()}>"


def swaption_volatility(
    model: LevyForwardPriceModel,
    index: ql.IborIndex | ql.SwapIndex | str,
    expiries: Iterable[ql.Period] | None = None,
    tenors: Iterable[ql.Period] | None = None,
    strike_offsets: Any = None,
    *,
    fixed_tenor: ql.Period | None = None,
    fixed_day_counter: ql.DayCounter | None = None,
) -> SwaptionVolatility:
    """Today's normal vols of the model's swaptions on an index, as a ``ql.SwaptionVolatilityStructure``.

    It is a snapshot: export again after the market, the date or the model has moved. Where a time value is too small to
    imply a vol, the nearest offset's is used.

    Parameters
    ----------
    model : LevyForwardPriceModel
        Such as ``fit.model``.
    index : ql.IborIndex, ql.SwapIndex or str
        The floating rate. The fixed leg is that of the swap index, or else of the index's market.
    expiries, tenors : iterable of ql.Period, optional
        Two or more of each. The longest expiry plus the longest tenor must lie within the horizon, which by default
        they share equally.
    strike_offsets : array_like, optional
        Decimals from the forward swap rate. By default they go out to 3% on each side.
    fixed_tenor : ql.Period, optional
        The period of the fixed coupons, in place of the usual one.
    fixed_day_counter : ql.DayCounter, optional
        Likewise, their day count.

    Returns
    -------
    ql.SwaptionVolatilityStructure
        Linear between its nodes. ``price_error_bp`` (of notional) and ``vol_error_bp`` are the largest errors that
        this was found to cause.

    Raises
    ------
    InputError
        If the expiries, tenors or offsets make no cube.
    PricingError
        If the model lacks the index, has several factors, or ends before the last swap does.

    Examples
    --------
    >>> market = lfp.load_sample()
    >>> index = market.indexes["EURIBOR6M"]
    >>> model = lfp.LevyForwardPriceModel(lfp.hull_white(0.03, 0.006), market.discount_curve, [index], ql.Period("6Y"))
    >>> periods = [ql.Period("1Y"), ql.Period("2Y")]
    >>> cube = lfp.swaption_volatility(model, index, expiries=periods, tenors=periods)
    >>> print(f"{cube.volatility(1.0, 2.0, 0.0) * 1e4:.1f} bp")
    57.3 bp
    """
    floating = model_index(as_model(model), index.iborIndex() if isinstance(index, ql.SwapIndex) else index)

    @functools.cache
    def conventions(length: float) -> SwapConventions:
        quoted = index if isinstance(index, ql.SwapIndex) else floating
        return as_swap_conventions(quoted, _periods([length])[0], fixed_tenor, fixed_day_counter)

    horizon = months(model.horizon)
    given = None if expiries is None else _in_months("expiries", expiries, weeks=True)
    room = horizon / 2 if given is None else horizon - given[-1] - 1
    lengths = _in_months("tenors", _periods(n for n in _TENORS if n <= room) if tenors is None else tenors)
    waits = given or _in_months("expiries", _periods(n for n in _EXPIRIES if n + lengths[-1] < horizon))
    default = np.outer([-1e-4, 1e-4], _OFFSETS_BP)
    offsets = np.union1d(0.0, default if strike_offsets is None else as_rates("strike_offsets", strike_offsets))
    if len(offsets) < 2 or abs(offsets).max() >= 0.25:
        raise InputError("strike_offsets must be decimals, such as 0.0025 for 25 bp, and not all zero")

    # One pricing serves the nodes and the points between them. Tenors stay whole years, so that there is no stub.
    pairs = list(itertools.product(_halved(waits, 0.5), _halved(lengths, 12)))
    fine = with_midpoints(offsets)
    forward, smiles = _smiles(model, conventions, pairs, fine)
    nodes = smiles.vol[[wait in waits and length in lengths for wait, length in pairs], ::2]
    at_money = nodes[:, np.searchsorted(offsets, 0.0)]
    axes = _periods(waits), _periods(lengths)
    levels = ql.Matrix(at_money.reshape(len(waits), -1).tolist())
    matrix = ql.SwaptionVolatilityMatrix(
        conventions(lengths[-1]).calendar, ql.ModifiedFollowing, *axes, levels, ql.Actual365Fixed(), True, ql.Normal
    )
    spreads = [list(map(constant, row)) for row in (nodes - at_money[:, None]).tolist()]
    rates = [_swap_index(conventions(lengths[end]), model.discount_curve, axes[1][end]) for end in (-1, 0)]
    cube = SwaptionVolatility(
        ql.SwaptionVolatilityStructureHandle(matrix), *axes, offsets.tolist(), spreads, *rates, False
    )

    sections = [cube.smileSection(*_periods(pair)) for pair in pairs]
    strikes = (forward[:, None] + fine).tolist()
    read = np.array([list(map(section.volatility, row)) for section, row in zip(sections, strikes, strict=True)])
    measure(cube, smiles, read)
    return cube


def _periods(counts: Iterable[float]) -> list[ql.Period]:
    """Periods of so many months; of the nearest number of weeks where the months are not whole."""
    return [ql.Period(round(n / 12 * 365.25 / 7), ql.Weeks) if n % 1 else ql.Period(int(n), ql.Months) for n in counts]


def _in_months(name: str, periods: Any, weeks: bool = False) -> list[float]:
    """Two or more different periods, as rising numbers of months. With ``weeks``, whole weeks are allowed too."""
    given = periods if isinstance(periods, Iterable) and not isinstance(periods, str) else [periods]
    given = [in_weeks(as_period(f"each of {name}", period)) for period in given]
    units = (ql.Weeks, ql.Months, ql.Years) if weeks else (ql.Months, ql.Years)
    counts = sorted(set(map(months, given)))
    if len(counts) < 2 or any(period.units() not in units for period in given):
        whole = "weeks, months or years" if weeks else "months or years"
        raise InputError(f"a cube needs two or more {name}, in whole {whole}, that fit in the model's horizon")
    return counts


def _halved(counts: Sequence[float], unit: float) -> list[float]:
    return sorted({*counts, *(low + (high - low) // (2 * unit) * unit for low, high in itertools.pairwise(counts))})


def _smiles(
    model: LevyForwardPriceModel,
    conventions: Callable[[float], SwapConventions],
    pairs: list[tuple[float, float]],
    offsets: Floats,
) -> tuple[Floats, Smiles]:
    """The forward swap rate and the smile of each expiry and tenor."""
    quoted = (conventions(length).swaption(_periods([wait])[0], _periods([length])[0], 0.0) for wait, length in pairs)
    index = conventions(pairs[0][1]).index
    dated = DatedSwaps([(date.serialNumber(), SwapDates.resolve(swap)) for date, swap in quoted], index, alike=True)
    require_within_horizon(model, model_time(ql.Date(dated.last_payment)), "the cube's last payment")
    swaps = on_curves(dated.read, model.discount_curve)
    warn_of_low_spreads(model, swaps.periods)
    warn_of_fit(model, swaptions=True)
    swap, offset = np.repeat(np.arange(len(pairs)), len(offsets)), np.tile(offsets, len(pairs))
    swaptions = Swaptions(swaps, swap, swaps.forward[swap] + offset, out_of_the_money(-offset))
    prices = value(swaptions, model.dynamics, frame_of(model))
    return swaps.forward, Smiles.of(prices, swaps.annuity, swaps.expiry, np.tile(-offsets, (len(pairs), 1)))


def _swap_index(swap: SwapConventions, discount_curve: ql.YieldTermStructureHandle, tenor: ql.Period) -> ql.SwapIndex:
    """The rate of the quoted swap of this tenor, from which the cube measures its offsets."""
    index = swap.index
    start = ("ql_levy_fp", tenor, swap.spot_days, index.currency())
    if is_overnight(index):
        # The cube would build a coupon for each day. A term rate on the same curve has the compounded forward.
        terms = (index.fixingCalendar(), ql.ModifiedFollowing, False, index.dayCounter())
        index = ql.IborIndex(start[0], swap.fixed_tenor, *start[2:], *terms, index.forwardingTermStructure())
    fixed = (swap.fixed_tenor, swap.fixed_roll, swap.fixed_day_counter)
    return ql.SwapIndex(*start, swap.calendar, *fixed, index, discount_curve)
