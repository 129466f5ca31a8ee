"""Market against model, for one group of quotes: one kind on one index, named as in ``error_grids``."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from ..calibration.helpers import table_order, terms_of
from ..calibration.result import CalibrationResult, quote_groups
from ..errors import InputError
from ._axes import BASIC_COLOUR, BP, PERCENT, check_axes, choose, finish, literal, snapshot, thinned

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MOST_SMILES = 8
_MOST_TICKS = 16
_MOST_PRINTED = (20, 13)  # rows and columns of a heat map that leave room for its numbers
_LEAST_RANGE = 5.0  # bp on an axis of vols, so that a perfect fit of flat vols does not look like a miss
_BOX = ((-0.5, -0.5), (0.5, -0.5), (0.5, 0.5), (-0.5, 0.5), (-0.5, -0.5))
_VOL = "normal vol, bp"
_OFFSET = "strike less forward, bp"


class Point(NamedTuple):
    """One quote. ``row`` and ``column`` are its headings in a table."""

    row: str
    column: str
    x: float  # its position along the row
    years: float
    market: float
    model: float
    suspect: bool


class Sheet(NamedTuple):
    """A group of quotes, laid out in rows and columns."""

    title: str
    points: Sequence[Point]
    row_name: str
    column_name: str
    x_name: str

    def lines(self, key: Callable[[Point], str]) -> dict[str, list[Point]]:
        """The points with each heading, in order."""
        lines: dict[str, list[Point]] = {}
        for point in self.points:
            lines.setdefault(key(point), []).append(point)
        return lines

    @property
    def rows(self) -> dict[str, list[Point]]:
        return {row: sorted(line, key=lambda p: p.x) for row, line in self.lines(lambda p: p.row).items()}

    @property
    def columns(self) -> dict[str, list[Point]]:
        return dict(sorted(self.lines(lambda p: p.column).items(), key=lambda item: item[1][0].x))

    @property
    def smiles(self) -> list[str]:
        """The rows with more than one quote."""
        return [row for row, line in self.rows.items() if len(line) > 1]

    def sample(self, most: int) -> list[str]:
        """At most so many rows, evenly spread: smiles, and then rows of one quote if there is room."""
        smiles = thinned(self.smiles, most)
        single = [row for row, line in self.rows.items() if len(line) == 1]
        chosen = {*smiles, *thinned(single, most - len(smiles))}
        return [row for row in self.rows if row in chosen]


def groups(fit: CalibrationResult) -> dict[str, list[tuple[dict[str, Any], Any]]]:
    """The rows of ``fit.errors`` with their helpers, by group, largest first."""
    snapshot(fit)
    ranked = sorted(quote_groups(fit).items(), key=lambda item: -len(item[1]))
    return {f"{index} {kind}s": quotes for (kind, index), quotes in ranked}


def sheet(fit: CalibrationResult, group: str | None, matrix: bool = False) -> Sheet:
    """Quotes by their dates and strike. Swaptions that share one offset from the money go by expiry and tenor.

    So they do with ``matrix``, which keeps only those at the strike nearest to the money.
    """
    known = groups(fit)
    title = choose("group", group, known)
    quotes = [(row, helper, terms_of(helper)) for row, helper in sorted(known[title], key=lambda q: table_order(q[1]))]
    swaptions = quotes[0][0]["kind"] == "swaption"
    relative = [swaptions and terms.absolute_strike is None for _, _, terms in quotes]
    names = ("expiry x tenor" if swaptions else "maturity", "strike", "strike, %")
    if matrix := swaptions and (matrix or (all(relative) and len({terms.strike for _, _, terms in quotes}) == 1)):
        nearest = min(quotes, key=lambda quote: abs(table_order(quote[1])[2]))[2].strike
        quotes = [quote for quote in quotes if quote[2].strike == nearest]
        names, title = ("expiry", "tenor", "tenor, years"), f"{title}, {nearest}"
    elif any(relative):
        names = (names[0], _OFFSET if all(relative) else "strike", _OFFSET)
    points = []
    for row, helper, terms in quotes:
        line, column, x, place = terms.dates, terms.strike, PERCENT * row["strike"], table_order(helper)
        if matrix:
            (line, column), x = line.split("x"), terms.tenor
        elif any(relative):
            x = BP * place[2]
            column = (column.removeprefix("ATM").removesuffix("bp") or "ATM") if all(relative) else column
        vols = row["market_vol_bp"], row["model_vol_bp"]
        points.append(Point(line, column, x, place[0] / 12, *vols, helper in fit.suspects))
    return Sheet(title, points, *names)


def smiles(fit: CalibrationResult, ax: Axes, group: str | None = None, maturities: Sequence[str] | None = None) -> None:
    """Market vols as circles and the model's as lines, by strike.

    Swaptions at the money are drawn by tenor for each expiry, and quotes with no smile by maturity.

    Parameters
    ----------
    fit : CalibrationResult
    ax : matplotlib.axes.Axes
    group : str, optional
        A key of ``fit.error_grids()``; by default the one with most quotes.
    maturities : list of str, optional
        Such as ``["2Y", "10Y"]``; by default up to eight, evenly spread.
    """
    check_axes(ax)
    quotes = sheet(fit, group)
    rows = quotes.rows
    if maturities is not None:
        if isinstance(maturities, str) or not len(maturities):
            raise InputError(f"maturities must be a list such as [{next(iter(rows))!r}], not {maturities!r}")
        rows = {name: rows[name] for name in (choose("a maturity", name, rows) for name in maturities)}
    elif quotes.smiles:
        rows = {name: rows[name] for name in quotes.sample(MOST_SMILES)}
    x_label = quotes.x_name
    if not quotes.smiles:
        rows = {"model": [line[0]._replace(x=line[0].years) for line in rows.values()]}
        x_label = f"{quotes.row_name.split()[0]}, years"
    for name, points in rows.items():
        x, model = [p.x for p in points], [p.model for p in points]
        (drawn,) = ax.plot(x, model, marker="+" if len(x) == 1 else "", linewidth=1.2, label=literal(name))
        size = 4.5 if len(x) <= _MOST_TICKS else 2.5
        ax.plot(x, [p.market for p in points], "o", color=drawn.get_color(), fillstyle="none", ms=size, mew=0.8)
    ax.plot([], [], "o", color=BASIC_COLOUR, fillstyle="none", markersize=4.5, label="market")
    if suspects := [(p.x, p.market) for points in rows.values() for p in points if p.suspect]:
        ax.plot(*zip(*suspects, strict=True), "kx", markersize=9, label="suspect")
    ax.set_ylim(_widened(*ax.get_ylim()))
    finish(ax, quotes.title, x_label, _VOL)


def surface(fit: CalibrationResult, ax: Any, group: str | None = None) -> None:
    """The market's vol surface as a grid, with the model's vols as points, on axes made with ``projection="3d"``.

    A swaption cube shows its quotes at the money.

    Parameters
    ----------
    fit : CalibrationResult
    ax : matplotlib.axes.Axes
    group : str, optional
        A key of ``fit.error_grids()``; by default the one with most quotes.
    """
    check_axes(ax, "3d")
    quotes = sheet(fit, group, matrix=True)
    rows, columns = quotes.rows, quotes.columns
    for number, points in enumerate([*rows.values(), *columns.values()]):
        mesh = np.transpose([(p.x, p.years, p.market) for p in points])
        ax.plot(*mesh, color="C0", linewidth=0.6, label=None if number else "market")
    if alone := [(p.x, p.years, p.market) for p in quotes.points if len(rows[p.row]) == len(columns[p.column]) == 1]:
        ax.plot(*np.transpose(alone), "o", color="C0", fillstyle="none", markersize=6, mew=0.8)  # on no line
    dots = np.transpose([(p.x, p.years, p.model) for p in quotes.points])
    ax.plot(*dots, "o", color="C3", markersize=2.5 if len(quotes.points) < 400 else 1.2, mew=0, label="model")
    ax.set(xlabel=quotes.x_name, ylabel=f"{quotes.row_name}, years")
    ax.set_zlim(_widened(*ax.get_zlim()))
    ax.zaxis.set_rotate_label(False)
    ax.set_zlabel(_VOL, rotation=90)
    ax.set_title(literal(quotes.title), loc="left", fontsize="medium", fontweight="bold")
    ax.view_init(22, -128)
    ax.set_box_aspect((1.25, 1.25, 0.85))
    ax.locator_params(nbins=5)
    ax.tick_params(pad=0)
    for axis in (ax.xaxis, ax.yaxis, ax.zaxis):
        axis.set_pane_color("white")
        axis.labelpad = 1
    ax.legend(fontsize="small", loc="upper left", frameon=False)


def errors(fit: CalibrationResult, ax: Axes, group: str | None = None) -> None:
    """A heat map of the model's vol less the market's, in bp, with a colour bar. Suspect quotes are boxed.

    The colours span the errors of the quotes that are not suspect. Where quotes share a cell, it shows the largest.

    Parameters
    ----------
    fit : CalibrationResult
    ax : matplotlib.axes.Axes
    group : str, optional
        A key of ``fit.error_grids()``; by default the one with most quotes.
    """
    check_axes(ax)
    quotes = sheet(fit, group)
    rows, columns = ({name: n for n, name in enumerate(lines)} for lines in (quotes.rows, quotes.columns))
    cells = np.full((len(rows), len(columns)), np.nan)
    for point in sorted(quotes.points, key=lambda p: abs(p.model - p.market)):
        row, column = rows[point.row], columns[point.column]
        cells[row, column] = point.model - point.market
        if point.suspect:
            ax.plot(*np.add(_BOX, (column, row)).T, color="gold", linewidth=2, clip_on=False, zorder=3)
    limit = max([0.1, *(abs(p.model - p.market) for p in quotes.points if not p.suspect)])
    image = ax.imshow(cells, "RdBu_r", vmin=-limit, vmax=limit, aspect="auto", interpolation="none")
    if all(np.less_equal(cells.shape, _MOST_PRINTED)):
        for row, column in np.argwhere(~np.isnan(cells)):
            error = cells[row, column]
            text = f"{round(error, 1) + 0.0:.1f}" if abs(error) < 9.95 else f"{error:.0f}"
            colour = "white" if abs(error) > 0.6 * limit else "black"
            ax.text(column, row, text, ha="center", va="center", fontsize="x-small", color=colour, in_layout=False)
    for axis, places, turn in ((ax.xaxis, columns, 90 * (len(columns) > 5)), (ax.yaxis, rows, 0)):
        shown = list(places)[:: -(-len(places) // _MOST_TICKS)]
        axis.set_ticks([places[name] for name in shown], map(literal, shown), fontsize="small", rotation=turn)
    ax.set_facecolor("0.8")  # no quote
    ax.set(xlabel=quotes.column_name, ylabel=quotes.row_name)
    ax.set_title(literal(f"{quotes.title}: errors"), loc="left", fontsize="medium", fontweight="bold")
    beyond = "both" if np.nanmax(abs(cells)) > limit else "neither"
    ax.figure.colorbar(image, ax=ax, label="model less market, bp", extend=beyond, pad=0.02, fraction=0.05)


def _widened(low: float, high: float) -> tuple[float, float]:
    margin = max(_LEAST_RANGE - (high - low), 0) / 2
    return low - margin, high + margin
