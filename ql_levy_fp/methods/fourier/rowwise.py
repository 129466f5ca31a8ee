"""Matrix products in which each item uses the matrix of its own row."""

from typing import Any

import numpy as np

from ...arrays import Complexes, Floats, Ints


class RowProduct:
    """Packs items into equal stacks by row, so that one batched product replaces a copy of the matrix for each item."""

    def __init__(self, row: Ints, rows: int) -> None:
        counts = np.bincount(row, minlength=rows)
        self._height = min(int(counts.max()), 2 * len(row) // rows)
        stacks = -(-counts // self._height)
        order = np.argsort(row, kind="stable")
        rank = np.empty_like(row)
        rank[order] = np.arange(len(row)) - np.repeat(np.cumsum(counts) - counts, counts)
        self._place = (np.cumsum(stacks) - stacks)[row] * self._height + rank
        self._owner = np.repeat(np.arange(rows), stacks)

    def __call__(self, vectors: Floats, matrices: Floats) -> Floats:
        """``vectors[i] @ matrices[row[i]]``. A single matrix serves every row."""
        if len(matrices) == 1:
            return vectors @ matrices[0]
        packed = np.zeros((len(self._owner) * self._height, vectors.shape[1]))
        packed[self._place] = vectors
        if len(self._owner) != len(matrices):
            matrices = matrices[self._owner]
        result = packed.reshape(len(self._owner), self._height, -1) @ matrices
        return result.reshape(len(packed), -1)[self._place]

    def real(self, vectors: Complexes, matrices: Any) -> Floats:
        """``Re Σₙ vectors[i, n] · matrices[row[i], k, n]``, with shape (items, k)."""
        return self(vectors.view(float), np.ascontiguousarray(matrices.conj()).view(float).swapaxes(1, 2))
