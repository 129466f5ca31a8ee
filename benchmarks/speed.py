"""The kernel and the calibration beside the printed propositions and PyFENG, and their growth with the quotes.

Times are the least CPU time of several runs. PyFENG is under the GPL, and only this script imports it.
"""

import tracemalloc
import warnings

import numpy as np
from pyfeng import NigCos
from scipy.interpolate import CubicSpline

import ql_levy_fp as lfp
from ql_levy_fp.dynamics.factor_model import FactorModel
from tests.reference import printed
from tests.support import plain

from .common import caps_between, least_time, shared_market, timed
from .trust import requoted

FRAME, PERIODS = plain.frame(30), plain.periods(np.arange(1, 60) / 2)
STRIKES = np.array([-1.5, -1, 0, 0.5, 1, 1.5, 2, 3, 4, 5, 6, 7, 10]) / 100
PAPER = {
    "alpha": 150,
    "beta": 40,
    "delta": 0.004,
    "a": -0.1,
    "a_d": 0.01,
    "a_l": 0.002,
}  # a set of the reference prices
ACCURACY = 1e-10


def surface(dynamics, tolerance=ACCURACY):
    return plain.caplets(dynamics, FRAME, PERIODS, STRIKES, tolerance=tolerance)[0]


def printed_surface():
    common = {**PAPER, "horizon": 30, "basic_tenor": 0.5, "accrual": 0.5, "discount": plain.discount}
    terms = zip(PERIODS.expiry.tolist(), PERIODS.forward.tolist(), strict=True)
    return np.array([[printed.caplet("a", fixing=t, forward=f, strike=k, **common) for k in STRIKES] for t, f in terms])


def pyfeng_pricer(dynamics):
    """With ``a = 0``, a caplet is a call on an exponential NIG process under its forward measure.

    Returns a function from the number of cosine terms to the surface. The models are set up outside the timing.
    """
    driver, (bond, coupon) = dynamics.driver, FactorModel(dynamics, FRAME).state.coupon_loadings(PERIODS)[0].T
    beta, size = driver.beta + bond, coupon - bond
    gamma = np.sqrt(driver.alpha**2 - beta**2)
    terms = zip(size * np.sqrt(driver.delta / gamma), size * driver.delta * beta / gamma, gamma, strict=True)
    models = [NigCos(sigma=sigma, theta=theta, nu=1 / (driver.delta * g)) for sigma, theta, g in terms]
    rows = list(zip(models, 1 + PERIODS.accrual * PERIODS.forward, PERIODS.expiry, PERIODS.discount, strict=True))

    def price(count):
        for model in models:
            model.n_cos, model.pricing_formula = count, "lefloch"
        return np.array([discount * model.price(1 + STRIKES / 2, spot, time) for model, spot, time, discount in rows])

    return price


def against_pyfeng(label, parameters):
    dynamics = lfp.parametric(**parameters)
    exact, peer = surface(dynamics, 1e-14), pyfeng_pricer(dynamics)

    def error(count):
        return float(abs(peer(count) - exact).max())

    low, high = 1, 2
    while error(high) > ACCURACY and high < 2**14:
        low, high = high, 2 * high
    if error(high) > ACCURACY:
        print(f"{label}: PyFENG stays at an error of {error(high):.1e} with {high} terms")
        return []
    while high - low > 1:
        low, high = (low, middle) if error(middle := (low + high) // 2) <= ACCURACY else (middle, high)
    ours = least_time(30, surface, dynamics), float(abs(surface(dynamics) - exact).max())
    return [(label, f"PyFENG, {high} terms", ours[0], least_time(10, peer, high), ours[1], error(high))]


def denser(caps, factor):
    """The same surface with ``factor`` times the strikes, by splines through each smile."""
    smiles = {}
    for cap in caps:
        smiles.setdefault(str(cap.maturity), []).append(cap)
    result = []
    for smile in smiles.values():
        first, vols = smile[0], CubicSpline([cap.strike for cap in smile], [cap.vol for cap in smile])
        for strike in np.linspace(first.strike, smile[-1].strike, factor * len(smile)):
            result.append(lfp.CapHelper(first.maturity, strike, float(vols(strike)), first.index, first.discount_curve))
    return result


def growth(caps):
    rows = []
    for helpers in (caps, denser(caps, 10)):
        tracemalloc.start()
        fit = lfp.calibrate(helpers)
        megabytes = tracemalloc.get_traced_memory()[1] / 1e6
        tracemalloc.stop()
        rows.append((len(helpers), fit.rmse_bp, fit.evaluations, least_time(2, lfp.calibrate, helpers), megabytes))
    formats = {"RMSE bp": ".2f", "evaluations": "d", "CPU s": ".2f", "peak MB": ".0f"}
    return lfp.Table(("quotes", *formats), rows, formats)


def main():
    warnings.simplefilter("ignore", lfp.CalibrationWarning)
    dynamics, (slow, slow_seconds) = lfp.parametric(**PAPER), timed(printed_surface)
    exact = surface(dynamics, 1e-14)
    errors = (float(abs(prices - exact).max()) for prices in (surface(dynamics, 1e-12), slow))
    rows = [
        ("59 x 13 caplets", "printed propositions", least_time(20, surface, dynamics, 1e-12), slow_seconds, *errors)
    ]
    rows += against_pyfeng("59 x 13, constant NIG", PAPER | {"a": 0.0})
    rows += against_pyfeng("59 x 13, milder NIG", {"alpha": 600, "beta": 50, "delta": 0.03, "a": 0.0, "a_d": 0.02})
    if market := shared_market("eur-2025-02-10"):
        caps, yardstick = caps_between(market, highest=0.05), ("100 printed caplets", 100 * slow_seconds / slow.size)
        model, cold = lfp.calibrate(caps).model, least_time(3, lfp.calibrate, caps)
        # Another day: rates 5 bp higher, short vols 2 bp higher, and noise.
        for quote in market.quotes.values():
            quote.setValue(quote.value() + 5 * quote.basis_point)
        noise = np.random.default_rng(0).normal(0, 1e-5, len(caps))
        tomorrow = requoted(caps, noise + np.linspace(2e-4, 0, len(caps)))
        warm = least_time(5, lfp.calibrate, tomorrow, start=model, inertia=1)
        for label, seconds in (("cold calibration", cold), ("warm calibration", warm)):
            rows.append((label, yardstick[0], seconds, yardstick[1], None, None))
    formats = {"ours ms": ".1f", "peer ms": ".1f", "times faster": ".1f", "our error": ".0e", "peer error": ".0e"}
    rows = [(task, peer, 1e3 * ours, 1e3 * theirs, theirs / ours, *rest) for task, peer, ours, theirs, *rest in rows]
    print(lfp.Table(("task", "peer", *formats), rows, formats))
    if market:
        print(f"\n{growth(caps)}")


if __name__ == "__main__":
    main()
