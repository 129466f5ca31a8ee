"""Export a model's swaption vols as a QuantLib volatility cube."""

from __future__ import annotations

import itertools
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np
import QuantLib as ql

from ..arrays import Floats
from ..errors import InputError
from ..market.arguments import as_index, as_period
from ..market.conventions import _as_overnight, spot_days, swaption_swap
from ..market.dates import is_overnight, model_time, months
from ..market.swaption_swaps import DatedSwaps, SwapDates
from ..model import LevyForwardPriceModel
from ..numerics import bachelier
from ..numerics.swaptions import Swaps, swaption_prices
from .cap_resolution import as_model, on_curves
from .fixings import as_rates
from .surfaces import constant

_EXPIRIES = (*range(1, 9), *range(9, 48, 3), *range(48, 144, 6), *range(144, 361, 12))  # months
_TENORS = (12, 24, 36, 48, 60, 84, 120, 144, 180, 240, 300, 360)
_OFFSETS_BP = (0, 5, 10, 15, 25, 35, 50, 75, 100, 125, 150, 200, 250, 300)  # on each side
_RESOLVED = 1e3  # a time value implies a vol if it is this many times its error
_MATERIAL = 1e-6  # the least time value, on unit notional, at which the error in vol is measured


class SwaptionVolatility(ql.InterpolatedSwaptionVolatilityCube):  # type: ignore[misc]
    """Normal swaption vols, linear between nodes, with the largest errors found on a grid twice as fine."""

    price_error_bp: float
    """In the price of a swaption, in basis points of notional."""
    vol_error_bp: float
    """In its normal vol, among swaptions with a time value of at least 0.01 bp of notional."""

    def __repr__(self) -> str:
        return (
            f"<SwaptionVolatility to {self.maxDate().ISO()}; "
            f"interpolation error {self.price_error_bp:.2g} bp of notional, {self.vol_error_bp:.2g} bp of vol>"
        )


class _Smiles(NamedTuple):
    """Arrays have one row for each expiry and tenor, and one column for each offset."""

    swaps: Swaps
    time_value: Floats
    vol: Floats


def swaption_volatility(
    model: LevyForwardPriceModel,
    index: ql.IborIndex,
    expiries: Iterable[ql.Period] | None = None,
    tenors: Iterable[ql.Period] | None = None,
    strike_offsets: Any = None,
) -> SwaptionVolatility:
    """Today's normal vols of the model's swaptions on an index, as a ``ql.SwaptionVolatilityStructure``.

    It is a snapshot: export again after the market, the date or the model has moved. The longest expiry plus the
    longest tenor must lie within the horizon, which by default they share equally. ``strike_offsets`` are decimals
    from the forward swap rate, by default out to 3%. Where a time value is too small to imply a vol, the nearest
    offset's is used. The result has ``price_error_bp`` and ``vol_error_bp``.
    """
    as_model(model)._require_index(as_index(index))
    horizon = months(model.horizon)
    given = None if expiries is None else _in_months("expiries", expiries)
    room = horizon / 2 if given is None else horizon - given[-1] - 1
    lengths = _in_months("tenors", _periods(n for n in _TENORS if n <= room) if tenors is None else tenors)
    waits = given or _in_months("expiries", _periods(n for n in _EXPIRIES if n + lengths[-1] < horizon))
    default = np.outer([-1e-4, 1e-4], _OFFSETS_BP)
    offsets = np.union1d(0.0, default if strike_offsets is None else as_rates("strike_offsets", strike_offsets))
    if len(offsets) < 2 or abs(offsets).max() >= 0.25:
        raise InputError("strike_offsets must be decimals, such as 0.0025 for 25 bp, and not all zero")

    # One pricing serves the nodes and the points between them. Tenors stay whole years, so that there is no stub.
    pairs = list(itertools.product(_halved(waits, 0.5), _halved(lengths, 12)))
    fine = np.interp(np.arange(2 * len(offsets) - 1) / 2, np.arange(len(offsets)), offsets)
    swaps, time_value, vol = _smiles(model, index, pairs, fine)
    nodes = vol[[wait in waits and length in lengths for wait, length in pairs], ::2]
    at_money = nodes[:, np.searchsorted(offsets, 0.0)]
    axes = _periods(waits), _periods(lengths)
    levels = ql.Matrix(at_money.reshape(len(waits), -1).tolist())
    matrix = ql.SwaptionVolatilityMatrix(
        index.fixingCalendar(), ql.ModifiedFollowing, *axes, levels, ql.Actual365Fixed(), True, ql.Normal
    )
    spreads = [list(map(constant, row)) for row in (nodes - at_money[:, None]).tolist()]
    rates = [_swap_index(index, model.discount_curve, axes[1][end]) for end in (-1, 0)]
    cube = SwaptionVolatility(
        ql.SwaptionVolatilityStructureHandle(matrix), *axes, offsets.tolist(), spreads, *rates, False
    )

    sections = [cube.smileSection(*_periods(pair)) for pair in pairs]
    strikes = (swaps.forward[:, None] + fine).tolist()
    read = np.array([list(map(section.volatility, row)) for section, row in zip(sections, strikes, strict=True)])
    deviation = np.maximum(read, 1e-100) * np.sqrt(swaps.expiry)[:, None]
    implied = swaps.annuity[:, None] * bachelier.time_value(fine, deviation)
    cube.price_error_bp = 1e4 * float(abs(implied - time_value).max())
    cube.vol_error_bp = 1e4 * float(abs(read - vol)[time_value >= _MATERIAL].max(initial=0))
    return cube


def _periods(counts: Iterable[float]) -> list[ql.Period]:
    """Periods of so many months; of the nearest number of weeks where the months are not whole."""
    return [ql.Period(round(n / 12 * 365.25 / 7), ql.Weeks) if n % 1 else ql.Period(int(n), ql.Months) for n in counts]


def _in_months(name: str, periods: Any) -> list[int]:
    """Two or more different periods, as rising numbers of months."""
    given = periods if isinstance(periods, Iterable) and not isinstance(periods, str) else [periods]
    counts = sorted({months(as_period(f"each of {name}", period)) for period in given})
    if len(counts) < 2 or any(count % 1 for count in counts):
        raise InputError(f"a cube needs two or more {name}, in whole months or years, that fit in the model's horizon")
    return list(map(round, counts))


def _halved(counts: Sequence[int], unit: float) -> list[float]:
    return sorted({*counts, *(low + (high - low) // (2 * unit) * unit for low, high in itertools.pairwise(counts))})


def _smiles(
    model: LevyForwardPriceModel, index: ql.IborIndex, pairs: list[tuple[float, float]], offsets: Floats
) -> _Smiles:
    quoted = (swaption_swap(index, expiry, tenor, 0.0) for expiry, tenor in map(_periods, pairs))
    dated = DatedSwaps([(date.serialNumber(), SwapDates.resolve(swap)) for date, swap in quoted], index, alike=True)
    model._require_within_horizon(model_time(ql.Date(dated.last_payment)), "the cube's last payment")
    swaps = on_curves(dated.read, model.discount_curve)
    model._warn_of_low_spreads(swaps.periods)
    swap, offset = np.repeat(np.arange(len(pairs)), len(offsets)), np.tile(offsets, len(pairs))
    prices = swaption_prices(model.dynamics, model._frame(), swaps, swap, swaps.forward[swap] + offset)
    vols = bachelier.option_vols(prices.time_value, swaps.annuity[swap], offset, swaps.expiry[swap])
    vols = vols.reshape(len(pairs), -1)
    for row, known in zip(vols, (prices.time_value > _RESOLVED * prices.error).reshape(vols.shape), strict=True):
        row[:] = np.interp(offsets, offsets[known], row[known]) if known.any() else 0.0
    return _Smiles(swaps, prices.time_value.reshape(vols.shape), vols)


def _swap_index(index: ql.IborIndex, discount_curve: ql.YieldTermStructureHandle, tenor: ql.Period) -> ql.SwapIndex:
    """The rate of the quoted swap of this tenor, from which the cube measures its offsets."""
    start = ("ql_levy_fp", tenor, spot_days(index), index.currency())
    if is_overnight(index):
        return ql.OvernightIndexedSwapIndex(*start, _as_overnight(index), True)
    swap = swaption_swap(index, tenor, tenor, 0.0)[1]
    schedule = swap.fixedSchedule()
    fixed = (schedule.tenor(), schedule.businessDayConvention(), swap.fixedDayCount())
    return ql.SwapIndex(*start, index.fixingCalendar(), *fixed, index, discount_curve)
