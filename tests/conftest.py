import os
from pathlib import Path

for _variable in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS"):  # the test workers already fill the cores
    os.environ.setdefault(_variable, "1")

import pytest  # noqa: E402
import QuantLib as ql  # noqa: E402

SHARED = Path(__file__).resolve().parents[2] / "shared"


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
