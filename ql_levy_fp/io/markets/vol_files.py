"""Cap, caplet and swaption quotes from their files."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache, partial

import QuantLib as ql

from ...errors import InputError
from ...market.conventions import caplet_count, caplet_period
from ...market.dates import is_overnight, months, period_label
from ..tables import cells
from ..tables.grid import cap_grid, is_atm, offset_in, swaption_grid
from ..tables.records import Duplicates, Loose, Record, key, shown_percent
from .index_labels import IndexNames
from .offsets import OFFSET_WORD
from .settings import Settings
from .surface import Surface, Vol

_SHARED_COLUMNS = {
    "index": ("underlying index", "curve", "index name", "reference rate", *map(Loose, ("floating index", "vs"))),
    "vol_type": ("volatility type", "quote type"),
    "shift": ("displacement", *map(Loose, ("lognormal shift", "black shift"))),
    "vol": (
        *("volatility", "vols", "flat vol", "implied vol", "implied volatility", "normal vol", "black vol", "mid"),
        *map(Loose, ("lognormal vol", "market vol", "atm normal vol", "iv", "sigma", "quote", "value", "last")),
    ),
}
_CAP_COLUMNS = {
    "maturity": (
        *("expiry", "tenor", "term", "mat", "maturities"),
        *map(Loose, ("expiration", "expiries", "tenors", "option tenor", "cap tenor", "cap maturity", "length")),
    ),
    "strike": ("strike rate", *map(Loose, ("strikes", "cap strike", "cap rate", "k"))),
    **_SHARED_COLUMNS,
}
_SWAPTION_COLUMNS = {
    "expiry": (
        *("option expiry", "option tenor", "option", "expiries"),
        *map(Loose, ("expiration", "exp", "option term", "option maturity", "option expiration", "exercise")),
    ),
    "tenor": (
        *("swap tenor", "swap", "term", "swap term"),
        *map(Loose, ("tenors", "tail", "swap length", "swap maturity", "underlying tenor", "length")),
    ),
    "strike_offset": ("offset", "strike spread", *map(Loose, ("atm offset", "relative strike", "strike"))),
    **_SHARED_COLUMNS,
}
_PRODUCTS = {
    "caps": r"(?<![a-z])(caps?|floors?|flat|par)(?![a-z])",
    "caplets": r"(?<!first )(?<!1st )(caplet|floorlet|optionlet)|stripped|forward vol|spot vol",
    "swaptions": "swaption",
}
_OTHER_PRODUCTS = r"\bcms\b|inflation|\bcpi\b|hicp|\byoy\b|digital|mid.?curve|forward.start\w*|bond option|bermudan"
_FREQUENCIES = {"monthly": 1, "quarterly": 3, "semi.?annual": 6}
_RELATIVE_STRIKES = rf"{OFFSET_WORD}|relative|moneyness|atmf? ?(\+|±)|atmf?-[\d.,]+ ?(bp|%)"
_ATM_WITHIN = 3.0  # an ATM vol this many times below or above its whole smile is not a vol


@dataclass(frozen=True)
class CapQuote:
    index: str
    maturity: ql.Period
    strike: float | None
    vol: Vol
    source: str
    atm_strikes: tuple[float, ...] = ()
    """The readings of the ATM strike that the file gives beside the quote."""


@dataclass(frozen=True)
class SwaptionQuote:
    index: str
    expiry: ql.Period
    tenor: ql.Period
    offset: float
    vol: Vol
    source: str
    atm_strikes: tuple[float, ...] = ()
    index_stated: bool = True  # or else the index is the usual one for the tenor


def read_caps(settings: Settings, name: str, curves: Sequence[str], scale: float = 1.0) -> list[CapQuote]:
    """The quotes of the folder's ``caps`` or ``caplets``, on the indexes that have ``curves``.

    ``scale`` is the market's ``rate_scale``, by which the usual sizes of strikes and normal vols are multiplied.
    """
    if (sheet := settings.open(name)) is None:
        return []
    required, names = ("maturity", "strike", "vol"), _names(settings, curves)
    surface = Surface(sheet, settings.files[name], _CAP_COLUMNS, required, cap_grid, names, scale)
    _check_labels(surface, settings.date)
    _check_product(surface, name)
    _check_bare_periods(surface.records, "maturity")
    quotes, duplicates, checked = [], Duplicates(), set()
    for record in surface.records:
        maturity, strike, vol = record.tenor("maturity"), surface.strike(record), surface.vol(record)
        index = surface.index(record, maturity) or _only_index(surface, record)
        cap = f"{index} {period_label(maturity)}"
        if cap not in checked:
            _check_curve(record, index, names)
            try:
                caplet_count(names.known[index].prototype, maturity)
            except InputError as error:
                raise record.error(error) from None
            checked.add(cap)
        if vol.vol_type == "lognormal" and strike is not None and strike + vol.shift <= 0:
            raise record.error(
                f"the strike {shown_percent(strike)} has no lognormal vol with a shift of {shown_percent(vol.shift)}; "
                f"give the shift in the file, or set {surface.settings.place('shift')}"
            )
        duplicates.check(record, f"{cap} {'ATM' if strike is None else f'{100 * strike:.10g}%'}")
        quotes.append(CapQuote(index, maturity, strike, vol, record.source, surface.atm_strikes(record)))
    _check_strikes_are_absolute(surface, quotes)
    _check_frequency(surface, quotes)
    if surface.is_grid:
        _check_atm_column(quotes)
    sheet.report_assumptions()
    return quotes


def read_swaptions(settings: Settings, curves: Sequence[str], scale: float = 1.0) -> list[SwaptionQuote]:
    """The quotes of the folder's ``swaptions``. With no index stated they are on their currency's usual one."""
    if (sheet := settings.open("swaptions")) is None:
        return []
    required, names = ("expiry", "tenor", "vol"), _names(settings, curves)
    surface = Surface(sheet, settings.files["swaptions"], _SWAPTION_COLUMNS, required, swaption_grid, names, scale)
    _check_labels(surface, settings.date)
    for name in ("expiry", "tenor"):
        _check_bare_periods(surface.records, name)
    usual_index = cache(lambda label: names.known.swaption_index(ql.Period(label), curves, settings.discount))
    quotes, duplicates = [], Duplicates()
    for record, offset in zip(surface.records, _offsets(surface), strict=True):
        expiry, tenor = record.tenor("expiry"), record.tenor("tenor")
        if expiry.length() <= 0 or tenor.length() <= 0:
            raise record.error("expiry and tenor must be positive")
        if months(expiry) + months(tenor) > 12 * cells.MAX_YEARS:
            raise record.error(f"the swap ends beyond the limit of {cells.MAX_YEARS} years")
        index = stated = surface.index(record, tenor)
        if index is None:
            index, is_guess = usual_index(period_label(tenor))
            if index is None:
                raise surface.missing(record, "index")
            if is_guess:
                sheet.assume(f"index {index}, as none is stated; else set {surface.settings.place('index')}")
        _check_curve(record, index, names)
        duplicates.check(
            record, f"{index} {period_label(expiry)} into {period_label(tenor)} at ATM{100 * offset:+.10g}%"
        )
        vol, atm_strikes = surface.vol(record), surface.atm_strikes(record)
        quotes.append(SwaptionQuote(index, expiry, tenor, offset, vol, record.source, atm_strikes, stated is not None))
    _check_vols_are_absolute(quotes)
    sheet.report_assumptions()
    return quotes


def _names(settings: Settings, curves: Sequence[str]) -> IndexNames:
    return IndexNames(settings.indexes, settings.indexes[settings.discount].currency, curves)


def _offsets(surface: Surface) -> list[float]:
    """Each swaption's offset from ATM: its own, or the one that a title gives to a whole matrix."""
    first, error = surface.records[0], partial(surface.sheet.error, surface.header.line)
    if surface.says(r"absolute strikes?|strikes? (are )?absolute"):
        raise error("a label says that the strikes are absolute; give offsets from ATM")
    if "strike_offset" in first.fields:
        texts = {record.fields["strike_offset"] for record in surface.records}
        if key(first.headings.get("strike_offset", "")) == "strike" and any(
            offset_in(t) == t and not is_atm(t) for t in texts
        ):
            raise error("strikes must be offsets from ATM; if these are, head them strike_offset")
        offsets = [surface.strike(record) or 0.0 for record in surface.records]
        if stray := [line for offset, line in surface.labelled("offset").items() if offset and offset not in offsets]:
            surface.sheet.assume("the quotes' own offsets override the one", *stray)
        return offsets
    if (offset := surface.offset()) is None:
        raise error("cannot tell the strike from the labels; write one offset in the title, as ATM or ATM-100bp")
    if not (offset or surface.is_grid or surface.says(r"\batmf?\b|at.the.money")):
        if sum(map(bool, surface.header.cells)) > len(first.fields):
            raise error("missing column strike_offset; add it, or write ATM in a title")
        surface.sheet.assume("at the money, as there is no column strike_offset")
    return [offset] * len(surface.records)


def _check_labels(surface: Surface, date: ql.Date) -> None:
    """Name what the labels say that conflicts with the market, or with plain caps and swaptions."""
    surface.check_date(date)
    if currency := surface.names.foreign_currency(" ".join(surface.words)):
        surface.sheet.assume(f"a label says {currency}, but the market is in {surface.names.currency}")
    if product := surface.says(_OTHER_PRODUCTS):
        surface.sheet.assume(f"a label says {cells.shown(product)}, but the vols are read as those of the plain quotes")


def _check_frequency(surface: Surface, quotes: Sequence[CapQuote]) -> None:
    indexes = sorted({quote.index for quote in quotes})
    periods = {months(caplet_period(surface.names.known[name].prototype)) for name in indexes}
    for words, period in _FREQUENCIES.items():
        if period not in periods and (said := surface.says(words)):
            surface.sheet.assume(f"a label says {said}, which caps on {' and '.join(indexes)} are not")


def _check_product(surface: Surface, name: str) -> None:
    """Flat vols, caplet vols and swaption vols look alike, so a label that names only another kind is believed."""
    if not surface.says(_PRODUCTS[name]) and (others := [o for o, words in _PRODUCTS.items() if surface.says(words)]):
        raise surface.sheet.error(
            surface.header.line,
            f"the labels speak of {others[0]}, but the file is read as {name}; "
            f"call it {others[0]}.csv, or write {name} in its title",
        )


def _check_vols_are_absolute(quotes: Sequence[SwaptionQuote]) -> None:
    """Brokers quote a cube's wings as spreads over the ATM vol."""
    smiles: dict[tuple[str, float, float], list[SwaptionQuote]] = {}
    for quote in sorted(quotes, key=lambda quote: abs(quote.offset)):
        smiles.setdefault((quote.index, months(quote.expiry), months(quote.tenor)), []).append(quote)
    pairs = [smile[:2] for smile in smiles.values() if len(smile) > 1 and smile[0].offset == 0]
    low = [near for atm, near in pairs if near.vol.value * _ATM_WITHIN < atm.vol.value]
    if 2 * len(low) > len(pairs):
        raise InputError(f"{low[0].source}: the vols beside ATM look like spreads over it; add the ATM vol to them")


def _check_curve(record: Record, index: str, names: IndexNames) -> None:
    if index not in names.curves and index not in names.known.with_projected(names.curves):
        raise record.error(f"the index {index} has no curve; this market has {', '.join(names.curves)}")


def _only_index(surface: Surface, record: Record) -> str:
    """The index of a grid that names none: the market's only term index, or else its only index."""
    names = surface.names
    choices = [name for name in names.curves if not is_overnight(names.known[name].prototype)] or list(names.curves)
    is_foreign = names.foreign_currency(" ".join(surface.words))
    if not surface.is_grid or "index" in record.fields or len(choices) > 1 or is_foreign:
        raise surface.missing(record, "index")
    surface.sheet.assume(f"index {choices[0]}, the only one that this market's caps can be on")
    return choices[0]


def _check_bare_periods(records: Sequence[Record], name: str) -> None:
    """A bare number counts years, unless the whole column reads as well in months: 12, 18, 24."""
    bare = {record.fields[name]: record for record in records if re.fullmatch(r"[\d.,]+", record.fields[name])}
    first = next(iter(bare.values()), None)
    if first is None or first.period_unit(name):
        return
    counts = [float(text) if text.isdigit() else 1.0 for text in bare]
    if all(count % 3 == 0 for count in counts) and (len(counts) > 1 or counts[0] > 30):
        raise first.error(f"{name} could count months or years; write 12M or 12Y, or add (years) to its heading")
    first.sheet.assume(f"{name} in years")


def _check_strikes_are_absolute(surface: Surface, quotes: Sequence[CapQuote]) -> None:
    """Strikes that mirror each other are offsets if they surround an ATM column with no zero, or have plus signs."""
    strikes = {quote.strike for quote in quotes}
    below = [strike for strike in strikes if strike and strike < 0]
    centred = (None in strikes and 0.0 not in strikes) or any(cell.startswith("+") for cell in surface.header.cells)
    mirrored = centred and bool(below) and all(-strike in strikes for strike in below)
    if strikes == {None} and surface.offset():
        raise surface.sheet.error(surface.header.line, "a label gives an offset from ATM; cap strikes must be absolute")
    is_titled = surface.says(_RELATIVE_STRIKES, footers=False)
    if surface.is_grid and (mirrored or is_titled) and surface.settings.strike_unit is None:
        raise surface.sheet.error(
            surface.header.line,
            "these strikes look like offsets from ATM, and cap strikes must be absolute; if they are, set "
            + surface.settings.place("strike_unit"),
        )
    if said := surface.says(_RELATIVE_STRIKES):
        surface.sheet.assume(f"a label says {cells.shown(said)}, but the strikes are read as absolute")


def _check_atm_column(quotes: Sequence[CapQuote]) -> None:
    smiles: dict[tuple[str, float], list[float]] = {}
    for quote in quotes:
        if quote.strike is not None:
            smiles.setdefault((quote.index, months(quote.maturity)), []).append(quote.vol.value)
    for quote in quotes:
        smile = smiles.get((quote.index, months(quote.maturity))) if quote.strike is None else None
        if smile and not min(smile) / _ATM_WITHIN < quote.vol.value < max(smile) * _ATM_WITHIN:
            raise InputError(
                f"{quote.source}: the ATM vol {shown_percent(quote.vol.value)} is far from the others of its maturity; "
                "if the column holds the ATM strike, head it STK"
            )
