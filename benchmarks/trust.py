"""How far the default fit can be trusted: quotes left out, restarts, noise, and the choice of driver.

Figures are in bp of normal vol. A move is the largest over all caplets up to the longest cap, at every quoted strike.
"""

import warnings

import numpy as np
import QuantLib as ql

import ql_levy_fp as lfp
from ql_levy_fp.calibration.quotes import Quotes
from ql_levy_fp.market.dates import months
from ql_levy_fp.model import frame_of

from .common import MAIN_MARKETS, caps_between, shared_market, timed

DRIVERS = ("nig", "nig+brownian", "kou", "cgmy", "kobol", "nig+nig")


def model_vols(model, helpers):
    return 1e4 * Quotes(helpers).values(model.dynamics, frame_of(model), 1e-9).vol


def caplet_vols(model, caps):
    """The model's vol of every caplet inside the quoted range."""
    index, curve, longest = caps[0].index, caps[0].discount_curve, max(months(cap.maturity) for cap in caps)
    ends = [ql.Period(end, ql.Months) for end in range(12, round(longest) + 1, 6)]
    strikes = {cap.strike for cap in caps}
    return model_vols(model, [lfp.CapletHelper(end, strike, 0.01, index, curve) for end in ends for strike in strikes])


def requoted(caps, changes):
    """New helpers whose vols differ by ``changes``."""
    pairs = zip(caps, changes, strict=True)
    return [lfp.CapHelper(c.maturity, c.strike, c.vol + change, c.index, c.discount_curve) for c, change in pairs]


def split_by_strike(caps):
    """Every other strike from the first; and the strikes between them."""
    kept = sorted({cap.strike for cap in caps})[::2]
    between = [cap for cap in caps if cap.strike not in kept and cap.strike < kept[-1]]
    return [cap for cap in caps if cap.strike in kept], between


def split_by_maturity(caps):
    """Every other maturity from the first, and the last; and the maturities between them."""
    lengths = sorted({months(cap.maturity) for cap in caps})
    kept = {*lengths[::2], lengths[-1]}
    return [c for c in caps if months(c.maturity) in kept], [c for c in caps if months(c.maturity) not in kept]


def held_out_rmse(fitted, left_out, **options):
    errors = model_vols(lfp.calibrate(fitted, **options).model, left_out) - [1e4 * cap.vol for cap in left_out]
    return float(np.sqrt(np.mean(errors**2)))


def main():
    warnings.simplefilter("ignore", lfp.CalibrationWarning)
    stability, drivers = [], []
    for name in MAIN_MARKETS:
        if (market := shared_market(name)) is None:
            continue
        caps = caps_between(market, highest=0.05)
        model = lfp.calibrate(caps).model
        before = caplet_vols(model, caps)

        def move(helpers, caps=caps, before=before, **options):
            return float(abs(caplet_vols(lfp.calibrate(helpers, **options).model, caps) - before).max())

        noisy = [requoted(caps, np.random.default_rng(seed).normal(0, 1e-5, len(caps))) for seed in range(10)]
        stability.append(
            (
                name,
                held_out_rmse(*split_by_strike(caps)),
                held_out_rmse(*split_by_maturity(caps)),
                move(caps, start=model),
                move(caps, start=lfp.calibrate(noisy[0], start=model).model),
                max(move(helpers, start=model, inertia=1) for helpers in noisy),
            )
        )
        for driver in DRIVERS:
            fit, seconds = timed(lfp.calibrate, caps, driver=driver, robust=False)
            unseen = held_out_rmse(*split_by_strike(caps), driver=driver, robust=False)
            drivers.append((name, driver, len(fit.parameters), fit.rmse_bp, unseen, seconds, fit.converged))
    columns = ("strikes left out", "maturities left out", "restart", "return from nearby", "0.1 bp noise, worst of 10")
    print(lfp.Table(("market", *columns), stability, dict.fromkeys(columns, ".3f")), end="\n\n")
    formats = {"RMSE": ".2f", "strikes left out": ".2f", "CPU s": ".1f"}
    print(lfp.Table(("market", "driver", "parameters", *formats, "converged"), drivers, formats))


if __name__ == "__main__":
    main()
