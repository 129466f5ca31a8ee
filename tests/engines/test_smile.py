"""Digital caplets, the density of a fixing, and the exported optionlet volatility."""

import numpy as np
import pytest
import QuantLib as ql
from scipy.integrate import simpson
from scipy.stats import lognorm

import ql_levy_fp as lfp

from ..support.engine_cases import EXACT, NIG, NOTIONAL, TODAY, Desk, floating, gaussian_value, schedule, store_fixings

low_spreads = pytest.mark.filterwarnings("ignore:variant b")


@pytest.mark.parametrize("gearing", [1.0, -2.0])
def test_digitals_against_gaussian_quadrature(gearing):
    desk = Desk(lfp.hull_white(0.07, 0.009))
    store_fixings(desk.six, 0.02)
    leg = desk.leg(TODAY - 50, gearings=[gearing], spreads=[0.012 * (1 - gearing)])
    results = desk.engine.digital(ql.Collar(leg, [0.015], [0.005]), cash_rate=0.01)
    for coupon, value in zip(floating(leg), results.caplets["npv"], strict=True):
        payoff = lambda rate: 0.01 * (rate > 0.015) - 0.01 * (rate < 0.005)  # noqa: E731
        assert abs(value - gaussian_value(desk, coupon, payoff, [0.015, 0.005], 0.07, 0.009)) < EXACT
    assert results.npv == pytest.approx(sum(results.caplets["npv"]))


def caplet_leg(desk, index, fixing):
    start = index.valueDate(fixing)
    if index is desk.estr:
        return ql.OvernightLeg([NOTIONAL], schedule(start, "3M", "3M"), index)
    return desk.leg(start, "6M")


@low_spreads
@pytest.mark.parametrize(
    ("variant", "a_l", "rate", "name"),
    [("a", 0.02, 0.012, "six"), ("b", 30, 0.012, "six"), ("b", 30, -0.02, "six"), ("a", 0.0, 0.012, "estr")],
)
def test_digitals_and_densities_are_derivatives_of_caplets(variant, a_l, rate, name):
    desk = Desk(lfp.parametric(variant, **NIG | {"a_l": a_l}))
    desk.rate.setValue(rate)
    index, fixing, step = getattr(desk, name), ql.Date(16, 9, 2019), 1e-6
    leg = caplet_leg(desk, index, fixing)
    annuity = NOTIONAL * floating(leg)[0].accrualPeriod() * desk.discount.discount(leg[0].date())
    for strike in rate + np.array([-0.02, -0.003, 0.0005, 0.004]):
        caps = [ql.Cap(leg, [strike + shift]) for shift in (-step, 0, step)]
        digitals = [desk.engine.digital(cap) for cap in caps]
        slope = (desk.engine.npv(caps[0]) - desk.engine.npv(caps[2])) / (2 * step)
        assert digitals[1].npv == pytest.approx(slope, abs=1e-6 * annuity)
        assert digitals[1].caplets[0]["probability"] == pytest.approx(slope / annuity, abs=1e-6)
        curvature = (digitals[0].npv - digitals[2].npv) / (2 * step) / annuity
        assert lfp.fixing_density(desk.model, index, fixing, strike) == pytest.approx(curvature, rel=1e-4, abs=1e-6)


def test_the_density_has_mass_one_and_the_forward_as_its_mean():
    desk = Desk()
    fixing, rates = ql.Date(16, 9, 2019), np.linspace(-0.3, 0.3, 3001)
    density = lfp.fixing_density(desk.model, desk.six, fixing, rates)
    assert simpson(density, x=rates) == pytest.approx(1, abs=1e-8)
    assert simpson(density * rates, x=rates) == pytest.approx(desk.six.fixing(fixing), abs=1e-8)
    assert lfp.fixing_density(desk.model, desk.six, fixing, [[-9.0], [-3.0]]).tolist() == [[0], [0]]


def test_the_hull_white_density_is_a_shifted_lognormal():
    desk = Desk(lfp.hull_white(0.1, 0.01))
    fixing, rates = ql.Date(16, 9, 2019), np.linspace(-0.05, 0.08, 14)
    start = desk.six.valueDate(fixing)
    end = desk.six.maturityDate(start)
    t, s, u = ((date - TODAY) / 365 for date in (fixing, start, end))
    deviation = 0.01 * (np.exp(-0.1 * s) - np.exp(-0.1 * u)) / 0.1 * np.sqrt(np.expm1(0.2 * t) / 0.2)
    tau = (end - start) / 360
    law = lognorm(deviation, -1 / tau, (1 / tau + desk.six.fixing(fixing)) * np.exp(-(deviation**2) / 2))
    np.testing.assert_allclose(lfp.fixing_density(desk.model, desk.six, fixing, rates), law.pdf(rates), atol=1e-9)


def test_densities_that_do_not_exist():
    desk = Desk()
    for date, cause in (TODAY, "has fixed"), (TODAY + 4000, "horizon"), (TODAY - 30, "Missing"):
        with pytest.raises(lfp.PricingError, match=cause):
            lfp.fixing_density(desk.model, desk.six, date, [0.01])
    with pytest.raises(lfp.InputError, match="finite decimals"):
        lfp.fixing_density(desk.model, desk.six, TODAY + 90, [np.nan])
    desk.model.update(lfp.parametric(**NIG | {"a_d": 0, "a_l": 0}))
    with pytest.raises(lfp.PricingError, match="certain"):
        lfp.fixing_density(desk.model, desk.six, TODAY + 90, [0.01])


@pytest.mark.parametrize(
    ("dynamics", "strikes"), [(None, None), (None, np.linspace(-0.02, 0.05, 8)), (lfp.hull_white(0.05, 0.01), None)]
)
def test_the_exported_surface_keeps_to_its_stated_error(dynamics, strikes):
    desk = Desk(dynamics, horizon="5Y")
    surface = lfp.optionlet_volatility(desk.model, desk.six, strikes)
    stock = ql.BachelierCapFloorEngine(desk.discount, ql.OptionletVolatilityStructureHandle(surface))
    rng, caplets = np.random.default_rng(1), []
    for days, strike in zip(rng.integers(7, 1630, 400).tolist(), rng.uniform(0.0, 0.025, 400), strict=True):
        caplets.append(ql.Cap(desk.leg(ql.TARGET().adjust(TODAY + days), "6M", notionals=[1e4]), [strike]))
        caplets[-1].setPricingEngine(stock)
    errors = np.subtract([caplet.NPV() for caplet in caplets], desk.engine.price_book(caplets)["npv"])
    assert surface.price_error_bp / 5 < abs(errors).max() < 1.5 * surface.price_error_bp
    if dynamics:  # no smile, and no spread loading that makes vols jump with the length of each period
        assert surface.price_error_bp < 0.1
    assert "interpolation error" in repr(surface)
    with pytest.raises(RuntimeError, match="outside the curve domain"):
        surface.volatility(1.0, 0.5)


def test_surfaces_that_cannot_be_exported():
    desk = Desk()
    with pytest.raises(lfp.InputError, match="overnight"):
        lfp.optionlet_volatility(desk.model, desk.estr)
    with pytest.raises(lfp.InputError, match="two different"):
        lfp.optionlet_volatility(desk.model, desk.six, [0.01, 0.01])
    with pytest.raises(lfp.PricingError, match="no index"):
        lfp.optionlet_volatility(desk.model, ql.Euribor1Y(desk.forwarding))
