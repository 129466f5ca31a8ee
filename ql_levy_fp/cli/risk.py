"""``ql-levy-fp risk``."""

import argparse
import functools
import sys
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

from ..batch.recipe import Recipe
from ..calibration.helpers import Helper
from ..calibration.result import CalibrationResult, headline
from ..engines.book import book_of, summary_of, trades_of
from ..errors import InputError, LevyError, PricingError
from ..io.markets.market import Market
from ..io.models.file import load_model
from ..io.tables import cells
from ..report.risk import write_risk_report
from ..risk import layout, tables
from ..risk.positions import Positions
from ..risk.scenarios import buckets
from ..risk.sensitivities import ModelHeld, VolsHeld
from ..table import Table
from .calibrate_options import add_fit_options, fit_options
from .options import add_command, add_table_output, parsed_by
from .output import FAILED, kept_warnings, note, show, show_tables, write_table
from .price import add_book, describe, is_for_reading, open_book, report_errors
from .saved_fit import fit_again

_SECONDS_BETWEEN_LINES = 0.1

_BY_TRADE = {
    "delta_vols_held": "per bp",
    "gamma_vols_held": "per bp squared",
    "vega": "per {vega_per}",
    "delta_model_held": "per bp",
    "gamma_model_held": "per bp squared",
}
_MEASURES = {
    "parallel": {"delta": "per bp", "gamma": "per bp squared"},
    "delta": {"delta": "per bp"},
    "theta": {"theta": "to {until}"},
    "parameters": {"derivative": "per unit"},
    "vega": {"vega": "per {per}"},
    "parallel_vols_held": {"delta": "per bp", "gamma": "per bp squared"},
    "delta_vols_held": {"delta": "per bp"},
    "vega_by_maturity": {"level": "per {per}", "skew": "per {per} per 100 bp of strike"},
    "by_trade": _BY_TRADE,
}
"""By measure, its columns that go into the CSV, with their units."""

_THROUGH_FIT: dict[str, Callable[[ModelHeld, VolsHeld], Table]] = {
    "vega": lambda held, fitted: tables.vega_table(fitted),
    "vega_by_maturity": lambda held, fitted: tables.maturity_table(fitted),
    "delta_vols_held": lambda held, fitted: tables.delta_table(held.buckets, fitted.delta),
    "parallel_vols_held": lambda held, fitted: tables.parallel_table(fitted.parallel),
    "by_trade": tables.trade_table,
}
_BESIDE = {"parallel": "parallel_vols_held", "delta": "delta_vols_held", "vega": "vega_by_maturity"}
"""What a reader is shown with a measure that was asked for."""


def add_parser(commands: Any) -> argparse.ArgumentParser:
    """Add the command ``risk`` and its arguments."""
    parser = add_command(
        commands,
        "risk",
        "give a book's delta, gamma, vega and theta",
        "Without --model it calibrates first. With --model, the fit that the file records is repeated, for vega and "
        "for delta with the quoted vols held, and must not move the model. The exit status is 1 if a trade or a "
        "measure is left out.",
    )
    parser.usage = "%(prog)s MARKET|--sample [TRADES] [--model MODEL] [options]"
    add_book(parser)
    add = parser.add_argument
    add("--model", help="a model file from calibrate --out (default: calibrate now)")
    add(
        "--measures",
        type=parsed_by(_measures),
        metavar="LIST",
        help=f"give these in full, of {', '.join(_MEASURES)} (default: a summary, or all of them in CSV and JSON)",
    )
    add("--until", type=parsed_by(cells.parse_date), metavar="DATE", help="for theta (default: the next business day)")
    add("--report", metavar="FILE.html", help="write a page with the delta ladders and the vega maps")
    add_table_output(parser)
    add_fit_options(parser)
    return parser


def run(arguments: argparse.Namespace) -> int:
    """Find each measure, show or write the tables, and return the exit status."""
    with kept_warnings() as warned:
        return _run(arguments, warned)


def _run(arguments: argparse.Namespace, warned: Sequence[str]) -> int:
    options = {name: value for name, value in fit_options(arguments).items() if value is not None}
    recipe = Recipe.of(options)
    market, whole = open_book(arguments)
    if arguments.until is not None and arguments.until <= market.date:
        raise InputError(f"--until must be after the market's date, {market.date.ISO()}")
    fit = None
    if arguments.model:
        model = load_model(arguments.model, market)
    else:
        _status("calibrating")
        fit = recipe.fit(market, recipe.helpers(market))
        model = fit.model
        note(f"calibrated to {headline(fit)}")
    _status(f"pricing {len(whole)} trades")
    prices = whole.price(model)
    report_errors(prices)
    book = book_of(trade for trade, row in zip(trades_of(whole), prices.trades, strict=True) if not row["error"])
    if not len(book):
        raise PricingError("no trade was priced, so there is no risk to give")

    reading, short = is_for_reading(arguments), not arguments.measures
    asked = arguments.measures or [name for name in _MEASURES if name != "parameters" or not reading]
    beside = [_BESIDE[name] for name in asked if name in _BESIDE] if reading or arguments.report else []
    work = _Work(ModelHeld(Positions(book, model, _progress), buckets(market.quotes), _progress), [*asked, *beside])
    work.through_fit(lambda positions: fit or fit_again(arguments.model, market, options, positions))
    work.with_model_held(market, arguments.until)
    _status("")
    missing = work.report_missing(asked)

    found, summary = {name: work.found[name] for name in asked if name in work.found}, summary_of(prices)
    if reading:
        show(f"{market.date.ISO()}: {summary}\n\n")
        show_tables({sheet.title: sheet.table for sheet in _sheets(work.found, work.helpers, short)})
        if short:
            show("\nSmall amounts are grouped. --measures gives a table in full.")
    else:
        gaps = [("error", row["trade"], None, row["error"]) for row in prices.trades if row["error"]]
        gaps += [("error", name, None, cause) for name, cause in missing.items()]
        rows = Table(("measure", "bucket", "amount", "unit"), [*gaps, *_long_rows(found)])
        write_table(rows, arguments, describe(prices, market) | found | {"missing": missing})
        note(summary)
    if arguments.report:
        notes = [*(f"There is {fault}" for fault in work.faults()), *(f"Warning: {text}" for text in warned)]
        write_risk_report(arguments.report, market.date, prices, work.found, work.fit, notes)
        note(f"wrote {arguments.report}")
    return FAILED if missing or prices.errors else 0


class _Work:
    """The measures that were ``found``, and why the others were not. Those that need most go first, and share it."""

    def __init__(self, held: ModelHeld, names: Sequence[str]) -> None:
        self._held, self._names = held, names
        self.found, self._causes = dict[str, Table](), dict[str, str]()
        self.fit: CalibrationResult | None = None
        self._try("parameters", lambda: tables.parameter_table(held))

    @property
    def helpers(self) -> Sequence[Helper]:
        """Those of the fit, if there is one."""
        return self.fit.helpers if self.fit else ()

    def through_fit(self, find: Callable[[Positions], CalibrationResult]) -> None:
        """Vega, and the figures with the quoted vols held."""
        if not (names := [name for name in _THROUGH_FIT if name in self._names]):
            return
        try:
            _status("repeating the fit")
            self.fit = find(self._held.positions)
            fitted = VolsHeld(self._held, self.fit, self.fit.model)
        except LevyError as error:
            self._causes |= dict.fromkeys(names, str(error))
            return
        for name in names:
            self._try(name, functools.partial(_THROUGH_FIT[name], self._held, fitted))

    def with_model_held(self, market: Market, until: Any) -> None:
        """The others. Without a fit, the table by trade still has its columns with the model held."""
        held = self._held
        self._try("delta", lambda: tables.delta_table(held.buckets, held.delta))
        self._try("parallel", lambda: tables.parallel_table(held.parallel))
        self._try("by_trade", lambda: tables.trade_table(held, None))
        self._try("theta", lambda: tables.theta_table(held.positions, until, list(market.indexes.values())))

    def _try(self, name: str, find: Callable[[], Table]) -> None:
        if name in self._names and name not in self.found:
            _status(name.replace("_", " "))
            try:
                self.found[name] = find()
            except LevyError as error:
                self._causes.setdefault(name, str(error))

    def faults(self, names: Sequence[str] = tuple(_MEASURES)) -> list[str]:
        """A line for each cause that kept any of these measures from being found."""
        by_cause: dict[str, list[str]] = {}
        for name in (name for name in names if name in self._causes):
            by_cause.setdefault(self._causes[name], []).append(name)
        return [f"no {', '.join(own)}: {cause}" for cause, own in by_cause.items()]

    def report_missing(self, asked: Sequence[str]) -> dict[str, str]:
        """Name what was not found. The result has the cause for each measure that was asked for."""
        missing = {name: self._causes[name] for name in asked if name in self._causes}
        unasked = [name for name, cause in self._causes.items() if cause not in missing.values()]
        for level, names in (("error", asked), ("warning", unasked)):
            for fault in self.faults(names):
                note(f"{level}: {fault}")
        return missing


def _measures(text: str) -> list[str]:
    names = [name.strip().lower() for name in text.split(",")]
    if unknown := [name for name in names if name not in _MEASURES]:
        raise InputError(f"{cells.shown(unknown[0])} is not one of {', '.join(_MEASURES)}")
    return [name for name in _MEASURES if name in names]


def _status(text: str) -> None:
    """On a terminal, a line that the next one replaces."""
    if sys.stderr is not None and sys.stderr.isatty():
        note(text, end="")


def _progress(stage: str, items: Sequence[Any]) -> Iterator[Any]:
    shown = -_SECONDS_BETWEEN_LINES
    for number, item in enumerate(items):
        if (now := time.monotonic()) - shown >= _SECONDS_BETWEEN_LINES:
            _status(f"{stage}: {100 * number // len(items)}%")
            shown = now
        yield item


def _sheets(found: Mapping[str, Table], helpers: Sequence[Helper], short: bool) -> Iterator[layout.Sheet]:
    yield from layout.parallel_sheets(found)
    yield from layout.delta_sheets(found, short)
    yield from layout.maturity_sheets(found, short)
    yield from layout.quote_sheets(found, helpers, short)
    yield from layout.trade_sheets(found, short)
    if not short or "by_trade" not in found:
        yield from layout.theta_sheets(found)
    yield from layout.parameter_sheets(found)


def _long_rows(found: Mapping[str, Table]) -> Iterator[tuple[str, str, float, str]]:
    for name, table in found.items():
        for row in table:
            for column, unit in _MEASURES[name].items():
                if row.get(column) is not None:
                    yield name, _bucket(name, row, column), row[column], unit.format(**row)


def _bucket(name: str, row: Mapping[str, Any], column: str) -> str:
    if name.startswith("parallel"):
        return column
    label = (
        f"{row['index']} {row['maturity']} {row['kind']}" if name == "vega_by_maturity" else next(iter(row.values()))
    )
    return f"{label} {column}" if len(_MEASURES[name]) > 1 else label
