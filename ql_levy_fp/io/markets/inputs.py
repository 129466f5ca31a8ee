"""Which files make up a market."""

import hashlib
import os
from pathlib import Path

from ...errors import InputError
from ..tables.sheet import read_bytes
from .settings import read_settings


def input_paths(folder: Path) -> list[Path]:
    """Every file that ``load_market`` reads, or would read if it were there."""
    sections = read_settings(folder).files
    names = {"market.toml"} | {f"{name}.{ending}" for name in sections for ending in ("csv", "xlsx")}
    spellings = {name for name in os.listdir(folder) if name.lower() in names}
    chosen = {section.file.replace("\\", "/") for section in sections.values() if section.file}
    return [folder / name for name in sorted(names | spellings | chosen)]


def input_digest(folder: Path) -> str | None:
    """A hash of the market's files, or ``None`` if they cannot be read, in which case the market will not load."""
    try:
        files = [
            (path.name, hashlib.sha256(read_bytes(path)).digest()) for path in input_paths(folder) if path.exists()
        ]
    except (InputError, OSError):
        return None
    return hashlib.sha256(repr(files).encode()).hexdigest()
