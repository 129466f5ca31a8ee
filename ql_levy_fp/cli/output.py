"""Results go to standard output or to a file. Progress, warnings and errors go to standard error."""

import argparse
import os
import sys
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from ..errors import InputError, LevyWarning
from ..io.atomic import check_writable, write_text
from ..io.json_text import to_json
from ..io.markets.inputs import input_paths
from ..table import Table

FAILED, BAD_INPUT = 1, 2
"""Exit statuses: some of the work could not be done; an argument or a file is wrong."""


def note(text: str, end: str = "\n") -> None:
    """A line on standard error. On a terminal it replaces the line of progress."""
    if sys.stderr is not None:
        write("\r\x1b[K" * sys.stderr.isatty() + text + end, sys.stderr)
        sys.stderr.flush()


def show(text: str) -> None:
    """A result on standard output."""
    write(text.removesuffix("\n") + "\n", sys.stdout)


def write(text: str, stream: Any) -> None:
    """Write whatever the stream's encoding can hold. A closed standard stream is ``None``, and takes nothing."""
    if stream is not None:
        encoding = getattr(stream, "encoding", None) or "utf-8"
        stream.write(text.encode(encoding, "backslashreplace").decode(encoding))


def show_tables(tables: Mapping[str, Table]) -> None:
    """Tables under their titles."""
    show("\n\n".join(f"{title}\n{table!r}" for title, table in tables.items()))


@contextmanager
def plain_warnings() -> Iterator[None]:
    """Print each different warning once, as a line with no source code."""
    seen: set[str] = set()

    def print_once(message: Warning | str, *_: Any, **__: Any) -> None:
        if str(message) not in seen:
            seen.add(str(message))
            note(f"warning: {message}")

    with warnings.catch_warnings():
        warnings.simplefilter("always", LevyWarning)
        warnings.showwarning = print_once
        yield


@contextmanager
def kept_warnings() -> Iterator[list[str]]:
    """A list of the different warnings given so far. They are shown as usual."""
    kept, show_as_usual = list[str](), warnings.showwarning

    def keep(message: Warning | str, *arguments: Any, **options: Any) -> None:
        if str(message) not in kept:
            kept.append(str(message))
        show_as_usual(message, *arguments, **options)

    with warnings.catch_warnings():
        warnings.showwarning = keep
        yield kept


def check_destination(path: str, market: str | None) -> None:
    """Refuse a file that could not be written, or that would be read as part of the market folder."""
    check_writable(path)
    if market and os.path.realpath(path).lower() in (os.path.realpath(p).lower() for p in input_paths(Path(market))):
        raise InputError(f"{path} is the name of an input of the market {market}; write to another file")


def check_table_output(arguments: argparse.Namespace) -> None:
    """Refuse an ``--out`` that could not be written, before the work is done."""
    if arguments.out is None:
        return
    check_destination(arguments.out, arguments.market)
    ending = arguments.out.lower().rpartition(".")[2]
    if ending in ("xls", "xlsx") or (ending, True) in (("csv", arguments.json), ("json", arguments.csv)):
        raise InputError(f"{arguments.out}: the table would be {'JSON' if arguments.json else 'CSV'}; name it so")


def write_table(table: Table, arguments: argparse.Namespace, document: Any = None) -> None:
    """Print or write a table as ``options.add_table_output`` asks. Its JSON is ``document``, by default its rows."""
    as_json = arguments.json or (arguments.out or "").lower().endswith(".json")
    if as_json:
        text = to_json(table if document is None else document)
    else:
        text = table.to_csv() if arguments.csv or arguments.out else repr(table)
    if arguments.out is None:
        show(text)
    else:
        write_text(arguments.out, text)
        note(f"wrote {arguments.out}")
