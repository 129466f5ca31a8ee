"""Ordinary exports give the clean file's quotes, and a label that bears on meaning is honoured or named."""

import os

import openpyxl
import pytest
import QuantLib as ql

import ql_levy_fp as lfp
from ql_levy_fp.calibration.doubts import check_helpers
from ql_levy_fp.calibration.quotes import Quotes
from ql_levy_fp.errors import InputError
from ql_levy_fp.io.tables.sheet import read_sheet
from ql_levy_fp.market.history import fixings, without_fixings

from ..support.market_folders import CAPS, STIBOR, SWAPTIONS, cap_quotes, flat_market, load, write_folder

TITLE = "Euribor 6M normal vols (bp)\n"
VOLS = {"2Y 0.5%": 0.004, "2Y 1%": 0.0045, "5Y 0.5%": 0.005, "5Y 1%": 0.00555}
EXPECTED = {f"EURIBOR6M {cap}": (vol, "normal", 0.0) for cap, vol in VOLS.items()}
GRID = "Maturity,0.5%,1%\n2Y,40,45\n5Y,50,55.5\n"
MATRIX = "Expiry,2Y,5Y\n1Y,40,45\n5Y,50,55\n"


@pytest.mark.parametrize(
    "text",
    [
        "Term,Strike,Bid,Ask,Mid\n2Y,0.5%,1,99,40\n2Y,1%,44,46,\n5Y,0.5%,,,50\n5Y,1%,55,56,n/a\n",
        "Expiration,K,Vol (bid),OfferVol\n2Y,0.5%,39,41\n2Y,1%,0.44%,0.46%\n5Y,0.5%,49bp,0.51%\n5Y,1%,55,56\n",
        "Term,Strike,Side,Quote\n2Y,0.5%,Bid,39\n2Y,1%,Mid,45\n2Y,0.5%,Ask,41\n5Y,0.5%,mid,50\n5Y,1%,mid,55.5\n",
        "Maturity,0.5%,,1%,\n,Bid,Ask,Bid,Ask\n2Y,39,41,44,46\n5Y,49,51,55,56\n",
        ",0.5%,0.5%,1%,1%\nMaturity,Bid,Ask,Bid,Ask\n2Y,39,41,44,46\n5Y,49,51,55,56\n",
        "Maturity,0.5% bid,0.5% ask,1% mid\n2Y,39,41,45\n5Y,49,51,55.5\n",
        "Maturity,,0.5%,1%\n2Y,Bid,39,44\n2Y,Ask,41,46\n5Y,Bid,49,55\n5Y,Ask,51,56\n",
        "Maturity,0.5%,1%\n2Y,39/41,44 / 46\n5Y,50,55/56bp\n",
        "Strike,2Y,5Y\n0.5%,40,50\n1%,45,55.5\n",
        "5Y,2Y,Strike\n50,40,0.5%\n55.5,45,1%\n",
        ",0.5%,1%\nMid\n2Y,40,45\n5Y,50,55.5\n",
        ",24M,5Yr\n0.5,40,50\n1,45,55.5\n",
        "Strike\\Maturity,2,5\n0.5%,40,50\n1%,45,55.5\n",
        "Strike,2Y,,5Y,\n,Bid,Ask,Bid,Ask\n0.5%,39,41,49,51\n1%,44,46,55,56\n",
        ",Maturity,0.5%,1%\n0,2Y,40,45\n1,5Y,50,55.5\n",
    ],
)
def test_layouts_of_caps(tmp_path, text):
    market, said = load(write_folder(tmp_path, caps=TITLE + text))
    assert cap_quotes(market) == EXPECTED
    assert "ignored" not in said


@pytest.mark.parametrize(
    ("sides", "vol", "note"), [("58,", 0.0058, "took the bid"), ("60,50", 0.0055, "above the ask")]
)
def test_an_odd_bid_and_ask_are_named(tmp_path, sides, vol, note):
    market, said = load(write_folder(tmp_path, caps=f"{TITLE}maturity,strike,bid,ask\n5Y,1%,{sides}\n"))
    assert market.cap_helpers[0].vol == vol
    assert note in said
    assert "on line 3" in said


def test_a_curve_of_bids_and_asks(tmp_path):
    market, _ = load(write_folder(tmp_path, quotes="curve,type,tenor,Bid (%),Ask (%)\nEONIA,ois,5Y,-0.02,0.01\n"))
    assert market.quotes["EONIA ois 5Y"].value() == -0.00005


@pytest.mark.parametrize(
    ("text", "offset"),
    [
        (f"at strike ATM-100bp\n{MATRIX}", -0.01),
        (f"ATMF + 0.5%\n{MATRIX}", 0.005),
        (f"(ATM−25)\n{MATRIX}", -0.0025),
        (f"strike offset: -50 bps\n{MATRIX}", -0.005),
        (f"100bp below the forward\n{MATRIX}", -0.01),
        (f"+200bp\n{MATRIX}", 0.02),
        (f"ATM - 15 Sep\n{MATRIX}", 0),
        (f"ATM - 2016, page v3, change on the day: -2bp\n{MATRIX}", 0),
        (f"ATM - 15/09/2016 17:00 UTC+1\n{MATRIX}", 0),
        (f"Skew -100bp\n{MATRIX}", -0.01),
        (f"Fwd+100bp\n{MATRIX}", 0.01),
        (f"K = F - 50bp\n{MATRIX}", -0.005),
        (f"F+100bp; UTC offset 0\n{MATRIX}", 0.01),
        (f"K-F = -50bp\n{MATRIX}", -0.005),
        (f"moneyness 100%\n{MATRIX}", 0),
        (f"vols +100\n{MATRIX}", 0.01),
        (f"ATM-10\n{MATRIX}", -0.001),
        (f"ATM+100 swaptions\n{MATRIX}", 0.01),
        (f"-50bp from ATM\n{MATRIX}", -0.005),
        (f"offset from ATM: 30bp\n{MATRIX}", 0.003),
        ("rows: swap tenor, columns: option expiry\n,1Y,5Y\n2Y,40,50\n5Y,45,55\n", 0),
        ("\nATM,1Y,5Y\n2Y,40,50\n5Y,45,55\nExpiries run across\n", 0),
        ("rows: expiry, columns: swap tenor\n" + MATRIX.removeprefix("Expiry"), 0),
        ("option tenor down, swap tenor across\n" + MATRIX.removeprefix("Expiry"), 0),
        ("\n" + MATRIX.replace("Expiry", "ATM+50bp"), 0.005),
        ("\nOffset,Expiry,2Y,5Y\n25bp,1Y,40,45\n25bp,5Y,50,55\n", 0.0025),
        ("\nExpiry,Strike,2Y,5Y\n1Y,ATM+25bp,40,45\n5Y,ATM+25bp,50,55\n", 0.0025),
        ("\nTenor\\Expiry,1Y,5Y\n2Y,40,50\n5Y,45,55\n", 0),
        ("ATM+1%\nExpiration,Tail,Vol\n1Y,2Y,40\n1Y,5Y,45\n5Y,2Y,50\n5Y,5Y,55\n", 0.01),
        ("\nexpiry,tenor,strike,vol\n1Y,2Y,ATM,40\n1Y,5Y,ATM,45\n5Y,2Y,ATM,50\n5Y,5Y,ATM,55\n", 0),
    ],
)
def test_the_offset_of_a_matrix(tmp_path, text, offset):
    market, _ = load(write_folder(tmp_path, swaptions=f"{TITLE[:-1]} {text}"))
    read = {(str(q.expiry), str(q.tenor), q.offset): q.vol.value for q in market._swaptions}
    vols = {("1Y", "2Y"): 0.004, ("1Y", "5Y"): 0.0045, ("5Y", "2Y"): 0.005, ("5Y", "5Y"): 0.0055}
    assert read == {(*swap, offset): vol for swap, vol in vols.items()}


@pytest.mark.parametrize(
    ("table", "text", "cause"),
    [
        ("swaptions", f"Strike 2%\n{MATRIX}", "cannot tell the strike"),
        ("swaptions", f"100bp OTM\n{MATRIX}", "cannot tell the strike"),
        ("swaptions", f"moneyness 110%\n{MATRIX}", "cannot tell the strike"),
        ("swaptions", f"25 delta payer\n{MATRIX}", "cannot tell the strike"),
        ("swaptions", f"Strike -0.5%\n{MATRIX}", "cannot tell the strike"),
        ("caps", "Maturity,1%\n2Y,38.5/9.5\n", "write each in full"),
        ("caps", "Maturity,1%\n2Y,53.2/.8\n", "write each in full"),
        ("caps", "maturity,strike,bid,ask\n2Y,1%,18.5,9.5\n", "write each in full"),
        ("caps", "maturity,strike,bid,ask\n2Y,1%,0,50\n", "have no mid"),
        ("swaptions", f"ATM 100bp\n{MATRIX}", "cannot tell the strike"),
        ("caps", "Strike,2Y,5Y\n,40,50\n1,45,55\n2,50,60\n", "strike is empty"),
        ("caps", "Strike,2Y,5Y\nIndex,v3,v6\n1%,40,50\n", "the labels give both"),
        ("caps", "Maturity,0.5%,#REF!\n2Y,40,50\n", "is not a strike"),
        ("swaptions", f"ATM+1\n{MATRIX}", "cannot tell the strike"),
        ("swaptions", f"{MATRIX}ATM+50bp\n10Y,50,55\n", "a second title"),
        ("swaptions", "expiry,tenor,strike,vol\n1Y,2Y,1%,40\n", "must be offsets"),
        ("swaptions", "expiry,tenor,spread,vol\n1Y,2Y,1%,40\n", "missing column strike_offset"),
        ("caps", "ATM+100bp\nMaturity,ATM\n2Y,40\n", "must be absolute"),
        ("caps", f"Strikes: ATM +/-\n{GRID}", "must be absolute"),
    ],
)
def test_strikes_that_cannot_be_placed_are_refused(tmp_path, table, text, cause):
    with pytest.raises(InputError, match=rf"{table}\.csv:\d: .*{cause}"):
        load(write_folder(tmp_path, **{table: TITLE + text}))


STRAY_WORDS = {
    "ATM - 6 month Euribor": None,
    "ATM - 11 am": None,
    "ATM - 15 09 2016": None,
    "ATM - 365 day basis": None,
    "Last update 17:00; UTC offset +1": None,
    "Spot offset 2 days": None,
    "Tel (+25) 123": None,
    "K = ATM": None,
    "ATM - 100 quotes": "atm - 100",
    "change on day (+2bp)": "+2bp",
    "Note: vols +0.5bp since yesterday": "vols +0.5bp",
    "Skew: see ATM+100bp sheet": "atm+100bp",
    "ATM vols; for ATM-50bp and ATM+50bp see the other files": "atm-50bp",
    "ATM strike -0.25% at 2Yx2Y": "strike -0.25%",
    "ATM forward -0.2% (2Yx2Y)": None,
}


@pytest.mark.parametrize("layout", ["{}\n" + TITLE + MATRIX, TITLE + MATRIX + "{}\n", f"ATM {TITLE}{MATRIX}{{}}\n"])
def test_stray_words_leave_a_matrix_at_the_money(tmp_path, layout):
    for words, doubt in STRAY_WORDS.items():
        market, said = load(write_folder(tmp_path, swaptions=layout.format(words)))
        assert len(market.swaption_helpers("atm")) == 4, words
        assert f"as ATM, in spite of '{doubt}' on line" in said if doubt else "in spite" not in said, words


@pytest.mark.parametrize(
    ("text", "offset", "note"),
    [
        (f"{MATRIX}ATM+100bp\n", 0, "as ATM, in spite of 'atm+100bp' on line 5"),
        (f"{MATRIX}Wings are OTM\n", 0, "in spite of 'otm' on line 5"),
        (f"ATM+100bp\n{MATRIX}ATM vols are firm\n", 0.01, "as ATM+100bp, in spite of 'atm' on line 6"),
        (f"ATM swaptions\nATM+100bp\n{MATRIX}", 0, "in spite of 'atm+100bp' on line 3"),
        (f"Rows: tenor\n{MATRIX}", 0, "a label seems to say the opposite"),
        (f"Tenor x expiry\n{MATRIX.removeprefix('Expiry')}", 0, "a label seems to say the opposite"),
        ("Expiry,See,2Y\n1Y,ATM+50bp,40\n", 0, "ignored the column 'See'"),
    ],
)
def test_a_label_that_contradicts_a_matrix_is_named(tmp_path, text, offset, note):
    market, said = load(write_folder(tmp_path, swaptions=TITLE + text))
    assert market.swaption_helpers("cube")[0].strike_offset == offset
    assert note in said


@pytest.mark.parametrize("toml", ["", '[caps]\nindex = "EURIBOR6M"\nvol_type = "normal"\nvol_unit = "bp"'])
def test_a_column_of_other_words_does_not_override_the_title_or_the_settings(tmp_path, toml):
    columns = ["OIS EONIA EONIA", "Rev v1 v3", "Contributor LN LN", "Delay 1s 1s", "Model Black Black", "Tag v3 v3"]
    for heading, first, second in map(str.split, columns):
        text = f"Maturity,0.5%,1%,{heading}\n2Y,40,45,{first}\n5Y,50,55.5,{second}\n"
        market, said = load(write_folder(tmp_path, toml, caps=TITLE * (not toml) + text))
        assert cap_quotes(market) == EXPECTED
        assert f"the column '{heading}'" in said or "overrides the file's own" in said


def test_a_column_of_one_tag_speaks_where_nothing_else_does(tmp_path):
    market, _ = load(write_folder(tmp_path, caps="Vols in %\nMaturity,,Model,1%\n2Y,v3,Normal,0.4\n"))
    assert cap_quotes(market) == {"EURIBOR3M 2Y 1%": (0.004, "normal", 0)}


@pytest.mark.parametrize("tags", [("v3", "v6"), ("vs 3M", "vs 6M"), ("3s", "6s"), ("EUR003M", "Euribor 6M")])
@pytest.mark.parametrize(
    "layout", [",,1%\n2Y,{},40\n5Y,{},50\n", "Tag,maturity,strike,vol\n{},2Y,1%,40\n{},5Y,1%,50\n"]
)
def test_a_tag_gives_its_row_s_index_and_its_conflict_is_named(tmp_path, tags, layout):
    market, said = load(write_folder(tmp_path, caps=TITLE + layout.format(*tags)))
    assert list(cap_quotes(market)) == ["EURIBOR3M 2Y 1%", "EURIBOR6M 5Y 1%"]
    assert f"overrides the file's own EURIBOR6M (line 1), with '{tags[0]}' on line 3" in said


@pytest.mark.parametrize(
    ("text", "note"),
    [
        ("Maturity,Freq,1%\n2Y,3M,40\n5Y,3M,50\n", "ignored the column 'Freq'"),
        ("Maturity,Remark,1%\n2Y,vs 3M Euribor,40\n5Y,firm,50\n", "ignored the column 'Remark'"),
        ("ccy,maturity,strike,vol\nUSD,2Y,1%,40\n", "ignored the column 'ccy'"),
        ("maturity,strike,vol,mid\n2Y,1%,40,61\n", "ignored the column 'mid'"),
        ("maturity,strike,last,mid\n2Y,1%,61,40\n", "ignored the column 'last'"),
        (f"3M EUR caps\n{GRID}", "the labels override EURIBOR3M (line 2)"),
        (f"{GRID}For ATM+100bp see page 2\n", "but the strikes are read as absolute"),
        (f"USD\n{GRID}", "a label says USD, but the market is in EUR"),
        (f"Quarterly\n{GRID}", "a label says quarterly, which caps on EURIBOR6M are not"),
        (f"CMS caps\n{GRID}", "a label says 'cms'"),
        (f"Shift 3%\n{GRID}", "a normal vol has no use for its shift"),
        (
            "maturity,strike,vol,\n2Y,1%,40%,Black\n5Y,1%,40,Normal\nshift 0%\n",
            "vol_type overrides the file's own normal",
        ),
    ],
)
def test_other_conflicts_are_named(tmp_path, text, note):
    market, said = load(write_folder(tmp_path, caps=TITLE + text))
    assert note in said
    assert market.cap_helpers[0].label.startswith("EURIBOR6M 2Y")
    assert market.cap_helpers[0].vol == (0.4 if "Black" in text else 0.004)


@pytest.mark.parametrize(
    ("curves", "title", "index"),
    [
        (["SOFR"], "Caps on 3M Term SOFR", "TERMSOFR3M"),
        (["SOFR"], "USD CME Term SOFR 1M, SOFR discounting", "TERMSOFR1M"),
        (["SOFR"], "Forward-looking SOFR caps, 3M", "TERMSOFR3M"),
        (["SOFR"], "SOFR 3M cap term vols", "SOFR"),
        (["SOFR"], "USD 3M, on SOFR", "SOFR"),
        (["SOFR"], "Long-term SOFR caps", "SOFR"),
        (["SOFR", "USDLIBOR3M"], "Libor caps", "USDLIBOR3M"),
        (["TONA"], "JPY TONA caps", "TONAR"),
        (["BBSW3M", "BBSW6M"], "AUD 3M caps", "BBSW3M"),
        (["WIBOR3M", "WIBOR6M"], "3M up to 1Y, 6M after", "WIBOR6M"),
        (["STIBOR3M"], "SEK caps vs Stibor", "STIBOR3M"),
        (["EURIBOR3M", "EURIBOR6M"], "EUR 1Y-30Y, expiries 3M to 30Y on Euribor 6M", "EURIBOR6M"),
    ],
)
def test_a_title_names_any_index(tmp_path, curves, title, index):
    market, said = flat_market(tmp_path, *curves, toml=STIBOR, caps=f"{title}; normal vols (bp)\nMaturity,3%\n2Y,80\n")
    assert list(cap_quotes(market)) == [f"{index} 2Y 3%"]
    assert "from line 1" in said.split("index")[1]


@pytest.mark.parametrize("title", ["Term SOFR caps", "USD caps vs 3M", "3M up to 2Y, 6M after", "BSBY 3M"])
def test_a_term_rate_is_never_taken_for_the_overnight_one(tmp_path, title):
    with pytest.raises(InputError, match=r"caps\.csv:1: unknown index"):
        flat_market(tmp_path, "SOFR", caps=f"{title}, normal vols (bp)\nMaturity,3%\n2Y,80\n")


def test_a_defined_index_s_fixings_are_taken_back(tmp_path):
    rows = "index,date,rate\nStibor 3M,2024-05-14,3%\n"
    with without_fixings():
        index = flat_market(tmp_path, "STIBOR3M", toml=STIBOR, fixings=rows)[0].indexes["STIBOR3M"]
        assert fixings(index) == {ql.Date(14, 5, 2024): 0.03}
    assert not fixings(index)
    load(tmp_path)
    lfp.load_sample()
    assert not fixings(index)


@pytest.mark.parametrize(
    ("table", "text"),
    [
        ("caps", "Maturity,STK,ATM\n5Y,{},80\n"),
        ("caps", "Strike,5Y\nSTK,{}\nATM,80\n"),
        ("caplets", "maturity,strike,vol,Forward (%)\n5Y,ATM,80,{}\n"),
        ("swaptions", "Expiry,Tenor,Fwd,-50,ATM\n1Y,5Y,{}%,82,80\n"),
    ],
)
def test_atm_strikes_are_compared_with_the_curves(tmp_path, table, text):
    assert "a gap of" not in flat_market(tmp_path, "EURIBOR6M", **{table: TITLE + text.format(2.95)})[1]
    said = flat_market(tmp_path, "EURIBOR6M", **{table: TITLE + text.format(1.5)})[1]
    assert "the ATM strike is given as 1.5%" in said
    assert int(said.split("a gap of ")[1].split()[0]) == pytest.approx(147, abs=4)


@pytest.mark.parametrize(
    ("table", "text", "doubt"),
    [
        (
            "caps",
            CAPS + "EURIBOR6M,5Y,0,normal,0,0.005\nEURIBOR6M,5Y,0.125,normal,0,0.005\n",
            "3: the strike reads as 12.5%",
        ),
        ("caps", CAPS + "EURIBOR6M,5Y,0.01,normal,0,0.09\n", "2: the normal vol 0.09"),
        ("caplets", CAPS + "EURIBOR6M,5Y,0.01,lognormal,0.2,0.3\n", "2: the shift 0.2 reads as 20%"),
        ("swaptions", SWAPTIONS + "1Y,5Y,0,normal,0,0.09\n", "2: the normal vol 0.09"),
        (
            "fixings",
            "index,date,rate\nEURIBOR6M,2016-09-14,0.012\nEURIBOR6M,2016-06-13,0.49\n",
            "3: the EURIBOR6M fixing",
        ),
    ],
)
def test_a_slip_in_a_file_is_reported_once(tmp_path, table, text, doubt):
    market, said = load(write_folder(tmp_path, **{"caps": CAPS + "EURIBOR6M,3Y,0.01,normal,0,0.005\n", table: text}))
    assert f"{table}.csv:{doubt}" in said
    helpers = market.cap_helpers + market.caplet_helpers + (market.swaption_helpers() if table == "swaptions" else [])
    assert check_helpers(Quotes(helpers)) == []
    helpers[0].quote.setValue(0.2)
    with pytest.warns(lfp.MarketWarning, match=r"caps\.csv:2: EURIBOR6M .* vol 0\.2 "):
        check_helpers(Quotes(helpers))


@pytest.mark.parametrize(
    "text",
    [
        CAPS + "EURIBOR6M,2Y,0.3,normal,0,0.11\nEURIBOR6M,2Y,0.5,normal,0,0.13\n",
        "Normal vols\nMaturity,30,50\n2Y,1100,1300\n",
        "Normal vols in %, strikes in %\nMaturity,30,50\n2Y,11,13\n",
    ],
)
def test_a_market_with_rates_of_40_percent(tmp_path, text):
    tables = {
        "fixings": "index,date,rate\nEURIBOR6M,2024-02-14,0.33\n",
        "swaptions": SWAPTIONS + "1Y,2Y,0.1,normal,0,0.12\n",
    }
    market, said = flat_market(tmp_path, "EURIBOR6M", rate="40%", caps=text, **tables)
    assert [(helper.strike, helper.vol) for helper in market.cap_helpers] == [(0.3, 0.11), (0.5, 0.13)]
    assert ".csv:" not in said.replace("caps.csv: ", "")


def test_the_real_markets_raise_no_doubt(shared):
    for folder in sorted(path for path in (shared / "markets").iterdir() if path.is_dir()):
        said = load(folder)[1]
        assert not any(f"{table}.csv" in said for table in ("caps", "swaptions", "fixings")), said


@pytest.mark.parametrize("name", ["caps.xls", "Caps.ODS", "curves.xlsm", "swaptions.xlsb"])
def test_a_spreadsheet_that_is_not_read_is_named(tmp_path, name):
    other = write_folder(tmp_path, caps=TITLE + GRID) / name
    other.write_bytes(b"")
    assert f"{name} is not read" in load(tmp_path)[1]
    assert f"save it as {other.stem.lower()}.csv" in load(tmp_path)[1]
    os.utime(other, (0, 0))
    assert (name in load(tmp_path)[1]) == name.startswith("swaptions")


@pytest.mark.parametrize(
    ("number_format", "value", "text"),
    [
        ("0.00%", 0.01, "1%"),
        ("#,##0.00_%_);(#,##0.00)_%", -0.5, "-0.5"),
        ('#,##0 "GBP"', 5, "5"),
        ("[$GBP] #,##0*%", 5, "5"),
        ('0.0" bp"', 49, "49bp"),
        (r"0\b\p;0\%", 49, "49bp"),
        (r"0.00\%", 0.49, "0.49%"),
        ('0.00;[Red]0.00%;"-"', 0.5, "0.5"),
    ],
)
def test_units_in_a_workbook_s_number_formats(tmp_path, number_format, value, text):
    book = openpyxl.Workbook()
    book.active["A1"], book.active["A1"].number_format = value, number_format
    book.save(tmp_path / "one.xlsx")
    assert read_sheet(tmp_path / "one.xlsx").rows[0].cells == [text]


def test_a_sheet_s_name_is_a_label(tmp_path):
    book = openpyxl.Workbook()
    book.active.title = "Euribor 3M ATM-50bp"
    for line in (TITLE + MATRIX).splitlines():
        book.active.append(line.split(","))
    book.save(write_folder(tmp_path) / "swaptions.xlsx")
    market, said = load(tmp_path)
    assert {(quote.index, quote.offset) for quote in market._swaptions} == {("EURIBOR6M", -0.005)}
    assert "the labels override the sheet's name" in said
