"""Simulation over 30 years: its peak memory and time, and the bias of its time steps. The market is synthetic."""

import multiprocessing
import resource
import sys
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import QuantLib as ql

import ql_levy_fp as lfp
from ql_levy_fp.market.periods import resolve_periods
from ql_levy_fp.methods.simulation.measure import Rates
from ql_levy_fp.methods.simulation.scheme import Scheme
from ql_levy_fp.model import factor_model

from .common import timed

NIG = lfp.NormalInverseGaussian.from_tails(variance=3e-5, up=60, down=80)
HUMP = lfp.HumpedVolatility(a=-0.2, b=0.2, c=0.4, d=0.4)
MODELS = {
    "paper's family, variant b": lfp.parametric("b", a=-0.03, a_d=0.02, a_l=20, driver=NIG),
    "piecewise, inverted driver": lfp.piecewise(
        driver=lfp.PiecewiseDriver([5], [lfp.CGMY.from_tails(variance, 60, 80) for variance in (2e-5, 4e-5)]),
        knots=[1, 30],
        loadings=[1.0, 0.7],
        spread=0.1,
    ),
    "two factors, variant a": lfp.multi_factor(
        [lfp.Factor(NIG, HUMP), lfp.Factor(lfp.Brownian(0.006), lfp.ExponentialVolatility(0.5, 0.3), 0.05)]
    ),
}


def setting(dynamics):
    """A model and a 30-year cap on Euribor 6M."""
    today = ql.Settings.instance().evaluationDate = ql.Date(15, 9, 2016)
    discount, forward = (ql.FlatForward(today, rate, ql.Actual365Fixed()) for rate in (0.01, 0.012))
    index = ql.Euribor6M(ql.YieldTermStructureHandle(forward))
    model = lfp.LevyForwardPriceModel(dynamics, discount, [index], ql.Period("30Y"))
    spot = index.valueDate(today)
    schedule = ql.MakeSchedule(spot, spot + ql.Period("30Y"), index.tenor(), calendar=index.fixingCalendar())
    return model, ql.Cap(ql.IborLeg([1.0], schedule, index)[1:], [0.02])


def measure(name, paths):
    model, cap = setting(MODELS[name])
    found, seconds = timed(lfp.MonteCarloCapFloorEngine(model, paths).results, cap)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    gap = (found.npv - lfp.LevyCapFloorEngine(model).npv(cap)) / found.error_estimate
    return name, paths, peak / 1e6, seconds, found.error_estimate / found.npv, gap


def memory():
    """Each row is measured in a fresh process, with the interpreter and the libraries included."""
    rows = []
    for name in MODELS:
        for paths in (100_000, 1_000_000):
            with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as fresh:
                rows.append(fresh.submit(measure, name, paths).result())
    formats = {"peak MB": ".0f", "CPU s": ".1f", "standard error": ".2%", "errors from Fourier": "+.1f"}
    return lfp.Table(["model", "paths", *formats], rows, formats)


def bias():
    """The simulated model has step functions for volatilities, so the Fourier engine prices it without noise."""
    model, cap = setting(lfp.multi_factor([lfp.Factor(NIG, HUMP)]))
    exact = np.array(lfp.LevyCapFloorEngine(model).results(cap).caplets["npv"])
    coupons = [ql.as_floating_rate_coupon(flow) for flow in cap.floatingLeg()]
    periods = resolve_periods(coupons, model.indexes["EURIBOR6M"], model.discount_curve)
    rates = [Rates(periods.index, periods.start, periods.end, periods.fraction, periods.expiry)]
    rows = []
    for tolerance in (1e-2, 1e-3, 1e-4, 1e-5):
        edges = Scheme(factor_model(model).factors, periods.expiry, rates, "balanced", tolerance).edges

        def held(time, start, edges=edges):
            step = np.clip(np.searchsorted(edges, time), 1, len(edges) - 1)
            return HUMP((edges[step - 1] + edges[step]) / 2, start)

        stepped, _ = setting(lfp.multi_factor([lfp.Factor(NIG, held)]))
        found = np.array(lfp.LevyCapFloorEngine(stepped).results(cap).caplets["npv"])
        rows.append((tolerance, len(edges) - 1, found.sum() / exact.sum() - 1, abs(found / exact - 1).max()))
    formats = {"tolerance": ".0e", "steps": "d", "bias of the cap": "+.1e", "worst caplet": ".1e"}
    return lfp.Table(list(formats), rows, formats)


def main():
    print(memory(), bias(), sep="\n\n")


if __name__ == "__main__":
    main()
