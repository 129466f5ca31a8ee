"""What identifies an index, what swaptions refuse, and exercise beside a rolled date."""

import warnings

import numpy as np
import pytest
import QuantLib as ql

import ql_levy_fp as lfp

from ..reference.swaptions import bermudan, european, flat_curve, nig, notice_dates, swap, two_curve_model
from ..support.engine_cases import NOTIONAL, TODAY, Desk, flat, floating, schedule

pytestmark = pytest.mark.filterwarnings("error::ql_levy_fp.ModelWarning")


def twin_curves(extrapolating=False):
    """Two Euribor 6M indexes whose curves are equal today, and the quotes that move them."""
    quotes = [ql.SimpleQuote(0.012), ql.SimpleQuote(0.012)]
    curves = [flat(quote) for quote in quotes]
    for curve in curves if extrapolating else []:
        curve.enableExtrapolation()
    return quotes, [ql.Euribor6M(ql.YieldTermStructureHandle(curve)) for curve in curves]


@pytest.mark.parametrize("extrapolating", [False, True])
def test_each_curve_of_one_name_has_its_own_delta(extrapolating):
    desk = Desk()
    quotes, indexes = twin_curves(extrapolating)
    first, second = (desk.leg(index=index) for index in indexes)
    trades = [ql.Cap(leg, [0.012]) for leg in (first, second, [*first[:3], *second[3:]])]
    book = lfp.Book(
        [*trades, *(european(swap(index, "1Y", 3, 0.012, notional=NOTIONAL)) for index in indexes)], [1, -1, 3, 1, -1]
    )
    deltas = lfp.Risk(book, desk.model, [*quotes, desk.ois]).delta()["delta"]
    for quote, delta in zip(quotes, deltas[:2], strict=True):
        values = []
        for level in 0.0120001, 0.0119999, 0.012:
            quote.setValue(level)
            values.append(book.price(desk.model).npv)
        assert delta == pytest.approx((values[0] - values[1]) * 500, abs=1e-4)
    assert [index.forwardingTermStructure().allowsExtrapolation() for index in indexes] == [extrapolating] * 2


def test_each_curve_of_one_name_gives_its_own_fixing_to_theta():
    desk = Desk()
    quotes, indexes = twin_curves()
    quotes[1].setValue(0.03)
    caps = [ql.Cap(desk.leg(TODAY + 4, "1Y", index), [0.01]) for index in indexes]
    alone = [lfp.Risk(cap, desk.model).theta()["theta"][0] for cap in caps]
    assert lfp.Risk(caps, desk.model).theta()["theta"] == pytest.approx(alone, abs=1e-6)
    assert max(map(abs, alone)) < 10


def test_an_index_of_the_same_name_in_another_currency_is_refused():
    desk = Desk()
    terms = (ql.USDCurrency(), ql.TARGET(), ql.ModifiedFollowing, True, ql.Actual360(), desk.forwarding)
    other = ql.IborIndex("Euribor", ql.Period("6M"), 2, *terms)
    assert other.name() == desk.six.name()
    trades = [ql.Cap(desk.leg(index=index), [0.01]) for index in (desk.six, other)]
    trades += [european(swap(index, "1Y", 3, 0.01)) for index in (desk.six, other)]
    errors = lfp.Book(trades).price(desk.model).trades["error"]
    assert [error and "USD" in error for error in errors] == [None, True, None, True]


def averaged(underlying):
    floating(underlying.leg(1))[-1].setPricer(ql.ArithmeticAveragedOvernightIndexedCouponPricer())


@pytest.mark.parametrize(
    ("cause", "overnight", "terms", "change"),
    [
        ("does not pay its compounded rate", True, {}, averaged),
        ("arithmetic averaging", True, {"averaging": ql.RateAveraging.Simple}, None),
        ("notional of nan", False, {"notional": np.nan}, None),
        ("notional of inf", True, {"notional": np.inf}, None),
    ],
)
def test_what_a_cap_refuses_a_swaption_refuses(cause, overnight, terms, change):
    model, index = two_curve_model(nig())
    underlying = swap(ql.Estr(model.discount_curve) if overnight else index, "2Y", 5, 0.02, **terms)
    if change:
        change(underlying)
    sound = european(swap(index, "2Y", 5, 0.02))
    book = lfp.Book([sound, ql.Cap(underlying.leg(1), [0.02]), european(underlying), bermudan(underlying)])
    errors = book.price(model).trades["error"]
    assert errors[0] is None
    assert all(cause in error for error in errors[1:])
    with pytest.raises(lfp.PricingError, match=f"3 trade.*trade 1: .*{cause}"):
        lfp.Risk(book, model).parameters()


def test_a_swaption_with_numbers_that_are_not_numbers_is_refused():
    model, index = two_curve_model(nig())
    engine = lfp.LevySwaptionEngine(model)
    for underlying in swap(index, "2Y", 5, np.nan), swap(index, "2Y", 5, 0.02, spread=np.inf):
        with pytest.raises(lfp.InputError, match="not a finite number"):
            engine.npv(european(underlying))
    rate = ql.SimpleQuote(np.nan)
    broken = lfp.LevyForwardPriceModel(nig(), flat_curve(rate), [index], "9Y")
    with pytest.raises(lfp.PricingError, match="not a usable number"):
        lfp.LevySwaptionEngine(broken).npv(european(swap(index, "2Y", 5, 0.02)))


def test_a_swaptions_payment_lag_may_pass_the_horizon_as_a_caps_may():
    curve = flat_curve(0.02)
    index = ql.Estr(curve)
    swaption = european(swap(index, TODAY + 369, 2, 0.02, lag=5))
    models = (lfp.LevyForwardPriceModel(lfp.hull_white(0.03, 0.01), curve, [index], end) for end in ("3Y", "9Y"))
    tight, ample = (lfp.LevySwaptionEngine(model).npv(swaption) for model in models)
    assert tight == pytest.approx(ample, abs=1e-12)


@pytest.mark.parametrize("date", range(5))
@pytest.mark.parametrize("amount", [-100.0, 1e-9])
def test_a_fee_or_a_rebate_on_any_one_date_is_refused(date, amount):
    model, index = two_curve_model(nig())
    underlying = swap(index, "1Y", 5, 0.02)
    dates = notice_dates(underlying)
    exercise = ql.RebatedExercise(ql.BermudanExercise(dates), [amount * (date == n) for n in range(5)], 2, ql.TARGET())
    swaption, engine = ql.Swaption(underlying, exercise), lfp.LevySwaptionEngine(model)
    with pytest.raises(lfp.PricingError, match="RebatedExercise"):
        engine.npv(swaption)
    ql.Settings.instance().evaluationDate = dates[date] + 30  # a fee that has passed no longer matters
    assert engine.npv(swaption) == engine.npv(bermudan(underlying))


@pytest.mark.parametrize("side", [ql.Swap.Payer, ql.Swap.Receiver])
@pytest.mark.parametrize(("start", "tenor"), [(ql.Date(29, 9, 2017), "6M"), (ql.Date(30, 4, 2018), "12M")])
def test_exercise_on_unadjusted_dates_at_a_months_end_agrees_with_quantlib(side, start, tenor):
    curve = flat_curve(0.03)
    index = ql.Euribor(ql.Period(tenor), curve)
    fixed, floats = schedule(start, "5Y", "1Y", ql.Unadjusted), schedule(start, "5Y", tenor)
    underlying = ql.VanillaSwap(side, 1e4, fixed, 0.03, ql.Actual365Fixed(), floats, index, 0.0, ql.Actual360())
    swaption = bermudan(underlying, list(fixed)[:-1])
    swaption.setPricingEngine(ql.FdHullWhiteSwaptionEngine(ql.HullWhite(curve, 0.03, 0.01), 200, 200))
    expected = swaption.NPV()
    engine = lfp.LevySwaptionEngine(lfp.LevyForwardPriceModel(lfp.hull_white(0.03, 0.01), curve, [index], "7Y"))
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        assert engine.npv(swaption) == pytest.approx(expected, abs=0.2)
        engine.attach(swaption)
        assert swaption.NPV() == pytest.approx(expected, abs=0.2)
    assert "leaves out the floating one" in str(caught[0].message)
