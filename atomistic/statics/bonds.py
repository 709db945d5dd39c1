"""A rough model of a crystal, which preconditions its statics and bounds a solver's moves."""

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from _groundwork.arrays import Bools, Floats
from _groundwork.products import Operator
from _groundwork.solvers.linear import rough_inverse
from _groundwork.solvers.system import Map
from atomistic.structure.box import Box
from atomistic.structure.pairs import find_pairs

_LONGEST_STRETCH = 0.1  # of a bond, in one move
_LONGEST_MOVE = 0.5  # of the spacing
_FLOOR = 1e-9  # of the usual diagonal entry, which settles what nothing holds


class Bonds:
    """Springs of one `stiffness` between the atoms within `reach` of each other."""

    def __init__(
        self, positions: Floats, spacing: float, reach: float, box: Box | None, stiffness: float
    ) -> None:
        self._pairs = pairs = find_pairs(positions, reach, box)
        unit = sparse.eye_array(len(positions), format="csr")
        self._dimension = positions.shape[1]
        self._differences = Operator(unit[pairs.first] - unit[pairs.second])
        self.spacing = spacing
        self.stiffness = stiffness

    def laplacian(self, shares: Floats | None = None) -> sparse.csr_array:
        """Return the scalar stiffness (n, n), averaged over directions, for atoms with these shares (n,)."""
        first, second = self._pairs.first, self._pairs.second
        means = np.ones(len(first)) if shares is None else (shares[first] + shares[second]) / 2
        differences = self._differences.matrix
        return sparse.csr_array(
            differences.T @ sparse.diags_array(self.stiffness / self._dimension * means) @ differences
        )

    def step_length(self, move: Floats) -> float:
        """Return the size of the atoms' move (n, d), over the largest that is safe in one step."""
        stretch = np.abs(self._differences(move)).max(initial=0.0)
        return float(max(stretch / _LONGEST_STRETCH, np.abs(move).max() / _LONGEST_MOVE) / self.spacing)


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
