"""Files that hold plausible numbers with another meaning are refused or named, and never taken as they stand."""

import pytest

from ql_levy_fp.errors import InputError

from ..support.market_folders import QUOTES, cap_quotes, load, write_folder

NORMAL = "Euribor 6M normal vols (bp)\n"
BLACK = "Euribor 6M lognormal vols (%)"
GRID = "Maturity,0.5,1\n2Y,40,45\n5Y,50,55\n"
ONE_IBOR = "curve,date,discount\nEONIA,2046-09-20,0.8\nEURIBOR6M,2046-09-20,0.7\n"


@pytest.mark.parametrize(
    ("table", "text", "cause"),
    [
        ("caps", f"Caplet {NORMAL}{GRID}", "speak of caplets, but the file is read as caps"),
        ("caps", f"Swaption {NORMAL}{GRID}", "speak of swaptions"),
        ("caplets", f"Flat {NORMAL}{GRID}", "speak of caps, but the file is read as caplets"),
        ("caps", f"USD caps, normal vols (bp)\n{GRID}", "the index is not stated"),
        ("caps", f"{BLACK}, shift -2%\n{GRID}", "the shift is not stated"),
        ("caps", f"{NORMAL}Maturity,Freq,1\n2Y,3M,40\n5Y,6M,50\n", "column 2 holds 3M and 6M"),
        ("caps", f"{NORMAL}Maturity,-50,0,+50\n2Y,40,41,45\n", "offsets from ATM"),
        ("caps", f"{NORMAL}Maturity,-50,ATM,50,200\n2Y,40,41,45,55\n", "offsets from ATM"),
        ("swaptions", f"{NORMAL}expiry,tenor,-50,ATM,50\n5Y,5Y,2,55,6\n", "spreads over it"),
        ("swaptions", f"{NORMAL}Absolute strikes\nexpiry,tenor,0.5,1\n5Y,5Y,50,55\n", "give offsets from ATM"),
    ],
)
def test_another_kind_of_quote_is_refused(tmp_path, table, text, cause):
    with pytest.raises(InputError, match=rf"{table}\.csv:\d: .*{cause}"):
        load(write_folder(tmp_path, curves=ONE_IBOR, **{table: text}))


@pytest.mark.parametrize(
    ("words", "shift"),
    [
        ("shift +2%", 0.02),
        ("the shift is 2%", 0.02),
        ("displaced by 2%", 0.02),
        ("no shift", 0),
        ("no first caplet", 0),
    ],
)
def test_a_shift_in_words(tmp_path, words, shift):
    market, _ = load(write_folder(tmp_path, caps=f"{BLACK}, {words}\n{GRID}"))
    assert cap_quotes(market)["EURIBOR6M 5Y 1%"] == (0.55, "lognormal", shift)


def test_an_index_column_may_hold_only_the_tenor(tmp_path):
    market, _ = load(write_folder(tmp_path, caps="Normal vols (bp)\nMaturity,Index,1%\n2Y,3M,40\n5Y,6m,50\n"))
    assert cap_quotes(market) == {"EURIBOR3M 2Y 1%": (0.004, "normal", 0), "EURIBOR6M 5Y 1%": (0.005, "normal", 0)}


def test_ignored_columns_that_hold_values_are_named(tmp_path):
    caps = "index,start,maturity,strike,vol_type,vol,unit,broker,#id\nEURIBOR6M,2Y,5Y,0.01,normal,0.04,%,ABC,7\n"
    assert "caps.csv: ignored the columns 'start', 'unit'\n" in load(write_folder(tmp_path, caps=caps))[1] + "\n"


@pytest.mark.parametrize(
    ("row", "warning"),
    [
        ("EONIA,ois,,2Y,0.015", "quotes.csv:5: EONIA ois 2Y gives a zero rate of 1.5"),
        ("EONIA,ois,,1M,0.08", "quotes.csv:5: EONIA ois 1M gives a zero rate of 8."),
        ("EURIBOR6M,swap,,2Y,0.004\nEURIBOR3M,basis,,2Y,4.5%", "a EURIBOR3M basis is over 1.5%"),
        ("EONIA,ois,,2Y,0.0015", ""),
    ],
)
def test_a_curve_quote_out_of_line_is_named(tmp_path, row, warning):
    quotes = f"{QUOTES}EONIA,ois,,1Y,0.001\nEONIA,ois,,3Y,0.0016\nEONIA,ois,,5Y,0.002\n{row}\n"
    _, said = load(write_folder(tmp_path, quotes=quotes))
    assert warning in said if warning else "quotes.csv" not in said


def test_a_fra_may_be_written_as_its_two_months(tmp_path):
    quotes = "curve,instrument,tenor,rate\nEONIA,ois,2Y,0.001\nEURIBOR6M,fra,6x12,0.003\n"
    market, _ = load(write_folder(tmp_path, quotes=quotes))
    index = market.indexes["EURIBOR6M"]
    assert index.fixing(index.fixingDate(index.maturityDate(index.valueDate(market.date)))) == pytest.approx(0.003)
