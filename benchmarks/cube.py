"""Caps and the whole swaption cube, by one factor and by two, beside G2++ and SABR smile by smile.

Every quote has the same weight, and caps have the strikes of ``joint_fits``. Errors are RMSEs in bp of flat normal vol.
"Left out" is the error on every fourth swap, with its whole smile, of a second fit that was not given those. The
Bermudan is that of ``out_of_sample``, in bp of notional. ``--ours`` leaves the peers out.
"""

import sys
import warnings

import numpy as np

import ql_levy_fp as lfp
from ql_levy_fp.calibration.helpers import terms_of
from ql_levy_fp.calibration.quotes import Quotes
from ql_levy_fp.model import frame_of

from . import truths
from .common import caps_between, shared_market, timed
from .joint_fits import STRIKES
from .out_of_sample import BERMUDANS, END
from .peer_gaussian import G2
from .peer_sabr import Sabr, fit_smiles
from .peers import fit_peer, rmse

BANDS = {"under 1Y": (0, 1), "1Y to 4Y": (1, 5), "5Y to 10Y": (5, 10.5), "beyond": (10.5, np.inf)}
COLUMNS = ("market", "model", "parameters", "caps", *BANDS, "all", "left out", "correlation", "Bermudan", "CPU s")


def by_expiry(errors, caps, swaptions):
    """The RMSE of the caps, of the swaptions in each band of expiries, and of all."""
    expiries, own = np.array([terms_of(helper).last_expiry for helper in swaptions]), errors[len(caps) :]
    bands = [rmse(own[(first <= expiries) & (expiries < end)]) for first, end in BANDS.values()]
    return rmse(errors[: len(caps)]), *bands, rmse(errors)


def split(swaptions):
    """The swaptions to fit, and those of a seeded quarter of the swaps."""
    swaps = list(dict.fromkeys(terms_of(helper).smile for helper in swaptions))
    chosen = {swaps[number] for number in np.random.default_rng(0).permutation(len(swaps))[::4]}
    left_out = [helper for helper in swaptions if terms_of(helper).smile in chosen]
    return [helper for helper in swaptions if helper not in left_out], left_out


def left_out_error(caps, swaptions, horizon, factors):
    kept, left_out = split(swaptions)
    model, quotes = lfp.calibrate(caps + kept, factors=factors, horizon=horizon).model, Quotes(left_out)
    return 1e4 * rmse(quotes.values(model.dynamics, frame_of(model), 1e-6).vol - quotes.vol)


def our_row(market, name, caps, swaptions, factors):
    fit, seconds = timed(lfp.calibrate, caps + swaptions, factors=factors)
    index, strike = BERMUDANS[name]
    price = 1e4 * lfp.LevyEngine(fit.model).npv(truths.bermudan(market.indexes[index], strike, 1, END))
    errors = by_expiry(np.array(fit.errors["error_bp"]), caps, swaptions)
    left_out = left_out_error(caps, swaptions, fit.model.horizon, factors)
    label = f"{factors} factor(s){'' if fit.converged else ', not converged'}"
    return name, label, len(fit.parameters), *errors, left_out, fit.correlation, price, seconds


def peer_rows(name, caps, swaptions):
    g2, of_caps, of_swaptions = fit_peer(G2, caps + swaptions), fit_peer(Sabr, caps), fit_smiles(swaptions)
    yield name, "G2++", len(g2.parameters), *by_expiry(g2.errors, caps, swaptions), None, None, None, g2.seconds
    errors = by_expiry(np.append(of_caps.errors, of_swaptions.errors), caps, swaptions)
    count, seconds = len(of_caps.parameters) + len(of_swaptions.parameters), of_caps.seconds + of_swaptions.seconds
    yield name, "SABR", count, *errors, None, None, None, seconds


def main():
    warnings.simplefilter("ignore", lfp.LevyWarning)  # of far strikes and poor fits, which the table shows
    rows = []
    for name in BERMUDANS:
        if (market := shared_market(name)) is None:
            continue
        caps, swaptions = caps_between(market, *STRIKES[name]), market.swaption_helpers("cube")
        for factors in (1, 2):
            rows.append(our_row(market, name, caps, swaptions, factors))
            print(*rows[-1], file=sys.stderr)
        if "--ours" not in sys.argv:
            rows += peer_rows(name, caps, swaptions)
    print(lfp.Table(COLUMNS, rows, dict.fromkeys(COLUMNS[3:], ".2f") | {"Bermudan": ".1f", "CPU s": ".1f"}))


if __name__ == "__main__":
    main()
