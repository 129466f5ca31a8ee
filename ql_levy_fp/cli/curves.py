"""``ql-levy-fp curves``."""

import argparse
from typing import Any

from .options import add_command, add_market, add_table_output, open_market
from .output import check_table_output, write_table


def add_parser(commands: Any) -> argparse.ArgumentParser:
    parser = add_command(
        commands,
        "curves",
        "bootstrap a market's curves",
        "One row for each quote: its pillar, the discount factor, zero and forward rate there, and its error.",
    )
    add_market(parser)
    add_table_output(parser)
    return parser


def run(arguments: argparse.Namespace) -> int:
    check_table_output(arguments)
    write_table(open_market(arguments).curve_table(), arguments)
    return 0
