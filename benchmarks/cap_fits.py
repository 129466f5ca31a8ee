"""Fit error and time on cap surfaces, beside Hull-White, G2++ and SABR. ``--peers`` leaves our own rows out.

Errors are in flat normal vol over all quotes. Times are CPU seconds for all starts. Hull-White and G2++ are priced
by QuantLib, on two curves, with mean reversions of either sign. SABR has three parameters for each quoted maturity,
either constant between maturities or linear, and is not a model of several expiries.
"""

import functools
import math
import sys

import ql_levy_fp as lfp

from .common import MAIN_MARKETS, caps_between, shared_market
from .peer_gaussian import QuantLibG2, QuantLibHullWhite
from .peer_sabr import Sabr, SmoothSabr
from .peers import fit_peer, ours, rmse

GAUSSIAN = {"Hull-White": QuantLibHullWhite, "G2++": QuantLibG2}
SABR = {"SABR, constant": Sabr, "SABR, linear": SmoothSabr}
CASES = [
    *((name, "to 5%", (-math.inf, 0.05), GAUSSIAN | SABR) for name in MAIN_MARKETS),
    *((name, "all", (), SABR) for name in (*MAIN_MARKETS, "eur-2016-02-05")),
    ("usd-2024-03-19", "1% to 7%", (0.01, 0.07), SABR),
]


def main():
    rows = []
    for name, strikes, limits, peers in CASES:
        if (market := shared_market(name)) is None:
            continue
        helpers = caps_between(market, *limits)
        models = {model: functools.partial(fit_peer, kind) for model, kind in peers.items()}
        if "--peers" not in sys.argv:
            models |= ours(("parametric", "piecewise"), "ab")
        for model, fitter in models.items():
            fit = fitter(helpers)
            print(f"{name}, {model}: {rmse(fit.errors):.2f} bp in {fit.seconds:.1f} s", file=sys.stderr)
            figures = len(fit.parameters), rmse(fit.errors), float(abs(fit.errors).max()), fit.seconds
            rows.append((name, strikes, len(helpers), model, *figures, fit.notes))
    formats = {"parameters": "d", "RMSE bp": ".2f", "largest bp": ".1f", "CPU s": ".2f"}
    print(lfp.Table(("market", "strikes", "quotes", "model", *formats, "notes"), rows, formats))


if __name__ == "__main__":
    main()
