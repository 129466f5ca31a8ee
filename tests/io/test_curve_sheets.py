"""A single curve's sheet, futures' averaging, high rates, and the spline's overshoot. The data are synthetic."""

import pytest
import QuantLib as ql

from ql_levy_fp import InputError, load_sample

from ..support.market_folders import CAPS, QUOTES, load, write_folder

P = ql.Period
HUMP = QUOTES + "".join(
    f"EURIBOR3M,{kind},,{tenor},{rate}\n"
    for kind, tenor, rate in [
        ("deposit", "3M", 0.04),
        ("swap", "1Y", 0.035),
        ("swap", "2Y", 0.033),
        ("swap", "3Y", 0.0325),
    ]
)


def market(folder, discount, interpolation="cubic", **tables):
    settings = f'date = 2024-05-15\ndiscount = "{discount}"\n'
    return load(write_folder(folder, settings=settings, **tables), interpolation=interpolation)


@pytest.mark.parametrize(
    "sheet",
    [
        "Term,InstType,Mid\n1 D,CASH,3.1%\n6 MO,SWAP,3.05%\n5 YR,SWAP,2.9%\n",
        "USD SOFR OIS\nTenor,Rate (%)\nON,3.1\n6M,3.05\n5Y,2.9\n",
        "Term,Unit,Market Rate (%),Type\n1,D,3.1,CASH\n6,MO,3.05,SWAP\n5,YR,2.9,SWAP\n",
    ],
)
def test_a_single_curves_sheet_is_the_discount_curve(tmp_path, sheet):
    quotes = market(tmp_path, "SOFR", quotes=sheet)[0].quotes
    expected = {"SOFR deposit 1D": 0.031, "SOFR ois 6M": 0.0305, "SOFR ois 5Y": 0.029}
    assert {label: quote.value() for label, quote in quotes.items()} == pytest.approx(expected)


@pytest.mark.parametrize(
    ("discount", "sheet", "cause"),
    [
        ("ESTR", "Euribor 6M swaps\nTerm,Mid\n2Y,3%\n", "discount is ESTR, but the curves are EURIBOR6M"),
        ("ESTR", "Name,Term,Mid\nESTR,1Y,3%\nEuribor 6M,2Y,3%\n", r"names ESTR \(line 2\) and EURIBOR6M \(line 3\)"),
        ("ESTR", "Euribor swaps\nTerm,Mid\n2Y,3%\n", "quotes.csv:1: missing column curve, and 'euribor' is not ESTR"),
        ("SOFR", "GBP swaps\nTerm,Mid\n2Y,3%\n", "'GBP' is not SOFR"),
        ("SOFR", "Zero rates\nTerm,Mid\n2Y,3%\n", "quotes.csv:1: missing column instrument"),
        ("EURIBOR3M", "Term,Mid\n3M,3%\n6M,3%\n", "quotes.csv:3: .* could be a deposit or a swap"),
    ],
)
def test_what_a_single_curves_sheet_says_is_not_passed_over(tmp_path, discount, sheet, cause):
    with pytest.raises(InputError, match=cause):
        market(tmp_path, discount, quotes=sheet)


@pytest.mark.parametrize("interpolation", ["cubic", "monotone"])
def test_rates_over_a_half_load_once_they_say_their_unit(tmp_path, interpolation):
    sheet = "Term,Type,Mid\n3M,swap,55%\n1Y,swap,52%\n2Y,swap,44%\n5Y,swap,36%\n10Y,swap,31%\n"
    curve = market(tmp_path, "SOFR", interpolation, quotes=sheet)[0].discount_curve
    assert ql.MakeOIS(P("5Y"), ql.Sofr(curve)).fairRate() == pytest.approx(0.36, abs=1e-10)
    with pytest.raises(InputError, match="reads as 55%"):
        market(tmp_path, "SOFR", quotes=sheet.replace("55%", "0.55"))


@pytest.mark.parametrize(
    ("start", "end", "compounds"),
    [("2024-06-20", "2024-08-01", True), ("2024-06-19", "2024-07-17", True), ("2024-06-03", "2024-07-01", False)],
)
def test_only_a_calendar_months_future_averages(tmp_path, start, end, compounds):
    futures = f"curve,start_date,end_date,price\nSONIA,{start},{end},94.85\n"
    curve = market(tmp_path, "SONIA", quotes=QUOTES + "SONIA,ois,,1Y,0.05\n", futures=futures)[0].discount_curve
    first, last = map(ql.DateParser.parseISO, (start, end))
    compounded = curve.forwardRate(first, last, ql.Actual365Fixed(), ql.Simple).rate()
    interest_on_interest = 0.0515**2 * (last - first) / 365 / 2
    assert compounded - 0.0515 == pytest.approx(0 if compounds else interest_on_interest, rel=0.1, abs=1e-10)


def test_the_spline_is_warned_of_where_it_overshoots_and_the_monotone_curve_does_not(tmp_path):
    values, said = {}, {}
    for interpolation in ("cubic", "monotone", "log-linear"):
        caps = CAPS + "EURIBOR3M,1Y,ATM,normal,,0.007\n"
        day, said[interpolation] = market(tmp_path, "EURIBOR3M", interpolation, quotes=HUMP, caps=caps)
        values[interpolation] = day.cap_helpers[0].market_value()
    assert "quotes.csv:3: the EURIBOR3M spline overshoots near deposit 3M and swap 1Y" in said["cubic"]
    assert said["monotone"] == said["log-linear"] == ""
    assert values["cubic"] / values["log-linear"] > 1.2
    assert values["monotone"] / values["log-linear"] == pytest.approx(1, abs=0.05)


def test_the_monotone_curve_is_smooth_and_follows_its_quotes_at_negative_rates():
    day = load_sample(interpolation="monotone")
    day.quotes["EURIBOR6M swap 5Y"].setValue(-0.001)
    swap = ql.MakeVanillaSwap(P("5Y"), day.indexes["EURIBOR6M"], discountingTermStructure=day.discount_curve)
    assert swap.fairRate() == pytest.approx(-0.001, abs=1e-11)
    pillar = next(row["pillar"] for row in day.curve_table() if row["instrument"] == "ois 10Y")
    time = day.discount_curve.timeFromReference(ql.Date.from_date(pillar))
    before, after = (day.discount_curve.forwardRate(t, t + 1e-3, ql.Continuous).rate() for t in (time - 1e-3, time))
    assert abs(after - before) < 1e-5
