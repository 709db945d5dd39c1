"""The sparse products of every time step: a scalar matrix on each component of vectors (n, d) alike.

SciPy loops over the components for each entry, which takes up to three times as long, and spends
microseconds on each call.
"""

from abc import ABC, abstractmethod
from functools import partial
from itertools import pairwise

import numpy as np
from scipy import sparse

from _groundwork.arrays import Floats, Ints
from _groundwork.jit import compiled, inlined
from _groundwork.threads import run_parts, split

_SHARED = 150_000  # entries: a smaller product is over before a second thread wakes


class Table(ABC):
    """A linear map A (r, n) on vectors of at most three components. It need not store its `matrix`."""

    shape: tuple[int, int]
    matrix: sparse.csr_array

    @abstractmethod
    def __call__(self, vectors: Floats) -> Floats:
        """Return A x (r, d)."""

    @abstractmethod
    def add_transposed(self, vectors: Floats, out: Floats) -> None:
        """out (n, d) += Aᵀ y."""

    @abstractmethod
    def rows(self, chosen: Ints) -> "Table": ...

    @abstractmethod
    def unsigned(self) -> "Table":
        """Return a map whose entries are at least the sizes of this one's."""

    def spread(self, vectors: Floats) -> Floats:
        """Return Aᵀ y (n, d)."""
        out = np.zeros((self.shape[1], vectors.shape[1]))
        self.add_transposed(vectors, out)
        return out

    def __matmul__(self, columns: Floats) -> Floats:
        """Return A x, for x of any shape (n, ...)."""
        if len(columns) != self.shape[1]:
            raise ValueError(f"A table of {self.shape[1]} columns cannot take {len(columns)} rows.")
        flat = np.asarray(columns, dtype=float).reshape(len(columns), -1)
        parts = [self(flat[:, first : first + 3]) for first in range(0, flat.shape[1], 3)]
        return (parts[0] if len(parts) == 1 else np.hstack(parts)).reshape(
            self.shape[0], *np.shape(columns)[1:]
        )


class Operator(Table):
    """A sparse matrix, made ready for many products."""

    def __init__(self, matrix: sparse.sparray) -> None:
        self.matrix = matrix = matrix.tocsr()
        self.shape = matrix.shape
        self._parts = unsigned_parts(matrix)
        self._rows, self._is_large = matrix.shape[0], matrix.nnz > _SHARED

    def __call__(self, vectors: Floats) -> Floats:
        """Return A x (r, d)."""
        vectors, out = np.ascontiguousarray(vectors), np.empty((self._rows, vectors.shape[1]))
        if self._is_large:  # each row is one thread's sum, so their number changes no bit
            starts, *entries = self._parts
            threads = len(split(self.matrix.nnz // 16))
            cuts = pairwise(self._rows * k // threads for k in range(threads + 1))
            run_parts(_gather, [(starts[a : b + 1], *entries, vectors, out[a:b]) for a, b in cuts])
        else:
            _gather(*self._parts, vectors, out)
        return out

    def add_transposed(self, vectors: Floats, out: Floats) -> None:
        """out (n, d) += Aᵀ y, touching only the rows that A reads."""
        _scatter(*self._parts, np.ascontiguousarray(vectors), out)

    def rows(self, chosen: Ints) -> "Operator":
        return Operator(self.matrix[chosen])

    def unsigned(self) -> "Operator":
        return Operator(abs(self.matrix.copy()))  # abs would sort the entries, and so change their sums


def compact_pattern(columns: Ints, starts: Ints, size: int) -> tuple[Ints, Ints]:
    """Return a sparse matrix's columns and rows' starts in the narrowest type that counts `size` entries."""
    index = np.int32 if size < 2**31 else np.int64
    return columns.astype(index, copy=False), starts.astype(index, copy=False)


def unsigned_parts(matrix: sparse.csr_array) -> tuple[Ints, Ints, Floats]:
    """Return the rows' starts, the columns and the entries, as the kernels take them."""
    if max(matrix.nnz, *matrix.shape) < 2**31:  # in place: half the bytes to read, and one compilation
        matrix.indptr = matrix.indptr.astype(np.int32, copy=False)
        matrix.indices = matrix.indices.astype(np.int32, copy=False)
    unsigned = f"u{matrix.indices.itemsize}"  # spares the test for a negative index
    return matrix.indptr.view(unsigned), matrix.indices.view(unsigned), matrix.data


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


# Rows are short. Allowed to reorder the sums, LLVM would use gather instructions, and take 40% longer.
_in_order = partial(compiled, fastmath={"contract"})


@inlined
def _gather_rows(starts: Ints, columns: Ints, entries: Floats, x: Floats, out: Floats, d: int) -> None:
    for row in range(len(starts) - 1):
        a = b = c = 0.0
        for k in range(starts[row], starts[row + 1]):
            entry, at = entries[k], np.uint64(d) * columns[k]
            a += entry * x[at]
            if d > 1:
                b += entry * x[at + np.uint64(1)]
            if d > 2:
                c += entry * x[at + np.uint64(2)]
        out[d * row] = a
        if d > 1:
            out[d * row + 1] = b
        if d > 2:
            out[d * row + 2] = c


@inlined
def _scatter_rows(starts: Ints, columns: Ints, entries: Floats, y: Floats, out: Floats, d: int) -> None:
    for row in range(len(starts) - 1):
        a, b, c = y[d * row], y[d * row + min(1, d - 1)], y[d * row + d - 1]
        for k in range(starts[row], starts[row + 1]):
            entry, at = entries[k], np.uint64(d) * columns[k]
            out[at] += entry * a
            if d > 1:
                out[at + np.uint64(1)] += entry * b
            if d > 2:
                out[at + np.uint64(2)] += entry * c


@_in_order
def _gather(starts: Ints, columns: Ints, entries: Floats, vectors: Floats, out: Floats) -> None:
    x, y = vectors.reshape(vectors.size), out.reshape(out.size)
    if vectors.shape[1] == 2:  # a constant width gives the commonest case a loop of its own
        _gather_rows(starts, columns, entries, x, y, 2)
    else:
        _gather_rows(starts, columns, entries, x, y, vectors.shape[1])


@_in_order
def _scatter(starts: Ints, columns: Ints, entries: Floats, vectors: Floats, out: Floats) -> None:
    y, x = vectors.reshape(vectors.size), out.reshape(out.size)
    if vectors.shape[1] == 2:
        _scatter_rows(starts, columns, entries, y, x, 2)
    else:
        _scatter_rows(starts, columns, entries, y, x, vectors.shape[1])


def dot(a: Floats, b: Floats) -> float:
    """Return the sum of the products of all entries, in an order that no thread count changes."""
    return float(np.einsum("i,i->", a.ravel(), b.ravel()))
