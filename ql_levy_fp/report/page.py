"""``write_report``: the page's sections and their words. All text passes through ``tag`` or a ``Table``."""

from __future__ import annotations

import os
from collections.abc import Iterable, Iterator

import QuantLib as ql

from .. import plot
from ..calibration.families import fitted_factors
from ..calibration.result import CalibrationResult
from ..dynamics.factor_model import FactorModel
from ..dynamics.volatility import PiecewiseVolatility
from ..io.markets.market import Market
from ..market.dates import DAYS_PER_YEAR, period_label
from ..model import parameter_tables
from ..plot._axes import snapshot
from ..plot._curves import fitted_periods, market_is_current
from ..plot._quotes import MOST_SMILES, groups, sheet
from ..table import Table
from .figures import image, page_style
from .markup import folded, scrolled, tag, tiles, warning_list, write_page

_MOST_PANELS = 3  # of smiles, for each group of quotes


def write_report(fit: CalibrationResult, path: str | os.PathLike[str], market: Market | None = None) -> None:
    """Write a calibration as one HTML page that runs no script and fetches nothing. It needs matplotlib.

    The page shows the fit as it was made, whatever has moved since.

    Parameters
    ----------
    fit : CalibrationResult
    path : str or path
        The file, which is written whole or not at all.
    market : Market, optional
        Adds the curves that were not fitted, and the curve quotes. If its curves or the evaluation date are no longer
        the fit's, the page says so instead.

    Raises
    ------
    InputError
        If matplotlib is not installed, or the file cannot be written.
    """
    title = f"Lévy forward price model: the fit of {snapshot(fit).date.ISO()}"
    with page_style():
        body = [*_headline(fit), *_quotes(fit), *_doubts(fit), *_dynamics(fit), *_curves(fit, market)]
    write_page(path, title, body)


def _headline(fit: CalibrationResult) -> Iterator[str]:
    _, dynamics, frame, _ = snapshot(fit)
    first, *others = fitted_factors(dynamics)
    family = "Piecewise" if isinstance(first.volatility, PiecewiseVolatility) else "Parametric"
    pieces = [piece for factor in FactorModel(dynamics, frame).factors for piece in factor.pieces]
    drivers = " + ".join(dict.fromkeys(type(piece.driver).__name__ for piece in pieces))
    horizon, basic_tenor = (_length(frame.grid[last] - frame.grid[0]) for last in (-1, 1))
    yield tag(
        "p",
        f"{family} family, {'two factors, ' * len(others)}variant {dynamics.variant}, {drivers} driver, "
        f"{len(dynamics.parameters)} parameters. "
        f"Horizon {horizon}, basic tenor {basic_tenor}. Vols are flat normal vols, and errors are model less market.",
    )
    figures = (
        ("RMSE", f"{fit.rmse_bp:.2f} bp", False),
        ("Largest error", f"{fit.max_error_bp:.2f} bp", False),
        ("Quotes", str(len(fit.helpers)), False),
        ("Converged", "yes" if fit.converged else "NO", not fit.converged),
        ("Suspect quotes", str(len(fit.suspects)), bool(fit.suspects)),
    )
    yield tiles(figures)
    for heading, lines in (("Fitted to the quotes", fit.fitted), ("Assumed", fit.assumed)):
        if lines:
            yield f"{tag('h3', heading)}<ul>{''.join(tag('li', line) for line in lines)}</ul>"
    if fit.warnings:
        yield warning_list(fit.warnings)
    if len(summary := fit.summary()) > 1:
        yield scrolled(summary)


def _quotes(fit: CalibrationResult) -> Iterator[str]:
    for group in groups(fit):
        yield tag("h2", group)
        quotes, matrix = sheet(fit, group), sheet(fit, group, matrix=True)
        images = [image(plot.errors, fit, group)]
        if matrix.smiles and len(matrix.rows) > 1:
            images.insert(0, image(plot.surface, fit, group))
        if quotes.smiles:
            shown = quotes.sample(_MOST_PANELS * MOST_SMILES)
            panels = -(-len(shown) // MOST_SMILES)
            # Neighbouring maturities have nearly the same smile, so they go to different panels.
            images += [image(plot.smiles, fit, group, shown[first::panels]) for first in range(panels)]
            if len(shown) < len(quotes.rows):
                yield tag("p", f"The smiles show {len(shown)} of the {len(quotes.rows)} rows of the heat map.")
        else:
            images.append(image(plot.smiles, fit, group))
        yield _plots(images)


def _doubts(fit: CalibrationResult) -> Iterator[str]:
    yield tag("h2", "Suspect quotes and arbitrage")
    vols = ("market_vol_bp", "model_vol_bp", "error_bp")
    suspects = [
        (helper.label, *(row[name] for name in vols), helper.source)
        for helper, row in zip(fit.helpers, fit.errors, strict=True)
        if helper in fit.suspects
    ]
    yield tag("p", "The other quotes contradict these:" if suspects else "No quote is suspect.")
    if suspects:
        yield scrolled(Table(("quote", *vols, "source"), suspects, fit.errors.formats))
    if len(fit.arbitrage):
        yield tag("p", "These portfolios of quotes can only gain, yet pay size_bp of notional to whoever holds them:")
        yield scrolled(fit.arbitrage)
    else:
        yield tag("p", "The quotes allow no calendar, butterfly or spread arbitrage.")
    yield folded("Every quote", fit.errors)


def _dynamics(fit: CalibrationResult) -> Iterator[str]:
    yield tag("h2", "The model through time")
    yield tag(
        "p",
        "Each rate is seen under its own forward measure. A tail scale is the extra size that makes a large jump "
        "e times rarer. The density stands beside the normal one that gives the same caplet price at the money.",
    )
    curves = fitted_periods(fit)
    index = max(curves, key=lambda name: round(curves[name].end[-1]))
    images = [image(draw, fit, index) for draw in (plot.volatility, plot.tails, plot.density)]
    images.append(image(plot.loadings, fit))
    if len(fitted_factors(snapshot(fit).dynamics)) > 1:
        images.append(image(plot.correlations, fit))
    if snapshot(fit).frame.tenors:
        images.append(image(plot.spread_share, fit))
    yield _plots(images)
    yield from (tag("p", f"{detail[0].upper()}{detail[1:]}.") for detail in fit.details)
    for title, table in parameter_tables(snapshot(fit).dynamics).items():
        yield folded(title, table)


def _curves(fit: CalibrationResult, market: Market | None) -> Iterator[str]:
    yield tag("h2", "Curves")
    if market is not None and not market_is_current(fit, market):
        market = None
        yield tag(
            "p",
            "The given market's curves or the evaluation date are not those of the fit, so only the curves that "
            "the fit read are shown, as it read them.",
        )
    images = [image(plot.discount_curve, fit), image(plot.forward_curves, fit, market)]
    if snapshot(fit).frame.tenors:
        images.append(image(plot.spreads, fit, market))
    yield _plots(images)
    if market is not None:
        yield folded("Curve quotes", market.curve_table())


def _length(years: float) -> str:
    count = round(12 * years)
    return period_label(ql.Period(count, ql.Months) if count else ql.Period(round(DAYS_PER_YEAR * years), ql.Days))


def _plots(images: Iterable[str]) -> str:
    return f'<div class="plots">{"".join(images)}</div>'
