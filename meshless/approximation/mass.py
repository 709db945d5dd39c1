"""Mass matrices. Each is scalar (m, m) and acts on every component alike."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from scipy import sparse

from _groundwork.arrays import Bools, Floats, Ints
from _groundwork.jit import kernel
from _groundwork.products import Operator, Table, compact_pattern, times, unsigned_parts
from _groundwork.solvers.linear import Solve, conjugate_gradients, spd_solver

_LEAST_SHARE = 0.1  # of what a node's row would add up to with no negative entry
_TAIL = 4.0  # the most for which so many X⁴ never exceed the series' rest, X³ / (1 − X)


def gram(values: sparse.csr_array, weights: Floats) -> sparse.csr_array:
    """Return Nᵀ diag(w) N (m, m), given N (q, m) and w (q,). It takes half the time of SciPy's products."""
    nodes = values.shape[1]
    tables = unsigned_parts(values.T.tocsr()), unsigned_parts(values)
    starts = np.zeros(nodes + 1, np.int64)
    columns, entries = np.empty(values.nnz + nodes, np.int32), np.empty(values.nnz + nodes)
    done = 0
    while (done := _sum_rows(*tables, weights, done, starts, columns, entries)) < nodes:
        columns, entries = (np.concatenate([each, np.empty_like(each)]) for each in (columns, entries))
    size = int(starts[-1])
    for array in (columns, entries):
        array.resize(size, refcheck=False)  # in place, to give the spare room back
    matrix = sparse.csr_array((entries, *compact_pattern(columns, starts, size)), (nodes, nodes))
    matrix.sort_indices()
    return matrix


@kernel
def _sum_rows(
    by_node: tuple, by_point: tuple, weights: Floats, first: int, starts: Ints, columns: Ints, entries: Floats
) -> int:
    """Fill the rows of Nᵀ diag(w) N from `first` on. Return the row at which the room ran out."""
    node_starts, points, own_values = by_node
    point_starts, nodes, values = by_point
    count = len(starts) - 1
    sums, last_row = np.zeros(count), np.full(count, -1, np.int32)
    for row in range(first, count):
        end = starts[row]
        if end + count > len(columns):
            return row
        for k in range(node_starts[row], node_starts[row + 1]):
            point = points[k]
            factor = weights[point] * own_values[k]
            if factor == 0:
                continue
            for at in range(point_starts[point], point_starts[point + 1]):
                node = nodes[at]
                if last_row[node] != row:
                    last_row[node], columns[end] = row, node
                    end += 1
                sums[node] += factor * values[at]
        for at in range(starts[row], end):
            entries[at], sums[columns[at]] = sums[columns[at]], 0.0
        starts[row + 1] = end
    return count


Masses = tuple[Table, Floats]
"""N (k, m) at some points, and their masses (k,)."""


class RowSumMass:
    """The diagonal L of the row sums of the `consistent` mass M. Cheapest, and its waves run slow."""

    def __init__(self, consistent: sparse.csr_array) -> None:
        self.consistent = consistent
        # Shape functions dip below zero, and so may a row's sum; its diagonal entry cannot.
        self._lump(consistent.sum(axis=1), 0.5 * consistent.diagonal())

    def _lump(self, sums: Floats, least: Floats) -> None:
        raised = np.maximum(sums, least)
        self.lumped: Floats = raised * (sums.sum() / raised.sum())
        self._inverse = 1 / self.lumped[:, None]

    def times(self, velocity: Floats) -> Floats:
        """Return M v (m, c)."""
        return times(self.consistent, velocity)

    def velocity(self, momentum: Floats) -> Floats:
        """Return v (m, c), given p. The kinetic energy is ½ p·v."""
        return self._inverse * momentum

    def momentum(self, velocity: Floats) -> Floats:
        """Return p (m, c), given v."""
        return self.lumped[:, None] * velocity

    def inverse_block(self, rows: Ints) -> sparse.csr_array | None:
        """Return these rows and columns of the inverse mass, or None if it is dense."""
        return sparse.diags_array(1 / self.lumped[rows], format="csr")

    def times_inverse(self, matrix: sparse.csr_array) -> sparse.csr_array | None:
        """Return the matrix (n, m) times the inverse mass, or None if that is dense."""
        return matrix @ sparse.diags_array(1 / self.lumped)

    def inverse_between(self, matrix: sparse.csr_array) -> sparse.csr_array | None:
        """Return C W Cᵀ (n, n), for the matrix C (n, m) and the inverse mass W, or None if W is dense."""
        product = self.times_inverse(matrix)
        return None if product is None else product @ matrix.T


class CorrectedMass(RowSumMass):
    """The inverse mass (I + X + X²) L⁻¹ with X = I − L⁻¹ M: the start of the series for M⁻¹.

    It costs two sparse products, and is positive definite whatever X is.
    """

    @cached_property
    def _remainder(self) -> sparse.csr_array:
        return sparse.csr_array(sparse.eye_array(len(self.lumped)) - self.consistent * self._inverse)

    def velocity(self, momentum: Floats) -> Floats:
        first = self._inverse * momentum
        return first + times(self._remainder, first + times(self._remainder, first))

    def momentum(self, velocity: Floats) -> Floats:
        return conjugate_gradients(self.velocity, velocity, super().momentum, tolerance=1e-15)

    def inverse_block(self, rows: Ints) -> sparse.csr_array:
        picked = self._remainder[rows]
        series = sparse.eye_array(picked.shape[0]) + picked[:, rows] + picked @ self._remainder[:, rows]
        block = series @ sparse.diags_array(1 / self.lumped[rows])
        return sparse.csr_array((block + block.T) / 2)

    def times_inverse(self, matrix: sparse.csr_array) -> sparse.csr_array | None:
        return super().times_inverse(matrix + (matrix + matrix @ self._remainder) @ self._remainder)


class MatrixFreeMass(RowSumMass):
    """`CorrectedMass`, with M = Σ Nᵀ m N over some sets of points, which is assembled only if `stored`.

    That pays in 2D, where a row is short. The `coarse` nodes (m,) see the shortest waves for their spacing,
    and do not set the stable step. So on them, D, the series gains 4 X² D X² L⁻¹ for its missing terms.
    """

    def __init__(self, terms: Sequence[Masses], stored: bool = False, coarse: Bools | None = None) -> None:
        self._is_stored = stored
        self._tail = _TAIL * coarse if coarse is not None and coarse.any() else None
        self._terms = [(shapes, masses[:, None]) for shapes, masses in terms]
        sums = sum(shapes.spread(masses) for shapes, masses in self._terms)
        bounds = sum(shapes.unsigned().spread(np.abs(masses)) for shapes, masses in self._terms)
        self._lump(np.ravel(sums), _LEAST_SHARE * np.ravel(bounds))

    @cached_property
    def consistent(self) -> sparse.csr_array:
        return sparse.csr_array(sum(gram(shapes.matrix, masses[:, 0]) for shapes, masses in self._terms))

    @cached_property
    def _stored(self) -> Operator:
        return Operator(self.consistent)

    def times(self, velocity: Floats) -> Floats:
        if self._is_stored:
            return self._stored @ velocity
        out = np.zeros(velocity.shape)
        for shapes, masses in self._terms:
            shapes.add_transposed(masses * shapes(velocity), out)
        return out

    def velocity(self, momentum: Floats) -> Floats:
        first = self._inverse * momentum
        second = self._remainder_of(first)
        third = self._remainder_of(second)
        if self._tail is not None:
            third += self._remainder_of(self._remainder_of(self._tail[:, None] * third))
        return first + second + third

    def _remainder_of(self, velocity: Floats) -> Floats:
        """Return X v."""
        return velocity - self._inverse * self.times(velocity)

    def momentum(self, velocity: Floats) -> Floats:
        return conjugate_gradients(self.velocity, velocity, super().momentum, tolerance=1e-15)

    def inverse_block(self, rows: Ints) -> sparse.csr_array:
        block = self.inverse_between(sparse.eye_array(len(self.lumped), format="csr")[rows])
        return sparse.csr_array((block + block.T) / 2)

    def times_inverse(self, matrix: sparse.csr_array) -> sparse.csr_array | None:
        return None if self._tail is not None else sparse.csr_array(sum(self._series(matrix)))

    def inverse_between(self, matrix: sparse.csr_array) -> sparse.csr_array:
        series = self._series(matrix)
        block = sum(series) @ matrix.T
        if self._tail is not None:
            block = block + series[2] @ sparse.diags_array(self._tail * self.lumped) @ series[2].T
        return sparse.csr_array(block)

    def _series(self, matrix: sparse.csr_array) -> list[sparse.csr_array]:
        """Return C Xᵏ L⁻¹ for k = 0, 1, 2. Only the points that C reaches in two products are assembled."""
        reached = np.ravel(abs(matrix).sum(axis=0))[:, None]
        for _ in range(2):
            touched = [np.flatnonzero(shapes.unsigned()(reached)) for shapes, _ in self._terms]
            near = [(n.rows(rows), m[rows]) for (n, m), rows in zip(self._terms, touched, strict=True)]
            reached = reached + sum(shapes.unsigned().spread(1 + 0 * masses) for shapes, masses in near)
        local = sparse.csr_array(sum(gram(shapes.matrix, masses[:, 0]) for shapes, masses in near))
        inverse = sparse.diags_array(1 / self.lumped)
        series = [matrix @ inverse]
        for _ in range(2):
            series.append(series[-1] - (series[-1] @ local) @ inverse)
        return series


class ConsistentMass(RowSumMass):
    """M = ∫ ρ Nᵀ N itself. The most accurate, at the price of a solve in every step."""

    @cached_property
    def _solve(self) -> Solve:
        return spd_solver(self.consistent, method="direct")

    def velocity(self, momentum: Floats) -> Floats:
        return self._solve(momentum)

    def momentum(self, velocity: Floats) -> Floats:
        return self.consistent @ velocity

    def inverse_block(self, rows: Ints) -> None:
        return None

    def times_inverse(self, matrix: sparse.csr_array) -> None:
        return None


MASSES = {"corrected": CorrectedMass, "row-sum": RowSumMass, "consistent": ConsistentMass}
