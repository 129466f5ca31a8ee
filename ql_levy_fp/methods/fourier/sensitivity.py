"""Analytic parameter derivatives of the kernel's prices, on the contour of the prices themselves.

The sum is zero at an exercise boundary, so moving the boundary changes nothing to first order. With
``Tⱼ[g] = 1/(2πi) ∫ exp(K(z) − z x) aⱼ (g(z) − g(vⱼ)) / (z − vⱼ) dz``, which has no pole, what remains is

    d price = Σⱼ Tⱼ[dK] + Σⱼ Tⱼ[K′] dvⱼ.

The parts in ``g(z)`` are summed here, on each contour. Those in ``g(vⱼ)`` are the prices' own sums, times the total
derivative of ``K(vⱼ)``. This differentiates the formula of ``kernel`` under its integral sign.
"""

import numpy as np

from ...arrays import Complexes, Floats
from ...dynamics.law import Block
from .contour import Integrals
from .rowwise import RowProduct


def contour_gradient(
    integrals: Integrals,
    product: RowProduct,
    nodes: Complexes,
    derivatives: list[tuple[Block, list[Complexes]]],
    transform: Complexes,
    cauchy: Complexes,
    amplitudes: Floats,
    d_poles: Floats,
) -> Floats:
    """The parts in ``g(z)`` of the derivatives of each integral, in the driver's and the volatility's parameters.

    Parameters
    ----------
    integrals, product, nodes
        A batch, the products for its rows, and its contour's nodes.
    derivatives
        Of the drivers' cumulants at the nodes, from ``Law.with_derivatives``.
    transform
        ``exp(K(z) − z x)`` in any unit, with shape (integrals, nodes).
    cauchy
        The rule's weights over ``z − vⱼ``, with shape (rows, terms, nodes).
    amplitudes
        ``aⱼ`` in the inverse unit, with shape (integrals, terms).
    d_poles
        The derivatives of ``vⱼ``, with shape (rows, terms, volatility parameters).
    """
    law, row = integrals.law, integrals.row
    integrand = product(amplitudes, cauchy.view(float)).view(complex)
    integrand *= transform
    by_driver = np.zeros((law.columns[-1], len(row)))
    by_volatility = np.zeros((len(row), d_poles.shape[-1]))
    slope_of_k = np.zeros((len(law), len(nodes)), complex)

    # Rows share time nodes, so the sum over the contour comes first, and the sum over time second.
    for block, (slope, *by_field) in derivatives:
        times, fields = block.nodes, len(by_field)
        moving = [(slope * factor, d) for factor, d in ((1, times.d_offset), (nodes, times.d_scale)) if d is not None]
        derivatives = np.concatenate([*by_field, *(values for values, _ in moving)], axis=1)
        by_time = product.real(integrand, derivatives).reshape(len(row), -1, slope.shape[1])
        by_time *= times.weight[row, None]

        pieces = np.unique(times.piece)
        by_piece = product(by_time[:, :fields], 1.0 * (times.piece[..., None] == pieces))
        by_driver[law.columns[pieces] + np.arange(fields)[:, None]] += by_piece.transpose(1, 2, 0)
        for place, (_, d_times) in enumerate(moving, fields):
            by_volatility += product(by_time[:, place], d_times)
        slope_of_k += block.total(slope * times.scale[..., None])

    by_pole = amplitudes * product.real(transform * slope_of_k[row], cauchy)
    return np.hstack([by_driver.T, by_volatility + product(by_pole, d_poles)])
