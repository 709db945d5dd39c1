"""The user's own atoms as a body's sites."""

from collections.abc import Callable

import numpy as np

from _groundwork.arrays import Bools, Floats, Ints
from _groundwork.errors import InputError, place, warn
from _groundwork.regions import Block, Region
from atomistic import Atoms, Box, find_pairs
from coupling.structure.polycrystal import Polycrystal
from coupling.structure.shell import registered, require_a_like_shell
from coupling.structure.sites import Sites, Structure
from coupling.structure.species import given_species
from meshless.composite import Seams

_FLUSH = 1.5  # spacings: atoms that end so near to a face of the continuum end at that face
_ASTRAY = 0.3  # spacings: an atom so far outside the body belongs to its surface
_SEAM = 0.75  # spacings: a site of the lattice so near to a given atom is taken
_MOVED = 2e-3  # spacings: more than a file rounds off
_LEAST_NEIGHBOURS = {1: 2, 2: 4, 3: 8}  # of an atom inside a glass

Test = Callable[[Floats], Bools]


def region_within(atoms: Atoms, continuum: Block, box: Box | None, depth: float, spacing: float) -> Region:
    """Return the block of these atoms, less a shell of pads so deep wherever the continuum goes on."""
    lo, hi = atoms.positions.min(axis=0), atoms.positions.max(axis=0)
    periodic = box.periodic if box else np.zeros(len(lo), dtype=bool)
    if box:
        periodic = periodic & (hi - lo > box.lengths - 2 * spacing)
    below, above = (~periodic & (gap > _FLUSH * spacing) for gap in (lo - continuum.lo, continuum.hi - hi))
    if not (below.any() or above.any()):
        raise InputError(
            "atoms.region: is missing, and the given atoms fill the whole continuum. Say which stay atoms."
        )
    lo = np.where(below, lo + depth, np.where(lo > continuum.lo - _ASTRAY * spacing, continuum.lo, lo))
    hi = np.where(above, hi - depth, np.where(hi < continuum.hi + _ASTRAY * spacing, continuum.hi, hi))
    if box:
        lo, hi = np.where(periodic, box.lo, lo), np.where(periodic, box.hi, hi)
    if np.any(hi - lo < 4 * spacing * (below | above)):
        raise InputError(
            f"atoms.file: its outer {depth:.3g} become pads, which leaves no atoms. Give a larger one."
        )
    return Region(Block(lo, hi))


class GivenAtoms(Structure):
    """`atoms` in a body that the `crystals` fill, whose own sites go on round them if they are in register.

    in_body, in_region, in_shell: tests of points. The shell is the first region's overlap and its pads.
    """

    has_given_atoms = True

    def __init__(
        self, atoms: Atoms, crystals: Polycrystal, in_body: Test, in_region: Test, in_shell: Test
    ) -> None:
        from scipy.spatial import KDTree

        super().__init__(crystals.crystal, crystals.origin)
        self.crystals, self._in_region = crystals.crystals, in_region
        self._spacing = self.crystal.lattice.spacing
        self._box = crystals.bounds
        positions, kept = self._in_the_body(atoms.positions, in_body)
        self.terms, self.type_names, self._types = given_species(atoms, crystals)
        self._given = Sites(
            positions,
            atoms.types[kept],
            atoms.masses[kept],
            crystals.grains(positions),
            np.zeros(len(positions), dtype=np.int64),
            np.zeros(positions.shape),
        )
        self.ids = atoms.ids[kept]
        self._tree = KDTree(positions, balanced_tree=False)
        self._require_room()
        shell = self._given.select(in_shell(positions))
        self.fills_the_body = False
        """Whether there are sites beyond the given atoms."""
        if self.crystal.has_lattice:
            require_a_like_shell(shell, crystals, self._types, self.type_names)
            crystals, self.fills_the_body = registered(shell, crystals, self._types)
            origins = crystals.origins(positions)
            for crystal, rows in self.each_grain(self._given.grains):
                arms = positions[rows] - origins[rows]
                self._given.sublattices[rows] = crystal.lattice.sublattices(arms, np.zeros(atoms.dimension))
            self.origin = origins[np.argmax(self._given.grains == 0)]
        self._crystals = crystals
        self.labels, self.stretches = crystals.labels, crystals.stretches
        self.interfaces: list = []  # they are the user's own

    def between(self, lo: Floats, hi: Floats, periodic: Bools) -> Floats:
        given = self._given.positions
        given = given[Block(lo, hi).depth(given) >= -1e-8 * self._spacing]
        if not self.fills_the_body:
            return given
        more = self._crystals.between(lo, hi, periodic)
        more = more[~self._in_region(more)]
        return np.vstack([given, more[~self._are_taken(more)]])

    def at(self, sites: Floats) -> Sites:
        distances, rows = self._tree.query(sites)
        table = self._given.select(rows)
        if self.fills_the_body and len(others := np.flatnonzero(distances > _SEAM * self._spacing / 2)):
            more = self._crystals.at(sites[others])
            for column, values in zip(table, more._replace(types=self._types[more.types]), strict=True):
                column[others] = values
        return table._replace(positions=sites)

    def grains(self, points: Floats) -> Ints:
        return self._crystals.grains(points)

    def origins(self, points: Floats) -> Floats:
        return self._crystals.origins(points)

    def is_relaxed_at(self, points: Floats) -> bool:
        distances, rows = self._tree.query(points)
        if len(points) == 0 or np.median(distances) > _FLUSH * self._spacing:
            return False
        sites = self._given.select(rows)
        arms = sites.positions - self.origins(sites.positions)
        misses = [
            each.lattice.primitive.nearest_atoms(arms[own])[1] for each, own in self.each_grain(sites.grains)
        ]
        return bool(np.median(np.concatenate(misses)) > _MOVED * self._spacing)

    def seams(self, points: Floats, sizes: Floats) -> Seams:
        return self._crystals.seams(points, sizes) if self.fills_the_body else super().seams(points, sizes)

    def neighbour_counts(self, sites: Floats) -> Ints:
        if self.crystal.has_lattice:
            return super().neighbour_counts(sites)
        return np.full(len(sites), _LEAST_NEIGHBOURS[sites.shape[1]])

    def bonds(self, sites: Floats) -> tuple[Ints, Floats]:
        """Given atoms are off their lattice, so a bond that runs along a face must not seem to leave it."""
        rows, vectors = super().bonds(sites)
        return rows, 0.8 * vectors

    def _are_taken(self, sites: Floats) -> Bools:
        periods = np.diag(self._box.periods)[self._box.periodic]
        images = [np.zeros(sites.shape[1]), *periods, *-periods]
        reach = _SEAM * self._spacing
        return np.any(
            [self._tree.query(sites + each, distance_upper_bound=reach)[0] < reach for each in images], 0
        )

    def _in_the_body(self, given: Floats, in_body: Test) -> tuple[Floats, Bools]:
        """Return the places (k, d) of the atoms that the body holds, and which they are (n,)."""
        box = self._box
        given = box.wrap(given)
        positions = np.clip(given, box.lo, box.hi)
        strays = np.linalg.norm(positions - given, axis=1) / self._spacing
        kept = (strays < _ASTRAY) & in_body(positions)
        if not kept.any():
            raise InputError(
                f"atoms.file: its atoms lie from {place(given.min(0))} to {place(given.max(0))}, and the "
                f"body from {place(box.lo)} to {place(box.hi)}. Move the regions onto them."
            )
        if not kept.all():
            warn(
                f"atoms.file: {np.count_nonzero(~kept)} of its atoms lie outside the body, as at "
                f"{place(given[~kept][0])}, and are left out. Extend the regions over them, unless that is "
                "meant."
            )
        return positions[kept], kept

    def _require_room(self) -> None:
        positions = self._given.positions
        pairs = find_pairs(positions, 0.3 * self._spacing, self._box)
        if len(pairs.first):
            raise InputError(
                f"atoms.file: the atoms {self.ids[pairs.first[0]]} and {self.ids[pairs.second[0]]} lie on "
                f"top of each other at {place(positions[pairs.first[0]])}. Remove one, or check the box's "
                "periods."
            )
