"""No module uses another module's underscore members. A class may use those that it inherits."""

import ast

from ..support.source import TREES, source_of

PROTOCOLS = {"_replace", "_asdict", "_fields", "_make", "_repr_html_"}  # of named tuples and notebooks: public


def is_private(name):
    return name.startswith("_") and not name.endswith("__") and name not in PROTOCOLS


def is_self(node):
    return ast.unparse(node) in ("self", "cls", "super()", "type(self)")


def members(tree):
    """The names that a module's classes define in their bodies, or use on ``self``."""
    found = set()
    for node in ast.walk(tree):
        if isinstance(node, ast.Attribute) and is_self(node.value):
            found.add(node.attr)
        elif isinstance(node, ast.ClassDef):
            for statement in node.body:
                targets = getattr(statement, "targets", [getattr(statement, "target", statement)])
                found |= {getattr(target, "id", None) or getattr(target, "name", None) for target in targets}
    return found


def offences(module, tree):
    own = members(tree)
    for node in ast.walk(tree):
        if isinstance(node, ast.ImportFrom) and source_of(module, node) is not None:
            yield from (f"{module}:{node.lineno} imports {name.name}" for name in node.names if is_private(name.name))
        elif isinstance(node, ast.Attribute) and is_private(node.attr) and node.attr not in own:
            yield f"{module}:{node.lineno} uses {ast.unparse(node)}"


def test_no_module_uses_the_private_members_of_another():
    assert [offence for module, tree in TREES.items() for offence in offences(module, tree)] == []


def test_the_rule_tells_own_members_from_foreign_ones():
    code = "from .b import _f\nclass A(B):\n _x: int\n def f(self, other): return other._x, self._y, other._z"
    assert list(offences("a", ast.parse(code))) == ["a:1 imports _f", "a:4 uses other._z"]
