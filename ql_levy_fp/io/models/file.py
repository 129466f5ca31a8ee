"""Model files: the dynamics and the tenors as versioned JSON. The curves come from a market when the file is loaded."""

from __future__ import annotations

import datetime
import os
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

import QuantLib as ql

from ...calibration.drift import Drift
from ...cautions import Cautions
from ...dynamics.base import Dynamics
from ...errors import InputError, ModelWarning
from ...market.arguments import as_curve, as_index
from ...market.dates import from_serial, index_name, months, today
from ...model import LevyForwardPriceModel, set_cautions, tenors_of
from ...record import FitRecord
from ...version import package_version
from ...warn import warn
from ..atomic import write_text
from ..json_text import read_json, to_json
from ..markets.market import Market, recorded_quotes
from ..tables.cells import MAX_YEARS
from .dynamics_codec import checked_object, decode, encode, expected
from .record_codec import decode_record, encode_record

FORMAT, FORMAT_VERSION = "ql-levy-fp model", 2

_HEADER_KEYS = ("format", "format_version", "package_version")
_MODEL_KEYS = ("date", "horizon", "basic_tenor", "indexes", "dynamics")
_UNITS = {ql.Days: "D", ql.Weeks: "W", ql.Months: "M", ql.Years: "Y"}


@dataclass(frozen=True)
class SavedModel:
    """What a model file holds. It is plain data, so it can be sent to another process."""

    path: str = field(repr=False)
    date: datetime.date = field(repr=False)
    horizon: str
    basic_tenor: str
    indexes: tuple[str, ...]
    dynamics: Dynamics
    record: FitRecord | None = field(default=None, repr=False)
    calibration: Mapping[str, Any] | None = field(default=None, repr=False)
    """The options that it was calibrated with, if known. Their ``start`` is a ``SavedModel``."""

    @classmethod
    def of(cls, model: LevyForwardPriceModel) -> SavedModel:
        """The model without its curves, as of the evaluation date."""
        if not isinstance(model, LevyForwardPriceModel):
            raise InputError(f"expected a LevyForwardPriceModel, such as fit.model, not {type(model).__name__}")
        date, horizon, tenor = _today(), period_text(model.horizon), period_text(model.basic_tenor)
        return cls("the model", date, horizon, tenor, tuple(model.indexes), model.dynamics, model.fitted_to)

    def on(self, curve: ql.YieldTermStructureHandle, indexes: Iterable[ql.IborIndex]) -> LevyForwardPriceModel:
        """The model on this discount curve, and on those of its own indexes that are among ``indexes``."""
        own = [index for index in indexes if index_name(index) in self.indexes]
        try:
            model = LevyForwardPriceModel(self.dynamics, curve, own, self.horizon, self.basic_tenor)
        except (InputError, ArithmeticError) as error:
            raise InputError(f"{self.path}: {error}") from error
        caps_only = self.calibration is not None and "swaptions" not in self.calibration
        set_cautions(model, Cautions(self.record, caps_only=caps_only))
        return model


def save_model(model: LevyForwardPriceModel, path: str | os.PathLike[str]) -> None:
    """Write a model to a JSON file, whole or not at all.

    The file holds the dynamics, horizon, basic tenor, index names, ``fitted_to`` and the evaluation date. It holds no
    curves.

    Parameters
    ----------
    model : LevyForwardPriceModel
        A driver or volatility function of your own is saved by its class name and fields, so it must be a dataclass.
    path : str or path
        The file, which is replaced if it exists.

    Raises
    ------
    InputError
        If a part of the model cannot be saved, or the file cannot be written.

    See Also
    --------
    load_model : Reads the file, and has an example.
    """
    _check_path(path)
    try:
        text = model_text(model)
    except InputError as error:
        raise InputError(f"{path}: cannot save the model: {error}") from error
    write_text(path, text)


def model_text(model: LevyForwardPriceModel, calibration: Mapping[str, Any] | None = None) -> str:
    """The text of the model's file, with the options of its ``calibration`` if they are given."""
    document = {"format": FORMAT, "format_version": FORMAT_VERSION, "package_version": package_version()}
    document |= _encoded(SavedModel.of(model))
    if calibration is not None:
        document["calibration"] = {k: _encoded(value) if k == "start" else value for k, value in calibration.items()}
    return to_json(document)


def _encoded(saved: SavedModel) -> dict[str, Any]:
    values = (saved.date, saved.horizon, saved.basic_tenor, saved.indexes, encode(saved.dynamics))
    return dict(zip(_MODEL_KEYS, values, strict=True)) | ({"fit": encode_record(saved.record)} if saved.record else {})


def period_text(period: ql.Period) -> str:
    """A period in its own unit. QuantLib prints 14 days as ``2W``, but advances by business days for one only."""
    return f"{period.length()}{_UNITS[period.units()]}"


def load_model(
    path: str | os.PathLike[str],
    market: Market | None = None,
    *,
    discount_curve: ql.YieldTermStructureHandle | None = None,
    indexes: Iterable[ql.IborIndex] | Mapping[str, ql.IborIndex] | None = None,
    classes: Iterable[type] = (),
) -> LevyForwardPriceModel:
    """Read a saved model, and put it on the curves of a market or on your own.

    On the curves and date that it was saved with, it gives identical prices.

    Parameters
    ----------
    path : str or path
        A file from ``save_model``, ``calibrate_many`` or ``ql-levy-fp calibrate --out``.
    market : Market, optional
        Gives the discount curve and the indexes. Give either this, or the next two.
    discount_curve : ql.YieldTermStructureHandle, optional
        Your own discount curve.
    indexes : iterable or mapping of ql.IborIndex, optional
        Your own indexes, on their forecast curves. They must include all that the file names.
    classes : iterable of type, optional
        Your own drivers and volatility functions that the file may name. Loading never imports or runs anything else.

    Returns
    -------
    LevyForwardPriceModel
        The model, as of the evaluation date.

    Raises
    ------
    InputError
        If the file cannot be read or is not a valid model file, or an index or a class that it names is not given.

    Warns
    -----
    ModelWarning
        If the evaluation date is not the one in the file.

    Examples
    --------
    >>> market = lfp.load_sample()
    >>> index = market.indexes["EURIBOR6M"]
    >>> model = lfp.LevyForwardPriceModel(lfp.hull_white(0.03, 0.006), market.discount_curve, [index], "10Y")
    >>> lfp.save_model(model, "model.json")
    >>> lfp.load_model("model.json", market).dynamics.parameters == model.dynamics.parameters
    True
    """
    if isinstance(market, Market) and discount_curve is None and indexes is None:
        discount_curve, indexes = market.discount_curve, market.indexes
    elif market is not None or discount_curve is None:
        raise InputError("load_model takes either a market, or discount_curve= and indexes=")
    if isinstance(indexes, Mapping):
        indexes = indexes.values()
    given = [] if indexes is None else list(map(as_index, indexes if isinstance(indexes, Iterable) else [indexes]))
    saved, names = read_model(path, classes), [index_name(index) for index in given]
    if missing := [name for name in saved.indexes if name not in names]:
        raise InputError(
            f"{path}: the model needs {', '.join(missing)}, but {'the market has' if market else 'indexes holds'} "
            f"{'only ' + ', '.join(names) if names else 'none'}"
        )
    model = saved.on(as_curve("discount_curve", discount_curve), given)
    if market and saved.record:
        watched = Drift(recorded_quotes(market, saved.record), model.dynamics, tenors_of(model))
        set_cautions(model, Cautions(saved.record, watched))
    if saved.date != _today():
        warn(
            f"{path} was saved for {saved.date}, but the evaluation date is {today().ISO()}; "
            "its horizon and knots now run from that date",
            ModelWarning,
        )
    return model


def read_model(path: str | os.PathLike[str], classes: Iterable[type] = ()) -> SavedModel:
    """The checked contents of a model file."""
    _check_path(path)
    document = read_json(path)
    try:
        _check_format(document)
        optional = [key for key in ("fit", "calibration") if key in document]
        checked_object(document, (*_HEADER_KEYS, *_MODEL_KEYS, *optional), "the model")
        classes = list(classes)
        calibration = _calibration(document["calibration"], str(path), classes) if "calibration" in document else None
        return _decoded(document, str(path), classes, calibration)
    except InputError as error:
        raise InputError(f"{path}: {error}") from error
    except RecursionError:
        raise InputError(f"{path}: the dynamics are nested too deeply") from None


def _decoded(document: Any, path: str, classes: list[type], calibration: Mapping[str, Any] | None = None) -> SavedModel:
    horizon, tenor = (_period(document[key], key) for key in ("horizon", "basic_tenor"))
    date, names = _date(document["date"]), _names(document["indexes"])
    record = decode_record(document["fit"], "fit") if "fit" in document else None
    return SavedModel(path, date, horizon, tenor, names, decode(document["dynamics"], classes), record, calibration)


def _calibration(options: Any, path: str, classes: list[type]) -> dict[str, Any]:
    if not isinstance(options, dict):
        raise expected("an object", options, "calibration")
    if "start" not in options:
        return options
    try:
        start = options["start"]
        keys = (*_MODEL_KEYS, *["fit"] * (isinstance(start, dict) and "fit" in start))
        return options | {"start": _decoded(checked_object(start, keys, "it"), path, classes)}
    except InputError as error:
        raise InputError(f"calibration.start: {error}") from error


def _today() -> datetime.date:
    return from_serial(today().serialNumber())


def _check_path(path: Any) -> None:
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"path must be the name of a model file, not {type(path).__name__}")


def _check_format(document: Any) -> None:
    if not isinstance(document, dict) or document.get("format") != FORMAT:
        raise InputError(f'not a model file: it lacks "format": "{FORMAT}". Make one with calibrate --out')
    version: Any = document.get("format_version")
    if type(version) not in (int, float) or version < 1 or version % 1:
        raise expected("a whole number from 1", version, "format_version")
    if version > FORMAT_VERSION:
        raise InputError(
            f"its format is version {version}, but ql-levy-fp {package_version()} reads only up to version "
            f"{FORMAT_VERSION}; upgrade the package"
        )


def _date(value: Any) -> datetime.date:
    try:
        return datetime.date.fromisoformat(value)
    except (TypeError, ValueError):
        raise expected('a date such as "2016-09-15"', value, "date") from None


def _period(value: Any, key: str) -> str:
    spelt = isinstance(value, str) and re.fullmatch(r"[1-9][0-9]{0,4}[DWMY]", value)
    if spelt and months(ql.Period(value)) <= 12 * MAX_YEARS:
        return value
    raise expected(f'a period such as "6M" or "10Y", of at most {MAX_YEARS} years', value, key)


def _names(value: Any) -> tuple[str, ...]:
    if not isinstance(value, list) or not all(isinstance(name, str) for name in value) or len(set(value)) < len(value):
        raise expected('a list of different index names, such as ["EURIBOR6M"]', value, "indexes")
    return tuple(value)
