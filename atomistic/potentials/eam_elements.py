"""Which of an EAM table's elements each type of atom is."""

from typing import TYPE_CHECKING

import numpy as np

from _groundwork.errors import InputError, suggestion, warn
from atomistic.structure.atoms import Atoms

if TYPE_CHECKING:
    from atomistic.potentials.eam_tables import EAMTables

_SAME_MASS = 0.01  # relative; enough for 64 to mean copper
_CURE = "In elements, name one for each type."


def match_elements(atoms: Atoms, tables: "EAMTables") -> dict[int, int]:
    """Return the place in the table of each type's element: by its name, else its mass, else its number."""
    named, masses = _by_name(atoms, tables), _type_masses(atoms)
    unnamed = [kind for kind in np.unique(atoms.types).tolist() if kind not in named]
    weighed = {kind: _by_mass(masses[kind], kind - 1, tables) for kind in unnamed if kind in masses}
    fitting = {kind: place for kind, place in weighed.items() if place is not None}
    places = {kind: kind - 1 for kind in unnamed} | fitting | named
    if max(places.values()) >= len(tables.elements):
        return places  # a type with no element, which the term refuses
    outcome = ", ".join(f"type {kind} as {tables.elements[places[kind]]}" for kind in sorted(places))
    guessed = [kind for kind in unnamed if kind not in fitting]
    reordered = any(place != kind - 1 for kind, place in places.items())
    if guessed and reordered:
        raise InputError(
            f"eam: neither a name nor a mass tells the element of type {guessed[0]}, and the other types "
            f"are not in the table's order, {', '.join(tables.elements)}. {_CURE}"
        )
    if guessed and masses:
        _warn(f"no element has the mass of type {guessed[0]}, {masses[guessed[0]]:g}. Taking {outcome}.")
    elif guessed and len(set(tables.elements)) > 1:
        _warn(f"neither a name nor a mass tells the elements. Taking {outcome}, in the table's order.")
    elif fitting and len(set(places.values())) < min(len(places), len(tables.elements)):
        _warn(f"several types have the mass of one element. Taking {outcome}.")
    return places


def warn_of_other_masses(atoms: Atoms, tables: "EAMTables", places: dict[int, int]) -> None:
    """Warn if a type was made one of the table's elements, and weighs as much as another."""
    for kind, mass in _type_masses(atoms).items():
        if (other := _by_mass(mass, places[kind], tables)) not in (None, places[kind]):
            warn(
                f"eam: type {kind} is taken as {tables.elements[places[kind]]}, but its mass of {mass:g} is "
                f"that of {tables.elements[other or 0]}. Check the order of elements, and the masses."
            )
            return


def _by_name(atoms: Atoms, tables: "EAMTables") -> dict[int, int]:
    from atomistic.structure.elements import ATOMIC_WEIGHTS

    known, places = [name.lower() for name in tables.elements], {}
    for kind in np.unique(atoms.types).tolist():
        name = atoms.type_names.get(kind, "")
        if name.lower() in known:  # a list of tables may hold an element twice
            places[kind] = kind - 1 if known[kind - 1 : kind] == [name.lower()] else known.index(name.lower())
        elif {name, *tables.elements} <= ATOMIC_WEIGHTS.keys():  # else the table may call it otherwise
            raise InputError(
                f"eam: type {kind} is {name}, and the table has no element '{name}'. "
                f"{suggestion(name, tables.elements)} {_CURE}"
            )
    return places


def _by_mass(mass: float, expected: int, tables: "EAMTables") -> int | None:
    """Return the place of the element with this mass, if any. Among equals it is the `expected` one."""
    misfits = np.abs(tables.masses / mass - 1)
    nearest = np.flatnonzero(misfits <= misfits.min()).tolist()
    return None if misfits.min() > _SAME_MASS else expected if expected in nearest else nearest[0]


def _type_masses(atoms: Atoms) -> dict[int, float]:
    """Masses that are all 1 were never given, and do not mean hydrogen."""
    kinds, rows = np.unique(atoms.types, return_index=True)
    return {} if np.all(atoms.masses == 1) else dict(zip(kinds.tolist(), atoms.masses[rows], strict=True))


def _warn(doubt: str) -> None:
    warn(f"eam: {doubt} {_CURE}")
