import csv
import json
import os
import shutil
import signal
import sys
import warnings
from concurrent.futures import Executor, Future, ThreadPoolExecutor
from concurrent.futures.process import BrokenProcessPool

import pytest
import QuantLib as ql

import ql_levy_fp as lfp
from ql_levy_fp.batch import store
from ql_levy_fp.batch.processes import LocalProcesses
from ql_levy_fp.cli import main

from ..support.cli_cases import QUICK, QUICK_FLAGS, launch, small_market
from ..support.saved_models import DYNAMICS, model_of

pytestmark = pytest.mark.filterwarnings("ignore::ql_levy_fp.CalibrationWarning")
posix = pytest.mark.skipif(sys.platform == "win32", reason="sends POSIX signals")
ROUGH = QUICK | {"max_evaluations": 2}


@pytest.fixture(scope="module")
def days(tmp_path_factory):
    root = tmp_path_factory.mktemp("days")
    return [small_market(root / f"d{day}", day, 0.004 + day * 1e-4) for day in (12, 13, 14, 15)]


@pytest.fixture(scope="module")
def reference(days, tmp_path_factory):
    """The output of an undisturbed run."""
    out = tmp_path_factory.mktemp("reference")
    lfp.calibrate_many(days, out, **QUICK)
    return out


def models(out):
    return {path.name: path.read_text() for path in out.glob("*.json")}


def summary(out):
    with (out / "summary.csv").open() as stream:
        return list(csv.DictReader(stream))


def assert_same_fits(out, reference):
    assert models(out).keys() == models(reference).keys()
    for row, expected in zip(summary(out), summary(reference), strict=True):
        assert (row["date"], row["status"]) == (expected["date"], "converged")
        assert float(row["rmse_bp"]) == pytest.approx(float(expected["rmse_bp"]), abs=1e-6)
        assert json.loads(models(out)[row["model"]])["date"] == row["date"]


def refitted(markets, out, **options):
    rows = []
    lfp.calibrate_many(markets, out, progress=rows.append, **ROUGH | options)
    return sorted(os.path.basename(row["market"]) for row in rows if not row["reused"])


def test_each_model_is_that_of_its_own_day(days, reference):
    assert [row["model"] for row in summary(reference)] == ["d12.json", "d13.json", "d14.json", "d15.json"]
    market = lfp.load_market(days[1])
    fit = lfp.calibrate(market.cap_helpers, **QUICK)
    assert lfp.load_model(reference / "d13.json", market).parameters == pytest.approx(fit.parameters)
    assert float(summary(reference)[1]["rmse_bp"]) == pytest.approx(fit.rmse_bp)


def test_a_failed_day_stops_no_other_and_leaves_no_old_model(tmp_path):
    markets, out = [small_market(tmp_path / name) for name in "ab"], tmp_path / "out"
    lfp.calibrate_many(markets[:1], out, **ROUGH)
    (markets[0] / "caps.csv").write_text("index,maturity,strike,vol_type,shift,vol\nEURIBOR6M,2Y,0,normal,0,x\n")
    with pytest.warns(lfp.CalibrationWarning, match="no model for the markets"):
        table = lfp.calibrate_many([tmp_path / "missing", *markets], out, **ROUGH)
    assert table["status"] == ["failed", "failed", "not converged"]
    assert "caps.csv:2" in table[1]["message"]
    assert sorted(os.listdir(out)) == ["a.stale", "b.json", "fits", "summary.csv"]


def test_a_day_is_redone_only_if_something_changed(tmp_path):
    markets, out = [small_market(tmp_path / name) for name in "ab"], tmp_path / "out"
    assert refitted(markets, out) == ["a", "b"]
    (markets[0] / "notes.txt").write_text("not an input")
    assert refitted(markets, out) == []
    small_market(markets[0], level=0.006)
    assert refitted(markets, out) == ["a"]
    (markets[1] / "Fixings.csv").write_text("index,date,rate\nEURIBOR6M,2016-09-01,0.012\n")
    assert refitted(markets, out) == ["b"]
    (out / "a.json").write_text("{")
    (out / "fits" / "b.json").write_text("[]")
    assert refitted(markets, out) == ["a", "b"]
    assert refitted(markets[:1], out, max_strike=0.02) == ["a"]
    for name, expected in (("nig", ["a"]), ("nig", []), ("vg", ["a"])):
        assert refitted(markets[:1], out, start=model_of(DYNAMICS[name]), horizon=ql.Period("7Y")) == expected


def test_a_file_named_outside_the_folder_is_an_input_too(tmp_path):
    market = small_market(tmp_path / "a")
    (market / "caps.csv").rename(tmp_path / "vols.csv")
    with (market / "market.toml").open("a") as settings:
        settings.write('[caps]\nfile = "../vols.csv"\n')
    assert [refitted([market], tmp_path / "out") for _ in range(2)] == [["a"], []]
    with (tmp_path / "vols.csv").open("a") as vols:
        vols.write("EURIBOR6M,4Y,0,normal,0,0.0056\n")
    assert refitted([market], tmp_path / "out") == ["a"]


def test_files_that_change_during_the_run_fail_their_day(tmp_path):
    markets = [small_market(tmp_path / name) for name in "ab"]
    table = lfp.calibrate_many(markets, tmp_path / "out", progress=lambda _: small_market(markets[1], 16), **ROUGH)
    assert "not those seen when the run began" in table[1]["message"]


def test_equal_names_never_share_a_model(tmp_path):
    root = tmp_path / "before"
    places = ("x/eur", "y/EUR", "z/eur", "w/eur")
    markets = [small_market(root / place, day) for day, place in enumerate(places, 12)]
    names = [
        lfp.calibrate_many(some, root / "out", **ROUGH)["model"]
        for some in (markets[:1], markets[1:2], [*markets, markets[0] / "."])
    ]
    assert names == [["eur.json"], ["y-EUR.json"], ["eur.json", "y-EUR.json", "z-eur.json", "w-eur.json"]]
    assert [json.loads(models(root / "out")[name])["date"][-2:] for name in names[2]] == ["12", "13", "14", "15"]
    moved = shutil.move(root, tmp_path / "after")
    assert refitted([moved / place for place in places], moved / "out") == []


def test_a_stop_between_record_and_model_is_not_a_finished_day(tmp_path, monkeypatch):
    markets, out = [small_market(tmp_path / "a")], tmp_path / "out"
    refitted(markets, out)
    small_market(markets[0], level=0.006)
    write = store.write_text

    def stop_at_the_model(path, text):
        if path.parent.name != "fits":
            raise KeyboardInterrupt
        write(path, text)

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(store, "write_text", stop_at_the_model)
        refitted(markets, out)
    assert summary(out)[0]["status"] == "pending"
    assert refitted(markets, out) == ["a"]


def test_threads_mix_no_days_and_leave_quantlib_as_it_was(days, reference, tmp_path):
    date, index = ql.Date(3, 3, 2020), ql.Euribor6M()
    ql.Settings.instance().evaluationDate = date
    index.addFixing(ql.Date(14, 9, 2016), 0.3)
    index.addFixing(ql.Date(13, 9, 2016), 0.3)
    fixed = small_market(tmp_path / "fixed", fixings="index,date,rate\nEURIBOR6M,2016-09-12,0.012\n")
    filters = list(warnings.filters)
    with ThreadPoolExecutor(4) as executor:
        lfp.calibrate_many(days, tmp_path / "out", executor=executor, **QUICK)
        assert lfp.calibrate_many([fixed], tmp_path / "other", executor=executor, **ROUGH)["quotes"] == [9]
    assert models(tmp_path / "out") == models(reference)
    assert ql.Settings.instance().evaluationDate == date
    assert list(index.timeSeries().values()) == [0.3, 0.3]
    assert warnings.filters == filters


def test_a_local_dask_cluster_with_threaded_workers(days, reference, tmp_path):
    distributed = pytest.importorskip("distributed")
    local = {"host": "127.0.0.1", "dashboard_address": None, "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0"}}
    local["scheduler_kwargs"]["dashboard"] = False
    with (
        distributed.LocalCluster(n_workers=1, threads_per_worker=2, local_directory=tmp_path, **local) as cluster,
        distributed.Client(cluster) as client,
    ):
        with pytest.raises(lfp.InputError, match="get_executor"):
            lfp.calibrate_many(days, tmp_path / "out", executor=client)
        lfp.calibrate_many(days, tmp_path / "out", executor=client.get_executor(), **QUICK)
    assert_same_fits(tmp_path / "out", reference)


def test_a_broken_pool_fails_its_days(days, tmp_path):
    class Breaking(Executor):
        future = None

        def submit(self, *task):
            if self.future:
                raise BrokenProcessPool("no more work")
            self.future = Future()
            self.future.set_exception(BrokenProcessPool("a worker died"))
            return self.future

    table = lfp.calibrate_many(days[:2], tmp_path, executor=Breaking())
    assert table["message"] == ["BrokenProcessPool: a worker died", "BrokenProcessPool: no more work"]


@posix
def test_a_local_worker_has_one_blas_thread_and_is_replaced_if_it_dies(monkeypatch):
    monkeypatch.setenv("OPENBLAS_NUM_THREADS", "8")
    with LocalProcesses(1) as executor:
        dies = executor.submit(signal.raise_signal, signal.SIGKILL)
        assert executor.submit(os.getenv, "OPENBLAS_NUM_THREADS").result() == "1"
        worker = executor.submit(os.getpid).result()
    assert "killed by signal 9" in str(dies.exception())
    with pytest.raises(ProcessLookupError):
        os.kill(worker, 0)


@posix
@pytest.mark.parametrize("stop", ["SIGKILL", "SIGINT"])
def test_a_stopped_run_resumes(stop, days, reference, tmp_path, capsys):
    line = ["calibrate", *map(str, days), *QUICK_FLAGS, "--out", str(tmp_path)]
    process = launch(*line, process_group=0, preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL))
    assert process.stderr.readline().startswith("[1/4]")
    if stop == "SIGKILL":
        process.kill()
    else:
        os.killpg(process.pid, signal.SIGINT)  # as a terminal does: to the command and its worker
    errors = process.communicate(timeout=60)[1]  # it returns once the worker has gone too
    assert process.returncode == (-9 if stop == "SIGKILL" else 130) and "Traceback" not in errors
    done = [json.loads(text) for text in models(tmp_path).values()]
    assert 1 <= len(done) < 4 and "pending" in [row["status"] for row in summary(tmp_path)]
    if stop == "SIGKILL":
        assert main([*line, "--jobs", "2", "--json"]) == 0
        out, err = capsys.readouterr()
        assert err.count("from an earlier run") == len(done) and json.loads(out)["quotes"] == 36
    else:  # Python and the command line take the same options, so either resumes the other
        assert len(refitted(days, tmp_path, max_evaluations=None)) == 4 - len(done)
    assert_same_fits(tmp_path, reference)


def test_a_failed_day_sets_the_exit_status(days, reference, tmp_path, capsys):
    assert main(["calibrate", str(tmp_path / "none"), str(days[0]), *QUICK_FLAGS, "--out", str(tmp_path)]) == 1
    out, err = capsys.readouterr()
    assert "FAILED" in err and "no such folder" in err and "failed" in out
    assert list(models(tmp_path)) == ["d12.json"]


@pytest.mark.parametrize(
    ("markets", "options", "message"),
    [
        ("a", {}, "a list of folders"),
        ([], {}, "no markets"),
        ([object()], {}, "paths of folders"),
        (["a"], {"weights": [1]}, "no option 'weights'"),
        (["a"], {"driver": "levy"}, "no driver"),
        (["a"], {"family": "cubic"}, "family must be"),
        (["a"], {"swaptions": "all"}, "swaptions must be"),
        (["a"], {"smoothness": -1}, "cannot be negative"),
        (["a"], {"start": "missing.json"}, "no such file"),
    ],
)
def test_bad_options_stop_the_run_before_it_writes(markets, options, message, tmp_path):
    with pytest.raises(lfp.InputError, match=message):
        lfp.calibrate_many(markets, tmp_path / "out", **options)
    assert not os.listdir(tmp_path)
