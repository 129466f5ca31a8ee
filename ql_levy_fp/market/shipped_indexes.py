"""The records that ship with the package.

The rates themselves are QuantLib's. The swaps' conventions are from QuantLib's ``MakeVanillaSwap``, ``MakeOIS`` and
swap indexes, and from the ``conventions.xml`` of ORE's examples. ``docs/conventions.md`` gives each one's source.
"""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import QuantLib as ql

from .index_record import IndexRecord

_BOND_BASIS = ql.Thirty360(ql.Thirty360.BondBasis)
_ACT_360, _ACT_365 = ql.Actual360(), ql.Actual365Fixed()
_ACT_ACT = ql.ActualActual(ql.ActualActual.ISDA)

_Family = Callable[[ql.Period, ql.YieldTermStructureHandle], ql.IborIndex]


def _overnight(build: Any, spot_days: int, *spellings: str) -> IndexRecord:
    return IndexRecord(build, overnight_spot_days=spot_days, spellings=spellings)


def _term(
    family: _Family,
    tenors: str,
    fixed_tenor: str | None,
    fixed_day_counter: ql.DayCounter,
    swaptions: str | None = None,
    one_year: str | None = None,
    **others: Any,
) -> Iterator[IndexRecord]:
    """A record for each of the ``tenors``. ``swaptions`` is the one that swaptions are quoted on."""
    for tenor in tenors.split():
        yield IndexRecord(
            partial(family, ql.Period(tenor)),
            ql.Period(fixed_tenor) if fixed_tenor else None,
            fixed_day_counter,
            has_swaptions=tenor == swaptions,
            one_year_index=one_year if tenor == swaptions else None,
            **others,
        )


def _term_sofr(tenor: ql.Period, curve: ql.YieldTermStructureHandle) -> ql.IborIndex:
    """CME's forward-looking rate, as ORE's ``SofrTerm`` defines it."""
    calendar = ql.UnitedStates(ql.UnitedStates.GovernmentBond)
    return ql.IborIndex("TermSOFR", tenor, 2, ql.USDCurrency(), calendar, ql.ModifiedFollowing, False, _ACT_360, curve)


def _nibor(tenor: ql.Period, curve: ql.YieldTermStructureHandle) -> ql.IborIndex:
    """``ql.Nibor``, which QuantLib 1.40 lacks."""
    terms = (2, ql.NOKCurrency(), ql.Norway(), ql.ModifiedFollowing, False, _ACT_360)
    return ql.IborIndex("NOK-NIBOR", tenor, *terms, curve)


_ALL = "1M 3M 6M 12M"
_LIBOR: dict[str, Any] = {"spellings": ("LIBOR",), "ceased": True}
_BBSW: dict[str, Any] = {"fixed_roll": ql.HalfMonthModifiedFollowing}
_TERM_SOFR = ("SOFRTERM", "CMETERMSOFR", "SOFRCMETERM", "TSFR", "TSOFR")

_RECORDS = (
    _overnight(ql.Eonia, 2),
    _overnight(ql.Estr, 2, "ESTER", "€STR", "EUROSTR", "ESTRON"),
    _overnight(ql.Sofr, 2, "SOFRRATE"),
    _overnight(ql.FedFunds, 2, "FEDFUND", "FEDERALFUNDS", "EFFR"),
    _overnight(ql.Sonia, 0, "SONION"),
    _overnight(ql.Tonar, 2, "TONA"),
    _overnight(ql.Saron, 2),
    _overnight(ql.Corra, 1),
    _overnight(ql.Aonia, 1),
    _overnight(ql.Nzocr, 2, "NZIONA"),
    _overnight(ql.Swestr, 2),
    _overnight(ql.Destr, 2),
    *_term(ql.Euribor, _ALL, "1Y", _BOND_BASIS, "6M", "EURIBOR3M", spellings=("EUR",)),
    *_term(_term_sofr, _ALL, "1Y", _ACT_360, spellings=_TERM_SOFR, projected_on="SOFR"),
    *_term(ql.USDLibor, _ALL, "6M", _BOND_BASIS, "3M", spellings=("LIBOR", "US"), ceased=True),
    *_term(ql.GBPLibor, _ALL, None, _ACT_365, "6M", "GBPLIBOR3M", **_LIBOR),  # annual to one year, then semiannual
    *_term(ql.CHFLibor, _ALL, "1Y", _BOND_BASIS, "6M", "CHFLIBOR3M", **_LIBOR),
    *_term(ql.JPYLibor, _ALL, "6M", _ACT_365, "6M", **_LIBOR),
    *_term(ql.Tibor, "1M 3M 6M", "6M", _ACT_365),
    *_term(ql.Cdor, "1M 3M", "6M", _ACT_365, "3M", ceased=True),
    *_term(ql.Bbsw, "1M 3M", "3M", _ACT_365, **_BBSW),
    *_term(ql.Bbsw, "6M", "6M", _ACT_365, "6M", **_BBSW),
    *_term(ql.Bkbm, "1M 3M 6M", "6M", _ACT_365, "3M"),
    *_term(_nibor, "1M 3M 6M", "1Y", _BOND_BASIS, "6M", spellings=("NIBOR",)),
    *_term(ql.Wibor, "1M 3M 6M", "1Y", _ACT_ACT, "6M"),
    *_term(ql.Pribor, "1M 3M 6M", "1Y", _ACT_360, "6M"),
    *_term(ql.Jibar, "1M 3M 6M", "3M", _ACT_365, "3M"),
    *_term(ql.Shibor, "3M", "3M", _ACT_365),
)

INDEXES: dict[str, IndexRecord] = {record.name: record for record in _RECORDS}
