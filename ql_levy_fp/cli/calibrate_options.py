"""The options of ``ql-levy-fp calibrate``. One that is not given is left to ``calibrate``, which holds the defaults."""

import argparse
import inspect
from typing import Any

import QuantLib as ql

from ..batch.recipe import Recipe, TradeFile
from ..calibration.calibrate import FAMILIES, calibrate
from ..calibration.objectives import OBJECTIVES
from ..checks import checked_size
from ..drivers import DRIVERS
from ..errors import InputError
from ..io.markets.swaption_selection import SELECTIONS
from ..io.tables import cells
from ..market.dates import months
from .options import parsed_by


def add_fit_options(parser: argparse.ArgumentParser) -> None:
    """The options that ``fit_options`` collects, under the names of a ``Recipe``."""
    default = {name: f"(default: {item.default})" for name, item in inspect.signature(calibrate).parameters.items()}
    drivers = "kobol if a smile is quoted, else brownian; nig if parametric"
    starts = ", ".join(f"{number} if {family}" for family, number in FAMILIES.items())
    number: dict[str, Any] = {"type": parsed_by(_number), "metavar": "X"}
    period: dict[str, Any] = {"type": parsed_by(_period), "metavar": "PERIOD"}

    add = parser.add_argument_group(
        "the quotes to fit (default: every cap and caplet; use --for to price swaptions)"
    ).add_argument
    add("--for", dest="for_trades", metavar="TRADES", help="the caps and swaptions that determine this trade file")
    add("--index", dest="indexes", action="extend", type=_items, metavar="NAME", help="only this index; repeatable")
    add("--min-strike", **number, help="leave out caps and caplets below this strike: -0.005 or -0.5%%")
    add("--max-strike", **number, help="leave out caps and caplets above this strike: 0.05 or 5%%")
    add("--swaptions", choices=SELECTIONS, help="also fit these swaptions")
    add("--swaption-weight", **number, help="of a swaption's squared error, against a cap's (default: 1)")

    add = parser.add_argument_group("the model").add_argument
    add("--family", choices=list(FAMILIES), help="parametric is the paper's (default: piecewise)")
    add("--variant", choices=("a", "b"), help="b keeps tenor spreads from changing sign (default: a)")
    add("--factors", type=int, choices=(1, 2), help="a second one fits the cube, and decorrelates rates (default: 1)")
    add("--driver", metavar="NAME", help=f"{', '.join(DRIVERS)}, or a sum such as nig+brownian (default: {drivers})")
    add("--knots", type=parsed_by(_knots), metavar="LIST", help="where the driver changes: 1,2,5 or 6M,2Y or none")
    add(
        "--mean-reversion",
        **number,
        help="as in Hull-White: 0.03 or 3%% (default: fitted if the quotes show it, else 0)",
    )
    add("--correlation", **number, help="of the 2Y and the 10Y rate, with two factors (default: fitted)")
    add("--horizon", **period, help="the last payment that the model can price (default: the longest quote)")
    add("--basic-tenor", **period, help="of the basic curve (default: the shortest quoted index)")

    add = parser.add_argument_group("the fit").add_argument
    add("--objective", choices=list(OBJECTIVES), help=f"the errors to minimise {default['objective']}")
    add("--hold", action="append", type=parsed_by(_held), metavar="NAME=VALUE", help="fix a parameter; repeatable")
    add(
        "--spread-share",
        type=parsed_by(_numbers),
        metavar="X",
        help="fix the part of a rate's volatility that comes from its spread, below 1; X/Y by factor",
    )
    add("--smoothness", **number, help=f"scales the penalty on changes between buckets {default['smoothness']}")
    add(
        "--robust",
        action=argparse.BooleanOptionalAction,
        help="keep suspect quotes from bending the fit (default: if piecewise)",
    )
    add("--start", metavar="MODEL", help="start from this model file, and take the model's defaults from it")
    add("--inertia", **number, help=f"scales a penalty toward --start; use 1 from day to day {default['inertia']}")
    add("--starts", type=count, metavar="N", help=f"starting points to try (default: {starts}; 1 with --start)")
    add("--seed", type=int, metavar="N", help=f"of the starting points {default['seed']}")
    add("--max-evaluations", type=count, metavar="N", help=f"from each starting point {default['max_evaluations']}")


def fit_options(arguments: argparse.Namespace) -> dict[str, Any]:
    """The keyword arguments of ``calibrate_many``."""
    options: dict[str, Any] = {name: getattr(arguments, name, None) for name in Recipe.names()}
    if arguments.for_trades is not None:
        options["for_trades"] = TradeFile(arguments.for_trades, arguments.sheet, arguments.date_order)
    if arguments.hold:
        options["hold"] = {}
        for name, value in sorted(arguments.hold):
            if options["hold"].setdefault(name, value) != value:
                raise InputError(f"--hold gives two values for {name}")
    return options


def add_trade_layout(parser: argparse.ArgumentParser) -> None:
    """How to read a trade file."""
    parser.add_argument("--sheet", help="the sheet that holds the trades, if the workbook has several")
    parser.add_argument("--date-order", choices=("dmy", "mdy"), help="of trade dates such as 01/02/2020")


def basis_points(text: str) -> float:
    """A number of bp that is not negative, with or without its unit."""
    return checked_size("a number of bp", _number(text.lower().removesuffix("bp")))


def count(text: str) -> int:
    """A whole number from one."""
    if not text.strip().isdecimal() or int(text) < 1:
        raise argparse.ArgumentTypeError(f"{cells.shown(text)} is not a whole number from 1")
    return int(text)


def _number(text: str) -> float:
    return cells.parse_number(cells.clean(text)).value()


def _numbers(text: str) -> list[float]:
    return [_number(item) for item in text.split("/")]  # a comma may be a decimal mark


def _period(text: str) -> ql.Period:
    period = cells.parse_tenor(cells.clean(text), None)
    if period.length() == 0:
        raise InputError(f"{cells.shown(text)} is not a period such as 6M or 10Y")
    return period


def _items(text: str) -> list[str]:
    return [cells.clean(item) for item in text.split(",")]


def _knots(text: str) -> list[float]:
    items = [] if text.strip().lower() == "none" else _items(text)
    return [months(cells.parse_tenor(item)) / 12 if cells.is_tenor(item) else _number(item) for item in items]


def _held(text: str) -> tuple[str, float]:
    name, equals, value = text.partition("=")
    if not (name.strip() and equals):
        raise InputError(f"{cells.shown(text)} is not NAME=VALUE, such as a=0")
    return name.strip(), _number(value)
