"""A folder as a whole: its errors, its fixings, its swaptions and the sample."""

import math
import re

import numpy as np
import pytest
import QuantLib as ql

from ql_levy_fp.errors import InputError, MarketWarning
from ql_levy_fp.io.markets.folder import load_market, load_sample, write_sample
from ql_levy_fp.market.dates import period_label, today
from ql_levy_fp.market.history import fixings, without_fixings
from scripts.make_sample import sample_files

from ..support.market_folders import CAPS, CURVES, QUOTES, SETTINGS, SWAPTIONS, cap_quotes, load, write_folder

CAP = "EURIBOR6M,5Y,0.01,normal,0,0.005\n"
OIS = QUOTES + "EONIA,ois,,5Y,0.01\n"
FUTURES = "curve,start_date,end_date,price\n"
FIXINGS = "index,date,rate\n"


@pytest.mark.parametrize(
    ("files", "message"),
    [
        (
            {"caps": "index,maturity,strike,vol_type,shift\nEURIBOR6M,5Y,0.01,normal,0\n"},
            "caps.csv:1: missing column vol",
        ),
        ({"caps": "index,maturity,strike,vol\nEURIBOR6M,5Y,0.01,0.005\n"}, "caps.csv:1: missing column vol_type"),
        ({"caps": "maturity,strike,vol_type,vol\n5Y,0.01,normal,0.005\n"}, "caps.csv:1: missing column index"),
        (
            {"caps": "index,maturity,strike,vol_type,shfit,vol\nEURIBOR6M,5Y,0.01,black,0.03,0.2\n"},
            ":1: missing column shift",
        ),
        (
            {"caps": CAPS + CAP + CAP.replace("5Y", "60m")},
            "caps.csv:3: duplicate quote: EURIBOR6M 5Y 1% is also on line 2",
        ),
        ({"caps": CAPS + CAP.replace("0.005", "NaN")}, "caps.csv:2: vol: 'NaN' is not a number"),
        ({"caps": CAPS + CAP.replace("0.005", "")}, "caps.csv:2: vol is empty"),
        (
            {"caps": CAPS + CAP.replace("0.005", "50")},
            "caps.csv:2: normal vol '50' reads as 5000%...vol_unit under [caps]",
        ),
        ({"caps": CAPS + CAP.replace("0.005", "0.5")}, "caps.csv:2: normal vol '0.5' reads as 50%"),
        ({"caps": CAPS + CAP.replace("0.005", "-0.005")}, "caps.csv:2: normal vol '-0.005'"),
        ({"caps": CAPS + CAP.replace("normal", "lognormal")}, "caps.csv:2: lognormal vol '0.005' reads as 0.5%"),
        ({"caps": CAPS + CAP.replace("0.01", "1")}, "caps.csv:2: strike '1' reads as 100%...strike_unit"),
        ({"caps": CAPS + CAP.replace("0.005", "0,005")}, "caps.csv:2: '005' is under no heading"),
        ({"caps": CAPS + CAP.replace("EURIBOR6M", "LIBOR6M")}, "caps.csv:2: index: unknown index 'LIBOR6M'"),
        ({"caps": CAPS + CAP.replace("6M", "1M")}, "caps.csv:2: the index EURIBOR1M has no curve"),
        ({"caps": CAPS + CAP.replace("5Y", "6M")}, "caps.csv:2: a 6M cap on EURIBOR6M has no caplet"),
        ({"caps": CAPS + CAP.replace("normal", "sabr")}, "caps.csv:2: vol_type: 'sabr' is not one of"),
        ({"caps": CAPS + "EURIBOR6M,5Y,-0.01,lognormal,0.01,0.3\n"}, "caps.csv:2: the strike -1% has no lognormal vol"),
        ({"caps": CAPS}, "caps.csv:1: there are no rows"),
        ({"caps": ""}, "caps.csv: the file is empty"),
        ({"quotes": "curve,instrument,start,tenor\nEONIA,ois,,5Y\n"}, "quotes.csv:1: missing column rate"),
        ({"quotes": OIS + "eonia,OIS,,60M,0.02\n"}, "quotes.csv:3: duplicate quote: EONIA ois 5Y"),
        (
            {"quotes": OIS + "EONIA,ois,,6Y,-0.35\n"},
            "quotes.csv:3: rate '-0.35' reads as -35%...rate_unit under [quotes]",
        ),
        ({"quotes": "Rates in %\n" + OIS}, "quotes.csv:1: this line names a unit...rate_unit under [quotes]"),
        ({"quotes": OIS + "EONIA,bond,,6Y,0.01\n"}, "quotes.csv:3: instrument: 'bond'"),
        ({"quotes": OIS + "EONIA,ois,1Y,6Y,0.01\n"}, "quotes.csv:3: only a FRA has a start"),
        ({"quotes": OIS + "EURIBOR6M,fra,3,6M,0.01\n"}, "quotes.csv:3: start: '3' needs its unit"),
        ({"quotes": OIS + "EURIBOR6M,fra,3M,9M,0.01\n"}, "quotes.csv:3: ...has the tenor 6M"),
        ({"quotes": OIS + "EURIBOR6M,ois,,1Y,0.01\n"}, "quotes.csv:3: ...ois quotes cannot build EURIBOR6M"),
        ({"quotes": OIS + "EURIBOR3M,basis,,2Y,0.001\n"}, "quotes.csv:3: this basis is against EURIBOR6M"),
        ({"quotes": OIS + "EURIBOR3M,basis,,2Y,0.001\nEURIBOR6M,basis,,3Y,0.001\n"}, ":3: ...built from each other"),
        ({"quotes": OIS + "SOFR,ois,,2Y,0.01\n"}, "quotes.csv:3: SOFR is not in EUR"),
        ({"quotes": OIS + "EONIA,ois,,6Y,0.4\n"}, "quotes.csv:3: no curve fits EONIA ois 6Y"),
        ({"quotes": OIS, "curves": CURVES}, "quotes.csv:2: EONIA is also given as discount factors"),
        ({"quotes": OIS, "futures": FUTURES + "EURIBOR3M,2016-12-21,2017-03-21,0.003\n"}, "futures.csv:2: price 0.003"),
        ({"quotes": OIS, "futures": FUTURES + "EURIBOR6M,2016-12-21,2017-03-21,99\n"}, "futures.csv:2: ...90 days"),
        ({"curves": CURVES + "EONIA,2016-09-14,1\n"}, "curves.csv:5: a curve must start at 1 on the market's date"),
        ({"curves": CURVES + "EONIA,2020-09-14,0.01\n"}, "curves.csv:5: discount 0.01 would be a zero rate"),
        ({"curves": "curve,date,discount\nEONIA,01/02/2020,0.99\n"}, "curves.csv:2: date: ...date_order"),
        (
            {"swaptions": SWAPTIONS + "1Y,5Y,0,normal,0,0.005\n12M,5Y,ATM,normal,0,0.005\n"},
            "swaptions.csv:3: duplicate",
        ),
        ({"settings": "date = 2016-09-15\n"}, "market.toml: missing discount"),
        ({"settings": SETTINGS.replace("EONIA", "ESTR")}, "market.toml: discount is ESTR, but the curves are"),
        ({"settings": "date = 15/09/2016\n"}, "market.toml:1: "),
        ({"toml": "discont = 1\n"}, "market.toml:3: unknown key 'discont'; did you mean discount?"),
        ({"toml": "vol_type = 'normal'\n"}, "market.toml:3: unknown key 'vol_type'; it belongs under [caps]"),
        ({"toml": "[caps]\nvol_units = 'bp'\n"}, "market.toml:4: unknown key 'vol_units'; did you mean vol_unit?"),
        ({"toml": "[caps]\nshift = 3\n"}, "market.toml:4: shift: 3 is not between"),
        ({"toml": "[caps]\nindex = 6\n"}, "market.toml:4: index: expected text"),
        ({"toml": "[caps]\nfile = 'vols.csv'\n"}, "vols.csv: no such file"),
    ],
)
def test_bad_input_names_file_line_and_cause(tmp_path, files, message):
    with pytest.raises(InputError, match=".*".join(map(re.escape, message.split("...")))):
        load(write_folder(tmp_path, **files))


def test_paths_that_are_no_market(tmp_path):
    with pytest.raises(InputError, match="no such folder"):
        load_market(tmp_path / "absent")
    with pytest.raises(InputError, match=r"no market\.toml"):
        load_market(tmp_path)
    (write_folder(tmp_path, caps=CAPS + CAP) / "Caps.XLSX").write_text("")
    with pytest.raises(InputError, match=r"set file under \[caps\]"):
        load_market(tmp_path)


def test_a_failure_leaves_the_date_and_the_fixings_alone(tmp_path):
    ql.Settings.instance().evaluationDate = before = ql.Date(3, 1, 2020)
    ql.Euribor6M().addFixing(ql.Date(1, 9, 2016), 0.02)
    rows = FIXINGS + "EURIBOR6M,2016-09-01,0.01\nEURIBOR6M,2016-09-02,0.01\n"
    with pytest.raises(InputError, match="no curve fits"):
        load(write_folder(tmp_path, quotes=OIS + "EONIA,ois,,6Y,0.4\n", fixings=rows))
    assert today() == before
    assert ql.Euribor6M().timeSeries().values() == (0.02,)


def test_a_market_takes_back_the_last_one_s_fixings_and_keeps_the_user_s(tmp_path):
    index, days = ql.Euribor6M(), [ql.Date(day, 9, 2016) for day in (1, 2, 5, 6)]
    index.addFixings(days[:2], [0.011, 0.012])
    rows = "".join(f"EURIBOR6M,{day.ISO()},0.013\n" for day in days[1:])
    _, said = load(write_folder(tmp_path, fixings=FIXINGS + rows))
    assert fixings(index) == dict(zip(days, (0.011, 0.013, 0.013, 0.013), strict=True))
    assert "replaces 1 of your own fixings until another is loaded; first, EURIBOR6M of 2016-09-02, 0.012" in said
    index.addFixing(days[3], 0.014, True)
    with without_fixings():
        load_sample()
    load(write_folder(tmp_path, fixings=FIXINGS + "EONIA,2016-09-01,0.01\n"))
    assert fixings(index) == {days[0]: 0.011, days[1]: 0.012, days[3]: 0.014}


def test_the_sample_sets_no_invented_fixing():
    assert not any(map(fixings, load_sample().indexes.values()))


def test_fixings_reach_quantlib_and_doubtful_ones_are_named(tmp_path):
    rows = "Euribor 6M;01/09/2016;-0,193%\nEuribor 6M;03/09/2016;0\nEuribor 6M;16/09/2016;0\nEONIA;14/09/2016;0,08\n"
    market, said = load(write_folder(tmp_path, fixings="Index;Date;Fixing\n" + rows))
    assert market.indexes["EURIBOR6M"].fixing(ql.Date(1, 9, 2016)) == -0.00193
    assert len(market.indexes["EURIBOR6M"].timeSeries()) == 1
    assert "does not fix, on line 3" in said
    assert "after the market's date, on line 4" in said
    assert "the EONIA fixing of 2016-09-14 reads as 8%" in said


def test_each_kind_of_vol_becomes_quantlibs_cap_price_on_its_own_index(tmp_path):
    rows = "EURIBOR3M,2Y,0.01,normal,0,0.005\nEURIBOR6M,5Y,0.02,lognormal,0,0.4\nEURIBOR6M,7Y,ATM,lognormal,0.03,0.15\n"
    market, said = load(write_folder(tmp_path, caps=CAPS + rows, caplets=CAPS + CAP))
    curve, days = market.discount_curve, ql.Actual365Fixed()
    engines = [
        ql.BachelierCapFloorEngine(curve, ql.makeQuoteHandle(0.005)),
        ql.BlackCapFloorEngine(curve, ql.makeQuoteHandle(0.4)),
        ql.BlackCapFloorEngine(curve, ql.makeQuoteHandle(0.15), days, 0.03),
    ]
    terms = [("EURIBOR3M", "2Y", 0.01), ("EURIBOR6M", "5Y", 0.02), ("EURIBOR6M", "7Y", None)]
    for helper, engine, (name, maturity, strike) in zip(market.cap_helpers, engines, terms, strict=True):
        leg = ql.MakeVanillaSwap(ql.Period(maturity), market.indexes[name], 0.0).floatingLeg()[1:]
        cap = ql.Cap(leg, [strike or ql.CashFlows.atmRate(leg, curve.currentLink(), False)])
        cap.setPricingEngine(engine)
        assert helper.market_value() == pytest.approx(cap.NPV(), abs=1e-14)
    assert [helper.label for helper in market.caplet_helpers] == ["EURIBOR6M 5Y 1% caplet"]
    assert said == ""


def test_a_cap_beyond_its_curve_is_warned_of(tmp_path):
    _, said = load(write_folder(tmp_path, caps=CAPS + CAP + CAP.replace("5Y", "40Y")))
    assert "the EONIA curve ends on 2046-09-20, and is extrapolated for the vol caps.csv:3" in said


def test_selections_of_swaptions(tmp_path):
    rows = [f"{e},{t},0,normal,0,0.005" for e in ("3M", "1Y", "3Y", "5Y") for t in ("1Y", "2Y", "4Y", "5Y")]
    rows += ["3M,1Y,0.009,normal,0,0.006", "3M,1Y,0.1,normal,0,0.06", "5Y,5Y,-0.04,normal,0,0.007"]
    rows += ["10Y,5Y,0.01,lognormal,0,0.3", "10Y,5Y,-0.02,lognormal,0,0.5"]
    market, _ = load(write_folder(tmp_path, caps=CAPS + CAP, swaptions=SWAPTIONS + "\n".join(rows)))
    atm, diagonal = market.swaption_helpers(), market.swaption_helpers("diagonal")
    assert [helper.source for helper in atm] == [f"swaptions.csv:{line}" for line in range(2, 18)]
    assert diagonal == [atm[2], atm[6], atm[9]]  # 3M into 4Y, 1Y into 4Y, 3Y into 2Y
    assert [helper.index for helper in atm[:2]] == [market.indexes["EURIBOR3M"], market.indexes["EURIBOR6M"]]
    with pytest.warns(MarketWarning, match="left out 2 of 21 .* swaptions.csv:19, swaptions.csv:22"):
        assert len(market.swaption_helpers("cube")) == 19
    with pytest.raises(InputError, match="one of diagonal, atm, cube"):
        market.swaption_helpers("all")


def test_the_swaptions_index_can_be_set_and_their_absence_is_named(tmp_path):
    with pytest.raises(InputError, match="no swaptions"):
        load(write_folder(tmp_path))[0].swaption_helpers()
    write_folder(tmp_path, "[swaptions]\nindex = 'EONIA'\n", swaptions=SWAPTIONS + "1Y,5Y,0,normal,0,0.005\n")
    assert isinstance(load(tmp_path)[0].swaption_helpers()[0].index, ql.Eonia)


def test_the_script_reproduces_the_sample_that_init_writes(tmp_path):
    write_sample(tmp_path / "new" / "market")
    assert {file.name: file.read_text() for file in (tmp_path / "new" / "market").iterdir()} == sample_files()
    market, said = load(tmp_path / "new" / "market")
    assert cap_quotes(market) == cap_quotes(load_sample())
    assert said == ""
    assert repr(market) == "<Market 2016-09-15: EONIA (discount), EURIBOR6M, EURIBOR3M; 100 caps, 16 swaptions>"
    assert "EURIBOR3M" in market._repr_html_()


def test_the_sample_overwrites_nothing(tmp_path):
    (tmp_path / "quotes.csv").write_text("mine")
    with pytest.raises(InputError, match=r"already holds quotes\.csv"):
        write_sample(tmp_path)
    assert [(file.name, file.read_text()) for file in tmp_path.iterdir()] == [("quotes.csv", "mine")]


def test_the_sample_has_negative_rates_and_no_arbitrage():
    market = load_sample()
    assert market.indexes["EURIBOR6M"].fixing(market.date) < 0
    strikes = np.array([helper.strike for helper in market.cap_helpers[:10]])
    prices = np.array([helper.market_value() for helper in market.cap_helpers]).reshape(10, 10)
    assert strikes[0] < 0
    for caps in (prices[:3], prices[3:]):  # 3M, then 6M
        forward_caps = np.diff(caps, axis=0, prepend=0)
        slopes = np.diff(forward_caps) / np.diff(strikes)
        assert (forward_caps > 0).all()
        assert (slopes < 0).all()
        assert (np.diff(slopes) > 0).all()


def test_the_samples_short_swaptions_are_near_its_caplets():
    market = load_sample()
    caplets = [row for row in market.strip() if row["index"] == "EURIBOR6M"]
    for helper, expiry in zip(market.swaption_helpers()[4::4], (2, 5, 10), strict=True):
        smile = [row for row in caplets if row["maturity"] == period_label(ql.Period(expiry + 1, ql.Years))]
        vol = np.interp(smile[0]["forward"], [row["strike"] for row in smile], [row["vol"] for row in smile])
        assert math.isclose(helper.vol, vol, rel_tol=0.12)
