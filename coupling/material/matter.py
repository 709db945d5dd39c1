"""A lattice's atoms under a potential: their elements, their masses and their energy under strain."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from _groundwork.arrays import Floats, Ints
from _groundwork.checks import numbers
from _groundwork.errors import InputError
from atomistic import EAM, AseCalculator, Atoms, Box, CrystalTerm, Lattice, Term
from atomistic.potentials.force_field import as_terms
from atomistic.potentials.term import OutsideTerm
from atomistic.structure.elements import ATOMIC_WEIGHTS, NEIGHBOUR_DISTANCES, element_of
from coupling.material.alloy import alloy_law
from coupling.material.bond_sum import BondSum
from coupling.material.fitting import Law
from coupling.material.periodic_cell import PeriodicCell

_ROUGH = 1e-5  # eV of round-off in an atom's virial


class Matter:
    """`masses` has one for each type. With no `mass` they are the potential's, or the elements', or else 1.

    `terms` are matched to the lattice's own elements; `given_terms` may know of others.
    """

    def __init__(self, lattice: Lattice, terms: Any, mass: ArrayLike | None, units: str) -> None:
        self.given_terms = tuple(_carrying(term, lattice) for term in crystal_terms(terms))
        self.units = units
        self._types = lattice.primitive.types
        count = len(lattice.shares)
        present = np.flatnonzero(lattice.shares) + 1
        given = numbers(1.0 if mass is None else mass, "The mass")
        if given.size != 1 and given.size < count:
            raise InputError(f"The lattice has {count} types of atom. Give one mass, or one for each.")
        self.masses = np.full(count, given.item()) if given.size == 1 else given[:count]
        self.names = dict(enumerate(lattice.elements, 1))
        atoms = self.cell_atoms(lattice)
        if lattice.is_random:
            atoms = self.atoms_of(np.zeros((len(present), lattice.dimension)), present, None)
        # Of an alloy's table, the continuum must take the same elements as the atoms.
        self.terms = tuple(
            term.for_atoms(atoms) if isinstance(term, EAM) else term for term in self.given_terms
        )
        told = {
            kind: each for term in self.terms for kind, each in term.species(atoms).items() if kind <= count
        }
        self.names = {kind: each.name for kind, each in told.items() if each.name} or self.names
        self.has_masses = mass is not None or units == "reduced"
        if mass is None:
            weights = ATOMIC_WEIGHTS if units == "metal" else {}
            found = [
                (told[kind].mass if kind in told else None)
                or weights.get(element_of(self.names.get(kind, "")))
                for kind in range(1, count + 1)
            ]
            self.has_masses |= all(found[kind - 1] for kind in present)
            self.masses = np.array([each or 1.0 for each in found])

    @property
    def is_native(self) -> bool:
        return all(isinstance(term, CrystalTerm) for term in self.terms)

    def strain_step(self, law: Law) -> float:
        """Return the strain over which to take differences. Over a smaller one, rounding would show."""
        if not any(isinstance(term, EAM | OutsideTerm) for term in self.terms):
            return 1e-5
        return 5e-3 if law.noise > _ROUGH * (self.units == "metal") > 0 else 1e-3

    @property
    def main_name(self) -> str:
        """The element of the first sublattice."""
        return self.names.get(int(self._types.min()), "")

    @property
    def usual_spacing(self) -> float | None:
        """The distance between neighbours in the solid of the crystal's one element, if that is known."""
        return NEIGHBOUR_DISTANCES.get(element_of(self.main_name)) if self.units == "metal" else None

    def atoms_at(self, positions: Floats, sublattices: Ints, box: Box | None = None) -> Atoms:
        """Return atoms of these sublattices (n,) at the positions (n, d)."""
        return self.atoms_of(positions, self._types[sublattices], box)

    def atoms_of(self, positions: Floats, types: Ints, box: Box | None) -> Atoms:
        """Return atoms of these types (n,) at the positions (n, d)."""
        masses = self.masses[types - 1]
        return Atoms(positions, box=box, types=types, masses=masses, type_names=self.names, units=self.units)

    def cell_atoms(self, lattice: Lattice) -> Atoms:
        cell = lattice.primitive
        return self.atoms_of(cell.offsets, cell.types, Box.from_edges(cell.edges))

    def law(self, lattice: Lattice) -> Law:
        """Return the Cauchy-Born rule of this lattice."""
        return alloy_law(lattice, self) if lattice.is_random else self.pure_law(lattice)

    def pure_law(self, lattice: Lattice, kind: int | None = None) -> BondSum | PeriodicCell:
        """Return that of its primitive cell: in closed form, where it has one.

        With a `kind`, that type takes all the sites, and the sublattices do not relax.
        """
        atoms = self.cell_atoms(lattice)
        if kind:
            atoms = self.atoms_of(atoms.positions, np.full(len(atoms), kind), atoms.box)
        if self.is_native and len(atoms) == 1 and (atoms.types[0] == 1 or lattice.composition):
            return BondSum(lattice, self.terms, int(atoms.types[0]))  # type: ignore[arg-type]
        return PeriodicCell(lattice, self.terms, atoms, relaxes=not kind)

    def unturned_law(self, lattice: Lattice) -> Law:
        """Return it in the crystal's own axes."""
        return self.law(replace(lattice, orient=None))


def _carrying(term: Term, lattice: Lattice) -> Term:
    """Give an ASE calculator the magnetic moments and `info` of the atoms that the lattice was made of."""
    if not isinstance(term, AseCalculator):
        return term
    lacking = {key: value for key, value in lattice.carried.items() if not getattr(term, key)}
    return replace(term, **lacking) if lacking else term


def crystal_terms(terms: Term | Iterable[Term]) -> tuple[Term, ...]:
    """Return the terms, or refuse one that implies no continuum."""
    accepted = as_terms(terms)
    kinds = "springs, a pair potential, EAM or a LAMMPS potential"
    for term in accepted:
        if not isinstance(term, CrystalTerm | OutsideTerm):
            raise InputError(f"The potential '{term.name}' makes no crystal. Use {kinds}.")
        if getattr(term, "tail", False):
            raise InputError("A tail correction is for a uniform fluid, not for a crystal. Leave it out.")
    if not accepted:
        raise InputError(f"A crystal needs a potential. Add {kinds}.")
    return accepted
