"""``calibrate_many``: a model for each of many market folders, and one summary."""

from __future__ import annotations

import datetime
import os
from collections.abc import Callable, Generator, Iterable, Mapping
from concurrent.futures import Executor, Future, as_completed
from contextlib import closing
from pathlib import Path
from typing import Any

from ..errors import CalibrationWarning, InputError
from ..io.atomic import write_text
from ..io.markets.inputs import input_digest
from ..io.tables.records import listing
from ..table import Table
from ..version import package_version
from ..warn import warn
from .day import Outcome, calibrate_day, failure
from .recipe import Recipe
from .store import Store

SEPARATOR = " | "
"""Between the warnings in a day's message."""

_COLUMNS = ("market", "date", "status", "quotes", "rmse_bp", "max_error_bp", "suspects", "model", "message")
_FORMATS = {"rmse_bp": ".2f", "max_error_bp": ".2f"}


def calibrate_many(
    markets: Iterable[str | os.PathLike[str]],
    out: str | os.PathLike[str],
    *,
    executor: Executor | None = None,
    progress: Callable[[dict[str, Any]], None] | None = None,
    **options: Any,
) -> Table:
    """Calibrate each of many market folders, and write a model for each and one summary.

    A day that fails is a row with the status ``failed``, and the others go on. A day that an earlier run finished from
    the same files and options is not fitted again. QuantLib's evaluation date and fixings are left as they were.

    Parameters
    ----------
    markets : iterable of str or path
        The folders, as for ``load_market``.
    out : str or path
        The folder for the models and ``summary.csv``.
    executor : concurrent.futures.Executor, optional
        Any kind, such as Dask's ``client.get_executor()``. Its workers must see the markets at the same paths. Days in
        one process take turns, so only processes add speed. By default the days run here, one after another.
    progress : callable, optional
        Called with each day's row, a dict, as the day ends. Its ``reused`` is true if an earlier run had finished it.
    **options
        Those of ``calibrate`` except ``weights``, where ``start`` may also be a model file; ``interpolation`` as in
        ``load_market``; and the choice of quotes: ``for_trades``, a trade file as in ``Market.helpers_for``;
        ``indexes`` by name; ``min_strike`` and ``max_strike``, as decimals, for caps and caplets; ``swaptions`` as in
        ``Market.swaption_helpers``; and ``swaption_weight``.

    Returns
    -------
    Table
        What ``summary.csv`` holds: each day's ``market``, ``date``, ``status``, count of ``quotes``, ``rmse_bp`` and
        ``max_error_bp`` in bp of normal vol, count of ``suspects``, ``model`` file and ``message``.

    Raises
    ------
    InputError
        If an argument is wrong, there are no markets, or ``out`` cannot be written.

    Warns
    -----
    CalibrationWarning
        If some days failed or did not converge.

    Examples
    --------
    >>> lfp.write_sample("monday")
    >>> summary = lfp.calibrate_many(["monday", "missing"], "models", indexes=["EURIBOR6M"], max_strike=0.01)
    >>> summary["status"]
    ['converged', 'failed']
    >>> summary["model"]
    ['monday.json', None]
    """
    if not (executor is None or isinstance(executor, Executor)):
        raise InputError(
            f"executor must be a concurrent.futures.Executor, not {type(executor).__name__}; "
            "for Dask, pass client.get_executor()"
        )
    recipe, labels = Recipe.of(options), _folders(markets)
    store = Store(out, list(labels))
    digests = {folder: input_digest(folder) for folder in labels}
    inputs = {folder: f"{package_version()} {recipe!r} {digest}" for folder, digest in digests.items()}
    rows: dict[Path, dict[str, Any]] = {path: {"market": label, "status": "pending"} for path, label in labels.items()}

    def finish(folder: Path, fit: Mapping[str, Any], reused: bool) -> None:
        rows[folder] = dict.fromkeys(_COLUMNS) | rows[folder] | _row(fit, store.model_path(folder).name)
        if progress:
            progress(rows[folder] | {"reused": reused})

    def summarise() -> Table:
        table = Table(_COLUMNS, [tuple(map(row.get, _COLUMNS)) for row in rows.values()], _FORMATS)
        write_text(store.summary, table.to_csv().encode(errors="backslashreplace").decode())  # a path may be no text
        return table

    try:
        for folder in labels:
            if fit := store.finished(folder, inputs[folder]):
                finish(folder, fit, True)
                del digests[folder]
        summarise()
        with closing(_outcomes(digests, recipe, executor)) as outcomes:
            for folder, outcome in outcomes:
                try:
                    store.put(folder, inputs[folder], outcome)
                except (ValueError, OSError) as error:
                    outcome = failure(error)
                finish(folder, outcome.fit, False)
    finally:
        summary = summarise()
    for status, what in (("failed", "no model"), ("not converged", "the fit did not converge")):
        if days := [row["market"] for row in summary if row["status"] == status]:
            warn(f"{what} for the {listing('market', days, 3)}", CalibrationWarning)
    return summary


def _folders(markets: Iterable[str | os.PathLike[str]]) -> dict[Path, str]:
    """Each folder once, with the name by which it was first given."""
    if isinstance(markets, str) or not isinstance(markets, Iterable):
        raise InputError(f"markets must be a list of folders, not {markets!r}")
    folders: dict[Path, str] = {}
    for market in markets:
        if not isinstance(market, str | os.PathLike):
            raise InputError(f"markets must be the paths of folders, not {type(market).__name__} objects")
        folders.setdefault(Path(os.path.realpath(market)), os.fspath(market))
    if not folders:
        raise InputError("there are no markets to calibrate")
    return folders


def _outcomes(
    digests: Mapping[Path, str | None], recipe: Recipe, executor: Executor | None
) -> Generator[tuple[Path, Outcome], None, None]:
    """The days as they end. Those not begun are cancelled if the caller stops."""
    futures: dict[Future[Outcome], Path] = {}
    try:
        for folder, digest in digests.items():
            if executor is None:
                yield folder, calibrate_day(str(folder), digest, recipe)
                continue
            try:
                futures[executor.submit(calibrate_day, str(folder), digest, recipe)] = folder
            except Exception as error:  # a pool that has broken takes no more work
                yield folder, failure(error)
        for future in as_completed(futures):
            try:
                outcome = future.result()
            except Exception as error:  # the worker died, or the day could not be sent to it
                outcome = failure(error)
            yield futures.pop(future), outcome
    finally:
        for future in futures:
            future.cancel()


def _row(fit: Mapping[str, Any], model: str) -> dict[str, Any]:
    if "error" in fit:
        return {"status": "failed", "message": fit["error"]}
    return {
        "date": datetime.date.fromisoformat(fit["date"]),
        "status": "converged" if fit["converged"] else "not converged",
        **{name: fit[name] for name in ("quotes", "rmse_bp", "max_error_bp")},
        "suspects": len(fit["suspects"]),
        "model": model,
        "message": SEPARATOR.join(fit["warnings"]),
    }
