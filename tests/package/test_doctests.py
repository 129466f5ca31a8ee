"""The examples in the package's docstrings run, and print what they say."""

import doctest
import importlib
from pathlib import Path

import numpy as np
import pytest
import QuantLib as ql

import ql_levy_fp as lfp

ROOT = Path(lfp.__file__).parents[1]
MODULES = [
    ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__")
    for path in sorted((ROOT / "ql_levy_fp").rglob("*.py"))
    if ">>>" in path.read_text(encoding="utf-8")
]
DOCSTRINGS = [
    docstring
    for module in MODULES
    for docstring in doctest.DocTestFinder().find(importlib.import_module(module), globs={})
    if docstring.examples
]


@pytest.mark.filterwarnings("ignore::ql_levy_fp.LevyWarning")
@pytest.mark.parametrize("docstring", DOCSTRINGS, ids=lambda docstring: docstring.name.removeprefix("ql_levy_fp."))
def test_example(docstring, tmp_path, monkeypatch):
    """It sees only ``lfp``, ``ql`` and ``np``, in an empty folder. ``conftest`` restores the date and the fixings."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("MPLBACKEND", "Agg")
    docstring.globs = {"lfp": lfp, "ql": ql, "np": np, "__name__": "example"}
    report = []
    runner = doctest.DocTestRunner(verbose=False, optionflags=doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE)
    assert runner.run(docstring, out=report.append).failed == 0, "".join(report)
