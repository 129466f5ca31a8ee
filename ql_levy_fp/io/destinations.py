"""Find out before a long computation that its result can be written."""

import os
import tempfile
from pathlib import Path

from ..errors import InputError


def check_writable(path: str | os.PathLike[str]) -> None:
    """Raise the error that ``write_text`` would, and leave nothing behind."""
    try:
        target = Path(os.path.realpath(path))
        if target.exists() and not target.is_file():
            raise InputError(f"{path}: cannot write: it is {'a folder' if target.is_dir() else 'not a regular file'}")
        if os.fspath(path).endswith(("/", os.sep)):
            raise InputError(f"{path}: cannot write: it names a folder, not a file")
        if not target.parent.is_dir():
            raise InputError(f"{path}: cannot write: there is no folder {target.parent}")
        tempfile.TemporaryFile(dir=target.parent).close()
    except OSError as error:
        raise InputError(f"{path}: cannot write: {error.strerror}") from error
