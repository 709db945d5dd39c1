"""Box cells on a grid, uniform or graded. Cells are ranges of a fine grid that is never allocated."""

import itertools
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from _groundwork.arrays import Bools, Field, Floats, Ints
from _groundwork.checks import positive, sampled
from _groundwork.errors import InputError
from _groundwork.memory import require_memory
from _groundwork.regions import Block
from meshless.geometry.mesh import Cells, Faces, Mesh
from meshless.geometry.reference_cells import ReferenceCell

Keep = Callable[[Floats, Floats], Bools]

_TOLERATED = 1.3  # a cell is split when it is this much wider than the size asked for
_STRETCHES = (0.9, 1.05)  # of the finest size, so that the cells along an axis can halve evenly
_THIN = 0.2  # of the cells on both sides
_BYTES_A_CELL = (400, 1200, 4000)
_MOST_STEPS = 2**20  # of the fine grid along an axis in 3D, so that a cell's key fits 64 bits


class Leaves(NamedTuple):
    """Cells as ranges from `lo` to `hi` (c, d) of the fine grid, and their depths in the tree."""

    lo: Ints
    hi: Ints
    level: Ints

    def take(self, chosen: Bools | Ints) -> "Leaves":
        return Leaves(self.lo[chosen], self.hi[chosen], self.level[chosen])


class Tree:
    """Nested grids over a box, `depth` of them above the finest: in all, or along each axis.

    Along each axis, the finest has `steps[axis][k]` equal cells between `breaks[axis][k]` and the next.
    """

    kept: Bools
    """Which leaves `build` has kept."""

    def __init__(
        self, breaks: list[Floats], steps: list[Floats], periodic: Bools, depth: ArrayLike = 0
    ) -> None:
        self.depths = depths = np.broadcast_to(depth, len(breaks))
        lo, hi = (np.array([axis[end] for axis in breaks]) for end in (0, -1))
        counts = np.array([axis.sum() for axis in steps])
        self._breaks, self._marks = breaks, [np.append(0, np.cumsum(axis)) for axis in steps]
        self._require(np.prod(np.ceil(counts / 2.0**depths)), len(lo))
        if np.prod(counts + 1) > _MOST_STEPS**3 or counts.max() > 1e8:
            raise InputError("The finest spacing is too small a part of the region. Raise it.")
        self.lo, self.hi, self.periodic, self.counts = lo, hi, periodic, counts.astype(np.int64)
        self.cuts = [
            [_cuts(int(n), int(own), halvings) for n, own in zip(counts, depths, strict=True)]
            for halvings in range(depths.max(), -1, -1)
        ]
        self.box = ReferenceCell(len(lo))
        roots = np.indices([len(cuts) - 1 for cuts in self.cuts[0]]).reshape(len(lo), -1)
        ends = [
            np.column_stack([cuts[i + end] for cuts, i in zip(self.cuts[0], roots, strict=True)])
            for end in (0, 1)
        ]
        self.leaves = Leaves(ends[0], ends[1], np.zeros(roots.shape[1], dtype=int))

    def position(self, index: Ints | Floats) -> Floats:
        return np.column_stack(list(map(np.interp, index.T, self._marks, self._breaks)))

    def refine(self, size: Field, probes: Floats, probed: Floats, blocks: Sequence[Block]) -> None:
        """Split cells down to `size`, and until none straddles a block's surface; then balance the tree.

        `probed` holds sizes that are known at `probes`, which may lie between the points that a cell tries.
        """
        indices = np.column_stack(list(map(np.interp, probes.T, self._breaks, self._marks)))
        voxels = np.minimum(indices.astype(np.int64), self.counts - 1)
        for level in range(len(self.cuts) - 1):
            lo, hi, levels = self.leaves
            wanted = np.full(len(lo), np.inf)
            np.minimum.at(wanted, self.locate(voxels), probed)
            open_ = np.flatnonzero(levels == level)
            wanted[open_] = np.minimum(wanted[open_], self._least(size, lo[open_], hi[open_]))
            start, end = self.position(lo), self.position(hi)
            chosen = (end - start).max(axis=1) > _TOLERATED * wanted
            margin = 1e-6 * (end - start)
            for block in blocks:
                overlaps = ((start + margin < block.hi) & (end - margin > block.lo)).all(axis=1)
                chosen |= overlaps & ((start + margin < block.lo) | (end - margin > block.hi)).any(axis=1)
            self._split(chosen & (levels == level))
        while (coarse := self._unbalanced()).any():
            self._split(coarse)

    def _least(self, size: Field, lo: Ints, hi: Ints) -> Floats:
        """Return the least size (c,) at these cells' corners and midway between them."""
        if len(lo) == 0:
            return np.empty(0)
        halves = np.array(list(itertools.product(range(3), repeat=len(self.lo))))
        doubled = (2 * lo[:, None] + (hi - lo)[:, None] * halves).reshape(-1, len(self.lo))
        shape = 2 * self.counts + 1
        keys, back = np.unique(np.ravel_multi_index(tuple(doubled.T), shape), return_inverse=True)
        sizes = _sizes(size, self.position(np.column_stack(np.unravel_index(keys, shape)) / 2))
        return sizes[back].reshape(len(lo), -1).min(axis=1)

    def locate(self, voxels: Ints) -> Ints:
        """Return the leaf that holds each fine cell (n, d), or −1."""
        voxels = np.where(self.periodic, voxels % self.counts, voxels)
        found = np.full(len(voxels), -1)
        sought = np.flatnonzero(((voxels >= 0) & (voxels < self.counts)).all(axis=1))
        for level, cuts in reversed(list(enumerate(self.cuts))):  # most leaves are fine
            leaves = np.flatnonzero(self.leaves.level == level)
            if len(leaves) == 0 or len(sought) == 0:
                continue
            keys = self._keys(self.leaves.lo[leaves])
            order = np.argsort(keys)
            starts = [
                c[np.searchsorted(c, v, "right") - 1] for c, v in zip(cuts, voxels[sought].T, strict=True)
            ]
            wanted = self._keys(np.column_stack(starts))
            nearest = order[np.minimum(np.searchsorted(keys[order], wanted), len(keys) - 1)]
            hit = keys[nearest] == wanted
            found[sought[hit]] = leaves[nearest[hit]]
            sought = sought[~hit]
        return found

    def build(self, keep: Keep | None) -> tuple[Mesh, Floats, Floats, Ints]:
        """Return the kept leaves' mesh, its nodes, their widest cells' widths, and each vertex's node."""
        self.leaves = self.leaves.take(np.argsort(self._keys(self.leaves.lo)))
        lo, hi, _ = self.leaves
        self.kept = kept = np.ones(len(lo), dtype=bool)
        if keep is not None:
            kept &= np.asarray(keep(self.position(lo), self.position(hi)), dtype=bool)
        if not kept.any():
            raise InputError("No cell of the continuum is kept. Enlarge its region or refine its spacing.")
        corners = np.where(self.box.corners, hi[:, None], lo[:, None])
        keys, numbers = np.unique(self._keys(corners), return_inverse=True)
        indices = np.column_stack(np.unravel_index(keys, self.counts + 1))
        numbers = numbers.reshape(corners.shape[:2])
        vertices, faces = _turn_inward(self.position(indices), self._faces(numbers, kept))
        mesh = Mesh(vertices, [Cells(self.box, numbers[kept])], [faces])

        wrapped = self._keys(np.where(self.periodic, indices % self.counts, indices))
        keys, node = np.unique(wrapped[numbers[kept]], return_inverse=True)
        node, spans = node.reshape(-1, len(self.box.corners)), (self.position(hi) - self.position(lo))[kept]
        widths = np.zeros((len(keys), len(self.lo)))
        for axis in range(len(self.lo)):
            np.maximum.at(widths[:, axis], node.ravel(), np.repeat(spans[:, axis], node.shape[1]))
        # Beyond the tip of a slit runs a row of thin cells. Nodes on both its sides would be near twins.
        twin = np.arange(len(keys))
        for axis, (below, above) in enumerate(self.box.sides.reshape(len(self.lo), 2, -1)):
            beside = np.minimum(widths[node[:, below], axis], widths[node[:, above], axis])
            thin = spans[:, axis, None] < _THIN * beside
            twin[node[:, above][thin]] = twin[node[:, below][thin]]
        nodes = self.position(np.column_stack(np.unravel_index(keys, self.counts + 1)))
        stays = twin == np.arange(len(keys))
        node_of = np.full(len(vertices), -1)
        node_of[numbers[kept]] = np.where(stays, np.cumsum(stays) - 1, -1)[twin[node]]
        node_of[np.flatnonzero((self.periodic & (indices == self.counts)).any(axis=1))] = -1
        return mesh, nodes[stays], widths[stays], node_of

    def _faces(self, corners: Ints, kept: Bools) -> Faces:
        """List each face once, as a side of the finer of its two cells."""
        lo, hi, level = self.leaves
        number = np.append(np.where(kept, np.cumsum(kept) - 1, -1), -1)
        parts = []
        for side, (axis, end) in enumerate(itertools.product(range(len(self.lo)), (0, 1))):
            beside = self._beside(axis, end)
            finer = (beside < 0) | (level > level[beside]) | ((level == level[beside]) & (end == 1))
            own = np.flatnonzero(finer & (kept | (number[beside] >= 0)))
            shift = np.zeros((len(own), len(self.lo)))
            wraps = (hi[own, axis] == self.counts[axis]) if end else (lo[own, axis] == 0)
            shift[wraps & self.periodic[axis], axis] = (1 - 2 * end) * (self.hi - self.lo)[axis]
            parts.append((corners[own][:, self.box.sides[side]], number[own], number[beside[own]], shift))
        return Faces(ReferenceCell(len(self.lo) - 1), *map(np.concatenate, zip(*parts, strict=True)))

    def _beside(self, axis: int, end: int) -> Ints:
        voxels = self.leaves.lo.copy()
        voxels[:, axis] = self.leaves.hi[:, axis] if end else voxels[:, axis] - 1
        return self.locate(voxels)

    def _unbalanced(self) -> Bools:
        lo, hi, level = self.leaves
        # Only past its parent's sides can a leaf meet one that is two levels coarser.
        is_open = np.zeros((3, *lo.shape), dtype=bool)
        for parent, axis in itertools.product(range(1, len(self.cuts) - 1), range(len(self.lo))):
            own = np.flatnonzero(level == parent + 1)
            is_open[0, own, axis] = True
            is_open[1:, own, axis] = np.isin([hi[own, axis], lo[own, axis]], self.cuts[parent][axis])
        rows, voxels = [], []
        for way in filter(np.any, map(np.array, itertools.product((-1, 0, 1), repeat=len(self.lo)))):
            rows.append(np.flatnonzero(np.all([is_open[step, :, a] for a, step in enumerate(way)], axis=0)))
            voxels.append(np.where(way > 0, hi[rows[-1]], lo[rows[-1]] + way))
        beside = self.locate(np.vstack(voxels))
        coarse = np.zeros(len(level), dtype=bool)
        coarse[beside[(beside >= 0) & (level[beside] < level[np.concatenate(rows)] - 1)]] = True
        return coarse

    def _split(self, chosen: Bools) -> None:
        self._require(len(chosen) + chosen.sum() * (2 ** len(self.lo) - 1), len(self.lo))
        lo, hi, level = self.leaves.take(chosen)
        middle = hi.copy()
        for parent, axis in itertools.product(np.unique(level), range(len(self.lo))):
            cuts, rows = self.cuts[parent + 1][axis], level == parent
            middle[rows, axis] = cuts[np.searchsorted(cuts, lo[rows, axis], "right")]
        parts = [self.leaves.take(~chosen)]
        for corner in self.box.corners:
            child = Leaves(np.where(corner, middle, lo), np.where(corner, hi, middle), level + 1)
            parts.append(child.take((child.hi - child.lo).min(axis=1) > 0))
        self.leaves = Leaves(*map(np.concatenate, zip(*parts, strict=True)))

    def _keys(self, indices: Ints) -> Ints:
        return np.ravel_multi_index(tuple(np.moveaxis(indices, -1, 0)), tuple(self.counts + 1))

    @staticmethod
    def _require(cells: float, d: int) -> None:
        require_memory(cells * _BYTES_A_CELL[d - 1], f"A grid of {cells:.3g} cells", "Raise the spacing.")


def uniform_tree(
    lo: Floats, hi: Floats, periodic: Bools, spacing: Floats, blocks: Sequence[Block] = ()
) -> Tree:
    """Return a grid of cells no wider than `spacing` (d,), whose lines include the blocks' sides."""
    breaks = _breaks(lo, hi, blocks)
    return Tree(
        breaks, [_cell_counts(np.diff(axis), h) for axis, h in zip(breaks, spacing, strict=True)], periodic
    )


def graded_tree(
    lo: Floats,
    hi: Floats,
    periodic: Bools,
    size: Field,
    blocks: Sequence[Block] = (),
    hints: Floats | None = None,
) -> Tree:
    """Return a balanced tree whose cells are about as wide as `size`. It may be smallest near `hints`."""
    probes, probed = _probed(lo, hi, size, hints)
    finest = probed.min()
    depth = _depth(lo, hi, finest, probed.max())
    breaks, steps = _breaks(lo, hi, blocks), []
    for lengths in map(np.diff, breaks):
        steps.append(_cell_counts(lengths, finest))
        for halvings in range(1, depth + 1):  # counts that halve evenly give cells of one shape
            even = np.maximum(np.rint(lengths / finest / 2**halvings), 1) * 2**halvings
            steps[-1] = np.where(np.abs(even * finest / lengths - 1.02) < 0.05, even, steps[-1])
    tree = Tree(breaks, steps, periodic, depth)
    tree.refine(size, probes, probed, blocks)
    return tree


def halving_tree(
    lo: Floats, hi: Floats, periodic: Bools, size: Floats | Field, sizes: tuple[float, float] | None = None
) -> Tree:
    """Return a balanced tree of which each level is a uniform grid. `size` is one (d,), or a function.

    `sizes` are the least and the most of a function that is known to grow more slowly than the distance.
    """
    if not callable(size):
        return uniform_tree(lo, hi, periodic, size)
    probes, probed = (np.empty((0, len(lo))), np.empty(0)) if sizes else _probed(lo, hi, size, None)
    finest, coarsest = sizes or (probed.min(), probed.max())
    counts, depths = _cell_counts(hi - lo, finest), np.zeros(len(lo), dtype=int)
    for halvings in range(1, _depth(lo, hi, finest, coarsest) + 1):
        even = np.ceil((hi - lo) / (_STRETCHES[1] * finest * 2**halvings)) * 2**halvings
        fits = (hi - lo) / even >= _STRETCHES[0] * finest
        counts, depths = np.where(fits, even, counts), np.where(fits, halvings, depths)
    tree = even_tree(lo, hi, periodic, counts, depths)
    tree.refine(size, probes, probed, ())
    return tree


def even_tree(lo: Floats, hi: Floats, periodic: Bools, counts: ArrayLike, depths: ArrayLike) -> Tree:
    """Return the roots of a tree with so many finest cells (d,), each a multiple of 2 to its depth."""
    return Tree(_breaks(lo, hi, ()), list(np.reshape(counts, (-1, 1))), periodic, depths)


def _depth(lo: Floats, hi: Floats, finest: float, coarsest: float) -> int:
    return int(np.log2(max(min(coarsest, (hi - lo).max()) * _TOLERATED / finest, 1)))


def _probed(lo: Floats, hi: Floats, size: Field, hints: Floats | None) -> tuple[Floats, Floats]:
    """Return points all over the box, and more where the size is least; and the sizes at them."""
    d = len(lo)
    shares = np.indices([(4097, 257, 41)[d - 1]] * d).reshape(d, -1).T
    shares = shares / shares.max()
    probes = np.vstack([lo + shares * (hi - lo), np.empty((0, d)) if hints is None else hints])
    probed = _sizes(size, probes)
    stencil = (np.indices([9] * d).reshape(d, -1).T - 4) * (hi - lo) * shares[1, -1]
    for zoom in range(1, 6):  # close in on the smallest size, which may lie between the probes
        closer = np.clip(probes[np.argmin(probed)] + stencil / 4**zoom, lo, hi)
        probes, probed = np.vstack([probes, closer]), np.append(probed, _sizes(size, closer))
    return probes, probed


def _breaks(lo: Floats, hi: Floats, blocks: Sequence[Block]) -> list[Floats]:
    """Return, for each axis, the ends of the box and the blocks' sides between them."""
    sides = np.array([lo, *(corner for block in blocks for corner in (block.lo, block.hi))])
    breaks = []
    for start, end, column in zip(lo, hi, np.sort(sides, axis=0).T, strict=True):
        margin = 1e-9 * (end - start)
        fresh = (
            (np.diff(column, prepend=-np.inf) > margin) & (column > start + margin) & (column < end - margin)
        )
        breaks.append(np.array([start, *column[fresh], end]))
    return breaks


def _cell_counts(lengths: Floats, spacing: float) -> Floats:
    """Return the fewest cells in each length that are no wider than `spacing`, within round-off."""
    with np.errstate(over="ignore"):
        return np.maximum(np.ceil(lengths / spacing * (1 - 1e-9) - 1e-6), 1)


def _turn_inward(vertices: Floats, faces: Faces) -> tuple[Floats, Faces]:
    """Make each face whose inner cell was dropped a facet of its outer cell, and move it beside that."""
    _, corners, inner, outer, shift = faces
    turned = inner < 0
    inner[turned], outer[turned] = outer[turned], -1
    moved = turned & shift.any(axis=1)
    images = vertices[corners[moved]] + shift[moved, None]
    corners[moved] = len(vertices) + np.arange(corners[moved].size).reshape(images.shape[:2])
    return np.vstack([vertices, images.reshape(-1, vertices.shape[1])]), faces


def _cuts(count: int, depth: int, halvings: int) -> Ints:
    """Return the cells' ends, `halvings` levels above the fine grid of a tree with `depth` levels.

    Where `count` does not halve evenly, cells differ by one fine step.
    """
    depth = min(depth, (count - 1).bit_length())
    pieces = -(-count // 2**depth) * 2 ** max(depth - halvings, 0)
    return np.unique(np.arange(pieces + 1) * count // pieces)


def _sizes(size: Field, points: Floats) -> Floats:
    return positive("The nodes' spacing", sampled("The nodes' spacing", size(points), points))
