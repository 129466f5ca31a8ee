"""Prices out of sample: wings, a Bermudan and its range by choice of quotes, beside Hull-White and a Markov functional.

The last table is how often ``price_range`` holds the true price on synthetic markets. ``--draws N`` sets how many it
takes for each choice of quotes; each draw adds about a minute. Errors are in bp of normal vol, and prices in bp of
notional.
"""

import argparse
import sys
import warnings
from itertools import chain

import numpy as np
import QuantLib as ql

import ql_levy_fp as lfp
from ql_levy_fp.market.conventions import swap_conventions
from ql_levy_fp.market.dates import months

from . import truths
from .common import caps_between, shared_market, timed
from .joint_fits import STRIKES
from .peer_markov import OneCurve, error_bp, price
from .peers import rmse

BERMUDANS = {"eur-2025-02-10": ("EURIBOR6M", 0.024), "usd-2024-03-19": ("SOFR", 0.037)}
END = 11  # years
OFFSETS = (-0.02, -0.015, -0.01, -0.005, 0.0, 0.005, 0.01, 0.015, 0.02)
REFITTED = ("co-terminal smiles", "helpers_for")  # to a horizon of 30 years


class Cube:
    """A market's swaptions from one year that end by ``END``, out to the widest of ``OFFSETS``."""

    def __init__(self, market):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", lfp.MarketWarning)  # of far strikes and long swaps, which are not used
            helpers = market.swaption_helpers("cube")
        inside = (h for h in helpers if months(h.expiry) >= 12 and months(h.maturity) <= 12 * END)
        self.triangle = [h for h in inside if abs(h.strike_offset) <= OFFSETS[-1] + 1e-9]
        self.atm = [h for h in self.triangle if not h.strike_offset]
        self.wings = [h for h in self.triangle if abs(h.strike_offset) >= 0.005 - 1e-9]
        self.coterminals = [h for h in self.atm if months(h.maturity) == 12 * END]

        atm_vols = {_term(h): h.vol for h in self.atm}
        self._spreads = {(*_term(h), round(h.strike_offset, 6)): h.vol - atm_vols[_term(h)] for h in self.wings}
        self.flat_rmse = 1e4 * rmse(list(self._spreads.values()))

    def smiles(self, make):
        """A row of helpers for each co-terminal. ``make`` takes its quote at the money, an offset and a vol."""
        return [[make(h, offset, h.vol + self._spread(h, offset)) for offset in OFFSETS] for h in self.coterminals]

    def _spread(self, helper, offset):
        """The vol over that at the money. Few co-terminals have a smile, so it is linear in tenor, then in expiry."""
        if not offset:
            return 0.0
        by_expiry = {}
        for (expiry, tenor, quoted), spread in sorted(self._spreads.items()):
            if quoted == offset:
                by_expiry.setdefault(expiry, []).append((tenor, spread))
        expiry, tenor = _term(helper)
        spreads = [np.interp(tenor, *np.transpose(points)) for points in by_expiry.values()]
        return float(np.interp(expiry, list(by_expiry), spreads))


def _term(helper):
    return months(helper.expiry), months(helper.tenor)


def model_rmse(helpers, model):
    return 1e4 * rmse([helper.error(model) for helper in helpers])


def by_quotes(name, market, cube):
    """The default fit to each choice of quotes, on the market's own curves and conventions."""
    index, strike = BERMUDANS[name]
    book = lfp.Book({"Bermudan": truths.bermudan(market.indexes[index], strike, 1, END)})
    smiles = cube.smiles(lambda h, *quote: lfp.SwaptionHelper(h.expiry, h.tenor, *quote, h.index, h.discount_curve))
    choices = {
        "ATM co-terminals": cube.coterminals,
        "ATM triangle": cube.atm,
        "co-terminal smiles": [*chain(*smiles)],
        "helpers_for": market.helpers_for(book),
        "triangle with smiles": cube.triangle,
        "caps alone": caps_between(market, *STRIKES[name]),
    }
    rows = []
    for choice, helpers in choices.items():
        fit = lfp.calibrate(helpers)
        found, move = lfp.price_range(book, fit)[0], None
        if choice in REFITTED:
            longer = lfp.calibrate(helpers, horizon=ql.Period(30, ql.Years))
            move = 100 * (book.price(longer.model).trades["npv"][0] / found["npv"] - 1)
        errors = (fit.rmse_bp, model_rmse(cube.wings, fit.model), cube.flat_rmse)
        prices = (1e4 * found[column] for column in ("npv", "low", "high"))
        rows.append((choice, len(helpers), *errors, *prices, move, found["undetermined"]))
    formats = dict.fromkeys(("RMSE", "wings", "flat smile"), ".2f") | dict.fromkeys(("price", "low", "high"), ".1f")
    formats["% move at 30Y"] = ".3f"
    return lfp.Table(("fitted to", "quotes", *formats, "undetermined"), rows, formats)


def beside_peers(name, market, cube):
    """Every model on the index's curve alone, with the same vols. The time is for one calibration and one price."""
    index, strike = market.indexes[BERMUDANS[name][0]], BERMUDANS[name][1]
    floating = ql.Period(1, ql.Years) if isinstance(index, ql.OvernightIndex) else index.tenor()
    day_counter = swap_conventions(index, ql.Period(END - 1, ql.Years)).fixed_day_counter
    one = OneCurve(index.forwardingTermStructure(), floating, day_counter)
    bermudan = one.bermudan(strike, 1, END)
    coterminals, atm, wings, triangle = (
        [one.helper(h.expiry, h.tenor, h.strike_offset, h.vol) for h in helpers]
        for helpers in (cube.coterminals, cube.atm, cube.wings, cube.triangle)
    )
    smiles = cube.smiles(lambda h, *quote: one.helper(h.expiry, h.tenor, *quote))
    quotes = {
        "ATM co-terminals": coterminals,
        "co-terminal smiles": [*chain(*smiles)],
        "triangle with smiles": triangle,
    }

    def peer(calibrate, given, choice, reversion):
        engine, calibrating = timed(calibrate, given, reversion)
        value, pricing = timed(price, bermudan, engine)
        errors = (rmse([error_bp(h, engine) for h in helpers]) for helpers in (quotes[choice], atm, wings))
        return choice, reversion, *errors, 1e4 * value, calibrating + pricing

    def ours(choice, reversion):
        fit, calibrating = timed(lfp.calibrate, quotes[choice], mean_reversion=reversion)
        value, pricing = timed(lfp.LevySwaptionEngine(fit.model).npv, bermudan)
        errors = (fit.rmse_bp, model_rmse(atm, fit.model), model_rmse(wings, fit.model))
        return choice, reversion, *errors, 1e4 * value, calibrating + pricing

    rows = []
    for model, calibrate, given, choice, reversions in (
        ("QuantLib Gsr", one.hull_white, coterminals, "ATM co-terminals", (0.0, 0.03, 0.06)),
        ("QuantLib MarkovFunctional", one.markov_functional, smiles, "co-terminal smiles", (0.0, 0.03, 0.06, 0.09)),
    ):
        for reversion in reversions:
            rows += [(model, *peer(calibrate, given, choice, reversion)), ("ours", *ours(choice, reversion))]
    rows.append(("ours", *ours("triangle with smiles", None)))
    formats = {"reversion": ".0%", "RMSE": ".2f", "ATM triangle": ".2f", "wings": ".2f", "price": ".1f", "CPU s": ".2f"}
    return lfp.Table(("model", "fitted to", *formats), rows, formats)


def coverage(draws):
    """By choice of quotes, the true prices that lie in their ranges. No two choices share a seed."""
    found = {}
    for number, choice in enumerate(truths.QUOTES):
        seeds = range(number, draws * len(truths.QUOTES), len(truths.QUOTES))
        found[choice] = [
            [row | {"seed": seed} for seed in seeds for row in truths.range_rows(seed, smile, choice)]
            for smile in (False, True)
        ]
        for kind, rows in zip(("no smile", "smile"), found[choice], strict=True):
            for row in rows:
                if miss := _miss(row):
                    print(f"{choice}, {kind}, seed {row['seed']}, {row['trade']}: {miss:.2f}% out", file=sys.stderr)
    found["all"] = [[*chain(*lists)] for lists in zip(*found.values(), strict=True)]

    def summary(rows):
        misses, widths = list(map(_miss, rows)), [100 * (row["high"] - row["low"]) / row["true"] for row in rows]
        return f"{misses.count(0)} of {len(rows)}", np.median(widths), max(misses)

    columns = [f"{kind}: {what}" for kind in ("no smile", "smile") for what in ("inside", "% width", "% worst miss")]
    rows = [(choice, *summary(plain), *summary(smiling)) for choice, (plain, smiling) in found.items()]
    return lfp.Table(("fitted to", *columns), rows, {column: ".1f" for column in columns if "%" in column})


def _miss(row):
    """How far the true price lies outside its range, in percent of itself."""
    return 100 * max(row["low"] - row["true"], row["true"] - row["high"], 0) / row["true"]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--draws", type=int, default=1, metavar="N")
    draws = parser.parse_args().draws
    # Most choices of quotes here are poor on purpose. Any other warning is shown.
    warnings.filterwarnings("ignore", ".* is priced, but|a trade (expires|ends) in", lfp.ModelWarning)
    for name in BERMUDANS:
        if (market := shared_market(name)) is not None:
            cube = Cube(market)
            print(f"{name}, {len(cube.wings)} quotes on the wings\n{by_quotes(name, market, cube)}\n", flush=True)
            print(f"{name}, on one curve\n{beside_peers(name, market, cube)}\n", flush=True)
    if draws > 0:
        print(f"True prices inside price_range, on synthetic markets\n{coverage(draws)}")


if __name__ == "__main__":
    main()
