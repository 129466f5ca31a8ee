"""Cap, caplet and swaption quotes from their files."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import QuantLib as ql

from ..errors import InputError
from ..market.conventions import caplet_count
from ..market.dates import is_overnight, months, period_label
from ..market.indexes import make_index
from . import cells
from .grid import cap_grid, swaption_grid
from .records import Duplicates, Record, shown_percent
from .settings import Settings
from .surface import Surface, Vol

_SHARED_COLUMNS = {
    "index": ("underlying index", "curve", "index name", "reference rate"),
    "vol_type": ("volatility type", "quote type"),
    "shift": ("displacement",),
    "vol": ("volatility", "vols", "flat vol", "implied vol", "implied volatility", "normal vol", "black vol"),
}
_CAP_COLUMNS = {
    "maturity": ("expiry", "tenor", "term", "mat", "maturities"),
    "strike": ("strike rate",),
    **_SHARED_COLUMNS,
}
_SWAPTION_COLUMNS = {
    "expiry": ("option expiry", "option tenor", "option", "expiries"),
    "tenor": ("swap tenor", "swap", "term", "swap term"),
    "strike_offset": ("offset", "strike spread"),
    **_SHARED_COLUMNS,
}
_PRODUCTS = {
    "caps": r"(?<![a-z])(caps?|floors?|flat|par)(?![a-z])",
    "caplets": r"(?<!first )(?<!1st )(caplet|floorlet|optionlet)|stripped|forward vol|spot vol",
    "swaptions": "swaption",
}
_CURRENCIES = r"\b(?!{})(eur|usd|gbp|chf|jpy|cad|aud|sek|nok|dkk)\b"
_ATM_WITHIN = 3.0  # an ATM vol this many times below or above its whole smile is not a vol


@dataclass(frozen=True)
class CapQuote:
    index: str
    maturity: ql.Period
    strike: float | None
    vol: Vol
    source: str


@dataclass(frozen=True)
class SwaptionQuote:
    index: str
    expiry: ql.Period
    tenor: ql.Period
    offset: float
    vol: Vol
    source: str


def read_caps(settings: Settings, name: str, curves: Sequence[str]) -> list[CapQuote]:
    """The quotes of the folder's ``caps`` or ``caplets``, on the indexes that have ``curves``."""
    if (sheet := settings.open(name)) is None:
        return []
    surface = Surface(sheet, settings.files[name], _CAP_COLUMNS, ("maturity", "strike", "vol"), cap_grid)
    surface.check_date(settings.date)
    _check_product(surface, name)
    _check_bare_periods(surface.records, "maturity")
    quotes, duplicates, checked = [], Duplicates(), set()
    for record in surface.records:
        maturity, strike, vol = record.tenor("maturity"), surface.strike(record), surface.vol(record)
        index = surface.index(record, maturity) or _only_index(surface, record, curves)
        cap = f"{index} {period_label(maturity)}"
        if cap not in checked:
            _check_curve(record, index, curves)
            try:
                caplet_count(make_index(index), maturity)
            except InputError as error:
                raise record.error(error) from None
            checked.add(cap)
        if vol.vol_type == "lognormal" and strike is not None and strike + vol.shift <= 0:
            raise record.error(
                f"the strike {shown_percent(strike)} has no lognormal vol with a shift of {shown_percent(vol.shift)}; "
                f"give the shift in the file, or set {surface.settings.place('shift')}"
            )
        duplicates.check(record, f"{cap} {'ATM' if strike is None else f'{100 * strike:.10g}%'}")
        quotes.append(CapQuote(index, maturity, strike, vol, record.source))
    if surface.is_grid:
        _check_strikes_are_absolute(surface, quotes)
        _check_atm_column(quotes)
    sheet.report_assumptions()
    return quotes


def read_swaptions(settings: Settings, curves: Sequence[str]) -> list[SwaptionQuote]:
    """The quotes of the folder's ``swaptions``. With no index stated they are on Euribor 6M, or else overnight."""
    if (sheet := settings.open("swaptions")) is None:
        return []
    required = ("expiry", "tenor", "strike_offset", "vol")
    surface = Surface(sheet, settings.files["swaptions"], _SWAPTION_COLUMNS, required, swaption_grid)
    surface.check_date(settings.date)
    if surface.says(r"absolute strikes?|strikes? (are )?absolute"):
        raise sheet.error(surface.header.line, "a label says that the strikes are absolute; give offsets from ATM")
    for name in ("expiry", "tenor"):
        _check_bare_periods(surface.records, name)
    usual = "EURIBOR6M" if "EURIBOR6M" in curves else settings.discount
    unusual = usual != "EURIBOR6M" and make_index(usual).currency().code() == "EUR"
    quotes, duplicates = [], Duplicates()
    for record in surface.records:
        expiry, tenor, offset = record.tenor("expiry"), record.tenor("tenor"), surface.strike(record) or 0.0
        if expiry.length() <= 0 or tenor.length() <= 0:
            raise record.error("expiry and tenor must be positive")
        if months(expiry) + months(tenor) > 12 * cells.MAX_YEARS:
            raise record.error(f"the swap ends beyond the limit of {cells.MAX_YEARS} years")
        index = surface.index(record, tenor)
        if index is None and unusual:
            sheet.assume(f"index {usual}, as there is no EURIBOR6M curve; else set {surface.settings.place('index')}")
        _check_curve(record, index or usual, curves)
        name = f"{index or usual} {period_label(expiry)} into {period_label(tenor)}"
        duplicates.check(record, f"{name} at ATM{100 * offset:+.10g}%")
        quotes.append(SwaptionQuote(index or usual, expiry, tenor, offset, surface.vol(record), record.source))
    _check_vols_are_absolute(quotes)
    sheet.report_assumptions()
    return quotes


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


def _check_curve(record: Record, index: str, curves: Sequence[str]) -> None:
    if index not in curves:
        raise record.error(f"the index {index} has no curve; this market has {', '.join(curves)}")


def _only_index(surface: Surface, record: Record, curves: Sequence[str]) -> str:
    """The index of a grid that names none: the market's only Ibor index, or else its only index."""
    choices = [name for name in curves if not is_overnight(make_index(name))] or curves
    is_foreign = surface.says(_CURRENCIES.format(make_index(choices[0]).currency().code().lower()))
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
    if (mirrored or surface.says("offset|relative|moneyness")) and surface.settings.strike_unit is None:
        raise surface.sheet.error(
            surface.header.line,
            "these strikes look like offsets from ATM, and cap strikes must be absolute; if they are, set "
            + surface.settings.place("strike_unit"),
        )


def _check_atm_column(quotes: Sequence[CapQuote]) -> None:
    smiles: dict[str, list[float]] = {}
    for quote in quotes:
        if quote.strike is not None:
            smiles.setdefault(quote.source, []).append(quote.vol.value)
    for quote in quotes:
        smile = smiles.get(quote.source) if quote.strike is None else None
        if smile and not min(smile) / _ATM_WITHIN < quote.vol.value < max(smile) * _ATM_WITHIN:
            raise InputError(
                f"{quote.source}: the ATM vol {shown_percent(quote.vol.value)} is far from the others on its line; "
                "if the column holds the ATM strike, head it STK"
            )
