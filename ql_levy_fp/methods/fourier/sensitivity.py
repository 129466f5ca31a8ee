"""Analytic parameter derivatives of the kernel's prices, on the contour of the prices themselves.

The sum is zero at an exercise boundary, so moving the boundary changes nothing to first order. With
``Tⱼ[g] = 1/(2πi) ∫ exp(K(z) − z x) aⱼ (g(z) − g(vⱼ)) / (z − vⱼ) dz``, which has no pole, what remains is

    d price = Σⱼ Tⱼ[dK] + Σⱼ Tⱼ[K′] dvⱼ.

The parts in ``g(z)`` are summed here, on each contour. Those in ``g(vⱼ)`` are the prices' own sums, times the total
derivative of ``K(vⱼ)``. This differentiates the formula of ``kernel`` under its integral sign.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from ...arrays import Complexes, Floats, Ints
from ...dynamics.law import Block, Law, TimeNodes
from .contour import Integrals
from .rowwise import RowProduct

Derivatives = list[tuple[Block, list[Any]]]
"""By block, the derivatives of its driver's cumulant at some points, as ``Law.with_derivatives`` gives them."""


def cumulant_gradient(law: Law, points: Floats, derivatives: Derivatives, parameters: int) -> tuple[Floats, Floats]:
    """``K′`` at real points of shape (rows, points), and the gradient of ``K`` there along a further axis.

    The gradient is in the driver's parameters, and then in the volatility's, of which there are ``parameters``.
    """
    slope, gradient = np.zeros(points.shape), np.zeros((*points.shape, law.columns[-1] + parameters))
    for block, own in derivatives:
        slope += block.total(own[0] * block.nodes.scale[..., None])
        by_time = _by_input(block.nodes, own, points[:, None]) * block.nodes.weight[:, None, :, None]
        _add_by_parameter(gradient, law, block.nodes, by_time.transpose(0, 3, 1, 2), _own_rows)
    return slope, gradient


def contour_gradient(
    integrals: Integrals,
    product: RowProduct,
    nodes: Complexes,
    derivatives: Derivatives,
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
        Of the drivers' cumulants, at the nodes.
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
    gradient, slope = law_gradient(law, row, product, nodes, derivatives, integrand, d_poles.shape[-1])
    by_pole = amplitudes * product.real(transform * slope[row], cauchy)
    gradient[:, law.columns[-1] :] += product(by_pole, d_poles)
    return gradient


def law_gradient(
    law: Law,
    row: Ints,
    product: RowProduct,
    nodes: Complexes,
    derivatives: Derivatives,
    integrand: Complexes,
    parameters: int,
) -> tuple[Floats, Complexes]:
    """``Re Σ integrand · dK`` over the nodes, for each integral; and ``K′`` at the nodes, for each row.

    The nodes are common to all rows, or have shape (rows, 1, nodes). The volatility has so many ``parameters``.
    """
    slope = np.zeros((len(law), nodes.shape[-1]), complex)
    gradient = np.zeros((len(row), law.columns[-1] + parameters))

    # Rows share time nodes, so the sum over the contour comes first, and the sum over time second.
    for block, own in derivatives:
        slope += block.total(own[0] * block.nodes.scale[..., None])
        by_input = _by_input(block.nodes, own, nodes)
        by_time = product.real(integrand, by_input.reshape(len(by_input), -1, nodes.shape[-1]))
        by_time = by_time.reshape(len(row), *by_input.shape[1:3])
        by_time *= block.nodes.weight[row, None]
        _add_by_parameter(gradient, law, block.nodes, by_time, product)
    return gradient, slope


def _by_input(times: TimeNodes, derivatives: list[Any], z: Any) -> Any:
    """Derivatives of ``θ(offset + scale · z)`` in the driver's fields, and in the offset and the scale if they move.

    The shape is (rows or 1, inputs, time nodes, points).
    """
    slope, *inputs = derivatives
    if times.d_offset is not None:
        inputs.append(slope)
    if times.d_scale is not None:
        inputs.append(slope * z)
    return np.stack(inputs, axis=1) if inputs else slope[:, None][:, :0]


def _add_by_parameter(
    gradient: Floats, law: Law, times: TimeNodes, by_time: Floats, product: Callable[[Floats, Floats], Floats]
) -> None:
    """Add the sum over time of weighted derivatives, whose last two axes are the inputs and the time nodes."""
    moving = [d_input for d_input in (times.d_offset, times.d_scale) if d_input is not None]
    fields = by_time.shape[-2] - len(moving)
    pieces = np.bincount(times.piece.ravel()).nonzero()[0]
    by_piece = product(by_time[..., :fields, :], 1.0 * (times.piece[..., None] == pieces))
    gradient.T[law.columns[pieces, None] + np.arange(fields)] += by_piece.T
    for place, d_input in enumerate(moving, fields):
        gradient[..., law.columns[-1] :] += product(by_time[..., place, :], d_input)


def _own_rows(vectors: Floats, matrices: Floats) -> Floats:
    """``vectors[i] @ matrices[i]``, where a single matrix serves every row."""
    return vectors @ matrices.reshape(len(matrices), *[1] * (vectors.ndim - 3), *matrices.shape[1:])
