"""Curves are checked by pricing each quoted instrument afresh, without the rate helpers that built them."""

import csv
import gc
import math
import weakref

import pytest
import QuantLib as ql

from ql_levy_fp.errors import InputError
from ql_levy_fp.io.markets.folder import load_sample
from ql_levy_fp.market.dates import is_overnight, today

from ..support.grids import covering
from ..support.market_folders import CAPS, QUOTES, load, write_folder

QUOTED = ["eur-2016-02-05", "eur-2019-12-30", "eur-2025-02-10", "usd-2024-03-19"]


def swap_rate(market, name, tenor):
    index, discount = market.indexes[name], market.discount_curve
    if is_overnight(index):
        lag = 0 if name == "SONIA" else 2
        return ql.MakeOIS(tenor, index, 0.0, settlementDays=lag, discountingTermStructure=discount).fairRate()
    return ql.MakeVanillaSwap(tenor, index, 0.0, discountingTermStructure=discount).fairRate()


def fair_value(market, label):
    name, kind, terms = label.split(" ", 2)
    index = market.indexes[name]
    if kind == "future":
        start, end = map(ql.DateParser.parseISO, terms.split(" to "))
        return 100 - 100 * index.forwardingTermStructure().forwardRate(start, end, index.dayCounter(), ql.Simple).rate()
    if kind == "deposit":
        return index.fixing(today(), True)
    if kind == "fra":
        months = int(terms.split("x")[0])
        start = index.fixingCalendar().advance(index.valueDate(today()), months, ql.Months, ql.ModifiedFollowing, True)
        return index.fixing(index.fixingDate(start))
    if kind == "basis":
        short, long = {"EURIBOR1M": (name, "EURIBOR6M"), "EURIBOR12M": ("EURIBOR6M", name)}.get(
            name, ("EURIBOR3M", "EURIBOR6M")
        )
        return swap_rate(market, long, ql.Period(terms)) - swap_rate(market, short, ql.Period(terms))
    return swap_rate(market, name, ql.Period(terms))


def assert_reprices(market):
    errors = {
        label: (fair_value(market, label) - quote.value()) * 1e-4 / quote.basis_point
        for label, quote in market.quotes.items()
    }
    assert {label: error for label, error in errors.items() if not abs(error) < 1e-10} == {}


@covering(interpolation=["cubic", "log-linear"], folder=QUOTED)
def test_every_quote_used_reprices(shared, folder, interpolation):
    market, said = load(shared / "markets" / folder, interpolation=interpolation)
    assert today() == market.date == ql.DateParser.parseISO(folder[4:])
    assert_reprices(market)
    with (shared / "markets" / folder / "quotes.csv").open() as stream:
        rates = {f"quotes.csv:{line}": float(row["rate"]) for line, row in enumerate(csv.DictReader(stream), 2)}
    used = {quote.source: quote.value() for quote in market.quotes.values()}
    assert all(used[source] == rate if source in used else f"({source})" in said for source, rate in rates.items())
    assert max(map(abs, market.curve_table()["error"])) < 1e-10


@pytest.mark.parametrize("size", [1, 100, -100])
def test_quotes_stay_live_on_both_sides_of_a_basis(size):
    market = load_sample()
    for label in [
        "EONIA ois 10Y",
        "EURIBOR6M swap 10Y",
        "EURIBOR6M swap 30Y",
        "EURIBOR3M basis 5Y",
        "EURIBOR3M fra 3x6",
    ]:
        quote = market.quotes[label]
        assert isinstance(quote, ql.SimpleQuote)
        assert quote.curve == label.split()[0]
        quote.setValue(quote.value() + size * quote.basis_point)
        assert_reprices(market)


def test_a_parallel_shift_far_beyond_the_solvers_first_bracket():
    market = load_sample()
    for label, quote in market.quotes.items():
        quote.setValue(quote.value() + 0.08 * ("basis" not in label))
    assert_reprices(market)


@pytest.mark.parametrize("days", [1, 4, 46, 186])
def test_curves_follow_the_evaluation_date(days):
    market = load_sample()
    ql.Settings.instance().evaluationDate = market.date + days
    assert market.discount_curve.referenceDate() == market.date + days
    assert max(map(abs, market.curve_table()["error"])) < 1e-10
    if days < 46:  # later ones are month ends or near them, where MakeOIS and the helpers may roll differently
        assert_reprices(market)


def test_curves_build_on_a_weekend():
    market = load_sample()
    ql.Settings.instance().evaluationDate = ql.Date(17, 9, 2016)
    assert max(map(abs, market.curve_table()["error"])) < 1e-10


def test_the_default_is_a_smooth_spline_and_the_option_is_log_linear():
    def jump_in_forward(market):
        pillar = next(row["pillar"] for row in market.curve_table() if row["instrument"] == "ois 10Y")
        time = market.discount_curve.timeFromReference(ql.Date.from_date(pillar))
        before, after = (
            market.discount_curve.forwardRate(t, t + 1e-3, ql.Continuous).rate() for t in (time - 1e-3, time)
        )
        return abs(after - before)

    assert jump_in_forward(load_sample()) < 1e-5 < 1e-3 < jump_in_forward(load_sample(interpolation="log-linear"))
    with pytest.raises(InputError, match="'cubic' or 'log-linear'"):
        load_sample(interpolation="spline")


@pytest.mark.parametrize("level", [-0.02, 0.03, 0.25])
def test_all_four_euribor_tenors_and_futures_at_any_level(tmp_path, level):
    rows = [f"ESTR,ois,,{tenor},{level}" for tenor in ("1M", "1Y", "5Y", "10Y")]
    rows += [f"EURIBOR{n}M,deposit,,{n}M,{level + n * 1e-4}" for n in (1, 3, 6, 12)]
    rows += [f"EURIBOR6M,swap,,{tenor},{level + 0.002}" for tenor in ("2Y", "10Y")]
    rows += [f"EURIBOR{n}M,basis,,{tenor},0.0007" for n in (1, 3, 12) for tenor in ("2Y", "7Y")]
    futures = f"curve,start_date,end_date,price\nEURIBOR3M,2016-12-21,2017-03-21,{100 - 100 * level:.3f}\n"
    settings = 'date = 2016-09-15\ndiscount = "€STR"\n'
    market, said = load(write_folder(tmp_path, settings=settings, quotes=QUOTES + "\n".join(rows), futures=futures))
    assert set(market.indexes) == {"ESTR", "EURIBOR1M", "EURIBOR3M", "EURIBOR6M", "EURIBOR12M"}
    assert "the EURIBOR1M basis is against EURIBOR6M" in said
    assert_reprices(market)
    label = "EURIBOR3M future 2016-12-21 to 2017-03-21"
    future = market.quotes[label]
    future.setValue(future.value() + future.basis_point)
    assert 1 - fair_value(market, label) / 100 == pytest.approx(level + 1e-4, abs=1e-10)


def test_a_basis_can_name_its_other_curve(tmp_path):
    quotes = "curve,instrument,tenor,rate,versus\nEONIA,ois,5Y,0.01,\nEURIBOR3M,swap,5Y,0.012,\n"
    market, _ = load(write_folder(tmp_path, quotes=quotes + "EURIBOR1M,basis,5Y,0.0005,Euribor 3M\n"))
    assert swap_rate(market, "EURIBOR1M", ql.Period("5Y")) == pytest.approx(0.0115, abs=1e-10)


def test_sonia_starts_today(tmp_path):
    quotes = QUOTES + "SONIA,deposit,,ON,0.05\nSONIA,ois,,1Y,0.048\nSONIA,ois,,5Y,0.04\n"
    caps = CAPS + "SONIA,2Y,0.04,normal,0,0.01\n"
    market, _ = load(write_folder(tmp_path, settings='date=2024-03-19\ndiscount="SONIA"\n', quotes=quotes, caps=caps))
    assert_reprices(market)
    assert market.discount_curve.discount(ql.Date(19, 3, 2025)) == pytest.approx(1 / 1.048, abs=1e-12)
    assert market.cap_helpers[0].market_value() > 0


def test_a_single_curve_market_discounts_on_its_ibor_curve(tmp_path):
    quotes = QUOTES + "EURIBOR6M,deposit,,6M,0.01\nEURIBOR6M,swap,,2Y,0.015\nEURIBOR6M,swap,,10Y,0.03\n"
    market, _ = load(write_folder(tmp_path, settings='date=2016-09-15\ndiscount="EURIBOR6M"\n', quotes=quotes))
    assert_reprices(market)


def test_a_started_overnight_future_needs_its_fixings(tmp_path):
    folder = write_folder(
        tmp_path,
        settings='date=2024-03-22\ndiscount="SOFR"\n',
        quotes=QUOTES + "SOFR,ois,,2Y,0.046\n",
        futures="curve,start_date,end_date,price\nSOFR,2023-12-20,2024-03-20,94.6\nSOFR,2024-03-20,2024-06-20,94.7\n",
    )
    with pytest.raises(InputError, match=r"futures.csv:3: .*lacks the fixing of 2024-03-20"):
        load(folder)
    (folder / "fixings.csv").write_text("index,date,rate\nSOFR,2024-03-20,0.0531\nSOFR,2024-03-21,0.0532\n")
    market, said = load(folder)
    growth = (1 + 0.0531 / 360) * (1 + 0.0532 / 360) / market.discount_curve.discount(ql.Date(20, 6, 2024))
    assert (growth - 1) * 360 / 92 == pytest.approx(0.053, abs=1e-10)
    assert "line 2, which has expired" in said


def test_of_two_quotes_on_a_pillar_the_more_direct_is_kept_and_both_are_named(tmp_path):
    rows = "EONIA,ois,,5Y,0.01\nEURIBOR6M,swap,,2Y,0.02\nEURIBOR6M,fra,18M,6M,0.021\n"
    market, said = load(write_folder(tmp_path, quotes=QUOTES + rows))
    assert list(market.quotes) == ["EONIA ois 5Y", "EURIBOR6M fra 18x24"]
    assert "swap 2Y (quotes.csv:3) shares its pillar with fra 18x24 (quotes.csv:4), which is kept" in said


def test_given_curves_are_linear_in_zero_rate_and_live(shared):
    folder = shared / "markets" / "eur-2015-04-30"
    market, _ = load(folder)
    with (folder / "curves.csv").open() as stream:
        rows = [row for row in csv.DictReader(stream) if row["curve"] == "EONIA"][1:]
    dates = [ql.DateParser.parseISO(row["date"]) for row in rows]
    zeros = [
        -math.log(float(row["discount"])) * 365 / (date - market.date) for row, date in zip(rows, dates, strict=True)
    ]
    for shift in (0.0, 1e-4):
        expected = ql.ZeroCurve(
            [market.date, *dates], [zero + shift for zero in (zeros[0], *zeros)], ql.Actual365Fixed()
        )
        for date in (*dates, *(market.date + days for days in range(1, 18000, 97))):
            assert market.discount_curve.discount(date) == pytest.approx(expected.discount(date), abs=1e-14)
        for quote in market.quotes.values():
            quote.setValue(quote.value() + quote.basis_point)
    ql.Settings.instance().evaluationDate = market.date + 30
    years = (dates[-3] - today()) / 365
    assert market.discount_curve.discount(dates[-3]) == pytest.approx(math.exp(-(zeros[-3] + 2e-4) * years), abs=1e-14)


def test_curves_outlive_their_market_and_then_go():
    market = load_sample()
    index, quote = market.indexes["EURIBOR3M"], market.quotes["EURIBOR6M swap 5Y"]
    gone = weakref.ref(market.indexes["EURIBOR6M"])  # the basis quotes hold it
    before = index.fixing(ql.Date(15, 3, 2021))
    del market
    gc.collect()
    quote.setValue(quote.value() + 1e-4)
    assert index.fixing(ql.Date(15, 3, 2021)) > before + 1e-4
    del index, quote
    gc.collect()
    assert gone() is None
