"""Arguments that several commands share."""

import argparse
import re
import sys
from collections.abc import Callable
from typing import Any, NoReturn, TypeVar

from ..errors import InputError
from ..io.markets.folder import SAMPLE, load_market
from ..io.markets.market import Market
from ..market.curves import INTERPOLATIONS
from .output import write

T = TypeVar("T")


class Parser(argparse.ArgumentParser):
    """A parser whose complaints are one line, like every other bad input."""

    def __init__(self, **options: Any) -> None:
        super().__init__(allow_abbrev=False, **options)  # a later flag must not break a script's abbreviation
        self._negative_number_matcher = re.compile(r"-\.?\d")  # -0.5% and -1e-3 are values, not flags

    def print_help(self, file: Any = None) -> None:
        write(self.format_help(), file or sys.stdout)

    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message}; see {self.prog} --help")


def add_command(commands: Any, name: str, summary: str, details: str = "") -> argparse.ArgumentParser:
    """A command, with a lower-case ``summary`` for the list of commands."""
    return commands.add_parser(name, help=summary, description=f"{summary[0].upper()}{summary[1:]}. {details}")


def add_market(parser: argparse.ArgumentParser, nargs: str = "?") -> None:
    """``MARKET`` or ``--sample``, and ``--interpolation``. Read them with ``open_market``."""
    parser.add_argument("market", nargs=nargs, metavar="MARKET", help="a market folder; init writes a template")
    parser.add_argument("--sample", action="store_true", help="use the synthetic EUR market that ships inside")
    parser.add_argument(
        "--interpolation", choices=INTERPOLATIONS, help="of the curves (default: a --model's own, or else cubic)"
    )


def check_market(arguments: argparse.Namespace) -> None:
    """Refuse both or neither of ``MARKET`` and ``--sample``."""
    if bool(arguments.market) == arguments.sample:
        raise InputError(f"give a market folder or --sample{', not both' * arguments.sample}")


def open_market(arguments: argparse.Namespace) -> Market:
    """Load the market that the arguments of ``add_market`` name."""
    check_market(arguments)
    return load_market(arguments.market or SAMPLE, interpolation=arguments.interpolation or "cubic")


def add_table_output(parser: argparse.ArgumentParser) -> None:
    """``--out``, ``--csv`` and ``--json``, for ``output.check_table_output`` and ``output.write_table``."""
    parser.add_argument("--out", metavar="FILE", help="write the table to FILE: JSON if it ends in .json, else CSV")
    forms = parser.add_mutually_exclusive_group()
    forms.add_argument("--csv", action="store_true", help="give CSV at full precision")
    forms.add_argument("--json", action="store_true", help="give JSON at full precision")


def parsed_by(parse: Callable[[str], T]) -> Callable[[str], T]:
    """An argparse ``type`` that keeps the message of an ``InputError``."""

    def convert(text: str) -> T:
        try:
            return parse(text)
        except InputError as error:
            raise argparse.ArgumentTypeError(str(error)) from None

    return convert
