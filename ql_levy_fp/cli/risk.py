"""``ql-levy-fp risk``."""

import argparse
import math
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from ..batch.recipe import Recipe
from ..calibration.quotes import Quotes
from ..calibration.result import headline
from ..engines.book import Book, book_of, summary_of, trades_of
from ..errors import InputError, LevyError, PricingError
from ..io.markets.market import Market
from ..io.models.file import load_model, read_model
from ..io.tables import cells
from ..model import LevyForwardPriceModel, frame_of, require_index, require_within_horizon
from ..risk.measures import Risk
from ..risk.vega import explains
from ..table import Table
from .calibrate_options import add_fit_options, fit_options
from .options import add_command, add_table_output, parsed_by
from .output import FAILED, note, show, show_tables, write_table
from .price import add_book, describe, is_for_reading, open_book, report_errors
from .saved_fit import saved_fit

_PRECISION = 1e-7  # relative, of the values behind the vols that are compared
_SAME_VOL_BP = 0.01  # how far a refit may move the model's vol for any quote,
_SAME_VALUE = 1e-4  # and the trades, as a part of their gross value


class _Measure(NamedTuple):
    title: str
    amounts: dict[str, str]  # its columns that go into the CSV, with their units


_MEASURES = {
    "parallel": _Measure(
        "Parallel delta and gamma: all rates 1 bp higher, the model's parameters held",
        {"delta": "per bp", "gamma": "per bp squared"},
    ),
    "delta": _Measure("Delta: one quoted rate 1 bp higher, the model's parameters held", {"delta": "per bp"}),
    "theta": _Measure("Theta: quotes and parameters held, cash and exercise included", {"theta": "to {until}"}),
    "parameters": _Measure("Parameters: one at a time, the curves held", {"derivative": "per unit"}),
    "vega": _Measure("Vega: one quoted vol higher, the model fitted again, the curves held", {"vega": "per {per}"}),
}


def add_parser(commands: Any) -> argparse.ArgumentParser:
    """Add the command ``risk`` and its arguments."""
    parser = add_command(
        commands,
        "risk",
        "give a book's delta, gamma, theta, parameter sensitivities and vega",
        "Without --model it calibrates first. With --model, the fit that the file records is repeated for vega, and "
        "must not move the model. The exit status is 1 if a trade or a measure is left out.",
    )
    parser.usage = "%(prog)s MARKET|--sample [TRADES] [--model MODEL] [options]"
    add_book(parser)
    add = parser.add_argument
    add("--model", help="a model file from calibrate --out (default: calibrate now)")
    add("--measures", type=parsed_by(_measures), metavar="LIST", help=f"some of {','.join(_MEASURES)} (default: all)")
    add("--until", type=parsed_by(cells.parse_date), metavar="DATE", help="for theta (default: the next business day)")
    add_table_output(parser)
    add_fit_options(parser)
    return parser


def run(arguments: argparse.Namespace) -> int:
    """Find each measure, show or write the tables, and return the exit status."""
    options = {name: value for name, value in fit_options(arguments).items() if value is not None}
    recipe = Recipe.of(options)
    market, whole = open_book(arguments)
    if arguments.until is not None and arguments.until <= market.date:
        raise InputError(f"--until must be after the market's date, {market.date.ISO()}")
    fit = None
    if arguments.model:
        model = load_model(arguments.model, market)
    else:
        fit = recipe.fit(market, recipe.helpers(market))
        model = fit.model
        note(f"calibrated to {headline(fit)}")
    prices = whole.price(model)
    report_errors(prices)
    book = book_of(trade for trade, row in zip(trades_of(whole), prices.trades, strict=True) if not row["error"])
    if not len(book):
        raise PricingError("no trade was priced, so there is no risk to give")

    risk = Risk(book, model, market)
    methods: dict[str, Callable[[], Table]] = {
        "theta": lambda: risk.theta(arguments.until),
        "vega": lambda: risk.vega(fit) if fit else _vega_by_refit(book, model, options, market, arguments.model),
    }
    tables, missing = {}, {}
    for name in arguments.measures or _MEASURES:
        try:
            tables[name] = (methods.get(name) or getattr(risk, name))()
        except LevyError as error:
            missing[name] = str(error)
            note(f"error: no {name}: {error}")

    if is_for_reading(arguments):
        show(f"{market.date.ISO()}: {summary_of(prices)}\n\n")
        show_tables({_MEASURES[name].title: _with_total(name, table) for name, table in tables.items()})
    else:
        gaps = [("error", row["trade"], None, row["error"]) for row in prices.trades if row["error"]]
        gaps += [("error", name, None, cause) for name, cause in missing.items()]
        rows = Table(("measure", "bucket", "amount", "unit"), [*gaps, *_long_rows(tables)])
        write_table(rows, arguments, describe(prices, market) | tables | {"missing": missing})
        note(summary_of(prices))
    return FAILED if missing or prices.errors else 0


def _measures(text: str) -> list[str]:
    names = [name.strip().lower() for name in text.split(",")]
    if unknown := [name for name in names if name not in _MEASURES]:
        raise InputError(f"{cells.shown(unknown[0])} is not one of {', '.join(_MEASURES)}")
    return [name for name in _MEASURES if name in names]


def _vega_by_refit(
    book: Book, model: LevyForwardPriceModel, options: dict[str, Any], market: Market, path: str
) -> Table:
    """A model file holds no Jacobian. A fit that ends at the same model has the one that it would have held."""
    saved = read_model(path)
    remedy = "Give the options" if saved.calibration is None else "Use the market and the options"
    advice = f"{remedy} that it was calibrated with, or leave out --model to calibrate now"
    try:
        recipe, helpers, weights, _ = saved_fit(saved, market, options)
        fit = recipe.fit(market, helpers, weights=weights)
        moved_bp = float(np.abs(_vols_bp(fit.helpers, model) - fit.errors["model_vol_bp"]).max())
    except LevyError as error:
        raise PricingError(f"{path} cannot be fitted again: {error}. {advice}") from error
    if explains(fit, model):
        return Risk(book, model).vega(fit)
    before, after = (np.array(book.price(each).trades["npv"], float) for each in (model, fit.model))
    moved = float(abs(after - before).sum())
    if not (moved_bp <= _SAME_VOL_BP and moved <= _SAME_VALUE * abs(before).sum()):
        raise PricingError(
            f"{path} is not the fit of these {len(fit.helpers)} quotes with these options: fitting again moves its "
            f"vols by up to {moved_bp:.2g} bp and the trades by {moved:.3g}. {advice}"
        )
    return Risk(book, fit.model).vega(fit)


def _vols_bp(helpers: Any, model: LevyForwardPriceModel) -> Any:
    quotes = Quotes(helpers)
    for index in quotes.indexes.values():
        require_index(model, index)
    require_within_horizon(model, max(basket.last_payment for _, basket in quotes.baskets), "a quote's payment")
    return quotes.values(model.dynamics, frame_of(model), _PRECISION).vol * 1e4


def _with_total(name: str, table: Table) -> Table:
    """A last row with the sum, for theta, and for vega if its steps are all of one size."""
    if name not in ("theta", "vega") or (name == "vega" and len(set(table["per"])) > 1):
        return table
    total = ("total", *[None] * (len(table.columns) - 2), math.fsum(table[name]))
    return Table(table.columns, [*table.rows, total], table.formats)


def _long_rows(tables: dict[str, Table]) -> Iterator[tuple[str, str, float, str]]:
    for name, table in tables.items():
        for row in table:
            for column, unit in _MEASURES[name].amounts.items():
                yield name, column if name == "parallel" else row[table.columns[0]], row[column], unit.format(**row)
