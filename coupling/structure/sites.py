"""A table of sites, and the simplest source of them: one crystal."""

from collections.abc import Callable, Iterator
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from _groundwork.arrays import Bools, Floats, Ints
from atomistic import Atoms, Box, Term
from coupling.material.crystal import Crystal
from meshless import Material
from meshless.composite import Composite, Seams

CLEAR = 2.5
"""In spacings: further from an interface, atoms lie on their own lattice."""


class Sites(NamedTuple):
    """Each lies at its `offsets` from a site on one of the `sublattices` of its grain."""

    positions: Floats
    types: Ints
    masses: Floats
    grains: Ints
    sublattices: Ints
    offsets: Floats

    def select(self, which: Ints | Bools) -> "Sites":
        return Sites._make(column[which] for column in self)

    @classmethod
    def joined(cls, parts: list["Sites"]) -> "Sites":
        return cls._make(map(np.concatenate, zip(*parts, strict=True)))


class Lookup:
    """Finds points in a `table` of sites."""

    def __init__(self, table: Sites) -> None:
        self.table = table

    @cached_property
    def tree(self) -> Any:
        from scipy.spatial import KDTree

        return KDTree(self.table.positions, balanced_tree=False)

    def nearest(self, points: Floats) -> Sites:
        """Return the rows that lie nearest to the points (n, d), moved onto them."""
        return self.table.select(self.tree.query(points)[1])._replace(positions=points)


def on_lattice(crystal: Crystal, origin: Floats, positions: Floats, grain: int = 0) -> Sites:
    """Return the table of these sites (n, d) of a crystal that has one at `origin`."""
    lattice = crystal.lattice
    sublattices = lattice.sublattices(positions, origin)
    types = lattice.types(positions, origin) if lattice.is_random else lattice.primitive.types[sublattices]
    masses, grains = crystal.matter.masses[types - 1], np.full(len(types), grain)
    return Sites(positions, types, masses, grains, sublattices, np.zeros(positions.shape))


class Structure:
    """One `crystal` with a site at `origin`. Other structures add grains to it, or put given atoms for it.

    crystals: one for each grain. The first is the host, which sets the body's scales.
    """

    has_given_atoms = False

    def __init__(self, crystal: Crystal, origin: Floats) -> None:
        self.crystal, self.origin = crystal, origin
        self.crystals = [crystal]
        self.terms: tuple[Term, ...] = crystal.terms
        self.type_names = crystal.matter.names

    @property
    def is_perfect(self) -> bool:
        """Whether it is one periodic crystal, so that no force is left on a site inside it."""
        return len(self.crystals) == 1 and not (self.crystal.lattice.is_random or self.has_given_atoms)

    def between(self, lo: Floats, hi: Floats, periodic: Bools) -> Floats:
        """Return the sites (n, d) in a block, which is one whole period along the `periodic` axes (d,)."""
        return self.crystal.lattice.sites(lo, hi, origin=self.origin, periodic=periodic)

    def at(self, sites: Floats) -> Sites:
        """Return the table of these sites (n, d). Any other point is taken for the site nearest to it."""
        return on_lattice(self.crystal, self.origin, sites)

    def grains(self, points: Floats) -> Ints:
        """Return in which grain (n,) any points (n, d) lie."""
        return np.zeros(len(points), dtype=np.int64)

    def origins(self, points: Floats) -> Floats:
        """Return a site (n, d) of the lattice that lies at each of the points (n, d)."""
        return np.broadcast_to(self.origin, points.shape)

    def atoms_at(self, sites: Floats, box: Box | None) -> Atoms:
        table = self.at(sites)
        own = {"types": table.types, "masses": table.masses, "type_names": self.type_names}
        return Atoms(sites, box=box, units=self.crystal.units, **own)  # type: ignore[arg-type]

    def each_grain(self, grains: Ints) -> Iterator[tuple[Crystal, Ints]]:
        """Give each crystal that is among the `grains` (n,), with its rows."""
        for number, crystal in enumerate(self.crystals):
            if len(rows := np.flatnonzero(grains == number)):
                yield crystal, rows

    def by_grain(self, law: Callable[[Crystal, Floats], Floats], points: Floats, values: Floats) -> Floats:
        """Return law(crystal, values) for each row of `values`, by the crystal at its point (n, d)."""
        if len(self.crystals) == 1 or len(points) == 0:
            return law(self.crystal, values)
        parts = [(rows, law(crystal, values[rows])) for crystal, rows in self.each_grain(self.grains(points))]
        found = np.empty((len(points), *parts[0][1].shape[1:]))
        for rows, part in parts:
            found[rows] = part
        return found

    def each(self, number_of: Callable[[Crystal], float], points: Floats) -> Floats:
        """Return a number (n,) of the crystal that lies at each of the points (n, d)."""
        return np.array(list(map(number_of, self.crystals)))[self.grains(points)]

    def material(self, of: Callable[[Crystal], Material]) -> Material:
        """Return the continuum's material, given what makes that of one crystal."""
        materials = list(map(of, self.crystals))
        return Composite(materials, self.grains, self.seams) if len(materials) > 1 else materials[0]

    def bonds(self, sites: Floats) -> tuple[Ints, Floats]:
        """Return the row (b,) of each bond of the sites (n, d), and the way (b, d) to the next site."""
        table = self.at(sites)
        pairs = []
        for crystal, rows in self.each_grain(table.grains):
            for sublattice, bonds in enumerate(crystal.lattice.bonds):
                own = rows[table.sublattices[rows] == sublattice]
                pairs.append((np.repeat(own, len(bonds)), np.tile(bonds, (len(own), 1))))
        rows = np.concatenate([np.zeros(0, dtype=int), *(pair[0] for pair in pairs)])
        return rows, np.vstack([sites[:0], *(pair[1] for pair in pairs)]) - table.offsets[rows]

    def neighbour_counts(self, sites: Floats) -> Ints:
        """Return how many nearest neighbours (n,) the sites (n, d) have at least, inside their grains."""
        table = self.at(sites)
        counts = np.empty(len(sites), dtype=int)
        for crystal, rows in self.each_grain(table.grains):
            counts[rows] = np.array(list(map(len, crystal.lattice.bonds)))[table.sublattices[rows]]
        return counts

    def is_ready(self, sites: Floats) -> Bools:
        """Return which sites (n,) are clear of any interface that no slab has relaxed."""
        return self.are_clear(sites)

    def are_clear(self, sites: Floats) -> Bools:
        """Return which sites (n,) lie some way from every interface."""
        steps = CLEAR * min(crystal.lattice.spacing for crystal in self.crystals) * np.eye(sites.shape[1])
        own = self.grains(sites)
        return np.all([self.grains(sites + step) == own for step in (*steps, *-steps)], axis=0)

    def is_relaxed_at(self, points: Floats) -> bool:
        """Whether the sites at these points (n, d) of a face lie where relaxing has put them already."""
        return False

    def seams(self, points: Floats, sizes: Floats) -> Seams:
        """Return what the interfaces add to the continuum, spread so far (n,) round the points (n, d)."""
        return Seams.none(len(points), points.shape[1], points.shape[1])

    def relaxed_slab(self, normal: Floats, level: float, within: float) -> Atoms | None:
        """Return one period of the flat interface that lies about there, placed as in the body."""
        return None

    @property
    def has_shifts(self) -> bool:
        return any(crystal.has_shifts for crystal in self.crystals)

    @property
    def bond_reach(self) -> float:
        return max(crystal.lattice.bond_reach for crystal in self.crystals)

    @property
    def pad_depth(self) -> float:
        return max(crystal.pad_depth for crystal in self.crystals)

    @property
    def top_frequency(self) -> float:
        return max(crystal.top_frequency for crystal in self.crystals)


class Shifts:
    """How far the sublattices of some `sites` (k, d) lie off the continuum, under a strain."""

    def __init__(self, structure: Structure, sites: Floats) -> None:
        table = structure.at(sites)
        self._parts = [
            (crystal.fitted, rows if len(rows) < len(sites) else slice(None), table.sublattices[rows])
            for crystal, rows in structure.each_grain(table.grains)
            if crystal.has_shifts
        ]

    def __call__(self, gradients: Floats) -> Floats:
        """Return F s (k, d), given H (k, d, d) at the sites."""
        shifts = np.zeros(gradients.shape[:2])
        for material, rows, sublattices in self._parts:
            shifts[rows] = material.shifts(gradients[rows], sublattices)
        return shifts
