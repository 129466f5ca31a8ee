"""``ql-levy-fp strip``."""

import argparse
from typing import Any

from .options import add_command, add_market, add_table_output, open_market
from .output import check_table_output, write_table


def add_parser(commands: Any) -> argparse.ArgumentParser:
    parser = add_command(
        commands,
        "strip",
        "strip caplet vols and prices from a market's caps",
        "One row for each caplet and strike, with its Bachelier vol and its price on unit notional.",
    )
    add_market(parser)
    add_table_output(parser)
    return parser


def run(arguments: argparse.Namespace) -> int:
    check_table_output(arguments)
    write_table(open_market(arguments).strip(), arguments)
    return 0
