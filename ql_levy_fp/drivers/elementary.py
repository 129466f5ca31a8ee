"""``log(1 + z)``, ``exp(z) − 1`` and ``√z`` on complex arrays, from real functions.

NumPy's complex ``log1p`` loses digits near zero, and SciPy's complex functions take several times as long as these.
"""

from typing import Any

import numpy as np

_FEWEST = 500  # numbers for which a dozen real operations beat one complex one


def log1p(z: Any) -> Any:
    """``log(1 + z)`` for an array."""
    if z.dtype.kind != "c":
        return np.log1p(z)
    x, y = z.real.copy(), z.imag.copy()
    shifted, result = 1 + x, np.empty(z.shape, complex)
    excess = x * (1 + shifted) + y * y  # |1 + z|² − 1
    log_square = np.log1p(np.maximum(excess, -0.75))
    if (near_root := excess < -0.75).any():
        log_square[near_root] = np.log(shifted[near_root] ** 2 + y[near_root] ** 2)
    np.multiply(log_square, 0.5, out=result.real)
    result.imag = np.arctan2(y, shifted)
    return result


def expm1(z: Any) -> Any:
    """``exp(z) − 1`` for an array. One tangent of the half angle gives both the sine and the cosine."""
    if z.dtype.kind != "c":
        return np.expm1(z)
    excess, tangent, result = np.expm1(z.real.copy()), np.tan(z.imag * 0.5), np.empty(z.shape, complex)
    result.imag = imaginary = (2 * excess + 2) * tangent / (1 + tangent * tangent)
    np.subtract(excess, imaginary * tangent, out=result.real)
    return result


def sqrt(z: Any) -> Any:
    """The principal square root. A large complex array takes the quick way, if its squares stay within range."""
    if np.size(z) < _FEWEST or z.dtype.kind != "c":
        return np.sqrt(z)
    x, y = z.real.copy(), z.imag.copy()
    with np.errstate(over="ignore", under="ignore"):
        larger = x * x
        larger += y * y
    if not 1e-290 < larger.min() <= larger.max() < np.inf:
        return np.sqrt(z)
    np.sqrt(larger, out=larger)
    larger += abs(x)
    larger *= 0.5
    np.sqrt(larger, out=larger)
    smaller, result, right = 0.5 * y / larger, np.empty(z.shape, complex), x >= 0
    result.real = np.where(right, larger, abs(smaller))
    result.imag = np.where(right, smaller, np.copysign(larger, y))
    return result
