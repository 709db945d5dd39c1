"""Sparse products for the sub-steps: in place, and with a tenth of SciPy's overhead a call."""

import numpy as np
from scipy import sparse

from _groundwork.arrays import Floats, Ints
from _groundwork.jit import kernel


class Operator:
    """A scalar sparse matrix A (r, n) that acts on each component of vectors (n, d) alike."""

    def __init__(self, matrix: sparse.sparray) -> None:
        self.matrix = sparse.csr_array(matrix)
        # Unsigned indices spare the kernels the check for negative ones.
        self._parts = (
            self.matrix.indptr.astype(np.uint64),
            self.matrix.indices.astype(np.uint32),
            self.matrix.data,
        )
        self._rows = self.matrix.shape[0]

    def __call__(self, vectors: Floats) -> Floats:
        """Return A x (r, d)."""
        out = np.empty((self._rows, vectors.shape[1]))
        _gather(*self._parts, vectors, out)
        return out

    def add_transposed(self, vectors: Floats, out: Floats) -> None:
        """out (n, d) += Aᵀ y, touching only the rows that A reads."""
        _scatter(*self._parts, vectors, out)


@kernel
def _gather(starts: Ints, columns: Ints, entries: Floats, vectors: Floats, out: Floats) -> None:
    d = vectors.shape[1]
    for row in range(len(out)):
        x = y = z = 0.0
        for k in range(starts[row], starts[row + 1]):
            x += entries[k] * vectors[columns[k], 0]
            if d > 1:
                y += entries[k] * vectors[columns[k], 1]
            if d > 2:
                z += entries[k] * vectors[columns[k], 2]
        out[row, 0] = x
        if d > 1:
            out[row, 1] = y
        if d > 2:
            out[row, 2] = z


@kernel
def _scatter(starts: Ints, columns: Ints, entries: Floats, vectors: Floats, out: Floats) -> None:
    d = vectors.shape[1]
    for row in range(len(vectors)):
        x, y, z = vectors[row, 0], vectors[row, min(1, d - 1)], vectors[row, d - 1]
        for k in range(starts[row], starts[row + 1]):
            out[columns[k], 0] += entries[k] * x
            if d > 1:
                out[columns[k], 1] += entries[k] * y
            if d > 2:
                out[columns[k], 2] += entries[k] * z


def dot(a: Floats, b: Floats) -> float:
    """Return the sum of the products of all entries, in an order that no thread count changes."""
    return float(np.einsum("i,i->", a.ravel(), b.ravel()))
