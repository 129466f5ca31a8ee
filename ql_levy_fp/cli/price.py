"""``ql-levy-fp price``, and the arguments and messages that ``risk`` shares with it."""

import argparse
import os
from collections.abc import Sequence
from typing import Any

from ..calibration.families import fitted_factors
from ..engines.book import Book, BookResults, summary_of
from ..errors import InputError
from ..io.markets.folder import SAMPLE
from ..io.markets.market import Market
from ..io.models.file import load_model, read_model
from ..io.trades.file import load_book
from ..model import LevyForwardPriceModel
from ..risk.ranges import RangeTable, model_range
from .calibrate_options import add_trade_layout
from .options import add_command, add_market, add_table_output, open_market
from .output import FAILED, check_destination, check_table_output, note, show, write_table
from .saved_fit import saved_fit

_MOST_ERRORS = 20  # on standard error; the table has them all


def add_parser(commands: Any) -> argparse.ArgumentParser:
    """Add the command ``price`` and its arguments."""
    parser = add_command(
        commands,
        "price",
        "value a file of caps, floors, collars and swaptions",
        "A bad trade is reported with its line and makes the exit status 1; the others are priced.",
    )
    parser.usage = "%(prog)s MARKET|--sample [TRADES] --model MODEL [options]"
    add_book(parser)
    parser.add_argument("--model", required=True, help="a model file from calibrate --out")
    parser.add_argument(
        "--range", action="store_true", help="add the low and high of models that fit the quotes about as well"
    )
    add_table_output(parser)
    return parser


def run(arguments: argparse.Namespace) -> int:
    """Price the trades, show or write the table, and return the exit status."""
    market, book = open_book(arguments)
    model = load_model(arguments.model, market)
    results = book.price(model)
    report_errors(results)
    ranges = _ranges(book, model, market, arguments.model) if arguments.range else None
    if is_for_reading(arguments):
        show(repr(results) if ranges is None else f"{ranges!r}\n{summary_of(results)}")
    elif ranges is None:
        write_table(results.trades, arguments, describe(results, market))
        note(summary_of(results))
    else:
        write_table(ranges, arguments, describe(results, market) | {"trades": ranges, "range": ranges.note})
        note(f"{ranges.note}\n{summary_of(results)}")
    return FAILED if results.errors else 0


def _ranges(book: Book, model: LevyForwardPriceModel, market: Market, path: str) -> RangeTable:
    saved = read_model(path)
    if (saved.record is None and saved.calibration is None) or not fitted_factors(saved.dynamics):
        raise InputError(f"{path} does not say what it was fitted to, so it has no range; make it with calibrate --for")
    try:
        fit = saved_fit(saved, market, {})
    except InputError as error:
        raise InputError(f"{path} has no range: {error}") from error
    return model_range(book, model, fit.helpers, fit.trusted)


def add_book(parser: argparse.ArgumentParser) -> None:
    """A market and a trade file. Read them with ``open_book``."""
    add_market(parser)
    parser.add_argument("trades", nargs="?", metavar="TRADES", help="CSV or xlsx (default: trades.csv in the market)")
    add_trade_layout(parser)


def open_book(arguments: argparse.Namespace) -> tuple[Market, Book]:
    """Load the market and the trades, once it is clear that the output can be written and replaces no input.

    The curves are interpolated as they were for the model's calibration, unless the arguments say otherwise.
    """
    if arguments.sample and arguments.trades is None and not os.path.isdir(arguments.market or ""):
        arguments.market, arguments.trades = None, arguments.market
    trades = arguments.trades or os.path.join(arguments.market or SAMPLE, "trades.csv")
    check_table_output(arguments)
    inputs = [trades, arguments.model, *(getattr(arguments, name, None) for name in ("start", "for_trades"))]
    _require_apart("--out", arguments.out, inputs)
    if (report := getattr(arguments, "report", None)) is not None:
        check_destination(report, arguments.market)
        _require_apart("--report", report, inputs)
        _require_apart("--report", report, [arguments.out], "the table")
    if arguments.model and not arguments.interpolation:
        arguments.interpolation = (read_model(arguments.model).calibration or {}).get("interpolation")
    market = open_market(arguments)
    return market, load_book(trades, market, sheet=arguments.sheet, date_order=arguments.date_order)


def _require_apart(flag: str, output: str | None, others: Sequence[str | None], what: str = "the input") -> None:
    for path in others:
        if path and output and os.path.realpath(path).lower() == os.path.realpath(output).lower():
            raise InputError(f"{flag} would replace {what} {path}; write to another file")


def is_for_reading(arguments: argparse.Namespace) -> bool:
    """Whether the output is for a person, and not CSV or JSON."""
    return not (arguments.out or arguments.csv or arguments.json)


def report_errors(results: BookResults) -> None:
    """Name the trades that were not priced."""
    errors = results.errors
    for error in errors[:_MOST_ERRORS]:
        note(f"error: {error}")
    if len(errors) > _MOST_ERRORS:
        note(f"error: and {len(errors) - _MOST_ERRORS} more trades; the table of price has them all")


def describe(results: BookResults, market: Market) -> dict[str, Any]:
    """Prices as JSON values. An incomplete book has no ``npv``."""
    failed = len(results.errors)
    return {
        "date": market.date.ISO(),
        "npv": None if failed else results.npv,
        "failed": failed,
        "trades": results.trades,
    }
