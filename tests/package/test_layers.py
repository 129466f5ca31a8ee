"""Imports point down the layers and form no loop, and the numerical core does not know QuantLib."""

import graphlib

from ..support.source import TREES, imports

CORE = [
    "methods",
    "payoffs",
    "dynamics",
    "drivers",
    "table checks",
    "warn",
    "arrays errors version",
]
LAYERS = [
    "__main__ __init__",
    "cli",
    "batch report",
    "plot",
    "io",
    "risk",
    "calibration",
    "engines simulation correlation",
    "products",
    "model",
    "cautions record live",
    "market",
    *CORE,
]
DEPTH = {part: depth for depth, layer in enumerate(LAYERS) for part in layer.split()}
IMPORTS = {module: imports(module) for module in TREES}


def depth(module):
    return DEPTH[module.split(".")[0]]


def test_every_folder_has_a_layer():
    assert {module.split(".")[0] for module in TREES} == DEPTH.keys()


def test_imports_point_down():
    edges = [(module, used) for module, (own, _) in IMPORTS.items() for used in sorted(own)]
    assert [f"{module} imports {used}" for module, used in edges if depth(used) < depth(module)] == []


def test_there_is_no_loop():
    """Imports inside functions and for type checkers count too. A loop raises an error that lists it."""
    order = graphlib.TopologicalSorter({module: own for module, (own, _) in IMPORTS.items()}).static_order()
    assert set(order) == TREES.keys()


def test_the_core_imports_no_quantlib():
    core = [module for module in TREES if LAYERS[depth(module)] in CORE]
    assert [module for module in core if "QuantLib" in IMPORTS[module][1]] == []
