"""``log(1 + z)`` and ``exp(z) − 1`` on complex arrays, from real functions.

NumPy's complex ``log1p`` loses digits near zero, and SciPy's complex functions take several times as long as these.
"""

from typing import Any

import numpy as np


def log1p(z: Any) -> Any:
    if not np.iscomplexobj(z):
        return np.log1p(z)
    x, y = z.real.copy(), z.imag.copy()
    shifted, height = 1 + x, y * y
    square = shifted * shifted + height
    modulus = np.where(square < 0.5, np.log(square), np.log1p(np.maximum(x * (1 + shifted) + height, -0.6)))
    return _joined(modulus / 2, np.arctan2(y, shifted))


def expm1(z: Any) -> Any:
    if not np.iscomplexobj(z):
        return np.expm1(z)
    growth, tangent = np.expm1(z.real.copy()), np.tan(z.imag / 2)
    imaginary = (2 * growth + 2) * tangent / (1 + tangent * tangent)
    return _joined(growth - imaginary * tangent, imaginary)


def _joined(real: Any, imaginary: Any) -> Any:
    result = np.empty(np.shape(real), complex)
    result.real, result.imag = real, imaginary
    return result
