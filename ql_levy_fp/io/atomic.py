"""Write a file whole or not at all, and find out before a long computation that it can be written."""

import os
import tempfile
import uuid
from pathlib import Path

from ..errors import InputError


def write_text(path: str | os.PathLike[str], text: str) -> None:
    """Write UTF-8 text beside ``path``, then rename it into place, so that no reader sees half a file."""
    target = Path(os.path.realpath(path))
    draft = target.parent / f".{uuid.uuid4().hex}.tmp"
    try:
        with draft.open("x", encoding="utf-8", newline="") as stream:
            stream.write(text)
            stream.flush()
            os.fsync(stream.fileno())
        if target.is_file():
            draft.chmod(target.stat().st_mode)
        elif target.exists():
            raise InputError(f"{path}: cannot write: it is not a regular file")
        draft.replace(target)
    except OSError as error:
        raise InputError(f"{path}: cannot write: {error.strerror}") from error
    finally:
        if draft.exists():
            draft.unlink()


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
