"""Straight dislocations along z, found by Burgers circuits.

The columns of atoms are joined into triangles. Each edge stands for the crystal's vector that is nearest to
it. Round a triangle of whole crystal those add up to nothing, and round a core to its Burgers vector.
"""

import itertools
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from _groundwork.arrays import Bools, Floats, Ints
from _groundwork.errors import InputError
from atomistic.kernels.periodicity import Periodicity
from atomistic.structure.atoms import Atoms
from atomistic.structure.box import Box
from atomistic.structure.lattice import Lattice
from atomistic.structure.pairs import find_pairs

# In spacings:
_PAIRS = 1.25  # columns that are so near are compared with the lattice
_SUSPECT = 0.24  # a pair that is so far off it may lie in a core
_AROUND = 4.5  # of those, the columns are joined into triangles
_ONE_CORE = 1.6
_WIDEST_CORE = 10.0
_HOLLOW = (0.3, 0.7)  # by which a triangle's circle is too large: beside empty space, and in it
_LAYER = 1.3  # periods along z, so that heat takes no column out of it
_MOST_LAYERS = 4


class Cores(NamedTuple):
    """The `places` (k, 2) in the plane xy of some dislocations, and their `burgers` vectors (k, d)."""

    places: Floats
    burgers: Floats


def find_dislocations(
    atoms: Atoms, lattice: Lattice | Sequence[Lattice], grains: ArrayLike | None = None
) -> Cores:
    """Return the dislocations and partials among atoms in 2D, or in a slab that is periodic along z.

    Once round a core, anticlockwise, the displacement gains its Burgers vector. Cores within 1.6 spacings of
    each other count as one, and those as near to a surface or a grain boundary are left out. In a thick slab,
    a place is the mean along z.

    lattice: as it lies among the atoms, to within some 10°. Or one for each of the `grains` (n,).

    >>> lattice = Lattice("triangular", 1.0)
    >>> sites = lattice.sites([-20, -20], [20, 20], origin=[0.2, 0.43])
    >>> slip = np.arctan2(sites[:, 1:], sites[:, :1]) / (2 * np.pi) * [1.0, 0.0]
    >>> find_dislocations(Atoms(sites + slip), lattice).burgers.round(6).tolist()
    [[1.0, 0.0]]
    """
    lattices = [lattice] if isinstance(lattice, Lattice) else list(lattice)
    if not has_straight_lines(atoms, lattices):
        raise InputError(
            "Straight dislocations need a crystal in 2D, or a slab that repeats along z. In any other, "
            "use `dislocation_lines`."
        )
    grains = np.zeros(len(atoms), dtype=int) if grains is None else np.asarray(grains, dtype=int)
    crystal = _Vectors(lattices)
    found = [
        _in_layer(atoms.positions[rows], grains[rows], crystal, atoms.box) for rows in _layers(atoms, crystal)
    ]
    return _mean_of(found, atoms.box)


def has_straight_lines(atoms: Atoms, lattices: Sequence[Lattice]) -> bool:
    """Whether `find_dislocations` can look at these atoms."""
    box = atoms.box
    is_a_slab = atoms.dimension == 3 and box is not None and box.periodic[2] and not box.edges[2, :2].any()
    return atoms.dimension == 2 or bool(is_a_slab and all(np.isfinite(each.cell[2]) for each in lattices))


def in_the_plane(box: Box | None) -> Box | None:
    """Return the box as it is seen along z, if it repeats along x or y."""
    if box is None or not box.periodic[:2].any():
        return None
    return Box.from_edges(box.edges[:2, :2], box.lo[:2], box.periodic[:2])


class _Vectors:
    """The vectors between the atoms of each grain: of its perfect crystal, and across its stacking faults."""

    def __init__(self, lattices: list[Lattice]) -> None:
        self.spacing = min(each.spacing for each in lattices)
        self.period = max(each.cell[-1] for each in lattices)
        self._sets = []
        for lattice in lattices:
            cell = replace(lattice.primitive, types=np.ones(len(lattice.primitive), dtype=int)).primitive()
            own = (cell.offsets[:, None] - cell.offsets).reshape(-1, lattice.dimension)
            translations = Periodicity.of(cell.edges)
            faulted = (own[:, None] + _fault_vectors(translations)).reshape(-1, lattice.dimension)
            own, faulted = (np.unique(translations.nearest(each).round(9), axis=0) for each in (own, faulted))
            self._sets.append((translations, own, np.vstack([own, faulted])))

    def misfits(self, vectors: Floats, grains: Ints, with_faults: bool) -> Floats:
        """Return each vector (e, d) less the nearest of its grain's (e,)."""
        least = np.full(vectors.shape, np.inf)
        for grain, (translations, own, faulted) in enumerate(self._sets):
            rows = np.flatnonzero(grains == grain)
            for offset in faulted if with_faults else own:
                misfits = translations.nearest(vectors[rows] - offset)
                is_nearer = _squares(misfits) < _squares(least[rows])
                least[rows[is_nearer]] = misfits[is_nearer]
        return least


def _fault_vectors(translations: Periodicity) -> Floats:
    """Return the shifts (k, d) that restack a close-packed plane along z."""
    d = len(translations.basis)
    steps = np.array(list(itertools.product((-1, 0, 1), repeat=d))) @ translations.basis
    lengths = np.linalg.norm(steps, axis=1)
    shortest = lengths[lengths > 0].min()
    found = [
        (one + other) / 3
        for one, other in itertools.combinations(steps[np.abs(lengths / shortest - 1) < 0.03], 2)
        if d == 3
        and abs(one @ other / shortest**2 - 0.5) < 0.04
        and abs(np.cross(one, other)[2]) < 1e-3 * shortest**2
    ]
    return np.reshape(found, (-1, d))


def _layers(atoms: Atoms, crystal: _Vectors) -> list[Ints]:
    """Return the rows of some layers across z, each of which has an atom of every column."""
    periods = 1 if atoms.dimension == 2 else round(atoms.box.lengths[2] / crystal.period)  # type: ignore[union-attr]
    if periods == 1:
        return [np.arange(len(atoms))]
    heights = atoms.box.fractions(atoms.positions)[:, 2]  # type: ignore[union-attr]
    count = min(periods // 2, _MOST_LAYERS)
    return [np.flatnonzero((heights - k / count) % 1 < _LAYER / periods) for k in range(count)]


def _in_layer(positions: Floats, grains: Ints, crystal: _Vectors, box: Box | None) -> Cores:
    from scipy.spatial import KDTree

    spacing, d = crystal.spacing, positions.shape[1]
    positions, grains = _with_images(positions, grains, box, (_AROUND + _WIDEST_CORE) * spacing)

    def misfits(first: Ints, second: Ints, with_faults: bool) -> Floats:
        vectors = positions[second] - positions[first]
        if box and d == 3:
            vectors[:, 2] -= box.lengths[2] * np.rint(vectors[:, 2] / box.lengths[2])
        return crystal.misfits(vectors, grains[first], with_faults)

    first, second, _ = find_pairs(np.ascontiguousarray(positions[:, :2]), _PAIRS * spacing)
    is_suspect = (_squares(misfits(first, second, False)) > (_SUSPECT * spacing) ** 2) & (
        grains[first] == grains[second]
    )
    suspects = positions[np.unique(first[is_suspect]), :2]
    rows = np.flatnonzero(
        np.isfinite(KDTree(suspects).query(positions[:, :2], distance_upper_bound=_AROUND * spacing)[0])
    )
    if len(rows) < 10 or np.ptp(positions[rows, :2], axis=0).min() < spacing:
        return Cores(np.zeros((0, 2)), np.zeros((0, d)))
    corners, is_outside = _triangles(positions[rows, :2], grains[rows], spacing)
    corners = rows[corners]
    rim = positions[np.unique(corners[is_outside]), :2]
    corners = corners[~is_outside]
    # Each edge is taken one way, so that its two triangles agree where a misfit is a tie.
    closures = np.zeros((len(corners), d))
    for a, b in zip(corners.T, np.roll(corners, -1, axis=1).T, strict=True):
        closures += np.sign(b - a)[:, None] * misfits(np.minimum(a, b), np.maximum(a, b), True)
    is_open = _squares(closures) > (0.1 * spacing) ** 2
    cores = _gathered(positions[corners[is_open], :2].mean(axis=1), closures[is_open], rim, spacing)
    is_own = ~plane.images(cores.places).any(axis=1) if (plane := in_the_plane(box)) else slice(None)
    return Cores(cores.places[is_own], cores.burgers[is_own])


def _with_images(positions: Floats, grains: Ints, box: Box | None, depth: float) -> tuple[Floats, Ints]:
    """Return the atoms in the box, and their images along x and y to this depth round it."""
    if box is None or not box.periodic[:2].any():
        return positions, grains
    positions = box.wrap(positions)
    for axis in np.flatnonzero(box.periodic[:2]):
        shares = box.fractions(positions)[:, axis] * box.lengths[axis]
        low, high = shares < depth, shares > box.lengths[axis] - depth
        positions = np.vstack(
            [positions, positions[low] + box.edges[axis], positions[high] - box.edges[axis]]
        )
        grains = np.concatenate([grains, grains[low], grains[high]])
    return positions, grains


def _triangles(points: Floats, grains: Ints, spacing: float) -> tuple[Ints, Bools]:
    """Return the corners (t, 3), anticlockwise, and which triangles (t,) lie outside any one crystal.

    A core may be a little hollow too, but does not lead to empty space as a crack's tip does.
    """
    from scipy.sparse.csgraph import connected_components
    from scipy.spatial import Delaunay

    mesh = Delaunay(points)
    sides = points[np.roll(mesh.simplices, -1, axis=1)] - points[mesh.simplices]
    areas = np.abs(np.linalg.det(sides[:, :2])) / 2
    radii = np.linalg.norm(sides, axis=2).prod(axis=1) / (4 * areas + 1e-9 * spacing**2)
    excess = (radii - np.median(radii)) / spacing
    is_empty = (excess > _HOLLOW[1]) | (mesh.neighbors < 0).any(axis=1)
    is_hollow = is_empty | (excess > _HOLLOW[0])
    own, side = np.nonzero(is_hollow[:, None] & is_hollow[mesh.neighbors] & (mesh.neighbors >= 0))
    links = sparse.coo_array((np.ones(len(own)), (own, mesh.neighbors[own, side])), shape=(len(radii),) * 2)
    hollows = connected_components(links, directed=False)[1]
    return mesh.simplices, np.isin(hollows, hollows[is_empty]) | (np.ptp(grains[mesh.simplices], axis=1) > 0)


def _gathered(places: Floats, closures: Floats, rim: Floats, spacing: float) -> Cores:
    """Return the cores that open triangles make up, clear of the points (r, 2) of the crystal's `rim`."""
    from scipy.sparse.csgraph import connected_components
    from scipy.spatial import KDTree

    first, second, _ = find_pairs(places, _ONE_CORE * spacing)
    links = sparse.coo_array((np.ones(len(first)), (first, second)), shape=(len(places),) * 2)
    count, groups = connected_components(links, directed=False) if len(places) else (0, None)
    is_at_the_rim = KDTree(rim).query(places)[0] < _ONE_CORE * spacing
    found = []
    for rows in (np.flatnonzero(groups == group) for group in range(count)):
        burgers = closures[rows].sum(axis=0)
        is_compact = np.ptp(places[rows], axis=0).max() < _WIDEST_CORE * spacing
        if np.linalg.norm(burgers) > 0.1 * spacing and is_compact and not is_at_the_rim[rows].any():
            weights = np.abs(closures[rows] @ burgers)
            found.append([*np.average(places[rows], axis=0, weights=weights), *burgers])
    table = np.reshape(found, (-1, 2 + closures.shape[1]))
    table = table[np.lexsort(table[:, 1::-1].T)]
    return Cores(table[:, :2], np.where(np.abs(table[:, 2:]) < 1e-7 * spacing, 0.0, table[:, 2:]))


def _mean_of(layers: list[Cores], box: Box | None) -> Cores:
    """Return the cores of the layer that has most, at their mean places in all that have them."""
    most = max(layers, key=lambda each: len(each.places))
    plane = in_the_plane(box)
    for place, burgers in zip(most.places, most.burgers, strict=True) if len(layers) > 1 else ():
        ways = []
        for layer in layers:
            is_alike = np.linalg.norm(layer.burgers - burgers, axis=1) < 0.2 * np.linalg.norm(burgers)
            arms = layer.places[is_alike] - place
            arms = plane.nearest(arms) if plane else arms
            ways += list(arms[np.argsort(_squares(arms))[:1]])
        place += np.mean([way for way in ways if np.linalg.norm(way) < box.lengths[2]], axis=0)  # type: ignore[union-attr]
    return most


def _squares(vectors: Floats) -> Floats:
    return np.einsum("na,na->n", vectors, vectors)
