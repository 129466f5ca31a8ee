"""The command ``ql-levy-fp``. Each of ``_COMMANDS`` has ``add_parser(commands)`` and ``run(arguments)``."""

import os
import sys
from collections.abc import Sequence
from typing import Any

from ..errors import InputError, LevyError
from ..version import package_version
from . import calibrate, init, price, risk, tables
from .options import Parser
from .output import BAD_INPUT, FAILED, note, plain_warnings

_COMMANDS: tuple[Any, ...] = (init, tables.CURVES, tables.STRIP, calibrate, price, risk)
_INTERRUPTED, _BROKEN_PIPE = 130, 141  # what a shell reports for SIGINT and SIGPIPE


def main(argv: Sequence[str] | None = None) -> int:
    """Run one command, and return its exit status."""
    try:
        status = _run(sys.argv[1:] if argv is None else argv)
        if sys.stdout is not None:
            sys.stdout.flush()
    except KeyboardInterrupt:
        return _INTERRUPTED
    except OSError as error:
        hung_up = isinstance(error, BrokenPipeError)
        if not hung_up:  # such as a full disk behind standard output
            note(f"error: {error}")
        _discard_unwritable_output()
        return _BROKEN_PIPE if hung_up else FAILED
    return status


def _discard_unwritable_output() -> None:
    """Or Python's own last flush would fail again, loudly."""
    for stream in filter(None, (sys.stdout, sys.stderr)):
        try:
            stream.flush()
        except OSError:
            os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())


def _run(argv: Sequence[str]) -> int:
    parser = Parser(
        prog="ql-levy-fp",
        description="Calibrate and use the multiple-curve Levy forward price model.",
        epilog="Try: ql-levy-fp calibrate --sample. Each command has its own --help.",
    )
    parser.add_argument("--version", action="version", version=f"ql-levy-fp {package_version()}")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", dest="command", required=True)
    for command in _COMMANDS:
        command.add_parser(commands).set_defaults(run=command.run)
    if not argv:
        note(parser.format_help().rstrip())
        return BAD_INPUT
    try:
        with plain_warnings():
            arguments = parser.parse_args(argv)
            return arguments.run(arguments)
    except SystemExit as stop:  # --help and --version
        return int(stop.code or 0)
    except LevyError as error:
        note(f"error: {error}")
        return BAD_INPUT if isinstance(error, InputError) else FAILED
    except OSError:
        raise
    except Exception as error:  # a fault of ours, or of QuantLib's, that no check foresaw
        if sys.flags.dev_mode:
            raise
        note(f"error: unexpected {type(error).__name__}: {error}; python -X dev -m ql_levy_fp shows where")
        return FAILED
