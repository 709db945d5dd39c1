"""Each atom's nearest neighbours, with no cutoff given. Every periodic image is a neighbour of its own."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import ArrayLike

from _groundwork.arrays import Floats, Ints
from _groundwork.checks import as_points, instance
from _groundwork.errors import InputError
from _groundwork.jit import kernel
from atomistic.kernels.search import row_of
from atomistic.structure.atoms import Atoms
from atomistic.structure.neighbours import NeighbourList

_SAMPLE = 128  # atoms that are asked how far their neighbours are
_CHUNK = 4096  # atoms whose vectors are held at once


def check_atoms(atoms: Atoms) -> None:
    """Refuse what is not atoms, and atoms of a run that has blown up."""
    instance(atoms, Atoms, "The atoms", "Atoms(positions)")
    as_points("atoms", atoms.positions)


def checked_points(name: str, points: ArrayLike, shape: tuple[int, ...]) -> Floats:
    """Return finite points of the `shape` (n, d), one for each atom."""
    array = as_points(name, points, shape[1])
    if array.shape != shape:
        raise InputError(f"There are {len(array)} {name} for {shape[0]} atoms. Give one for each, in order.")
    return array


def sample(count: int, size: int) -> Ints:
    """Return up to `size` of `count` rows, the same each time. Even steps could fall in with a lattice."""
    return np.random.default_rng(0).choice(count, min(count, size), replace=False)


def neighbour_distances(atoms: Atoms, count: int) -> Floats:
    """Return the distances (count,) to an atom's first, second, ... neighbour where the atoms are densest.

    Each is the least over a sample, so that surfaces and vapour do not count. Few atoms give fewer.
    """
    from scipy.spatial import KDTree

    if len(atoms) == 0:
        return np.empty(0)
    x = atoms.positions if atoms.box is None else atoms.box.wrap(atoms.positions)
    tree = KDTree(x, leafsize=64, balanced_tree=False, compact_nodes=False)
    centres = x[sample(len(x), _SAMPLE)]
    r = tree.query(centres, count + 1)[0]
    if atoms.box is not None and atoms.box.periodic.any():
        # Only a short period brings neighbours to every atom. Three of them bring enough for a scale.
        periodicity = atoms.box.periodicity
        shifts = periodicity.within(min(r[:, -1].min(), 6.01 * periodicity.sure_length))
        r = tree.query(centres[:, None] + shifts, count + 1)[0]
        r = np.sort(r.reshape(len(centres), -1), axis=1)
    r = np.where(r > 0, r, np.inf)[:, 1 : count + 1].min(axis=0)
    return np.sort(r[np.isfinite(r)])


def neighbours_within(atoms: Atoms, reach: float) -> NeighbourList:
    """Return the list of all points within `reach` of each atom."""
    return NeighbourList(atoms, reach, 0.0, np.ones(len(atoms)), np.zeros(len(atoms), int))


def nearest_vectors(
    atoms: Atoms, count: int, reach: float, most: int | None = None
) -> Iterator[tuple[Ints, Floats]]:
    """Yield rows (c,) and the vectors (c, count, 3) to their nearest neighbours, chunk by chunk.

    The nearest comes first, and those that an atom lacks within `reach` are infinite. With `most`, a sample
    of so many atoms is taken, the same on any number of threads.
    """
    neighbours = neighbours_within(atoms, reach)
    is_wanted = np.full(len(atoms), most is None)
    is_wanted[sample(len(atoms), most or 0)] = True
    for part in neighbours.parts:
        rows = neighbours.owners[part.centres]
        chosen = np.flatnonzero(is_wanted[rows])
        for start in range(0, len(chosen), _CHUNK):
            chunk = chosen[start : start + _CHUNK]
            yield rows[chunk], _nearest(chunk, *part, neighbours.records, count)


@kernel
def _nearest(chunk: Ints, centres: Ints, starts: Ints, entries: Ints, x: Floats, count: int) -> Floats:
    vectors = np.full((len(chunk), count, 3), np.inf)
    squares = np.empty(count)
    points = np.empty(count, np.int64)
    padding = len(x) - 1
    for c, n in enumerate(chunk):
        i = centres[n]
        found = 0
        for at in row_of(starts, n):
            j = entries[at]
            r2 = (x[j, 0] - x[i, 0]) ** 2 + (x[j, 1] - x[i, 1]) ** 2 + (x[j, 2] - x[i, 2]) ** 2
            if j == padding or (found == count and r2 >= squares[count - 1]):
                continue
            found = min(found + 1, count)
            k = found - 1
            while k > 0 and squares[k - 1] > r2:
                squares[k] = squares[k - 1]
                points[k] = points[k - 1]
                k -= 1
            squares[k] = r2
            points[k] = j
        for k in range(found):
            for axis in range(3):
                vectors[c, k, axis] = x[points[k], axis] - x[i, axis]
    return vectors
