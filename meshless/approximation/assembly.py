"""Summing Bᵀ C B over the cells into one sparse matrix."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from _groundwork.arrays import Floats, Ints
from _groundwork.jit import kernel
from _groundwork.memory import require_memory
from _groundwork.products import compact_pattern


class Part(NamedTuple):
    """Points of whole cells, with the operator whose row `stride a + (rows / axes) j + q` is ∂_j of u_a at q.

    With a stride of 0, all components share their rows.
    """

    operator: sparse.csr_array
    stride: int
    points: Ints
    weights: Floats
    moduli: Floats
    cell: Ints


def assemble(parts: list[Part], nodes: int) -> sparse.csr_array:
    """Return K[I a, J b] = Σ_q w B_ajI C_ajbl B_blJ, for `moduli` C (points or 1, c, axes, c, axes)."""
    components = parts[0].moduli.shape[1]
    parts = [part for part in parts if len(part.points)]
    runs = [np.flatnonzero(np.diff(part.cell, prepend=-1, append=-1)) for part in parts]
    touched = [_touched(part, starts) for part, starts in zip(parts, runs, strict=True)]
    cells = sparse.vstack(touched, format="csr")
    pattern = cells.T.tocsr() @ cells
    pattern.sort_indices()
    size = pattern.nnz * components**2
    require_memory(20 * size, f"A matrix with {size:.3g} entries", "Raise the spacing or shrink the support.")
    blocks = np.zeros((pattern.nnz, components, components))
    for part, starts, members in zip(parts, runs, touched, strict=True):
        most, operator, axes = np.diff(members.indptr).max(), part.operator, part.moduli.shape[2]
        shape = (np.diff(starts).max() * axes, most)
        _add_cells(
            operator.indptr.astype(np.int64),
            members.indptr.astype(np.int64),
            members.indices.astype(np.int64),
            pattern.indptr.astype(np.int64),
            operator.indices.astype(np.int32, copy=False),
            operator.data,
            part.stride,
            (part.stride or operator.shape[0]) // axes,
            part.points,
            starts,
            np.ascontiguousarray(part.weights),
            np.array(part.moduli, order="C"),
            pattern.indices.astype(np.int32, copy=False),
            blocks,
            np.zeros(nodes, dtype=np.int64),
            np.empty((components, *shape)),
            np.empty((components, components, *shape)),
            np.empty(most),
            np.empty(nodes, dtype=np.int64),
        )
    order = nodes * components
    layout = compact_pattern(pattern.indices, pattern.indptr, size)
    return sparse.bsr_array((blocks, *layout), shape=(order, order)).tocsr()


def _touched(part: Part, starts: Ints) -> sparse.csr_array:
    """Return which nodes (cells, m) each cell's rows hold."""
    operator, (components, axes) = part.operator, part.moduli.shape[1:3]
    step = (part.stride or operator.shape[0]) // axes
    copies = axes * (components if part.stride else 1)
    rows = (part.points[:, None] + step * np.arange(copies)).ravel().astype(np.int32)
    shape = len(starts) - 1, operator.shape[0]
    pointers = (starts * copies).astype(np.int32)
    gather = sparse.csr_array((np.ones(len(rows), dtype=bool), rows, pointers), shape)
    filled = sparse.csr_array(
        (np.ones(operator.nnz, dtype=bool), operator.indices, operator.indptr), operator.shape
    )
    touched = gather @ filled
    touched.sort_indices()
    return touched


@kernel
def _add_cells(
    row_starts: Ints,
    member_starts: Ints,
    members: Ints,
    block_starts: Ints,
    columns: Ints,
    entries: Floats,
    stride: int,
    step: int,
    points: Ints,
    starts: Ints,
    weights: Floats,
    moduli: Floats,
    block_columns: Ints,
    blocks: Floats,
    slot: Ints,
    strain: Floats,
    stress: Floats,
    line: Floats,
    places: Ints,
) -> None:
    """Gather each cell's rows of B into the dense `strain`, form `stress` = w C B, and add their product."""
    components, axes = moduli.shape[1], moduli.shape[2]
    for cell in range(starts.shape[0] - 1):
        first = member_starts[cell]
        count = member_starts[cell + 1] - first
        size = starts[cell + 1] - starts[cell]
        own_nodes = members[first:]
        for n in range(count):
            slot[members[first + n]] = n
        for q in range(size):
            at = starts[cell] + q
            own = at if moduli.shape[0] > 1 else 0
            for a in range(components):
                for j in range(axes):
                    for n in range(count):
                        strain[a, q * axes + j, n] = 0.0
                    row = a * stride + j * step + points[at]
                    for entry in range(row_starts[row], row_starts[row + 1]):
                        strain[a, q * axes + j, slot[columns[entry]]] += entries[entry]
            for a in range(components):
                for b in range(components):
                    for j in range(axes):
                        for n in range(count):
                            stress[a, b, q * axes + j, n] = 0.0
                        for k in range(axes):
                            modulus = weights[at] * moduli[own, a, j, b, k]
                            for n in range(count):
                                stress[a, b, q * axes + j, n] += modulus * strain[b, q * axes + k, n]
        for i in range(count):
            row = members[first + i]
            for place in range(block_starts[row], block_starts[row + 1]):
                places[np.uintp(block_columns[np.uintp(place)])] = place
            for a in range(components):
                for b in range(components):
                    for n in range(count):
                        line[n] = 0.0
                    for r in range(size * axes):
                        factor = strain[a, r, i]
                        for n in range(count):
                            line[n] += factor * stress[a, b, r, n]
                    for n in range(count):
                        blocks[np.uintp(places[np.uintp(own_nodes[n])]), a, b] += line[n]
