"""One numbering of the types, and one potential, for the atoms of several crystals."""

from collections.abc import Sequence

import numpy as np

from _groundwork.arrays import Ints
from _groundwork.errors import InputError
from atomistic import EAM, Atoms, Term
from coupling.material.crystal import Crystal
from coupling.structure.sites import Structure


def shared_species(
    crystals: Sequence[Crystal], labels: Sequence[str]
) -> tuple[tuple[Term, ...], dict[int, str], list[Ints]]:
    """Return the body's terms and its types' names, and the body's type for each type of each crystal.

    A type keeps its number, unless that is another element's.
    """
    names: dict[int, str] = {}
    numbers: list[Ints] = []
    for crystal in crystals:
        own: Ints = np.arange(1, len(crystal.lattice.shares) + 1)
        for kind in own[crystal.lattice.shares > 0].tolist():
            own[kind - 1] = number_for(crystal.matter.names.get(kind, ""), kind, names)
        numbers.append(own)
    named = {kind: name for kind, name in names.items() if name}
    terms = terms_for(crystals[0], list(names), named)
    for crystal, own, label in zip(crystals, numbers, labels, strict=True):
        _require_the_same_potential(crystal, own, terms, named, label)
    return terms, named, numbers


def number_for(name: str, kind: int, names: dict[int, str]) -> int:
    """Return the type for this element, which is `kind` if that is free or its own, and add it to `names`."""
    if names.get(kind, name) != name and name:
        kind = next((other for other, known in names.items() if known == name), max(names) + 1)
    names.setdefault(kind, name)
    return kind


def terms_for(crystal: Crystal, kinds: list[int], names: dict[int, str]) -> tuple[Term, ...]:
    """Return the crystal's potential, matched to atoms of these types."""
    one_of_each = Atoms(np.zeros((len(kinds), 1)), types=kinds, type_names=names, units=crystal.units)
    given = crystal.matter.given_terms
    return tuple(term.for_atoms(one_of_each) if isinstance(term, EAM) else term for term in given)


def _require_the_same_potential(
    crystal: Crystal, numbers: Ints, terms: tuple[Term, ...], names: dict[int, str], label: str
) -> None:
    atoms = crystal.matter.cell_atoms(crystal.lattice)
    if crystal.has_fixed_neighbours:
        return
    own = sum(term.measure_cell(atoms).site_energies.sum() for term in crystal.terms)
    atoms.types, atoms.type_names = numbers[atoms.types - 1], names
    cure = 'Give all the crystals one potential, and each lattice its element, as composition={"Ni": 1}.'
    try:
        shared = sum(term.measure_cell(atoms).site_energies.sum() for term in terms)
    except InputError as error:
        raise InputError(f"{label}: the body's potential does not know its atoms. {error} {cure}") from None
    if not np.isclose(own, shared, rtol=1e-4, atol=0):
        raise InputError(f"{label}: its crystal is under another potential than the body's. {cure}")


def given_species(atoms: Atoms, crystals: Structure) -> tuple[tuple[Term, ...], dict[int, str], Ints]:
    """Return the terms and the types' names for given atoms, which keep their own numbers.

    With them comes the atoms' type for each of the crystals', indexed by that type itself.
    """
    given = crystals.crystal.matter.given_terms
    present = np.unique(atoms.types).tolist()
    told = {kind: each.name for term in given for kind, each in term.species(atoms).items()}
    names = {kind: told.get(kind) or atoms.type_names.get(kind, "") for kind in present}
    used = {int(kind) for crystal in crystals.crystals for kind in np.flatnonzero(crystal.lattice.shares) + 1}
    numbers = np.arange(max(*used, *crystals.type_names, 1) + 1)
    for kind, name in crystals.type_names.items():
        known = [other for other, own in names.items() if own == name]
        numbers[kind] = known[0] if known and kind not in known else number_for(name, kind, names)
    named = {kind: name for kind, name in names.items() if name}
    return terms_for(crystals.crystal, list(names), named), named, numbers
