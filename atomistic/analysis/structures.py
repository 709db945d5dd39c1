"""Which crystal each atom sits in, by adaptive common-neighbour analysis (Stukowski, 2012).

In the kernels `v` (k, 3) are the vectors to one atom's neighbours and `r` (k,) their lengths, nearest first,
and infinite for those that it lacks. Two neighbours are bonded if they are within a cutoff, which lies
halfway between two shells of the crystal in question, scaled to this atom's neighbours. Bit k of `bonds[j]`
tells whether j and k are.
"""

from collections.abc import Iterator

import numpy as np

from _groundwork.arrays import Floats, Ints
from _groundwork.jit import kernel
from atomistic.analysis.nearest import check_atoms, nearest_vectors, neighbour_distances
from atomistic.structure.atoms import Atoms

STRUCTURES = (
    "other",
    "fcc",
    "hcp",
    "bcc",
    "icosahedral",
    "sc",
    "diamond",
    "hexagonal diamond",
    "triangular",
    "square",
    "chain",
)
"""The name of each number that `structure_types` gives. The first five are numbered as in OVITO."""

_OTHER, _FCC, _HCP, _BCC, _ICOSAHEDRAL, _SC, _DIAMOND, _HEXAGONAL, _TRIANGULAR, _SQUARE, _CHAIN = range(11)

CLOSE_PACKED = {1: 2, 2: 6, 3: 12}
"""The neighbours of an atom in the densest crystal of each dimension."""

_LOOKED_AT = {1: 3, 2: 7, 3: 20}  # a shell and one more; for diamond, two shells and some to spare
_REACH = 1.8  # in distances to the last of the close-packed number of neighbours
_OFF_CENTRE = 0.2  # of a shell's radius: an atom farther from its middle is at a surface or a defect
_SAMPLE = 2000  # atoms that tell the commonest structure
_ROOT_2 = 2**0.5
_ROOT_3 = 3**0.5
_BIT_COUNTS = np.bitwise_count(np.arange(2**14))


def structure_types(atoms: Atoms) -> Ints:
    """Return the crystal structure (n,) around each atom, as its place in `STRUCTURES`.

    Atoms at surfaces and in the cores of defects are 0, `other`. The atoms' types play no part.

    >>> [STRUCTURES[k] for k in structure_types(Atoms([[0.0], [1.0], [2.0]]))]
    ['other', 'chain', 'other']
    """
    check_atoms(atoms)
    types = np.zeros(len(atoms), dtype=np.int64)
    for rows, found in _classified(atoms):
        types[rows] = found
    return types


def commonest_structure(atoms: Atoms) -> str:
    """Return the name of the crystal that most of a sample of atoms are in, or `other` if none is in any."""
    counts = np.zeros(len(STRUCTURES), dtype=int)
    for _, found in _classified(atoms, _SAMPLE):
        counts += np.bincount(found[found != _OTHER], minlength=len(STRUCTURES))
    return STRUCTURES[counts.argmax()]


def _classified(atoms: Atoms, most: int | None = None) -> Iterator[tuple[Ints, Ints]]:
    d = atoms.dimension
    distances = neighbour_distances(atoms, CLOSE_PACKED[d])
    if len(distances):
        for rows, vectors in nearest_vectors(atoms, _LOOKED_AT[d], _REACH * distances[-1], most):
            yield rows, _classify(vectors, d)


@kernel
def _classify(vectors: Floats, dimension: int) -> Ints:
    types = np.zeros(len(vectors), np.int64)
    r = np.empty(vectors.shape[1])
    bonds = np.empty(14, np.int64)
    for i in range(len(vectors)):
        v = vectors[i]
        for j in range(len(v)):
            r[j] = _length(v, j)
        if dimension == 3:
            types[i] = _in_space(v, r, bonds)
        elif dimension == 1:
            types[i] = _CHAIN if _is_shell(v, r, bonds, 2, 1.5, 1.0, 0) else _OTHER
        elif _is_shell(v, r, bonds, 6, (1 + _ROOT_3) / 2, (1 + _ROOT_3) / 2, 2):
            types[i] = _TRIANGULAR
        elif _is_shell(v, r, bonds, 4, (1 + _ROOT_2) / 2, (_ROOT_2 + 2) / 2, 2):
            types[i] = _SQUARE
    return types


@kernel
def _in_space(v: Floats, r: Floats, bonds: Ints) -> int:
    packing = _packing(v, bonds)
    if packing != _OTHER:
        return packing
    if _is_bcc(v, r, bonds):
        return _BCC
    if _is_shell(v, r, bonds, 6, (1 + _ROOT_2) / 2, (_ROOT_2 + 2) / 2, 4):
        return _SC
    return _diamond(v, r, bonds)


@kernel
def _packing(v: Floats, bonds: Ints) -> int:
    """Tell fcc, hcp and the icosahedron by the first twelve vectors."""
    radius = 0.0
    for j in range(12):
        radius += _length(v, j) / 12
    if not radius < np.inf:
        return _OTHER
    _find_bonds(v, 12, (1 + _ROOT_2) / 2 * radius, bonds)
    apart = joined = rings = 0  # the signatures 421, 422 and 555
    for j in range(12):
        common, between, busiest = _signature(bonds, 12, j)
        apart += common == 4 and between == 2 and busiest == 1
        joined += common == 4 and between == 2 and busiest == 2
        rings += common == 5 and between == 5
        if apart + joined + rings <= j:
            return _OTHER
    if apart == 12:
        return _FCC
    if apart == 6 and joined == 6:
        return _HCP
    return _ICOSAHEDRAL if rings == 12 else _OTHER


@kernel
def _is_bcc(v: Floats, r: Floats, bonds: Ints) -> bool:
    cube = (2 / _ROOT_3 * r[:8].sum() + r[8:14].sum()) / 14
    if not cube < np.inf:
        return False
    _find_bonds(v, 14, (1 + _ROOT_2) / 2 * cube, bonds)
    hexagons = squares = 0  # the signatures 666 and 444
    for j in range(14):
        common, between, _ = _signature(bonds, 14, j)
        hexagons += common == 6 and between == 6
        squares += common == 4 and between == 4
        if hexagons + squares <= j:
            return False
    return hexagons == 8


@kernel
def _diamond(v: Floats, r: Floats, bonds: Ints) -> int:
    """Tell the diamonds by the neighbours of the four neighbours, which are packed as in fcc or hcp.

    Distance alone would not find them: hexagonal diamond has a thirteenth atom only 2% farther away.
    """
    cutoff = (1 + (8 / 3) ** 0.5) / 2 * r[:4].mean()
    if not r[3] < cutoff < r[4]:
        return _OTHER
    second = np.empty((4 * len(v), 3))
    found = 0
    for j in range(4):
        for k in range(4, len(v)):
            if _square_between(v, j, k) < cutoff**2:
                for axis in range(3):
                    second[found, axis] = v[k, axis]
                found += 1
        if found != 3 * (j + 1):
            return _OTHER
    packing = _packing(second, bonds)
    return _DIAMOND if packing == _FCC else _HEXAGONAL if packing == _HCP else _OTHER


@kernel
def _is_shell(v: Floats, r: Floats, bonds: Ints, size: int, gap: float, bond: float, each: int) -> bool:
    """Whether just `size` neighbours lie within `gap`, all round the atom, and have `each` bonds apiece.

    `gap` and the bonds' cutoff `bond` are in mean distances of these neighbours.
    """
    radius = r[:size].mean()
    if not r[size - 1] < gap * radius < r[size]:
        return False
    off_centre = 0.0
    for axis in range(3):
        off_centre += v[:size, axis].mean() ** 2
    if off_centre > (_OFF_CENTRE * radius) ** 2:
        return False
    _find_bonds(v, size, bond * radius, bonds)
    regular = 0
    for j in range(size):
        regular += _BIT_COUNTS[bonds[j]] == each
    return regular == size


@kernel
def _find_bonds(v: Floats, size: int, cutoff: float, bonds: Ints) -> None:
    for j in range(size):
        bonds[j] = 0
        for k in range(j):
            is_bonded = np.int64(_square_between(v, j, k) < cutoff**2)
            bonds[j] |= is_bonded << k
            bonds[k] |= is_bonded << j


@kernel
def _signature(bonds: Ints, size: int, j: int) -> tuple[int, int, int]:
    """Return how many neighbours the atom shares with j, the bonds between them, and the most at any one."""
    ends = busiest = 0
    for k in range(size):
        at_k = (bonds[j] >> k & 1) * int(_BIT_COUNTS[bonds[j] & bonds[k]])
        ends += at_k
        busiest = max(busiest, at_k)
    return int(_BIT_COUNTS[bonds[j]]), ends // 2, busiest


@kernel
def _length(v: Floats, j: int) -> float:
    return np.sqrt(v[j, 0] ** 2 + v[j, 1] ** 2 + v[j, 2] ** 2)


@kernel
def _square_between(v: Floats, j: int, k: int) -> float:
    return (v[j, 0] - v[k, 0]) ** 2 + (v[j, 1] - v[k, 1]) ** 2 + (v[j, 2] - v[k, 2]) ** 2
