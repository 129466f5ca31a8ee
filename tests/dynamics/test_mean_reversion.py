"""Mean reversion in the piecewise family is Hull-White's."""

import numpy as np
import pytest
import QuantLib as ql
from scipy.integrate import quad

import ql_levy_fp as lfp
from ql_levy_fp.dynamics.volatility import PiecewiseVolatility

from ..methods.test_kernel_gradients import check_gradient
from ..support import plain

KNOTS, LOADINGS = [0.5, 2.0, 7.0, 40.0], [1.0, 1.4, 0.8, 0.5]


@pytest.mark.parametrize("reversion", [None, 0.0, 1e-9, -0.08, 0.15, 0.9])
def test_a_bonds_loading_is_the_integral_of_the_forward_rates(reversion):
    frame, times = plain.frame(30, 0.25, 0.5), np.array([0.0, 0.5, 1.3, 7.0, 29.0, 31.0])
    volatility = PiecewiseVolatility(KNOTS, LOADINGS, 0.1, reversion)

    def forward(time):
        return np.exp(-(reversion or 0) * time) * np.interp(time, KNOTS, LOADINGS)

    expected = [quad(forward, time, frame.horizon, points=KNOTS, epsabs=0, epsrel=1e-13)[0] for time in times]
    assert volatility.bond(frame, times) == pytest.approx(expected, rel=1e-12, abs=0)


@pytest.mark.parametrize("reversion", [-0.03, 0.0, 0.12])
def test_a_brownian_driver_gives_quantlibs_hull_white(reversion):
    today = ql.Settings.instance().evaluationDate = ql.Date(1, 3, 2024)
    curve = ql.YieldTermStructureHandle(ql.FlatForward(today, 0.03, ql.Actual365Fixed()))
    conventions = (ql.EURCurrency(), ql.NullCalendar(), ql.Unadjusted, False, ql.Actual360())
    index = ql.IborIndex("Plain", ql.Period("6M"), 0, *conventions, curve)
    swap = ql.MakeVanillaSwap(ql.Period("6Y"), index, 0.035, ql.Period("4Y"))
    swaption = ql.Swaption(swap, ql.EuropeanExercise(index.fixingDate(swap.startDate())))
    gsr = ql.Gsr(curve, [], [ql.makeQuoteHandle(0.011)], [ql.makeQuoteHandle(reversion)], 11.0)
    swaption.setPricingEngine(ql.Gaussian1dSwaptionEngine(gsr, 2048))
    dynamics = lfp.piecewise(driver=lfp.Brownian(0.011), knots=[1, 5], loadings=[1, 1], mean_reversion=reversion)
    model = lfp.LevyForwardPriceModel(dynamics, curve, [index], "11Y")
    assert lfp.LevySwaptionEngine(model).npv(swaption) == pytest.approx(swaption.NPV(), rel=2e-5)


@pytest.mark.parametrize(("variant", "index"), [("a", "IBOR"), ("b", "IBOR"), ("a", None)])
def test_the_gradient_matches_differences(variant, index):
    driver = lfp.PiecewiseDriver([2], [lfp.NormalInverseGaussian(150, 10, 0.02), lfp.Brownian(0.01)])
    dynamics = lfp.piecewise(variant, driver=driver, knots=KNOTS, loadings=LOADINGS, spread=0.3, mean_reversion=0.07)
    periods = plain.periods(np.array([1.0, 6.8]), 0.5, spread=0.002, index=index)
    check_gradient(dynamics, plain.frame(12, 0.25, 0.5), periods, np.array([0.0, 0.03]))


def test_a_reversion_in_percent_is_refused():
    with pytest.raises(lfp.InputError, match=r"give 0\.03 for 3%"):
        lfp.piecewise(driver=lfp.Brownian(0.01), knots=[0], loadings=[1], mean_reversion=3)
