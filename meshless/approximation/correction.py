"""The polynomial that each cell adds to ∇N, so that the divergence theorem holds under its quadrature."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from _groundwork.arrays import Floats, Ints
from _groundwork.jit import inlined, kernel
from _groundwork.products import compact_pattern, unsigned_parts


class Samples(NamedTuple):
    """Terms of a sum over each cell: row `rows[k]` of a table times `factors[k]`, for k in the cell's run.

    starts: (cells + 1,). factors: (k, φ), with a column for each test function.
    """

    starts: Ints
    rows: Ints
    factors: Floats


def corrected(
    gradient: sparse.csr_array,
    sums: list[tuple[Samples, sparse.csr_array]],
    starts: Ints,
    duals: Floats,
    is_added: bool,
) -> sparse.csr_array:
    """Return Σ_φ duals[q, φ] r_φ (q, m), with the `gradient` (q, m) if that `is_added`.

    r_φ (m,) is the total of the three `sums` over the point's cell. The cells' points begin at `starts`.
    """
    count, nodes = gradient.shape
    terms = tuple((*samples, *unsigned_parts(table)) for samples, table in sums)
    slots, members = np.full(nodes, -1), np.empty(nodes, np.int32)
    pointers = np.zeros(count + 1, np.int64)
    _count(terms, starts, slots, members, pointers)
    columns, entries = np.empty(pointers[-1], np.int32), np.empty(pointers[-1])
    residuals = np.empty((duals.shape[1], np.diff(pointers).max(initial=0)))
    own = unsigned_parts(gradient)
    _fill(terms, starts, slots, members, pointers, duals, own, is_added, residuals, columns, entries)
    return sparse.csr_array((entries, *compact_pattern(columns, pointers, len(columns))), (count, nodes))


@inlined
def _list_nodes(terms: tuple, cell: int, slots: Ints, members: Ints) -> int:
    """List in `members` the nodes that a cell's sums hold, note their places in `slots`, and count them."""
    count = 0
    for starts, rows, _, pointers, columns, _entries in terms:
        for k in range(starts[cell], starts[cell + 1]):
            for at in range(pointers[rows[k]], pointers[rows[k] + 1]):
                if slots[columns[at]] < 0:
                    slots[columns[at]], members[count] = count, columns[at]
                    count += 1
    return count


@kernel
def _count(terms: tuple, starts: Ints, slots: Ints, members: Ints, pointers: Ints) -> None:
    for cell in range(len(starts) - 1):
        count = _list_nodes(terms, cell, slots, members)
        for q in range(starts[cell], starts[cell + 1]):
            pointers[q + 1] = pointers[q] + count
        for n in range(count):
            slots[members[n]] = -1


@kernel
def _fill(
    terms: tuple, starts: Ints, slots: Ints, members: Ints, pointers: Ints, duals: Floats, own: tuple,
    is_added: bool, residuals: Floats, columns: Ints, entries: Floats,
) -> None:  # fmt: skip
    for cell in range(len(starts) - 1):
        count = _list_nodes(terms, cell, slots, members)
        for test in range(len(residuals)):
            for n in range(count):
                residuals[test, n] = 0.0
            for runs, rows, factors, row_starts, nodes, values in terms:
                for k in range(runs[cell], runs[cell + 1]):
                    factor = factors[k, test]
                    if factor != 0:
                        for at in range(row_starts[rows[k]], row_starts[rows[k] + 1]):
                            residuals[test, np.uintp(slots[nodes[at]])] += factor * values[at]
        for q in range(starts[cell], starts[cell + 1]):
            row, row_nodes = entries[pointers[q] :], columns[pointers[q] :]
            for n in range(count):
                row[n], row_nodes[n] = 0.0, members[n]
            for test in range(len(residuals)):
                dual = duals[q, test]
                for n in range(count):
                    row[n] += dual * residuals[test, n]
            if is_added:
                for at in range(own[0][q], own[0][q + 1]):
                    row[np.uintp(slots[own[1][at]])] += own[2][at]
        for n in range(count):
            slots[members[n]] = -1
