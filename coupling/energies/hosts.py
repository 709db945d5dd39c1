"""A run's body as the host of defects."""

from copy import deepcopy
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from _groundwork.arrays import Bools, Floats, Ints
from _groundwork.checks import instance
from _groundwork.errors import InputError, place
from atomistic import Atoms, CrystalTerm, ForceField, find_pairs
from atomistic.potentials.term import OutsideTerm
from atomistic.statics.derived import Altered
from atomistic.statics.landscape import chosen, landscape_of
from coupling.geometry.sites import rows_among
from coupling.material.crystal import Crystal
from coupling.model.body import CoupledBody


class Variant(NamedTuple):
    """The host with other `atoms`, pads and all. Its free atoms' `rows` (a,) of x are those at `sites`."""

    system: Altered
    atoms: Atoms
    rows: Ints
    sites: Floats
    field: ForceField


class Host:
    """The equilibrium of a `QuasiStatic` run. Atoms alone do not know their `crystal`, so it is given."""

    def __init__(self, run: Any, crystal: Crystal | None) -> None:
        self.land = land = landscape_of(run)
        self.body: CoupledBody | None = getattr(run, "body", None)
        self.field: Any = self.body.field if self.body else land.system.atoms.boundary.field
        crystal = crystal or getattr(self.field, "crystal", None)
        if not (self.body or crystal):
            raise InputError(
                "Atoms alone do not know their crystal. Give it, as in crystal=Crystal(lattice, terms)."
            )
        self.crystal: Crystal = self.body.crystal if self.body else crystal  # type: ignore[assignment]
        instance(self.crystal, Crystal, "The crystal", "Crystal(lattice, terms)")
        if self.crystal.temperature:
            raise InputError("A defect's energy is that of a cold crystal. Make one with no temperature.")
        self.is_one_crystal = (
            self.body.structure.is_perfect if self.body else not self.crystal.lattice.is_random
        )
        self.atoms = chosen(land.atoms, np.arange(land.count))
        """At their sites, without the pads."""
        own = land.system.atoms.force_field.terms
        others = [term for term in own if not isinstance(term, CrystalTerm | OutsideTerm)]
        self.terms = (*self.crystal.matter.given_terms, *others)

    def is_free(self, points: Floats) -> Bools:
        """Return at which points (n, d) a point defect may lie."""
        if self.body is None:
            return np.ones(len(points), dtype=bool)
        return ~self.body.layout.near_overlap(points, self.crystal.lattice.bond_reach)

    def with_atoms(self, atoms: Atoms) -> Variant:
        """Return the host with these in place of its own, which they match but for some free ones."""
        land, system = self.land, self.land.system
        rows = rows_among(atoms.positions, self.atoms.positions)
        old, new = np.flatnonzero(rows >= 0), np.flatnonzero(rows < 0)
        self._require_untouched(np.setdiff1d(np.arange(land.count), rows))
        pads = np.arange(land.count, len(land.atoms))

        def gathered(name: str) -> np.ndarray:
            own = getattr(atoms, name)
            return np.concatenate([own[old], getattr(land.atoms, name)[pads], own[new]])

        positions, masses, types = map(gathered, ("positions", "masses", "types"))
        names = land.atoms.type_names | atoms.type_names
        box, units = deepcopy(land.atoms.box), atoms.units.name
        whole = Atoms(positions, box=box, masses=masses, types=types, type_names=names, units=units)
        field = ForceField(whole, self.terms)
        staying = np.flatnonzero(np.isin(system.free, rows))
        places, sites = atoms.positions[new], system.sites[staying]
        beside = np.array([staying[np.square(sites - each).sum(axis=1).argmin()] for each in places], int)
        altered = Altered(system, field, np.append(rows[old], pads), places, beside)
        return Variant(
            altered,
            whole,
            np.append(np.arange(len(new)), len(new) + staying),
            np.vstack([places, sites]),
            field,
        )

    def at_a_surface(self, perfect: Atoms) -> Floats:
        """Return the sites (k, d) of those perfect atoms that lack a neighbour, with the pads counted."""
        lattice, n = self.crystal.lattice, len(perfect)
        sites = np.vstack([perfect.positions, self.land.atoms.positions[self.land.count :]])
        pairs = find_pairs(sites, lattice.bond_reach, perfect.box)
        wanted = np.array([len(each) for each in lattice.bonds])[lattice.sublattices(sites[:n], self.origin)]
        return sites[:n][2 * pairs.share(np.ones(len(pairs.first)), len(sites))[:n] < wanted]

    @cached_property
    def origin(self) -> Floats:
        """A site of the first sublattice."""
        if self.body:
            return self.body.origin
        cell, atoms = self.crystal.lattice.primitive, self.atoms
        some = np.arange(len(atoms))[:: len(atoms) // 200 + 1]

        def misfits(origin: Floats) -> int:
            rows, misses = cell.nearest_atoms(atoms.positions[some] - origin)
            return int(
                np.sum(
                    (misses > 1e-3 * self.crystal.lattice.spacing) | (cell.types[rows] != atoms.types[some])
                )
            )

        best = min((site - offset for site in atoms.positions[:3] for offset in cell.offsets), key=misfits)
        if misfits(best) > len(some) / 2:
            raise InputError(
                "The atoms' sites are not those of this crystal. Give the one that they were built of."
            )
        return best

    def _require_untouched(self, gone: Ints) -> None:
        loaded, land = self.land.system.atoms, self.land
        touched: Any = (
            loaded.contacts.springs(land.to_atoms(land.x).positions, land.time)[0] if loaded.contacts else []
        )
        for row in np.intersect1d(gone, np.append(loaded.boundary.rows, touched).astype(int)):
            raise InputError(
                f"The point defect at {place(self.atoms.positions[row])} is on an atom that is held, loaded "
                "or touched by an indenter, so it has no energy of its own. Move it."
            )
