"""The package's source as syntax trees."""

import ast
from pathlib import Path

import ql_levy_fp

PACKAGE = Path(ql_levy_fp.__file__).parent


def _name(path):
    return ".".join(path.relative_to(PACKAGE).with_suffix("").parts)


TREES = {_name(path): ast.parse(path.read_text(encoding="utf-8")) for path in sorted(PACKAGE.rglob("*.py"))}
"""By dotted name inside the package, such as ``market.curves`` and ``market.__init__``."""


def source_of(module, node):
    """The dotted parts of what a ``from … import`` of the package names, or ``None`` for another package."""
    parts = node.module.split(".") if node.module else []
    if node.level:
        return module.split(".")[: -node.level] + parts
    return parts[1:] if parts[0] == "ql_levy_fp" else None


def imports(module):
    """The package's modules that a module imports anywhere, and the other packages."""
    own, others = set(), set()
    for node in ast.walk(TREES[module]):
        if isinstance(node, ast.Import):
            others |= {alias.name.split(".")[0] for alias in node.names}
        elif isinstance(node, ast.ImportFrom):
            if (source := source_of(module, node)) is None:
                others.add(node.module.split(".")[0])
                continue
            for alias in node.names:
                candidates = ([*source, alias.name], [*source, alias.name, "__init__"], source, [*source, "__init__"])
                own.add(next(name for name in map(".".join, candidates) if name in TREES))
    return own, others
