import gc
import os
import sys
from pathlib import Path

for _variable in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS"):  # the test workers already fill the cores
    os.environ.setdefault(_variable, "1")

# Without bytecode, each worker and each of the tests' subprocesses would compile the package again.
os.environ.pop("PYTHONDONTWRITEBYTECODE", None)
sys.dont_write_bytecode = False
gc.set_threshold(50_000)  # the default of 700 spends much of the run searching the same live objects

import pytest  # noqa: E402
import QuantLib as ql  # noqa: E402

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


@pytest.fixture(autouse=True)
def _restore_quantlib_globals():
    before = ql.Settings.instance().evaluationDate
    yield
    ql.Settings.instance().evaluationDate = before
    ql.IndexManager.instance().clearHistories()
