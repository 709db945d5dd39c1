"""The sparse products of every time step, with two or three columns at once.

SciPy loops over the columns for each entry, which takes up to three times as long. It still serves small
matrices, so that a small run compiles nothing more.
"""

import numpy as np
from scipy import sparse

from _groundwork.arrays import Floats, Ints
from _groundwork.jit import kernel

_SMALL = 100_000  # entries


def times(matrix: sparse.csr_array, columns: Floats) -> Floats:
    """Return A x."""
    if not _pays(matrix, columns, matrix.shape[1]):
        return matrix @ columns
    product = np.empty((matrix.shape[0], columns.shape[1]))
    _gather(*_arrays(matrix), np.ascontiguousarray(columns, dtype=float), product)
    return product


def transposed_times(matrix: sparse.csr_array, columns: Floats) -> Floats:
    """Return Aᵀ x."""
    if not _pays(matrix, columns, matrix.shape[0]):
        return matrix.T @ columns
    product = np.zeros((matrix.shape[1], columns.shape[1]))
    _scatter(*_arrays(matrix), np.ascontiguousarray(columns, dtype=float), product)
    return product


def _pays(matrix: sparse.csr_array, columns: Floats, rows: int) -> bool:
    return matrix.nnz > _SMALL and columns.shape in ((rows, 2), (rows, 3))


def _arrays(matrix: sparse.csr_array) -> tuple[Ints, Ints, Floats]:
    unsigned = f"u{matrix.indices.itemsize}"  # spares the test for a negative index
    return matrix.indptr.view(unsigned), matrix.indices.view(unsigned), matrix.data


@kernel
def _gather(starts: Ints, indices: Ints, entries: Floats, x: Floats, product: Floats) -> None:
    for row in range(product.shape[0]):
        a = b = c = 0.0
        for k in range(starts[row], starts[row + 1]):
            a += entries[k] * x[indices[k], 0]
            b += entries[k] * x[indices[k], 1]
            if x.shape[1] == 3:
                c += entries[k] * x[indices[k], 2]
        product[row, 0], product[row, 1] = a, b
        if x.shape[1] == 3:
            product[row, 2] = c


@kernel
def _scatter(starts: Ints, indices: Ints, entries: Floats, x: Floats, product: Floats) -> None:
    for row in range(x.shape[0]):
        a, b, c = x[row, 0], x[row, 1], x[row, x.shape[1] - 1]
        for k in range(starts[row], starts[row + 1]):
            entry, column = entries[k], indices[k]
            product[column, 0] += entry * a
            product[column, 1] += entry * b
            if x.shape[1] == 3:
                product[column, 2] += entry * c
