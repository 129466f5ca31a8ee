"""The indexes that files can name."""

import re
import unicodedata
from collections.abc import Callable

import QuantLib as ql

from ..errors import InputError

INDEXES: dict[str, Callable[[ql.YieldTermStructureHandle], ql.IborIndex]] = {
    "EONIA": ql.Eonia,
    "ESTR": ql.Estr,
    "SOFR": ql.Sofr,
    "SONIA": ql.Sonia,
    "EURIBOR1M": ql.Euribor1M,
    "EURIBOR3M": ql.Euribor3M,
    "EURIBOR6M": ql.Euribor6M,
    "EURIBOR12M": ql.Euribor1Y,
}
_OTHER_NAMES = {"ESTER": "ESTR", "€STR": "ESTR", "EUROSTR": "ESTR", "EURIBOR1Y": "EURIBOR12M"}
_EURIBOR = re.compile(r"(?:EURIBOR|EUR)0*(\d+)(?:M|MO|MONTHS?)|(\d+)(?:M|MO|MONTHS?)EURIBOR")


def parse_index_name(text: str) -> str:
    """The package's name for an index written as ``Euribor 6M``, ``6m euribor``, ``EUR-EURIBOR-6M`` or ``€STR``."""
    name = re.sub(r"[\s_.-]", "", unicodedata.normalize("NFKC", text).upper())
    name = re.sub(r"^(EUR(?=EURIBOR|EONIA|ESTE?R|€)|USD(?=SOFR)|GBP(?=SONIA))", "", name)
    if match := _EURIBOR.fullmatch(name):
        name = f"EURIBOR{match[1] or match[2]}M"
    name = _OTHER_NAMES.get(name, name)
    if name not in INDEXES:
        raise InputError(f"unknown index {text[:40]!r}; the known ones are {', '.join(INDEXES)}")
    return name


def make_index(name: str, curve: ql.YieldTermStructureHandle | None = None) -> ql.IborIndex:
    """QuantLib's index of this name, forecasting on ``curve``."""
    return INDEXES[name](ql.YieldTermStructureHandle() if curve is None else curve)
