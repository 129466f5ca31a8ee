"""``ql-levy-fp curves`` and ``ql-levy-fp strip``, which each give one table of a market."""

import argparse
from collections.abc import Callable
from typing import Any, NamedTuple

from ..io.markets.market import Market
from ..table import Table
from .options import add_command, add_market, add_table_output, open_market
from .output import check_table_output, write_table


class _TableCommand(NamedTuple):
    name: str
    summary: str
    details: str
    table: Callable[[Market], Table]

    def add_parser(self, commands: Any) -> argparse.ArgumentParser:
        parser = add_command(commands, self.name, self.summary, self.details)
        add_market(parser)
        add_table_output(parser)
        return parser

    def run(self, arguments: argparse.Namespace) -> int:
        check_table_output(arguments)
        write_table(self.table(open_market(arguments)), arguments)
        return 0


CURVES = _TableCommand(
    "curves",
    "bootstrap a market's curves",
    "One row for each quote: its pillar, the discount factor, zero and forward rate there, and its error.",
    Market.curve_table,
)
STRIP = _TableCommand(
    "strip",
    "strip caplet vols and prices from a market's caps",
    "One row for each caplet and strike, with its Bachelier vol and its price on unit notional.",
    Market.strip,
)
