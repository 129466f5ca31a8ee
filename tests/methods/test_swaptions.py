"""European swaptions: prices, contract terms, refusals and books."""

import numpy as np
import pytest
import QuantLib as ql

import ql_levy_fp as lfp
from ql_levy_fp.methods.fourier.kernel import exercise_boundaries
from ql_levy_fp.methods.fourier.roots import sign_changes
from ql_levy_fp.methods.swap_loadings import term_loadings
from ql_levy_fp.model import factor_model
from ql_levy_fp.products.swaptions.product import SwaptionProduct

from ..reference.swaptions import (
    TODAY,
    bermudan,
    european,
    fitted_model,
    flat_curve,
    mean_and_error,
    nig,
    notice_dates,
    prompt_index,
    schedule,
    swap,
    swap_on_paths,
    two_curve_model,
)
from ..support.pairs import opaque

pytestmark = pytest.mark.filterwarnings("ignore:variant b")


@pytest.mark.parametrize(("rate", "reversion", "sigma"), [(0.03, 0.03, 0.01), (-0.004, 0.3, 0.006)])
def test_hull_white_matches_jamshidian(rate, reversion, sigma):
    curve = flat_curve(rate)
    index = prompt_index(curve)
    engine = lfp.LevySwaptionEngine(lfp.LevyForwardPriceModel(lfp.hull_white(reversion, sigma), curve, [index], "31Y"))
    peer = ql.JamshidianSwaptionEngine(ql.HullWhite(curve, reversion, sigma))
    for start, years in [("1M", 1), ("1Y", 10), ("10Y", 20)]:
        for strike in (rate - 0.005, rate, rate + 0.02):
            for payer in (True, False):
                swaption = european(swap(index, start, years, strike, payer))
                swaption.setPricingEngine(peer)
                assert engine.npv(swaption) == pytest.approx(swaption.NPV(), abs=1e-8)


@pytest.mark.parametrize("variant", ["a", "b"])
def test_a_fitted_model_agrees_with_simulation(variant):
    model, index = fitted_model(variant)
    engine, overnight = lfp.LevySwaptionEngine(model), ql.Eonia(model.discount_curve)
    swaps = [
        swap(index, "2Y", 5, 0.004),
        swap(index, "2Y", 5, -0.003, payer=False, spread=-0.002),
        swap(overnight, "2Y", 4, 0.0, spread=0.001),
    ]
    date = index.fixingDate(swaps[0].startDate())
    paths = lfp.simulate(model, [date], 100_000)
    for underlying, rate in zip(swaps, (index, index, overnight), strict=True):
        value = swap_on_paths(paths, date, underlying, rate)
        results = engine.results(ql.Swaption(underlying, ql.EuropeanExercise(date)))
        mean, error = mean_and_error(paths.deflator(date) * np.maximum(value, 0))
        assert abs(results.npv - mean) < 4 * error < 0.05 * mean
        last = underlying.maturityDate()
        weight = paths.deflator(date) * paths.bond(date, last) / model.discount_curve.discount(last)
        chance, error = mean_and_error(weight * (value > 0))
        assert abs(results.exercises["probability"][0] - chance) < 4 * error


@pytest.mark.parametrize("variant", ["a", "b"])
@pytest.mark.parametrize("strike", [-0.004, 0.0, 0.02])
def test_a_one_period_swaption_is_its_caplet(variant, strike):
    model, index = fitted_model(variant)
    dates = ql.Schedule([ql.Date(16, 9, 2019), ql.Date(16, 3, 2020)])
    for side, option in ((ql.Swap.Payer, ql.Cap), (ql.Swap.Receiver, ql.Floor)):
        underlying = ql.VanillaSwap(side, 1.0, dates, strike, ql.Actual360(), dates, index, 0.0, ql.Actual360())
        caplet = lfp.LevyCapFloorEngine(model).npv(option(underlying.floatingLeg(), [strike]))
        assert lfp.LevySwaptionEngine(model).npv(european(underlying)) == pytest.approx(caplet, abs=1e-12)


def test_every_sign_change_counts():
    """Spreads below one make a payer's swap negative again at high rates. Brownian motion allows plain quadrature."""
    model, index = two_curve_model(nig("b", 150.0, lfp.Brownian(0.008)), basis=-0.004)
    swaption = european(swap(index, "3Y", 5, 0.012))
    swaps = SwaptionProduct([swaption], model).read()[0].payoff.swaps
    terms = swaps.terms(model.dynamics.variant)
    batch = terms.batches[0]
    loadings = term_loadings(swaps, factor_model(model)).loadings[batch.term]
    values, variance = batch.value - 0.012 * batch.annuity, 0.008**2 * swaps.expiry[0]
    assert len(exercise_boundaries(loadings, variance * loadings**2 / 2, batch.row, values)[1]) >= 2
    x = np.linspace(-0.15, 0.25, 400_001)
    payoff = np.exp(-((x[:, None] - variance * loadings) ** 2) / (2 * variance)) @ values[0]
    expected = np.maximum(payoff, 0).sum() * (x[1] - x[0]) / np.sqrt(2 * np.pi * variance)
    assert lfp.LevySwaptionEngine(model).npv(swaption) == pytest.approx(expected, abs=1e-10)


def test_the_rule_of_signs_misses_no_root():
    rng = np.random.default_rng(3)
    sign, level = rng.choice([-1.0, 1.0], (7, 400)), rng.normal(size=(7, 400))
    rate = np.cumsum(rng.uniform(0.2, 2, (7, 400)), axis=0)
    x = np.linspace(-40, 40, 4001)[:, None]
    positive = sum(s * np.exp(a + (r - rate[3]) * x) for s, a, r in zip(sign, level, rate, strict=True)) > 0
    seen = (positive[1:] != positive[:-1]).sum(axis=0)
    assert seen.max() >= 3
    assert (np.bincount(sign_changes(sign, level, rate)[0], minlength=400) == seen).all()


@pytest.mark.parametrize("variant", ["a", "b"])
def test_payer_less_receiver_is_quantlibs_swap(variant):
    model, index = two_curve_model(nig(variant))
    engine, estr = lfp.LevySwaptionEngine(model), ql.Estr(model.discount_curve)
    dates = schedule(ql.Date(17, 9, 2018), 3, "1Y")
    makers = [
        lambda payer: swap(index, "2Y", 7, -0.002, payer, spread=-0.02, notional=1e6),
        lambda payer: swap(estr, "2Y", 7, 0.02, payer, spread=0.001, notional=1e6),
        lambda payer: ql.OvernightIndexedSwap(1 if payer else -1, [1e6, 5e5, 0.0], dates, 0.02, ql.Actual360(), estr),
    ]
    for make in makers:
        underlying = make(True)
        underlying.setPricingEngine(ql.DiscountingSwapEngine(model.discount_curve))
        payer, receiver = (engine.npv(european(make(side))) for side in (True, False))
        assert min(payer, receiver) > 100
        assert payer - receiver == pytest.approx(underlying.NPV(), abs=1e-7)


def test_an_overnight_swap_is_a_single_curve_ibor_swap():
    curve = flat_curve(0.02)
    index, dates = prompt_index(curve), schedule(ql.Date(17, 9, 2018), 5, "6M")
    engine = lfp.LevySwaptionEngine(lfp.LevyForwardPriceModel(nig(spread=0.0), curve, [index], "10Y"))
    ibor = ql.VanillaSwap(ql.Swap.Payer, 1.0, dates, 0.021, ql.Actual360(), dates, index, 0.001, ql.Actual360())
    overnight = ql.OvernightIndexedSwap(ql.Swap.Payer, 1.0, dates, 0.021, ql.Actual360(), ql.Estr(curve), 0.001)
    assert engine.npv(european(overnight)) == pytest.approx(engine.npv(european(ibor)), abs=1e-12)


def test_a_payment_lag_agrees_with_simulation_path_by_path():
    model, _ = two_curve_model(nig(), rate=0.06)
    index = ql.Estr(model.discount_curve)
    swaps = [swap(index, "2Y", 3, 0.06, lag=lag) for lag in (0, 5)]
    date, engine = swaps[0].startDate(), lfp.LevySwaptionEngine(model)
    paths = lfp.simulate(model, [date], 50_000)
    prompt, late = (paths.deflator(date) * np.maximum(swap_on_paths(paths, date, each, index), 0) for each in swaps)
    mean, error = mean_and_error(late - prompt)
    # The simulated forwards lack the timing adjustment from the exercise to each payment, which this bounds.
    convexity = 3 * 5e-5 * 2 * 7 / 365
    assert abs(engine.npv(european(swaps[1])) - engine.npv(european(swaps[0])) - mean) < 4 * error + convexity < -mean


def test_cash_at_the_collateralised_price_is_physical():
    model, index = two_curve_model(nig())
    engine, underlying = lfp.LevySwaptionEngine(model), swap(index, "2Y", 5, 0.02)
    cash = european(underlying, ql.Settlement.Cash, ql.Settlement.CollateralizedCashPrice)
    assert engine.npv(cash) == engine.npv(european(underlying))


def test_exercise_today_follows_quantlibs_setting_and_the_past_is_worthless():
    model, index = two_curve_model(nig())
    engine, underlying = lfp.LevySwaptionEngine(model), swap(index, "2D", 5, 0.01)
    underlying.setPricingEngine(ql.DiscountingSwapEngine(model.discount_curve))
    swaption = european(underlying)
    assert swaption.isExpired()
    assert engine.npv(swaption) == 0
    assert "expired" in repr(engine.results(swaption))
    ql.Settings.instance().includeReferenceDateEvents = True
    try:
        assert engine.npv(swaption) == pytest.approx(underlying.NPV(), abs=1e-14)
        assert engine.results(swaption).exercises["probability"] == [1]
        ql.Settings.instance().evaluationDate = TODAY + 1
        assert engine.npv(swaption) == 0
    finally:
        ql.Settings.instance().includeReferenceDateEvents = False


def test_a_coupon_that_fixes_before_exercise_is_warned_of_until_it_is_known():
    model, index = two_curve_model(nig())
    engine, underlying = lfp.LevySwaptionEngine(model), swap(index, "1Y", 1, 0.023)
    swaption = ql.Swaption(underlying, ql.EuropeanExercise(underlying.startDate()))
    with pytest.warns(lfp.ModelWarning, match="2017-09-15 comes after its first coupon fixes"):
        assert engine.npv(swaption) > engine.npv(european(underlying))

    ql.Settings.instance().evaluationDate = underlying.startDate() - 1
    with pytest.raises(lfp.PricingError, match=r"Missing Euribor6M.*September 13th, 2017"):
        engine.npv(swaption)
    index.addFixing(ql.Date(13, 9, 2017), 0.023)
    paths = lfp.simulate(model, [underlying.startDate()], 30_000)
    value = swap_on_paths(paths, underlying.startDate(), underlying)
    mean, error = mean_and_error(paths.deflator(underlying.startDate()) * np.maximum(value, 0))
    assert abs(engine.npv(swaption) - mean) < 4 * error < 0.2 * mean


def test_refusals_name_their_cause():
    model, index = two_curve_model(nig())
    engine, plain, estr = lfp.LevySwaptionEngine(model), swap(index, "2Y", 5, 0.02), ql.Estr(model.discount_curve)
    refused = {
        "par-yield": european(plain, ql.Settlement.Cash, ql.Settlement.ParYieldCurve),
        "go together": european(plain, ql.Settlement.Cash),
        "payoffAtExpiry": ql.Swaption(plain, ql.AmericanExercise(TODAY, TODAY + 300, True)),
        "beyond the model's horizon": european(swap(index, "10Y", 10, 0.02)),
        "no index EURIBOR3M": european(swap(ql.Euribor3M(model.discount_curve), "2Y", 5, 0.02)),
        "negative notional": european(swap(index, "2Y", 5, 0.02, notional=-1.0)),
        "averaging": european(swap(estr, "2Y", 2, 0.02, averaging=ql.RateAveraging.Simple)),
        "cannot be read": european(swap(ql.Euribor6M(), "2Y", 5, 0.02)),
        r"must be a ql\.Swaption": plain,
    }
    for cause, instrument in refused.items():
        with pytest.raises(lfp.LevyError, match=cause):
            engine.npv(instrument)
    factor = lfp.Factor(lfp.Brownian(0.01), opaque(lfp.ExponentialVolatility(1.0, 0.1)))
    model.update(lfp.multi_factor(factors=[factor, factor]))
    with pytest.raises(lfp.PricingError, match="simulate"):
        engine.npv(european(plain))


@pytest.mark.parametrize("rebates", [[0, 0, 1e-6], [-2e4, -1e4, 0], [0, 500, -500], [-1e-6] * 3])
def test_a_rebate_is_refused_and_not_dropped(rebates):
    model, index = two_curve_model(nig())
    engine, underlying = lfp.LevySwaptionEngine(model), swap(index, "2Y", 3, 0.02)
    exercise = ql.BermudanExercise(notice_dates(underlying))
    with pytest.raises(lfp.PricingError, match="RebatedExercise"):
        engine.npv(ql.Swaption(underlying, ql.RebatedExercise(exercise, rebates)))
    free = ql.Swaption(underlying, ql.RebatedExercise(exercise, [0.0] * 3))
    assert engine.npv(free) == engine.npv(bermudan(underlying))


def test_a_book_gives_each_price_and_each_failure():
    model, index = two_curve_model(nig("b"))
    engine, rng = lfp.LevySwaptionEngine(model), np.random.default_rng(1)
    indexes = [index, ql.Euribor6M(flat_curve(0.03)), ql.Estr(model.discount_curve)]  # two curves share a name
    book = [
        european(swap(indexes[n % 4 % 3], f"{n + 1}W", int(rng.integers(1, 5)), rng.uniform(0.003, 0.04), bool(n % 2)))
        for n in range(210)
    ]
    book[5:5] = [bermudan(swap(index, "1Y", 4, 0.02)), european(swap(ql.Euribor6M(), "2Y", 5, 0.02)), "a cap"]
    table = engine.price_book(book)
    for number in [5, *range(0, len(book), 29)]:
        assert table[number]["npv"] == pytest.approx(engine.npv(book[number]), abs=1e-12)
    assert "cannot be read" in table[6]["error"]
    assert "ql.Swaption" in table[7]["error"]
    assert sum(error is not None for error in table["error"]) == 2


def test_results_display():
    model, index = two_curve_model(nig())
    results = lfp.LevySwaptionEngine(model).results(bermudan(swap(index, "1Y", 3, 0.02)))
    assert "under the 2020-09-15 forward measure" in repr(results)
    assert "<table>" in results._repr_html_()
    pytest.importorskip("pandas")
    assert list(results.to_pandas()["probability"]) == results.exercises["probability"]


@pytest.mark.parametrize("ulps", [1, 100, 10**4, 10**5, 10**7])
def test_loadings_that_differ_by_rounding_hide_no_boundary(ulps):
    loadings = np.array([[1.74, 1.31, 0.97, 0.97, 0.7, 0.485, 0.485]])
    values = np.array([[-0.99967, 0.00066, -1.00912, 1.00387, 0.00066, 1.00662, -0.00592]])
    rng, row = np.random.default_rng(ulps), np.zeros(1, np.int64)
    (expected,) = exercise_boundaries(loadings, 0 * loadings, row, values)[1]
    for _ in range(20):
        moved = loadings + rng.integers(-ulps, ulps + 1, 7) * np.spacing(loadings)
        roots = exercise_boundaries(moved, 0 * moved, row, values)[1]
        assert roots[abs(roots) < 1] == pytest.approx([expected], abs=1e-7)
