"""Tables as desks save them give the clean file's quotes, or an error that names what decides."""

import datetime
import random
import re
import shutil
import sys
import zipfile

import openpyxl
import pytest
import QuantLib as ql

from ql_levy_fp.errors import InputError
from ql_levy_fp.io.markets.folder import write_sample
from ql_levy_fp.io.markets.settings import read_settings
from ql_levy_fp.io.markets.vol_files import read_swaptions
from ql_levy_fp.io.tables import sheet, workbook
from ql_levy_fp.io.tables.records import find_records
from ql_levy_fp.market.dates import period_label

from ..support.market_folders import CAPS, cap_quotes, load, write_folder

TITLE = "Euribor 6M normal vols\n"
GRID = "Maturity,-0.5,0,1.125\n18M,40,41.5,60\n5Y,50,51,70\n"
VOLS = {
    "18M -0.5%": 0.004,
    "18M 0%": 0.00415,
    "18M 1.125%": 0.006,
    "5Y -0.5%": 0.005,
    "5Y 0%": 0.0051,
    "5Y 1.125%": 0.007,
}
EXPECTED = {f"EURIBOR6M {cap}": (vol, "normal", 0.0) for cap, vol in VOLS.items()}


def save_workbook(path, **sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        page = book.create_sheet(title)
        for row in rows:
            page.append(row)
    book.save(path)
    return book


@pytest.mark.parametrize("name", ["broker-grid.csv", "semicolon-grid.csv", "terminal-export.xlsx"])
def test_the_desks_files_give_the_clean_files_quotes(shared, tmp_path, name):
    clean = shared / "markets" / "eur-2015-04-30"
    for file in ("market.toml", "curves.csv"):
        shutil.copyfile(clean / file, tmp_path / file)
    shutil.copyfile(shared / "user-files" / name, tmp_path / f"caps.{name.split('.')[1]}")
    market, said = load(tmp_path)
    assert cap_quotes(market) == cap_quotes(load(clean)[0])
    assert "index EURIBOR6M, from line" in said


def continental(text):
    return text.replace(",", ";").replace(".", ",")


SAVES = {
    "byte-order mark": lambda text: text.replace("\n", "\r\n").encode("utf-8-sig"),
    "utf-16 with tabs": lambda text: text.replace(",", "\t").encode("utf-16"),
    "utf-16 unmarked": lambda text: text.encode("utf-16-be"),
    "windows-1252": lambda text: ("Marché;données\n" + continental(text)).encode("cp1252"),
    "windows-1251": lambda text: ("Котировки\n" + text.replace("\n", "\r")).encode("cp1251"),
    "sep line": lambda text: ("sep=|\n" + text.replace(",", "|")).encode(),
    "quoted commas": lambda text: re.sub(r"-?\d+\.\d+", lambda m: f'"{m[0].replace(".", ",")}"', text).encode(),
    "case and spaces": lambda text: text.swapcase().replace(",", " ,\xa0").encode(),
    "framed": lambda text: (
        "Close,15 Sep 2016\n,,\n"
        + re.sub("(?m)^(?=.)", ",,", text).replace("\n", ",\n\n")
        + "Total,,1,2\nSource: desk, 16:15\n"
    ).encode(),
}


@pytest.mark.parametrize("save", SAVES.values(), ids=SAVES)
def test_every_file_of_the_sample_however_it_is_saved(tmp_path, sample, save):
    write_sample(tmp_path)
    for file in tmp_path.glob("*.csv"):
        file.write_bytes(save(file.read_text()))
    market, clean = load(tmp_path)[0], sample
    assert cap_quotes(market) == cap_quotes(clean)
    assert market.curve_table()["quote"] == clean.curve_table()["quote"]
    assert repr(market) == repr(clean)


@pytest.mark.parametrize("save", SAVES.values(), ids=SAVES)
def test_a_grid_however_it_is_saved(tmp_path, save):
    assert cap_quotes(load(write_folder(tmp_path, caps=save(TITLE + GRID)))[0]) == EXPECTED


@pytest.mark.parametrize(
    ("text", "toml"),
    [
        ("vs 6M\n,-0.005,0,0.01125\n1.5,0.004,0.00415,0.006\n5,0.005,0.0051,0.007\n", ""),
        ("Euribor 6M\nStrike,-50bp,0bp,112.5bp\n1y6m,0.4%,0.415%,0.6%\n5 Yr,0.5%,0.51%,0.7%\n", ""),
        (TITLE + "Term (months),-50,0,112.5\n18,0.4,0.415,0.6\n60,0.5,0.51,0.7\n", ""),
        (TITLE + "1.125,0,-0.5,Maturity\n60,41.5,40,18M\n70,51,50,5Y\n", ""),
        (TITLE + "Maturity,-0.5,0,1.125,2,Note\n18M,40,41.5,60,n/a,firm\n,,,,,\n5Y,50,51,70,,\n7Y,-,,,,\n", ""),
        ("Index,Euribor 6M\nDate,15/09/2016\nMaturity,-0.5,0,1.125\n,bp,bp,bp\n18M,40,41.5,60\n5Y,50,51,70\n", ""),
        (GRID + "Bachelier vols against Euribor 6M\n", ""),
        (GRID, '[caps]\nindex = "euribor 6m"\nvol_type = "Normal"\nvol_unit = "bps"\nstrike_unit = "percent"\n'),
        ("Euribor 3M Black\n" + GRID, '[caps]\nindex = "EURIBOR6M"\nvol_type = "normal"\n'),
        (
            "Euribor 6M\nExpiry,Strike,Normal vol (bp)\n,%,\n"
            + "".join(f"{c[:-1].replace(' ', ',')},{v * 1e4:g}\n" for c, v in VOLS.items()),
            "",
        ),
    ],
)
def test_layouts_and_units(tmp_path, text, toml):
    assert cap_quotes(load(write_folder(tmp_path, toml, caps=text))[0]) == EXPECTED


@pytest.mark.parametrize(
    "names", [("STK", "ATM"), ("Strike", "ATM Vol"), ("ATM", "ATM vol"), ("ATM strike (%)", "ATMF")]
)
def test_a_strike_and_an_atm_column_anywhere(tmp_path, names):
    columns = [
        ("-0.5", "40", "50"),
        ("0", "41.5", "51"),
        ("1.125", "60", "70"),
        (names[0], "1.2", "1.3"),
        (names[1], "61", "72"),
    ]
    atm = {"EURIBOR6M 18M ATM": (0.0061, "normal", 0.0), "EURIBOR6M 5Y ATM": (0.0072, "normal", 0.0)}
    draw = random.Random(2)
    for _ in range(4):
        draw.shuffle(columns)
        rows = zip(draw.choice([("", "18M", "5Y"), ("Expiry", "1.5", "5")]), *columns, strict=True)
        market, said = load(write_folder(tmp_path, caps=TITLE + "\n".join(map(",".join, rows))))
        assert cap_quotes(market) == EXPECTED | atm
        assert f"the column '{names[0]}' is not used" in said


@pytest.mark.parametrize(
    ("title", "toml"),
    [
        ("Shifted Black vols (%), shift 3%, Euribor 3M up to 2Y and Euribor 6M after\n", ""),
        ("", '[caps]\nindex = "EURIBOR3M up to 2Y, EURIBOR6M after"\nvol_type = "lognormal"\nshift = "3%"\n'),
    ],
)
def test_two_indexes_and_a_shift(tmp_path, title, toml):
    market, _ = load(write_folder(tmp_path, toml, caps=title + "Maturity,-1\n2Y,12\n3Y,14.5\n"))
    assert cap_quotes(market) == {
        "EURIBOR3M 2Y -1%": (0.12, "lognormal", 0.03),
        "EURIBOR6M 3Y -1%": (0.145, "lognormal", 0.03),
    }


def test_what_is_assumed_is_said(tmp_path):
    curves = "curve,date,discount\nEONIA,2046-09-20,0.8\nEURIBOR6M,2046-09-20,0.7\n"
    caps = "Close of 14-Sep-16\n,0,1\n1,0.004,0.005\n2,0.004,\nIndicative\n"
    _, said = load(write_folder(tmp_path, curves=curves, caps=caps))
    for assumption in [
        "index EURIBOR6M",
        "vol_type normal",
        "vol_unit decimal",
        "strike_unit %",
        "maturity in years",
        "without a quote on line 4",
        "skipped the text on line 5",
        "dated 2016-09-14",
    ]:
        assert assumption in said


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("Euribor 6M\n" + GRID, ":2: these vols could be normal or lognormal; set vol_type under [caps]"),
        ("Normal vols\n" + GRID, ":2: the index is not stated; give it in a title, or set index under [caps]"),
        ("Euribor 3M and 6M, normal\n" + GRID, ":1: the labels give both EURIBOR3M (line 1) and EURIBOR6M"),
        ("Libor normal vols\n" + GRID, ":1: unknown index 'libor'"),
        ("Euribor 6M shifted Black\n" + GRID, ":2: the shift is not stated"),
        ("Euribor 6M Black, shift 3\n" + GRID, ":1: the shift 3 needs its unit"),
        ("Euribor 6M Black\n" + GRID, ":3: the strike -0.5% has no lognormal vol"),
        ("Euribor 6M normal vols in %\n" + GRID, "are labelled % but look like bp; set vol_unit"),
        ("Euribor 6M normal vols, bp/day\n" + GRID, ":1: daily vols are not read"),
        ("Euribor 6M premiums in bp\n" + GRID, ":1: these look like prices"),
        (TITLE + "Maturity,0,0.1,0.2\n5Y,50,51,52\n", "could be in decimal or %; set strike_unit"),
        (TITLE + "Maturity,-1,ATM,1\n5Y,50,51,52\n", "look like offsets from ATM"),
        (TITLE + "Maturity,ATM,1,2\n5Y,2.5,51,52\n", ":3: the ATM vol 0.025% is far from the others"),
        (TITLE + "Maturity,1,2\n12,50,51\n24,50,51\n", ":3: maturity could count months or years"),
        (TITLE + "Strike,1,2,5\n1,50,51,52\n2,50,51,52\n", ":2: head the column of maturities"),
        (TITLE + "Name,low,high\nfirst,50,51\nsecond,50,51\n", "Nor is the file a grid"),
        (TITLE + GRID.replace("1.125", "1.l25"), ":3: column 4 has a number, but its heading '1.l25'"),
        (TITLE + GRID.replace(",0,", ",,"), ":3: column 3 has a number, but its heading ''"),
        (TITLE + GRID.replace("51", "NaN"), ":4: vol: 'NaN' is not a number"),
        (TITLE + GRID.replace("51", "0.51"), ":4: normal vol '0.51' reads as 0.0051%"),
        (TITLE + GRID.replace("5Y", "5Z"), ":4: maturity: '5Z'"),
        (TITLE + GRID.replace("41.5", "41,5"), ":3: '60' is under no heading"),
        (TITLE + GRID + "7Y;50;51;70\n", ":5: "),
        (TITLE + GRID + "Euribor 3M\n1Y,50,51,70\n", ":5: a second title among the quotes"),
        (TITLE + GRID + "Maturity,1,2,3\n1Y,50,51,70\n", ":5: maturity: 'Maturity'"),
        (
            CAPS[:-1] + ',note\nEURIBOR6M,5Y,0,normal,0,0.005,"x\nEURIBOR6M,6Y,0,normal,0,0.005,\n',
            ":2: a quotation mark",
        ),
        (b"\xd0\xcf\x11\xe0" + bytes(100), "old-style or password-protected"),
        (b"PK\x03\x04 and no more", "not a readable xlsx workbook"),
        (bytes(range(256)), "not a text file"),
        ((TITLE + GRID).encode("utf-16")[:-1], "damaged"),
    ],
)
def test_doubtful_grids_stop(tmp_path, text, message):
    with pytest.raises(InputError, match=r"^caps\.csv.*" + re.escape(message)):
        load(write_folder(tmp_path, caps=text))


def test_damaged_files_are_read_or_refused_but_never_crash(tmp_path):
    draw, refused = random.Random(3), 0
    pieces = ["", ",", ";", "\n", '"', "%", "-", ".", "ATM", "1Y", "9" * 50, "(", "e9", "shift ", "vol", "\t", "0"]
    for _ in range(100):
        text = draw.choice([TITLE + GRID, CAPS + "EURIBOR6M,5Y,0.01,normal,0,0.005\n"])
        for _ in range(draw.randint(1, 3)):
            at = draw.randrange(len(text))
            text = text[:at] + draw.choice(pieces) + text[at + draw.randint(0, 4) :]
        try:
            load(write_folder(tmp_path, caps=text))
        except InputError as error:
            assert str(error).startswith("caps.csv")
            refused += 1
    assert 40 < refused < 100


@pytest.mark.parametrize(
    "text",
    [
        "Expiry\\Tenor,2Y,10Y\n6M,40,50\n5Y,60,70\n",
        ",2,10\n0.5,40,50\n5,60,70\n",
        "Expiry,Tenor,ATM-100bp,ATM\n6M,2Y,,40\n6M,10Y,,50\n5Y,2Y,,60\n5Y,10Y,75,70\n",
        "Swaption,-1,0\n6Mx2Y,,40\n6M x 10Y,,50\n5Y2Y,,60\n5Yx10Y,75,70\n",
    ],
)
def test_swaption_grids(tmp_path, text):
    write_folder(tmp_path, swaptions="Normal vols\n" + text)
    with pytest.warns(UserWarning, match="vol_unit bp"):
        quotes = read_swaptions(read_settings(tmp_path), ["EONIA", "EURIBOR6M"])
    read = {(period_label(q.expiry), period_label(q.tenor), q.offset): q.vol.value for q in quotes}
    expected = {("6M", "2Y", 0): 0.004, ("6M", "10Y", 0): 0.005, ("5Y", "2Y", 0): 0.006, ("5Y", "10Y", 0): 0.007}
    assert read == expected | ({("5Y", "10Y", -0.01): 0.0075} if "75" in text else {})


@pytest.mark.parametrize("text", [",6M,5Y\n2Y,40,60\n10Y,50,70\n", "Tenor,1Y,5Y\n2Y,40,60\n10Y,50,70\n"])
def test_a_swaption_matrix_that_may_be_on_its_side_stops(tmp_path, text):
    with pytest.raises(InputError, match="expiries must run down"):
        load(write_folder(tmp_path, swaptions="Normal vols\n" + text))


def test_a_named_workbook_and_sheet_with_percent_formats(tmp_path):
    rows = [
        [],
        [None, "Euribor 6M"],
        [None, None, -0.005, 0, 0.01125],
        [None, 1.5, 0.004, 0.00415, 0.006],
        [None, 5, 0.005, 0.0051, 0.007],
    ]
    book = save_workbook(tmp_path / "broker.xlsx", USD=[["", 1, 2], ["1Y", 80, 90]], EUR=rows)
    for row in book["EUR"]["C3:E5"]:
        for cell in row:
            cell.number_format = "0.00%"
    book.save(tmp_path / "broker.xlsx")
    toml = '[caps]\nfile = "broker.xlsx"\n'
    assert cap_quotes(load(write_folder(tmp_path, toml + 'sheet = "eur"\n'))[0]) == EXPECTED
    with pytest.raises(InputError, match="set sheet to one of 'USD', 'EUR'"):
        load(write_folder(tmp_path, toml))
    with pytest.raises(InputError, match="no sheet 'GBP'"):
        load(write_folder(tmp_path, toml + 'sheet = "GBP"\n'))


def test_dates_and_formulas_in_a_workbook(tmp_path, monkeypatch):
    rows = [["Index", "Date", "Rate"], ["EONIA", datetime.datetime(2016, 8, 1), -0.0033]]
    save_workbook(write_folder(tmp_path) / "fixings.xlsx", Cover=[["Fixings"]], Data=rows)
    assert load(tmp_path)[0].indexes["EONIA"].fixing(ql.Date(1, 8, 2016)) == -0.0033
    save_workbook(tmp_path / "caps.xlsx", Caps=[[TITLE], ["", 1, 2], ["5Y", 50, "=B3+1"]])
    with pytest.raises(InputError, match=r"caps\.xlsx:3: vol: 'a formula with no saved value'"):
        load(tmp_path)
    monkeypatch.setitem(sys.modules, "openpyxl", None)
    with pytest.raises(InputError, match=r"ql-levy-fp\[xlsx\]"):
        load(tmp_path)


def test_a_bad_row_leaves_the_others_readable(tmp_path):
    (tmp_path / "trades.csv").write_text('id,notional\nA,"1,000,000"\nB,1,000\n#7,5\n# a comment\nTotal,1000005\n')
    first, second, third = find_records(
        sheet.read_sheet(tmp_path / "trades.csv"), {"id": (), "notional": ()}, ["id"]
    ).records
    assert [record.number("notional", large=True).value() for record in (first, third)] == [1e6, 5]
    with pytest.raises(InputError, match=r"trades\.csv:3"):
        second.number("notional")


def test_too_many_quotes(tmp_path):
    grid = "Maturity," + ",".join(map(str, range(500))) + ("\n1Y" + ",50" * 500) * 110
    with pytest.raises(InputError, match="limit of 50,000 quotes"):
        load(write_folder(tmp_path, caps=grid))


def test_size_limits(tmp_path):
    file = tmp_path / "caps.csv"
    for content, limit in [
        ("1\n" * (sheet.MAX_ROWS + 1), "200,000 rows"),
        ("1," * (sheet.MAX_COLUMNS + 1), "1,000 columns"),
        (("1," * 900 + "\n") * 3400, "3,000,000 cells"),
        (" " * (sheet.MAX_BYTES + 1), "20 MB"),
    ]:
        file.write_text(content)
        with pytest.raises(InputError, match=limit):
            sheet.read_sheet(file)
    with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        archive.writestr("xl/sharedStrings.xml", bytes(workbook.MAX_UNPACKED_BYTES + 1))
    with pytest.raises(InputError, match="unpacks to more than"):
        sheet.read_sheet(file)
