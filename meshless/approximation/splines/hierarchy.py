"""Truncated hierarchical B-splines (Giannelli, Jüttler and Speleers, 2012), of degree 1 or 3.

Each level of the tree is a uniform grid, and a leaf's field is that of the B-splines on its own level's
grid. The coefficient at a point of that grid is one of three things:

    hanging:  its function reaches a coarser leaf, and takes the value that subdivision gives it;
    outer:    it lies past the body's surface, and is extrapolated along a line, c₋₁ = 2 c₀ − c₁;
    a node:   it is an unknown.

So the field is as smooth across levels as within one, and a linear field's coefficients are its values.
"""

import itertools
from collections.abc import Sequence
from functools import reduce

import numpy as np
from scipy import sparse

from _groundwork.arrays import Bools, Floats, Ints
from meshless.geometry.grids import Tree

POLYNOMIALS = {
    1: np.array([[1.0, 0.0], [-1.0, 1.0]]),
    3: np.array([[1, 4, 1, 0], [-3, 0, 3, 0], [3, -6, 3, 0], [-1, 3, -3, 1]]) / 6,
}
"""By degree: row p has the factors of tᵖ in the functions that reach a cell, in which t runs from 0 to 1."""

# The weights of the coarse points j − 1, j and j + 1 in the fine points 2j and 2j + 1.
_SUBDIVISION = {1: np.array([[0, 1, 0], [0, 0.5, 0.5]]), 3: np.array([[1, 6, 1], [0, 4, 4]]) / 8}
_MARGIN = 8  # points past the box's ends that a key can tell
_HAIR = 1e-9  # of a cell


class _Grid:
    """One level's cells and points. A set of either is a sorted array of keys, with the last axis fastest."""

    def __init__(self, counts: Ints, periodic: Bools) -> None:
        self.counts, self._periodic = counts, periodic
        self._shape = tuple((counts + 2 * _MARGIN).tolist())
        self.strides = np.cumprod([1, *self._shape[:0:-1]])[::-1]

    def keys(self, indices: Ints, wrapped: bool = True) -> Ints:
        if wrapped and self._periodic.any():
            indices = np.where(self._periodic, indices % self.counts, indices)
        return (indices + _MARGIN) @ self.strides

    def indices(self, keys: Ints) -> Ints:
        return np.column_stack(np.unravel_index(keys, self._shape)) - _MARGIN

    def around(self, keys: Ints, offsets: Sequence[int], wrapped: bool = True) -> Ints:
        """Return the set that has each of these `offsets` added along each axis."""
        for stride in self.strides:
            keys = _set_of(keys[:, None] + stride * np.array(offsets))
        return _set_of(self.keys(self.indices(keys))) if wrapped and self._periodic.any() else keys


def _set_of(keys: Ints) -> Ints:
    keys = np.sort(keys, axis=None)
    return keys[np.diff(keys, prepend=-1) > 0]


def _rows_in(keys: Ints, sought: Ints) -> Ints:
    """Return where each of the `sought` is in a set, or −1."""
    if len(keys) == 0:
        return np.full(sought.shape, -1)
    rows = np.minimum(np.searchsorted(keys, sought), len(keys) - 1)
    return np.where(keys[rows] == sought, rows, -1)


class Hierarchy:
    """The functions on the `kept` leaves (c,) of a tree whose cells halve evenly.

    nodes: (m, d), and `levels` (m,). A coarse node may lie at the same place as a fine one.
    corners, widths: (c, d), of the cells.
    prolongation: (g, m), from the nodes' coefficients to those of all the grids' points that cells need.
    runs: (c, w^(d−1)), where each of a cell's rows of w such points begins. w is the degree plus one.
    """

    def __init__(self, tree: Tree, kept: Bools | None, degree: int) -> None:
        lo, _, self.cell_levels = tree.leaves if kept is None else tree.leaves.take(kept)
        self.degree = degree
        self.lo, self.hi, self.periodic = tree.lo, tree.hi, tree.periodic
        self._grids = [_Grid(np.array([len(c) - 1 for c in cuts]), tree.periodic) for cuts in tree.cuts]
        counts = np.array([grid.counts for grid in self._grids])
        self.level_widths = (tree.hi - tree.lo) / counts
        self._cells = lo // (tree.counts // counts)[self.cell_levels]
        self.widths = self.level_widths[self.cell_levels]
        self.corners = tree.lo + self._cells * self.widths
        self._offsets = range(-(degree // 2), degree // 2 + 2)
        self._leaves: list[tuple[Ints, Ints]] = []
        for level, grid in enumerate(self._grids):
            own = np.flatnonzero(self.cell_levels == level)
            order = np.argsort(keys := grid.keys(self._cells[own]))
            self._leaves.append((keys[order], own[order]))
        self._prolong()

    def locate(self, points: Floats) -> Ints:
        """Return the cell (n,) that holds each point, or −1."""
        found = self._holding(points, 0.0)
        missed = np.flatnonzero(found < 0)
        along = (points[missed] - self.lo) / self.level_widths[-1]
        missed = missed[(np.abs(along - np.rint(along)) < _HAIR).any(axis=1)]
        for way in itertools.product((-_HAIR, _HAIR), repeat=len(self.lo)):  # on a face, any side will do
            found[missed] = self._holding(points[missed], np.array(way) * self.level_widths[-1])
            missed = missed[found[missed] < 0]
        return found

    def place(self, points: Floats) -> tuple[Ints, Floats]:
        """Return each point's cell (n,), or else the nearest, and its coordinates t (n, d) in that."""
        cells = self.locate(points)
        if len(outside := np.flatnonzero(cells < 0)):
            from scipy.spatial import KDTree

            centres = self.corners + self.widths / 2
            near = KDTree(centres).query(self._wrapped(points[outside]), range(1, min(len(centres), 12) + 1))[
                1
            ]
            gaps = np.abs(self._nearest(points[outside, None] - centres[near])) - self.widths[near] / 2
            cells[outside] = near[np.arange(len(near)), np.sum(gaps.clip(0) ** 2, axis=2).argmin(axis=1)]
        widths = self.widths[cells]
        return cells, self._nearest(points - self.corners[cells] - widths / 2) / widths + 0.5

    def table(self, local: Floats, axis: int | None = None) -> Floats:
        """Return a cell's functions (n, w^d) at the coordinates t (n, d), or their slopes by one of those."""
        polynomials = POLYNOMIALS[self.degree]
        factors = [
            np.vander(t, len(each), increasing=True) @ each
            for a, t in enumerate(local.T)
            for each in [np.polynomial.polynomial.polyder(polynomials) if a == axis else polynomials]
        ]
        return reduce(
            lambda a, b: (a[:, :, None] * b[:, None]).reshape(len(a), a.shape[1] * b.shape[1]), factors
        )

    def matrix(self, cells: Ints, entries: Floats) -> sparse.csr_array:
        """Return the rows (n, m) that have these entries (n, w^d) on the functions of these cells (n,)."""
        count, width = entries.shape
        columns = self.runs[cells][:, :, None] + np.arange(self.degree + 1, dtype=np.int32)
        starts = np.arange(0, count * width + 1, width, dtype=np.int32 if entries.size < 2**31 else np.int64)
        shape = (count, self.prolongation.shape[0])
        return sparse.csr_array((entries.ravel(), columns.ravel(), starts), shape) @ self.prolongation

    def values(self, points: Floats) -> sparse.csr_array:
        """Return N (n, m)."""
        cells, local = self.place(points)
        return self.matrix(cells, self.table(local))

    def _wrapped(self, points: Floats) -> Floats:
        return np.where(self.periodic, self.lo + (points - self.lo) % (self.hi - self.lo), points)

    def _nearest(self, vectors: Floats) -> Floats:
        if not self.periodic.any():
            return vectors
        lengths = self.hi - self.lo
        return vectors - self.periodic * lengths * np.rint(vectors / lengths)

    def _holding(self, points: Floats, nudge: Floats | float) -> Ints:
        finest = self._grids[-1].counts
        voxels = np.floor((points + (nudge - self.lo)) / self.level_widths[-1]).clip(-1e18, 1e18)
        voxels = np.where(self.periodic, voxels % finest, voxels).astype(np.int64)
        found = np.full(len(points), -1)
        sought = np.flatnonzero(((voxels >= 0) & (voxels < finest)).all(axis=1))
        for grid, (keys, cells) in zip(self._grids[::-1], self._leaves[::-1], strict=True):
            rows = _rows_in(keys, grid.keys(voxels[sought] // (finest // grid.counts), wrapped=False))
            found[sought[rows >= 0]] = cells[rows[rows >= 0]]
            sought = sought[rows < 0]
        return found

    # Building the prolongation

    def _prolong(self) -> None:
        """Go from fine to coarse for the points that are needed, and back for their coefficients."""
        sets: list[tuple[Ints, Bools, Bools, Bools]] = []
        parents: Ints = np.empty(0, np.int64)
        for level in reversed(range(len(self._grids))):
            grid = self._grids[level]
            reached = grid.around(self._leaves[level][0], self._offsets)
            points = _set_of(np.append(reached, parents))
            hangs, is_inner = self._kinds(level, points)
            sets.insert(0, (points, hangs, is_inner, _rows_in(reached, points) >= 0))
            parents = _set_of(self._parents(level, points[hangs])[1])
        is_node = [is_inner & ~hangs for _, hangs, is_inner, _ in sets]
        self.levels = np.repeat(np.arange(len(sets)), [each.sum() for each in is_node])
        indices = [grid.indices(s[0][own]) for grid, s, own in zip(self._grids, sets, is_node, strict=True)]
        self.nodes = np.minimum(self.lo + np.vstack(indices) * self.level_widths[self.levels], self.hi)

        unit = sparse.eye_array(len(self.nodes), format="csr")
        self.runs = np.empty((len(self._cells), len(self._offsets) ** (len(self.lo) - 1)), np.int32)
        rows = unit[:0]
        coarse: Ints = np.empty(0, np.int64)
        blocks: list[sparse.csr_array] = []
        for level, (points, hangs, is_inner, is_reached) in enumerate(sets):
            children, keys, weights = self._parents(level, points[hangs])
            places = (np.flatnonzero(hangs)[children], _rows_in(coarse, keys))
            rows = sparse.csr_array((weights, places), (len(points), len(coarse))) @ rows
            rows += (
                sparse.eye_array(len(points), format="csc")[:, is_node[level]] @ unit[self.levels == level]
            )
            rows += self._extension(level, points, ~hangs & ~is_inner, is_inner & is_reached) @ rows
            coarse = points
            blocks.append(rows[self._lay_runs(level, points, sum(block.shape[0] for block in blocks))])
        self.prolongation = sparse.csr_array(sparse.vstack(blocks, format="csr"))

    def _kinds(self, level: int, points: Ints) -> tuple[Bools, Bools]:
        """Return which points (n,) hang, and which are a corner of a cell with any of the body in it."""
        grid = self._grids[level]
        cells = grid.indices(grid.around(points, [-each for each in self._offsets]))
        cells = cells[((cells >= 0) & (cells < grid.counts)).all(axis=1)]
        is_covered = np.zeros(len(cells), dtype=bool)
        for coarse, (keys, _) in zip(self._grids[:level], self._leaves, strict=False):
            is_covered |= _rows_in(keys, coarse.keys(cells // (grid.counts // coarse.counts))) >= 0
        covered = grid.keys(cells[is_covered])
        within = [
            grid.keys(self._cells[own] // (fine.counts // grid.counts))
            for fine, (_, own) in zip(self._grids[level:], self._leaves[level:], strict=True)
        ]
        corners = grid.around(_set_of(np.concatenate([covered, *within])), (0, 1))
        return _rows_in(grid.around(covered, self._offsets), points) >= 0, _rows_in(corners, points) >= 0

    def _parents(self, level: int, points: Ints) -> tuple[Ints, Ints, Floats]:
        """Return the terms of these points' subdivision: each one's row, its coarse point and its weight."""
        fine, coarse = self._grids[level], self._grids[max(level - 1, 0)]
        rows, indices, weights = np.arange(len(points)), fine.indices(points), np.ones(len(points))
        for axis in np.flatnonzero(fine.counts > coarse.counts):
            factors = _SUBDIVISION[self.degree][indices[:, axis] % 2]
            term, step = np.nonzero(factors)
            rows, indices, weights = rows[term], indices[term], weights[term] * factors[term, step]
            indices[:, axis] = indices[:, axis] // 2 + step - 1
        return rows, coarse.keys(indices), weights

    def _extension(self, level: int, points: Ints, is_outer: Bools, is_source: Bools) -> sparse.csr_array:
        """Return the map (n, n) that extrapolates to the outer points: along the fewest axes that do."""
        grid, d = self._grids[level], len(self.lo)
        extension = sparse.csr_array((len(points),) * 2)
        left = np.flatnonzero(is_outer)
        for count in range(1, d + 1):
            if len(left) == 0:
                break
            steps = np.array(list(itertools.product((1, 2), repeat=count)))
            weights = np.prod(np.where(steps == 1, 2.0, -1.0), axis=1)
            ways = np.array(
                [w for w in itertools.product((-1, 0, 1), repeat=d) if np.count_nonzero(w) == count]
            )
            moves = np.array([steps @ np.diag(way)[way != 0] for way in ways])
            sources = _rows_in(points, grid.keys(grid.indices(points[left])[:, None, None] + moves))
            is_whole = np.asarray(((sources >= 0) & is_source[sources]).all(axis=2))
            row, way = np.nonzero(is_whole)
            entries = np.outer(1 / is_whole.sum(axis=1)[row], weights)
            places = (np.repeat(left[row], len(weights)), sources[row, way].ravel())
            extension += sparse.csr_array((entries.ravel(), places), extension.shape)
            left = left[~is_whole.any(axis=1)]
        return extension

    def _lay_runs(self, level: int, points: Ints, first: int) -> Ints:
        """Number this level's points from `first`, with copies past a seam. Return their rows in `points`."""
        grid, (keys, cells) = self._grids[level], self._leaves[level]
        laid = grid.around(keys, self._offsets, wrapped=False)
        starts = [
            (*way, self._offsets[0]) for way in itertools.product(self._offsets, repeat=len(self.lo) - 1)
        ]
        self.runs[cells] = first + np.searchsorted(laid, keys[:, None] + np.array(starts) @ grid.strides)
        return _rows_in(points, grid.keys(grid.indices(laid)))
