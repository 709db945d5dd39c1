"""A lattice's atoms under a potential: their elements, their masses and their energy under strain."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from _groundwork.arrays import Floats, Ints
from _groundwork.checks import numbers
from _groundwork.errors import InputError
from atomistic import EAM, Atoms, Box, CrystalTerm, Lattice, Term
from atomistic.potentials.force_field import as_terms
from atomistic.potentials.term import OutsideTerm
from coupling.material.bond_sum import BondSum
from coupling.material.periodic_cell import PeriodicCell


class Matter:
    """`masses` has one for each type. With no `mass` they are the potential's, or the elements', or else 1.

    `terms` are matched to the lattice's own elements; `given_terms` may know of others.
    """

    def __init__(self, lattice: Lattice, terms: Any, mass: ArrayLike | None, units: str) -> None:
        from atomistic.structure.elements import ATOMIC_WEIGHTS

        self.given_terms = crystal_terms(terms)
        self.units = units
        self._types = lattice.primitive.types
        count = int(self._types.max())
        given = numbers(1.0 if mass is None else mass, "The mass")
        if given.size != 1 and given.size < count:
            raise InputError(f"The lattice has {count} types of atom. Give one mass, or one for each.")
        self.masses = np.full(count, given.item()) if given.size == 1 else given[:count]
        self.names = dict(enumerate(lattice.elements, 1))
        atoms = self.cell_atoms(lattice)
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
                (told[kind].mass if kind in told else None) or weights.get(self.names.get(kind, ""))
                for kind in range(1, count + 1)
            ]
            self.has_masses |= all(found[kind - 1] for kind in self._types)
            self.masses = np.array([each or 1.0 for each in found])

    @property
    def is_native(self) -> bool:
        return all(isinstance(term, CrystalTerm) for term in self.terms)

    @property
    def strain_step(self) -> float:
        """The strain over which to take differences. Over a smaller one, a table's rounding would show."""
        return 1e-3 if any(isinstance(term, EAM | OutsideTerm) for term in self.terms) else 1e-5

    def atoms_at(self, positions: Floats, sublattices: Ints, box: Box | None = None) -> Atoms:
        """Return atoms of these sublattices (n,) at the positions (n, d)."""
        types = self._types[sublattices]
        masses = self.masses[types - 1]
        return Atoms(positions, box=box, types=types, masses=masses, type_names=self.names, units=self.units)

    def cell_atoms(self, lattice: Lattice) -> Atoms:
        cell = lattice.primitive
        return self.atoms_at(cell.offsets, np.arange(len(cell)), Box.from_edges(cell.edges))

    def law(self, lattice: Lattice) -> BondSum | PeriodicCell:
        """Return the Cauchy-Born rule of this lattice: in closed form, where it has one."""
        if self.is_native and self._types.tolist() == [1]:
            return BondSum(lattice, self.terms)  # type: ignore[arg-type]
        return PeriodicCell(lattice, self.terms, self.cell_atoms(lattice))

    def unturned_law(self, lattice: Lattice) -> BondSum | PeriodicCell:
        """Return it in the crystal's own axes."""
        return self.law(replace(lattice, orient=None))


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
