"""Slips of unit and of type are named, and sound markets at any level of rates pass in silence."""

import warnings

import pytest
import QuantLib as ql

import ql_levy_fp as lfp
from ql_levy_fp.calibration.doubts import check_helpers
from ql_levy_fp.calibration.quotes import Quotes
from ql_levy_fp.market import plausibility

TODAY = ql.Date(1, 3, 2024)


def flat(rate):
    ql.Settings.instance().evaluationDate = TODAY
    curve = ql.YieldTermStructureHandle(ql.FlatForward(TODAY, rate, ql.Actual365Fixed(), ql.Compounded, ql.Semiannual))
    return ql.Euribor6M(curve), curve


def said(check, *arguments):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        notes = check(*arguments)
    assert notes == [str(warning.message) for warning in caught]
    return "\n".join(notes)


def judged(helpers):
    return said(check_helpers, Quotes(helpers))


@pytest.mark.parametrize(
    ("rate", "strike", "vol", "options", "slip"),
    [
        (0.04, 0.04, 0.12, {}, "set vol_type to lognormal"),
        (0.10, 0.10, 0.12, {}, "set vol_type to lognormal"),
        (0.04, 0.04, 0.04, {"shift": 0.03}, "no use for the shift 0.03"),
        (0.04, 0.04, 0.09, {"vol_type": "lognormal", "shift": 3}, "if the shift is in percent"),
        (0.00, 0.01, 0.40, {"vol_type": "lognormal", "shift": 0.5}, "if the shift is in percent"),
        (0.00, 0.01, 9.0, {"vol_type": "lognormal", "shift": 0.03}, "if the vol or the shift is in percent"),
        (0.04, 0.04, 0.009, {"vol_type": "lognormal"}, "set vol_type to normal"),
        (0.005, 0.005, 0.15, {"vol_type": "lognormal"}, "give its shift"),
        (0.04, 0.04, 0.00009, {}, "50 bp is 0.005"),
        (0.04, 0.5, 0.01, {}, "the strike reads as 50%, where rates are near 3.9"),
        (0.00, 0.075, 0.003, {}, "if the strike is in percent"),
        (0.00, -0.125, 0.005, {}, "if the strike is in percent"),
        (0.04, 0.0004, 0.01, {}, "divided by 100 twice"),
    ],
)
def test_a_slip_in_a_cap_helper_is_named(rate, strike, vol, options, slip):
    text = judged([lfp.CapHelper("5Y", strike, vol, *flat(rate), source="row 7", **options)])
    assert text.startswith("row 7: EURIBOR6M 5Y")
    assert slip in text


@pytest.mark.parametrize(
    ("offsets", "vol", "slip"),
    [
        ((0, 0.01), 0.25, "by 100. Likewise 1 more: EURIBOR6M 5Yx5Y ATM+100bp"),
        ((0, 0.125), 0.01, "if the strike offset is in percent"),
        ((0.03, 0.04, 0.05), 0.01, "if these are strikes, subtract the forward"),
    ],
)
def test_a_slip_in_swaption_helpers_is_named(offsets, vol, slip):
    market = flat(0.04)
    assert slip in judged([lfp.SwaptionHelper("5Y", "5Y", offset, vol, *market) for offset in offsets])


def test_a_swaption_s_absolute_strike_is_judged_as_one():
    helpers = [lfp.SwaptionHelper("5Y", "5Y", None, 0.01, *flat(0.04), strike=strike) for strike in (0.085, 0.5)]
    assert judged(helpers[:1]) == ""
    assert "the strike reads as 50%" in judged(helpers[1:])


@pytest.mark.parametrize("position", range(4))
@pytest.mark.parametrize("factor", [0.1, 7])
def test_one_vol_out_of_line_is_named(position, factor):
    market, vols = flat(0.0), [0.0033, 0.0034, 0.0035, 0.0035]
    vols[position] *= factor
    helpers = [lfp.CapHelper(f"{2 + n}Y", 0.0, vol, *market) for n, vol in enumerate(vols)]
    assert judged(helpers).startswith(helpers[position].label)
    assert "Likewise" not in judged(helpers)


@pytest.mark.parametrize(("rate", "black"), [(0.001, 0.9), (0.04, 0.1), (0.04, 0.6), (0.4, 0.1), (0.4, 0.5)])
def test_sound_markets_are_silent_in_either_type_of_vol(rate, black):
    market = flat(rate)
    terms = [(maturity, rate * multiple) for maturity in ("1Y", "10Y") for multiple in (0.5, 1, 1.5, 2)]
    helpers = [lfp.CapHelper(*term, black, *market, vol_type="lognormal") for term in terms]
    assert judged(helpers) == ""
    assert judged([lfp.CapHelper(*term, h.normal_vol(), *market) for term, h in zip(terms, helpers, strict=True)]) == ""


@pytest.mark.parametrize(
    ("rate", "history", "slip"),
    [
        (-0.002, {90: 0.049}, "reads as 4.9%, but the curve starts at -0.2%; if it is in percent"),
        (-0.002, {1: -0.002, 2: -0.02, 3: -0.002}, "reads as -2%, but the next is -0.2%"),
        (0.04, {1: 0.0004, 2: 0.0004}, "100 twice, as a decimal is under a heading of %. Likewise 1 more"),
        (0.04, {1: 0.04, 30: 0.4}, "check it, and its unit"),
        (0.019, {1: 0.019, 2: 0.0255, 3: 0.0525, 4: 0.024}, ""),  # a spike in repo
        (0.0145, {130: 0.054}, ""),  # six months of cuts in a crisis
        (0.45, {20: 0.425, 120: 0.25, 121: 0.175, 200: 0.085}, ""),
    ],
)
def test_fixings_are_judged_by_the_curve_and_each_other(rate, history, slip):
    index, _ = flat(rate)
    for days, fixing in history.items():
        index.addFixing(ql.TARGET().advance(TODAY, -days, ql.Days), fixing)
    text = said(plausibility.warn, plausibility.own_fixing_doubts([index]))
    assert slip in text if slip else text == ""


@pytest.mark.parametrize(("rate", "doubted"), [(0.0, ["trade high"]), (0.4, [])])
def test_strikes_of_quantlib_instruments(rate, doubted):
    index, curve = flat(rate)
    model = lfp.LevyForwardPriceModel(lfp.hull_white(0.03, 0.01), curve, [index], "6Y")
    strikes = {"low": 0.07, "high": 0.5}
    book = lfp.Book({name: ql.MakeCapFloor(ql.CapFloor.Cap, ql.Period("5Y"), index, k) for name, k in strikes.items()})
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        book.price(model)
    assert [str(warning.message).partition(":")[0] for warning in caught] == doubted


@pytest.mark.filterwarnings("ignore::ql_levy_fp.MarketWarning")
@pytest.mark.parametrize("name", ["eur-2015-04-30", "eur-2016-02-05", "eur-2019-12-30", "usd-2024-03-19"])
def test_real_quotes_from_python_are_silent(public_market, name):
    market = public_market(name, swaptions=name.startswith("usd"))
    helpers = market.cap_helpers + (market.swaption_helpers("cube") if name.startswith("usd") else [])
    plausibility._judged.clear()
    assert judged(helpers) == ""
    assert judged(helpers[::7]) == ""
