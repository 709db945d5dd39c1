"""How far a crack has run, and the load at which Griffith's balance lets it."""

import itertools
from collections.abc import Sequence
from copy import deepcopy

import numpy as np
from numpy.typing import ArrayLike

from _groundwork.arrays import Bools, Floats, Ints
from _groundwork.errors import InputError
from _groundwork.regions import Shape
from atomistic import Atoms, Box, find_pairs, minimise
from coupling.defects.fields import DefectField

_BROKEN = 1.5  # of a bond's length
_HOLLOW = 0.72  # of a bond's length: more than the largest hole in a close-packed crystal
_GAPING = 0.9  # more than any hole in a crystal that is stretched, or has a grain boundary
_ADJOINING = 1.3  # spacings, between the middles of a crack's bonds
_COVALENT = 4  # neighbours at the most


class CrackGauge:
    """The bonds of the atoms at `sites` (n, d), with their distances from the `field`'s tips or `voids`."""

    def __init__(
        self, field: DefectField, sites: Floats, box: Box | None = None, voids: Sequence[Shape] = ()
    ) -> None:
        if not (voids or field.cracks):
            raise InputError("A crack's advance is measured from a void. Cut a notch from the atoms' region.")
        lattice = field.crystal.lattice
        self._sites = sites
        self._box = box
        self._spacing = lattice.spacing
        self._is_covalent = max(map(len, lattice.bonds)) <= _COVALENT
        self._bonds = find_pairs(sites + field.slip(sites), lattice.bond_reach, box)
        middles = sites[self._bonds.first] / 2 + sites[self._bonds.second] / 2
        from_tips = (np.hypot(*(middles[:, :2] - tip).T) * (middles[:, 0] > tip[0]) for tip in field.tips)
        self._distances = np.min([*(-void.depth(middles) for void in voids), *from_tips], axis=0)
        self._middles = middles
        # A sharp crack starts from the bonds across it. A notch has none, and starts from those beside it.
        is_blunt = bool(voids) or any(field._widths)
        self._is_a_start = self._distances <= _ADJOINING * self._spacing * is_blunt
        self._ahead = middles[:, 0] - (field.tips[0][0] if field.cracks else 0.0)

    def __repr__(self) -> str:
        return f"<CrackGauge of {len(self._distances)} bonds>"

    def advance(self, displacements: Floats) -> float:
        """Return the distance to the furthest bond that has opened: by more than half, and not by slip."""
        return float(np.max(self._distances[self._opened(displacements)], initial=0.0))

    def front(self, displacements: Floats) -> float:
        """Return how far ahead of the first tip the furthest open bond lies. Behind it, that is negative."""
        opened = self._opened(displacements)
        return float(self._ahead[opened].max()) if opened.any() else float(self._ahead.min())

    def _opened(self, displacements: Floats) -> Bools:
        """A metal's bond that has slipped is long too, but other atoms have come to lie beside its middle.

        A covalent bond is broken, whatever takes its place: a tip in silicon first turns into new rings.
        """
        from scipy.spatial import KDTree

        positions = self._sites + displacements[: len(self._sites)]
        bonds = self._bonds.separations(positions)
        opened = np.linalg.norm(bonds, axis=1) > _BROKEN * self._spacing
        if opened.any() and not self._is_covalent:
            middles = positions[self._bonds.first[opened]] + bonds[opened] / 2
            wrap = self._box.wrap if self._box else np.asarray
            periods = self._box.edges[self._box.periodic] if self._box else np.zeros((0, positions.shape[1]))
            images = np.array(list(itertools.product((-1, 0, 1), repeat=len(periods)))) @ periods
            room = (
                KDTree(wrap(positions), balanced_tree=False)
                .query(wrap(middles)[:, None] + images)[0]
                .min(axis=1)
            )
            is_hollow = room > _HOLLOW * self._spacing
            opened[opened] = is_hollow
            is_gaping = room[is_hollow] > _GAPING * self._spacing
            opened[opened] = self._are_of_a_crack(np.flatnonzero(opened), is_gaping)
        return opened

    def _are_of_a_crack(self, rows: Ints, is_gaping: Bools) -> Bools:
        """Return which of these hollow bonds (k,) are joined to a gaping one, or to the start.

        A hollow by itself is only a hole in the structure, as where iron turns close-packed ahead of a tip.
        """
        from scipy.sparse.csgraph import connected_components
        from scipy.spatial import KDTree

        is_rooted = is_gaping | self._is_a_start[rows]
        if is_rooted.all():
            return is_rooted
        tree = KDTree(self._middles[rows])
        joints = tree.sparse_distance_matrix(tree, _ADJOINING * self._spacing)
        pieces = connected_components(joints, directed=False)[1]
        return np.isin(pieces, pieces[is_rooted])


def griffith_intensity(field: DefectField, origin: ArrayLike | None = None) -> float:
    """Return the K at which the first crack releases the energy 2γ of its relaxed faces, for each unit of
    area.

    Along an interface, that one's own energy is taken off. `origin` is a site of a lone crystal's lattice, by
    default the field's. It is NaN if the crack is a slot, or if its plane does not repeat, as in an alloy.
    """
    tip, crystal = field.tips[0], field.crystal
    lattice = crystal.lattice
    origin = field._structure.origin if origin is None else np.asarray(origin, dtype=float)
    whole = None if field._widths[0] else _to_be_cleaved(field, origin)
    if whole is None or whole.box is None:
        return np.nan

    def energy(gap: float) -> float:
        atoms = deepcopy(whole)
        atoms.positions[atoms.positions[:, 1] > tip[1], 1] += gap
        tolerance = 1e-5 * crystal.bond_stiffness * lattice.spacing
        return minimise(atoms, crystal.matter.given_terms, tolerance=tolerance).energy

    area = whole.box.volume / np.abs(whole.box.edges[:, 1]).max()
    work = (energy(2 * crystal.force_range) - energy(0.0)) / area
    # Closing the crack over a short length gives G = K² δ √(2π) / 8, if it opens by K δ √r.
    faces = np.pad(
        tip + np.array([[-1.0, 1e-9], [-1.0, -1e-9]]) * lattice.spacing, ((0, 0), (0, crystal.dimension - 2))
    )
    upper, lower = field.unit_openings(faces)[0] @ field.cracks[0]._traction(crystal.dimension)
    return float(np.sqrt(8 * max(work, 0.0) / ((upper - lower) * np.sqrt(2 * np.pi / lattice.spacing))))


def _to_be_cleaved(field: DefectField, origin: Floats) -> Atoms | None:
    """Return one period of the first crack's plane, with the atoms that lie near it."""
    structure, tip = field._structure, field.tips[0]
    d, spacing = field.crystal.dimension, field.crystal.lattice.spacing
    lower, crystal, upper = field._crystals_at(tip + np.outer([-2, 0, 2], [0, spacing]))
    if any(
        each.lattice.is_random or each.has_fixed_neighbours or not each.has_lattice for each in (lower, upper)
    ):
        return None
    if lower is not upper:
        return structure.relaxed_slab(np.eye(d)[1], tip[1], 2 * spacing)
    lattice, across = crystal.lattice, np.arange(d) != 1
    if not np.isfinite(lattice.cell[across]).all():
        return None
    if not structure.is_perfect:
        origin = structure.origins(np.append(tip, origin[2:])[None])[0]
    depth = 2 * crystal.force_range + 4 * lattice.spacing
    box = Box(np.where(across, 0.0, tip[1] - depth), np.where(across, lattice.cell, tip[1] + depth), across)
    sites = lattice.sites(box.lo, box.hi, origin=origin, periodic=across)
    return crystal.atoms_at(sites, lattice.sublattices(sites, origin), box)
