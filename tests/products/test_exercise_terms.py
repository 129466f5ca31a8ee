"""Exercise inside a period, exercise fees and American exercise."""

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
    swap,
    two_curve_model,
)
from ..support.engine_cases import move_to, schedule

pytestmark = pytest.mark.filterwarnings(
    "error::ql_levy_fp.ModelWarning", "ignore:variant b", "ignore:a swaption is priced", "ignore:a Bermudan is priced"
)


def hull_white():
    model, index = two_curve_model(lfp.hull_white(KAPPA, SIGMA))
    return lfp.LevyEngine(model), index, model.discount_curve


def plain(index, payer=True, start="1Y", years=4, strike=0.022, **terms):
    """The standard twin of ``nonstandard(index)``."""
    return swap(index, start, years, strike, payer, notional=NOTIONAL, **terms)


def on(underlying, date, **terms):
    return lfp.Contract(ql.Swaption(underlying, ql.EuropeanExercise(date)), **terms)


def american(underlying, first, last, **terms):
    return lfp.Contract(ql.Swaption(underlying, ql.AmericanExercise(first, last)), **terms)


@pytest.mark.parametrize("payer", [True, False])
def test_inside_a_period_quantlibs_rule_is_followed_with_a_warning(payer):
    engine, index, curve = hull_white()
    underlying = plain(index, payer)
    dates = [date + 100 for date in notice_dates(underlying)]  # the last delivers one floating coupon alone
    swaption = bermudan(underlying, dates)
    with pytest.warns(lfp.ModelWarning, match="floating leg starts on 2018-03-15, before the fixed.*broken_period"):
        results = engine.results(swaption)
    expected = gaussian_price(nonstandard(index, payer=payer), swaption.exercise(), curve)
    assert results.npv == pytest.approx(expected, abs=0.05)
    assert results.exercises["swap_rate"][-1] is None
    assert engine.npv(lfp.Contract(swaption, broken_period="skip")) == results.npv


def test_exercise_just_after_an_unadjusted_fixed_start():
    curve = flat_curve(0.02)
    index, start = prompt_index(curve), ql.Date(16, 9, 2017)  # a Saturday
    engine = lfp.LevyEngine(lfp.LevyForwardPriceModel(lfp.hull_white(KAPPA, SIGMA), curve, [index], "7Y"))
    twin = nonstandard(index, start=start, fixed_schedule=schedule(start, "4Y", "1Y", ql.Unadjusted))
    fixed, floating = (twin.fixedSchedule(), 0.022, twin.fixedDayCount()), (twin.floatingSchedule(), index, 0.0)
    underlying = ql.VanillaSwap(ql.Swap.Payer, NOTIONAL, *fixed, *floating, ql.Actual360())
    swaption = ql.Swaption(underlying, ql.EuropeanExercise(start + 2))
    with pytest.warns(lfp.ModelWarning, match="leaves out the fixed one.*on or before 2017-09-16"):
        assert engine.npv(swaption) == pytest.approx(gaussian_price(twin, swaption.exercise(), curve), abs=0.05)
    whole = engine.npv(ql.Swaption(underlying, ql.EuropeanExercise(start)))
    assert 0 < engine.npv(lfp.Contract(swaption, broken_period="stub")) - whole < 1.5  # two days of interest and risk


@pytest.mark.parametrize("overnight", [False, True])
@pytest.mark.parametrize("days", [30, 200, 1400])
def test_stubs_are_the_swap_that_starts_on_the_spot_date(overnight, days):
    engine, _, curve = hull_white()
    index = ql.Estr(curve) if overnight else ql.Euribor6M(curve)
    whole = plain(index, spread=0.001)
    date = ql.TARGET().adjust(whole.startDate() + days)
    begin = index.valueDate(date)
    fixed, floating = (
        ql.Schedule([begin, *(day for day in dates if day > begin)])
        for dates in (whole.fixedSchedule(), whole.floatingSchedule())
    )
    # On one curve, a par coupon of an index with the stub's own tenor is worth the two bonds that an overnight one is.
    legs = ([NOTIONAL], fixed, 0.022, whole.fixedDayCount(), [NOTIONAL], floating, ql.Estr(curve), 0.001)
    twin = ql.Swaption(ql.OvernightIndexedSwap(ql.Swap.Payer, *legs), ql.EuropeanExercise(date))
    assert engine.npv(on(whole, date, broken_period="stub")) == pytest.approx(engine.npv(twin), abs=1e-7)


@needs_exercise
@pytest.mark.parametrize("variant", ["a", "b"])
def test_stubs_and_a_fee_in_a_fitted_smile_agree_with_simulation(variant):
    model, index = fitted_model(variant)
    underlying = nonstandard(index, [1, 0.6], [-0.002, 0.0], [1.5, 1.0], 0.001, exchanges=(True, True))
    date = ql.TARGET().adjust(underlying.startDate() + 250)
    paths = lfp.simulate(model, [date], 50_000)
    value = delivered_on_paths(paths, date, underlying, index, index.valueDate(date)) - 3.0
    mean, error = mean_and_error(paths.deflator(date) * np.maximum(value, 0))
    swaption = ql.NonstandardSwaption(underlying, ql.EuropeanExercise(date))
    price = lfp.LevyEngine(model).npv(lfp.Contract(swaption, broken_period="stub", exercise_fees=3.0))
    assert abs(price - mean) < 4 * error < 0.06 * mean


def test_exercise_on_the_fixing_dates_has_no_stubs():
    model, index = two_curve_model(nig())
    engine, swaption = lfp.LevyEngine(model), bermudan(plain(index))
    assert engine.npv(lfp.Contract(swaption, broken_period="stub")) == engine.npv(swaption)


def test_a_stub_with_a_lockout_is_refused():
    engine, _, curve = hull_white()
    underlying = plain(ql.Estr(curve), years=1, lockout=2)
    with pytest.raises(lfp.PricingError, match="lockout"):
        engine.npv(on(underlying, underlying.startDate() + 60, broken_period="stub"))


@pytest.mark.parametrize("payer", [True, False])
@pytest.mark.parametrize("lag", [0, 60])
def test_fees_and_rebates_match_quantlibs_gaussian_engine(payer, lag):
    engine, index, curve = hull_white()
    underlying, fees = plain(index, payer), [150.0, 0.0, -20.0, 5.0]
    exercise = ql.BermudanExercise(notice_dates(underlying))
    rebated = ql.RebatedExercise(exercise, [-fee for fee in fees], lag, ql.TARGET())
    price = engine.npv(lfp.Contract(ql.Swaption(underlying, rebated), exercise_fees=np.array(fees)))
    assert price == pytest.approx(gaussian_price(nonstandard(index, payer=payer), rebated, curve), abs=0.05)
    paid_at_once = engine.npv(lfp.Contract(ql.Swaption(underlying, exercise), exercise_fees=fees))
    assert (abs(price - paid_at_once) < 1e-9) == (lag == 0)


@needs_exercise
def test_a_bond_is_called_by_paying_its_face_as_the_fee():
    engine, index, curve = hull_white()
    bond = nonstandard(index, floating_sizes=[0] * 4, exchanges=(False, True), payer=False)
    exercise = ql.RebatedExercise(ql.BermudanExercise(notices(bond)), [-NOTIONAL] * 4, 2, ql.TARGET())
    call = lfp.Contract(ql.NonstandardSwaption(bond, exercise), exercise_fees=NOTIONAL)
    assert engine.npv(call) == pytest.approx(gaussian_price(bond, exercise, curve), abs=0.05)
    with pytest.raises(lfp.PricingError, match=r"RebatedExercise.*2017-09-13.*exercise_fees"):
        engine.npv(call.instrument)


@pytest.mark.skipif(hasattr(ql.NonstandardSwaption, "exercise"), reason="this QuantLib shows the exercise")
def test_a_quantlib_that_hides_the_exercise_is_named():
    engine, index, _ = hull_white()
    with pytest.raises(lfp.PricingError, match=r"install 1\.44"):
        engine.npv(ql.NonstandardSwaption(nonstandard(index), ql.EuropeanExercise(TODAY + 300)))


def test_a_rebate_is_earned_even_when_no_period_is_left():
    engine, index, curve = hull_white()
    underlying = plain(index)
    date = underlying.maturityDate() - 30
    assert engine.npv(on(underlying, date, exercise_fees=-10.0)) == pytest.approx(10 * curve.discount(date), abs=1e-9)
    assert engine.npv(on(underlying, date, exercise_fees=10.0)) == 0


def test_fees_that_cannot_be_right_are_refused():
    engine, index, _ = hull_white()
    underlying = plain(index)
    free = bermudan(underlying)
    rebated = ql.Swaption(underlying, ql.RebatedExercise(free.exercise(), [-4.0, -3.0, -2.0, -1.0]))
    for cause, swaption, fees in [
        ("has -4 for 2017-09-13.*a rebate of -4, which is a fee of 4", rebated, [-4, -3, -2, -1]),
        ("has 2.5 for 2019-09-12", rebated, [4, 3, 2.5, 1]),
        ("has 0 for", rebated, 0.0),
        ("4 exercise dates but 3", free, [1, 2, 3]),
        ("takes one number", ql.Swaption(underlying, ql.AmericanExercise(TODAY, TODAY + 99)), [1, 2]),
        ("finite", free, [1, 2, 3, np.nan]),
        ("finite", free, {TODAY: 1.0}),
        ("applies to", underlying, 1.0),
    ]:
        with pytest.raises(lfp.InputError, match=cause):
            engine.npv(lfp.Contract(swaption, exercise_fees=fees))
    with pytest.raises(lfp.InputError, match="'skip' or 'stub'"):
        lfp.Contract(free, broken_period="short")


@pytest.mark.parametrize("kind", ["european", "bermudan", "stub", "american"])
def test_an_attached_contract_keeps_its_terms(kind):
    rate = ql.SimpleQuote(0.023)
    index = ql.Euribor6M(flat_curve(rate))
    engine = lfp.LevyEngine(lfp.LevyForwardPriceModel(nig(), flat_curve(0.02), [index], "8Y"))
    underlying = plain(index)
    contract = {
        "european": lfp.Contract(european(underlying), exercise_fees=30.0),
        "bermudan": lfp.Contract(bermudan(underlying), exercise_fees=[30.0, 20.0, 10.0, 0.0]),
        "stub": on(underlying, underlying.startDate(), broken_period="stub"),
        "american": american(underlying, TODAY + 400, TODAY + 420, broken_period="stub"),
    }[kind]
    engine.attach(contract)
    for level in 0.023, 0.03:
        rate.setValue(level)
        assert ql.Instrument.NPV(contract.instrument) == pytest.approx(engine.npv(contract), abs=1e-8)


@pytest.mark.parametrize("payer", [True, False])
def test_an_american_on_whole_periods_is_exact(payer):
    curve = flat_curve(0.02)
    index = prompt_index(curve)
    engine = lfp.LevyEngine(lfp.LevyForwardPriceModel(lfp.hull_white(KAPPA, SIGMA), curve, [index], "7Y"))
    underlying, first, last = plain(index, payer, years=3), TODAY + 300, TODAY + 1000
    results = engine.results(american(underlying, first, last, broken_period="skip"))
    dates = sorted({*(first + days for days in range(0, 701, 100)), *list(underlying.floatingSchedule())[:4]})
    expected = gaussian_price(nonstandard(index, [1] * 3, payer=payer), ql.BermudanExercise(dates), curve)
    assert results.npv == pytest.approx(expected, abs=0.05)
    assert len(results.exercises) == 5
    with pytest.warns(lfp.ModelWarning, match="falls inside a period"):
        assert engine.npv(ql.Swaption(underlying, ql.AmericanExercise(first, last))) == results.npv


@pytest.mark.parametrize(
    ("variant", "overnight", "start", "terms"),
    [
        ("a", False, "6M", {"broken_period": "stub"}),
        ("b", False, "-3M", {"broken_period": "stub", "exercise_fees": 5.0}),
        ("a", True, "-3M", {"broken_period": "stub"}),
        ("a", True, "6M", {"broken_period": "skip", "exercise_fees": -50.0}),
    ],
)
def test_an_american_is_within_its_stated_error_of_daily_exercise(variant, overnight, start, terms):
    model, index = two_curve_model(nig(variant, driver=lfp.NormalInverseGaussian.from_tails(5e-5, 300, 400)))
    engine, underlying = (
        lfp.LevyEngine(model),
        plain(ql.Estr(model.discount_curve) if overnight else index, True, start, 3),
    )
    first = max(underlying.startDate(), TODAY)
    calendar = ql.TARGET() if terms["broken_period"] == "stub" else ql.NullCalendar()
    days = list(calendar.businessDayList(first, first + 400))
    results = engine.results(american(underlying, first, first + 400, **terms))
    daily = engine.npv(lfp.Contract(bermudan(underlying, days), **terms))
    assert abs(results.npv - daily) < results.error_estimate < 0.1
    assert len(results.exercises) < 0.6 * len(days)
    assert 0 < sum(results.exercises["probability"]) <= 1.001


@pytest.mark.parametrize("include_today", [False, True])
def test_an_american_before_in_and_after_its_window(include_today):
    engine, index, _ = hull_white()
    first, last = TODAY + 403, TODAY + 407  # Monday to Friday
    contract = american(plain(index, strike=0.01), first, last, broken_period="stub")
    ql.Settings.instance().includeReferenceDateEvents = include_today
    try:
        for date, left in (first - 1, 5), (first, 4 + include_today), (last, 0 + include_today), (last + 1, 0):
            move_to(date)
            results = engine.results(contract)
            assert len(results.exercises) == left
            assert (results.npv > 400) if left else (results.npv == 0)
    finally:
        ql.Settings.instance().includeReferenceDateEvents = False


def test_an_american_has_risk_and_theta_counts_its_stubs():
    rate = ql.SimpleQuote(0.023)
    index = ql.Euribor6M(flat_curve(rate))
    model = lfp.LevyForwardPriceModel(lfp.hull_white(0.0, SIGMA), flat_curve(0.02), [index], "6Y")
    contract = american(plain(index, years=2), TODAY + 365, TODAY + 765, broken_period="stub")
    engine, values = lfp.LevyEngine(model), []
    for level in 0.0231, 0.0229:
        rate.setValue(level)
        values.append(engine.npv(contract))
    rate.setValue(0.023)
    assert lfp.Risk(contract, model, [rate]).delta()["delta"][0] == pytest.approx(-np.diff(values)[0] / 2, rel=1e-3)

    ending = american(plain(index, years=2, strike=0.0), TODAY + 365, TODAY + 407, broken_period="stub")
    move_to(TODAY + 406)
    (row,) = lfp.Risk(ending, model).theta()
    assert row["exercise"] == pytest.approx(engine.npv(ending), abs=0.2)


def test_an_americans_derivatives_in_the_parameters_are_close_to_bumping():
    engine, index, _ = hull_white()
    contract, model = american(plain(index, years=2), TODAY + 365, TODAY + 765, broken_period="stub"), engine.model
    dynamics, price = model.dynamics, engine.npv(contract)
    row = max(lfp.Risk(contract, model).parameters(), key=lambda row: abs(row["per_percent"]))
    model.update(dynamics.with_parameters({row["parameter"]: 1.001 * row["value"]}))
    assert row["per_percent"] == pytest.approx(10 * (engine.npv(contract) - price), rel=0.01)


@pytest.mark.parametrize("tails", [(90, 120), (25, 25)])
def test_grids_sized_on_a_rough_law_give_the_same_price(tails, monkeypatch):
    driver = lfp.NormalInverseGaussian.from_tails(5e-5, *tails)
    model, index = two_curve_model(
        lfp.piecewise(driver=driver, knots=[1], loadings=[1.0], spread=0.1, mean_reversion=0.06), "8Y"
    )
    swaption = bermudan(plain(index), [TODAY + 30 * month for month in range(1, 58)])
    contract, engine = lfp.Contract(swaption, broken_period="stub"), lfp.LevyEngine(model)
    rough = engine.results(contract)
    monkeypatch.setattr("ql_levy_fp.methods.induction.bermudans._MANY_DATES", 1000)
    assert 0 < abs(engine.npv(contract) - rough.npv) < rough.error_estimate < 0.01
