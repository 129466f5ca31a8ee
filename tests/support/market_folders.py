"""Small market folders for the tests of loading and reading."""

import warnings

from ql_levy_fp.errors import MarketWarning
from ql_levy_fp.io.markets.folder import load_market

SETTINGS = 'date = 2016-09-15\ndiscount = "EONIA"\n'
CURVES = """\
curve,date,discount
EONIA,2046-09-20,0.8
EURIBOR3M,2046-09-20,0.75
EURIBOR6M,2046-09-20,0.7
"""
CAPS = "index,maturity,strike,vol_type,shift,vol\n"
QUOTES = "curve,instrument,start,tenor,rate\n"
SWAPTIONS = "expiry,tenor,strike_offset,vol_type,shift,vol\n"


def write_folder(folder, toml="", settings=SETTINGS, **tables):
    """Write each table as NAME.csv. Unless told otherwise the folder has three ready-made curves."""
    defaults = {} if "quotes" in tables else {"curves": CURVES}
    (folder / "market.toml").write_text(settings + toml, encoding="utf-8")
    for name, content in (defaults | tables).items():
        (folder / f"{name}.csv").write_bytes(content.encode() if isinstance(content, str) else content)
    return folder


def load(folder, **options):
    """The market, and the text of its warnings."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", MarketWarning)
        market = load_market(folder, **options)
    return market, "\n".join(str(warning.message) for warning in caught)


def cap_quotes(market):
    """The caps as ``{label: (vol, vol_type, shift)}``."""
    return {
        helper.label.removesuffix(" cap"): (helper.vol, helper.vol_type, helper.shift) for helper in market.cap_helpers
    }


STIBOR = """
[indexes.STIBOR3M]
currency = "SEK"
calendar = "Sweden"
tenor = "3M"
spot_days = 2
day_count = "Act/360"
fixed_tenor = "1Y"
fixed_day_count = "30/360"
"""


def flat_market(folder, *curves, rate="3%", toml="", **tables):
    """Discounted on the first of the curves."""
    quotes = "".join(f"{curve},swap,{tenor},{rate}\n" for curve in curves for tenor in ("1Y", "12Y"))
    settings = f'date = 2024-05-15\ndiscount = "{curves[0]}"\n'
    return load(write_folder(folder, toml, settings, quotes=f"curve,instrument,tenor,rate\n{quotes}", **tables))
