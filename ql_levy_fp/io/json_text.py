"""Strict JSON, out and in."""

import datetime
import json
import os
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import InputError
from ..table import Table
from .tables.cells import shown
from .tables.sheet import decode, read_bytes


def to_json(value: Any) -> str:
    """JSON at full precision, ending in a newline. A table is a list of objects, and a date is ISO text."""
    return json.dumps(value, indent=2, allow_nan=False, default=_plain) + "\n"


def read_json(path: str | os.PathLike[str]) -> Any:
    """The value in a file. A repeated key is an error, where Python's parser would keep the last in silence."""
    text, _ = decode(read_bytes(Path(path)), str(path))
    try:
        return json.loads(text.replace("\xa0", " "), object_pairs_hook=_without_repeats)
    except json.JSONDecodeError as error:
        cause = f"{error.msg.removesuffix(' at')} at column {error.colno}" if text.strip() else "the file is empty"
        cut = "; the file seems to be cut short" if text.count("{") > text.count("}") else ""
        raise InputError(f"{path}:{error.lineno}: not valid JSON: {cause}{cut}") from None
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    except (ValueError, RecursionError):
        raise InputError(f"{path}: not valid JSON: it is nested too deeply, or a number is too long") from None


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    result = {}
    for key, value in pairs:
        if key in result:
            raise InputError(f"the key {shown(key)} is given twice")
        result[key] = value
    return result


def _plain(value: Any) -> Any:
    if isinstance(value, Table):
        return list(value)
    if isinstance(value, datetime.date):
        return value.isoformat()
    if isinstance(value, np.generic):
        return value.item()
    raise TypeError(f"{type(value).__name__} has no JSON form")
