"""The sparse products of every time step: a scalar matrix on each component of vectors (n, d) alike.

SciPy loops over the components for each entry, which takes up to three times as long, and spends
microseconds on each call.
"""

import numpy as np
from scipy import sparse

from _groundwork.arrays import Floats, Ints
from _groundwork.jit import kernel


class Operator:
    """A matrix A (r, n), made ready for many products with contiguous vectors of at most three components."""

    def __init__(self, matrix: sparse.sparray) -> None:
        self.matrix = matrix = matrix.tocsr()
        if max(matrix.nnz, *matrix.shape) < 2**31:  # in place: half the bytes to read, and one compilation
            matrix.indptr = matrix.indptr.astype(np.int32, copy=False)
            matrix.indices = matrix.indices.astype(np.int32, copy=False)
        unsigned = f"u{matrix.indices.itemsize}"  # spares the test for a negative index
        self._parts = (matrix.indptr.view(unsigned), matrix.indices.view(unsigned), matrix.data)
        self._rows = matrix.shape[0]

    def __call__(self, vectors: Floats) -> Floats:
        """Return A x (r, d)."""
        out = np.empty((self._rows, vectors.shape[1]))
        _gather(*self._parts, vectors, out)
        return out

    def add_transposed(self, vectors: Floats, out: Floats) -> None:
        """out (n, d) += Aᵀ y, touching only the rows that A reads."""
        _scatter(*self._parts, vectors, out)


def times(matrix: sparse.csr_array, columns: Floats) -> Floats:
    """Return A x."""
    if not _are_vectors(columns, matrix.shape[1]):
        return matrix @ columns
    return Operator(matrix)(np.ascontiguousarray(columns, dtype=float))


def transposed_times(matrix: sparse.csr_array, columns: Floats) -> Floats:
    """Return Aᵀ x."""
    if not _are_vectors(columns, matrix.shape[0]):
        return matrix.T @ columns
    product = np.zeros((matrix.shape[1], columns.shape[1]))
    Operator(matrix).add_transposed(np.ascontiguousarray(columns, dtype=float), product)
    return product


def _are_vectors(columns: Floats, rows: int) -> bool:
    return columns.shape in ((rows, 1), (rows, 2), (rows, 3))


@kernel
def _gather(starts: Ints, columns: Ints, entries: Floats, vectors: Floats, out: Floats) -> None:
    d = vectors.shape[1]
    for row in range(len(out)):
        x = y = z = 0.0
        for k in range(starts[row], starts[row + 1]):
            entry, column = entries[k], columns[k]
            x += entry * vectors[column, 0]
            if d > 1:
                y += entry * vectors[column, 1]
            if d > 2:
                z += entry * vectors[column, 2]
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
            entry, column = entries[k], columns[k]
            out[column, 0] += entry * x
            if d > 1:
                out[column, 1] += entry * y
            if d > 2:
                out[column, 2] += entry * z


def dot(a: Floats, b: Floats) -> float:
    """Return the sum of the products of all entries, in an order that no thread count changes."""
    return float(np.einsum("i,i->", a.ravel(), b.ravel()))
