"""Geometric multigrid for a body of trilinear elastic cells, as a rough inverse of a B-spline body."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import sparse

from _groundwork.arrays import Bools, Field, Floats, Ints
from _groundwork.jit import compiled, inlined, kernel
from _groundwork.products import Operator, unsigned_parts
from _groundwork.solvers.linear import conjugate_gradients
from meshless.approximation.splines.hierarchy import Hierarchy
from meshless.domain import Domain
from meshless.geometry.grids import Tree, even_tree, halving_tree

_FEW = 300  # nodes, which are solved directly
_VOID = 1e-3  # of the stiffness, where there is no matter
_GRIP = 30.0  # a held point's spring, over the stiffness of a cell there
_FLOOR = 1e-6  # of the diagonal, which settles what nothing holds
_GAUSS = 0.5 + (np.indices((2, 2, 2)).reshape(3, -1).T - 0.5) / np.sqrt(3)
_1, _2, _3 = np.arange(1, 4, dtype=np.uintp)  # unsigned places need no test for counting from the end

_in_order = partial(compiled, fastmath={"contract"})


class _Matrix(NamedTuple):
    """Blocks (entries, 3, 3), by rows."""

    starts: Ints
    columns: Ints
    blocks: Floats


class ElasticMultigrid:
    """f (m, 3) → one V-cycle's estimate of K⁻¹ f, on cells like those of a `SplineDomain`.

    They fill the box with these `corners`, which may be larger than the domain, and follow the same `size`.
    `is_matter` tells at which points (n, 3) the `tangent` applies. Stiff springs hold the `points` (p, 3) in
    their `held` components (p, 3).
    """

    def __init__(
        self,
        domain: Domain,
        corners: tuple[Floats, Floats],
        size: float | Field,
        tangent: Floats,
        is_matter: Callable[[Floats], Bools],
        points: Floats,
        held: Bools,
    ) -> None:
        tree: Tree = domain._tree  # type: ignore[attr-defined]
        finest = (tree.hi - tree.lo) / tree.counts
        if not np.allclose([tree.lo, tree.hi], corners, rtol=0, atol=0.5 * finest.min()):
            extremes = (finest.max(), domain.reach.max())
            tree = halving_tree(*corners, tree.periodic, size if callable(size) else finest, extremes)
        self._space = space = Hierarchy(tree, None, 1)
        self.values = space.values
        self._holding = Operator(space.values(points))
        widths = space.widths[space.place(points)[0]].min(axis=1, keepdims=True)
        self._springs = _GRIP * np.abs(tangent).max() * widths * held
        matrix = _stiffness(space, tangent, is_matter)
        _add_springs(*matrix, *unsigned_parts(self._holding.matrix), self._springs[:, :, None] * np.eye(3))
        self._plain, self._prolongations = [matrix], []
        while len(space.nodes) > _FEW and tree.counts.max() > 2:
            tree = _coarser(tree, size)
            fine, space = space, Hierarchy(tree, None, 1)
            self._prolongations.append(Operator(space.values(fine.nodes)))
            self._plain.append(_galerkin(self._plain[-1], self._prolongations[-1].matrix))
        self._last = (np.zeros(held.shape), np.zeros(self._space.nodes.shape))
        # Single precision halves what a sweep reads.
        self._plain[:-1] = [each._replace(blocks=each.blocks.astype(np.float32)) for each in self._plain[:-1]]
        self.stiffen(np.empty((0, 3)), np.empty((0, 3, 3)))

    def stiffen(self, points: Floats, springs: Floats) -> None:
        """Add these springs (p, 3, 3) at the points (p, 3), in place of any from before."""
        from scipy.linalg import cho_factor

        shapes, self._levels = self.values(points), []
        for plain, prolongation in zip(self._plain, [*self._prolongations, None], strict=True):
            matrix = plain._replace(blocks=plain.blocks.copy())
            _add_springs(*matrix, *unsigned_parts(shapes), springs)
            if prolongation:
                self._levels.append((matrix, *_diagonal_inverses(matrix), prolongation))
                shapes = shapes @ prolongation.matrix
        dense = sparse.bsr_array(matrix[::-1]).toarray()
        dense[np.diag_indices(len(dense))] += _FLOOR * (dense.diagonal() + _FLOOR * dense.max())
        self._factor = cho_factor(dense, overwrite_a=True, check_finite=False)

    def __call__(self, forces: Floats, level: int = 0) -> Floats:
        """A sweep of Gauss and Seidel forward, the coarser level, and one backward: so it is symmetric."""
        if level == len(self._levels):
            from scipy.linalg import cho_solve

            return cho_solve(self._factor, forces.ravel(), check_finite=False).reshape(forces.shape)
        matrix, diagonals, inverses, prolongation = self._levels[level]
        moves, left = np.empty((2, *forces.shape))
        _sweep_from_rest(*matrix, diagonals, inverses, forces, moves, left)
        moves += prolongation(self(prolongation.spread(left), level + 1))
        _sweep_back(*matrix, inverses, forces, moves)
        return moves

    def held_at(self, targets: Floats) -> Floats:
        """Return the equilibrium (m, 3) in which the held points are drawn to these displacements (p, 3)."""
        if not np.array_equal(targets, self._last[0]):  # most supports stay, and each time is asked for twice
            self.stiffen(np.empty((0, 3)), np.empty((0, 3, 3)))
            self._last = (targets.copy(), self._solved(self._holding.spread(self._springs * targets)))
        return self._last[1]

    def _solved(self, forces: Floats) -> Floats:
        if not (self._levels and forces.any()):
            return self(forces)
        matrix = self._levels[0][0]

        def product(moves: Floats) -> Floats:
            _multiply(*matrix, moves, out := np.empty(moves.shape))
            return out

        return conjugate_gradients(product, forces, self, tolerance=1e-5)


def _coarser(tree: Tree, size: float | Field) -> Tree:
    """Return the tree without its finest level. An axis that does not halve evenly is rounded up."""
    widths = (tree.hi - tree.lo) / tree.counts
    least = widths[tree.counts > 1].min()
    counts = np.where((tree.depths > 0) | (widths < 1.5 * least), -(-tree.counts // 2), tree.counts)
    coarser = even_tree(tree.lo, tree.hi, tree.periodic, counts, np.maximum(tree.depths - 1, 0))
    if callable(size):
        coarser.refine(size, np.empty((0, 3)), np.empty(0), ())
    return coarser


def _stiffness(space: Hierarchy, tangent: Floats, is_matter: Callable[[Floats], Bools]) -> _Matrix:
    """Assemble on the grids' points, and then let those that hang follow their nodes."""
    slopes = np.stack([space.table(_GAUSS, axis) for axis in range(3)], axis=1)
    widths, kinds = space.level_widths, space.cell_levels
    scaled = slopes / widths[:, None, :, None]
    elements = np.einsum(
        "l,lqjm,ajbk,lqkn->lmnab", widths.prod(axis=1) / 8, scaled, tangent, scaled, optimize=True
    )
    inside = is_matter((space.corners[:, None] + space.widths[:, None] * _GAUSS).reshape(-1, 3))
    shares = np.maximum(inside.reshape(-1, 8).mean(axis=1), _VOID)
    members = (space.runs[:, :, None] + np.arange(2)).reshape(-1, 8)
    count = space.prolongation.shape[0]
    touched = sparse.csr_array(
        (np.ones(members.size, bool), members.ravel(), np.arange(0, members.size + 1, 8)),
        (len(members), count),
    )
    pattern = touched.T.tocsr() @ touched
    pattern.sort_indices()
    matrix = _Matrix(*unsigned_parts(pattern)[:2], np.zeros((pattern.nnz, 3, 3)))
    _add_elements(*matrix, members, kinds, shares, np.ascontiguousarray(elements))
    return _galerkin(matrix, space.prolongation)


def _galerkin(matrix: _Matrix, prolongation: sparse.csr_array) -> _Matrix:
    """Return Pᵀ K P."""
    restriction = prolongation.T.tocsr()
    shape = (prolongation.shape[0],) * 2
    filled = sparse.csr_array((np.ones(len(matrix.columns), bool), matrix.columns, matrix.starts), shape)
    pattern = restriction.astype(bool) @ (filled @ prolongation.astype(bool))
    pattern.sort_indices()
    coarse = _Matrix(*unsigned_parts(pattern)[:2], np.zeros((pattern.nnz, 3, 3)))
    _add_triple_product(
        unsigned_parts(restriction), tuple(matrix), unsigned_parts(prolongation), tuple(coarse)
    )
    return coarse


def _diagonal_inverses(matrix: _Matrix) -> tuple[Ints, Floats]:
    """Raise the diagonal by the floor. Return its places (m,) and its inverses (m, 3, 3)."""
    diagonals = np.flatnonzero(
        np.repeat(np.arange(len(matrix.starts) - 1), np.diff(matrix.starts)) == matrix.columns
    )
    matrix.blocks[diagonals] *= 1 + _FLOOR
    rows = matrix.blocks[diagonals].astype(float)
    cofactors = np.cross(rows[:, [1, 2, 0]], rows[:, [2, 0, 1]])
    return diagonals, cofactors / np.einsum("ma,ma->m", rows[:, 0], cofactors[:, 0])[:, None, None]


@kernel
def _add_elements(
    starts: Ints, columns: Ints, blocks: Floats, members: Ints, kinds: Ints, shares: Floats, elements: Floats
) -> None:
    for cell in range(len(members)):
        for m in range(8):
            at = np.intp(starts[members[cell, m]])
            for n in range(8):  # the members rise, as the columns do
                while columns[at] != members[cell, n]:
                    at += 1
                for a in range(3):
                    for b in range(3):
                        blocks[at, a, b] += shares[cell] * elements[kinds[cell], m, n, a, b]


@kernel
def _add_springs(
    starts: Ints, columns: Ints, blocks: Floats, firsts: Ints, nodes: Ints, values: Floats, springs: Floats
) -> None:
    """Add Nᵀ k N, for the springs k (p, 3, 3) and the rows N (p, m) of a sparse table."""
    for point in range(len(springs)):
        for m in range(firsts[point], firsts[point + 1]):
            for at in range(starts[nodes[m]], starts[nodes[m] + 1]):
                for n in range(firsts[point], firsts[point + 1]):
                    if columns[at] == nodes[n]:
                        for a in range(3):
                            for b in range(3):
                                blocks[at, a, b] += springs[point, a, b] * values[m] * values[n]


@kernel
def _add_triple_product(restriction: tuple, fine: tuple, prolongation: tuple, coarse: tuple) -> None:
    starts, columns, blocks = coarse
    places, given, sums = np.empty(len(starts), np.uintp), fine[2].reshape(-1, 9), blocks.reshape(-1, 9)
    for row in range(len(starts) - 1):
        for at in range(starts[row], starts[row + 1]):
            places[columns[at]] = at
        for r in range(restriction[0][row], restriction[0][row + 1]):
            i = restriction[1][r]
            for k in range(fine[0][i], fine[0][i + 1]):
                j = fine[1][k]
                for p in range(prolongation[0][j], prolongation[0][j + 1]):
                    place, factor = places[prolongation[1][p]], restriction[2][r] * prolongation[2][p]
                    for entry in range(9):
                        sums[place, entry] += factor * given[k, entry]


@inlined
def _row_product(
    first: int, last: int, columns: Ints, blocks: Floats, u: Floats
) -> tuple[float, float, float]:
    x = y = z = 0.0
    k, v = blocks.reshape(blocks.size), u.reshape(u.size)
    for at in range(np.intp(first), np.intp(last)):
        j, e = np.uintp(3) * columns[np.uintp(at)], np.uintp(9 * at)
        a, b, c = v[j], v[j + _1], v[j + _2]
        x += k[e] * a + k[e + _1] * b + k[e + _2] * c
        e += _3
        y += k[e] * a + k[e + _1] * b + k[e + _2] * c
        e += _3
        z += k[e] * a + k[e + _1] * b + k[e + _2] * c
    return x, y, z


@_in_order
def _multiply(starts: Ints, columns: Ints, blocks: Floats, u: Floats, out: Floats) -> None:
    for row in range(len(u)):
        out[row, 0], out[row, 1], out[row, 2] = _row_product(starts[row], starts[row + 1], columns, blocks, u)


@inlined
def _relieve(
    row: int, pulls: tuple[float, float, float], inverses: Floats, forces: Floats, u: Floats
) -> None:
    x, y, z = forces[row, 0] - pulls[0], forces[row, 1] - pulls[1], forces[row, 2] - pulls[2]
    for a in range(3):
        u[row, a] += inverses[row, a, 0] * x + inverses[row, a, 1] * y + inverses[row, a, 2] * z


@_in_order
def _sweep_from_rest(
    starts: Ints, columns: Ints, blocks: Floats, diagonals: Ints, inverses: Floats,
    forces: Floats, u: Floats, left: Floats,
) -> None:  # fmt: skip
    """Fill u by one sweep, and `left` with f − K u. Each takes half of the matrix."""
    u[:] = 0.0
    for row in range(len(u)):
        _relieve(row, _row_product(starts[row], diagonals[row], columns, blocks, u), inverses, forces, u)
    for row in range(len(u)):
        x, y, z = _row_product(diagonals[row] + 1, starts[row + 1], columns, blocks, u)
        left[row, 0], left[row, 1], left[row, 2] = -x, -y, -z


@_in_order
def _sweep_back(
    starts: Ints, columns: Ints, blocks: Floats, inverses: Floats, forces: Floats, u: Floats
) -> None:
    for row in range(len(u) - 1, -1, -1):
        _relieve(row, _row_product(starts[row], starts[row + 1], columns, blocks, u), inverses, forces, u)
