"""``Σ(T) = ∫ exp(−κ u) g(u) du`` from ``T`` to the horizon, for loadings ``g`` that are linear between knots.

The integrals from each knot on are tabulated once. What is left runs from ``T`` to the next knot ``e``, where ``g`` is
a line. So ``Σ`` and its derivatives need only the moments ``mₖ = ∫ (u − e)ᵏ exp(−κ u) du`` of that span.
"""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from ..arrays import Floats, Ints
from .quadrature import gauss

_POWERS = np.arange(3)[:, None]


class BondTable:
    """``Σ`` for one set of parameters. Its edges are the knots and the horizon."""

    def __init__(self, knots: Sequence[float], loadings: Sequence[float], rate: float, horizon: float) -> None:
        edges = np.array(sorted({*knots, horizon}))
        # Span j ends at edge j. One more, which is flat like the first, runs back to the last edge from beyond it.
        self._edges, self._ends, self._rate = edges, np.append(edges, edges[-1]), rate
        self._rule = gauss(7 + math.ceil(abs(rate) * np.diff(edges, prepend=0).max()))
        self._hats = hats(knots, self._ends)
        self._hat_slopes = np.zeros(self._hats.shape)
        self._hat_slopes[1:-1] = (self._hats[1:-1] - self._hats[:-2]) / (edges[1:] - edges[:-1])[:, None]
        self._level, self._slope = self._hats @ loadings, self._hat_slopes @ loadings

        whole = np.column_stack(self._span_derivatives(np.arange(1, len(edges) + 1), edges))
        beyond = np.cumsum(whole[::-1], axis=0)[::-1]
        beyond = np.concatenate([beyond, beyond[-1:]]) - beyond[np.searchsorted(edges, horizon)]
        self._later_by_rate, self._later_by_loading = beyond[:, 0], beyond[:, 1:]
        self._later = self._later_by_loading @ loadings

    def loadings(self, times: Floats) -> Floats:
        """``Σ`` at maturities of any shape."""
        span = np.searchsorted(self._edges, times)
        m0, m1, _ = self._moments(span, times)
        return self._later[span] + (self._level[span] * m0 + self._slope[span] * m1)

    def derivatives(self, times: Floats) -> tuple[Floats, Floats]:
        """The derivatives of ``Σ`` in ``κ``, and in each knot's loading along a last axis."""
        span = np.searchsorted(self._edges, times)
        by_rate, by_loading = self._span_derivatives(span, times)
        return self._later_by_rate[span] + by_rate, self._later_by_loading[span] + by_loading

    def _span_derivatives(self, span: Ints, times: Floats) -> tuple[Floats, Floats]:
        (m0, m1, m2), end = self._moments(span, times), self._ends[span]
        by_rate = -self._level[span] * (end * m0 + m1) - self._slope[span] * (end * m1 + m2)
        return by_rate, self._hats[span] * m0[..., None] + self._hat_slopes[span] * m1[..., None]

    def _moments(self, span: Ints, times: Floats) -> tuple[Floats, Floats, Floats]:
        """``m₀``, ``m₁`` and ``m₂``, by a Gauss rule that is exact to rounding."""
        end = self._ends[span]
        length = end - times
        if not self._rate:
            return length, length * length / -2, length * length * length / 3
        nodes, weights = self._rule
        decay = np.exp(np.multiply.outer(self._rate * length, nodes))
        # Not a product of matrices, so that equal times give equal loadings to the last bit.
        means = np.einsum("...n,kn->k...", decay, weights * (-nodes) ** _POWERS)
        size = length * np.exp(-self._rate * end)
        return size * means[0], size * length * means[1], size * length * length * means[2]


def hats(knots: Sequence[float], times: Floats) -> Floats:
    """The weight of each knot's loading in ``g(T)``, along a last axis."""
    numbers = np.arange(len(knots))
    return np.maximum(1 - abs(np.interp(times, knots, numbers)[..., None] - numbers), 0)
