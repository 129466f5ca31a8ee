"""Every public function, class and method has a docstring in NumPy's style that names its arguments."""

import inspect
import re

import pytest

import ql_levy_fp as lfp
from ql_levy_fp import plot

EXPORTS = {name: getattr(module, name) for module in (lfp, plot) for name in module.__all__}
PUBLIC = {name: item for name, item in EXPORTS.items() if inspect.isfunction(item) or inspect.isclass(item)}
RETURNED = {"CalibrationResult", "Market"}  # users get these from a function, and do not make them


def faults(name, item):
    text = inspect.getdoc(item) or ""
    if not text or "\nArgs:" in text or text.startswith(f"{item.__name__}("):
        yield f"{name} has no docstring in NumPy's style"
    elif inspect.isfunction(item) or ("__init__" in vars(item) and name not in RETURNED):
        listed = re.findall(r"^([\w, *]+?)(?: :.*)?$", text.partition("\n---")[2], re.MULTILINE)
        named = set(re.findall(r"\w+", " ".join(listed))) | {"self", "cls"}
        if missing := [given for given in inspect.signature(item).parameters if given not in named and given[0] != "_"]:
            yield f"{name} does not describe {', '.join(missing)}"


@pytest.mark.parametrize("name", PUBLIC)
def test_an_export_and_its_methods_describe_their_arguments(name):
    item = PUBLIC[name]
    methods = {key: own for key, own in vars(item).items() if inspect.isfunction(own) and key[0] != "_"}
    found = [*faults(name, item), *(fault for key in methods for fault in faults(key, getattr(item, key)))]
    assert found == []


def test_the_rule_finds_an_argument_that_is_left_out():
    def example(rate, time):
        """A discount factor.

        Parameters
        ----------
        rate : float
        """

    assert list(faults("example", example)) == ["example does not describe time"]
