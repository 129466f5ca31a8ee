"""Load a market folder, or the synthetic sample that ships with the package."""

import os
import warnings
from collections.abc import Mapping
from pathlib import Path

from ...errors import InputError, MarketWarning
from ...market.curves import INTERPOLATIONS, build_curves
from ...market.history import entering_market
from ...market.plausibility import rate_level, rate_scale
from ..atomic import write_text
from .curve_files import Fixings, read_fixings, read_futures, read_nodes, read_quotes
from .market import Market
from .quote_checks import check_fixings, check_vols
from .settings import Settings, read_settings
from .vol_files import read_caps, read_swaptions

SAMPLE = Path(__file__).resolve().parents[2] / "sample"


def load_market(path: str | os.PathLike[str], *, interpolation: str = "cubic") -> Market:
    """Read a market folder, bootstrap its curves, and set QuantLib's evaluation date and past fixings to its own.

    The fixings of the market loaded before are taken back. Whatever was assumed or left out is said in a
    `MarketWarning`.

    Parameters
    ----------
    path : str or path
        A folder with ``market.toml`` and tables of quotes, such as `write_sample` writes.
    interpolation : {"cubic", "log-linear", "monotone"}
        A natural spline of the zero rate; straight lines in the log of the discount factor; or a smooth curve that
        keeps the quotes' shape.

    Returns
    -------
    Market

    Raises
    ------
    InputError
        With the file, the line and the cause. The evaluation date and the fixings are left as they were.

    Examples
    --------
    >>> lfp.write_sample("market")
    >>> lfp.load_market("market")
    <Market 2016-09-15: EONIA (discount), ...; 100 caps, 16 swaptions>
    """
    return _load(path, interpolation, with_fixings=True)


def load_sample(*, interpolation: str = "cubic") -> Market:
    """A synthetic EUR market for 15 September 2016, with negative rates, 3M and 6M caps, and ATM swaptions.

    It sets the evaluation date but no fixings: QuantLib would use invented ones for your own trades too.

    Parameters
    ----------
    interpolation : {"cubic", "log-linear", "monotone"}
        As in `load_market`.

    Returns
    -------
    Market

    Examples
    --------
    >>> lfp.load_sample().cap_helpers[0].label
    'EURIBOR3M 1Y -0.5% cap'
    """
    return _load(SAMPLE, interpolation, with_fixings=False)


def _load(path: str | os.PathLike[str], interpolation: str, with_fixings: bool) -> Market:
    if interpolation not in INTERPOLATIONS:
        raise InputError(f"interpolation is {' or '.join(map(repr, INTERPOLATIONS))}, not {interpolation!r}")
    settings = read_settings(Path(path))
    instruments, nodes = read_quotes(settings), read_nodes(settings)
    instruments += read_futures(settings, {node.curve for node in nodes} | {i.curve for i in instruments})
    sources: dict[str, str] = {}
    for name, source in [(node.curve, node.source) for node in nodes] + [(i.curve, i.source) for i in instruments]:
        sources.setdefault(name, source)
    _check_curves(settings, sources)
    names = list(sources)
    fixings = read_fixings(settings, names) if with_fixings else Fixings({}, {}, {})
    with entering_market(settings.date, fixings.rates, fixings.indexes):
        curves = build_curves(instruments, nodes, settings.discount, interpolation, settings.indexes)
        scale = rate_scale(rate_level(curve.index for curve in curves.values()))
        caps, caplets = (read_caps(settings, name, names, scale) for name in ("caps", "caplets"))
        swaptions = read_swaptions(settings, names, scale)
        if not (caps or caplets or swaptions):
            warnings.warn(f"{path} has no caps.csv or caps.xlsx, so nothing to calibrate to", MarketWarning, 3)
        market = Market(settings.date, curves, settings.discount, caps, caplets, swaptions, settings.indexes)
        check_vols(market, caps, caplets, swaptions)
        check_fixings(market, fixings.rates, fixings.sources)
        return market


def write_sample(directory: str | os.PathLike[str]) -> None:
    """Write the sample's files into a folder, as a template for your own market and trades.

    Parameters
    ----------
    directory : str or path
        It is made if it does not exist.

    Raises
    ------
    InputError
        If any of the files is there already. Nothing is written then.
    """
    folder = Path(directory)
    files = sorted(file for file in SAMPLE.iterdir() if file.suffix in (".csv", ".toml"))
    try:
        if taken := [file.name for file in files if os.path.lexists(folder / file.name)]:
            raise InputError(f"{folder} already holds {', '.join(taken)}; choose another folder")
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"{folder}: cannot make this folder: {error.strerror}") from error
    for file in files:
        write_text(folder / file.name, file.read_text(encoding="utf-8"))


def _check_curves(settings: Settings, sources: Mapping[str, str]) -> None:
    if not sources:
        raise InputError(f"{settings.folder}: no curves; they come from quotes.csv or curves.csv")
    if settings.discount not in sources:
        raise InputError(f"market.toml: discount is {settings.discount}, but the curves are {', '.join(sources)}")
    currency = settings.indexes[settings.discount].currency
    for name, source in sources.items():
        if settings.indexes[name].currency != currency:
            raise InputError(f"{source}: {name} is not in {currency}, the currency of the discount curve")
