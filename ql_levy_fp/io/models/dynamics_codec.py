"""Dynamics as plain JSON values, and back.

The tags and keys in ``_TYPES`` are the file format. When a class or an attribute is renamed, they stay.
"""

from __future__ import annotations

import dataclasses
import json
import math
import numbers
import sys
from collections.abc import Callable, Collection, Iterable, Mapping
from typing import Any, NamedTuple

from ... import drivers
from ...drivers.base import Process
from ...dynamics.base import Dynamics
from ...dynamics.factors import Factor, MultiFactorDynamics
from ...dynamics.functions import ExponentialVolatility, HumpedVolatility
from ...dynamics.one_factor import OneFactorDynamics
from ...dynamics.volatility import HullWhiteVolatility, PaperVolatility, PiecewiseVolatility, Volatility
from ...errors import InputError
from ..tables.cells import shown

_CUSTOM = "custom"
_ROLES: dict[str, Any] = {
    "dynamics": Dynamics,
    "driver": Process,
    "volatility structure": Volatility,
    "factor": (Factor, OneFactorDynamics),
    "volatility function": Callable,
}


class _Key(NamedTuple):
    """What a key holds: a ``number``, ``text``, or one of ``_ROLES``; as ``one``, a ``list``, or ``by index``."""

    role: str = "number"
    shape: str = "one"
    attribute: str | None = None  # if it is not the key itself
    optional: bool = False  # the key is absent where the attribute is None


def _numbers(keys: str) -> dict[str, _Key]:
    return dict.fromkeys(keys.split(), _Key())


_NUMBERS, _DRIVERS, _TEXT = _Key(shape="list"), _Key("driver", "list"), _Key("text")
_TYPES: dict[str, tuple[type, dict[str, _Key]]] = {
    "one-factor": (
        OneFactorDynamics,
        {"variant": _TEXT, "driver": _Key("driver"), "volatility": _Key("volatility structure")},
    ),
    "multi-factor": (MultiFactorDynamics, {"variant": _TEXT, "factors": _Key("factor", "list")}),
    "factor": (
        Factor,
        {
            "driver": _Key("driver"),
            "volatility": _Key("volatility function"),
            "spread": _Key("volatility function", "by index"),
        },
    ),
    "brownian": (drivers.Brownian, _numbers("sigma")),
    "nig": (drivers.NormalInverseGaussian, _numbers("alpha beta delta")),
    "vg": (drivers.VarianceGamma, _numbers("sigma theta nu")),
    "cgmy": (drivers.CGMY, _numbers("C G M Y")),
    "kobol": (drivers.TemperedStable, _numbers("C_up C_down G M Y")),
    "kou": (drivers.Kou, _numbers("sigma rate p eta_up eta_down")),
    "gh": (drivers.GeneralizedHyperbolic, _numbers("lam alpha beta delta")),
    "sum": (drivers.DriverSum, {"terms": _DRIVERS}),
    "piecewise-driver": (drivers.PiecewiseDriver, {"knots": _NUMBERS, "drivers": _DRIVERS}),
    "parametric": (PaperVolatility, _numbers("a a_d") | {"a_l": _Key(shape="by index")}),
    "piecewise": (
        PiecewiseVolatility,
        {
            "knots": _NUMBERS,
            "loadings": _NUMBERS,
            "spread": _Key(shape="by index", attribute="spreads"),
            "mean_reversion": _Key(optional=True),
        },
    ),
    "hull-white": (HullWhiteVolatility, _numbers("mean_reversion")),
    "exponential": (ExponentialVolatility, _numbers("level decay growth power")),
    "humped": (HumpedVolatility, _numbers("a b c d")),
}
_TAGS = {kind: tag for tag, (kind, _) in _TYPES.items()}


def encode(dynamics: Dynamics) -> Any:
    """Dynamics as JSON values. They are read back once, so that what cannot be loaded is never saved."""
    classes: list[type] = []
    document = _encoded(dynamics, "dynamics", classes)
    if _encoded(decode(document, classes), "dynamics", []) != document:
        raise InputError("a class of your own changes its fields when it is built, so it would not load as it is now")
    return document


def decode(document: Any, classes: Iterable[type] = ()) -> Dynamics:
    """The dynamics that ``encode`` wrote. A user's class is looked up among ``classes``, and never imported."""
    return _Decoder(classes).one(document, "dynamics", "dynamics")


def checked_object(value: Any, keys: Collection[str], place: str) -> Mapping[str, Any]:
    """A JSON object with exactly these keys."""
    if not isinstance(value, dict):
        raise expected("an object", value, place)
    if unknown := [key for key in value if key not in keys]:
        raise InputError(f"{place} has an unknown key {shown(unknown[0])}; its keys are {', '.join(keys)}")
    if missing := [key for key in keys if key not in value]:
        raise InputError(f"{place} lacks the key {missing[0]!r}")
    return value


def expected(what: str, value: Any, place: str) -> InputError:
    """The error for a JSON value of the wrong kind."""
    text = json.dumps(value)
    return InputError(f"{place} must be {what}, not {text if len(text) <= 40 else text[:37] + '...'}")


def _encoded(value: Any, place: str, classes: list[type]) -> Any:
    if value is None or isinstance(value, str | bool):
        return value
    if isinstance(value, numbers.Real) and math.isfinite(value):
        return int(value) if isinstance(value, numbers.Integral) else float(value)
    if isinstance(value, tuple | list):
        return [_encoded(item, f"{place}[{number}]", classes) for number, item in enumerate(value)]
    if tag := _TAGS.get(type(value)):
        document: dict[str, Any] = {"type": tag}
        for key, (_, shape, attribute, optional) in _TYPES[tag][1].items():
            part, where = getattr(value, attribute or key), f"{place}.{key}"
            if shape == "by index" and isinstance(part, tuple):
                document[key] = {index: _encoded(item, f"{where}.{index}", classes) for index, item in part}
            elif part is not None or not optional:
                document[key] = _encoded(part, where, classes)
        return document
    if dataclasses.is_dataclass(value) and not isinstance(value, type):
        classes.append(type(value))
        fields = {name: _encoded(getattr(value, name), f"{place}.{name}", classes) for name in _fields(type(value))}
        return {"type": _CUSTOM, "name": type(value).__name__, "fields": fields}
    raise InputError(
        f"{place} is {shown(getattr(value, '__name__', None) or repr(value))}, which a file cannot hold. A driver or "
        "volatility function of your own must be a dataclass whose fields are finite numbers, text, or tuples of "
        "those; give a function a __call__(self, t, T) method"
    )


def _fields(kind: type) -> list[str]:
    return [field.name for field in dataclasses.fields(kind) if field.init]


class _Decoder:
    def __init__(self, classes: Iterable[type]) -> None:
        self._classes: dict[str, type] = {}
        for kind in classes if isinstance(classes, Iterable) else [classes]:
            if not (isinstance(kind, type) and dataclasses.is_dataclass(kind)):
                raise InputError(f"classes must be a list of dataclasses, but it holds {kind!r}")
            if self._classes.setdefault(kind.__name__, kind) is not kind:
                raise InputError(f"two different classes are called {kind.__name__}")

    def one(self, value: Any, role: str, place: str) -> Any:
        if role == "text":
            if not isinstance(value, str):
                raise expected("text", value, place)
            return value
        if role == "number" or (role == "volatility function" and not isinstance(value, dict)):
            if type(value) not in (int, float) or not abs(value) <= sys.float_info.max:
                raise expected("a finite number", value, place)
            return value
        return self._object(value, role, place)

    def _object(self, value: Any, role: str | None, place: str) -> Any:
        base = _ROLES[role] if role else object
        tags = [tag for tag, (kind, _) in _TYPES.items() if issubclass(kind, base)]
        if not isinstance(value, dict):
            raise expected("an object", value, place)
        if "type" not in value:
            raise InputError(f"{place} lacks the key 'type'")
        if value["type"] == _CUSTOM:
            kind, arguments = self._custom(value, place)
            if not issubclass(kind, base):
                raise InputError(f"{place} must be a {role}, which the class {kind.__name__} is not")
        elif value["type"] in tags:
            kind, keys = _TYPES[value["type"]]
            keys = {key: k for key, k in keys.items() if key in value or not k.optional}
            checked_object(value, ["type", *keys], place)
            arguments = {k.attribute or key: self._shaped(value[key], k, f"{place}.{key}") for key, k in keys.items()}
        else:
            raise expected(f"one of {', '.join(tags)}", value["type"], f"{place}.type")
        try:
            return kind(**arguments)
        except (ValueError, TypeError, ArithmeticError) as error:
            raise InputError(f"{place}: {error}") from error

    def _shaped(self, value: Any, key: _Key, place: str) -> Any:
        if key.shape == "list":
            if not isinstance(value, list):
                raise expected("a list", value, place)
            return [self.one(item, key.role, f"{place}[{number}]") for number, item in enumerate(value)]
        if key.shape == "by index" and isinstance(value, dict) and all(name.isupper() for name in value):
            return {index: self.one(item, key.role, f"{place}.{index}") for index, item in value.items()}
        return self.one(value, key.role, place)

    def _custom(self, value: Any, place: str) -> tuple[type, dict[str, Any]]:
        name = self.one(checked_object(value, ("type", "name", "fields"), place)["name"], "text", f"{place}.name")
        if name not in self._classes:
            raise InputError(
                f"{place} is of the class {shown(name)}, which is not part of the package; "
                "load this file from Python, and pass the class to load_model in classes=[...]"
            )
        kind = self._classes[name]
        fields = checked_object(value["fields"], _fields(kind), f"{place}.fields")
        return kind, {key: self._field(item, f"{place}.fields.{key}") for key, item in fields.items()}

    def _field(self, value: Any, place: str) -> Any:
        if isinstance(value, list):
            return tuple(self._field(item, f"{place}[{number}]") for number, item in enumerate(value))
        if isinstance(value, dict):
            return self._object(value, None, place)
        return self.one(value, "number", place) if type(value) in (int, float) else value
