"""How far each atom is from being a centre of symmetry (Kelchner, Plimpton and Hamilton, 1998)."""

import numpy as np

from _groundwork.arrays import Floats
from _groundwork.checks import whole_number
from _groundwork.errors import InputError
from _groundwork.jit import kernel
from atomistic.analysis.nearest import check_atoms, nearest_vectors, neighbour_distances
from atomistic.analysis.structures import CLOSE_PACKED, commonest_structure
from atomistic.structure.atoms import Atoms

# The neighbours to pass over and to take, where they are not those of close packing.
_SHELLS = {"bcc": (0, 8), "sc": (0, 6), "square": (0, 4), "diamond": (4, 12), "hexagonal diamond": (4, 12)}
# By dimension, in distances to the last neighbour in the bulk: enough for an atom at a corner.
_REACH = {1: 3.0, 2: 3.0, 3: 2.1}


def centrosymmetry(atoms: Atoms, neighbours: int | None = None) -> Floats:
    """Return P (n,), a length²: the sum of the N/2 smallest |r_j + r_k|² among the pairs of N neighbours.

    This is LAMMPS's `compute centro/atom`. The r_j lead to the N = `neighbours` nearest atoms. By default
    they are the first shell of the commonest structure, or diamond's second. An atom that finds fewer than N
    within about twice the shell's radius gets 0, as it does in LAMMPS beyond the cutoff.

    >>> centrosymmetry(Atoms([[0.0], [1.0], [2.0], [3.0]])).tolist()
    [9.0, 0.0, 0.0, 9.0]
    """
    check_atoms(atoms)
    skipped, taken = _shell(atoms, neighbours)
    count = skipped + taken
    values = np.zeros(len(atoms))
    distances = neighbour_distances(atoms, count)
    if len(distances):
        for rows, vectors in nearest_vectors(atoms, count, _REACH[atoms.dimension] * distances[-1]):
            values[rows] = _least_sums(vectors, skipped)
    return values


def _shell(atoms: Atoms, neighbours: int | None) -> tuple[int, int]:
    if neighbours is None:
        return _SHELLS.get(commonest_structure(atoms), (0, CLOSE_PACKED[atoms.dimension]))
    if whole_number(neighbours, "neighbours", least=2) % 2:
        raise InputError(
            f"Centrosymmetry pairs opposite neighbours, and {neighbours} is odd. "
            "Give an even number, such as 12 for fcc or 8 for bcc."
        )
    return 0, int(neighbours)


@kernel
def _least_sums(v: Floats, skipped: int) -> Floats:
    """Return P (c,) from the vectors (c, count, 3), without the first `skipped` of each atom."""
    count = v.shape[1]
    values = np.zeros(len(v))
    least = np.empty((count - skipped) // 2)  # in rising order
    for i in range(len(v)):
        if v[i, count - 1, 0] == np.inf:
            continue
        least[:] = np.inf
        for j in range(skipped, count):
            for k in range(skipped, j):
                square = 0.0
                for axis in range(3):
                    square += (v[i, j, axis] + v[i, k, axis]) ** 2
                at = len(least) - 1
                if square < least[at]:
                    while at > 0 and least[at - 1] > square:
                        least[at] = least[at - 1]
                        at -= 1
                    least[at] = square
        values[i] = least.sum()
    return values
