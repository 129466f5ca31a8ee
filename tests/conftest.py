import gc
import os
import shutil
import sys
import warnings
from pathlib import Path

for _variable in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS"):  # the test workers already fill the cores
    os.environ.setdefault(_variable, "1")

# Without bytecode, each worker and each of the tests' subprocesses would compile the package again.
os.environ.pop("PYTHONDONTWRITEBYTECODE", None)
sys.dont_write_bytecode = False
gc.set_threshold(50_000)  # the default of 700 spends much of the run searching the same live objects

import pytest  # noqa: E402
import QuantLib as ql  # noqa: E402

import ql_levy_fp as lfp  # noqa: E402

SHARED = Path(__file__).resolve().parents[2] / "shared"


def pytest_collection_finish():
    """Modules and test items live to the end, so no garbage collection need search them."""
    gc.collect()
    gc.freeze()


@pytest.fixture(scope="session")
def shared():
    """The folder of other people's data beside the checkout."""
    if not (SHARED / "markets").is_dir():
        give_up = pytest.fail if os.environ.get("REQUIRE_SHARED") else pytest.skip
        give_up("needs the public markets in ../shared")
    return SHARED


@pytest.fixture(scope="module")
def public_market(shared, tmp_path_factory):
    """A function that gives a public market by name, and sets its date. A module shares it: leave its quotes alone.

    Its swaptions are read only on request, as a cube is most of the time that a market takes to load.
    """
    markets = {}

    def market(name, swaptions=False):
        if (name, swaptions) not in markets:
            unread = shutil.ignore_patterns(*([] if swaptions else ["swaptions.csv"]))
            folder = shutil.copytree(shared / "markets" / name, tmp_path_factory.mktemp(name) / name, ignore=unread)
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", lfp.MarketWarning)
                markets[name, swaptions] = lfp.load_market(folder)
        ql.Settings.instance().evaluationDate = markets[name, swaptions].date
        return markets[name, swaptions]

    yield market
    markets.clear()


@pytest.fixture(scope="module")
def _module_sample():
    return lfp.load_sample()


@pytest.fixture
def sample(_module_sample):
    """The sample market, on its date. A module shares it: leave its quotes alone."""
    ql.Settings.instance().evaluationDate = _module_sample.date
    return _module_sample


@pytest.fixture
def unrendered(monkeypatch):
    """Draw each plot but do not render it, which is most of a page's time."""
    monkeypatch.setattr("matplotlib.figure.Figure.savefig", lambda *arguments, **options: None)


@pytest.fixture(autouse=True)
def _restore_quantlib_globals():
    before = ql.Settings.instance().evaluationDate
    yield
    ql.Settings.instance().evaluationDate = before
    ql.IndexManager.instance().clearHistories()
