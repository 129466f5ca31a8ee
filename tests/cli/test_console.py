"""The command line on any console, and the process as a command leaves it."""

import io
import sys
import time

import pytest
import QuantLib as ql

import ql_levy_fp as lfp
from ql_levy_fp.cli import main, tables
from ql_levy_fp.market.history import on_date, without_fixings

from ..support.market_folders import CAPS, write_folder


@pytest.mark.parametrize("encoding", ["ascii", "cp932", "cp1251", "utf-8"])
def test_help_errors_and_warnings_in_any_encoding(tmp_path, monkeypatch, encoding):
    write_folder(tmp_path, caps=CAPS[:-1] + ",é€日\nEURIBOR6M,5Y,0.01,normal,0,0.005,1\n")
    commands = [[name, "--help"] for name in ("init", "curves", "strip", "calibrate", "price", "risk")]
    stream = io.TextIOWrapper(io.BytesIO(), encoding)
    monkeypatch.setattr(sys, "stdout", stream)
    monkeypatch.setattr(sys, "stderr", stream)
    assert [main(command) for command in (["--help"], *commands, ["curves", str(tmp_path)])] == [0] * 8
    assert main(["curves", "é€日\udcff"]) == 2
    said = stream.buffer.getvalue().decode(encoding)
    assert "warning: caps.csv: ignored the column" in said
    assert "\\udcff: no such folder" in said


def test_closed_streams(monkeypatch):
    monkeypatch.setattr(sys, "stdout", None)
    monkeypatch.setattr(sys, "stderr", None)
    assert [main(command) for command in (["--help"], ["curves", "--sample"], ["curves"])] == [0, 0, 2]


@pytest.mark.skipif(sys.flags.dev_mode, reason="development mode shows the traceback")
def test_an_unforeseen_fault_is_one_line(monkeypatch, capsys):
    monkeypatch.setattr(tables, "open_market", lambda _: 1 / 0)
    assert main(["curves", "--sample"]) == 1
    assert capsys.readouterr().err.startswith("error: unexpected ZeroDivisionError")


@pytest.fixture
def follows_the_clock(monkeypatch):
    """A function that tells whether the evaluation date moves at midnight, for which a time zone stands in."""
    if not hasattr(time, "tzset"):
        pytest.skip("needs time.tzset")

    def date_in(zone):
        monkeypatch.setenv("TZ", zone)
        time.tzset()
        return ql.Settings.instance().evaluationDate

    yield lambda: date_in("AAA+12") != date_in("AAA-12")
    monkeypatch.undo()
    time.tzset()


@pytest.mark.filterwarnings("ignore::ql_levy_fp.MarketWarning")
@pytest.mark.parametrize("was_set", [False, True])
def test_the_date_comes_back_set_or_unset(tmp_path, follows_the_clock, was_set):
    ql.Settings.instance().evaluationDate = ql.Date.todaysDate() if was_set else ql.Date()
    with on_date(ql.Date(1, 3, 2024)):
        assert ql.Settings.instance().evaluationDate == ql.Date(1, 3, 2024)
    with without_fixings():
        lfp.load_sample()
    with pytest.raises(lfp.InputError, match="no curve fits"):
        lfp.load_market(write_folder(tmp_path, quotes="curve,type,tenor,rate\nEONIA,ois,5Y,1%\nEONIA,ois,6Y,40%\n"))
    assert follows_the_clock() != was_set


@pytest.mark.filterwarnings("ignore::ql_levy_fp.MarketWarning")
def test_a_market_of_today_keeps_its_date_past_midnight(tmp_path, follows_the_clock):
    ql.Settings.instance().resetEvaluationDate()
    settings = f'date = {ql.Date.todaysDate().ISO()}\ndiscount = "EONIA"\n'
    lfp.load_market(write_folder(tmp_path, settings=settings, curves="curve,date,discount\nEONIA,2146-09-20,0.8\n"))
    assert not follows_the_clock()
