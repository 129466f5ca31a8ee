"""``ql-levy-fp init``."""

import argparse
import shlex
from typing import Any

from ..io.markets.folder import write_sample
from .options import add_command
from .output import show


def add_parser(commands: Any) -> argparse.ArgumentParser:
    """Add the command ``init`` and its arguments."""
    parser = add_command(commands, "init", "write the sample market as a template", "No file is overwritten.")
    parser.add_argument("directory", metavar="DIR", help="the folder to fill; it is made if need be")
    return parser


def run(arguments: argparse.Namespace) -> int:
    """Write the sample market, and return the exit status."""
    write_sample(arguments.directory)
    show(f"Wrote a synthetic market to {arguments.directory}. Put in your own quotes and trades, then run:")
    folder, trades = map(shlex.quote, (arguments.directory, f"{arguments.directory}/trades.csv"))
    show(f"    ql-levy-fp calibrate {folder} --for {trades} --out model.json")
    return 0
