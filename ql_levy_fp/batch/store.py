"""The output folder of a many-day run: ``NAME.json`` for each model, and ``fits/NAME.json`` for its record.

A record names its market, and holds a checksum of the inputs, the fit and the model. It is written before the model,
and a day counts as done only while the checksum holds, so a run may be killed between any two steps.
"""

from __future__ import annotations

import hashlib
import json
import os
from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from ..errors import InputError
from ..io.atomic import check_writable, write_text
from ..io.json_text import read_json, to_json
from .day import Outcome

_DEPTHS = (1, 2, 3)  # how many of a path's last parts may go into a name
_LONGEST_NAME = 200  # bytes


class Store:
    """Models and records by market folder. Folders are absolute, with links resolved."""

    def __init__(self, directory: str | os.PathLike[str], folders: Sequence[Path]) -> None:
        self.directory = Path(os.path.realpath(directory))
        self.summary, self._fits = self.directory / "summary.csv", self.directory / "fits"
        try:
            self._fits.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise InputError(f"{directory}: cannot make this folder: {error.strerror}") from error
        check_writable(self.summary)
        self._names = self._choose_names(folders)

    def model_path(self, folder: Path) -> Path:
        return self.directory / f"{self._names[folder]}.json"

    def finished(self, folder: Path, inputs: str) -> dict[str, Any] | None:
        """The fit of an earlier run from the same inputs, if its model is still as it was written."""
        record, path = _read_record(self._record_path(folder)), self.model_path(folder)
        try:
            model = path.read_bytes() if path.is_file() else b""
        except OSError:
            return None
        return record["fit"] if record and record.get("checksum") == _checksum(inputs, record["fit"], model) else None

    def put(self, folder: Path, inputs: str, outcome: Outcome) -> None:
        """Write a day. If it failed, an older model is renamed to ``.stale``, so that it cannot pass for this run's."""
        checksum = outcome.model and _checksum(inputs, outcome.fit, outcome.model.encode())
        record = {"market": self._relative(folder), "checksum": checksum, "fit": outcome.fit}
        write_text(self._record_path(folder), to_json(record))
        path = self.model_path(folder)
        if outcome.model is not None:
            write_text(path, outcome.model)
        elif path.is_file():
            path.replace(path.with_suffix(".stale"))

    def _record_path(self, folder: Path) -> Path:
        return self._fits / f"{self._names[folder]}.json"

    def _relative(self, folder: Path) -> str:
        """From the output folder, so that the two can be moved together."""
        return os.path.relpath(folder, self.directory) if folder.drive == self.directory.drive else str(folder)

    def _choose_names(self, folders: Sequence[Path]) -> dict[Path, str]:
        """A folder keeps its name from earlier runs. A new one gets the shortest end of its path that is its alone."""
        records = ((path.stem, _read_record(path)) for path in sorted(self._fits.glob("*.json")))
        earlier = {record["market"]: name for name, record in records if record}
        names = {folder: earlier[place] for folder in folders if (place := self._relative(folder)) in earlier}
        taken = {name.casefold() for name in earlier.values()}  # some file systems ignore case
        ends = {folder: ["-".join(folder.parts[1:][-depth:]) for depth in _DEPTHS] for folder in folders}
        claims = Counter(end for own in ends.values() for end in {end.casefold() for end in own})
        for folder in folders:
            free = (end for end in ends[folder] if claims[end.casefold()] == 1 and end.casefold() not in taken)
            usable = (end for end in free if 0 < len(os.fsencode(end)) <= _LONGEST_NAME)
            hashed = f"{folder.name[:40]}-{hashlib.sha256(os.fsencode(folder)).hexdigest()[:12]}"
            names.setdefault(folder, next(usable, hashed))
        return names


def _read_record(path: Path) -> dict[str, Any] | None:
    try:
        record = read_json(path)
    except InputError:
        return None
    return record if isinstance(record, dict) and isinstance(record.get("market"), str) and "fit" in record else None


def _checksum(inputs: str, fit: Any, model: bytes) -> str:
    return hashlib.sha256(f"{inputs}\n{json.dumps(fit)}".encode() + model).hexdigest()
