"""Amortising trades, CMS and callable bonds in a trade file are those that one builds by hand in QuantLib."""

import json

import pytest
import QuantLib as ql

import ql_levy_fp as lfp
from ql_levy_fp.cli import main
from ql_levy_fp.engines.book import trades_of

from ..support.market_folders import CAPS, SWAPTIONS, write_folder

pytestmark = pytest.mark.filterwarnings("ignore::ql_levy_fp.LevyWarning")

TARGET, BOND_BASIS = ql.TARGET(), ql.Thirty360(ql.Thirty360.BondBasis)
START, END = ql.Date(19, 9, 2017), ql.Date(19, 9, 2020)
ISSUE, MATURITY = ql.Date(15, 3, 2016), ql.Date(15, 3, 2020)
CAP = {"type": "cap", "index": "EURIBOR6M", "notional": "6m", "start": "2017-09-19", "end": "3Y", "strike": "0%"}
PAYER = CAP | {"type": "payer"}
CMS = CAP | {"cms_tenor": "2Y", "frequency": "annual"}
BOND = {"type": "callable bond", "notional": "5m", "start": "2016-03-15", "end": "2020-03-15", "coupon": "0.5%"}
BOND |= {"frequency": "annual", "day_count": "30/360", "first_call": "2Y"}
ZERO = BOND | {"type": "zero coupon bond", "coupon": "0", "frequency": "", "day_count": "", "first_call": ""}


def dates(period, start=START, end=END, roll=ql.ModifiedFollowing):
    return ql.Schedule(start, end, ql.Period(period), TARGET, roll, roll, ql.DateGeneration.Backward, False)


def millions(*amounts):
    return [1e6 * amount for amount in amounts]


def cap(market, notionals, start=START, skip=0):
    schedule = dates("6M", start, start + ql.Period("3Y"))
    return ql.Cap(ql.IborLeg(millions(*notionals), schedule, market.indexes["EURIBOR6M"])[skip:], [0.0])


def swaption(market, notionals, exercises=1, name="EURIBOR6M", strike=0.0):
    index, fixed, amounts = market.indexes[name], dates("1Y"), millions(*notionals)
    days = [TARGET.advance(date, -2, ql.Days) for date in list(fixed)[:exercises]]
    exercise = ql.BermudanExercise(days) if exercises > 1 else ql.EuropeanExercise(days[0])
    if name == "EONIA":
        return ql.Swaption(ql.OvernightIndexedSwap(ql.Swap.Payer, amounts, fixed, 0.0, ql.Actual360(), index), exercise)
    if not hasattr(ql.NonstandardSwaption, "exercise"):
        pytest.skip("this QuantLib does not show a non-standard swaption's exercise")
    halves = [amount for amount in amounts for _ in range(2)]
    legs = (fixed, [strike] * 3, BOND_BASIS, dates("6M"), index, [1.0] * 6, [0.0] * 6, ql.Actual360())
    return ql.NonstandardSwaption(ql.NonstandardSwap(ql.Swap.Payer, amounts, halves, *legs), exercise)


def cms_leg(market, notionals=(6,), period="1Y", start=START):
    curves = market.indexes["EURIBOR6M"].forwardingTermStructure(), market.discount_curve
    index = ql.EuriborSwapIsdaFixA(ql.Period("2Y"), *curves)
    schedule = dates(period, start, start + ql.Period("3Y"))
    return ql.CmsLeg(millions(*notionals), schedule, index, ql.Actual360(), ql.ModifiedFollowing)


def rights(kind, prices, month=3):
    return [
        ql.Callability(ql.BondPrice(price, ql.BondPrice.Clean), kind, ql.Date(15, month, year))
        for year, price in prices.items()
    ]


def bond(calls, puts=(), period="1Y", basis=BOND_BASIS, lag=0, redemption=100.0, start=ISSUE, more=()):
    schedule = dates(period, start, MATURITY, ql.Unadjusted)
    both = [*rights(ql.Callability.Call, calls), *rights(ql.Callability.Put, dict(puts)), *more]
    return ql.CallableFixedRateBond(lag, 5e6, schedule, [0.005], basis, ql.Following, redemption, start, both)


def zero(calls):
    terms = (ql.Actual365Fixed(), ql.Following, 100.0, ISSUE, rights(ql.Callability.Call, calls))
    return ql.CallableZeroCouponBond(0, 5e6, TARGET, MATURITY, *terms)


AT_PAR = {2018: 100, 2019: 100}
TRADES = {
    "linear cap": (CAP | {"Amortization": "Linear"}, lambda m: cap(m, [6, 5, 4, 3, 2, 1])),
    "yearly cap": (CAP | {"amortisation": "linear", "Amort Freq": "1Y"}, lambda m: cap(m, [6, 6, 4, 4, 2, 2])),
    "spot cap": (
        CAP | {"start": "spot", "notional_schedule": "6m; 6m; 7m | 8m; 5,000,000; 500k"},
        lambda m: cap(m, [6, 6, 7, 8, 5, 0.5], ql.Date(19, 9, 2016), skip=1),
    ),
    "dated cap": (
        CAP | {"Amortising": "Yes", "notional_schedule": "18M: 4m; 2020-03-20: 1m; 3Y: 0"},
        lambda m: cap(m, [6, 6, 6, 4, 4, 1]),
    ),
    "linear swaption": (PAYER | {"amortisation": "linear"}, lambda m: swaption(m, [6, 4, 2])),
    "accreting bermudan": (
        PAYER | {"type": "Accreting Bermudan Payer", "notional_schedule": "1Y: 7m; 2Y: 9m"},
        lambda m: swaption(m, [6, 7, 9], 3),
    ),
    "overnight bermudan": (
        PAYER | {"index": "EONIA", "exercise": "bermudan", "notional_schedule": "6m; 5m; 1m"},
        lambda m: swaption(m, [6, 5, 1], 3, "EONIA"),
    ),
    "cms cap": (CMS, lambda m: ql.Cap(cms_leg(m), [0.0])),
    "cms floor": (
        CAP | {"type": "CMS Floor", "index": "EUR CMS 2Y", "start": "spot"},
        lambda m: ql.Floor(cms_leg(m, period="6M", start=ql.Date(19, 9, 2016))[1:], [0.0]),
    ),
    "cms collar": (
        CMS
        | {"type": "collar", "index": "Euribor 6M CMS", "cms_tenor": "", "Index Tenor": "2Y"}
        | {"floor_strike": "-0.2%", "amortisation": "linear"},
        lambda m: ql.Collar(cms_leg(m, [6, 4, 2]), [0.0], [-0.002]),
    ),
    "callable": (BOND, lambda _: bond(AT_PAR)),
    "one call": (BOND | {"exercise": "european", "Call Price": "100.5%"}, lambda _: bond({2018: 100.5})),
    "half-yearly calls": (
        BOND | {"call_frequency": "6M"},
        lambda _: bond(AT_PAR, more=rights(ql.Callability.Call, AT_PAR, 9)),
    ),
    "calls and a put": (
        BOND | {"call_schedule": "2018-03-15: 102; 3Y @ 101", "Put Date": "3Y", "put_price": "100.75"},
        lambda _: bond({2018: 102, 2019: 101}, {2019: 100.75}),
    ),
    "stub": (
        BOND
        | {"start": "", "Issue Date": "2016-05-02", "day_count": "Act/Act", "frequency": "6M", "first_call": ""}
        | {"call_schedule": "2019-03-15", "redemption": "101", "settlement_days": "T+2"},
        lambda _: bond({2019: 100}, (), "6M", ql.ActualActual(ql.ActualActual.ISMA), 2, 101.0, ql.Date(2, 5, 2016)),
    ),
    "credit": (
        BOND | {"Credit Spread (bp)": "80", "Notice Days": "30"},
        lambda _: lfp.Contract(bond(AT_PAR), credit_spread=0.008, notice=ql.Period("30D")),
    ),
    "zero": (ZERO | {"call_schedule": "2Y: 99; 3Y: 99.5"}, lambda _: zero({2018: 99, 2019: 99.5})),
}


def write(path, *rows):
    headings = list(dict.fromkeys(heading for row in rows for heading in row))
    lines = [headings, *([row.get(heading, "") for heading in headings] for row in rows)]
    path.write_text("".join(",".join(f'"{c}"' if "," in c else c for c in line) + "\n" for line in lines))
    return path


@pytest.fixture
def market(sample):
    return sample


@pytest.fixture
def model(market):
    indexes = list(market.indexes.values())
    return lfp.LevyForwardPriceModel(lfp.hull_white(0.03, 0.006), market.discount_curve, indexes, ql.Period("8Y"))


@pytest.mark.parametrize("name", TRADES)
def test_a_row_is_the_trade_built_by_hand(tmp_path, market, model, name):
    row, build = TRADES[name]
    expected = lfp.LevyEngine(model).npv(build(market))
    book = lfp.load_book(write(tmp_path / "book.csv", row, row | {"notional": f"-{row['notional']}"}), market)
    assert book.price(model).errors == []
    assert book.price(model).trades["npv"] == pytest.approx([expected, -expected], rel=1e-10)


def test_atm_is_the_amortising_swap_s_own_rate(tmp_path, market):
    row = PAYER | {"amortisation": "linear", "strike": "ATM"}
    swap = lfp.load_book(write(tmp_path / "book.csv", row), market).instruments[0].underlyingSwap()
    swap.setPricingEngine(ql.DiscountingSwapEngine(market.discount_curve))
    assert swap.NPV() == pytest.approx(0, abs=1e-6)


def test_a_long_list_does_not_pass_for_the_delimiter(tmp_path, market):
    row = CAP | {"end": "20Y", "notional": "40m", "notional_schedule": ";".join(f"{n}m" for n in range(40, 0, -1))}
    (read,) = lfp.load_book(write(tmp_path / "book.csv", row), market).instruments
    assert [ql.as_coupon(flow).nominal() for flow in read.floatingLeg()] == millions(*range(40, 0, -1))


@pytest.mark.parametrize(
    ("row", "cause"),
    [
        (CAP | {"amortisation": "annuity"}, "is not one of linear, schedule"),
        (CAP | {"amortisation": "yes"}, "or else schedule beside a notional_schedule"),
        (CAP | {"amortisation": "bullet", "notional_schedule": "1Y: 2m"}, "or else schedule beside"),
        (CAP | {"amortisation_frequency": "1Y"}, "is for linear amortisation"),
        (PAYER | {"amortisation": "linear", "amortisation_frequency": "6M"}, "does not divide the 3 periods of 1Y"),
        (CAP | {"notional_schedule": "6m; 4m; 2m"}, "has 3 amounts for the 6 periods"),
        (PAYER | {"notional_schedule": "4m; 2m; 1m"}, "begins with 4,000,000, but the notional"),
        (PAYER | {"notional_schedule": "1Y: 4; 2Y: 2"}, "is out of scale with the notional"),
        (PAYER | {"notional_schedule": "6M: 4m"}, "no period starts on 2018-03-19"),
        (PAYER | {"notional_schedule": "2Y: 4m; 1Y: 2m"}, "the dates must rise"),
        (PAYER | {"notional_schedule": "6m; 2Y: 2m"}, "write each item as a date"),
        (PAYER | {"notional_schedule": "1Y: 50%"}, "is not an amount"),
        (PAYER | {"notional_schedule": "1Y: 2m; 2Y: 2m; 3Y: 2m"}, "not the repayments"),
        (PAYER | {"notional_schedule": "1Y: -2m"}, "not the repayments"),
        (PAYER | {"index": "EUR CMS 10Y"}, "cms_tenor is for caps, floors, collars;"),
        (CAP | {"index": "EUR CMS"}, "a CMS needs one tenor"),
        (CMS | {"index": "EUR CMS 10Y"}, "a CMS needs one tenor"),
        (CMS | {"strike": "ATM"}, "ATM is no strike"),
        (CMS | {"index": "EONIA", "In Arrears": "yes"}, "might change the price"),
        (CMS | {"index": "EUR CMS 10Y - CMS 2Y"}, "a CMS needs one tenor"),
        (CAP | {"index": "EUR CMS 2Y-10Y"}, "the longer rate less the shorter"),
        (CAP | {"index": "EUR CMS 10Y - USD CMS 2Y"}, "unknown index"),
        (CAP | {"index": "EUR CMS 30Y-10Y-2Y"}, "unknown index"),
        (CMS | {"type": "CMS spread cap"}, "needs two tenors"),
        (CAP | {"type": "cap spread", "index": "EUR CMS 10Y-2Y"}, "is not one of"),
        (CAP | {"first_call": "1Y"}, "first_call is for bonds;"),
        (BOND | {"index": "EURIBOR6M"}, "a bond has no use for it"),
        (BOND | {"amortisation": "linear"}, "a bond has no use for it"),
        (BOND | {"type": "Callable Bond (make whole)"}, "is not a product"),
        (BOND | {"type": "puttable bond"}, "is called puttable, but has no first_put"),
        (BOND | {"type": "zero bond"}, "is called zero, but has a coupon"),
        (BOND | {"day_count": ""}, "needs its frequency and its day_count"),
        (BOND | {"coupon": "2.5"}, "has no unit"),
        (BOND | {"credit_spread": "0.05"}, "has no unit"),
        (BOND | {"call_price": "1.01"}, "is not a price per 100"),
        (BOND | {"call_price": "0"}, "is not a price per 100"),
        (BOND | {"first_call": "5Y"}, "must lie between the start"),
        (BOND | {"call_schedule": "3Y: 100"}, "first_call is not the first date"),
        (BOND | {"call_schedule": "2Y; 3Y", "exercise": "european"}, "is european, but has 2 call dates"),
        (BOND | {"exercise": "american"}, "is not one of european, bermudan"),
        (BOND | {"put_price": "100"}, "give either first_put"),
        (BOND | {"Issue Date": "2016-04-01"}, "the start and the issue_date differ"),
        (BOND | {"Notice (business days)": "5"}, "not in business days"),
        (BOND | {"BDC": "MF"}, "might change the price"),
        (BOND | {"currency": "USD"}, "the currency is 'USD'"),
        (ZERO | {"first_call": "2Y", "call_price": "99"}, "needs a price for each call"),
    ],
)
def test_a_term_that_cannot_be_honoured_stops_its_trade(tmp_path, market, row, cause):
    assert cause in trades_of(lfp.load_book(write(tmp_path / "book.csv", row), market))[0].defect


@pytest.mark.parametrize(
    ("row", "note"),
    [
        (BOND, "a call on each coupon date"),
        (CAP | {"index": "CMS10Y"}, "the swaps of a CMS to be on EURIBOR6M.*to pay every 6M"),
        (CAP | {"start": "2016-03-21", "amortisation": "linear"}, "the notional for that at the start"),
    ],
)
def test_what_is_assumed_is_said(tmp_path, market, row, note):
    with pytest.warns(lfp.MarketWarning, match=note):
        lfp.load_book(write(tmp_path / "book.csv", row), market)


@pytest.mark.skipif(not hasattr(ql, "as_swap_spread_index"), reason="needs as_swap_spread_index")
def test_cms_spreads_in_their_usual_spellings(tmp_path):
    market, names = (
        lfp.load_sample(),
        ["EURIBOR6M CMS 5Y-2Y", "EUR CMS 5Y \u2013 EUR CMS 2Y", "CMS5-CMS2", "EUR 5Y-2Y CMS"],
    )
    rows = [*({"index": name, "cms_tenor": ""} for name in names), {"cms_tenor": "5Y - 2Y", "type": "CMS Spread Cap"}]
    rows += [
        {"index": "EUR CMS Spread", "cms_tenor": "5y-2y"},
        {"index": "Euribor 6M CMS spread 5Y-2Y", "cms_tenor": ""},
    ]
    book = lfp.load_book(write(tmp_path / "book.csv", *(CMS | {"strike": "20bp"} | row for row in rows)), market)
    index = market.indexes["EURIBOR6M"]
    curves = index.forwardingTermStructure(), market.discount_curve
    spread = ql.SwapSpreadIndex("5s2s", *(ql.EuriborSwapIsdaFixA(ql.Period(tenor), *curves) for tenor in ("5Y", "2Y")))
    by_hand = ql.Cap(ql.CmsSpreadLeg([6e6], dates("1Y"), spread, ql.Actual360(), ql.ModifiedFollowing), [0.002])
    factors = lfp.multi_factor([lfp.hull_white(0.02, 0.006), lfp.hull_white(0.4, 0.006)])
    model = lfp.LevyForwardPriceModel(factors, market.discount_curve, [index], ql.Period("9Y"))
    assert book.price(model).trades["npv"] == pytest.approx([lfp.LevyEngine(model).npv(by_hand)] * len(rows), abs=1e-6)


def test_a_seasoned_cms_takes_its_fixing_from_the_market(tmp_path):
    rows = "index,date,rate\nEUR CMS 2Y,2016-03-17,1.5%\nEURIBOR6M-CMS5Y,2016-03-17,9%\nEURIBOR6M,2016-03-17,8%\n"
    market = lfp.load_market(write_folder(tmp_path, fixings=rows))
    indexes = [market.indexes["EURIBOR6M"]]
    model = lfp.LevyForwardPriceModel(lfp.hull_white(0.03, 0.006), market.discount_curve, indexes, ql.Period("5Y"))
    book = lfp.load_book(write(tmp_path / "book.csv", CMS | {"start": "2016-03-21", "end": "1Y"}), market)
    paid = 6e6 * 0.015 * 365 / 360
    assert book.price(model).npv == pytest.approx(paid * market.discount_curve.discount(ql.Date(21, 3, 2017)))
    lfp.load_sample()
    assert "fixing" in book.price(model).errors[0]


def test_the_commands_give_the_figures_of_the_trades_built_by_hand(tmp_path, capsys):
    names = ["linear cap", "accreting bermudan", "cms cap", "credit"]
    swaptions = SWAPTIONS + "1Y,3Y,0,normal,0,0.0052\n2Y,2Y,0,normal,0,0.0054\n"
    folder = write_folder(tmp_path, caps=CAPS + "EURIBOR6M,4Y,0,normal,0,0.0055\n", swaptions=swaptions)
    market = lfp.load_market(folder)
    book = lfp.Book({name: TRADES[name][1](market) for name in names})
    trades, saved = write(tmp_path / "book.csv", *({"id": name} | TRADES[name][0] for name in names)), tmp_path / "m"

    def run(*arguments):
        capsys.readouterr()
        assert main([*map(str, arguments), "--json"]) == 0
        return json.loads(capsys.readouterr().out)

    run("calibrate", folder, "--for", trades, "--out", saved)
    ranges = run("price", folder, trades, "--model", saved, "--range")["trades"]
    measures = run("risk", folder, trades, "--model", saved, "--measures", "parallel,theta")
    fit = lfp.calibrate(market.helpers_for(book))
    expected, risk = lfp.price_range(book, fit), lfp.Risk(book, fit.model, market)
    for column in ("npv", "low", "high"):
        assert [row[column] for row in ranges] == pytest.approx(expected[column], rel=1e-6)
    assert measures["parallel"][0]["delta"] == pytest.approx(risk.parallel()["delta"][0], rel=1e-6)
    assert [row["theta"] for row in measures["theta"]] == pytest.approx(risk.theta()["theta"], rel=1e-6)
