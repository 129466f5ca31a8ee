"""The midpoint rule on a hyperbola, for the integrals ``1/(2πi) ∫ exp(K(z) − z x) g(z) dz``.

The vertical line of a Fourier inversion is bent into the hyperbola

    z(y) = base + width · sin(ω ± i y),     with the sign of the width,

on which ``exp(−z x)`` decays too. The integrand then falls doubly exponentially in ``y``, and it is analytic between
the vertical ``ω = 0`` and an outer hyperbola ``ω = opening``. The rule runs halfway between them. Its error is the
integrand's modulus on those two edges, times ``exp(−π · opening / step)``.

Sources: Boyarchenko and Levendorskii, "SINH-acceleration" (2019), for the contour. Trefethen and Weideman, "The
exponentially convergent trapezoidal rule" (2014), for the error and the correction for poles.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy.special import expit

from ...arrays import Bools, Complexes, Floats, Ints
from ...dynamics.law import Law

_LEAST_SIZE = -200.0  # far below any tolerance, and clear of the slow arithmetic of denormal numbers


def hyperbola(base: float, width: float, angle: Any, y: Floats) -> Complexes:
    """The points ``z(y)`` of the hyperbola that leans from the vertical by ``angle``, in radians."""
    return base + width * np.sin(angle + math.copysign(1, width) * 1j * y)


@dataclass(frozen=True)
class Contour:
    """The upper half of a contour, which the lower half mirrors. An integral is ``Re Σ weights · f(nodes)``."""

    base: float
    width: float  # negative if the contour bends left
    opening: float
    step: float
    count: int
    ends: Floats  # by row, the ``y`` beyond which its nodes are left out
    cut_short: bool  # whether some integrand may still exceed its tolerance at the last node

    def rule(self) -> Rule:
        """The nodes, the weights, and which nodes each row keeps."""
        y = np.arange(0.5, self.count) * self.step
        angle: Any = self.opening / 2 + math.copysign(1, self.width) * 1j * y
        weights = np.cos(angle) * (abs(self.width) * self.step / math.pi)
        return Rule(self.base + self.width * np.sin(angle), weights, y <= self.ends[:, None])

    def residue_shares(self, poles: Floats) -> Floats:
        """How much of each real pole's residue the rule lacks, to be the integral left of it and right of it.

        Without the rule's error, a share would be zero or one. Between the two edges that error is known exactly, and
        it smooths the step into a logistic curve. So a contour may cross the real axis anywhere, even through a pole.
        The two sides are along a new first axis.
        """
        angle = np.arcsin(((poles - self.base) / self.width).clip(-1, 1))  # of the hyperbola through the pole
        offset = angle - self.opening / 2
        steepness = np.where(abs(offset) < self.opening / 2, 2 * math.pi / self.step, np.inf)
        to_the_right = math.copysign(1, self.width) * steepness * offset
        return expit([-to_the_right, to_the_right])


class Rule(NamedTuple):
    """A contour as a quadrature rule."""

    nodes: Complexes
    weights: Complexes
    kept: Bools  # with shape (rows, nodes)


class Integrals(NamedTuple):
    """Integrals of ``exp(K(z) − z x + level)``, where ``level`` scales each one so that its tolerance is one.

    The *size* of an integrand is the log of its modulus: the number of e-folds by which it exceeds its tolerance.
    """

    law: Law
    row: Ints  # by integral, its row of the law
    x: Floats
    level: Floats
    items: Ints  # by integral, its number among those that these were selected from
    rows: Ints  # likewise, by row of the law

    @classmethod
    def of(cls, law: Law, row: Ints, x: Floats, level: Floats) -> Integrals:
        """Integrals that are numbered from zero."""
        return cls(law, row, x, level, np.arange(len(x)), np.arange(len(law)))

    def select(self, chosen: Any) -> Integrals:
        """The chosen integrals, on a law with only the rows that they use."""
        law, row, rows = self.law, self.row[chosen], self.rows
        used = np.bincount(row, minlength=len(rows)).nonzero()[0]
        if len(used) < len(rows):
            law, row, rows = law.select(used), used.searchsorted(row), rows[used]
        return Integrals(law, row, self.x[chosen], self.level[chosen], self.items[chosen], rows)

    def sizes(self, points: Floats, cumulants: Floats) -> Floats:
        """The sizes, with shape (points, integrals), from the real parts of some points and of ``K`` there by row."""
        sizes = np.array([np.ones(len(points)), -points]).T @ np.array([self.level, self.x])
        sizes += cumulants.T.take(self.row, axis=1)
        return sizes

    def integrands(self, rule: Rule, cumulants: Complexes) -> tuple[Complexes, Floats]:
        """The integrands at the nodes, given ``K`` there by row; and the sum of each one's moduli."""
        modulus = _lines(self.level, self.x, rule.nodes.real)
        modulus += np.where(rule.kept, cumulants.real, -np.inf).take(self.row, axis=0)
        np.exp(np.maximum(modulus, _LEAST_SIZE, out=modulus), out=modulus)

        # One tangent of half the phase gives both cosine and sine, several times faster than a complex exponential.
        # Arrays are reused, since fresh memory costs as much as the arithmetic.
        tangent = _lines(np.zeros(len(self.x)), self.x, rule.nodes.imag / 2)
        scratch = (cumulants.imag / 2).take(self.row, axis=0)
        tangent += scratch
        np.tan(tangent, out=tangent)
        np.square(tangent, out=scratch)
        scratch += 1
        np.divide(modulus, scratch, out=scratch)
        scratch *= 2  # modulus · (1 + cosine)
        values = np.empty(modulus.shape, complex)
        np.subtract(scratch, modulus, out=values.real)
        np.multiply(scratch, tangent, out=values.imag)
        return values, modulus @ np.ones(len(rule.nodes))


def _lines(level: Floats, x: Floats, points: Floats) -> Floats:
    """``level − x · point`` with shape (integrals, points). A matrix product is the quickest way to it."""
    return np.array([level, x]).T @ np.array([np.ones(len(points)), -points])
