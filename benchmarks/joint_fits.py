"""Caps and swaptions at the money fitted together, beside Hull-White and G2++. ``--peers`` leaves our own rows out.

Every quote has the same weight. Errors are in flat normal vol, and times are CPU seconds for all starts. QuantLib's
quick swaption engines for these models have one curve, and its bond options do not price overnight caplets. So the
peers here use the formulas of ``peer_gaussian``, which the tests hold to QuantLib's engines.
"""

import functools
import math
import sys
import warnings

import ql_levy_fp as lfp

from .common import caps_between, shared_market
from .peer_gaussian import G2, HullWhite
from .peers import fit_peer, ours, rmse

STRIKES = {"eur-2016-02-05": (-math.inf, 0.05), "eur-2025-02-10": (-math.inf, 0.05), "usd-2024-03-19": (0.01, 0.07)}


def main():
    warnings.simplefilter("ignore", lfp.MarketWarning)  # the longest swaps outlast the curves, for every model alike
    models = {"Hull-White": functools.partial(fit_peer, HullWhite), "G2++": functools.partial(fit_peer, G2)}
    if "--peers" not in sys.argv:
        models |= ours(("piecewise",), "a")
    rows = []
    for name, limits in STRIKES.items():
        if (market := shared_market(name)) is None:
            continue
        caps, swaptions = caps_between(market, *limits), market.swaption_helpers("atm")
        for model, fitter in models.items():
            fit = fitter(caps + swaptions)
            print(f"{name}, {model}: {rmse(fit.errors):.2f} bp in {fit.seconds:.1f} s", file=sys.stderr)
            errors = map(rmse, (fit.errors[: len(caps)], fit.errors[len(caps) :], fit.errors))
            rows.append((name, len(caps), len(swaptions), model, len(fit.parameters), *errors, fit.seconds, fit.notes))
    formats = dict.fromkeys(("cap RMSE bp", "swaption RMSE bp", "joint RMSE bp", "CPU s"), ".2f")
    print(lfp.Table(("market", "caps", "swaptions", "model", "parameters", *formats, "notes"), rows, formats))


if __name__ == "__main__":
    main()
