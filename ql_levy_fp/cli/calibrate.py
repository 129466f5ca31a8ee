"""``ql-levy-fp calibrate``."""

import argparse
import itertools
import math
import os
import sys
import time
from collections.abc import Callable
from typing import Any

from ..batch.day import collected_warnings
from ..batch.many import SEPARATOR, calibrate_many
from ..batch.processes import LocalProcesses
from ..batch.recipe import Recipe, describe
from ..calibration.result import CalibrationResult, headline, record_of, snapshot_of
from ..errors import InputError
from ..io.atomic import write_text
from ..io.json_text import to_json
from ..io.markets.market import Market
from ..io.models.file import model_text
from ..model import parameter_tables, title_of
from ..report.figures import page_style
from ..report.page import write_report
from ..table import Table
from .calibrate_options import add_fit_options, add_trade_layout, basis_points, count, fit_options
from .options import add_command, add_market, check_market, open_market, parsed_by
from .output import FAILED, check_destination, note, show, show_tables

_SECONDS_BETWEEN_LINES = {True: 0.1, False: 2.0}  # of progress, on a terminal and in a log


def add_parser(commands: Any) -> argparse.ArgumentParser:
    """Add the command ``calibrate`` and its arguments."""
    parser = add_command(
        commands,
        "calibrate",
        "fit a model to a market, or one to each of many",
        "Errors are model less market, in bp of flat normal vol. Many markets need --out DIR; a failed day does not "
        "stop the rest, and the same command resumes an interrupted run.",
    )
    parser.usage = "%(prog)s MARKET...|--sample [options]"
    add_market(parser, nargs="*")
    add = parser.add_argument_group("output").add_argument
    add("--out", metavar="FILE|DIR/", help="write the model to FILE, or a model for each market and a summary to DIR")
    add("--json", action="store_true", help="print one JSON object instead of the tables")
    add("--report", metavar="FILE.html", help="write a page of plots for one market; needs matplotlib")
    add("--jobs", type=count, metavar="N", help="how many markets to fit at once, in local processes (default: 1)")
    add("--max-rmse", type=parsed_by(basis_points), metavar="BP", help="exit 1 if a fit is worse, or unconverged")
    add_fit_options(parser)
    add_trade_layout(parser)
    return parser


def run(arguments: argparse.Namespace) -> int:
    """Fit one market or many, write what was asked for, and return the exit status."""
    check_market(arguments)
    out = arguments.out or ""
    to_folder = out.endswith(("/", os.sep)) or os.path.isdir(out) or (arguments.jobs and out and not _is_json(out))
    if len(arguments.market) > 1 or (arguments.market and to_folder):
        return _many_days(arguments)
    arguments.market = next(iter(arguments.market), None)
    return _one_day(arguments)


def _is_json(path: str) -> bool:
    return path.lower().endswith(".json")


def _one_day(arguments: argparse.Namespace) -> int:
    recipe = Recipe.of(fit_options(arguments))
    paths = [path for path in (arguments.out, arguments.report) if path is not None]
    for path in paths:
        check_destination(path, arguments.market)
        if arguments.for_trades and os.path.realpath(path) == os.path.realpath(arguments.for_trades):
            raise InputError(f"{path} is the trade file of --for; write to another file")
    if len({os.path.realpath(path) for path in paths}) < len(paths):
        raise InputError(f"--out and --report are both {arguments.out}")
    if arguments.report:
        page_style()  # it refuses if matplotlib is missing
    with collected_warnings(silent=False) as notes:
        market = open_market(arguments)
        helpers = recipe.helpers(market)
        fit = recipe.fit(market, helpers, _progress(f"fitting {len(helpers)} quotes of {market.date.ISO()}"))
    try:  # files first, since the reader of the tables may hang up; but a failed write must not lose the tables
        if arguments.out:
            write_text(arguments.out, model_text(fit.model, recipe.record()))
            note(f"wrote {arguments.out}")
        if arguments.report:
            write_report(fit, arguments.report, market=market)
            note(f"wrote {arguments.report}")
    finally:
        note(f"finished after {fit.evaluations} evaluations{'' if fit.converged else ', NOT CONVERGED'}")
        if arguments.json:
            show(to_json(describe(fit, market, notes)))
        else:
            _show_fit(fit, market)
    return FAILED if _falls_short("the fit", fit.rmse_bp, fit.converged, arguments.max_rmse) else 0


def _falls_short(name: str, rmse_bp: float, converged: bool, most: float | None) -> bool:
    """Whether a fit fails ``--max-rmse``, which is then said."""
    if most is None or (converged and rmse_bp <= most):
        return False
    cause = f"has an RMSE of {rmse_bp:.2f} bp" if converged else "did not converge"
    note(f"error: {name} {cause}, so it fails --max-rmse {most:g}")
    return True


def _progress(title: str) -> Callable[[int, float], None]:
    """The title at the first evaluation, when the options are known to be good; then the best objective so far."""
    terminal, best, last = sys.stderr is not None and sys.stderr.isatty(), math.inf, None

    def report(evaluations: int, objective: float) -> None:
        nonlocal best, last
        best, now = min(best, objective), time.monotonic()
        if last is None:
            note(title)
        elif now - last >= _SECONDS_BETWEEN_LINES[terminal]:
            note(f"{evaluations} evaluations, best objective {best:.4g}", end="" if terminal else "\n")
        else:
            return
        last = now

    return report


def _show_fit(fit: CalibrationResult, market: Market) -> None:
    show(f"{market.date.ISO()}: {title_of(fit.model)}\n\n")
    tables = parameter_tables(snapshot_of(fit).dynamics)
    if shares := list(fit.spread_share.items()):
        tables["The spread's share of volatility"] = Table(("index", "share"), shares, {"share": ".1%"})
    tables |= {f"{title}: model less market, bp of normal vol": grid for title, grid in fit.error_grids().items()}
    show_tables(tables | {"Errors": fit.summary()})
    show("\n".join(["", *record_of(fit).lines(), headline(fit)]))


def _many_days(arguments: argparse.Namespace) -> int:
    if not arguments.out or (_is_json(arguments.out) and not os.path.isdir(arguments.out)):
        raise InputError("many markets need --out DIR, a folder for their models and the summary")
    if arguments.report:
        raise InputError("--report is for one market, with --out FILE or none")
    total, ended = len(set(map(os.path.realpath, arguments.market))), itertools.count(1)

    def report(day: dict[str, Any]) -> None:
        what = f"FAILED: {day['message']}"
        if day["status"] != "failed":
            what = f"RMSE {day['rmse_bp']:.2f} bp, {day['status']}{', from an earlier run' * day['reused']}"
        note(f"[{next(ended)}/{total}] {day['market']}: {what}")
        if day["status"] != "failed" and day["message"] and not day["reused"]:
            note("\n".join(f"warning: {day['market']}: {text}" for text in day["message"].split(SEPARATOR)))

    with LocalProcesses(arguments.jobs or 1) as executor:
        options = fit_options(arguments)
        summary = calibrate_many(arguments.market, arguments.out, executor=executor, progress=report, **options)
    note(f"wrote {os.path.join(arguments.out, 'summary.csv')}")
    fitted = [day for day in summary if day["status"] != "failed"]
    if arguments.json:
        show(to_json(_pooled(fitted) | {"failed": len(summary) - len(fitted), "days": summary}))
    else:  # the messages have gone to standard error
        show(repr(Table(summary.columns[:-1], [row[:-1] for row in summary.rows], summary.formats)))
    short = [_falls_short(d["market"], d["rmse_bp"], d["status"] == "converged", arguments.max_rmse) for d in fitted]
    return FAILED if len(fitted) < len(summary) or any(short) else 0


def _pooled(days: list[dict[str, Any]]) -> dict[str, Any]:
    quotes = sum(day["quotes"] for day in days)
    return {
        "quotes": quotes,
        "rmse_bp": math.sqrt(sum(day["quotes"] * day["rmse_bp"] ** 2 for day in days) / quotes) if days else None,
        "max_error_bp": max((day["max_error_bp"] for day in days), default=None),
    }
