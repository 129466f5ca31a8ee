"""The package's public names, arguments and flags, as plain data.

``python -m tests.support.interface FILE`` writes those of the installed package.
A file in tests/data stands for a release.
"""

import argparse
import inspect
import json
import sys
from pathlib import Path

import ql_levy_fp as lfp
from ql_levy_fp import cli


def arguments(function):
    """Each argument's name, kind, and default as text; ``None`` if it has none."""
    try:
        parameters = inspect.signature(function).parameters.values()
    except ValueError:  # an exception's
        return []
    return [[p.name, p.kind.name, None if p.default is p.empty else repr(p.default)] for p in parameters]


def members(name, owner):
    """Public functions with their arguments, and other public members with ``None``."""
    names = {*dir(owner), *getattr(owner, "__dataclass_fields__", ())}
    found = {}
    for member in sorted(names - set(dir(Exception))):
        if not member.startswith("_"):
            value = getattr(owner, member, None)
            found[f"{name}.{member}"] = arguments(value) if inspect.isroutine(value) else None
    return found


def library():
    found = {f"plot.{name}": arguments(getattr(lfp.plot, name)) for name in lfp.plot.__all__}
    for name in set(lfp.__all__) - {"plot"}:
        value = getattr(lfp, name)
        found[name] = None if value in (lfp.CalibrationResult, lfp.Market) else arguments(value)  # only we make those
        found |= members(name, value) if inspect.isclass(value) else {}
    return found


def commands():
    """By command, each flag or positional argument with its choices."""
    subparsers = argparse.ArgumentParser().add_subparsers()
    for command in cli._COMMANDS:
        command.add_parser(subparsers)
    return {
        name: {
            flag: sorted(action.choices or ())
            for action in parser._actions
            for flag in action.option_strings or [action.dest]
        }
        for name, parser in subparsers.choices.items()
    }


if __name__ == "__main__":
    rows = {"library": library(), "commands": commands()}
    parts = [
        f'"{title}": {{\n' + ",\n".join(f"{json.dumps(k)}: {json.dumps(v)}" for k, v in sorted(part.items())) + "\n}"
        for title, part in rows.items()
    ]
    Path(sys.argv[1]).write_text("{" + ",\n".join(parts) + "}\n")
