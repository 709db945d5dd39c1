"""What the formats share: a frame, and the way from what a file holds to atoms."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from _groundwork.arrays import Bools, Floats, Ints
from _groundwork.errors import InputError, suggestion
from _groundwork.source import Source, quoted
from atomistic.io.cell import Cell, padded
from atomistic.io.doubts import unmodelled
from atomistic.structure.atoms import Atoms, Links
from atomistic.structure.box import Box
from atomistic.structure.elements import ATOMIC_WEIGHTS
from atomistic.structure.units import UNITS

NOISE_KEY = "noisy_steps"
"""In a header: the steps of noise that the atoms have had, so that a run from the file draws new noise."""

_MASS_OF_ONE_DALTON = {"metal": 1.0, "real": 1.0, "si": 1.66053906660e-27}


class NoMasses(InputError):
    """A file tells no masses, and its units have no default."""


@dataclass(repr=False)
class Frame:
    """Atoms in order of id, further `columns` (n,) or (n, k) in that order, and the header's values.

    `assumed` tells in words what the file left unsaid, and what was taken for it.
    """

    atoms: Atoms
    columns: dict[str, np.ndarray] = field(default_factory=dict)
    info: dict[str, Any] = field(default_factory=dict)
    assumed: dict[str, str] = field(default_factory=dict)

    def __repr__(self) -> str:
        return f"<Frame of {self.atoms!r}, with columns {list(self.columns)} and info {self.info}>"


@dataclass(frozen=True)
class Wishes:
    """What the caller of `read` asked for. None leaves the choice to the file."""

    dimension: int | None = None
    units: str | None = None
    masses: ArrayLike | None = None
    style: str | None = None
    periodic: ArrayLike | None = None

    def __post_init__(self) -> None:
        if self.dimension not in (None, 1, 2, 3):
            raise InputError(f"The dimension must be 1, 2 or 3, not {self.dimension}.")
        if self.units is not None and self.units not in UNITS:
            raise InputError(f"Unknown units '{self.units}'. {suggestion(self.units, UNITS)}")


@dataclass
class Contents:
    """A frame as its file holds it: three components, in the file's order. `rows` are the atoms' lines."""

    source: Source
    rows: Sequence[int]
    positions: Floats
    cell: Cell | None = None
    images: Ints | None = None
    velocities: Floats | None = None
    masses: Floats | None = None
    ids: Ints | None = None
    types: Ints | None = None
    species: np.ndarray | None = None
    molecules: Ints | None = None
    fixed: Bools | None = None
    type_names: dict[int, str] = field(default_factory=dict)
    links: dict[str, Links] = field(default_factory=dict)  # their members index the atoms sorted by id
    columns: dict[str, np.ndarray] = field(default_factory=dict)
    info: dict[str, Any] = field(default_factory=dict)
    assumed: dict[str, str] = field(default_factory=dict)

    def frame(self, wishes: Wishes) -> Frame:
        count = len(self.positions)
        dimension = wishes.dimension or self.info.get("dimension", 3)
        if not isinstance(dimension, int) or dimension not in (1, 2, 3):
            raise self.source.error(0, f"the dimension must be 1, 2 or 3, not {quoted(str(dimension))}.")
        units = self._units(wishes)
        ids = np.arange(1, count + 1) if self.ids is None else self.ids
        order = self.id_order()
        types, names = self._types()
        positions = self._flattened(self.positions, self.positions[:1], dimension, "")
        box = self._box(positions, wishes)
        if box is not None and self.images is not None:
            positions = positions + box.shifts(self.images[:, :dimension])
            if self.images[:, :dimension][:, ~box.periodic].any():
                self.source.warn("its image flags along open axes are left out, as in LAMMPS.")
        for clause in unmodelled(self.columns):
            self.source.warn(f"its {clause}.")
        velocities = np.zeros((count, 3)) if self.velocities is None else self.velocities
        velocities = self._flattened(velocities, np.zeros((1, 3)), dimension, "v")
        masses = self._masses(wishes, types, names, units)
        try:
            atoms = Atoms(
                positions[order],
                box=box,
                masses=masses[order],
                velocities=velocities[order],
                types=types[order],
                ids=ids[order],
                molecules=0 if self.molecules is None else self.molecules[order],
                bonds=self.links.get("bonds"),
                angles=self.links.get("angles"),
                dihedrals=self.links.get("dihedrals"),
                type_names=names,
                units=units,
                fixed=False if self.fixed is None else self.fixed[order, :dimension],
            )
        except InputError as error:
            raise InputError(f"{self.source.name}: {error}") from None
        if isinstance(steps := self.info.pop(NOISE_KEY, 0), int) and 0 <= steps < 2**62:
            atoms._noisy_steps = steps
        columns = {name: column[order] for name, column in self.columns.items()}
        return Frame(atoms, columns, self.info, self.assumed)

    def id_order(self) -> Ints:
        if self.ids is None:
            return np.arange(len(self.positions))
        order = np.argsort(self.ids, kind="stable")
        repeats = order[1:][np.diff(self.ids[order]) == 0]
        if len(repeats):
            raise self.source.error(
                self.rows[repeats[0]], f"the id {self.ids[repeats[0]]} is used twice. Give each atom its own."
            )
        return order

    def _units(self, wishes: Wishes) -> str:
        stated = str(self.info.get("units", "")).lower()
        stated = "reduced" if stated == "lj" else stated
        units = wishes.units or (stated if stated in UNITS else "reduced")
        if stated and stated != units:
            self.source.warn(
                f"is in {quoted(stated)} units, but its numbers are taken as {units}, unconverted."
            )
        return units

    def _types(self) -> tuple[Ints, dict[int, str]]:
        """Species with no numbers of their own are numbered in the order in which they appear."""
        types = self.types
        if self.species is None:
            return np.ones(len(self.positions), int) if types is None else types, self.type_names
        words, first, index = np.unique(self.species.astype(str), return_index=True, return_inverse=True)
        if types is None:
            if all(word.isdecimal() and 0 < int(word[:10]) < 10**9 for word in words):
                return np.array([int(word) for word in words], int)[index], {}
            types = np.argsort(np.argsort(first))[index] + 1
        kinds, example = np.unique(types, return_index=True)
        names = {int(kind): str(words[index[row]]) for kind, row in zip(kinds, example, strict=True)}
        if len(others := np.flatnonzero(index != index[example][np.searchsorted(kinds, types)])):
            kind = int(types[others[0]])
            other = str(words[index[others[0]]])
            self.source.warn(
                f"type {kind} has atoms of {quoted(names[kind])} and of {quoted(other)}, "
                "and all are taken as the first. Give each species its own type, or remove the types."
            )
        return types, {kind: name for kind, name in names.items() if name != "X"} | self.type_names

    def _masses(self, wishes: Wishes, types: Ints, names: dict[int, str], units: str) -> Floats:
        if wishes.masses is not None:
            return for_each_atom(wishes.masses, types, f"masses for {self.source.name}")
        if self.masses is not None:
            return self.masses
        if units == "reduced":
            self.assumed["masses"] = "1"
            return np.ones(len(types))
        kinds, index = np.unique(types, return_inverse=True)
        weights = [ATOMIC_WEIGHTS.get(names.get(kind, "").capitalize()) for kind in kinds]
        if None in weights:
            raise NoMasses(
                f"{self.source.name}: gives neither a mass nor an element for type "
                f"{kinds[weights.index(None)]}. Give the masses, one for each type."
            )
        self.assumed["masses"] = "those of the elements"
        return _MASS_OF_ONE_DALTON[units] * np.array(weights, float)[index]

    def _flattened(self, vectors: Floats, level: Floats, dimension: int, prefix: str) -> Floats:
        """Drop the components past `dimension`, which must all be at `level`."""
        scale = np.abs(vectors).max(initial=0.0)
        off = np.abs(vectors - level)[:, dimension:] > 1e-9 * scale
        if off.any():
            atom, axis = np.argwhere(off)[0] + (0, dimension)
            raise self.source.error(
                self.rows[atom],
                f"this atom has {prefix}{'xyz'[axis]} = {vectors[atom, axis]:g}, not {level[0, axis]:g}, so "
                f"the file is not {dimension}D. Set the dimension to {axis + 1}.",
            )
        return vectors[:, :dimension]

    def _box(self, positions: Floats, wishes: Wishes) -> Box | None:
        cell = self.cell
        d = positions.shape[1]
        if wishes.periodic is not None:
            if np.shape(wishes.periodic) not in ((), (d,)):
                raise InputError(f"periodic needs one flag, or one for each of the {d} axes.")
            if cell is None and np.any(wishes.periodic):
                raise InputError(f"{self.source.name}: has no box to be periodic. Give the box's lo and hi.")
            flags = padded(np.broadcast_to(np.asarray(wishes.periodic, dtype=bool), d))
            cell = cell and replace(cell, periodic=flags, assumed=False)
        if cell is None:
            if wishes.periodic is None and "dimension" not in self.info:
                self.assumed["boundary"] = "open space"
            return None
        if cell.assumed:
            self.assumed["boundary"] = "periodic"
        try:
            return cell.box(positions)
        except InputError as error:
            raise self.source.error(cell.row, str(error)) from None


def for_each_atom(values: ArrayLike, types: Ints, what: str) -> Floats:
    """Spread one number, or one for each type, over the atoms."""
    by_type = np.asarray(values, dtype=float)
    if by_type.ndim == 0:
        return np.full(len(types), by_type)
    if by_type.ndim > 1 or types.max(initial=0) > len(by_type):
        raise InputError(f"The {what} have no entry for type {types.max()}. Give one for each type.")
    return by_type[np.maximum(types, 1) - 1]


def checked_columns(atoms: Atoms, columns: Mapping[str, ArrayLike] | None) -> dict[str, np.ndarray]:
    """Return further per-atom columns as files take them: a vector (n, d) of floats gets three components."""
    checked = {}
    for name, values in (columns or {}).items():
        column = np.asarray(values)
        if not (name.isascii() and name.isidentifier()):
            raise InputError(
                f"The column name {quoted(name)} must be made of letters, digits and underscores."
            )
        if column.ndim not in (1, 2) or len(column) != len(atoms):
            raise InputError(
                f"The column '{name}' needs one row for each of {len(atoms)} atoms, not {column.shape}."
            )
        if column.dtype.kind not in "fiub" and any(str(word).split() != [word] for word in np.unique(column)):
            raise InputError(f"The column '{name}' must hold numbers, flags or single words.")
        is_vector = column.dtype.kind == "f" and column.shape[1:] == (atoms.dimension,)
        checked[name] = padded(column) if is_vector else column
    return checked


def one_line(text: str) -> str:
    """Return text with a blank in place of each line break and control character."""
    return "".join(character if character.isprintable() else " " for character in text)
