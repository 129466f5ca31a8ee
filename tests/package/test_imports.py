"""A script loads only what it uses, and the exports behave as if all were loaded."""

import ast
import pickle
import subprocess
import sys
from pathlib import Path

import pytest

import ql_levy_fp as lfp

SOURCE = Path(lfp.__file__)
FILES_AND_PLOTS = {f"ql_levy_fp.{name}" for name in ("io", "report", "plot", "batch", "cli")}
FILES_AND_PLOTS |= {"matplotlib", "openpyxl", "pandas"}


def modules_after(code, stdin=b""):
    """The modules that a new interpreter holds once it has run ``code``."""
    script = f"import sys, ql_levy_fp as lfp\n{code}\nprint(*sys.modules)"
    done = subprocess.run([sys.executable, "-c", script], input=stdin, capture_output=True, cwd=SOURCE.parents[1])
    assert done.returncode == 0, done.stderr.decode()
    return set(done.stdout.decode().split())


def test_the_import_lists_every_name_and_loads_none():
    loaded = modules_after("assert set(lfp.__all__) <= set(dir(lfp))")
    assert {name for name in loaded if name.startswith(("ql_levy_fp.", "scipy", "QuantLib"))} == set()


def test_a_price_loads_nothing_of_files_plots_or_solvers():
    loaded = modules_after("""
import QuantLib as ql
curve = ql.YieldTermStructureHandle(ql.FlatForward(0, ql.TARGET(), 0.02, ql.Actual365Fixed()))
index = ql.Euribor6M(curve)
dynamics = lfp.piecewise(driver=lfp.NormalInverseGaussian(60, 5, 0.003), knots=[1], loadings=[1.0])
model = lfp.LevyForwardPriceModel(dynamics, curve, [index], "5Y")
swap = ql.MakeVanillaSwap(ql.Period("2Y"), index, 0.02, ql.Period("1Y"))
assert lfp.LevyCapFloorEngine(model).npv(ql.Cap(swap.floatingLeg(), [0.02])) > 0
""")
    assert loaded & FILES_AND_PLOTS == set()
    assert loaded & {f"scipy.{name}" for name in ("optimize", "interpolate", "linalg", "sparse", "fft")} == set()


def test_a_pickle_loads_before_any_name_is_used():
    driver = lfp.GeneralizedHyperbolic(1.0, 60, 5, 0.003)
    code = f"import pickle; assert repr(pickle.load(sys.stdin.buffer)) == {repr(driver)!r}"
    assert modules_after(code, pickle.dumps(driver)) & FILES_AND_PLOTS == set()


def test_a_star_import_gives_what_type_checkers_see():
    exported = {}
    exec("from ql_levy_fp import *", exported)
    block = next(node for node in ast.parse(SOURCE.read_text(encoding="utf-8")).body if isinstance(node, ast.If))
    declared = {"__package__": "ql_levy_fp"}
    exec(compile(ast.Module(block.body, []), str(SOURCE), "exec"), declared)
    del declared["__package__"]
    assert exported == declared


def test_subpackages_are_attributes_and_other_names_are_not():
    assert lfp.__getattr__("drivers").Brownian is lfp.Brownian
    with pytest.raises(AttributeError, match="no attribute 'calibrated'"):
        lfp.calibrated  # noqa: B018
