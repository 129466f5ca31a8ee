"""The record of each index, as curves, helpers and exports use it. The markets are synthetic."""

import itertools

import pytest
import QuantLib as ql

import ql_levy_fp as lfp
from ql_levy_fp.market.conventions import cap_leg, swaption_swap
from ql_levy_fp.market.indexes import INDEXES, KnownIndexes
from ql_levy_fp.market.stripping import strip_caplets

from ..support.market_folders import QUOTES, load, write_folder

P = ql.Period
TODAY = ql.Date(15, 5, 2024)
BOND, ACT360, ACT365 = ql.Thirty360(ql.Thirty360.BondBasis), ql.Actual360(), ql.Actual365Fixed()
TIIE = """
[indexes.TIIE28D]
currency = "MXN"
calendar = "Mexico"
tenor = "28D"
spot_days = 1
day_count = "Act/360"
roll = "following"
fixed_tenor = "28D"
fixed_day_count = "Act/360"
"""


@pytest.fixture
def curve():
    ql.Settings.instance().evaluationDate = TODAY
    return ql.YieldTermStructureHandle(ql.FlatForward(0, ql.NullCalendar(), 0.04, ACT365))


def one_curve(folder, name, rows, toml="", **tables):
    quotes = QUOTES + "".join(f"{name},{kind},,{tenor},{rate}\n" for kind, tenor, rate in rows)
    return load(write_folder(folder, toml, f'date = 2024-05-15\ndiscount = "{name}"\n', quotes=quotes, **tables))[0]


def on(index, family, tenor):
    return family(P(tenor), index.forwardingTermStructure())


@pytest.mark.parametrize(
    ("name", "family", "tenor", "fixed_tenor", "day_counter"),
    [
        ("USD-LIBOR-3M", ql.USDLibor, "3M", "6M", BOND),
        ("GBP Libor 6M", ql.GBPLibor, "6M", "6M", ACT365),
        ("CHF-LIBOR-6M", ql.CHFLibor, "6M", "1Y", BOND),
        ("JPY-LIBOR-6M", ql.JPYLibor, "6M", "6M", ACT365),
        ("Tibor 3M", ql.Tibor, "3M", "6M", ACT365),
        ("CAD-CDOR-3M", ql.Cdor, "3M", "6M", ACT365),
        ("BBSW3M", ql.Bbsw, "3M", "3M", ACT365),
        ("6m BBSW", ql.Bbsw, "6M", "6M", ACT365),
        ("BKBM3M", ql.Bkbm, "3M", "6M", ACT365),
        ("NIBOR6M", getattr(ql, "Nibor", None), "6M", "1Y", BOND),
        ("WIBOR6M", ql.Wibor, "6M", "1Y", ql.ActualActual(ql.ActualActual.ISDA)),
        ("PRIBOR6M", ql.Pribor, "6M", "1Y", ACT360),
        ("JIBAR3M", ql.Jibar, "3M", "3M", ACT365),
        ("SHIBOR3M", ql.Shibor, "3M", "3M", ACT365),
    ],
)
def test_curves_and_swaptions_have_their_markets_fixed_leg(tmp_path, name, family, tenor, fixed_tenor, day_counter):
    if family is None:
        pytest.skip("this QuantLib lacks the index")
    market = one_curve(tmp_path, name, [("deposit", tenor, 0.04), ("swap", "2Y", 0.041), ("swap", "5Y", 0.043)])
    index = on(market.indexes[name], family, tenor)
    assert index.name() == market.indexes[name].name()
    assert index.fixing(TODAY) == pytest.approx(0.04, abs=1e-11)
    leg = {"fixedLegTenor": P(fixed_tenor), "fixedLegDayCount": day_counter}
    leg |= dict.fromkeys(("fixedLegConvention", "fixedLegTerminationDateConvention"), index.businessDayConvention())
    assert ql.MakeVanillaSwap(P("5Y"), index, **leg).fairRate() == pytest.approx(0.043, abs=1e-11)
    helper = lfp.SwaptionHelper("2Y", "3Y", 0, 0.01, index, market.discount_curve)
    start = index.valueDate(index.fixingCalendar().advance(TODAY, P("2Y"), ql.ModifiedFollowing))
    assert helper.strike == pytest.approx(
        ql.MakeVanillaSwap(P("3Y"), index, effectiveDate=start, **leg).fairRate(), 1e-12
    )


@pytest.mark.parametrize(
    ("name", "family", "lag"),
    [
        ("TONA", ql.Tonar, 2),
        ("SARON", ql.Saron, 2),
        ("CORRA", ql.Corra, 1),
        ("AONIA", ql.Aonia, 1),
        ("Fed Funds", ql.FedFunds, 2),
    ],
)
def test_overnight_curves_have_their_markets_spot_lag(tmp_path, name, family, lag):
    market = one_curve(tmp_path, name, [("ois", "1M", 0.04), ("ois", "2Y", 0.043)])
    swap = ql.MakeOIS(P("2Y"), family(market.discount_curve), settlementDays=lag)
    assert swap.fairRate() == pytest.approx(0.043, abs=1e-11)
    assert swap.startDate() == ql.as_coupon(cap_leg(market.indexes[name], P("1Y"))[0]).accrualStartDate()


def test_stripped_caplets_add_up_to_the_caps_of_every_index(curve):
    for record in INDEXES.values():
        index = record.index(curve)
        if record.has_swaptions or record.name in ("TERMSOFR3M", "TONAR", "BBSW3M"):
            caps = [lfp.CapHelper(term, 0.045, vol, index, curve) for term, vol in (("2Y", 0.009), ("5Y", 0.01))]
            total = sum(row["price"] for row in strip_caplets(caps))
            assert total == pytest.approx(caps[1].market_value(), rel=1e-10), record.name


@pytest.mark.parametrize(
    ("text", "names"),
    [
        ("Caps on 3M Term SOFR; normal vols", ["TERMSOFR3M"]),
        ("SOFR 3M caps", ["SOFR"]),
        ("EUR006M Index, USD-SOFR-OIS-COMPOUND, SONIO/N", ["EURIBOR6M", "SOFR", "SONIA"]),
        ("TSFR1M against Libor 3 months", ["TERMSOFR1M", "USDLIBOR3M"]),
    ],
)
def test_names_among_words(text, names):
    assert KnownIndexes(currency="USD").find(text) == names


@pytest.mark.parametrize(
    ("tenor", "curves", "expected"),
    [
        ("1Y", "ESTR EURIBOR3M EURIBOR6M", ("EURIBOR3M", False)),
        ("2Y", "ESTR EURIBOR3M EURIBOR6M", ("EURIBOR6M", False)),
        ("1Y", "ESTR EURIBOR6M", ("EURIBOR6M", False)),
        ("2Y", "ESTR EURIBOR3M", ("ESTR", True)),
        ("2Y", "SOFR TERMSOFR3M", ("SOFR", False)),
        ("2Y", "SOFR USDLIBOR3M", ("USDLIBOR3M", True)),
        ("2Y", "TONAR TIBOR3M TIBOR6M", (None, True)),
    ],
)
def test_the_index_of_a_swaption_that_names_none(tenor, curves, expected):
    assert KnownIndexes().swaption_index(P(tenor), curves.split(), curves.split()[0]) == expected


def test_a_swap_index_gives_helpers_and_the_cube_its_conventions(curve):
    rate = ql.JpyLiborSwapIsdaFixAm(P("3Y"), curve, curve)  # Act/Act on TARGET, unlike the record
    helper = lfp.SwaptionHelper("1Y", "3Y", 0, 0.01, rate, curve)
    assert helper.strike == pytest.approx(rate.fixing(ql.TARGET().advance(TODAY, P("1Y"))), abs=1e-14)
    model = lfp.LevyForwardPriceModel(lfp.hull_white(0.03, 0.01), curve, [rate.iborIndex()], P("6Y"))
    for index, leg in ((rate, {}), (rate.iborIndex(), {"fixed_tenor": "3M", "fixed_day_counter": ACT360})):
        cube = lfp.swaption_volatility(model, index, ["28D", "1Y"], ["1Y", "3Y"], [0.01], **leg)
        for expiry in ("4W", "1Y"):
            helper = lfp.SwaptionHelper(expiry, "3Y", 0.01, 0.01, index, curve, **leg)
            read = cube.smileSection(P(expiry), P("3Y")).volatility(helper.strike)
            assert read == pytest.approx(helper.implied_vol(model), rel=1e-8)


def test_an_index_without_a_record_works_and_its_guessed_leg_is_said(curve, recwarn):
    index = ql.Robor(P("3M"), curve)
    given = lfp.SwaptionHelper("1Y", "3Y", 0, 0.01, index, curve, fixed_tenor="1Y", fixed_day_counter=ACT360)
    assert not recwarn
    with pytest.warns(lfp.MarketWarning, match="ROBOR3M .* 1Y, Actual/360 .* give fixed_tenor="):
        assert lfp.SwaptionHelper("1Y", "3Y", 0, 0.01, index, curve).strike == given.strike


@pytest.mark.parametrize("tenor", ["28D", "4W"])
def test_periods_of_28_days_from_python(curve, tenor):
    index = ql.IborIndex("TIIE", P(tenor), 1, ql.MXNCurrency(), ql.NullCalendar(), ql.Following, False, ACT360, curve)
    forward = (curve.discount(TODAY) / curve.discount(TODAY + 28) - 1) * 360 / 28
    for maturity, count in (("84D", 3), ("3M", 3), ("364D", 13), ("1Y", 13), ("20Y", 260)):
        leg = [ql.as_coupon(flow) for flow in cap_leg(index, P(maturity))]
        assert [coupon.accrualDays() for coupon in leg] == [28] * (count - 1)
    leg = {"fixed_tenor": tenor, "fixed_day_counter": ACT360}
    swaption = lfp.SwaptionHelper("364D", "2Y", 0, 0.01, index, curve, **leg)
    assert swaption.strike == pytest.approx(forward, abs=1e-14)
    assert swaption.instrument().underlying().maturityDate() == TODAY + 364 + 1 + 26 * 28
    caps = [
        lfp.CapHelper(term, 0.04, vol, index, curve) for term, vol in (("168D", 0.009), ("1Y", 0.01), ("2Y", 0.0105))
    ]
    assert sum(row["price"] for row in strip_caplets(caps)) == pytest.approx(caps[2].market_value(), rel=1e-10)


def test_a_curve_in_periods_of_28_days(tmp_path):
    rows = [("deposit", "28D", 0.11), ("deposit", "40D", 0.1105), ("swap", "84D", 0.111), ("swap", "2Y", 0.105)]
    market = one_curve(tmp_path, "TIIE28D", rows, TIIE)
    curve, spot = market.discount_curve, TODAY + 1
    assert list(market.indexes) == ["TIIE28D"]
    for days, rate in ((28, 0.11), (40, 0.1105)):
        assert curve.forwardRate(spot, spot + days, ACT360, ql.Simple).rate() == pytest.approx(rate, abs=1e-11)
    for count, rate in ((3, 0.111), (26, 0.105)):
        dates = [ql.Mexico().adjust(spot + 28 * n) for n in range(count + 1)]
        annuity = sum((b - a) / 360 * curve.discount(b) for a, b in itertools.pairwise(dates))
        assert (curve.discount(spot) - curve.discount(dates[-1])) / annuity == pytest.approx(rate, abs=1e-11)


def test_a_definition_without_a_fixed_leg_takes_its_currencys(tmp_path):
    toml = '[indexes.STIBOR3M]\ncurrency="SEK"\ncalendar="Sweden"\ntenor="3M"\nspot_days=2\nday_count="Act/360"\n'
    index = one_curve(tmp_path, "STIBOR3M", [("swap", "2Y", 0.03), ("swap", "5Y", 0.04)], toml).indexes["STIBOR3M"]
    assert ql.MakeVanillaSwap(P("5Y"), index).fairRate() == pytest.approx(0.04, abs=1e-11)


@pytest.mark.parametrize(("name", "bound"), [("sek-2019-12-30", 2.0), ("gbp-2025-02-10", 0.5)])
@pytest.mark.filterwarnings("ignore::ql_levy_fp.CalibrationWarning")
def test_other_currencies_load_and_fit(shared, name, bound):
    market, said = load(shared / "markets" / name)
    caps = [cap for cap in market.cap_helpers if cap.maturity <= P("5Y") and 0 <= cap.strike <= 0.06]
    assert said == ""
    assert lfp.calibrate(caps).rmse_bp < bound


def test_a_markets_amendment_stays_with_its_own_index(tmp_path):
    toml = '[indexes."USD Libor 3M"]\nfixed_tenor = "annual"\nfixed_day_count = "ACT/360"\n'
    index = one_curve(tmp_path, "USDLIBOR3M", [("swap", "5Y", 0.04)], toml).indexes["USDLIBOR3M"]
    stock = on(index, ql.USDLibor, "3M")
    assert ql.MakeVanillaSwap(P("5Y"), stock).fairRate() == pytest.approx(0.04, abs=1e-11)
    indexes = (index, index.clone(index.forwardingTermStructure()), stock)
    assert [len(swaption_swap(one, P("1Y"), P("2Y"), 0.04)[1].fixedLeg()) for one in indexes] == [2, 2, 4]


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ('calendar = "Mexico"', 'calendar = "Mexiko"', ":6: calendar: 'Mexiko' is not one of QuantLib's calendars"),
        ('calendar = "Mexico"\n', "", r":4: \[indexes.TIIE28D\]: missing calendar"),
        ('\ntenor = "28D"', '\ntenor = "3M"', ":4: .* the name gives another tenor than 3M"),
        ('\ntenor = "28D"', '\ntenor = "30D"', ":7: tenor: .* business days"),
        ("spot_days = 1", "spot_days = true", ":8: spot_days"),
        ("spot_days", "spot_day", ":8: unknown key 'spot_day'; did you mean spot_days"),
        ('fixed_tenor = "28D"', 'fixed_tenor = "5M"', ":11: fixed_tenor: 5M is not one of"),
        ('"MXN"', "484", ":5: currency"),
        ("[indexes.TIIE28D]", "[indexes]", "each index has its own section"),
        ("[indexes.TIIE28D]", "[indexes.EURIBOR6M]", "is not that of EURIBOR6M"),
    ],
)
def test_mistakes_in_a_definition_name_their_line(tmp_path, old, new, cause):
    with pytest.raises(lfp.InputError, match=cause):
        one_curve(tmp_path, "TIIE28D", [("swap", "1Y", 0.1)], TIIE.replace(old, new))


def test_a_models_grid_counts_calendar_days(curve):
    index = ql.IborIndex("TIIE", P("28D"), 1, ql.MXNCurrency(), ql.Mexico(), ql.Following, False, ACT360, curve)
    model = lfp.LevyForwardPriceModel(lfp.hull_white(0.03, 0.01), curve, [index], P("364D"), P("28D"))
    assert model._tenors.dates() == [ql.Mexico().adjust(TODAY + 1 + 28 * n) for n in range(14)]
