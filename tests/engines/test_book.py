import csv
import io
import json

import pytest
import QuantLib as ql

import ql_levy_fp as lfp
from ql_levy_fp.cli import main
from ql_levy_fp.io.markets.folder import SAMPLE

from ..support.pairs import opaque

HEADER = "trade,type,position,index,notional,start,end,strike,floor_strike,exercise\n"
GOOD = "G,cap,long,EURIBOR6M,1000000,spot,3Y,0.5%,,\n"
ROLL = ql.ModifiedFollowing


@pytest.fixture
def market():
    return lfp.load_market(SAMPLE)


@pytest.fixture
def model(market):
    dynamics = lfp.parametric(alpha=60, beta=5, delta=0.012, a=-0.08, a_d=0.01, a_l=0.003)
    return lfp.LevyForwardPriceModel(dynamics, market.discount_curve, market.indexes, ql.Period("16Y"))


@pytest.fixture
def load(tmp_path, market):
    def load(text, **options):
        (tmp_path / "trades.csv").write_bytes(text if isinstance(text, bytes) else text.encode())
        return lfp.load_book(tmp_path / "trades.csv", market, **options)

    return load


def schedule(start, end, period):
    dates = (ql.DateParser.parseISO(date) for date in (start, end))
    return ql.Schedule(*dates, ql.Period(period), ql.TARGET(), ROLL, ROLL, ql.DateGeneration.Forward, False)


def test_the_sample_book_is_worth_the_same_trades_built_by_hand(tmp_path, market, model):
    lfp.write_sample(tmp_path)
    short, long, eonia = (market.indexes[name] for name in ("EURIBOR3M", "EURIBOR6M", "EONIA"))

    def leg(notional, start, end, index):
        return ql.IborLeg([notional], schedule(start, end, str(index.tenor())), index, ql.Actual360(), ROLL)

    def swap(notional, start, years, rate, side):
        start = ql.DateParser.parseISO(start)
        return ql.MakeVanillaSwap(ql.Period(years), long, rate, effectiveDate=start, nominal=notional, swapType=side)

    overnight = ql.OvernightLeg([40e6], schedule("2016-09-19", "2021-09-19", "3M"), eonia, ql.Actual360(), ROLL)
    receiver = swap(10e6, "2017-09-19", "5Y", 0.0, ql.Swap.Receiver)
    notices = [ql.as_floating_rate_coupon(flow).fixingDate() for flow in receiver.floatingLeg()[::2]]
    payer = ql.Swaption(
        swap(15e6, "2021-09-17", "10Y", 0.0125, ql.Swap.Payer), ql.EuropeanExercise(ql.Date(15, 9, 2021))
    )
    caps, swaptions = lfp.LevyCapFloorEngine(model), lfp.LevySwaptionEngine(model)
    expected = [
        caps.npv(ql.Cap(leg(50e6, "2016-09-19", "2026-09-19", long)[1:], [0.01])),
        -caps.npv(ql.Cap(leg(20e6, "2014-06-15", "2021-06-15", long), [0.005])),
        caps.npv(ql.Floor(leg(30e6, "2015-10-15", "2018-10-15", short), [0.0])),
        caps.npv(ql.Collar(leg(25e6, "2017-09-19", "2024-09-19", long), [0.02], [-0.0025])),
        -caps.npv(ql.Cap(overnight, [0.0025])),
        swaptions.npv(payer),
        -swaptions.npv(ql.Swaption(receiver, ql.BermudanExercise(notices))),
    ]
    results = lfp.load_book(tmp_path / "trades.csv", market).price(model)
    assert results.trades["npv"] == pytest.approx(expected, rel=1e-10)
    assert results.npv == pytest.approx(sum(expected), rel=1e-10)
    assert list(results.to_pandas()["trade"]) == ["C1", "C2", "F1", "K1", "O1", "S1", "B1"]
    assert "NPV of 7 trades" in repr(results)
    assert "trades.csv:9" in results._repr_html_()


def test_tenors_give_the_quoted_instruments(load, market, model):
    long, eonia, curve = market.indexes["EURIBOR6M"], market.indexes["EONIA"], market.discount_curve
    helpers = [
        lfp.CapHelper("4Y", 0.01, 0.005, long, curve),
        lfp.CapHelper("2Y", -0.002, 0.005, eonia, curve),
        lfp.SwaptionHelper("18M", "30M", 0.001, 0.005, long, curve),
        lfp.SwaptionHelper("2Y", "5Y", 0.0, 0.005, eonia, curve),
    ]
    terms = ["cap,6m euribor,spot,4Y", "cap,EONIA,0D,24m", "payer,EURIBOR6M,18M,30M", "Payer Swaption,EONIA,2Y,5Y"]
    lines = [f"{row},1,{helper.strike!r}\n" for row, helper in zip(terms, helpers, strict=True)]
    found = load("type,index,start,end,notional,strike\n" + "".join(lines)).price(model).trades["npv"]
    assert found == pytest.approx([helper.model_value(model) for helper in helpers], rel=1e-8)


@pytest.mark.parametrize(("end", "periods"), [("2019-01-18", 4), ("2019-01-14", 4), ("2019-03-18", 5)])
def test_a_few_days_make_no_stub(load, model, end, periods):
    book = load(f"{HEADER}A,cap,long,EURIBOR6M,1m,2017-01-16,{end},0,,\nB,payer,long,EONIA,1m,2017-01-16,{end},0,,\n")
    cap, swaption = book.instruments
    assert (len(cap.floatingLeg()), cap.maturityDate().ISO()) == (periods, end)
    assert (len(swaption.underlying().fixedLeg()), swaption.underlying().startDate().ISO()) == (
        periods - 2,
        "2017-01-16",
    )
    assert book.price(model).npv > 0


BAD = {
    "swap,long,EURIBOR6M,1m,spot,3Y,1%,,": "'swap' is not one of cap",
    "cap,,EURIBOR6M,1m,spot,3Y,1%,,": "position is empty",
    "cap,long,SOFR,1m,spot,3Y,1%,,": "no curve for SOFR",
    "cap,short,EURIBOR6M,-1m,spot,3Y,1%,,": "negative",
    "cap,long,EURIBOR6M,0,spot,3Y,1%,,": "not an amount",
    "cap,long,EURIBOR6M,nan,spot,3Y,1%,,": "not a number",
    "cap,long,EURIBOR6M,1m,,3Y,1%,,": "start is empty",
    "cap,long,EURIBOR6M,1m,spot,3,1%,,": "needs its unit",
    "cap,long,EURIBOR6M,1m,spot,soon,1%,,": "not a tenor such as 5Y or a date",
    "cap,long,EURIBOR6M,1m,01/02/2017,3Y,1%,,": "--date-order",
    "cap,long,EURIBOR6M,1m,2019-01-15,2018-01-15,1%,,": "must be after the start",
    "cap,long,EURIBOR6M,1m,2190-01-15,30Y,1%,,": "",
    "cap,long,EURIBOR6M,1m,spot,6M,1%,,": "first period is left out",
    "cap,long,EURIBOR6M,1m,spot,30Y,1%,,": "horizon",
    "cap,long,EURIBOR6M,1m,2016-05-10,3Y,1%,,": "fixing",
    "cap,long,EONIA,1m,2016-08-10,3Y,1%,,": "fixing",
    "cap,long,EURIBOR6M,1m,spot,3Y,0.25,,": "has no unit",
    "cap,long,EURIBOR6M,1m,spot,3Y,50%,,": "outside",
    "cap,long,EURIBOR6M,1m,spot,3Y,1%,0%,": "is for collars",
    "cap,long,EURIBOR6M,1m,spot,3Y,1%,,bermudan": "cannot be bermudan",
    "collar,long,EURIBOR6M,1m,spot,3Y,1%,,": "floor_strike is empty",
    "collar,long,EURIBOR6M,1m,spot,3Y,1%,2%,": "exchange them",
    "payer,long,EURIBOR6M,1m,spot,3Y,1%,,": "cannot start at spot",
    "payer,long,EURIBOR6M,1m,1Y,3Y,1%,,american": "not one of european",
    "payer,long,EURIBOR6M,1m,10Y,10Y,1%,,": "horizon",
    "cap,long,EURIBOR6M,1m,spot,3Y,1,5%,,": "",
    "cap,long,EURIBOR6M,tbc,tbc,tbc,tbc,,": "has no numbers",
}


@pytest.mark.filterwarnings("ignore::ql_levy_fp.MarketWarning")
def test_each_bad_trade_is_named_and_the_others_are_priced(load, model):
    results = load(HEADER + GOOD + "".join(f"X{n},{row}\n" for n, row in enumerate(BAD)) + GOOD).price(model)
    for line, (error, cause) in enumerate(zip(results.errors, BAD.values(), strict=True), 3):
        assert error.startswith(f"trades.csv:{line}: trade ")
        assert cause in error
    alone = load(HEADER + GOOD).price(model).npv
    assert results.trades["npv"] == [pytest.approx(alone), *[None] * len(BAD), pytest.approx(alone)]
    assert f"INCOMPLETE: {len(BAD)} of {len(BAD) + 2}" in repr(results)
    with pytest.raises(lfp.PricingError, match=r"no total.*trades\.csv:3"):
        _ = results.npv


def test_unknown_columns_stop_the_trades_that_use_them(load, model):
    header, good = HEADER.strip() + ",Spread,Counterparty,#rating,ccy\n", GOOD.strip()[1:]
    book = load(f"{header}A{good},,Bank,AA,eur\nB{good},10bp,Bank,AA,EUR\nC{good},,,,USD\n")
    first, second, third = book.price(model).trades["error"]
    assert first is None
    assert "'10bp' in the unknown column 'Spread'" in second
    assert "'USD', but EURIBOR6M is in EUR" in third


def test_small_bare_strikes_are_refused_among_percentages(load, model):
    rows = "A,cap,long,EURIBOR6M,1m,spot,3Y,0.05,,\nB,cap,long,EURIBOR6M,1m,spot,3Y,0.5,,\n"
    assert "line 3 looks like a percentage" in load(HEADER + rows).price(model).errors[0]
    assert "line 1 names one" in load("Strikes in %\n" + HEADER + rows).price(model).errors[0]
    book = load(HEADER.replace("strike,", "Strike (%),", 1) + rows)
    assert [cap.capRates()[0] for cap in book.instruments] == [0.0005, 0.005]


@pytest.mark.parametrize("top", [HEADER.replace("notional", "Notional (mm)"), "Amounts in EUR millions\n" + HEADER])
def test_scaled_notionals_are_refused(load, top):
    with pytest.raises(lfp.InputError, match=r"trades\.csv:1: this line gives notionals a unit"):
        load(top + GOOD)


def test_what_adds_nothing_to_the_total_is_mentioned(load, model):
    old = "E,floor,long,EURIBOR6M,1m,2010-01-15,3Y,1%,,\nS,payer,long,EURIBOR6M,1m,2016-09-19,3Y,-1%,,\n"
    with pytest.warns(lfp.MarketWarning, match="commented out on line 2.*name G.*worth nothing: lines 5, 6"):
        book = load(HEADER + "#" + GOOD * 3 + old)
    assert book.price(model).trades["npv"][2:] == [0, 0]


def test_a_desk_s_own_layout_and_a_workbook(load, tmp_path, market, model):
    expected = load(HEADER + "A,floor,short,EURIBOR6M,2500000,2017-02-01,2020-02-03,0.0025,,\n").price(model).npv
    text = (
        "Deal;Product;Index;Nominal (EUR);Effective;Maturity;Strike\r\n"
        "A;Floor;Euribor 6M;-2.500.000,00;01/02/2017;03/02/2020;0,25 %\r\n"
    )
    assert load(text.encode("utf-16"), date_order="dmy").price(model).npv == expected < 0
    openpyxl, date = pytest.importorskip("openpyxl"), ql.Date(1, 2, 2017).to_date()
    workbook = openpyxl.Workbook()
    sheet = workbook.create_sheet("Book")
    sheet.append(["type", "side", "index", "notional", "start", "end", "strike"])
    sheet.append(["floor", "Sell", "EURIBOR6M", 2.5e6, date, date.replace(2020, 2, 3), 0.0025])
    workbook.save(tmp_path / "book.xlsx")
    assert lfp.load_book(tmp_path / "book.xlsx", market, sheet="Book").price(model).npv == expected


def test_a_book_of_plain_instruments(load, market, model):
    cap, swaption = load(HEADER + GOOD + "S,payer,long,EURIBOR6M,1m,1Y,3Y,0,,\n").instruments
    results = lfp.Book({"cap": cap, "swap": swaption.underlying(), "option": swaption}, [-2, 1, 0.5]).price(model)
    values = [-2 * lfp.LevyCapFloorEngine(model).npv(cap), None, lfp.LevySwaptionEngine(model).npv(swaption) / 2]
    assert results.trades["npv"] == pytest.approx(values)
    assert results.errors[0].startswith("trade swap: the instrument must be")
    model.update(lfp.multi_factor([lfp.Factor(lfp.Brownian(0.005), opaque(1.0))]))
    assert [error is None for error in lfp.Book([cap, swaption]).price(model).trades["error"]] == [True, False]
    for arguments in (["trades.csv"], [[cap], [1, 2]], [[cap], [float("nan")]], [[cap], 2]):
        with pytest.raises(lfp.InputError):
            lfp.Book(*arguments)


def test_the_price_command(tmp_path, model, capsys):
    saved, trades = str(tmp_path / "model.json"), tmp_path / "mine.csv"
    lfp.save_model(model, saved)
    lfp.write_sample(tmp_path)
    assert main(["price", str(tmp_path), "--model", saved, "--json"]) == 0
    whole = json.loads(capsys.readouterr().out)
    assert whole["npv"] == pytest.approx(sum(trade["npv"] for trade in whole["trades"]))

    trades.write_text(HEADER + "=1+1" + GOOD[1:] + "X,cap,long,EURIBOR6M,1m,spot,3Y,,,\n")
    command = ["price", "--sample", str(trades), "--model", saved]
    assert main(command) == 1
    out, err = capsys.readouterr()
    assert "INCOMPLETE: 1 of 2" in out
    assert err == "error: mine.csv:3: trade X: strike is empty\n"
    assert main([*command, "--csv"]) == 1
    good, bad = csv.DictReader(io.StringIO(capsys.readouterr().out))
    assert (good["trade"], float(good["npv"]) > 0, bad["npv"]) == ("'=1+1", True, "")
    assert main([*command, "--out", str(tmp_path / "prices.json")]) == 1
    assert json.loads((tmp_path / "prices.json").read_text())["npv"] is None
    assert main([*command, "--out", str(trades)]) == 2
    assert "would replace the input" in capsys.readouterr().err
