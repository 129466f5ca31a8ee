"""Grids of test cases that grow with their longest axis, and not with the product of all of them."""

import pytest


def covering(**axes):
    """Parametrize a test so that every value of every argument occurs, in as many cases as the longest axis has.

    Shorter axes repeat. From the third on, they slip at each repeat, so that two of them do not stay in step.
    """
    axes = {name: list(values) for name, values in sorted(axes.items(), key=lambda axis: -len(axis[1]))}
    count = max(map(len, axes.values()))
    cases = [
        [values[(case + max(k - 1, 0) * (case // len(values))) % len(values)] for k, values in enumerate(axes.values())]
        for case in range(count)
    ]
    return pytest.mark.parametrize(list(axes), cases)
