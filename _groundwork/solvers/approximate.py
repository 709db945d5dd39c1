"""Approximate inverses that need only sparse products."""

import numpy as np
from scipy import sparse

from _groundwork.arrays import Floats, Ints
from _groundwork.jit import inlined, kernel
from _groundwork.products import unsigned_parts
from _groundwork.solvers.linear import Solve

_FLOOR = 1e-8  # of a diagonal entry: the least pivot


def chebyshev(product: Solve, right: Floats, bounds: tuple[float, float], products: int) -> Floats:
    """Return p(A) b for the polynomial of this degree that is nearest to A⁻¹ over the eigenvalues' `bounds`.

    Below them it levels off. It is linear in b, so it can precondition.
    """
    middle, half = (bounds[1] + bounds[0]) / 2, (bounds[1] - bounds[0]) / 2
    solution = step = right / middle
    ratio = half / middle
    for _ in range(products):
        right = right - product(step)
        before, ratio = ratio, 1 / (2 * middle / half - ratio)
        step = before * ratio * step + 2 * ratio / half * right
        solution = solution + step
    return solution


def inverse_factor(matrix: sparse.csr_array, width: int) -> sparse.csr_array:
    """Return a lower triangular G with Gᵀ G near A⁻¹ (Kolotilina and Yeremin, 1993), for A definite.

    Each row has `width` entries: at its diagonal, and at the earlier rows that A ties to it most strongly.
    """
    count = matrix.shape[0]
    columns, entries = np.zeros((count, width), np.int32), np.zeros((count, width))
    _fill_factor(*unsigned_parts(matrix), matrix.diagonal() ** -0.5, columns, entries)
    factor = sparse.csr_array((entries.ravel(), columns.ravel(), width * np.arange(count + 1)), matrix.shape)
    factor.eliminate_zeros()
    return factor


@inlined
def _strongest(row: int, columns: Ints, entries: Floats, scales: Floats, chosen: Ints, sizes: Floats) -> int:
    """Fill `chosen` with a row's earlier columns, the strongest first, then the row. Return their count."""
    count = 0
    for k in range(len(columns)):
        size = abs(entries[k]) * scales[columns[k]]
        if columns[k] < row and (count < len(chosen) - 1 or size > sizes[count - 1]):
            at = min(count, len(chosen) - 2)
            count = at + 1
            while at > 0 and sizes[at - 1] < size:
                chosen[at], sizes[at] = chosen[at - 1], sizes[at - 1]
                at -= 1
            chosen[at], sizes[at] = columns[k], size
    chosen[count] = row
    return count + 1


@kernel
def _fill_factor(
    starts: Ints, columns: Ints, entries: Floats, scales: Floats, out: Ints, values: Floats
) -> None:
    """A row of G is the last row of L⁻¹, for the Cholesky factor L of A among its columns."""
    width = out.shape[1]
    block, sizes, places = np.empty((width, width + 1)), np.empty(width), np.full(len(out), width)
    for row in range(len(out)):
        own, chosen = slice(starts[row], starts[row + 1]), out[row]
        count = _strongest(row, columns[own], entries[own], scales, chosen, sizes)
        for i in range(count):
            places[chosen[i]] = i
        for i in range(count):
            line = block[i]
            line[:] = 0.0
            for k in range(starts[chosen[i]], starts[chosen[i] + 1]):
                line[np.uintp(places[columns[k]])] = entries[k]  # the last place takes all the others
            least = _FLOOR * line[i]
            for j in range(i + 1):
                left = line[j]
                for k in range(j):
                    left -= line[k] * block[j, k]
                line[j] = left / block[j, j] if j < i else np.sqrt(max(left, least))
        values[row, count - 1] = 1.0
        for i in range(count - 1, -1, -1):
            values[row, i] /= block[i, i]
            for k in range(i):
                values[row, k] -= block[i, k] * values[row, i]
            places[chosen[i]] = width
