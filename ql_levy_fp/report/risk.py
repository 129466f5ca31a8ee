"""A book's risk as one page: the delta ladders as bars, and vega as maps. It is drawn by its style sheet alone."""

from __future__ import annotations

import html
import os
from collections.abc import Iterable, Iterator, Mapping, Sequence

import QuantLib as ql

from ..calibration.result import CalibrationResult, headline
from ..engines.book import BookResults, priced_npv
from ..risk import layout
from ..table import Table
from .markup import folded, tag, tiles, warning_list, write_page

_GAIN, _LOSS = "37, 110, 190", "214, 96, 40"  # blue and orange, which the colour-blind can tell apart
_STRONGEST = 0.55  # the opacity of a map's largest amount, over which black text is still clear
_MOST_STRIKES = 40  # in a map, which scrolls sideways
_CSS = """
.sheets { display: flex; flex-wrap: wrap; gap: 0 40px; align-items: start }
.sheets section { max-width: 100% }
.sheets h3 { width: 0; min-width: max(100%, min(22em, 90vw)) }
.sheets .table { max-height: none }
td, th { text-align: right; print-color-adjust: exact }
td:first-child, th:first-child { text-align: left }
td.bar[style] { min-width: 130px; padding: 2px 0; background-repeat: no-repeat; background-size: 100% 62%;
  background-position: center }
@media (max-width: 640px) { .bar { display: none } table { font-size: .8em } td, th { padding: 2px 5px }
  th { white-space: normal; overflow-wrap: normal } }
tfoot td { font-weight: 600; border-top: 1px solid #9aa3af }
"""


def write_risk_report(
    path: str | os.PathLike[str],
    date: ql.Date,
    prices: BookResults,
    tables: Mapping[str, Table],
    fit: CalibrationResult | None,
    notes: Sequence[str],
) -> None:
    """Write the ``tables`` of the command ``risk``, by measure. ``notes`` are its warnings, and why any is missing."""
    body = [*_headline(prices, tables, fit, notes), *_delta(tables), *_vega(tables, fit), *_trades(tables)]
    write_page(path, f"Risk on {date.ISO()}", body, _CSS)


def _headline(
    prices: BookResults, tables: Mapping[str, Table], fit: CalibrationResult | None, notes: Sequence[str]
) -> Iterator[str]:
    count, errors = len(prices.trades), prices.errors
    model = "" if fit is None else f" The model is fitted to {headline(fit)}."
    yield tag("p", f"{count} trade{'s' * (count != 1)}. An amount is positive, and blue, if the book gains.{model}")
    amounts = {"NPV, incomplete" if errors else "NPV": priced_npv(prices)}
    for name, held in (("parallel_vols_held", "vols held"), ("parallel", "model held")):
        if name in tables:
            amounts |= {f"{column.title()}, {held}": amount for column, amount in tables[name][0].items()}
    if "vega" in tables and len(steps := set(tables["vega"]["per"])) == 1:
        amounts[f"Vega, per {steps.pop()}"] = sum(tables["vega"]["vega"])
    if "theta" in tables:
        amounts[f"Theta to {tables['theta'][0]['until']}"] = sum(tables["theta"]["theta"])
    shown = ((name, format(amount, layout.amount_format([amount]))) for name, amount in amounts.items())
    yield tiles((name, amount, "incomplete" in name) for name, amount in shown)
    if lines := [*(f"Left out: {error}" for error in errors), *notes]:
        yield warning_list(lines)


def _delta(tables: Mapping[str, Table]) -> Iterator[str]:
    for ladder, whole in zip(layout.delta_sheets(tables, True), layout.delta_sheets(tables, False), strict=True):
        yield tag("h2", "Delta")
        yield tag(
            "p",
            "With the vols held, the model is fitted again to the same quoted vols: hedge with this if you mark to "
            "them. With the model held, its parameters stay, and the smile moves with the forwards.",
        )
        yield _side_by_side([_section(ladder, bars=True)])
        yield folded("Every curve quote", whole.table)


def _vega(tables: Mapping[str, Table], fit: CalibrationResult | None) -> Iterator[str]:
    if not (sums := list(layout.maturity_sheets(tables, False))) or fit is None:
        return
    yield tag("h2", "Vega")
    yield tag("p", "Hedge the level of each maturity first, and then its skew.")
    yield _side_by_side(_section(sheet, bars="atm" in sheet.table.columns) for sheet in sums)
    if grids := list(layout.quote_sheets(tables, fit.helpers, False, _MOST_STRIKES)):
        yield tag("p", "A smooth model spreads vega over neighbouring strikes, with both signs. Their sums are above.")
        yield _side_by_side(_section(sheet, bars=False) for sheet in grids)
    if "vega" in tables:
        yield folded("Every vol quote", tables["vega"])


def _trades(tables: Mapping[str, Table]) -> Iterator[str]:
    lines = list(layout.trade_sheets(tables, False))
    details = [*layout.theta_sheets(tables), *layout.parameter_sheets(tables)]
    if lines or details:
        yield tag("h2", "Trades")
    yield _side_by_side(_section(sheet._replace(amounts=()), bars=False) for sheet in lines)
    yield from (folded(sheet.title, sheet.table) for sheet in details)


def _side_by_side(sections: Iterable[str]) -> str:
    return f'<div class="sheets">{"".join(sections)}</div>'


def _section(sheet: layout.Sheet, bars: bool) -> str:
    """A table whose amounts have bars beside them, or else are shaded. One scale serves all but the totals."""
    table, drawn = sheet.table, [name for name in sheet.amounts if name != "total"]
    rows = list(table)
    body, totals = (rows[:-1], rows[-1:]) if sheet.summed else (rows, [])
    largest = max((abs(row[name] or 0.0) for row in body for name in drawn), default=0.0) or 1.0

    def line(row: Mapping[str, object], plain: bool) -> str:
        cells = []
        for name, value in row.items():
            text = format(value, table.formats.get(name, ".6g")) if isinstance(value, float) else str(value or "")
            share = value / largest if name in drawn and isinstance(value, float) and not plain else 0.0
            cells.append(f"<td{_shade(share) if share and not bars else ''}>{html.escape(text)}</td>")
            if bars and name in drawn:
                cells.append('<td class="bar"></td>' if plain else f'<td class="bar"{_bar(share)}></td>')
        return f"<tr>{''.join(cells)}</tr>"

    head = "".join(
        tag("th", name.replace("_", " ")) + '<th class="bar"></th>' * (bars and name in drawn) for name in table.columns
    )
    parts = (
        f"<thead><tr>{head}</tr></thead>",
        f"<tbody>{''.join(line(row, False) for row in body)}</tbody>",
        f"<tfoot>{''.join(line(row, True) for row in totals)}</tfoot>",
    )
    return f'<section>{tag("h3", sheet.title)}<div class="table"><table>{"".join(parts)}</table></div></section>'


def _shade(share: float) -> str:
    return f' style="background: rgba({_GAIN if share > 0 else _LOSS}, {_STRONGEST * abs(share):.3f})"'


def _bar(share: float) -> str:
    """From the middle of its cell, to the right for a gain. It is never thinner than a line, which marks the axis."""
    left, right = 50 + 48 * min(share, 0) - 0.3, 50 + 48 * max(share, 0) + 0.3
    stops = f"transparent {left:.1f}%, rgb({_GAIN if share >= 0 else _LOSS}) 0 {right:.1f}%, transparent 0"
    return f' style="background-image: linear-gradient(to right, {stops})"'
