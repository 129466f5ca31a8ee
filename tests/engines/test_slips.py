"""Every route to a price warns of a strike or a fixing in percent, once and at the user's line."""

import warnings

import pytest
import QuantLib as ql

import ql_levy_fp as lfp

from ..support.engine_cases import TODAY, flat

ROUTES = {
    "npv": lambda model, trade: lfp.LevyEngine(model).npv(trade),
    "results": lambda model, trade: lfp.LevyEngine(model).results(trade),
    "attach": lambda model, trade: lfp.LevyEngine(model).attach(trade),
    "price_book": lambda model, trade: lfp.LevyEngine(model).price_book([trade]),
    "book": lambda model, trade: lfp.Book(trade).price(model),
    "risk": lambda model, trade: lfp.Risk(trade, model).parameters(),
}


@pytest.fixture
def model():
    ql.Settings.instance().evaluationDate = TODAY
    curve = ql.YieldTermStructureHandle(flat(0.03))
    return lfp.LevyForwardPriceModel(lfp.hull_white(0.03, 0.01), curve, [ql.Euribor6M(curve)], ql.Period("6Y"))


def seasoned(index, strike, fixing):
    start = ql.TARGET().adjust(TODAY - 60)
    index.addFixing(index.fixingDate(start), fixing)
    schedule = ql.MakeSchedule(start, start + ql.Period("2Y"), ql.Period("6M"), calendar=ql.TARGET())
    return ql.Cap(ql.IborLeg([1e6], schedule, index), [strike])


def said(function, *arguments):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        function(*arguments)
    return [str(warning.message) for warning in caught]


@pytest.mark.parametrize("route", ROUTES)
@pytest.mark.parametrize(
    ("strike", "fixing", "expected"), [(0.03, 0.02, []), (3.0, 0.029, ["strike"]), (0.03, 2.9, ["fixing"])]
)
def test_a_cap(model, route, strike, fixing, expected):
    texts = said(ROUTES[route], model, seasoned(model.indexes["EURIBOR6M"], strike, fixing))
    assert len(texts) == len(expected)
    assert all(word in text and "divide it by 100" in text for word, text in zip(expected, texts, strict=True))


@pytest.mark.parametrize("route", ROUTES)
def test_a_swaption(model, route):
    swap = ql.MakeVanillaSwap(ql.Period("2Y"), model.indexes["EURIBOR6M"], 3.0, ql.Period("1Y"))
    (text,) = said(ROUTES[route], model, ql.Swaption(swap, ql.EuropeanExercise(swap.startDate() - 7)))
    assert "the strike reads as 300%" in text


def test_one_day_of_an_overnight_rate(model):
    index, start = ql.Eonia(model.discount_curve), ql.TARGET().adjust(TODAY - 30)
    days = ql.TARGET().businessDayList(start, TODAY - 1)
    index.addFixings(days, [2.9 if number == 3 else 0.029 for number in range(len(days))])
    leg = ql.OvernightLeg([1e6], ql.Schedule([start, ql.TARGET().adjust(start + 365)]), index)
    (text,) = said(lfp.LevyEngine(model).npv, ql.Cap(leg, [0.03]))
    assert f"fixing of {days[3].ISO()} reads as 290%" in text


def test_a_capped_coupon(model):
    schedule = ql.MakeSchedule(TODAY + 30, TODAY + 395, ql.Period("6M"), calendar=ql.TARGET())
    (text,) = said(lfp.LevyEngine(model).attach, ql.IborLeg([1e6], schedule, model.indexes["EURIBOR6M"], caps=[3.0]))
    assert "the strike reads as 300%" in text
