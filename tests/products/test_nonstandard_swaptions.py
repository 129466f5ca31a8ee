"""Non-standard swaptions: against QuantLib's Gaussian engine and simulation, and in every engine, book and risk."""

import gc
import weakref

import numpy as np
import pytest
import QuantLib as ql

import ql_levy_fp as lfp

from ..reference.nonstandard import (
    KAPPA,
    NOTIONAL,
    SIGMA,
    delivered_on_paths,
    gaussian_price,
    needs_exercise,
    nonstandard,
    notices,
)
from ..reference.swaptions import TODAY, fitted_model, flat_curve, mean_and_error, nig, swap, two_curve_model
from ..support.engine_cases import at_the_money, move_to, store_fixings

pytestmark = [
    needs_exercise,
    pytest.mark.filterwarnings("ignore:variant b", "ignore:a swaption is priced", "ignore:a Bermudan or a like"),
]

FALLING = [1, 0.8, 0.5, 0.2]
SWAPS = {
    "amortising": {"sizes": FALLING},
    "accreting": {"sizes": FALLING[::-1], "payer": False},
    "step-up": {"rates": [0.01, 0.02, 0.03, 0.035]},
    "geared": {"gearings": [1.5, 0, -0.5, 1], "spreads": [0.001, 0.02, 0.03, -0.002]},
    "exchanges": {"sizes": FALLING, "floating_sizes": [1, 0.79, 0.51, 0.2], "exchanges": (True, True)},
    "final exchange": {"floating_sizes": [1, 1, 1, 0.99], "exchanges": (False, True), "payer": False},
}
EVERYTHING = {**SWAPS["exchanges"], **SWAPS["step-up"], "gearings": [1.2, 0.8], "spreads": [0.002, -0.001, 0.0]}


def bermudan(underlying, *settlement):
    return ql.NonstandardSwaption(underlying, ql.BermudanExercise(notices(underlying)), *settlement)


def european(underlying, date=None):
    return ql.NonstandardSwaption(underlying, ql.EuropeanExercise(date or notices(underlying)[0]))


@pytest.mark.parametrize("make", [european, bermudan])
@pytest.mark.parametrize("name", SWAPS)
def test_hull_white_matches_quantlibs_gaussian_engine(name, make):
    model, index = two_curve_model(lfp.hull_white(KAPPA, SIGMA))
    swaption = make(nonstandard(index, **SWAPS[name]))
    expected = gaussian_price(swaption.underlyingSwap(), swaption.exercise(), model.discount_curve)
    assert lfp.LevyEngine(model).npv(swaption) == pytest.approx(expected, abs=0.05)
    assert expected > 40


@pytest.mark.parametrize("variant", ["a", "b"])
def test_a_fitted_smile_agrees_with_simulation(variant):
    model, index = fitted_model(variant)
    underlying = nonstandard(index, **EVERYTHING | {"rates": [-0.003, -0.001, 0.001, 0.003]})
    engine, dates, half = lfp.LevyEngine(model), notices(underlying), 25_000
    paths = lfp.simulate(model, dates, 2 * half)
    values = [paths.deflator(date) * delivered_on_paths(paths, date, underlying, index) for date in dates]
    gaps = np.maximum(values, 0).T - [engine.npv(european(underlying, date)) for date in dates]
    assert (abs(gaps.mean(axis=0)) < 4 * gaps.std(axis=0) / np.sqrt(2 * half)).all()

    # A rule of exercise is fitted on one half of the paths and valued on the other, with the Europeans as controls.
    flow = np.zeros(2 * half)
    for date, value in reversed(list(zip(dates, values, strict=True))):
        state = paths.state(date)[0]
        knots = np.quantile(state, np.linspace(0, 1, 16)[1:-1])
        basis = np.column_stack([np.ones(2 * half), state, np.maximum(state[:, None] - knots, 0)])
        waiting = basis @ np.linalg.lstsq(basis[:half], flow[:half], rcond=None)[0]
        flow = np.where(value > np.maximum(waiting, 0), value, flow)
    slopes = np.linalg.lstsq(gaps[:half], flow[:half] - flow[:half].mean(), rcond=None)[0]
    lower, error = mean_and_error((flow - gaps @ slopes)[half:])
    price = engine.npv(bermudan(underlying))
    assert -4 * error < price - lower < 4 * error + 0.005 * price < 0.03 * price


@pytest.mark.parametrize("variant", ["a", "b"])
def test_a_plain_swap_has_the_standard_swaptions_price(variant):
    model, index = two_curve_model(nig(variant))
    engine, plain = lfp.LevyEngine(model), swap(index, "1Y", 4, 0.022, spread=0.001, notional=NOTIONAL)
    for swaption in (make(nonstandard(index, spreads=0.001)) for make in (european, bermudan)):
        standard = engine.results(ql.Swaption(plain, swaption.exercise()))
        assert engine.results(swaption).exercises.rows == standard.exercises.rows
        assert engine.npv(swaption) == standard.npv


def test_an_overnight_swap_has_the_price_of_the_amortising_ois():
    model, _ = two_curve_model(nig())
    index, engine = ql.Estr(model.discount_curve), lfp.LevyEngine(model)
    ours = nonstandard(index, FALLING, spreads=0.001)
    sizes = NOTIONAL * np.array(FALLING)
    fixed = (sizes.tolist(), ours.fixedSchedule(), 0.022, ours.fixedDayCount())
    ois = ql.OvernightIndexedSwap(
        ql.Swap.Payer, *fixed, sizes.repeat(2).tolist(), ours.floatingSchedule(), index, 0.001
    )
    swaption = bermudan(ours)
    assert engine.npv(swaption) == pytest.approx(engine.npv(ql.Swaption(ois, swaption.exercise())), abs=1e-9)


@pytest.mark.parametrize("seed", range(8))
def test_random_swaps_keep_parity_and_the_bounds_of_a_bermudan(seed):
    rng = np.random.default_rng(seed)
    model, index = two_curve_model(nig("ab"[seed % 2]))
    sizes = rng.uniform(0, 1, 4) * (np.arange(4) != seed)  # one year may have no notional
    terms = {"rates": rng.normal(0.023, 0.01, 4), "gearings": rng.normal(1, 1, 8), "spreads": rng.normal(0, 0.005, 8)}
    terms |= {"floating_sizes": sizes * rng.uniform(0.98, 1.02, 4), "exchanges": (rng.random(2) < 0.5).tolist()}
    payer, receiver = (nonstandard(index, sizes, payer=side, **terms) for side in (True, False))
    payer.setPricingEngine(ql.DiscountingSwapEngine(model.discount_curve))
    engine = lfp.LevyEngine(model)
    assert engine.npv(european(payer)) - engine.npv(european(receiver)) == pytest.approx(payer.NPV(), abs=1e-8)
    for underlying in payer, receiver:
        europeans = engine.price_book(european(underlying, date) for date in notices(underlying))["npv"]
        assert max(europeans) - 0.01 <= engine.npv(bermudan(underlying)) <= sum(europeans) + 0.01


def test_the_swap_rate_is_the_single_rate_that_breaks_even():
    model, index = two_curve_model(nig())
    rate = lfp.LevyEngine(model).results(bermudan(nonstandard(index, **EVERYTHING))).exercises["swap_rate"][0]
    fair = nonstandard(index, **EVERYTHING | {"rates": rate})
    fair.setPricingEngine(ql.DiscountingSwapEngine(model.discount_curve))
    assert fair.NPV() == pytest.approx(0, abs=1e-9)


@pytest.mark.parametrize("days", [-1, 0, 1])
@pytest.mark.parametrize("number", [1, 3])
def test_before_on_and_after_an_exercise_date(number, days):
    model, index = two_curve_model(nig())
    engine, underlying = lfp.LevyEngine(model), nonstandard(index, **EVERYTHING)
    dates, swaption = notices(underlying), bermudan(underlying)
    move_to(dates[number] + days)
    store_fixings(index, 0.02, last=dates[number] + days)
    left = dates[number + (days >= 0) :]
    assert engine.results(swaption).exercises["exercise_date"] == [date.to_date() for date in left]
    expected = engine.npv(ql.NonstandardSwaption(underlying, ql.BermudanExercise(left))) if left else 0
    assert engine.npv(swaption) == expected


@pytest.mark.parametrize("make", [european, bermudan])
@pytest.mark.parametrize("variant", ["a", "b"])
def test_attached_it_is_live_in_python_and_in_cpp(variant, make):
    rate = ql.SimpleQuote(0.02)
    forwarding = ql.RelinkableYieldTermStructureHandle(flat_curve(0.023).currentLink())
    index = ql.Euribor6M(forwarding)
    model = lfp.LevyForwardPriceModel(nig(variant), flat_curve(rate), [index], "8Y")
    engine, swaption, seen = lfp.LevyEngine(model), make(nonstandard(index, **EVERYTHING)), set()
    engine.attach(swaption)
    for change in (
        lambda: rate.setValue(0.015),
        lambda: forwarding.linkTo(flat_curve(0.028).currentLink()),
        lambda: model.update(lfp.hull_white(0.02, 0.01)),
        lambda: move_to(TODAY + 200),
    ):
        change()
        assert swaption.NPV() == ql.Instrument.NPV(swaption) == pytest.approx(engine.npv(swaption), abs=1e-8)
        seen.add(round(swaption.NPV(), 3))
    assert len(seen) == 4
    with pytest.raises(lfp.PricingError, match="helpers_for"):
        swaption.calibrationBasket(None, None, "Naive")
    alive = weakref.ref(swaption)
    del swaption
    gc.collect()
    assert alive() is None


def test_settlement_is_read_without_disturbing_the_swaption():
    model, index = two_curve_model(nig())
    engine, underlying = lfp.LevyEngine(model), nonstandard(index, FALLING)
    cash = bermudan(underlying, ql.Settlement.Cash, ql.Settlement.CollateralizedCashPrice)
    gsr = ql.Gsr(model.discount_curve, [], [ql.makeQuoteHandle(0.02)], [ql.makeQuoteHandle(0.0)])
    cash.setPricingEngine(ql.Gaussian1dNonstandardSwaptionEngine(gsr, 8))
    own = cash.NPV()
    cash.freeze()
    with pytest.raises(lfp.PricingError, match="unfreeze"):
        engine.npv(cash)
    assert cash.NPV() == own
    cash.unfreeze()
    assert engine.npv(cash) == engine.npv(bermudan(underlying))
    assert cash.NPV() == own


def test_one_that_was_attached_after_its_expiry_does_not_revive_unread():
    model, index = two_curve_model(nig())
    swaption = bermudan(nonstandard(index), ql.Settlement.Cash, ql.Settlement.ParYieldCurve)
    move_to(TODAY + 2000)
    lfp.LevyEngine(model).attach(swaption)
    assert swaption.NPV() == 0
    move_to(TODAY)
    with pytest.raises(lfp.PricingError, match="attach it again"):
        swaption.NPV()


def test_refusals_name_their_cause():
    model, index = two_curve_model(nig(), "6Y")
    plain = nonstandard(index)
    refused = {
        "par-yield": bermudan(plain, ql.Settlement.Cash, ql.Settlement.ParYieldCurve),
        "go together": bermudan(plain, ql.Settlement.Cash),
        "negative notional": bermudan(nonstandard(index, [1, -1])),
        "notional of nan": bermudan(nonstandard(index, [1, np.nan])),
        "not a finite number": bermudan(nonstandard(index, rates=[0.02, np.inf])),
        "a gearing that": bermudan(nonstandard(index, gearings=[1, 1, np.nan])),
        "horizon": bermudan(nonstandard(index, [1] * 7)),
        "no index EURIBOR3M": bermudan(nonstandard(ql.Euribor3M(model.discount_curve))),
    }
    errors = lfp.Book([*refused.values(), european(plain)]).price(model).trades["error"]
    assert [cause in error for cause, error in zip(refused, errors, strict=False)] == [True] * len(refused)
    assert errors[-1] is None


@pytest.mark.parametrize("variant", ["a", "b"])
def test_risk_agrees_with_bumping(variant):
    rate = ql.SimpleQuote(0.023)
    index = ql.Euribor6M(flat_curve(rate))
    model = lfp.LevyForwardPriceModel(nig(variant), flat_curve(0.02), [index], "8Y")
    underlying = nonstandard(index, **EVERYTHING)
    book = lfp.Book([european(underlying), lfp.Contract(bermudan(underlying), exercise_fees=10.0)], [2, -1])
    risk, values = lfp.Risk(book, model, [rate]), []
    for level in 0.0231, 0.0229, 0.023:
        rate.setValue(level)
        values.append(book.price(model).npv)
    assert risk.delta()["delta"][0] == pytest.approx((values[0] - values[1]) / 2, rel=1e-3)
    assert risk.parallel()["gamma"][-1] == pytest.approx(values[0] + values[1] - 2 * values[2], rel=0.05)
    theta = sum(risk.theta()["theta"])
    move_to(TODAY + 1)
    assert theta == pytest.approx(book.price(model).npv - values[2], abs=1e-3)


def test_theta_over_an_exercise_date_holds_all_that_is_delivered():
    model, index = two_curve_model(nig())
    underlying = nonstandard(index, **EVERYTHING | {"rates": [0.0, 0.005]})
    underlying.setPricingEngine(ql.DiscountingSwapEngine(model.discount_curve))
    date = notices(underlying)[0]
    move_to(date - 1)
    (row,) = lfp.Risk(lfp.Contract(european(underlying), exercise_fees=25.0), model).theta()
    assert row["exercise"] == pytest.approx(underlying.NPV() - 25, abs=0.2)
    assert abs(row["theta"]) < 0.2


def test_quotes_are_chosen_for_it_and_give_a_vega_and_a_range():
    market = lfp.load_sample()
    underlying = nonstandard(market.indexes["EURIBOR6M"], [1, 0.5], rates=[-0.002, 0.0])
    book = lfp.Book([european(underlying), lfp.Contract(bermudan(underlying), exercise_fees=[1.0, 0.5])])
    helpers = market.helpers_for(book)
    tenors = {str(helper.tenor) for helper in market.helpers_for(european(underlying)) if helper.kind == "swaption"}
    assert {"1Y", "2Y"} <= tenors
    fit = lfp.calibrate(at_the_money(helpers))
    assert sum(lfp.Risk(book, fit.model).vega(fit)["vega"]) > 0
    for row, npv in zip(lfp.price_range(book, fit), book.price(fit.model).trades["npv"], strict=True):
        assert row["low"] <= npv <= row["high"]
