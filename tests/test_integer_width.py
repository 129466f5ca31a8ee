"""On Windows, NumPy 1 makes 32-bit integers unless told otherwise. These tests make it do so anywhere."""

import ast
import sys
from pathlib import Path

import numpy as np
import pytest

import ql_levy_fp as lfp
from ql_levy_fp.arrays import pair_keys

from .reference.swaptions import bermudan, nig, swap, two_curve_model


class NarrowNumpy:
    """NumPy, with 32 bits for the integers whose type the caller left open."""

    def __getattr__(self, name):
        original = getattr(np, name)
        if name not in {"array", "asarray", "arange", "zeros", "ones", "empty", "full", "fromiter"}:
            return original

        def narrow(*arguments, **keywords):
            made = original(*arguments, **keywords)
            typed = any(given is np.int64 for given in (*arguments, *keywords.values()))
            inherited = isinstance(arguments[0], np.ndarray)
            return made.astype(np.int32) if made.dtype == np.int64 and not typed and not inherited else made

        return narrow


def test_prices_do_not_depend_on_the_default_integer(monkeypatch):
    model, index = two_curve_model(nig(), "30Y")
    # Shifted into 32 bits, dates that are 4096 days apart look alike.
    helpers = [
        lfp.SwaptionHelper(f"{months}M", "12Y", 0.0, 0.006, index, model.discount_curve) for months in range(1, 80)
    ]
    helpers += [lfp.CapHelper("20Y", strike, 0.006, index, model.discount_curve) for strike in (0.01, 0.02)]
    book = lfp.Book([bermudan(swap(index, "1Y", 13, 0.02)), helpers[0].instrument(), helpers[-1].instrument()])

    def values():
        baskets = lfp.SwaptionHelper._basket(helpers[:-2]), lfp.CapHelper._basket(helpers[-2:])
        return np.concatenate([*(basket.forward for basket in baskets), book.price(model).trades["npv"]])

    expected = values()
    for name, module in list(sys.modules.items()):
        if name.startswith("ql_levy_fp") and hasattr(module, "np"):
            monkeypatch.setattr(module, "np", NarrowNumpy())
    assert values() == pytest.approx(expected, abs=1e-14)


def test_keys_of_narrow_integers_do_not_overflow():
    assert pair_keys(np.array([70_000], np.int32), np.array([5], np.int32), 100_000).tolist() == [7_000_000_005]


def test_no_source_file_shifts_integers():
    """Keys come from ``pair_keys``, which sets their width."""
    for path in Path(lfp.__file__).parent.rglob("*.py"):
        assert not any(isinstance(node, ast.LShift) for node in ast.walk(ast.parse(path.read_text("utf-8")))), path
