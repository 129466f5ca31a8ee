"""``tests/`` has a folder of tests for each folder of the package."""

from pathlib import Path

from ..support.source import PACKAGE

TESTS = Path(__file__).parents[1]


def folders(root, pattern):
    return {path.relative_to(root).parts[0] for path in root.glob(f"*/**/{pattern}")}


def test_the_tests_mirror_the_package():
    assert folders(TESTS, "test_*.py") - {"package"} == folders(PACKAGE, "*.py")
