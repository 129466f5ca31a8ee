"""Matrix products in which each item uses the matrix of its own row.

Items are packed into stacks of equal height, each from one row. One batched product then serves all, with no copy of
a matrix for each item.
"""

import numpy as np

from ...arrays import Complexes, Floats, Ints


class RowProduct:
    """Products for items on the given rows, of which there are ``rows``."""

    def __init__(self, row: Ints, rows: int) -> None:
        counts = np.bincount(row, minlength=rows)
        # A row with many more items than the average takes several stacks, so that padding at most triples the work.
        height = min(int(counts.max()), 2 * len(row) // rows + 1)
        stacks = -(-counts // height)
        padding = stacks * height - counts
        order = row.argsort(kind="stable")
        self._place = np.empty_like(order)  # by item, in the stacks laid end to end
        self._place[order] = np.arange(len(row)) + (padding.cumsum() - padding).repeat(counts)
        self._owner = np.arange(rows).repeat(stacks)  # by stack, its row
        self._one_each = bool((stacks == 1).all())
        self._source = np.zeros(len(self._owner) * height, order.dtype)  # by place, its item; padding repeats the first
        self._source[self._place] = np.arange(len(row))

    def __call__(self, vectors: Floats, matrices: Floats) -> Floats:
        """``vectors[i] @ matrices[row[i]]``. A single matrix serves every row."""
        length, shape = vectors.shape[-1], (-1, *vectors.shape[1:-1], matrices.shape[-1])
        if not matrices.size:
            return np.zeros((len(vectors), *shape[1:]))
        if len(matrices) == 1:
            return (vectors.reshape(-1, length) @ matrices[0]).reshape(shape)
        packed = vectors.take(self._source, axis=0).reshape(len(self._owner), -1, length)
        products = packed @ (matrices if self._one_each else matrices[self._owner])
        return products.reshape(shape).take(self._place, axis=0)

    def real(self, vectors: Complexes, matrices: Complexes) -> Floats:
        """``Re Σₙ vectors[i, n] · matrices[row[i], k, n]``, with shape (items, k). Items may have a further axis."""
        if vectors.size < matrices.size:
            vectors = vectors.conj()
        else:
            matrices = matrices.conj()
        return self(vectors.view(float), np.ascontiguousarray(matrices).view(float).swapaxes(1, 2))
