import math

import pytest
import QuantLib as ql

from ql_levy_fp.calibration.helpers import CapHelper, CapletHelper
from ql_levy_fp.errors import InputError, MarketWarning
from ql_levy_fp.io.markets.folder import load_sample
from ql_levy_fp.market.conventions import caplet_count
from ql_levy_fp.market.dates import index_name
from ql_levy_fp.market.stripping import strip_caplets


def caps(quotes, make=ql.Euribor6M, date=(15, 9, 2016), **options):
    ql.Settings.instance().evaluationDate = ql.Date(*date)
    discount, forecast = (
        ql.YieldTermStructureHandle(ql.FlatForward(0, ql.NullCalendar(), rate, ql.Actual365Fixed()))
        for rate in (0.01, 0.015)
    )
    index = make(forecast)
    return [
        CapHelper(ql.Period(maturity), strike, vol, index, discount, source=f"caps.csv:{line}", **options)
        for line, (maturity, strike, vol) in enumerate(quotes, 2)
    ]


def assert_adds_up(table, helpers, tolerance=1e-13):
    prices = {}
    for row in table:
        prices.setdefault((row["index"], row["strike"]), []).append(row["price"])
    for helper in helpers:
        count, column = caplet_count(helper.index, helper.maturity), prices[index_name(helper.index), helper.strike]
        assert len(column) >= count
        assert sum(column[:count]) == pytest.approx(helper.market_value(), abs=tolerance)
    assert min(table["vol"]) > 5e-4


@pytest.mark.parametrize(
    "folder", ["eur-2015-04-30", "eur-2016-02-05", "eur-2019-12-30", "eur-2025-02-10", "usd-2024-03-19"]
)
@pytest.mark.filterwarnings("error::ql_levy_fp.errors.MarketWarning")
def test_real_surfaces_strip_whole_and_add_up_to_their_caps(public_market, folder):
    market = public_market(folder)
    assert_adds_up(market.strip(), market.cap_helpers[:: 1 + 2 * (len(market.cap_helpers) // 20)])


def test_a_full_grid_gives_what_quantlib_gives_for_it(public_market):
    market = public_market("eur-2015-04-30")
    helpers = [helper for helper in market.cap_helpers if 0 <= helper.strike <= 0.005]
    strikes, tenors = [helper.strike for helper in helpers[:4]], [helper.maturity for helper in helpers[::4]]
    vols = ql.Matrix([[helper.vol for helper in helpers[row : row + 4]] for row in range(0, len(helpers), 4)])
    surface = ql.CapFloorTermVolSurface(0, ql.TARGET(), ql.ModifiedFollowing, tenors, strikes, vols)
    stripper = ql.OptionletStripper1(surface, helpers[0].index, 0.002, 1e-12, 100, market.discount_curve, ql.Normal)
    expected = [stripper.optionletVolatilities(n)[k] for k in range(4) for n in range(59)]
    table = strip_caplets(helpers)
    assert table["vol"] == pytest.approx(expected, abs=1e-9)
    assert table["fixing_date"][:59] == [date.to_date() for date in stripper.optionletFixingDates()]


def test_each_index_is_stripped_on_its_own_periods():
    market = load_sample()
    table = market.strip()
    assert_adds_up(table, market.cap_helpers[::3])
    six_month = [row for row in table if row["index"] == "EURIBOR6M" and row["strike"] == 0.01]
    quote = next(helper for helper in market.cap_helpers if helper.label == "EURIBOR6M 3Y 1% cap")
    assert [(row["maturity"], row["vol"]) for row in six_month[:5]] == [
        (maturity, quote.vol) for maturity in ("1Y", "18M", "2Y", "30M", "3Y")
    ]
    for row in table[0], table[len(table) - 1]:
        index = market.indexes[row["index"]]
        caplet = CapletHelper(ql.Period(row["maturity"]), row["strike"], row["vol"], index, market.discount_curve)
        assert math.isclose(caplet.market_value(), row["price"], rel_tol=1e-12)


@pytest.mark.parametrize("make", [ql.Euribor6M, ql.Sofr])
@pytest.mark.parametrize(
    "quotes",
    [
        [("1Y", 0.01, 0.005)],
        [("5Y", 0.01, 0.005), ("5Y", 0.1, 0.004)],
        [("1Y", 0.01, 0.005), ("18M", 0.01, 0.006)],
        [("2Y", 0.0, 0.005), ("10Y", 0.0, 0.007), ("5Y", 0.0, 0.006), ("5Y", 0.02, 0.006), ("7Y", 0.03, 0.008)],
        [("2Y", "ATM", 0.005), ("5Y", "ATM", 0.006), ("10Y", "ATM", 0.0065)],
        [("2Y", 0.0, 0.005), ("2Y", 0.03, 0.007), ("5Y", 0.0, 0.006), ("5Y", "ATM", 0.0062), ("5Y", 0.03, 0.008)],
        [("1Y", 0.05, 0.004), ("2Y", 0.05, 0.012), ("3Y", 0.05, 0.012), ("10Y", 0.05, 0.011), ("30Y", 0.05, 0.011)],
    ],
)
@pytest.mark.filterwarnings("error::ql_levy_fp.errors.MarketWarning")
def test_sparse_ragged_and_atm_surfaces(quotes, make):
    helpers = caps(quotes, make)
    assert_adds_up(strip_caplets(helpers), helpers)


def test_lognormal_quotes():
    helpers = caps([("2Y", 0.0, 0.12), ("5Y", 0.0, 0.15), ("5Y", "ATM", 0.14)], vol_type="lognormal", shift=0.03)
    assert_adds_up(strip_caplets(helpers), helpers)


@pytest.mark.parametrize("date", [(29, 8, 2023), (29, 3, 2023), (27, 2, 2024)])
def test_month_ends(date):
    helpers = caps(
        [(m, k, v) for k in (0.0, 0.04) for m, v in (("1Y", 0.005), ("18M", 0.006), ("5Y", 0.007))], date=date
    )
    assert_adds_up(strip_caplets(helpers), helpers)


def test_an_arbitrage_ends_only_its_own_strike_and_is_named():
    helpers = caps([("2Y", 0.01, 0.005), ("3Y", 0.01, 0.006), ("2Y", 0.03, 0.02), ("3Y", 0.03, 0.004)])
    with pytest.warns(MarketWarning, match=r"2Y 3% cap \(caps.csv:4\) and EURIBOR6M 3Y 3% cap \(caps.csv:5\)"):
        table = strip_caplets(helpers)
    assert table["strike"] == [0.01] * 5 + [0.03] * 3
    assert_adds_up(table, helpers[:3])


def test_nothing_to_strip_and_one_cap_twice():
    with pytest.raises(InputError, match="no caps"):
        strip_caplets([])
    with pytest.raises(InputError, match=r"caps.csv:3.*caps.csv:2.*the same cap"):
        strip_caplets(caps([("2Y", 0.01, 0.005), ("24M", 0.01, 0.006)]))
