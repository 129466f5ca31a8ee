"""QuantLib's own helpers and vol structures, and our swaption helper on dates, against QuantLib's values."""

import datetime

import pytest
import QuantLib as ql

import ql_levy_fp as lfp
from ql_levy_fp.calibration.from_quantlib import as_helpers
from ql_levy_fp.calibration.quotes import Quotes

P = ql.Period
TODAY = ql.Date(1, 3, 2024)
BOND, ACT360, ACT365 = ql.Thirty360(ql.Thirty360.BondBasis), ql.Actual360(), ql.Actual365Fixed()
NULL, TWO, FIVE = ql.nullDouble(), P("2Y"), P("5Y")


def flat(rate, day_counter=ACT365):
    quote = rate if isinstance(rate, ql.Quote) else ql.SimpleQuote(rate)
    return ql.YieldTermStructureHandle(ql.FlatForward(0, ql.NullCalendar(), ql.QuoteHandle(quote), day_counter))


@pytest.fixture
def curve():
    ql.Settings.instance().evaluationDate = TODAY
    return flat(0.03)


@pytest.fixture
def index(curve):
    return ql.Euribor6M(flat(0.034))


def stock(index, curve, vol=0.2, expiry=TWO, end=FIVE, strike=NULL, nominal=1.0, shift=0.0, floating=ACT360):
    quote = vol if isinstance(vol, ql.Quote) else ql.SimpleQuote(vol)
    kind = ql.Normal if quote.value() < 0.05 else ql.ShiftedLognormal
    legs = (index, P("1Y"), BOND, floating, curve, ql.BlackCalibrationHelper.PriceError)
    return ql.SwaptionHelper(expiry, end, ql.QuoteHandle(quote), *legs, strike, nominal, kind, shift)


def payer_value(helper):
    """QuantLib's helper holds the side that is out of the money."""
    swap = helper.underlying()
    return (helper.marketValue() - (swap.NPV() if swap.type() == ql.Swap.Receiver else 0)) / swap.nominal()


@pytest.mark.parametrize(
    "terms",
    [
        {},
        {"vol": 0.008},
        {"shift": 0.02},
        {"shift": 0.0125, "strike": 0.06, "nominal": 1e7},
        {"shift": 0.03, "strike": -0.01},
        {"vol": 0.008, "strike": 0.02, "floating": BOND},
        {"expiry": ql.Date(17, 7, 2025), "end": ql.Date(21, 1, 2031)},
        {"expiry": P("1W"), "end": P("18M")},
    ],
)
def test_a_converted_helper_has_quantlibs_market_value(curve, index, terms):
    helper = stock(index, curve, **terms)
    (ours,) = as_helpers([helper], curve)
    assert ours.shift == terms.get("shift", 0.0)
    assert ours.strike == pytest.approx(helper.swaptionStrike(), abs=1e-14)
    assert ours.strike_offset == pytest.approx(helper.swaptionStrike() - helper.underlying().fairRate(), abs=1e-14)
    assert ours.market_value() == pytest.approx(payer_value(helper), rel=1e-11)


def test_a_helper_typed_as_its_base_class_is_taken(curve, index):
    helper = stock(index, curve)
    (ours,) = as_helpers(ql.BlackCalibrationHelperVector([helper]), curve)
    assert ours.market_value() == pytest.approx(helper.marketValue(), rel=1e-11)


def test_an_overnight_helper_becomes_an_annual_ois(curve):
    helper = stock(ql.Sofr(curve), curve, shift=0.01)
    (ours,) = as_helpers([helper], curve)
    assert len(ours.instrument().underlying().floatingLeg()) == 5
    assert ours.market_value() == pytest.approx(helper.marketValue(), rel=1e-11)


def test_a_converted_helper_follows_its_vol_its_curves_and_the_date(curve):
    rate, vol = ql.SimpleQuote(0.03), ql.SimpleQuote(0.2)
    helpers = [stock(ql.Euribor6M(flat(rate)), curve, vol, strike=strike) for strike in (NULL, 0.04)]
    ours = as_helpers(helpers, curve)
    rate.setValue(0.035)
    vol.setValue(0.25)
    ql.Settings.instance().evaluationDate = TODAY + 45
    assert [h.market_value() for h in ours] == pytest.approx(list(map(payer_value, helpers)), rel=1e-11)
    assert [h.label for h in ours] == ["EURIBOR6M 2Yx5Y ATM swaption", "EURIBOR6M 2Yx5Y 4% swaption"]
    assert ours[0]._smile == ours[1]._smile
    assert (ours[0].expiry, ours[0].tenor, ours[0].maturity) == (P("2Y"), P("5Y"), P("7Y"))


def test_helpers_that_differ_only_in_their_legs_share_no_swap(curve, index):
    helpers = [stock(index, curve), stock(index, curve, floating=BOND)]
    own = [lfp.SwaptionHelper("2Y", "5Y", 0, 0.01, index, curve, fixed_tenor=tenor) for tenor in ("1Y", "3M")]
    quotes = Quotes(as_helpers(helpers + own, curve))
    assert quotes.strike == pytest.approx([h.swaptionStrike() for h in helpers] + [h.strike for h in own], abs=1e-14)
    assert len(set(quotes.strike[[0, 1, 3]].round(5))) == 3


def test_what_cannot_be_taken_is_refused_with_its_remedy(curve, index):
    cap = ql.CapHelper(P("5Y"), ql.makeQuoteHandle(0.2), index, ql.Annual, BOND, False, curve)
    own = lfp.CapHelper("5Y", 0.03, 0.01, index, curve)
    for helpers, given, cause in [
        ([own, cap], curve, r"helper 1 is a ql.CapHelper.*ql_levy_fp.CapHelper\(maturity, 'ATM'"),
        ([stock(index, curve)], None, "discount_curve="),
        ([stock(index, curve)], flat(0.0301), "built on another curve"),
        ([own], flat(0.0301), "its curve is not discount_curve"),
        ([stock(ql.Euribor6M(flat(-0.01)), curve)], curve, "helper 0: QuantLib cannot value"),
        (matrix(), curve, "helpers_from"),
        ([own.instrument()], None, "no quoted vol"),
    ]:
        with pytest.raises(lfp.InputError, match=cause):
            as_helpers(helpers, given)


def test_dates_and_an_absolute_strike(curve, index):
    exercise, end = ql.Date(17, 7, 2025), ql.Date(21, 7, 2031)
    ours = lfp.SwaptionHelper(exercise, datetime.date(2031, 7, 21), None, 0.008, index, curve, strike=0.045)
    assert ours.market_value() == pytest.approx(stock(index, curve, 0.008, exercise, end, 0.045).marketValue(), 1e-11)
    assert ours.label == "EURIBOR6M 2025-07-17x2031-07-21 4.5% swaption"
    assert (ours.expiry, ours.tenor, ours.maturity) == (P("17M"), P("6Y"), P("89M"))
    ql.Settings.instance().evaluationDate = exercise - 10
    assert (ours.expiry, ours.strike) == (P("10D"), 0.045)
    ql.Settings.instance().evaluationDate = exercise + 1
    with pytest.raises(lfp.InputError, match="has expired"):
        ours.market_value()


def test_an_end_date_moved_by_a_holiday_makes_no_stub(curve, index):
    swap = lfp.SwaptionHelper(ql.Date(17, 7, 2025), ql.Date(23, 7, 2029), 0, 0.008, index, curve).instrument()
    assert (len(swap.underlying().fixedLeg()), len(swap.underlying().floatingLeg())) == (4, 8)


@pytest.mark.parametrize(
    ("terms", "keywords", "cause"),
    [
        (("1Y", "5Y", 0.01), {"strike": 0.03}, "not both"),
        (("1Y", "5Y", None), {}, "unless strike is given"),
        (("1Y", "5Y", None), {"strike": 3}, "not a decimal"),
        ((TODAY + 400, TODAY + 300, 0), {}, "must be after the start"),
        (("1Y", "5Y", 0), {"fixed_day_counter": "30/360"}, "ql.DayCounter"),
        (("1Y", "5Y", 0), {"fixed_tenor": ql.Annual}, "fixed_tenor must be a positive period"),
        ((ql.Date(), "5Y", 0), {}, "or a ql.Date"),
    ],
)
def test_bad_swaption_terms(curve, index, terms, keywords, cause):
    with pytest.raises(lfp.InputError, match=cause):
        lfp.SwaptionHelper(*terms, 0.008, index, curve, **keywords)


EXPIRIES, TENORS = [P("1Y"), P("5Y")], [P("1Y"), P("10Y")]


def matrix(day_counter=ACT365, kind=ql.ShiftedLognormal, shifts=((0.01, 0.02), (0.01, 0.03))):
    scale = 1 if kind == ql.ShiftedLognormal else 0.04
    vols = ql.Matrix([[0.21 * scale, 0.18 * scale], [0.19 * scale, 0.15 * scale]])
    terms = (ql.TARGET(), ql.ModifiedFollowing, EXPIRIES, TENORS, vols, day_counter, False, kind)
    return ql.SwaptionVolatilityMatrix(*terms, ql.Matrix(shifts))


def by_quantlib(helper, vols, curve):
    engine = ql.BlackSwaptionEngine if helper.vol_type == "lognormal" else ql.BachelierSwaptionEngine
    swaption = helper.instrument()
    swaption.setPricingEngine(engine(curve, ql.SwaptionVolatilityStructureHandle(vols)))
    return swaption.NPV()


@pytest.mark.parametrize("terms", [{}, {"day_counter": ACT360}, {"kind": ql.Normal}])
def test_a_matrix_gives_helpers_worth_what_quantlibs_engine_says(curve, index, terms):
    vols = matrix(**terms)
    helpers = lfp.helpers_from(vols, index, curve)
    assert [h.label.split()[1] for h in helpers] == ["1Yx1Y", "1Yx10Y", "5Yx1Y", "5Yx10Y"]
    assert [h.market_value() for h in helpers] == pytest.approx([by_quantlib(h, vols, curve) for h in helpers], 1e-11)


@pytest.mark.skipif(not hasattr(ql.SwaptionVolatilityCube, "swapIndexBase"), reason="QuantLib hides the cube's terms")
def test_a_cube_gives_helpers_on_its_own_indexes_and_offsets(curve):
    rates = [ql.EuriborSwapIsdaFixA(P(tenor), flat(rate), curve) for tenor, rate in (("2Y", 0.034), ("1Y", 0.032))]
    spreads = [[ql.makeQuoteHandle(spread) for spread in (0.2, 0.02, 0.0, -0.01)] for _ in range(4)]
    at_money = ql.SwaptionVolatilityStructureHandle(matrix())
    offsets = [-0.05, -0.01, 0.0, 0.01]
    cube = ql.InterpolatedSwaptionVolatilityCube(at_money, EXPIRIES, TENORS, offsets, spreads, *rates, False)
    with pytest.warns(lfp.MarketWarning, match="1Yx1Y has no lognormal vol"):
        helpers = lfp.helpers_from(cube, None, curve)
    assert len(helpers) == 14
    assert {(h.label.split()[0], h.tenor) for h in helpers} == {("EURIBOR3M", P("1Y")), ("EURIBOR6M", P("10Y"))}
    assert [h.market_value() for h in helpers] == pytest.approx([by_quantlib(h, cube, curve) for h in helpers], 1e-10)
    with pytest.warns(lfp.MarketWarning, match="into 1Y are on EURIBOR3M, but are taken on EURIBOR6M"):
        assert len(lfp.helpers_from(cube, rates[0].iborIndex(), curve, strike_offsets=[0.0])) == 4


def test_a_cap_surface_gives_helpers_once_its_kind_of_vol_is_known(curve, index):
    vols = [[0.31, 0.26], [0.3, 0.25], [0.28, 0.22]]
    tenors = [P("6M"), P("2Y"), P("5Y")]
    surface = ql.CapFloorTermVolSurface(2, ql.TARGET(), ql.Following, tenors, [0.02, 0.04], ql.Matrix(vols), ACT360)
    with pytest.raises(lfp.InputError, match="give vol_type="):
        lfp.helpers_from(surface, index, curve)
    with pytest.warns(lfp.MarketWarning, match="6M cap on EURIBOR6M has no caplet"):
        helpers = lfp.helpers_from(surface, index, curve, vol_type="lognormal", shift=0.01)
    for helper, vol in zip(helpers, vols[1] + vols[2], strict=True):
        cap = helper.instrument()
        cap.setPricingEngine(ql.BlackCapFloorEngine(curve, ql.makeQuoteHandle(vol), ACT360, 0.01))
        assert helper.market_value() == pytest.approx(cap.NPV(), rel=1e-11)


def test_structures_that_hide_their_nodes_are_refused(curve, index):
    with pytest.raises(lfp.InputError, match="not a handle"):
        lfp.helpers_from(ql.SwaptionVolatilityStructureHandle(matrix()), index, curve)
    with pytest.raises(lfp.InputError, match="vol_type does not apply"):
        lfp.helpers_from(matrix(), index, curve, vol_type="normal")
