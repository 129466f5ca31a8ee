"""The indexes that files can name, and their past fixings."""

import re
import unicodedata
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager

import QuantLib as ql

from ..errors import InputError
from .dates import today

_INDEXES: dict[str, Callable[[ql.YieldTermStructureHandle], ql.IborIndex]] = {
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
    if name not in _INDEXES:
        raise InputError(f"unknown index {text[:40]!r}; the known ones are {', '.join(_INDEXES)}")
    return name


def make_index(name: str, curve: ql.YieldTermStructureHandle | None = None) -> ql.IborIndex:
    """QuantLib's index of this name, forecasting on ``curve``."""
    return _INDEXES[name](ql.YieldTermStructureHandle() if curve is None else curve)


@contextmanager
def entering_market(date: ql.Date, fixings: Mapping[str, Mapping[ql.Date, float]]) -> Iterator[None]:
    """Set QuantLib's evaluation date and add fixings, for good unless the block fails: then both are put back."""
    indexes = {name: make_index(name) for name in fixings}
    histories = [(index, index.timeSeries().dates(), index.timeSeries().values()) for index in indexes.values()]
    previous = today()
    try:
        if date != previous:
            ql.Settings.instance().evaluationDate = date
        for name, series in fixings.items():
            indexes[name].addFixings(list(series), list(series.values()), True)
        yield
    except BaseException:
        for index, dates, values in histories:
            index.clearFixings()
            index.addFixings(dates, values)
        if date != previous:
            ql.Settings.instance().evaluationDate = previous
        raise
