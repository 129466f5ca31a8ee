"""CMS trades in a model with a fitted smile: simulation, static replication, risk, the choice of quotes and ranges."""

from types import SimpleNamespace

import numpy as np
import pytest
import QuantLib as ql
import scipy

import ql_levy_fp as lfp
from ql_levy_fp.model import factor_model
from tests.support.cms_cases import BP, CmsDesk, par_rate, received, swap_behind
from tests.support.engine_cases import NIG, NOTIONAL, TODAY, floating, move_to, store_fixings

pytestmark = pytest.mark.filterwarnings("ignore::ql_levy_fp.LevyWarning")

OFFSETS = (-0.01, -0.005, 0.0, 0.005, 0.01)


@pytest.fixture(scope="module", params=["a", "b"])
def fitted(request):
    """A desk whose model is fitted to skewed smiles, from 100 bp below the money to 100 bp above."""
    before, desk = ql.Settings.instance().evaluationDate, CmsDesk()
    helpers = [
        lfp.SwaptionHelper(ql.Period(expiry), ql.Period("5Y"), x, 0.007 + 0.06 * x + 4 * x**2, desk.six, desk.discount)
        for expiry in ("1Y", "3Y")
        for x in OFFSETS
    ]
    desk.fit = lfp.calibrate(helpers, variant=request.param, horizon=ql.Period("9Y"))
    desk.model, desk.engine = desk.fit.model, lfp.LevyEngine(desk.fit.model)
    move_to(before)
    return desk


@pytest.fixture
def desk(fitted):
    move_to(TODAY)
    return fitted


def one_coupon(desk, kind="ibor"):
    leg = desk.cms_leg(desk.index(kind), TODAY + 1099, "6M")
    return leg, floating(leg)[0]


@pytest.mark.parametrize(("fitted", "kind"), [("a", "overnight"), ("b", "own")], indirect=["fitted"])
def test_against_simulation(desk, kind):
    leg, coupon = one_coupon(desk, kind)
    index, date = ql.as_swap_index(coupon.index()), coupon.fixingDate()
    paths = lfp.simulate(desk.model, [date], paths=60_000)
    rate = par_rate(
        index,
        date,
        lambda paid: paths.bond(date, paid) / desk.discount.discount(paid),
        lambda part: paths.forward(date, ql.as_iborindex(part.index()), part.accrualStartDate(), part.accrualEndDate()),
    )
    unit = NOTIONAL * coupon.accrualPeriod() * paths.deflator(date) * paths.bond(date, coupon.date())
    cases = {received(leg): rate, ql.Cap(leg, [0.025]): rate - np.minimum(rate, 0.025)}
    cases[ql.Floor(leg, [0.005])] = np.maximum(0.005 - rate, 0)
    for instrument, payoff in cases.items():
        values = unit * payoff
        assert desk.engine.npv(instrument) == pytest.approx(values.mean(), abs=4 * values.std() / len(values) ** 0.5)


def replication(desk, coupon):
    """Static replication on the model's own swaptions. Only the payment over the annuity comes from its loadings."""
    index, date, state = ql.as_swap_index(coupon.index()), coupon.fixingDate(), factor_model(desk.model).state
    law = state.law(np.zeros(1), np.array([(date - TODAY) / 365]), np.ones(1), 1e-13)
    x = np.sqrt(law.variance[0]) * np.sinh(np.linspace(-3.8, 3.8, 1001))

    def martingale(loading):
        return np.exp(loading * x - law(np.array([loading], float))[0, 0])

    def bond(paid):
        return martingale(state.bond_loadings(np.array([(paid - TODAY) / 365]))[0])

    def forward(part):
        start, end, tau = part.accrualStartDate(), part.accrualEndDate(), part.accrualPeriod()
        return ((1 + tau * part.rate()) * bond(start) / bond(end) - 1) / tau

    fixed = [ql.as_coupon(flow) for flow in swap_behind(index, date).leg(0)]
    annuity = sum(part.accrualPeriod() * desk.discount.discount(part.date()) * bond(part.date()) for part in fixed)
    paid = NOTIONAL * coupon.accrualPeriod() * desk.discount.discount(coupon.date()) * bond(coupon.date())
    ratio = scipy.interpolate.CubicSpline(par_rate(index, date, bond, forward), paid / annuity)

    def payers(strikes):
        book = [ql.Swaption(swap_behind(index, date, float(k)), ql.EuropeanExercise(date)) for k in strikes]
        return np.array(desk.engine.price_book(book)["npv"])

    def strip(strike):
        """The swaptions beyond a caplet's own strike."""
        nodes, weights = np.polynomial.legendre.leggauss(60)
        width, share = ratio.x[-1] - strike, (nodes + 1) / 2
        strikes = strike + width * share**2
        amounts = 2 * ratio(strikes, 1) + (strikes - strike) * ratio(strikes, 2)
        return (weights * width * share * amounts) @ payers(strikes)

    return SimpleNamespace(at_strike=lambda strike: ratio(strike) * payers([strike])[0], strip=strip)


def test_a_caplet_and_its_part_beyond_the_quotes_against_static_replication(desk):
    leg, coupon = one_coupon(desk, "overnight")
    swaptions, forward = replication(desk, coupon), coupon.indexFixing()
    results = desk.engine.results(ql.Cap(leg, [strike := forward + 0.003]))
    assert results.npv == pytest.approx(swaptions.at_strike(strike) + swaptions.strip(strike), abs=1e-4 * BP)
    assert results.beyond_quotes_value == pytest.approx(swaptions.strip(forward + OFFSETS[-1]), abs=1e-4 * BP)
    assert 0.1 < results.beyond_quotes_value / results.convexity_value < 1


@pytest.mark.parametrize("fitted", ["a"], indirect=True)
def test_the_range_shows_the_wings_and_a_cap_on_the_coupon_narrows_it(desk):
    legs = (desk.cms_leg(start=TODAY + 1099, length="6M", **terms) for terms in ({}, {"caps": [0.02], "floors": [0.0]}))
    plain, collared = lfp.price_range([received(leg) for leg in legs], desk.fit)
    assert plain["low"] < plain["npv"] < plain["high"] and "wings" in plain["undetermined"]
    assert "heavier wings" in plain["high_model"] or "lighter wings" in plain["low_model"]
    assert collared["high"] - collared["low"] < plain["high"] - plain["low"]


@pytest.mark.parametrize("fitted", ["a"], indirect=True)
def test_vega_agrees_with_recalibration(desk):
    book, quote, prices = lfp.Book(ql.Cap(one_coupon(desk)[0], [0.015])), desk.fit.helpers[-2].quote, []
    vega, vol = lfp.Risk(book, desk.model).vega(desk.fit)["vega"], quote.value()
    for step in 1e-5, -1e-5:
        quote.setValue(vol + step)
        prices.append(book.price(lfp.calibrate(desk.fit.helpers, start=desk.model, horizon=ql.Period("9Y")).model).npv)
    quote.setValue(vol)
    assert vega[-2] == pytest.approx((prices[0] - prices[1]) / 0.2, rel=0.02)


@pytest.mark.parametrize("variant", ["a", "b"])
def test_delta_gamma_and_theta_agree_with_moving_the_market(variant):
    desk = CmsDesk(lfp.parametric(variant, **NIG))
    index = desk.index("own")
    store_fixings(index, 0.015)
    store_fixings(desk.six, 0.012)
    start = TODAY - 177  # so that one coupon is paid, and the next fixes, within a week
    swap = ql.Swap(desk.leg(start, "18M"), desk.cms_leg(index, start, "18M", caps=[0.02]))
    book = lfp.Book([swap, ql.Floor(desk.cms_leg(index, length="1Y"), [0.01])], [1.0, -2.0])
    quotes, base = [desk.ois, desk.rate, desk.own_rate], book.price(desk.model).npv
    risk = lfp.Risk(book, desk.model, quotes)
    for quote, row in zip(quotes, risk.delta(), strict=True):
        level, moved = quote.value(), []
        for step in 1e-4, -1e-4, 0:
            quote.setValue(level + step)
            moved.append(book.price(desk.model).npv)
        assert row["delta"] == pytest.approx((moved[0] - moved[1]) / 2, abs=1e-6) and row["delta"]
        gamma = lfp.Risk(book, desk.model, [quote]).parallel()["gamma"]
        assert gamma == pytest.approx([moved[0] + moved[1] - 2 * base], abs=1e-6)

    theta = risk.theta(TODAY + 7)
    paid, cms = floating(swap.leg(0)), floating(swap.leg(1))
    assert not index.hasHistoricalFixing(cms[1].fixingDate())
    assert theta["cash"] == pytest.approx([NOTIONAL * cms[0].accrualPeriod() * (0.015 - 0.012), 0])
    for coupon in paid[1], cms[1]:
        coupon.index().addFixing(coupon.fixingDate(), coupon.index().fixing(coupon.fixingDate()))
    move_to(TODAY + 7)
    assert sum(theta["value_change"]) == pytest.approx(book.price(desk.model).npv - base, abs=1e-6)


def test_helpers_for_takes_whole_smiles_and_a_horizon_that_holds_the_last_swap(shared):
    market = lfp.load_market(shared / "markets" / "eur-2025-02-10")
    index, today = market.indexes["EURIBOR6M"], ql.Settings.instance().evaluationDate
    rate = ql.EuriborSwapIsdaFixA(ql.Period("10Y"), index.forwardingTermStructure(), market.discount_curve)
    dates = ql.MakeSchedule(today + 740, today + 1105, ql.Period("6M"), calendar=ql.TARGET())
    swap = ql.Swap(ql.IborLeg([1.0], dates, index), ql.CmsLeg([1.0], dates, rate, ql.Actual360()))
    fit = lfp.calibrate(market.helpers_for(swap))
    offsets = {quote.strike_offset for quote in fit.model.fitted_to.quotes if (quote.expiry, quote.tenor) == (2, 10)}
    assert min(offsets) < -0.019 and max(offsets) > 0.019
    results = lfp.LevyEngine(fit.model).results(swap)
    assert 0 < results.beyond_quotes_value < 0.2 * results.convexity_value


def test_theta_fixes_each_index_of_one_name_on_its_own_curves():
    desk = CmsDesk()
    book = [received(desk.cms_leg(desk.index(kind), TODAY + 6, "6M")) for kind in ("ibor", "own")]
    alone = [lfp.Risk(swap, desk.model).theta(TODAY + 7)["theta"][0] for swap in book]
    assert lfp.Risk(book, desk.model).theta(TODAY + 7)["theta"] == pytest.approx(alone, abs=1e-9)
