"""Any of LAMMPS's pair styles as a term."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import ClassVar

import numpy as np

from _groundwork.arrays import Floats, Ints, Snapshot
from _groundwork.cache import digest
from _groundwork.errors import InputError, warn
from atomistic.potentials.eam_tables import read_eam
from atomistic.potentials.lammps_forces import LammpsForces
from atomistic.potentials.lammps_trial import try_out
from atomistic.potentials.lammps_types import Slot, match_types, refuse_guesses
from atomistic.potentials.lammps_words import (
    Word,
    by_style,
    highest_type,
    labels_in,
    line_of,
    refuse_charges,
    words_of,
)
from atomistic.potentials.term import Interaction, OutsideTerm, Share, Species
from atomistic.structure.atoms import Atoms
from atomistic.structure.box import Box
from atomistic.structure.elements import ATOMIC_WEIGHTS, element_of
from atomistic.structure.units import UNITS, Units


@dataclass(frozen=True)
class Lammps(OutsideTerm):
    """The forces of a LAMMPS pair style, such as `Lammps("sw", "* * Si.sw Si")`.

    `style` is the words after `pair_style`, and `coeff` those after each `pair_coeff`. A file among them is
    looked for in the working folder, in `LAMMPS_POTENTIALS` and in the `lammps` package. Atoms whose types
    have names take the elements of those names; otherwise type 1 is the first element listed, and so on.

    elements: of each type that `coeff` numbers. By default, its own labels.
    """

    style: str
    coeff: str | Sequence[str]
    elements: Sequence[str] = ()
    name: ClassVar[str] = "lammps"

    def __post_init__(self) -> None:
        self.commands  # noqa: B018  (checks the words and finds the files, so that a fault shows here)
        stated = [self.elements] if isinstance(self.elements, str) else list(self.elements)
        count = len(self._labels) or max(highest_type(self._coeff), len(stated))
        if stated and len(stated) != count:
            raise InputError(
                f"elements: lists {len(stated)}, and coeff has {count} types. Give one for each."
            )
        for own, label in zip(stated, self._labels, strict=False):
            if element_of(own) and element_of(label) not in ("", element_of(own)):
                raise InputError(f"elements: has {own} where coeff has {label}. List them in coeff's order.")
        object.__setattr__(self, "elements", stated or self._labels)

    def __hash__(self) -> int:
        return hash(tuple(self.commands))

    @cached_property
    def commands(self) -> list[str]:
        """The lines for LAMMPS, with each file by its full path."""
        refuse_charges(self._style)
        return [
            f"pair_style {line_of(self._style)}",
            *(f"pair_coeff {line_of(words)}" for words in self._coeff),
        ]

    @cached_property
    def identity(self) -> str:
        """A digest of the words and of the files' contents."""
        words = [word for line in (self._style, *self._coeff) for word in line]
        return digest(*(word.read_bytes() if isinstance(word, Path) else word for word in words))

    def species(self, atoms: Atoms) -> dict[int, Species]:
        slots = self._slots(atoms)
        kinds = (
            np.unique(atoms.types)
            if atoms.type_names
            else np.arange(1, max(len(slots), atoms.types.max()) + 1)
        )
        masses = self._engine_for(np.ones(1, dtype=int), len(slots), atoms.units).masses
        found = {}
        for kind, place in zip(kinds.tolist(), self.types_of(atoms, kinds) - 1, strict=True):
            own = atoms.type_names.get(kind, "")
            label, element = slots[place]
            name = own if own == label or element_of(own) else element or label
            name = name or element
            mass = (
                masses[place]
                if np.isfinite(masses[place])
                else ATOMIC_WEIGHTS.get(element or element_of(name))
            )
            found[kind] = Species(name, mass if atoms.units.name == "metal" else None)
        return found

    def refuse_guesses(self, atoms: Atoms) -> None:
        """Refuse types that only their numbers match, for atoms whose types were numbered by chance."""
        refuse_guesses(_names(atoms, atoms.types), self._slots(atoms))

    def check_masses(self, atoms: Atoms) -> None:
        """Warn if a type is taken as one of the elements, and weighs as much as another."""
        elements = [slot.element for slot in self._slots(atoms)]
        kinds, rows = np.unique(atoms.types, return_index=True)
        for kind, mass, place in zip(kinds, atoms.masses[rows], self.types_of(atoms, kinds), strict=True):
            taken, weighed = elements[place - 1], element_of("", mass)
            if taken and weighed and weighed != taken and weighed in elements:
                return warn(
                    f"coeff: type {kind} is taken as {taken}, but its mass of {mass:g} is that of {weighed}. "
                    "Check the order of the elements, and the masses."
                )

    def commands_for(self, atoms: Atoms) -> list[str]:
        """Return the `commands` for a LAMMPS that numbers the types as these atoms do."""
        kinds = np.arange(1, atoms.types.max() + 1)
        if self.type_count(atoms) != len(kinds) or not np.array_equal(self.types_of(atoms, kinds), kinds):
            raise InputError(
                "coeff: LAMMPS itself needs one element for each of the atoms' types, in their order. List "
                "those."
            )
        ghosts = self._engine_for(np.ones(1, dtype=int), len(kinds), atoms.units).ghost_depth()
        return self.commands + ([f"comm_modify cutoff {ghosts + atoms.units.atom_size:g}"] if ghosts else [])

    def type_count(self, atoms: Atoms) -> int:
        """Return how many types LAMMPS must be told of."""
        return len(self.elements) or max(int(atoms.types.max()), highest_type(self._coeff))

    def types_of(self, atoms: Atoms, types: Ints) -> Ints:
        """Return LAMMPS's number for each of these types of the atoms."""
        own = np.arange(types.max() + 1)
        for kind, place in match_types(_names(atoms, types), self._slots(atoms)).items():
            own[kind] = place
        if own[types].max() > self.type_count(atoms):
            raise InputError(f"coeff: names no element for type {types.max()}. List one for each type.")
        return own[types]

    def _slots(self, atoms: Atoms) -> list[Slot]:
        """Return what is known of each of LAMMPS's types. The masses that it reads tell elements too."""
        count = self.type_count(atoms)
        masses = self._engine_for(np.ones(1, dtype=int), count, atoms.units).masses
        masses = masses if atoms.units.name == "metal" else np.full(count, np.nan)
        labels, stated = (
            [each.replace("NULL", "") for each in names] + [""] * count
            for names in (self._labels, self.elements)
        )
        return [
            Slot(label or own, element_of(own) or element_of(label, mass))
            for label, own, mass in zip(labels, stated, masses, strict=False)
        ]

    def bind(self, atoms: Atoms, weights: Floats, skin: float | None) -> Interaction:
        self.refuse_weights(weights)
        if len(atoms.bonds):
            raise InputError(
                "lammps: a pair style here acts between bonded atoms too. Use lj or morse for chains."
            )
        skin = skin or ListedForces.SKIN * atoms.units.atom_size
        types = self.types_of(atoms, atoms.types)
        return ListedForces(self._started(types, self.type_count(atoms), atoms.units, skin), atoms, skin)

    def measure_cell(self, atoms: Atoms) -> Share:
        engine = self._engine_for(self.types_of(atoms, atoms.types), self.type_count(atoms), atoms.units)
        share = engine.measure(atoms.positions, atoms.box)
        return share._replace(forces=share.forces.copy())

    def _engine_for(self, types: Ints, type_count: int, units: Units) -> LammpsForces:
        """Reading a potential takes far longer than a small cell's forces do, so its LAMMPS is kept."""
        key = (types.tobytes(), type_count, units.name)
        if key not in self._engines:
            skin = 0.01 * UNITS[units.name].atom_size
            self._engines[key] = self._started(types, type_count, units, skin)
        return self._engines[key]

    @cached_property
    def _engines(self) -> dict[tuple, LammpsForces]:
        return {}

    def _started(self, types: Ints, type_count: int, units: Units, skin: float) -> LammpsForces:
        if (type_count, units) not in self._tried:
            for name, words in by_style(self._style, self._coeff):
                if re.fullmatch(
                    r"eam(/alloy|/fs)?(/opt|/omp)?", name
                ):  # LAMMPS reads a cut table without a word
                    for path in (word for word in words if isinstance(word, Path)):
                        read_eam(path)
            try_out(self.commands, type_count, units, self.identity)
            self._tried.add((type_count, units))
        return LammpsForces(self.commands, types, type_count, units, skin)

    @cached_property
    def _tried(self) -> set[tuple[int, Units]]:
        return set()

    @cached_property
    def _labels(self) -> list[str]:
        return labels_in(self._style, self._coeff)

    @cached_property
    def _style(self) -> list[Word]:
        return words_of(self.style, "style")

    @cached_property
    def _coeff(self) -> list[list[Word]]:
        lines = [self.coeff] if isinstance(self.coeff, str) else list(self.coeff)
        if not lines:
            raise InputError("coeff: is empty. List the words that follow each pair_coeff.")
        return [words_of(line, "coeff") for line in lines]


def _names(atoms: Atoms, types: Ints) -> dict[int, str]:
    return {kind: atoms.type_names.get(kind, "") for kind in np.unique(types).tolist()}


class ListedForces(Interaction):
    """The lists are rebuilt from here, so the positions that they were built at are all of the state."""

    SKIN = 0.4  # of an atom's size

    def __init__(self, engine: LammpsForces, atoms: Atoms, skin: float) -> None:
        self.length = atoms.units.atom_size
        self._engine = engine
        self._box = atoms.box
        self._leeway = skin / 2
        self._listed_at = atoms.positions.copy()
        self._engine.list_neighbours(self._listed_at, self._box)
        self._has_lists = True

    def set_box(self, box: Box) -> bool:
        self._box = box
        self._listed_at[0] = np.inf  # LAMMPS takes a new box only with new lists
        return True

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
