"""A rough model of a crystal, which preconditions its statics and bounds a solver's moves."""

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from _groundwork.arrays import Bools, Floats, Ints
from _groundwork.jit import kernel
from _groundwork.solvers.linear import rough_inverse
from _groundwork.solvers.system import Map
from atomistic.structure.box import Box
from atomistic.structure.pairs import Pairs, find_pairs

_LONGEST_STRETCH = 0.1  # of a bond, in one move
_LONGEST_MOVE = 0.5  # of the spacing
_ACROSS = 0.2  # of a bond's stiffness
_FLOOR = 1e-9  # of the usual diagonal entry, which settles what nothing holds


class Bonds:
    """Springs of one `stiffness` between the atoms within `reach` of each other: the `pairs`, if known."""

    def __init__(
        self,
        positions: Floats,
        spacing: float,
        reach: float,
        box: Box | None,
        stiffness: float,
        pairs: Pairs | None = None,
    ) -> None:
        self._pairs = pairs or find_pairs(positions, reach, box)
        self._dimension = positions.shape[1]
        self._positions = positions
        self.spacing = spacing
        self.stiffness = stiffness

    def laplacian(self, shares: Floats | None = None) -> sparse.csr_array:
        """Return the scalar stiffness (n, n), averaged over directions, for atoms with these shares (n,)."""
        first, second = self._pairs.first, self._pairs.second
        means = np.ones(len(first)) if shares is None else (shares[first] + shares[second]) / 2
        unit = sparse.eye_array(len(self._positions), format="csr")
        differences = unit[first] - unit[second]
        return sparse.csr_array(
            differences.T @ sparse.diags_array(self.stiffness / self._dimension * means) @ differences
        )

    def among(self, rows: Ints) -> "Springs":
        """Return the stiffness of these atoms (k,), with the others held."""
        numbers = np.full(len(self._positions), len(rows), np.uint32)
        numbers[rows] = np.arange(len(rows))
        ends = np.column_stack([numbers[self._pairs.first], numbers[self._pairs.second]])
        own = np.flatnonzero(ends.min(axis=1) < len(rows))
        vectors = self._pairs.select(own).separations(self._positions)
        return Springs(ends[own], vectors / np.linalg.norm(vectors, axis=1, keepdims=True), self.stiffness)

    def step_length(self, move: Floats) -> float:
        """Return the size of the atoms' move (n, d), over the largest that is safe in one step."""
        stretch = _largest_difference(self._pairs.first, self._pairs.second, np.ascontiguousarray(move))
        return float(max(stretch / _LONGEST_STRETCH, np.abs(move).max() / _LONGEST_MOVE) / self.spacing)


@kernel
def _largest_difference(first: Ints, second: Ints, u: Floats) -> float:
    largest = 0.0
    for b in range(len(first)):
        i, j = np.uintp(first[b]), np.uintp(second[b])
        for axis in range(3):
            if axis < u.shape[1]:
                largest = max(largest, abs(u[i, axis] - u[j, axis]))
    return largest


class Springs:
    """u (k, 3) → K u, for springs between the rows `ends` (b, 2) along these `directions` (b, 3).

    The row k stands for all that is held. A part of the stiffness acts across too, as bonds' angles do.
    """

    def __init__(self, ends: Ints, directions: Floats, stiffness: float) -> None:
        self._ends, self._directions = ends, directions
        self._along, self._across = stiffness * (1 - _ACROSS), stiffness * _ACROSS / 3
        count = int(ends.max(initial=0))
        bonds = np.bincount(ends.ravel(), minlength=count + 1)[:count].max(initial=1)
        self.highest = 2 * stiffness * bonds / 3
        """A bound on the eigenvalues."""

    def __call__(self, moves: Floats) -> Floats:
        forces = np.zeros((len(moves) + 1, 3))
        moves = np.vstack([moves, forces[-1]])
        _add_springs(self._ends, self._directions, self._along, self._across, moves, forces)
        return forces[:-1]


@kernel
def _add_springs(ends: Ints, directions: Floats, along: float, across: float, u: Floats, out: Floats) -> None:
    for b in range(len(ends)):
        i, j = ends[b, 0], ends[b, 1]
        x, y, z = u[i, 0] - u[j, 0], u[i, 1] - u[j, 1], u[i, 2] - u[j, 2]
        pull = along * (directions[b, 0] * x + directions[b, 1] * y + directions[b, 2] * z)
        for axis, change in enumerate((x, y, z)):
            force = pull * directions[b, axis] + across * change
            out[i, axis] += force
            out[j, axis] -= force


def laplacian_inverse(
    laplacian: sparse.csr_array,
    held: Bools,
    to_atoms: sparse.csr_array | None = None,
    others: Sequence[sparse.csr_array] = (),
) -> Map:
    """Return f (k, d) → roughly A⁻¹ f, for each component's own A = (M T)ᵀ L (M T) + its matrix in `others`.

    L (n, n) is the atoms' Laplacian, M leaves out their `held` components (n, d), and T (n, k) takes the
    unknowns `to_atoms`. Components with the same A share its factors.
    """
    groups: list[tuple[sparse.csr_array, list[int]]] = []
    for axis, is_held in enumerate(held.T):
        moved = sparse.diags_array(1.0 * ~is_held)
        moved = moved if to_atoms is None else moved @ to_atoms
        matrix = sparse.csr_array(moved.T @ laplacian @ moved)
        matrix = matrix + others[axis] if others else matrix
        same = [columns for other, columns in groups if (other != matrix).nnz == 0]
        if same:
            same[0].append(axis)
        else:
            groups.append((matrix, [axis]))
    solvers = []
    for matrix, columns in groups:
        diagonal = matrix.diagonal()
        usual = np.median(diagonal[diagonal > 0]) if diagonal.any() else 1.0
        floor = sparse.diags_array(np.where(diagonal > 0, _FLOOR, 1.0) * usual)
        solvers.append((rough_inverse(sparse.csr_array(matrix + floor)), columns))

    def solve(forces: Floats) -> Floats:
        moves = np.empty(forces.shape)
        for solver, columns in solvers:
            moves[:, columns] = solver(forces[:, columns])
        return moves

    return solve
