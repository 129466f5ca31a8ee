"""A desk's export gives the trades that QuantLib builds from the same terms, or says which term it cannot take."""

import pytest
import QuantLib as ql

import ql_levy_fp as lfp

from ..support.market_folders import STIBOR, flat_market

pytestmark = pytest.mark.filterwarnings("error::ql_levy_fp.MarketWarning")

EXPORT = """\
Trade ID,Type,Pay/Rec,B/S,Index,Notional,Expiry,Tenor,Strike,Settlement,Day Count,Premium,MTM,Status,Legal Entity
S1,Swaption,Pay,Buy,EUR006M Index,"500,000",1Y,5Y,ATM,Physical,30/360,4100,3950,Live,Head office
S2,Swaption,Rec,Sell,Euribor 6M,EUR 10m,2Y,10Y,0.25%,Physical,Act/360,310000,-298000,Live,Head office
S3,Swaption,Rec,Sell,Euribor 6M,EUR 10m,2Y,10Y,0.25%,Physical,30/360,310000,-298000,Cancelled,Head office
"""
SWAPTION = {"type": "payer", "index": "EURIBOR6M", "notional": "1m", "start": "1Y", "end": "5Y", "strike": "1%"}
CAP = SWAPTION | {"type": "cap", "start": "2017-09-19"}


@pytest.fixture
def market(sample):
    return sample


@pytest.fixture
def read(tmp_path, market):
    def read(terms, market=market):
        terms = {heading: cell for heading, cell in terms.items() if cell is not None}
        (tmp_path / "book.csv").write_text(f"{';'.join(terms)}\n{';'.join(terms.values())}\n", encoding="utf-8")
        return lfp.load_book(tmp_path / "book.csv", market)._trades[0]

    return read


def bachelier(instrument, market):
    engine = ql.BachelierSwaptionEngine if isinstance(instrument, ql.Swaption) else ql.BachelierCapFloorEngine
    instrument.setPricingEngine(engine(market.discount_curve, ql.makeQuoteHandle(0.005)))
    return instrument.NPV()


def quantlib_swaption(market, index, expiry, tenor, strike, **terms):
    exercise = index.fixingCalendar().advance(market.date, ql.Period(expiry), ql.ModifiedFollowing)
    terms |= {"effectiveDate": index.valueDate(exercise), "discountingTermStructure": market.discount_curve}
    return ql.Swaption(ql.MakeVanillaSwap(ql.Period(tenor), index, strike, **terms), ql.EuropeanExercise(exercise))


def test_a_desk_s_export(tmp_path, market):
    (tmp_path / "export.csv").write_text(EXPORT)
    with pytest.warns(lfp.MarketWarning, match="took ATM as today's forward .* line 2; left out .* ended, on line 4"):
        book = lfp.load_book(tmp_path / "export.csv", market)
    index, receiver = market.indexes["EURIBOR6M"], {"swapType": ql.Swap.Receiver, "fixedLegDayCount": ql.Actual360()}
    expected = [
        quantlib_swaption(market, index, "1Y", "5Y", None, nominal=5e5),
        quantlib_swaption(market, index, "2Y", "10Y", 0.0025, nominal=1e7, **receiver),
    ]
    assert book.quantities == [1, -1]
    assert [bachelier(x, market) for x in book.instruments] == pytest.approx([bachelier(x, market) for x in expected])


@pytest.mark.parametrize(
    ("plain", "changes"),
    [
        (SWAPTION, {"type": "Long European PayerSwaption (vanilla)"}),
        (SWAPTION, {"type": None, "Product": "IR Swaption", "Direction": "Pay Fixed", "Deal ID": "7", "Name": "x"}),
        (SWAPTION, {"start": None, "Expiry Date": "15-Sep-2017", "end": None, "Swap Tenor": "5Y"}),
        (SWAPTION, {"start": "2017-09-19", "Expiry": "2017-09-15", "end": "2022-09-19", "Tenor": "5Y"}),
        (SWAPTION, {"index": "Euribor", "Index Tenor": "6M", "notional": "€1.000.000,00"}),
        (SWAPTION, {"notional": "1 Mio EUR"}),
        (SWAPTION, {"notional": "1e3k"}),
        (SWAPTION, {"Settlement": "Cash", "Settlement Method": "Collateralized Cash Price", "Fixed Freq": "Annual"}),
        (SWAPTION, {"Spread": "0.00%", "Gearing": "1", "Calendar": "TARGET", "BDC": "MF", "Amortising": "No"}),
        (SWAPTION, {"Premium Date": "x", "MarketValue (EUR)": "1", "DV01": "1", "P&L": "1", "Netting Set ID": "1"}),
        (CAP, {"type": "Cap/Floor", "Cap/Floor": "Cap", "end": None, "Expiry": "2022-09-19", "Settlement": "Cash"}),
        (CAP, {"start": None, "Expiry": "1Y", "end": None, "Tenor": "5Y", "Frequency": "6M", "Day Count": "Act/360"}),
        (CAP, {"Tenor": "6M", "Expiry": "2022-03-17"}),
        (
            CAP,
            {"type": "Cap (cash settled, semi-annual)", "Coupon": "0", "Notice": "n/a", "Amortisation": "Bullet"},
        ),
        (SWAPTION, {"type": "Payer (cash)", "Settlement": "CCP", "Style": "European (annual)"}),
        (CAP | {"type": "floor"}, {"strike": None, "Cap Strike": "", "Floor Strike": "1%"}),
    ],
)
def test_spellings_and_columns_that_change_nothing(read, market, plain, changes):
    trade = read(plain | changes)
    assert (trade.defect, trade.quantity) == (None, 1)
    assert bachelier(trade.instrument, market) == bachelier(read(plain).instrument, market)


@pytest.mark.parametrize(
    ("terms", "cause"),
    [
        (SWAPTION | {"type": "Swaption"}, "must say which"),
        (SWAPTION | {"Pay/Rec": "R"}, "both payer and receiver"),
        (SWAPTION | {"Option Type": "Call"}, "'Call' is not one of"),
        (SWAPTION | {"type": "Swaption", "Option Type": "P"}, "'P' is not one of"),
        (SWAPTION | {"notional": "1,250"}, "may or may not be in thousands"),
        (SWAPTION | {"type": "Pay Float"}, "is not one of"),
        (SWAPTION | {"Settlement": "Cash"}, "cash settlement is priced only"),
        (SWAPTION | {"Status": "Disputed"}, "not one of live"),
        (SWAPTION | {"notional": "USD 1m"}, "not an amount in EUR"),
        (SWAPTION | {"notional": "$1m"}, "not an amount in EUR"),
        (SWAPTION | {"Index Tenor": "3M"}, "is not that of EURIBOR6M"),
        (SWAPTION | {"Tenor": "10Y"}, "the tenor is not the time from"),
        (SWAPTION | {"start": "2017-09-19", "Expiry": "2Y"}, "is after the swap's start"),
        (SWAPTION | {"start": "2017-09-19", "strike": "ATM", "Trade Date": "2016-01-04"}, "give the rate"),
        (SWAPTION | {"start": "2019-09-19", "Expiry": "1Y", "Style": "Bermudan"}, "too long a notice"),
        (SWAPTION | {"strike": "ATM+25"}, "has no unit"),
        (SWAPTION | {"Calendar": "UK"}, "might change the price"),
        (SWAPTION | {"Exercise Fee": "1000"}, "might change the price"),
        (SWAPTION | {"Barrier Price": "3%"}, "might change the price"),
        (CAP | {"Product": "Swaption"}, "a swaption cannot be a cap"),
        (CAP | {"Frequency": "Quarterly"}, "is not the index's tenor"),
        (CAP | {"Expiry": "2019-09-19"}, "not in the last period"),
        (CAP | {"In Arrears": "Yes"}, "might change the price"),
        (CAP | {"Product": "Cap (digital)"}, "is not a product that a trade file can hold"),
        (CAP | {"type": "Cap [knock-out]"}, "is not a product that a trade file can hold"),
        (CAP | {"Product": "Cap (in arrears)"}, "fixed in arrears"),
        (CAP | {"Product": "Cap (CMS)"}, "is called cms, but has no cms_tenor"),
        (CAP | {"Product": "Cap (amortising)"}, "is called amortising, but has no amortisation"),
        (SWAPTION | {"Product": "Swaption (cash)"}, "cash settlement is priced only"),
        (SWAPTION | {"Style": "European (cash settled)", "Settlement": "Physical"}, "cash settlement is priced only"),
        (SWAPTION | {"Style": "Bermudan (quarterly)"}, "is called quarterly, but its periods are 1Y"),
        (CAP | {"start": None, "end": None, "Expiry": "5Y", "Tenor": "6M"}, "either a cap that ends on the expiry, or"),
    ],
)
def test_a_term_that_cannot_be_honoured_stops_its_trade(read, terms, cause):
    assert cause in read(terms).defect


@pytest.mark.parametrize(
    ("changes", "end", "note"),
    [
        ({"Expiry": "2022-09-19"}, "5Y", "took the expiry for the cap's end, and the tenor for its index's"),
        ({"Expiry": "5Y"}, "5Y", "took the expiry for the cap's end"),
        ({}, "6M", "took the tenor 6M for the whole length of the cap"),
    ],
)
def test_a_cap_whose_tenor_is_its_index_s(read, market, changes, end, note):
    with pytest.warns(lfp.MarketWarning, match=note):
        cap = read(CAP | {"end": None, "Tenor": "6M"} | changes).instrument
    assert bachelier(cap, market) == bachelier(read(CAP | {"end": end}).instrument, market)


def test_terms_that_change_the_price_are_honoured(read, market):
    index = market.indexes["EURIBOR6M"]
    semiannual = quantlib_swaption(market, index, "1Y", "5Y", 0.01, nominal=1e6, fixedLegTenor=ql.Period("6M"))
    assert bachelier(read(SWAPTION | {"Frequency": "6M"}).instrument, market) == bachelier(semiannual, market)
    caps = [bachelier(read(CAP | {"Day Count": basis}).instrument, market) for basis in ("Act/360", "Act/365F")]
    assert caps[1] / caps[0] == pytest.approx(360 / 365)
    early = read(SWAPTION | {"start": "2017-09-19", "Expiry": "2017-09-12", "Style": "Bermudan"}).instrument
    assert [date.ISO() for date in early.exercise().dates()[:2]] == ["2017-09-12", "2018-09-12"]
    with pytest.warns(lfp.MarketWarning, match="passed over 'eur', in brackets"):
        assert read(SWAPTION | {"type": "Payer (EUR)"}).defect is None
    with pytest.warns(lfp.MarketWarning, match="read ,000 in a notional as thousands on line 2"):
        assert read(SWAPTION | {"notional": "500,000"}).instrument.underlying().nominal() == 5e5
    with pytest.warns(lfp.MarketWarning, match="took ATM"):
        cap = read(CAP | {"strike": "ATM+25bp"}).instrument
    assert cap.capRates()[0] == pytest.approx(cap.atmRate(market.discount_curve.currentLink()) + 0.0025)


@pytest.mark.parametrize(
    ("strike", "rate", "doubt"),
    [
        ("0.05", "0%", "book.csv:2: the strike reads as 5%.*in percent"),
        ("12.5%", "0%", "the strike reads as 12.5%"),
        ("0.035%", "3%", "divided by 100 twice"),
        ("5%", "0%", None),
        ("0%", "5%", None),
        ("0.45", "40%", None),
    ],
)
def test_a_strike_is_judged_against_the_curve(tmp_path, read, strike, rate, doubt):
    market, terms = flat_market(tmp_path, "EURIBOR6M", rate=rate)[0], SWAPTION | {"strike": strike}
    if doubt:
        with pytest.warns(lfp.MarketWarning, match=doubt):
            assert read(terms, market).defect is None
    else:
        assert read(terms, market).defect is None


@pytest.mark.parametrize(
    ("curve", "name", "period", "basis"),
    [
        ("STIBOR3M", "Stibor 3M", "1Y", ql.Thirty360(ql.Thirty360.BondBasis)),
        ("WIBOR6M", "PLN-WIBOR-6M", "1Y", ql.ActualActual(ql.ActualActual.ISDA)),
        ("JIBAR3M", "3M Jibar", "3M", ql.Actual365Fixed()),
        ("SOFR", "Term SOFR 3M", "1Y", ql.Actual360()),
    ],
)
def test_any_index_is_traded_with_its_own_fixed_leg(tmp_path, read, curve, name, period, basis):
    market = flat_market(tmp_path, curve, toml=STIBOR)[0]
    swaption = read(SWAPTION | {"index": name, "strike": "3%"}, market).instrument
    index = ql.as_iborindex(ql.as_floating_rate_coupon(swaption.underlying().floatingLeg()[0]).index())
    terms = {"nominal": 1e6, "fixedLegTenor": ql.Period(period), "fixedLegDayCount": basis}
    assert index.tenor() == ql.Period("6M" if "6M" in name else "3M")
    assert bachelier(swaption, market) == bachelier(quantlib_swaption(market, index, "1Y", "5Y", 0.03, **terms), market)
