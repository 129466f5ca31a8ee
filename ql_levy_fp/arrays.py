"""Names for the array types, and keys for pairs of integers."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

Floats = NDArray[np.float64]
Complexes = NDArray[np.complex128]
Ints = NDArray[np.int64]
Bools = NDArray[np.bool_]

SERIALS = 2**17
"""More than the serial number of any QuantLib date."""


def pair_keys(major: ArrayLike, minor: ArrayLike, count: int) -> Ints:
    """One integer for each pair, in the pairs' order, where ``0 ≤ minor < count``.

    Keys have 64 bits whatever they are made from: on Windows, NumPy 1 makes integers of 32, which overflow silently.
    """
    return np.asarray(major, np.int64) * count + np.asarray(minor, np.int64)
