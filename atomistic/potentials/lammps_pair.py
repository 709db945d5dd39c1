"""Any of LAMMPS's pair styles as a term."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, ClassVar

import numpy as np

from _groundwork.arrays import Floats, Ints, Snapshot
from _groundwork.errors import InputError, suggestion
from atomistic.potentials.term import Interaction, OutsideTerm, Share, Species
from atomistic.structure.atoms import Atoms
from atomistic.structure.units import UNITS, Units

if TYPE_CHECKING:
    from atomistic.potentials.lammps_forces import LammpsForces
    from atomistic.potentials.lammps_words import Word

_SKIN = 0.4  # of an atom's size


@dataclass(frozen=True)
class Lammps(OutsideTerm):
    """The forces of a LAMMPS pair style, such as `Lammps("sw", "* * Si.sw Si")`.

    `style` is the words after `pair_style`, and `coeff` those after each `pair_coeff`. A file among them is
    looked for in the working folder, in `LAMMPS_POTENTIALS` and in the `lammps` package. Atoms whose types
    have names take the elements of those names; otherwise type 1 is the first element listed, and so on.
    """

    style: str
    coeff: str | Sequence[str]

    name: ClassVar[str] = "lammps"

    def __post_init__(self) -> None:
        self.commands  # noqa: B018  (checks the words and finds the files, so that a fault shows here)

    @cached_property
    def commands(self) -> list[str]:
        """The lines for LAMMPS, with each file by its full path."""
        from atomistic.potentials.lammps_words import line_of, refuse_charges, words_of

        style = words_of(self.style, "style")
        refuse_charges(style)
        return [f"pair_style {line_of(style)}", *(f"pair_coeff {line_of(words)}" for words in self._coeff)]

    @cached_property
    def elements(self) -> list[str]:
        """The element of each of LAMMPS's types, if `coeff` names them."""
        from atomistic.potentials.lammps_words import elements_in

        return elements_in(self._coeff)

    def species(self, atoms: Atoms) -> dict[int, Species]:
        from atomistic.structure.elements import ATOMIC_WEIGHTS

        count = self.type_count(atoms)
        own = self.types_of(
            atoms, np.arange(1, count + 1) if not atoms.type_names else np.unique(atoms.types)
        )
        kinds = range(1, count + 1) if not atoms.type_names else np.unique(atoms.types).tolist()
        masses = self._engine_for(np.ones(1, dtype=int), count, atoms.units).masses
        found = {}
        for kind, place in zip(kinds, own - 1, strict=True):
            name = self.elements[place] if place < len(self.elements) else ""
            mass = masses[place] if np.isfinite(masses[place]) else ATOMIC_WEIGHTS.get(name)
            found[kind] = Species(name, mass if atoms.units.name == "metal" else None)
        return found

    def commands_for(self, atoms: Atoms) -> list[str]:
        """Return the `commands` for a LAMMPS that numbers the types as these atoms do."""
        kinds = np.arange(1, atoms.types.max() + 1)
        if self.type_count(atoms) != len(kinds) or not np.array_equal(self.types_of(atoms, kinds), kinds):
            raise InputError(
                "coeff: LAMMPS itself needs one element for each of the atoms' types, in their order. List "
                "those."
            )
        return self.commands

    def type_count(self, atoms: Atoms) -> int:
        """Return how many types LAMMPS must be told of."""
        from atomistic.potentials.lammps_words import highest_type

        return len(self.elements) or max(int(atoms.types.max()), highest_type(self._coeff))

    def types_of(self, atoms: Atoms, types: Ints) -> Ints:
        """Return LAMMPS's number for each of these types of the atoms."""
        from atomistic.structure.elements import ATOMIC_WEIGHTS

        own = np.arange(types.max() + 1)
        for kind in np.unique(types).tolist() if self.elements else []:
            name = atoms.type_names.get(kind, "")
            if name in self.elements and self.elements[kind - 1 : kind] != [name]:
                own[kind] = self.elements.index(name) + 1
            elif name not in self.elements and {name, *self.elements} <= ATOMIC_WEIGHTS.keys():
                raise InputError(
                    f"coeff: type {kind} is {name}, which it does not list. {suggestion(name, self.elements)}"
                )
            elif kind > len(self.elements):
                raise InputError(f"coeff: names no element for type {kind}. List one for each type.")
        return own[types]

    def bind(self, atoms: Atoms, weights: Floats, skin: float | None) -> Interaction:
        from atomistic.potentials.lammps_forces import LammpsForces

        self.refuse_weights(weights)
        if len(atoms.bonds):
            raise InputError(
                "lammps: a pair style here acts between bonded atoms too. Use lj or morse for chains."
            )
        skin = skin or _SKIN * atoms.units.atom_size
        types = self.types_of(atoms, atoms.types)
        return _Listed(
            LammpsForces(self.commands, types, self.type_count(atoms), atoms.units, skin), atoms, skin
        )

    def measure_cell(self, atoms: Atoms) -> Share:
        engine = self._engine_for(self.types_of(atoms, atoms.types), self.type_count(atoms), atoms.units)
        share = engine.measure(atoms.positions, atoms.box)
        return share._replace(forces=share.forces.copy())

    def _engine_for(self, types: Ints, type_count: int, units: Units) -> "LammpsForces":
        """Reading a potential takes far longer than a small cell's forces do, so its LAMMPS is kept."""
        from atomistic.potentials.lammps_forces import LammpsForces

        key = (types.tobytes(), type_count, units.name)
        if key not in self._engines:
            skin = 0.01 * UNITS[units.name].atom_size
            self._engines[key] = LammpsForces(self.commands, types, type_count, units, skin)
        return self._engines[key]

    @cached_property
    def _engines(self) -> dict[tuple, "LammpsForces"]:
        return {}

    @cached_property
    def _coeff(self) -> list[list["Word"]]:
        from atomistic.potentials.lammps_words import words_of

        lines = [self.coeff] if isinstance(self.coeff, str) else list(self.coeff)
        if not lines:
            raise InputError("coeff: is empty. List the words that follow each pair_coeff.")
        return [words_of(line, "coeff") for line in lines]


class _Listed(Interaction):
    """The lists are rebuilt from here, so the positions that they were built at are all of the state."""

    def __init__(self, engine: "LammpsForces", atoms: Atoms, skin: float) -> None:
        self.length = atoms.units.atom_size
        self._engine = engine
        self._box = atoms.box
        self._leeway = skin / 2
        self._listed_at = atoms.positions.copy()
        self._engine.list_neighbours(self._listed_at, self._box)
        self._has_lists = True

    def add_forces(self, positions: Floats, forces: Floats) -> None:
        moves = positions - self._listed_at
        furthest = np.einsum("na,na->n", moves, moves).max()
        if furthest > self._leeway**2 or furthest == 0:
            self._listed_at[:] = positions
            forces += self._engine.list_neighbours(positions, self._box)
        else:
            if not self._has_lists:
                self._engine.list_neighbours(self._listed_at, self._box)
            forces += self._engine.forces(positions)
        self._has_lists = True

    def measure(self, positions: Floats) -> Share:
        self._has_lists = False
        share = self._engine.measure(positions, self._box)
        return share._replace(forces=share.forces.copy())

    def site_virials(self, positions: Floats) -> Floats:
        self._has_lists = False
        return self._engine.site_virials(positions, self._box)

    def snapshot(self) -> Snapshot:
        return {"listed_at": self._listed_at.copy()}

    def restore(self, snapshot: Snapshot) -> None:
        self._has_lists &= np.array_equal(self._listed_at, snapshot["listed_at"])
        self._listed_at[:] = snapshot["listed_at"]
