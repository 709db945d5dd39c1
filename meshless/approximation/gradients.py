"""The gradient B u at chosen quadrature points, and the forces Bᵀ w P that stresses there make."""

from functools import partial
from itertools import pairwise

import numpy as np
from scipy import sparse

from _groundwork.arrays import Floats, Ints
from _groundwork.jit import compiled, inlined
from _groundwork.products import unsigned_parts
from _groundwork.threads import run_each

_PART = 400_000  # entries, at least, in the share of a product that one thread takes
_MOST_PARTS = 8

_in_order = partial(compiled, fastmath={"contract"})


class Gradients:
    """A table B (d q, m), which lists all q points for one axis after another, read at some `points` (k,).

    The table is shared and never copied. Its parts depend on its size alone, so threads change no bit.
    """

    def __init__(self, table: sparse.csr_array, dimension: int, points: Ints) -> None:
        self._table = unsigned_parts(table)
        self._shape = (len(points), dimension)
        self._nodes = table.shape[1]
        self._points = points.astype(np.uint64)
        entries = table.nnz * len(points) * dimension // max(table.shape[0], 1)
        count = 2 ** int(np.log2(np.clip(entries // _PART, 1, _MOST_PARTS)))
        self._parts = [slice(*ends) for ends in pairwise(len(points) * k // count for k in range(count + 1))]

    def __call__(self, u: Floats) -> Floats:
        """Return H (k, c, d), given u (m, c)."""
        u = np.ascontiguousarray(u, dtype=float)
        out = np.empty((self._shape[0], u.shape[1], self._shape[1]))
        run_each(_gather, [(self._points[part], out[part]) for part in self._parts], *self._table, u)
        return out

    def transposed(self, stress: Floats, weights: Floats) -> Floats:
        """Return Σ_k w Bᵀ P (m, c), given P (k, c, d) and w (k,)."""
        stress = np.ascontiguousarray(stress, dtype=float)
        sums = np.zeros((len(self._parts), self._nodes, stress.shape[1]))
        jobs = [
            (self._points[part], stress[part], weights[part], own)
            for part, own in zip(self._parts, sums, strict=True)
        ]
        run_each(_scatter, jobs, *self._table)
        return sums[0] if len(sums) == 1 else sums.sum(axis=0)


@inlined
def _gather_points(
    points: Ints, out: Floats, starts: Ints, columns: Ints, entries: Floats, u: Floats, c: int
) -> None:
    d = out.shape[2]
    count = np.uint64((len(starts) - 1) // d)
    for n in range(len(points)):
        for axis in range(d):
            row = np.uint64(axis) * count + points[n]
            x = y = z = 0.0
            for k in range(starts[row], starts[row + np.uint64(1)]):
                entry, at = entries[k], np.uint64(c) * columns[k]
                x += entry * u[at]
                if c > 1:
                    y += entry * u[at + np.uint64(1)]
                if c > 2:
                    z += entry * u[at + np.uint64(2)]
            out[n, 0, axis] = x
            if c > 1:
                out[n, 1, axis] = y
            if c > 2:
                out[n, 2, axis] = z


@inlined
def _scatter_points(
    points: Ints,
    stress: Floats,
    weights: Floats,
    out: Floats,
    starts: Ints,
    columns: Ints,
    entries: Floats,
    c: int,
) -> None:
    d = stress.shape[2]
    count = np.uint64((len(starts) - 1) // d)
    for n in range(len(points)):
        for axis in range(d):
            row = np.uint64(axis) * count + points[n]
            w = weights[n]
            x, y, z = w * stress[n, 0, axis], w * stress[n, min(1, c - 1), axis], w * stress[n, c - 1, axis]
            for k in range(starts[row], starts[row + np.uint64(1)]):
                entry, at = entries[k], np.uint64(c) * columns[k]
                out[at] += entry * x
                if c > 1:
                    out[at + np.uint64(1)] += entry * y
                if c > 2:
                    out[at + np.uint64(2)] += entry * z


@_in_order
def _gather(points: Ints, out: Floats, starts: Ints, columns: Ints, entries: Floats, u: Floats) -> None:
    if u.shape[1] == 2:  # a constant width gives the commonest case a loop of its own
        _gather_points(points, out, starts, columns, entries, u.reshape(u.size), 2)
    else:
        _gather_points(points, out, starts, columns, entries, u.reshape(u.size), u.shape[1])


@_in_order
def _scatter(
    points: Ints, stress: Floats, weights: Floats, out: Floats, starts: Ints, columns: Ints, entries: Floats
) -> None:
    if out.shape[1] == 2:
        _scatter_points(points, stress, weights, out.reshape(out.size), starts, columns, entries, 2)
    else:
        _scatter_points(
            points, stress, weights, out.reshape(out.size), starts, columns, entries, out.shape[1]
        )
