"""Time quadrature for ``∫ θ(z e⁻ᵘ) du``, whose accuracy holds all along a Fourier contour.

As a function of the depth ``u ≥ 0``, the integrand is singular where ``z e⁻ᵘ`` meets an end of the moment strip. On the
contours in use that is at a distance of about ``_CLEARANCE`` from the real axis, except near ``u = 0``, where a real
``z`` may be as close to the end as its ``margin``. Panels are graded toward zero, and the size of each Gauss rule
follows from the Bernstein ellipse that its clearance allows.
"""

import functools
import math

import numpy as np

from ..arrays import Floats

_CLEARANCE = 0.6
_WIDEST_MARGIN = 0.1
_NARROWEST_MARGIN = 1e-9


@functools.cache
def gauss(count: int) -> tuple[Floats, Floats]:
    """Gauss-Legendre nodes and weights on [0, 1]."""
    nodes, weights = np.polynomial.legendre.leggauss(count)
    return (nodes + 1) / 2, weights / 2


def graded_rule(first: float, last: float, margin: float, tolerance: float, fading: float) -> tuple[Floats, Floats]:
    """Nodes and weights, as fractions of the span, for depths from ``first`` to ``last``.

    ``tolerance`` is the error allowed in a price. An error at depth ``u`` has the weight ``exp(−fading · u)``.
    """
    # A tiny tolerance is for a price far out in a tail, whose contour passes close to the end of the strip.
    widest = _WIDEST_MARGIN * -30 / math.log(min(max(tolerance, 1e-300), 1e-5))
    margin = min(max(margin, _NARROWEST_MARGIN), widest)
    digits = -math.log(min(max(tolerance, 1e-15), 1e-5)) - 3
    span, done, panels = last - first, 0.0, []
    while done < 1:
        depth = first + done * span
        clearance = min(_CLEARANCE, margin + 0.7 * depth)
        wanted = digits - fading * depth
        share = min(1 - done, 3 * clearance / span) if wanted > 0 and span > 0 else 1 - done
        gain = 2 * math.asinh(2 * clearance / max(share * span, 1e-300))
        nodes, weights = gauss(math.ceil(wanted / gain) if wanted > 0 else 1)
        panels.append((done + share * nodes, share * weights))
        done = done + share if share < 1 - done else 1.0
    if len(panels) == 1:
        return panels[0]
    return np.concatenate([nodes for nodes, _ in panels]), np.concatenate([weights for _, weights in panels])
