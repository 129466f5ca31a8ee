"""This checkout against release c917a4d: the time of each fit, with both errors, of ``risk``, and of the import.

    python -m benchmarks.release [eur] [sofr] [matrix] [cube] [column] [risk] [import]

The words pick rows; with none, all run. The release is exported from git, and each fit runs in a new process on each
version. Times are CPU seconds, and errors are RMSEs in bp of flat normal vol. SABR is that of ``cap_fits``, constant
between maturities, with all its starts. ``risk`` is the whole command with every measure, on a model that the same
version has saved. A book ten times as large, on this checkout alone, shows how its time grows.

Apart from ``sabr_seconds``, this file uses only what the release exports.
"""

import argparse
import csv
import datetime
import json
import math
import os
import statistics
import subprocess
import sys
import tarfile
import tempfile
import warnings
from pathlib import Path
from typing import NamedTuple

import ql_levy_fp as lfp

from .common import MAIN_MARKETS, MARKETS, caps_between, shared_market, timed

RELEASE = "c917a4d"
ROOT = Path(__file__).resolve().parents[1]


class Case(NamedTuple):
    market: str
    lowest: float = -math.inf  # of the caps' strikes
    highest: float = math.inf
    swaptions: str | None = None
    family: str = "piecewise"
    variant: str = "a"
    bad_strike: float | None = None  # whose vols are all half as high again

    @property
    def label(self):
        limits = [f"{word} {strike:.0%}" for word, strike in (("from", self.lowest), ("to", self.highest))]
        strikes = " ".join(["caps", *(limit for limit in limits if "inf" not in limit)])
        extras = (self.swaptions, self.bad_strike is not None and f"{self.bad_strike:.0%} column bad")
        return ", ".join(filter(None, (strikes, *extras, f"{self.family} {self.variant}")))

    def helpers(self):
        market = shared_market(self.market)
        caps = [self.quoted(cap) for cap in caps_between(market, self.lowest, self.highest)]
        return caps + (market.swaption_helpers(self.swaptions) if self.swaptions else [])

    def quoted(self, cap):
        if self.bad_strike is None or not math.isclose(cap.strike, self.bad_strike):
            return cap
        terms = (cap.maturity, cap.strike, 1.5 * cap.vol, cap.index, cap.discount_curve)
        return lfp.CapHelper(*terms, vol_type=cap.vol_type, shift=cap.shift)


SOFR = Case("usd-2024-03-19", 0.01, 0.07)
TO_5 = {name: Case(name, highest=0.05) for name in (*MAIN_MARKETS, "eur-2016-02-05")}
JOINT = [TO_5["eur-2016-02-05"], TO_5["eur-2025-02-10"], SOFR]
GROUPS = {
    "eur": [
        *(TO_5[name] for name in MAIN_MARKETS),
        *map(Case, TO_5),
        *(TO_5[name]._replace(variant="b") for name in MAIN_MARKETS),
        *(TO_5[name]._replace(family="parametric") for name in MAIN_MARKETS),
    ],
    "sofr": [SOFR],
    "matrix": [case._replace(swaptions="atm") for case in JOINT],
    "cube": [case._replace(swaptions="cube") for case in JOINT[1:]],
    "column": [TO_5["eur-2025-02-10"], TO_5["eur-2025-02-10"]._replace(bad_strike=0.02)],
}
BOOK, BOOK_MARKET = MARKETS.parent / "cases" / "trades" / "book-200.csv", "eur-2019-12-30"
IMPORTS = {
    "import ql_levy_fp": "import ql_levy_fp",
    "what a price needs": "from ql_levy_fp import LevyCapFloorEngine, LevyForwardPriceModel, piecewise",
    "every name": "from ql_levy_fp import *",
}


def fit(case):
    """The count of quotes, the RMSE and the seconds of one fit. A bad column does not count in the RMSE."""
    warnings.simplefilter("ignore", lfp.LevyWarning)
    helpers = case.helpers()
    found, seconds = timed(lfp.calibrate, helpers, case.family, case.variant)
    errors = [row["error_bp"] for row in found.errors if round(row["strike"], 10) != case.bad_strike]
    return len(helpers), math.sqrt(statistics.fmean(error**2 for error in errors)), seconds


def sabr_seconds(case):
    from .peer_sabr import Sabr
    from .peers import fit_peer

    return fit_peer(Sabr, case.helpers()).seconds


def run_on(tree, code):
    """What ``code`` prints as JSON, in a new process that imports the package from ``tree``."""
    check = f"import ql_levy_fp; assert ql_levy_fp.__file__.startswith({str(tree)!r})"
    settings = {"PYTHONPATH": f"{tree}{os.pathsep}{ROOT}", "OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1"}
    command = [sys.executable, "-c", f"{code}\n{check}"]
    return json.loads(subprocess.check_output(command, cwd=tree, env=os.environ | settings))


def fit_row(group, number, trees):
    case = GROUPS[group][number]
    code = "import json, scipy.optimize, benchmarks.release as r\n"  # so that no fit is charged for an import
    code += f"print(json.dumps(r.fit(r.GROUPS[{group!r}][{number}])))"
    (_, rmse_then, then), (quotes, rmse_now, now) = (run_on(tree, code) for tree in trees)
    sabr = sabr_seconds(case) if group in ("eur", "sofr") else None
    progress = f"{rmse_then:.2f} bp in {then:.2f} s, now {rmse_now:.2f} bp in {now:.2f} s"
    print(f"{case.market}, {case.label}: {progress}", file=sys.stderr)
    return group, case.market, case.label, quotes, rmse_then, rmse_now, then, now, then / now, sabr


def command_seconds(tree, *arguments):
    """From the start of the process to the end of the command, which must succeed."""
    code = "import contextlib, io, time; from ql_levy_fp.cli import main\n"
    code += f"with contextlib.redirect_stdout(io.StringIO()): assert main({list(map(str, arguments))}) == 0\n"
    return run_on(tree, f"{code}print(time.process_time())")


def write_larger_book(path, times):
    """Each copy of a trade starts a week after the last, so that the copies share no option."""
    with open(BOOK, newline="") as source, open(path, "w", newline="") as target:
        trades = list(csv.DictReader(source))
        writer = csv.DictWriter(target, trades[0])
        writer.writeheader()
        for copy in range(times):
            for trade in trades:
                start = datetime.date.fromisoformat(trade["start"]) + datetime.timedelta(7 * copy)
                writer.writerow(trade | {"trade": f"{trade['trade']}.{copy}", "start": start})


def risk_rows(trees):
    market, model, larger = MARKETS / BOOK_MARKET, trees[0] / "model.json", trees[0] / "larger.csv"

    def seconds(tree, book):
        command_seconds(tree, "calibrate", market, "--max-strike", "5%", "--horizon", "30Y", "--out", model)
        return command_seconds(tree, "risk", market, book, "--model", model, "--json")

    then, now = (seconds(tree, BOOK) for tree in trees)
    yield "risk", BOOK_MARKET, "200 trades", None, None, None, then, now, then / now, None
    write_larger_book(larger, 10)
    yield "risk", BOOK_MARKET, "2,000 trades", None, None, None, None, seconds(trees[1], larger), None, None


def import_row(what, trees):
    """The least of five runs, so that neither version pays for compiling."""
    code = f"import time; began = time.process_time(); {IMPORTS[what]}; print(time.process_time() - began)"
    then, now = (min(run_on(tree, code) for _ in range(5)) for tree in trees)
    return "import", None, what, None, None, None, then, now, then / now, None


def export_release(folder):
    archive = folder / "release.tar"
    if subprocess.run(["git", "archive", "--output", archive, RELEASE, "ql_levy_fp"], cwd=ROOT).returncode:
        raise SystemExit(f"this benchmark needs a git clone that holds commit {RELEASE}")
    with tarfile.open(archive) as files:
        files.extractall(folder, filter="data")


def main():
    words = [*GROUPS, "risk", "import"]
    parser = argparse.ArgumentParser(prog="python -m benchmarks.release", description=__doc__.splitlines()[0])
    parser.add_argument("rows", nargs="*", help=f"some of {', '.join(words)} (default: all)")
    chosen = parser.parse_args().rows or words
    if unknown := set(chosen) - set(words):
        parser.error(f"there are no rows called {min(unknown)}; choose from {', '.join(words)}")

    rows = []
    with tempfile.TemporaryDirectory() as folder:
        trees = (Path(folder).resolve(), ROOT)
        export_release(trees[0])
        for group in chosen:
            if group == "import":
                rows += [import_row(what, trees) for what in IMPORTS]
                continue
            if group == "risk":
                if BOOK.is_file():
                    rows += risk_rows(trees)
                else:
                    print(f"skipped risk: ../shared/cases does not have {BOOK.name}", file=sys.stderr)
                continue
            for number, case in enumerate(GROUPS[group]):
                if (MARKETS / case.market).is_dir():
                    rows.append(fit_row(group, number, trees))
                else:
                    print(f"skipped {case.market}: ../shared/markets does not have it", file=sys.stderr)
    formats = dict.fromkeys(("release bp", "now bp"), ".2f") | dict.fromkeys(("release s", "now s"), ".3f")
    formats |= {"times faster": ".1f", "SABR s": ".2f"}
    print(lfp.Table(("rows", "market", "work", "quotes", *formats), rows, formats))


if __name__ == "__main__":
    main()
