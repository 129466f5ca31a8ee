"""Analytic parameter derivatives of the kernel's prices, on the contour of the prices themselves.

The sum is zero at an exercise boundary, so moving the boundary changes nothing to first order. With
``Tⱼ[g] = 1/(2πi) ∫ exp(K(z) − z x) aⱼ (g(z) − g(vⱼ)) / (z − vⱼ) dz``, which has no pole, what remains is

    d price = Σⱼ Tⱼ[dK] + Σⱼ Tⱼ[K′] dvⱼ.
"""

import numpy as np

from ...arrays import Complexes, Floats
from .contour import Batch
from .rowwise import RowProduct


def law_sensitivities(
    batch: Batch,
    product: RowProduct,
    nodes: Complexes,
    poles: Floats,
    d_poles: Floats,
    transform: Complexes,
    cauchy: Complexes,
    amplitudes: Floats,
    sums: Floats,
) -> Floats:
    """Derivatives of the upper tails' total in the driver's and then the volatility's parameters, by item.

    ``sums`` are the terms' midpoint sums ``Re Σₙ amplitudes · transform · cauchy``.
    """
    law, row = batch.law, batch.row
    integrand = transform * product(amplitudes, cauchy.view(float)).view(complex)
    by_driver, by_volatility = np.zeros((len(row), law.columns[-1])), np.zeros((len(row), d_poles.shape[-1]))
    slope_on_contour, slope_at_poles = np.zeros((len(law), len(nodes)), complex), np.zeros(poles.shape)

    for (block, along), (_, at) in zip(law.derivatives(nodes), law.derivatives(poles), strict=True):
        atoms = block.atoms
        weight = atoms.weight[row]

        def by_atom(on_contour: Complexes, at_poles: Floats, weight: Floats = weight) -> Floats:
            return weight * (product.real(integrand, on_contour) - product(sums, at_poles.swapaxes(1, 2)))

        first_column = law.columns[atoms.piece][..., None]
        for field, values in enumerate(zip(along[1:], at[1:], strict=True)):
            by_driver += product(by_atom(*values), 1.0 * (first_column + field == np.arange(law.columns[-1])))
        if atoms.d_offset is not None:
            by_volatility += product(by_atom(along[0], at[0]), atoms.d_offset)
        if atoms.d_scale is not None:
            by_volatility += product(by_atom(along[0] * nodes, at[0] * poles[:, None, :]), atoms.d_scale)
        slope_on_contour += block.total(along[0] * atoms.scale[..., None])
        slope_at_poles += block.total(at[0] * atoms.scale[..., None])

    by_pole = amplitudes * product.real(transform, cauchy * slope_on_contour[:, None, :]) - sums * slope_at_poles[row]
    return np.hstack([by_driver, by_volatility + product(by_pole, d_poles)])
