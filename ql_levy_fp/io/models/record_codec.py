"""The record of a fit as plain JSON values, and back. Its quotes are stored by column."""

from __future__ import annotations

from typing import Any, get_type_hints

from ...record import SOURCES, FitRecord, FittedQuote
from .dynamics_codec import checked_object, expected

_KEYS = ("converged", "smile", "reversion", "correlation", "fitted", "assumed", "quotes")
_COLUMNS: dict[str, type] = get_type_hints(FittedQuote)
_WORDS = {str: "text", float: "a finite number", bool: "true or false"}


def encode_record(record: FitRecord) -> dict[str, Any]:
    """A record as JSON values."""
    columns = {name: [getattr(quote, name) for quote in record.quotes] for name in _COLUMNS}
    return {key: getattr(record, key) for key in _KEYS} | {"quotes": columns}


def decode_record(value: Any, place: str) -> FitRecord:
    """The record that ``encode_record`` wrote, or an error that names what is wrong with it."""
    document = checked_object(value, _KEYS, place)
    table = checked_object(document["quotes"], _COLUMNS, f"{place}.quotes")
    columns = [_list(table[name], kind, f"{place}.quotes.{name}") for name, kind in _COLUMNS.items()]
    if len(lengths := set(map(len, columns))) > 1 or not all(lengths):
        raise expected("lists of one length, with a quote or more", sorted(lengths), f"{place}.quotes")
    if min(table["weight"]) < 0 or not any(table["weight"]):
        raise expected("weights that are not negative, nor all zero", table["weight"], f"{place}.quotes.weight")
    for key in ("smile", "reversion", "correlation"):
        if document[key] not in SOURCES and (key, document[key]) != ("correlation", None):
            raise expected(f"one of {', '.join(SOURCES)}", document[key], f"{place}.{key}")
    fitted, assumed = (_list(document[key], str, f"{place}.{key}") for key in ("fitted", "assumed"))
    converged = _one(document["converged"], bool, f"{place}.converged")
    quotes = tuple(FittedQuote(*row) for row in zip(*columns, strict=True))
    return FitRecord(
        quotes, converged, document["smile"], document["reversion"], document["correlation"], fitted, assumed
    )


def _list(value: Any, kind: type, place: str) -> tuple[Any, ...]:
    if not isinstance(value, list):
        raise expected("a list", value, place)
    return tuple(_one(item, kind, f"{place}[{number}]") for number, item in enumerate(value))


def _one(value: Any, kind: type, place: str) -> Any:
    is_number = type(value) in (int, float) and abs(value) < 1e100
    if not (is_number if kind is float else type(value) is kind):
        raise expected(_WORDS[kind], value, place)
    return kind(value)
