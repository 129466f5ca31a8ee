import random

import pytest
import QuantLib as ql

from ql_levy_fp.errors import InputError
from ql_levy_fp.io.markets.index_labels import IndexNames
from ql_levy_fp.io.markets.labels import read_labels
from ql_levy_fp.io.tables import cells
from ql_levy_fp.market.dates import period_label
from ql_levy_fp.market.indexes import KnownIndexes, parse_index_name


@pytest.mark.parametrize(
    "text",
    [
        "-0.0049",
        "-0,0049",
        "−0.49%",
        "-0,49\u202f%",
        "-49bp",
        "- 49 BPS",
        "(0.49%)",
        "(0.49)%",
        "0.0049-",
        "-4.9E-03",
        "-.0049",
        "'-0.0049",
        '="-0.0049"',
        "－０.００４９",
    ],
)
def test_one_number_in_many_spellings(text):
    assert cells.parse_number(cells.clean(text)).value() == -0.0049


@pytest.mark.parametrize(
    "text",
    [
        "",
        "nan",
        "inf",
        "1e999",
        "#DIV/0!",
        "1_0",
        "1.2.3",
        "1,23,4",
        "1 2",
        "--1",
        "-1-",
        "(1",
        "5x",
        "0x10",
        "1,234,5",
    ],
)
def test_what_is_no_number(text):
    with pytest.raises(InputError):
        cells.parse_number(text)


@pytest.mark.parametrize(
    ("text", "others", "value"),
    [
        ("1,234", "0.5", 1234),
        ("1,234", "0,5", 1.234),
        ("1.234", "1.000.000", 1234),
        ("1.234,5", "", 1234.5),
        ("1'000'000.5", "", 1000000.5),
        ("1 000", "", 1000),
    ],
)
def test_thousands_are_told_from_decimals_by_the_rest_of_the_file(text, others, value):
    assert cells.parse_number(text, cells.decimal_mark([text, others, "30.04.2015"]), large=True).value() == value


def test_a_lone_separator_is_a_decimal_mark_in_a_rate_and_ambiguous_in_an_amount():
    assert cells.parse_number("94,665").value() == 94.665
    assert cells.parse_number(cells.Exact("1.234"), ",", large=True).value() == 1.234
    with pytest.raises(InputError, match="thousands"):
        cells.parse_number("1,234", large=True)


def test_any_float_survives_being_written_with_either_mark():
    draw = random.Random(1)
    for _ in range(500):
        number = draw.uniform(-1, 1) * 10 ** draw.randint(-8, 8)
        assert cells.parse_number(repr(number).replace(".", draw.choice(".,"))).value() == number


@pytest.mark.parametrize(
    ("label", "spellings"),
    [
        ("18M", "18m|1Y6M|1y 6m|1.5|1,5|1.5Y|18Mo|18 months|P1Y6M"),
        ("1Y", "1Yr|12M|1|1.0|1 year"),
        ("1M", "0.083|1mth"),
        ("1D", "ON|o/n|1d"),
        ("2W", "2wk"),
    ],
)
def test_tenors(label, spellings):
    assert {period_label(cells.parse_tenor(text)) for text in spellings.split("|")} == {label}


@pytest.mark.parametrize("text", ["1.3", "-1Y", "6M1Y", "1Y5Y", "Y", "101Y", "1.5D", "1..5", "2020-01-01"])
def test_what_is_no_tenor(text):
    with pytest.raises(InputError):
        cells.parse_tenor(text)


@pytest.mark.parametrize(
    "text",
    [
        "2015-04-30",
        "2015/4/30",
        "20150430",
        "30.04.2015",
        "30/04/15",
        "4/30/2015",
        "30-Apr-15",
        "30APR2015",
        "April 30th, 2015",
        "Thu, 30 avr. 2015",
        "2015-Apr-30",
        "42124",
        "2015-04-30T00:00:00Z",
    ],
)
def test_one_date_in_many_spellings(text):
    assert cells.parse_date(text, cells.date_order([text])) == ql.Date(30, 4, 2015)


def test_dates_that_cannot_be_read():
    assert cells.parse_date("01/02/2016", "mdy") == ql.Date(2, 1, 2016)
    assert cells.date_order(["13/01/2016", "01/13/2016"]) is None
    with pytest.raises(InputError, match="date_order"):
        cells.parse_date("01/02/2016")
    for text in ["2015-02-30", "1800-01-01", "30 Foo 2015", "2015", "today"]:
        with pytest.raises(InputError, match="not a date"):
            cells.parse_date(text)


@pytest.mark.parametrize(
    ("name", "spellings"),
    [
        ("EURIBOR6M", "Euribor 6M|6m euribor|EUR-EURIBOR-6M|EUR006M"),
        ("EURIBOR12M", "Euribor 1Y"),
        ("ESTR", "€STR|Ester"),
        ("SOFR", "usd-sofr"),
    ],
)
def test_index_names(name, spellings):
    assert set(map(parse_index_name, spellings.split("|"))) == {name}


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("EUR caps vs 3M, ESTR discounting", {"index EURIBOR3M"}),
        ("Caps: 3M up to 2Y, 6M thereafter", {"index EURIBOR3M up to 2Y, EURIBOR6M after"}),
        ("Euribor 3M / 6M", {"index EURIBOR3M", "index EURIBOR6M"}),
        ("SOFR 3M caps, Bachelier", {"index SOFR", "vol_type normal"}),
        ("USD Libor 3M", {"index USDLIBOR3M"}),
        ("Log-normal vols (%)", {"vol_type lognormal", "vol_unit %"}),
        ("3% shifted Black", {"vol_type shifted lognormal", "shift 0.03"}),
        ("Shifted lognormal 6M caps", {"vol_type shifted lognormal", "index EURIBOR6M"}),
        ("Black, shift = 200 bp, 30-Apr-15", {"vol_type lognormal", "shift 0.02"}),
        ("Shift (%) 1,5", {"shift 0.015"}),
        ("Shift: 3%.", {"shift 0.03"}),
        ("Strikes in %, vols in basis points", {"strike_unit %", "vol_unit bp"}),
        ("Strikes up to 10%", set()),
        ("Indicative only", set()),
    ],
)
def test_labels(text, expected):
    labels = read_labels(1, text, IndexNames(KnownIndexes(currency="EUR"), "EUR"))
    assert {f"{label.setting} {label.value}" for label in labels} == expected
