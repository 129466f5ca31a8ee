"""Helpers for the nodes of QuantLib's quoted volatility structures."""

from __future__ import annotations

import itertools
import math
import warnings
from collections.abc import Iterable
from typing import Any

import QuantLib as ql

from ..checks import finite
from ..errors import InputError, MarketWarning
from ..market.arguments import as_index
from ..market.conventions import caplet_count
from ..market.dates import index_name, model_time, months, period_label, today, when_label
from .helpers import CapHelper, Helper
from .swaption_helper import SwaptionHelper

_MOST_NAMED = 3


def helpers_from(
    vols: ql.CapFloorTermVolSurface | ql.SwaptionVolatilityDiscrete,
    index: ql.IborIndex | ql.SwapIndex | None,
    discount_curve: ql.YieldTermStructureHandle,
    *,
    vol_type: str | None = None,
    shift: float | None = None,
    strike_offsets: Iterable[float] | None = None,
    fixed_tenor: ql.Period | None = None,
    fixed_day_counter: ql.DayCounter | None = None,
) -> list[Helper]:
    """One helper for each node of a ``ql.CapFloorTermVolSurface``, a ``ql.SwaptionVolatilityMatrix`` or a cube.

    The helpers hold today's vols: call again after those have moved. A vol whose time is not Act/365F is scaled to
    keep its variance. Nodes that are no option, such as a cap of one period, are left out with a warning.

    Parameters
    ----------
    vols : ql.CapFloorTermVolSurface or ql.SwaptionVolatilityDiscrete
        The structure itself. A handle hides its nodes.
    index : ql.IborIndex, ql.SwapIndex or None
        As for ``CapHelper`` or ``SwaptionHelper``. For a cube, ``None`` takes its own two swap indexes.
    discount_curve : ql.YieldTermStructureHandle
    vol_type : {"normal", "lognormal"}
        A cap surface does not know it, so there it must be given.
    shift : float, optional
        Of a cap surface's lognormal vols.
    strike_offsets : iterable of float, optional
        Where to read a cube, as decimals from the forward swap rate. By default, at its own.
    fixed_tenor, fixed_day_counter : ql.Period and ql.DayCounter, optional
        The swaptions' fixed leg, as for ``SwaptionHelper``.

    Returns
    -------
    list of Helper

    Raises
    ------
    InputError
        If the structure does not show its nodes, or none of them is an option.

    Examples
    --------
    >>> market = lfp.load_sample()
    >>> terms, vols = [ql.Period("2Y"), ql.Period("5Y")], ql.Matrix(2, 2, 0.006)
    >>> matrix = ql.SwaptionVolatilityMatrix(
    ...     ql.TARGET(), ql.Following, terms, terms, vols, ql.Actual365Fixed(), False, ql.Normal
    ... )
    >>> len(lfp.helpers_from(matrix, market.indexes["EURIBOR6M"], market.discount_curve))
    4
    """
    fixed_leg = {"fixed_tenor": fixed_tenor, "fixed_day_counter": fixed_day_counter}
    left_out: list[str] = []
    try:
        if isinstance(vols, ql.CapFloorTermVolSurface):
            _refuse("a cap surface", strike_offsets=strike_offsets, **fixed_leg)
            helpers = _caps(vols, as_index(index), discount_curve, vol_type, shift or 0.0, left_out)
        elif isinstance(vols, ql.SwaptionVolatilityDiscrete):
            _refuse("swaption vols, which know their own", vol_type=vol_type, shift=shift)
            helpers = _swaptions(vols, index, discount_curve, _offsets(vols, strike_offsets), fixed_leg, left_out)
        else:
            raise InputError(
                "vols must be a ql.CapFloorTermVolSurface, a ql.SwaptionVolatilityMatrix or a cube, and not a handle "
                f"to one. A {type(vols).__name__} does not show its nodes; build a CapHelper or SwaptionHelper for each"
            )
    except RuntimeError as error:
        raise InputError(f"QuantLib cannot read this {type(vols).__name__}: {error}") from error
    report = "; ".join(left_out[:_MOST_NAMED]) + ("; and others" if len(left_out) > _MOST_NAMED else "")
    if not helpers:
        raise InputError(f"no node gives a helper: {report}")
    if left_out:
        warnings.warn(f"left out of the {type(vols).__name__}: {report}", MarketWarning, stacklevel=2)
    return helpers


def _refuse(structure: str, **arguments: Any) -> None:
    if given := [name for name, value in arguments.items() if value is not None]:
        raise InputError(f"{given[0]} does not apply to {structure}")


def _caps(
    surface: ql.CapFloorTermVolSurface,
    index: ql.IborIndex,
    discount_curve: ql.YieldTermStructureHandle,
    vol_type: str | None,
    shift: float,
    left_out: list[str],
) -> list[Helper]:
    if vol_type is None:
        raise InputError(
            "a CapFloorTermVolSurface does not know its kind of vol; give vol_type='normal' or 'lognormal'"
        )
    helpers: list[Helper] = []
    for maturity, date in zip(surface.optionTenors(), surface.optionDates(), strict=True):
        try:
            caplet_count(index, maturity)
        except InputError as error:
            left_out.append(str(error))
            continue
        for strike in surface.strikes():
            vol = surface.volatility(date, strike, True) * _to_model_time(surface, date)
            helpers.append(CapHelper(maturity, strike, vol, index, discount_curve, vol_type=vol_type, shift=shift))
    return helpers


def _swaptions(
    vols: ql.SwaptionVolatilityDiscrete,
    index: Any,
    discount_curve: ql.YieldTermStructureHandle,
    offsets: list[float],
    fixed_leg: dict[str, Any],
    left_out: list[str],
) -> list[Helper]:
    helpers: list[Helper] = []
    swaps = {months(tenor): _swap_terms(vols, tenor, index, fixed_leg) for tenor in vols.swapTenors()}
    expiries = zip(vols.optionTenors(), vols.optionDates(), strict=True)
    for (period, date), tenor in itertools.product(expiries, vols.swapTenors()):
        # A matrix by dates has no periods, and QuantLib counts a period in days as business days.
        expiry = date if period.units() == ql.Days else period
        node = f"{when_label(expiry)}x{period_label(tenor)}"
        if date <= today():
            left_out.append(f"{node} has expired")
            continue
        smile = vols.smileSection(date, tenor, True)
        terms = {"vol_type": smile.volatilityType(), "discount_curve": discount_curve, **swaps[months(tenor)]}
        lognormal = smile.volatilityType() != ql.Normal
        terms["shift"] = smile.shift() if lognormal else 0.0
        forward = vols.atmStrike(date, tenor) if isinstance(vols, ql.SwaptionVolatilityCube) else None
        for offset in offsets:
            if forward is not None and lognormal and forward + offset + smile.shift() <= 0:
                left_out.append(f"{node} has no lognormal vol at the strike {forward + offset:.3%}")
                continue
            vol = smile.volatility((forward or 0.0) + offset) * _to_model_time(vols, date)
            helpers.append(SwaptionHelper(expiry, tenor, offset, vol, **terms))
    return helpers


def _offsets(vols: ql.SwaptionVolatilityDiscrete, given: Iterable[float] | None) -> list[float]:
    if not isinstance(vols, ql.SwaptionVolatilityCube):
        _refuse("a matrix, which is at the money", strike_offsets=given)
        return [0.0]
    if given is None and not hasattr(vols, "strikeSpreads"):
        raise InputError(f"QuantLib {ql.__version__} hides a cube's strike spreads; give them as strike_offsets=")
    offsets = vols.strikeSpreads() if given is None else given
    return [finite("each of strike_offsets", x) for x in (offsets if isinstance(offsets, Iterable) else [offsets])]


def _swap_terms(vols: Any, tenor: ql.Period, index: Any, fixed_leg: dict[str, Any]) -> dict[str, Any]:
    """The index and fixed leg of the swaptions of one tenor. A cube's own swap indexes supply what is not given."""
    terms = {name: value for name, value in {"index": index, **fixed_leg}.items() if value is not None}
    if not hasattr(vols, "swapIndexBase"):
        if index is None:
            raise InputError(f"this {type(vols).__name__} does not show an index; give one")
        return terms
    short, long = vols.shortSwapIndexBase(), vols.swapIndexBase()
    own = short if months(tenor) <= months(short.tenor()) else long
    if not isinstance(index, ql.IborIndex):
        return {"index": own} | terms
    name = index_name(own.iborIndex())
    if name != index_name(index) == index_name(long.iborIndex()):
        warnings.warn(
            f"the cube's swaptions into {period_label(tenor)} are on {name}, but are taken on {index_name(index)}; "
            "give index=None for the cube's own indexes",
            MarketWarning,
            stacklevel=2,
        )
    return {"fixed_tenor": own.fixedLegTenor(), "fixed_day_counter": own.dayCounter()} | terms


def _to_model_time(vols: ql.VolatilityTermStructure, date: ql.Date) -> float:
    """The factor that keeps a vol's variance when its time is counted Act/365F."""
    return math.sqrt(vols.dayCounter().yearFraction(today(), date) / model_time(date))
