"""Names for the array types, keys for pairs of integers, and a hint to the allocator."""

import functools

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


@functools.cache
def keep_freed_memory() -> None:
    """Make glibc keep freed blocks for reuse, where it would hand each back to the system and fault it in again.

    It raises that limit to the largest block yet freed, up to 32 MB. This block is never touched, so it costs nothing.
    Methods that go through many arrays of a megabyte or so run up to a third faster.
    """
    np.empty(30_000_000, np.uint8)
